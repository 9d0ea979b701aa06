//! The driver's state machine: reset, set-up, listening, sending, and supervision.

use std::time::Duration;

use embedded_hal::digital::OutputPin;
use embedded_hal::spi::SpiDevice;

use super::Settings;
use super::chip::{Chip, ChipError, ChipErrorOf, Outcome, Reception};
use super::half_duplex::{HalfDuplex, POLL, Timing};
use super::modulation::Modulation;

/// Covers the reset pulse (100 µs, data sheet 7.2.2), the oscillator's start and a change of mode.
const SETTLE: Duration = Duration::from_millis(2);
/// The chip is ready 10 ms after power-on and 5 ms after a reset, and calibrates in 10 ms.
const BOOT: Duration = Duration::from_millis(15);
const VERIFY_EVERY: Duration = Duration::from_secs(1);
/// TxDone may be late by this much, plus an eighth of the time on air.
const TX_GRACE: Duration = Duration::from_millis(100);
const FIRST_BACK_OFF: Duration = Duration::from_millis(100);
const LAST_BACK_OFF: Duration = Duration::from_secs(10);
/// The back-off is reset once the chip has worked for this long.
const BACK_OFF_RESET: Duration = Duration::from_secs(30);
/// The chip is reset after this long without a frame, because no register distinguishes a failed
/// receiver from an idle channel.
const RX_WATCHDOG: Duration = Duration::from_secs(600);

/// A result of [`Radio::poll`].
pub(super) enum Event<T> {
    Up,
    Down(T),
    Heard(Reception),
}

/// Each state is named for the action that runs when `due` is reached.
#[derive(Clone, Copy, PartialEq)]
enum State {
    Halt,
    Release,
    Prepare,
    Calibrate,
    Configure,
    Confirm,
    Listen,
    Send { end: Duration, give_up: Duration },
}

pub(super) struct Radio<S: SpiDevice, P: OutputPin> {
    chip: Chip<S, P>,
    modulation: Modulation,
    half_duplex: HalfDuplex,
    /// The polling period of a listening chip, in the absence of an interrupt.
    poll_period: Duration,
    /// A reception that lasts longer than this is stuck.
    longest_reception: Duration,
    state: State,
    due: Duration,
    verify_at: Duration,
    /// When to call `clear_to_send` again after it returned `false`.
    retry_send_at: Option<Duration>,
    receiving_since: Option<Duration>,
    silent_since: Duration,
    up_since: Option<Duration>,
    back_off: Duration,
    /// An error that `poll` has not reported yet.
    error: Option<ChipErrorOf<S, P>>,
}

impl<S: SpiDevice, P: OutputPin> Radio<S, P> {
    pub fn new(spi: S, reset: Option<P>, settings: &Settings, has_interrupt: bool) -> Self {
        let timing = Timing::new(settings);
        Self {
            chip: Chip::new(spi, reset, settings),
            modulation: Modulation::new(settings),
            half_duplex: HalfDuplex::new(timing),
            poll_period: if has_interrupt { VERIFY_EVERY } else { POLL },
            longest_reception: timing.full_frame * 2 + VERIFY_EVERY,
            state: State::Halt,
            due: Duration::ZERO,
            verify_at: Duration::ZERO,
            retry_send_at: None,
            receiving_since: None,
            silent_since: Duration::ZERO,
            up_since: None,
            back_off: Duration::ZERO,
            error: None,
        }
    }

    /// DIO0 has risen.
    pub fn interrupt(&mut self) {
        if matches!(self.state, State::Listen | State::Send { .. }) {
            self.due = Duration::ZERO;
        }
    }

    /// When to call [`poll`](Self::poll) or [`clear_to_send`](Self::clear_to_send) again.
    pub fn deadline(&self) -> Duration {
        match self.error {
            Some(_) => Duration::ZERO,
            None => self.retry_send_at.map_or(self.due, |at| at.min(self.due)),
        }
    }

    /// Does what is due. Every failure is an [`Event::Down`], also when the radio was down before.
    pub fn poll(&mut self, now: Duration) -> Option<Event<ChipErrorOf<S, P>>> {
        self.retry_send_at = self.retry_send_at.filter(|&at| at > now);
        if self.error.is_none() && now >= self.due {
            match self.step(now) {
                Ok(event) => return event,
                Err(error) => self.fail(error, now),
            }
        }
        self.error.take().map(Event::Down)
    }

    /// The receive buffer, which starts with the last intact frame.
    pub fn frame(&self) -> &[u8] {
        self.chip.frame()
    }

    pub fn clear_to_send(&mut self, now: Duration) -> bool {
        if self.state != State::Listen {
            return false;
        }
        let turn = self.half_duplex.next(now);
        if turn > now {
            self.retry_send_at = Some(turn);
            return false;
        }
        match self.chip.activity() {
            Ok(activity) if activity.frame_waiting => self.due = now,
            // A false preamble ends without an interrupt.
            Ok(activity) if activity.frame_coming => self.retry_send_at = Some(now + POLL),
            Ok(_) => return true,
            Err(error) => self.fail(error, now),
        }
        false
    }

