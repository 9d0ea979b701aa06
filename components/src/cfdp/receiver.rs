//! The end of a transaction that gets the file (4.6).
//!
//! The order of its disk work makes a power cut harmless at any point. The record names a part before
//! that is created, claims only bytes that were synced, and says "verified" before the part is renamed.

use alloc::collections::VecDeque;
use alloc::vec::Vec;
use core::mem::take;
use core::time::Duration;

use flightd_wire::Fingerprint;
use flightd_wire::cfdp::{Body, Message, Metadata, Pdu, messages};

use super::ranges::Ranges;
use super::transaction::{Shared, Stored, Transaction};
use super::{ChecksumType, Condition, Kind, MAX_BUFFERED, MAX_FILE, MAX_WRITE, Op, Phase};
use crate::io::Errno;

/// The most separate runs of bytes that wait for the disk.
const MAX_RUNS: usize = 1024;

/// Why a transaction fails, with the cause of a filestore rejection.
type Fault = (Condition, Option<Errno>);

#[derive(Debug, Default)]
pub struct Receiver {
    /// The fingerprint of the Metadata, once that has come.
    pub metadata: Option<u64>,
    /// The size and the checksum in the EOF, once that has come.
    pub eof: Option<(u32, u32)>,
    pub received: Ranges,
    /// What the part is sure to have after a power cut.
    pub durable: Ranges,
    /// What it will be sure to have once `runs_to_sync` more runs are written and it is synced.
    syncing: Option<Ranges>,
    runs_to_sync: usize,
    /// Bytes for the part, each run with its offset.
    runs: VecDeque<(u32, Vec<u8>)>,
    pub buffered: usize,
    /// Whether a part may exist.
    pub has_part: bool,
    pub is_created: bool,
    pub is_verified: bool,
    /// Whether it is another program's transfer, so that the peer hears nothing of it from here.
    pub is_ignored: bool,
    nak_due: bool,
    keep_alive_due: bool,
    finished_due: bool,
    last_nak: Option<Duration>,
    /// The end of the last NAK's last request. Once that byte is here, the sender has no more to send.
    awaited: u32,
    last_data: Option<Duration>,
    /// The mean time between segments, in case the link is slower than its settings say.
    pace: Duration,
}

pub fn fingerprint(metadata: &Metadata) -> u64 {
    let mut print = Fingerprint::default();
    let size = metadata.size.to_be_bytes();
    for field in [
        &size,
        metadata.source,
        metadata.destination,
        metadata.options,
    ] {
        print.add(field);
    }
    print.0
}

/// The Finished PDU for this outcome.
pub fn finished(condition: Condition, options: &[u8]) -> Body<'_> {
    Body::Finished {
        condition,
        complete: condition == Condition::NoError,
        file_status: match condition {
            Condition::NoError => 2,
            Condition::FilestoreRejection => 1,
            _ => 0,
        },
        options,
    }
}

impl Receiver {
    pub fn phase(&self, t: &Transaction) -> Phase {
        match () {
            _ if self.metadata.is_none() => Phase::Opening,
            _ if self.is_complete(t) => Phase::Waiting,
            _ => Phase::Active,
        }
    }

    pub fn is_complete(&self, t: &Transaction) -> bool {
        self.metadata.is_some() && self.eof.is_some() && self.received.contains(&(0..t.size()))
    }

    /// Whether `body` shows that the peer has used this transaction's number for another file.
    pub fn is_contradicted_by(&self, body: &Body) -> bool {
        match *body {
            Body::Metadata(metadata) => {
                self.metadata.is_some_and(|it| it != fingerprint(&metadata))
            }
            Body::Eof {
                condition: Condition::NoError,
                checksum,
                size,
            } => self
                .eof
                .is_some_and(|it| (u64::from(it.0), it.1) != (size, checksum)),
            _ => false,
        }
    }

    /// Ends the transaction, of which a Finished PDU tells the peer.
    pub fn end(
        &mut self,
        t: &mut Transaction,
        condition: Condition,
        errno: Option<Errno>,
        shared: &mut Shared,
    ) {
        if t.ended {
            return;
        }
        (self.runs, self.buffered, self.syncing) = (VecDeque::new(), 0, None);
        (self.received, self.durable) = (Ranges::default(), Ranges::default());
        self.finished_due = true;
        t.closed |= !t.is_acknowledged() && !t.closure;
        t.end(condition, errno, shared);
        if condition != Condition::NoError || t.transfer.kind == Kind::Message {
            t.store(shared);
        }
    }

