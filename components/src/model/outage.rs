//! Decides when the loss and the return of a device are reported.

use core::time::Duration;

/// A device that comes and goes is reported lost at most once in this time.
const QUIET: Duration = Duration::from_secs(60);

/// What the events have last said of a device.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Outage {
    is_reported: bool,
    quiet_until: Duration,
}

impl Outage {
    /// For something that is expected to be absent at the start.
    pub(crate) const AT_START: Self = Self {
        is_reported: true,
        quiet_until: Duration::ZERO,
    };

    /// Whether an event is to tell of `is_lost` now. Ask again and again, since a loss may have to wait.
    pub(crate) fn is_news(&mut self, is_lost: bool, now: Duration) -> bool {
        if is_lost == self.is_reported || is_lost && now < self.quiet_until {
            return false;
        }
        if is_lost {
            self.quiet_until = now + QUIET;
        }
        self.is_reported = is_lost;
        true
    }
}
