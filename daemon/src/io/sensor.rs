//! The kernel's sensors. Each has a small thread of its own, since a driver can block for seconds
//! or for good. The work of the loop grows only with the readings that have ended.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::thread::{self, Thread};

use flightd_components::io::{Caller, Errno, FilePath, MAX_READING};
use mio::Waker;
use nix::libc;

use super::answers::{Answers, errno};
use super::worker::lock;
use crate::config::file::path_buf;

const STACK_BYTES: usize = 32 << 10;
/// A pattern that makes it look at more names than this is refused with `E2BIG`.
const MAX_NAMES: usize = 10_000;

type Reading = Result<([u8; MAX_READING + 1], usize), Errno>;

/// No thread holds its lock during a system call.
struct Shared {
    /// For each sensor, who has asked for a reading that is not begun yet.
    asked: Vec<Option<Caller>>,
    ended: Vec<(Caller, Reading)>,
}

pub(super) struct Sensors {
    shared: Arc<Mutex<Shared>>,
    threads: Vec<Thread>,
    submitted: Vec<(Caller, usize)>,
}

/// Whether `name` fits `pattern`, in which `*` stands for any text and `?` for one byte.
fn fits(pattern: &[u8], name: &[u8]) -> bool {
    let (mut at, mut taken, mut last_star) = (0, 0, None);
    loop {
        match (pattern.get(at), name.get(taken), last_star) {
            (None, None, _) => return true,
            (Some(b'*'), ..) => (at, last_star) = (at + 1, Some((at, taken + 1))),
            (Some(wanted), Some(byte), _) if wanted == byte || *wanted == b'?' => {
                (at, taken) = (at + 1, taken + 1);
            }
            // The last star takes one byte more.
            (_, Some(_), Some(again)) => (at, taken) = again,
            _ => return false,
        }
    }
}

/// The one file that fits `pattern`. With several, any choice could be the wrong device's.
fn find(pattern: &Path) -> io::Result<PathBuf> {
    let (mut found, mut names) = (vec![PathBuf::from(".")], 0);
    for part in pattern.iter().map(OsStr::as_bytes) {
        for folder in std::mem::take(&mut found) {
            if !part.iter().any(|it| b"*?".contains(it)) {
                found.push(folder.join(OsStr::from_bytes(part)));
                continue;
            }
            for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
                names += 1;
                if names > MAX_NAMES {
                    return Err(io::Error::from_raw_os_error(libc::E2BIG));
                }
                if fits(part, entry.file_name().as_bytes()) {
                    found.push(entry.path());
                }
            }
        }
    }
    if found.len() > 1 {
        found.retain(|path| path.exists());
    }
    match (found.pop(), found.is_empty()) {
        (Some(path), true) => Ok(path),
        (None, _) => Err(io::Error::from_raw_os_error(libc::ENOENT)),
        _ => Err(io::Error::from_raw_os_error(libc::ENOTUNIQ)),
    }
}

/// `known` is the file of the last good reading. A device that is probed again gets another number.
fn read(pattern: &Path, known: &mut Option<PathBuf>) -> Reading {
    let opened = known
        .take()
        .and_then(|it| Some((File::open(&it).ok()?, it)));
    let search = || find(pattern).and_then(|it| Ok((File::open(&it)?, it)));
    let (mut file, path) = opened.map_or_else(search, Ok).map_err(|it| errno(&it))?;
    let (mut bytes, mut length) = ([0; MAX_READING + 1], 0);
    while let Some(rest) = bytes.get_mut(length..).filter(|it| !it.is_empty()) {
        match file.read(rest) {
            Ok(0) => {
                *known = Some(path);
                return Ok((bytes, length));
            }
            Ok(count) => length += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(errno(&error)),
        }
    }
    Err(Errno::TOO_LARGE)
}

fn serve(index: usize, pattern: &Path, shared: &Mutex<Shared>, waker: &Waker) {
    let mut known = None;
    loop {
        let asked = lock(shared).asked.get_mut(index).and_then(Option::take);
        let Some(caller) = asked else {
            thread::park();
            continue;
        };
        let reading = read(pattern, &mut known);
        let mut shared = lock(shared);
        shared.ended.push((caller, reading));
        // For a later one the loop has been woken already.
        let is_first = shared.ended.len() == 1;
        drop(shared);
        if is_first {
            let _ = waker.wake();
        }
    }
}

impl Sensors {
    pub(super) fn new(patterns: &[FilePath], waker: &Arc<Waker>) -> io::Result<Self> {
        let shared = Arc::new(Mutex::new(Shared {
            asked: vec![None; patterns.len()],
            ended: Vec::with_capacity(patterns.len()),
        }));
        let mut threads = Vec::new();
        for (index, pattern) in patterns.iter().map(path_buf).enumerate() {
            let (shared, waker) = (shared.clone(), waker.clone());
            let work = move || serve(index, &pattern, &shared, &waker);
            threads.push(flightd_drivers::spawn(
                "sensor",
                STACK_BYTES,
                Box::new(work),
            )?);
        }
        Ok(Self {
            shared,
            threads,
            submitted: Vec::with_capacity(patterns.len()),
        })
    }

    pub(super) fn submit(&mut self, caller: Caller, index: usize) {
        self.submitted.push((caller, index));
    }

    pub(super) fn work(&mut self, answers: &mut Answers) {
        for (caller, index) in self.submitted.drain(..) {
            let mut shared = lock(&self.shared);
            match (shared.asked.get_mut(index), self.threads.get(index)) {
                (Some(asked @ None), Some(thread)) => {
                    *asked = Some(caller);
                    drop(shared);
                    thread.unpark();
                }
                _ => answers.fail(caller, libc::EBUSY),
            }
        }
        for (caller, reading) in lock(&self.shared).ended.drain(..) {
            match reading {
                Ok((bytes, length)) => answers.push(caller, bytes.get(..length).ok_or(Errno::IO)),
                Err(errno) => answers.push(caller, Err(errno)),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::fits;

    #[test]
    fn a_star_stands_for_any_text_and_a_question_mark_for_one_byte() {
        for (pattern, name, expected) in [
            ("hwmon*", "hwmon", true),
            ("hwmon*", "hwmon12", true),
            ("hwmon*", "Hwmon1", false),
            ("hwmon?", "hwmon12", false),
            ("hwmon?", "hwmon", false),
            ("*-00?0", "1-0-0040", true),
            ("*a*b", "aabab", true),
            ("*a*b", "aabba", false),
            ("**", "", true),
        ] {
            let actual = fits(pattern.as_bytes(), name.as_bytes());
            assert_eq!(actual, expected, "{pattern} {name}");
        }
    }
}
