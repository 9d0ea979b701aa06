//! The table of transactions: it routes PDUs and timeouts to them, and gives each its turn on a link.

use alloc::collections::VecDeque;
use alloc::vec::Vec;
use core::time::Duration;

use flightd_wire::cfdp::{Acknowledged, Body, Header, Pdu};

use super::history::{History, Past};
use super::jobs::Disk;
use super::receiver::{Receiver, finished};
use super::sender::Sender;
use super::transaction::{Shared, Transaction};
use super::{Class, Condition, Event, Key, Kind, MAX_BUFFERED, Phase, Role, Settings, Transfer};

/// Slots beyond [`Settings::max_transfers`] in each direction, for requests, responses, listings and
/// transfers that are closing. When they run out, the oldest of these is dropped.
const SPARE_SLOTS: usize = 8;

#[derive(Debug)]
pub enum Side {
    Sender(Sender),
    Receiver(Receiver),
}

#[derive(Debug)]
pub struct Slot {
    pub t: Transaction,
    pub side: Side,
}

impl Slot {
    /// Ends it with a fault, unless its outcome is already certain.
    pub fn fail(&mut self, condition: Condition, shared: &mut Shared) -> bool {
        match &mut self.side {
            _ if self.t.ended => return false,
            Side::Receiver(receiver) if receiver.is_verified => return false,
            Side::Receiver(receiver) => receiver.end(&mut self.t, condition, None, shared),
            Side::Sender(sender) => sender.fail(&mut self.t, condition, None, shared),
        }
        true
    }

    /// The same, without telling the peer.
    pub fn abandon(&mut self, condition: Condition, shared: &mut Shared) {
        self.fail(condition, shared);
        self.t.closed = true;
    }

    fn deadline(&self) -> Option<Duration> {
        let t = &self.t;
        let due = t.timer.due.unwrap_or(Duration::MAX).min(t.expires_at);
        Some(due).filter(|_| !t.suspended && !t.closed)
    }

    fn time_out(&mut self, shared: &mut Shared) {
        if self.t.expires_at <= shared.now {
            return self.abandon(Condition::InactivityDetected, shared);
        }
        match (self.t.timer.time_out(), &mut self.side) {
            (true, Side::Sender(sender)) => sender.time_out(&mut self.t, shared),
            (true, Side::Receiver(receiver)) => receiver.time_out(&mut self.t, shared),
            (false, _) if self.t.waits_through_silence() => {}
            (false, _) => self.abandon(Condition::InactivityDetected, shared),
        }
    }

    pub fn update_transfer(&mut self) {
        let t = &mut self.t;
        let (phase, done) = match &self.side {
            _ if t.ended => return t.transfer.phase = Phase::Closing,
            Side::Sender(sender) => (sender.phase(t), sender.done(t)),
            Side::Receiver(receiver) => (receiver.phase(t), receiver.received.bytes()),
        };
        t.transfer.done = done.into();
        t.transfer.phase = match () {
            _ if t.suspended => Phase::Suspended,
            _ if t.timer.is_silent() => Phase::Silent,
            _ => phase,
        };
    }

    fn is_over(&self) -> bool {
        let has_part = matches!(&self.side, Side::Receiver(it) if it.has_part);
        let is_held = self.t.is_delivered() && self.t.waits_for_record();
        self.t.ended && self.t.closed && !has_part && !is_held
    }
}

/// A CFDP entity.
#[derive(Debug)]
pub struct Engine {
    pub(super) shared: Shared,
    /// In the order of their keys.
    pub(super) slots: Vec<Slot>,
    pub(super) history: History,
    pub(super) disk: Disk,
    pub(super) next_key: Key,
    pub(super) next_sequence: u32,
    /// For each link, the transfer that sent its last PDU.
    turns: Vec<Key>,
}

impl Engine {
    /// An entity whose first job loads the record. Until then it ignores PDUs.
    pub fn new(settings: Settings) -> Self {
        Self {
            slots: Vec::new(),
            history: History::default(),
            disk: Disk::default(),
            next_key: 1,
            next_sequence: settings.first_sequence,
            turns: alloc::vec![0; settings.paths.len()],
            shared: Shared {
                settings,
                now: Duration::ZERO,
                events: VecDeque::new(),
                replies: VecDeque::new(),
                save_at: None,
            },
        }
    }

    /// Every transfer, the oldest first.
    pub fn transfers(&self) -> impl Iterator<Item = &Transfer> {
        self.slots.iter().map(|slot| &slot.t.transfer)
    }

    /// The oldest event that the host has not taken.
    pub fn next_event(&mut self) -> Option<Event> {
        self.shared.events.pop_front()
    }

    /// When [`tick`](Self::tick) has something to do.
    pub fn deadline(&self) -> Option<Duration> {
        let slots = self.slots.iter().filter_map(Slot::deadline);
        let save = self.shared.save_at.filter(|_| self.disk.is_idle());
        slots.chain(save).min()
    }

