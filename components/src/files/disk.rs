//! The work that `files` has for the disk, one request at a time: its own first, then the engine's.

use core::time::Duration;

use super::Files;
use super::commands::{How, Order};
use super::items::{Event, Name, Refusal};
use super::sender::MAX_OPEN;
use crate::cfdp::{self, Job, Op, Phase, Role};
use crate::ids::FILES;
use crate::io::{Backlog, Caller, Errno, FolderOp, Request, Tag, resolve};
use crate::{Data, Out, Outcome, Output, Ticket};

/// Transfers that folders start leave the rest of the queue to the operator.
const MAX_SENDING: usize = 24;

/// Work that is not the engine's.
#[derive(Clone, Copy, Debug)]
#[allow(clippy::large_enum_variant)]
pub(super) enum Chore {
    Sweep,
    Retire {
        name: Name,
        stamp: u64,
        deletes: bool,
    },
    /// A command, and when its sender is told `timeout`. It is not begun after that.
    Order(Order, Ticket, Duration),
    /// For the sender with this index.
    Scan(usize),
}

/// The request that is under way.
#[derive(Debug)]
pub(super) struct Open {
    op: FolderOp,
    chore: Option<Chore>,
    pub(super) since: Duration,
    pub(super) is_reported: bool,
}

impl Files {
    /// Reports what the engine has to tell, and keeps the disk busy.
    pub fn work(&mut self, out: &mut Out<Self>) {
        let now = out.now().uptime;
        loop {
            while let Some(event) = self.engine.next_event() {
                self.follow(event, out);
            }
            if self.open.is_some() {
                return;
            }
            if let Some(chore) = self
                .engine
                .is_loaded()
                .then(|| self.chores.pop_front())
                .flatten()
            {
                self.begin_chore(chore, out);
            } else if let Some((index, op)) = self.due_scan(now) {
                self.begin_scan(index, op, out);
            } else if let Some(job) = self.engine.next_job(now) {
                self.begin_job(job, out);
            } else {
                return;
            }
        }
    }

    fn name_request(&mut self, name: &str) {
        // What is cut is still too long for a name.
        let name = name.as_bytes().get(..255).unwrap_or(name.as_bytes());
        self.data.clear();
        self.data.push(name.len() as u8);
        self.data.extend_from_slice(name);
    }

    fn submit(&mut self, op: FolderOp, chore: Option<Chore>, out: &mut Out<Self>) {
        self.open = Some(Open {
            op,
            chore,
            since: out.now().uptime,
            is_reported: false,
        });
        let request = Output::Submit(Caller(FILES, Tag(0)), Request::Folder(op), &self.data);
        if out.offer(request).is_err() {
            self.done(Err(Errno::TOO_LARGE), out);
        }
    }

    fn begin_job(&mut self, Job { key, name, op }: Job, out: &mut Out<Self>) {
        self.name_request(&name);
        let op = match op {
            Op::Load => FolderOp::Load,
            Op::Save(bytes) => {
                self.data.extend_from_slice(&bytes);
                FolderOp::Save
            }
            Op::Open => FolderOp::Open,
            Op::Read {
                offset,
                length,
                stamp,
            } => FolderOp::Read {
                offset,
                length,
                stamp,
            },
            Op::List => FolderOp::List {
                limit: cfdp::MAX_LISTING as u32,
            },
            Op::Create { size } => FolderOp::Create { key, size },
            Op::Write { offset, data } => {
                self.data.extend_from_slice(&data);
                FolderOp::Write { key, offset }
            }
            Op::Sync => FolderOp::Sync { key },
            Op::Verify { size, checksum } => FolderOp::Verify {
                key,
                size,
                checksum,
            },
            Op::Commit => FolderOp::Commit { key },
            Op::Discard => FolderOp::Discard { key },
        };
        self.submit(op, None, out);
    }

    fn begin_chore(&mut self, chore: Chore, out: &mut Out<Self>) {
        let op = match chore {
            Chore::Order(.., deadline) if deadline <= out.now().uptime => return,
            Chore::Order(Order::Send(name, how), ticket, _) => {
                return match self.put(&name, how, out.now().uptime) {
                    Ok(key) => self.opening.push((key, ticket)),
                    Err(cause) => {
                        out.event(Event::Refused(cause));
                        out.complete(ticket, Outcome::Failure);
                    }
                };
            }
            Chore::Order(Order::Remove(name), ..) => {
                self.name_request(&name);
                FolderOp::Remove
            }
            Chore::Order(Order::Rename(from, to), ..) => {
                self.name_request(&from);
                self.data.extend_from_slice(to.as_bytes());
                FolderOp::Rename
            }
            Chore::Order(Order::Checksum(name), ..) => {
                self.name_request(&name);
                FolderOp::Digest
            }
            Chore::Retire {
                name,
                stamp,
                deletes,
            } => {
                self.name_request(&name);
                FolderOp::Retire { stamp, deletes }
            }
            Chore::Sweep => {
                self.name_request("");
                let keys = self.engine.transfers().map(|it| it.key);
                self.data.extend(keys.flat_map(u32::to_be_bytes));
                FolderOp::Sweep
            }
            Chore::Scan(_) => return,
        };
        self.submit(op, Some(chore), out);
    }

