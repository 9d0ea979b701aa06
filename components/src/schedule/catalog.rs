//! The sequences of the configuration, and what a command leads to by way of the schedule.

use alloc::string::String;
use alloc::sync::Arc;
use alloc::vec;
use alloc::vec::Vec;
use core::time::Duration;

use super::items::{Command as Own, Name, RejectReason};
use crate::dictionary::{Dictionary, Item, Kind, check_arguments};
use crate::ids::{REBOOT, RESTART, SCHEDULE, TRANSMITTER_OFF, TRANSMITTER_ON, is_arm};
use crate::{Command, CommandId, Items, Raw};

/// The most sequences: one bit of a `u64` for each.
pub const MAX_SEQUENCES: usize = 64;

/// When a sequence runs without being told to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trigger {
    /// At each start of the daemon.
    Start,
    /// At each start, until it has once come to its end.
    FirstStart,
}

/// One step of a sequence.
#[derive(Clone, Copy, Debug)]
pub struct Step {
    /// What it does.
    pub command: Command,
    /// How long after the step before was due it is due itself.
    pub after: Duration,
    /// Whether the sequence goes on if it fails.
    pub optional: bool,
    /// Whether it could switch the transmitter off.
    pub may_mute: bool,
}

/// Commands that run one after the other.
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub struct Sequence {
    pub name: String,
    pub trigger: Option<Trigger>,
    /// Whether it goes on after a restart.
    pub resume: bool,
    /// Stands for its steps.
    pub fingerprint: u64,
    pub steps: Vec<Step>,
    pub repeat: Option<Repeat>,
}

/// How a sequence repeats.
#[derive(Clone, Copy, Debug)]
pub struct Repeat {
    /// From the last step of one round to the first step of the next.
    pub pause: Duration,
    /// How many there are, unless there is no end.
    pub rounds: Option<u32>,
}

/// What the schedule knows of the daemon's commands.
#[derive(Clone, Debug)]
pub struct CommandCatalog {
    /// In the order of the ids.
    commands: Arc<Vec<Item>>,
    pub(super) sequences: Vec<Sequence>,
    /// A bit for each sequence that leads to a protected command.
    guarded: u64,
    /// For each sequence: a bit for each that it starts, however deeply.
    reached: Vec<u64>,
    /// For each sequence: how long after its start it switches the transmitter on.
    enables_after: Vec<Option<Duration>>,
}

impl CommandCatalog {
    /// For a daemon with the commands of `dictionary`.
    ///
    /// # Errors
    /// The index of a sequence that leads back to itself.
    pub(super) fn new(
        dictionary: &Dictionary,
        mut sequences: Vec<Sequence>,
    ) -> Result<Self, usize> {
        sequences.truncate(MAX_SEQUENCES);
        let mut catalog = Self {
            commands: dictionary.shared(Kind::Command),
            reached: vec![0; sequences.len()],
            enables_after: vec![None; sequences.len()],
            sequences,
            guarded: 0,
        };
        if let Some(index) = catalog.find_cycle() {
            return Err(index);
        }
        // A sequence reaches more than any that it starts, so in this order those are known first.
        let mut order: Vec<_> = catalog
            .reached
            .iter()
            .map(|it| it.count_ones())
            .zip(0..)
            .collect();
        order.sort_unstable();
        for (_, index) in order {
            let steps = catalog.sequences.get(index).map_or(&[][..], |it| &it.steps);
            let after = catalog.time_to_enable(steps);
            if let Some(slot) = catalog.enables_after.get_mut(index) {
                *slot = after;
            }
        }
        loop {
            let direct =
                catalog.bits(|it| it.steps.iter().any(|step| catalog.needs_arm(&step.command)));
            let reaching = catalog
                .reached
                .iter()
                .enumerate()
                .filter(|(_, it)| **it & direct != 0);
            let guarded = reaching.fold(direct, |bits, (index, _)| bits | 1 << index);
            if core::mem::replace(&mut catalog.guarded, guarded) == guarded {
                return Ok(catalog);
            }
        }
    }