    /// Runs the timers that are due.
    pub fn tick(&mut self, now: Duration) {
        self.shared.now = now;
        for slot in &mut self.slots {
            if slot.deadline().is_some_and(|due| due <= now) {
                slot.time_out(&mut self.shared);
            }
        }
        self.clean_up();
    }

    /// The peer has sent something on this link, so the transfers that have fallen silent try again.
    pub fn heard(&mut self, link: u8, now: Duration) {
        for slot in &mut self.slots {
            if slot.t.transfer.link == link && slot.t.waits_through_silence() {
                slot.t.timer.hear(now);
                slot.update_transfer();
            }
        }
    }

    /// Takes a PDU. It gives `false` for one that is damaged or for another entity.
    pub fn receive(&mut self, link: u8, pdu: &[u8], now: Duration) -> bool {
        self.shared.now = now;
        let settings = &self.shared.settings;
        let (Ok(pdu), Some(&path)) = (Pdu::parse(pdu), settings.paths.get(usize::from(link)))
        else {
            return false;
        };
        let (header, toward_sender) = (pdu.header, pdu.body.is_toward_sender());
        let is_ours = (
            header.id.source == settings.local,
            header.destination == settings.local,
        );
        if is_ours != (toward_sender, !toward_sender) || !self.is_loaded() {
            return false;
        }
        self.heard(link, now);
        let mut found = self
            .slots
            .iter()
            .rposition(|it| it.t.header.id == header.id);
        if let Some(slot) = found.and_then(|index| self.slots.get_mut(index)) {
            // A PDU may lack its CRC only because the flag is damaged. Yamcs never answers with one.
            let lacks_crc = !toward_sender && slot.t.header.crc && !header.crc;
            let is_new =
                matches!(&slot.side, Side::Receiver(it) if it.is_contradicted_by(&pdu.body));
            if slot.t.path.secured != path.secured || lacks_crc {
                return false;
            } else if is_new {
                slot.abandon(Condition::Canceled, &mut self.shared);
                found = None;
            }
        }
        self.acknowledge(link, &pdu, found.is_some());
        if found.is_none() {
            if toward_sender {
                self.history.answer_receiver(link, &pdu, &mut self.shared);
            } else if self.history.answer_sender(link, &pdu, &mut self.shared) {
                found = self.admit(link, header);
            }
        }
        let room = self
            .slots
            .iter()
            .fold(MAX_BUFFERED, |room, slot| match &slot.side {
                Side::Receiver(receiver) => room.saturating_sub(receiver.buffered),
                Side::Sender(_) => room,
            });
        if let Some((index, Slot { t, side })) =
            found.and_then(|it| Some((it, self.slots.get_mut(it)?)))
        {
            (t.transfer.link, t.path) = (link, path);
            match side {
                Side::Sender(sender) => sender.receive(t, &pdu, &mut self.shared),
                Side::Receiver(receiver) => {
                    let had_metadata = receiver.metadata.is_some();
                    receiver.receive(t, &pdu, room, &mut self.shared);
                    if !had_metadata && receiver.metadata.is_some() {
                        self.welcome(index);
                    }
                    self.serve(index);
                }
            }
        }
        self.clean_up();
        true
    }

    /// Every EOF and every Finished is acknowledged, whatever has become of its transaction (4.7.2).
    fn acknowledge(&mut self, link: u8, pdu: &Pdu, is_live: bool) {
        let past = self.history.find(pdu.header.id);
        let (of, condition) = match pdu.body {
            _ if past.is_some_and(|it| it.condition.is_none()) => return,
            Body::Eof { condition, .. } if pdu.header.class == Class::Two => {
                (Acknowledged::Eof, condition)
            }
            // In class 1 too: Yamcs counts a transfer with closure as failed without it.
            Body::Finished { condition, .. } => (Acknowledged::Finished, condition),
            _ => return,
        };
        let active = of == Acknowledged::Eof && (is_live || past.is_none());
        self.shared.reply(
            link,
            pdu.header,
            Body::Ack {
                of,
                condition,
                active,
            },
        );
    }

    /// Makes the slot for a transaction that the peer has begun.
    fn admit(&mut self, link: u8, header: Header) -> Option<usize> {
        let path = *self.shared.settings.paths.get(usize::from(link))?;
        if !self.make_room(Role::Receiving) {
            if header.class == Class::Two {
                self.shared
                    .reply(link, header, finished(Condition::FilestoreRejection, &[]));
            }
            return None;
        }
        self.history.forget(header.id);
        let t = Transaction::new(0, Role::Receiving, header, link, path);
        self.add(t, Side::Receiver(Receiver::default()));
        Some(self.slots.len() - 1)
    }

    pub(super) fn add(&mut self, mut t: Transaction, side: Side) -> Key {
        let key = self.next_key;
        self.next_key = key.wrapping_add(1);
        t.transfer.key = key;
        t.note_progress(&self.shared);
        self.slots.push(Slot { t, side });
        key
    }

