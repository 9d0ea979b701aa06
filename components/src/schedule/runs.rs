//! The sequences that are running.

use alloc::vec::Vec;
use core::time::Duration;

use super::items::{Event, Name, Objection, Product};
use super::rules::{MAX_SEQUENCES, Rules, Trigger};
use super::{Due, Schedule, Sender};
use crate::{CommandId, Out, Saver, Status};

#[derive(Debug)]
struct Run {
    /// Tells its answers from those of an aborted run of the same sequence.
    number: u32,
    sequence: usize,
    step: usize,
    /// When the step is due, or was. The next counts from here, so that lateness does not add up.
    due: Duration,
    /// Whether the step has been sent, and its outcome is still to come.
    sent: bool,
    /// Whether it is the run of a first start. One by command, as in a test, does not use that up.
    first: bool,
    /// Whether it began with the daemon, and has not had a pause yet.
    opening: bool,
}

#[derive(Debug)]
pub(super) struct Runs {
    /// In the order in which they started.
    running: Vec<Run>,
    last_number: u32,
    /// A bit for each sequence that has had its first start.
    done: u64,
    /// Those of other configurations, which a reset must reach too.
    done_elsewhere: Vec<Name>,
}

fn name(rules: &Rules, sequence: usize) -> Name {
    Name::cut(rules.sequences.get(sequence).map_or("", |it| &it.name))
}

impl Runs {
    pub(super) fn new() -> Self {
        Self {
            running: Vec::with_capacity(MAX_SEQUENCES),
            last_number: 0,
            done: 0,
            done_elsewhere: Vec::new(),
        }
    }

    /// Starts what is due at a start, the first-start sequences first.
    pub(super) fn set_up(&mut self, rules: &Rules, out: &mut Out<Schedule>) {
        let first = self.first_start_due(rules);
        let each = rules.bits(|it| it.trigger == Some(Trigger::Start));
        for (bits, first) in [(first, true), (each, false)] {
            for sequence in (0..MAX_SEQUENCES).filter(|index| bits >> index & 1 == 1) {
                let _ = self.start(sequence, first, rules, out);
            }
        }
        let now = out.now().uptime;
        self.running
            .iter_mut()
            .for_each(|run| run.opening = run.due == now);
        self.publish(rules, out);
    }

    pub(super) fn start(
        &mut self,
        sequence: usize,
        first: bool,
        rules: &Rules,
        out: &mut Out<Schedule>,
    ) -> Result<(), Objection> {
        if self.running.iter().any(|run| run.sequence == sequence) {
            return Err(Objection::Running);
        }
        let step = rules
            .sequences
            .get(sequence)
            .and_then(|it| it.steps.first());
        self.last_number = self.last_number.wrapping_add(1);
        self.running.push(Run {
            number: self.last_number,
            sequence,
            step: 0,
            due: out.now().uptime + step.ok_or(Objection::UnknownSequence)?.after,
            sent: false,
            first,
            opening: false,
        });
        out.event(Event::SequenceStarted(name(rules, sequence)));
        self.publish(rules, out);
        Ok(())
    }

    pub(super) fn abort(
        &mut self,
        sequence: usize,
        rules: &Rules,
        out: &mut Out<Schedule>,
    ) -> Result<(), Objection> {
        let place = self.running.iter().position(|run| run.sequence == sequence);
        self.running.remove(place.ok_or(Objection::NotRunning)?);
        out.event(Event::SequenceAborted(name(rules, sequence)));
        self.publish(rules, out);
        Ok(())
    }

    pub(super) fn reset_first_start(&mut self, rules: &Rules, out: &mut Out<Schedule>) {
        out.store_if(core::mem::take(&mut self.done) != 0 || !self.done_elsewhere.is_empty());
        self.done_elsewhere.clear();
        self.running.iter_mut().for_each(|run| run.first = false);
        out.event(Event::FirstStartReset);
        self.publish(rules, out);
    }

    /// Whether a step that was due at the start is still to be sent, and could switch the transmitter off.
    pub(super) fn is_opening(&self, rules: &Rules) -> bool {
        self.running.iter().filter(|run| run.opening).any(|run| {
            let steps = rules
                .sequences
                .get(run.sequence)
                .and_then(|it| it.steps.get(run.step..));
            steps
                .and_then(<[_]>::split_first)
                .is_some_and(|(step, later)| {
                    let mut at_once = later.iter().take_while(|it| it.after.is_zero());
                    step.may_mute && !run.sent || at_once.any(|it| it.may_mute)
                })
        })
    }

    pub(super) fn save(&self, rules: &Rules, state: &mut Saver) {
        let done = rules
            .names()
            .enumerate()
            .filter(|(index, _)| self.done >> index & 1 == 1);
        let names = done
            .map(|(_, name)| name)
            .chain(self.done_elsewhere.iter().map(|it| &**it));
        names.for_each(|name| state.put(name, true));
    }

    pub(super) fn restore(&mut self, name: &str, rules: &Rules) {
        match rules.find(name) {
            Ok(sequence) => self.done |= 1 << sequence,
            Err(_) => self.done_elsewhere.push(Name::cut(name)),
        }
    }

    /// When the next step is due.
    pub(super) fn deadline(&self) -> Option<Duration> {
        let waiting = self.running.iter().filter(|run| !run.sent);
        waiting.map(|run| run.due).min()
    }

    /// The step that has been due the longest.
    pub(super) fn take_due(&mut self, now: Duration, rules: &Rules) -> Option<Due> {
        let due = self.deadline().filter(|due| *due <= now)?;
        let run = self
            .running
            .iter_mut()
            .find(|it| !it.sent && it.due == due)?;
        run.sent = true;
        Some(Due {
            command: rules
                .sequences
                .get(run.sequence)?
                .steps
                .get(run.step)?
                .command,
            sender: Sender::Sequence(run.number),
            // Whoever started the sequence needed the arm for all of it.
            armed: true,
        })
    }

    /// Takes the outcome of a step of the run with this number, unless that was aborted.
    pub(super) fn answered(
        &mut self,
        number: u32,
        (id, status): (CommandId, Status),
        rules: &Rules,
        out: &mut Out<Schedule>,
    ) -> Option<()> {
        let run = self.running.iter_mut().find(|run| run.number == number)?;
        let (sequence, name) = (run.sequence, name(rules, run.sequence));
        let steps = &rules.sequences.get(sequence)?.steps;
        let optional = steps.get(run.step)?.optional;
        (run.step, run.sent) = (run.step + 1, false);
        if status != Status::Success {
            out.event(Event::StepFailed(name, run.step as u16, id, status));
            if !optional {
                return self.abort(sequence, rules, out).ok();
            }
        }
        if let Some(next) = steps.get(run.step) {
            run.due += next.after;
            run.opening &= next.after.is_zero();
            return Some(());
        }
        if run.first {
            self.done |= 1 << sequence;
            out.store();
        }
        self.running.retain(|run| run.number != number);
        out.event(Event::SequenceFinished(name));
        self.publish(rules, out);
        Some(())
    }

    fn first_start_due(&self, rules: &Rules) -> u64 {
        rules.bits(|it| it.trigger == Some(Trigger::FirstStart)) & !self.done
    }

    fn publish(&self, rules: &Rules, out: &mut Out<Schedule>) {
        out.product(Product::RunningCount(self.running.len() as u8));
        out.product(Product::FirstStartDue(self.first_start_due(rules) != 0));
    }
}
