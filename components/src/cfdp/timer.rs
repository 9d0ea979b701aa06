//! The one timer of a transaction: it backs off, falls silent, and wakes when the peer is heard.

use core::time::Duration;

/// How often a PDU is repeated without a sign of the peer.
const TRIES: u8 = 10;
/// So many waits have the path's own length. Each further one is twice the last, up to 16 times that.
const QUICK_TRIES: u8 = 4;

#[derive(Clone, Copy, Debug, Default)]
pub struct Timer {
    pub due: Option<Duration>,
    /// The timeouts since the transaction last made progress.
    pub timeouts: u8,
    /// The timeouts since the peer was last heard at all.
    unheard: u8,
}

impl Timer {
    pub fn start(&mut self, base: Duration, now: Duration) {
        let doublings = (self.timeouts.saturating_sub(QUICK_TRIES - 1)).min(4);
        self.due = Some(now + base * (1 << doublings));
    }

    pub fn is_silent(&self) -> bool {
        self.unheard > TRIES
    }

    /// Counts a timeout, and tells whether to try again.
    pub fn time_out(&mut self) -> bool {
        self.due = None;
        self.timeouts = self.timeouts.saturating_add(1);
        self.unheard = self.unheard.saturating_add(1);
        !self.is_silent()
    }

    pub fn hear(&mut self, now: Duration) {
        if self.is_silent() {
            (self.due, self.timeouts) = (Some(now), 0);
        }
        self.unheard = 0;
    }

    pub fn note_progress(&mut self) {
        (self.timeouts, self.unheard) = (0, 0);
    }
}
