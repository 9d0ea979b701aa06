//! When each periodic packet is to be expected on a link.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use flightd_components::dictionary::{Dictionary, Kind};
use flightd_components::link::{Budget, Settings};
use flightd_components::{Items, ids, telemetry};
use flightd_wire::{EventRecord, TelemetryPacket};

use super::timing::{AWAITING, Timing, seconds};

/// A command may have lengthened a period before we listened, so a packet is awaited this much longer.
const LENGTHENED: Duration = Duration::from_secs(60);
/// The same, while other packets show that the craft is there, and nothing else could be shown.
const MUCH_LENGTHENED: Duration = Duration::from_secs(600);

struct Periodic {
    name: String,
    products: Vec<u16>,
    /// By the configuration, or by the last command that was heard of. `None` for never.
    planned: Option<Duration>,
    heard_at: Option<Instant>,
    /// The last two times from one to the next.
    gaps: [Option<Duration>; 2],
}

impl Periodic {
    /// One long gap is a loss or the time between two passes. Two in a row are a period.
    fn interval(&self) -> Option<Duration> {
        self.planned.max(self.gaps[0].min(self.gaps[1]))
    }
}

/// The packet that brings a data product soonest.
#[derive(Clone, Copy)]
pub struct Carrier<'a> {
    pub name: &'a str,
    pub interval: Duration,
}

impl Carrier<'_> {
    /// How long to wait for it. `is_hopeful`: other packets come, and none has held a wanted value.
    pub fn timeout(self, timing: &Timing, is_hopeful: bool) -> Duration {
        let more = if is_hopeful {
            MUCH_LENGTHENED
        } else {
            LENGTHENED
        };
        (timing.fixed).unwrap_or(timing.answer() + self.first_value() + more)
    }

    /// How long a first value can take. It takes up to two packets to tell live telemetry from a playback.
    pub fn first_value(self) -> Duration {
        3 * self.interval
    }

    pub fn awaited(self, timeout: Duration) -> String {
        format!(
            "{AWAITING} {}, which is due within {} unless a command has changed its period (timeout: {})",
            self.name,
            seconds(self.interval),
            seconds(timeout)
        )
    }

    pub fn missed(self, product: &str, waited: Duration, link_is_alive: bool) -> String {
        let question = match link_is_alive {
            true => {
                "other packets came: has a command changed its period, or is --config not the daemon's?"
            }
            false => {
                "no other packet came either: is the transmitter off, or the craft out of range?"
            }
        };
        let (name, waited) = (self.name, seconds(waited));
        format!("no packet {name}, with {product}, came within {waited} ({question})")
    }
}

pub const NO_CARRIER: &str = "no periodic packet on this link holds these data products (add them to a [[packet]], or check the link's mute and periods)";

pub struct Periods(BTreeMap<u16, Periodic>);

impl Periods {
    pub fn new(settings: &Settings, dictionary: &Dictionary) -> Self {
        let packets = Budget::new(settings, dictionary).packets.into_iter();
        let packets = packets.filter_map(|allowance| {
            let packet = dictionary.item(Kind::Packet, allowance.apid.0)?;
            // A packet whose period is stretched may wait half as long again for a free channel.
            let is_stretched = |it: Duration| it.as_secs() > allowance.made_every.into();
            let planned = allowance.interval;
            let periodic = Periodic {
                name: packet.name.clone(),
                products: dictionary.products_of(packet).map(|it| it.id).collect(),
                planned: planned.map(|it| if is_stretched(it) { it * 3 / 2 } else { it }),
                heard_at: None,
                gaps: [None; 2],
            };
            Some((packet.id, periodic))
        });
        Self(packets.collect())
    }

    /// Takes every live packet.
    pub fn hear(&mut self, packet: &TelemetryPacket, event: Option<EventRecord>, now: Instant) {
        if let Some(it) = self.0.get_mut(&packet.apid.0) {
            it.gaps = [it.heard_at.replace(now).map(|at| now - at), it.gaps[0]];
        }
        let event = event.and_then(|it| match it.id.to_be_bytes() {
            [ids::TELEMETRY, local_id] => telemetry::Event::decode(local_id, it.parameters),
            _ => None,
        });
        if let Some(telemetry::Event::PacketPeriodSet(apid, period)) = event {
            if let Some(it) = self.0.get_mut(&apid.0) {
                it.planned = (period > 0).then(|| Duration::from_secs(period.into()));
                it.gaps = [None; 2];
            }
        }
    }

    /// `None` if no packet brings it by itself.
    pub fn carrier(&self, product: u16) -> Option<Carrier<'_>> {
        let packets = self.0.values().filter(|it| it.products.contains(&product));
        let carriers = packets.filter_map(|it| {
            let (name, interval) = (it.name.as_str(), it.interval()?);
            Some(Carrier { name, interval })
        });
        carriers.min_by_key(|it| it.interval)
    }
}
