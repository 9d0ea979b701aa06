//! A refusal, with words for the log.

use std::fmt::{self, Display};
use std::io;

use flightd_components::update::Refusal;

/// What comes of a step.
pub type Result<T = ()> = std::result::Result<T, Error>;

/// Why a step was refused.
#[derive(Debug)]
pub struct Error {
    /// For telemetry.
    pub refusal: Refusal,
    /// With [`Refusal::WrongBase`], the start of the digest of the base.
    pub(crate) wanted: [u8; 4],
    words: String,
}

impl Error {
    pub(crate) fn new(refusal: Refusal, words: impl Display) -> Self {
        Self {
            refusal,
            wanted: [0; 4],
            words: words.to_string(),
        }
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
                Self::new(Refusal::NoRoom, error)
            }
            _ => Self::new(Refusal::Storage, error),
        }
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(&self.words)
    }
}

impl std::error::Error for Error {}

/// Refuses unless `holds`.
pub(crate) fn require(holds: bool, refusal: Refusal, words: impl Display) -> Result {
    if holds {
        Ok(())
    } else {
        Err(Error::new(refusal, words))
    }
}
