//! Keeps the latest value of each data product, and makes the packets of events and of values.

mod latest;
mod settings;

use alloc::string::String;
use alloc::vec;
use alloc::vec::Vec;
use core::time::Duration;

use flightd_wire::{EventRecord, MAX_TELEMETRY_DATA, SequenceCount};

use latest::Latest;

use crate::dictionary::{Dictionary, Kind};
use crate::{
    Apid, Component, EventId, Finding, Nothing, Now, Out, Outcome, Output, Record, Saver,
    Timestamp, declare, enumeration, record,
};

/// The most events that can be kept off the downlink at a time.
pub const MAX_MUTED: usize = 64;

declare! {
    /// The commands for telemetry.
    #[non_exhaustive]
    pub enum Command {
        /// Set how often a periodic packet is sent.
        SetPacketPeriod(
            packet: Apid,
            /// 0 for never.
            period: u16 [unit "s"],
        ) = 0,
        /// Send a periodic packet now.
        SendPacket(packet: Apid) = 1,
        /// Keep an event off the downlink. Subscribers still get it.
        MuteEvent(id: EventId) = 2,
        /// Downlink a muted event again.
        UnmuteEvent(id: EventId) = 3,
    }

    /// The events of telemetry.
    #[non_exhaustive]
    pub enum Event {
        /// A packet has a new period.
        PacketPeriodSet(packet: Apid, period: u16 [unit "s"]) = 0,
        /// A command named a packet that is not a periodic one.
        NotAPeriodicPacket(packet: Apid) = 1 [warning],
        /// An event was muted, and is no longer downlinked.
        EventMuted(id: EventId) = 2,
        /// An event was unmuted, and is downlinked again.
        EventUnmuted(id: EventId) = 3,
        /// An event cannot be muted: it does not exist, or 64 are muted already.
        EventNotMuted(id: EventId) = 4 [warning],
    }

    /// The data products of telemetry.
    #[non_exhaustive]
    pub enum Product {
        /// A hash of the layouts of all events and periodic packets. If the ground's differs, so does its dictionary.
        LayoutDigest(digest: u32) = 0,
    }

    /// The packets of telemetry, besides the periodic ones.
    #[non_exhaustive]
    pub enum Packet {
        /// One event: time, id, length and fields.
        EventPacket = 0,
    }
}

enumeration! {
    /// What the key of a stored setting names.
    enum Subject {
        Packet = 0,
        MutedEvent = 1,
    }
}

record! {
    /// A setting as it is stored.
    struct Setting {
        of: Subject,
        period_s: u16,
    }
}

#[derive(Debug)]
struct Periodic {
    apid: Apid,
    /// Indexes into `Telemetry::latest`.
    products: Vec<usize>,
    period_s: u16,
    configured_period_s: u16,
    /// Whether a command has set the period. A fallback keeps it even where its own is the same.
    overridden: bool,
    due: Duration,
    sequence: SequenceCount,
}

impl Periodic {
    /// Packets are due at whole multiples of their period, so they neither drift nor catch up in a burst.
    fn plan(&mut self, now: Duration) {
        let period = u64::from(self.period_s.max(1));
        self.due = Duration::from_secs((now.as_secs() / period + 1) * period);
    }

    fn set_period(&mut self, period_s: u16, degraded: bool) {
        self.period_s = period_s;
        self.overridden = degraded || period_s != self.configured_period_s;
    }

    fn send(&mut self, latest: &[Latest], data: &mut Vec<u8>, out: &mut Out<Telemetry>) {
        data.clear();
        let products = self.products.iter().filter_map(|index| latest.get(*index));
        for product in products.clone() {
            data.extend_from_slice(product.in_packet());
        }
        for (index, is_valid) in products.filter_map(Latest::validity).enumerate() {
            if index % 8 == 0 {
                data.push(0);
            }
            if let Some(bits) = data.last_mut() {
                *bits |= u8::from(is_valid) << (7 - index % 8);
            }
        }
        out.post(Output::Packet(self.apid, self.sequence.advance(), data));
    }
}

/// Where all telemetry comes together.
#[derive(Debug)]
pub struct Telemetry {
    /// In the order of the ids.
    latest: Vec<Latest>,
    /// The index in that, by instance and local id.
    indexes: Vec<Vec<u16>>,
    /// The indexes of those with `stale_s`.
    perishable: Vec<usize>,
    layout_digest: u32,
    last_tick: Now,
    periodic: Vec<Periodic>,
    events: Vec<EventId>,
    muted: Vec<EventId>,
    event_sequence: SequenceCount,
    /// Whether a period may have changed since the links were told.
    has_new_periods: bool,
    data: Vec<u8>,
}

