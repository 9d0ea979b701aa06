//! A command as a client hands it in, and the ways in which it ends.

use flightd_components::Status;
use flightd_components::ids::SYSTEM;
use flightd_components::{Items, system};
use flightd_wire::EventRecord;

/// Whose command it is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ticket {
    pub client: u64,
    /// The client's own number for the command.
    pub tag: u32,
}

/// What ties a command to its outcome: its sequence count and its id.
pub type Key = (u16, u16);

#[derive(Clone, Debug)]
pub struct Order {
    pub ticket: Ticket,
    pub id: u16,
    pub arguments: Vec<u8>,
    /// Whether an arm goes right before it.
    pub arm: bool,
    /// The sequence count and the packet of a client that makes its own. It is sent as it is.
    pub packet: Option<(u16, Vec<u8>)>,
}

impl Order {
    pub fn new(ticket: Ticket, id: u16, arguments: &[u8], arm: bool) -> Self {
        Self {
            ticket,
            id,
            arguments: arguments.into(),
            arm,
            packet: None,
        }
    }

    pub fn key(&self) -> Option<Key> {
        self.packet.as_ref().map(|(count, _)| (*count, self.id))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum End {
    Outcome(Status),
    /// A status that the command itself has not brought, with the reason.
    Inferred(Status, &'static str),
    /// It was sent, and may or may not have run.
    Unanswered(String),
    /// It did not leave the ground.
    Unsent(String),
    /// It did not leave the ground, because the settings allow no packet to be made.
    Impossible(String),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Progress {
    /// What a command has been waiting for, for some time.
    Waiting(String),
    /// Each order gets exactly one, unless its client has left.
    Ended(End),
}

/// The command that a `system.command_outcome` is about, and its status.
pub fn outcome_in(event: &EventRecord) -> Option<(Key, Status)> {
    let [SYSTEM, local_id] = event.id.to_be_bytes() else {
        return None;
    };
    match system::Event::decode(local_id, event.parameters)? {
        system::Event::CommandOutcome(count, command, status) => Some(((count, command.0), status)),
        _ => None,
    }
}
