//! The way of a command: past its protector, through the router, to its component, and its answer back.

use std::time::Duration;

use flightd_components::process::MAX_UNANSWERED;
use flightd_components::system::Event;
use flightd_components::{AnyInstance, Command, CommandId, Response, Status, Ticket};
use flightd_ipc::protocol::{Byte, Reply};

use super::guard::Guard;
use super::origin::{Envelope, Origin};
use super::outbox::Route;
use super::{Assembly, World};
use flightd_components::ids::{PROTECTOR, ROUTER, SCHEDULE, SYSTEM, is_arm, owner};

/// The most commands that may be pending: each process's share, and one for all the other components.
pub(super) fn pending_limit(processes: usize) -> usize {
    (processes + 1) * MAX_UNANSWERED
}

/// A command whose outcome comes later.
pub(super) struct Pending {
    ticket: Ticket,
    envelope: Envelope,
    /// What the router will be told, except the status.
    response: Response,
    deadline: Duration,
}

impl Assembly {
    /// Has the router learn its table from the components themselves.
    pub(super) fn register(&mut self, world: &mut dyn World) {
        self.members.router.set_up(&mut self.outbox);
        if let Some(response) = self.outbox.looped_back.take() {
            self.members.router.with(&mut self.outbox, |router, out| {
                router.loop_back(response, out)
            });
        }
        while let Some((number, request)) = self.outbox.routed.pop_front() {
            self.hand_over(number, &request);
            while let Some(announcement) = self.outbox.responses.pop_front() {
                self.tell_router(announcement, world);
            }
        }
    }

    /// Takes a command from a link or a client.
    pub(super) fn guard(&mut self, envelope: Envelope, command: &Command, world: &mut dyn World) {
        let hazardous =
            owner(command.id) == SCHEDULE && self.members.schedule.catalog().needs_arm(command);
        let guard = guard_of(&mut self.members, envelope.origin);
        match guard.pass(envelope.origin, command, hazardous, &mut self.outbox) {
            Some(armed) => self.route(Envelope { armed, ..envelope }, command, world),
            None => self.answer(envelope, command.id, Status::Rejected, world),
        }
    }

    pub(super) fn route(&mut self, envelope: Envelope, command: &Command, world: &mut dyn World) {
        // The router's queue is always empty here, so the command is not copied into it.
        let router = &mut self.members.router;
        self.outbox.route = Route::Wanted;
        router.with(&mut self.outbox, |it, out| it.route_now(command, out));
        let status = match std::mem::replace(&mut self.outbox.route, Route::None) {
            Route::To(number) => return self.deliver(envelope, number, command, world),
            _ if router.output_of(command.id).is_some() => Status::Dropped,
            _ => Status::IdError,
        };
        self.answer(envelope, command.id, status, world);
    }

    fn deliver(
        &mut self,
        envelope: Envelope,
        number: u8,
        command: &Command,
        world: &mut dyn World,
    ) {
        // Flush events first: the command may be `disable_forwarding`.
        self.distribute(world);
        let response = |status| Response {
            source_id: command.source_id,
            registration_id: number.into(),
            command_id: command.id,
            status,
        };
        if is_arm(command.id) && envelope.origin.protector() != Some(number) {
            self.report(Event::ArmRefused(command.id));
            return self.respond(envelope, response(Status::Failure), world);
        }

        self.last_ticket.0 = self.last_ticket.0.wrapping_add(1).max(1);
        let by_operator = envelope.origin.protector().is_some();
        self.outbox.context.for_operator = self.is_operators(envelope.origin);
        let context = &mut self.outbox.context;
        (context.ticket, context.armed, context.by_operator) =
            (self.last_ticket, envelope.armed, by_operator);
        (context.link, context.keeps_off) = (envelope.link(), envelope.keeps_off);
        self.outbox.stores = false;
        let enabled = self.response_to_enable(command);
        let Some(timeout) = self.hand_over(number, command) else {
            return self.respond(envelope, response(Status::Dropped), world);
        };
        let answer = self.outbox.responses.pop_front();
        if answer.is_none_or(|it| it.status == Status::Success) {
            self.accepted(envelope.origin, command.id, enabled);
        }
        if self.members.storage.take_reset() {
            self.reset(world);
        }
        match answer {
            Some(response) if self.outbox.stores && by_operator => {
                self.respond_once_stored(envelope, response, world)
            }
            Some(response) => {
                if is_arm(command.id) && response.status == Status::Success {
                    let now = self.now().uptime;
                    guard_of(&mut self.members, envelope.origin).armed(envelope.origin, now);
                }
                self.respond(envelope, response, world);
            }
            None => {
                if self.pending.len() == self.pending.capacity() {
                    // A component that leaves too many pending pays for that itself.
                    let is_own = |it: &Pending| owner(it.response.command_id) == number;
                    self.expire(self.pending.iter().position(is_own).unwrap_or(0), world);
                }
                let (ticket, deadline) = (self.last_ticket, self.now().uptime + timeout);
                self.pending.push_back(Pending {
                    ticket,
                    envelope,
                    response: response(Status::Failure),
                    deadline,
                });
                self.update_availability();
            }
        }
    }