impl Telemetry {
    /// With room for the data products of `dictionary`, and its periodic packets.
    pub fn new(dictionary: &Dictionary) -> Self {
        let products = dictionary.items(Kind::Product);
        let periodic = dictionary.items(Kind::Packet).iter().filter_map(|packet| {
            let index_of = |name: &String| {
                let id = dictionary.find(Kind::Product, name).ok()?.id;
                products
                    .binary_search_by_key(&id, |product| product.id)
                    .ok()
            };
            let period_s = packet.period_s?;
            Some(Periodic {
                apid: Apid(packet.id),
                products: packet.products.iter().filter_map(index_of).collect(),
                period_s,
                configured_period_s: period_s,
                overridden: false,
                due: Duration::ZERO,
                sequence: SequenceCount::default(),
            })
        });
        let mut indexes = vec![Vec::new(); 128];
        for (product, index) in products.iter().zip(0..) {
            let [instance, local_id] = product.id.to_be_bytes().map(usize::from);
            if let Some(indexes) = indexes.get_mut(instance) {
                indexes.resize(local_id + 1, index);
            }
        }
        Self {
            indexes,
            latest: products.iter().map(Latest::new).collect(),
            perishable: (products.iter().enumerate())
                .filter_map(|(index, it)| it.stale_s.map(|_| index))
                .collect(),
            layout_digest: dictionary.layout_digest(),
            last_tick: Now::default(),
            periodic: periodic.collect(),
            events: dictionary
                .items(Kind::Event)
                .iter()
                .map(|event| EventId(event.id))
                .collect(),
            muted: Vec::with_capacity(MAX_MUTED),
            event_sequence: SequenceCount::default(),
            has_new_periods: true,
            data: Vec::with_capacity(MAX_TELEMETRY_DATA),
        }
    }

    #[inline(always)]
    fn latest_of(&mut self, id: u16) -> Option<&mut Latest> {
        let [instance, local_id] = id.to_be_bytes().map(usize::from);
        let index = *self.indexes.get(instance)?.get(local_id)?;
        self.latest
            .get_mut(usize::from(index))
            .filter(|it| it.id == id)
    }

    /// Notes that somebody wants to see each value of a data product.
    pub fn watch(&mut self, id: u16) {
        if let Some(latest) = self.latest_of(id) {
            latest.is_watched = true;
        }
    }

    /// Keeps the new value of a data product, and tells whether that is watched.
    #[inline]
    pub fn remember(&mut self, id: u16, now: Now, value: &[u8]) -> bool {
        self.latest_of(id)
            .is_some_and(|it| it.set(value, now) && it.is_watched)
    }

    /// Notes a reading that was not published, so that it becomes stale as a value would.
    pub fn note_out_of_range(&mut self, id: u16, now: Duration) {
        if let Some(latest) = self.latest_of(id) {
            latest.refused_at = Some(now);
        }
    }

    /// Says of each data product that is older than its `stale_s` that it is missing.
    pub fn expire(&mut self, out: &mut Out<Self>) {
        let now = out.now().uptime;
        let perishable = self.perishable.iter().filter_map(|it| self.latest.get(*it));
        for latest in perishable.filter(|it| it.is_stale(now)) {
            out.post(Output::Product(latest.id, &[]));
        }
    }

    /// The id, time and value of each data product that has been published or is optional. One that
    /// is missing has no bytes.
    pub fn latest(&self) -> impl Iterator<Item = (u16, Timestamp, &[u8])> {
        self.latest
            .iter()
            .filter_map(|latest| Some((latest.id, latest.time_at(self.last_tick)?, latest.value())))
    }

    /// The id and value of each data product of one instance. One that is missing has no bytes.
    #[doc(hidden)]
    pub fn values_of(&self, instance: u8) -> impl Iterator<Item = (u16, &[u8])> {
        let indexes = self
            .indexes
            .get(usize::from(instance))
            .into_iter()
            .flatten();
        let latest = indexes.filter_map(|index| self.latest.get(usize::from(*index)));
        latest.map(|it| (it.id, it.value()))
    }

    /// Appends the packet for `event` to `packet`.
    pub fn packetize(&mut self, event: &EventRecord, packet: &mut Vec<u8>) {
        event.write_packet(self.event_sequence.advance(), packet);
    }

    /// Whether an event is kept off the downlink.
    pub fn is_muted(&self, id: EventId) -> bool {
        self.muted.contains(&id)
    }

    fn mute(&mut self, id: EventId) -> Option<()> {
        (self.muted.len() < MAX_MUTED && self.events.contains(&id)).then(|| self.muted.push(id))
    }

    /// The period of each periodic packet, in the order of their APIDs.
    pub fn periods(&self) -> impl Iterator<Item = u16> {
        self.periodic.iter().map(|packet| packet.period_s)
    }

