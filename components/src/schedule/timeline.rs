//! The stored commands, in the order in which they are due.
//!
//! A command that may be on the disk runs only after the stored state marks it as begun. So a crash
//! cannot make it run twice. A crash at that very moment is reported as `CommandInDoubt`.
//! `downlink.enable_forwarding` is the exception: it is harmless to repeat, and must never be lost.

use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use flightd_wire::Check;

use super::clock::{Clock, Jump, Nanos, nanos, offset, outage, since_epoch, timestamp};
use super::items::{Event, Product, RejectReason, SkipReason};
use super::{ATTACH_WITHIN, CHECKPOINT, CommandCatalog, Due, PER_TICK, Schedule, Sender};
use crate::dictionary::Kind;
use crate::ids::{TRANSMITTER_OFF, TRANSMITTER_ON, source};
use crate::{
    Command, CommandId, Data, Durability, Finding, Now, Out, Payload, Raw, Record, Revision, Saver,
    Timestamp, record,
};

/// The most stored commands.
pub const MAX_STORED: usize = 1024;
/// How many commands one call of `list` reports.
const LISTED_AT_ONCE: usize = 32;
/// The last slots are for operators, so that a fault response that stores commands cannot lock them out.
const RESERVED: usize = 64;
/// The `due` time of a command that is held until the clock can be trusted.
const HELD: Nanos = Nanos::MAX / 2;
/// The key of a record with the handle of an [overruled](Entry::overruled) command.
pub(super) const OVERRULED: &str = "overruled handle";
/// The key of a record with the handle of a transmitter-off that no operator stored.
pub(super) const ONBOARD: &str = "onboard handle";
/// The key of a [`SavedDefinition`].
pub(super) const DEFINITION: &str = "definition";

#[derive(Clone, Copy, Debug, PartialEq)]
enum Stage {
    Waiting,
    /// It is due, and waits until this revision of the state, which marks it as begun, is on the disk.
    Begun(Revision),
    /// It had begun when the last run crashed.
    InDoubt,
}

#[derive(Debug)]
struct Entry {
    /// As an uptime.
    due: Nanos,
    handle: u32,
    /// `None` for a delay.
    date: Option<Timestamp>,
    command: Command,
    armed: bool,
    /// The first revision of the state that includes this entry.
    first_revision: Revision,
    stage: Stage,
    /// Whether it switches the transmitter on, and an operator has switched that off since it was stored.
    overruled: bool,
    by_operator: bool,
}

impl Entry {
    fn sort_key(&self) -> (Nanos, u32) {
        (self.due, self.handle)
    }

    /// When it is due, by the current wall clock.
    fn time(&self, now: Now) -> Timestamp {
        self.date
            .unwrap_or(timestamp(self.due.saturating_add(offset(now))))
    }

    fn is_transmitter_on(&self) -> bool {
        self.command.id == TRANSMITTER_ON
    }

    /// Converts its date to an uptime. While the clock is in doubt, it must not make a command
    /// overdue or delay a transmitter-on.
    fn follow(&mut self, clock: &Clock) {
        let Some(due) = self.date.map(|date| since_epoch(date) - clock.offset) else {
            return;
        };
        self.due = match self.is_transmitter_on() {
            true if clock.has_leapt() => self.due,
            true if clock.is_in_doubt() => self.due.min(due),
            false if clock.has_leapt() && due < 0 => HELD,
            _ => due,
        };
    }
}

record! {
    /// An entry on the disk, under the name of its command and followed by its arguments.
    struct SavedEntry {
        handle: u32,
        armed: bool,
        begun: bool,
        dated: bool,
        /// The date. For a delay: when `left` was true.
        time: Timestamp,
        left: i64,
    }

    /// The definition check of the entry in the next record.
    pub(super) struct SavedDefinition {
        handle: u32,
        hash: u32,
    }
}

/// When a command is to run.
pub(super) enum When {
    At(Timestamp),
    In(Duration),
}

#[derive(Debug)]
struct Listing {
    link: Option<usize>,
    after: (Nanos, u32),
    count: u16,
}

#[derive(Debug)]
pub(super) struct Timeline {
    entries: Vec<Entry>,
    /// The handle, key, value and definition of each record whose command this configuration lacks,
    /// or defines differently.
    set_aside: Vec<(u32, String, Vec<u8>, Option<SavedDefinition>)>,
    /// While the state is restored: the last of these records.
    pub(super) definition: Option<SavedDefinition>,
    pub(super) last_handle: u32,
    overdue: Nanos,
    pub(super) clock: Clock,
    checkpoint_at: Nanos,
    listing: Option<Listing>,
}