    /// Whether the sequence `outer` starts the sequence `inner`, however deeply.
    pub(super) fn reaches(&self, outer: usize, inner: usize) -> bool {
        self.reached
            .get(outer)
            .is_some_and(|bits| bits >> inner & 1 == 1)
    }

    pub(super) fn is_guarded(&self, sequence: usize) -> bool {
        self.guarded >> sequence & 1 == 1
    }

    /// How long `steps` take to switch the transmitter on, if they do that.
    pub fn time_to_enable(&self, steps: &[Step]) -> Option<Duration> {
        let mut time = Duration::ZERO;
        steps.iter().find_map(|step| {
            time = time.saturating_add(step.after);
            let mut later = time;
            self.unfold(&step.command)
                .find_map(|command| match self.own(&command) {
                    Some(Own::StoreIn(delay, ..)) => {
                        later = later.saturating_add(Duration::from_millis(delay));
                        None
                    }
                    Some(Own::RunSequence(name)) => {
                        let inner = (*self.enables_after.get(self.find(&name).ok()?)?)?;
                        Some(later.saturating_add(inner))
                    }
                    // A stored date ends the silence by itself, however late.
                    Some(Own::StoreAt(..)) => {
                        later = Duration::from_secs(u32::MAX.into());
                        None
                    }
                    _ => (command.id == TRANSMITTER_ON).then_some(later),
                })
        })
    }

    /// Whether `sequence` switches the transmitter off, and not on again.
    pub fn leaves_mute(&self, sequence: &Sequence) -> bool {
        let is_off = |step: &Step| self.leads_to(&step.command, &|id| id == TRANSMITTER_OFF);
        let off = sequence.steps.iter().rposition(is_off);
        let later = off.and_then(|index| sequence.steps.get(index..));
        later.is_some_and(|steps| self.time_to_enable(steps).is_none())
    }

    /// The sequence that `command` starts.
    pub fn starts(&self, command: &Command) -> Option<usize> {
        match self.own(command)? {
            Own::RunSequence(name) => self.find(&name).ok(),
            _ => None,
        }
    }

    /// Whether `command` starts a sequence that goes on after a restart.
    pub fn starts_resumable(&self, command: &Command) -> bool {
        self.started_by(command) & self.bits(|it| it.resume) != 0
    }

    /// A bit for the sequence that `command` starts, and for each that this leads to.
    pub fn sequences_of(&self, command: &Command) -> u64 {
        let all = |index| Some(1_u64 << index | self.reached.get(index)?);
        self.starts(command).and_then(all).unwrap_or(0)
    }

    /// Whether `command` is, stores or starts a sequence with a command that is `wanted`.
    pub fn leads_to(&self, command: &Command, wanted: &dyn Fn(CommandId) -> bool) -> bool {
        let is_it = |command: &Command| self.unfold(command).any(|it| wanted(it.id));
        let holders = self.bits(|it| it.steps.iter().any(|step| is_it(&step.command)));
        is_it(command)
            || self
                .unfold(command)
                .any(|it| self.sequences_of(&it) & holders != 0)
    }

    /// Whether a component needs a grant for `command`. It does to switch the transmitter on, since an
    /// operator may have switched that off.
    pub fn needs_grant(&self, command: &Command) -> bool {
        self.needs_arm(command) || self.leads_to(command, &|id| id == TRANSMITTER_ON)
    }

    /// Whether `command` leads to a restart or a reboot.
    pub fn restarts(&self, command: &Command) -> bool {
        self.leads_to(command, &|id| matches!(id, RESTART | REBOOT))
    }

    pub(super) fn name(&self, sequence: usize) -> Name {
        Name::cut(self.sequences.get(sequence).map_or("", |it| &it.name))
    }

