//! The referee of the recorder's ring, its playbacks and its exports.

use std::collections::BTreeMap;
use std::fs;
use std::ops::RangeInclusive;

use flightd::components::{Status, Timestamp, recorder};
use flightd_rig::S;
use flightd_wire::TelemetryPacket;
use flightd_wire::export::{Block, HEADER};

use super::Mission;
use super::plan::RING_BYTES;

/// What an export must hold.
struct Wanted {
    time: RangeInclusive<Timestamp>,
    only_beacons: bool,
    /// Its last packets.
    newest: Vec<Vec<u8>>,
}

impl Wanted {
    fn takes(&self, packet: &[u8]) -> bool {
        let packet = TelemetryPacket::parse(packet).unwrap();
        self.time.contains(&packet.time) && (!self.only_beacons || packet.apid.0 == 130)
    }
}

#[derive(Default)]
pub struct Records {
    asked: Option<Wanted>,
    /// The exports that have not arrived, by their names, each with the number of its packets.
    owed: BTreeMap<String, (Wanted, u32)>,
    /// The number of the ring's oldest file.
    oldest: usize,
}

impl Records {
    pub fn exported(&mut self, event: recorder::Event) {
        if let recorder::Event::Exported(name, packets, _) = event {
            let wanted = self.asked.take().expect("an export that nobody asked for");
            self.owed
                .insert(format!("exports/{}", &*name), (wanted, packets));
        }
    }

    pub fn names(&self) -> impl Iterator<Item = &String> {
        self.owed.keys()
    }
}

fn unpack(file: &[u8]) -> Vec<Vec<u8>> {
    let (mut rest, mut all) = (&file[HEADER..], Vec::new());
    while let Block::Packets(packets, length) = Block::at(rest) {
        all.extend(packets);
        rest = &rest[length..];
    }
    assert_eq!(Block::at(rest), Block::End, "an export is not whole");
    all
}

impl Mission<'_> {
    /// Whole seconds up to a moment ago, and the arguments that name them.
    fn recent_time(&mut self) -> (RangeInclusive<Timestamp>, String) {
        let to = self.craft.now().time.seconds - 1;
        let from = to - self.random.u32(..4 * self.pace.aprs_s);
        let [first, last] = [from, to].map(|seconds| Timestamp {
            seconds,
            subseconds: 0,
        });
        (first..=last, format!("{from} {to}"))
    }

    pub fn export(&mut self) {
        let ((time, range), only_beacons) = (self.recent_time(), self.random.bool());
        let mut wanted = Wanted {
            time,
            only_beacons,
            newest: Vec::new(),
        };
        let newest = self.craft.world.ring.newest.iter();
        wanted.newest = newest.filter(|it| wanted.takes(it)).cloned().collect();
        let (starts, must_come) = (self.starts, !wanted.newest.is_empty());
        self.records.asked = Some(wanted);
        let packets = if only_beacons {
            "telemetry.beacon"
        } else {
            "*"
        };
        self.ok(&format!("recorder.export {range} {packets} 1"));
        let has_ended = self.run_until(4 * S, |it| {
            it.records.asked.is_none() || it.starts != starts
        });
        assert!(has_ended || !must_come, "an export is not written");
    }

    pub fn play(&mut self) {
        let range = self.recent_time().1;
        if self.send(&format!("recorder.play {range}")) == Some(Status::Success) {
            let has_ended = (0..600).any(|_| {
                self.run(5 * S);
                self.send("router.noop");
                self.craft.get("recorder.playing") == "false"
            });
            assert!(has_ended, "a playback never ends");
            self.tally.add("playbacks", 1);
        }
    }

    pub fn check_files(&mut self) {
        self.files.check(self.root, &self.ground);
        self.records.owed.retain(|name, (wanted, count)| {
            let Some(packets) = self.ground.files.get(name).map(|it| unpack(it)) else {
                return true;
            };
            assert!(packets.len() == *count as usize && packets.iter().all(|it| wanted.takes(it)));
            assert!(packets.ends_with(&wanted.newest), "{name} lacks a packet");
            self.tally.add("exports", 1);
            false
        });
        let entries = fs::read_dir(self.root.join("state/recorder"))
            .into_iter()
            .flatten();
        let (numbers, sizes): (Vec<usize>, Vec<u64>) = entries
            .map(|it| it.unwrap().path())
            .map(|it| {
                let number = it.file_stem().unwrap().to_str().unwrap().parse::<usize>();
                (
                    number.unwrap(),
                    it.metadata().unwrap().len().next_multiple_of(4096),
                )
            })
            .unzip();
        let (oldest, size) = (
            numbers.into_iter().min().unwrap_or(1) - 1,
            sizes.iter().sum::<u64>(),
        );
        assert!(size <= RING_BYTES, "the ring has {size} bytes");
        assert!(
            oldest == 0 || size > RING_BYTES * 3 / 4,
            "the ring has kept only {size} bytes"
        );
        self.tally.add(
            "rotations of the ring",
            oldest - std::mem::replace(&mut self.records.oldest, oldest),
        );
    }
}
