//! Stands for a component that runs in another process.

mod quota;

use alloc::collections::VecDeque;
use core::time::Duration;

use quota::Quota;
pub use quota::Turnover;

use crate::dictionary::{Dictionary, Interface, Item, Kind, Misfit, check_arguments};
use crate::{
    Bases, CommandId, Component, FaultId, Items, Out, Outcome, Output, Payload, Record, Refused,
    Saver, Text, Ticket, declare, enumeration, expansion,
};

/// The most commands that a process may leave unanswered. Further ones are dropped.
pub const MAX_UNANSWERED: usize = 1024;

/// The most commands, events, data products or faults that a process may declare, of each kind.
pub const MAX_ITEMS: usize = 250;

/// The most packets that a process may declare.
pub const MAX_PACKETS: usize = 15;

/// So many of a process's errors are reported in a row, and then one in each period.
const ERROR_BURST: u32 = 4;
const ERROR_PERIOD: Duration = Duration::from_secs(10);
/// A process that has left a command unanswered for so long is behind with its work.
const BEHIND: Duration = Duration::from_millis(200);

enumeration! {
    /// Whether a process is there.
    pub enum State {
        /// It is not attached.
        Away = 0,
        /// It is attached.
        Attached = 1,
        /// It is attached, and its heartbeat is overdue.
        Silent = 2,
    }
}

declare! {
    /// The events that every process has besides its own.
    #[non_exhaustive]
    pub enum Event {
        /// The process has a reading that the data product with this id cannot hold. Limits still see it.
        ProcessValueOutOfRange(id: u16, value: f64) = 250 [warning],
        /// The process reports a failure of its own, such as an exception. At most one in 10 s is passed on, after the first four.
        ProcessError(cause: Text<120>) = 251 [error],
        /// The process has attached.
        ProcessAttached = 252,
        /// The process has gone.
        ProcessDetached = 253 [warning],
        /// The process published something that does not fit its declaration.
        ProcessItemRefused(id: u16) = 254 [warning],
    }

    /// The data products that every process has besides its own.
    #[non_exhaustive]
    pub enum Product {
        /// Whether the process is there.
        ProcessState(state: State) = 255,
    }

    /// The faults that a process has besides its own. Only one with a heartbeat has the last.
    #[non_exhaustive]
    pub enum Fault {
        /// The process publishes more than the recorder keeps of it. Subscribers still get all of it.
        ProcessOverQuota = 254,
        /// The process's heartbeat is overdue.
        Silent = 255,
    }
}

/// An item that the configuration declares: its local id and its fields.
#[derive(Clone, Copy, Debug)]
pub struct Configured(u8, Payload);

impl Items for Configured {
    const DECLARED: &'static [expansion::Item] = &[];

    fn encode(&self, to: &mut Payload) -> u8 {
        to.extend(&self.1);
        self.0
    }

    fn decode(local_id: u8, fields: &[u8]) -> Option<Self> {
        Payload::new(fields).map(|fields| Self(local_id, fields))
    }
}

/// Why what a process published was refused.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Misdeclared<'a> {
    /// The process does not declare it.
    #[error("the process declares no {0} with the id {1}")]
    Unknown(Kind, u16),
    /// It has the wrong number of bytes.
    #[error("{} takes {bytes} bytes", item.local_name())]
    Length {
        /// What it should be.
        item: &'a Item,
        /// The bytes that it takes, at most.
        bytes: usize,
    },
    /// A field is out of range.
    #[error("{} of {} takes {field}", field.name, item.local_name())]
    Range {
        /// What it should be.
        item: &'a Item,
        /// The field that does not fit.
        field: &'a crate::dictionary::Field,
    },
}

/// How many of the packets and events that a process declares were dropped instead of downlinked.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Dropped {
    pub packets: u64,
    pub events: u64,
}

/// A process as the configuration declares it.
#[derive(Clone, Copy, Debug)]
pub struct Declaration {
    /// Its number.
    pub instance: u8,
    /// How long it may go without a heartbeat.
    pub heartbeat: Option<Duration>,
    /// A user who may attach as it, besides those who may command.
    pub user: Option<u32>,
    /// How long it may take over a command.
    pub timeout: Duration,
}

