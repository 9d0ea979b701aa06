//! The CLTU (231.0, 3 and 5): a start sequence, BCH(63,56) blocks, and a tail that is no valid block.

use alloc::vec::Vec;

use crc::{Algorithm, Crc};

use super::Refusal;
use super::randomizer::{PERIOD, Randomizer};
use super::receiver::Scan;
use super::tc::{self, FILL, Header};
use crate::crc16;

const START: u16 = 0xEB90;
const TAIL: u64 = 0xC5C5_C5C5_C5C5_C579;
const DATA: usize = 7;
const BLOCK: usize = 8;
pub const MAX_LEN: usize = 2 + tc::MAX_FRAME.div_ceil(DATA) * BLOCK + BLOCK;

/// x^7 + x^6 + x^2 + 1.
const GENERATOR: u8 = 0xC5;
/// The parity bits are the complement of the remainder, which makes them a CRC.
static PARITY: Crc<u8> = Crc::<u8>::new(&Algorithm {
    width: 7,
    poly: GENERATOR & 0x7F,
    init: 0,
    refin: false,
    refout: false,
    xorout: 0x7F,
    check: 0,
    residue: 0,
});

pub fn encode(frame: &[u8], out: &mut Vec<u8>) {
    out.extend(START.to_be_bytes());
    for chunk in frame.chunks(DATA) {
        let data: [u8; DATA] = core::array::from_fn(|i| chunk.get(i).copied().unwrap_or(FILL));
        out.extend(data);
        out.push(PARITY.checksum(&data) << 1);
    }
    out.extend(TAIL.to_be_bytes());
}

/// A block's data and whether a bit was corrected, or `None` if more than one is wrong.
fn decode(block: [u8; BLOCK]) -> Option<([u8; DATA], bool)> {
    let [data @ .., parity] = block;
    let syndrome = PARITY.checksum(&data) ^ parity >> 1;
    if syndrome == 0 {
        return Some((data, false));
    }
    // An error in the bit of x^n leaves the syndrome x^n mod g. Bit 0 of a block is filler.
    let mut remainder = 1;
    for bit in 1..64 {
        if remainder == syndrome {
            let [data @ .., _] = (u64::from_be_bytes(block) ^ 1 << bit).to_be_bytes();
            return Some((data, true));
        }
        remainder <<= 1;
        if remainder & 0x80 != 0 {
            remainder ^= GENERATOR;
        }
    }
    None
}

/// Whether `input` opens with the start sequence. In error-correcting mode it may have one wrong bit.
pub fn starts(input: &[u8]) -> bool {
    input
        .first_chunk()
        .is_some_and(|&start| (u16::from_be_bytes(start) ^ START).count_ones() <= 1)
}

/// Looks for the next frame of a CLTU at the start of `input`, without waiting for the tail.
///
/// `inside` is `Some(n)` after `n` bytes of a CLTU's data: `input` then starts with a block whose
/// first `n % 7` bytes belong to the last frame. The randomiser runs on through a whole CLTU.
pub fn scan(
    input: &[u8],
    inside: &mut Option<usize>,
    randomizer: Randomizer,
    frame: &mut Vec<u8>,
) -> Scan {
    let Some(offset) = *inside else {
        return match input {
            _ if starts(input) => read_frame(input, 2, 0, inside, randomizer, frame),
            // Idle and acquisition sequences, or the tail of a CLTU that was dropped.
            [FILL | 0xAA | 0xC5 | 0x79, ..] => Scan::Fill(1),
            [] | [_] => Scan::Need(2),
            _ => Scan::Noise,
        };
    };
    let Some(&block) = input.first_chunk() else {
        return Scan::Need(BLOCK);
    };
    let used = offset % DATA;
    let next = decode(block).and_then(|(data, _)| data.get(used).copied());
    let mut is_frame = next.is_some_and(|it| Header::can_start_with(randomizer.byte(offset, it)));
    if is_frame && next == Some(FILL) {
        // A sender need not randomise its fill, which then can look like the start of a frame. Only
        // a frame goes on in the next block.
        let Some(&after) = input.get(BLOCK..).and_then(<[u8]>::first_chunk) else {
            return Scan::Need(2 * BLOCK);
        };
        is_frame = decode(after).is_some();
    }
    if is_frame {
        read_frame(input, 0, offset, inside, randomizer, frame)
    } else if used > 0 {
        *inside = Some(offset - used + DATA);
        Scan::Fill(BLOCK)
    } else {
        *inside = None;
        let is_tail = (u64::from_be_bytes(block) ^ TAIL).count_ones() <= 1;
        Scan::Fill(if is_tail { BLOCK } else { 0 })
    }
}

/// Decodes the frame that starts in the block at `start`, `offset` bytes into the CLTU's data.
fn read_frame(
    input: &[u8],
    start: usize,
    offset: usize,
    inside: &mut Option<usize>,
    randomizer: Randomizer,
    frame: &mut Vec<u8>,
) -> Scan {
    let skip = offset % DATA;
    let (mut at, mut corrected_bits, mut want) = (start, 0, tc::HEADER);
    while frame.len() < want {
        let len = start + (skip + want).div_ceil(DATA) * BLOCK;
        let Some(&block) = input.get(at..).and_then(<[u8]>::first_chunk) else {
            return Scan::Need(len);
        };
        let Some((data, corrected)) = decode(block) else {
            let cut = u64::from_be_bytes(block) == TAIL;
            return Scan::Bad {
                len,
                why: if cut {
                    Refusal::Truncated
                } else {
                    Refusal::Uncorrectable
                },
            };
        };
        let shared = if at == start { skip } else { 0 };
        // If two frames share a block, its corrected bit is counted for the first frame.
        corrected_bits += u16::from(corrected && shared == 0);
        let bytes = data.into_iter().skip(shared).zip(offset + frame.len()..);
        frame.extend(bytes.map(|(byte, offset)| randomizer.byte(offset, byte)));
        at += BLOCK;
        match Header::parse(frame) {
            Some(header) => want = header.len,
            None if frame.len() >= tc::HEADER => return Scan::Noise,
            None => {}
        }
    }
    frame.truncate(want);
    if crc16(frame) != 0 {
        return Scan::Bad {
            len: at,
            why: Refusal::BadCrc,
        };
    }
    *inside = Some((offset + want) % (DATA * PERIOD));
    Scan::Frame {
        len: start + (skip + want) / DATA * BLOCK,
        corrected_bits,
    }
}
