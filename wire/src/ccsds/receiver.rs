//! Finds frames with a good CRC in a stream or in datagrams.
//!
//! After a false start on a stream, the search continues at its second byte, so a truncated frame
//! does not cause the loss of the next one. Each byte is tried as a start once, and none waits
//! longer than two timeouts.

use alloc::vec::Vec;
use core::time::Duration;

use super::randomizer::Randomizer;
use super::{Config, Refusal, Transport, cltu, tc, tm};
use crate::crc16;

const CAPACITY: usize = 4096;

/// What a scan finds at the start of the input.
pub enum Scan {
    /// Perhaps a frame, which needs this many bytes in all.
    Need(usize),
    /// This many fill bytes between frames.
    Fill(usize),
    /// A byte that starts nothing.
    Noise,
    /// A frame that has been copied out. It consumed `len` bytes of the input.
    Frame { len: usize, corrected_bits: u16 },
    /// This many bytes of one of the craft's own TM frames, received intact on its uplink.
    Echo(usize),
    /// A damaged frame, which claims to be `len` bytes long.
    Bad { len: usize, why: Refusal },
}

pub enum Format {
    Tc { spacecraft_id: u16 },
    Cltu,
    Tm { frame_len: usize },
    TmDatagram,
}

/// Copies `bytes` to `frame`, derandomises them, and checks their CRC. They took `len` bytes of input.
pub fn check(bytes: &[u8], len: usize, randomizer: Randomizer, frame: &mut Vec<u8>) -> Scan {
    frame.clear();
    frame.extend(bytes);
    randomizer.apply(frame);
    if crc16(frame) != 0 {
        return Scan::Bad {
            len,
            why: Refusal::BadCrc,
        };
    }
    Scan::Frame {
        len,
        corrected_bits: 0,
    }
}

/// The timeout for the rest of a frame.
#[derive(Clone, Copy)]
struct Timer {
    since: Duration,
    /// The bytes before this position had arrived by `since`.
    covers: u64,
    deadline: Duration,
}

/// The frame synchroniser. A position is a byte offset from the first byte that the link received.
pub struct Receiver {
    /// The frame that `poll` found last.
    pub frame: Vec<u8>,
    transport: Transport,
    format: Format,
    randomize: bool,
    input: Vec<u8>,
    /// How many bytes at the front of `input` have been consumed.
    read: usize,
    /// The position of the first unread byte.
    position: u64,
    /// Where the next frame should start. Elsewhere the receiver is searching.
    expected: u64,
    /// The position at which a datagram or a connection ended. No frame crosses it.
    boundary: u64,
    inside_cltu: Option<usize>,
    oversized: bool,
    /// The length of the TM frames that this end sends, if it does.
    pub own_frame_len: Option<usize>,
    /// How many of this end's own TM frames were received.
    pub echoes: u32,
    timer: Option<Timer>,
    quiet_since: Option<Duration>,
}

impl Receiver {
    pub fn new(config: &Config, format: Format) -> Self {
        Self {
            frame: Vec::with_capacity(tm::MAX_FRAME),
            transport: config.transport,
            format,
            randomize: config.randomize,
            input: Vec::with_capacity(CAPACITY),
            read: 0,
            position: 0,
            expected: 0,
            boundary: 0,
            inside_cltu: None,
            oversized: false,
            own_frame_len: None,
            echoes: 0,
            timer: None,
            quiet_since: None,
        }
    }

    pub fn receive(&mut self, bytes: &[u8]) -> usize {
        self.input.drain(..self.read);
        self.read = 0;
        if self.transport != Transport::Datagrams {
            let taken = bytes.get(..CAPACITY - self.input.len()).unwrap_or(bytes);
            self.input.extend(taken);
            return taken.len();
        }
        if !self.input.is_empty() || self.oversized {
            return 0;
        }
        self.oversized = bytes.len() > CAPACITY;
        if !self.oversized {
            self.input.extend(bytes);
            self.end_input();
        }
        bytes.len()
    }

    pub fn end_input(&mut self) {
        self.boundary = self.end();
        self.skip(0);
    }

    pub fn deadline(&self) -> Option<Duration> {
        self.timer.map(|timer| timer.deadline)
    }