    /// Frees a slot in this direction if none is free and one holds no file.
    pub(super) fn make_room(&mut self, role: Role) -> bool {
        let slots = self
            .slots
            .iter()
            .filter(|it| it.t.transfer.role == role && !it.is_over());
        if slots.count() < self.shared.settings.max_transfers + SPARE_SLOTS {
            return true;
        }
        let spare = self.slots.iter_mut().find(|slot| {
            let holds_file = match &slot.side {
                Side::Sender(_) if slot.t.is_delivered() => true,
                Side::Sender(_) => slot.t.transfer.kind == Kind::File && !slot.t.ended,
                Side::Receiver(receiver) => receiver.has_part,
            };
            slot.t.transfer.role == role && !holds_file && !slot.is_over()
        });
        spare
            .map(|it| it.abandon(Condition::InactivityDetected, &mut self.shared))
            .is_some()
    }

    /// How many files are under way in this direction.
    pub(super) fn files(&self, role: Role) -> usize {
        let slots = self.slots.iter().filter(|slot| {
            let is_named = !matches!(&slot.side, Side::Receiver(it) if it.metadata.is_none());
            let transfer = &slot.t.transfer;
            (transfer.role, transfer.kind) == (role, Kind::File) && is_named && !slot.t.ended
        });
        slots.count()
    }

    /// Appends the next PDU for this link to `out`, if there is one. Transfers take turns.
    pub fn next_pdu(&mut self, link: u8, now: Duration, out: &mut Vec<u8>) -> bool {
        self.shared.now = now;
        let replies = &mut self.shared.replies;
        if let Some((_, pdu)) = replies
            .iter()
            .position(|it| it.0 == link)
            .and_then(|it| replies.remove(it))
        {
            pdu.write(out);
            return true;
        }
        let Some(turn) = self.turns.get_mut(usize::from(link)) else {
            return false;
        };
        let first = self.slots.partition_point(|it| it.t.transfer.key <= *turn);
        let (before, after) = self.slots.split_at_mut(first);
        for Slot { t, side } in after.iter_mut().chain(before) {
            let is_sent = match side {
                _ if t.transfer.link != link || t.suspended || t.closed => false,
                Side::Sender(sender) => sender.next_pdu(t, &mut self.shared, out),
                Side::Receiver(receiver) => receiver.next_pdu(t, &mut self.shared, out),
            };
            if is_sent {
                *turn = t.transfer.key;
                self.clean_up();
                return true;
            }
        }
        false
    }

    /// Cancels a transfer. It gives `false` if there is none with this key that can still be stopped.
    pub fn cancel(&mut self, key: Key, now: Duration) -> bool {
        self.shared.now = now;
        let slot = self.slots.iter_mut().find(|it| it.t.transfer.key == key);
        let is_canceled = slot.is_some_and(|it| it.fail(Condition::Canceled, &mut self.shared));
        self.clean_up();
        is_canceled
    }

    /// Stops a transfer's PDUs and timers, across restarts too. The peer is not told (4.11).
    pub fn suspend(&mut self, key: Key, now: Duration) -> bool {
        self.set_suspended(key, true, now)
    }

    /// Continues a transfer that is suspended or has fallen silent.
    pub fn resume(&mut self, key: Key, now: Duration) -> bool {
        self.set_suspended(key, false, now)
    }

    fn set_suspended(&mut self, key: Key, suspended: bool, now: Duration) -> bool {
        self.shared.now = now;
        let Some(slot) = self
            .slots
            .iter_mut()
            .find(|it| it.t.transfer.key == key && !it.t.ended)
        else {
            return false;
        };
        slot.t.suspended = suspended;
        slot.t.note_progress(&self.shared);
        slot.t.timer.due = Some(now);
        slot.update_transfer();
        self.shared.save_within(Duration::ZERO);
        true
    }

    /// Moves the transactions that are over into the history, and brings the others' figures up to date.
    pub(super) fn clean_up(&mut self) {
        while let Some(index) = self.slots.iter().position(Slot::is_over) {
            let Slot { t, side } = self.slots.remove(index);
            let mut past = Past {
                id: t.header.id,
                condition: Some(t.transfer.condition),
                metadata: None,
                eof: None,
                recent_until: self.shared.now + 4 * t.path.timer,
            };
            match side {
                Side::Sender(_) => self.respond(&t),
                Side::Receiver(receiver) => {
                    (past.metadata, past.eof) = (receiver.metadata, receiver.eof);
                    past.condition = past.condition.filter(|_| !receiver.is_ignored);
                }
            }
            if self.shared.settings.serves && t.is_delivered() {
                self.shared.events.push_back(Event::Released(t.transfer));
            }
            // A new transaction may have taken its number.
            if self.slots.iter().all(|it| it.t.header.id != past.id) {
                self.history.add(past);
            }
            self.shared.save_soon();
        }
        self.slots.iter_mut().for_each(Slot::update_transfer);
        self.check_save();
    }
}
