//! The commands of `files`: their checks, and what they ask of the engine and the disk.

use alloc::format;
use alloc::vec::Vec;
use core::time::Duration;

use flightd_wire::cfdp::ChecksumType;

use super::disk::Chore;
use super::items::{Checksum, Command, Event, Name, Phase, Refusal};
use super::reports::name_of;
use super::{Files, TIMEOUT};
use crate::cfdp::{self, Class, Engine, Put, Role};
use crate::ids::{FILES, source};
use crate::io::resolve;
use crate::{Bases, CommandId, Items, Out, Outcome, Payload};

/// The most commands that wait for the disk.
const MAX_ORDERS: usize = 16;

/// The command by which another component has the file `name` sent, on the link with this index or the usual one.
pub fn send_command(name: &str, link: Option<usize>) -> crate::Command {
    let (link, mut arguments) = (link.map_or(0, |index| index as u8 + 1), Payload::EMPTY);
    let local_id =
        Command::SendAs(2, Checksum::Modular, link, Name::cut(name)).encode(&mut arguments);
    crate::Command {
        source_id: source::COMPONENT,
        id: CommandId(Bases::of(FILES).command + u16::from(local_id)),
        arguments,
    }
}

/// How a file is sent.
#[derive(Clone, Copy, Debug)]
pub(super) struct How {
    pub(super) is_acknowledged: bool,
    pub(super) checksum: Checksum,
    pub(super) link: Option<usize>,
}

impl Default for How {
    fn default() -> Self {
        Self {
            is_acknowledged: true,
            checksum: Checksum::Modular,
            link: None,
        }
    }
}

/// A command that needs the disk.
#[derive(Clone, Copy, Debug)]
pub(super) enum Order {
    Send(Name, How),
    Remove(Name),
    Rename(Name, Name),
    Checksum(Name),
}

impl Files {
    pub(super) fn obey(
        &mut self,
        command: Command,
        out: &mut Out<Self>,
    ) -> Result<Outcome, Refusal> {
        let (now, asking) = (out.now().uptime, out.context().link);
        match command {
            Command::Send(name) => self.order(
                Order::Send(
                    name,
                    How {
                        link: asking,
                        ..How::default()
                    },
                ),
                out,
            ),
            Command::SendAs(class, checksum, link, name) => {
                match usize::from(link).checked_sub(1) {
                    Some(link) if !self.carries(link) => Err(Refusal::NoLink),
                    link => {
                        let how = How {
                            is_acknowledged: class == 2,
                            checksum,
                            link: link.or(asking),
                        };
                        self.order(Order::Send(name, how), out)
                    }
                }
            }
            Command::Remove(name) => self.order(Order::Remove(name), out),
            Command::Rename(from, to) => self.order(Order::Rename(from, to), out),
            Command::Checksum(name) => self.order(Order::Checksum(name), out),
            Command::Cancel(key) => self.steer(key, Engine::cancel, now),
            Command::Suspend(key) => self.steer(key, Engine::suspend, now),
            Command::Resume(key) => self.steer(key, Engine::resume, now),
            Command::ListTransfers => self.list(out),
        }
    }

    pub(super) fn put(&mut self, name: &str, how: How, now: Duration) -> Result<u32, Refusal> {
        let link = self.answering(how.link).ok_or(Refusal::NoLink)?;
        let (folder, below) = resolve(&self.settings.folders, name).ok_or(Refusal::BadName)?;
        let folder = self.settings.folders.get(folder).ok_or(Refusal::BadName)?;
        let name = format!("{}/{below}", folder.name);
        let put = Put {
            class: if how.is_acknowledged {
                Class::Two
            } else {
                Class::One
            },
            checksum: match how.checksum {
                Checksum::Modular => ChecksumType::Modular,
                Checksum::Crc32 => ChecksumType::Crc32,
                Checksum::Null => ChecksumType::Null,
            },
            pdu_crc: how.checksum == Checksum::Crc32,
            ..Put::new(link, &name, &name)
        };
        self.engine.put(put, now).map_err(|cause| match cause {
            cfdp::Refusal::NameTooLong => Refusal::BadName,
            cfdp::Refusal::NoLink => Refusal::NoLink,
            cfdp::Refusal::NotLoaded | cfdp::Refusal::Full => Refusal::Busy,
        })
    }

    /// Checks that `name` is below a folder, and with `changes` that this is writable.
    fn check(&self, name: &str, changes: bool) -> Result<usize, Refusal> {
        let found = resolve(&self.settings.folders, name).filter(|it| !it.1.is_empty());
        let (index, _) = found.ok_or(Refusal::BadName)?;
        let is_writable = self
            .settings
            .folders
            .get(index)
            .is_some_and(|it| it.writable);
        (is_writable || !changes)
            .then_some(index)
            .ok_or(Refusal::NotWritable)
    }

    fn order(&mut self, order: Order, out: &mut Out<Self>) -> Result<Outcome, Refusal> {
        match order {
            Order::Send(name, _) | Order::Checksum(name) => self.check(&name, false)?,
            Order::Rename(from, to) => self.check(&from, true).and(self.check(&to, true))?,
            Order::Remove(name) => {
                let folder = self.check(&name, false)?;
                let is_deleted_anyway = self
                    .senders
                    .iter()
                    .any(|it| it.policy.folder == folder && it.policy.deletes);
                self.check(&name, !is_deleted_anyway)?
            }
        };
        let now = out.now().uptime;
        self.chores
            .retain(|it| !matches!(it, Chore::Order(.., deadline) if *deadline <= now));
        if self
            .chores
            .iter()
            .filter(|it| matches!(it, Chore::Order(..)))
            .count()
            >= MAX_ORDERS
        {
            return Err(Refusal::Busy);
        }
        self.chores
            .push_back(Chore::Order(order, out.ticket(), now + TIMEOUT));
        Ok(Outcome::Pending)
    }

    /// Applies `change` to the transfer `key`, or for 0 to all.
    pub(super) fn steer(
        &mut self,
        key: u32,
        change: fn(&mut Engine, u32, Duration) -> bool,
        now: Duration,
    ) -> Result<Outcome, Refusal> {
        let keys = self.engine.transfers().map(|it| it.key);
        let keys: Vec<_> = keys.filter(|it| key == 0 || *it == key).collect();
        let changed = keys
            .into_iter()
            .filter(|it| change(&mut self.engine, *it, now))
            .count();
        (key == 0 || changed > 0)
            .then_some(Outcome::Success)
            .ok_or(Refusal::NoSuchTransfer)
    }

    fn list(&self, out: &mut Out<Self>) -> Result<Outcome, Refusal> {
        for it in self.file_transfers() {
            let phase = match it.phase {
                cfdp::Phase::Opening => Phase::Opening,
                cfdp::Phase::Active => Phase::Active,
                cfdp::Phase::Waiting => Phase::Waiting,
                cfdp::Phase::Silent => Phase::Silent,
                cfdp::Phase::Suspended => Phase::Suspended,
                cfdp::Phase::Closing => Phase::Closing,
            };
            let is_upload = it.role == Role::Receiving;
            out.event(Event::Transfer(
                it.key,
                is_upload,
                phase,
                it.done,
                it.size,
                name_of(it),
            ));
        }
        Ok(Outcome::Success)
    }
}
