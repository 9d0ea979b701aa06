//! The ground's side of an update.

pub mod check;
pub mod products;
pub mod sign;

use crate::failure::Failure;

/// The first bytes of a digest, as telemetry shows them.
pub fn short(digest: flightd_update::manifest::Digest) -> String {
    hex::encode(digest.short())
}

impl From<flightd_update::Error> for Failure {
    fn from(error: flightd_update::Error) -> Self {
        Self::Usage(error.to_string())
    }
}
