//! Takes all that comes out of the assembly, and checks what must hold of any output.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use flightd::assembly::World;
use flightd::recording::Writer;
use flightd_components::dictionary::{Dictionary, Kind};
use flightd_components::io::{Caller, HostRequest, Request};
use flightd_components::{Action, MAX_STATE, Now, Record, Status, Timestamp};
use flightd_ipc::protocol::Reply;
use flightd_ipc::server::Server;
use flightd_wire::{PrimaryHeader, TelemetryPacket};

use crate::recorder::Recorder;

/// Something that the craft did.
#[derive(Clone, Debug, PartialEq)]
pub enum Seen {
    /// A run of the daemon begins.
    Start,
    /// Before that, the launcher has chosen this release, on trial or not.
    Launched(u32, bool),
    /// The real installer has carried out this request.
    Accepted(String),
    /// An event's id and fields, as a subscriber gets them.
    Event(u16, Vec<u8>),
    /// The connection, the tag and the status of an answer on the socket.
    Answer(u64, u32, Status),
    /// The ticket and the id of a command for a process.
    Execute(u32, u16),
    /// The root helper was asked for this.
    Asked(HostRequest),
    /// The root helper has done this.
    Done(HostRequest),
    /// The link with this index has transmitted these bytes.
    Sent(usize, Vec<u8>),
}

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

/// The recording of a run, and the telemetry that its replay must give.
#[derive(Default)]
pub(crate) struct Recording {
    pub(crate) writer: Writer,
    pub(crate) bytes: Vec<u8>,
    pub(crate) telemetry: Vec<u8>,
}

#[derive(Default)]
pub struct SimulatedIo {
    /// What has happened and was not taken yet, each with its uptime.
    pub seen: Vec<(Duration, Seen)>,
    /// A real server that gets the items and replies too.
    pub server: Option<Server>,
    /// The bytes that the recorder was given, by APID.
    pub recorded: BTreeMap<u16, usize>,
    pub ring: Recorder,
    pub(crate) uptime: Duration,
    /// With it, each item, packet and snapshot is checked, which is slow.
    pub(crate) dictionary: Option<Dictionary>,
    pub(crate) sequences: Sequences,
    pub(crate) devices: crate::devices::Devices,
    pub(crate) actions: VecDeque<Action>,
    pub(crate) requests: VecDeque<(Caller, Request, Vec<u8>)>,
    /// The packets that were not to be recorded, and whether that number is news.
    pub(crate) skipped: (u32, bool),
    pub(crate) to_store: Option<Vec<u8>>,
    pub(crate) recording: Option<Recording>,
}

impl SimulatedIo {
    pub(crate) fn see(&mut self, seen: Seen) {
        self.seen.push((self.uptime, seen));
    }
}

impl World for SimulatedIo {
    fn item(&mut self, kind: Kind, id: u16, time: Timestamp, bytes: &[u8]) {
        if let Some(dictionary) = &self.dictionary {
            let item = dictionary.item(kind, id).expect("each item is declared");
            if kind == Kind::Event {
                let words = dictionary.words(item, bytes).to_string();
                assert!(!words.contains(char::is_control), "not text: {words:?}");
            }
        }
        if kind == Kind::Event {
            self.see(Seen::Event(id, bytes.into()));
        }
        if let Some(server) = &mut self.server {
            server.publish(kind, id, time, bytes);
        }
    }

    fn packet(&mut self, packet: &[u8], record: bool) {
        if self.dictionary.is_some() || self.ring.is_real {
            self.sequences.check(packet);
        }
        if let Some(recording) = &mut self.recording {
            recording.writer.packet(packet);
            recording.telemetry.extend(packet);
        }
        if !record {
            self.skipped = (self.skipped.0 + 1, true);
            return;
        }
        let apid = PrimaryHeader::peek(packet).unwrap().apid();
        *self.recorded.entry(apid.0).or_default() += packet.len();
        self.ring.append(packet);
    }

    fn reply(&mut self, connection: u64, tag: u32, reply: &Reply) {
        match *reply {
            Reply::Answer { status } => self.see(Seen::Answer(connection, tag, status.0)),
            Reply::Execute { ticket, id, .. } => self.see(Seen::Execute(ticket, id)),
            _ => {}
        }
        if let Some(server) = &mut self.server {
            server.reply(connection, tag, reply);
        }
    }

    fn store(&mut self, state: &[u8]) {
        assert!(state.len() <= MAX_STATE);
        if let Some(dictionary) = &self.dictionary {
            let records = Record::all(state, dictionary, Now::default());
            let readable: usize = records.map(|record| record.whole.len()).sum();
            assert_eq!(readable, state.len(), "the next start cannot read it all");
        }
        assert!(self.to_store.replace(state.into()).is_none());
    }

    fn submit(&mut self, caller: Caller, request: Request, data: &[u8]) {
        self.requests.push_back((caller, request, data.to_vec()));
    }

    fn act(&mut self, action: Action) {
        self.actions.push_back(action);
    }
}
