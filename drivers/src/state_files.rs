//! The state on the disk: two copies, each versioned, checksummed and replaced atomically.
//!
//! A file is `FLTDSTAT`, the version (`u16`), a serial number (`u64`), the state, and a CRC-32 of
//! all that. Numbers are big-endian.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use crc::{CRC_32_ISO_HDLC, Crc};
use nix::errno::Errno;
use nix::fcntl::{Flock, FlockArg};

const MAGIC: &[u8] = b"FLTDSTAT";
/// It must never rise: after a roll-back the older daemon would take the state for damaged, and a
/// transmitter that was switched off would come on. Add records instead.
const VERSION: u16 = 1;
const OVERHEAD: usize = MAGIC.len() + 2 + 8 + 4;
/// A read error of an SD card may be transient.
const READ_TRIES: usize = 3;
static CRC: Crc<u32> = Crc::<u32>::new(&CRC_32_ISO_HDLC);

/// What was on the disk.
#[derive(Debug)]
pub struct Loaded {
    /// The newest intact state.
    pub state: Option<Vec<u8>>,
    /// Whether a copy that should be intact is not.
    pub damaged: bool,
}

/// The two copies.
#[derive(Debug)]
pub struct StateFiles {
    folder: PathBuf,
    copies: [PathBuf; 2],
    new: [PathBuf; 2],
    serial: u64,
    limit: usize,
    lock: Option<Flock<File>>,
    /// The folder's device and inode, and the state's serial number, at the last load or write.
    known: (Option<(u64, u64)>, u64),
}

impl StateFiles {
    /// For a state of `limit` bytes at most, in `folder`.
    pub fn new(folder: &Path, limit: usize) -> Self {
        Self {
            folder: folder.into(),
            copies: ["state.1", "state.2"].map(|name| folder.join(name)),
            new: ["state.1.new", "state.2.new"].map(|name| folder.join(name)),
            serial: 0,
            limit,
            lock: None,
            known: (None, 0),
        }
    }

    /// Reads the state, unless another daemon has the folder. A damaged copy is set aside as
    /// `NAME.damaged`, so that the next write destroys no evidence.
    pub fn load(&mut self) -> Result<Loaded, Errno> {
        if let Ok(folder) = self.open_folder() {
            self.known.0 = identity(&folder);
            match Flock::lock(folder, FlockArg::LockExclusiveNonblock) {
                Err((_, Errno::EWOULDBLOCK)) => return Err(Errno::EBUSY),
                lock => self.lock = lock.ok(),
            }
        }
        let (mut newest, mut intact, mut damaged) = (None, 0, false);
        for path in &self.copies {
            let attempt = || read(path, self.limit);
            match (1..READ_TRIES).fold(attempt(), |result, _| result.or_else(|_| attempt())) {
                Ok(copy) => (newest, intact) = (newest.max(Some(copy)), intact + 1),
                Err(error)
                    if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {}
                Err(error) => {
                    log::error!("the state in {path:?} cannot be used: {error}");
                    let _ = fs::rename(path, path.with_file_name(beside(path)));
                    damaged = true;
                }
            }
        }
        let (serial, state) = newest.unzip();
        self.serial = serial.unwrap_or(0);
        self.known.1 = self.serial;
        Ok(Loaded {
            state,
            damaged: damaged || intact == 1,
        })
    }

    pub(crate) fn limit(&self) -> usize {
        self.limit
    }

    pub(crate) fn folder(&self) -> &Path {
        &self.folder
    }

    /// Replaces both copies. Both are written before either is renamed, so that a disk that fills
    /// up meanwhile is left with the old state. After `EUCLEAN` it may have either.
    pub fn write(&mut self, state: &[u8]) -> io::Result<()> {
        self.serial = self.serial.saturating_add(1);
        let parts = [
            MAGIC,
            &VERSION.to_be_bytes(),
            &self.serial.to_be_bytes(),
            state,
        ];
        let mut digest = CRC.digest();
        parts.iter().for_each(|part| digest.update(part));
        let crc = digest.finalize().to_be_bytes();

        let folder = self.open_folder()?;
        // The folder may have changed, as when a disk is mounted after the start. A state in the
        // new folder was never loaded, and must not be lost.
        let folder_id = identity(&folder);
        let foreign = |copy: &PathBuf| read(copy, self.limit).is_ok_and(|it| it.0 != self.known.1);
        if folder_id != self.known.0 && self.copies.iter().any(foreign) {
            return Err(Errno::EEXIST.into());
        }
        self.known = (folder_id, self.serial);
        for new in &self.new {
            let mut file = File::create(new)?;
            parts.iter().try_for_each(|part| file.write_all(part))?;
            file.write_all(&crc)?;
            file.sync_all()?;
        }
        let mut pairs = self.new.iter().zip(&self.copies);
        let renamed = pairs.try_for_each(|(new, copy)| fs::rename(new, copy));
        renamed.and_then(|()| folder.sync_all()).map_err(|error| {
            log::debug!(
                "the state in {:?} may be the old one or the new: {error}",
                self.folder
            );
            Errno::EUCLEAN.into()
        })
    }

    fn open_folder(&self) -> io::Result<File> {
        if !self.folder.is_dir() {
            fs::create_dir_all(&self.folder)?;
            File::open(self.folder.join(".."))?.sync_all()?;
        }
        File::open(&self.folder)
    }
}

fn identity(folder: &File) -> Option<(u64, u64)> {
    folder.metadata().ok().map(|it| (it.dev(), it.ino()))
}

fn beside(path: &Path) -> std::ffi::OsString {
    let mut name = path.file_name().unwrap_or_default().to_owned();
    name.push(".damaged");
    name
}

/// The serial number and the state of one copy.
fn read(path: &Path, limit: usize) -> io::Result<(u64, Vec<u8>)> {
    let mut bytes = Vec::new();
    let file = File::options()
        .read(true)
        .custom_flags(nix::libc::O_NONBLOCK)
        .open(path)?;
    file.take((limit + OVERHEAD + 1) as u64)
        .read_to_end(&mut bytes)?;
    parse(&bytes)
        .map(|(serial, state)| (serial, state.into()))
        .map_err(io::Error::other)
}

fn parse(bytes: &[u8]) -> Result<(u64, &[u8]), &'static str> {
    const CUT: &str = "the file is truncated";
    let (checked, crc) = bytes.split_last_chunk().ok_or(CUT)?;
    let (version, rest) = checked
        .strip_prefix(MAGIC)
        .ok_or("it is not a state file")?
        .split_first_chunk()
        .ok_or(CUT)?;
    if CRC.checksum(checked) != u32::from_be_bytes(*crc) {
        return Err("its checksum is wrong");
    }
    if u16::from_be_bytes(*version) != VERSION {
        return Err("a later release wrote it");
    }
    rest.split_first_chunk()
        .map(|(serial, state)| (u64::from_be_bytes(*serial), state))
        .ok_or(CUT)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::Index;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 32, failure_persistence: None, ..Default::default() })]

        #[test]
        fn a_state_is_read_back_whole_and_no_changed_or_cut_file_passes(state: Vec<u8>, position: Index, change in 1..=255_u8) {
            let folder = tempfile::tempdir().unwrap();
            StateFiles::new(folder.path(), 100).write(&state).unwrap();
            let mut file = fs::read(folder.path().join("state.2")).unwrap();
            prop_assert_eq!(parse(&file), Ok((1, state.as_slice())));
            prop_assert!(parse(&file[..position.index(file.len())]).is_err());
            *position.get_mut(&mut file) ^= change;
            prop_assert!(parse(&file).is_err());
        }
    }
}
