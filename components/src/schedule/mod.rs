//! Commands for later: those stored for a time, and the sequences of the configuration.

// An error is the event that reports it. A box would allocate.
#![allow(clippy::result_large_err)]

mod catalog;
mod clock;
mod first_start;
mod items;
mod resume;
mod run;
mod runs;
mod settings;
mod silence;
mod steps;
mod timeline;
mod transmitter;

use core::time::Duration;

pub use catalog::{CommandCatalog, MAX_SEQUENCES, Repeat, Sequence, Step, Trigger};
pub use items::{Command, Event, MAX_NAME, Name, Product, RejectReason, SkipReason};
pub use runs::Report;
use runs::Runs;
pub use settings::Settings;
use silence::TimedSilence;
pub use timeline::MAX_STORED;
use timeline::{Timeline, When};

use crate::ids::TRANSMITTER_ON;
use crate::{
    CommandId, Component, Finding, Nothing, Out, Outcome, Payload, Raw, Record, Saver, Status,
};

/// The most steps from one tick to the next, and the most stored commands. A fault whose sequence
/// raises it again goes no faster, and leaves the stored commands their share.
const PER_TICK: usize = 64;
/// The longest time between two writes of what is left of a wait.
const CHECKPOINT: Duration = Duration::from_secs(600);
/// For so long after a start, a command from the disk waits for its process to attach again.
const ATTACH_WITHIN: Duration = Duration::from_secs(10);

/// Among the keys of the state, the names of commands have a dot and those of sequences no space.
const LAST_HANDLE: &str = "last handle";

/// Who waits for the outcome of a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sender {
    /// A stored command.
    #[allow(missing_docs)]
    Stored { handle: u32, by_operator: bool },
    /// The run of a sequence with this number.
    Sequence(u32),
    /// The end of a timed silence.
    Silence,
}

/// The times by which the schedule judges lateness.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    /// A step that starts later than this moves the steps after it.
    pub tick: Duration,
    /// A stored command that is later than this does not run.
    pub overdue: Duration,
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

impl Due {
    fn transmitter_on() -> Self {
        Self {
            command: timeline::stored(TRANSMITTER_ON, Payload::EMPTY),
            sender: Sender::Silence,
            armed: true,
        }
    }
}

/// Keeps commands until their time.
#[derive(Debug)]
pub struct Schedule {
    catalog: CommandCatalog,
    timeline: Timeline,
    runs: Runs,
    deadline: Option<Duration>,
    /// What is left of [`PER_TICK`] for steps, and for stored commands.
    allowance: (usize, usize),
}

impl Schedule {
    /// A schedule with the sequences of `catalog`, and no stored command.
    fn new(catalog: CommandCatalog, timing: Timing) -> Self {
        Self {
            catalog,
            timeline: Timeline::new(timing.overdue),
            runs: Runs::new(timing),
            deadline: Some(Duration::ZERO),
            allowance: (PER_TICK, PER_TICK),
        }
    }

    /// What leads where.
    pub fn catalog(&self) -> &CommandCatalog {
        &self.catalog
    }

    /// Whether no link may transmit yet, since a sequence that began with the daemon may forbid it.
    #[inline]
    pub fn holds_links(&self) -> bool {
        self.runs.is_opening(&self.catalog)
    }

    /// The next command that is due. `is_disconnected` tells whether a command's process is.
    pub fn take_due(
        &mut self,
        is_disconnected: &dyn Fn(CommandId) -> bool,
        out: &mut Out<Self>,
    ) -> Option<Due> {
        let now = out.now().uptime;
        let (steps, stored) = &mut self.allowance;
        if *steps > 0 {
            if let Some(due) = self.runs.take_due(&self.catalog, is_disconnected, out) {
                *steps -= 1;
                return Some(due);
            }
        }
        while *stored > 0 {
            let Some(due) = self.timeline.take_due(&self.catalog, is_disconnected, out) else {
                break;
            };
            *stored -= 1;
            match due {
                Ok(due) => return Some(due),
                Err(discarded) => out.event(discarded),
            }
        }
        let deadlines = [self.runs.deadline(now), self.timeline.deadline(now)];
        self.deadline = deadlines.into_iter().flatten().min();
        None
    }

    /// A command has switched the transmitter on or off: an operator's, or one from this `sender`,
    /// or a fault response. Tells whether it was an operator's wish to have it off.
    pub fn switched(&mut self, on: bool, sender: Option<Sender>, out: &mut Out<Self>) -> bool {
        let (overruled, until) = match sender {
            _ if on => (false, None),
            // An enable that was stored for a later time is the end that its operator has planned.
            Some(Sender::Stored {
                by_operator: true, ..
            }) => (true, Some(out.now().uptime)),
            Some(Sender::Stored { .. }) => {
                self.runs.stored_off(&self.catalog, out);
                (false, None)
            }
            Some(Sender::Sequence(run)) => (self.runs.switched_off(run, &self.catalog, out), None),
            _ => (out.context().by_operator, None),
        };
        if on || overruled {
            out.store_if(self.runs.overrule(overruled) | self.timeline.overrule(overruled, until));
            self.look_again();
        }
        overruled
    }

