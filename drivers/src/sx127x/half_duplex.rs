//! Who may transmit when, on a channel that two half-duplex stations share. Both follow the same rules.
//!
//! 1. After its own frame a station listens, long enough to notice the start of a reply.
//! 2. After a frame of the other it may start in a short reply slot. If it lets that pass, it holds
//!    back until the other has had its chance to go on. So two busy stations alternate.
//! 3. A receiver notices a frame only by its preamble, so two stations that once overlap can stay
//!    deaf to each other. A station therefore listens for a whole frame longer when it may be out of
//!    step: after a reply, and after a long run of frames that nobody answered.
//! 4. After a frame the transmitter stays off for as long as the duty cycle demands.

use std::time::Duration;

use super::modulation::Modulation;
use super::{MAX_FRAME, Settings};

/// The polling period for a chip without an interrupt line.
pub(super) const POLL: Duration = Duration::from_millis(10);
/// The time that the sender of a frame is given to turn its receiver on.
const TURNAROUND: Duration = Duration::from_millis(20);
const REPLY_SLOT: Duration = Duration::from_millis(20);
/// A receiver needs about five symbols of a preamble to notice it.
const NOTICE_SYMBOLS: u32 = 12;
/// After this many full frames of air time without a reply, a station does a `long_listen`.
const MAX_UNANSWERED_FRAMES: u32 = 8;
/// A `long_listen` is extended by a random 0 to `JITTER` notice times, to separate two stations
/// that transmit in step.
const JITTER: u32 = 3;

/// The durations that follow from the settings.
#[derive(Clone, Copy)]
pub(super) struct Timing {
    pub full_frame: Duration,
    /// The time from the decision to transmit until the other station can detect the frame.
    notice: Duration,
    duty_cycle: f64,
}

impl Timing {
    pub fn new(settings: &Settings) -> Self {
        let modulation = Modulation::new(settings);
        Self {
            full_frame: modulation.time_on_air(u8::MAX),
            notice: modulation.symbol() * NOTICE_SYMBOLS + POLL,
            duty_cycle: f64::from(settings.duty_cycle_percent.max(0.1)) / 100.0,
        }
    }

    fn listen(&self) -> Duration {
        POLL + TURNAROUND + REPLY_SLOT + self.notice
    }

    fn long_listen(&self, jitter: u32) -> Duration {
        self.listen() + self.full_frame + self.notice * jitter
    }

    /// After this much silence the other station has nothing to send.
    fn hold(&self) -> Duration {
        self.long_listen(JITTER + 2)
    }

    /// The length of the duty-cycle period in which the transmitter may be on for `on_air`.
    fn period(&self, on_air: Duration) -> Duration {
        on_air.div_f64(self.duty_cycle)
    }

    pub fn bits_per_second(&self) -> u32 {
        let cycle = |listen| self.period(self.full_frame).max(self.full_frame + listen);
        let run =
            cycle(self.listen()) * (MAX_UNANSWERED_FRAMES - 1) + cycle(self.long_listen(JITTER));
        let bits = 8 * MAX_FRAME as u128 * u128::from(MAX_UNANSWERED_FRAMES);
        u32::try_from(bits * 1_000_000 / run.as_micros()).map_or(u32::MAX, |rate| rate.max(1))
    }

    /// The longest gap between two frames of the peer. It waits out its duty cycle and one of our
    /// frames, and may have to `hold` before and after that frame.
    pub fn frame_gap(&self) -> Duration {
        self.period(self.full_frame) + self.full_frame + self.hold() * 2
    }
}

/// One station's view of the channel. It persists across resets of the chip.
pub(super) struct HalfDuplex {
    timing: Timing,
    /// The start of the reply slot, if the last frame was the other station's.
    reply_at: Option<Duration>,
    free_at: Duration,
    /// The duty cycle allows no frame before this.
    duty_cycle_ends_at: Duration,
    /// The air time since the last frame heard or the last long silence.
    unanswered: Duration,
    last_end: Duration,
    jitter_seed: u32,
}

impl HalfDuplex {
    pub fn new(timing: Timing) -> Self {
        Self {
            timing,
            reply_at: None,
            free_at: Duration::ZERO,
            duty_cycle_ends_at: Duration::ZERO,
            unanswered: Duration::ZERO,
            last_end: Duration::ZERO,
            jitter_seed: 0,
        }
    }

    /// The first time from `now` on at which a frame may start.
    pub fn next(&self, now: Duration) -> Duration {
        let earliest = now.max(self.duty_cycle_ends_at);
        match self.reply_at {
            Some(slot) if earliest <= slot + REPLY_SLOT => earliest.max(slot),
            _ => earliest.max(self.free_at),
        }
    }

    /// The receiver came on, perhaps in the middle of a frame.
    pub fn joined(&mut self, now: Duration) {
        self.reply_at = None;
        self.free_at = now + self.timing.full_frame + self.timing.hold();
    }

    /// A frame of another station ended, whole or damaged.
    pub fn heard(&mut self, now: Duration) {
        self.reply_at = Some(now + TURNAROUND);
        self.free_at = now + self.timing.hold();
        self.unanswered = Duration::ZERO;
    }

    /// Our frame starts.
    pub fn started(&mut self, frame: &[u8], on_air: Duration, now: Duration) {
        if now >= self.last_end + self.timing.long_listen(0) {
            self.unanswered = Duration::ZERO;
        }
        self.unanswered += on_air;
        if self.reply_at.take().is_some() && now < self.free_at {
            self.unanswered = self.timing.full_frame * MAX_UNANSWERED_FRAMES;
        }
        self.duty_cycle_ends_at = now + self.timing.period(on_air);
        // Seed the jitter from the clock and the frame's bytes: two stations differ in at least one.
        self.jitter_seed =
            frame
                .iter()
                .fold(self.jitter_seed ^ now.subsec_nanos(), |hash, &byte| {
                    (hash ^ u32::from(byte))
                        .wrapping_mul(0x9E37_79B1)
                        .rotate_left(13)
                });
    }

    /// Our frame has ended.
    pub fn sent(&mut self, now: Duration) {
        self.last_end = now;
        self.free_at = now + self.timing.listen();
        if self.unanswered >= self.timing.full_frame * MAX_UNANSWERED_FRAMES {
            self.free_at = now + self.timing.long_listen(self.jitter_seed % (JITTER + 1));
        }
    }

    /// The transmitter may have been on for `extra` beyond the end of its frame.
    pub fn overran(&mut self, extra: Duration) {
        self.duty_cycle_ends_at += self.timing.period(extra);
    }
}
