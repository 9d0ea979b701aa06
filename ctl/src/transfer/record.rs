//! Where the progress of a transfer is stored between runs.

use std::fs::{self, File};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use flightd_wire::Fingerprint;
use nix::fcntl::{Flock, FlockArg};

use super::disk;
use crate::contact::counter;
use crate::failure::{Failure, Result};
use crate::output::note;

/// The file in which a transfer's progress is stored, and the lock that keeps a second run from it.
pub struct Record {
    pub path: PathBuf,
    _lock: Flock<File>,
}

impl Record {
    pub fn claim(name: &str) -> Result<Option<Self>> {
        let open = |folder: PathBuf| {
            fs::create_dir_all(&folder)?;
            let path = folder.join(name);
            io::Result::Ok((File::create(path.with_extension("lock"))?, path))
        };
        let folder = counter::folder().ok_or_else(|| io::Error::other("HOME is not set"));
        match folder.and_then(|it| open(it.join("transfers"))) {
            Ok((lock, path)) => match Flock::lock(lock, FlockArg::LockExclusiveNonblock) {
                Ok(_lock) => Ok(Some(Self { path, _lock })),
                Err(_) => Err(Failure::Usage(
                    "another flightctl is running this transfer".into(),
                )),
            },
            Err(error) => {
                note(format_args!(
                    "warning: an interrupted transfer will start from the beginning, because its progress cannot be stored: {error}"
                ));
                Ok(None)
            }
        }
    }

    pub fn remove(self) {
        for path in [self.path.with_extension("lock"), self.path] {
            let _ = fs::remove_file(path);
        }
    }
}

/// The same for the same transfer, whichever link and working directory a run has.
pub fn name_of(verb: &str, local: Option<&Path>, remote: &str) -> String {
    let mut print = Fingerprint::default();
    if let Some(local) = local {
        let folder = disk::folder_of(local).canonicalize().unwrap_or_default();
        let local = folder.join(local.file_name().unwrap_or_default());
        print.add(local.as_os_str().as_bytes());
    }
    print.add(remote.trim_start_matches('/').as_bytes());
    format!("{verb}-{:016x}", print.0)
}
