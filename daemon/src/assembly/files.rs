//! The way of PDUs between the links and `files`. They are no commands and no telemetry: they pass
//! neither the depacketizer nor the recorder.

use flightd_components::Instance;
use flightd_components::files::Files;
use flightd_components::monitor::Monitor;

use super::members::Slot;
use super::{Assembly, World};

fn files(slots: &mut [Slot], index: Option<usize>) -> Option<&mut Instance<Files>> {
    slots.get_mut(index?)?.instance.as_any().downcast_mut()
}

impl Assembly {
    /// The sizes and timers of transfers follow from the links that this run has.
    pub(super) fn show_links_to_files(&mut self) {
        if let Some(files) = files(&mut self.members.slots, self.members.files) {
            for link in &self.members.links {
                files.add_link(link.settings(), link.carries_pdus());
            }
        }
    }

    /// Takes the packet in hand, which the link with this index has received.
    #[inline(never)]
    pub(super) fn uplink_pdu(&mut self, link: usize, world: &mut dyn World) {
        let (members, packet) = (&mut self.members, &self.packet);
        let is_ours = files(&mut members.slots, members.files).is_some_and(|files| {
            files.with(&mut self.outbox, |it, out| it.receive(link, packet, out))
        });
        self.packet.clear();
        if is_ours {
            members.monitor.with(&mut self.outbox, Monitor::heard);
        }
        self.drain(world);
    }

    /// A command shows that the ground is in reach.
    #[inline(never)]
    pub(super) fn wake_transfers(&mut self, link: usize) {
        if let Some(files) = files(&mut self.members.slots, self.members.files) {
            files.with(&mut self.outbox, |it, out| it.heard(link, out));
        }
    }

    pub(super) fn stop_transfers(&mut self) {
        if let Some(files) = files(&mut self.members.slots, self.members.files) {
            files.with(&mut self.outbox, Files::stop);
        }
    }

    /// Gives each link the PDUs that it has room for.
    #[inline(never)]
    pub(super) fn downlink_pdus(&mut self, world: &mut dyn World) {
        let (members, context) = (&mut self.members, self.outbox.context);
        let Some(files) = files(&mut members.slots, members.files) else {
            return;
        };
        let is_on = members.downlink.is_enabled() && !members.schedule.holds_links();
        let (now, mut was_asked) = (context.now, false);
        for (index, link) in members.links.iter_mut().enumerate() {
            while is_on
                && !context.stopping
                && files.may_send(index)
                && link.has_pdu_room(now.uptime)
            {
                was_asked = true;
                if let Some(pdu) = files.next_pdu(index, now.uptime) {
                    link.push_pdu(pdu, now);
                }
            }
        }
        if was_asked {
            files.with(&mut self.outbox, Files::work);
            self.drain(world);
        }
    }
}
