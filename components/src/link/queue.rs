//! The downlink queue of one link, and its priorities.
//!
//! Events are sent first, in order. Periodic packets are next: only the newest of each APID is
//! kept, and they get a share of the line however many events there are. Bulk packets (all others)
//! are last, but still get a turn if the periodic packets alone would fill the line.
//!
//! The PDUs of file transfers take what all these leave. They get at least a fifth of the line, and
//! as much of it as the bulk packets.
//!
//! When the events fill their queue, they are dropped in the order of their [`Rank`].

use alloc::rc::Rc;
use alloc::vec;
use alloc::vec::Vec;
use core::time::Duration;

use flightd_wire::{Apid, EventRecord, MAX_PACKET, PrimaryHeader};

use super::catalog::{Catalog, Rank};
use crate::ids::MISSION;
use crate::process::{Dropped, MAX_ITEMS};

/// A periodic packet is sent next once events of this many times its size have overtaken it.
const EVENTS_PER_PERIODIC: usize = 8;
/// When the event queue is full, an event id that takes more than 1/`THROTTLE_SHARE` of it is
/// throttled.
const THROTTLE_SHARE: usize = 16;
/// How many packets of a throttled event id stay queued. The newest are kept.
const THROTTLE_KEPT: usize = 4;
/// An event id is no longer throttled once none of its packets has been dropped for this long.
const THROTTLE_HOLD: Duration = Duration::from_secs(5);
/// A bulk packet gets a turn after this many rounds of all periodic packets.
const ROUNDS_PER_BULK: usize = 2;
/// A PDU is sent next once other packets of this many times its size have overtaken it.
const OTHERS_PER_PDU: usize = 4;
/// The most bytes of PDUs that wait.
pub(super) const MAX_PDU_BYTES: usize = 64 << 10;
/// The offset of the id in an event packet: after the header and two time stamps.
const EVENT_ID_AT: usize = PrimaryHeader::LEN + 16;

/// Whole packets, back to back.
#[derive(Debug)]
struct Fifo {
    bytes: Vec<u8>,
    head: usize,
    capacity: usize,
}

impl Fifo {
    fn new(capacity: usize) -> Self {
        Self {
            bytes: Vec::with_capacity(capacity),
            head: 0,
            capacity,
        }
    }

    fn len(&self) -> usize {
        self.bytes.len() - self.head
    }

    fn has_room(&self, bytes: usize) -> bool {
        self.len() + bytes <= self.capacity
    }

    #[inline(always)]
    fn push(&mut self, packet: &[u8]) {
        if self.len() == 0 || self.bytes.len() + packet.len() > self.capacity {
            self.compact();
        }
        self.bytes.extend_from_slice(packet);
    }

    #[inline(never)]
    fn compact(&mut self) {
        self.bytes.drain(..core::mem::take(&mut self.head));
    }

    fn at(&self, start: usize) -> Option<&[u8]> {
        let rest = self.bytes.get(start..)?;
        rest.get(..PrimaryHeader::peek(rest)?.packet_len())
    }

    fn front(&self) -> Option<&[u8]> {
        self.at(self.head)
    }

    fn pop(&mut self) {
        self.head += self.front().map_or(self.len(), <[u8]>::len);
    }

    fn iter(&self) -> impl Iterator<Item = &[u8]> {
        let mut start = self.head;
        core::iter::from_fn(move || self.at(start).inspect(|packet| start += packet.len()))
    }

    /// Drops the packets that `keep` does not want, and tells how many.
    fn retain(&mut self, mut keep: impl FnMut(&[u8]) -> bool) -> u32 {
        let (mut end, mut dropped) = (0, 0);
        while let Some(packet) = self.front() {
            let range = self.head..self.head + packet.len();
            if keep(packet) {
                self.bytes.copy_within(range.clone(), end);
                end += range.len();
            } else {
                dropped += 1;
            }
            self.head = range.end;
        }
        self.bytes.truncate(end);
        self.head = 0;
        dropped
    }
}

fn event_id(packet: &[u8]) -> u16 {
    let id = packet.get(EVENT_ID_AT..).and_then(<[u8]>::first_chunk);
    id.map_or(0, |id| u16::from_be_bytes(*id))
}

/// What a queue has dropped of each process, in the order of their instance numbers.
#[derive(Debug)]
struct ProcessDrops(Vec<Dropped>);

