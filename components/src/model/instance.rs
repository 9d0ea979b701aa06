//! A component with its place in an assembly: its ids, and its standing with the router.

use alloc::vec::Vec;
use core::marker::PhantomData;
use core::ops::{Deref, DerefMut};
use core::time::Duration;

use flightd_wire::SequenceCount;

use crate::dictionary::{Field, INVALID_COMMAND_RECEIVED, Interface, Misfit, check_arguments};
use crate::{
    Bus, Command, CommandId, Component, Data, InvalidCommand, Items, Out, Output, Override,
    Payload, Record, Refused, Response, Saver, Status,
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
    /// Of the item in hand.
    pub(super) fields: Payload,
    registration_id: u16,
    /// The local id and the fields of each command, in the order of the ids.
    commands: Vec<(u8, Vec<Field>)>,
    invalid_command_received: Option<u16>,
}

impl Endpoint {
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
    pub(super) fn register(&mut self, command: &Command, bus: &mut dyn Bus) -> bool {
        let (CommandId::REGISTRATION, &[high, low]) = (command.id, &*command.arguments) else {
            return false;
        };
        self.registration_id = u16::from_be_bytes([high, low]);
        let own = self
            .commands
            .iter()
            .map(|(id, _)| (0, CommandId(self.bases.command.wrapping_add((*id).into()))));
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
        let (local_id, arguments) =
            self.check(command)
                .map_err(|(status, errant_field_number, errant_field)| {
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
                })?;
        T::decode(local_id, &arguments).ok_or(Status::ValidationError)
    }

    fn check(&self, command: &Command) -> Result<(u8, Payload), (Status, u32, u64)> {
        let wrong_length = (
            Status::LengthError,
            LENGTH_FIELD,
            command.arguments.len() as u64,
        );
        if command.id == CommandId::REGISTRATION {
            return Err(wrong_length);
        }
        let local_id = command.id.0.wrapping_sub(self.bases.command);
        let (local_id, fields) = (self
            .commands
            .binary_search_by_key(&local_id, |(id, _)| (*id).into())
            .ok())
        .and_then(|index| self.commands.get(index))
        .ok_or((Status::IdError, ID_FIELD, command.id.0.into()))?;
        match check_arguments(fields, &command.arguments) {
            Ok(arguments) => Ok((*local_id, arguments)),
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
    /// For a component whose items are declared in Rust.
    pub fn new(component: C, bases: Bases) -> Self {
        Self::with_interface(component, bases, &Interface::of::<C>())
    }

    /// For a component whose items are known only at start.
    pub fn with_interface(component: C, bases: Bases, interface: &Interface) -> Self {
        Self {
            component,
            endpoint: endpoint(bases, interface),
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

fn endpoint(bases: Bases, interface: &Interface) -> Endpoint {
    let mut commands: Vec<(u8, Vec<Field>)> = Vec::new();
    for item in &interface.commands {
        let place = commands.partition_point(|(id, _)| u16::from(*id) < item.id);
        commands.insert(place, (item.id as u8, item.fields.clone()));
    }
    let invalid = interface
        .events
        .iter()
        .find(|event| event.name == INVALID_COMMAND_RECEIVED);
    Endpoint {
        bases,
        sequences: Default::default(),
        fields: Payload::EMPTY,
        registration_id: 0,
        commands,
        invalid_command_received: invalid.map(|event| bases.event.wrapping_add(event.id)),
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
    fn overrides(&self, report: &mut dyn FnMut(Override));
    fn reset(&mut self, bus: &mut dyn Bus);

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

    fn overrides(&self, report: &mut dyn FnMut(Override)) {
        self.component.overrides(report);
    }

    fn reset(&mut self, bus: &mut dyn Bus) {
        self.with(bus, C::reset);
    }
}
