//! A folder that sends by itself: when to look into it, and when to start its next file.

use alloc::collections::VecDeque;
use core::time::Duration;

use super::settings::Policy;
use crate::io::FolderOp;

/// The most files of one folder that wait for their acknowledgement.
pub(super) const MAX_OPEN: usize = 8;
/// The pause after a scan is at least so many times as long as the scan.
const SCAN_PAUSE: u32 = 20;
/// A file that has failed is passed over for this long. One that could not be read waits longer.
const RETRY: Duration = Duration::from_secs(300);
const RETRY_UNREADABLE: Duration = Duration::from_secs(3600);
const MAX_DEFERRED: usize = 1024;

#[derive(Debug)]
pub(super) struct Sender {
    pub(super) policy: Policy,
    is_stopped: bool,
    /// When the next scan that settles is due.
    settles_at: Duration,
    /// Whether the last scan found a finished file, so that there may be more.
    pub(super) has_more: bool,
    /// The number of the last transfer that it started, and the stamp of its file.
    pub(super) last: (u32, u64),
    /// The stamps of the files that have failed, each with the time of its next try.
    deferred: VecDeque<(u64, Duration)>,
    /// What the last scan has found.
    pub(super) unsent: u32,
    pub(super) unreachable: u32,
    pub(super) error_number: u16,
}

impl Sender {
    pub(super) fn new(policy: Policy) -> Self {
        Self {
            policy,
            settles_at: Duration::ZERO,
            is_stopped: false,
            has_more: false,
            last: (0, 0),
            deferred: VecDeque::new(),
            unsent: 0,
            unreachable: 0,
            error_number: 0,
        }
    }

    pub(super) fn due_scan(&self, now: Duration, may_start: impl Fn() -> bool) -> Option<FolderOp> {
        let settles = self.settles_at <= now;
        (!self.is_stopped && (settles || self.has_more && may_start())).then_some(FolderOp::Scan {
            newest_first: self.policy.newest_first,
            settles,
        })
    }

    /// No more scans are due, since the daemon is ending.
    pub(super) fn stop(&mut self) {
        self.is_stopped = true;
    }

    /// A scan that settles has taken from `began` to `now`.
    pub(super) fn settled(&mut self, began: Duration, now: Duration) {
        let pause = now.saturating_sub(began) * SCAN_PAUSE;
        self.settles_at = now + self.policy.settle.max(pause.min(RETRY));
        self.deferred.retain(|(_, until)| now < *until);
    }

    pub(super) fn deferred(&self) -> impl Iterator<Item = u64> {
        self.deferred.iter().map(|(stamp, _)| *stamp)
    }

    /// Lets the other files go first. A transfer that could not open its file has no stamp of its own.
    pub(super) fn defer(&mut self, key: u32, stamp: u64, is_unreadable: bool, now: Duration) {
        if self.deferred.len() == MAX_DEFERRED {
            self.deferred.pop_front();
        }
        let stamp = if key == self.last.0 {
            self.last.1
        } else {
            stamp
        };
        let wait = if is_unreadable {
            RETRY_UNREADABLE
        } else {
            RETRY
        };
        self.deferred.push_back((stamp, now + wait));
        self.has_more = false;
    }
}
