//! The format of flightd's releases, their installer and their launcher.
//!
//! This crate serves `flightd-update` and `flightctl`, and may change in any release. Its formats
//! and its protocol may not: the installer stays on board for life.

#![doc(hidden)]

pub mod archive;
mod error;
pub mod installer;
pub mod keys;
pub mod launcher;
pub mod manifest;
pub mod patch;
mod paths;
mod policy;
mod protocol;
mod slots;
pub mod state_dir;

pub use error::{Error, Result};
pub use paths::Paths;

/// Writes a line to the journal. Names from a manifest or a request stay on that line.
pub fn log(words: impl std::fmt::Display) {
    let line = format!("flightd-update: {words}").replace(char::is_control, " ") + "\n";
    let _ = std::io::Write::write_all(&mut std::io::stderr(), line.as_bytes());
}

#[cfg(test)]
mod tests;
