//! Finds the telemetry packets in a capture of any size, in constant memory.

mod text;

use std::collections::VecDeque;
use std::io::{self, Read};
use std::time::Duration;

use flightd_wire::TelemetryPacket;
use flightd_wire::archive::{RECORDER_HEADER, Start};
use flightd_wire::ax25::{Address, Config, Received, Receiver};
use flightd_wire::framing::{self, Deframer, Delivery, Direction, SYNC_WORD};
pub use text::Encoding;
use text::Hex;

const CHUNK: usize = 32 * 1024;
/// Ends a KISS frame.
const FEND: u8 = 0xC0;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Framing {
    /// Packets with or without sync words
    #[value(alias = "raw")]
    Sync,
    /// KISS frames
    Kiss,
    /// AX.25 frames in KISS frames, as a TNC delivers them
    Ax25,
}

#[derive(Debug, PartialEq)]
pub enum Found<'a> {
    Packet(TelemetryPacket<'a>),
    Damage(String),
}

pub struct Reader<R> {
    input: R,
    ended: bool,
    /// Read, and not yet turned into `bytes`.
    unread: Vec<u8>,
    hex: Option<(Encoding, Hex)>,
    kiss: Option<Deframer>,
    ax25: Option<Receiver>,
    /// Packets, perhaps with sync words and damage between them.
    bytes: Vec<u8>,
    start: usize,
    /// The offset of `bytes` in the whole capture.
    offset: u64,
    /// The length of the damage that ends at `start`.
    skipped: u64,
    damage: VecDeque<String>,
}

impl<R: Read> Reader<R> {
    /// Detects binary or hex from the first read, or from the first few if they hold less than a
    /// packet.
    pub fn new(input: R, framing: Framing) -> io::Result<Self> {
        let kiss = framing::Framing::Kiss;
        let mut reader = Self {
            input,
            ended: false,
            unread: Vec::new(),
            hex: None,
            kiss: (framing == Framing::Kiss)
                .then(|| Deframer::new(kiss, Delivery::Stream, Direction::Downlink, None)),
            ax25: (framing == Framing::Ax25)
                .then(|| Receiver::new(Config::new(Address::CQ, 1200), Direction::Downlink)),
            bytes: Vec::new(),
            start: 0,
            offset: 0,
            skipped: 0,
            damage: VecDeque::new(),
        };
        while !reader.ended && reader.unread.len() < TelemetryPacket::OVERHEAD {
            reader.read()?;
        }
        if is_text(&reader.unread) {
            let (encoding, text) = Encoding::detect(&reader.unread);
            reader.unread = text.into();
            reader.hex = Some((encoding, Hex::default()));
        }
        reader.convert();
        Ok(reader)
    }

    /// The next packet or damage, or `None` at the end.
    pub fn next(&mut self) -> io::Result<Option<Found<'_>>> {
        loop {
            if let Some(damage) = self.damage.pop_front() {
                return Ok(Some(Found::Damage(damage)));
            }
            let length = self.search();
            if self.skipped > 0 && (length.is_some() || self.ended) {
                let count = std::mem::take(&mut self.skipped);
                let at = (self.offset + self.start as u64).saturating_sub(count);
                let damage = format!("skipped {count} bytes near byte {at}: no intact telemetry");
                return Ok(Some(Found::Damage(damage)));
            }
            if let Some(length) = length {
                self.start += length;
                let packet = self.bytes.get(self.start - length..self.start);
                return Ok(packet.and_then(TelemetryPacket::parse).map(Found::Packet));
            }
            if self.ended {
                return Ok(None);
            }
            self.read()?;
            self.convert();
        }
    }

    /// Moves `start` to the next intact packet and gives its length, as far as there are bytes.
    fn search(&mut self) -> Option<usize> {
        loop {
            let rest = self.bytes.get(self.start..).filter(|it| !it.is_empty())?;
            let marks = [&SYNC_WORD[..], &RECORDER_HEADER];
            if let Some(mark) = marks.iter().find(|mark| rest.starts_with(mark)) {
                self.start += mark.len();
                continue;
            }
            match Start::of(rest) {
                Start::Packet(_, length) => return Some(length),
                Start::Unfinished if !self.ended => return None,
                _ if !self.ended && RECORDER_HEADER.starts_with(rest) => return None,
                _ => (self.start, self.skipped) = (self.start + 1, self.skipped + 1),
            }
        }
    }

    fn read(&mut self) -> io::Result<()> {
        let mut chunk = [0; CHUNK];
        match self.input.read(&mut chunk) {
            Ok(0) => self.ended = true,
            Ok(count) => self.unread.extend(chunk.get(..count).unwrap_or_default()),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
        Ok(())
    }

    fn convert(&mut self) {
        self.bytes.drain(..self.start);
        self.offset += std::mem::take(&mut self.start) as u64;
        let mut line = Vec::new();
        if let Some((encoding, hex)) = &mut self.hex {
            let end = self.ended.then_some(b'\n'.into());
            let units = encoding.units(&self.unread).chain(end);
            let wrong = units.filter_map(|unit| hex.take(unit, &mut line));
            let damage = wrong.map(|number| format!("line {number} is not pairs of hex digits"));
            self.damage.extend(damage);
            let whole = self.unread.len() - self.unread.len() % encoding.unit_bytes();
            self.unread.drain(..whole);
        } else {
            line.append(&mut self.unread);
        }

        if let Some(receiver) = &mut self.ax25 {
            // The end of a capture ends its last frame.
            line.extend(self.ended.then_some(FEND));
            for piece in line.chunks(framing::MAX_DATAGRAM) {
                receiver.push(piece);
                while let Some(received) = receiver.poll(Duration::ZERO) {
                    match received {
                        Received::Unit(unit) => self.bytes.extend(unit),
                        Received::Damaged => self
                            .damage
                            .push_back("skipped a damaged AX.25 frame or a lone segment".into()),
                        _ => {}
                    }
                }
            }
            return;
        }
        let Some(kiss) = &mut self.kiss else {
            return self.bytes.extend(line);
        };
        kiss.push(&line, Duration::ZERO);
        while let Some(frame) = kiss.next_packet() {
            self.bytes.extend(frame.unwrap_or_default());
        }
        if self.ended {
            kiss.clear();
        }
        if let count @ 1.. = kiss.take_discarded() {
            let damage = format!("skipped {count} bytes: no KISS frame with a packet");
            self.damage.push_back(damage);
        }
    }
}

/// Every binary packet contains a control character: the high byte of its length. Damaged hex may
/// contain one too.
fn is_text(head: &[u8]) -> bool {
    let text = Encoding::text_of(head);
    // The last character may be cut.
    let mut whole = text.trim_end_matches(char::REPLACEMENT_CHARACTER).chars();
    let is_hex = |c: &char| c.is_ascii_hexdigit() || "x,: \r\n".contains(*c);
    let is_clean =
        |c: char| c.is_whitespace() || !c.is_control() && c != char::REPLACEMENT_CHARACTER;
    text.starts_with(|c: char| c.is_ascii()) && whole.all(is_clean)
        || 10 * text.chars().filter(is_hex).count() > 9 * text.chars().count()
}

#[cfg(test)]
mod tests;