    /// Whether those may have changed since the last call.
    pub fn take_new_periods(&mut self) -> bool {
        core::mem::take(&mut self.has_new_periods)
    }

    /// The APIDs of the packets in which the newest makes the older ones worthless.
    pub fn periodic(&self) -> impl Iterator<Item = Apid> {
        self.periodic.iter().map(|packet| packet.apid)
    }
}

fn find<'a>(
    periodic: &'a mut [Periodic],
    apid: Apid,
    out: &mut Out<Telemetry>,
) -> Option<&'a mut Periodic> {
    let packet = periodic.iter_mut().find(|packet| packet.apid == apid);
    if packet.is_none() {
        out.event(Event::NotAPeriodicPacket(apid));
    }
    packet
}

impl Component for Telemetry {
    const DESCRIPTION: &'static str =
        "Makes the packets of events, and the periodic packets of data products.";
    type Command = Command;
    type Event = Event;
    type Product = Product;
    type Fault = Nothing;
    type Packet = Packet;

    fn set_up(&mut self, out: &mut Out<Self>) {
        self.last_tick = out.now();
        out.product(Product::LayoutDigest(self.layout_digest));
        for latest in self.latest.iter_mut().filter(|it| it.validity().is_some()) {
            latest.time.get_or_insert(out.now().time);
        }
    }

    fn tick(&mut self, out: &mut Out<Self>) {
        self.last_tick = out.now();
        let now = out.now().uptime;
        for packet in self
            .periodic
            .iter_mut()
            .filter(|packet| packet.period_s > 0 && packet.due <= now)
        {
            packet.plan(now);
            packet.send(&self.latest, &mut self.data, out);
        }
    }

    fn execute(&mut self, command: Command, out: &mut Out<Self>) -> Outcome {
        match command {
            Command::SetPacketPeriod(apid, period_s) => {
                let Some(packet) = find(&mut self.periodic, apid, out) else {
                    return Outcome::Failure;
                };
                let before = (packet.period_s, packet.overridden);
                packet.set_period(period_s, out.context().degraded);
                out.store_if((packet.period_s, packet.overridden) != before);
                packet.plan(out.now().uptime);
                self.has_new_periods = true;
                out.event(Event::PacketPeriodSet(apid, period_s));
            }
            Command::SendPacket(apid) => {
                let Some(packet) = find(&mut self.periodic, apid, out) else {
                    return Outcome::Failure;
                };
                packet.send(&self.latest, &mut self.data, out);
            }
            Command::MuteEvent(id) => {
                let news = !self.is_muted(id);
                if news && self.mute(id).is_none() {
                    out.event(Event::EventNotMuted(id));
                    return Outcome::Failure;
                }
                out.store_if(news);
                out.event(Event::EventMuted(id));
            }
            Command::UnmuteEvent(id) => {
                out.store_if(self.is_muted(id));
                self.muted.retain(|muted| *muted != id);
                out.event(Event::EventUnmuted(id));
            }
        }
        Outcome::Success
    }

    fn save(&self, state: &mut Saver) {
        for packet in self.periodic.iter().filter(|packet| packet.overridden) {
            state.put_for(
                Kind::Packet,
                packet.apid.0,
                Setting {
                    of: Subject::Packet,
                    period_s: packet.period_s,
                },
            );
        }
        for id in &self.muted {
            state.put_for(
                Kind::Event,
                id.0,
                Setting {
                    of: Subject::MutedEvent,
                    period_s: 0,
                },
            );
        }
    }

    fn restore(&mut self, record: &Record) -> Option<()> {
        let Setting { of, period_s } = record.get()?;
        if of == Subject::MutedEvent {
            return self.mute(EventId(record.id(Kind::Event)?));
        }
        let apid = Apid(record.id(Kind::Packet)?);
        self.periodic
            .iter_mut()
            .find(|packet| packet.apid == apid)?
            .set_period(period_s, record.degraded);
        Some(())
    }

    fn overrides(&self, report: &mut dyn FnMut(Finding)) {
        for packet in &self.periodic {
            let (period, configured) = (packet.period_s, packet.configured_period_s);
            if period != configured {
                report(Finding {
                    item: Some((Kind::Packet, packet.apid.0)),
                    words: format_args!("has a period of {period} s instead of {configured} s"),
                });
            }
        }
        for id in &self.muted {
            let (item, words) = (Some((Kind::Event, id.0)), format_args!("is muted"));
            report(Finding { item, words });
        }
    }

    fn reset(&mut self, out: &mut Out<Self>) {
        self.muted.clear();
        self.has_new_periods = true;
        for packet in &mut self.periodic {
            packet.set_period(packet.configured_period_s, false);
            packet.plan(out.now().uptime);
        }
    }
}
