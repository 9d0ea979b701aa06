//! The sequences that are running: their start and their end.

use alloc::vec::Vec;
use core::time::Duration;

use super::catalog::{CommandCatalog, MAX_SEQUENCES, Trigger};
use super::first_start::FirstStart;
use super::items::{Event, Name, Product, RejectReason};
use super::resume::RUN;
use super::run::{Lineage, Run, SavedRun, Stage};
use super::silence::TimedSilence;
use super::{Schedule, Timing};
use crate::{Out, Revision, Text};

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
    pub(super) timing: Timing,
    /// In the order in which they started.
    pub(super) running: Vec<Run>,
    /// The runs of the stored state, with their keys. Only a fallback keeps any after the start.
    pub(super) saved: Vec<(Text<64>, SavedRun)>,
    pub(super) last_number: u32,
    /// Of the run whose step is starting another sequence: its lineage, and when it switches the transmitter on.
    pub(super) parent: Option<(Lineage, Option<Duration>)>,
    pub(super) report: Report,
    pub(super) first_start: FirstStart,
    pub(super) silence: Option<TimedSilence>,
    /// When the remaining delays were last stored.
    pub(super) checkpointed_at: Duration,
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

    pub(super) fn publish(&self, catalog: &CommandCatalog, out: &mut Out<Schedule>) {
        out.product(Product::RunningCount(self.running.len() as u8));
        out.product(Product::FirstStartDue(self.first_start.due(catalog) != 0));
    }
}
