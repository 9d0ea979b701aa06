//! The state file.

use std::time::Duration;

use crate::MS;

const ENOSPC: u16 = 28;
const EROFS: u16 = 30;

/// What happens to a write.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Disk {
    Takes(Duration),
    Full,
    ReadOnly,
    /// The write ends only once the disk is in another condition.
    Hung,
}

/// A write of the state that is under way.
pub(crate) struct Write {
    pub(crate) state: Vec<u8>,
    began: Duration,
    disk: Disk,
}

impl Write {
    pub(crate) fn new(state: Vec<u8>, began: Duration, disk: Disk) -> Self {
        Self { state, began, disk }
    }

    /// When it ends and how, on a disk that is now in the condition `disk`.
    pub(crate) fn end(&self, disk: Disk) -> Option<(Duration, Result<(), u16>)> {
        match if self.disk == Disk::Hung {
            disk
        } else {
            self.disk
        } {
            Disk::Takes(time) => Some((self.began + time, Ok(()))),
            Disk::Full => Some((self.began + MS, Err(ENOSPC))),
            Disk::ReadOnly => Some((self.began + MS, Err(EROFS))),
            Disk::Hung => None,
        }
    }
}
