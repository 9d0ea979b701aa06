//! The calls to the installer of releases.

use std::time::Duration;

use flightd_components::io::{Caller, Errno, INSTALLER_TIMEOUT};
use flightd_drivers::{HelperCalls, Launch};
use mio::{Registry, Token};

use super::answers::Answers;

pub(super) struct Installer {
    launch: Option<Launch>,
    submitted: Vec<(Caller, String)>,
    /// Each with its deadline.
    calls: HelperCalls<(Caller, Duration)>,
}

impl Installer {
    pub(super) fn new(token: Token) -> Self {
        Self {
            launch: Launch::find(),
            submitted: Vec::new(),
            calls: HelperCalls::new(token),
        }
    }

    pub(super) fn submit(&mut self, caller: Caller, words: &[u8]) {
        self.submitted
            .push((caller, String::from_utf8_lossy(words).into()));
    }

    pub(super) fn work(&mut self, now: Duration, registry: &Registry, answers: &mut Answers) {
        for (caller, words) in self.submitted.drain(..) {
            let Some(Launch { installer, run }) = &self.launch else {
                answers.push(caller, Err(Errno::NOT_PERMITTED));
                continue;
            };
            let (line, call) = (format!("{run}\t{words}"), (caller, now + INSTALLER_TIMEOUT));
            if let Err(error) = self.calls.ask(installer, &line, call, registry) {
                log::error!(
                    "cannot ask the installer at {installer:?}: {error} (is flightd-update.socket enabled?)"
                );
                answers.push(caller, Err(Errno::UNREACHABLE));
            }
        }
        while let Some(((caller, _), answer)) = self.calls.take_answer() {
            let bytes = Launch::decode(&answer);
            answers.push(caller, bytes.as_deref().ok_or(Errno::UNREACHABLE));
        }
    }

    pub(super) fn expire(&mut self, now: Duration, answers: &mut Answers) {
        super::helper::hang_up_overdue(&mut self.calls, now, answers);
    }
}
