//! From a link's bytes to its commands.

use flightd_components::dictionary::Kind;
use flightd_components::link::{self, Link};
use flightd_components::monitor::Monitor;
use flightd_components::protector::Protector;
use flightd_components::system::Event;
use flightd_components::{Command, Status, Text};
use flightd_wire::{Check, PrimaryHeader};

use super::origin::{Envelope, Origin};
use super::{Assembly, World};

/// The most packets of one link that one input takes.
const PACKETS_PER_TURN: usize = 256;

impl Assembly {
    pub(super) fn link_input(
        &mut self,
        index: usize,
        input: Option<link::Input>,
        world: &mut dyn World,
    ) {
        if let (Some(link), Some(input)) = (self.members.links.get_mut(index), input) {
            link.with(&mut self.outbox, |link, out| link.handle(input, out));
        }
        if matches!(
            input,
            None | Some(link::Input::Received(_) | link::Input::Quiet)
        ) {
            self.take_uplink(index, world);
        }
        if let Some(link) = self.members.links.get_mut(index) {
            link.with(&mut self.outbox, Link::publish);
            if let count @ 1.. = link.take_echoes() {
                self.members
                    .system
                    .with(&mut self.outbox, |it, out| it.heard_echoes(count, out));
            }
        }
    }

    /// Whether the sender of `command` defines it as the craft does. If not, that is reported, and
    /// the arm is used up. An unknown id is left to the router.
    fn passes(&mut self, check: Check, command: &Command) -> bool {
        let (dictionary, id) = (&self.dictionary, command.id);
        let agrees = dictionary.check(check.scope, id.0, &command.arguments) == Some(check);
        let Some(item) = dictionary.item(Kind::Command, id.0).filter(|_| !agrees) else {
            return true;
        };
        self.report(Event::DefinitionMismatch(id, Text::cut(&item.name)));
        let protector = &mut self.members.protector.instance;
        protector.with(&mut self.outbox, Protector::disarm);
        false
    }

    /// Carries out a link's commands one after the other. The turn ends before its telemetry could
    /// fill the link's queue, so that the device gets a chance to take some.
    fn take_uplink(&mut self, index: usize, world: &mut dyn World) {
        let now = self.now().uptime;
        let Some((level, room)) = self.link(index).map(Link::queue_level) else {
            return;
        };
        let mut command = Command::missing(0);
        for _ in 0..PACKETS_PER_TURN {
            if self.is_congested(Some(index)) {
                return;
            }
            let Some(link) = self.members.links.get_mut(index) else {
                return;
            };
            if !link.has_unread()
                || link.holds_uplink(now)
                || link.queue_level().0 > level + room / 2
            {
                return;
            }
            let Some(packet) = link.with(&mut self.outbox, Link::next_packet) else {
                continue;
            };
            if self.members.catalog.is_pdu(packet) {
                self.packet.extend_from_slice(packet);
                self.uplink_pdu(index, world);
                continue;
            }
            let sequence = PrimaryHeader::peek(packet).map(|header| header.sequence().get().into());
            let check = Check::of(packet);
            let depacketizer = &mut self.members.depacketizer;
            if depacketizer.with(&mut self.outbox, |it, out| {
                it.depacketize(packet, &mut command, out)
            }) {
                self.members.monitor.with(&mut self.outbox, Monitor::heard);
                if self.members.files.is_some() {
                    self.wake_transfers(index);
                }
                let envelope = Envelope::new(Origin::Link(index), sequence);
                if check.is_none_or(|it| self.passes(it, &command)) {
                    self.guard(envelope, &command, world);
                } else {
                    self.answer(envelope, command.id, Status::DefinitionMismatch, world);
                }
            }
            self.drain(world);
        }
    }
}