impl Declaration {
    /// A process's own items, and those that every process has.
    pub fn interface(mut all: Interface) -> Interface {
        let mut shared = Interface::of::<Process>();
        shared
            .faults
            .retain(|it| it.id != 255 || all.heartbeat.is_some());
        // A declaration that is older than one of the daemon's items keeps its name.
        for (own, added) in [
            (&all.events, &mut shared.events),
            (&all.faults, &mut shared.faults),
        ] {
            for item in added {
                while own.iter().any(|it| it.name == item.name) {
                    item.name.push('_');
                }
            }
        }
        all.events.extend(shared.events);
        all.products.extend(shared.products);
        all.faults.extend(shared.faults);
        all
    }
}

/// Hands commands to a process, and checks what it publishes.
#[derive(Debug)]
pub struct Process {
    declaration: Declaration,
    dictionary: Dictionary,
    connection: Option<u64>,
    /// Each with its id and the time at which it was sent.
    unanswered: VecDeque<(Ticket, CommandId, Duration)>,
    /// The last heartbeat, or `None` once its absence has been raised.
    heard: Option<Duration>,
    quota: Option<Quota>,
    is_over_quota: bool,
    /// Token bucket for its errors: when it is full again.
    errors_until: Duration,
    last_fault_at: Option<Duration>,
}

impl Process {
    /// A process that is away. Its silence counts from the start of the daemon.
    pub fn new(
        declaration: Declaration,
        turnover: Option<Turnover>,
        dictionary: &Dictionary,
    ) -> Self {
        let unanswered = VecDeque::with_capacity(MAX_UNANSWERED);
        Self {
            declaration,
            dictionary: dictionary.clone(),
            connection: None,
            unanswered,
            heard: Some(Duration::ZERO),
            quota: turnover.map(Quota::new),
            is_over_quota: false,
            errors_until: Duration::ZERO,
            last_fault_at: None,
        }
    }

    /// What the configuration says of it.
    pub fn declaration(&self) -> &Declaration {
        &self.declaration
    }

    /// The connection by which it is attached.
    pub fn connection(&self) -> Option<u64> {
        self.connection
    }

    /// Whether it is attached and has room for a command.
    pub fn takes_commands(&self) -> bool {
        self.connection.is_some() && self.unanswered.len() < MAX_UNANSWERED
    }

    /// Whether it has room for one more fault response with this id. One that is repeated faster
    /// than the process works must not fill its queue ahead of all other commands.
    pub fn takes_response(&self, id: CommandId, now: Duration) -> bool {
        let is_behind = self
            .unanswered
            .front()
            .is_some_and(|(.., at)| *at + BEHIND < now);
        let equal = self.unanswered.iter().filter(|(_, other, _)| *other == id);
        self.takes_commands() && equal.count() < if is_behind { 2 } else { MAX_UNANSWERED / 2 }
    }

    /// Counts a packet that it has caused against its quota, and tells whether that may be recorded.
    pub fn may_record(&mut self, bytes: usize, now: Duration) -> bool {
        self.quota
            .as_mut()
            .is_none_or(|quota| quota.take(bytes, now))
    }

    /// Notes that it raises a fault, and tells whether it has raised another within the last second.
    pub fn repeats_faults(&mut self, now: Duration) -> bool {
        self.last_fault_at
            .replace(now)
            .is_some_and(|at| now < at + Duration::from_secs(1))
    }

    /// Attaches it, unless it already is.
    pub fn attach(&mut self, connection: u64, out: &mut Out<Self>) -> Result<(), Refused> {
        if self.connection.is_some() {
            return Err(Refused);
        }
        (self.connection, self.heard) = (Some(connection), Some(out.now().uptime));
        out.event(Event::ProcessAttached);
        out.cause_ended(Fault::Silent);
        self.publish_state(out);
        Ok(())
    }