impl ProcessDrops {
    fn index(instance: u16) -> usize {
        usize::from(instance).wrapping_sub((*MISSION.start()).into())
    }

    /// Counts `packet`, if it is a packet or an event that a process declares.
    #[cold]
    fn count(&mut self, packet: &[u8], catalog: &Catalog) {
        match PrimaryHeader::peek(packet).map(PrimaryHeader::apid) {
            Some(EventRecord::APID) => {
                let [instance, local_id] = event_id(packet).to_be_bytes();
                if let Some(dropped) = self.0.get_mut(Self::index(instance.into())) {
                    dropped.events += u64::from(usize::from(local_id) < MAX_ITEMS);
                }
            }
            Some(apid) if !catalog.periodic.contains(&apid) => {
                // Each instance has 16 APIDs.
                if let Some(dropped) = self.0.get_mut(Self::index(apid.0 / 16)) {
                    dropped.packets += 1;
                }
            }
            _ => {}
        }
    }
}

#[derive(Debug)]
struct EventThrottle {
    id: u16,
    ends_at: Duration,
}

#[derive(Clone, Copy)]
enum Source {
    Events,
    Periodic(usize),
    Bulk,
    Pdus,
}

/// The bounded queue of one link.
#[derive(Debug)]
pub(super) struct DownlinkQueue {
    catalog: Rc<Catalog>,
    events: Fifo,
    /// The lowest rank that `push_event` admits. While higher ranks fill the queue, a lower one
    /// cannot displace anything, and this saves a pass over the queue to find that out.
    admitted: Rank,
    throttle: Vec<EventThrottle>,
    /// The waiting packet of each periodic APID, or no bytes.
    periodic: Vec<(Apid, Vec<u8>)>,
    /// Indexes into `periodic` of the packets that wait, the longest-waiting first.
    waiting: Vec<usize>,
    /// The bytes of events that have overtaken the first packet in `waiting`.
    overtaken: usize,
    bulk: Fifo,
    /// How many periodic packets have overtaken the first packet in `bulk`.
    bulk_overtaken: usize,
    pdus: Fifo,
    /// The bytes that have overtaken the first packet in `pdus`. Those of bulk packets count more.
    pdu_overtaken: usize,
    drops: ProcessDrops,
}

impl DownlinkQueue {
    /// With `bytes` for events, and as many for the packets that are neither events nor periodic.
    pub(super) fn new(bytes: usize, catalog: Rc<Catalog>) -> Self {
        let periodic = &catalog.periodic;
        Self {
            admitted: Rank::Info,
            events: Fifo::new(bytes),
            throttle: Vec::with_capacity(THROTTLE_SHARE),
            periodic: periodic
                .iter()
                .map(|apid| (*apid, Vec::with_capacity(MAX_PACKET)))
                .collect(),
            waiting: Vec::with_capacity(periodic.len()),
            overtaken: 0,
            bulk: Fifo::new(bytes),
            bulk_overtaken: 0,
            pdus: Fifo::new(catalog.pdu_apid.map_or(0, |_| MAX_PDU_BYTES + MAX_PACKET)),
            pdu_overtaken: 0,
            drops: ProcessDrops(vec![Dropped::default(); MISSION.count()]),
            catalog,
        }
    }

    /// Queues a telemetry packet, and tells how many packets were dropped for it or instead of it.
    #[inline]
    pub(super) fn push(&mut self, packet: &[u8], now: Duration) -> u32 {
        let apid = PrimaryHeader::peek(packet).map(PrimaryHeader::apid);
        if apid == Some(EventRecord::APID) {
            return self.push_event(packet, now);
        }
        if let Some((index, (_, slot))) = self
            .periodic
            .iter_mut()
            .enumerate()
            .find(|(_, slot)| Some(slot.0) == apid)
        {
            let replaced = !slot.is_empty();
            if !replaced {
                self.waiting.push(index);
            }
            slot.clear();
            slot.extend_from_slice(packet);
            return replaced.into();
        }
        if !self.bulk.has_room(packet.len()) {
            self.drops.count(packet, &self.catalog);
            return 1;
        }
        self.bulk.push(packet);
        0
    }

