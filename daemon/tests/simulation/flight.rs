//! One flight: what the ground, the clients and bad luck do, all from one seed.

use std::collections::BTreeMap;
use std::time::Duration;

use flightd::assembly::Input;
use flightd::components::dictionary::Kind;
use flightd::components::{Status, link};
use flightd::config::Config;
use flightd_ipc::protocol::Request;
use flightd_wire::ccsds::{Ground, Iv, Service};
use flightd_wire::framing::SYNC_WORD;
use flightd_wire::{CommandPacket, SequenceCount};

use crate::referee::{Promise, STEP, Tag};
use crate::world::{Disk, MS, RADIO, S, SECURED, World, peer};

const ACTIONS: usize = 300;
const ARM_S: u8 = 5;
/// An arm may wait this long for the disk before it begins, and ends within a tick.
const ARM_SLACK: Duration = Duration::from_secs(20);
const WEEK: Duration = Duration::from_secs(7 * 86400);
/// The two links, and two clients.
const ORIGINS: usize = 4;

pub struct Flight {
    pub world: World,
    ground: Ground,
    /// Counts tokens, tags and connections.
    counter: u32,
    /// When each origin sent an arm, if that was the last of its commands to arrive.
    armed_at: [Option<Duration>; ORIGINS],
    connections: [u64; ORIGINS],
    /// Secured frames by their tokens, with the craft's complaints of the disk when they were sent.
    sent_frames: BTreeMap<u32, (u64, Vec<u8>)>,
    /// Secured frames that ran while the craft did not say that it cannot store.
    overheard: Vec<Vec<u8>>,
    lossy: bool,
}

impl Flight {
    pub fn new(config: &Config, seed: u64) -> Self {
        let frames = config.links[SECURED].settings.frames.as_ref().unwrap();
        let key = &frames.keys.as_ref().unwrap().uplink[0];
        Self {
            ground: Ground::new(&frames.config, Some((key, Iv::default())), &[]).unwrap(),
            world: World::new(config, seed),
            counter: STEP + 10,
            armed_at: [None; ORIGINS],
            connections: [0, 0, 1, 2],
            sent_frames: BTreeMap::new(),
            overheard: Vec::new(),
            lossy: true,
        }
    }

    pub fn fly(&mut self) {
        for _ in 0..ACTIONS {
            self.act();
            let longest = match self.world.random.u32(..100) {
                0 => 900_000,
                1..10 => 40_000,
                10..50 => 1500,
                _ => 20,
            };
            let pause = self.world.random.u32(..longest) * MS;
            self.run(pause);
        }
        self.land();
    }

    fn run(&mut self, time: Duration) {
        self.world.run(time);
        let referee = &mut self.world.referee;
        let health = self
            .world
            .config
            .dictionary
            .find(Kind::Product, "storage.health")
            .unwrap()
            .id;
        let healthy = self
            .world
            .assembly
            .telemetry()
            .latest()
            .any(|it| (it.0, it.2) == (health, &[0]));
        for (complaints, frame) in referee
            .ran
            .drain(..)
            .filter_map(|it| self.sent_frames.remove(&it))
        {
            if healthy && complaints == referee.complaints {
                self.overheard.push(frame);
            }
        }
    }

    fn next(&mut self) -> u32 {
        self.counter += 1;
        self.counter
    }

    fn id(&self, name: &str) -> u16 {
        self.world
            .config
            .dictionary
            .find(Kind::Command, name)
            .unwrap()
            .id
    }

    fn act(&mut self) {
        let random = &mut self.world.random;
        let (origin, chance) = (random.usize(..ORIGINS), random.u32(..100));
        match chance {
            0..10 => self.probe(origin, "probe.plain"),
            10..20 => self.arm(origin),
            20..28 => self.probe(origin, "probe.hazard"),
            28..34 => {
                self.arm(origin);
                self.probe(origin, "probe.hazard");
            }
            34..42 => self.probe(origin, "probe.keep"),
            42..45 => self.probe(origin, "probe.alarm"),
            45..57 => self.store(2 + origin % 2),
            57..61 => self.start_sequence(origin),
            61..66 => drop(self.send(origin, "camera.capture", &[], Promise::Nothing)),
            66 => {
                let name = ["probe.plain", "probe.keep", "probe.alarm"][random.usize(..3)];
                (0..random.u32(..700)).for_each(|_| self.probe(origin, name));
            }
            67 => {
                self.arm(origin);
                self.send(origin, "downlink.disable_forwarding", &[], Promise::Nothing);
            }
            68..70 => drop(self.send(origin, "downlink.enable_forwarding", &[], Promise::Nothing)),
            70..73 => {
                self.probe(SECURED, "probe.plain");
                let moment = self.world.random.u32(..60) * MS;
                self.run(moment);
                self.start_again(World::cut_power);
            }
            _ => self.mishap(origin),
        }
    }

