//! The way of telemetry: from the outbox to those on board, and past the transmitter switch to the links.

use std::ops::Range;

use flightd_components::dictionary::Kind;
use flightd_components::io::Input;
use flightd_components::link::Cause;
use flightd_components::{EventId, Now};
use flightd_ipc::protocol::{Reply, UNASKED};
use flightd_wire::{EventRecord, TelemetryPacket};

use super::outbox::Outgoing;
use super::{Assembly, Members, World};

impl Assembly {
    /// Takes on all that the components have emitted for the world.
    #[inline(always)]
    pub(super) fn distribute(&mut self, world: &mut dyn World) {
        if self.outbox.count > 0 {
            self.distribute_entries(world);
        }
    }

    fn distribute_entries(&mut self, world: &mut dyn World) {
        let Members {
            schedule,
            downlink,
            links,
            ..
        } = &mut self.members;
        let on = downlink.is_enabled() && !schedule.holds_links();
        for link in links {
            link.switch(on);
        }

        let now @ Now { time, .. } = self.now();
        for index in 0..std::mem::take(&mut self.outbox.count) {
            let Some(entry) = self.outbox.entries.get(index) else {
                break;
            };
            let (fields, telemetry) = (&*entry.fields, &mut self.members.telemetry);
            match entry.outgoing {
                Outgoing::Product(id) => {
                    world.item(Kind::Product, id, time, fields);
                    if telemetry.remember(id, now, fields) {
                        self.show_watchers(id, index);
                    }
                }
                Outgoing::Event(id) => {
                    let is_muted = telemetry.is_muted(EventId(id));
                    let (cause, parameters) = (
                        if is_muted {
                            Cause::MutedEvent
                        } else {
                            Cause::Event(id)
                        },
                        fields,
                    );
                    telemetry.packetize(
                        &EventRecord {
                            time,
                            id,
                            parameters,
                        },
                        &mut self.packet,
                    );
                    world.item(Kind::Event, id, time, fields);
                    self.send_packet(cause, world);
                }
                other => self.distribute_other(other, entry.range.clone(), world),
            }
        }
        self.outbox.bytes.clear();
    }

    /// The monitor sees each value at once, so that no excursion is lost in a full queue.
    #[inline(never)]
    fn show_watchers(&mut self, id: u16, index: usize) {
        let value = self
            .outbox
            .entries
            .get(index)
            .map_or(&[][..], |it| &it.fields);
        self.members
            .monitor
            .observe(id, value, self.outbox.context.now.uptime);
        let (input, context) = (Input::Product(id, value), self.outbox.context);
        self.observers.show(id, input, &mut self.members, context);
        let first = self.watches.partition_point(|it| it.0 < id);
        for (_, instance) in self.watches.iter().skip(first).take_while(|it| it.0 == id) {
            let queued = self
                .outbox
                .inbox
                .product(*instance, (id, value), self.outbox.depth);
            self.outbox.overflows += u32::from(queued.is_err());
        }
    }

    #[inline(never)]
    fn distribute_other(&mut self, outgoing: Outgoing, range: Range<usize>, world: &mut dyn World) {
        let (Now { time, uptime }, monitor) = (self.now(), &mut self.members.monitor);
        let data = self.outbox.bytes.get(range).unwrap_or_default();
        match outgoing {
            Outgoing::Packet(apid, sequence) => {
                TelemetryPacket {
                    apid,
                    sequence,
                    time,
                    data,
                }
                .write(&mut self.packet);
                world.item(Kind::Packet, apid.0, time, data);
                self.send_packet(self.packet_cause, world);
            }
            Outgoing::Execute {
                connection,
                ticket,
                id,
            } => {
                let (ticket, arguments) = (ticket.0, data);
                world.reply(
                    connection,
                    UNASKED,
                    &Reply::Execute {
                        ticket,
                        id,
                        arguments,
                    },
                );
            }
            Outgoing::Action(action) => world.act(action),
            Outgoing::Submit(caller, request) => world.submit(caller, request, data),
            Outgoing::Cause(fault, holds) => monitor.cause(fault, holds),
            Outgoing::Condition(id, holds) => monitor.observe_rule(id, holds, uptime),
            Outgoing::OutOfRange(id, field, value) => {
                monitor.observe_out_of_range((id, field), value, uptime);
                self.members.telemetry.note_out_of_range(id, uptime);
                let (input, context) = (Input::OutOfRange(id, field, value), self.outbox.context);
                self.observers.show(id, input, &mut self.members, context);
            }
            Outgoing::Event(_) | Outgoing::Product(_) => {}
        }
    }

    /// Takes the packet in hand to the recorder, and past the transmitter switch to the links.
    #[inline(always)]
    fn send_packet(&mut self, cause: Cause, world: &mut dyn World) {
        let (packet, now) = (&self.packet[..], self.outbox.context.now.uptime);
        let Members {
            downlink,
            links,
            processes,
            ..
        } = &mut self.members;
        let charged = self.charged.and_then(|index| processes.get_mut(index));
        world.packet(
            packet,
            charged.is_none_or(|(_, it)| it.may_record(packet.len(), now)),
        );
        if let Some(packet) = downlink.forward(packet).filter(|_| !self.state.is_muting()) {
            for link in links {
                link.enqueue(packet, cause, now);
            }
        } else {
            for link in links {
                link.withhold(packet, cause, now);
            }
        }
        self.packet.clear();
    }
}