impl Timeline {
    pub(super) fn new(overdue: Duration) -> Self {
        Self {
            entries: Vec::with_capacity(MAX_STORED),
            set_aside: Vec::new(),
            definition: None,
            last_handle: 0,
            overdue: nanos(overdue),
            clock: Clock::default(),
            checkpoint_at: nanos(CHECKPOINT),
            listing: None,
        }
    }

    pub(super) fn set_up(&mut self, out: &mut Out<Schedule>) {
        self.clock.set_up(out.now(), out.context().boot);
        self.follow_dates();
        let held = self.entries.iter().filter(|it| it.due == HELD).count();
        if held > 0 {
            out.event(Event::CommandsHeld(held as u16));
        }
        if !self.set_aside.is_empty() {
            out.event(Event::CommandsSetAside(self.set_aside.len() as u16));
        }
        self.publish(out);
    }

    pub(super) fn store(
        &mut self,
        when: When,
        (id, arguments): (CommandId, Payload),
        catalog: &CommandCatalog,
        out: &mut Out<Schedule>,
    ) -> Result<(), RejectReason> {
        let command = stored(id, arguments);
        catalog.check(&command)?;
        self.follow_clock(out);
        let now = nanos(out.now().uptime);
        let (date, due) = match when {
            When::At(date) => (Some(date), since_epoch(date) - self.clock.offset),
            When::In(delay) => (None, now + nanos(delay)),
        };
        if due < now - self.overdue {
            return Err(RejectReason::Past);
        }
        let reserved = if out.context().by_operator {
            0
        } else {
            RESERVED
        };
        if self.entries.len() + reserved >= MAX_STORED {
            return Err(RejectReason::Full);
        }
        self.last_handle = self.last_handle.wrapping_add(1);
        let entry = Entry {
            due,
            handle: self.last_handle,
            date,
            command,
            armed: out.context().armed,
            first_revision: out.store(),
            stage: Stage::Waiting,
            overruled: false,
            by_operator: out.context().by_operator,
        };
        out.event(Event::CommandStored(
            entry.handle,
            id,
            entry.time(out.now()),
        ));
        self.insert(entry);
        self.publish(out);
        Ok(())
    }

    /// Cancels the command with this handle, or all commands, and returns how many.
    pub(super) fn cancel(&mut self, handle: Option<u32>, out: &mut Out<Schedule>) -> u16 {
        let count = |it: &Self| it.entries.len() + it.set_aside.len();
        let (before, spared) = (count(self), |other| handle.is_some_and(|it| it != other));
        self.entries.retain(|entry| spared(entry.handle));
        self.set_aside.retain(|record| spared(record.0));
        out.store_if(count(self) != before);
        self.publish(out);
        (before - count(self)) as u16
    }

    pub(super) fn start_list(&mut self, out: &mut Out<Schedule>) {
        self.listing = Some(Listing {
            link: out.context().link,
            after: (Nanos::MIN, 0),
            count: 0,
        });
        self.list(|_| true, out);
    }

    /// Continues the listing, unless the link that requested it has no room.
    pub(super) fn list(&mut self, has_room: impl Fn(usize) -> bool, out: &mut Out<Schedule>) {
        let Some(listing) = self
            .listing
            .as_mut()
            .filter(|it| it.link.is_none_or(has_room))
        else {
            return;
        };
        let start = self
            .entries
            .partition_point(|it| it.sort_key() <= listing.after);
        for entry in self.entries.iter().skip(start).take(LISTED_AT_ONCE) {
            let (time, Command { id, arguments, .. }) = (entry.time(out.now()), entry.command);
            out.event(Event::CommandListed(entry.handle, id, time, Raw(arguments)));
            (listing.after, listing.count) = (entry.sort_key(), listing.count.saturating_add(1));
        }
        if start + LISTED_AT_ONCE >= self.entries.len() {
            out.event(Event::ListEnded(listing.count));
            self.listing = None;
        }
    }

