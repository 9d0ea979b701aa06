//! A CFDP entity (CCSDS 727.0-B-5) without I/O, for the daemon and for flightctl.
//!
//! Its host passes it PDUs and the time. After each such call the host:
//!
//! 1. takes every [`Event`], and does its own disk work for them;
//! 2. takes the next [`Job`], if none is running, and later reports its result to [`Engine::done`];
//! 3. takes PDUs for each link while that link has room;
//! 4. calls [`Engine::tick`] at [`Engine::deadline`].
//!
//! The engine departs from the standard's limits on purpose: a class 2 transfer whose timers run out
//! does not fail. It falls silent until the peer is heard again, or until it expires.

mod engine;
mod history;
mod jobs;
mod path;
mod ranges;
mod receiver;
mod record;
mod requests;
mod sender;
mod timer;
mod transaction;

use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

pub use engine::Engine;
pub use flightd_wire::cfdp::{ChecksumType, Class, Condition, TransactionId};
pub use path::Path;

use crate::io::Errno;

/// The largest file: its size has 32 bits in a PDU.
pub const MAX_FILE: u64 = u32::MAX as u64;
/// The most bytes in the listing of a directory.
pub const MAX_LISTING: usize = 256 << 10;
/// The most bytes in an [`Op::Read`].
pub const MAX_READ: usize = 64 << 10;
/// The most bytes in an [`Op::Write`].
pub const MAX_WRITE: usize = 256 << 10;
/// The most received bytes that wait for the disk. More are dropped, and asked for again.
pub const MAX_BUFFERED: usize = 1 << 20;

/// The engine's own number for a transfer. It stays the same across restarts.
pub type Key = u32;

/// How an entity behaves.
#[derive(Clone, Debug)]
pub struct Settings {
    /// Its entity id.
    pub local: u64,
    /// The entity that it sends to.
    pub remote: u64,
    /// One for each link.
    pub paths: Vec<Path>,
    /// The lowest sequence number of this run, in case the record is lost or was not written.
    pub first_sequence: u32,
    /// A transfer without progress is given up after so much running time, unless it is suspended.
    pub expiry: Duration,
    /// The most files that are sent at once, and the most that are received.
    pub max_transfers: usize,
    /// Whether an empty file may get a File Data PDU without bytes, which Yamcs needs to finish it.
    /// In class 2 it goes only to a peer that has acknowledged the EOF and then does not finish.
    pub empty_segment: bool,
    /// Whether this is the craft: it serves requests, and no other program uses its entity id.
    pub serves: bool,
}

impl Settings {
    /// The craft's defaults, without links.
    pub fn new(local: u64, remote: u64) -> Self {
        Self {
            local,
            remote,
            paths: Vec::new(),
            first_sequence: 1,
            expiry: Duration::from_secs(7 * 86_400),
            max_transfers: 32,
            empty_segment: true,
            serves: true,
        }
    }
}

/// A request to send a file.
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub struct Put<'a> {
    pub link: u8,
    pub source: &'a str,
    pub destination: &'a str,
    pub class: Class,
    /// Whether a class 1 transfer asks for a Finished PDU.
    pub closure: bool,
    pub checksum: ChecksumType,
    pub pdu_crc: bool,
    /// Whether the peer is asked for the errno behind a rejection. Only flightd answers that.
    pub wants_cause: bool,
}

impl<'a> Put<'a> {
    /// In class 2, with the modular checksum and no PDU CRC, which every peer takes.
    pub fn new(link: u8, source: &'a str, destination: &'a str) -> Self {
        Self {
            link,
            source,
            destination,
            class: Class::Two,
            closure: false,
            checksum: ChecksumType::Modular,
            pdu_crc: false,
            wants_cause: false,
        }
    }
}

/// Why a transfer was not begun.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// The answer to [`Op::Load`] has not come yet.
    NotLoaded,
    /// [`Settings::max_transfers`] files are being sent.
    Full,
    /// The names do not fit in a PDU of this link.
    NameTooLong,
    /// There is no such link.
    NoLink,
}

/// Which end of a transfer this entity is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Role {
    Sending,
    Receiving,
}

/// What a transfer carries. Only a file waits through a silence.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A file, or what is not known yet because the Metadata is missing.
    File,
    /// The listing of a directory.
    Listing,
    /// A request or a response, without data.
    Message,
}

/// Where a transfer stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// It waits for the disk, or for the Metadata.
    Opening,
    /// Data is under way.
    Active,
    /// All data has been sent, or has been received and is being verified.
    Waiting,
    /// The peer has not answered, so nothing is sent until it is heard again.
    Silent,
    /// It waits for [`Engine::resume`].
    Suspended,
    /// It has ended, and the peer is being told.
    Closing,
}

/// What the host can see of a transaction.
#[derive(Clone, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Transfer {
    pub key: Key,
    pub id: TransactionId,
    /// The request that it answers.
    pub origin: Option<TransactionId>,
    pub link: u8,
    pub role: Role,
    pub kind: Kind,
    pub class: Class,
    pub source: String,
    pub destination: String,
    pub size: u64,
    /// The bytes that have arrived, or that were sent and are not known to be lost.
    pub done: u64,
    /// What [`Op::Open`] said of the source.
    pub stamp: u64,
    pub phase: Phase,
    /// How it has ended.
    pub condition: Condition,
    /// The cause of a filestore rejection here, or at the peer if that has told it.
    pub errno: Option<Errno>,
}

/// What the host has to know.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// The source is open and the transfer is on the disk, or the part has been created.
    Started(Transfer),
    /// The file has its name, the peer has acknowledged it, or the transfer has failed. A class 1
    /// transfer without closure succeeds once it is sent. After a crash this event may come again.
    Ended(Transfer),
    /// The record has the end of a class 2 file that was delivered, or cannot be written, so the file
    /// may be deleted. Only an entity that serves reports it, and may do so again after a restart.
    Released(Transfer),
    /// The peer has answered a request of ours.
    #[allow(missing_docs)]
    Response {
        request: TransactionId,
        condition: Condition,
        errno: Option<Errno>,
    },
    /// The record of the transfers is damaged or of a later release, so they are forgotten.
    RecordLost,
}

/// Work for the disk. The host confines `name`, which may come from the peer.
///
/// A file is received into its part: a hidden file, named by `key`, on the file system of `name`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Job {
    pub key: Key,
    pub name: String,
    pub op: Op,
}

/// What a [`Job`] does, and what it answers.
#[derive(Clone, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Op {
    /// Answers the bytes of the last [`Save`](Self::Save), or none.
    Load,
    /// Replaces the record, atomically and durably.
    Save(Vec<u8>),
    /// Answers the file's size and a stamp that changes with the file, each as a big-endian `u64`.
    Open,
    /// Answers exactly these bytes, or fails if the file no longer has this stamp. `length` may be 0.
    Read {
        offset: u64,
        length: u32,
        stamp: u64,
    },
    /// Answers the listing of the directory.
    List,
    /// Makes an empty part. With [`Errno::CANCELED`] the transfer is ignored, and the peer is not told.
    Create { size: u64 },
    /// Writes into the part, which must exist.
    Write { offset: u64, data: Vec<u8> },
    /// Makes the part's data durable.
    Sync,
    /// Makes the part durable, and answers the checksum of its `size` bytes as a big-endian `u32`.
    Verify { size: u64, checksum: ChecksumType },
    /// Renames the part to `name`, durably. A missing part has been renamed before a restart.
    Commit,
    /// Removes the part, if there is one.
    Discard,
}
