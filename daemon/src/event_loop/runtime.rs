//! The assembly, with the clock that it is told and the world that it acts on.

use std::io;
use std::time::{Duration, Instant, SystemTime};

use flightd_components::dictionary::Kind;
use flightd_components::io::{Caller, MAX_CHUNK, Request};
use flightd_components::{Action, Now, Timestamp};
use flightd_ipc::protocol::Reply;
use flightd_ipc::server::Server;
use mio::Token;

use crate::assembly::{Assembly, Input, World};
use crate::config::Config;
use crate::io::Io;
use crate::logging::EventLog;
use crate::mission::Mission;
use crate::recording::Writer;

/// Equal actions merge, and a link has two.
const MAX_ACTIONS: usize = 64;

pub(super) struct HostIo {
    pub(super) server: Server,
    /// What the loop does at the end of the pass, once the answers are out.
    pub(super) actions: Vec<Action>,
    pub(super) io: Io,
    log: EventLog,
    recording: Option<Writer>,
    now: Now,
}

impl HostIo {
    /// Not inlined, so that a data product that nobody wants costs only a test of one bit.
    #[inline(never)]
    fn event(&mut self, id: u16, time: Timestamp, bytes: &[u8]) {
        self.log.note(id, bytes, self.now.uptime);
        self.server.publish(Kind::Event, id, time, bytes);
    }
}

impl World for HostIo {
    fn item(&mut self, kind: Kind, id: u16, time: Timestamp, bytes: &[u8]) {
        match kind {
            Kind::Event => self.event(id, time, bytes),
            _ => self.server.publish(kind, id, time, bytes),
        }
    }

    fn packet(&mut self, packet: &[u8], record: bool) {
        if record {
            self.io.storage.record(packet);
        } else {
            self.io.storage.skip();
        }
        if let Some(recording) = &mut self.recording {
            recording.packet(packet);
        }
    }

    fn reply(&mut self, connection: u64, tag: u32, reply: &Reply) {
        self.server.reply(connection, tag, reply);
    }

    fn store(&mut self, state: &[u8]) {
        self.io.storage.store(state);
    }

    fn submit(&mut self, caller: Caller, request: Request, data: &[u8]) {
        self.io.submit(caller, request, data, self.now.uptime);
    }

    fn act(&mut self, action: Action) {
        if !self.actions.contains(&action) {
            self.actions.push(action);
        }
    }
}

pub(super) struct Runtime {
    pub(super) assembly: Assembly,
    pub(super) world: HostIo,
    started: Instant,
    /// The bytes of the answer in hand.
    answer: Vec<u8>,
}

impl Runtime {
    pub(super) fn new(
        config: Config,
        mission: Mission,
        io: Io,
        recording: bool,
        first_client: Token,
    ) -> io::Result<Self> {
        let world = HostIo {
            server: Server::new(config.ipc.limits, first_client),
            actions: Vec::with_capacity(MAX_ACTIONS),
            log: EventLog::new(&config.dictionary),
            io,
            recording: recording.then(Writer::default),
            now: Now::default(),
        };
        let mut runtime = Self {
            assembly: Assembly::new(config, mission).map_err(io::Error::other)?,
            world,
            started: Instant::now(),
            answer: Vec::with_capacity(1 + MAX_CHUNK),
        };
        runtime.read_clock();
        Ok(runtime)
    }

    /// Sets the time of the inputs that follow.
    pub(super) fn read_clock(&mut self) {
        let unix = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let time = Timestamp::from_unix(unix, self.assembly.dictionary().leap_seconds());
        self.world.now = Now {
            uptime: self.started.elapsed(),
            time,
        };
    }

    pub(super) fn uptime(&self) -> Duration {
        self.world.now.uptime
    }

    pub(super) fn handle(&mut self, input: Input) {
        let HostIo {
            recording, io, now, ..
        } = &mut self.world;
        if recording
            .take_if(|it| !io.storage.input_log(it.input(*now, input)))
            .is_some()
        {
            log::warn!("the recording ends here: the disk does not keep up with the inputs");
        }
        self.assembly.handle(*now, input, &mut self.world);
    }

    /// Hands on the answers that the I/O has now. Those that follow from them wait for the next pass.
    pub(super) fn take_answers(&mut self) {
        let mut buffer = std::mem::take(&mut self.answer);
        for _ in 0..self.world.io.answers.len() {
            if let Some((caller, result)) = self.world.io.answers.pop(&mut buffer) {
                self.handle(Input::Done(caller, result));
            }
        }
        self.answer = buffer;
    }

    /// Writes what the pass has for the clients, and only then what it has for the log.
    pub(super) fn flush(&mut self) {
        self.world.server.flush();
        self.world.io.storage.flush();
        self.world
            .log
            .write(self.assembly.dictionary(), self.world.now.uptime);
    }
}
