//! From a TNC's bytes to the units that were sent.

use alloc::vec::Vec;
use core::time::Duration;

use super::{Address, Config, FIRST_SEGMENT, HEADER, MAX_UNIT, NO_LAYER_3, SEGMENT, UI};
use crate::Fingerprint;
use crate::framing::kiss::{self, Content};
use crate::framing::{Direction, MAX_DATAGRAM};

const MAX_DIGIPEATERS: usize = 8;
const MAX_FRAME: usize = HEADER + MAX_DIGIPEATERS * Address::LEN + MAX_UNIT;
/// A frame in which every byte is escaped, and its type byte.
const MAX_ESCAPED: usize = 2 * MAX_FRAME + 1;
const POLL: u8 = 0x10;
/// The next segment may take so long besides its time on the air. A later one could be another unit's.
const SEGMENT_PAUSE: Duration = Duration::from_secs(10);

/// On the downlink so many frames are remembered, to know a digipeater's copies of them.
const REMEMBERED: usize = 32;

/// What a frame has brought.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Received<'a> {
    /// Its information field, or that of all the segments that it completes.
    Unit(&'a [u8]),
    /// A segment, of which more are to come.
    Segment,
    /// It is this end's own.
    Echo,
    /// It is another station's, an APRS report, a digipeater's copy on the downlink, or no UI frame with a protocol id of ours.
    Foreign,
    /// It is no AX.25 frame, or a segment before it was lost.
    Damaged,
}

/// The unit that is being put together.
#[derive(Clone, Copy, Debug)]
struct Partial {
    source: Address,
    left: u8,
    until: Duration,
}

/// Finds the frames that are meant for one end. It allocates only in [`new`](Self::new).
#[derive(Debug)]
pub struct Receiver {
    config: Config,
    direction: Direction,
    input: Vec<u8>,
    start: usize,
    frame: Vec<u8>,
    unit: Vec<u8>,
    partial: Option<Partial>,
    /// The hashes of the last frames' addresses and information fields, oldest first.
    recent: [(u64, u64); REMEMBERED],
    /// The air time of the frames that were heard since the last [`take_air_time`](Self::take_air_time).
    heard: Duration,
}

/// The destination, the source, the protocol id and the information field. A frame that is no UI frame has the id 0.
fn parse(frame: &[u8]) -> Option<(Address, Address, u8, &[u8])> {
    let (destination, rest) = frame.split_first_chunk()?;
    let (source, mut rest) = rest.split_first_chunk()?;
    let (mut last, mut digipeaters): (&[u8; Address::LEN], _) = (source, 0..MAX_DIGIPEATERS);
    while last[Address::LEN - 1] & 1 == 0 {
        digipeaters.next()?;
        (last, rest) = rest.split_first_chunk()?;
    }
    let (protocol, info) = match rest {
        [control, protocol, info @ ..] if control & !POLL == UI => (*protocol, info),
        [_, ..] => (0, rest),
        [] => return None,
    };
    Some((
        Address::from_bytes(*destination),
        Address::from_bytes(*source),
        protocol,
        info,
    ))
}

fn hash(bytes: &[u8]) -> u64 {
    let mut fingerprint = Fingerprint::default();
    fingerprint.add(bytes);
    fingerprint.0
}

impl Receiver {
    /// On the uplink it takes what is addressed to the call sign. On the downlink it takes what
    /// comes from the destination, or from anybody if that is CQ.
    pub fn new(config: Config, direction: Direction) -> Self {
        Self {
            config,
            direction,
            input: Vec::with_capacity(MAX_DATAGRAM + MAX_ESCAPED),
            start: 0,
            frame: Vec::with_capacity(MAX_FRAME),
            unit: Vec::with_capacity(1 + MAX_UNIT),
            partial: None,
            recent: [(0, 0); REMEMBERED],
            heard: Duration::ZERO,
        }
    }

    /// Takes bytes from the TNC, once [`poll`](Self::poll) has given `None`. Tells how many found no room.
    pub fn push(&mut self, bytes: &[u8]) -> usize {
        self.input.drain(..core::mem::take(&mut self.start));
        let taken = bytes
            .get(..self.input.capacity() - self.input.len())
            .unwrap_or(bytes);
        self.input.extend_from_slice(taken);
        bytes.len() - taken.len()
    }

    /// Discards what is unfinished. Call it when the TNC reconnects.
    pub fn clear(&mut self) {
        (self.start, self.partial) = (self.input.len(), None);
    }

    /// For how long others have held the channel since the last call.
    pub fn take_air_time(&mut self) -> Duration {
        core::mem::take(&mut self.heard)
    }

    /// What the next frame brings, or `None` until more bytes come.
    pub fn poll(&mut self, now: Duration) -> Option<Received<'_>> {
        loop {
            let waiting = self.input.get(self.start..)?;
            let Some(length) = waiting.iter().position(|byte| *byte == kiss::FEND) else {
                let is_too_long = waiting.len() > MAX_ESCAPED;
                self.start += if is_too_long { waiting.len() } else { 0 };
                return is_too_long.then_some(Received::Damaged);
            };
            let content = kiss::unframe(waiting.get(..length)?, &mut self.frame, MAX_FRAME);
            self.start += length + 1;
            match content {
                Content::Data => return Some(self.take_frame(now).unwrap_or(Received::Damaged)),
                Content::Damaged => return Some(Received::Damaged),
                Content::Other => {}
            }
        }
    }

    fn take_frame(&mut self, now: Duration) -> Option<Received<'_>> {
        let (destination, source, protocol, info) = parse(&self.frame)?;
        if source == self.config.callsign {
            return Some(Received::Echo);
        }
        let air_time = self.config.air_time(&self.frame);
        self.heard += air_time;
        let is_ours = match self.direction {
            _ if destination == Address::APRS && matches!(info, [b'!' | b'>', ..]) => false,
            Direction::Uplink => destination == self.config.callsign,
            Direction::Downlink => [source, Address::CQ].contains(&self.config.destination),
        };
        if is_ours && self.direction == Direction::Downlink {
            let (path, content) = (hash(self.frame.strip_suffix(info)?), hash(info));
            // The same bytes by the same path were sent again, as in a playback.
            if self.recent.iter().any(|it| it.1 == content && it.0 != path) {
                return Some(Received::Foreign);
            }
            self.recent.rotate_left(1);
            *self.recent.last_mut()? = (path, content);
        }
        let (left, data) = match (is_ours, protocol, info) {
            (true, NO_LAYER_3, _) => return Some(Received::Unit(info)),
            (true, SEGMENT, [count @ FIRST_SEGMENT..=0xFF, NO_LAYER_3, data @ ..]) => {
                self.unit.clear();
                (count & !FIRST_SEGMENT, data)
            }
            (true, SEGMENT, [left @ ..FIRST_SEGMENT, data @ ..]) => {
                let partial = self
                    .partial
                    .filter(|it| it.source == source && now <= it.until)?;
                if *left == partial.left {
                    // A digipeater has repeated the last one.
                    return Some(Received::Segment);
                }
                self.partial.take().filter(|it| it.left == left + 1)?;
                (*left, data)
            }
            _ => return Some(Received::Foreign),
        };
        self.partial = None;
        (self.unit.len() + data.len() <= MAX_UNIT).then(|| self.unit.extend_from_slice(data))?;
        if left == 0 {
            return Some(Received::Unit(&self.unit));
        }
        let until = now + 2 * air_time + SEGMENT_PAUSE;
        self.partial = Some(Partial {
            source,
            left,
            until,
        });
        Some(Received::Segment)
    }
}
