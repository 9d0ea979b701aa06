//! Holds what a component has emitted until the assembly takes it on, right after that component's turn.

use std::collections::VecDeque;
use std::num::Wrapping;
use std::ops::Range;

use flightd_components::process::MAX_UNANSWERED;
use flightd_components::{
    Action, Apid, Bus, Command, CommandId, Context, Fault, FaultId, Output, Payload, Refused,
    Response, Status, Ticket,
};
use flightd_wire::{MAX_TELEMETRY_DATA, SequenceCount};

use super::inbox::Inbox;
use flightd_components::dictionary::Kind;
use flightd_components::ids::{MISSION, owner, source};
use flightd_components::io::{Caller, Request};

/// The most that a component can emit in one turn. What is beyond is dropped and counted.
const MAX_ITEMS: usize = 1024;
const MAX_BYTES: usize = 64 << 10;
pub(super) const MAX_FAULTS: usize = 64;
/// A component announces each of its commands at once.
const MAX_RESPONSES: usize = 257;

/// What leaves the assembly.
#[derive(Clone, Copy)]
pub(super) enum Outgoing {
    Event(u16),
    Product(u16),
    Packet(Apid, SequenceCount),
    Execute {
        connection: u64,
        ticket: Ticket,
        id: u16,
    },
    Action(Action),
    Submit(Caller, Request),
    Cause(FaultId, bool),
    Condition(u16, Option<bool>),
    OutOfRange(u16, u8, f64),
}

pub(super) struct Entry {
    pub(super) outgoing: Outgoing,
    /// Of an event or a data product.
    pub(super) fields: Payload,
    /// Of anything else, in [`Outbox::bytes`].
    pub(super) range: Range<usize>,
}

/// A bit for each instance that takes no commands at present.
#[derive(Clone, Copy)]
pub(super) struct Disconnected(pub(super) u128);

impl Disconnected {
    pub(super) fn has(self, command: CommandId) -> bool {
        self.0
            .checked_shr(owner(command).into())
            .is_some_and(|bits| bits & 1 == 1)
    }
}

/// Where the router sends the command in hand, which stays with the assembly.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Route {
    None,
    Wanted,
    To(u8),
}

pub(super) struct Raised {
    pub(super) fault: Fault,
    /// How many fault responses led to it.
    pub(super) depth: u8,
}

pub(super) struct Outbox {
    pub(super) context: Context,
    /// The depth of a fault or a message that comes up now.
    pub(super) depth: u8,
    pub(super) disconnected: Disconnected,
    /// Whether the response to the fault in hand would find its receiver, and room there.
    pub(super) takes_response: bool,
    /// The first `count` wait. The others are used again, so that no fields are zeroed or copied.
    pub(super) entries: Vec<Entry>,
    pub(super) count: usize,
    /// Of all that is neither an event nor a data product.
    pub(super) bytes: Vec<u8>,
    /// From fault correction.
    pub(super) command: Option<Command>,
    /// Whether a protector has let the command in hand pass.
    pub(super) has_passed: bool,
    pub(super) route: Route,
    /// The router's own commands, each with the number of its instance.
    pub(super) routed: VecDeque<(u8, Command)>,
    pub(super) responses: VecDeque<Response>,
    /// What the router sends down the response output that leads back to itself.
    pub(super) looped_back: Option<Response>,
    pub(super) completions: VecDeque<(Ticket, Status)>,
    pub(super) faults: VecDeque<Raised>,
    pub(super) inbox: Inbox,
    /// A bit for each instance that wants an `Input::DownlinkReady`.
    pub(super) awaits_downlink: u128,
    /// Whether the state has changed since the assembly last looked.
    pub(super) changed: bool,
    /// Whether the answer to the command in hand waits for the disk.
    pub(super) stores: bool,
    pub(super) overflows: Wrapping<u32>,
}

/// Appends `item` unless that would allocate.
fn push<T>(queue: &mut VecDeque<T>, item: T) -> Result<(), Refused> {
    if queue.is_empty() {
        // Start at the front again, so that little of the memory is ever touched.
        queue.clear();
    }
    (queue.len() < queue.capacity())
        .then(|| queue.push_back(item))
        .ok_or(Refused)
}

impl Outbox {
    pub(super) fn new(periodic_packets: usize, slots: usize, more_bytes: usize) -> Self {
        Self {
            context: Context::default(),
            depth: 0,
            disconnected: Disconnected(0),
            takes_response: true,
            entries: Vec::with_capacity(MAX_ITEMS),
            count: 0,
            bytes: Vec::with_capacity(
                MAX_BYTES + more_bytes + periodic_packets * MAX_TELEMETRY_DATA,
            ),
            command: None,
            has_passed: false,
            route: Route::None,
            routed: VecDeque::with_capacity((*MISSION.end()).into()),
            responses: VecDeque::with_capacity(MAX_RESPONSES),
            looped_back: None,
            completions: VecDeque::with_capacity(MAX_UNANSWERED),
            faults: VecDeque::with_capacity(2 * MAX_FAULTS),
            inbox: Inbox::new(slots),
            awaits_downlink: 0,
            changed: false,
            stores: false,
            overflows: Wrapping(0),
        }
    }

