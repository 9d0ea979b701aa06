//! The recorder's files: a ring buffer of files, numbered in the order in which they were written.
//!
//! A file is only appended to, and only by the run that created it. So a power cut can damage only
//! the end of the newest file.

use std::collections::VecDeque;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, Write};
use std::ops::RangeInclusive;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use flightd_wire::archive::{RECORDER_HEADER, Start};
use flightd_wire::{TelemetryPacket, Timestamp};
use nix::errno::Errno;

use crate::host::free_bytes;

/// The capacity is split over about this many files. A full ring deletes one file at a time.
const FILES: u64 = 16;
/// A file's size on the disk is rounded up to blocks of this size.
const BLOCK: u64 = 4096;
/// The room that the recorder leaves on the disk, for the state.
pub(crate) const RESERVE: u64 = 4 << 20;
/// The most bytes of packets that one playback request returns.
pub(crate) const PLAY_CHUNK: usize = 16 << 10;
/// A playback request returns after searching this many chunks in vain, so that other work can run.
const CHUNKS_SEARCHED: usize = 16;

/// A request for the next packets of a playback. A new `number` starts a new playback.
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub struct Play {
    pub number: u32,
    pub time: RangeInclusive<Timestamp>,
}

/// A file's number, and a byte offset in that file.
type Position = (u64, u64);

#[derive(Debug)]
struct Playback {
    number: u32,
    next: Position,
    /// The end of the ring when the playback began.
    end: Position,
}

/// The files in one folder.
#[derive(Debug)]
pub struct Ring {
    folder: PathBuf,
    capacity: u64,
    sync_period: Duration,
    /// The end of each file, the oldest first.
    files: VecDeque<Position>,
    size: u64,
    on_fallback: bool,
    /// The count and total size of the main configuration's files, which a fallback must not
    /// delete. They are the oldest in `files`.
    spared: (usize, u64),
    open: Option<File>,
    unsynced_since: Option<Instant>,
    playback: Option<Playback>,
}

impl Ring {
    /// A ring of `capacity` bytes. Appended packets are synced to the disk within `sync_period`.
    /// With `on_fallback`, the ring keeps the files of the main configuration and rotates only its
    /// own.
    pub fn new(folder: &Path, capacity: u64, sync_period: Duration, on_fallback: bool) -> Self {
        Self {
            folder: folder.into(),
            capacity,
            sync_period,
            files: VecDeque::new(),
            size: 0,
            on_fallback,
            spared: (0, 0),
            open: None,
            unsynced_since: None,
            playback: None,
        }
    }

    pub(crate) fn folder(&self) -> &Path {
        &self.folder
    }

    /// The bytes that the files take on the disk.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// Appends whole packets. With `now`, it syncs them to the disk before it returns.
    pub fn append(&mut self, packets: &[u8], now: bool) -> io::Result<()> {
        let result = self.write(packets).and_then(|()| {
            let due = |since: Instant| now || since.elapsed() >= self.sync_period;
            if self.unsynced_since.is_some_and(due) {
                self.sync()
            } else {
                Ok(())
            }
        });
        // Repeated write failures must not fill the ring with empty files that displace old records.
        if let (Err(_), Some(&(number, length))) = (&result, self.files.back()) {
            if self.open.take().is_some() && length == 0 {
                let _ = fs::remove_file(self.path(number));
                self.files.pop_back();
            }
        }
        result
    }

    fn write(&mut self, packets: &[u8]) -> io::Result<()> {
        if packets.is_empty() {
            return Ok(());
        }
        if self.files.is_empty() {
            self.scan_folder()?;
        }
        let capacity = self.make_room(packets.len() as u64)?;
        let full = |(_, length): &Position| *length >= capacity / FILES;
        if self.open.is_none() || self.files.back().is_some_and(full) {
            self.begin_file()?;
        }
        if let (Some(file), Some((_, length))) = (&mut self.open, self.files.back_mut()) {
            let header: &[u8] = if *length == 0 { &RECORDER_HEADER } else { &[] };
            file.write_all(header)?;
            file.write_all(packets)?;
            self.size -= length.next_multiple_of(BLOCK);
            *length += (header.len() + packets.len()) as u64;
            self.size += length.next_multiple_of(BLOCK);
            self.unsynced_since.get_or_insert_with(Instant::now);
        }
        Ok(())
    }

    fn sync(&mut self) -> io::Result<()> {
        self.unsynced_since = None;
        self.open.as_ref().map_or(Ok(()), File::sync_data)
    }

