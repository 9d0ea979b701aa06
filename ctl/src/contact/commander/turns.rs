//! Whose command goes next, and what must go before it.

use std::time::Instant;

use flightd_components::dictionary::Kind;
use flightd_components::ids::{self, ENABLE_RESPONSE, TRANSMITTER_OFF, TRANSMITTER_ON};
use flightd_wire::{CommandPacket, PrimaryHeader};

use super::{ARM, Commander, Craft, Flight, Job, NOOP, Order, Step, arm_in};
use crate::contact::timing::{Traffic, Wait};

/// The most commands on their way at a time. The events of more could overflow a slow link's queue.
const WINDOW: usize = 8;

impl Commander {
    /// The next packet for the uplink. Call it only when that can be sent at once.
    pub fn next_packet(&mut self, now: Instant, traffic: Traffic) -> Option<Vec<u8>> {
        self.drop_late(now);
        self.arms.expire(now);
        let (job, step) = self.resumed.take().or_else(|| self.next_job())?;
        let (id, arguments) = match step {
            Step::Arm(seconds) => (ARM, vec![seconds]),
            Step::Disarm => (NOOP, Vec::new()),
            Step::Command => (job.order.id, job.order.arguments.clone()),
        };
        let (count, packet) = match (step, &job.order.packet) {
            (Step::Command, Some((count, packet))) => (*count, self.padded(packet)),
            _ => self.build(id, &arguments),
        };
        self.serial += 1;
        self.refusal = None;
        let mut wait = self.timing.wait(now, traffic);
        match (id, arguments.as_slice()) {
            (ARM, &[seconds]) => {
                let client = job.order.ticket.client;
                // With a short --timeout the packet may take longer than we wait.
                let arrival = wait.until + self.timing.round_trip();
                self.arms.sent_arm(client, self.serial, seconds, arrival);
            }
            _ => self.arms.disown(),
        }
        if step == Step::Command && self.silences(&job) {
            let refusal = (now - job.since).min(self.timing.answer()) + self.timing.round_trip();
            wait = Wait::fixed(now + refusal);
        }
        self.flights.push(Flight {
            job,
            step,
            key: (count, id),
            serial: self.serial,
            sent_at: now,
            wait,
            is_slow: false,
            has_restarted: false,
            is_told: false,
        });
        Some(packet)
    }

    /// The job whose turn it is, and its first step.
    fn next_job(&mut self) -> Option<(Job, Step)> {
        let mut job = self.queue.remove(self.next_turn()?)?;
        let client = job.order.ticket.client;
        self.served = client;
        let is_granted = self.arms.take_grant(client, job.since);
        job.is_armed = self.arms.owner() == Some(client);
        // If another client's command has ended this client's arm, it gets a new one.
        let is_rearmed = is_granted && !job.is_armed && arm_in(&job.order).is_none();
        let step = if job.order.arm || is_rearmed {
            // The arm must last while its outcome is downlinked and the command is uplinked.
            let seconds = u8::try_from(2 * self.timing.answer().as_secs());
            Step::Arm(seconds.map_or(u8::MAX, |it| it.max(10)))
        } else if job.is_armed || !self.needs_disarm(&job.order) {
            Step::Command
        } else {
            Step::Disarm
        };
        Some((job, step))
    }

    /// The place in the queue of the next job. Clients take turns, and each keeps its own order.
    fn next_turn(&self) -> Option<usize> {
        if self.flights.iter().any(|it| it.step != Step::Command) {
            return None;
        }
        let mut clients = Vec::new();
        let firsts = self.queue.iter().map(|job| &job.order).enumerate();
        let firsts = firsts.filter(|(_, order)| {
            let is_first = !clients.contains(&order.ticket.client);
            clients.extend(is_first.then_some(order.ticket.client));
            // Two outcomes with one key could not be told apart.
            is_first && self.flights.iter().all(|it| Some(it.key) != order.key())
        });
        let firsts: Vec<_> = firsts.collect();
        let uses_arm =
            |it: &Order| self.arms.owner() == Some(it.ticket.client) && arm_in(it).is_none();
        if let Some((place, _)) = firsts.iter().find(|(_, order)| uses_arm(order)) {
            return Some(*place);
        }
        // The outcome of what follows an arm will show that the arm has ended.
        let on_their_way = || self.flights.iter().filter(|it| !it.is_slow);
        let settles = |it: &Flight| matches!(self.arms.craft, Craft::Armed { serial, .. } if serial <= it.serial);
        if on_their_way().count() >= WINDOW || on_their_way().any(settles) {
            return None;
        }
        let distance = |order: &Order| {
            order
                .ticket
                .client
                .wrapping_sub(self.served)
                .wrapping_sub(1)
        };
        let next = firsts.iter().min_by_key(|(_, order)| distance(order));
        next.map(|(place, _)| *place)
    }

    pub(super) fn is_protected(&self, id: u16) -> bool {
        let command = self.dictionary.item(Kind::Command, id);
        command.is_none_or(|it| it.is_protected())
    }

    /// Whether an arm changes what the command does: it may also store or enable a protected one.
    pub(super) fn could_use_arm(&self, id: u16) -> bool {
        self.is_protected(id) || (id >> 8) as u8 == ids::SCHEDULE || id == ENABLE_RESPONSE.0
    }

    fn needs_disarm(&self, order: &Order) -> bool {
        let id = order.id;
        match self.arms.craft {
            _ if id == ARM => false,
            Craft::Unarmed => false,
            Craft::Unknown => self.could_use_arm(id),
            // The craft's file may protect more than ours, so only these two go unchecked. The second
            // is sent while no outcome can come.
            Craft::Armed { .. } => ![NOOP, TRANSMITTER_ON.0].contains(&id) || self.is_protected(id),
        }
    }

    /// Whether the command switches the transmitter off, so that only a refusal can be heard.
    pub(super) fn silences(&self, job: &Job) -> bool {
        job.order.id == TRANSMITTER_OFF.0 && (job.is_armed || !self.is_protected(job.order.id))
    }

    fn build(&mut self, id: u16, arguments: &[u8]) -> (u16, Vec<u8>) {
        let mut sequence = self.sequence.advance();
        while self.flights.iter().any(|it| it.key == (sequence.get(), id)) {
            sequence = self.sequence.advance();
        }
        let packet = CommandPacket {
            sequence,
            id,
            arguments,
        };
        let check = self.dictionary.check_of(id, arguments);
        let bytes = packet.to_bytes_checked(self.apid, self.min_bytes, check);
        (sequence.get(), bytes)
    }

    /// A client's own packet, made long enough for a TNC. One with a definition check always is.
    fn padded(&self, bytes: &[u8]) -> Vec<u8> {
        let apid = PrimaryHeader::peek(bytes).map(|it| it.apid());
        match CommandPacket::parse(bytes) {
            Ok(it) if bytes.len() < self.min_bytes.into() => it.to_bytes_with(apid, self.min_bytes),
            _ => bytes.into(),
        }
    }
}
