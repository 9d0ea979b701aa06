//! The TM transfer frame (132.0, 4.1): `header 6 | data | CLCW 4 | CRC 2`.

use alloc::vec::Vec;

use super::randomizer::Randomizer;
use super::receiver::{Scan, check};
use super::sdls::{self, Sealer};
use super::{Clcw, Config, SendError, Transport, packets};
use crate::{MAX_PACKET, crc16};

pub const MIN_FRAME: usize = 64;
pub const MAX_FRAME: usize = 2048;
pub const HEADER: usize = 6;
const TRAILER: usize = 4 + 2;
/// The attached sync marker (131.0).
const MARKER: [u8; 4] = [0x1A, 0xCF, 0xFC, 0x1D];
/// The first header pointer of a frame in which no packet starts.
pub const NO_START: usize = 0x7FF;
/// The first header pointer of a frame that holds only idle data.
pub const ONLY_IDLE: usize = 0x7FE;

/// The bits of the header that SDLS authenticates.
pub fn masked(virtual_channel: u8) -> [u8; HEADER] {
    [0, virtual_channel << 1, 0, 0, 0, 0]
}

pub fn scan_stream(
    input: &[u8],
    frame_len: usize,
    randomizer: Randomizer,
    frame: &mut Vec<u8>,
) -> Scan {
    let len = MARKER.len() + frame_len;
    if !input.iter().zip(&MARKER).all(|(a, b)| a == b) {
        return Scan::Noise;
    }
    match input.get(MARKER.len()..len) {
        Some(bytes) => check(bytes, len, randomizer, frame),
        None if input.len() < MARKER.len() => Scan::Need(MARKER.len()),
        None => Scan::Need(len),
    }
}

/// Detects an echo: `Some` if `input` starts with an intact TM frame of `frame_len` bytes, or may
/// do so once more bytes arrive.
pub fn scan_echo(
    input: &[u8],
    frame_len: usize,
    transport: Transport,
    randomizer: Randomizer,
    scratch: &mut Vec<u8>,
) -> Option<Scan> {
    let mut is_intact = |bytes| matches!(check(bytes, 0, randomizer, scratch), Scan::Frame { .. });
    if transport == Transport::Datagrams {
        // A TC frame has its length where a TM frame has its master channel count. On a randomised
        // link the CRC alone tells them apart, because their sequences differ.
        let [_, _, high, low, ..] = *input else {
            return None;
        };
        let is_tc = !randomizer.is_on()
            && usize::from(u16::from_be_bytes([high & 3, low])) + 1 == input.len();
        let is_own = input.len() == frame_len && !is_tc && is_intact(input);
        return is_own.then_some(Scan::Echo(frame_len));
    }
    let len = MARKER.len() + frame_len;
    match input.get(MARKER.len()..len) {
        _ if !input.iter().zip(&MARKER).all(|(a, b)| a == b) => None,
        Some(frame) => is_intact(frame).then_some(Scan::Echo(len)),
        None if input.len() < MARKER.len() => Some(Scan::Need(MARKER.len())),
        None => Some(Scan::Need(len)),
    }
}

/// A datagram is one frame, of whatever length.
pub fn scan_datagram(input: &[u8], randomizer: Randomizer, frame: &mut Vec<u8>) -> Scan {
    if !(HEADER + TRAILER..=MAX_FRAME).contains(&input.len()) {
        return Scan::Noise;
    }
    check(input, input.len(), randomizer, frame)
}

/// Splits a sequence of packets into TM frames.
pub struct Framer {
    config: Config,
    pub sealer: Option<Sealer>,
    data_len: usize,
    /// The last `begun` bytes of a packet that started in an earlier frame, then whole packets.
    queue: Vec<u8>,
    begun: usize,
    /// The length of `queue` up to the end of its last packet that is not fill.
    pending: usize,
    count: u8,
    frame: Vec<u8>,
}

impl Framer {
    pub fn new(config: &Config, sealer: Option<Sealer>) -> Self {
        let data_len =
            config.tm_frame_len - HEADER - TRAILER - sealer.as_ref().map_or(0, |_| sdls::OVERHEAD);
        Self {
            config: *config,
            sealer,
            data_len,
            queue: Vec::with_capacity(data_len + MAX_PACKET),
            begun: 0,
            pending: 0,
            count: 0,
            frame: Vec::with_capacity(MARKER.len() + config.tm_frame_len),
        }
    }

    pub fn has_room(&self) -> bool {
        self.queue.len() < self.data_len
    }

    pub fn has_packets(&self) -> bool {
        self.pending > 0
    }

    pub fn push(&mut self, packet: &[u8]) -> Result<(), SendError> {
        if packet.len() > MAX_PACKET {
            return Err(SendError::TooLong {
                len: packet.len(),
                max: MAX_PACKET,
            });
        }
        if !packets::are_whole(packet) {
            return Err(SendError::BadPackets);
        }
        if !self.has_room() {
            return Err(SendError::Full);
        }
        self.queue.extend(packet);
        self.pending = self.queue.len();
        Ok(())
    }

    pub fn frame(&mut self, clcw: Clcw) -> &[u8] {
        if self.has_room() {
            // If the shortest idle packet does not fit, it continues in the next frame (4.2.2).
            let len = (self.data_len - self.queue.len()).max(packets::MIN_LEN);
            let end = self.queue.len() + len;
            self.queue.extend(packets::idle_header(len));
            self.queue.resize(end, 0x55);
        }
        self.frame.clear();
        if self.config.transport != Transport::Datagrams {
            self.frame.extend(MARKER);
        }
        let start = self.frame.len();
        let Config {
            spacecraft_id,
            virtual_channel,
            ..
        } = self.config;
        let pointer = if self.begun < self.data_len {
            self.begun
        } else {
            NO_START
        };
        // The last bit says that there is a CLCW. 0x1800 is the segment length id of packet data.
        self.frame
            .extend((spacecraft_id << 4 | u16::from(virtual_channel) << 1 | 1).to_be_bytes());
        self.frame.extend([self.count, self.count]);
        self.frame.extend((0x1800 | pointer as u16).to_be_bytes());
        let data = self.queue.get(..self.data_len).unwrap_or_default();
        match &mut self.sealer {
            Some(sealer) => sealer.seal(&masked(virtual_channel), data, &mut self.frame),
            None => self.frame.extend(data),
        }
        self.frame.extend(clcw.to_bytes());
        let crc = crc16(self.frame.get(start..).unwrap_or_default());
        self.frame.extend(crc.to_be_bytes());
        Randomizer::tm(self.config.randomize)
            .apply(self.frame.get_mut(start..).unwrap_or_default());
        self.advance();
        &self.frame
    }

    fn advance(&mut self) {
        while self.begun < self.data_len {
            self.begun += self
                .queue
                .get(self.begun..)
                .and_then(packets::len)
                .unwrap_or(self.data_len);
        }
        self.begun -= self.data_len;
        self.pending = self.pending.saturating_sub(self.data_len);
        self.queue.drain(..self.data_len);
        self.count = self.count.wrapping_add(1);
    }
}