    /// Starts a frame of `length` bytes if that is possible now, and tells whether it did.
    pub fn send(&mut self, frame: &[u8], length: u8, now: Duration) -> bool {
        if !self.clear_to_send(now) {
            return false;
        }
        let on_air = self.modulation.time_on_air(length);
        // A chip that has lost its settings would transmit on some other frequency.
        let started = self.chip.verify().and_then(|()| {
            self.half_duplex.started(frame, on_air, now);
            self.chip.send(frame, length)
        });
        if let Err(error) = started {
            self.fail(error, now);
            return false;
        }
        let end = now + on_air;
        self.receiving_since = None;
        self.enter(
            State::Send {
                end,
                give_up: end + on_air / 8 + TX_GRACE,
            },
            end,
        );
        true
    }

    fn step(&mut self, now: Duration) -> Outcome<Option<Event<ChipErrorOf<S, P>>>, S, P> {
        match self.state {
            State::Halt => {
                self.chip.halt()?;
                self.enter(State::Release, now + SETTLE);
            }
            State::Release => {
                self.chip.release()?;
                self.enter(State::Prepare, now + BOOT);
            }
            State::Prepare => {
                self.chip.prepare()?;
                self.enter(State::Calibrate, now + SETTLE);
            }
            State::Calibrate => {
                self.chip.calibrate()?;
                // Wait twice `BOOT`: `now` was read before the SPI transfers, and checking too
                // early would report a failure.
                self.enter(State::Configure, now + BOOT * 2);
            }
            State::Configure => {
                self.chip.configure()?;
                self.enter(State::Confirm, now + SETTLE);
            }
            State::Confirm => {
                self.chip.verify()?;
                self.half_duplex.joined(now);
                self.receiving_since = None;
                self.silent_since = now;
                self.enter(State::Listen, now + POLL);
                if self.up_since.is_none() {
                    self.up_since = Some(now);
                    return Ok(Some(Event::Up));
                }
            }
            State::Listen => return Ok(self.poll_receiver(now)?.map(Event::Heard)),
            State::Send { end, give_up } => {
                if self.chip.has_sent()? {
                    self.chip.listen()?;
                    self.half_duplex.sent(now);
                    self.enter(State::Listen, now + POLL);
                } else if now >= give_up {
                    self.half_duplex.overran(now - end);
                    return Err(ChipError::Hung("a transmission timed out"));
                } else {
                    self.due = end.max(now + SETTLE);
                }
            }
        }
        Ok(None)
    }

    fn poll_receiver(&mut self, now: Duration) -> Outcome<Option<Reception>, S, P> {
        self.due = now + self.poll_period;
        let activity = self.chip.activity()?;
        // A bus without a chip may read as all ones, which looks like a frame.
        if activity.frame_waiting || now >= self.verify_at {
            self.chip.verify()?;
            self.verify_at = now + VERIFY_EVERY;
        }
        if activity.frame_waiting {
            let reception = self.chip.fetch()?;
            self.half_duplex.heard(now);
            self.receiving_since = None;
            self.silent_since = now;
            // DIO0 does not rise again for a frame that ended while this one was read.
            self.due = now + POLL;
            return Ok(Some(reception));
        }
        if activity.frame_coming {
            // Poll often, or consecutive receptions could look like one that exceeds
            // `longest_reception`.
            self.due = now + POLL;
            if now > *self.receiving_since.get_or_insert(now) + self.longest_reception {
                return Err(ChipError::Hung("a reception timed out"));
            }
        } else {
            self.receiving_since = None;
            if now >= self.silent_since + RX_WATCHDOG {
                self.enter(State::Halt, now);
            }
        }
        Ok(None)
    }

    fn fail(&mut self, error: ChipErrorOf<S, P>, now: Duration) {
        if self
            .up_since
            .take()
            .is_some_and(|since| now >= since + BACK_OFF_RESET)
        {
            self.back_off = Duration::ZERO;
        }
        // The transmitter may be stuck on, so it cannot wait for the back-off. If this fails too,
        // the next attempt reports it.
        let _ = self.chip.halt();
        self.enter(State::Halt, now + self.back_off);
        self.back_off = (self.back_off * 2).clamp(FIRST_BACK_OFF, LAST_BACK_OFF);
        self.error = Some(error);
    }

    fn enter(&mut self, state: State, due: Duration) {
        self.state = state;
        self.due = due;
    }
}

impl<S: SpiDevice, P: OutputPin> Drop for Radio<S, P> {
    /// Leaves the receiver off. A frame under way is left to end, after which the chip stands by.
    fn drop(&mut self) {
        if self.state == State::Listen {
            let _ = self.chip.sleep();
        }
    }
}
