//! The referee of what must never happen: a command that runs twice or without its arm, and an
//! acknowledged change that is lost.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use flightd::components::io::HostRequest;
use flightd::components::schedule::{self, SkipReason};
use flightd::components::system;
use flightd::components::{Status, storage};
use flightd_rig::Seen;

use crate::flight::Event;
use crate::plan::token;
use crate::probe;

/// Longer than a process, the root helper, the disk and a secured frame may take together.
const ANSWER_WITHIN: Duration = Duration::from_secs(60);
/// The default of `overdue_s`, less a margin for the tick.
const OVERDUE: Duration = Duration::from_secs(55);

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
pub struct Safety {
    asked: BTreeMap<Tag, Asked>,
    /// The tokens that may run, once.
    pub allowed: BTreeSet<u32>,
    /// How often the sequence with a protected step was started or stored with an arm.
    pub steps_allowed: u32,
    /// How often each step of the sequence `count` may still run.
    counts_allowed: [u32; 3],
    kept: u32,
    /// The tokens of stored commands that were acknowledged, and are still to run or be reported.
    pub owed: BTreeSet<u32>,
    /// The token of each handle, and the true time at which it is due if the craft can know that.
    tokens: BTreeMap<u32, (u32, Option<Duration>)>,
    /// The same for the command to be stored that is in hand.
    pub storing: (u32, Option<Duration>),
    /// The tokens of stored commands that were discarded or are in doubt.
    reported: BTreeSet<u32>,
    pub complaints: u64,
    /// Whether this run has a reason to reboot, or a disk that can note an older one.
    pub may_reboot: bool,
    /// The tokens that have run, until they are taken.
    pub ran: Vec<u32>,
    pub answers: u64,
    pub last_status: Option<Status>,
    /// A command whose status a scenario wants to know.
    pub watched: Option<(Tag, Option<Status>)>,
}

impl Safety {
    pub fn expect(&mut self, tag: Tag, promise: Promise, at: Duration) {
        let complaints = self.complaints;
        let earlier = self.asked.insert(
            tag,
            Asked {
                at,
                promise,
                complaints,
            },
        );
        assert!(earlier.is_none(), "{tag:?} was never answered");
    }

    /// The clock is about to jump, so that the craft may take any stored command for overdue.
    pub fn forget_due_times(&mut self) {
        self.tokens.values_mut().for_each(|it| it.1 = None);
    }

    pub fn check_overdue(&self, time: Duration) {
        let mut asked = self.asked.iter();
        let overdue = asked.find(|(_, it)| it.at + ANSWER_WITHIN < time);
        assert!(overdue.is_none(), "no answer: {overdue:?}");
    }

    pub fn see(&mut self, seen: &Seen) {
        match *seen {
            // The daemon has died, and owes no more answers.
            Seen::Start => (self.asked, self.may_reboot) = Default::default(),
            Seen::Answer(_, tag, status) => self.answered(Tag::Request(tag), status),
            Seen::Asked(HostRequest::Reboot) => {
                assert!(self.may_reboot, "a reboot that the disk could not note");
            }
            _ => {}
        }
    }

    pub fn event(&mut self, event: Event, time: Duration) {
        use schedule::Event::{CommandInDoubt, CommandNotRun, CommandStored, SequenceStarted};
        match event {
            Event::System(system::Event::CommandOutcome(sequence, _, status)) => {
                self.answered(Tag::Packet(sequence), status);
            }
            Event::Fault(crate::liveness::NO_UPLINK) => self.may_reboot = true,
            Event::Schedule(CommandStored(handle, ..)) => {
                self.tokens.insert(handle, self.storing);
            }
            Event::Schedule(event @ (CommandNotRun(handle, ..) | CommandInDoubt(handle, _))) => {
                let (token, due) = self.tokens[&handle];
                if let (CommandNotRun(.., SkipReason::Overdue), Some(due)) = (event, due) {
                    assert!(time >= due + OVERDUE, "{token} is not overdue");
                }
                self.owed.remove(&token);
                self.reported.insert(token);
            }
            Event::Schedule(SequenceStarted(name)) if &*name == "count" => {
                self.counts_allowed.iter_mut().for_each(|it| *it += 1);
            }
            Event::Storage(storage::Event::StateNotStored(_)) => self.complaints += 1,
            Event::Probe(event) => self.probe(event),
            _ => {}
        }
    }

    fn answered(&mut self, tag: Tag, status: Status) {
        let asked = self.asked.remove(&tag);
        let asked = asked.unwrap_or_else(|| panic!("{tag:?} was answered twice, or never sent"));
        (self.answers, self.last_status) = (self.answers + 1, Some(status));
        if let Some((_, watched)) = self.watched.as_mut().filter(|it| it.0 == tag) {
            *watched = Some(status);
        }
        match asked.promise {
            _ if status != Status::Success || asked.complaints != self.complaints => {}
            Promise::Keeps(token) => self.kept = self.kept.max(token),
            // One that was due at once may have run or been reported before its answer.
            Promise::Stores(token)
                if self.allowed.contains(&token) && !self.reported.contains(&token) =>
            {
                self.owed.insert(token);
            }
            Promise::Stores(_) | Promise::Nothing => {}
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
            probe::Event::Ran(token::STEP) => {
                let left = self.steps_allowed.checked_sub(1);
                self.steps_allowed = left.expect("a protected step ran without an arm");
            }
            probe::Event::Ran(step) if token::COUNT.contains(&step) => {
                let allowed = &mut self.counts_allowed[(step - token::COUNT.start()) as usize];
                *allowed = allowed.checked_sub(1).expect("a step ran twice");
            }
            probe::Event::Ran(..token::FREE) => {}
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
