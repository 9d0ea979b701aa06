//! A component's queue, sized in bytes.

use alloc::collections::VecDeque;

use crate::{Command, Fault, Refused, Response};

/// Four of the largest commands. The assembly empties each queue before it takes the next command.
pub(crate) const QUEUE_BYTES: usize = 4 * 265;

/// What each item costs besides its own bytes.
const OVERHEAD: usize = 5;
const COMMAND_HEADER: usize = 5;
const RESPONSE: usize = 7;
const FAULT_HEADER: usize = 11;

/// What a message takes of a queue.
pub(crate) trait Cost {
    fn cost(&self) -> usize;
}

impl Cost for Command {
    fn cost(&self) -> usize {
        OVERHEAD + COMMAND_HEADER + self.arguments.len()
    }
}

impl Cost for Response {
    fn cost(&self) -> usize {
        OVERHEAD + RESPONSE
    }
}

impl Cost for Fault {
    fn cost(&self) -> usize {
        OVERHEAD + FAULT_HEADER + self.parameters.len()
    }
}

/// First in, first out. It takes what fits and refuses the rest.
#[derive(Debug)]
pub(crate) struct Queue<T> {
    items: VecDeque<(T, usize)>,
    free: usize,
}

impl<T> Queue<T> {
    pub(crate) fn new(bytes: usize) -> Self {
        Self {
            items: VecDeque::with_capacity(bytes / (OVERHEAD + COMMAND_HEADER)),
            free: bytes,
        }
    }

    /// Queues `message` as the item that `wrap` makes of it.
    pub(crate) fn push<M: Cost + Copy>(
        &mut self,
        message: &M,
        wrap: impl Fn(M) -> T,
    ) -> Result<(), Refused> {
        self.free = self.free.checked_sub(message.cost()).ok_or(Refused)?;
        self.items.push_back((wrap(*message), message.cost()));
        Ok(())
    }

    pub(crate) fn pop(&mut self) -> Option<T> {
        let (item, cost) = self.items.pop_front()?;
        self.free += cost;
        if self.items.is_empty() {
            // Start at the front again, so that a queue that keeps up touches little memory.
            self.items.clear();
        }
        Some(item)
    }
}
