//! How much of the recorder's ring one process may fill.

use core::time::Duration;

use crate::{Record, Saver};

/// An excess is over once nothing has been refused for so long.
const CALM: Duration = Duration::from_secs(10);

/// The size of the ring, and the least time in which one process may turn it over.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs)]
pub struct Turnover {
    pub ring_bytes: u64,
    pub time: Duration,
}

/// A token bucket that holds half the ring, and gains three eighths of it in the turnover time. The
/// last eighth is for the oldest file, which goes as a whole, and for the daemon's own telemetry.
#[derive(Debug)]
pub(super) struct Quota {
    /// How long the bucket takes to gain one byte, and to fill.
    per_byte: Duration,
    whole: Duration,
    /// When the bucket is full again.
    full_at: Duration,
    /// Until when the process counts as over its quota.
    exceeded_until: Duration,
}

impl Quota {
    pub(super) fn new(Turnover { ring_bytes, time }: Turnover) -> Self {
        let nanos = time.as_nanos().div_ceil((ring_bytes * 3 / 8).max(1).into()) as u64;
        Self {
            per_byte: Duration::from_nanos(nanos),
            whole: Duration::from_nanos(nanos.saturating_mul(ring_bytes / 2)),
            full_at: Duration::ZERO,
            exceeded_until: Duration::ZERO,
        }
    }

    /// Tells whether a packet of so many bytes may be recorded.
    pub(super) fn take(&mut self, bytes: usize, now: Duration) -> bool {
        let full_at = self.full_at.max(now) + self.per_byte * bytes as u32;
        let fits = full_at <= now + self.whole;
        if fits {
            self.full_at = full_at;
        } else {
            self.exceeded_until = now + CALM;
        }
        fits
    }

    pub(super) fn is_exceeded(&self, now: Duration) -> bool {
        now < self.exceeded_until
    }

    /// A restart must not fill the bucket, or a few of them would turn the ring over.
    pub(super) fn save(&self, state: &mut Saver) {
        let missing = self.full_at.saturating_sub(state.now.uptime);
        if missing > self.whole / 16 {
            state.put("recorded", missing.as_millis() as u64);
        }
    }

    pub(super) fn restore(&mut self, record: &Record) -> Option<()> {
        let missing = Duration::from_millis(record.get()?);
        (record.key == "recorded")
            .then(|| self.full_at = record.now.uptime + missing.min(self.whole))
    }

    pub(super) fn reset(&mut self) {
        self.full_at = Duration::ZERO;
    }
}