    #[inline]
    fn push_event(&mut self, packet: &[u8], now: Duration) -> u32 {
        if self.has_slack() {
            self.admitted = Rank::Info;
            self.events.push(packet);
            return 0;
        }
        let (rank, mut dropped) = (self.catalog.rank(event_id(packet)), 0);
        if rank >= self.admitted && !self.events.has_room(packet.len()) {
            dropped = self.make_room(rank, now);
        }
        if rank < self.admitted {
            self.drops.count(packet, &self.catalog);
            return dropped + 1;
        }
        self.events.push(packet);
        dropped
    }

    /// Whether an eighth of the events' queue is free, which is room for any event.
    fn has_slack(&self) -> bool {
        self.events.has_room(self.events.capacity / 8)
    }

    /// Whether the bulk queue is less than an eighth full.
    pub(super) fn is_bulk_short(&self) -> bool {
        self.bulk.len() < self.bulk.capacity / 8
    }

    /// What it has dropped of the process with this instance number.
    pub(super) fn dropped(&self, instance: u8) -> Dropped {
        let dropped = self.drops.0.get(ProcessDrops::index(instance.into()));
        dropped.copied().unwrap_or_default()
    }

    /// Queues a packet as bulk, whatever its APID, if the bulk queue is short.
    pub(super) fn offer_behind(&mut self, packet: &[u8]) -> bool {
        let short = self.is_bulk_short();
        short.then(|| self.bulk.push(packet)).is_some()
    }

    /// The bytes of PDUs that wait.
    pub(super) fn pdu_bytes(&self) -> usize {
        self.pdus.len()
    }

    /// Queues the packet of a PDU. Fewer than [`MAX_PDU_BYTES`] must be waiting.
    pub(super) fn push_pdu(&mut self, packet: &[u8]) {
        self.pdus.push(packet);
    }

    /// The packet that goes next.
    pub(super) fn front(&self) -> Option<&[u8]> {
        match self.next_source() {
            Source::Events => self.events.front(),
            Source::Periodic(index) => self
                .periodic
                .get(index)
                .map(|(_, packet)| packet.as_slice()),
            Source::Bulk => self.bulk.front(),
            Source::Pdus => self.pdus.front(),
        }
    }

    /// Removes the packet that [`front`](Self::front) gives.
    pub(super) fn pop(&mut self) {
        let source = self.next_source();
        if self.pdus.len() > 0 {
            let weight = match source {
                Source::Bulk => OTHERS_PER_PDU,
                _ => 1,
            };
            self.pdu_overtaken += weight * self.front().map_or(0, <[u8]>::len);
        }
        match source {
            Source::Pdus => {
                self.pdus.pop();
                self.pdu_overtaken = 0;
            }
            Source::Events => {
                if !self.waiting.is_empty() {
                    self.overtaken += self.events.front().map_or(0, <[u8]>::len);
                }
                self.events.pop();
            }
            Source::Periodic(index) => {
                if let Some((_, packet)) = self.periodic.get_mut(index) {
                    packet.clear();
                }
                self.waiting.remove(0);
                self.overtaken = 0;
                self.bulk_overtaken += usize::from(self.bulk.len() > 0);
            }
            Source::Bulk => {
                self.bulk.pop();
                self.bulk_overtaken = 0;
            }
        }
    }

    /// Removes the oldest events while they fit into `bytes` and nothing else is due before them.
    /// Gives them back to back, with their number.
    pub(super) fn take_events(&mut self, bytes: usize) -> (&[u8], u32) {
        let (start, mut length, mut count) = (self.events.head, 0, 0);
        let waiting = self
            .events
            .bytes
            .get(start..)
            .filter(|_| self.waiting.is_empty() && self.pdus.len() == 0);
        let waiting = waiting.unwrap_or_default();
        while let Some(header) = waiting.get(length..).and_then(PrimaryHeader::peek) {
            if length + header.packet_len() > bytes {
                break;
            }
            (length, count) = (length + header.packet_len(), count + 1);
        }
        self.events.head += length;
        (waiting.get(..length).unwrap_or_default(), count)
    }

    #[inline(never)]
    fn is_pdu_due(&self) -> bool {
        self.level() == 0 && self.waiting.is_empty()
            || self.pdu_overtaken >= OTHERS_PER_PDU * self.pdus.front().map_or(0, <[u8]>::len)
    }

