//! Files up and down: the CFDP engine, with the craft's folders, commands and telemetry around it.

mod disk;
mod items;
mod sender;
mod settings;

use alloc::collections::VecDeque;
use alloc::format;
use alloc::vec::Vec;
use core::num::Wrapping;
use core::time::Duration;

use flightd_wire::cfdp::{self as wire, ChecksumType};

use crate::cfdp::{self, Class, Engine, Kind, Path, Put, Role, Transfer};
use crate::ids::{FILES, source};
use crate::io::{Input, resolve};
use crate::{
    Bases, CommandId, Component, Data, Items, Nothing, Out, Outcome, Payload, Ticket, link,
};
use disk::{Chore, Open};
pub use items::{Checksum, Command, Condition, Event, Name, Packet, Phase, Product, Refusal};
use sender::Sender;
pub use settings::Settings;

/// How long a command may take, and the disk before that is reported.
const TIMEOUT: Duration = Duration::from_secs(60);
/// The most commands that wait for the disk.
const MAX_ORDERS: usize = 16;
/// The GPS seconds of 2026-12-01. See [`first_sequence`].
const SEQUENCE_EPOCH: u32 = 1_480_118_418;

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

/// Yamcs acknowledges a transaction whose number it has seen, and drops the file. The journal keeps
/// numbers apart, and the clock does so where the journal is lost or cannot be written.
fn first_sequence(gps_seconds: u32) -> u32 {
    gps_seconds.saturating_sub(SEQUENCE_EPOCH) % (1 << 30) + 1
}

/// Whether a transfer that has ended keeps its file until the journal says so. A restart would
/// otherwise resume it without the file, and report that a delivered file has failed.
fn awaits_release(transfer: &Transfer) -> bool {
    (transfer.class, transfer.condition) == (Class::Two, wire::Condition::NoError)
}

/// How a file is sent.
#[derive(Clone, Copy, Debug)]
struct How {
    is_acknowledged: bool,
    checksum: Checksum,
    link: Option<usize>,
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
enum Order {
    Send(Name, How),
    Remove(Name),
    Rename(Name, Name),
    Checksum(Name),
}

/// The component.
pub struct Files {
    settings: Settings,
    paths: Vec<Path>,
    /// A bit for each link that downlinks PDUs.
    carriers: u16,
    /// A bit for each link for which the engine may have a PDU.
    may_send: u16,
    engine: Engine,
    journal_error: u16,
    senders: Vec<Sender>,
    chores: VecDeque<Chore>,
    open: Option<Open>,
    /// The transfers whose commands are answered once they have started.
    opening: Vec<(u32, Ticket)>,
    /// The request or the PDU in hand.
    data: Vec<u8>,
    sent: Wrapping<u32>,
    received: Wrapping<u32>,
    failed: Wrapping<u32>,
    rejected: Wrapping<u32>,
    published: Option<[Product; 10]>,
}

impl Files {
    fn new(settings: Settings) -> Self {
        Self {
            paths: Vec::new(),
            carriers: 0,
            may_send: 0,
            engine: Engine::new(settings.for_engine()),
            journal_error: 0,
            senders: settings.policies.iter().copied().map(Sender::new).collect(),
            chores: VecDeque::new(),
            open: None,
            opening: Vec::new(),
            data: Vec::new(),
            sent: Wrapping(0),
            received: Wrapping(0),
            failed: Wrapping(0),
            rejected: Wrapping(0),
            published: None,
            settings,
        }
    }

    /// Takes note of the next link, before [`set_up`](Component::set_up).
    pub fn add_link(&mut self, link: &link::Settings, carries_pdus: bool) {
        self.carriers |= u16::from(carries_pdus) << self.paths.len();
        self.paths.push(Path::downlink(link));
    }

    fn carries(&self, link: usize) -> bool {
        link < self.paths.len() && self.carriers >> link & 1 == 1
    }

    fn usual_link(&self) -> Option<usize> {
        let links = self.settings.link.into_iter().chain(0..self.paths.len());
        { links }.find(|it| self.carries(*it))
    }

    /// The link that answers what `link` has received. One without a downlink leaves that to the usual one.
    fn answering(&self, link: Option<usize>) -> Option<u8> {
        let link = link.filter(|it| self.carries(*it)).or(self.usual_link());
        link.map(|it| it as u8)
    }