    /// Somebody has set the wall clock, so it can be trusted.
    pub fn trust_clock(&mut self, out: &mut Out<Self>) {
        self.timeline.trust_clock(out);
        self.look_again();
    }

    /// What has happened to the sequences since the last call.
    pub fn take_report(&mut self) -> Report {
        self.runs.take_report()
    }

    /// The sequence whose step `sender` stands for.
    pub fn sequence_of(&self, sender: Sender) -> Option<usize> {
        match sender {
            Sender::Sequence(run) => self.runs.sequence_of(run),
            _ => None,
        }
    }

    /// Whether an operator has stored the command of `sender`, or has started its sequence.
    pub fn is_operators(&self, sender: Sender) -> bool {
        match sender {
            Sender::Stored { by_operator, .. } => by_operator,
            Sender::Sequence(run) => self.runs.is_commanded(run),
            Sender::Silence => false,
        }
    }

    /// Takes the outcome of a command that was due.
    pub fn answered(&mut self, sender: Sender, id: CommandId, status: Status, out: &mut Out<Self>) {
        match sender {
            Sender::Stored { handle, .. } => out.event(Event::CommandRan(handle, id, status)),
            Sender::Sequence(run) => {
                self.runs.answered(run, (id, status), &self.catalog, out);
            }
            Sender::Silence => {}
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
            catalog,
            timeline,
            runs,
            ..
        } = self;
        let mut store = |when, id, Raw(arguments)| {
            let stored = timeline.store(when, (id, arguments), catalog, out);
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
            Command::RunSequence(name) => catalog
                .find(&name)
                .and_then(|sequence| runs.start(sequence, catalog, out))
                .map_err(|cause| Event::SequenceRefused(name, cause))?,
            Command::AbortSequence(name) => catalog
                .find(&name)
                .and_then(|sequence| runs.abort(sequence, catalog, out))
                .map_err(|cause| Event::SequenceRefused(name, cause))?,
            Command::ResetFirstStart => runs.reset_first_start(catalog, out),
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
        self.runs.set_up(&self.catalog, out);
    }

    fn tick(&mut self, out: &mut Out<Self>) {
        self.allowance = (PER_TICK, PER_TICK);
        self.runs.checkpoint(&self.catalog, out);
        self.look_again();
    }

    /// From when on [`take_due`](Schedule::take_due) has work.
    fn deadline(&self) -> Option<Duration> {
        self.deadline
    }

    fn execute(&mut self, command: Command, out: &mut Out<Self>) -> Outcome {
        self.look_again();
        let result = self.obey(command, out);
        out.outcome(result)
    }

    fn save(&self, state: &mut Saver) {
        state.put(LAST_HANDLE, self.timeline.last_handle);
        self.runs.save(&self.catalog, state);
        self.timeline.save(state);
    }

    fn restore(&mut self, record: &Record) -> Option<()> {
        match record.key {
            LAST_HANDLE => self.timeline.last_handle = record.get()?,
            // A record of these kinds that cannot be read is dropped, since a newer one takes its place.
            clock::KEY => drop(self.timeline.clock.restore(record)),
            silence::KEY => self.runs.silence = TimedSilence::restore(record),
            timeline::OVERRULED | timeline::ONBOARD => _ = self.timeline.restore_mark(record),
            timeline::DEFINITION => self.timeline.definition = record.get(),
            name if name.contains('.') => self.timeline.restore(record)?,
            name if name.starts_with(resume::RUN) => self.runs.restore(record)?,
            _ => self.runs.first_start.restore(record, &self.catalog),
        }
        Some(())
    }

    fn overrides(&self, report: &mut dyn FnMut(Finding)) {
        self.timeline.overrides(report);
        self.runs.overrides(&self.catalog, report);
    }

    fn unreadiness(&self, report: &mut dyn FnMut(Finding)) {
        let used = self.runs.first_start.used(&self.catalog);
        for (index, name) in self.catalog.names().enumerate() {
            if used >> index & 1 == 1 {
                report(Finding::new(format_args!(
                    "the first_start sequence {name} has already started once, so it will not run after launch (send schedule.reset_first_start)"
                )));
            }
        }
    }

    fn reset(&mut self, out: &mut Out<Self>) {
        self.timeline.cancel(None, out);
        self.runs.reset(&self.catalog, out);
    }

    fn state_settled(&mut self, _: &mut Out<Self>) {
        self.look_again();
    }
}
