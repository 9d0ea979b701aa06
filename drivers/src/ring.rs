//! The recorder's files: a ring, numbered in the order of their writing.
//!
//! A file is only ever appended to, and only by the run that made it. So a power cut can harm
//! nothing but the end of the newest.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::{self, Write};
use std::ops::RangeInclusive;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use flightd_wire::Timestamp;
use flightd_wire::archive::{RECORDER_HEADER, Start};
use nix::errno::Errno;

use crate::host::free_bytes;

/// The ring gives up about this part of itself at a time.
const FILES: u64 = 16;
/// A file takes whole blocks.
const BLOCK: u64 = 4096;
/// The room that the recorder leaves on the disk, for the state.
const RESERVE: u64 = 4 << 20;
/// The most bytes of packets that one request for playback brings.
pub(crate) const PLAY_CHUNK: usize = 16 << 10;
/// A request that has found nothing in so many chunks gives way to other work.
const CHUNKS_SEARCHED: usize = 16;

/// Asks for the next packets of a playback. A new `number` begins a new one.
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub struct Play {
    pub number: u32,
    pub time: RangeInclusive<Timestamp>,
}

/// A file's number, and a count of its bytes.
type Place = (u64, u64);

#[derive(Debug)]
struct Playback {
    number: u32,
    next: Place,
    /// The end of the ring when the playback began.
    end: Place,
}

/// The files in one folder.
#[derive(Debug)]
pub struct Ring {
    folder: PathBuf,
    capacity: u64,
    sync_period: Duration,
    /// The end of each file, the oldest first.
    files: VecDeque<Place>,
    size: u64,
    on_fallback: bool,
    /// How many of the oldest files the main configuration has left, which a fallback spares, and their room.
    spared: (usize, u64),
    open: Option<File>,
    unsynced_since: Option<Instant>,
    playback: Option<Playback>,
}

impl Ring {
    /// A ring of `capacity` bytes. What it is given is on the disk after `sync_period`.
    /// `on_fallback`, it turns beside the files that the main configuration has left.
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

    pub(crate) fn size(&self) -> u64 {
        self.size
    }

    /// Appends whole packets. With `now` they are on the disk when it returns.
    pub(crate) fn append(&mut self, packets: &[u8], now: bool) -> io::Result<()> {
        let result = self.write(packets).and_then(|()| {
            let due = |since: Instant| now || since.elapsed() >= self.sync_period;
            if self.unsynced_since.is_some_and(due) {
                self.sync()
            } else {
                Ok(())
            }
        });
        // Failure after failure must not push the old records out with empty files.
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
            self.take_stock()?;
        }
        let capacity = self.make_room(packets.len() as u64)?;
        let full = |(_, length): &Place| *length >= capacity / FILES;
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

    fn take_stock(&mut self) -> io::Result<()> {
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
            let number = name
                .to_str()
                .and_then(|it| it.strip_suffix(".tlm")?.parse().ok());
            let number = number.filter(|number| self.path(*number) == entry.path());
            if let (Some(number), Ok(found)) = (number, entry.metadata()) {
                let place = self.files.partition_point(|(other, _)| *other < number);
                self.files.insert(place, (number, found.len()));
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

    /// Tells how large the ring can be: one that is too large for its disk turns within the room that
    /// there is. If something else has eaten half the reserve, the old records stay and the new ones are lost.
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

    /// Puts the next packets of a playback into `chunk`, and tells whether they are its last.
    /// The clock may have stepped, so every file is searched.
    pub(crate) fn play(&mut self, play: &Play, chunk: &mut Vec<u8>) -> bool {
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
            let place = self.files.partition_point(|file| *file <= next);
            let Some(&file) = self
                .files
                .get(place)
                .filter(|file| next < end && file.0 <= end.0)
            else {
                return true;
            };
            next = next.max((file.0, 0));
            let left = file.min(end).1.saturating_sub(next.1);
            let wanted = window
                .get_mut(..left.min(PLAY_CHUNK as u64) as usize)
                .unwrap_or_default();
            // What cannot be read is passed over.
            let opened = File::open(self.path(file.0));
            wanted.fill(0);
            let _ = opened.and_then(|opened| opened.read_exact_at(wanted, next.1));
            next.1 += select(wanted, left <= PLAY_CHUNK as u64, &play.time, chunk) as u64;

            if !chunk.is_empty() {
                break;
            }
        }
        self.playback = Some(Playback { number, next, end });
        false
    }
}

/// Appends the packets of a `time` to `chunk`, and tells how many of the bytes are done with.
fn select(
    bytes: &[u8],
    is_end: bool,
    time: &RangeInclusive<Timestamp>,
    chunk: &mut Vec<u8>,
) -> usize {
    let mut done = 0;
    while let Some(rest) = bytes.get(done..).filter(|rest| !rest.is_empty()) {
        done += match Start::of(rest) {
            Start::Packet(packet, length) => {
                let wanted = rest.get(..length).filter(|_| time.contains(&packet.time));
                chunk.extend_from_slice(wanted.unwrap_or_default());
                length
            }
            Start::Unfinished if !is_end => break,
            Start::Unfinished | Start::Damage => 1,
        };
    }
    done
}
