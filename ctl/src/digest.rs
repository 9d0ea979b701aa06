//! Compares the craft's `telemetry.layout_digest` with that of the ground's dictionary.

use std::collections::HashSet;

use flightd::Mission;
use flightd::config::Config;
use flightd_components::dictionary::{Dictionary, Kind, Position};
use flightd_wire::TelemetryPacket;

use crate::playback::Sorted;

/// The data product that holds the digest.
pub const PRODUCT: &str = "telemetry.layout_digest";
/// The most digests that are warned of. A packet with another layout may give a new one each time.
const MAX_WARNINGS: usize = 4;

/// Whether `dictionary` has the layouts of the bench, which flightctl takes if it is given none.
pub fn is_built_in(dictionary: &Dictionary) -> bool {
    let bench = Config::bench(&Mission::new());
    bench.is_ok_and(|it| it.dictionary.layout_digest() == dictionary.layout_digest())
}

/// The way out after a name that `dictionary` lacks, if that may be for want of the craft's dictionary.
pub fn advice(dictionary: &Dictionary) -> &'static str {
    match is_built_in(dictionary) {
        true => "; this is the dictionary of the bench, and --config gives that of your craft",
        false => "",
    }
}

pub struct Digest {
    own: u32,
    /// Each APID that holds the digest, and its place there.
    places: Vec<(u16, Position)>,
    reported: HashSet<(u32, bool)>,
}

impl Digest {
    pub fn new(dictionary: &Dictionary) -> Self {
        let places = dictionary.items(Kind::Packet).iter().filter_map(|packet| {
            let mut layout = dictionary.layout(packet).into_iter();
            Some((packet.id, layout.find(|it| it.0.name == PRODUCT)?.1))
        });
        Self {
            own: dictionary.layout_digest(),
            places: places.collect(),
            reported: HashSet::new(),
        }
    }

    /// A daemon from before the digest has a shorter packet.
    fn of(&self, packet: &TelemetryPacket) -> Option<u32> {
        let (_, place) = self.places.iter().find(|it| it.0 == packet.apid.0)?;
        place
            .value(packet.data)?
            .try_into()
            .ok()
            .map(u32::from_be_bytes)
    }

    /// Whether the digest in `packet` is the ground's, if it has one.
    pub fn agrees(&self, packet: &TelemetryPacket) -> Option<bool> {
        self.of(packet).map(|it| it == self.own)
    }

    /// What to tell the operator, the first time that a packet has this other digest.
    pub fn warning(&mut self, sorted: &Sorted) -> Option<String> {
        let theirs = self.of(&sorted.packet).filter(|it| *it != self.own)?;
        let count = self.reported.iter().filter(|it| it.1 == sorted.is_played);
        let is_new =
            count.count() < MAX_WARNINGS && self.reported.insert((theirs, sorted.is_played));
        let whose = match sorted.is_played {
            true => "the playback",
            false => "the craft",
        };
        is_new.then(|| {
            format!(
                "warning: the dictionaries differ, so values may be wrong or under wrong names: \
                 {whose} has the layout digest {theirs}, and the ground {} \
                 (give --config or --dictionary as they are on board)",
                self.own
            )
        })
    }
}
