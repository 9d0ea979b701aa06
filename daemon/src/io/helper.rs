//! The calls to the root helper.

use std::time::Duration;

use flightd_components::io::{self, Caller, Errno, HostRequest};
use flightd_drivers::HelperCalls;
use mio::{Registry, Token};

use super::answers::Answers;
use crate::config::file::path_buf;
use crate::helper;

/// No more are under way at a time.
const MAX_CALLS: usize = 32;

pub(super) struct Helper {
    settings: Option<io::Helper>,
    leap_seconds: u8,
    submitted: Vec<(Caller, HostRequest)>,
    /// Each with its deadline.
    calls: HelperCalls<(Caller, Duration)>,
}

impl Helper {
    pub(super) fn new(settings: Option<io::Helper>, leap_seconds: u8, token: Token) -> Self {
        Self {
            settings,
            leap_seconds,
            submitted: Vec::with_capacity(MAX_CALLS),
            calls: HelperCalls::new(token),
        }
    }

    pub(super) fn submit(&mut self, caller: Caller, request: HostRequest) {
        self.submitted.push((caller, request));
    }

    pub(super) fn work(&mut self, now: Duration, registry: &Registry, answers: &mut Answers) {
        for (caller, request) in self.submitted.drain(..) {
            let Some(io::Helper {
                socket,
                timeout,
                units,
            }) = &self.settings
            else {
                answers.push(caller, Err(Errno::UNREACHABLE));
                continue;
            };
            let (socket, line) = (
                path_buf(socket),
                helper::request(request, units, self.leap_seconds),
            );
            if let Err(error) = self
                .calls
                .ask(&socket, &line, (caller, now + *timeout), registry)
            {
                log::error!(
                    "cannot ask the helper at {socket:?} to {line}: {error} (is flightd-helper.socket enabled?)"
                );
                answers.push(caller, Err(Errno::UNREACHABLE));
            }
        }
        while let Some(((caller, _), answer)) = self.calls.take_answer() {
            let result = helper::outcome(&answer);
            if result.is_err() {
                log::error!(
                    "a request to the root helper has failed: {answer:?} (see journalctl -u 'flightd-helper@*')"
                );
            }
            answers.push(caller, result.map(|()| &[][..]));
        }
    }

    pub(super) fn expire(&mut self, now: Duration, answers: &mut Answers) {
        hang_up_overdue(&mut self.calls, now, answers);
    }
}

/// Ends the calls that have timed out.
pub(super) fn hang_up_overdue(
    calls: &mut HelperCalls<(Caller, Duration)>,
    now: Duration,
    answers: &mut Answers,
) {
    calls.retain(|&(caller, deadline)| {
        if deadline <= now {
            answers.push(caller, Err(Errno::TIMED_OUT));
        }
        now < deadline
    });
}