    /// A folder sends one file at a time, and none while one is suspended or the ground does not answer.
    /// A download that was abandoned, or a transfer on a link that is gone, must not stop it.
    fn may_start(&self, folder: usize) -> bool {
        let link = self.answering(None);
        let (mut sending, mut unasked) = (0, 0);
        for it in self
            .engine
            .transfers()
            .filter(|it| it.role == Role::Sending)
        {
            sending += 1;
            let source = resolve(&self.settings.folders, &it.source);
            if Some(it.link) == link && source.is_some_and(|it| it.0 == folder) {
                match it.phase {
                    Phase::Opening | Phase::Active | Phase::Suspended => return false,
                    _ if it.origin.is_some() => {}
                    Phase::Silent => return false,
                    Phase::Waiting | Phase::Closing => unasked += 1,
                }
            }
        }
        unasked < MAX_OPEN && sending < MAX_SENDING && link.is_some()
    }

    fn due_scan(&self, now: Duration) -> Option<(usize, FolderOp)> {
        let mut senders = self
            .senders
            .iter()
            .enumerate()
            .filter(|_| self.engine.is_loaded());
        senders.find_map(|(index, it)| {
            Some((
                index,
                it.due_scan(now, || self.may_start(it.policy.folder))?,
            ))
        })
    }

    fn folder_name(&self, sender: usize) -> Name {
        let folder = self
            .senders
            .get(sender)
            .and_then(|it| self.settings.folders.get(it.policy.folder));
        Name::cut(folder.map_or("", |it| &it.name))
    }

    fn begin_scan(&mut self, index: usize, op: FolderOp, out: &mut Out<Self>) {
        self.name_request(&self.folder_name(index));
        let deferred = self
            .senders
            .get(index)
            .into_iter()
            .flat_map(|it| it.deferred());
        let stamps = self.engine.transfers().map(|it| it.stamp).chain(deferred);
        self.data.extend(stamps.flat_map(u64::to_be_bytes));
        self.submit(op, Some(Chore::Scan(index)), out);
    }

    fn scanned(&mut self, index: usize, result: Result<&[u8], Errno>, out: &mut Out<Self>) {
        let folder = self.folder_name(index);
        let Some(sender) = self.senders.get_mut(index) else {
            return;
        };
        let backlog = result.ok().and_then(|mut it| Backlog::take(&mut it));
        let (unsent, unreachable) = backlog.map_or((0, 0), |it| (it.unsent, it.unreachable));
        let error_number = result.err().map_or(0, |it| it.0);
        if error_number != 0 && error_number != sender.error_number {
            out.event(Event::DiskError(error_number, folder));
        }
        if unreachable > sender.unreachable {
            out.event(Event::Unreachable(unreachable, folder));
        }
        let (next, policy) = (backlog.filter(|it| !it.next.is_empty()), sender.policy);
        (sender.unsent, sender.unreachable) = (unsent, unreachable);
        (sender.error_number, sender.has_more) = (error_number, next.is_some());

        if let Some(next) = next.filter(|_| self.may_start(policy.folder)) {
            let name = Name::format(format_args!("{}/{}", &*folder, &*next.next));
            let how = How {
                is_acknowledged: policy.is_acknowledged,
                ..Default::default()
            };
            let started = self.put(&name, how, out.now().uptime);
            if let Some(sender) = self.senders.get_mut(index) {
                sender.has_more = started.is_ok();
                sender.unsent = unsent.saturating_sub(started.is_ok().into());
                sender.last = (started.unwrap_or(0), next.stamp);
                // Its name does not fit a frame of this link, and it would come first in every scan.
                if started == Err(Refusal::BadName) {
                    sender.defer(0, next.stamp, true, out.now().uptime);
                    out.event(Event::DiskError(Errno::NAME_TOO_LONG.0, name));
                }
            }
        }
    }

    /// The request has ended.
    pub(super) fn done(&mut self, result: Result<&[u8], Errno>, out: &mut Out<Self>) {
        let (
            Some(Open {
                op, chore, since, ..
            }),
            now,
        ) = (self.open.take(), out.now().uptime)
        else {
            return;
        };
        let error_number = result.err().map_or(0, |it| it.0);
        match chore {
            None => {
                self.engine.done(result, now);
                // While another daemon has the journal, the parts are that one's.
                if op == FolderOp::Load && result != Err(Errno::BUSY) {
                    self.chores.push_front(Chore::Sweep);
                } else if op == FolderOp::Save {
                    let before = core::mem::replace(&mut self.journal_error, error_number);
                    if error_number != 0 && before == 0 {
                        out.event(Event::JournalNotStored(error_number));
                    }
                }
            }
            Some(Chore::Sweep) => {}
            Some(Chore::Scan(index)) => {
                if let (Some(sender), FolderOp::Scan { settles: true, .. }) =
                    (self.senders.get_mut(index), op)
                {
                    sender.settled(since, now);
                }
                self.scanned(index, result, out);
            }
            Some(Chore::Retire { name, deletes, .. }) => match result {
                Ok(_) if deletes => out.event(Event::Removed(name)),
                // The payload has removed it, or written a new version that is to be sent too.
                Ok(_) | Err(Errno::NOT_FOUND | Errno::STALE) => {}
                Err(_) => out.event(Event::DiskError(error_number, name)),
            },
            Some(Chore::Order(order, ticket, _)) => {
                out.event(match (order, result) {
                    (Order::Rename(from, to), Ok(_)) => Event::Renamed(from, to),
                    (Order::Remove(name), Ok(_)) => Event::Removed(name),
                    (Order::Checksum(name), Ok(mut answer)) => {
                        let size = u64::take(&mut answer).unwrap_or(0);
                        Event::Digest(size, Data::take(&mut answer).unwrap_or_default(), name)
                    }
                    (
                        Order::Send(name, _)
                        | Order::Remove(name)
                        | Order::Rename(name, _)
                        | Order::Checksum(name),
                        _,
                    ) => Event::DiskError(error_number, name),
                });
                out.complete(
                    ticket,
                    result.map_or(Outcome::Failure, |_| Outcome::Success),
                );
            }
        }
    }
}
