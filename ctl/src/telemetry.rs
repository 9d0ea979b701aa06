//! From telemetry packets to samples, and from samples to the lines of `watch` and `decode`.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::SystemTime;

use flightd_components::dictionary::{Dictionary, Kind};
use flightd_ipc::Sample;
use flightd_wire::{Apid, EventRecord, SequenceCount, TelemetryPacket};
use serde::Serialize;

use crate::digest::{self, Digest};
use crate::failure::Result;
use crate::losses::{self, Losses};
use crate::output;
use crate::playback::{Sorted, Sorter};
use crate::selection::Selection;
use crate::value::{Decoded, name_of, utc};

/// An item in the stream of followed telemetry.
pub enum News {
    Sample(Sample),
    /// A sample from a playback.
    Played(Sample),
    /// A sample that may be from a playback.
    Unsure(Sample),
    /// Something that the operator should know, such as a loss.
    Note(String),
}

impl News {
    pub fn sample(&self) -> Option<&Sample> {
        match self {
            Self::Sample(sample) | Self::Played(sample) | Self::Unsure(sample) => Some(sample),
            Self::Note(_) => None,
        }
    }

    /// Prints it, and tells whether it was a sample.
    pub fn print(&self, json: bool) -> Result<bool> {
        self.print_received(json, None)
    }

    /// The same, and in JSON with the time at which the station received it.
    pub fn print_received(&self, json: bool, received: Option<SystemTime>) -> Result<bool> {
        #[derive(Serialize)]
        struct Line<'a> {
            time: String,
            kind: Kind,
            name: String,
            value: Decoded<'a>,
            #[serde(skip_serializing_if = "Option::is_none")]
            playback: Option<Option<bool>>,
            #[serde(skip_serializing_if = "Option::is_none")]
            received: Option<String>,
        }

        let (sample, playback, mark) = match self {
            Self::Sample(sample) => (sample, None, ""),
            Self::Played(sample) => (sample, Some(Some(true)), " (playback)"),
            Self::Unsure(sample) => (sample, Some(None), " (playback?)"),
            Self::Note(note) => {
                output::note(note);
                return Ok(false);
            }
        };
        let line = Line {
            time: utc(sample.time, &sample.dictionary),
            kind: sample.kind,
            name: name_of(&sample.dictionary, sample.kind, sample.id),
            value: Decoded::of(sample),
            playback,
            received: received.map(|it| humantime::format_rfc3339_micros(it).to_string()),
        };
        if json {
            output::json(&line)?;
        } else {
            let words = line.value.words();
            let text = format!("{} {:7} {} {words}", line.time, line.kind, line.name);
            output::line(format_args!("{}{mark}", text.trim_end()))?;
        }
        Ok(true)
    }
}

pub fn event_in<'a>(packet: &TelemetryPacket<'a>) -> Option<EventRecord<'a>> {
    EventRecord::parse(packet.data).filter(|_| packet.apid == EventRecord::APID)
}

/// Unpacks the packets of one downlink into samples.
pub struct Unpacker {
    dictionary: Arc<Dictionary>,
    selection: Selection,
    sorter: Sorter,
    digest: Digest,
    /// The built-in dictionary serves every daemon, until an item comes that it lacks.
    minds_digest: bool,
    /// The next sequence count of each APID, live and played.
    expected: HashMap<(u16, bool), SequenceCount>,
    /// Of each live periodic packet.
    losses: BTreeMap<u16, Losses>,
}

impl Unpacker {
    pub fn new(dictionary: Arc<Dictionary>, selection: Selection) -> Self {
        Self {
            sorter: Sorter::new(Arc::clone(&dictionary)),
            digest: Digest::new(&dictionary),
            minds_digest: !digest::is_built_in(&dictionary),
            dictionary,
            selection,
            expected: HashMap::new(),
            losses: BTreeMap::new(),
        }
    }

    /// Packets of `apid` were left out on purpose before the next one. Events never are.
    pub fn expect_gap(&mut self, apid: Apid) {
        if apid != EventRecord::APID {
            self.expected.remove(&(apid.0, false));
        }
    }

    /// What is selected of `packet`: its event, or itself and the data products that a pattern names.
    pub fn unpack(&mut self, packet: &TelemetryPacket) -> Vec<News> {
        let sorted = self.sorter.sort(packet);
        self.unpack_sorted(&sorted)
    }

    /// The same, for a caller that has a [`Sorter`] of its own.
    pub fn unpack_sorted(&mut self, sorted: &Sorted) -> Vec<News> {
        let (dictionary, packet) = (&self.dictionary, &sorted.packet);
        let apid = packet.apid.0;
        let event = event_in(packet);
        let whole = match event {
            Some(it) => Sample::new(dictionary, Kind::Event, it.id, it.time, it.parameters),
            None => Sample::new(dictionary, Kind::Packet, apid, packet.time, packet.data),
        };
        let mark = match (sorted.is_played, sorted.is_unsure) {
            (true, _) => News::Played,
            (_, true) => News::Unsure,
            _ => News::Sample,
        };
        let inside = whole.item().into_iter();
        let inside = inside
            .flat_map(|item| dictionary.split(item, packet.data))
            .filter(|(product, _)| self.selection.names(&product.name))
            .map(|(it, bytes)| Sample::new(dictionary, Kind::Product, it.id, packet.time, bytes));
        let mut news: Vec<_> = inside.map(mark).collect();
        if self.selection.includes(whole.name()) {
            self.minds_digest |= whole.item().is_none();
            news.insert(0, mark(whole));
        }

        // A lost event packet may have held any event.
        let is_wanted = event.is_some() || !news.is_empty();
        let gap = is_wanted.then(|| self.gap(sorted)).flatten();
        let differs = self.minds_digest.then(|| self.digest.warning(sorted));
        let differs = differs.flatten();
        let notes = differs.into_iter().chain(gap).map(News::Note);
        notes.chain(news).collect()
    }

    /// The losses that have only been added up, for the end of a capture.
    pub fn last_notes(mut self) -> Vec<String> {
        let name = |apid| name_of(&self.dictionary, Kind::Packet, apid);
        let losses = self.losses.iter_mut();
        losses
            .filter_map(|(apid, it)| it.end(|| name(*apid)))
            .collect()
    }

    /// What the packet's sequence count says was lost.
    fn gap(&mut self, sorted: &Sorted) -> Option<String> {
        let (apid, count) = (sorted.packet.apid.0, sorted.packet.sequence.get());
        if sorted.is_unsure {
            self.expected.remove(&(apid, false));
            return None;
        }
        let next = SequenceCount::new(count + 1);
        let expected = self.expected.insert((apid, sorted.is_played), next)?;
        let gap = SequenceCount::new(count.wrapping_sub(expected.get())).get();
        let name = || name_of(&self.dictionary, Kind::Packet, apid);
        let item = self.dictionary.item(Kind::Packet, apid);
        let is_periodic = item.is_some_and(|it| it.period_s.is_some());
        match (gap > 0 && (count == 0 || gap >= 1 << 13), sorted.is_played) {
            (false, false) if is_periodic => self.losses.entry(apid).or_default().note(gap, name),
            _ if gap == 0 => None,
            (true, true) => None,
            (true, false) => Some(format!(
                "the sequence count of {} went back to {count}, as after a restart",
                name()
            )),
            (false, true) => Some(format!("the playback skips {gap} of {}", name())),
            (false, false) => Some(losses::lost(gap, &name())),
        }
    }
}
