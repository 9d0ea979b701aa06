//! The sequences that are running.
//!
//! A step of a sequence with `resume` is sent only after the stored state marks it as begun, so a
//! restart cannot make it run twice.

use alloc::vec::Vec;
use core::time::Duration;

use super::catalog::{CommandCatalog, MAX_SEQUENCES, Trigger};
use super::first_start::FirstStart;
use super::items::{Event, Name, Product, RejectReason};
use super::run::{Lineage, Run, SavedRun, Stage};
use super::silence::TimedSilence;
use super::{ATTACH_WITHIN, CHECKPOINT, Due, Schedule, Sender, Timing};
use crate::ids::{TRANSMITTER_OFF, TRANSMITTER_ON};
use crate::{
    CommandId, Data, Durability, Out, Override, Payload, Record, Revision, Saver, Status, Text,
};

/// The prefix of a [`SavedRun`]'s key.
pub(super) const RUN: &str = "run ";

/// The status of the sequences, as bit masks with one bit for each sequence.
#[derive(Clone, Copy, Debug, Default)]
pub struct Report {
    /// Those that are running.
    pub running: u64,
    /// Those in which a step has failed since the last report.
    pub failed: u64,
    /// Those that ended since then without any effect, because their first step found no receiver.
    pub not_begun: u64,
}

#[derive(Debug)]
pub(super) struct Runs {
    timing: Timing,
    /// In the order in which they started.
    running: Vec<Run>,
    /// The runs of the stored state, with their keys. Only a fallback keeps any after the start.
    saved: Vec<(Text<64>, SavedRun)>,
    last_number: u32,
    /// Of the run whose step is starting another sequence: its lineage, and when it switches the transmitter on.
    parent: Option<(Lineage, Option<Duration>)>,
    report: Report,
    pub(super) first_start: FirstStart,
    pub(super) silence: Option<TimedSilence>,
    /// When the remaining delays were last stored.
    checkpointed_at: Duration,
}

impl Runs {
    pub(super) fn new(timing: Timing) -> Self {
        Self {
            timing,
            running: Vec::with_capacity(MAX_SEQUENCES),
            saved: Vec::new(),
            last_number: 0,
            parent: None,
            report: Report::default(),
            first_start: FirstStart::default(),
            silence: None,
            checkpointed_at: Duration::ZERO,
        }
    }

    /// Resumes what was running, and starts what is due at a start, the first-start sequences first.
    pub(super) fn set_up(&mut self, catalog: &CommandCatalog, out: &mut Out<Schedule>) {
        for (key, saved) in core::mem::take(&mut self.saved) {
            let name = Name::cut(key.strip_prefix(RUN).unwrap_or_default());
            match self.resume(name, saved, catalog, out) {
                Some(()) => {}
                None if out.context().degraded => self.saved.push((key, saved)),
                None => out.event(Event::SequenceAborted(name)),
            }
        }
        let retried = self.first_start.overruled;
        self.first_start.update(catalog, out.context().degraded);
        let each = catalog.bits(|it| it.trigger == Some(Trigger::Start));
        for (bits, first) in [(self.first_start.due(catalog), true), (each, false)] {
            let lineage = Lineage {
                armed: true,
                overruled: first && retried == Some(true),
                delayed: first && retried.is_some(),
                ..Lineage::default()
            };
            for sequence in (0..MAX_SEQUENCES).filter(|index| bits >> index & 1 == 1) {
                if let Ok(run) = self.begin(sequence, lineage, catalog, out) {
                    (run.first, run.triggered) = (first, true);
                }
            }
        }
        for run in &mut self.running {
            run.opening = run.due == out.now().uptime;
        }
        self.publish(catalog, out);
    }

    /// Resumes a run from before the restart, if this configuration has an identical sequence.
    fn resume(
        &mut self,
        name: Name,
        saved: SavedRun,
        catalog: &CommandCatalog,
        out: &mut Out<Schedule>,
    ) -> Option<()> {
        let (sequence, step) = (catalog.find(&name).ok()?, usize::from(saved.step));
        let known = catalog.sequences.get(sequence)?;
        let allowed = saved.lineage.armed || !catalog.is_guarded(sequence);
        let is_new = self.running.iter().all(|run| run.sequence != sequence);
        if !(known.resume && known.fingerprint == saved.fingerprint && allowed && is_new) {
            return None;
        }
        let id = known.steps.get(step)?.command.id;
        self.last_number += 1;
        self.running.push(Run {
            number: self.last_number,
            sequence,
            step,
            round: saved.round,
            due: out.now().uptime + Duration::from_millis(saved.left_ms),
            stage: Stage::Waiting,
            first: saved.first,
            triggered: false,
            opening: false,
            parent_enables_at: None,
            born: Revision::default(),
            lineage: Lineage {
                delayed: true,
                ..saved.lineage
            },
        });
        out.event(Event::SequenceResumed(name, saved.step + 1));
        if saved.begun {
            out.event(Event::StepInDoubt(name, saved.step + 1, id));
            self.advance(self.running.len() - 1, catalog, out);
        }
        Some(())
    }