    /// Recomputes due times after a clock jump, and checkpoints the remaining delays.
    fn follow_clock(&mut self, out: &mut Out<Schedule>) {
        let (now, jump) = (nanos(out.now().uptime), self.clock.follow(out.now()));
        if jump.is_some() {
            self.follow_dates();
        }
        if jump == Some(Jump::Large) || self.checkpoint_at <= now {
            self.checkpoint_at = now + nanos(CHECKPOINT);
            if self
                .entries
                .iter()
                .any(|it| it.date.is_none() || it.is_transmitter_on())
            {
                out.store();
            }
        }
    }

    fn follow_dates(&mut self) {
        for entry in self
            .entries
            .iter_mut()
            .filter(|it| it.stage == Stage::Waiting)
        {
            entry.follow(&self.clock);
        }
        self.entries.sort_unstable_by_key(Entry::sort_key);
    }

    /// Call it when the wall clock has been set.
    pub(super) fn trust_clock(&mut self, out: &mut Out<Schedule>) {
        self.follow_clock(out);
        if self.clock.trust() {
            self.follow_dates();
            out.store();
        }
    }

    /// Sets [`Entry::overruled`] on the transmitter-on commands that are due by `until`. Returns
    /// whether that changed anything.
    pub(super) fn overrule(&mut self, overruled: bool, until: Option<Duration>) -> bool {
        let (mut changed, until) = (false, until.map_or(Nanos::MAX, nanos));
        for entry in self
            .entries
            .iter_mut()
            .filter(|it| it.is_transmitter_on() && it.due <= until)
        {
            changed |= core::mem::replace(&mut entry.overruled, overruled) != overruled;
        }
        changed
    }

    pub(super) fn overrides(&self, report: &mut dyn FnMut(Finding)) {
        match self.entries.len() + self.set_aside.len() {
            0 => {}
            count => report(Finding {
                item: None,
                words: format_args!(
                    "{count} stored command(s) wait for their time (schedule.list)"
                ),
            }),
        }
    }

    /// The next future time at which a command is due.
    pub(super) fn deadline(&self, now: Duration) -> Option<Duration> {
        let next = self.entries.get(self.count_due(nanos(now)))?;
        Some(Duration::from_nanos(next.due as u64))
    }

    /// Removes the first due command that may run, or that must be discarded with the returned event.
    pub(super) fn take_due(
        &mut self,
        catalog: &CommandCatalog,
        is_disconnected: &dyn Fn(CommandId) -> bool,
        out: &mut Out<Schedule>,
    ) -> Option<Result<Due, Event>> {
        self.follow_clock(out);
        let (now, progress) = (nanos(out.now().uptime), out.context().progress);
        let (due, overdue) = (self.count_due(now), now - self.overdue);
        let mut awaiting_disk = 0;
        let index = self.entries.iter_mut().take(due).position(|entry| {
            let durability = match entry.stage {
                _ if entry.is_transmitter_on() => return true,
                _ if entry.due < overdue || !progress.may_hold(entry.first_revision) => {
                    return true;
                }
                Stage::InDoubt => return true,
                Stage::Begun(revision) => progress.durability(revision),
                Stage::Waiting
                    if now < nanos(ATTACH_WITHIN) && is_disconnected(entry.command.id) =>
                {
                    return false;
                }
                Stage::Waiting if awaiting_disk >= PER_TICK => return false,
                Stage::Waiting => {
                    entry.stage = Stage::Begun(out.store());
                    Durability::Waiting
                }
            };
            awaiting_disk += usize::from(durability == Durability::Waiting);
            durability == Durability::Stored
        })?;

        let entry = self.entries.remove(index);
        out.store();
        self.publish(out);
        let not_run = |cause| Err(Event::CommandNotRun(entry.handle, entry.command.id, cause));
        Some(match entry.stage {
            Stage::InDoubt => Err(Event::CommandInDoubt(entry.handle, entry.command.id)),
            Stage::Begun(revision)
                if entry.due < overdue && progress.durability(revision) != Durability::Stored =>
            {
                not_run(SkipReason::StorageFailing)
            }
            _ if entry.due < overdue && entry.overruled => not_run(SkipReason::SwitchedOff),
            _ if entry.due < overdue && !entry.is_transmitter_on() => not_run(SkipReason::Overdue),
            _ if !entry.armed
                && !entry.is_transmitter_on()
                && catalog.needs_arm(&entry.command) =>
            {
                not_run(SkipReason::NotArmed)
            }
            _ => Ok(Due {
                command: entry.command,
                sender: Sender::Stored {
                    handle: entry.handle,
                    by_operator: entry.by_operator,
                },
                armed: entry.armed,
            }),
        })
    }

