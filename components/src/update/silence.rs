//! When a silent uplink has lasted long enough to try another release.

use core::time::Duration;

use super::Update;
use crate::{Durability, Out, Record, Revision, Saver, record};

const KEY: &str = "silence at switch";
const LEAVING: &str = "leaving for silence";
/// A release gets so many periods of the command-loss timer.
const PERIODS: u32 = 3;
/// The longest time between two checkpoints.
const CHECKPOINT: Duration = Duration::from_secs(600);

record! {
    /// A switch that may not have happened yet. The daemon can end before the installer answers,
    /// and the command-loss response often makes it do so in that very second.
    struct Leaving {
        release: u32,
        /// A daemon that keeps this record without knowing it outdates it by changing `switched_at_s`.
        at_s: u32,
    }
}

#[derive(Debug, Default)]
pub(super) struct Escalation {
    /// `monitor.uplink_silence`, which counts on across restarts and releases.
    silence_s: u32,
    /// Its value at the last switch of release or in a trial, or 0 if the ground has been heard since.
    switched_at_s: u32,
    leaving: Option<Leaving>,
    /// The revision of the state that has `leaving`.
    noted: Revision,
    checkpoint_at: Duration,
}

impl Escalation {
    /// Takes the next value of the silence.
    pub(super) fn observe(&mut self, silence_s: u32, out: &mut Out<Update>) {
        self.silence_s = silence_s;
        if silence_s < self.switched_at_s {
            self.switched_at_s = 0;
            out.store();
        }
        self.leaving.take_if(|it| it.at_s != self.switched_at_s);
    }

    /// Tells whether the `release` that runs has had its time, and the state says that it is leaving.
    pub(super) fn is_due(&mut self, release: u32, period: Duration, out: &mut Out<Update>) -> bool {
        let (now, progress, silence_s) = (out.now().uptime, out.context().progress, self.silence_s);
        if self.leaving.is_some_and(|it| it.release != release) {
            self.switched(out);
        }
        // The monitor's own checkpoints end when its timer has run out, unless its response repeats.
        if Duration::from_secs(silence_s.into()) >= period && self.checkpoint_at <= now {
            self.checkpoint_at = now + CHECKPOINT.min(period / 10);
            out.store();
        }
        // A disk that takes no writes restores the same silence at every start. Without this
        // condition each release would give way at once, and none would listen.
        if !progress.has_stored() && now < period * PERIODS {
            return false;
        }
        if self.leaving.is_some() {
            return out.durability(self.noted) != Durability::Waiting;
        }
        if Duration::from_secs((silence_s - self.switched_at_s).into()) >= period * PERIODS {
            let at_s = silence_s;
            (self.switched_at_s, self.leaving) = (at_s, Some(Leaving { release, at_s }));
            self.noted = out.store();
        }
        false
    }

    /// The silence during a trial does not count against the release that returns after it.
    pub(super) fn pass_trial(&mut self, period: Option<Duration>, out: &mut Out<Update>) {
        let counted = Duration::from_secs((self.silence_s - self.switched_at_s).into());
        if counted > period.map_or(CHECKPOINT, |period| CHECKPOINT.min(period / 10)) {
            self.switched(out);
        }
    }

    pub(super) fn switched(&mut self, out: &mut Out<Update>) {
        (self.switched_at_s, self.leaving) = (self.silence_s, None);
        out.store();
    }

    pub(super) fn save(&self, state: &mut Saver) {
        state.put(KEY, self.switched_at_s);
        if let Some(leaving) = self.leaving {
            state.put(LEAVING, leaving);
        }
    }

    pub(super) fn restore(&mut self, record: &Record) -> Option<()> {
        match record.key {
            KEY => self.switched_at_s = record.get()?,
            LEAVING => self.leaving = Some(record.get()?),
            _ => return None,
        }
        Some(())
    }
}
