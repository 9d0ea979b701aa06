//! When a silent uplink has lasted long enough to try another release.

use core::time::Duration;

use super::Update;
use crate::{Out, Record, Saver};

const KEY: &str = "silence at switch";
/// A release gets so many periods of the command-loss timer.
const PERIODS: u32 = 3;
/// The longest time between two checkpoints.
const CHECKPOINT: Duration = Duration::from_secs(600);

#[derive(Debug, Default)]
pub(super) struct Escalation {
    /// `monitor.uplink_silence`, which counts on across restarts and releases.
    silence_s: u32,
    /// Its value at the last switch of release, or 0 if the ground has been heard since.
    switched_at_s: u32,
    checkpoint_at: Duration,
}

impl Escalation {
    /// Takes the next value of the silence, and tells whether the release has had its time.
    pub(super) fn is_due(
        &mut self,
        silence_s: u32,
        period: Duration,
        out: &mut Out<Update>,
    ) -> bool {
        let now = out.now().uptime;
        self.silence_s = silence_s;
        if silence_s < self.switched_at_s {
            self.switched_at_s = 0;
            out.store();
        }
        // The monitor's own checkpoints end when its timer has run out, unless its response repeats.
        if Duration::from_secs(silence_s.into()) >= period && self.checkpoint_at <= now {
            self.checkpoint_at = now + CHECKPOINT.min(period / 10);
            out.store();
        }
        // A disk that takes no writes restores the same silence at every start. Without this
        // condition each release would give way at once, and none would listen.
        let is_fresh = out.context().progress.has_stored() || now >= period * PERIODS;
        is_fresh && Duration::from_secs((silence_s - self.switched_at_s).into()) >= period * PERIODS
    }

    pub(super) fn switched(&mut self, out: &mut Out<Update>) {
        self.switched_at_s = self.silence_s;
        out.store();
    }

    pub(super) fn save(&self, state: &mut Saver) {
        state.put(KEY, self.switched_at_s);
    }

    pub(super) fn restore(&mut self, record: &Record) -> Option<()> {
        self.switched_at_s = record.get().filter(|_| record.key == KEY)?;
        Some(())
    }
}
