//! A craft and a ground, joined by a link with a rate and losses, in simulated time.

use std::time::Duration;

use flightd_components::cfdp::{ChecksumType, Condition, Key, Path, Put, Settings};
use flightd_components::link::{self, Medium};
use flightd_wire::cfdp::{Body, Pdu};
use flightd_wire::framing::{Framing, RxTimeout};

use crate::entity::Entity;

pub const CRAFT: usize = 0;
pub const GROUND: usize = 1;

pub fn seconds(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

/// Bytes that depend on the seed alone.
pub fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut state = seed.wrapping_mul(0x9E37_79B9_7F4A_7C15) | 1;
    let next = move || {
        state = state
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1_442_695_040_888_963_407);
        (state >> 56) as u8
    };
    std::iter::repeat_with(next).take(length).collect()
}

pub fn link(bits_per_second: u32) -> link::Settings {
    let mut link = link::Settings::new(Medium::Serial, Framing::Sync);
    (link.downlink_bps, link.rx_timeout) = (
        Some(bits_per_second),
        RxTimeout::for_rate(Some(bits_per_second)),
    );
    link
}

pub fn craft_settings(link: &link::Settings) -> Settings {
    Settings {
        paths: vec![Path::downlink(link)],
        ..Settings::new(2, 1)
    }
}

/// As flightctl asks.
pub fn guarded<'a>(source: &'a str, destination: &'a str) -> Put<'a> {
    Put {
        checksum: ChecksumType::Crc32,
        pdu_crc: true,
        wants_cause: true,
        ..Put::new(0, source, destination)
    }
}

pub struct Pair {
    pub ends: [Entity; 2],
    pub now: Duration,
    link: link::Settings,
    /// The PDU that each end is sending, and when it arrives.
    on_air: [Option<(Duration, Vec<u8>)>; 2],
    /// Of 100 PDUs, so many are lost.
    pub loss: u8,
    dice: std::iter::Cycle<std::vec::IntoIter<u8>>,
    /// What each end has sent.
    pub pdus: [usize; 2],
    pub file_bytes: [usize; 2],
}

impl Pair {
    pub fn new(bits_per_second: u32, loss: u8, seed: u64) -> Self {
        let link = link(bits_per_second);
        let ground = Settings {
            paths: vec![Path::uplink(&link)],
            serves: false,
            ..Settings::new(1, 2)
        };
        Self {
            ends: [craft_settings(&link), ground].map(Entity::new),
            now: Duration::ZERO,
            link,
            on_air: [None, None],
            loss,
            dice: noise(seed, 9973).into_iter().cycle(),
            pdus: [0; 2],
            file_bytes: [0; 2],
        }
    }

    pub fn put(&mut self, end: usize, put: Put, bytes: &[u8]) -> Key {
        let entity = &mut self.ends[end];
        entity.disk.files.insert(put.source.into(), bytes.into());
        let key = entity.engine.put(put, self.now).unwrap();
        entity.work(self.now);
        key
    }

    /// Runs until `is_done`, for at most `limit`, and tells whether it became true.
    pub fn run(&mut self, limit: Duration, mut is_done: impl FnMut(&Self) -> bool) -> bool {
        let until = self.now + limit;
        for _ in 0..2_000_000 {
            for end in [CRAFT, GROUND] {
                if let Some((_, pdu)) = self.on_air[end].take_if(|it| it.0 <= self.now) {
                    if u32::from(self.dice.next().unwrap()) * 100 / 256 >= self.loss.into() {
                        assert!(self.ends[1 - end].engine.receive(0, &pdu, self.now));
                    }
                }
            }
            for end in [CRAFT, GROUND] {
                self.ends[end].work(self.now);
                self.transmit(end);
                self.ends[end].work(self.now);
            }
            if is_done(self) || self.now == until {
                return is_done(self);
            }
            let timers = self.ends.iter().filter_map(|it| it.engine.deadline());
            let arrivals = self.on_air.iter().flatten().map(|it| it.0);
            self.now = timers.chain(arrivals).fold(until, Ord::min).max(self.now);
        }
        panic!("the time stands still");
    }

    fn transmit(&mut self, end: usize) {
        let mut pdu = Vec::new();
        if self.on_air[end].is_some() || !self.ends[end].engine.next_pdu(0, self.now, &mut pdu) {
            return;
        }
        assert!(pdu.len() <= self.ends[end].settings.paths[0].max_pdu);
        self.pdus[end] += 1;
        if let Body::Data { bytes, .. } = Pdu::parse(&pdu).unwrap().body {
            self.file_bytes[end] += bytes.len();
        }
        let time = self.link.air_time(pdu.len() + [16, 8][end], false);
        self.on_air[end] = Some((self.now + time, pdu));
    }

    pub fn pass(&mut self, time: Duration) {
        self.run(time, |_| false);
    }

    /// Runs until neither end has a transaction. Each hears the other once a minute, as in a pass.
    pub fn finish(&mut self) {
        for _ in 0..2000 {
            let is_idle = |pair: &Self| {
                pair.ends
                    .iter()
                    .all(|it| it.engine.transfers().count() == 0)
            };
            if self.run(seconds(60), |it| is_idle(it) && it.on_air == [None, None]) {
                assert!(
                    self.ends.iter().all(|it| it.disk.parts.is_empty()),
                    "a part is left"
                );
                return;
            }
            self.ends
                .iter_mut()
                .for_each(|it| it.engine.heard(0, self.now));
        }
        let left = self
            .ends
            .each_ref()
            .map(|it| it.engine.transfers().collect::<Vec<_>>());
        panic!("they never end: {left:#?}");
    }

    pub fn file(&self, end: usize, name: &str) -> Option<&[u8]> {
        self.ends[end].disk.files.get(name).map(Vec::as_slice)
    }

    /// How each end's first transfer with this destination has ended.
    pub fn outcomes(&self, name: &str) -> [Option<Condition>; 2] {
        let outcome = |end: &Entity| {
            end.ended()
                .find(|it| it.destination == name)
                .map(|it| it.condition)
        };
        self.ends.each_ref().map(outcome)
    }
}
