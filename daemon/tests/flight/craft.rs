//! An assembly with a simulated world around it.

use std::path::Path;
use std::time::Duration;

use flightd::Mission;
use flightd::assembly::{Assembly, Input, World};
use flightd::config::Config;
use flightd_components::dictionary::{Argument, Kind};
use flightd_components::storage::Found;
use flightd_components::system::Drops;
use flightd_components::{Action, Now, Status, Timestamp, link};
use flightd_ipc::protocol::{Reply, Request};
use flightd_ipc::server::Peer;
use flightd_wire::framing::Framing;
use flightd_wire::{CommandPacket, SequenceCount};

pub const MS: Duration = Duration::from_millis(1);
pub const S: Duration = Duration::from_secs(1);
pub const WEEK: Duration = Duration::from_secs(7 * 86400);
pub const NONE: [u16; 0] = [];
pub const HEALTHY: Disk = Disk::Takes(Duration::from_millis(5));
pub const CLIENT: Peer = Peer {
    connection: 1,
    uid: 0,
    may_command: true,
};
const RADIO: &str = "[[link]]\nname = 'radio'\ntype = 'uart'\ndevice = '/dev/null'\n";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Disk {
    Takes(Duration),
    Full,
}

#[derive(Default)]
pub struct Outside {
    uptime: Duration,
    events: Vec<(Duration, u16, Vec<u8>)>,
    pub answers: Vec<(u32, Status)>,
    pub actions: Vec<Action>,
    to_store: Option<Vec<u8>>,
}

impl World for Outside {
    fn item(&mut self, kind: Kind, id: u16, _: Timestamp, bytes: &[u8]) {
        if kind == Kind::Event {
            self.events.push((self.uptime, id, bytes.into()));
        }
    }

    fn packet(&mut self, _: &[u8]) {}

    fn reply(&mut self, _: u64, tag: u32, reply: &Reply) {
        if let Reply::Answer { status } = reply {
            self.answers.push((tag, status.0));
        }
    }

    fn store(&mut self, state: &[u8]) {
        assert!(self.to_store.replace(state.into()).is_none());
    }

    fn act(&mut self, action: Action) {
        self.actions.push(action);
    }
}

pub fn seeded() -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config {
        rng_seed,
        cases: 64,
        failure_persistence: None,
        ..Default::default()
    }
}

pub fn parse(configuration: &str) -> Result<Config, String> {
    let text = format!("{configuration}\n{RADIO}");
    Config::parse(&text, Path::new("test.toml"), &Mission::new()).map_err(|it| it.to_string())
}

pub struct Craft {
    pub config: Config,
    pub assembly: Assembly,
    pub world: Outside,
    /// Since 1970.
    pub clock: Duration,
    pub disk: Disk,
    /// What the disk has.
    pub stored: Vec<u8>,
    pub writes: usize,
    writing: Option<(Duration, Result<Vec<u8>, u16>)>,
    /// What has gone down the link in this run.
    pub line: Vec<u8>,
    next_tick: Duration,
    tag: u32,
}

impl Craft {
    pub fn new(configuration: &str) -> Self {
        let config = parse(configuration).unwrap();
        let mut craft = Self {
            assembly: Assembly::new(config.clone(), Mission::new()).unwrap(),
            config,
            world: Outside::default(),
            clock: Duration::from_secs(1_900_000_000),
            disk: HEALTHY,
            stored: Vec::new(),
            writes: 0,
            writing: None,
            line: Vec::new(),
            next_tick: Duration::ZERO,
            tag: 0,
        };
        craft.crash();
        craft
    }

    /// Loses all but the disk, and starts again.
    pub fn crash(&mut self) {
        self.assembly = Assembly::new(self.config.clone(), Mission::new()).unwrap();
        (self.world.uptime, self.next_tick) = (Duration::ZERO, S / self.config.tick_hz);
        (self.writing, self.line) = (None, Vec::new());
        let state = &self.stored.clone();
        self.handle(Input::Start {
            fallback: false,
            state,
            found: Found::Intact,
        });
        self.handle(Input::Link(0, link::Input::Up));
    }

