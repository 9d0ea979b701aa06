//! The root helper.

use std::time::Duration;

use flightd_components::io::Errno;

use crate::MS;

/// What happens to a request for the root helper.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Helper {
    Takes(Duration),
    Fails,
    Hangs,
}

impl Helper {
    /// How long the answer takes, and what it is.
    pub(crate) fn answer(self) -> Option<(Duration, Result<(), Errno>)> {
        match self {
            Self::Takes(time) => Some((time, Ok(()))),
            Self::Fails => Some((MS, Err(Errno::IO))),
            Self::Hangs => None,
        }
    }
}
