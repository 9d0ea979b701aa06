//! The thread that works on the folders.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use flightd_components::io::{Caller, Errno, FolderOp, Resources};
use mio::Waker;

use super::Folders;
use crate::io::answers::Answers;

const STACK_BYTES: usize = 128 << 10;

/// It goes to the thread and comes back, so its buffers are used again.
struct Job {
    caller: Caller,
    op: FolderOp,
    data: Vec<u8>,
    answer: Vec<u8>,
    result: Result<(), Errno>,
}

pub(crate) struct Worker {
    requests: SyncSender<Job>,
    results: Receiver<Job>,
    /// The buffers for the data and the answer, while no job has them.
    buffers: Option<(Vec<u8>, Vec<u8>)>,
    submitted: Option<Job>,
}

impl Worker {
    pub(crate) fn start(resources: &Resources, waker: &Arc<Waker>) -> io::Result<Option<Self>> {
        let Some(mut folders) = Folders::new(resources) else {
            return Ok(None);
        };
        let ((requests, work), (done, results)) = (sync_channel::<Job>(1), sync_channel(1));
        let (thread, waker) = (std::thread::Builder::new(), waker.clone());
        thread
            .name("folders".into())
            .stack_size(STACK_BYTES)
            .spawn(move || {
                for mut job in work {
                    job.result = folders.carry_out(job.op, &job.data, &mut job.answer);
                    let _ = done.send(job);
                    let _ = waker.wake();
                }
            })?;
        Ok(Some(Self {
            requests,
            results,
            buffers: Some(Default::default()),
            submitted: None,
        }))
    }

    pub(crate) fn submit(
        &mut self,
        caller: Caller,
        op: FolderOp,
        bytes: &[u8],
        answers: &mut Answers,
    ) {
        let Some((mut data, answer)) = self.buffers.take() else {
            return answers.fail(caller, nix::libc::EBUSY);
        };
        bytes.clone_into(&mut data);
        self.submitted = Some(Job {
            caller,
            op,
            data,
            answer,
            result: Ok(()),
        });
    }

    pub(crate) fn is_busy(&self) -> bool {
        self.buffers.is_none()
    }

    pub(crate) fn work(&mut self, answers: &mut Answers) {
        if let Some(job) = self.submitted.take() {
            let _ = self.requests.try_send(job);
        }
        if let Ok(job) = self.results.try_recv() {
            answers.push(job.caller, job.result.map(|()| &job.answer[..]));
            self.buffers = Some((job.data, job.answer));
        }
    }
}
