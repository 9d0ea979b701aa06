//! What passes between components.

use core::fmt::{self, Write};

use super::data::data_by;
use crate::dictionary::snake_case;
use crate::expansion::Shape;
use crate::{Bytes, Data, Payload, Timestamp, enumeration, record};

/// The id of a command: its component's instance number times 256, plus its local id.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct CommandId(pub u16);

impl CommandId {
    /// Not a command of any component: the router's request that a component announce its commands.
    pub const REGISTRATION: Self = Self(0);
}

/// The id of an event.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct EventId(pub u16);

/// The id of a fault.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct FaultId(pub u16);

data_by! {
    CommandId => CommandId, |id: CommandId| id.0, CommandId;
    EventId => EventId, |id: EventId| id.0, EventId;
    FaultId => FaultId, |id: FaultId| id.0, FaultId;
}

/// A command on its way.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Command {
    /// Which of the router's response outputs leads back to the sender; 0 for none.
    pub source_id: u16,
    /// What to do.
    pub id: CommandId,
    /// The fields, as bytes.
    pub arguments: Payload,
}

impl Command {
    /// Stands for a command that a damaged process file has taken away. It always fails.
    #[doc(hidden)]
    pub fn missing(source_id: u16) -> Self {
        Self {
            source_id,
            id: crate::ids::MISSING,
            arguments: Payload::EMPTY,
        }
    }

    /// All but the arguments.
    pub fn header(&self) -> CommandHeader {
        CommandHeader {
            source_id: self.source_id,
            id: self.id,
            arg_buffer_length: self.arguments.len() as u8,
        }
    }
}

/// A fault on its way to fault correction.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fault {
    /// When it was raised.
    pub time: Timestamp,
    /// Which fault.
    pub id: FaultId,
    /// The fields, as bytes.
    pub parameters: Bytes<8>,
}

impl Fault {
    /// All but the parameters.
    pub fn header(&self) -> FaultHeader {
        FaultHeader {
            time: self.time,
            id: self.id,
            param_buffer_length: self.parameters.len() as u8,
        }
    }
}

enumeration! {
    /// How a command ended.
    #[non_exhaustive]
    pub enum Status {
        /// It was carried out.
        Success = 0,
        /// Its component could not carry it out.
        Failure = 1,
        /// No component has a command with this id.
        IdError = 2,
        /// An argument is out of range.
        ValidationError = 3,
        /// The arguments have the wrong length.
        LengthError = 4,
        /// Its component is away or has no room for it.
        Dropped = 5,
        /// No outcome: a component announces one of its commands to the router.
        Register = 6,
        /// No outcome: the router tells a sender its source id.
        RegisterSource = 7,
        /// It is protected, and came without an arm.
        Rejected = 8,
        /// This user may not send commands.
        Denied = 9,
        /// Its component did not finish it in time.
        Timeout = 10,
        /// It was built from another definition than the craft's, and has not run.
        DefinitionMismatch = 11,
    }
}

/// The name that people and scripts see, such as `id_error`.
impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Shape::Enum(names) = Self::SHAPE else {
            return Ok(());
        };
        names
            .iter()
            .filter(|(value, _)| *value == *self as u8)
            .flat_map(|(_, name)| snake_case(name))
            .try_for_each(|letter| f.write_char(letter))
    }
}

record! {
    /// A command without its arguments.
    pub struct CommandHeader {
        /// Who sent it.
        pub source_id: u16,
        /// The command.
        pub id: CommandId,
        /// The length of its arguments.
        pub arg_buffer_length: u8 [unit "B"],
    }

    /// A component's answer to a command.
    pub struct Response {
        /// Who sent the command.
        pub source_id: u16,
        /// The router's number for the component that answers.
        pub registration_id: u16,
        /// The command.
        pub command_id: CommandId,
        /// How it ended.
        pub status: Status,
    }

    /// A fault without its parameters.
    pub struct FaultHeader {
        /// When it was raised.
        pub time: Timestamp,
        /// The fault.
        pub id: FaultId,
        /// The length of its parameters.
        pub param_buffer_length: u8 [unit "B"],
    }

    /// What was wrong with a command.
    pub struct InvalidCommand {
        /// The command.
        pub id: CommandId,
        /// Which argument, counted from 1; 4294967294 for the id, 4294967295 for the length.
        pub errant_field_number: u32,
        /// The wrong value.
        pub errant_field: u64,
    }
}
