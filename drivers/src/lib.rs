//! The Linux devices of flightd. None of them blocks, and none holds flight logic.

mod port;

pub use port::{Port, Report, Tokens};
