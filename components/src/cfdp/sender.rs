//! The end of a transaction that has the file (4.6).

use alloc::vec::Vec;
use core::mem::take;
use core::ops::Range;

use flightd_wire::cfdp::{
    Acknowledged, Body, Checksum, Message, Metadata, Pdu, cut_at_command, cut_at_sync_word,
};

use super::ranges::Ranges;
use super::transaction::{Shared, Transaction, cause_in};
use super::{Condition, Kind, MAX_FILE, MAX_LISTING, MAX_READ, Op, Phase};
use crate::io::Errno;

/// The most segments that are read ahead.
const READ_AHEAD: usize = 64;
/// A window holds so many Prompts, so that the loss of a few stops nothing.
const PROMPTS_IN_WINDOW: u32 = 4;

#[derive(Debug, Default)]
pub struct Sender {
    pub is_open: bool,
    /// Whether its start has been reported.
    pub is_started: bool,
    /// How far the first round has come, and the checksum up to there.
    pub sent: u32,
    pub sum: u32,
    /// How far the peer is known to have come.
    pub confirmed: u32,
    /// What the peer has asked for again.
    requested: Ranges,
    /// Bytes of the file from `block_offset`, or the whole of a listing.
    block: Vec<u8>,
    block_offset: u32,
    /// Whether the file was found unchanged after the first round.
    is_checked: bool,
    pub metadata_due: bool,
    empty_segment_due: bool,
    pub prompt_due: bool,
    pub eof_due: bool,
    eof_acknowledged: bool,
}

impl Sender {
    pub fn new() -> Self {
        Self {
            metadata_due: true,
            eof_due: true,
            ..Self::default()
        }
    }

    pub fn phase(&self, t: &Transaction) -> Phase {
        match () {
            _ if !self.is_started => Phase::Opening,
            _ if self.done(t) < t.size() => Phase::Active,
            _ => Phase::Waiting,
        }
    }

    pub fn done(&self, t: &Transaction) -> u32 {
        self.sent.min(t.size()) - self.requested.bytes().min(self.sent)
    }

