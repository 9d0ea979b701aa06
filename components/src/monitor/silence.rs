//! The command-loss timer. It counts the time that the daemon has run, over all its starts.

use core::time::Duration;

use super::{Fault, Monitor};
use crate::{Out, Record, Saver, record};

pub(super) const KEY: &str = "silence";
/// The longest time between two checkpoints. A short limit has ten of them.
const CHECKPOINT: Duration = Duration::from_secs(600);

record! {
    struct Kept {
        milliseconds: u64,
        raised: bool,
    }
}

#[derive(Debug, Default)]
pub(super) struct Silence {
    limit: Option<Duration>,
    /// The silence of earlier runs.
    carried: Duration,
    /// The uptime of the last uplink.
    heard_at: Duration,
    raised: bool,
    checkpoint_at: Duration,
}

impl Silence {
    pub(super) fn new(limit: Option<Duration>) -> Self {
        let mut silence = Self {
            limit,
            ..Self::default()
        };
        silence.checkpoint_at = silence.period();
        silence
    }

    pub(super) fn length(&self, now: Duration) -> Duration {
        self.carried + now.saturating_sub(self.heard_at)
    }

    pub(super) fn heard(&mut self, out: &mut Out<Monitor>) {
        let long = self.limit.is_some() && self.length(out.now().uptime) >= self.period();
        (self.carried, self.heard_at) = (Duration::ZERO, out.now().uptime);
        if core::mem::take(&mut self.raised) || long {
            out.store();
        }
    }

    pub(super) fn tick(&mut self, out: &mut Out<Monitor>) {
        let now = out.now().uptime;
        let Some(limit) = self.limit.filter(|_| !self.raised) else {
            return;
        };
        if self.length(now) >= limit {
            self.raised = true;
            out.fault(Fault::NoUplink);
        }
        if self.raised || self.checkpoint_at <= now {
            self.checkpoint_at = now + self.period();
            out.store();
        }
    }

    /// A run that crashes counts as if it had reached its next checkpoint. So the timer may run out
    /// a little early, but no series of short runs holds it up.
    pub(super) fn save(&self, state: &mut Saver) {
        if self.limit.is_some() {
            let ahead = if state.is_ending {
                Duration::ZERO
            } else {
                self.period()
            };
            let milliseconds = (self.length(state.now.uptime) + ahead).as_millis() as u64;
            state.put(
                KEY,
                Kept {
                    milliseconds,
                    raised: self.raised,
                },
            );
        }
    }

    pub(super) fn restore(&mut self, record: &Record) -> Option<()> {
        let kept: Kept = record.get()?;
        (self.carried, self.raised) = (Duration::from_millis(kept.milliseconds), kept.raised);
        Some(())
    }

    fn period(&self) -> Duration {
        self.limit
            .map_or(CHECKPOINT, |limit| CHECKPOINT.min(limit / 10))
    }
}
