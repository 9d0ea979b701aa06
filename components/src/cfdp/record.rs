//! The record from which an engine continues after a restart.
//!
//! It is a version byte, numbers in LEB128 and bytes behind their length, and a CRC-32.

use alloc::string::String;
use alloc::vec::Vec;
use core::mem::take;
use core::time::Duration;

use flightd_wire::cfdp::{Checksum, Header};

use super::engine::{Side, Slot};
use super::history::Past;
use super::ranges::Ranges;
use super::receiver::Receiver;
use super::sender::Sender;
use super::transaction::{Stored, Transaction};
use super::{ChecksumType, Class, Condition, Engine, Kind, MAX_FILE, Role, TransactionId};
use crate::io::Errno;

const VERSION: u8 = 1;

struct Writer(Vec<u8>);

impl Writer {
    fn numbers(&mut self, numbers: &[u64]) {
        for &(mut number) in numbers {
            while number >= 0x80 {
                self.0.push(number as u8 | 0x80);
                number >>= 7;
            }
            self.0.push(number as u8);
        }
    }

    fn flags(&mut self, flags: &[bool]) {
        self.numbers(&[flags
            .iter()
            .rfold(0, |bits, flag| bits << 1 | u64::from(*flag))]);
    }

    fn bytes(&mut self, bytes: &[u8]) {
        self.numbers(&[bytes.len() as u64]);
        self.0.extend_from_slice(bytes);
    }

    /// What tells one received file from another with the same transaction id.
    fn identity(&mut self, metadata: Option<u64>, eof: Option<(u32, u32)>) {
        let (size, checksum) = eof.unwrap_or_default();
        self.flags(&[metadata.is_some(), eof.is_some()]);
        self.numbers(&[metadata.unwrap_or(0), size.into(), checksum.into()]);
    }

    fn slot(&mut self, Slot { t, side }: &Slot, now: Duration) {
        let (header, transfer) = (&t.header, &t.transfer);
        self.flags(&[
            transfer.role == Role::Sending,
            t.is_acknowledged(),
            header.crc,
            header.large,
            t.path.secured,
            t.closure,
            t.suspended,
            t.ended,
            t.closed,
        ]);
        self.numbers(&[
            header.id.source,
            header.id.sequence,
            header.destination,
            header.entity_bytes.into(),
            header.sequence_bytes.into(),
            transfer.key.into(),
            transfer.link.into(),
            transfer.kind as u64,
            t.checksum as u64,
            transfer.size,
            transfer.stamp,
            transfer.condition as u64,
            transfer.errno.map_or(0, |it| it.0.into()),
            t.expires_at.saturating_sub(now).as_secs(),
        ]);
        self.bytes(transfer.source.as_bytes());
        self.bytes(transfer.destination.as_bytes());
        self.bytes(&t.options);
        match side {
            Side::Sender(sender) => {
                self.flags(&[sender.is_open]);
                self.numbers(&[sender.sent.into(), sender.sum.into()]);
            }
            Side::Receiver(receiver) => {
                self.flags(&[receiver.has_part, receiver.is_verified]);
                self.identity(receiver.metadata, receiver.eof);
                self.numbers(&[receiver.durable.all().len() as u64]);
                for range in receiver.durable.all() {
                    self.numbers(&[range.start.into(), range.len() as u64]);
                }
            }
        }
    }
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn number(&mut self) -> Option<u64> {
        let length = self.0.iter().take(10).position(|byte| *byte < 0x80)?;
        let (digits, rest) = self.0.split_at_checked(length + 1)?;
        self.0 = rest;
        Some(
            digits
                .iter()
                .rfold(0, |number, digit| number << 7 | u64::from(digit & 0x7F)),
        )
    }

    fn small<T: TryFrom<u64>>(&mut self) -> Option<T> {
        self.number()?.try_into().ok()
    }

    fn flags<const N: usize>(&mut self) -> Option<[bool; N]> {
        let bits = self.number()?;
        Some(core::array::from_fn(|index| bits >> index & 1 != 0))
    }

