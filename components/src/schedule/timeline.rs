//! The stored commands, in the order in which they are due.
//!
//! A command that the disk may hold runs only once the disk says that it has begun. So no crash
//! makes it run twice, and one at that very moment leaves it in doubt, which is reported.

use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use super::items::{Event, Hindrance, Objection, Product};
use super::{Due, PER_TICK, Rules, Schedule, Sender};
use crate::dictionary::Kind;
use crate::{
    Command, CommandId, Data, Durability, Now, Out, Payload, Raw, Record, Revision, Saver,
    Timestamp, record,
};

/// The most stored commands.
pub const MAX_STORED: usize = 1024;
/// So many are reported at a time.
const LISTED_AT_ONCE: usize = 32;
/// How often what is left of the delays is stored, for a craft whose clock forgets the time.
const CHECKPOINT: Nanos = 600 * SECOND;
/// For so long after a start, a command waits for its process to attach again.
const ATTACH_WITHIN: Nanos = 10 * SECOND;
/// The two clocks are not read at the same instant. A smaller shift between them is no step.
const JITTER: Nanos = SECOND / 50;
/// After a larger step, the time that was stored with the delays would mislead the next start.
const LARGE_STEP: Nanos = 2 * SECOND;

type Nanos = i64;
const SECOND: Nanos = 1_000_000_000;

fn nanos(duration: Duration) -> Nanos {
    duration.as_nanos() as Nanos
}

fn since_epoch(time: Timestamp) -> Nanos {
    Nanos::from(time.seconds) * SECOND + ((Nanos::from(time.subseconds) * SECOND) >> 32)
}

