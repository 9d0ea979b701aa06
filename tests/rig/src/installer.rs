//! The installer of releases, as far as a silent uplink needs it.

use std::time::Duration;

use flightd_components::io::Errno;
use flightd_components::update::{Report, State};
use flightd_components::{Data, Payload};

#[derive(Default)]
pub struct Installer {
    /// Whether updates are on, with a confirmed release.
    pub is_on: bool,
    /// The true time of each request to give way for silence.
    pub switches: Vec<Duration>,
}

impl Installer {
    pub(crate) fn answer(&mut self, words: &[u8], time: Duration) -> Result<Payload, Errno> {
        let switches = words == b"silence";
        self.switches.extend(switches.then_some(time));
        let state = if switches {
            State::Switching
        } else {
            State::Confirmed
        };
        let mut bytes = Payload::EMPTY;
        Report {
            state,
            release: 1,
            newest: 1,
            ..Report::default()
        }
        .put(&mut bytes);
        self.is_on.then_some(bytes).ok_or(Errno::NOT_PERMITTED)
    }
}
