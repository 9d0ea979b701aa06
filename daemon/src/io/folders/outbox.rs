//! A folder that sends by itself: which of its files are finished, and which have been sent.
//!
//! What has been sent is kept beside the state, so the folder may be read-only. It is stored as the
//! state is: a version byte, and eight bytes for each file.

use std::collections::BTreeSet;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use flightd_components::io::Backlog;
use flightd_components::{Data, Payload, Text};
use flightd_drivers::StateFiles;

use super::entries::{MAX_ENTRIES, contents, is_reachable, stamp, walk};

const VERSION: u8 = 1;
/// So many files that are gone are remembered, in case their disk is only unmounted.
const MAX_GONE: usize = 4096;
/// What programs commonly write to before they rename.
const UNFINISHED: [&str; 3] = [".tmp", ".part", "~"];

pub(super) struct Outbox {
    files: StateFiles,
    sent: BTreeSet<u64>,
    /// Whether the disk lacks some of `sent`.
    is_dirty: bool,
    /// The stamps of the unsent files at the last scan that settled, and at the one before.
    seen: BTreeSet<u64>,
    settled: BTreeSet<u64>,
}

impl Outbox {
    pub(super) fn load(path: &Path) -> io::Result<Self> {
        let mut files = StateFiles::new(path, 1 + 8 * 2 * MAX_ENTRIES);
        let stored = files.load()?.state.unwrap_or_default();
        let mut stamps = stored.strip_prefix(&[VERSION]).unwrap_or_default();
        let mut sent = BTreeSet::new();
        sent.extend(std::iter::from_fn(|| u64::take(&mut stamps)));
        Ok(Self {
            files,
            sent,
            is_dirty: false,
            seen: BTreeSet::new(),
            settled: BTreeSet::new(),
        })
    }

    /// On a failure it holds in memory, and each scan tries again to store it.
    pub(super) fn retire(&mut self, stamp: u64) -> io::Result<()> {
        self.is_dirty |= self.sent.insert(contents(stamp));
        self.store()
    }

    fn store(&mut self) -> io::Result<()> {
        if self.is_dirty {
            let mut bytes = vec![VERSION];
            bytes.extend(self.sent.iter().flat_map(|it| it.to_be_bytes()));
            self.files.write(&bytes)?;
            self.is_dirty = false;
        }
        Ok(())
    }

    /// Appends the [`Backlog`] to `answer`. A path may have `room` bytes.
    ///
    /// Whether a file is finished is not judged by its time, since the clock may have jumped.
    pub(super) fn scan(
        &mut self,
        root: &Path,
        room: usize,
        (newest_first, settles): (bool, bool),
        left_out: &[u8],
        answer: &mut Vec<u8>,
    ) -> io::Result<()> {
        let settled = if settles { &self.seen } else { &self.settled };
        let (mut unsent, mut present) = (BTreeSet::new(), Vec::new());
        let (mut count, mut unreachable, mut next) = (0, 0, None::<((i64, i64), String, u64)>);
        walk(root, &mut |below, metadata| {
            let name = below.rsplit('/').next().unwrap_or_default();
            if name.starts_with('.') || UNFINISHED.iter().any(|it| name.ends_with(it)) {
                return false;
            }
            let (stamp, time) = (
                stamp(below, metadata),
                (metadata.mtime(), metadata.mtime_nsec()),
            );
            if !metadata.is_file() {
                return true;
            } else if below.len() > room || !is_reachable(below) {
                unreachable += 1;
            } else if self.sent.contains(&contents(stamp)) {
                present.push(contents(stamp));
            } else if !left_out.chunks(8).any(|it| it == stamp.to_be_bytes()) {
                count += 1;
                if settles {
                    unsent.insert(stamp);
                }
                let is_before = |(other_time, other, _): &(_, String, _)| {
                    ((time, below) > (*other_time, other)) == newest_first
                };
                if settled.contains(&stamp) && next.as_ref().is_none_or(is_before) {
                    next = Some((time, below.into(), stamp));
                }
            }
            false
        })?;
        if settles {
            self.settled = std::mem::replace(&mut self.seen, unsent);
        }
        if !present.is_empty() && self.sent.len() > present.len() + MAX_GONE {
            self.sent.clear();
            self.sent.extend(present);
            self.is_dirty = true;
        }
        let _ = self.store();
        let ((_, next, stamp), mut bytes) = (next.unwrap_or_default(), Payload::EMPTY);
        let backlog = Backlog {
            unsent: count,
            unreachable,
            next: Text::cut(&next),
            stamp,
        };
        backlog.put(&mut bytes);
        answer.extend_from_slice(&bytes);
        Ok(())
    }
}