    /// Takes a packet that has the APID of PDUs. Tells whether it is intact, and for this craft.
    pub fn receive(&mut self, link: usize, packet: &[u8], out: &mut Out<Self>) -> bool {
        let (engine_link, now) = (
            self.answering(Some(link)).unwrap_or(link as u8),
            out.now().uptime,
        );
        let is_ours =
            wire::uplink_pdu(packet).is_some_and(|pdu| self.engine.receive(engine_link, pdu, now));
        self.rejected += u32::from(!is_ours);
        self.go_on(out);
        is_ours
    }

    /// The link with this index has brought a command.
    pub fn heard(&mut self, link: usize, out: &mut Out<Self>) {
        if let Some(link) = self.answering(Some(link)) {
            self.engine.heard(link, out.now().uptime);
            self.go_on(out);
        }
    }

    /// The daemon is ending, so the progress of transfers is stored.
    pub fn stop(&mut self, out: &mut Out<Self>) {
        if self.engine.transfers().next().is_some() {
            self.engine.checkpoint();
        }
        self.chores.retain(|it| !matches!(it, Chore::Order(..)));
        self.senders.iter_mut().for_each(Sender::stop);
        self.work(out);
    }

    /// Whether [`next_pdu`](Self::next_pdu) may give anything for the link with this index.
    pub fn may_send(&self, link: usize) -> bool {
        self.may_send >> link & 1 == 1
    }

    /// The next PDU for a link that has room. Call [`work`](Self::work) after the last.
    pub fn next_pdu(&mut self, link: usize, now: Duration) -> Option<&[u8]> {
        self.data.clear();
        let has_one = self.engine.next_pdu(link as u8, now, &mut self.data);
        self.may_send &= !(u16::from(!has_one) << link);
        has_one.then_some(&self.data)
    }

    /// Follows whatever may have changed the engine.
    fn go_on(&mut self, out: &mut Out<Self>) {
        self.work(out);
        self.may_send = self.carriers;
    }

