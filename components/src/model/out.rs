//! A component's way out.

use core::marker::PhantomData;
use core::time::Duration;

use flightd_wire::{MAX_TELEMETRY_DATA, SequenceCount};

use super::instance::Endpoint;
use super::io::{Caller, Handle, MAX_COMMANDS, MAX_REQUESTS, MAX_TRANSFER, Request, Tag};
use crate::dictionary::Kind;
use crate::{
    Apid, Bytes, Command, Component, Durability, Fault, FaultId, Items, Outcome, Payload, Progress,
    Response, Revision, Status, Timestamp,
};

/// The two clocks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Now {
    /// The time since the daemon started. It never steps: use it for every timeout.
    pub uptime: Duration,
    /// The wall clock, for time stamps.
    pub time: Timestamp,
}

/// Stands for one command until it is answered.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ticket(pub u32);

impl Ticket {
    /// No command has it.
    pub const NONE: Self = Self(0);
}

/// What a component can know besides its input.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Context {
    /// The time of the input.
    pub now: Now,
    /// The command in hand.
    pub ticket: Ticket,
    /// Whether the command in hand came armed.
    pub armed: bool,
    /// Whether a link or a client sent the command in hand, and not the daemon itself.
    pub by_operator: bool,
    /// Whether an operator stands behind the command in hand: one who sent it, stored it or started
    /// its sequence. An attached process is no operator.
    #[doc(hidden)]
    pub for_operator: bool,
    /// The index of the link that sent the command in hand, if one did.
    pub link: Option<usize>,
    /// Whether the command in hand repeats a fault response that began before an operator switched
    /// the transmitter off. Nothing that it starts may switch the transmitter on.
    pub keeps_off: bool,
    /// Whether the daemon runs on less than its whole main configuration.
    pub degraded: bool,
    /// Tells this boot of the computer from others, or is 0.
    pub boot: u64,
    /// Whether the daemon is ending.
    pub stopping: bool,
    /// How far the state is stored.
    pub progress: Progress,
}

/// A receiver has no room, or is away.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Refused;

/// What the event loop is to do to the daemon or to a link.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    /// End the daemon, for its supervisor to start it again.
    Restart,
    /// Close the device of the link with this index, and open it again.
    ResetLink(usize),
    /// End the connection of the link with this index.
    HangUp(usize),
}