    fn mishap(&mut self, origin: usize) {
        let (connection, world) = (self.next().into(), &mut self.world);
        let random = &mut world.random;
        match random.u32(..30) {
            0..4 => world.disk = Disk::Healthy,
            4 => world.disk = Disk::Slow,
            5 => world.disk = Disk::Full,
            6..9 => self.start_again(World::cut_power),
            9 | 10 => self.start_again(World::restart),
            11 => world.clock += WEEK.mul_f64(random.f64().powi(4)),
            12 => world.clock -= WEEK.mul_f64(random.f64().powi(4)),
            13 => world.skip(3 * S),
            14..17 => {
                let noise = (0..random.usize(..300))
                    .map(|_| random.u8(..0xFE))
                    .collect();
                world.uplink[origin % 2].push_back(noise);
            }
            17..22 => world.uplink[SECURED].extend(random.choice(&self.overheard).cloned()),
            22..26 => match world.process.take() {
                Some(old) => world.handle(Input::Disconnected(old)),
                None => {
                    (world.process, world.process_is_slow) = (Some(connection), random.bool());
                    world.handle(Input::Request(
                        peer(connection),
                        1,
                        Request::Attach { name: "camera" },
                    ));
                }
            },
            26..28 if origin > SECURED => {
                world.handle(Input::Disconnected(std::mem::replace(
                    &mut self.connections[origin],
                    connection,
                )));
                self.armed_at[origin] = None;
            }
            _ => self.interrupt_radio(),
        }
    }

    fn start_again(&mut self, how: fn(&mut World)) {
        how(&mut self.world);
        self.armed_at = [None; ORIGINS];
        self.sent_frames.clear();
        // The best moment for a replay.
        self.world.uplink[SECURED].extend(self.overheard.last().cloned());
    }

    /// A packet that breaks off, or a device that vanishes, and then a silence.
    fn interrupt_radio(&mut self) {
        let world = &mut self.world;
        world.run(Duration::ZERO);
        if world.assembly.is_congested(Some(RADIO)) {
            return;
        }
        let packet = CommandPacket {
            sequence: SequenceCount::new(0),
            id: 0,
            arguments: &[0; 100],
        };
        let cut = [&SYNC_WORD, &packet.to_bytes()[..world.random.usize(..100)]].concat();
        world.handle(Input::Link(RADIO, link::Input::Received(&cut)));
        if world.random.bool() {
            world.handle(Input::Link(RADIO, link::Input::Down(5)));
            world.run(20 * S);
            world.handle(Input::Link(RADIO, link::Input::Up));
        }
        self.run(10 * S);
    }

    /// Sends a command, and tells whether it will arrive whole, and whether with an arm before it.
    fn send(
        &mut self,
        origin: usize,
        name: &str,
        arguments: &[u8],
        promise: Promise,
    ) -> Option<bool> {
        let (id, number) = (self.id(name), self.next());
        if origin > SECURED {
            while self.world.assembly.is_congested(None) {
                self.world.run(100 * MS);
            }
            self.world.referee.expect(Tag::Request(number), promise);
            let request = Request::Command {
                arm: false,
                id,
                arguments,
            };
            self.world.handle(Input::Request(
                peer(self.connections[origin]),
                number,
                request,
            ));
        } else {
            let sequence = SequenceCount::new(number as u16);
            let packet = CommandPacket {
                sequence,
                id,
                arguments,
            }
            .to_bytes();
            let mut bytes = match origin {
                RADIO => [&SYNC_WORD, &packet[..]].concat(),
                _ => self
                    .ground
                    .frame(&packet, Service::Expedited)
                    .unwrap()
                    .into(),
            };
            let random = &mut self.world.random;
            if self.lossy && random.u8(..10) == 0 {
                // One wrong byte, which the checksum always finds. A wrong length it might not.
                let place = random.usize(10..bytes.len());
                bytes[place] ^= random.u8(1..);
                self.world.uplink[origin].extend(random.bool().then_some(bytes));
                return None;
            }
            if let (SECURED, Ok(token)) = (origin, arguments.try_into()) {
                let sent = (self.world.referee.complaints, bytes.clone());
                self.sent_frames.insert(u32::from_be_bytes(token), sent);
            }
            self.world
                .referee
                .expect(Tag::Packet(sequence.get()), promise);
            let piece = if origin == RADIO {
                random.usize(1..40)
            } else {
                bytes.len()
            };
            self.world.uplink[origin].extend(bytes.chunks(piece).map(Vec::from));
        }
        Some(self.is_armed(origin)).inspect(|_| self.armed_at[origin] = None)
    }

