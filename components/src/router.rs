//! Takes each command to its component, and each response back to the sender.
//!
//! The router learns its table at set-up: it sends command 0 to each of its outputs, and the
//! component there answers with a `register` response for each of its commands.

use alloc::vec::Vec;
use core::num::Wrapping;

use crate::dictionary::{Dictionary, Kind};
use crate::model::queue::{QUEUE_BYTES, Queue};
use crate::settings::{self, Configure, Setup};
use crate::{
    CommandHeader, CommandId, Component, InvalidCommand, Nothing, Out, Outcome, Output, Payload,
    Refused, Response, Status, declare,
};

/// The argument with which `noop_arg` fails, to test the way of a failure.
const FAILING_ARGUMENT: u32 = 868;

declare! {
    /// The router's own commands.
    #[non_exhaustive]
    pub enum Command {
        /// Do nothing except report an event. This tests the uplink and the downlink.
        Noop = 0,
        /// Report the argument. With 868 the command fails, on purpose.
        NoopArg(value: u32 [0..=999]) = 1,
        /// Make the router send itself a noop, to test the path of command responses.
        NoopResponse = 2,
        /// Set the router's data products to 0.
        ResetDataProducts = 3,
    }

    /// The router's events.
    #[non_exhaustive]
    pub enum Event {
        /// A command came in to be routed.
        CommandReceived(header: CommandHeader) = 0,
        /// A command succeeded.
        CommandExecutionSuccessful(response: Response) = 1,
        /// A command did not succeed.
        CommandExecutionFailure(response: Response) = 2 [warning],
        /// No component has a command with this id.
        CommandIdNotRegistered(header: CommandHeader) = 3 [warning],
        /// A command id was registered twice. The first registration is kept.
        RegistrationIdConflict(id: CommandId) = 4 [error],
        /// The table had no room for a command id.
        RouterTableFull(id: CommandId) = 5 [error],
        /// A command's component was disconnected or had no room for it.
        OutgoingCommandDropped(header: CommandHeader) = 6 [warning],
        /// The router's queue had no room for a command to route.
        IncomingCommandDropped(header: CommandHeader) = 7 [error],
        /// The router's queue had no room for one of its own commands.
        NoopCommandDropped(header: CommandHeader) = 8 [error],
        /// A response found no room in the router's queue, or named an output that does not exist.
        CommandResponseDropped(response: Response) = 9 [error],
        /// A `noop` arrived.
        NoopReceived = 10,
        /// A `noop_arg` arrived.
        NoopArgReceived(value: u32) = 11,
        /// A `noop_response` arrived.
        NoopResponseReceived = 12,
        /// The noop that the router sent itself came back as a success.
        NoopResponseForwardingSuccess(response: Response) = 13,
        /// A command's sender had no room for the response.
        ForwardedCommandResponseDropped(response: Response) = 14 [error],
        /// A response named a sender that does not exist.
        InvalidCommandSourceId(response: Response) = 15 [error],
        /// A command had a wrong id, length or argument.
        InvalidCommandReceived(info: InvalidCommand) = 16 [warning],
        /// The data products were set to 0.
        DataProductsReset = 17,
    }

    /// The router's data products.
    #[non_exhaustive]
    pub enum Product {
        /// Commands that came in to be routed.
        CommandReceiveCount(value: u16) = 0,
        /// Commands that succeeded.
        CommandSuccessCount(value: u16) = 1,
        /// Commands that did not succeed.
        CommandFailureCount(value: u16) = 2,
        /// The last command that came in.
        LastReceivedCommand(id: CommandId) = 3,
        /// The last command that succeeded.
        LastSuccessfulCommand(id: CommandId) = 4,
        /// The last command that did not succeed, and why.
        LastFailedCommand(id: CommandId, status: Status) = 5,
        /// The argument of the last `noop_arg`.
        NoopArgLastValue(value: u32) = 6,
    }
}

/// The sizes of a router.
#[derive(Clone, Copy, Debug)]
pub struct Sizes {
    /// Of its queue.
    pub queue_bytes: usize,
    /// Of its table.
    pub max_commands: usize,
    /// How many components it routes to.
    pub command_outputs: u16,
    /// How many senders it forwards responses to.
    pub response_outputs: u16,
}

/// A router was given no table or no outputs.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("a router needs room for a command, a command output and a response output")]
pub struct TooSmall;

#[derive(Debug)]
enum Queued {
    ToRoute(crate::Command),
    Own(crate::Command),
    Response(Response),
}

/// Routes commands by id, and counts how they end.
#[derive(Debug)]
pub struct Router {
    sizes: Sizes,
    queue: Queue<Queued>,
    /// The output for each command, in the order of the ids.
    table: Vec<(CommandId, u16)>,
    /// The source id of the commands that it sends itself; 0 until it has one.
    source_id: u16,
    received: Wrapping<u16>,
    successes: Wrapping<u16>,
    failures: Wrapping<u16>,
}

