//! Finds packets among other bytes, by their CRC.

use flightd_wire::archive::{RECORDER_HEADER, Start};
use flightd_wire::framing::SYNC_WORD;

use super::Found;

/// The bytes between two packets or frames.
#[derive(Default)]
pub struct Gap {
    length: u64,
    is_binary: bool,
}

impl Gap {
    pub fn add(&mut self, byte: u8) {
        const ESCAPE: u8 = 0x1B;
        self.length += 1;
        self.is_binary |= byte.is_ascii_control() && !byte.is_ascii_whitespace() && byte != ESCAPE
            || byte >= 0xF5;
    }

    /// Ends the gap at `offset`. A console's text is no damage, and is not reported.
    pub fn close(&mut self, offset: u64, expected: &str, found: &mut Vec<Found>) {
        let Self { length, is_binary } = std::mem::take(self);
        if is_binary {
            let at = offset.saturating_sub(length);
            let damage = format!("skipped {length} bytes near byte {at}: no intact {expected}");
            found.push(Found::Damage(damage));
        }
    }
}

#[derive(Default)]
pub struct Search {
    /// What may be the start of a packet.
    waiting: Vec<u8>,
    /// The offset of `waiting` in the whole stream.
    offset: u64,
    gap: Gap,
    /// The bytes of packets since the last gap.
    pub unbroken: usize,
}

impl Search {
    pub fn push(&mut self, bytes: &[u8], is_end: bool, found: &mut Vec<Found>) {
        self.waiting.extend(bytes);
        let mut rest = self.waiting.as_slice();
        while let Some(first) = rest.first() {
            let marks = [&SYNC_WORD[..], &RECORDER_HEADER];
            let mark = marks.iter().find(|mark| rest.starts_with(mark));
            let length = match (mark, Start::of(rest)) {
                (Some(mark), _) => mark.len(),
                (_, Start::Packet(_, length)) => {
                    self.gap.close(self.offset, "telemetry", found);
                    found.extend(rest.get(..length).map(|it| Found::Packet(it.into())));
                    self.unbroken = self.unbroken.saturating_add(length);
                    length
                }
                (_, Start::Unfinished) if !is_end => break,
                _ if !is_end && RECORDER_HEADER.starts_with(rest) => break,
                _ => {
                    self.gap.add(*first);
                    self.unbroken = 0;
                    1
                }
            };
            rest = rest.get(length..).unwrap_or_default();
            self.offset += length as u64;
        }
        self.waiting.drain(..self.waiting.len() - rest.len());
        if is_end {
            self.gap.close(self.offset, "telemetry", found);
        }
    }
}