    fn bytes(&mut self) -> Option<&'a [u8]> {
        let length = self.small()?;
        let (bytes, rest) = self.0.split_at_checked(length)?;
        self.0 = rest;
        Some(bytes)
    }

    fn text(&mut self) -> Option<String> {
        core::str::from_utf8(self.bytes()?).ok().map(String::from)
    }

    fn id(&mut self) -> Option<TransactionId> {
        let (source, sequence) = (self.number()?, self.number()?);
        Some(TransactionId { source, sequence })
    }

    fn identity(&mut self, metadata: &mut Option<u64>, eof: &mut Option<(u32, u32)>) -> Option<()> {
        let [has_metadata, has_eof] = self.flags()?;
        *metadata = has_metadata.then_some(self.number()?);
        *eof = has_eof.then_some((self.small()?, self.small()?));
        Some(())
    }

    fn slot(&mut self, engine: &Engine) -> Option<Slot> {
        let [
            sends,
            acknowledged,
            crc,
            large,
            secured,
            closure,
            suspended,
            ended,
            closed,
        ] = self.flags()?;
        let header = Header {
            id: self.id()?,
            destination: self.number()?,
            class: if acknowledged { Class::Two } else { Class::One },
            crc,
            large,
            entity_bytes: self.small()?,
            sequence_bytes: self.small()?,
        };
        let (key, link): (_, u8) = (self.small()?, self.small()?);
        // The configuration may have changed: the transfer then takes the first link of its kind.
        let (settings, now) = (&engine.shared.settings, engine.shared.now);
        let fitting = |link: u8| {
            let path = settings.paths.get(usize::from(link))?;
            (path.secured == secured).then_some((link, *path))
        };
        let found = fitting(link).or_else(|| (0..=u8::MAX).find_map(fitting));
        let (link, path) = found.or(settings.paths.first().map(|path| (0, *path)))?;
        let role = if sends {
            Role::Sending
        } else {
            Role::Receiving
        };
        let mut t = Transaction::new(key, role, header, link, path);
        (t.closure, t.suspended, t.ended, t.closed) = (closure, suspended, ended, closed);
        t.transfer.kind =
            *[Kind::File, Kind::Listing, Kind::Message].get(self.small::<usize>()?)?;
        t.checksum = ChecksumType::from_code(self.small()?)?;
        (t.transfer.size, t.transfer.stamp) = (self.number()?, self.number()?);
        t.transfer.condition = Condition::from_code(self.small()?)?;
        t.transfer.errno = Some(Errno(self.small()?)).filter(|it| it.0 != 0);
        t.expires_at = now.saturating_add(Duration::from_secs(self.number()?).min(settings.expiry));
        if found.is_none() {
            (t.expires_at, t.suspended) = (now, false);
        }
        (t.transfer.source, t.transfer.destination) = (self.text()?, self.text()?);
        t.set_options(self.bytes()?);
        (t.stored, t.timer.due) = (Stored::Yes, Some(now));
        let side = if sends {
            let mut sender = Sender::new();
            [sender.is_open] = self.flags()?;
            (sender.sent, sender.sum) = (self.small()?, self.small()?);
            (sender.is_started, sender.confirmed) = (sender.is_open, sender.sent);
            sender.metadata_due = sender.sent == 0;
            let is_sound = t.transfer.size <= MAX_FILE && sender.sent <= t.size();
            is_sound.then_some(Side::Sender(sender))?
        } else {
            let mut receiver = Receiver::default();
            [receiver.has_part, receiver.is_verified] = self.flags()?;
            self.identity(&mut receiver.metadata, &mut receiver.eof)?;
            let mut durable = Ranges::default();
            for _ in 0..self.number()? {
                let start: u32 = self.small()?;
                durable.insert(start..start.checked_add(self.small()?)?);
            }
            receiver.is_created = durable.bytes() > 0;
            (receiver.received, receiver.durable) = (durable.clone(), durable);
            Side::Receiver(receiver)
        };
        Some(Slot { t, side })
    }
}

fn crc(bytes: &[u8]) -> [u8; 4] {
    let mut checksum = Checksum::new(ChecksumType::Crc32);
    checksum.update(bytes);
    checksum.value().to_be_bytes()
}

impl Engine {
    pub(super) fn record(&self) -> Vec<u8> {
        let mut out = Writer(alloc::vec![VERSION]);
        let history = self
            .history
            .0
            .iter()
            .filter_map(|it| Some((it, it.condition?)));
        out.numbers(&[
            self.next_key.into(),
            self.next_sequence.into(),
            history.clone().count() as u64,
        ]);
        for (past, condition) in history {
            out.numbers(&[past.id.source, past.id.sequence, condition as u64]);
            out.identity(past.metadata, past.eof);
        }
        for slot in &self.slots {
            out.slot(slot, self.shared.now);
        }
        out.0.extend(crc(&out.0));
        out.0
    }

    /// Takes all of the record, or nothing.
    pub(super) fn restore(&mut self, record: &[u8]) -> Option<()> {
        let (checked, sum) = record.split_last_chunk()?;
        let fields = checked
            .strip_prefix(&[VERSION])
            .filter(|_| crc(checked) == *sum)?;
        let mut from = Reader(fields);
        let (next_key, next_sequence): (_, u32) = (from.small()?, from.small()?);
        let mut history = take(&mut self.history);
        for _ in 0..from.number()? {
            let mut past = Past {
                id: from.id()?,
                condition: Some(Condition::from_code(from.small()?)?),
                metadata: None,
                eof: None,
                recent_until: Duration::ZERO,
            };
            from.identity(&mut past.metadata, &mut past.eof)?;
            history.add(past);
        }
        let mut slots = Vec::new();
        while !from.0.is_empty() {
            slots.push(from.slot(self)?);
        }
        for slot in &mut slots {
            // A listing is kept only in memory.
            if (slot.t.transfer.role, slot.t.transfer.kind) == (Role::Sending, Kind::Listing) {
                slot.fail(Condition::Canceled, &mut self.shared);
            }
        }
        (self.history, self.slots, self.next_key) = (history, slots, next_key);
        self.next_sequence = self.next_sequence.max(next_sequence);
        Some(())
    }
}
