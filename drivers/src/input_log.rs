//! The file of `--record`.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

/// A file that grows up to a limit.
#[derive(Debug)]
pub struct InputLog {
    path: PathBuf,
    file: File,
    room: u64,
}

impl InputLog {
    /// Creates the file. An existing one is renamed to `PATH.1`, so that a restart after a crash
    /// keeps the recording of that crash.
    pub fn create(path: &Path, limit: u64) -> io::Result<Self> {
        let mut older = path.as_os_str().to_owned();
        older.push(".1");
        let kept = match path.symlink_metadata() {
            Ok(found) if found.is_file() && found.len() > 0 => fs::rename(path, older),
            _ => Ok(()),
        };
        let mut options = File::options();
        options.write(true).create(true).truncate(true).mode(0o600);
        match kept.and_then(|()| options.open(path)) {
            Ok(file) => Ok(Self {
                path: path.into(),
                file,
                room: limit,
            }),
            Err(error) => Err(io::Error::other(format!(
                "cannot record to {path:?}: {error}"
            ))),
        }
    }

    /// Appends `bytes`, and tells whether more may follow.
    pub(crate) fn append(&mut self, bytes: &[u8], sync: bool) -> bool {
        let fitting = bytes
            .get(..usize::try_from(self.room).unwrap_or(usize::MAX))
            .unwrap_or(bytes);
        self.room -= fitting.len() as u64;
        let result = match self.file.write_all(fitting) {
            Ok(()) if self.room == 0 => Err(io::Error::other("it has reached --record-limit")),
            result => result,
        };
        if sync {
            // A pipe cannot be synced.
            let _ = self.file.sync_data();
        }
        let path = &self.path;
        result
            .inspect_err(|error| log::warn!("the recording in {path:?} ends here: {error}"))
            .is_ok()
    }
}