    /// See `Context::for_operator`.
    fn is_operators(&self, origin: Origin) -> bool {
        let mut processes = self.members.processes.iter();
        match origin {
            Origin::Link(_) => true,
            Origin::Client(client) => processes.all(|it| it.1.connection() != Some(client)),
            Origin::Schedule(sender) => self.members.schedule.is_operators(sender),
            _ => false,
        }
    }

    /// Has an instance execute a command. Tells how long it may take, unless it refused.
    fn hand_over(&mut self, number: u8, command: &Command) -> Option<Duration> {
        if number == ROUTER {
            let router = &mut self.members.router;
            router.with(&mut self.outbox, |it, out| it.execute_now(command, out));
            return Some(Duration::ZERO);
        }
        let member = self.members.numbered(number)?;
        member.receive(command, &mut self.outbox).ok()?;
        member.dispatch(&mut self.outbox);
        Some(member.timeout())
    }

    fn tell_router(&mut self, response: Response, world: &mut dyn World) {
        let router = &mut self.members.router;
        router.with(&mut self.outbox, |it, out| it.respond_now(response, out));
        self.distribute(world);
    }

    pub(super) fn respond(
        &mut self,
        envelope: Envelope,
        response: Response,
        world: &mut dyn World,
    ) {
        self.tell_router(response, world);
        self.answer(envelope, response.command_id, response.status, world);
    }

    /// Gives a command's sender its one answer.
    pub(super) fn answer(
        &mut self,
        envelope: Envelope,
        id: CommandId,
        status: Status,
        world: &mut dyn World,
    ) {
        self.distribute(world);
        match (envelope.origin, envelope.tag) {
            (Origin::Link(_), Some(sequence)) => {
                self.report(Event::CommandOutcome(sequence as u16, id, status))
            }
            (Origin::Client(connection), Some(tag)) => world.reply(
                connection,
                tag,
                &Reply::Answer {
                    status: Byte(status),
                },
            ),
            (Origin::Schedule(sender), _) => self
                .members
                .schedule
                .with(&mut self.outbox, |schedule, out| {
                    schedule.answered(sender, id, status, out)
                }),
            (Origin::Component(caller), _) => {
                self.outbox.inbox.outcome(caller, status, self.outbox.depth)
            }
            (Origin::Response(fault), _) => self.members.monitor.response_ended(fault, status),
            _ => {}
        }
    }

    /// Whether the outcome of a command is still to come.
    pub fn has_pending(&self) -> bool {
        !self.pending.is_empty()
    }

    /// Ends the pending commands that are overdue. A daemon that is ending hears only the root helper.
    pub(super) fn time_out(&mut self, world: &mut dyn World) {
        let now = self.now().uptime;
        let mut index = 0;
        while let Some(pending) = self.pending.get(index) {
            let unheard =
                self.outbox.context.stopping && owner(pending.response.command_id) != SYSTEM;
            if pending.deadline <= now || unheard {
                self.expire(index, world)
            } else {
                index += 1
            }
        }
    }

    fn expire(&mut self, index: usize, world: &mut dyn World) {
        let Some(Pending {
            envelope, response, ..
        }) = self.pending.remove(index)
        else {
            return;
        };
        self.report(Event::CommandTimedOut(response.command_id));
        self.tell_router(response, world);
        self.answer(envelope, response.command_id, Status::Timeout, world);
    }

    fn complete(&mut self, ticket: Ticket, status: Status, world: &mut dyn World) {
        let index = self
            .pending
            .iter()
            .position(|pending| pending.ticket == ticket);
        if let Some(Pending {
            envelope, response, ..
        }) = index.and_then(|index| self.pending.remove(index))
        {
            self.respond(envelope, Response { status, ..response }, world);
        }
    }

    /// Carries out all that the last input has set in motion, so that every queue is empty again.
    pub(super) fn drain(&mut self, world: &mut dyn World) {
        loop {
            self.distribute(world);
            if let Some((number, command)) = self.outbox.routed.pop_front() {
                self.deliver(
                    Envelope::onboard(Origin::Router, false),
                    number,
                    &command,
                    world,
                );
            } else if let Some((ticket, status)) = self.outbox.completions.pop_front() {
                self.complete(ticket, status, world);
            } else if let Some(raised) = self.outbox.faults.pop_front() {
                self.correct(raised, world);
            } else if self.outbox.inbox.has_next() {
                self.deliver_message(world);
            } else {
                return;
            }
        }
    }
}

fn guard_of(members: &mut super::Members, origin: Origin) -> &mut Guard {
    if origin.protector() == Some(PROTECTOR) {
        &mut members.protector
    } else {
        &mut members.onboard_protector
    }
}
