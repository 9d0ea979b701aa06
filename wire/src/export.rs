//! The compressed file of `recorder.export`: a header, blocks of packets, and an empty block.
//!
//! Most bytes of a packet equal those of the last one with its APID. So a block holds the
//! differences, compressed with zlib. Each block stands alone, and damage costs only its own.

use alloc::vec::Vec;

use miniz_oxide::deflate::compress_to_vec_zlib;
use miniz_oxide::inflate::decompress_to_vec_zlib_with_limit;

use crate::{TelemetryPacket, crc16};

/// The first bytes of a file. The version and the step of the thinning follow, as a `u16` each.
pub const MAGIC: [u8; 8] = *b"FLTDEXPT";
/// The version that is written.
pub const VERSION: u16 = 1;
/// The bytes of the header.
pub const HEADER: usize = MAGIC.len() + 4;
/// The first bytes of a block. The length of its zlib stream follows, as a `u32`.
const MARKER: [u8; 4] = *b"PKTS";
const BLOCK_HEAD: usize = MARKER.len() + 4;
/// The block that ends a file.
pub const END: [u8; BLOCK_HEAD] = *b"PKTS\0\0\0\0";
/// The most bytes of records in a block.
const MAX_RECORDS: usize = 64 << 10;
/// zlib adds far less than this to what it cannot compress.
const MAX_STREAM: usize = MAX_RECORDS + 1024;
const LEVEL: u8 = 6;

/// The header of a file that has every `every`-th packet.
pub fn header(every: u16) -> Vec<u8> {
    [&MAGIC[..], &VERSION.to_be_bytes(), &every.to_be_bytes()].concat()
}

/// The last packet of each APID in a block, from its sequence count to the end of its data.
#[derive(Default)]
struct Previous(Vec<([u8; 2], Vec<u8>)>);

impl Previous {
    fn of(&mut self, id: [u8; 2], length: usize) -> &mut [u8] {
        if self.0.iter().all(|it| it.0 != id) {
            self.0.push((id, Vec::new()));
        }
        let Some((_, previous)) = self.0.iter_mut().find(|it| it.0 == id) else {
            return &mut [];
        };
        previous.resize(length, 0);
        previous
    }
}

/// Makes blocks from packets.
#[derive(Default)]
pub struct Packer {
    records: Vec<u8>,
    previous: Previous,
}

impl Packer {
    /// Adds an intact telemetry packet. A block that is full is appended to `file`.
    pub fn add(&mut self, packet: &[u8], file: &mut Vec<u8>) {
        let &[a, b, ref body @ .., _, _] = packet else {
            return;
        };
        if self.records.len() + packet.len() > MAX_RECORDS {
            self.flush(file);
        }
        self.records.extend([a, b]);
        self.records.extend((body.len() as u16).to_be_bytes());
        for (byte, previous) in body.iter().zip(self.previous.of([a, b], body.len())) {
            self.records.push(byte.wrapping_sub(*previous));
            *previous = *byte;
        }
    }

    /// Appends the block in hand to `file`, unless it is empty.
    pub fn flush(&mut self, file: &mut Vec<u8>) {
        if !self.records.is_empty() {
            let stream = compress_to_vec_zlib(&self.records, LEVEL);
            file.extend(MARKER);
            file.extend((stream.len() as u32).to_be_bytes());
            file.extend(stream);
        }
        *self = Self::default();
    }
}

/// What [`Block::at`] finds at the start of a buffer.
#[derive(Debug, PartialEq, Eq)]
pub enum Block {
    /// The packets of an intact block, and its length.
    Packets(Vec<Vec<u8>>, usize),
    /// [`END`].
    End,
    /// Perhaps a block, if more bytes follow.
    Unfinished,
    /// No block. The next byte may begin one.
    Damage,
}

impl Block {
    /// Reads the block at the start of `bytes`.
    pub fn at(bytes: &[u8]) -> Self {
        let Some((&[marker @ .., a, b, c, d], rest)) = bytes.split_first_chunk::<BLOCK_HEAD>()
        else {
            return Self::Unfinished;
        };
        let length = u32::from_be_bytes([a, b, c, d]) as usize;
        match rest.get(..length) {
            _ if marker != MARKER || length > MAX_STREAM => Self::Damage,
            None => Self::Unfinished,
            Some([]) => Self::End,
            Some(stream) => {
                unpack(stream).map_or(Self::Damage, |it| Self::Packets(it, BLOCK_HEAD + length))
            }
        }
    }
}

/// zlib's checksum vouches for the block, so the packets get their CRCs anew.
fn unpack(stream: &[u8]) -> Option<Vec<Vec<u8>>> {
    let records = decompress_to_vec_zlib_with_limit(stream, MAX_RECORDS).ok()?;
    let (mut rest, mut previous, mut packets) = (&records[..], Previous::default(), Vec::new());
    while let &[a, b, high, low, ref after @ ..] = rest {
        let differences;
        (differences, rest) = after.split_at_checked(u16::from_be_bytes([high, low]).into())?;
        let body = previous.of([a, b], differences.len());
        for (byte, difference) in body.iter_mut().zip(differences) {
            *byte = byte.wrapping_add(*difference);
        }
        let mut packet = [&[a, b], &*body].concat();
        packet.extend(crc16(&packet).to_be_bytes());
        TelemetryPacket::parse(&packet)?;
        packets.push(packet);
    }
    rest.is_empty().then_some(packets)
}
