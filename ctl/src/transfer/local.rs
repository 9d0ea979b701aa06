//! This computer's end of one upload, download or listing.

use std::io;
use std::path::PathBuf;

use flightd_components::cfdp::{Key, MAX_LISTING, Op, TransactionId, Transfer};
use flightd_wire::cfdp::Checksum;
use nix::errno::Errno;

use super::disk;
use super::session::not_ours;

/// The ground's end of the transfer.
pub enum Local {
    Source(PathBuf),
    Destination { part: PathBuf, path: PathBuf },
    Listing(Vec<u8>),
}

impl Local {
    fn run(&mut self, op: Op) -> io::Result<Vec<u8>> {
        match (self, op) {
            (Self::Source(path), op) => return disk::read_source(path, op),
            (Self::Destination { part, path }, op) => return disk::write_part(part, path, op),
            (_, Op::Create { size }) if size > MAX_LISTING as u64 => {
                return Err(Errno::EFBIG.into());
            }
            (Self::Listing(bytes), Op::Create { size }) => *bytes = vec![0; size as usize],
            (Self::Listing(bytes), Op::Write { offset, data }) => {
                let room = bytes.get_mut(offset as usize..offset as usize + data.len());
                room.ok_or(Errno::EFBIG)?.copy_from_slice(&data);
            }
            (Self::Listing(bytes), Op::Verify { checksum, .. }) => {
                let mut checksum = Checksum::new(checksum);
                checksum.update(bytes);
                return Ok(checksum.value().to_be_bytes().into());
            }
            _ => {}
        }
        Ok(Vec::new())
    }
}

/// Which of the engine's transfers is ours, and its file.
pub struct Own {
    pub local: Local,
    /// The transfer of the file, once there is one.
    pub key: Option<Key>,
    /// The last request for it.
    pub request: Option<TransactionId>,
    /// What has gone wrong on this computer.
    pub error: Option<String>,
    /// Whether this run has read any bytes to send.
    pub has_read: bool,
}

impl Own {
    pub fn new(local: Local) -> Self {
        Self {
            local,
            key: None,
            request: None,
            error: None,
            has_read: false,
        }
    }

    fn is_answer(&self, transfer: &Transfer) -> bool {
        transfer.origin.is_some() && transfer.origin == self.request
    }

    pub fn run(&mut self, transfer: &Transfer, op: Op) -> io::Result<Vec<u8>> {
        match op {
            Op::Create { .. } if self.is_answer(transfer) => self.key = Some(transfer.key),
            // An earlier attempt has the same part, which only a later one may be using.
            Op::Discard
                if self.key.is_none() && matches!(self.local, Local::Destination { .. }) => {}
            _ if self.key == Some(transfer.key) => {}
            _ => return Err(not_ours()),
        }
        let is_discard = op == Op::Discard;
        self.has_read |= matches!(op, Op::Read { length: 1.., .. });
        let result = self.local.run(op);
        if let (Err(error), Local::Source(path) | Local::Destination { path, .. }, false) =
            (&result, &self.local, is_discard)
        {
            self.error = Some(format!("{}: {error}", path.display()));
        }
        result
    }

    pub fn includes(&self, transfer: &Transfer) -> bool {
        self.is_answer(transfer)
            || self.key == Some(transfer.key)
            || self.request == Some(transfer.id)
    }
}