/// How far the wall clock is ahead of the uptime.
fn offset(now: Now) -> Nanos {
    since_epoch(now.time) - nanos(now.uptime)
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Stage {
    Waiting,
    /// It is due, and this revision of the state says so.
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
    /// The first revision of the state that holds it.
    born: Revision,
    stage: Stage,
}

impl Entry {
    fn place(&self) -> (Nanos, u32) {
        (self.due, self.handle)
    }

    /// When it is due, by the wall clock as it stands.
    fn time(&self, now: Now) -> Timestamp {
        let time = self.due.saturating_add(offset(now)).max(0);
        self.date.unwrap_or(Timestamp {
            seconds: u32::try_from(time / SECOND).unwrap_or(u32::MAX),
            subseconds: (((time % SECOND) << 32) / SECOND) as u32,
        })
    }
}

record! {
    /// An entry on the disk, under the name of its command and followed by its arguments.
    struct Kept {
        handle: u32,
        armed: bool,
        begun: bool,
        dated: bool,
        /// The date. For a delay: when `left` was true.
        time: Timestamp,
        left: i64,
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
    /// The handle, key and value of each record whose command this configuration lacks.
    set_aside: Vec<(u32, String, Vec<u8>)>,
    pub(super) last_handle: u32,
    source_id: u16,
    overdue: Nanos,
    /// The [`offset`] by which the dates were last turned into uptimes.
    offset: Nanos,
    checkpoint_at: Nanos,
    listing: Option<Listing>,
}

impl Timeline {
    pub(super) fn new(source_id: u16, overdue: Duration) -> Self {
        Self {
            entries: Vec::with_capacity(MAX_STORED),
            set_aside: Vec::new(),
            last_handle: 0,
            source_id,
            overdue: nanos(overdue),
            offset: 0,
            checkpoint_at: CHECKPOINT,
            listing: None,
        }
    }

    pub(super) fn set_up(&mut self, out: &mut Out<Schedule>) {
        self.offset = offset(out.now());
        if !self.set_aside.is_empty() {
            out.event(Event::CommandsSetAside(self.set_aside.len() as u16));
        }
        self.publish(out);
    }

    pub(super) fn store(
        &mut self,
        when: When,
        (id, arguments): (CommandId, Payload),
        rules: &Rules,
        out: &mut Out<Schedule>,
    ) -> Result<(), Objection> {
        let command = self.command(id, arguments);
        rules.check(&command)?;
        self.follow_clock(out);
        let now = nanos(out.now().uptime);
        let (date, due) = match when {
            When::At(date) => (Some(date), since_epoch(date) - self.offset),
            When::In(delay) => (None, now + nanos(delay)),
        };
        if due < now - self.overdue {
            return Err(Objection::Past);
        }
        if self.entries.len() == MAX_STORED {
            return Err(Objection::Full);
        }
        self.last_handle = self.last_handle.wrapping_add(1);
        let entry = Entry {
            due,
            handle: self.last_handle,
            date,
            command,
            armed: out.context().armed,
            born: out.store(),
            stage: Stage::Waiting,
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

    /// Takes back the command with this handle, or all, and tells how many that were.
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

    /// Goes on with the list, unless the link that asked for it has no room.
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
            .partition_point(|it| it.place() <= listing.after);
        for entry in self.entries.iter().skip(start).take(LISTED_AT_ONCE) {
            let (time, Command { id, arguments, .. }) = (entry.time(out.now()), entry.command);
            out.event(Event::CommandListed(entry.handle, id, time, Raw(arguments)));
            (listing.after, listing.count) = (entry.place(), listing.count.saturating_add(1));
        }
        if start + LISTED_AT_ONCE >= self.entries.len() {
            out.event(Event::ListEnded(listing.count));
            self.listing = None;
        }
    }

    /// Moves the dates after a step of the wall clock, and keeps the stored delays fresh.
    fn follow_clock(&mut self, out: &mut Out<Schedule>) {
        let (now, offset) = (nanos(out.now().uptime), offset(out.now()));
        let step = offset.saturating_sub(self.offset).saturating_abs();
        if step > JITTER {
            self.offset = offset;
            for entry in self
                .entries
                .iter_mut()
                .filter(|it| it.stage == Stage::Waiting)
            {
                entry.due = entry.date.map_or(entry.due, |it| since_epoch(it) - offset);
            }
            self.entries.sort_unstable_by_key(Entry::place);
        }
        if step > LARGE_STEP || self.checkpoint_at <= now {
            self.checkpoint_at = now + CHECKPOINT;
            if self.entries.iter().any(|entry| entry.date.is_none()) {
                out.store();
            }
        }
    }

    /// When the next command is due that is not due yet.
    pub(super) fn deadline(&self, now: Duration) -> Option<Duration> {
        let next = self.entries.get(self.count_due(nanos(now)))?;
        Some(Duration::from_nanos(next.due as u64))
    }

    /// Removes the first command that is due and may run, or that has to be given up.
    pub(super) fn take_due(
        &mut self,
        rules: &Rules,
        is_away: &dyn Fn(CommandId) -> bool,
        out: &mut Out<Schedule>,
    ) -> Option<Result<Due, Event>> {
        self.follow_clock(out);
        let (now, progress) = (nanos(out.now().uptime), out.context().progress);
        let (due, overdue) = (self.count_due(now), now - self.overdue);
        let mut on_their_way = 0;
        let index = self.entries.iter_mut().take(due).position(|entry| {
            let durability = match entry.stage {
                _ if entry.due < overdue || !progress.may_hold(entry.born) => return true,
                Stage::InDoubt => return true,
                Stage::Begun(revision) => progress.durability(revision),
                Stage::Waiting if now < ATTACH_WITHIN && is_away(entry.command.id) => return false,
                Stage::Waiting if on_their_way >= PER_TICK => return false,
                Stage::Waiting => {
                    entry.stage = Stage::Begun(out.store());
                    Durability::Waiting
                }
            };
            on_their_way += usize::from(durability == Durability::Waiting);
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
                not_run(Hindrance::StorageFailing)
            }
            _ if entry.due < overdue => not_run(Hindrance::Overdue),
            _ if !entry.armed && rules.needs_arm(&entry.command) => not_run(Hindrance::NotArmed),
            _ => Ok(Due {
                command: entry.command,
                sender: Sender::Stored(entry.handle),
                armed: entry.armed,
            }),
        })
    }

    pub(super) fn save(&self, state: &mut Saver) {
        for (_, key, value) in &self.set_aside {
            state.put_with_tail(key, [], value);
        }
        for entry in &self.entries {
            let kept = Kept {
                handle: entry.handle,
                armed: entry.armed,
                begun: match entry.stage {
                    Stage::Waiting => false,
                    // A daemon that is ending runs nothing any more.
                    Stage::Begun(_) => !state.is_ending,
                    Stage::InDoubt => true,
                },
                dated: entry.date.is_some(),
                time: entry.date.unwrap_or(state.now.time),
                left: entry.due.saturating_sub(nanos(state.now.uptime)),
            };
            if let Some(item) = state.dictionary.item(Kind::Command, entry.command.id.0) {
                state.put_with_tail(&item.name, kept, &entry.command.arguments);
            }
        }
    }

    pub(super) fn restore(&mut self, record: &Record) -> Option<()> {
        let mut arguments = record.value;
        let (kept, now) = (Kept::take(&mut arguments)?, record.now);
        let Some(id) = record
            .id(Kind::Command)
            .map(CommandId)
            .filter(|_| self.entries.len() < MAX_STORED)
        else {
            let record = (kept.handle, record.key.into(), record.value.into());
            return (self.set_aside.len() < MAX_STORED).then(|| self.set_aside.push(record));
        };
        let passed = since_epoch(now.time) - since_epoch(kept.time);
        let left = match kept {
            Kept { begun: true, .. } => 0,
            Kept { dated: true, .. } => -passed,
            // A clock that went back, or that knew no time, says nothing of how long the daemon was away.
            _ if passed < 0 || kept.time == Timestamp::default() => kept.left,
            _ => kept.left.saturating_sub(passed),
        };
        let entry = Entry {
            due: left.saturating_add(nanos(now.uptime)),
            handle: kept.handle,
            date: kept.dated.then_some(kept.time),
            command: self.command(id, Payload::new(arguments)?),
            armed: kept.armed,
            born: Revision::default(),
            stage: if kept.begun {
                Stage::InDoubt
            } else {
                Stage::Waiting
            },
        };
        self.insert(entry);
        Some(())
    }

    fn command(&self, id: CommandId, arguments: Payload) -> Command {
        Command {
            source_id: self.source_id,
            id,
            arguments,
        }
    }

    fn count_due(&self, now: Nanos) -> usize {
        self.entries.partition_point(|entry| entry.due <= now)
    }

    fn insert(&mut self, entry: Entry) {
        let place = self
            .entries
            .partition_point(|it| it.place() < entry.place());
        self.entries.insert(place, entry);
    }

    fn publish(&self, out: &mut Out<Schedule>) {
        out.product(Product::StoredCount(self.entries.len() as u16));
        out.product(Product::LastHandle(self.last_handle));
    }
}
