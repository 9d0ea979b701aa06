//! A ground for file transfers on the craft's first link: the engine on a disk in memory, behind a
//! channel that loses packets. It speaks the framings of plain packets.

use std::collections::BTreeMap;
use std::time::Duration;

use flightd_components::cfdp::{self, Engine, Job, Key, Op, Path, Put, Transfer};
use flightd_components::io::Errno;
use flightd_components::link::Settings;
use flightd_wire::cfdp::{APID, Checksum, uplink_packet};
use flightd_wire::framing::{Deframer, Direction};
use flightd_wire::{SequenceCount, TelemetryPacket};

use crate::{Craft, MS, Seen};

pub struct FileGround {
    pub engine: Engine,
    /// What it can send, and what it has received.
    pub files: BTreeMap<String, Vec<u8>>,
    pub ended: Vec<Transfer>,
    /// The names of the files that have arrived, in order.
    pub arrivals: Vec<String>,
    /// The share of the packets that is lost each way, in percent.
    pub loss: u8,
    /// The bytes of the PDUs that the craft has sent, and that the ground has, lost or not.
    pub bytes_down: usize,
    pub bytes_up: usize,
    /// When each other packet arrived, with its APID and its data.
    pub telemetry: Vec<(Duration, u16, Vec<u8>)>,
    link: Settings,
    deframer: Deframer,
    parts: BTreeMap<Key, Vec<u8>>,
    record: Vec<u8>,
    random: fastrand::Rng,
    sequence: SequenceCount,
    /// When the uplink has room for the next packet.
    free_at: Duration,
}

fn engine(link: &Settings) -> Engine {
    Engine::new(cfdp::Settings {
        paths: vec![Path::uplink(link)],
        serves: false,
        ..cfdp::Settings::new(1, 2)
    })
}

impl FileGround {
    pub fn new(craft: &Craft, seed: u64) -> Self {
        let link = craft.link(0).settings().clone();
        let mut ground = Self {
            engine: engine(&link),
            files: BTreeMap::new(),
            ended: Vec::new(),
            arrivals: Vec::new(),
            loss: 0,
            bytes_down: 0,
            bytes_up: 0,
            telemetry: Vec::new(),
            deframer: link.deframer(Direction::Downlink),
            link,
            parts: BTreeMap::new(),
            record: Vec::new(),
            random: fastrand::Rng::with_seed(seed),
            sequence: SequenceCount::default(),
            free_at: Duration::ZERO,
        };
        ground.work(craft.time);
        ground
    }

    /// It loses all but its disk.
    pub fn crash(&mut self, now: Duration) {
        self.engine = engine(&self.link);
        self.work(now);
    }

    pub fn upload(&mut self, name: &str, bytes: &[u8], now: Duration) -> Key {
        let source = format!("local {name}");
        self.files.insert(source.clone(), bytes.into());
        let put = Put {
            wants_cause: true,
            ..Put::new(0, &source, name)
        };
        let key = self.engine.put(put, now).unwrap();
        self.work(now);
        key
    }

    /// How the transfer with this key has ended, if it has.
    pub fn end_of(&self, key: Key) -> Option<&Transfer> {
        self.ended.iter().find(|it| it.key == key)
    }

    fn carry_out(&mut self, Job { key, name, op }: Job) -> Option<Vec<u8>> {
        match op {
            Op::Load => return Some(self.record.clone()),
            Op::Save(record) => self.record = record,
            Op::Open => {
                return Some(
                    [(self.files.get(&name)?.len() as u64).to_be_bytes(), [0; 8]].concat(),
                );
            }
            Op::Read { offset, length, .. } => {
                return Some(self.files.get(&name)?[offset as usize..][..length as usize].into());
            }
            Op::List => return None,
            Op::Create { size } => drop(self.parts.insert(key, vec![0; size as usize])),
            Op::Write { offset, data } => {
                self.parts.get_mut(&key)?[offset as usize..][..data.len()].copy_from_slice(&data);
            }
            Op::Sync => {}
            Op::Verify { checksum, .. } => {
                let mut checksum = Checksum::new(checksum);
                checksum.update(self.parts.get(&key)?);
                return Some(checksum.value().to_be_bytes().into());
            }
            Op::Commit => {
                if let Some(part) = self.parts.remove(&key) {
                    self.arrivals.push(name.clone());
                    self.files.insert(name, part);
                }
            }
            Op::Discard => drop(self.parts.remove(&key)),
        }
        Some(Vec::new())
    }