impl Router {
    /// A router with an empty table.
    pub fn new(sizes: Sizes) -> Result<Self, TooSmall> {
        if sizes.max_commands == 0 || sizes.command_outputs == 0 || sizes.response_outputs == 0 {
            return Err(TooSmall);
        }
        Ok(Self {
            sizes,
            queue: Queue::new(sizes.queue_bytes),
            table: Vec::with_capacity(sizes.max_commands),
            source_id: 0,
            received: Wrapping(0),
            successes: Wrapping(0),
            failures: Wrapping(0),
        })
    }

    /// Queues a command to be routed.
    pub fn route(&mut self, command: &crate::Command, out: &mut Out<Self>) -> Result<(), Refused> {
        self.queue
            .push(command, Queued::ToRoute)
            .inspect_err(|Refused| {
                self.finish(dropped(command, 0), out);
                out.event(Event::IncomingCommandDropped(command.header()));
            })
    }

    /// Routes a command at once, ahead of all that is queued.
    #[inline]
    pub fn route_now(&mut self, command: &crate::Command, out: &mut Out<Self>) {
        out.event(Event::CommandReceived(command.header()));
        self.received += 1;
        out.product(Product::CommandReceiveCount(self.received.0));
        out.product(Product::LastReceivedCommand(command.id));

        let Some(output) = self.output_of(command.id) else {
            out.event(Event::CommandIdNotRegistered(command.header()));
            return self.count_failure(command.id, Status::IdError, out);
        };
        if out.offer(Output::CommandTo(output, command)).is_err() {
            self.finish(dropped(command, output), out);
            out.event(Event::OutgoingCommandDropped(command.header()));
        }
    }

    /// Queues a component's response or announcement.
    pub fn respond(&mut self, response: Response, out: &mut Out<Self>) -> Result<(), Refused> {
        self.queue
            .push(&response, Queued::Response)
            .inspect_err(|Refused| {
                if !matches!(response.status, Status::Register | Status::RegisterSource) {
                    self.finish(
                        Response {
                            status: Status::Dropped,
                            ..response
                        },
                        out,
                    );
                }
                out.event(Event::CommandResponseDropped(response));
            })
    }

    /// The far end of a response output that leads back to the router. Nothing that comes in here
    /// is forwarded again, so no wiring can make a response go round for ever.
    pub fn loop_back(&mut self, response: Response, out: &mut Out<Self>) {
        match response.status {
            Status::RegisterSource => self.respond_now(response, out),
            _ => out.event(Event::InvalidCommandSourceId(response)),
        }
    }

    /// The output to which a command is routed.
    #[inline]
    pub fn output_of(&self, id: CommandId) -> Option<u16> {
        let index = self.table.binary_search_by_key(&id, |(id, _)| *id).ok()?;
        self.table.get(index).map(|(_, output)| *output)
    }

    /// Carries out one of its own commands at once.
    #[inline]
    pub fn execute_now(&mut self, command: &crate::Command, out: &mut Out<Self>) {
        out.carry_out(self, command);
    }

    /// Takes a component's response or announcement at once.
    #[inline]
    pub fn respond_now(&mut self, response: Response, out: &mut Out<Self>) {
        match response.status {
            Status::Register => self.register(response, out),
            Status::RegisterSource if self.source_id == 0 => self.source_id = response.source_id,
            Status::RegisterSource => {}
            _ => self.finish(response, out),
        }
    }

    fn register(&mut self, response: Response, out: &mut Out<Self>) {
        let Response {
            command_id: id,
            registration_id: output,
            ..
        } = response;
        if id == CommandId::REGISTRATION {
            return;
        }
        if !(1..=self.sizes.command_outputs).contains(&output) {
            return out.event(Event::CommandResponseDropped(response));
        }
        match self.table.binary_search_by_key(&id, |(id, _)| *id) {
            Ok(_) => out.event(Event::RegistrationIdConflict(id)),
            Err(_) if self.table.len() >= self.sizes.max_commands => {
                out.event(Event::RouterTableFull(id))
            }
            Err(place) => self.table.insert(place, (id, output)),
        }
    }

    /// Tells the sender how its command ended, and counts it.
    #[inline]
    fn finish(&mut self, response: Response, out: &mut Out<Self>) {
        self.forward(response, out);
        if response.status != Status::Success {
            out.event(Event::CommandExecutionFailure(response));
            return self.count_failure(response.command_id, response.status, out);
        }
        out.event(Event::CommandExecutionSuccessful(response));
        // A reset leaves the products at 0, so it does not count itself.
        if response.command_id != out.id_of(Command::ResetDataProducts) {
            self.successes += 1;
            out.product(Product::CommandSuccessCount(self.successes.0));
            out.product(Product::LastSuccessfulCommand(response.command_id));
        }
    }

