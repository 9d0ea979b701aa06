//! One flight: the craft, its camera and its referees, and what happens next, all from one seed.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use fastrand::Rng;
use flightd::assembly::Input;
use flightd::components::{
    FaultId, Items, Status, fault_correction, forwarder, link, monitor, router, schedule, storage,
    system,
};
use flightd::config::Config;
use flightd_ipc::protocol::Request;
use flightd_rig::{Craft, Disk, HEALTHY, Helper, MS, S, Seen, WEEK, peer};
use flightd_wire::ccsds::{Ground, Iv};

use crate::ground::ORIGINS;
use crate::liveness::Liveness;
use crate::plan::{Plan, RADIO, SECURED, token};
use crate::probe;
use crate::safety::{Promise, Safety};

const ACTIONS: usize = 300;

/// An event that a referee minds.
#[derive(Clone, Copy, Debug)]
pub enum Event {
    /// The router has a command with this source id.
    Routed(u16),
    /// A link has brought a command.
    Uplink,
    Fault(FaultId),
    Downlink(forwarder::Event),
    System(system::Event),
    Monitor(monitor::Event),
    Schedule(schedule::Event),
    Storage(storage::Event),
    Radio(link::Event),
    Probe(probe::Event),
}

impl Event {
    fn decode(id: u16, fields: &[u8]) -> Option<Self> {
        let [instance, id] = id.to_be_bytes();
        Some(match instance {
            3 => match Items::decode(id, fields)? {
                router::Event::CommandReceived(header) => Self::Routed(header.source_id),
                _ => return None,
            },
            4 => match Items::decode(id, fields)? {
                fault_correction::Event::FaultReceived(header, _) => Self::Fault(header.id),
                _ => return None,
            },
            5 => Self::Downlink(Items::decode(id, fields)?),
            7 => Self::System(Items::decode(id, fields)?),
            9 => Self::Monitor(Items::decode(id, fields)?),
            10 => Self::Schedule(Items::decode(id, fields)?),
            12 => Self::Storage(Items::decode(id, fields)?),
            48 => Self::Radio(Items::decode(id, fields)?),
            probe::INSTANCE => Self::Probe(Items::decode(id, fields)?),
            _ => return None,
        })
    }
}

/// The process `camera`, while it is attached.
pub struct Camera {
    pub connection: u64,
    pub is_slow: bool,
    /// When it answers which ticket.
    pub answers: Vec<(Duration, u32)>,
}

pub struct Flight {
    pub random: Rng,
    pub plan: Plan,
    pub main: Config,
    pub fallback: Config,
    pub craft: Craft,
    pub safety: Safety,
    pub liveness: Liveness,
    pub camera: Option<Camera>,
    pub instruments: crate::instruments::Instruments,
    pub ground: Ground,
    /// Counts tokens, tags and connections.
    pub counter: u32,
    /// When each origin sent an arm, if that was the last of its commands to arrive.
    pub armed_at: [Option<Duration>; ORIGINS],
    pub connections: [u64; ORIGINS],
    /// Secured frames by their tokens, with the craft's complaints of the disk when they were sent.
    pub sent_frames: BTreeMap<u32, (u64, Vec<u8>)>,
    /// Secured frames that ran while the craft did not say that it cannot store.
    pub overheard: Vec<Vec<u8>>,
    pub lossy: bool,
    /// How often the daemon has started.
    pub starts: u32,
    /// When the liveness referee last looked at the craft.
    checked_at: Duration,
}

impl Flight {
    pub fn new(seed: u64, key: &Path) -> Self {
        let mut random = Rng::with_seed(seed);
        let plan = Plan::new(&mut random);
        let main = plan.main(key);
        let frames = main.links[SECURED].settings.frames.as_ref().unwrap();
        let uplink_key = &frames.keys.as_ref().unwrap().uplink[0];
        let ground = Ground::new(&frames.config, Some((uplink_key, Iv::default())), &[]).unwrap();
        let mut craft = Craft::unpowered(main.clone(), probe::mission);
        craft.checks_outputs = false;
        craft.crash();
        for radio in &mut craft.radios {
            radio.echo = plan.echoes.then_some(500 * MS);
        }
        Self {
            fallback: plan.fallback(key),
            safety: Safety::default(),
            liveness: Liveness::new(&plan),
            camera: None,
            instruments: Default::default(),
            counter: token::FREE,
            armed_at: [None; ORIGINS],
            connections: [0, 0, 1, 2],
            sent_frames: BTreeMap::new(),
            overheard: Vec::new(),
            lossy: true,
            starts: 0,
            checked_at: Duration::ZERO,
            random,
            plan,
            main,
            craft,
            ground,
        }
    }

