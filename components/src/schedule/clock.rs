//! How far the wall clock can be trusted. Without a real-time clock, any start may have a wrong date.

use core::time::Duration;

use crate::{Now, Record, Saver, Timestamp, record};

pub(super) const KEY: &str = "last time";

pub(super) type Nanos = i64;
pub(super) const SECOND: Nanos = 1_000_000_000;
/// If the clock shows a longer outage than this, the clock is assumed to be wrong.
const LONGEST_OUTAGE: Nanos = 30 * 86_400 * SECOND;
/// The wall clock and the uptime are not read at the same instant. A shift up to this is not a
/// clock jump.
const JITTER: Nanos = SECOND / 50;
/// After a larger clock jump, delays are stored again: their old time stamp would mislead the next
/// start.
const LARGE_JUMP: Nanos = 2 * SECOND;

pub(super) fn nanos(duration: Duration) -> Nanos {
    duration.as_nanos() as Nanos
}

pub(super) fn since_epoch(time: Timestamp) -> Nanos {
    Nanos::from(time.seconds) * SECOND + ((Nanos::from(time.subseconds) * SECOND) >> 32)
}

pub(super) fn timestamp(since_epoch: Nanos) -> Timestamp {
    let time = since_epoch.max(0);
    Timestamp {
        seconds: u32::try_from(time / SECOND).unwrap_or(u32::MAX),
        subseconds: (((time % SECOND) << 32) / SECOND) as u32,
    }
}

/// How far the wall clock is ahead of the uptime.
pub(super) fn offset(now: Now) -> Nanos {
    since_epoch(now.time) - nanos(now.uptime)
}

/// How long the daemon was off. `None` if the clock went back, is more than `LONGEST_OUTAGE` ahead,
/// or was not set.
pub(super) fn outage(saved: Timestamp, now: Timestamp) -> Option<Nanos> {
    let passed = since_epoch(now) - since_epoch(saved);
    (saved != Timestamp::default() && (0..=LONGEST_OUTAGE).contains(&passed)).then_some(passed)
}

record! {
    struct SavedTime {
        /// See [`Clock::best_time`].
        best: Timestamp,
        /// What the wall clock showed, and in which boot.
        shown: Timestamp,
        boot: u64,
    }
}

/// The size of a clock jump, compared with `LARGE_JUMP`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Jump {
    Small,
    Large,
}

#[derive(Debug, Default)]
pub(super) struct Clock {
    /// The [`offset`] by which dates were last turned into uptimes.
    pub(super) offset: Nanos,
    /// While the wall clock is in doubt: the offset that continues from the last trusted time.
    known_offset: Option<Nanos>,
    boot: u64,
}

impl Clock {
    pub(super) fn set_up(&mut self, now: Now, boot: u64) {
        (self.offset, self.boot) = (offset(now), boot);
    }

    pub(super) fn is_in_doubt(&self) -> bool {
        self.known_offset.is_some()
    }

    /// Whether it is in doubt, and ahead of the last known time.
    pub(super) fn has_leapt(&self) -> bool {
        self.known_offset.is_some_and(|known| known < self.offset)
    }

    /// Call it when the clock has been set. Returns whether it was in doubt.
    pub(super) fn trust(&mut self) -> bool {
        self.known_offset.take().is_some()
    }

    pub(super) fn follow(&mut self, now: Now) -> Option<Jump> {
        let jump = offset(now).saturating_sub(self.offset).saturating_abs();
        if jump <= JITTER {
            return None;
        }
        self.offset = offset(now);
        // A clock before 1980 reads as 0, so its offset changes although nobody has set it.
        if jump > LARGE_JUMP && now.time != Timestamp::default() {
            self.trust();
            return Some(Jump::Large);
        }
        Some(Jump::Small)
    }

    /// The wall clock, or while that is in doubt the last known time plus the time run since.
    pub(super) fn best_time(&self, now: Now) -> Timestamp {
        let known = self
            .known_offset
            .map(|it| it.saturating_add(nanos(now.uptime)));
        known.map_or(now.time, timestamp)
    }

    pub(super) fn save(&self, state: &mut Saver) {
        let saved = SavedTime {
            best: self.best_time(state.now),
            shown: state.now.time,
            boot: self.boot,
        };
        state.put(KEY, saved);
    }

    /// The clock is trusted if it continues from the last known time, or if two boots agree on it.
    pub(super) fn restore(&mut self, record: &Record) -> Option<()> {
        let (SavedTime { best, shown, boot }, now) = (record.get()?, record.now);
        let trusted = best == Timestamp::default()
            || outage(best, now.time).is_some()
            || boot != record.boot && outage(shown, now.time).is_some();
        self.known_offset = (!trusted).then(|| since_epoch(best) - nanos(now.uptime));
        self.set_up(now, record.boot);
        Some(())
    }
}
