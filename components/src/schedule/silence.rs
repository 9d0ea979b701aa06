//! The end of a timed silence, for when the sequence that began it is no longer there to end it.

use core::time::Duration;

use crate::{Record, Saver, record};

pub(super) const KEY: &str = "timed silence";
/// After so many restarts within one silence, a sequence that runs at the start no longer prolongs it.
const MAX_FRESH_STARTS: u8 = 3;

record! {
    struct SavedSilence {
        left_ms: u64,
        length_ms: u64,
        restarts: u8,
    }
}

/// Only the time that the daemon runs counts, so no wrong clock can end it early.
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

    /// Whether starting it over at each start could keep the craft mute for good.
    pub(super) fn is_often_cut_short(&self) -> bool {
        self.restarts > MAX_FRESH_STARTS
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