    /// Its connection has ended: what it has not answered fails.
    pub fn detach(&mut self, out: &mut Out<Self>) {
        self.connection = None;
        out.event(Event::ProcessDetached);
        self.publish_state(out);
        self.unanswered
            .drain(..)
            .for_each(|(ticket, ..)| out.complete(ticket, Outcome::Failure));
    }

    /// It has shown that it is alive.
    pub fn heartbeat(&mut self, out: &mut Out<Self>) {
        if self.heard.replace(out.now().uptime).is_none() {
            out.cause_ended(Fault::Silent);
            self.publish_state(out);
        }
    }

    /// It has finished a command. A ticket that it was not given counts for nothing.
    pub fn answer(&mut self, ticket: Ticket, outcome: Outcome, out: &mut Out<Self>) {
        if let Some(index) = self.unanswered.iter().position(|given| given.0 == ticket) {
            self.unanswered.remove(index);
            out.complete(ticket, outcome);
        }
    }

    /// Publishes an event, data product, fault or packet of the process, if it fits the declaration.
    pub fn publish(
        &mut self,
        kind: Kind,
        id: u16,
        bytes: &[u8],
        out: &mut Out<Self>,
    ) -> Result<(), Misdeclared<'_>> {
        if kind == Kind::Event && self.report(id, bytes, out).is_some() {
            return Ok(());
        }
        self.pass_on(kind, id, bytes, out).inspect_err(|refusal| {
            out.event(Event::ProcessItemRefused(id));
            if let (Kind::Product, Misdeclared::Range { item, .. }) = (kind, refusal) {
                for ((_, value), field) in item.values(bytes).zip(0..) {
                    let value = value.to_f64().unwrap_or(f64::NAN);
                    out.post(Output::OutOfRange(id, field, value));
                }
            }
        })
    }

    /// Refuses a packet as [`publish`](Self::publish) would, but does not publish one that fits.
    pub fn check_packet(
        &mut self,
        id: u16,
        bytes: &[u8],
        out: &mut Out<Self>,
    ) -> Result<(), Misdeclared<'_>> {
        let is_declared = self.own_item(Kind::Packet, id).is_some();
        if is_declared && bytes.len() <= flightd_wire::MAX_TELEMETRY_DATA {
            return Ok(());
        }
        self.publish(Kind::Packet, id, bytes, out)
    }

    /// Passes on one of the two events of the daemon's that a process may publish, if it is one.
    fn report(&mut self, id: u16, bytes: &[u8], out: &mut Out<Self>) -> Option<()> {
        let [instance, local_id] = id.to_be_bytes();
        if instance != self.declaration.instance || usize::from(local_id) < MAX_ITEMS {
            return None;
        }
        // As with any string at the end, its zeros may be left out.
        let mut padded = Payload::new(bytes)?;
        padded.pad_to(usize::MAX);
        match Event::decode(local_id, &padded)? {
            event @ Event::ProcessValueOutOfRange(product, value) if bytes.len() == 10 => {
                self.own_item(Kind::Product, product)?;
                out.event(event);
                out.post(Output::OutOfRange(product, 0, value));
            }
            event @ Event::ProcessError(_) => {
                let now = out.now().uptime;
                let until = self.errors_until.max(now) + ERROR_PERIOD;
                if until <= now + ERROR_PERIOD * ERROR_BURST {
                    self.errors_until = until;
                    out.event(event);
                }
            }
            _ => return None,
        }
        Some(())
    }

    /// The item with this id and its local id, if the process itself declares it.
    fn own_item(&self, kind: Kind, id: u16) -> Option<(&Item, u8)> {
        let bases = Bases::of(self.declaration.instance);
        let (base, count) = match kind {
            Kind::Packet => (bases.packet, MAX_PACKETS),
            _ => (bases.event, MAX_ITEMS),
        };
        let local_id = id.checked_sub(base).filter(|it| usize::from(*it) < count)?;
        // A `[[packet]]` may have an APID in the process's range.
        let item = self
            .dictionary
            .item(kind, id)
            .filter(|it| it.period_s.is_none())?;
        Some((item, local_id as u8))
    }

    fn pass_on(
        &self,
        kind: Kind,
        id: u16,
        bytes: &[u8],
        out: &mut Out<Self>,
    ) -> Result<(), Misdeclared<'_>> {
        let unknown = Misdeclared::Unknown(kind, id);
        let (item, local_id) = self.own_item(kind, id).ok_or(unknown)?;
        let padded = &mut None;
        let fields = |padded| {
            check_arguments(&item.fields, bytes, padded).map_err(|misfit| match misfit {
                Misfit::Field { index, .. } => item
                    .fields
                    .get(index)
                    .map_or(unknown, |field| Misdeclared::Range { item, field }),
                Misfit::Length => Misdeclared::Length {
                    item,
                    bytes: item.size(),
                },
            })
        };
        match kind {
            Kind::Command => return Err(unknown),
            Kind::Event => out.post(Output::Event(id, fields(padded)?)),
            // A string's zeros may be left out, so no bytes can also be a value.
            Kind::Product
                if item.optional
                    && bytes.is_empty()
                    && check_arguments(&item.fields, bytes, &mut None).is_err() =>
            {
                out.missing(local_id)
            }
            Kind::Product => out.post(Output::Product(id, fields(padded)?)),
            Kind::Fault => out.raise(FaultId(id), fields(padded)?),
            Kind::Packet if bytes.len() > flightd_wire::MAX_TELEMETRY_DATA => {
                return Err(Misdeclared::Length {
                    item,
                    bytes: flightd_wire::MAX_TELEMETRY_DATA,
                });
            }
            Kind::Packet => out.packet(Configured(local_id, Payload::EMPTY), bytes),
        }
        Ok(())
    }

    fn publish_state(&self, out: &mut Out<Self>) {
        out.product(Product::ProcessState(match (self.connection, self.heard) {
            (None, _) => State::Away,
            (Some(_), Some(_)) => State::Attached,
            (Some(_), None) => State::Silent,
        }));
    }
}

