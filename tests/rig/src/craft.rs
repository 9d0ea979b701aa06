//! The simulated computer: its power, its clocks and its event loop.

use std::collections::BTreeMap;
use std::time::Duration;

use flightd::Mission;
use flightd::assembly::{Assembly, Input};
use flightd::config::Config;
use flightd::recording::replay;
use flightd_components::io::{Caller, Errno, HostRequest, HostSample, Request, RingStatus};
use flightd_components::link::{self, Link};
use flightd_components::{Action, Data, Drops, Found, Now, Payload, Timestamp};

use crate::disk::Write;
use crate::installer::Installer;
use crate::outputs::Outputs;
use crate::radio::Radio;
use crate::world::SimulatedIo;
use crate::{Disk, HEALTHY, Helper, LAUNCH, MS, S, Seen, parse};

/// How long a daemon that is ending waits for the disk.
const LINGER: Duration = Duration::from_millis(1300);
/// How long a reboot takes.
const REBOOT: Duration = Duration::from_secs(20);
/// How long an export takes.
const EXPORT: Duration = Duration::from_secs(2);
/// So many steps without any time passing mean that the loop spins.
const MAX_STEPS_AT_ONCE: u32 = 100_000;

struct HelperCall {
    ends_at: Duration,
    caller: Caller,
    request: HostRequest,
    result: Result<(), Errno>,
}

/// The uptime at which it comes, for whom, and what it is.
type LateAnswer = (Duration, Caller, Result<Vec<u8>, Errno>);

pub struct Craft {
    /// What the next start reads.
    pub config: Config,
    pub assembly: Assembly,
    pub world: SimulatedIo,
    /// The wall clock, since 1970.
    pub clock: Duration,
    /// The true time since the first start.
    pub time: Duration,
    /// The part of that time in which the daemon has run and got its ticks.
    pub flown: Duration,
    pub disk: Disk,
    pub folders: crate::folders::FolderDisk,
    pub helper: Helper,
    pub installer: Installer,
    pub radios: Vec<Radio>,
    pub outputs: Outputs,
    /// The state that the disk has.
    pub stored: Vec<u8>,
    pub writes: usize,
    /// Whether each item, packet and snapshot of the next run is checked.
    pub checks_outputs: bool,
    /// Whether the next run is recorded, and must replay to the same telemetry.
    pub checks_replay: bool,
    /// What the first link has transmitted in this run.
    pub line: Vec<u8>,
    pub(crate) tag: u32,
    mission: fn() -> Mission,
    /// The configuration of this run.
    flying: Config,
    /// The configurations of the releases, by their texts.
    parsed: BTreeMap<String, Config>,
    boots: u64,
    write: Option<Write>,
    calls: Vec<HelperCall>,
    /// The answers of the installer and of exports.
    late: Vec<LateAnswer>,
    samplers: Vec<(Caller, Request)>,
    next_tick: Duration,
    stopping: bool,
    steps_at_once: u32,
}

impl Craft {
    /// A craft that has started with what [`parse`] makes of `configuration`.
    pub fn new(configuration: &str) -> Self {
        let mut craft = Self::unpowered(parse(configuration).unwrap(), Mission::new);
        craft.crash();
        craft
    }

    /// A craft that [`crash`](Self::crash) starts for the first time.
    pub fn unpowered(config: Config, mission: fn() -> Mission) -> Self {
        let assembly = Assembly::new(config.clone(), mission());
        Self {
            assembly: assembly.expect("a configuration that is accepted can be flown"),
            flying: config.clone(),
            config,
            world: SimulatedIo::default(),
            clock: LAUNCH,
            time: Duration::ZERO,
            flown: Duration::ZERO,
            disk: HEALTHY,
            folders: Default::default(),
            helper: Helper::Takes(10 * MS),
            installer: Installer::default(),
            radios: Vec::new(),
            outputs: Outputs::default(),
            stored: Vec::new(),
            writes: 0,
            checks_outputs: true,
            checks_replay: false,
            line: Vec::new(),
            tag: 0,
            mission,
            parsed: BTreeMap::new(),
            boots: 1,
            write: None,
            calls: Vec::new(),
            late: Vec::new(),
            samplers: Vec::new(),
            next_tick: Duration::ZERO,
            stopping: false,
            steps_at_once: 0,
        }
    }