    fn is_armed(&self, origin: usize) -> bool {
        let lasts = u32::from(ARM_S) * S + if origin > SECURED { S } else { ARM_SLACK };
        self.armed_at[origin].is_some_and(|at| self.world.referee.time <= at + lasts)
    }

    fn arm(&mut self, origin: usize) {
        let name = if origin > SECURED {
            "onboard_protector.arm"
        } else {
            "protector.arm"
        };
        if self
            .send(origin, name, &[ARM_S], Promise::Nothing)
            .is_some()
        {
            self.armed_at[origin] = Some(self.world.referee.time);
        }
    }

    /// A new token, which may run unless it needs an arm and has none.
    fn token(&mut self, origin: usize, name: &str) -> u32 {
        let token = self.next();
        if name != "probe.hazard" || self.is_armed(origin) {
            self.world.referee.allowed.insert(token);
        }
        token
    }

    fn probe(&mut self, origin: usize, name: &str) {
        let token = self.token(origin, name);
        let promise = if name == "probe.keep" {
            Promise::Keeps(token)
        } else {
            Promise::Nothing
        };
        if self
            .send(origin, name, &token.to_be_bytes(), promise)
            .is_none()
        {
            self.world.referee.allowed.remove(&token);
        }
    }

    fn store(&mut self, origin: usize) {
        if self.world.random.bool() {
            self.arm(origin);
        }
        let random = &mut self.world.random;
        let (dated, longest) = (random.bool(), [50, 3000, 200_000][random.usize(..3)]);
        let (delay, name) = (
            random.u64(..longest),
            ["probe.plain", "probe.hazard"][random.usize(..2)],
        );
        let date = u64::from_be_bytes(self.world.now().time.to_bytes()) + (delay << 32) / 1000;
        let (store, when) = if dated {
            ("schedule.store_at", date)
        } else {
            ("schedule.store_in", delay)
        };
        let token = self.token(origin, name);
        let arguments = [
            &when.to_be_bytes()[..],
            &self.id(name).to_be_bytes(),
            &token.to_be_bytes(),
        ];
        self.world.referee.storing = token;
        self.send(origin, store, &arguments.concat(), Promise::Stores(token));
    }

    fn start_sequence(&mut self, origin: usize) {
        self.world.referee.steps_allowed += u32::from(self.is_armed(origin));
        self.send(origin, "schedule.run_sequence", b"outer", Promise::Nothing);
    }

    /// The trouble ends. All that is owed must come, and every way in must work.
    fn land(&mut self) {
        (self.world.disk, self.lossy) = (Disk::Healthy, false);
        self.run(300 * S);
        self.world.clock += 100 * WEEK;
        self.run(30 * S);
        let owed = &self.world.referee.owed;
        assert!(
            owed.is_empty(),
            "stored commands were acknowledged, and are lost: {owed:?}"
        );
        for origin in 0..ORIGINS {
            self.send(origin, "downlink.enable_forwarding", &[], Promise::Nothing);
            self.run(20 * S);
            self.arm(origin);
            self.probe(origin, "probe.hazard");
            let token = self.counter - 1;
            self.run(2 * S);
            assert_eq!(
                self.world.referee.last_status,
                Some(Status::Success),
                "from origin {origin}"
            );
            let event = [&[0x41, 0, 4], &token.to_be_bytes()[..]].concat();
            assert!(
                self.world.downlink.windows(7).any(|it| it == event),
                "the radio is mute"
            );
        }
    }
}
