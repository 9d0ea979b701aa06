//! The packets of processes that wait for room on the downlink, and what processes have lost there.

use std::time::Duration;

use flightd_components::dictionary::Kind;
use flightd_components::link::Link;
use flightd_components::process::{Dropped, MAX_ITEMS};
use flightd_components::{Apid, EventId};
use flightd_ipc::protocol::{Refusal, Reply};
use flightd_wire::MAX_TELEMETRY_DATA;

use super::socket::Refused;
use super::{Assembly, World};

/// The most packets of one process that wait.
const MAX_OFFERS: usize = 8;
/// The bit of `Outbox::awaits_downlink` that stands for all offers. No component has the number 0.
const OFFERS: u128 = 1;

/// A packet that is published only once there is room, so that nothing can take the room first.
struct Offer {
    /// The index of its process.
    process: usize,
    tag: u32,
    apid: Apid,
    until: Duration,
    length: usize,
    data: [u8; MAX_TELEMETRY_DATA],
}

pub(super) struct Room {
    /// Oldest first.
    offers: Vec<Offer>,
    /// For each process, what no link has queued.
    unqueued: Vec<Dropped>,
}

impl Room {
    pub(super) fn new(processes: usize) -> Self {
        Self {
            offers: Vec::with_capacity(processes * MAX_OFFERS),
            unqueued: vec![Dropped::default(); processes],
        }
    }

    /// Discards the offers of the process with this index.
    pub(super) fn withdraw(&mut self, process: usize) {
        self.offers.retain(|offer| offer.process != process);
    }
}

impl Assembly {
    /// Takes a `Request::Offer`. [`share_downlink`](Self::share_downlink) answers it.
    pub(super) fn offer(
        &mut self,
        index: usize,
        tag: u32,
        (id, bytes): (u16, &[u8]),
        timeout: Duration,
    ) -> Result<(), Refused> {
        let until = self.now().uptime + timeout;
        if let Some((_, process)) = self.members.processes.get_mut(index) {
            process.with(&mut self.outbox, |process, out| {
                let checked = process.check_packet(id, bytes, out);
                checked.map_err(|cause| (Refusal::Invalid, cause.to_string()))
            })?;
        }
        let offers = &mut self.room.offers;
        if offers.iter().filter(|it| it.process == index).count() == MAX_OFFERS {
            let cause = format!("{MAX_OFFERS} packets of this process are already waiting");
            return Err((Refusal::Invalid, cause));
        }
        let mut data = [0; MAX_TELEMETRY_DATA];
        data.iter_mut().zip(bytes).for_each(|(to, it)| *to = *it);
        offers.push(Offer {
            process: index,
            tag,
            apid: Apid(id),
            until,
            length: bytes.len(),
            data,
        });
        self.outbox.awaits_downlink |= OFFERS;
        Ok(())
    }

    /// Gives the room on the downlink to the components and the processes that wait for it.
    #[inline(never)]
    pub(super) fn share_downlink(&mut self, world: &mut dyn World) {
        // Chosen before a playback fills the queue and sent after it, so that neither starves.
        let mut next = self.next_offer();
        self.offer_downlink(world);
        while let Some(position) = next {
            let offer = self.room.offers.remove(position);
            self.publish_offer(&offer, world);
            self.answer_offer(&offer, &Reply::Done, world);
            next = self.next_offer();
        }
        let now = self.now().uptime;
        while let Some(position) = self.room.offers.iter().position(|it| it.until <= now) {
            let offer = self.room.offers.remove(position);
            let refusal = Refusal::Busy;
            let cause = self
                .why_wait(offer.apid)
                .unwrap_or("the daemon is stopping");
            self.answer_offer(&offer, &Reply::Refused { refusal, cause }, world);
        }
        if !self.room.offers.is_empty() {
            self.outbox.awaits_downlink |= OFFERS;
        }
    }

    /// The position of the oldest offer that has room. A daemon that is ending might not send it.
    fn next_offer(&self) -> Option<usize> {
        let mut offers = self.room.offers.iter();
        offers
            .position(|offer| self.why_wait(offer.apid).is_none())
            .filter(|_| !self.outbox.context.stopping)
    }

    /// The slowest link that is up sets the pace. One that is down must not stop the others.
    fn why_wait(&self, apid: Apid) -> Option<&'static str> {
        let carriers = self.members.links.iter().filter(|it| it.carries(apid));
        let mut up = carriers.clone().filter(|link| link.is_up());
        if carriers.count() == 0 {
            None
        } else if !self.members.downlink.is_enabled() {
            Some("the transmitter is off")
        } else if up.clone().count() == 0 {
            Some("no link that carries the packet is up")
        } else {
            up.any(|link| !link.has_room())
                .then_some("the downlink has no room")
        }
    }

    fn publish_offer(&mut self, offer: &Offer, world: &mut dyn World) {
        if let Some((_, process)) = self.members.processes.get_mut(offer.process) {
            let data = offer.data.get(..offer.length).unwrap_or_default();
            process.with(&mut self.outbox, |process, out| {
                // `check_packet` has passed it.
                let _ = process.publish(Kind::Packet, offer.apid.0, data, out);
            });
        }
        self.charged = Some(offer.process);
        self.distribute(world);
        self.charged = None;
    }

    fn answer_offer(&self, offer: &Offer, reply: &Reply, world: &mut dyn World) {
        let process = self.members.processes.get(offer.process);
        if let Some(connection) = process.and_then(|(_, it)| it.connection()) {
            world.reply(connection, offer.tag, reply);
        }
    }

    /// Counts what a process has just published, if it is meant for a link and none will queue it.
    pub(super) fn count_unqueued(&mut self, index: usize, kind: Kind, id: u16) {
        let members = &self.members;
        let Some(dropped) = self.room.unqueued.get_mut(index) else {
            return;
        };
        let is_declared = usize::from(id & 0xFF) < MAX_ITEMS;
        let (carries, count): (fn(&Link, u16) -> bool, _) = match kind {
            Kind::Packet => (|link, apid| link.carries(Apid(apid)), &mut dropped.packets),
            Kind::Event if is_declared && !members.telemetry.is_muted(EventId(id)) => {
                (Link::carries_event, &mut dropped.events)
            }
            _ => return,
        };
        let mut carriers = members.links.iter().filter(|it| carries(it, id));
        let is_carried = carriers.clone().next().is_some();
        let is_queued = members.downlink.is_enabled() && carriers.any(|it| it.has_peer());
        *count += u64::from(is_carried && !is_queued);
    }

    /// The answer to a `Request::Dropped`.
    pub(super) fn dropped(&self, index: usize) -> Reply<'static> {
        let Dropped {
            mut packets,
            mut events,
        } = self.room.unqueued.get(index).copied().unwrap_or_default();
        if let Some((_, process)) = self.members.processes.get(index) {
            for link in &self.members.links {
                let dropped = link.dropped(process.declaration().instance);
                packets += dropped.packets;
                events += dropped.events;
            }
        }
        Reply::Dropped { packets, events }
    }
}
