//! Keeps the chosen values of a flight, and gives them back in the order of their times.
//!
//! A playback brings old packets late and some twice, so rows exist only once all is read.

use std::collections::{BTreeMap, HashSet};

use flightd_components::Timestamp;
use flightd_components::dictionary::{Item, Kind, Position, Type};
use flightd_wire::TelemetryPacket;

use super::{Cell, Columns};
use crate::digest::Digest;
use crate::failure::Result;
use crate::flight::{Flight, Record};
use crate::options::Options;
use crate::output;
use crate::playback::{self, Sorted};
use crate::telemetry::event_in;

/// The kind of an item as a number, and its id.
type Key = (u8, u16);

/// What one packet or sample has brought.
struct Entry {
    time: Timestamp,
    /// Where its values are in `Table::values`. Each is the index of its item and its length, as a
    /// `u16` each, and its bytes.
    start: usize,
    length: u16,
    key: Key,
    sequence: u16,
}

pub struct Table<'d> {
    pub columns: Columns<'d>,
    /// The index of each chosen item that a packet or sample holds, and its position in a periodic packet.
    plans: BTreeMap<Key, Vec<(u16, Option<Position>)>>,
    entries: Vec<Entry>,
    values: Vec<u8>,
    /// How many values had another length than the dictionary gives them.
    misfits: u64,
}

impl<'d> Table<'d> {
    pub fn new(columns: Columns<'d>) -> Self {
        let (mut plans, dictionary) = (BTreeMap::new(), columns.dictionary);
        let mut products = BTreeMap::new();
        for (index, (kind, item, _)) in (0..=u16::MAX).zip(&columns.items) {
            plans.insert((*kind as u8, item.id), vec![(index, None)]);
            products.extend((*kind == Kind::Product).then_some((item.id, index)));
        }
        for packet in dictionary.items(Kind::Packet) {
            let layout = dictionary.layout(packet).into_iter();
            let plan = layout.filter_map(|(it, at)| Some((*products.get(&it.id)?, Some(at))));
            let plan: Vec<_> = plan.collect();
            plans.extend((!plan.is_empty()).then_some(((Kind::Packet as u8, packet.id), plan)));
        }
        Self {
            columns,
            plans,
            entries: Vec::new(),
            values: Vec::new(),
            misfits: 0,
        }
    }

    /// The table of a whole flight.
    pub fn read(columns: Columns<'d>, flight: &Flight, options: &Options) -> Result<Self> {
        let (range, mut table) = (flight.range(columns.dictionary)?, Self::new(columns));
        let dictionary = table.columns.dictionary;
        let mut digest = Digest::new(dictionary);
        flight.read_with_exports(options, &mut |record| {
            let Record::Telemetry(packet, _) = record else {
                return Ok(());
            };
            let played = playback::unwrap(dictionary, &packet);
            let sorted = Sorted {
                packet: played.unwrap_or(packet),
                is_played: played.is_some(),
                is_unsure: false,
            };
            if range.contains(&sorted.packet.time) {
                if let Some(warning) = digest.warning(&sorted) {
                    output::note(warning);
                }
                table.add_packet(&sorted.packet);
            }
            Ok(())
        })?;
        if let misfits @ 1.. = table.misfits {
            output::note(format_args!(
                "left out {misfits} values whose length differs from the dictionary (give the craft's --config)"
            ));
        }
        Ok(table)
    }

    fn add_packet(&mut self, packet: &TelemetryPacket) {
        let sequence = packet.sequence.get();
        match event_in(packet) {
            Some(it) => self.add((Kind::Event, it.id), it.time, sequence, it.parameters),
            None => self.add(
                (Kind::Packet, packet.apid.0),
                packet.time,
                sequence,
                packet.data,
            ),
        }
    }

