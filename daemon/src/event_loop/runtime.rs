//! The assembly, with the clock that it is told and the world that it acts on.

use std::io;
use std::time::{Duration, Instant, SystemTime};

use flightd_components::dictionary::Kind;
use flightd_components::{Action, Now, Timestamp};
use flightd_drivers::StorageThread;
use flightd_ipc::protocol::Reply;
use flightd_ipc::server::Server;
use mio::Token;

use crate::Mission;
use crate::assembly::{Assembly, Input, World};
use crate::config::Config;
use crate::logging::EventLog;
use crate::recording::Writer;

/// Equal actions merge, and few requests for the root helper are under way, so a pass has fewer.
const MAX_ACTIONS: usize = 64;

pub(super) struct HostIo {
    pub(super) server: Server,
    /// What the loop does at the end of the pass, once the answers are out.
    pub(super) actions: Vec<Action>,
    pub(super) storage: StorageThread,
    log: EventLog,
    recording: Option<Writer>,
    now: Now,
}

impl World for HostIo {
    fn item(&mut self, kind: Kind, id: u16, time: Timestamp, bytes: &[u8]) {
        self.server.publish(kind, id, time, bytes);
        if kind == Kind::Event {
            self.log.note(id, bytes, self.now.uptime);
        }
    }

    fn packet(&mut self, packet: &[u8], record: bool) {
        if record {
            self.storage.record(packet);
        }
        if let Some(recording) = &mut self.recording {
            recording.packet(packet);
        }
    }

    fn reply(&mut self, connection: u64, tag: u32, reply: &Reply) {
        self.server.reply(connection, tag, reply);
    }

    fn store(&mut self, state: &[u8]) {
        self.storage.store(state);
    }

    fn act(&mut self, action: Action) {
        match action {
            Action::Play { .. } => {
                self.actions.retain(|it| !matches!(it, Action::Play { .. }));
                self.actions.push(action);
            }
            _ if self.actions.contains(&action) => {}
            _ => self.actions.push(action),
        }
    }
}

pub(super) struct Runtime {
    pub(super) assembly: Assembly,
    pub(super) world: HostIo,
    started: Instant,
}

impl Runtime {
    pub(super) fn new(
        config: Config,
        mission: Mission,
        storage: StorageThread,
        recording: bool,
        first_client: Token,
    ) -> io::Result<Self> {
        let world = HostIo {
            server: Server::new(config.ipc.limits, first_client),
            actions: Vec::with_capacity(2 * MAX_ACTIONS),
            log: EventLog::new(&config.dictionary),
            storage,
            recording: recording.then(Writer::default),
            now: Now::default(),
        };
        let mut runtime = Self {
            assembly: Assembly::new(config, mission).map_err(io::Error::other)?,
            world,
            started: Instant::now(),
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
            recording,
            storage,
            now,
            ..
        } = &mut self.world;
        if recording
            .take_if(|it| !storage.input_log(it.input(*now, input)))
            .is_some()
        {
            log::warn!("the recording ends here: the disk does not keep up with the inputs");
        }
        self.assembly.handle(*now, input, &mut self.world);
    }

    /// Writes what the pass has for the clients, and only then what it has for the log.
    pub(super) fn flush(&mut self) {
        self.world.server.flush();
        self.world.storage.flush();
        self.world
            .log
            .write(self.assembly.dictionary(), self.world.now.uptime);
    }
}
