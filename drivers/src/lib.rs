//! The Linux devices of flightd. None of them blocks, and none holds flight logic.

mod port;
pub mod sx127x;

pub use port::{Port, Report, Tokens};