    fn work(&mut self, now: Duration) {
        loop {
            while let Some(event) = self.engine.next_event() {
                if let cfdp::Event::Ended(transfer) = event {
                    self.ended.push(transfer);
                }
            }
            let Some(job) = self.engine.next_job(now) else {
                return;
            };
            let answer = self.carry_out(job);
            self.engine.done(answer.as_deref().ok_or(Errno::IO), now);
        }
    }

    /// Takes what the craft has transmitted on the first link.
    pub fn listen(&mut self, craft: &mut Craft) {
        let now = craft.time;
        let lines = craft.take(|seen| match seen {
            Seen::Sent(0, line) => Some(line.clone()),
            _ => None,
        });
        craft.line.clear();
        for (_, line) in lines {
            self.deframer.push(&line, now);
            while let Some(packet) = self.deframer.next_packet() {
                let packet = TelemetryPacket::parse(packet.unwrap()).unwrap();
                self.bytes_down += usize::from(packet.apid == APID) * packet.data.len();
                if self.random.u8(..100) < self.loss {
                    continue;
                }
                self.engine.heard(0, now);
                if packet.apid == APID {
                    assert!(self.engine.receive(0, packet.data, now));
                } else {
                    self.telemetry
                        .push((now, packet.apid.0, packet.data.into()));
                }
            }
            self.work(now);
        }
    }

    fn transmit(&mut self, craft: &mut Craft) {
        let (now, mut pdu) = (craft.time, Vec::new());
        if self.engine.deadline().is_some_and(|at| at <= now) {
            self.engine.tick(now);
        }
        self.work(now);
        if self.free_at <= now && self.engine.next_pdu(0, now, &mut pdu) {
            let (packet, mut line) = (
                uplink_packet(APID, self.sequence.advance(), &pdu),
                Vec::new(),
            );
            self.link.framing.frame(&packet, &mut line);
            self.free_at = now + Path::uplink_time(&self.link, packet.len()).max(MS);
            self.bytes_up += pdu.len();
            if self.random.u8(..100) >= self.loss {
                craft.receive(0, &line);
            }
            self.work(now);
        }
    }

    /// Lets both ends run until `is_done`, or for `time` at most. Tells whether they got there.
    pub fn run_until(
        &mut self,
        craft: &mut Craft,
        time: Duration,
        is_done: impl Fn(&Self) -> bool,
    ) -> bool {
        let end = craft.time + time;
        loop {
            self.listen(craft);
            self.transmit(craft);
            if is_done(self) || craft.time >= end {
                return is_done(self);
            }
            self.wait(craft, end);
        }
    }

    fn wait(&self, craft: &mut Craft, end: Duration) {
        let times = [Some(self.free_at), self.engine.deadline()]
            .into_iter()
            .flatten();
        craft.step(times.filter(|at| *at > craft.time).fold(end, Duration::min));
    }

    /// Goes on to the next thing that happens at either end, but not beyond the time `end`.
    pub fn step(&mut self, craft: &mut Craft, end: Duration) {
        self.listen(craft);
        self.transmit(craft);
        self.wait(craft, end);
        self.listen(craft);
    }

    pub fn run(&mut self, craft: &mut Craft, time: Duration) {
        self.run_until(craft, time, |_| false);
    }
}
