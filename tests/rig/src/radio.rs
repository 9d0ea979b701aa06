//! The device of a link.

use std::collections::VecDeque;
use std::time::Duration;

/// A link's device. What it is given leaves at once, so only `downlink_bps` slows it.
#[derive(Default)]
pub struct Radio {
    /// What arrives, in order, and from which uptime on.
    pub(crate) uplink: VecDeque<(Duration, Vec<u8>)>,
    /// The device hears its own transmissions after this time.
    pub echo: Option<Duration>,
    /// Whether the name of the device has `wrong` in it. Nothing then passes in either direction.
    pub(crate) is_wrong: bool,
    /// When the device is opened again after a reset.
    pub(crate) opens_at: Option<Duration>,
}

impl Radio {
    /// The bytes of one arrival are never mixed with those of another.
    pub(crate) fn hear(&mut self, at: Duration, bytes: &[u8]) {
        if !self.is_wrong {
            let index = self.uplink.partition_point(|(other, _)| *other <= at);
            self.uplink.insert(index, (at, bytes.into()));
        }
    }

    pub(crate) fn take(&mut self, now: Duration) -> Option<Vec<u8>> {
        self.uplink.front().filter(|(at, _)| *at <= now)?;
        self.uplink.pop_front().map(|(_, bytes)| bytes)
    }

    pub(crate) fn deadline(&self, now: Duration) -> Option<Duration> {
        let arrival = self.uplink.front().map(|(at, _)| *at);
        let arrival = arrival.filter(|at| *at > now);
        arrival.into_iter().chain(self.opens_at).min()
    }
}
