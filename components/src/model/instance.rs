//! A component with its place in an assembly: its ids, and its registration with the router.

use alloc::boxed::Box;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::any::Any;
use core::marker::PhantomData;
use core::ops::{Deref, DerefMut, Range};
use core::time::Duration;

use flightd_wire::SequenceCount;

use super::io::Input;
use crate::dictionary::{
    Dictionary, INVALID_COMMAND_RECEIVED, Interface, Item, Kind, Misfit, check_arguments,
};
use crate::{
    Bus, Command, CommandId, Component, Data, Finding, InvalidCommand, Items, Out, Output, Payload,
    Record, Refused, Response, Saver, Status,
};

/// The `errant_field_number` that stands for a command's id.
const ID_FIELD: u32 = u32::MAX - 1;
/// The `errant_field_number` that stands for the length of a command's arguments.
const LENGTH_FIELD: u32 = u32::MAX;

/// What is added to a component's local ids, for each kind of item.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs)]
pub struct Bases {
    pub command: u16,
    pub event: u16,
    pub product: u16,
    pub fault: u16,
    pub packet: u16,
}

impl Bases {
    /// The bases of the instance with this number.
    pub const fn of(instance: u8) -> Self {
        let base = instance as u16 * 256;
        Self {
            command: base,
            event: base,
            product: base,
            fault: base,
            packet: instance as u16 * 16,
        }
    }
}

/// The part of an instance that is the same for every component.
pub(super) struct Endpoint {
    pub(super) bases: Bases,
    pub(super) sequences: [SequenceCount; 16],
    registration_id: u16,
    /// The dictionary's commands, and which of them are its own.
    commands: (Arc<Vec<Item>>, Range<usize>),
    invalid_command_received: Option<u16>,
    /// Those that wait for an `Input::Outcome`, and for an `Input::Done`.
    pub(super) open_commands: usize,
    pub(super) open_requests: usize,
}

impl Endpoint {
    fn new(bases: Bases, commands: (Arc<Vec<Item>>, Range<usize>), events: &[Item]) -> Self {
        let is_it = |event: &&Item| event.local_name() == INVALID_COMMAND_RECEIVED;
        Self {
            bases,
            sequences: Default::default(),
            registration_id: 0,
            commands,
            invalid_command_received: (events.iter().find(is_it))
                .map(|it| bases.event.wrapping_add(it.id & 0xFF)),
            open_commands: 0,
            open_requests: 0,
        }
    }

    pub(super) fn instance(&self) -> u8 {
        (self.bases.command >> 8) as u8
    }

    /// In the order of their local ids, which are the low bytes of their ids.
    #[inline(always)]
    fn commands(&self) -> &[Item] {
        let (all, own) = &self.commands;
        all.get(own.clone()).unwrap_or_default()
    }

    pub(super) fn response(
        &self,
        source_id: u16,
        command_id: CommandId,
        status: Status,
    ) -> Response {
        Response {
            source_id,
            registration_id: self.registration_id,
            command_id,
            status,
        }
    }

    /// If `command` is the router's request for it, announces every command and gives `true`.
    #[inline]
    pub(super) fn register(&mut self, command: &Command, bus: &mut dyn Bus) -> bool {
        let (CommandId::REGISTRATION, &[high, low]) = (command.id, &*command.arguments) else {
            return false;
        };
        self.registration_id = u16::from_be_bytes([high, low]);
        let own = self.commands().iter();
        let own = own.map(|item| {
            (
                0,
                CommandId(self.bases.command.wrapping_add(item.id & 0xFF)),
            )
        });
        for (source_id, id) in own.chain([(command.source_id, command.id)]) {
            let _ = bus.emit(Output::Response(self.response(
                source_id,
                id,
                Status::Register,
            )));
        }
        true
    }

    /// The command in its component's own type. A malformed one is reported.
    pub(super) fn decode<T: Items>(
        &self,
        command: &Command,
        bus: &mut dyn Bus,
    ) -> Result<T, Status> {
        let mut padded = None;
        let (local_id, arguments) = self.check(command, &mut padded).map_err(
            |(status, errant_field_number, errant_field)| {
                if let Some(event) = self.invalid_command_received {
                    let mut fields = Payload::EMPTY;
                    InvalidCommand {
                        id: command.id,
                        errant_field_number,
                        errant_field,
                    }
                    .put(&mut fields);
                    let _ = bus.emit(Output::Event(event, &fields));
                }
                status
            },
        )?;
        T::decode(local_id, arguments).ok_or(Status::ValidationError)
    }

    fn check<'a>(
        &self,
        command: &'a Command,
        padded: &'a mut Option<Payload>,
    ) -> Result<(u8, &'a [u8]), (Status, u32, u64)> {
        let wrong_length = (
            Status::LengthError,
            LENGTH_FIELD,
            command.arguments.len() as u64,
        );
        if command.id == CommandId::REGISTRATION {
            return Err(wrong_length);
        }
        let local_id = command.id.0.wrapping_sub(self.bases.command);
        let commands = self.commands();
        let index = commands.binary_search_by_key(&local_id, |item| item.id & 0xFF);
        let item = (index.ok().and_then(|index| commands.get(index))).ok_or((
            Status::IdError,
            ID_FIELD,
            command.id.0.into(),
        ))?;
        match check_arguments(&item.fields, &command.arguments, padded) {
            Ok(arguments) => Ok((local_id as u8, arguments)),
            Err(Misfit::Length) => Err(wrong_length),
            Err(Misfit::Field { index, value }) => {
                Err((Status::ValidationError, index as u32 + 1, value))
            }
        }
    }
}

