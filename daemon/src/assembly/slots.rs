//! The inputs of the components that the assembly knows only by their numbers.

use std::time::Duration;

use flightd_components::ids::source;
use flightd_components::io::{Caller, Input};
use flightd_components::link::Link;
use flightd_components::system::Event;
use flightd_components::{Bus, Command, Context, Instance, Output, Refused, Status};

use super::inbox::{Body, Message};
use super::origin::{Envelope, Origin};
use super::outbox::Outbox;
use super::{Assembly, World};

/// The outbox, with the links that an offered packet goes to at once.
struct WithLinks<'a>(&'a mut Outbox, &'a mut [Instance<Link>]);

impl Bus for WithLinks<'_> {
    fn context(&self) -> Context {
        self.0.context
    }

    /// A packet for no link in particular goes to each that has room, at the pace of the fastest.
    fn emit(&mut self, output: Output) -> Result<(), Refused> {
        let Output::Offer(wanted, packet) = output else {
            return self.0.emit(output);
        };
        let (now, links) = (self.0.context.now.uptime, self.1.iter_mut().enumerate());
        let chosen = links.filter(|(index, _)| wanted.is_none_or(|it| it == *index));
        let taken = chosen.fold(false, |taken, (_, link)| {
            link.offer_playback(packet, now) | taken
        });
        taken.then_some(()).ok_or(Refused)
    }
}

impl Assembly {
    pub(super) fn give(&mut self, instance: u8, input: Input) {
        if let Some(member) = self.members.numbered(instance) {
            member.handle(input, &mut self.outbox);
        }
    }

    /// Takes the next message from the inbox to its end.
    pub(super) fn deliver_message(&mut self, world: &mut dyn World) {
        let Some(Message {
            instance,
            depth,
            body,
        }) = self.outbox.inbox.pop()
        else {
            return;
        };
        self.outbox.depth = depth + 1;
        match &body {
            Body::Command(tag, command) => self.send(Caller(instance, *tag), command, world),
            Body::Outcome(tag, status) => self.give(instance, Input::Outcome(*tag, *status)),
            Body::Product(id, value) => self.give(instance, Input::Product(*id, value)),
        }
        self.distribute(world);
        self.outbox.depth = 0;
    }

    /// A grant in the configuration stands for the arm.
    fn send(&mut self, caller: Caller, command: &Command, world: &mut dyn World) {
        let granted = self.grants.contains(&(caller.0, command.id));
        let envelope = Envelope::onboard(Origin::Component(caller), granted);
        if self.outbox.context.stopping {
            self.answer(envelope, command.id, Status::Dropped, world);
        } else if !granted && self.members.schedule.catalog().needs_grant(command) {
            self.report(Event::CommandNotGranted(command.id, caller.0));
            self.answer(envelope, command.id, Status::Rejected, world);
        } else {
            let source_id = source::COMPONENT;
            self.route(
                envelope,
                &Command {
                    source_id,
                    ..*command
                },
                world,
            );
        }
    }

    /// The earliest deadline. One that has come and still stands waits for the tick, so that the loop cannot spin.
    pub(super) fn slot_deadline(&self) -> Option<Duration> {
        let slots = self.members.slots.iter().filter(|it| !it.is_overdue);
        slots
            .filter_map(|it| it.instance.deadline())
            .min()
            .filter(|_| !self.outbox.context.stopping)
    }

    pub(super) fn meet_deadlines(&mut self, world: &mut dyn World) {
        let now = self.now().uptime;
        for index in 0..self.members.slots.len() {
            let slot = self
                .members
                .slots
                .get_mut(index)
                .filter(|it| !it.is_overdue);
            if let Some(slot) = slot.filter(|it| it.is_due(now) && !self.outbox.context.stopping) {
                slot.instance.handle(Input::Deadline, &mut self.outbox);
                slot.is_overdue = slot.is_due(now);
                self.distribute(world);
            }
        }
    }

    /// Lets those offer packets that have asked for it.
    pub(super) fn offer_downlink(&mut self, world: &mut dyn World) {
        let waiting = std::mem::take(&mut self.outbox.awaits_downlink);
        if waiting == 0 {
            return;
        }
        let bus = &mut WithLinks(&mut self.outbox, &mut self.members.links);
        for slot in self
            .members
            .slots
            .iter_mut()
            .filter(|it| waiting >> it.number & 1 == 1)
        {
            slot.instance.handle(Input::DownlinkReady, bus);
        }
        self.distribute(world);
    }
}
