//! Frames on their way, and the order in which things happen to the chips.

use std::collections::VecDeque;
use std::time::Duration;

use crate::silicon::{Channel, Lock, Silicon};
use crate::{Fate, Fault, Transmission};

const KEPT_FRAMES: usize = 4096;
/// How much of a preamble a receiver has to hear.
const LOCK_SYMBOLS: f64 = 5.0;

pub struct Frame {
    pub sent: Transmission,
    channel: Channel,
    preamble_end: Duration,
    header_end: Duration,
    /// The end that the header announces, even if the sender stops early.
    full_end: Duration,
    crc: bool,
    fate: Fate,
}

pub enum Event {
    Sent,
    Locked(usize),
    Header(usize),
    Received(usize),
    TimedOut,
}

pub struct World {
    clock: Box<dyn Fn() -> Duration + Send>,
    pub now: Duration,
    pub chips: Vec<Silicon>,
    pub frames: VecDeque<Frame>,
    /// The number of the first of `frames`.
    first: usize,
    /// The frames before this number have all ended.
    first_live: usize,
    pub fate: Box<dyn FnMut(&Transmission) -> Fate + Send>,
    pub signal: (f32, f32),
}

impl World {
    pub fn new(clock: Box<dyn Fn() -> Duration + Send>) -> Self {
        Self {
            clock,
            now: Duration::ZERO,
            chips: Vec::new(),
            frames: VecDeque::new(),
            first: 0,
            first_live: 0,
            fate: Box::new(|_| Fate::Clear),
            signal: (-80.0, 9.0),
        }
    }

    pub fn catch_up(&mut self) {
        self.now = self.now.max((self.clock)());
        while let Some((at, id, event)) = self.next_event().filter(|&(at, ..)| at <= self.now) {
            let chip = &mut self.chips[id];
            match event {
                Event::Sent => chip.end_transmission(),
                Event::TimedOut => chip.time_out(),
                Event::Locked(frame) => {
                    chip.lock = Some(Lock {
                        frame,
                        has_header: false,
                    })
                }
                Event::Header(number) => {
                    let frame = &self.frames[number - self.first];
                    chip.lock = Some(Lock {
                        frame: number,
                        has_header: true,
                    });
                    chip.take_header(&frame.sent.bytes, frame.crc);
                }
                Event::Received(number) => {
                    let frame = &self.frames[number - self.first];
                    let damaged = frame.fate == Fate::Damaged
                        || frame.sent.collided
                        || frame.sent.end < frame.full_end
                        || frame.channel.low_data_rate != chip.channel().low_data_rate;
                    chip.end_reception(frame.sent.bytes.len() as u8, damaged, self.signal);
                    chip.listening_since = at;
                }
            }
        }
        while self
            .frame(self.first_live)
            .is_some_and(|frame| frame.full_end < self.now)
        {
            self.first_live += 1;
        }
        while self.frames.len() > KEPT_FRAMES && self.first < self.first_live {
            self.frames.pop_front();
            self.first += 1;
        }
    }

    /// The earliest thing that is yet to happen, and to which chip.
    pub fn next_event(&self) -> Option<(Duration, usize, Event)> {
        let events =
            self.chips.iter().enumerate().filter_map(|(id, chip)| {
                self.next_event_of(chip).map(|(at, event)| (at, id, event))
            });
        events.min_by_key(|&(at, ..)| at)
    }

    fn next_event_of(&self, chip: &Silicon) -> Option<(Duration, Event)> {
        if let Some(number) = chip.sending {
            let stuck = matches!(chip.fault, Some(Fault::NoTxDone | Fault::Hung));
            return (!stuck).then_some((self.frame(number)?.full_end, Event::Sent));
        }
        if !chip.listens() {
            return None;
        }
        if let Some(Lock {
            frame: number,
            has_header,
        }) = chip.lock
        {
            let frame = self.frame(number)?;
            return Some(if has_header {
                (frame.full_end, Event::Received(number))
            } else {
                (frame.header_end, Event::Header(number))
            });
        }
        let channel = chip.channel();
        let live = (self.first_live..).zip(self.frames.range(self.first_live - self.first..));
        let locks = live.filter_map(|(number, frame)| {
            let at = frame.sent.start.max(chip.listening_since) + channel.symbols(LOCK_SYMBOLS);
            let audible = frame.fate != Fate::Lost && channel.matches(&frame.channel);
            (audible && at <= frame.preamble_end.min(frame.sent.end))
                .then_some((at, Event::Locked(number)))
        });
        locks
            .chain(chip.timeout().map(|at| (at, Event::TimedOut)))
            .min_by_key(|&(at, _)| at)
    }

    fn frame(&self, number: usize) -> Option<&Frame> {
        self.frames.get(number.checked_sub(self.first)?)
    }

    /// Starts or cuts off the chip's frame, if it has entered or left transmit mode.
    pub fn follow_transmitter(&mut self, id: usize) {
        let chip = &mut self.chips[id];
        match (chip.transmits(), chip.sending) {
            (true, None) => self.start_frame(id),
            (false, Some(number)) => {
                chip.sending = None;
                let index = number.checked_sub(self.first);
                if let Some(frame) = index.and_then(|index| self.frames.get_mut(index)) {
                    frame.sent.end = frame.sent.end.min(self.now);
                }
            }
            _ => {}
        }
    }

    fn start_frame(&mut self, id: usize) {
        let chip = &mut self.chips[id];
        let (channel, start) = (chip.channel(), self.now);
        let mut sent = Transmission {
            sender: id,
            start,
            end: start + chip.time_on_air(),
            frequency_hz: channel.frequency_hz.round() as u32,
            bytes: chip.payload(),
            collided: false,
        };
        let fate = (self.fate)(&sent);
        for other in self.frames.range_mut(self.first_live - self.first..) {
            if other.sent.end > start && other.channel.overlaps(&channel) {
                other.sent.collided |= fate != Fate::Lost;
                sent.collided |= other.fate != Fate::Lost;
            }
        }
        chip.sending = Some(self.first + self.frames.len());
        self.frames.push_back(Frame {
            channel,
            preamble_end: start + channel.symbols(chip.preamble()),
            header_end: start + channel.symbols(chip.preamble() + 4.25 + 8.0),
            full_end: sent.end,
            crc: chip.sends_crc(),
            fate,
            sent,
        });
    }
}
