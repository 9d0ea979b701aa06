//! Sequences with `resume`: how their runs are stored, and continued after a restart.

use core::time::Duration;

use super::catalog::{CommandCatalog, MAX_SEQUENCES};
use super::items::{Event, Name};
use super::run::{Lineage, Run, SavedRun, Stage};
use super::runs::Runs;
use super::{CHECKPOINT, Schedule};
use crate::{Data, Finding, Out, Payload, Record, Revision, Saver, Text};

/// The prefix of a [`SavedRun`]'s key.
pub(super) const RUN: &str = "run ";

impl Runs {
    /// Resumes a run from before the restart, if this configuration has an identical sequence.
    pub(super) fn resume(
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

    pub(super) fn overrides(&self, catalog: &CommandCatalog, report: &mut dyn FnMut(Finding)) {
        let resumed = |run: &&Run| run.resumes(catalog) && run.born == Revision::default();
        for run in self.running.iter().filter(resumed) {
            let (name, step) = (catalog.name(run.sequence), run.step + 1);
            report(Finding {
                item: None,
                words: format_args!("the sequence {} was resumed, and is at step {step}", &*name),
            });
        }
    }
}
