//! One run of a sequence, and its record on the disk.

use core::time::Duration;

use super::catalog::{CommandCatalog, Step};
use super::silence::milliseconds;
use crate::{Revision, record};

record! {
    /// What a run hands on to the sequences that it starts.
    #[derive(Default)]
    pub(super) struct Lineage {
        /// Whether an arm or the configuration stands behind it.
        pub(super) armed: bool,
        /// Whether an operator started it.
        pub(super) commanded: bool,
        /// Whether it has switched the transmitter off, and is to switch it on again.
        pub(super) silenced: bool,
        /// Whether an operator has switched the transmitter off since it first began.
        pub(super) overruled: bool,
        /// Whether it is late, resumed, retried or repeated.
        pub(super) delayed: bool,
    }

    /// A run on the disk, under `run NAME`.
    pub(super) struct SavedRun {
        /// Tells the sequence from another of the same name.
        pub(super) fingerprint: u64,
        pub(super) step: u16,
        pub(super) left_ms: u64,
        /// Whether that step may have run.
        pub(super) begun: bool,
        pub(super) first: bool,
        pub(super) lineage: Lineage,
        /// Earlier releases did not write it.
        pub(super) round: u32,
    }
}

impl Lineage {
    /// Whether it must leave the transmitter off.
    pub(super) fn keeps_off(self) -> bool {
        self.overruled && self.delayed
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Stage {
    Waiting,
    /// The step is due, and waits until this revision of the state, which marks it as begun, is on
    /// the disk.
    Begun(Revision),
    /// The step's outcome is still to come.
    Sent,
}

#[derive(Debug)]
pub(super) struct Run {
    /// Distinguishes this run's outcomes from those of an aborted run of the same sequence.
    pub(super) number: u32,
    pub(super) sequence: usize,
    pub(super) step: usize,
    /// The rounds that a repeating sequence has completed.
    pub(super) round: u32,
    /// When the step is or was due. The next step's delay counts from here, so that a sequence does
    /// not drift.
    pub(super) due: Duration,
    pub(super) stage: Stage,
    /// Whether it is the run of a first start. Running the sequence by command does not mark it as done.
    pub(super) first: bool,
    /// Whether `run_at` started it.
    pub(super) triggered: bool,
    /// Whether it started with the daemon, and no step has had a delay yet.
    pub(super) opening: bool,
    /// The first revision of the state that includes this run.
    pub(super) born: Revision,
    pub(super) lineage: Lineage,
    /// When the run that started it was to switch the transmitter on.
    pub(super) parent_enables_at: Option<Duration>,
}

impl Run {
    /// When a step that has not been sent yet switches the transmitter on.
    pub(super) fn enables_at(&self, catalog: &CommandCatalog) -> Option<Duration> {
        let steps = self.steps(catalog);
        let (current, later) = steps.split_first()?;
        let time = match self.stage {
            Stage::Sent => catalog.time_to_enable(later)?,
            _ => catalog.time_to_enable(steps)?.saturating_sub(current.after),
        };
        Some(self.due.saturating_add(time))
    }

    /// The current step and those after it.
    pub(super) fn steps<'a>(&self, catalog: &'a CommandCatalog) -> &'a [Step] {
        let sequence = catalog.sequences.get(self.sequence);
        sequence
            .and_then(|it| it.steps.get(self.step..))
            .unwrap_or_default()
    }

    /// The time from the step before to the current one, if there is one.
    pub(super) fn pause(&self, catalog: &CommandCatalog) -> Option<Duration> {
        let repeat = catalog.sequences.get(self.sequence)?.repeat;
        match repeat.filter(|_| self.step == 0 && self.round > 0) {
            Some(repeat) => Some(repeat.pause),
            None => Some(self.steps(catalog).first()?.after),
        }
    }

    /// Moves on to the next step, which may be the first of the next round.
    pub(super) fn move_on(&mut self, catalog: &CommandCatalog) {
        (self.step, self.stage) = (self.step + 1, Stage::Waiting);
        let round = self.round.saturating_add(1);
        let repeat = (catalog.sequences.get(self.sequence)).and_then(|it| it.repeat);
        let goes_on = repeat.is_some_and(|it| it.rounds.is_none_or(|rounds| round < rounds));
        if goes_on && self.steps(catalog).is_empty() {
            // Or each round would undo an operator's transmitter-off anew.
            self.lineage.delayed = true;
            (self.step, self.round, self.opening) = (0, round, false);
        }
    }

    pub(super) fn resumes(&self, catalog: &CommandCatalog) -> bool {
        catalog
            .sequences
            .get(self.sequence)
            .is_some_and(|it| it.resume)
    }

    pub(super) fn saved(&self, fingerprint: u64, now: Duration, is_ending: bool) -> SavedRun {
        SavedRun {
            fingerprint,
            step: self.step as u16,
            left_ms: milliseconds(self.due.saturating_sub(now)),
            begun: match self.stage {
                Stage::Waiting => false,
                // On a clean shutdown the step will not be sent, so the next start may run it.
                Stage::Begun(_) => !is_ending,
                Stage::Sent => true,
            },
            first: self.first,
            lineage: self.lineage,
            round: self.round,
        }
    }
}
