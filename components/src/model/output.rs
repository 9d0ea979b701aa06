//! An output: a GPIO line or a file that a guard outside the daemon switches, and holds to its limit.
//!
//! A write to its handle gives the milliseconds for which it is to be on, as a `u32`. A read changes
//! nothing. Both are answered with an [`OutputStatus`].

use core::time::Duration;

use crate::record;

/// As the time of a write: on for as long as the limit allows.
pub const UNTIL_LIMIT: u32 = u32::MAX;

/// All of an output but its path.
#[derive(Clone, Debug, PartialEq)]
pub struct OutputDevice {
    /// Its line, if its path is that of a GPIO chip.
    pub line: Option<u32>,
    /// Whether on is the low level, or a 0 in the file.
    pub active_low: bool,
    #[allow(missing_docs)]
    pub limits: OutputLimits,
}

/// How long an output may be on, and how long it must then be off.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct OutputLimits {
    /// Only [`UNTIL_LIMIT`] stands for no limit.
    pub max_on_ms: u32,
    #[allow(missing_docs)]
    pub min_off_ms: u32,
}

record! {
    /// What the guard tells of an output.
    #[derive(Default)]
    pub struct OutputStatus {
        /// Whether it is on, or may be on since it could not be switched off.
        pub is_on: bool,
        /// Whether the limit has switched it off, and it has not been on since.
        pub at_limit: bool,
        /// Whether the last write was refused, because it had not been off for long enough.
        pub too_soon: bool,
        /// The errno of the last attempt to switch it if that failed, or 0.
        pub error_number: u16,
    }
}

/// When an output has to be on. The guard and the simulation both go by it.
#[derive(Clone, Copy, Debug, Default)]
pub struct OnTime {
    limits: OutputLimits,
    /// While it is on: when it is to end, and when it must.
    ends: Option<(Duration, Duration)>,
    /// When it may be switched on again.
    free_at: Duration,
    at_limit: bool,
    too_soon: bool,
}

impl OnTime {
    /// For an output that is off.
    pub fn new(limits: OutputLimits) -> Self {
        Self {
            limits,
            ..Self::default()
        }
    }

    /// Carries out a write. The limit counts from the moment at which the output was last off.
    pub fn switch(&mut self, milliseconds: u32, now: Duration) {
        self.status(now);
        self.too_soon = milliseconds > 0 && now < self.free_at;
        if self.too_soon || (milliseconds == 0 && self.ends.is_none()) {
            return;
        }
        let after = |milliseconds| match milliseconds {
            UNTIL_LIMIT => Duration::MAX,
            _ => now + Duration::from_millis(milliseconds.into()),
        };
        let limit = (self.ends).map_or(after(self.limits.max_on_ms), |(_, limit)| limit);
        (self.ends, self.at_limit) = (Some((after(milliseconds), limit)), false);
    }

    /// When it has to be switched off, if it is on.
    pub fn end(&self) -> Option<Duration> {
        self.ends.map(|(end, limit)| end.min(limit))
    }

    /// When its pause will be over, unless another write comes.
    pub fn pause_end(&self) -> Duration {
        let end = self.end();
        end.map_or(self.free_at, |end| end.saturating_add(self.pause()))
    }

    /// Takes over the [`pause_end`](Self::pause_end) of an earlier guard, whose output is off from `now` on.
    pub fn continue_pause(&mut self, pause_end: Duration, now: Duration) {
        self.free_at = pause_end.min(now + self.pause());
    }

    fn pause(&self) -> Duration {
        Duration::from_millis(self.limits.min_off_ms.into())
    }

    /// Its status at `now`, by which it may have ended.
    pub fn status(&mut self, now: Duration) -> OutputStatus {
        if let Some((end, limit)) = self.ends.take_if(|(end, limit)| *end.min(limit) <= now) {
            self.at_limit = end > limit;
            self.free_at = end.min(limit) + self.pause();
        }
        OutputStatus {
            is_on: self.ends.is_some(),
            at_limit: self.at_limit,
            too_soon: self.too_soon,
            error_number: 0,
        }
    }
}
