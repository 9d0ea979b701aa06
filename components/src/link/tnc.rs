//! The downlink through a KISS TNC. That gives no back-pressure, so each frame waits until the one
//! before must have left.

use alloc::vec::Vec;
use core::time::Duration;

use flightd_wire::ax25::{Address, Sender};

use super::Ax25;
use super::settings::time_to_send;

/// Dire Wolf takes up to a second to read from a new connection.
const SETTLE: Duration = Duration::from_millis(1100);
/// The timing is sent again so often, since a TNC on a serial line can lose its power unnoticed.
const TIMING_PERIOD: Duration = Duration::from_secs(60);

/// The longest that a frame is taken to wait in the TNC while others hold the channel.
const MAX_WAIT: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub(super) struct Tnc {
    pub(super) sender: Sender,
    settings: Ax25,
    device_bps: Option<u32>,
    /// When the last frame has left.
    idle_at: Duration,
    /// The time on the air since the last pause.
    talked: Duration,
    timing_at: Duration,
    /// The air time of the last frame, and how much longer it can be taken to wait for the channel.
    last_frame: Duration,
    may_wait: Duration,
}

impl Tnc {
    pub(super) fn new(settings: Ax25, device_bps: Option<u32>) -> Self {
        Self {
            sender: Sender::new(settings.config),
            settings,
            device_bps,
            idle_at: Duration::ZERO,
            talked: Duration::ZERO,
            timing_at: Duration::ZERO,
            last_frame: Duration::ZERO,
            may_wait: Duration::ZERO,
        }
    }

    pub(super) fn info_bytes(&self) -> usize {
        self.settings.config.info_bytes
    }

    /// From when on the next frame may be handed over.
    pub(super) fn free_at(&self) -> Duration {
        let must_listen = self.talked >= self.settings.talk;
        self.idle_at
            + if must_listen {
                self.settings.listen
            } else {
                Duration::ZERO
            }
    }

    pub(super) fn connected(&mut self, now: Duration) {
        (self.idle_at, self.timing_at) = (self.idle_at.max(now + SETTLE), now);
    }

    /// Others have just held the channel for so long, and a frame of ours has had to wait for that.
    pub(super) fn heard(&mut self, air_time: Duration, now: Duration) {
        if now.saturating_sub(air_time) < self.idle_at {
            // Our frame has left at the latest its own air time after the channel came free. The
            // bound keeps frames that come faster than the air allows from silencing the craft.
            let wait = air_time
                .min(self.may_wait)
                .min((now + self.last_frame).saturating_sub(self.idle_at));
            self.idle_at += wait;
            self.may_wait -= wait;
        }
    }

    /// Appends the next frame of the sender's unit to `line`, or else this APRS report with its path.
    /// Gives its time on the air.
    pub(super) fn load(
        &mut self,
        line: &mut Vec<u8>,
        report: Option<(&[Address], &[u8])>,
        now: Duration,
    ) -> Duration {
        if self.timing_at <= now {
            self.sender.timing(line);
            self.timing_at = now + TIMING_PERIOD;
        }
        let air_time = match report {
            Some((path, text)) => self.sender.aprs_frame(path, text, line),
            None => self.sender.next_frame(line),
        };
        let to_tnc = time_to_send(line.len(), self.device_bps);
        if now >= self.idle_at + self.settings.listen {
            self.talked = Duration::ZERO;
        }
        self.talked += air_time;
        (self.last_frame, self.may_wait) = (air_time, MAX_WAIT);
        self.idle_at = now + to_tnc.unwrap_or_default() + air_time;
        air_time
    }
}