    /// Ends cleanly, and starts again.
    pub fn restart(&mut self) {
        self.handle(Input::Stop);
        self.run(20 * MS);
        self.crash();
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

    pub fn handle(&mut self, input: Input) {
        let now = self.now();
        self.assembly.handle(now, input, &mut self.world);
        while self.assembly.link(0).unwrap().wants_to_send(now.uptime) {
            let clear = Input::Link(0, link::Input::ClearToSend);
            self.assembly.handle(now, clear, &mut self.world);
            let line = self.assembly.link(0).unwrap().line();
            self.line.extend(line);
            let sent = Input::Link(0, link::Input::Sent(line.len()));
            self.assembly.handle(now, sent, &mut self.world);
        }
        if let Some(state) = self.world.to_store.take() {
            assert!(self.writing.is_none(), "one write at a time");
            self.writing = Some(match self.disk {
                Disk::Takes(time) => (now.uptime + time, Ok(state)),
                Disk::Full => (now.uptime + MS, Err(28)),
            });
        }
    }

    /// Goes on to the next thing that happens, but not beyond `end`. Tells whether there was one.
    pub fn step(&mut self, end: Duration) -> bool {
        let written = self.writing.as_ref().map(|(at, _)| *at);
        let times = [written, Some(self.next_tick), self.assembly.deadline()];
        let next = times
            .into_iter()
            .flatten()
            .min()
            .unwrap()
            .max(self.uptime());
        self.clock += next.min(end) - self.uptime();
        self.world.uptime = next.min(end);
        if next > end {
            return false;
        }
        if let Some((_, result)) = self.writing.take_if(|(at, _)| *at <= next) {
            self.writes += 1;
            let result = result.map(|state| self.stored = state);
            self.handle(Input::Stored(result));
        } else if self.next_tick <= next {
            self.next_tick += S / self.config.tick_hz;
            self.handle(Input::Tick {
                missed: 0,
                drops: Drops::default(),
            });
        } else {
            self.handle(Input::Deadline);
        }
        true
    }

    pub fn run(&mut self, time: Duration) {
        let end = self.uptime() + time;
        while self.step(end) {}
    }

    /// The id and the arguments of `name argument...`. Behind a `>` stands a command to be stored.
    pub fn encode(&self, line: &str) -> (u16, Vec<u8>) {
        let inner = line.split_once(" > ").map(|(outer, inner)| {
            let (id, arguments) = self.encode(inner);
            format!("{outer} {id} 0x{}", hex::encode(arguments))
        });
        let (dictionary, mut words) = (
            &self.config.dictionary,
            inner.as_deref().unwrap_or(line).split(' '),
        );
        let item = dictionary
            .find(Kind::Command, words.next().unwrap())
            .unwrap();
        let arguments: Vec<_> = words.map(|value| Argument { name: None, value }).collect();
        (
            item.id,
            dictionary.encode(item, &arguments).unwrap().to_vec(),
        )
    }

    /// Sends a command over the socket, armed if the line opens with `!`, and gives its tag.
    pub fn post(&mut self, line: &str) -> u32 {
        let (id, arguments) = self.encode(line.trim_start_matches('!'));
        self.tag += 1;
        let request = Request::Command {
            arm: line.starts_with('!'),
            id,
            arguments: &arguments,
        };
        self.handle(Input::Request(CLIENT, self.tag, request));
        self.tag
    }

    pub fn answer(&mut self, tag: u32) -> Option<Status> {
        let index = self.world.answers.iter().position(|it| it.0 == tag)?;
        Some(self.world.answers.remove(index).1)
    }

    /// Goes on just until the command is answered.
    pub fn send(&mut self, line: &str) -> Status {
        let (tag, end) = (self.post(line), self.uptime() + 600 * S);
        loop {
            match self.answer(tag) {
                Some(status) => return status,
                None => assert!(self.step(end), "{line} has no answer"),
            }
        }
    }

    #[track_caller]
    pub fn ok(&mut self, line: &str) {
        assert_eq!(self.send(line), Status::Success, "{line}");
    }

    /// Sends a command over the link.
    pub fn uplink(&mut self, line: &str) {
        let ((id, arguments), mut bytes) = (self.encode(line), Vec::new());
        let packet = CommandPacket {
            sequence: SequenceCount::new(1),
            id,
            arguments: &arguments,
        };
        Framing::Sync.frame(&packet.to_bytes(), &mut bytes);
        self.handle(Input::Link(0, link::Input::Received(&bytes)));
    }

    /// Takes the events of this name that have come so far: their uptimes, and their fields in words.
    pub fn timed(&mut self, name: &str) -> Vec<(Duration, String)> {
        let dictionary = &self.config.dictionary;
        let item = dictionary.find(Kind::Event, name).unwrap();
        let (taken, rest) = self
            .world
            .events
            .drain(..)
            .partition::<Vec<_>, _>(|it| it.1 == item.id);
        self.world.events = rest;
        let words = |bytes: &[u8]| dictionary.words(item, bytes).to_string();
        taken
            .iter()
            .map(|(at, _, bytes)| (*at, words(bytes)))
            .collect()
    }

    pub fn events(&mut self, name: &str) -> Vec<String> {
        self.timed(name).into_iter().map(|it| it.1).collect()
    }

    /// The values of `router.noop_arg` that have run since the last call.
    pub fn noops(&mut self) -> Vec<u16> {
        let events = self.events("router.noop_arg_received");
        events.iter().map(|it| it.parse().unwrap()).collect()
    }

    pub fn get(&self, name: &str) -> String {
        let dictionary = &self.config.dictionary;
        let item = dictionary.find(Kind::Product, name).unwrap();
        let mut latest = self.assembly.telemetry().latest();
        let (.., bytes) = latest.find(|it| it.0 == item.id).unwrap();
        dictionary.words(item, bytes).to_string()
    }
}