    fn next_source(&self) -> Source {
        let size_of = |index: usize| {
            self.periodic
                .get(index)
                .map_or(0, |(_, packet)| packet.len())
        };
        match self.waiting.first() {
            _ if self.pdus.len() > 0 && self.is_pdu_due() => Source::Pdus,
            _ if self.events.len() == 0
                && self.bulk_overtaken > ROUNDS_PER_BULK * self.periodic.len() =>
            {
                Source::Bulk
            }
            Some(&index)
                if self.events.len() == 0
                    || self.overtaken >= EVENTS_PER_PERIODIC * size_of(index) =>
            {
                Source::Periodic(index)
            }
            _ if self.events.len() > 0 => Source::Events,
            _ => Source::Bulk,
        }
    }

    /// The bytes in the event queue or in the bulk queue, whichever is more.
    pub(super) fn level(&self) -> usize {
        self.events.len().max(self.bulk.len())
    }

    pub(super) fn clear(&mut self) {
        for packet in self.events.iter().chain(self.bulk.iter()) {
            self.drops.count(packet, &self.catalog);
        }
        while self.front().is_some() {
            self.pop();
        }
    }

    /// Drops all but the newest `THROTTLE_KEPT` packets of each throttled event, and returns how
    /// many it dropped.
    pub(super) fn thin(&mut self, now: Duration) -> u32 {
        let mut dropped = 0;
        self.throttle.retain_mut(|throttle| {
            let is_throttled = |packet: &[u8]| event_id(packet) == throttle.id;
            let mut left = self
                .events
                .iter()
                .filter(|packet| is_throttled(packet))
                .count();
            if left > THROTTLE_KEPT {
                throttle.ends_at = now + THROTTLE_HOLD;
                dropped += self.events.retain(|packet| {
                    left -= usize::from(is_throttled(packet));
                    let is_dropped = is_throttled(packet) && left >= THROTTLE_KEPT;
                    if is_dropped {
                        self.drops.count(packet, &self.catalog);
                    }
                    !is_dropped
                });
            }
            now < throttle.ends_at
        });
        dropped
    }

    /// Frees a quarter of the event queue, from the lowest rank up to `highest`. Within a rank it
    /// drops throttled events first, and then the oldest.
    #[cold]
    fn make_room(&mut self, highest: Rank, now: Duration) -> u32 {
        let (mut dropped, wanted) = (0, self.events.capacity / 4);
        for rank in Rank::ALL.into_iter().filter(|rank| *rank <= highest) {
            self.throttle_frequent_events(rank, now);
            dropped += self.thin(now);
            let mut excess = (self.events.len() + wanted).saturating_sub(self.events.capacity);
            dropped += self.events.retain(|packet| {
                let is_dropped = excess > 0 && self.catalog.rank(event_id(packet)) == rank;
                if is_dropped {
                    excess = excess.saturating_sub(packet.len());
                    self.drops.count(packet, &self.catalog);
                }
                !is_dropped
            });
            if self.has_slack() {
                return dropped;
            }
        }
        let mut higher = Rank::ALL.into_iter().filter(|rank| *rank > highest);
        self.admitted = higher.next().unwrap_or(highest);
        dropped
    }

    /// Throttles each event id that exceeds its share of the queue. The Misra-Gries algorithm finds
    /// the candidates in one pass and fixed memory, and a second pass removes its false positives.
    fn throttle_frequent_events(&mut self, rank: Rank, now: Duration) {
        let mut counts = [(0, 0_usize); 2 * THROTTLE_SHARE];
        let ids = self.events.iter().map(event_id);
        for id in ids.filter(|id| self.catalog.rank(*id) == rank) {
            let entry = counts
                .iter()
                .position(|count| count.0 == id)
                .or_else(|| counts.iter().position(|count| count.1 == 0));
            match entry.and_then(|entry| counts.get_mut(entry)) {
                Some(count) => *count = (id, count.1 + 1),
                None => counts.iter_mut().for_each(|count| count.1 -= 1),
            }
        }
        for (id, _) in counts.into_iter().filter(|(_, count)| *count > 0) {
            let bytes: usize = self
                .events
                .iter()
                .filter(|packet| event_id(packet) == id)
                .map(<[u8]>::len)
                .sum();
            if bytes > self.events.capacity / THROTTLE_SHARE
                && self.throttle.iter().all(|known| known.id != id)
            {
                if self.throttle.len() == THROTTLE_SHARE {
                    self.throttle.remove(0);
                }
                self.throttle.push(EventThrottle {
                    id,
                    ends_at: now + THROTTLE_HOLD,
                });
            }
        }
    }
}

#[cfg(test)]
mod tests;
