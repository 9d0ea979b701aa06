//! File transfers on the ground: the CFDP engine on a link, with this computer's disk.
//!
//! Each `upload`, `download` and `ls` runs an engine of its own, and so does a station for the files
//! that nobody asked for. A station relays the PDUs of all of them. Each engine ignores the others' files.

pub mod channel;
mod disk;
pub mod inbox;
mod local;
mod progress;
mod record;
pub mod relay;
mod request;
mod session;

pub use request::{Summary, download, list, upload};