    /// Drops the transaction without a word to the peer or the host.
    pub fn ignore(&mut self, t: &mut Transaction) {
        (self.is_ignored, self.has_part, self.buffered) = (true, false, 0);
        (t.ended, t.closed) = (true, true);
    }

    /// `room` is how many more bytes may wait for the disk.
    pub fn receive(&mut self, t: &mut Transaction, pdu: &Pdu, room: usize, shared: &mut Shared) {
        let outcome = match pdu.body {
            Body::Ack { .. } => {
                t.closed |= t.ended;
                return;
            }
            Body::Eof { condition, .. } if condition != Condition::NoError => {
                // A verified file is whole, and may already have its name.
                if !self.is_verified {
                    t.closed = true;
                    self.end(t, condition, None, shared);
                }
                return;
            }
            Body::Eof { .. } | Body::Prompt { .. } if t.ended => {
                self.finished_due = true;
                return;
            }
            _ if t.ended || self.is_verified => return,
            Body::Metadata(metadata) if self.metadata.is_none() => {
                self.take_metadata(t, &metadata, shared)
            }
            Body::Data { offset, bytes } => self.take_data(t, offset, bytes, room, shared),
            Body::Eof { checksum, size, .. } => self.take_eof(t, size, checksum, shared),
            Body::Prompt { keep_alive } => {
                *if keep_alive {
                    &mut self.keep_alive_due
                } else {
                    &mut self.nak_due
                } = true;
                Ok(())
            }
            _ => Ok(()),
        };
        if let Err((condition, errno)) = outcome {
            return self.end(t, condition, errno, shared);
        }
        // NAKs wait for the EOF, which suits a half-duplex link, unless waiting would cost data.
        let is_urgent = self.metadata.is_none() || self.received.all().len() > Self::nak_room(t);
        self.nak_due |= is_urgent && self.is_nak_old(t, shared);
        if t.timer.due.is_none() {
            self.wait(t, shared);
        }
    }

    fn take_metadata(
        &mut self,
        t: &mut Transaction,
        metadata: &Metadata,
        shared: &mut Shared,
    ) -> Result<(), Fault> {
        let rejection = |errno| (Condition::FilestoreRejection, Some(errno));
        self.metadata = Some(fingerprint(metadata));
        self.note_progress(t, shared);
        self.nak_due = self.eof.is_some();
        t.store(shared);
        t.closure = metadata.closure;
        t.set_options(metadata.options);
        let text = |name| core::str::from_utf8(name).map_err(|_| rejection(Errno::INVALID));
        t.transfer.source = text(metadata.source)?.into();
        t.transfer.destination = text(metadata.destination)?.into();
        t.transfer.size = metadata.size;
        for message in messages(metadata.options) {
            match message {
                Message::Unsupported => return Err(rejection(Errno::NOT_SUPPORTED)),
                Message::Listing { .. } => t.transfer.kind = Kind::Listing,
                _ => {}
            }
        }
        let checksum = ChecksumType::from_code(metadata.checksum);
        if metadata.destination.is_empty() && metadata.source.is_empty() && metadata.size == 0 {
            t.transfer.kind = Kind::Message;
            t.checksum = checksum.unwrap_or(ChecksumType::Null);
        } else {
            t.checksum = checksum.ok_or((Condition::UnsupportedChecksumType, None))?;
            self.has_part = true;
        }
        if metadata.size > MAX_FILE {
            return Err(rejection(Errno::TOO_LARGE));
        }
        self.check_size(t)
    }

