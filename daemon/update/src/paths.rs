//! Where the installer and the launcher find their files.

use std::path::{Path, PathBuf};

/// The places on the flight computer.
#[derive(Debug)]
pub struct Paths {
    /// The public keys.
    pub keys: PathBuf,
    /// The factory copy, as a release's folder.
    pub factory: PathBuf,
    /// The releases and the ledger.
    pub releases: PathBuf,
    /// What lasts until the next boot.
    pub run: PathBuf,
    /// The installer's socket.
    pub socket: PathBuf,
    /// The folder that all of them are below.
    pub root: PathBuf,
}

impl Paths {
    /// Below `root`, which is `/` except in a rehearsal.
    pub fn below(root: &Path) -> Self {
        Self {
            keys: root.join("etc/flightd/update-keys"),
            factory: root.join("usr/lib/flightd/factory"),
            releases: root.join("var/lib/flightd-update"),
            run: root.join("run/flightd-update"),
            socket: root.join("run/flightd-update.sock"),
            root: root.into(),
        }
    }

    /// The folder of the release with this serial number, which for the factory copy is 0.
    pub fn folder(&self, serial: u32) -> PathBuf {
        match serial {
            0 => self.factory.clone(),
            _ => self.releases.join(serial.to_string()),
        }
    }
}