    /// The daemon dies, loses all but the disk, and starts again.
    pub fn crash(&mut self) {
        self.check_replay();
        if let Some(text) = (self.installer).launch(!self.stopping, self.time, &mut self.world) {
            let config = self.parsed.entry(text);
            self.config = config.or_insert_with_key(|it| parse(it).unwrap()).clone();
        }
        self.flying = self.config.clone().with_links_for(&self.stored);
        self.assembly = Assembly::new(self.flying.clone(), (self.mission)()).unwrap();
        (self.next_tick, self.stopping) = (S / self.flying.tick_hz, false);
        (self.write, self.calls, self.samplers, self.line) = Default::default();
        self.outputs.start(&self.flying.needs.resources.streams);
        self.late.clear();
        self.folders.start(&self.flying.needs.resources);
        let world = &mut self.world;
        (
            world.uptime,
            world.actions,
            world.requests,
            world.sequences,
            world.skipped,
        ) = Default::default();
        world.ring.start(&self.flying);
        world.devices.close();
        world.dictionary = (self.checks_outputs).then(|| self.flying.dictionary.clone());
        world.recording = self.checks_replay.then(Default::default);
        world.see(Seen::Start);

        let state = &self.stored.clone();
        self.input(Input::Start {
            mode: self.flying.mode,
            boot: self.boots,
            state,
            found: Found::Intact,
        });
        (self.radios).resize_with(self.flying.links.len(), Radio::default);
        for (radio, link) in self.radios.iter_mut().zip(&self.flying.links) {
            radio.is_wrong = link.device.to_string().contains("wrong");
            radio.uplink.clear();
            radio.opens_at = Some(Duration::ZERO);
        }
        self.serve();
    }

    /// The power is off for so long. A write that is under way reaches the disk if `write_lands`.
    pub fn cut_power(&mut self, outage: Duration, write_lands: bool) {
        let lands = |it: &Write| write_lands && matches!(it.end(self.disk), Some((_, Ok(()))));
        if let Some(write) = self.write.take().filter(lands) {
            self.stored = write.state;
        }
        self.folders.cut_power();
        self.skip(outage);
        self.installer.cut_power(self.time);
        self.boots += 1;
        self.crash();
    }

    /// The daemon ends as after a signal, and starts again.
    pub fn restart(&mut self) {
        self.stop();
        self.crash();
    }

    /// The daemon takes no more commands, and gives the disk a moment.
    pub fn stop(&mut self) {
        self.stopping = true;
        self.handle(Input::Stop);
        let end = self.time + LINGER;
        while (self.assembly.awaits_disk() || self.folders.deadline().is_some()) && self.step(end) {
        }
    }

    fn check_replay(&mut self) {
        if let Some(recording) = self.world.recording.take() {
            let mut assembly = Assembly::new(self.flying.clone(), (self.mission)()).unwrap();
            let mut telemetry = Vec::new();
            replay(&mut &recording.bytes[..], &mut assembly, &mut telemetry).unwrap();
            assert!(telemetry == recording.telemetry, "the replay differs");
        }
    }

    /// The recording of this run so far, if [`checks_replay`](Self::checks_replay) was set at its start.
    pub fn recording(&self) -> Vec<u8> {
        self.world.recording.as_ref().unwrap().bytes.clone()
    }

    pub fn uptime(&self) -> Duration {
        self.world.uptime
    }

    pub fn now(&self) -> Now {
        Now {
            uptime: self.uptime(),
            time: Timestamp::from_unix(self.clock, 18),
        }
    }

    pub fn link(&self, index: usize) -> &Link {
        self.assembly.link(index).unwrap()
    }

    /// Gives the assembly an input, and does all that can be done without time passing.
    pub fn handle(&mut self, input: Input) {
        self.input(input);
        self.serve();
    }

    /// Bytes arrive at a link's device.
    pub fn receive(&mut self, link: usize, bytes: &[u8]) {
        let now = self.uptime();
        self.radios[link].hear(now, bytes);
        self.serve();
    }

    fn input(&mut self, input: Input) {
        let now = self.now();
        if let Some(recording) = &mut self.world.recording {
            recording.bytes.extend(recording.writer.input(now, input));
        }
        self.assembly.handle(now, input, &mut self.world);
        if let Some(state) = self.world.to_store.take() {
            let write = Write::new(state, now.uptime, self.disk);
            assert!(self.write.replace(write).is_none(), "one write at a time");
        }
    }

    fn serve(&mut self) {
        loop {
            for index in 0..self.radios.len() {
                self.serve_uplink(index);
                self.serve_downlink(index);
            }
            if let Some(action) = self.world.actions.pop_front() {
                self.carry_out(action);
            } else if let Some((caller, request, data)) = self.world.requests.pop_front() {
                self.submit(caller, request, &data);
            } else if let Some((caller, result)) = self.world.devices.next_answer(self.uptime()) {
                self.input(Input::Done(caller, result.as_deref().map_err(|it| *it)));
            } else {
                return;
            }
        }
    }