    fn take_data(
        &mut self,
        t: &mut Transaction,
        offset: u64,
        bytes: &[u8],
        room: usize,
        shared: &mut Shared,
    ) -> Result<(), Fault> {
        let is_sized = self.metadata.is_some() || self.eof.is_some();
        let most = if is_sized { t.transfer.size } else { MAX_FILE };
        let end = offset.saturating_add(bytes.len() as u64);
        if bytes.is_empty() {
            return Ok(());
        } else if end > most {
            return Err((Condition::FileSizeError, None));
        }
        let range = offset as u32..end as u32;
        self.nak_due |=
            self.eof.is_some() && range.start < self.awaited && self.awaited <= range.end;
        if self.eof.is_none() {
            let gap = self
                .last_data
                .replace(shared.now)
                .map(|it| shared.now.saturating_sub(it));
            self.pace = (3 * self.pace + gap.unwrap_or_default().min(4 * self.timer(t))) / 4;
        }
        // Data that cannot be written for want of a name leaves half of the room to the others.
        let kept = if self.metadata.is_none() {
            MAX_BUFFERED / 2
        } else {
            0
        };
        let has_room = bytes.len() + kept <= room && self.runs.len() < MAX_RUNS;
        if !has_room || self.received.contains(&range) || !self.received.insert(range.clone()) {
            self.wait(t, shared);
            return Ok(());
        }
        match self.runs.back_mut() {
            Some((start, run))
                if *start + run.len() as u32 == range.start
                    && run.len() + bytes.len() <= MAX_WRITE =>
            {
                run.extend_from_slice(bytes);
            }
            _ => self.runs.push_back((range.start, bytes.into())),
        }
        self.buffered += bytes.len();
        self.note_progress(t, shared);
        Ok(())
    }

    fn take_eof(
        &mut self,
        t: &mut Transaction,
        size: u64,
        checksum: u32,
        shared: &mut Shared,
    ) -> Result<(), Fault> {
        let size = u32::try_from(size).map_err(|_| (Condition::FileSizeError, None))?;
        if self.eof.replace((size, checksum)).is_some() {
            self.nak_due |= self.is_nak_old(t, shared);
            return Ok(());
        }
        if self.metadata.is_none() {
            t.transfer.size = size.into();
        }
        self.nak_due = true;
        self.note_progress(t, shared);
        self.check_size(t)
    }

    fn check_size(&self, t: &Transaction) -> Result<(), Fault> {
        let agrees = self.received.end() <= t.size() && self.eof.is_none_or(|it| it.0 == t.size());
        agrees.then_some(()).ok_or((Condition::FileSizeError, None))
    }

    fn note_progress(&self, t: &mut Transaction, shared: &mut Shared) {
        t.note_progress(shared);
        shared.save_soon();
        self.wait(t, shared);
    }

    fn timer(&self, t: &Transaction) -> Duration {
        t.path.timer.max(3 * self.pace)
    }

    fn wait(&self, t: &mut Transaction, shared: &Shared) {
        t.timer.start(self.timer(t), shared.now);
    }

    fn is_nak_old(&self, t: &Transaction, shared: &Shared) -> bool {
        self.last_nak
            .is_none_or(|at| at + self.timer(t) <= shared.now)
    }

    pub fn time_out(&mut self, t: &mut Transaction, shared: &mut Shared) {
        match () {
            _ if t.ended => self.finished_due = true,
            _ if self.is_complete(t) => {}
            _ if t.is_acknowledged() => self.nak_due = true,
            _ if self.eof.is_some() => self.end(t, Condition::CheckLimitReached, None, shared),
            _ => self.wait(t, shared),
        }
    }

    /// Has the bytes that are here now written and synced.
    pub fn begin_checkpoint(&mut self, t: &Transaction) {
        if self.is_created && !t.ended && self.received.bytes() > self.durable.bytes() {
            (self.syncing, self.runs_to_sync) = (Some(self.received.clone()), self.runs.len());
        }
    }

    pub fn is_in_checkpoint(&self) -> bool {
        self.syncing.is_some()
    }

    pub fn next_op(&mut self, t: &Transaction) -> Option<Op> {
        if !self.has_part {
            return None;
        }
        if t.ended {
            // While the record says "verified", a missing part counts as delivered.
            let is_safe = t.stored == Stored::Yes || !self.is_verified;
            return is_safe.then_some(Op::Discard);
        }
        if self.is_verified {
            return (!t.waits_for_record()).then_some(Op::Commit);
        }
        let size = t.transfer.size;
        if !self.is_created {
            return (!t.waits_for_record()).then_some(Op::Create { size });
        }
        if self.is_in_checkpoint() && self.runs_to_sync == 0 {
            return Some(Op::Sync);
        }
        if let Some((offset, data)) = self.runs.pop_front() {
            self.runs_to_sync = self.runs_to_sync.saturating_sub(1);
            self.buffered -= data.len();
            let offset = offset.into();
            return Some(Op::Write { offset, data });
        }
        let checksum = t.checksum;
        (self.is_complete(t) && !t.suspended).then_some(Op::Verify { size, checksum })
    }