    /// Starts a sequence for the command that is being executed.
    pub(super) fn start(
        &mut self,
        sequence: usize,
        catalog: &CommandCatalog,
        out: &mut Out<Schedule>,
    ) -> Result<(), RejectReason> {
        let context = out.context();
        let (lineage, enables_at) = self.parent.take().unwrap_or((
            Lineage {
                armed: context.armed,
                commanded: context.by_operator,
                silenced: false,
                overruled: context.keeps_off,
                delayed: context.keeps_off,
            },
            None,
        ));
        self.begin(sequence, lineage, catalog, out)?
            .parent_enables_at = enables_at;
        Ok(())
    }

    fn begin(
        &mut self,
        sequence: usize,
        mut lineage: Lineage,
        catalog: &CommandCatalog,
        out: &mut Out<Schedule>,
    ) -> Result<&mut Run, RejectReason> {
        if self.running.iter().any(|run| run.sequence == sequence) {
            return Err(RejectReason::Running);
        }
        let known = catalog
            .sequences
            .get(sequence)
            .ok_or(RejectReason::UnknownSequence)?;
        let step = known.steps.first().ok_or(RejectReason::UnknownSequence)?;
        lineage.silenced &= catalog.time_to_enable(&known.steps).is_some();
        self.last_number = self.last_number.wrapping_add(1);
        self.running.push(Run {
            number: self.last_number,
            sequence,
            step: 0,
            round: 0,
            due: out.now().uptime + step.after,
            stage: Stage::Waiting,
            first: false,
            triggered: false,
            opening: false,
            parent_enables_at: None,
            born: if known.resume {
                out.store()
            } else {
                Revision::default()
            },
            lineage,
        });
        out.event(Event::SequenceStarted(catalog.name(sequence)));
        self.publish(catalog, out);
        self.running.last_mut().ok_or(RejectReason::NotRunning)
    }

    pub(super) fn abort(
        &mut self,
        sequence: usize,
        catalog: &CommandCatalog,
        out: &mut Out<Schedule>,
    ) -> Result<(), RejectReason> {
        let index = self.running.iter().position(|run| run.sequence == sequence);
        if self
            .running
            .remove(index.ok_or(RejectReason::NotRunning)?)
            .resumes(catalog)
        {
            out.store();
        }
        out.event(Event::SequenceAborted(catalog.name(sequence)));
        self.publish(catalog, out);
        Ok(())
    }

    /// Aborts the runs that would resume after a restart.
    pub(super) fn reset(&mut self, catalog: &CommandCatalog, out: &mut Out<Schedule>) {
        self.saved.clear();
        while let Some(run) = self.running.iter().find(|run| run.resumes(catalog)) {
            let _ = self.abort(run.sequence, catalog, out);
        }
    }

    pub(super) fn reset_first_start(&mut self, catalog: &CommandCatalog, out: &mut Out<Schedule>) {
        out.store_if(self.first_start.reset());
        self.saved.retain(|(_, saved)| !saved.first);
        // Abort a resumable run, or the next start would resume it and not run the sequence from
        // its first step.
        while let Some(run) = self
            .running
            .iter()
            .find(|it| it.first && it.resumes(catalog))
        {
            let _ = self.abort(run.sequence, catalog, out);
        }
        self.running.iter_mut().for_each(|run| run.first = false);
        out.event(Event::FirstStartReset);
        self.publish(catalog, out);
    }

    /// Whether a step that was due at the start is still to be sent, and could switch the transmitter off.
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

    pub(super) fn take_report(&mut self) -> Report {
        let running = self.running.iter().map(|run| 1 << run.sequence).sum();
        Report {
            running,
            ..core::mem::take(&mut self.report)
        }
    }

    pub(super) fn is_commanded(&self, number: u32) -> bool {
        let mut runs = self.running.iter();
        runs.any(|run| run.number == number && run.lineage.commanded)
    }

