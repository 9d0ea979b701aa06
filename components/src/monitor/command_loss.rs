//! The command-loss timer. It counts the daemon's running time without an uplink, across restarts.

use core::time::Duration;

use super::{Fault, Monitor};
use crate::{Out, Record, Saver, record};

pub(super) const KEY: &str = "silence";
/// The longest time between two checkpoints. A short limit is checkpointed every tenth of its length.
const CHECKPOINT: Duration = Duration::from_secs(600);

record! {
    struct SavedTimer {
        milliseconds: u64,
        raised: bool,
    }
}

#[derive(Debug, Default)]
pub(super) struct CommandLossTimer {
    limit: Option<Duration>,
    /// The time without an uplink that was carried over from earlier runs.
    carried: Duration,
    /// The uptime of the last uplink.
    last_uplink_at: Duration,
    raised: bool,
    /// Whether the fault was raised in an earlier run.
    raised_before: bool,
    /// Whether a fallback has restored the timer. It must then save it again, even if it has no limit.
    restored: bool,
    /// How often its response is repeated.
    repeat: Option<Duration>,
    checkpoint_at: Duration,
}

impl CommandLossTimer {
    pub(super) fn new(limit: Option<Duration>, repeat: Option<Duration>) -> Self {
        let mut timer = Self {
            limit,
            repeat,
            ..Self::default()
        };
        timer.checkpoint_at = timer.period();
        timer
    }

    pub(super) fn length(&self, now: Duration) -> Duration {
        self.carried + now.saturating_sub(self.last_uplink_at)
    }

    pub(super) fn is_set(&self) -> bool {
        self.limit.is_some()
    }

    pub(super) fn has_run_out(&self) -> bool {
        self.raised && self.is_set()
    }

    /// Whether this run alone has not reached the limit, and has not stored any state yet. The
    /// restored time may then be stale, and a read-only disk would restore the same time after each
    /// reboot.
    pub(super) fn is_unconfirmed(&self, out: &Out<Monitor>) -> bool {
        let own = out.now().uptime.saturating_sub(self.last_uplink_at);
        !out.context().progress.has_stored() && self.limit.is_some_and(|limit| own < limit)
    }

    #[inline]
    pub(super) fn heard(&mut self, out: &mut Out<Monitor>) {
        let is_stored = self.limit.is_some() || self.restored;
        let long = is_stored && self.length(out.now().uptime) >= self.period();
        (self.carried, self.last_uplink_at) = (Duration::ZERO, out.now().uptime);
        self.raised_before = false;
        if core::mem::take(&mut self.raised) || long {
            out.store();
        }
    }

    /// Returns whether the timer has just expired. If its response `restarts` the daemon, it does
    /// not expire while [`is_unconfirmed`](Self::is_unconfirmed).
    pub(super) fn tick(&mut self, restarts: bool, out: &mut Out<Monitor>) -> bool {
        let (now, Some(limit)) = (out.now().uptime, self.limit) else {
            return false;
        };
        let unconfirmed = self.is_unconfirmed(out);
        // A disk that fails all writes would restore `raised` for ever, so raise the fault again.
        let is_stale = self.raised_before && !unconfirmed && !out.context().progress.has_stored();
        let expires =
            is_stale || !self.raised && self.length(now) >= limit && !(restarts && unconfirmed);
        if expires {
            (self.raised, self.raised_before) = (true, false);
            out.fault(Fault::NoUplink);
        }
        if expires || self.checkpoint_at <= now && (!self.raised || self.repeat.is_some()) {
            self.checkpoint_at = now + self.period();
            out.store();
        }
        expires
    }

    /// The time to add to a snapshot, in case the run crashes before its next checkpoint.
    pub(super) fn ahead(&self, state: &Saver) -> Duration {
        if state.is_ending || self.limit.is_none() {
            Duration::ZERO
        } else {
            self.period()
        }
    }

    /// A run that crashes counts as if it had reached its next checkpoint. So the timer may expire
    /// a little early, but a series of short runs cannot stop it.
    pub(super) fn save(&self, state: &mut Saver) {
        if self.limit.is_some() || self.restored {
            let ahead = self.ahead(state);
            let milliseconds = (self.length(state.now.uptime) + ahead).as_millis() as u64;
            state.put(
                KEY,
                SavedTimer {
                    milliseconds,
                    raised: self.raised,
                },
            );
        }
    }

    pub(super) fn restore(&mut self, record: &Record) -> Option<()> {
        let saved: SavedTimer = record.get()?;
        (self.carried, self.raised) = (Duration::from_millis(saved.milliseconds), saved.raised);
        (self.raised_before, self.restored) = (saved.raised, record.degraded);
        Some(())
    }

    fn period(&self) -> Duration {
        let wait = if self.raised {
            self.repeat.or(self.limit)
        } else {
            self.limit
        };
        wait.map_or(CHECKPOINT, |wait| CHECKPOINT.min(wait / 10))
    }
}
