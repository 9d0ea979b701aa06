//! Commands for later: those stored for a time, and the sequences of the configuration.

// An error is the event that reports it. A box would allocate.
#![allow(clippy::result_large_err)]

mod items;
mod rules;
mod runs;
mod timeline;

use core::time::Duration;

pub use items::{Command, Event, Hindrance, MAX_NAME, Name, Objection, Product};
pub use rules::{MAX_SEQUENCES, Rules, Sequence, Step, Trigger};
use runs::Runs;
pub use timeline::MAX_STORED;
use timeline::{Timeline, When};

use crate::{CommandId, Component, Nothing, Out, Outcome, Raw, Record, Saver, Status};

/// The most commands from one tick to the next. A fault whose sequence raises it again goes no faster.
const PER_TICK: usize = 64;

/// Among the keys of the state, the names of commands have a dot and those of sequences no space.
const LAST_HANDLE: &str = "last handle";

/// Who waits for the outcome of a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sender {
    /// The stored command with this handle.
    Stored(u32),
    /// The run of a sequence with this number.
    Sequence(u32),
}

/// A command whose time has come.
#[derive(Debug)]
pub struct Due {
    /// It goes straight to the router.
    pub command: crate::Command,
    /// For [`Schedule::answered`].
    pub sender: Sender,
    /// Whether an arm stands behind it.
    pub armed: bool,
}

/// Keeps commands until their time.
#[derive(Debug)]
pub struct Schedule {
    rules: Rules,
    timeline: Timeline,
    runs: Runs,
    deadline: Option<Duration>,
    /// What is left of [`PER_TICK`].
    allowance: usize,
}

impl Schedule {
    /// Its commands carry `source_id`. A stored one that is later than `overdue` does not run.
    pub fn new(rules: Rules, source_id: u16, overdue: Duration) -> Self {
        Self {
            rules,
            timeline: Timeline::new(source_id, overdue),
            runs: Runs::new(),
            deadline: Some(Duration::ZERO),
            allowance: PER_TICK,
        }
    }

    /// What leads where.
    pub fn rules(&self) -> &Rules {
        &self.rules
    }

    /// From when on [`take_due`](Self::take_due) has work.
    pub fn deadline(&self) -> Option<Duration> {
        self.deadline
    }

    /// Whether no link may transmit yet, since a sequence that began with the daemon may forbid it.
    pub fn holds_links(&self) -> bool {
        self.runs.is_opening(&self.rules)
    }

    /// The next command that is due. `is_away` tells whether a command's process is.
    pub fn take_due(
        &mut self,
        is_away: &dyn Fn(CommandId) -> bool,
        out: &mut Out<Self>,
    ) -> Option<Due> {
        let now = out.now().uptime;
        while self.allowance > 0 {
            let step = self.runs.take_due(now, &self.rules).map(Ok);
            let Some(due) = step.or_else(|| self.timeline.take_due(&self.rules, is_away, out))
            else {
                let deadlines = [self.runs.deadline(), self.timeline.deadline(now)];
                self.deadline = deadlines.into_iter().flatten().min();
                return None;
            };
            self.allowance -= 1;
            match due {
                Ok(due) => return Some(due),
                Err(given_up) => out.event(given_up),
            }
        }
        self.deadline = None;
        None
    }

    /// Takes the outcome of a command that was due.
    pub fn answered(&mut self, sender: Sender, id: CommandId, status: Status, out: &mut Out<Self>) {
        match sender {
            Sender::Stored(handle) => out.event(Event::CommandRan(handle, id, status)),
            Sender::Sequence(run) => drop(self.runs.answered(run, (id, status), &self.rules, out)),
        }
        self.look_again();
    }

    /// Goes on with a list of the stored commands, at the pace of the link that asked for it.
    pub fn list(&mut self, has_room: impl Fn(usize) -> bool, out: &mut Out<Self>) {
        self.timeline.list(has_room, out);
    }

    fn look_again(&mut self) {
        self.deadline = Some(Duration::ZERO);
    }

    fn obey(&mut self, command: Command, out: &mut Out<Self>) -> Result<(), Event> {
        let Self {
            rules,
            timeline,
            runs,
            ..
        } = self;
        let mut store = |when, id, Raw(arguments)| {
            let stored = timeline.store(when, (id, arguments), rules, out);
            stored.map_err(|cause| Event::CommandNotStored(id, cause))
        };
        match command {
            Command::StoreAt(date, id, arguments) => store(When::At(date), id, arguments)?,
            Command::StoreIn(delay, id, arguments) => {
                store(When::In(Duration::from_millis(delay)), id, arguments)?;
            }
            Command::List => timeline.start_list(out),
            Command::Cancel(handle) => match timeline.cancel(Some(handle), out) {
                0 => return Err(Event::UnknownHandle(handle)),
                count => out.event(Event::Cancelled(count)),
            },
            Command::CancelAll => {
                let count = timeline.cancel(None, out);
                out.event(Event::Cancelled(count));
            }
            Command::RunSequence(name) => rules
                .find(&name)
                .and_then(|sequence| runs.start(sequence, false, rules, out))
                .map_err(|cause| Event::SequenceRefused(name, cause))?,
            Command::AbortSequence(name) => rules
                .find(&name)
                .and_then(|sequence| runs.abort(sequence, rules, out))
                .map_err(|cause| Event::SequenceRefused(name, cause))?,
            Command::ResetFirstStart => runs.reset_first_start(rules, out),
        }
        Ok(())
    }
}

impl Component for Schedule {
    const DESCRIPTION: &'static str = "Runs stored commands and sequences.";
    type Command = Command;
    type Event = Event;
    type Product = Product;
    type Fault = Nothing;
    type Packet = Nothing;

    fn set_up(&mut self, out: &mut Out<Self>) {
        self.timeline.set_up(out);
        self.runs.set_up(&self.rules, out);
    }

    fn tick(&mut self, _: &mut Out<Self>) {
        self.allowance = PER_TICK;
        self.look_again();
    }

    fn execute(&mut self, command: Command, out: &mut Out<Self>) -> Outcome {
        self.look_again();
        let result = self.obey(command, out);
        out.outcome(result)
    }

    fn save(&self, state: &mut Saver) {
        state.put(LAST_HANDLE, self.timeline.last_handle);
        self.runs.save(&self.rules, state);
        self.timeline.save(state);
    }

    fn restore(&mut self, record: &Record) -> Option<()> {
        match record.key {
            LAST_HANDLE => self.timeline.last_handle = record.get()?,
            name if name.contains('.') => self.timeline.restore(record)?,
            name => self.runs.restore(name, &self.rules),
        }
        Some(())
    }

    fn state_settled(&mut self, _: &mut Out<Self>) {
        self.look_again();
    }
}