    fn put(&mut self, name: &str, how: How, now: Duration) -> Result<u32, Refusal> {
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

    fn follow(&mut self, event: cfdp::Event, out: &mut Out<Self>) {
        let (transfer, has_ended) = match event {
            cfdp::Event::Started(transfer) => (transfer, false),
            cfdp::Event::Ended(transfer) => (transfer, true),
            cfdp::Event::Released(transfer) => return self.retire(&transfer, out.now().uptime),
            cfdp::Event::RecordLost => return out.event(Event::JournalLost),
            cfdp::Event::Response { .. } => return,
        };
        let (key, name, is_sent) = (
            transfer.key,
            name_of(&transfer),
            transfer.role == Role::Sending,
        );
        let has_failed = has_ended && transfer.condition != wire::Condition::NoError;
        let event = match (has_ended, is_sent) {
            _ if has_failed => {
                self.failed += 1;
                let condition = Condition::take(&mut &[transfer.condition as u8][..]);
                Event::TransferFailed(
                    key,
                    condition.unwrap_or(Condition::Other),
                    transfer.errno.map_or(0, |it| it.0),
                    name,
                )
            }
            _ if transfer.kind != Kind::File => return,
            (false, true) => Event::SendStarted(key, transfer.size, name),
            (false, false) => Event::ReceiveStarted(key, transfer.size, name),
            (true, true) => {
                self.sent += 1;
                Event::Sent(key, name)
            }
            (true, false) => {
                self.received += 1;
                Event::Received(key, name)
            }
        };
        out.event(event);
        if let Some(index) = self.opening.iter().position(|it| it.0 == key) {
            let outcome = if has_failed {
                Outcome::Failure
            } else {
                Outcome::Success
            };
            out.complete(self.opening.remove(index).1, outcome);
        }
        if has_ended && is_sent && transfer.kind == Kind::File && !awaits_release(&transfer) {
            self.retire(&transfer, out.now().uptime);
        }
    }

    /// Whoever has asked for a file of a folder that sends, the folder does not send it again.
    fn retire(&mut self, transfer: &Transfer, now: Duration) {
        // Of two transfers of one file, the later deletes it.
        let is_last = !self.engine.transfers().any(|it| {
            let needs_file = it.phase != cfdp::Phase::Closing || awaits_release(it);
            it.key != transfer.key && it.stamp == transfer.stamp && needs_file
        });
        let folder = resolve(&self.settings.folders, &transfer.source).map(|it| it.0);
        let Some(sender) = self
            .senders
            .iter_mut()
            .find(|it| Some(it.policy.folder) == folder)
        else {
            return;
        };
        let (stamp, is_acknowledged) = (transfer.stamp, transfer.class == Class::Two);
        let deletes = match transfer.condition {
            wire::Condition::NoError if sender.policy.is_acknowledged && !is_acknowledged => return,
            wire::Condition::NoError => sender.policy.deletes && is_last,
            wire::Condition::Canceled => false,
            _ => return sender.defer(transfer.key, stamp, transfer.errno.is_some(), now),
        };
        let name = name_of(transfer);
        self.chores.push_back(Chore::Retire {
            name,
            stamp,
            deletes,
        });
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
    fn steer(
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

    /// The transfers that are no listings or messages.
    fn file_transfers(&self) -> impl Iterator<Item = &Transfer> {
        self.engine.transfers().filter(|it| it.kind == Kind::File)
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

    /// Publishes the products that have changed.
    fn publish(&mut self, out: &mut Out<Self>) {
        let count = |role| self.file_transfers().filter(|it| it.role == role).count() as u8;
        let shown = self
            .file_transfers()
            .min_by_key(|it| (it.phase != cfdp::Phase::Active, it.key));
        let (key, done, size) = shown.map_or((0, 0, 0), |it| (it.key, it.done, it.size));
        let products = [
            Product::Sending(count(Role::Sending)),
            Product::Receiving(count(Role::Receiving)),
            Product::Unsent(self.senders.iter().map(|it| it.unsent).sum()),
            Product::Transfer(key),
            Product::Progress(done),
            Product::Size(size),
            Product::SentCount(self.sent.0),
            Product::ReceivedCount(self.received.0),
            Product::FailedCount(self.failed.0),
            Product::RejectedPduCount(self.rejected.0),
        ];
        let before = self.published.replace(products);
        for product in products {
            if before.is_none_or(|it| !it.contains(&product)) {
                out.product(product);
            }
        }
    }
}

/// The name that the file has on the craft.
fn name_of(transfer: &Transfer) -> Name {
    let name = match transfer.role {
        Role::Sending => &transfer.source,
        Role::Receiving => &transfer.destination,
    };
    Name::cut(name.strip_prefix('/').unwrap_or(name))
}

impl Component for Files {
    const DESCRIPTION: &'static str =
        "Uploads and downloads files with CFDP, the CCSDS File Delivery Protocol.";
    type Command = Command;
    type Event = Event;
    type Product = Product;
    type Fault = Nothing;
    type Packet = Packet;

    fn set_up(&mut self, out: &mut Out<Self>) {
        self.engine = Engine::new(cfdp::Settings {
            paths: self.paths.clone(),
            first_sequence: first_sequence(out.now().time.seconds),
            ..self.settings.for_engine()
        });
        self.publish(out);
        self.go_on(out);
    }

    fn tick(&mut self, out: &mut Out<Self>) {
        let now = out.now().uptime;
        if let Some(open) = self.open.as_mut().filter(|it| it.since + TIMEOUT <= now) {
            if !core::mem::replace(&mut open.is_reported, true) {
                out.event(Event::DiskStalled);
            }
        }
        self.go_on(out);
        self.publish(out);
    }

    fn execute(&mut self, command: Command, out: &mut Out<Self>) -> Outcome {
        let (now, asking) = (out.now().uptime, out.context().link);
        let result = match command {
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
        };
        self.go_on(out);
        result.unwrap_or_else(|cause| out.outcome(Err(Event::Refused(cause))))
    }

    fn handle(&mut self, input: Input, out: &mut Out<Self>) {
        match input {
            Input::Done(_, result) => self.done(result, out),
            Input::Deadline => self.engine.tick(out.now().uptime),
            _ => return,
        }
        self.go_on(out);
    }

    fn deadline(&self) -> Option<Duration> {
        self.engine.deadline()
    }

    fn reset(&mut self, out: &mut Out<Self>) {
        let _ = self.steer(0, Engine::cancel, out.now().uptime);
        self.go_on(out);
    }

    fn timeout(&self) -> Duration {
        TIMEOUT
    }
}