    /// Puts the next frame into `frame`, and returns the number of bits corrected in it.
    pub fn poll(&mut self, now: Duration) -> Option<Result<u16, Refusal>> {
        if core::mem::take(&mut self.oversized) {
            return Some(Err(Refusal::Oversized));
        }
        while self.position < self.end() {
            self.end_silence(now);
            let expected = self.position == self.expected;
            let (len, why) = match self.scan(expected) {
                Scan::Frame {
                    len,
                    corrected_bits,
                } => {
                    self.expected = self.position + len as u64;
                    self.skip(len);
                    // Keep the timer while it covers unread bytes: false starts after a good frame
                    // have already waited.
                    self.timer.take_if(|timer| timer.covers <= self.position);
                    return Some(Ok(corrected_bits));
                }
                Scan::Echo(len) => {
                    self.echoes = self.echoes.wrapping_add(1);
                    self.expected = self.position + len as u64;
                    self.skip(len);
                    self.timer.take_if(|timer| timer.covers <= self.position);
                    continue;
                }
                Scan::Fill(len) => {
                    self.expected += if expected { len as u64 } else { 0 };
                    self.skip(len);
                    continue;
                }
                Scan::Need(len) if self.may_wait_for(len, now) => return None,
                // The last bytes of noise often look like the first of a frame.
                Scan::Need(len) => (
                    None,
                    (expected || len > tc::HEADER).then_some(Refusal::Truncated),
                ),
                Scan::Noise => (None, expected.then_some(Refusal::Noise)),
                Scan::Bad { len, why } => (Some(len), Some(why)),
            };
            if let Some(len) = len {
                self.expected = self.position + len as u64;
            }
            // Derandomised, a start sequence can pass for another frame of a CLTU that lost its tail.
            let is_new_cltu = self.inside_cltu.take().is_some()
                && self.input.get(self.read..).is_some_and(cltu::starts);
            self.skip(match self.transport {
                Transport::Datagrams => self.input.len() - self.read,
                Transport::Stream { .. } if is_new_cltu => 0,
                Transport::Stream { .. } => 1,
            });
            if let Some(why) = why {
                return Some(Err(why));
            }
        }
        self.timer = None;
        self.quiet_since.get_or_insert(now);
        None
    }

    fn scan(&mut self, expected: bool) -> Scan {
        let end = if self.position < self.boundary {
            self.boundary
        } else {
            self.end()
        };
        let input = self
            .input
            .get(self.read..self.read + (end - self.position) as usize)
            .unwrap_or_default();
        let (up, down) = (
            Randomizer::tc(self.randomize),
            Randomizer::tm(self.randomize),
        );
        let frame = &mut self.frame;
        let own = self.own_frame_len.filter(|_| self.inside_cltu.is_none());
        if let Some(echo) =
            own.and_then(|len| tm::scan_echo(input, len, self.transport, down, frame))
        {
            return echo;
        }
        frame.clear();
        match self.format {
            Format::Tc { spacecraft_id } => tc::scan(input, spacecraft_id, expected, up, frame),
            Format::Cltu => cltu::scan(input, &mut self.inside_cltu, up, frame),
            Format::Tm { frame_len } => tm::scan_stream(input, frame_len, down, frame),
            Format::TmDatagram => tm::scan_datagram(input, down, frame),
        }
    }

    fn may_wait_for(&mut self, len: usize, now: Duration) -> bool {
        let Transport::Stream { byte_time, slack } = self.transport else {
            return false;
        };
        if self.position < self.boundary {
            return false;
        }
        // False starts that arrived together share one wait.
        let running = self.timer.filter(|timer| self.position < timer.covers);
        let (since, covers) =
            running.map_or((now, self.end()), |timer| (timer.since, timer.covers));
        let deadline = since
            .saturating_add(slack)
            .saturating_add(byte_time.saturating_mul(len as u32));
        self.timer = Some(Timer {
            since,
            covers,
            deadline,
        });
        now < deadline
    }

    /// After a pause, expect a frame to start, even if the receiver was searching before.
    fn end_silence(&mut self, now: Duration) {
        if let (Some(since), Transport::Stream { slack, .. }) =
            (self.quiet_since.take(), self.transport)
        {
            if now.saturating_sub(since) > slack {
                self.expected = self.position;
            }
        }
    }

    fn skip(&mut self, len: usize) {
        self.read += len;
        self.position += len as u64;
        if self.position == self.boundary {
            self.expected = self.position;
            self.inside_cltu = None;
        }
    }

    fn end(&self) -> u64 {
        self.position + (self.input.len() - self.read) as u64
    }
}