    pub(super) fn save(&self, state: &mut Saver) {
        self.clock.save(state);
        for (_, key, value, definition) in &self.set_aside {
            if let Some(definition) = definition {
                state.put(DEFINITION, *definition);
            }
            state.put_with_tail(key, [], value);
        }
        for entry in &self.entries {
            let saved = SavedEntry {
                handle: entry.handle,
                armed: entry.armed,
                begun: match entry.stage {
                    Stage::Waiting => false,
                    // On a clean shutdown the command will not run, so the next start may run it.
                    Stage::Begun(_) => !state.is_ending,
                    Stage::InDoubt => true,
                },
                dated: entry.date.is_some(),
                time: entry.date.unwrap_or(self.clock.best_time(state.now)),
                left: entry.due.saturating_sub(nanos(state.now.uptime)),
            };
            let Command { id, arguments, .. } = &entry.command;
            if let Some(Check { hash, .. }) = state.dictionary.check_of(id.0, arguments) {
                let handle = entry.handle;
                state.put(DEFINITION, SavedDefinition { handle, hash });
            }
            if let Some(item) = state.dictionary.item(Kind::Command, entry.command.id.0) {
                state.put_with_tail(&item.name, saved, &entry.command.arguments);
            }
            if entry.overruled {
                state.put(OVERRULED, entry.handle);
            }
            if entry.command.id == TRANSMITTER_OFF && !entry.by_operator {
                state.put(ONBOARD, entry.handle);
            }
        }
    }

    /// Restores a record with the key [`OVERRULED`] or [`ONBOARD`].
    pub(super) fn restore_mark(&mut self, record: &Record) -> Option<()> {
        let handle: u32 = record.get()?;
        let entry = self.entries.iter_mut().find(|it| it.handle == handle)?;
        match record.key {
            OVERRULED => entry.overruled = entry.is_transmitter_on(),
            _ => entry.by_operator = false,
        }
        Some(())
    }

    pub(super) fn restore(&mut self, record: &Record) -> Option<()> {
        let mut arguments = record.value;
        let (saved, now) = (SavedEntry::take(&mut arguments)?, record.now);
        // An earlier release has stored none.
        let definition = self
            .definition
            .take()
            .filter(|it| it.handle == saved.handle);
        let agrees = |id: &u16| {
            let check = record.dictionary.check_of(*id, arguments);
            definition.is_none_or(|it| Some(it.hash) == check.map(|it| it.hash))
        };
        let Some(id) = record
            .id(Kind::Command)
            .filter(agrees)
            .map(CommandId)
            .filter(|_| self.entries.len() < MAX_STORED)
        else {
            let record = (
                saved.handle,
                record.key.into(),
                record.value.into(),
                definition,
            );
            return (self.set_aside.len() < MAX_STORED).then(|| self.set_aside.push(record));
        };
        // A date becomes an uptime in `set_up`, once it is known whether the clock can be trusted.
        let left = match saved {
            SavedEntry { begun: true, .. } => 0,
            SavedEntry { dated: true, .. } => saved.left,
            _ => saved
                .left
                .saturating_sub(outage(saved.time, now.time).unwrap_or(0)),
        };
        let entry = Entry {
            due: left.saturating_add(nanos(now.uptime)),
            handle: saved.handle,
            date: saved.dated.then_some(saved.time),
            command: stored(id, Payload::new(arguments)?),
            armed: saved.armed,
            first_revision: Revision::default(),
            overruled: false,
            by_operator: true,
            stage: if saved.begun && id != TRANSMITTER_ON {
                Stage::InDoubt
            } else {
                Stage::Waiting
            },
        };
        self.insert(entry);
        Some(())
    }

    fn count_due(&self, now: Nanos) -> usize {
        self.entries.partition_point(|entry| entry.due <= now)
    }

    fn insert(&mut self, entry: Entry) {
        let index = self
            .entries
            .partition_point(|it| it.sort_key() < entry.sort_key());
        self.entries.insert(index, entry);
    }

    fn publish(&self, out: &mut Out<Schedule>) {
        out.product(Product::StoredCount(self.entries.len() as u16));
        out.product(Product::LastHandle(self.last_handle));
    }
}

pub(super) fn stored(id: CommandId, arguments: Payload) -> Command {
    Command {
        source_id: source::SCHEDULE,
        id,
        arguments,
    }
}
