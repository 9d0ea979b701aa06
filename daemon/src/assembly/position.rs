//! The way of the position from the GPS to the links that send APRS.

use flightd_components::{gps, ids};

use super::Assembly;

impl Assembly {
    /// Gives the position to the links whose APRS report is due.
    pub(super) fn share_position(&mut self) {
        let (now, telemetry) = (self.now().uptime, &self.members.telemetry);
        let position = || gps::position(telemetry.values_of(ids::GPS));
        for link in &mut self.members.links {
            link.follow_position(now, &position);
        }
    }
}
