//! The clock, the disk, the links and a process, and an event loop that jumps from one deadline to the next.

use std::collections::VecDeque;
use std::time::Duration;

use fastrand::Rng;
use flightd::Mission;
use flightd::assembly::{Assembly, Input};
use flightd::components::link::{self, Link};
use flightd::components::storage::Found;
use flightd::components::system::Drops;
use flightd::components::{Now, Timestamp};
use flightd::config::Config;
use flightd::recording::{Writer, replay};
use flightd_ipc::protocol::Request;
use flightd_ipc::server::Peer;
use flightd_wire::PrimaryHeader;

use crate::probe::Probe;
use crate::referee::Referee;

pub const MS: Duration = Duration::from_millis(1);
pub const S: Duration = Duration::from_secs(1);
pub const RADIO: usize = 0;
pub const SECURED: usize = 1;

pub fn mission() -> Mission {
    Mission::new().with("probe", 65, Probe::default())
}

pub fn peer(connection: u64) -> Peer {
    Peer {
        connection,
        uid: 0,
        may_command: true,
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Disk {
    Healthy,
    Slow,
    Full,
}

pub struct World {
    pub random: Rng,
    pub config: Config,
    pub assembly: Assembly,
    pub referee: Referee,
    pub uptime: Duration,
    /// Since 1970.
    pub clock: Duration,
    next_tick: Duration,
    pub disk: Disk,
    stored: Vec<u8>,
    /// When the write ends, and what it then leaves on the disk.
    writing: Option<(Duration, Option<Vec<u8>>)>,
    /// What each link's device has received, and the daemon has not read.
    pub uplink: [VecDeque<Vec<u8>>; 2],
    /// The last of what the radio has sent.
    pub downlink: Vec<u8>,
    /// The connection of the process, and when it answers which ticket.
    pub process: Option<u64>,
    pub process_is_slow: bool,
    answers: Vec<(Duration, u32)>,
    /// The recording of this run, if it is to be replayed.
    recording: Option<(Writer, Vec<u8>)>,
}

impl World {
    pub fn new(config: &Config, seed: u64) -> Self {
        let mut world = Self {
            random: Rng::with_seed(seed),
            assembly: Assembly::new(config.clone(), mission()).unwrap(),
            referee: Referee::new(&config.dictionary),
            config: config.clone(),
            uptime: Duration::ZERO,
            clock: Duration::from_secs(1_900_000_000),
            next_tick: S,
            disk: Disk::Healthy,
            stored: Vec::new(),
            writing: None,
            uplink: Default::default(),
            downlink: Vec::new(),
            process: None,
            process_is_slow: false,
            answers: Vec::new(),
            recording: None,
        };
        world.cut_power();
        world
    }

    /// A write that is under way may have reached the disk, or not.
    pub fn cut_power(&mut self) {
        self.check_replay();
        if let Some((_, Some(state))) = self.writing.take().filter(|_| self.random.bool()) {
            self.stored = state;
        }
        self.referee.forget();
        self.assembly = Assembly::new(self.config.clone(), mission()).unwrap();
        (self.uptime, self.next_tick, self.process) = (Duration::ZERO, S, None);
        (self.uplink, self.answers) = Default::default();
        self.recording = (self.random.u8(..8) == 0).then(Default::default);
        let state = &self.stored.clone();
        self.handle(Input::Start {
            fallback: false,
            state,
            found: Found::Intact,
        });
        self.handle(Input::Link(RADIO, link::Input::Up));
        self.handle(Input::Link(SECURED, link::Input::Up));
    }

    fn check_replay(&mut self) {
        let Some((_, recording)) = self.recording.take() else {
            return;
        };
        let (mut assembly, mut telemetry) = (
            Assembly::new(self.config.clone(), mission()).unwrap(),
            Vec::new(),
        );
        replay(&mut recording.as_slice(), &mut assembly, &mut telemetry).unwrap();
        let (mut rest, mut crcs) = (telemetry.as_slice(), Vec::<u8>::new());
        while let Some(header) = PrimaryHeader::peek(rest) {
            crcs.extend(&rest[header.packet_len() - 2..header.packet_len()]);
            rest = &rest[header.packet_len()..];
        }
        assert!(crcs == self.referee.packets, "the replay differs");
    }

    pub fn now(&self) -> Now {
        Now {
            uptime: self.uptime,
            time: Timestamp::from_unix(self.clock, 18),
        }
    }

    pub fn link(&self, index: usize) -> &Link {
        self.assembly.link(index).unwrap()
    }

    pub fn handle(&mut self, input: Input) {
        let (now, made) = (self.now(), self.referee.packets.len());
        self.assembly.handle(now, input, &mut self.referee);
        match &mut self.recording {
            Some((writer, bytes)) => {
                bytes.extend(writer.input(now, input));
                self.referee.packets[made..]
                    .chunks(2)
                    .for_each(|crc| writer.packet(crc));
            }
            None => self.referee.packets.clear(),
        }
        if let Some(state) = self.referee.to_store.take() {
            let milliseconds = self.random.u32(if self.disk == Disk::Slow {
                500..6000
            } else {
                1..50
            });
            let result = (self.disk != Disk::Full).then_some(state);
            assert!(
                self.writing
                    .replace((self.uptime + milliseconds * MS, result))
                    .is_none()
            );
        }
        for ticket in self.referee.tickets.drain(..) {
            let milliseconds = self.random.u32(if self.process_is_slow {
                0..10_000
            } else {
                0..10
            });
            let hangs = self.process_is_slow && self.random.bool();
            self.answers
                .extend((!hangs).then_some((self.uptime + milliseconds * MS, ticket)));
        }
        for index in [RADIO, SECURED] {
            let (level, bound) = self.link(index).queue_level();
            assert!(
                level <= bound,
                "a link's queue holds {level} bytes of {bound}"
            );
        }
    }

    /// What a pass of the real loop does for a link.
    fn serve(&mut self, index: usize) {
        while !self.assembly.is_congested(Some(index))
            && !self.link(index).holds_uplink(self.uptime)
        {
            if self.link(index).has_unread() {
                self.handle(Input::Resume(index));
            } else if let Some(bytes) = self.uplink[index].pop_front() {
                self.handle(Input::Link(index, link::Input::Received(&bytes)));
            } else if self
                .link(index)
                .quiet_deadline()
                .is_some_and(|at| at <= self.uptime)
            {
                self.handle(Input::Link(index, link::Input::Quiet));
            } else {
                break;
            }
        }
        while self.link(index).wants_to_send(self.uptime) {
            self.handle(Input::Link(index, link::Input::ClearToSend));
            let length = self.link(index).line().len();
            if index == RADIO {
                self.downlink
                    .drain(..self.downlink.len().saturating_sub(4096) & !2047);
                self.downlink
                    .extend(self.assembly.link(index).unwrap().line());
            }
            self.handle(Input::Link(index, link::Input::Sent(length)));
        }
    }

    pub fn run(&mut self, time: Duration) {
        let end = self.referee.time + time;
        loop {
            self.serve(RADIO);
            self.serve(SECURED);
            let links = [RADIO, SECURED]
                .into_iter()
                .filter(|it| !self.assembly.is_congested(Some(*it)));
            let links = links.filter_map(|index| self.link(index).deadline(self.uptime));
            let next = (self.answers.iter().map(|it| it.0).chain(links))
                .chain(self.writing.as_ref().map(|it| it.0))
                .chain(self.assembly.deadline())
                .fold(self.next_tick, Duration::min);
            let (wait, left) = (next.saturating_sub(self.uptime), end - self.referee.time);
            self.skip(wait.min(left));
            if wait > left {
                return self.referee.check_overdue();
            }
            self.wake();
        }
    }

    /// Lets time pass without a pass of the loop.
    pub fn skip(&mut self, time: Duration) {
        self.uptime += time;
        self.clock += time;
        self.referee.time += time;
    }

    fn wake(&mut self) {
        if let Some(late) = self.uptime.checked_sub(self.next_tick) {
            let missed = late.as_secs() as u32;
            self.next_tick += S * (missed + 1);
            self.handle(Input::Tick {
                missed,
                drops: Drops::default(),
            });
        }
        if let Some((_, state)) = self.writing.take_if(|it| it.0 <= self.uptime) {
            let result = state.map(|state| self.stored = state).ok_or(28);
            self.handle(Input::Stored(result));
        }
        if self.assembly.deadline().is_some_and(|at| at <= self.uptime) {
            self.handle(Input::Deadline);
        }
        while let Some(index) = self.answers.iter().position(|it| it.0 <= self.uptime) {
            let outcome = Request::Outcome {
                ticket: self.answers.remove(index).1,
                success: true,
            };
            if let Some(connection) = self.process {
                self.handle(Input::Request(peer(connection), 1, outcome));
            }
        }
    }

    /// Ends as after a signal: the disk gets a moment, and no more commands are taken.
    pub fn restart(&mut self) {
        self.handle(Input::Stop);
        for _ in 0..20 {
            self.skip(50 * MS);
            self.wake();
        }
        self.cut_power();
    }
}