    fn serve_uplink(&mut self, index: usize) {
        let now = self.uptime();
        if (self.radios[index].opens_at.take_if(|at| *at <= now)).is_some() {
            self.input(Input::Link(index, link::Input::Up));
        }
        while !self.stopping
            && !self.assembly.is_congested(Some(index))
            && !self.link(index).holds_uplink(now)
        {
            if self.link(index).has_unread() {
                self.input(Input::Resume(index));
            } else if let Some(bytes) = self.radios[index].take(now) {
                self.input(Input::Link(index, link::Input::Received(&bytes)));
            } else if (self.link(index).quiet_deadline()).is_some_and(|at| at <= now) {
                self.input(Input::Link(index, link::Input::Quiet));
            } else {
                break;
            }
            self.serve_downlink(index);
        }
    }

    fn serve_downlink(&mut self, index: usize) {
        let (now, (level, bound)) = (self.uptime(), self.link(index).queue_level());
        assert!(level <= bound, "a queue holds {level} bytes of {bound}");
        if self.link(index).wants_entropy() {
            self.input(Input::Link(index, link::Input::Entropy([7; 12])));
        }
        while self.link(index).wants_to_send(now) {
            self.input(Input::Link(index, link::Input::ClearToSend));
            let line = self.link(index).line().to_vec();
            self.input(Input::Link(index, link::Input::Sent(line.len())));
            let radio = &mut self.radios[index];
            if let Some(delay) = radio.echo {
                radio.hear(now + delay, &line);
            }
            if !radio.is_wrong {
                self.line.extend(if index == 0 { &line[..] } else { &[] });
                self.world.see(Seen::Sent(index, line));
            }
        }
    }

    fn carry_out(&mut self, action: Action) {
        match action {
            Action::Restart if self.stopping => {}
            Action::Restart => {
                self.stop();
                self.skip(S);
                self.crash();
            }
            Action::ResetLink(index) | Action::HangUp(index) => {
                self.radios[index].uplink.clear();
                self.radios[index].opens_at = Some(self.uptime() + 100 * MS);
                self.input(Input::Link(index, link::Input::Down(0)));
            }
        }
    }

    fn submit(&mut self, caller: Caller, request: Request, data: &[u8]) {
        if let Some(answer) = self.outputs.answer(request, data, self.uptime()) {
            return self.input(Input::Done(caller, answer.as_deref().map_err(|it| *it)));
        }
        match request {
            Request::Helper(request) => {
                self.world.see(Seen::Asked(request));
                let timeout = self.flying.needs.resources.helper.as_ref().unwrap().timeout;
                let answer = self.helper.answer().filter(|(time, _)| *time < timeout);
                let (time, result) = answer.unwrap_or((timeout, Err(Errno::TIMED_OUT)));
                let ends_at = self.uptime() + time;
                self.calls.push(HelperCall {
                    ends_at,
                    caller,
                    request,
                    result,
                });
            }
            Request::Folder(op) => self.folders.submit(caller, op, data, self.world.uptime),
            Request::ExportRing { from, to, every } => {
                let answer = self.world.ring.export((from..=to, every), data, self.clock);
                self.folders.changed();
                self.late.push((self.uptime() + EXPORT, caller, answer));
            }
            Request::Installer => match self.installer.answer(data, self.time, &mut self.world) {
                (Duration::ZERO, answer) => {
                    self.input(Input::Done(caller, answer.as_deref().map_err(|it| *it)))
                }
                (delay, answer) => self.late.push((self.uptime() + delay, caller, answer)),
            },
            Request::ReadRing { cursor, from, to } => {
                let (packets, is_last) = self.world.ring.play(cursor, from..=to);
                self.input(Input::Done(
                    caller,
                    Ok(&[&[is_last.into()], &packets[..]].concat()),
                ));
            }
            Request::Read(_) | Request::Write(_) | Request::ReadSensor(_) => {
                let now = self.uptime();
                self.world.devices.submit(caller, request, data, now);
            }
            _ => self.samplers.push((caller, request)),
        }
    }

    /// Answers those who wait for a sample of this kind.
    fn sample(&mut self, wanted: Request, value: impl Data) {
        let mut bytes = Payload::EMPTY;
        value.put(&mut bytes);
        let (served, others) = self.samplers.iter().partition(|it| it.1 == wanted);
        self.samplers = others;
        for (caller, _) in served {
            self.handle(Input::Done(caller, Ok(&bytes)));
        }
    }