    pub fn fly(&mut self) {
        self.watch();
        for _ in 0..ACTIONS {
            if self.random.u32(..100) < 70 {
                self.operate();
            } else {
                self.make_trouble();
            }
            if self.random.u8(..4) == 0 {
                self.disturb_instruments();
            }
            let longest = match self.random.u32(..100) {
                0 => 900_000,
                1..10 => 40_000,
                10..50 => 1500,
                _ => 20,
            };
            let pause = self.random.u32(..longest) * MS;
            self.run(pause);
            self.check_instruments();
        }
        self.land();
    }

    pub fn next(&mut self) -> u32 {
        self.counter += 1;
        self.counter
    }

    pub fn handle(&mut self, input: Input) {
        self.craft.handle(input);
        self.watch();
    }

    pub fn run(&mut self, time: Duration) {
        let end = self.craft.time + time;
        loop {
            let answers = self.camera.iter().flat_map(|it| &it.answers);
            let until = answers.fold(end, |until, (at, _)| until.min(*at));
            let busy = self.craft.step(until);
            self.watch();
            self.answer_as_camera();
            if !busy && self.craft.time >= end {
                break;
            }
        }
        self.craft.line.clear();
        self.safety.check_overdue(self.craft.time);
        let healthy = self.craft.get("storage.health") == "ok";
        for token in self.safety.ran.drain(..) {
            if let Some((complaints, frame)) = self.sent_frames.remove(&token) {
                let is_stored = healthy && complaints == self.safety.complaints;
                self.overheard.extend(is_stored.then_some(frame));
            }
        }
    }

    fn answer_as_camera(&mut self) {
        while let Some(camera) = &mut self.camera {
            let due = |it: &(Duration, u32)| it.0 <= self.craft.time;
            let Some(index) = camera.answers.iter().position(due) else {
                return;
            };
            let (ticket, peer) = (camera.answers.remove(index).1, peer(camera.connection));
            let success = true;
            self.handle(Input::Request(
                peer,
                1,
                Request::Outcome { ticket, success },
            ));
        }
    }

    /// Shows the referees what the craft has done since the last call.
    pub fn watch(&mut self) {
        let time = self.craft.time;
        let mut is_news = false;
        for (_, seen) in std::mem::take(&mut self.craft.world.seen) {
            self.safety.may_reboot |= matches!(self.craft.disk, Disk::Takes(_));
            self.safety.see(&seen);
            self.liveness.see(&seen, time);
            is_news |= !matches!(seen, Seen::Sent(..));
            match seen {
                Seen::Start => {
                    (self.camera, self.armed_at, self.sent_frames) = Default::default();
                    self.starts += 1;
                }
                Seen::Execute(ticket, _) => self.execute(ticket),
                Seen::Event(id, fields) => {
                    let Some(event) = Event::decode(id, &fields) else {
                        continue;
                    };
                    if let Event::System(system::Event::CommandOutcome(..)) | Event::Routed(0) =
                        event
                    {
                        self.liveness.event(Event::Uplink, time, &self.craft);
                    }
                    self.safety.event(event, time);
                    self.liveness.event(event, time, &self.craft);
                }
                _ => {}
            }
        }
        if is_news || time >= self.checked_at + 2 * S {
            self.checked_at = time;
            let is_there = self.camera.as_ref().is_some_and(|it| !it.is_slow);
            self.liveness.check(&self.craft, is_there);
        }
    }

    fn execute(&mut self, ticket: u32) {
        let Some(camera) = &mut self.camera else {
            return;
        };
        let time = self.random.u32(..if camera.is_slow { 10_000 } else { 10 }) * MS;
        let hangs = camera.is_slow && self.random.bool();
        (camera.answers).extend((!hangs).then_some((self.craft.time + time, ticket)));
    }

    /// The trouble ends. All that is owed must come, and every way in must work.
    fn land(&mut self) {
        (self.craft.disk, self.craft.helper) = (HEALTHY, Helper::Takes(10 * MS));
        self.lossy = false;
        self.run(30 * S);
        self.send(2, "system.cancel_restart", Promise::Nothing);
        self.send(RADIO, "router.noop", Promise::Nothing);
        self.run(300 * S);
        self.safety.forget_due_times();
        self.craft.clock += 100 * WEEK;
        self.run(30 * S);
        let owed = &self.safety.owed;
        assert!(owed.is_empty(), "acknowledged, and lost: {owed:?}");
        for origin in 0..ORIGINS {
            self.send(origin, "downlink.enable_forwarding", Promise::Nothing);
            self.run(20 * S);
            self.arm(origin);
            self.probe(origin, "probe.hazard");
            self.run(2 * S);
            assert_eq!(
                self.safety.last_status,
                Some(Status::Success),
                "from {origin}"
            );
            assert!(self.craft.is_transmitting());
        }
        self.run(60 * S);
    }
}
