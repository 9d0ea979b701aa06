//! Finds the packets in what a line delivers.
//!
//! After damage, the search continues just after the false start, so each good packet that follows
//! is found exactly once. A false start costs one rescan of at most a packet's length.

use alloc::collections::VecDeque;
use alloc::vec::Vec;
use core::ops::Range;
use core::time::Duration;

use super::kiss::{self, Content};
use super::{Delivery, Framing, MAX_FRAMED, SYNC_WORD};
use crate::{MAX_PACKET, PrimaryHeader, TelemetryPacket, xor8};

/// The most bytes that [`Deframer::push`] takes at a time.
pub const MAX_DATAGRAM: usize = 65_536;

/// How many pushes get their own entry in `arrivals`. Later pushes share the last entry.
const ARRIVALS: usize = 128;

/// Which packets a line carries. This selects the checksum that detects a false start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// Commands.
    Uplink,
    /// Telemetry.
    Downlink,
}

/// How long an unfinished packet is waited for, from its first byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RxTimeout {
    /// The fixed part of the timeout.
    pub base: Duration,
    /// Added for each byte of the length that the packet's header claims.
    pub per_byte: Duration,
}

impl RxTimeout {
    /// For a line of this rate: 600 ms, and one and a half times what the packet needs at ten bits a byte.
    pub fn for_rate(bits_per_second: Option<u32>) -> Self {
        Self {
            base: Duration::from_millis(600),
            per_byte: bits_per_second
                .and_then(|rate| Duration::from_secs(15).checked_div(rate))
                .unwrap_or_default(),
        }
    }
}

/// Why bytes that looked like a packet were thrown away.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FramingError {
    /// The length field is above [`MAX_PACKET`].
    TooLong,
    /// The rest of the packet did not come.
    Unfinished,
    /// A datagram or KISS frame does not hold whole packets.
    Misfit,
}

/// Turns the bytes of a line into packets. It allocates only in [`new`](Self::new).
#[derive(Debug)]
pub struct Deframer {
    framing: Framing,
    delivery: Delivery,
    direction: Direction,
    rx_timeout: Option<RxTimeout>,
    buffer: Vec<u8>,
    /// The index of the first unconsumed byte of `buffer`.
    start: usize,
    /// No packet that starts before this index of `buffer` reaches beyond it.
    boundary: usize,
    /// The end of each push within `buffer`, and its time.
    arrivals: VecDeque<(usize, Duration)>,
    /// Damage found outside `next_packet`, which reports it.
    damage: Option<FramingError>,
    unescaped: Vec<u8>,
    discarded: usize,
}

impl Deframer {
    /// Without `rx_timeout`, an unfinished packet never times out. That suits a lossless line.
    pub fn new(
        framing: Framing,
        delivery: Delivery,
        direction: Direction,
        rx_timeout: Option<RxTimeout>,
    ) -> Self {
        Self {
            framing,
            delivery,
            direction,
            // The next frame's delimiter ends an unfinished KISS frame.
            rx_timeout: rx_timeout.filter(|_| framing != Framing::Kiss),
            buffer: Vec::with_capacity(MAX_DATAGRAM + MAX_FRAMED),
            start: 0,
            boundary: 0,
            arrivals: VecDeque::with_capacity(ARRIVALS),
            damage: None,
            unescaped: Vec::with_capacity(MAX_PACKET),
            discarded: 0,
        }
    }

    /// Takes bytes from the line. Call [`next_packet`](Self::next_packet) until it gives `None`
    /// before the next push: what finds no room is discarded.
    pub fn push(&mut self, bytes: &[u8], now: Duration) {
        self.compact();
        let datagram = self.delivery == Delivery::Datagrams;
        if self.buffer.len() + bytes.len() > MAX_DATAGRAM + MAX_FRAMED
            || datagram && self.framing == Framing::Raw && !holds_whole_packets(bytes)
        {
            self.discarded += bytes.len();
            self.damage = Some(FramingError::Misfit);
            return;
        }
        if datagram && self.framing == Framing::Sync && bytes.starts_with(&SYNC_WORD) {
            self.boundary = self.buffer.len();
        }
        self.buffer.extend_from_slice(bytes);
        if self.arrivals.len() == ARRIVALS {
            self.arrivals.pop_back();
        }
        self.arrivals.push_back((self.buffer.len(), now));
    }

    /// The next packet or the next damage, or `None` until more bytes come.
    ///
    /// A packet with a wrong checksum is given like any other, for its receiver to report.
    pub fn next_packet(&mut self) -> Option<Result<&[u8], FramingError>> {
        if let Some(damage) = self.damage.take() {
            return Some(Err(damage));
        }
        let found = match self.framing {
            Framing::Sync => self.next_sync()?,
            Framing::Raw => self.next_raw()?,
            Framing::Kiss => return self.next_kiss(),
        };
        Some(found.map(|range| self.buffer.get(range).unwrap_or_default()))
    }

