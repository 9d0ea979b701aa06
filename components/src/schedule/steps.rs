//! When the next step of a running sequence is sent, and what follows from its outcome.
//!
//! A step of a sequence with `resume` is sent only after the stored state marks it as begun, so a
//! restart cannot make it run twice.

use core::time::Duration;

use super::catalog::CommandCatalog;
use super::items::Event;
use super::run::Stage;
use super::runs::Runs;
use super::{ATTACH_WITHIN, Due, Schedule, Sender};
use crate::ids::{TRANSMITTER_OFF, TRANSMITTER_ON};
use crate::{CommandId, Durability, Out, Status};

impl Runs {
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
    pub(super) fn advance(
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
}