/// Whatever leaves a component.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Output<'a> {
    /// An event: its id and fields.
    Event(u16, &'a [u8]),
    /// A data product: its id and fields, or no bytes if it is missing.
    Product(u16, &'a [u8]),
    /// The data of a packet.
    Packet(Apid, SequenceCount, &'a [u8]),
    /// A fault.
    Fault(Fault),
    /// Whether the cause of a fault holds from now on.
    Cause(FaultId, bool),
    /// Whether the rule with this id has held for long enough, or is false. `None` is neither.
    Condition(u16, Option<bool>),
    /// A field, by its index, of a reading that the declaration of the data product with this id does not allow.
    OutOfRange(u16, u8, f64),
    /// A command for the next component on its way.
    Command(&'a Command),
    /// The answer to a command, or an announcement to the router.
    Response(Response),
    /// The answer to a command that was pending.
    Completion(Ticket, Status),
    /// From the router: a command for the component at this output, counted from 1.
    CommandTo(u16, &'a Command),
    /// From the router: a response for the sender at this output, counted from 1.
    ResponseTo(u16, Response),
    /// A checked command for the process that holds this connection.
    ToProcess(u64, Ticket, &'a Command),
    /// The state is to be stored, whether or not the component has just changed it.
    Store {
        /// Whether it has.
        changed: bool,
    },
    /// A request to the event loop.
    Action(Action),
    /// A request for I/O, with the data that it writes.
    Submit(Caller, Request, &'a [u8]),
    /// A command of the component's own making.
    Send(Caller, &'a Command),
    /// The component with this instance number wants one `Input::DownlinkReady`.
    AwaitDownlink(u8),
    /// A whole packet for the link with this index, or for each that has room.
    Offer(Option<usize>, &'a [u8]),
}

/// Where a component's outputs go: the assembly, or a test.
pub trait Bus {
    /// The circumstances of the input in hand.
    fn context(&self) -> Context;
    /// Takes an output. A component minds the refusal only of commands and forwarded responses.
    fn emit(&mut self, output: Output) -> Result<(), Refused>;

    /// Takes an event or a data product, whose `encode` appends its fields and gives its id. A bus
    /// that replaces this can have them written where it keeps them.
    fn emit_item(&mut self, kind: Kind, encode: &dyn Fn(&mut Payload) -> u16) {
        let mut fields = Payload::EMPTY;
        let id = encode(&mut fields);
        let _ = self.emit(match kind {
            Kind::Event => Output::Event(id, &fields),
            _ => Output::Product(id, &fields),
        });
    }
}

/// Takes the outputs of a component of type `C`, and gives them their ids.
pub struct Out<'a, C> {
    pub(super) endpoint: &'a mut Endpoint,
    pub(super) bus: &'a mut dyn Bus,
    pub(super) component: PhantomData<C>,
}

impl<C: Component> Out<'_, C> {
    /// The time of the input in hand.
    pub fn now(&self) -> Now {
        self.bus.context().now
    }

    /// Reports an event.
    #[inline]
    pub fn event(&mut self, event: C::Event) {
        let base = self.endpoint.bases.event;
        self.bus.emit_item(Kind::Event, &|to| {
            base.wrapping_add(event.encode(to).into())
        });
    }

    /// Publishes the new value of a data product.
    #[inline]
    pub fn product(&mut self, product: C::Product) {
        let base = self.endpoint.bases.product;
        self.bus.emit_item(Kind::Product, &|to| {
            base.wrapping_add(product.encode(to).into())
        });
    }

    /// Says that the data product with this local id has no value. It must be declared `[optional]`.
    #[doc(hidden)]
    pub fn missing(&mut self, local_id: u8) {
        let id = self.endpoint.bases.product.wrapping_add(local_id.into());
        self.post(Output::Product(id, &[]));
    }

    /// Publishes `value` as an optional data product, or says that it is missing.
    pub fn reading<T: Default>(&mut self, product: fn(T) -> C::Product, value: Option<T>) {
        match value {
            Some(value) => self.product(product(value)),
            None => self.missing(product(T::default()).encode(&mut { Payload::EMPTY })),
        }
    }

    /// Raises a fault.
    pub fn fault(&mut self, fault: C::Fault) {
        let mut fields = Payload::EMPTY;
        self.raise(self.fault_id(&fault, &mut fields), &fields);
    }

    /// Raises a fault whose cause holds until [`cause_ended`](Self::cause_ended).
    pub(crate) fn lasting_fault(&mut self, fault: C::Fault) {
        let id = self.fault_id(&fault, &mut { Payload::EMPTY });
        self.post(Output::Cause(id, true));
        self.fault(fault);
    }

    pub(crate) fn cause_ended(&mut self, fault: C::Fault) {
        let id = self.fault_id(&fault, &mut { Payload::EMPTY });
        self.post(Output::Cause(id, false));
    }

    pub(crate) fn fault_id(&self, fault: &C::Fault, fields: &mut Payload) -> FaultId {
        let local_id = fault.encode(fields);
        FaultId(self.endpoint.bases.fault.wrapping_add(local_id.into()))
    }

    /// Sends a packet with `data`, cut to 1246 bytes.
    pub fn packet(&mut self, packet: C::Packet, data: &[u8]) {
        let local_id = packet.encode(&mut { Payload::EMPTY });
        let apid = Apid(self.endpoint.bases.packet.wrapping_add(local_id.into()));
        if let Some(sequence) = self
            .endpoint
            .sequences
            .get_mut(usize::from(local_id))
            .map(SequenceCount::advance)
        {
            self.post(Output::Packet(
                apid,
                sequence,
                data.get(..MAX_TELEMETRY_DATA).unwrap_or(data),
            ));
        }
    }

    /// Success, or failure with the event that says why.
    pub fn outcome(&mut self, result: Result<(), C::Event>) -> Outcome {
        result.map_or_else(
            |cause| {
                self.event(cause);
                Outcome::Failure
            },
            |()| Outcome::Success,
        )
    }

    /// The ticket of the command in hand, for an [`Outcome::Pending`].
    pub fn ticket(&self) -> Ticket {
        self.bus.context().ticket
    }

    /// Ends a command that was pending. After its timeout this does nothing.
    pub fn complete(&mut self, ticket: Ticket, outcome: Outcome) {
        if let Some(status) = status_of(outcome) {
            self.post(Output::Completion(ticket, status));
        }
    }

    /// Has the state written to the disk. The command in hand is answered only once it is there.
    pub fn store(&mut self) -> Revision {
        self.store_if(true);
        self.bus.context().progress.next()
    }

    /// For a command that may have changed nothing. It then costs no write, but its answer still
    /// waits for an earlier change that is not on the disk yet.
    pub fn store_if(&mut self, changed: bool) {
        self.post(Output::Store { changed });
    }

    /// What has become of a change that [`store`](Self::store) was called for.
    pub fn durability(&self, revision: Revision) -> Durability {
        self.bus.context().progress.durability(revision)
    }

    /// Sends a command. Its outcome comes as an `Input::Outcome` with `tag`.
    ///
    /// # Errors
    /// 16 of the component's commands have had no outcome yet.
    pub fn command(&mut self, tag: Tag, command: &Command) -> Result<(), Refused> {
        if self.endpoint.open_commands >= MAX_COMMANDS {
            return Err(Refused);
        }
        self.bus.emit(Output::Send(self.caller(tag), command))?;
        self.endpoint.open_commands += 1;
        Ok(())
    }

    /// Reads the whole of a file, or the next bytes of a device. They come as an `Input::Done` with `tag`.
    ///
    /// # Errors
    /// 16 of the component's requests are not done yet.
    pub fn read(&mut self, tag: Tag, from: Handle) -> Result<(), Refused> {
        self.transfer(tag, Request::Read(from), &[])
    }

    /// Replaces the contents of a file, or sends to a device. An `Input::Done` with `tag` tells how that went.
    ///
    /// # Errors
    /// As for [`read`](Self::read), or `data` has more than 4096 bytes.
    pub fn write(&mut self, tag: Tag, to: Handle, data: &[u8]) -> Result<(), Refused> {
        self.transfer(tag, Request::Write(to), data)
    }

    fn transfer(&mut self, tag: Tag, request: Request, data: &[u8]) -> Result<(), Refused> {
        if self.endpoint.open_requests >= MAX_REQUESTS || data.len() > MAX_TRANSFER {
            return Err(Refused);
        }
        self.bus
            .emit(Output::Submit(self.caller(tag), request, data))?;
        self.endpoint.open_requests += 1;
        Ok(())
    }

    /// A request of the kinds that only built-in components may make, since the root helper is among them.
    pub(crate) fn submit(&mut self, tag: Tag, request: Request) {
        self.submit_with(tag, request, &[]);
    }

    /// The same with the data that it writes.
    pub(crate) fn submit_with(&mut self, tag: Tag, request: Request, data: &[u8]) {
        self.post(Output::Submit(self.caller(tag), request, data));
    }

    /// Asks for one `Input::DownlinkReady`, in which it can offer packets.
    pub(crate) fn await_downlink(&mut self) {
        self.post(Output::AwaitDownlink(self.endpoint.instance()));
    }

    fn caller(&self, tag: Tag) -> Caller {
        Caller(self.endpoint.instance(), tag)
    }

    pub(crate) fn context(&self) -> Context {
        self.bus.context()
    }

    /// Checks and decodes `command`, has `component` execute it, and responds.
    pub(crate) fn carry_out(&mut self, component: &mut C, command: &Command) {
        if self.endpoint.register(command, self.bus) {
            return;
        }
        let status = match self.endpoint.decode(command, self.bus) {
            Ok(decoded) => status_of(component.execute(decoded, self)),
            Err(status) => {
                component.malformed(self);
                Some(status)
            }
        };
        if let Some(status) = status {
            self.post(Output::Response(self.endpoint.response(
                command.source_id,
                command.id,
                status,
            )));
        }
    }

    /// Raises any component's fault.
    pub(crate) fn raise(&mut self, id: FaultId, parameters: &[u8]) {
        self.post(Output::Fault(Fault {
            time: self.now().time,
            id,
            parameters: Bytes::cut(parameters),
        }));
    }

    /// The id of one of the component's own commands.
    #[inline]
    pub(crate) fn id_of(&self, command: C::Command) -> crate::CommandId {
        crate::CommandId(
            self.endpoint
                .bases
                .command
                .wrapping_add(command.encode(&mut { Payload::EMPTY }).into()),
        )
    }

    /// Emits an output that can be refused.
    pub(crate) fn offer(&mut self, output: Output) -> Result<(), Refused> {
        self.bus.emit(output)
    }

    /// Emits an output whose loss is for the bus to count.
    pub(crate) fn post(&mut self, output: Output) {
        let _ = self.bus.emit(output);
    }
}

fn status_of(outcome: Outcome) -> Option<Status> {
    match outcome {
        Outcome::Success => Some(Status::Success),
        Outcome::Failure => Some(Status::Failure),
        Outcome::Pending => None,
    }
}