impl Component for Process {
    const DESCRIPTION: &'static str = "An onboard process.";
    type Command = Configured;
    type Event = Event;
    type Product = Product;
    type Fault = Fault;
    type Packet = Configured;

    fn set_up(&mut self, out: &mut Out<Self>) {
        self.publish_state(out);
    }

    fn tick(&mut self, out: &mut Out<Self>) {
        let due = self
            .heard
            .zip(self.declaration.heartbeat)
            .map(|(heard, allowed)| heard + allowed);
        if due.is_some_and(|due| due <= out.now().uptime) {
            self.heard = None;
            self.publish_state(out);
            out.lasting_fault(Fault::Silent);
        }
        let is_over = self
            .quota
            .as_ref()
            .is_some_and(|it| it.is_exceeded(out.now().uptime));
        match (
            core::mem::replace(&mut self.is_over_quota, is_over),
            is_over,
        ) {
            (false, true) => {
                out.lasting_fault(Fault::ProcessOverQuota);
                out.store();
            }
            (true, false) => out.cause_ended(Fault::ProcessOverQuota),
            _ => {}
        }
    }

    fn execute(&mut self, command: Configured, out: &mut Out<Self>) -> Outcome {
        let Some(connection) = self.connection else {
            return Outcome::Failure;
        };
        let command = crate::Command {
            source_id: 0,
            id: out.id_of(command),
            arguments: command.1,
        };
        self.unanswered
            .push_back((out.ticket(), command.id, out.now().uptime));
        out.post(Output::ToProcess(connection, out.ticket(), &command));
        Outcome::Pending
    }

    fn timeout(&self) -> Duration {
        self.declaration.timeout
    }

    fn save(&self, state: &mut Saver) {
        if let Some(quota) = &self.quota {
            quota.save(state);
        }
    }

    fn restore(&mut self, record: &Record) -> Option<()> {
        self.quota.as_mut()?.restore(record)
    }

    fn reset(&mut self, _: &mut Out<Self>) {
        if let Some(quota) = &mut self.quota {
            quota.reset();
        }
    }
}