    /// Whether `command` is protected or leads to one that is, however deeply.
    pub fn needs_arm(&self, command: &Command) -> bool {
        self.unfold(command).any(|command| {
            let later = match self.own(&command) {
                Some(Own::ResetFirstStart) => {
                    self.bits(|it| it.trigger == Some(Trigger::FirstStart))
                }
                _ => self.started_by(&command),
            };
            later & self.guarded != 0 || self.item(command.id).is_some_and(Item::is_protected)
        })
    }

    /// Whether `command`, and whatever it stores in turn, could run.
    pub fn check(&self, command: &Command) -> Result<(), RejectReason> {
        self.unfold(command).try_for_each(|command| {
            let item = self.item(command.id).ok_or(RejectReason::UnknownCommand)?;
            if is_arm(command.id) {
                return Err(RejectReason::Arm);
            }
            check_arguments(&item.fields, &command.arguments, &mut None)
                .map_err(|_| RejectReason::WrongArguments)?;
            match self.own(&command) {
                Some(Own::RunSequence(name) | Own::AbortSequence(name)) => {
                    self.find(&name).map(drop)
                }
                _ => Ok(()),
            }
        })
    }

    /// `command`, the one that it stores, and so on.
    fn unfold(&self, command: &Command) -> impl Iterator<Item = Command> {
        core::iter::successors(Some(*command), |outer| match self.own(outer)? {
            Own::StoreAt(_, id, Raw(arguments)) | Own::StoreIn(_, id, Raw(arguments)) => {
                Some(Command {
                    id,
                    arguments,
                    ..*outer
                })
            }
            _ => None,
        })
    }

    /// The sequences.
    pub fn sequences(&self) -> &[Sequence] {
        &self.sequences
    }

    /// Their names.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.sequences.iter().map(|sequence| sequence.name.as_str())
    }

    /// The index of the sequence with this name.
    pub(super) fn find(&self, name: &str) -> Result<usize, RejectReason> {
        let index = self
            .names()
            .position(|known| known.eq_ignore_ascii_case(name));
        index.ok_or(RejectReason::UnknownSequence)
    }

    fn item(&self, id: CommandId) -> Option<&Item> {
        let index = self.commands.binary_search_by_key(&id.0, |item| item.id);
        self.commands.get(index.ok()?)
    }

    /// `command` decoded, if it is one of the schedule's.
    fn own(&self, command: &Command) -> Option<Own> {
        let [instance, local_id] = command.id.0.to_be_bytes();
        let item = self.item(command.id).filter(|_| instance == SCHEDULE)?;
        let mut padded = None;
        Own::decode(
            local_id,
            check_arguments(&item.fields, &command.arguments, &mut padded).ok()?,
        )
    }

    /// The bit of the sequence that `command` starts, if any.
    fn started_by(&self, command: &Command) -> u64 {
        self.starts(command).map_or(0, |index| 1 << index)
    }

    /// A bit for each sequence that is `wanted`.
    pub(super) fn bits(&self, wanted: impl Fn(&Sequence) -> bool) -> u64 {
        let sequences = self.sequences.iter().enumerate();
        sequences.fold(0, |bits, (index, it)| bits | u64::from(wanted(it)) << index)
    }

    /// Warshall's closure of which sequence starts which.
    fn find_cycle(&mut self) -> Option<usize> {
        let mut reached = vec![0; self.sequences.len()];
        for (bits, sequence) in reached.iter_mut().zip(&self.sequences) {
            let steps = sequence.steps.iter();
            let commands = steps.flat_map(|step| self.unfold(&step.command));
            *bits = commands.fold(0, |bits, command| bits | self.started_by(&command));
        }
        for middle in 0..reached.len() {
            let onward = *reached.get(middle)?;
            for bits in reached.iter_mut().filter(|bits| **bits >> middle & 1 == 1) {
                *bits |= onward;
            }
        }
        self.reached = reached;
        self.reached
            .iter()
            .enumerate()
            .position(|(index, it)| it >> index & 1 == 1)
    }
}