    pub(super) fn sequence_of(&self, number: u32) -> Option<usize> {
        let run = self.running.iter().find(|run| run.number == number);
        run.map(|run| run.sequence)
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

    /// Stores the remaining delays: ten times during a delay, and more often right after a start,
    /// so that a sequence still advances over a series of short runs.
    pub(super) fn checkpoint(&mut self, catalog: &CommandCatalog, out: &mut Out<Schedule>) {
        let resuming = self.running.iter().filter(|run| run.resumes(catalog));
        let pauses = resuming.filter_map(|run| run.pause(catalog));
        let Some(pause) = pauses.chain(self.silence.map(|it| it.length)).min() else {
            return;
        };
        let now = out.now().uptime;
        let period = (pause / 10)
            .min(now / 2)
            .clamp(Duration::from_secs(1), CHECKPOINT);
        if self.checkpointed_at + period <= now {
            self.checkpointed_at = now;
            out.store();
        }
    }

    pub(super) fn save(&self, catalog: &CommandCatalog, state: &mut Saver) {
        self.first_start.save(catalog, state);
        if let Some(silence) = &self.silence {
            silence.save(state);
        }
        for (key, saved) in &self.saved {
            state.put(key, *saved);
        }
        for run in &self.running {
            if let Some(sequence) = catalog.sequences.get(run.sequence).filter(|it| it.resume) {
                let saved = run.saved(sequence.fingerprint, state.now.uptime, state.is_ending);
                state.put(
                    &Text::<64>::format(format_args!("{RUN}{}", sequence.name)),
                    saved,
                );
            }
        }
    }

    pub(super) fn restore(&mut self, record: &Record) -> Option<()> {
        let mut value = Payload::cut(record.value);
        value.extend(&0_u32.to_be_bytes());
        let saved = (Text::cut(record.key), SavedRun::take(&mut &value[..])?);
        (self.saved.len() < 2 * MAX_SEQUENCES).then(|| self.saved.push(saved))
    }

    pub(super) fn overrides(&self, catalog: &CommandCatalog, report: &mut dyn FnMut(Override)) {
        let resumed = |run: &&Run| run.resumes(catalog) && run.born == Revision::default();
        for run in self.running.iter().filter(resumed) {
            let (name, step) = (catalog.name(run.sequence), run.step + 1);
            report(Override {
                item: None,
                words: format_args!("the sequence {} was resumed, and is at step {step}", &*name),
            });
        }
    }

    /// When to end the timed silence, if no running sequence will end it.
    fn silence_deadline(&self) -> Option<Duration> {
        let is_orphan = self.running.iter().all(|run| !run.lineage.silenced);
        self.silence.filter(|_| is_orphan).map(|it| it.ends_at)
    }

    /// The next future time at which a step or the end of a timed silence is due.
    pub(super) fn deadline(&self, now: Duration) -> Option<Duration> {
        let waiting = self
            .running
            .iter()
            .filter(|run| run.stage == Stage::Waiting);
        let times = waiting.map(|run| run.due).chain(self.silence_deadline());
        times.filter(|due| *due > now).min()
    }

    /// The step that has been due the longest and may run, or else the end of a silence.
    pub(super) fn take_due(
        &mut self,
        catalog: &CommandCatalog,
        is_disconnected: &dyn Fn(CommandId) -> bool,
        out: &mut Out<Schedule>,
    ) -> Option<Due> {
        let now = out.now().uptime;
        while let Some(index) = self.next_ready(catalog, is_disconnected, out) {
            let run = self.running.get_mut(index)?;
            let (command, name) = (
                run.steps(catalog).first()?.command,
                catalog.name(run.sequence),
            );
            let (number, stage) = (run.number, core::mem::replace(&mut run.stage, Stage::Sent));
            if now > run.due + self.timing.tick {
                (run.due, run.lineage.delayed) = (now, true);
            }
            // Another sequence's silence may be the longer.
            let lasts_on = self
                .silence
                .is_some_and(|it| it.lasts_beyond(now + self.timing.tick));
            let progress = out.context().progress;
            let is_stored = |revision| progress.durability(revision) == Durability::Stored;
            if matches!(stage, Stage::Begun(it) if !is_stored(it) && progress.may_hold(run.born)) {
                self.answered(number, (command.id, Status::Timeout), catalog, out);
            } else if command.id == TRANSMITTER_ON
                && (run.lineage.keeps_off() || run.lineage.silenced && lasts_on)
            {
                run.lineage.silenced = false;
                out.event(Event::StepWithheld(name, run.step as u16 + 1));
                self.advance(index, catalog, out);
            } else {
                let enables_at = || run.enables_at(catalog).or(run.parent_enables_at);
                self.parent = catalog
                    .starts(&command)
                    .map(|_| (run.lineage, enables_at()));
                let (sender, armed) = (Sender::Sequence(number), run.lineage.armed);
                return Some(Due {
                    command,
                    sender,
                    armed,
                });
            }
        }
        self.silence_deadline().filter(|at| *at <= now)?;
        self.silence = None;
        out.event(Event::SilenceEnded);
        Some(Due::transmitter_on())
    }

    /// The run whose step has been due the longest, of those that need not wait any more.
    fn next_ready(
        &mut self,
        catalog: &CommandCatalog,
        is_disconnected: &dyn Fn(CommandId) -> bool,
        out: &mut Out<Schedule>,
    ) -> Option<usize> {
        let (now, progress) = (out.now().uptime, out.context().progress);
        let due = self
            .running
            .iter_mut()
            .enumerate()
            .filter(|(_, run)| run.due <= now);
        let ready = due.filter_map(|(index, run)| {
            let id = run.steps(catalog).first()?.command.id;
            let is_ready = match run.stage {
                Stage::Sent => false,
                // The transmitter switch is stored in the same snapshot as the step, so it need not
                // wait for the disk.
                Stage::Waiting
                    if !run.resumes(catalog) || matches!(id, TRANSMITTER_ON | TRANSMITTER_OFF) =>
                {
                    true
                }
                Stage::Waiting if now < ATTACH_WITHIN && is_disconnected(id) => false,
                Stage::Waiting => {
                    run.stage = Stage::Begun(out.store());
                    false
                }
                Stage::Begun(revision) => match progress.durability(revision) {
                    Durability::Waiting => false,
                    Durability::Stored => true,
                    // A run that was never stored cannot resume, so its step cannot run twice.
                    Durability::Failed => {
                        !progress.may_hold(run.born) || now > run.due + self.timing.overdue
                    }
                },
            };
            is_ready.then_some((run.due, index))
        });
        ready.min().map(|(_, index)| index)
    }

    /// Takes the outcome of a step of the run with this number, unless that was aborted.
    pub(super) fn answered(
        &mut self,
        number: u32,
        (id, status): (CommandId, Status),
        catalog: &CommandCatalog,
        out: &mut Out<Schedule>,
    ) -> Option<()> {
        self.parent = None;
        let index = self.running.iter().position(|run| run.number == number)?;
        let run = self.running.get(index)?;
        if status != Status::Success {
            // The shutdown interrupted the step. Leave it as begun, so that the next start reports
            // `StepInDoubt`.
            if out.context().stopping && run.resumes(catalog) {
                return None;
            }
            let (sequence, step) = (run.sequence, run.step as u16 + 1);
            out.event(Event::StepFailed(catalog.name(sequence), step, id, status));
            self.report.failed |= 1 << sequence;
            if !run.steps(catalog).first()?.optional {
                self.report.not_begun |=
                    u64::from(step == 1 && status == Status::Dropped) << sequence;
                return self.abort(sequence, catalog, out).ok();
            }
        }
        self.advance(index, catalog, out)
    }

    /// Moves a run on to its next step, or ends it.
    fn advance(
        &mut self,
        index: usize,
        catalog: &CommandCatalog,
        out: &mut Out<Schedule>,
    ) -> Option<()> {
        let run = self.running.get_mut(index)?;
        run.move_on(catalog);
        if run.resumes(catalog) {
            out.store();
        }
        if let Some(pause) = run.pause(catalog) {
            run.due += pause;
            run.opening &= pause.is_zero();
            return Some(());
        }
        let run = self.running.remove(index);
        if run.first {
            self.first_start.finish(run.sequence);
            self.first_start.update(catalog, out.context().degraded);
            out.store();
        }
        out.event(Event::SequenceFinished(catalog.name(run.sequence)));
        self.publish(catalog, out);
        Some(())
    }

    fn publish(&self, catalog: &CommandCatalog, out: &mut Out<Schedule>) {
        out.product(Product::RunningCount(self.running.len() as u8));
        out.product(Product::FirstStartDue(self.first_start.due(catalog) != 0));
    }
}
