//! What passes between components besides faults: their commands, the outcomes of those, and watched
//! values. It is queued, so that no component is called while it runs.

use std::collections::VecDeque;

use flightd_components::io::{Caller, MAX_COMMANDS, Tag};
use flightd_components::{Command, Payload, Refused, Status};

/// After so many steps that each led to the next, be they fault responses or messages, a chain waits for a tick.
pub(super) const MAX_DEPTH: u8 = 4;
/// The most watched values that wait.
const MAX_VALUES: usize = 256;

pub(super) enum Body {
    Command(Tag, Command),
    Outcome(Tag, Status),
    Product(u16, Payload),
}

pub(super) struct Message {
    /// The sender of a command, and the receiver of the others.
    pub(super) instance: u8,
    /// How many steps of a chain led to it.
    pub(super) depth: u8,
    pub(super) body: Body,
}

pub(super) struct Inbox {
    ready: VecDeque<Message>,
    /// Those that wait for the next tick.
    postponed: VecDeque<Message>,
    /// A bit for each instance that has one of those. Its later messages wait too, to keep their order.
    held: u128,
    /// How many of all these are watched values. Commands and outcomes are bounded by their senders.
    values: usize,
}

impl Inbox {
    pub(super) fn new(slots: usize) -> Self {
        let capacity = slots * MAX_COMMANDS + MAX_VALUES;
        Self {
            ready: VecDeque::with_capacity(capacity),
            postponed: VecDeque::with_capacity(capacity),
            held: 0,
            values: 0,
        }
    }

    pub(super) fn command(&mut self, Caller(instance, tag): Caller, command: &Command, depth: u8) {
        self.push(instance, depth, Body::Command(tag, *command));
    }

    pub(super) fn outcome(&mut self, Caller(instance, tag): Caller, status: Status, depth: u8) {
        // It counts as the same step as its command.
        self.push(
            instance,
            depth.saturating_sub(1),
            Body::Outcome(tag, status),
        );
    }

    /// A new value takes the place of one of the same product that waits for the tick, or for room.
    pub(super) fn product(
        &mut self,
        instance: u8,
        (id, value): (u16, &[u8]),
        depth: u8,
    ) -> Result<(), Refused> {
        let is_older = |it: &Message| {
            it.instance == instance && matches!(it.body, Body::Product(other, _) if other == id)
        };
        let is_full = self.values == MAX_VALUES;
        let is_held = self.is_held(instance);
        let queue = if is_held {
            &mut self.postponed
        } else {
            &mut self.ready
        };
        if let Some(index) = (is_full || is_held)
            .then(|| queue.iter().position(is_older))
            .flatten()
        {
            queue.remove(index);
            self.values -= 1;
        }
        if self.values < MAX_VALUES {
            self.values += 1;
            self.push(instance, depth, Body::Product(id, Payload::cut(value)));
        }
        if is_full { Err(Refused) } else { Ok(()) }
    }

    fn is_held(&self, instance: u8) -> bool {
        self.held >> instance & 1 == 1
    }

    fn push(&mut self, instance: u8, depth: u8, body: Body) {
        let message = Message {
            instance,
            depth,
            body,
        };
        if depth >= MAX_DEPTH || self.is_held(instance) {
            self.held |= 1 << instance;
            self.postponed.push_back(message);
        } else {
            self.ready.push_back(message);
        }
    }

    pub(super) fn has_next(&self) -> bool {
        !self.ready.is_empty()
    }

    pub(super) fn pop(&mut self) -> Option<Message> {
        let message = self.ready.pop_front()?;
        self.values -= usize::from(matches!(message.body, Body::Product(..)));
        if self.ready.is_empty() {
            // Start at the front again, so that little of the memory is ever touched.
            self.ready.clear();
        }
        Some(message)
    }

    /// Lets each chain that has waited take one more step.
    pub(super) fn tick(&mut self) {
        self.held = 0;
        let released = self.postponed.drain(..);
        self.ready.extend(released.map(|it| Message {
            depth: it.depth.min(MAX_DEPTH - 1),
            ..it
        }));
    }
}
