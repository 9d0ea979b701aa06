//! Knows what was sent, sees all that comes out, and holds the one against the other.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use flightd::assembly::World;
use flightd::components::dictionary::{Dictionary, Kind};
use flightd::components::{Action, Items, MAX_STATE, Status, Timestamp, schedule, storage, system};
use flightd_ipc::protocol::Reply;

use crate::probe;

/// The token of a sequence's protected step.
pub const STEP: u32 = 0;
/// Longer than a process, the disk and a secured frame may take together.
const ANSWER_WITHIN: Duration = Duration::from_secs(60);

/// What an answer is matched by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Tag {
    Packet(u16),
    Request(u32),
}

/// What a command that succeeds has promised.
#[derive(Clone, Copy, Debug)]
pub enum Promise {
    Nothing,
    Keeps(u32),
    Stores(u32),
}

#[derive(Debug)]
struct Asked {
    at: Duration,
    promise: Promise,
    /// How often the craft had said by then that it cannot store.
    complaints: u64,
}

#[derive(Default)]
pub struct Referee {
    /// The instance numbers of `system`, `schedule`, `storage` and `probe`.
    numbers: [u8; 4],
    /// Since the launch.
    pub time: Duration,
    asked: BTreeMap<Tag, Asked>,
    /// The tokens that may run, once.
    pub allowed: BTreeSet<u32>,
    /// How often the sequence with a protected step was started or stored with an arm.
    pub steps_allowed: u32,
    kept: u32,
    /// The tokens of stored commands that were acknowledged, and are still to run or be reported.
    pub owed: BTreeSet<u32>,
    /// The token of each handle.
    tokens: BTreeMap<u32, u32>,
    /// The token of the command to be stored that is in hand.
    pub storing: u32,
    /// The tokens of stored commands that were given up or are in doubt.
    reported: BTreeSet<u32>,
    pub complaints: u64,
    /// The tokens that have run, until they are taken.
    pub ran: Vec<u32>,
    pub answers: u64,
    pub last_status: Option<Status>,
    pub to_store: Option<Vec<u8>>,
    pub tickets: Vec<u32>,

    /// The CRC of each packet of this run.
    pub packets: Vec<u8>,
}

impl Referee {
    pub fn new(dictionary: &Dictionary) -> Self {
        let number = |name| {
            dictionary
                .components()
                .iter()
                .find(|it| it.name == name)
                .unwrap()
                .instance
        };
        Self {
            numbers: ["system", "schedule", "storage", "probe"].map(number),
            ..Self::default()
        }
    }

    pub fn expect(&mut self, tag: Tag, promise: Promise) {
        let asked = Asked {
            at: self.time,
            promise,
            complaints: self.complaints,
        };
        assert!(
            self.asked.insert(tag, asked).is_none(),
            "{tag:?} was never answered"
        );
    }

    /// The daemon has died, and owes no more answers.
    pub fn forget(&mut self) {
        self.asked.clear();
        self.to_store = None;
        self.tickets.clear();
        self.packets.clear();
    }

    pub fn check_overdue(&self) {
        let overdue = self
            .asked
            .iter()
            .find(|(_, it)| it.at + ANSWER_WITHIN < self.time);
        assert!(
            overdue.is_none(),
            "a command is not accounted for: {overdue:?}"
        );
    }

    fn answered(&mut self, tag: Tag, status: Status) {
        let asked = self.asked.remove(&tag);
        let asked = asked.unwrap_or_else(|| panic!("{tag:?} was answered twice, or never sent"));
        (self.answers, self.last_status) = (self.answers + 1, Some(status));
        match asked.promise {
            _ if status != Status::Success || asked.complaints != self.complaints => {}
            Promise::Nothing => {}
            Promise::Keeps(token) => self.kept = self.kept.max(token),
            // One that was due at once may have run or been reported before its answer.
            Promise::Stores(token)
                if self.allowed.contains(&token) && !self.reported.contains(&token) =>
            {
                self.owed.insert(token);
            }
            Promise::Stores(_) => {}
        }
    }

    fn probe(&mut self, event: probe::Event) {
        match event {
            probe::Event::Restored(highest) => {
                assert!(
                    highest >= self.kept,
                    "{} was acknowledged, and is lost",
                    self.kept
                );
            }
            probe::Event::Ran(STEP) => {
                let left = self.steps_allowed.checked_sub(1);
                self.steps_allowed = left.expect("a protected step ran without an arm");
            }
            probe::Event::Ran(token) => {
                assert!(
                    self.allowed.remove(&token),
                    "{token} ran twice, or without its arm"
                );
                self.owed.remove(&token);
                self.ran.push(token);
            }
        }
    }
}

impl World for Referee {
    fn item(&mut self, kind: Kind, id: u16, _: Timestamp, fields: &[u8]) {
        let [instance, id] = id.to_be_bytes();
        let of = self.numbers.iter().position(|it| *it == instance);
        match of.filter(|_| kind == Kind::Event) {
            Some(0) => {
                if let Some(system::Event::CommandOutcome(sequence, _, status)) =
                    Items::decode(id, fields)
                {
                    self.answered(Tag::Packet(sequence), status);
                }
            }
            Some(1) => match Items::decode(id, fields) {
                Some(schedule::Event::CommandStored(handle, ..)) => {
                    self.tokens.insert(handle, self.storing);
                }
                Some(
                    schedule::Event::CommandNotRun(handle, ..)
                    | schedule::Event::CommandInDoubt(handle, _),
                ) => {
                    self.owed.remove(&self.tokens[&handle]);
                    self.reported.insert(self.tokens[&handle]);
                }
                _ => {}
            },
            Some(2) => {
                let event = Items::decode(id, fields);
                self.complaints +=
                    u64::from(matches!(event, Some(storage::Event::StateNotStored(_))));
            }
            Some(_) => self.probe(Items::decode(id, fields).unwrap()),
            None => {}
        }
    }

    fn packet(&mut self, packet: &[u8]) {
        self.packets.extend(&packet[packet.len() - 2..]);
    }

    fn reply(&mut self, _: u64, tag: u32, reply: &Reply) {
        match reply {
            Reply::Answer { status } => self.answered(Tag::Request(tag), status.0),
            Reply::Execute { ticket, .. } => self.tickets.push(*ticket),
            _ => {}
        }
    }

    fn store(&mut self, state: &[u8]) {
        assert!(state.len() <= MAX_STATE);
        self.to_store = Some(state.into());
    }

    fn act(&mut self, _: Action) {}
}
