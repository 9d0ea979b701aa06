//! What the sender and the receiver of a transaction have in common.

use alloc::collections::VecDeque;
use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use flightd_wire::cfdp::{Body, Header, Message, Pdu, messages};

use super::timer::Timer;
use super::{
    ChecksumType, Class, Condition, Event, Key, Kind, Path, Phase, Role, Settings, Transfer,
};
use crate::io::Errno;

/// Progress is stored so long after it was made. A power cut costs that much air time.
const CHECKPOINT: Duration = Duration::from_secs(2);
/// The most acknowledgements that wait for a link. The peer repeats what a dropped one answers.
const MAX_REPLIES: usize = 64;

/// Whether the record has the last change that a transaction must not act on before it is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stored {
    No,
    Writing,
    /// The transaction goes on, since a full disk must not stop the downloads that would free it.
    Failed,
    Yes,
}

/// What a transaction may use and change of its engine.
#[derive(Debug)]
pub struct Shared {
    pub settings: Settings,
    pub now: Duration,
    pub events: VecDeque<Event>,
    /// Short PDUs, each with its link, which need no transaction to remember them.
    pub replies: VecDeque<(u8, Pdu<'static>)>,
    /// When the record has to be written.
    pub save_at: Option<Duration>,
}

impl Shared {
    pub fn reply(&mut self, link: u8, header: Header, body: Body<'static>) {
        let reply = (link, Pdu { header, body });
        if !self.replies.contains(&reply) {
            if self.replies.len() == MAX_REPLIES {
                self.replies.pop_front();
            }
            self.replies.push_back(reply);
        }
    }

    pub fn save_within(&mut self, delay: Duration) {
        let at = self.now + delay;
        self.save_at = Some(self.save_at.map_or(at, |it| it.min(at)));
    }

    pub fn save_soon(&mut self) {
        self.save_within(CHECKPOINT);
    }
}

#[derive(Debug)]
pub struct Transaction {
    pub transfer: Transfer,
    pub header: Header,
    pub path: Path,
    pub checksum: ChecksumType,
    pub closure: bool,
    /// The TLVs of the Metadata.
    pub options: Vec<u8>,
    pub timer: Timer,
    /// When it expires, unless it makes progress.
    pub expires_at: Duration,
    pub stored: Stored,
    pub suspended: bool,
    /// Whether its condition is final, and has been reported.
    pub ended: bool,
    /// Whether it has no more to say to the peer.
    pub closed: bool,
}

impl Transaction {
    pub fn new(key: Key, role: Role, header: Header, link: u8, path: Path) -> Self {
        Self {
            transfer: Transfer {
                key,
                id: header.id,
                origin: None,
                link,
                role,
                kind: Kind::File,
                class: header.class,
                source: String::new(),
                destination: String::new(),
                size: 0,
                done: 0,
                stamp: 0,
                phase: Phase::Opening,
                condition: Condition::NoError,
                errno: None,
            },
            header,
            path,
            checksum: ChecksumType::Null,
            closure: false,
            options: Vec::new(),
            timer: Timer::default(),
            expires_at: Duration::MAX,
            stored: Stored::No,
            suspended: false,
            ended: false,
            closed: false,
        }
    }

    pub fn set_options(&mut self, options: &[u8]) {
        self.options = options.into();
        self.transfer.origin = messages(options).find_map(|it| match it {
            Message::Origin(id) => Some(id),
            _ => None,
        });
    }

    pub fn size(&self) -> u32 {
        self.transfer.size as u32
    }

    pub fn is_acknowledged(&self) -> bool {
        self.header.class == Class::Two
    }

    pub fn waits_through_silence(&self) -> bool {
        self.is_acknowledged() && self.transfer.kind == Kind::File
    }

    /// Whether it has sent a file that the peer has acknowledged.
    pub fn is_delivered(&self) -> bool {
        let outcome = (self.transfer.role, self.transfer.condition);
        self.ended && self.waits_through_silence() && outcome == (Role::Sending, Condition::NoError)
    }

    pub fn wants_cause(&self) -> bool {
        messages(&self.options).any(|it| matches!(it, Message::Cause(_)))
    }

    pub fn waits_for_record(&self) -> bool {
        matches!(self.stored, Stored::No | Stored::Writing)
    }

    /// Holds the transaction until the record has its present state.
    pub fn store(&mut self, shared: &mut Shared) {
        self.stored = Stored::No;
        shared.save_within(Duration::ZERO);
    }

    pub fn note_progress(&mut self, shared: &Shared) {
        self.timer.note_progress();
        self.expires_at = shared.now.saturating_add(shared.settings.expiry);
    }

    pub fn write(&self, body: Body, out: &mut Vec<u8>) {
        let header = self.header;
        Pdu { header, body }.write(out);
    }

    pub fn report_start(&mut self, shared: &mut Shared) {
        self.transfer.phase = Phase::Active;
        shared
            .events
            .push_back(Event::Started(self.transfer.clone()));
    }

    /// Fixes the outcome and reports it, unless that has been done.
    pub fn end(&mut self, condition: Condition, errno: Option<Errno>, shared: &mut Shared) {
        if core::mem::replace(&mut self.ended, true) {
            return;
        }
        let transfer = &mut self.transfer;
        (transfer.condition, transfer.errno, transfer.phase) = (condition, errno, Phase::Closing);
        if condition == Condition::NoError {
            transfer.done = transfer.size;
        }
        shared.events.push_back(Event::Ended(transfer.clone()));
        shared.save_within(Duration::ZERO);
        (self.suspended, self.timer) = (false, Timer::default());
    }
}

/// The errno that a peer has put among `options`.
pub fn cause_in(options: &[u8]) -> Option<Errno> {
    messages(options).find_map(|it| match it {
        Message::Cause(errno @ 1..) => Some(Errno(errno)),
        _ => None,
    })
}
