//! `flightctl keygen`

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

use crate::failure::{Failure, Result};
use crate::random;

#[derive(clap::Args)]
pub struct Keygen {
    /// The file to create. Only its owner can read it
    file: PathBuf,
}

impl Keygen {
    pub fn run(self) -> Result {
        let path = self.file.display();
        let digits = random::key().map_err(Failure::Unsuccessful)? + "\n";
        let mut options = File::options();
        let file = options.write(true).create_new(true).mode(0o600);
        let mut file = file.open(&self.file).map_err(|error| match error.kind() {
            ErrorKind::AlreadyExists => Failure::Usage(format!(
                "{path} exists, and no key is ever overwritten (name a new file)"
            )),
            _ => Failure::Unsuccessful(format!("cannot make {path}: {error}")),
        })?;
        let written = file.write_all(digits.as_bytes());
        written.and_then(|()| file.sync_all()).map_err(|error| {
            let _ = fs::remove_file(&self.file);
            Failure::Unsuccessful(format!("cannot write {path}: {error}"))
        })
    }
}
