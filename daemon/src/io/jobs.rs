//! The reads and writes that wait for one file or device.

use std::collections::VecDeque;
use std::time::Duration;

use flightd_components::io::{Caller, Errno, MAX_REQUESTS, MAX_TRANSFER, TRANSFER_TIMEOUT};

use super::answers::{Answers, errno};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Read,
    Write,
}

pub(super) struct Job {
    caller: Caller,
    deadline: Duration,
    pub(super) kind: Kind,
    /// What is still to be written.
    pub(super) data: Vec<u8>,
    /// Whether a thread is carrying it out.
    pub(super) is_begun: bool,
}

pub(super) struct Jobs {
    /// The oldest first.
    pub(super) waiting: VecDeque<Job>,
    buffers: Vec<Vec<u8>>,
}

impl Jobs {
    pub(super) fn new() -> Self {
        Self {
            waiting: VecDeque::with_capacity(MAX_REQUESTS),
            buffers: (0..MAX_REQUESTS)
                .map(|_| Vec::with_capacity(MAX_TRANSFER))
                .collect(),
        }
    }

    pub(super) fn push(
        &mut self,
        caller: Caller,
        kind: Kind,
        data: &[u8],
        now: Duration,
        answers: &mut Answers,
    ) {
        let Some(mut buffer) = self.buffers.pop() else {
            return answers.fail(caller, nix::libc::EBUSY);
        };
        data.clone_into(&mut buffer);
        let deadline = now + TRANSFER_TIMEOUT;
        self.waiting.push_back(Job {
            caller,
            deadline,
            kind,
            data: buffer,
            is_begun: false,
        });
    }

    /// The index of the oldest of this kind.
    pub(super) fn first(&self, kind: Kind) -> Option<usize> {
        self.waiting.iter().position(|job| job.kind == kind)
    }

    pub(super) fn end(
        &mut self,
        index: usize,
        result: Result<&[u8], Errno>,
        answers: &mut Answers,
    ) {
        if let Some(job) = self.waiting.remove(index) {
            answers.push(job.caller, result);
            self.buffers.push(job.data);
        }
    }

    pub(super) fn fail_all(&mut self, error: &std::io::Error, answers: &mut Answers) {
        while !self.waiting.is_empty() {
            self.end(0, Err(errno(error)), answers);
        }
    }

    pub(super) fn deadline(&self) -> Option<Duration> {
        self.waiting.front().map(|job| job.deadline)
    }

    /// Ends those that are overdue, so that they are never begun later.
    pub(super) fn expire(&mut self, now: Duration, answers: &mut Answers) {
        while self.deadline().is_some_and(|at| at <= now) {
            self.end(0, Err(Errno::TIMED_OUT), answers);
        }
    }
}
