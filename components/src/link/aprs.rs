//! When a link sends its APRS report. The report is made as it leaves, so it is never old.

use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use flightd_wire::ax25::aprs::{MAX_REPORT, Position, Station};

use super::Link;
use super::tnc::Tnc;

/// The table `aprs` of a link.
#[derive(Clone, Debug, PartialEq)]
pub struct Aprs {
    /// The time from one report to the next.
    pub period: Duration,
    /// The path and the comment.
    pub station: Station,
}

#[derive(Debug)]
pub(super) struct Beacon {
    settings: Aprs,
    position_at: Duration,
    /// Without a fix a status gives the call sign. It does not delay the next position.
    status_at: Duration,
    position: Option<Position>,
    pub(super) is_due: bool,
    text: String,
}

impl Beacon {
    pub(super) fn new(settings: Aprs) -> Self {
        Self {
            position_at: Duration::ZERO,
            status_at: settings.period,
            position: None,
            is_due: false,
            text: String::with_capacity(MAX_REPORT),
            settings,
        }
    }

    /// Appends the report's frame to `line`.
    pub(super) fn load(&mut self, tnc: &mut Tnc, line: &mut Vec<u8>, now: Duration) {
        let station = &self.settings.station;
        self.text.clear();
        station.report(self.position, &mut self.text);
        let air_time = tnc.load(line, Some((&station.path, self.text.as_bytes())), now);
        // However short the period, half of the time is left for the answers to commands.
        self.status_at = now + self.settings.period.max(2 * air_time);
        if self.position.is_some() {
            self.position_at = self.status_at;
        }
        self.is_due = false;
    }
}

impl Link {
    /// Call it in each tick. `position` is asked only while an APRS report may be due.
    pub fn follow_position(&mut self, now: Duration, position: &dyn Fn() -> Option<Position>) {
        if let Some(beacon) = self.beacon.as_mut().filter(|it| now >= it.position_at) {
            beacon.position = position();
            beacon.is_due = beacon.position.is_some() || now >= beacon.status_at;
        }
    }
}