    /// The host is sampled only when a test says so.
    pub fn sample_host(&mut self, host: HostSample) {
        self.sample(Request::SampleHost, host);
    }

    /// The rig reports by itself only when it has skipped more packets.
    pub fn sample_ring(&mut self, ring: RingStatus) {
        self.sample(Request::SampleRing, ring);
    }

    /// A time server sets the clock.
    pub fn synchronize_clock(&mut self) {
        self.sample(Request::AwaitClockSync, []);
    }

    fn end_call(&mut self, call: HelperCall) {
        let done = call.result.is_ok().then_some(call.request);
        if let Some(request) = done {
            self.world.see(Seen::Done(request));
        }
        if let Some(HostRequest::SetTime(time)) = done {
            self.clock = time.to_unix(18);
        }
        self.input(Input::Done(call.caller, call.result.map(|()| &[][..])));
        if done == Some(HostRequest::Reboot) && !self.stopping {
            self.stop();
            self.cut_power(REBOOT, false);
        }
    }

    /// Lets time pass without a pass of the loop.
    pub fn skip(&mut self, time: Duration) {
        self.world.uptime += time;
        self.clock += time;
        self.time += time;
    }

    fn deadline(&self) -> Duration {
        let now = self.uptime();
        let links = (0..self.radios.len()).filter(|_| !self.stopping);
        let links = links.filter(|index| !self.assembly.is_congested(Some(*index)));
        let links =
            links.flat_map(|it| [self.link(it).next_work(now), self.radios[it].deadline(now)]);
        let written = self.write.as_ref().and_then(|it| it.end(self.disk));
        let others = [
            written.map(|(at, _)| at),
            self.assembly.deadline(),
            self.folders.deadline(),
            (self.installer.deadline.filter(|_| !self.stopping))
                .map(|at| now + at.saturating_sub(self.time)),
        ];
        let calls = self.calls.iter().map(|call| call.ends_at);
        let calls = calls.chain(self.late.iter().map(|it| it.0));
        (links.chain(others).flatten().chain(calls)).fold(self.next_tick, Duration::min)
    }

    /// Goes on to the next thing that happens, but not beyond the [`time`](Self::time) `end`. Tells
    /// whether there was one.
    pub fn step(&mut self, end: Duration) -> bool {
        let wait = self.deadline().saturating_sub(self.uptime());
        let left = end.saturating_sub(self.time);
        self.skip(wait.min(left));
        self.flown += wait.min(left);
        if wait > left {
            return false;
        }
        self.steps_at_once = if wait.is_zero() {
            self.steps_at_once + 1
        } else {
            0
        };
        assert!(self.steps_at_once < MAX_STEPS_AT_ONCE, "the loop spins");

        let now = self.uptime();
        let written = self.write.as_ref().and_then(|it| it.end(self.disk));
        if let Some((_, result)) = written.filter(|(at, _)| *at <= now) {
            let state = self.write.take().unwrap().state;
            self.writes += 1;
            let result = result.map(|()| self.stored = state);
            self.input(Input::Stored(result));
        } else if let Some(late) = now.checked_sub(self.next_tick) {
            let period = S / self.flying.tick_hz;
            let missed = (late.as_nanos() / period.as_nanos()) as u32;
            self.next_tick += period * (missed + 1);
            let drops = Drops::default();
            self.input(Input::Tick { missed, drops });
            if let (drops, true) = self.world.skipped {
                self.world.skipped.1 = false;
                self.sample_ring(RingStatus {
                    drops,
                    ..RingStatus::default()
                });
            }
        } else if let Some(index) = self.calls.iter().position(|it| it.ends_at <= now) {
            let call = self.calls.remove(index);
            self.end_call(call);
        } else if let Some((caller, answer)) = self.folders.finish(now) {
            self.input(Input::Done(caller, answer.as_deref().map_err(|it| *it)));
        } else if let Some(index) = self.late.iter().position(|it| it.0 <= now) {
            let (_, caller, answer) = self.late.remove(index);
            self.input(Input::Done(caller, answer.as_deref().map_err(|it| *it)));
        } else if self.assembly.deadline().is_some_and(|at| at <= now) {
            self.input(Input::Deadline);
        } else if !self.stopping && self.installer.ends_trial(self.time, &mut self.world) {
            self.restart();
        }
        self.serve();
        true
    }

    pub fn run(&mut self, time: Duration) {
        let end = self.time + time;
        while self.step(end) {}
    }

    /// Whether the disk has the state as it is now.
    pub fn is_stored(&self) -> bool {
        self.write.is_none() && self.get("storage.health") == "ok"
    }
}
