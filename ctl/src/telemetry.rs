//! From telemetry packets to samples, and from samples to the lines of `watch` and `decode`.

use std::collections::HashMap;
use std::sync::Arc;

use flightd_components::dictionary::{Dictionary, Kind};
use flightd_ipc::Sample;
use flightd_wire::{EventRecord, SequenceCount, TelemetryPacket};
use serde::Serialize;

use crate::failure::Result;
use crate::output;
use crate::selection::Selection;
use crate::value::{Decoded, name_of, utc};

/// An item in the stream of followed telemetry.
pub enum News {
    Sample(Sample),
    /// Something that the operator should know, such as a loss.
    Note(String),
}

impl News {
    /// Prints it, and tells whether it was a sample.
    pub fn print(&self, json: bool) -> Result<bool> {
        #[derive(Serialize)]
        struct Line<'a> {
            time: String,
            kind: Kind,
            name: String,
            value: Decoded<'a>,
        }

        let sample = match self {
            Self::Sample(sample) => sample,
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
        };
        if json {
            output::json(&line)?;
        } else {
            let words = line.value.words();
            let text = format!("{} {:7} {} {words}", line.time, line.kind, line.name);
            output::line(text.trim_end())?;
        }
        Ok(true)
    }
}

/// Unpacks the packets of one downlink into samples.
pub struct Unpacker {
    dictionary: Arc<Dictionary>,
    selection: Selection,
    /// The next sequence count of each APID, and the one that was expected before its last jump.
    expected: HashMap<u16, [Option<SequenceCount>; 2]>,
}

impl Unpacker {
    pub fn new(dictionary: Arc<Dictionary>, selection: Selection) -> Self {
        Self {
            dictionary,
            selection,
            expected: HashMap::new(),
        }
    }

    /// What is selected of `packet`: its event, or itself and the data products that a pattern names.
    pub fn unpack(&mut self, packet: &TelemetryPacket) -> Vec<News> {
        let (dictionary, apid) = (&self.dictionary, packet.apid.0);
        let event = EventRecord::parse(packet.data).filter(|_| packet.apid == EventRecord::APID);
        let whole = match event {
            Some(it) => Sample::new(dictionary, Kind::Event, it.id, it.time, it.parameters),
            None => Sample::new(dictionary, Kind::Packet, apid, packet.time, packet.data),
        };
        let inside = whole.item().into_iter();
        let inside = inside
            .flat_map(|item| dictionary.split(item, packet.data))
            .filter(|(product, _)| self.selection.names(&product.name))
            .map(|(it, bytes)| Sample::new(dictionary, Kind::Product, it.id, packet.time, bytes));
        let mut news: Vec<_> = inside.map(News::Sample).collect();
        if self.selection.includes(whole.name()) {
            news.insert(0, News::Sample(whole));
        }

        let count = packet.sequence.get();
        // A playback has sequence counts of its own, between those of live telemetry.
        let streams = self.expected.entry(apid).or_default();
        if streams[1].is_some_and(|it| it.get() == count) {
            streams.swap(0, 1);
        }
        let gap = streams[0].map_or(0, |it| {
            SequenceCount::new(count.wrapping_sub(it.get())).get()
        });
        if gap > 0 {
            streams.swap(0, 1);
        }
        streams[0] = Some(SequenceCount::new(count + 1));
        // A lost event packet may have held any event.
        if gap > 0 && (event.is_some() || !news.is_empty()) {
            let name = name_of(dictionary, Kind::Packet, apid);
            let note = if count == 0 || gap >= 1 << 13 {
                format!(
                    "the sequence count of {name} went back to {count}, as after a restart or in a playback"
                )
            } else {
                format!("lost {gap} of {name}, by its sequence count")
            };
            news.insert(0, News::Note(note));
        }
        news
    }
}