    pub fn metadata(t: &Transaction) -> Body<'_> {
        let source = match t.transfer.kind {
            Kind::File => &t.transfer.source,
            _ => &t.transfer.destination,
        };
        Body::Metadata(Metadata {
            closure: t.closure,
            checksum: t.checksum as u8,
            size: t.transfer.size,
            source: source.as_bytes(),
            destination: t.transfer.destination.as_bytes(),
            options: &t.options,
        })
    }

    fn window(t: &Transaction) -> Option<u32> {
        t.path.window.filter(|_| t.is_acknowledged())
    }

    /// The bytes that go next: what was lost comes before what is new.
    fn next_segment(&self, t: &Transaction) -> Option<Range<u32>> {
        let is_in_window = |window| self.sent.saturating_sub(self.confirmed) < window;
        let range = match self.requested.all().first() {
            Some(range) => range.clone(),
            None if Self::window(t).is_none_or(is_in_window) => self.sent..t.size(),
            None => return None,
        };
        let room = t
            .path
            .segment
            .saturating_sub(t.header.overhead() + 4)
            .max(1);
        let end = range.end.min(range.start.saturating_add(room as u32));
        Some(range.start..end).filter(|it| !it.is_empty())
    }

    fn in_block(&self, range: &Range<u32>) -> Option<&[u8]> {
        let start = range.start.checked_sub(self.block_offset)? as usize;
        self.block.get(start..)?.get(..range.len())
    }

    pub fn next_op(&self, t: &Transaction) -> Option<Op> {
        let read = |offset: u32, length| Op::Read {
            offset: offset.into(),
            length,
            stamp: t.transfer.stamp,
        };
        match (t.transfer.kind, self.next_segment(t)) {
            _ if t.ended => None,
            (Kind::Listing, _) if !self.is_open => Some(Op::List),
            (Kind::File, _) if !self.is_open => Some(Op::Open),
            _ if t.suspended => None,
            (Kind::File, Some(next)) if self.in_block(&next).is_none() => {
                let most = (READ_AHEAD * t.path.segment).min(MAX_READ) as u32;
                Some(read(next.start, most.min(t.size() - next.start)))
            }
            (Kind::File, None) if self.is_started && self.sent == t.size() && !self.is_checked => {
                Some(read(0, 0))
            }
            _ => None,
        }
    }

    pub fn finish_op(
        &mut self,
        t: &mut Transaction,
        op: &Op,
        result: Result<&[u8], Errno>,
        shared: &mut Shared,
    ) {
        let failure = match (op, result) {
            _ if t.ended => return,
            (Op::List, listing) => {
                self.take_listing(t, listing);
                t.store(shared);
                return;
            }
            (_, Err(errno)) => errno,
            (Op::Open, Ok(answer)) => match answer.try_into().map(u128::from_be_bytes) {
                Ok(both) if both >> 64 <= MAX_FILE.into() => {
                    (t.transfer.size, t.transfer.stamp) = ((both >> 64) as u64, both as u64);
                    self.is_open = true;
                    t.store(shared);
                    return;
                }
                _ => Errno::TOO_LARGE,
            },
            (Op::Read { offset, length, .. }, Ok(bytes)) if bytes.len() == *length as usize => {
                self.is_checked |= bytes.is_empty();
                self.block.clear();
                self.block.extend_from_slice(bytes);
                self.block_offset = *offset as u32;
                return;
            }
            _ => Errno::IO,
        };
        self.fail(t, Condition::FilestoreRejection, Some(failure), shared);
    }

    /// A listing that has failed is an empty file whose Metadata says so.
    fn take_listing(&mut self, t: &mut Transaction, listing: Result<&[u8], Errno>) {
        let listing = match listing {
            Ok(bytes) if bytes.len() > MAX_LISTING => Err(Errno::TOO_LARGE),
            other => other,
        };
        if let (Err(errno), true) = (listing, t.wants_cause()) {
            Message::Cause(errno.0).write(&mut t.options);
        }
        Self::describe_listing(t, listing.is_ok());
        self.block = listing.unwrap_or_default().into();
        t.transfer.size = self.block.len() as u64;
        self.is_open = true;
    }

    pub fn describe_listing(t: &mut Transaction, succeeded: bool) -> bool {
        let message = Message::Listing {
            succeeded,
            directory: t.transfer.source.as_bytes(),
            file: t.transfer.destination.as_bytes(),
        };
        message.write(&mut t.options)
    }

    /// Ends the transaction with a fault, of which an EOF tells the peer.
    pub fn fail(
        &mut self,
        t: &mut Transaction,
        condition: Condition,
        errno: Option<Errno>,
        shared: &mut Shared,
    ) {
        t.closed |= !self.is_started;
        (self.block, self.requested, self.eof_due) = (Vec::new(), Ranges::default(), true);
        t.end(condition, errno, shared);
    }

    pub fn receive(&mut self, t: &mut Transaction, pdu: &Pdu, shared: &mut Shared) {
        match pdu.body {
            Body::Finished { .. } if t.is_delivered() => {}
            Body::Finished {
                condition,
                complete,
                options,
                ..
            } => {
                let condition = match condition {
                    Condition::NoError if !self.is_started => return,
                    Condition::NoError if !complete => Condition::FileSizeError,
                    other => other,
                };
                t.end(condition, cause_in(options), shared);
                t.closed = true;
                if shared.settings.serves && t.is_delivered() {
                    t.store(shared);
                }
            }
            Body::Ack {
                of: Acknowledged::Eof,
                condition,
                ..
            } if t.ended => {
                t.closed |= condition != Condition::NoError;
            }
            _ if t.ended || !t.is_acknowledged() => {}
            Body::Ack {
                of: Acknowledged::Eof,
                ..
            } if self.sent == t.size() && !self.eof_acknowledged => {
                self.eof_acknowledged = true;
                t.note_progress(shared);
                self.wait(t, shared);
            }
            Body::Nak { requests, .. } => {
                t.note_progress(shared);
                for request in pdu.header.requests(requests) {
                    self.metadata_due |= request == (0..0);
                    let within = |offset: u64| offset.min(self.sent.into()) as u32;
                    self.requested
                        .insert(within(request.start)..within(request.end));
                }
            }
            Body::KeepAlive { progress } => {
                // After a timeout nothing is under way any more: what the peer lacks, it will ask for.
                let progress = if t.timer.timeouts > 0 {
                    u64::MAX
                } else {
                    progress
                };
                let confirmed = progress.min(self.sent.into()) as u32;
                if confirmed > self.confirmed && self.sent < t.size() {
                    self.confirmed = confirmed;
                    t.note_progress(shared);
                }
            }
            _ => {}
        }
    }

    pub fn time_out(&mut self, t: &mut Transaction, shared: &Shared) {
        if t.ended || self.sent == t.size() {
            self.eof_due = true;
            self.empty_segment_due =
                self.eof_acknowledged && t.size() == 0 && shared.settings.empty_segment;
        } else {
            self.prompt_due = Self::window(t).is_some();
        }
    }

    /// Starts the timer. Once the peer has the EOF, the next step is its own, so its timer runs out first.
    fn wait(&self, t: &mut Transaction, shared: &Shared) {
        let factor = if self.eof_acknowledged && t.size() > 0 {
            2
        } else {
            1
        };
        t.timer.start(factor * t.path.timer, shared.now);
    }

    pub fn next_pdu(
        &mut self,
        t: &mut Transaction,
        shared: &mut Shared,
        out: &mut Vec<u8>,
    ) -> bool {
        let is_sent = self.is_started && self.write_next(t, shared, out);
        if is_sent {
            self.wait(t, shared);
        }
        is_sent
    }

    fn write_next(&mut self, t: &mut Transaction, shared: &mut Shared, out: &mut Vec<u8>) -> bool {
        if t.ended {
            return self.write_eof(t, shared, out);
        }
        if take(&mut self.metadata_due) {
            t.write(Self::metadata(t), out);
            self.empty_segment_due =
                !t.is_acknowledged() && t.size() == 0 && shared.settings.empty_segment;
        } else if take(&mut self.empty_segment_due) {
            t.write(
                Body::Data {
                    offset: 0,
                    bytes: &[],
                },
                out,
            );
        } else if take(&mut self.prompt_due) {
            t.write(Body::Prompt { keep_alive: true }, out);
        } else if let Some(range) = self.next_segment(t) {
            return self.write_segment(t, range, shared, out);
        } else {
            let is_ready = self.is_checked || t.transfer.kind != Kind::File;
            return is_ready && self.sent == t.size() && self.write_eof(t, shared, out);
        }
        true
    }

    fn write_segment(
        &mut self,
        t: &mut Transaction,
        range: Range<u32>,
        shared: &mut Shared,
        out: &mut Vec<u8>,
    ) -> bool {
        let Some(bytes) = self.in_block(&range) else {
            return false;
        };
        let (offset, mut bytes) = (range.start.into(), cut_at_sync_word(range.start, bytes));
        if t.path.is_searched {
            bytes = cut_at_command(range.start, bytes);
        }
        t.write(Body::Data { offset, bytes }, out);
        let count = bytes.len() as u32;
        if range.start < self.sent {
            self.requested.advance(count);
        } else {
            let mut checksum = Checksum::resume(t.checksum, self.sum, self.sent);
            checksum.update(bytes);
            (self.sum, self.sent) = (checksum.value(), self.sent + count);
            let step = Self::window(t).map(|it| (it / PROMPTS_IN_WINDOW).max(1));
            self.prompt_due = step.is_some_and(|step| range.start / step != self.sent / step);
            t.note_progress(shared);
            shared.save_soon();
        }
        if self.done(t) == t.size() && t.transfer.kind == Kind::File {
            self.block = Vec::new();
        }
        true
    }

    fn write_eof(&mut self, t: &mut Transaction, shared: &mut Shared, out: &mut Vec<u8>) -> bool {
        if !take(&mut self.eof_due) {
            return false;
        }
        let eof = Body::Eof {
            condition: t.transfer.condition,
            checksum: self.sum,
            size: self.sent.into(),
        };
        t.write(eof, out);
        if !t.is_acknowledged() && (t.ended || !t.closure) {
            t.end(Condition::NoError, None, shared);
            t.closed = true;
        }
        true
    }
}
