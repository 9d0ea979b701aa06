//! How much of a link's time its periodic packets take, and how far their periods stretch to fit.

use alloc::vec::Vec;
use core::time::Duration;

use flightd_wire::{Apid, TelemetryPacket};

use super::Settings;
use crate::dictionary::{Dictionary, Item, Kind, matches, packet_size};

/// If the packets in `periods` alone need all of the share, the others still get this part of it.
const LEAST_PART: f64 = 0.1;

/// One periodic packet on one link.
#[derive(Clone, Copy, Debug)]
pub struct Allowance {
    /// Which packet.
    pub apid: Apid,
    /// The seconds from one to the next as the daemon makes them; 0 for never.
    pub made_every: u16,
    /// Its time on the air.
    air_time: Duration,
    /// What `periods` says of it, or 0 if it is muted.
    listed: Option<u16>,
    /// The time from one to the next on this link, unless it is never sent.
    pub interval: Option<Duration>,
}

impl Allowance {
    /// Its period before any stretching.
    fn period(&self) -> Option<f64> {
        let is_sent = self.made_every > 0 && self.listed != Some(0);
        is_sent.then(|| self.made_every.max(self.listed.unwrap_or(0)).into())
    }
}

/// The periodic packets of one link.
#[derive(Clone, Debug)]
pub struct Budget {
    /// In the order of their APIDs.
    pub packets: Vec<Allowance>,
    /// The most of the link's time that they take, unless there is no such limit.
    pub(super) limit: Option<f64>,
}

impl Settings {
    /// Whether `mute` keeps this event or packet off the link.
    pub fn mutes(&self, item: &Item) -> bool {
        self.choice
            .mute
            .iter()
            .any(|pattern| matches(pattern, &item.name))
    }
}

impl Budget {
    /// With the periods of the configuration.
    pub fn new(settings: &Settings, dictionary: &Dictionary) -> Self {
        let limit =
            Some(f64::from(settings.choice.periodic_percent) / 100.0).filter(|it| *it < 1.0);
        let packets = dictionary.items(Kind::Packet).iter().filter_map(|packet| {
            let bytes = TelemetryPacket::OVERHEAD + packet_size(dictionary.products_of(packet));
            let mut periods = settings.choice.periods.iter();
            let listed = periods
                .find(|it| it.0.eq_ignore_ascii_case(&packet.name))
                .map(|it| it.1);
            Some(Allowance {
                apid: Apid(packet.id),
                made_every: packet.period_s?,
                air_time: settings.air_time(bytes, limit.is_some()),
                listed: if settings.mutes(packet) {
                    Some(0)
                } else {
                    listed
                },
                interval: None,
            })
        });
        let mut budget = Self {
            packets: packets.collect(),
            limit,
        };
        budget.stretch();
        budget
    }

    fn need(&self, wanted: impl Fn(&Allowance) -> bool) -> f64 {
        let packets = self.packets.iter().filter(|it| wanted(it));
        packets
            .filter_map(|it| Some(it.air_time.as_secs_f64() / it.period()?))
            .sum()
    }

    /// The share of the link's time that they would take without stretching.
    pub fn wanted(&self) -> f64 {
        self.need(|_| true)
    }

    /// The share that they take.
    pub fn taken(&self) -> f64 {
        self.wanted().min(self.limit.unwrap_or(f64::MAX))
    }

    /// Works the intervals out again, after a change to `made_every`.
    pub(super) fn stretch(&mut self) {
        let (listed, others) = (
            self.need(|it| it.listed.is_some()),
            self.need(|it| it.listed.is_none()),
        );
        let limit = self.limit.unwrap_or(f64::MAX);
        let for_others = if listed < limit {
            limit - listed
        } else {
            others.min(limit * LEAST_PART)
        };
        let for_listed = if listed < limit {
            limit
        } else {
            limit - for_others
        };
        for packet in &mut self.packets {
            let factor = match packet.listed {
                Some(_) => listed / for_listed,
                None => others / for_others,
            };
            let seconds = packet
                .period()
                .map(|it| (it * factor.max(1.0)).min(f64::from(u32::MAX)));
            packet.interval = seconds.map(Duration::from_secs_f64);
        }
    }
}