    #[inline(always)]
    fn next_entry(&mut self) -> Option<&mut Entry> {
        if self.count == self.entries.len() {
            self.add_entry()?;
        }
        self.count += 1;
        self.entries.get_mut(self.count - 1)
    }

    #[cold]
    fn add_entry(&mut self) -> Option<()> {
        let (outgoing, fields) = (Outgoing::Event(0), Payload::EMPTY);
        (self.count < MAX_ITEMS).then(|| {
            self.entries.push(Entry {
                outgoing,
                fields,
                range: 0..0,
            })
        })
    }

    fn keep(&mut self, outgoing: Outgoing, bytes: &[u8]) -> Result<(), Refused> {
        let range = self.bytes.len()..self.bytes.len() + bytes.len();
        let fits = range.end <= self.bytes.capacity();
        let entry = fits.then(|| self.next_entry()).flatten().ok_or(Refused)?;
        (entry.outgoing, entry.range) = (outgoing, range);
        self.bytes.extend_from_slice(bytes);
        Ok(())
    }
}

impl Bus for Outbox {
    fn context(&self) -> Context {
        self.context
    }

    fn emit_item(&mut self, kind: Kind, encode: &dyn Fn(&mut Payload) -> u16) {
        let Some(entry) = self.next_entry() else {
            self.overflows += 1;
            return;
        };
        let id = encode(entry.fields.reuse());
        entry.outgoing = match kind {
            Kind::Event => Outgoing::Event(id),
            _ => Outgoing::Product(id),
        };
    }

    fn emit(&mut self, output: Output) -> Result<(), Refused> {
        let kept = match output {
            Output::Event(id, fields) | Output::Product(id, fields) => {
                let kind = if matches!(output, Output::Event(..)) {
                    Kind::Event
                } else {
                    Kind::Product
                };
                self.emit_item(kind, &|to| {
                    to.extend(fields);
                    id
                });
                Ok(())
            }
            Output::Packet(apid, sequence, data) => {
                self.keep(Outgoing::Packet(apid, sequence), data)
            }
            Output::ToProcess(connection, ticket, command) => self.keep(
                Outgoing::Execute {
                    connection,
                    ticket,
                    id: command.id.0,
                },
                &command.arguments,
            ),
            Output::Store { changed } => {
                self.changed |= changed;
                self.stores = true;
                Ok(())
            }
            Output::Action(action) => self.keep(Outgoing::Action(action), &[]),
            Output::Submit(caller, request, data) => {
                self.keep(Outgoing::Submit(caller, request), data)
            }
            Output::Send(caller, command) => {
                self.inbox.command(caller, command, self.depth);
                Ok(())
            }
            Output::AwaitDownlink(instance) => {
                self.awaits_downlink |= 1 << instance;
                Ok(())
            }
            Output::Cause(fault, holds) => self.keep(Outgoing::Cause(fault, holds), &[]),
            Output::Condition(id, holds) => self.keep(Outgoing::Condition(id, holds), &[]),
            Output::OutOfRange(id, field, value) => {
                self.keep(Outgoing::OutOfRange(id, field, value), &[])
            }
            Output::Fault(fault) if self.faults.len() < MAX_FAULTS => push(
                &mut self.faults,
                Raised {
                    fault,
                    depth: self.depth,
                },
            ),
            Output::Response(response) => push(&mut self.responses, response),
            Output::Completion(ticket, status) => push(&mut self.completions, (ticket, status)),
            // Fault correction must not latch on a response that nobody is there to apply.
            Output::Command(command)
                if command.source_id == source::FAULT_CORRECTION && !self.takes_response =>
            {
                return Err(Refused);
            }
            Output::Command(command) => {
                self.has_passed = true;
                if command.source_id == source::FAULT_CORRECTION {
                    self.command = Some(*command);
                }
                Ok(())
            }
            Output::CommandTo(_, command) if self.disconnected.has(command.id) => {
                return Err(Refused);
            }
            Output::CommandTo(output, _) if self.route == Route::Wanted => {
                self.route = Route::To(output as u8);
                Ok(())
            }
            Output::CommandTo(output, command) => push(&mut self.routed, (output as u8, *command)),
            Output::ResponseTo(source::ROUTER, response) => {
                self.looped_back = Some(response);
                Ok(())
            }
            // The command's envelope takes the same status to its sender.
            Output::ResponseTo(..) => Ok(()),
            _ => Err(Refused),
        };
        kept.inspect_err(|Refused| self.overflows += 1)
    }
}