    fn scan_folder(&mut self) -> io::Result<()> {
        fs::create_dir_all(&self.folder)?;
        // An empty file `NUMBER.fallback` marks the first file of the runs on the fallback.
        let mut mark: Option<u64> = None;
        for entry in fs::read_dir(&self.folder)?.flatten() {
            let name = entry.file_name();
            if let Some(number) = name
                .to_str()
                .and_then(|it| it.strip_suffix(".fallback")?.parse().ok())
            {
                mark = Some(number);
                if !self.on_fallback {
                    fs::remove_file(entry.path())?;
                }
            }
            let number = file_number(&name).filter(|number| self.path(*number) == entry.path());
            if let (Some(number), Ok(found)) = (number, entry.metadata()) {
                let index = self.files.partition_point(|(other, _)| *other < number);
                self.files.insert(index, (number, found.len()));
                self.size += found.len().next_multiple_of(BLOCK);
            }
        }
        if self.on_fallback {
            let first = mark.unwrap_or(self.next_number());
            let older = self.files.iter().take_while(|(number, _)| *number < first);
            self.spared = older.fold((0, 0), |(count, room), (_, length)| {
                (count + 1, room + length.next_multiple_of(BLOCK))
            });
            // Without the mark, the next start on the fallback spares this run's files too.
            let _ = File::create(self.path(first).with_extension("fallback"));
        }
        Ok(())
    }

    fn next_number(&self) -> u64 {
        self.files
            .back()
            .map_or(1, |(last, _)| last.saturating_add(1))
    }

    /// Deletes the oldest files until `bytes` fit, and returns the usable capacity, which a small
    /// disk reduces. If other files have taken half of `RESERVE`, it keeps the old records and
    /// fails with `ENOSPC`.
    fn make_room(&mut self, bytes: u64) -> io::Result<u64> {
        let free = free_bytes(&self.folder).unwrap_or(u64::MAX);
        let (oldest, spared) = self.spared;
        let room = (self.size - spared)
            .saturating_add(free)
            .saturating_sub(RESERVE);
        while free >= RESERVE / 2
            && self.size - spared + bytes + 2 * BLOCK > self.capacity.min(room)
        {
            let Some(&(number, length)) = self.files.get(oldest) else {
                return Err(Errno::ENOSPC.into());
            };
            match fs::remove_file(self.path(number)) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
                _ => self.size -= length.next_multiple_of(BLOCK),
            }
            self.files.remove(oldest);
            self.open.take_if(|_| self.files.len() == oldest);
        }
        if free < RESERVE / 2 {
            Err(Errno::ENOSPC.into())
        } else {
            Ok(self.capacity.min(room))
        }
    }

    fn begin_file(&mut self) -> io::Result<()> {
        self.sync()?;
        fs::create_dir_all(&self.folder)?;
        let number = self.next_number();
        self.open = Some(File::create(self.path(number))?);
        self.files.push_back((number, 0));
        File::open(&self.folder)?.sync_all()
    }

    fn path(&self, number: u64) -> PathBuf {
        self.folder.join(format!("{number:010}.tlm"))
    }

    /// Puts the next packets of a playback into `chunk`, and returns whether they are the last.
    /// Every file is searched, because a clock jump can leave time stamps out of order.
    pub fn play(&mut self, play: &Play, chunk: &mut Vec<u8>) -> bool {
        let begun = self.playback.take().filter(|it| it.number == play.number);
        let Playback {
            number,
            mut next,
            end,
        } = begun.unwrap_or(Playback {
            number: play.number,
            next: (0, 0),
            end: self.files.back().copied().unwrap_or_default(),
        });
        let mut window = [0; PLAY_CHUNK];
        for _ in 0..CHUNKS_SEARCHED {
            let index = self.files.partition_point(|file| *file <= next);
            let Some(&file) = self
                .files
                .get(index)
                .filter(|file| next < end && file.0 <= end.0)
            else {
                return true;
            };
            next = next.max((file.0, 0));
            let left = file.min(end).1.saturating_sub(next.1);
            let wanted = window
                .get_mut(..left.min(PLAY_CHUNK as u64) as usize)
                .unwrap_or_default();
            // A file that cannot be read is skipped.
            let opened = File::open(self.path(file.0));
            wanted.fill(0);
            let _ = opened.and_then(|opened| opened.read_exact_at(wanted, next.1));
            next.1 += select(wanted, left <= PLAY_CHUNK as u64, &mut |packet, bytes| {
                if play.time.contains(&packet.time) {
                    chunk.extend_from_slice(bytes);
                }
            }) as u64;

            if !chunk.is_empty() {
                break;
            }
        }
        self.playback = Some(Playback { number, next, end });
        false
    }
}

/// The number of a file of the ring.
pub(crate) fn file_number(name: &OsStr) -> Option<u64> {
    name.to_str()?.strip_suffix(".tlm")?.parse().ok()
}

/// Hands each intact packet to `take`, also as bytes, and returns how many bytes it consumed.
pub(crate) fn select(
    bytes: &[u8],
    is_end: bool,
    take: &mut dyn FnMut(&TelemetryPacket, &[u8]),
) -> usize {
    let mut done = 0;
    while let Some(rest) = bytes.get(done..).filter(|rest| !rest.is_empty()) {
        done += match Start::of(rest) {
            Start::Packet(packet, length) => {
                take(&packet, rest.get(..length).unwrap_or_default());
                length
            }
            Start::Unfinished if !is_end => break,
            Start::Unfinished | Start::Damage => 1,
        };
    }
    done
}