    pub fn finish_op(
        &mut self,
        t: &mut Transaction,
        op: &Op,
        result: Result<&[u8], Errno>,
        shared: &mut Shared,
    ) {
        match (op, result) {
            (Op::Discard, _) => self.has_part = false,
            _ if t.ended => {}
            (Op::Create { .. }, Err(Errno::CANCELED)) => self.ignore(t),
            (_, Err(errno)) => self.end(t, Condition::FilestoreRejection, Some(errno), shared),
            (Op::Create { .. }, _) => {
                self.is_created = true;
                t.report_start(shared);
                shared.save_soon();
            }
            (Op::Sync, _) => self.durable = self.syncing.take().unwrap_or_default(),
            (Op::Verify { .. }, Ok(sum)) => {
                let is_right = self.eof.is_some_and(|it| sum == it.1.to_be_bytes());
                if is_right || t.checksum == ChecksumType::Null {
                    (self.is_verified, self.durable) = (true, self.received.clone());
                    t.store(shared);
                } else {
                    self.end(t, Condition::ChecksumFailure, None, shared);
                }
            }
            (Op::Commit, _) => {
                self.has_part = false;
                self.end(t, Condition::NoError, None, shared);
            }
            _ => {}
        }
    }

    /// How many requests a NAK holds.
    fn nak_room(t: &Transaction) -> usize {
        let pair = 2 * usize::from(t.header.offset_bytes());
        (t.path
            .segment
            .saturating_sub(t.header.overhead() + 1 + pair)
            / pair)
            .max(1)
    }

    pub fn next_pdu(
        &mut self,
        t: &mut Transaction,
        shared: &mut Shared,
        out: &mut Vec<u8>,
    ) -> bool {
        let keep_alive = Body::KeepAlive {
            progress: self.received.end().into(),
        };
        if t.ended {
            // A request is stored together with what answers it, before it is acknowledged.
            if t.waits_for_record() || !take(&mut self.finished_due) {
                return false;
            }
            let mut options = Vec::new();
            if let (Some(errno), true) = (t.transfer.errno, t.wants_cause()) {
                Message::Cause(errno.0).write(&mut options);
            }
            t.write(finished(t.transfer.condition, &options), out);
            t.closed |= !t.is_acknowledged();
        } else if !t.is_acknowledged() || self.is_complete(t) {
            return false;
        } else if self.metadata.is_some() && self.buffered > MAX_WRITE {
            // Both answers bring more data, so they wait until the disk has caught up.
            return false;
        } else if take(&mut self.nak_due) {
            // With nothing to ask for, a Keep Alive wakes a sender that has fallen silent.
            if !self.write_nak(t, out) {
                t.write(keep_alive, out);
            }
            self.last_nak = Some(shared.now);
        } else if take(&mut self.keep_alive_due) {
            t.write(keep_alive, out);
        } else {
            return false;
        }
        self.wait(t, shared);
        true
    }

    /// Asks for the first gaps, as many as fit in one PDU and in the buffer. Yamcs serves only the last NAK.
    fn write_nak(&mut self, t: &Transaction, out: &mut Vec<u8>) -> bool {
        let (mut requests, mut room) = (Vec::new(), (MAX_BUFFERED - MAX_WRITE) as u32);
        self.awaited = 0;
        if self.metadata.is_none() {
            t.header.put_request(0..0, &mut requests);
        } else {
            let end = self.eof.map_or(self.received.end(), |it| it.0);
            for gap in self.received.gaps(end).take(Self::nak_room(t)) {
                let length = room.min(gap.end - gap.start);
                if length > 0 {
                    (self.awaited, room) = (gap.start + length, room - length);
                    t.header
                        .put_request(gap.start.into()..self.awaited.into(), &mut requests);
                }
            }
        }
        if !requests.is_empty() {
            let scope = (0, self.awaited.into());
            t.write(
                Body::Nak {
                    scope,
                    requests: &requests,
                },
                out,
            );
        }
        !requests.is_empty()
    }
}
