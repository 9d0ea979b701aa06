//! The real assembly, in a world that checks all that comes out of it.

use std::collections::BTreeMap;
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::sync::LazyLock;
use std::time::Duration;

use flightd::Mission;
use flightd::assembly::{Assembly, Input, World};
use flightd::config::Config;
use flightd_components::dictionary::{Dictionary, Kind};
use flightd_components::storage::Found;
use flightd_components::system::Drops;
use flightd_components::{Action, Now, Record, Status, Timestamp};
use flightd_ipc::protocol::{Reply, Request};
use flightd_ipc::server::{Peer, Server};
use flightd_wire::TelemetryPacket;

/// A client that may command, on a connection that no server gives out.
pub const OPERATOR: Peer = Peer {
    connection: u64::MAX,
    uid: 0,
    may_command: true,
};

/// `full.toml`, with the key of the recorded uplink.
pub static FULL: LazyLock<Config> = LazyLock::new(|| {
    let folder = crate::scratch("key");
    fs::write(folder.join("key"), Vec::from_iter(0..32)).unwrap();
    fs::set_permissions(folder.join("key"), Permissions::from_mode(0o600)).unwrap();
    let config = Config::parse(
        include_str!("full.toml"),
        &folder.join("full.toml"),
        &Mission::new(),
    );
    config.unwrap().with_keys().unwrap()
});

/// Checks that telemetry packets are intact, and that each APID counts them without a gap.
#[derive(Default)]
pub struct Sequences(BTreeMap<u16, u16>);

impl Sequences {
    pub fn check(&mut self, packet: &[u8]) {
        let packet = TelemetryPacket::parse(packet).expect("telemetry is intact");
        let count = packet.sequence.get();
        let before = self.0.insert(packet.apid.0, count);
        assert!(
            before.is_none_or(|it| (it + 1) % 0x4000 == count),
            "a gap in {packet:?}"
        );
    }
}

pub struct Outside<'a> {
    dictionary: &'a Dictionary,
    sequences: Sequences,
    writing: bool,
    pub server: Option<Server>,
    /// Each with its connection and its tag.
    pub answers: Vec<(u64, u32, Status)>,
    pub stored: Vec<u8>,
}

impl World for Outside<'_> {
    fn item(&mut self, kind: Kind, id: u16, time: Timestamp, bytes: &[u8]) {
        let item = self
            .dictionary
            .item(kind, id)
            .expect("each item is declared");
        if kind == Kind::Event {
            let words = self.dictionary.words(item, bytes).to_string();
            assert!(
                !words.contains(char::is_control),
                "text stays text: {words:?}"
            );
        }
        if let Some(server) = &mut self.server {
            server.publish(kind, id, time, bytes);
        }
    }

    fn packet(&mut self, packet: &[u8]) {
        self.sequences.check(packet);
    }

    fn reply(&mut self, connection: u64, tag: u32, reply: &Reply) {
        if let Reply::Answer { status } = reply {
            self.answers.push((connection, tag, status.0));
        }
        if let Some(server) = &mut self.server {
            server.reply(connection, tag, reply);
        }
    }

    fn store(&mut self, state: &[u8]) {
        assert!(
            !std::mem::replace(&mut self.writing, true),
            "one write at a time"
        );
        let records = Record::all(state, self.dictionary, Now::default());
        let readable: usize = records.map(|record| record.whole.len()).sum();
        assert_eq!(
            readable,
            state.len(),
            "the next start can read all of the state"
        );
        self.stored = state.into();
    }

    fn act(&mut self, _: Action) {}
}

pub struct Craft<'a> {
    pub assembly: Assembly,
    pub world: Outside<'a>,
    uptime: Duration,
    /// Since 1970.
    pub clock: Duration,
}

impl<'a> Craft<'a> {
    /// The clock of a start that has no reason for another.
    pub const CLOCK: Duration = Duration::from_secs(1_900_000_000);

    pub fn start(config: &'a Config, state: &[u8], clock: Duration) -> Self {
        let assembly = Assembly::new(config.clone(), Mission::new());
        let mut this = Self {
            assembly: assembly.expect("a configuration that is accepted can be flown"),
            world: Outside {
                dictionary: &config.dictionary,
                sequences: Sequences::default(),
                writing: false,
                server: None,
                answers: Vec::new(),
                stored: Vec::new(),
            },
            uptime: Duration::ZERO,
            clock,
        };
        this.handle(Input::Start {
            fallback: false,
            state,
            found: Found::Intact,
        });
        this.finish_writes();
        this
    }

    pub fn handle(&mut self, input: Input) {
        let now = Now {
            uptime: self.uptime,
            time: Timestamp::from_unix(self.clock, 18),
        };
        self.assembly.handle(now, input, &mut self.world);
    }

    pub fn finish_writes(&mut self) {
        for _ in 0..10_000 {
            if !std::mem::take(&mut self.world.writing) {
                return;
            }
            self.handle(Input::Stored(Ok(())));
        }
        panic!("the state is written without end");
    }

    /// The disk catches up, and a tick comes after `time`.
    pub fn pass(&mut self, time: Duration) {
        self.finish_writes();
        (self.uptime, self.clock) = (self.uptime + time, self.clock + time);
        self.handle(Input::Tick {
            missed: 0,
            drops: Drops::default(),
        });
        self.finish_writes();
        if self.assembly.deadline().is_some_and(|at| at <= self.uptime) {
            self.handle(Input::Deadline);
            self.finish_writes();
        }
        assert!(
            self.assembly.deadline().is_none_or(|at| at > self.uptime),
            "nothing spins"
        );
    }

    pub fn assert_commandable(&mut self) {
        let noop = Request::Command {
            arm: true,
            id: 0x0300,
            arguments: &[],
        };
        self.handle(Input::Request(OPERATOR, 1, noop));
        assert_eq!(
            self.world.answers.pop(),
            Some((OPERATOR.connection, 1, Status::Success))
        );
    }
}
