//! The station's archive: every packet of both directions, with the time at which it passed.
//!
//! It is a folder of numbered files, each of which is a header and then records. `docs/formats.md`
//! has their bytes.

mod reader;
mod writer;

use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use flightd_wire::crc16;

pub use reader::{Found, Reader};
pub use writer::Writer;

/// The archive's folder, inside the station's.
pub const FOLDER: &str = "archive";
/// The first bytes of a file. The version follows, as a `u16`.
pub const MAGIC: [u8; 8] = *b"FLTDARCH";
const VERSION: u16 = 1;
const EXTENSION: &str = "pkt";
/// The first bytes of a record, by which a reader finds the next one after damage.
const MARKER: [u8; 2] = [0xD7, 0x3A];
/// The marker, the direction, the packet's length and the time.
const HEAD: usize = 2 + 1 + 2 + 8;
const CRC: usize = 2;
/// The longest packet in a record. No link carries a longer one.
const MAX_PACKET: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Downlink = 0,
    Uplink = 1,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Record<'a> {
    pub direction: Direction,
    /// When the station received or sent the packet, by its own clock.
    pub time: SystemTime,
    /// A space packet without framing, in clear. Its own checksum may be wrong.
    pub packet: &'a [u8],
}

/// What [`Record::parse`] finds at the start of a buffer.
enum Parsed<'a> {
    /// A record of this length.
    Record(Record<'a>, usize),
    Unfinished,
    Damage,
}

impl<'a> Record<'a> {
    fn to_bytes(self) -> Vec<u8> {
        let packet = self.packet.get(..MAX_PACKET).unwrap_or(self.packet);
        let since = self.time.duration_since(SystemTime::UNIX_EPOCH);
        let nanoseconds = u64::try_from(since.unwrap_or_default().as_nanos()).unwrap_or(u64::MAX);
        let mut bytes = [
            &MARKER[..],
            &[self.direction as u8],
            &(packet.len() as u16).to_be_bytes(),
            &nanoseconds.to_be_bytes(),
            packet,
        ]
        .concat();
        bytes.extend(crc16(&bytes).to_be_bytes());
        bytes
    }

    fn parse(bytes: &'a [u8]) -> Parsed<'a> {
        let Some(&[first, second, direction, high, low, time @ ..]) = bytes.first_chunk::<HEAD>()
        else {
            return Parsed::Unfinished;
        };
        let length = usize::from(u16::from_be_bytes([high, low]));
        let direction = match direction {
            _ if [first, second] != MARKER || length > MAX_PACKET => return Parsed::Damage,
            0 => Direction::Downlink,
            1 => Direction::Uplink,
            _ => return Parsed::Damage,
        };
        let Some(whole) = bytes.get(..HEAD + length + CRC) else {
            return Parsed::Unfinished;
        };
        if crc16(whole) != 0 {
            return Parsed::Damage;
        }
        let record = Self {
            direction,
            time: SystemTime::UNIX_EPOCH + Duration::from_nanos(u64::from_be_bytes(time)),
            packet: whole.get(HEAD..HEAD + length).unwrap_or_default(),
        };
        Parsed::Record(record, whole.len())
    }
}

/// The archive's files with their numbers, the oldest first. The numbers give the order, because
/// the station's clock may have been set back.
fn files(folder: &Path) -> io::Result<Vec<(u64, PathBuf)>> {
    let mut files = Vec::new();
    for entry in folder.read_dir()? {
        let path = entry?.path();
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let number = name.split(['-', '.']).next().and_then(|it| it.parse().ok());
        if path
            .extension()
            .is_some_and(|it| it.eq_ignore_ascii_case(EXTENSION))
        {
            files.push((number.unwrap_or(0), path));
        }
    }
    files.sort();
    Ok(files)
}

#[cfg(test)]
mod tests;
