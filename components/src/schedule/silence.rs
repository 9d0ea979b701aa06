//! A timed silence: the deadline for switching the transmitter on, even if the sequence that
//! switched it off is gone.

use core::time::Duration;

use crate::{Record, Saver, record};

pub(super) const KEY: &str = "timed silence";
/// After more restarts than this within one silence, a start-up sequence no longer extends it.
const MAX_FRESH_STARTS: u8 = 3;

record! {
    struct SavedSilence {
        left_ms: u64,
        length_ms: u64,
        restarts: u8,
    }
}

/// A transmitter-off period. It counts only the daemon's running time, so a wrong clock cannot end
/// it early.
#[derive(Clone, Copy, Debug)]
pub(super) struct TimedSilence {
    /// As an uptime.
    pub(super) ends_at: Duration,
    pub(super) length: Duration,
    restarts: u8,
}

impl TimedSilence {
    /// A silence of `length` from `now`, which ends no sooner than the `earlier` one.
    pub(super) fn begin(earlier: Option<Self>, now: Duration, length: Duration) -> Self {
        let ends_at = now.saturating_add(length);
        Self {
            ends_at: earlier.map_or(ends_at, |it| it.ends_at.max(ends_at)),
            length,
            restarts: earlier.map_or(0, |it| it.restarts),
        }
    }

    /// Whether restarts are so frequent that restarting the silence each time could keep the
    /// transmitter off for ever.
    pub(super) fn is_often_cut_short(&self) -> bool {
        self.restarts > MAX_FRESH_STARTS
    }

    /// Whether it has an end of its own after `time`. One that a stored date ends has none.
    pub(super) fn lasts_beyond(&self, time: Duration) -> bool {
        time < self.ends_at && self.length.as_secs() < u32::MAX.into()
    }

    pub(super) fn save(&self, state: &mut Saver) {
        let saved = SavedSilence {
            left_ms: milliseconds(self.ends_at.saturating_sub(state.now.uptime)),
            length_ms: milliseconds(self.length),
            restarts: self.restarts,
        };
        state.put(KEY, saved);
    }

    pub(super) fn restore(record: &Record) -> Option<Self> {
        let saved: SavedSilence = record.get()?;
        Some(Self {
            ends_at: record.now.uptime + Duration::from_millis(saved.left_ms),
            length: Duration::from_millis(saved.length_ms),
            restarts: saved.restarts.saturating_add(1),
        })
    }
}

/// Rounded up, so that no wait gets shorter by being stored.
pub(super) fn milliseconds(time: Duration) -> u64 {
    time.as_nanos().div_ceil(1_000_000) as u64
}
