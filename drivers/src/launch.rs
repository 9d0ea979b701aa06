//! What the launcher of releases tells the daemon through the environment.

use std::env;
use std::path::PathBuf;

/// The variable with the path of the installer's socket.
const INSTALLER: &str = "FLIGHTD_INSTALLER";
/// The variable with the words that open each request to the installer.
const RUN: &str = "FLIGHTD_RUN";

/// A start with updates turned on. The launcher is never updated, so the variables are fixed.
#[derive(Debug)]
pub struct Launch {
    /// The installer's socket.
    pub installer: PathBuf,
    /// By this the installer knows which release asks, and from which start.
    pub run: String,
}

impl Launch {
    /// That of this process, unless updates are off.
    pub fn find() -> Option<Self> {
        Some(Self {
            installer: env::var_os(INSTALLER)?.into(),
            run: env::var(RUN).ok()?,
        })
    }

    /// Hands it to the daemon that `command` starts.
    pub fn pass_to(&self, command: &mut std::process::Command) {
        command.env(INSTALLER, &self.installer).env(RUN, &self.run);
    }

    /// The bytes of an answer, which the installer sends in hex.
    pub fn decode(answer: &str) -> Option<Vec<u8>> {
        let byte = |at: usize| u8::from_str_radix(answer.get(at..at + 2)?, 16).ok();
        (0..answer.len()).step_by(2).map(byte).collect()
    }
}