/// A component, with its ids.
pub struct Instance<C> {
    component: C,
    endpoint: Endpoint,
}

impl<C: Component> Instance<C> {
    /// For a component on its own, outside any dictionary.
    pub fn new(component: C, bases: Bases) -> Self {
        let Interface {
            mut commands,
            events,
            ..
        } = Interface::of::<C>();
        commands.sort_unstable_by_key(|item| item.id);
        let all = 0..commands.len();
        let endpoint = Endpoint::new(bases, (Arc::new(commands), all), &events);
        Self {
            component,
            endpoint,
        }
    }

    /// For the component that has the number `instance` in `dictionary`.
    pub fn declared(component: C, instance: u8, dictionary: &Dictionary) -> Self {
        let commands = (
            dictionary.shared(Kind::Command),
            dictionary.range_of(Kind::Command, instance),
        );
        let events = dictionary.items_of(Kind::Event, instance);
        let endpoint = Endpoint::new(Bases::of(instance), commands, events);
        Self {
            component,
            endpoint,
        }
    }

    /// Gives the component an input: `input` gets it and its way out to `bus`.
    pub fn with<'a, R>(
        &'a mut self,
        bus: &mut dyn Bus,
        input: impl FnOnce(&'a mut C, &mut Out<C>) -> R,
    ) -> R {
        input(
            &mut self.component,
            &mut Out {
                endpoint: &mut self.endpoint,
                bus,
                component: PhantomData,
            },
        )
    }

    /// The id of one of the component's commands.
    pub fn id_of(&self, command: C::Command) -> CommandId {
        CommandId(
            self.endpoint
                .bases
                .command
                .wrapping_add(command.encode(&mut { Payload::EMPTY }).into()),
        )
    }
}

impl<C> Deref for Instance<C> {
    type Target = C;

    fn deref(&self) -> &C {
        &self.component
    }
}

impl<C> DerefMut for Instance<C> {
    fn deref_mut(&mut self) -> &mut C {
        &mut self.component
    }
}

/// What an assembly does with every instance, whatever its component. See [`Component`].
#[allow(missing_docs)]
pub trait AnyInstance {
    fn set_up(&mut self, bus: &mut dyn Bus);
    fn tick(&mut self, bus: &mut dyn Bus);
    fn receive(&mut self, command: &Command, bus: &mut dyn Bus) -> Result<(), Refused>;
    fn dispatch_one(&mut self, bus: &mut dyn Bus) -> bool;
    fn timeout(&self) -> Duration;
    fn save(&self, state: &mut Saver);
    fn restore(&mut self, record: &Record) -> Option<()>;
    fn state_settled(&mut self, bus: &mut dyn Bus);
    fn overrides(&self, report: &mut dyn FnMut(Finding));
    fn unreadiness(&self, report: &mut dyn FnMut(Finding));
    fn reset(&mut self, bus: &mut dyn Bus);
    fn handle(&mut self, input: Input, bus: &mut dyn Bus);
    fn deadline(&self) -> Option<Duration>;
    fn into_any(self: Box<Self>) -> Box<dyn Any>
    where
        Self: 'static;
    fn as_any(&mut self) -> &mut dyn Any
    where
        Self: 'static;

    /// Empties the component's queue.
    fn dispatch(&mut self, bus: &mut dyn Bus) {
        while self.dispatch_one(bus) {}
    }
}

impl<C: Component> AnyInstance for Instance<C> {
    fn set_up(&mut self, bus: &mut dyn Bus) {
        self.with(bus, C::set_up);
    }

    fn tick(&mut self, bus: &mut dyn Bus) {
        self.with(bus, C::tick);
    }

    fn receive(&mut self, command: &Command, bus: &mut dyn Bus) -> Result<(), Refused> {
        self.with(bus, |component, out| component.receive(command, out))
    }

    fn dispatch_one(&mut self, bus: &mut dyn Bus) -> bool {
        self.with(bus, C::dispatch_one)
    }

    fn timeout(&self) -> Duration {
        self.component.timeout()
    }

    fn save(&self, state: &mut Saver) {
        self.component.save(state);
    }

    fn restore(&mut self, record: &Record) -> Option<()> {
        self.component.restore(record)
    }

    fn state_settled(&mut self, bus: &mut dyn Bus) {
        self.with(bus, C::state_settled);
    }

    fn overrides(&self, report: &mut dyn FnMut(Finding)) {
        self.component.overrides(report);
    }

    fn unreadiness(&self, report: &mut dyn FnMut(Finding)) {
        self.component.unreadiness(report);
    }

    fn reset(&mut self, bus: &mut dyn Bus) {
        self.with(bus, C::reset);
    }

    fn handle(&mut self, input: Input, bus: &mut dyn Bus) {
        let Endpoint {
            open_commands,
            open_requests,
            ..
        } = &mut self.endpoint;
        match input {
            Input::Done(..) => *open_requests = open_requests.saturating_sub(1),
            Input::Outcome(..) => *open_commands = open_commands.saturating_sub(1),
            _ => {}
        }
        self.with(bus, |component, out| component.handle(input, out));
    }

    fn deadline(&self) -> Option<Duration> {
        self.component.deadline()
    }

    fn into_any(self: Box<Self>) -> Box<dyn Any>
    where
        Self: 'static,
    {
        self
    }

    fn as_any(&mut self) -> &mut dyn Any
    where
        Self: 'static,
    {
        self
    }
}
