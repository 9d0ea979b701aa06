//! Decides when the receiver's time is to set the clock.

use core::ops::Range;
use core::time::Duration;

use crate::{Now, Timestamp};

/// GPS counts its weeks modulo 1024, so an old receiver can be wrong by just this time. Of such
/// dates only one is in a range of this length.
const ROLLOVER: Duration = Duration::from_secs(1024 * 7 * 86_400);
/// The receiver's time must keep step with the uptime for so many reports, and for so long.
const STEADY: (u8, Duration) = (3, Duration::from_millis(1500));
const JITTER: Duration = Duration::from_secs(1);
/// A clock that has been set is left alone within this. Sentences arrive up to a second late.
const TOLERANCE: Duration = Duration::from_secs(2);
/// The first and the longest wait for another try.
const BACK_OFF: (Duration, Duration) = (Duration::from_secs(30), Duration::from_secs(3600));

/// What follows from a report's time.
#[derive(Debug, PartialEq)]
pub(super) enum Verdict {
    Set(Timestamp),
    /// Given for the first of such dates.
    Implausible,
}

/// Successive reports whose times agree with the uptime.
#[derive(Clone, Copy, Debug)]
struct Run {
    /// The receiver's time and the uptime of the first.
    first: (Duration, Duration),
    last_time: Duration,
    count: u8,
}

#[derive(Clone, Debug)]
pub(super) struct Clock {
    plausible: Range<Duration>,
    leap_seconds: u8,
    /// `system.clock_set`
    pub(super) is_set: bool,
    run: Option<Run>,
    has_complained: bool,
    try_at: Duration,
    back_off: Duration,
}

impl Clock {
    pub(super) fn new(earliest: Duration, leap_seconds: u8) -> Self {
        Self {
            plausible: earliest..earliest + ROLLOVER,
            leap_seconds,
            is_set: false,
            run: None,
            has_complained: false,
            try_at: Duration::ZERO,
            back_off: BACK_OFF.0,
        }
    }

    /// Takes the time of a report that has a fix.
    pub(super) fn judge(&mut self, time: Duration, now: Now) -> Option<Verdict> {
        if !self.plausible.contains(&time) {
            self.run = None;
            let is_news = !core::mem::replace(&mut self.has_complained, true);
            return is_news.then_some(Verdict::Implausible);
        }
        if !self.is_steady(time, now.uptime) {
            return None;
        }
        if self.is_set && now.time.to_unix(self.leap_seconds).abs_diff(time) <= TOLERANCE {
            self.back_off = BACK_OFF.0;
            return None;
        }
        if now.uptime < self.try_at {
            return None;
        }
        self.try_at = now.uptime + self.back_off;
        self.back_off = BACK_OFF.1.min(2 * self.back_off);
        Some(Verdict::Set(Timestamp::from_unix(time, self.leap_seconds)))
    }

    /// Neither one damaged sentence, nor a receiver that has frozen, nor a backlog is steady.
    fn is_steady(&mut self, time: Duration, uptime: Duration) -> bool {
        let expected = |run: &Run| run.first.0 + uptime.saturating_sub(run.first.1);
        self.run
            .take_if(|run| expected(run).abs_diff(time) > JITTER);
        let run = self.run.get_or_insert(Run {
            first: (time, uptime),
            last_time: Duration::ZERO,
            count: 0,
        });
        let has_advanced = core::mem::replace(&mut run.last_time, time) < time;
        run.count = run.count.saturating_add(has_advanced.into());
        has_advanced && run.count >= STEADY.0 && uptime >= run.first.1 + STEADY.1
    }
}
