//! Lets a hazardous command through only right after an `arm`.

mod settings;

use alloc::vec::Vec;
use core::num::Wrapping;

use crate::{
    CommandHeader, CommandId, Component, Data, InvalidCommand, Nothing, Out, Outcome, Output,
    Payload, declare, enumeration,
};

enumeration! {
    /// Whether a protected command would pass.
    pub enum State {
        /// It would be rejected.
        Unarmed = 0,
        /// It would pass.
        Armed = 1,
    }
}

declare! {
    /// The protector's commands.
    #[non_exhaustive]
    pub enum Command {
        /// Let the next command through even if it is protected.
        Arm(
            /// How long the arm lasts; 0 until the next command.
            timeout: u8 [unit "s"],
        ) = 0,
    }

    /// The protector's events.
    #[non_exhaustive]
    pub enum Event {
        /// A protected command came without an arm and was dropped.
        RejectedProtectedCommand(header: CommandHeader) = 0 [warning],
        /// A protected command came after an arm and was forwarded.
        AcceptedProtectedCommand(header: CommandHeader) = 1,
        /// The next command may be a protected one.
        Armed(timeout: u8 [unit "s"]) = 2,
        /// A command used up the arm.
        Unarmed = 3,
        /// The arm timed out.
        UnarmedTimeout = 4,
        /// A command had a wrong id, length or argument.
        InvalidCommandReceived(info: InvalidCommand) = 5 [warning],
    }

    /// The protector's data products.
    #[non_exhaustive]
    pub enum Product {
        /// Whether a protected command would pass.
        ArmedState(state: State) = 0,
        /// The time until the arm times out, or 0 if it has no timeout.
        ArmedStateTimeout(timeout: u8 [unit "s"]) = 1,
        /// Protected commands that were rejected.
        ProtectedCommandRejectCount(value: u16) = 2,
        /// Protected commands that were forwarded.
        ProtectedCommandForwardCount(value: u16) = 3,
    }

    /// The protector's packets.
    #[non_exhaustive]
    pub enum Packet {
        /// A rejected command: source id, command id, length and arguments.
        ErrorPacket = 0,
    }
}

/// Why a list of protected commands was refused.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ListError {
    /// It protects nothing.
    #[error("no command is protected")]
    Empty,
    /// It names a command twice.
    #[error("command {} is protected twice", .0.0)]
    Duplicate(CommandId),
}

/// Guards a list of commands. One [`tick`](Component::tick) is one second of an arm.
#[derive(Debug)]
pub struct Protector {
    /// In order.
    protected: Vec<CommandId>,
    state: State,
    timeout: u8,
    rejected: Wrapping<u16>,
    forwarded: Wrapping<u16>,
    error_packet: Vec<u8>,
}

impl Protector {
    /// An unarmed protector of the commands in `list`.
    pub fn new(list: &[CommandId]) -> Result<Self, ListError> {
        let mut protected = Vec::with_capacity(list.len());
        for &id in list {
            match protected.binary_search(&id) {
                Ok(_) => return Err(ListError::Duplicate(id)),
                Err(place) => protected.insert(place, id),
            }
        }
        if protected.is_empty() {
            return Err(ListError::Empty);
        }
        Ok(Self {
            protected,
            state: State::Unarmed,
            timeout: 0,
            rejected: Wrapping(0),
            forwarded: Wrapping(0),
            error_packet: Vec::with_capacity(size_of::<crate::Command>()),
        })
    }

    /// Whether a protected command would pass.
    pub fn is_armed(&self) -> bool {
        self.state == State::Armed
    }

    /// Emits `command` if it may pass. Any command uses up the arm.
    pub fn forward(&mut self, command: &crate::Command, out: &mut Out<Self>) {
        self.forward_as(false, command, out);
    }

    /// The same, for a command that may be `hazardous` by its arguments though it is not on the list.
    #[inline]
    pub fn forward_as(&mut self, hazardous: bool, command: &crate::Command, out: &mut Out<Self>) {
        let protected = hazardous || self.protected.binary_search(&command.id).is_ok();
        match self.state {
            State::Unarmed if protected => self.reject(command, out),
            State::Unarmed => out.post(Output::Command(command)),
            State::Armed => {
                out.post(Output::Command(command));
                self.enter(State::Unarmed, 0, out);
                if protected {
                    self.forwarded += 1;
                    out.product(Product::ProtectedCommandForwardCount(self.forwarded.0));
                    out.event(Event::AcceptedProtectedCommand(command.header()));
                }
                out.event(Event::Unarmed);
            }
        }
    }

    /// Ends the arm, if there is one.
    pub fn disarm(&mut self, out: &mut Out<Self>) {
        if self.is_armed() {
            self.enter(State::Unarmed, 0, out);
            out.event(Event::Unarmed);
        }
    }

    fn reject(&mut self, command: &crate::Command, out: &mut Out<Self>) {
        self.rejected += 1;
        out.product(Product::ProtectedCommandRejectCount(self.rejected.0));
        out.event(Event::RejectedProtectedCommand(command.header()));

        self.error_packet.clear();
        let mut header = Payload::EMPTY;
        command.header().put(&mut header);
        self.error_packet
            .extend(header.iter().chain(command.arguments.iter()));
        out.packet(Packet::ErrorPacket, &self.error_packet);
    }

    fn enter(&mut self, state: State, timeout: u8, out: &mut Out<Self>) {
        (self.state, self.timeout) = (state, timeout);
        out.product(Product::ArmedState(state));
        out.product(Product::ArmedStateTimeout(timeout));
    }
}

impl Component for Protector {
    const DESCRIPTION: &'static str = "Lets a protected command through only right after an arm.";
    type Command = Command;
    type Event = Event;
    type Product = Product;
    type Fault = Nothing;
    type Packet = Packet;

    fn set_up(&mut self, out: &mut Out<Self>) {
        self.enter(State::Unarmed, 0, out);
        out.product(Product::ProtectedCommandForwardCount(self.forwarded.0));
        out.product(Product::ProtectedCommandRejectCount(self.rejected.0));
    }

    fn tick(&mut self, out: &mut Out<Self>) {
        let runs_out = self.timeout == 1;
        self.timeout = self.timeout.saturating_sub(1);
        out.product(Product::ArmedStateTimeout(self.timeout));
        if runs_out {
            self.state = State::Unarmed;
            out.product(Product::ArmedState(self.state));
            out.event(Event::UnarmedTimeout);
        }
    }

    fn execute(&mut self, command: Command, out: &mut Out<Self>) -> Outcome {
        match command {
            Command::Arm(timeout) => {
                self.enter(State::Armed, timeout, out);
                out.event(Event::Armed(timeout));
            }
        }
        Outcome::Success
    }

    fn malformed(&mut self, out: &mut Out<Self>) {
        self.disarm(out);
    }
}
