//! The command-loss timer. It counts the time that the daemon has run, over all its starts.

use core::time::Duration;

use super::{Fault, Monitor};
use crate::{Out, Record, Saver, record};

pub(super) const KEY: &str = "silence";
/// The longest time between two checkpoints. A short limit has ten of them.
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
    /// The silence of earlier runs.
    carried: Duration,
    /// The uptime of the last uplink.
    heard_at: Duration,
    raised: bool,
    /// Whether the fault was raised in an earlier run.
    raised_before: bool,
    /// Whether the state has a record of it, which a fallback without a limit must keep.
    restored: bool,
    /// How often its response is repeated.
    repeat: Option<Duration>,
    checkpoint_at: Duration,
}

impl CommandLossTimer {
    pub(super) fn new(limit: Option<Duration>, repeat: Option<Duration>) -> Self {
        let mut silence = Self {
            limit,
            repeat,
            ..Self::default()
        };
        silence.checkpoint_at = silence.period();
        silence
    }

    pub(super) fn length(&self, now: Duration) -> Duration {
        self.carried + now.saturating_sub(self.heard_at)
    }

    pub(super) fn is_set(&self) -> bool {
        self.limit.is_some()
    }

    pub(super) fn has_run_out(&self) -> bool {
        self.raised && self.is_set()
    }

    /// Whether the silence of this run alone is below the limit, and the disk has noted nothing of
    /// this run. What the disk says may then be old, and would be the same after each reboot.
    pub(super) fn is_unconfirmed(&self, out: &Out<Monitor>) -> bool {
        let own = out.now().uptime.saturating_sub(self.heard_at);
        !out.context().progress.has_stored() && self.limit.is_some_and(|limit| own < limit)
    }

    pub(super) fn heard(&mut self, out: &mut Out<Monitor>) {
        let is_stored = self.limit.is_some() || self.restored;
        let long = is_stored && self.length(out.now().uptime) >= self.period();
        (self.carried, self.heard_at) = (Duration::ZERO, out.now().uptime);
        self.raised_before = false;
        if core::mem::take(&mut self.raised) || long {
            out.store();
        }
    }

    /// Tells whether the timer has just run out. One whose response `restarts` must be confirmed.
    pub(super) fn tick(&mut self, restarts: bool, out: &mut Out<Monitor>) -> bool {
        let (now, Some(limit)) = (out.now().uptime, self.limit) else {
            return false;
        };
        let unconfirmed = self.is_unconfirmed(out);
        // A disk that takes no writes must not keep the fault quiet for good.
        let is_stale = self.raised_before && !unconfirmed && !out.context().progress.has_stored();
        let runs_out =
            is_stale || !self.raised && self.length(now) >= limit && !(restarts && unconfirmed);
        if runs_out {
            (self.raised, self.raised_before) = (true, false);
            out.fault(Fault::NoUplink);
        }
        if runs_out || self.checkpoint_at <= now && (!self.raised || self.repeat.is_some()) {
            self.checkpoint_at = now + self.period();
            out.store();
        }
        runs_out
    }

    /// How much longer than until this snapshot a run that crashes is taken to have lasted.
    pub(super) fn ahead(&self, state: &Saver) -> Duration {
        if state.is_ending || self.limit.is_none() {
            Duration::ZERO
        } else {
            self.period()
        }
    }

    /// A run that crashes counts as if it had reached its next checkpoint. So the timer may run out
    /// a little early, but no series of short runs holds it up.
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
