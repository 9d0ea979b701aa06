//! Sequences that switch the transmitter off: which run is to switch it on again, and when.

use core::time::Duration;

use super::Schedule;
use super::catalog::CommandCatalog;
use super::run::{Run, Stage};
use super::runs::Runs;
use super::silence::TimedSilence;
use crate::Out;

impl Runs {
    /// Whether a step that was due at the start is still to be sent, and could switch the transmitter off.
    #[inline]
    pub(super) fn is_opening(&self, catalog: &CommandCatalog) -> bool {
        self.running.iter().filter(|run| run.opening).any(|run| {
            run.steps(catalog)
                .split_first()
                .is_some_and(|(step, later)| {
                    let mut at_once = later.iter().take_while(|it| it.after.is_zero());
                    step.may_mute && run.stage != Stage::Sent || at_once.any(|it| it.may_mute)
                })
        })
    }

    /// Call it when a step of run `number` has switched the transmitter off. Returns whether an
    /// operator started the run and no later step switches the transmitter on again.
    pub(super) fn switched_off(
        &mut self,
        number: u32,
        catalog: &CommandCatalog,
        out: &mut Out<Schedule>,
    ) -> bool {
        let Some(run) = self.running.iter_mut().find(|run| run.number == number) else {
            return false;
        };
        let now = out.now().uptime;
        // The next step's delay is the length of the timed silence, so count it from now.
        run.due = now;
        let (sequence, lineage, triggered) = (run.sequence, run.lineage, run.triggered);
        let own = catalog.time_to_enable(run.steps(catalog).get(1..).unwrap_or_default());
        let inherited = run.parent_enables_at.and_then(|at| at.checked_sub(now));
        let is_ancestor = |run: &Run| catalog.reaches(run.sequence, sequence);
        let outer = self
            .first_to_enable(is_ancestor, now, catalog)
            .filter(|_| own.is_none());
        let Some((ender, length)) = own
            .map(|it| (number, it))
            .or(outer)
            .or(inherited.map(|it| (0, it)))
        else {
            return lineage.commanded;
        };
        let keeps_deadline =
            (triggered || own.is_none()) && self.silence.is_some_and(|it| it.is_often_cut_short());
        // An operator's off that is newer than the run gets no end that would outlive the run.
        if !lineage.overruled && !keeps_deadline {
            self.begin_silence(ender, length, out);
        }
        false
    }

    /// Call it when a stored command that is no operator's has switched the transmitter off. A
    /// sequence may have stored it, and have a later step that switches it on.
    pub(super) fn stored_off(&mut self, catalog: &CommandCatalog, out: &mut Out<Schedule>) {
        let may = |run: &Run| !run.lineage.overruled;
        if let Some((ender, length)) = self.first_to_enable(may, out.now().uptime, catalog) {
            self.begin_silence(ender, length, out);
        }
    }

    /// Of the runs that are `wanted`: the number of the first to switch the transmitter on, and how soon.
    fn first_to_enable(
        &self,
        wanted: impl Fn(&Run) -> bool,
        now: Duration,
        catalog: &CommandCatalog,
    ) -> Option<(u32, Duration)> {
        let runs = self.running.iter().filter(|run| wanted(run));
        let times =
            runs.filter_map(|run| Some((run.number, run.enables_at(catalog)?.saturating_sub(now))));
        times.min_by_key(|(_, time)| *time)
    }

    /// The run with the number `ender`, if it still exists, is to end it.
    fn begin_silence(&mut self, ender: u32, length: Duration, out: &mut Out<Schedule>) {
        if let Some(run) = self.running.iter_mut().find(|run| run.number == ender) {
            run.lineage.silenced = true;
        }
        let now = out.now().uptime;
        self.silence = Some(TimedSilence::begin(self.silence, now, length));
        self.checkpointed_at = now;
        out.store();
    }

    /// Call it with `true` when an operator switches the transmitter off, and with `false` when
    /// anything switches it on. Both end a timed silence. Returns whether the state has changed.
    pub(super) fn overrule(&mut self, overruled: bool) -> bool {
        let mut changed = self.silence.take().is_some();
        let saved = self.saved.iter_mut().map(|(_, saved)| &mut saved.lineage);
        for lineage in self
            .running
            .iter_mut()
            .map(|run| &mut run.lineage)
            .chain(saved)
        {
            changed |= lineage.overruled != overruled;
            (lineage.overruled, lineage.silenced) = (overruled, false);
        }
        if let Some(before) = &mut self.first_start.overruled {
            changed |= core::mem::replace(before, overruled) != overruled;
        }
        changed
    }

    /// When to end the timed silence, if no running sequence will end it.
    pub(super) fn silence_deadline(&self) -> Option<Duration> {
        let is_orphan = self.running.iter().all(|run| !run.lineage.silenced);
        self.silence.filter(|_| is_orphan).map(|it| it.ends_at)
    }
}