    #[inline]
    fn forward(&self, response: Response, out: &mut Out<Self>) {
        match response.source_id {
            0 => {}
            source if source > self.sizes.response_outputs => {
                out.event(Event::InvalidCommandSourceId(response))
            }
            source if source == self.source_id => {
                if response.status == Status::Success {
                    out.event(Event::NoopResponseForwardingSuccess(response));
                }
            }
            source => {
                if out.offer(Output::ResponseTo(source, response)).is_err() {
                    out.event(Event::ForwardedCommandResponseDropped(response));
                }
            }
        }
    }

    fn count_failure(&mut self, id: CommandId, status: Status, out: &mut Out<Self>) {
        self.failures += 1;
        out.product(Product::CommandFailureCount(self.failures.0));
        out.product(Product::LastFailedCommand(id, status));
    }

    /// Sets every data product to 0 and publishes it. The router's set-up publishes none.
    pub fn reset_products(&mut self, out: &mut Out<Self>) {
        (self.received, self.successes, self.failures) = Default::default();
        out.product(Product::CommandReceiveCount(0));
        out.product(Product::CommandFailureCount(0));
        out.product(Product::LastReceivedCommand(CommandId(0)));
        out.product(Product::LastFailedCommand(CommandId(0), Status::Success));
        out.product(Product::LastSuccessfulCommand(CommandId(0)));
        out.product(Product::CommandSuccessCount(0));
        out.product(Product::NoopArgLastValue(0));
    }
}

fn dropped(command: &crate::Command, registration_id: u16) -> Response {
    Response {
        source_id: command.source_id,
        registration_id,
        command_id: command.id,
        status: Status::Dropped,
    }
}

impl Component for Router {
    const DESCRIPTION: &'static str =
        "Routes each command to its component, and counts the outcomes.";
    type Command = Command;
    type Event = Event;
    type Product = Product;
    type Fault = Nothing;
    type Packet = Nothing;

    fn set_up(&mut self, out: &mut Out<Self>) {
        for output in 1..=self.sizes.command_outputs {
            let arguments = Payload::cut(&output.to_be_bytes());
            let request = crate::Command {
                source_id: 0,
                id: CommandId::REGISTRATION,
                arguments,
            };
            if out.offer(Output::CommandTo(output, &request)).is_err() {
                out.event(Event::OutgoingCommandDropped(request.header()));
            }
        }
        for source_id in 1..=self.sizes.response_outputs {
            let status = Status::RegisterSource;
            let response = Response {
                source_id,
                registration_id: 0,
                command_id: CommandId::REGISTRATION,
                status,
            };
            if out.offer(Output::ResponseTo(source_id, response)).is_err() {
                out.event(Event::ForwardedCommandResponseDropped(response));
            }
        }
    }

    fn execute(&mut self, command: Command, out: &mut Out<Self>) -> Outcome {
        match command {
            Command::Noop => out.event(Event::NoopReceived),
            Command::NoopArg(value) => {
                out.event(Event::NoopArgReceived(value));
                out.product(Product::NoopArgLastValue(value));
                if value == FAILING_ARGUMENT {
                    return Outcome::Failure;
                }
            }
            Command::NoopResponse => {
                out.event(Event::NoopResponseReceived);
                let id = out.id_of(Command::Noop);
                self.route_now(
                    &crate::Command {
                        source_id: self.source_id,
                        id,
                        arguments: Payload::EMPTY,
                    },
                    out,
                );
            }
            Command::ResetDataProducts => {
                self.reset_products(out);
                out.event(Event::DataProductsReset);
            }
        }
        Outcome::Success
    }

    fn receive(&mut self, command: &crate::Command, out: &mut Out<Self>) -> Result<(), Refused> {
        self.queue
            .push(command, Queued::Own)
            .inspect_err(|Refused| out.event(Event::NoopCommandDropped(command.header())))
    }

    fn dispatch_one(&mut self, out: &mut Out<Self>) -> bool {
        match &self.queue.pop() {
            Some(Queued::ToRoute(command)) => self.route_now(command, out),
            Some(Queued::Own(command)) => out.carry_out(self, command),
            Some(Queued::Response(response)) => self.respond_now(*response, out),
            None => return false,
        }
        true
    }
}

impl Configure for Router {
    type Settings = ();

    fn configure(_: &mut Setup) -> settings::Result<()> {
        Ok(())
    }

    fn build((): &(), dictionary: &Dictionary) -> settings::Result<Self> {
        // Its outputs have the numbers of the instances.
        let last = dictionary.components().last().map_or(0, |it| it.instance);
        let sizes = Sizes {
            queue_bytes: QUEUE_BYTES,
            max_commands: dictionary.items(Kind::Command).len(),
            command_outputs: last.into(),
            response_outputs: crate::ids::source::LAST,
        };
        Self::new(sizes).map_err(settings::Error::new)
    }
}
