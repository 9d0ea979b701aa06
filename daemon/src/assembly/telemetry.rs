//! The way of telemetry: from the outbox to those on board, and past the transmitter switch to the links.

use flightd_components::dictionary::Kind;
use flightd_components::{EventId, Now};
use flightd_ipc::protocol::{Reply, UNASKED};
use flightd_wire::{EventRecord, TelemetryPacket};

use super::outbox::Outgoing;
use super::{Assembly, Members, World};

impl Assembly {
    /// Takes on all that the components have emitted for the world.
    pub(super) fn distribute(&mut self, world: &mut dyn World) {
        if self.outbox.outgoing.is_empty() {
            return;
        }
        let Now { time, uptime } = self.now();
        let Members {
            telemetry,
            monitor,
            schedule,
            downlink,
            links,
            processes,
            ..
        } = &mut self.members;
        let on = downlink.is_enabled() && !schedule.holds_links();
        links.iter_mut().for_each(|link| link.switch(on));

        for (outgoing, range) in self.outbox.outgoing.drain(..) {
            let bytes = self.outbox.bytes.get(range).unwrap_or_default();
            self.packet.clear();
            let mut muted = self.state.is_muting();
            match outgoing {
                Outgoing::Product(id) => {
                    telemetry.remember(id, time, bytes);
                    monitor.observe(id, bytes, uptime);
                    world.item(Kind::Product, id, time, bytes);
                    let first = self.watches.partition_point(|it| it.0 < id);
                    for (_, instance) in self.watches.iter().skip(first).take_while(|it| it.0 == id)
                    {
                        let queued =
                            self.outbox
                                .inbox
                                .product(*instance, (id, bytes), self.outbox.depth);
                        self.outbox.overflows += u32::from(queued.is_err());
                    }
                }
                Outgoing::Event(id) => {
                    telemetry.packetize(
                        &EventRecord {
                            time,
                            id,
                            parameters: bytes,
                        },
                        &mut self.packet,
                    );
                    muted |= telemetry.is_muted(EventId(id));
                    world.item(Kind::Event, id, time, bytes);
                }
                Outgoing::Packet(apid, sequence) => {
                    TelemetryPacket {
                        apid,
                        sequence,
                        time,
                        data: bytes,
                    }
                    .write(&mut self.packet);
                    world.item(Kind::Packet, apid.0, time, bytes);
                }
                Outgoing::Execute {
                    connection,
                    ticket,
                    id,
                } => {
                    world.reply(
                        connection,
                        UNASKED,
                        &Reply::Execute {
                            ticket: ticket.0,
                            id,
                            arguments: bytes,
                        },
                    );
                }
                Outgoing::Action(action) => world.act(action),
                Outgoing::Submit(caller, request) => world.submit(caller, request, bytes),
                Outgoing::Cause(fault, holds) => monitor.cause(fault, holds),
                Outgoing::OutOfRange(id, value) => monitor.observe_out_of_range(id, value, uptime),
            }
            if self.packet.is_empty() {
                continue;
            }
            let charged = self.charged.and_then(|index| processes.get_mut(index));
            let record = charged.is_none_or(|(_, it)| it.may_record(self.packet.len(), uptime));
            world.packet(&self.packet, record);
            if let Some(packet) = downlink.forward(&self.packet).filter(|_| !muted) {
                links
                    .iter_mut()
                    .for_each(|link| link.enqueue(packet, uptime));
            }
        }
        self.outbox.bytes.clear();
    }
}