    /// When [`expire`](Self::expire) would discard the unfinished packet.
    pub fn deadline(&self) -> Option<Duration> {
        let rx_timeout = self.rx_timeout?;
        let (_, arrived) = self.arrivals.iter().find(|(end, _)| *end > self.start)?;
        let header = match self.framing {
            Framing::Sync => self.waiting().strip_prefix(&SYNC_WORD)?,
            _ => self.waiting(),
        };
        let length =
            PrimaryHeader::peek(header).map_or(PrimaryHeader::LEN, PrimaryHeader::packet_len);
        Some(*arrived + rx_timeout.base + rx_timeout.per_byte * (SYNC_WORD.len() + length) as u32)
    }

    /// Discards the unfinished packet if it has timed out. Call it only when the line has nothing
    /// more to read, or a stall of the reader would count towards the timeout.
    pub fn expire(&mut self, now: Duration) {
        if self.deadline().is_some_and(|deadline| deadline <= now) {
            self.discard(if self.framing == Framing::Sync {
                SYNC_WORD.len()
            } else {
                self.waiting().len()
            });
            self.damage = Some(FramingError::Unfinished);
        }
    }

    /// Discards all buffered bytes. Call it when the link reconnects.
    pub fn clear(&mut self) {
        self.discard(self.waiting().len());
    }

    /// The bytes discarded since the last call.
    pub fn take_discarded(&mut self) -> usize {
        core::mem::take(&mut self.discarded)
    }

    fn next_sync(&mut self) -> Option<Result<Range<usize>, FramingError>> {
        let waiting = self.waiting();
        let Some(noise) = waiting
            .windows(SYNC_WORD.len())
            .position(|word| word == SYNC_WORD)
        else {
            let begun = |kept: &usize| {
                SYNC_WORD
                    .get(..*kept)
                    .is_some_and(|part| waiting.ends_with(part))
            };
            self.discard(waiting.len() - (1..SYNC_WORD.len()).rfind(begun).unwrap_or(0));
            return None;
        };
        self.discard(noise);

        let first = self.start + SYNC_WORD.len();
        let header = PrimaryHeader::peek(self.buffer.get(first..)?)?;
        let range = first..first + header.packet_len();
        let found = if range.len() > MAX_PACKET {
            Err(FramingError::TooLong)
        } else if self.start < self.boundary && self.boundary < range.end {
            Err(FramingError::Unfinished)
        } else {
            let packet = self.buffer.get(range.clone())?;
            // A packet with a right checksum is skipped whole even if it is no command, such as an
            // echo of the downlink, so that no bytes inside it are taken for a command.
            let intact = match self.direction {
                // The CRC of a packet that ends in its own CRC is 0.
                Direction::Uplink => xor8(packet) == 0 || crate::crc16(packet) == 0,
                _ => TelemetryPacket::parse(packet).is_some(),
            };
            if intact {
                self.start = range.end;
                return Some(Ok(range));
            }
            Ok(range)
        };
        self.discard(SYNC_WORD.len());
        Some(found)
    }

    fn next_raw(&mut self) -> Option<Result<Range<usize>, FramingError>> {
        let length = PrimaryHeader::peek(self.waiting())?.packet_len();
        if length > MAX_PACKET {
            // `push` has checked a datagram's lengths. In a stream, no later packet boundary can be
            // trusted.
            self.discard(if self.delivery == Delivery::Datagrams {
                length
            } else {
                self.waiting().len()
            });
            return Some(Err(FramingError::TooLong));
        }
        let range = self.start..self.start + length;
        self.buffer.get(range.clone())?;
        self.start = range.end;
        Some(Ok(range))
    }

    fn next_kiss(&mut self) -> Option<Result<&[u8], FramingError>> {
        loop {
            let waiting = self.buffer.get(self.start..)?;
            let Some(length) = waiting.iter().position(|byte| *byte == kiss::FEND) else {
                if waiting.len() < MAX_FRAMED {
                    return None;
                }
                self.clear();
                return Some(Err(FramingError::TooLong));
            };
            let content = kiss::unframe(waiting.get(..length)?, &mut self.unescaped, MAX_PACKET);
            let claimed = PrimaryHeader::peek(&self.unescaped).map(PrimaryHeader::packet_len);
            self.start += length + 1;
            match content {
                Content::Data if claimed == Some(self.unescaped.len()) => {
                    return Some(Ok(&self.unescaped));
                }
                Content::Other => self.discarded += length,
                Content::Data | Content::Damaged => {
                    self.discarded += length;
                    return Some(Err(FramingError::Misfit));
                }
            }
        }
    }

    fn waiting(&self) -> &[u8] {
        self.buffer.get(self.start..).unwrap_or_default()
    }

    fn discard(&mut self, count: usize) {
        let count = count.min(self.waiting().len());
        self.start += count;
        self.discarded += count;
    }

    fn compact(&mut self) {
        let done = core::mem::take(&mut self.start);
        self.buffer.drain(..done);
        self.boundary = self.boundary.saturating_sub(done);
        self.arrivals.retain_mut(|(end, _)| {
            *end = end.saturating_sub(done);
            *end > 0
        });
    }
}

fn holds_whole_packets(mut datagram: &[u8]) -> bool {
    while let Some(rest) =
        PrimaryHeader::peek(datagram).and_then(|header| datagram.get(header.packet_len()..))
    {
        datagram = rest;
    }
    datagram.is_empty()
}
