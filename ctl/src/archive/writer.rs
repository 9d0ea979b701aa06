//! Writes the archive on a thread of its own, so that a slow disk does not hold up the radio.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant, SystemTime};

use super::{EXTENSION, MAGIC, Record, VERSION, files};
use crate::output::note;

/// A record goes to the kernel at once, and from there to the disk within this time.
const SYNC_WITHIN: Duration = Duration::from_millis(500);
/// The pause before a disk that failed is tried again.
const RETRY: Duration = Duration::from_secs(1);
/// The most records that wait for the disk.
const BACKLOG: usize = 16 * 1024;
const MAX_FILE_BYTES: usize = 64 << 20;

/// Dropping it waits until all records are on the disk.
pub struct Writer {
    records: Option<SyncSender<(SystemTime, Vec<u8>)>>,
    thread: Option<JoinHandle<()>>,
    /// The records that have found no room in the backlog since the last one that did.
    lost: u64,
}

impl Writer {
    /// Starts a new file in `folder`, so that the cut end of an old one stays its end.
    pub fn open(folder: &Path) -> io::Result<Self> {
        let mut disk = Disk::new(folder, MAX_FILE_BYTES);
        disk.file = Some(disk.create(&day_of(SystemTime::now()))?);
        let (records, waiting) = mpsc::sync_channel(BACKLOG);
        Ok(Self {
            records: Some(records),
            thread: Some(thread::Builder::new().spawn(move || disk.run(&waiting))?),
            lost: 0,
        })
    }

    pub fn append(&mut self, record: Record) {
        let entry = (record.time, record.to_bytes());
        if self
            .records
            .as_ref()
            .is_none_or(|it| it.try_send(entry).is_err())
        {
            self.lost += 1;
            if self.lost == 1 {
                note("the disk is too slow, so packets are missing from the archive");
            }
        } else if let lost @ 1.. = std::mem::take(&mut self.lost) {
            note(format_args!(
                "the archive is being written again, and lacks {lost} packets"
            ));
        }
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.records = None;
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

/// The date in UTC.
fn day_of(time: SystemTime) -> String {
    let time = time.max(SystemTime::UNIX_EPOCH);
    let text = humantime::format_rfc3339_seconds(time).to_string();
    text.chars().take_while(|c| *c != 'T').collect()
}

struct OpenFile {
    file: File,
    day: String,
    bytes: usize,
}

pub(super) struct Disk {
    folder: PathBuf,
    max_file_bytes: usize,
    file: Option<OpenFile>,
    sync_at: Option<Instant>,
    /// While the disk fails: when to try it again, and how many records were lost.
    failing: Option<(Instant, u64)>,
}

impl Disk {
    pub(super) fn new(folder: &Path, max_file_bytes: usize) -> Self {
        Self {
            folder: folder.into(),
            max_file_bytes,
            file: None,
            sync_at: None,
            failing: None,
        }
    }

    fn run(&mut self, records: &Receiver<(SystemTime, Vec<u8>)>) {
        loop {
            let left = |at: Instant| at.saturating_duration_since(Instant::now());
            let record = records.recv_timeout(self.sync_at.map_or(Duration::MAX, left));
            if let Ok((time, bytes)) = &record {
                self.append(*time, bytes);
            }
            let ends = record == Err(RecvTimeoutError::Disconnected);
            if ends || self.sync_at.is_some_and(|at| at <= Instant::now()) {
                if let Err(error) = self.sync() {
                    self.fail(&error);
                }
            }
            if ends {
                return;
            }
        }
    }

    fn append(&mut self, time: SystemTime, bytes: &[u8]) {
        if self.failing.is_none_or(|(at, _)| at <= Instant::now()) {
            match self.write(time, bytes) {
                Err(error) => self.fail(&error),
                Ok(()) => {
                    if let Some((_, lost)) = self.failing.take() {
                        note(format_args!(
                            "the archive is being written again, and lacks {lost} packets"
                        ));
                    }
                }
            }
        }
        if let Some((_, lost)) = &mut self.failing {
            *lost += 1;
        }
    }

    fn fail(&mut self, error: &io::Error) {
        if self.failing.is_none() {
            note(format_args!(
                "cannot write the archive in {}: {error}; the station keeps running, and tries the disk again",
                self.folder.display()
            ));
        }
        let lost = self.failing.map_or(0, |(_, lost)| lost);
        self.failing = Some((Instant::now() + RETRY, lost));
    }

    pub(super) fn write(&mut self, time: SystemTime, bytes: &[u8]) -> io::Result<()> {
        let day = day_of(time);
        let goes_on = |it: &OpenFile| {
            let is_deleted = it.file.metadata().is_ok_and(|it| it.nlink() == 0);
            it.day == day && it.bytes + bytes.len() <= self.max_file_bytes && !is_deleted
        };
        if !self.file.as_ref().is_some_and(goes_on) {
            let _ = self.sync();
            self.file = Some(self.create(&day)?);
        }
        if let Some(open) = &mut self.file {
            // A part of a record may stay behind. The reader skips it.
            open.file.write_all(bytes)?;
            open.bytes += bytes.len();
            self.sync_at.get_or_insert(Instant::now() + SYNC_WITHIN);
        }
        Ok(())
    }

    fn sync(&mut self) -> io::Result<()> {
        self.sync_at = None;
        self.file.as_ref().map_or(Ok(()), |it| it.file.sync_data())
    }

    fn create(&self, day: &str) -> io::Result<OpenFile> {
        fs::create_dir_all(&self.folder)?;
        let last = files(&self.folder)?.pop().map_or(0, |(number, _)| number);
        let name = format!("{:06}-{day}.{EXTENSION}", last.saturating_add(1));
        let path = self.folder.join(name);
        let mut file = File::options().append(true).create_new(true).open(&path)?;
        let header = [&MAGIC[..], &VERSION.to_be_bytes()].concat();
        // Without this, a full disk would collect an empty file at every try.
        file.write_all(&header)
            .inspect_err(|_| drop(fs::remove_file(&path)))?;
        // Some file systems cannot sync a folder.
        let _ = File::open(&self.folder).and_then(|folder| folder.sync_all());
        Ok(OpenFile {
            file,
            day: day.into(),
            bytes: header.len(),
        })
    }
}
