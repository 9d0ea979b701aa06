//! The engine's disk work: one job at a time, with the transfers taking turns.

use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use super::engine::{Side, Slot};
use super::transaction::Stored;
use super::{Engine, Event, Job, Key, Op};
use crate::io::Errno;

/// After a failure, the record is written again so much later.
const RETRY: Duration = Duration::from_secs(10);
/// While transfers wait, the record is written so many times before they expire. A craft that restarts
/// more often than they expire thus still counts their time.
const SAVES_IN_EXPIRY: u32 = 256;

#[derive(Debug, Default)]
pub struct Disk {
    is_loaded: bool,
    /// Whether the parts are being synced, after which the record is written.
    is_in_checkpoint: bool,
    /// The job that the host has, without its data.
    running: Option<(Key, Op)>,
    /// The transfer that had the last job.
    turn: Key,
}

impl Disk {
    pub fn is_idle(&self) -> bool {
        self.running.is_none() && !self.is_in_checkpoint
    }
}

impl Engine {
    /// Whether the record has been read, so that transfers can begin.
    pub fn is_loaded(&self) -> bool {
        self.disk.is_loaded
    }

    /// Has all progress stored by the next jobs. A host calls it before it ends.
    pub fn checkpoint(&mut self) {
        self.shared.save_within(Duration::ZERO);
    }

    /// Begins a checkpoint if one is due.
    pub(super) fn check_save(&mut self) {
        let is_due = self.shared.save_at.is_some_and(|at| at <= self.shared.now);
        if is_due && self.disk.is_idle() {
            (self.disk.is_in_checkpoint, self.shared.save_at) = (true, None);
            for Slot { t, side } in &mut self.slots {
                if let Side::Receiver(receiver) = side {
                    receiver.begin_checkpoint(t);
                }
            }
        }
    }

    /// The next work for the disk. There is none until the last has been reported to [`done`](Self::done).
    pub fn next_job(&mut self, now: Duration) -> Option<Job> {
        if self.disk.running.is_some() {
            return None;
        }
        self.shared.now = now;
        let job = self.choose_job()?;
        let op = match job.op {
            Op::Save(_) => Op::Save(Vec::new()),
            Op::Write { offset, .. } => Op::Write {
                offset,
                data: Vec::new(),
            },
            ref op => op.clone(),
        };
        self.disk.running = Some((job.key, op));
        Some(job)
    }

    fn choose_job(&mut self) -> Option<Job> {
        let own = |op| Job {
            key: 0,
            name: String::new(),
            op,
        };
        if !self.disk.is_loaded {
            return Some(own(Op::Load));
        }
        self.check_save();
        let is_syncing =
            |it: &Slot| matches!(&it.side, Side::Receiver(it) if it.is_in_checkpoint());
        if self.disk.is_in_checkpoint && !self.slots.iter().any(is_syncing) {
            self.disk.is_in_checkpoint = false;
            for slot in self
                .slots
                .iter_mut()
                .filter(|it| it.t.stored != Stored::Yes)
            {
                slot.t.stored = Stored::Writing;
            }
            return Some(own(Op::Save(self.record())));
        }
        let first = self
            .slots
            .partition_point(|it| it.t.transfer.key <= self.disk.turn);
        let (before, after) = self.slots.split_at_mut(first);
        after.iter_mut().chain(before).find_map(|Slot { t, side }| {
            let (op, name) = match side {
                Side::Sender(sender) => (sender.next_op(t)?, &t.transfer.source),
                Side::Receiver(receiver) => (receiver.next_op(t)?, &t.transfer.destination),
            };
            self.disk.turn = t.transfer.key;
            Some(Job {
                key: t.transfer.key,
                name: name.clone(),
                op,
            })
        })
    }

    /// Takes the result of the last job.
    pub fn done(&mut self, result: Result<&[u8], Errno>, now: Duration) {
        self.shared.now = now;
        match self.disk.running.take() {
            None => {}
            Some((_, Op::Load)) => {
                self.disk.is_loaded = true;
                if result != Ok(&[]) && result.ok().and_then(|it| self.restore(it)).is_none() {
                    self.shared.events.push_back(Event::RecordLost);
                }
                self.save_while_waiting();
            }
            Some((_, Op::Save(_))) => self.finish_save(result.is_ok()),
            Some((key, op)) => {
                let shared = &mut self.shared;
                match self.slots.iter_mut().find(|it| it.t.transfer.key == key) {
                    Some(Slot {
                        t,
                        side: Side::Sender(it),
                    }) => it.finish_op(t, &op, result, shared),
                    Some(Slot {
                        t,
                        side: Side::Receiver(it),
                    }) => it.finish_op(t, &op, result, shared),
                    None => {}
                }
            }
        }
        self.clean_up();
    }

    fn finish_save(&mut self, succeeded: bool) {
        for Slot { t, side } in self
            .slots
            .iter_mut()
            .filter(|it| it.t.stored == Stored::Writing)
        {
            t.stored = if succeeded {
                Stored::Yes
            } else {
                Stored::Failed
            };
            match side {
                Side::Sender(sender) if sender.is_open && !sender.is_started && !t.ended => {
                    sender.is_started = true;
                    t.report_start(&mut self.shared);
                }
                _ => {}
            }
        }
        if !succeeded {
            self.shared.save_within(RETRY);
        }
        self.save_while_waiting();
    }

    fn save_while_waiting(&mut self) {
        if self.slots.iter().any(|it| !it.t.suspended) {
            let period = self.shared.settings.expiry / SAVES_IN_EXPIRY;
            self.shared.save_within(period.max(RETRY));
        }
    }
}
