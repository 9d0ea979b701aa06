//! The Linux devices of flightd. None of them blocks, and none holds flight logic.

mod device;
mod listener;
mod port;
mod signals;
mod stderr;
mod supervisor;
pub mod sx127x;
mod tcp;
mod ticker;
pub mod uart;
mod udp;

pub use device::{Device, Opener};
pub use listener::{Credentials, Knock, Listener};
pub use port::{Port, Report, Tokens};
pub use signals::Signals;
pub use stderr::Stderr;
pub use supervisor::Supervisor;
pub use ticker::Ticker;
