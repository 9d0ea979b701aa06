//! The Linux devices of flightd. None of them blocks, and none holds flight logic.
//!
//! This crate serves `flightd` and `flightctl`, and may change in any release.

#![doc(hidden)]

mod device;
mod export;
pub mod folder;
mod helper;
mod host;
mod input_log;
mod launch;
mod listener;
mod output;
mod port;
pub mod realtime;
mod ring;
mod signals;
mod state_files;
mod stderr;
mod storage;
mod supervisor;
pub mod sx127x;
mod tcp;
mod tcp_client;
mod thread;
mod ticker;
pub mod uart;
mod udp;

pub use device::{Device, Opener};
pub use export::Export;
pub use helper::HelperCalls;
pub use host::{Health, Host, boot_id, clock_is_synchronized};
pub use input_log::InputLog;
pub use launch::Launch;
pub use listener::{Accepted, Credentials, Listener};
pub use output::Pin;
pub use port::{Port, Report, Tokens};
pub use ring::{Play, Ring};
pub use signals::Signals;
pub use state_files::{Loaded, StateFiles};
pub use stderr::Stderr;
pub use storage::{DiskStatus, StorageThread};
pub use supervisor::Supervisor;
pub use tcp_client::TcpClient;
pub use thread::spawn;
pub use ticker::Ticker;