    /// Keeps what is chosen of an item. Two with the same time and bytes count as one, whatever
    /// their `sequence`: a link renumbers packets. Only those without a time are told apart by it.
    pub(super) fn add(
        &mut self,
        (kind, id): (Kind, u16),
        time: Timestamp,
        sequence: u16,
        data: &[u8],
    ) {
        let sequence = if time == Timestamp::default() {
            sequence
        } else {
            0
        };
        let (key, start) = ((kind as u8, id), self.values.len());
        for (index, position) in self.plans.get(&key).into_iter().flatten() {
            let fits = |(kind, item, _): &(Kind, &Item, _)| {
                let is_open = item.fields.last().is_none_or(|it| it.ty == Type::Raw);
                let is_missing = *kind == Kind::Product && data.is_empty();
                is_missing || data.len() == item.size() || is_open && data.len() > item.size()
            };
            let bytes = match position {
                Some(position) => position.value(data),
                None => (self
                    .columns
                    .items
                    .get(usize::from(*index))
                    .filter(|it| fits(it)))
                .map(|_| data),
            };
            let Some(bytes) = bytes else {
                self.misfits += 1;
                continue;
            };
            self.values.extend(index.to_be_bytes());
            self.values.extend((bytes.len() as u16).to_be_bytes());
            self.values.extend(bytes);
        }
        if let length @ 1.. = (self.values.len() - start) as u16 {
            let entry = Entry {
                time,
                start,
                length,
                key,
                sequence,
            };
            self.entries.push(entry);
        }
    }

    pub(super) fn clear(&mut self) {
        self.entries.clear();
        self.values.clear();
    }

    /// Leaves out what was stamped while the craft's clock stood before 1980, and says so.
    pub fn drop_undated(&mut self) {
        let before = self.entries.len();
        self.entries.retain(|it| it.time != Timestamp::default());
        if let count @ 1.. = before - self.entries.len() {
            output::note(format_args!(
                "left out {count} packets without a time: the craft's clock was before 1980"
            ));
        }
    }

    /// Puts the values in order. Call it before [`rows`](Self::rows).
    pub(super) fn sort(&mut self) {
        self.entries.sort_unstable_by_key(|it| (it.time, it.start));
    }

    /// The times of the first and the last row.
    pub(super) fn span(&self) -> Option<[Timestamp; 2]> {
        Some([self.entries.first()?.time, self.entries.last()?.time])
    }

    /// Calls `take` for each row. Values of the same time share a row, unless they contradict each other.
    pub(super) fn rows<E>(
        &self,
        mut take: impl FnMut(Timestamp, &[Cell]) -> Result<(), E>,
    ) -> Result<(), E> {
        let (mut row, mut keys) = (vec![None; self.columns.items.len()], Vec::new());
        let mut cells = Vec::new();
        for group in self.entries.chunk_by(|a, b| a.time == b.time) {
            let mut seen = HashSet::new();
            let mut entries = (group.iter())
                .filter(|it| group.len() == 1 || seen.insert((it.key, it.sequence, self.bytes(it))))
                .peekable();
            while let Some(time) = entries.peek().map(|it| it.time) {
                while let Some(entry) = entries.next_if(|entry| {
                    let agrees = |(index, bytes)| {
                        row.get(index)
                            .is_some_and(|it: &Option<&[u8]>| it.is_none_or(|it| it == bytes))
                    };
                    !keys.contains(&entry.key) && values(self.bytes(entry)).all(agrees)
                }) {
                    keys.push(entry.key);
                    for (index, bytes) in values(self.bytes(entry)) {
                        if let Some(slot) = row.get_mut(index) {
                            *slot = Some(bytes);
                        }
                    }
                }
                self.columns.fill(&row, &mut cells);
                take(time, &cells)?;
                row.fill(None);
                keys.clear();
            }
        }
        Ok(())
    }

    fn bytes(&self, entry: &Entry) -> &[u8] {
        let place = entry.start..entry.start + usize::from(entry.length);
        self.values.get(place).unwrap_or_default()
    }
}

/// The index of each item in an entry's `bytes`, with its value.
fn values(mut bytes: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    std::iter::from_fn(move || {
        let (&[a, b, c, d], rest) = bytes.split_first_chunk()?;
        let value;
        (value, bytes) = rest.split_at_checked(u16::from_be_bytes([c, d]).into())?;
        Some((u16::from_be_bytes([a, b]).into(), value))
    })
}
