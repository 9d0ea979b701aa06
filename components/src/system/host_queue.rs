//! The requests for the root helper: those that are under way, and those that wait for them.
//!
//! Equal requests that wait are merged, so that no repeated one keeps the others out.

use alloc::vec::Vec;
use core::time::Duration;

use super::{System, helper_tag};
use crate::io::{HostRequest, Request};
use crate::{CommandId, Out, Refused, Ticket};

/// The most requests that are under way. A reboot may be one more, so that units that hang cannot prevent it.
const MAX_SENT: usize = 16;
/// The three verbs for each of 64 units, a reboot, and some settings of the clock, besides those.
const MAX_CALLS: usize = 3 * 64 + 32;
/// The most commands that wait for the helper, and the most of them that no operator sent.
const MAX_WAITERS: (usize, usize) = (1000, 768);
/// The most commands that share one request, unless an operator sent them.
const MAX_MERGED: usize = 128;

#[derive(Clone, Copy, Debug)]
struct Call {
    request: HostRequest,
    id: CommandId,
    /// The ticket of its first command, by which its answer is known.
    key: Ticket,
    deadline: Duration,
    is_sent: bool,
}

impl Call {
    /// Whether the two must keep their order.
    fn follows(&self, other: &Self) -> bool {
        match (self.request, other.request) {
            (HostRequest::Unit(_, one), HostRequest::Unit(_, other)) => one == other,
            _ => self.id == other.id,
        }
    }
}

/// A command that waits for the call with the key `key`.
#[derive(Debug)]
struct Waiter {
    key: Ticket,
    ticket: Ticket,
    deadline: Duration,
}

#[derive(Debug, Default)]
pub(super) struct HostQueue {
    timeout: Duration,
    /// The oldest first.
    calls: Vec<Call>,
    waiters: Vec<Waiter>,
}

impl HostQueue {
    pub(super) fn new(timeout: Duration) -> Self {
        Self {
            timeout,
            calls: Vec::with_capacity(MAX_CALLS + 1),
            waiters: Vec::with_capacity(MAX_WAITERS.0 + 1),
        }
    }

    pub(super) fn timeout(&self) -> Duration {
        self.timeout
    }

    pub(super) fn has(&self, request: HostRequest) -> bool {
        self.calls.iter().any(|call| call.request == request)
    }

    pub(super) fn submit(
        &mut self,
        request: HostRequest,
        (ticket, id): (Ticket, CommandId),
        by_operator: bool,
        out: &mut Out<System>,
    ) -> Result<(), Refused> {
        let deadline = out.now().uptime + self.timeout;
        let equal = self
            .calls
            .iter()
            .position(|it| it.request == request && !it.is_sent);
        let key = equal
            .and_then(|it| self.calls.get(it))
            .map_or(ticket, |it| it.key);
        let merged = self.waiters.iter().filter(|it| it.key == key).count();
        let reserve = usize::from(request == HostRequest::Reboot);
        let has_room = match by_operator {
            true => self.waiters.len() < MAX_WAITERS.0 + reserve,
            false => self.waiters.len() < MAX_WAITERS.1 + reserve && merged < MAX_MERGED,
        };
        if !has_room || equal.is_none() && self.calls.len() >= MAX_CALLS + reserve {
            return Err(Refused);
        }
        // The merged request goes last, so that a unit ends as the newest command wants it.
        if let Some(index) = equal {
            self.calls.remove(index);
        }
        self.calls.push(Call {
            request,
            id,
            key,
            deadline,
            is_sent: false,
        });
        self.waiters.push(Waiter {
            key,
            ticket,
            deadline,
        });
        self.send(out);
        Ok(())
    }

    /// Ends the call with this key, and gives its request and the commands that waited for it.
    pub(super) fn end(&mut self, key: Ticket, mut each: impl FnMut(Ticket)) -> Option<HostRequest> {
        let index = self
            .calls
            .iter()
            .position(|it| it.key == key && it.is_sent)?;
        self.waiters.retain(|waiter| {
            if waiter.key == key {
                each(waiter.ticket);
            }
            waiter.key != key
        });
        Some(self.calls.remove(index).request)
    }

    /// Forgets what has timed out. The assembly answers those commands.
    pub(super) fn expire(&mut self, now: Duration) {
        self.waiters.retain(|waiter| now < waiter.deadline);
        self.calls.retain(|call| now < call.deadline);
    }

    /// Sends those that wait for no other.
    pub(super) fn send(&mut self, out: &mut Out<System>) {
        for index in 0..self.calls.len() {
            let sent = self.calls.iter().filter(|it| it.is_sent);
            let is_free = |call: &Call| {
                let room = MAX_SENT + usize::from(call.request == HostRequest::Reboot);
                !call.is_sent
                    && sent.clone().count() < room
                    && !sent.clone().any(|it| call.follows(it))
            };
            if self.calls.get(index).is_some_and(is_free) {
                if let Some(call) = self.calls.get_mut(index) {
                    (call.is_sent, call.deadline) = (true, out.now().uptime + self.timeout);
                    out.submit(helper_tag(call.key, call.id), Request::Helper(call.request));
                }
            }
        }
    }
}
