//! What the links know of the daemon's telemetry.

use alloc::vec;
use alloc::vec::Vec;
use core::ops::Range;

use flightd_wire::{Apid, PrimaryHeader, TelemetryPacket, xor8};

use crate::dictionary::{Dictionary, Kind, Severity};
use crate::ids;

/// The id of `system.command_outcome`.
pub(super) const COMMAND_OUTCOME: u16 = 0x0701;
/// The error packets of the depacketizer and the two protectors.
const ERROR_PACKETS: [Apid; 3] = [Apid(16), Apid(32), Apid(96)];

/// The order in which a full queue drops events.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Rank {
    Info,
    Warning,
    Error,
    Outcome,
}

impl Rank {
    pub(super) const ALL: [Self; 4] = [Self::Info, Self::Warning, Self::Error, Self::Outcome];
}

/// The sender of a packet that a link received.
pub(super) enum Origin {
    Ground,
    /// The craft itself: it is intact telemetry.
    Echo,
    /// It has the header of the craft's telemetry, and neither kind of checksum is right.
    DamagedEcho,
}

/// The packets and the ranks of the events of one dictionary.
#[derive(Debug)]
pub struct Catalog {
    pub(super) dictionary: Dictionary,
    /// The APIDs of periodic packets. A queue keeps only the newest packet of each.
    pub(super) periodic: Vec<Apid>,
    /// The APID of file transfers, in both directions, if the daemon has them.
    pub(super) pdu_apid: Option<Apid>,
    /// All telemetry APIDs, sorted for binary search.
    apids: Vec<Apid>,
    /// The rank of each event, indexed by instance and then by local id.
    ranks: Vec<Vec<Rank>>,
}

impl Default for Catalog {
    fn default() -> Self {
        Self::new(&Dictionary::new(0))
    }
}

impl Catalog {
    /// For a daemon with this dictionary.
    pub fn new(dictionary: &Dictionary) -> Self {
        let packets = dictionary.items(Kind::Packet).iter();
        let periodic = packets.clone().filter(|it| it.period_s.is_some());
        let mut catalog = Self {
            periodic: periodic.map(|it| Apid(it.id)).collect(),
            pdu_apid: (packets.clone())
                .find(|it| it.id / 16 == u16::from(crate::ids::FILES) && it.period_s.is_none())
                .map(|it| Apid(it.id)),
            apids: packets.map(|it| Apid(it.id)).collect(),
            ranks: Vec::new(),
            dictionary: dictionary.clone(),
        };
        for event in dictionary.items(Kind::Event) {
            match event.severity {
                Some(Severity::Warning) => catalog.set_rank(event.id, Rank::Warning),
                Some(Severity::Error) => catalog.set_rank(event.id, Rank::Error),
                _ => {}
            }
        }
        catalog
    }

    pub(super) fn set_rank(&mut self, id: u16, rank: Rank) {
        let [instance, local_id] = id.to_be_bytes().map(usize::from);
        self.ranks
            .resize(self.ranks.len().max(instance + 1), vec![]);
        if let Some(ranks) = self.ranks.get_mut(instance) {
            ranks.resize(local_id, Rank::Info);
            ranks.push(rank);
        }
    }

    pub(super) fn rank(&self, id: u16) -> Rank {
        let [instance, local_id] = id.to_be_bytes().map(usize::from);
        match self.ranks.get(instance).and_then(|it| it.get(local_id)) {
            _ if id == COMMAND_OUTCOME => Rank::Outcome,
            rank => rank.copied().unwrap_or(Rank::Info),
        }
    }

    /// Where `packet` holds a played one, if it is the recorder's wrapper.
    pub(super) fn wrapped_in(&self, packet: &[u8]) -> Option<Range<usize>> {
        let apid = PrimaryHeader::peek(packet)?.apid();
        let is_wrapper = apid == ids::WRAPPER && ids::wraps(&self.dictionary);
        // The CRC is all that follows the data.
        is_wrapper.then(|| TelemetryPacket::OVERHEAD - 2..packet.len() - 2)
    }

    /// Whether `packet` has the header of an uplinked PDU.
    #[inline]
    pub fn is_pdu(&self, packet: &[u8]) -> bool {
        self.pdu_apid.is_some_and(|apid| {
            PrimaryHeader::peek(packet).is_some_and(|it| it.is_telecommand() && it.apid() == apid)
        })
    }

    /// Whether `packet`, or the one that it wraps, quotes bytes of the uplink.
    pub(super) fn is_error_packet(&self, packet: &[u8]) -> bool {
        let inner = self.wrapped_in(packet).and_then(|range| packet.get(range));
        let packet = inner.unwrap_or(packet);
        PrimaryHeader::peek(packet).is_some_and(|it| ERROR_PACKETS.contains(&it.apid()))
    }

    pub(super) fn origin_of(&self, packet: &[u8]) -> Origin {
        // Version 0, telemetry, with a secondary header, unsegmented.
        let Some(header @ PrimaryHeader([0x08..=0x0F, _, 0xC0..=0xFF, ..])) =
            PrimaryHeader::peek(packet)
        else {
            return Origin::Ground;
        };
        if TelemetryPacket::parse(packet).is_some() {
            Origin::Echo
        } else if xor8(packet) != 0 && self.apids.binary_search(&header.apid()).is_ok() {
            Origin::DamagedEcho
        } else {
            Origin::Ground
        }
    }
}
