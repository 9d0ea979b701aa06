//! An assembly with one UART, and a loop that jumps from one deadline to the next.

use std::path::Path;
use std::time::Duration;

use flightd::Mission;
use flightd::assembly::{Assembly, Input, World};
use flightd::components::dictionary::Kind;
use flightd::components::link::{self, Link};
use flightd::components::storage::Found;
use flightd::components::{Action, Now, Timestamp};
use flightd::config::Config;
use flightd_ipc::protocol::Reply;
use flightd_wire::framing::SYNC_WORD;
use flightd_wire::{CommandPacket, SequenceCount};

const COMMAND_OUTCOME: u16 = 0x0701;

/// A command behind its sync word.
pub fn command(sequence: u16, id: u16, arguments: &[u8]) -> Vec<u8> {
    let sequence = SequenceCount::new(sequence);
    [
        SYNC_WORD.into(),
        CommandPacket {
            sequence,
            id,
            arguments,
        }
        .to_bytes(),
    ]
    .concat()
}

/// A packet behind its sync word, and when the device got it.
pub struct Sent {
    pub at: Duration,
    line: Vec<u8>,
}

impl Sent {
    fn number(&self, at: usize) -> u16 {
        u16::from_be_bytes([self.line[4 + at], self.line[5 + at]])
    }

    pub fn apid(&self) -> u16 {
        self.number(0) & 0x7FF
    }

    pub fn is_outcome_of(&self, sequence: u16) -> bool {
        self.apid() == 128 && self.number(22) == COMMAND_OUTCOME && self.number(25) == sequence
    }

    pub fn time_at(&self, bits_per_second: u32) -> Duration {
        Duration::from_secs(8 * self.line.len() as u64) / bits_per_second
    }
}

#[derive(Default)]
struct Onboard {
    now: Duration,
    events: Vec<(Duration, u16, Vec<u8>)>,
    storing: bool,
}

impl World for Onboard {
    fn item(&mut self, kind: Kind, id: u16, _: Timestamp, bytes: &[u8]) {
        if kind == Kind::Event {
            self.events.push((self.now, id, bytes.into()));
        }
    }

    fn packet(&mut self, _: &[u8]) {}

    fn reply(&mut self, _: u64, _: u32, _: &Reply) {}

    fn store(&mut self, _: &[u8]) {
        self.storing = true;
    }

    fn act(&mut self, _: Action) {}
}

pub struct Craft {
    pub now: Duration,
    pub downlink: Vec<Sent>,
    assembly: Assembly,
    onboard: Onboard,
    tick_hz: u32,
    ticks: u32,
}

impl Craft {
    /// `keys` follow those that the link needs.
    pub fn new(tick_hz: u32, keys: &str) -> Self {
        let text = format!(
            "tick_hz = {tick_hz}\n[[link]]\nname = 'radio'\ntype = 'uart'\ndevice = 'none'\n{keys}"
        );
        let config = Config::parse(&text, Path::new("test.toml"), &Mission::new()).unwrap();
        let mut craft = Self {
            now: Duration::ZERO,
            downlink: Vec::new(),
            assembly: Assembly::new(config, Mission::new()).unwrap(),
            onboard: Onboard::default(),
            tick_hz,
            ticks: 0,
        };
        craft.handle(Input::Start {
            fallback: false,
            state: &[],
            found: Found::Intact,
        });
        craft.tell(link::Input::Up);
        craft
    }

    fn handle(&mut self, input: Input) {
        self.onboard.now = self.now;
        let now = Now {
            uptime: self.now,
            time: Timestamp::default(),
        };
        self.assembly.handle(now, input, &mut self.onboard);
        if std::mem::take(&mut self.onboard.storing) {
            self.handle(Input::Stored(Ok(())));
        }
    }

    pub fn tell(&mut self, input: link::Input) {
        self.handle(Input::Link(0, input));
    }

    fn link(&self) -> &Link {
        self.assembly.link(0).unwrap()
    }

    pub fn uplink(&mut self, bytes: &[u8]) {
        self.tell(link::Input::Received(bytes));
        self.serve_the_link();
    }

    fn serve_the_link(&mut self) {
        let now = self.now;
        loop {
            if self.link().has_unread() {
                self.handle(Input::Resume(0));
            } else if self.link().quiet_deadline().is_some_and(|at| at <= now) {
                self.tell(link::Input::Quiet);
            } else if self.link().wants_to_send(now) {
                self.tell(link::Input::ClearToSend);
                let line = self.link().line().to_vec();
                self.tell(link::Input::Sent(line.len()));
                self.downlink.push(Sent { at: now, line });
            } else {
                return;
            }
        }
    }

    pub fn run(&mut self, span: Duration) {
        let end = self.now + span;
        while self.now < end {
            let tick = Duration::from_secs((self.ticks + 1).into()) / self.tick_hz;
            self.now = self
                .link()
                .deadline(self.now)
                .unwrap_or(end)
                .min(tick)
                .min(end);
            if self.now == tick {
                self.ticks += 1;
                self.handle(Input::Tick {
                    missed: 0,
                    drops: Default::default(),
                });
            }
            self.serve_the_link();
        }
    }

    /// The time and the fields of each event with this id, as those on board got it.
    pub fn events(&self, id: u16) -> Vec<(Duration, &[u8])> {
        let events = self.onboard.events.iter().filter(|event| event.1 == id);
        events.map(|(at, _, fields)| (*at, &fields[..])).collect()
    }

    /// The time and the status of each outcome of the command with this sequence count.
    pub fn outcomes(&self, sequence: u16) -> Vec<(Duration, u8)> {
        let outcomes = self.events(COMMAND_OUTCOME).into_iter();
        let its_own = outcomes.filter(|(_, fields)| fields.starts_with(&sequence.to_be_bytes()));
        its_own.map(|(at, fields)| (at, fields[4])).collect()
    }
}
