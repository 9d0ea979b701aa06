//! What the assembly does with the latest values of the GPS and the sensors.

use flightd_components::dictionary::Kind;
use flightd_components::{Items, gps, ids};

use super::Assembly;

impl Assembly {
    /// Gives the position to the links whose APRS report is due.
    pub(super) fn share_position(&mut self) {
        let (now, telemetry) = (self.now().uptime, &self.members.telemetry);
        let position = || gps::position(telemetry.latest().map(|(id, _, bytes)| (id, bytes)));
        for link in &mut self.members.links {
            link.follow_position(now, &position);
        }
    }

    /// For `flightctl preflight`: the sensors and outputs without a value, and what the GPS lacks.
    pub(super) fn missing_readings(&self) -> impl Iterator<Item = String> {
        let latest = self.members.telemetry.latest();
        latest.filter_map(|(id, _, bytes)| match id.to_be_bytes() {
            [ids::SENSORS, _] if bytes.is_empty() => {
                let name = &self.dictionary.item(Kind::Product, id)?.name;
                Some(format!("{name} has no value"))
            }
            [ids::OUTPUTS, _] if bytes.is_empty() => {
                let name = &self.dictionary.item(Kind::Product, id)?.name;
                Some(format!("{name} cannot be switched"))
            }
            [ids::GPS, local_id] => match Items::decode(local_id, bytes)? {
                gps::Product::Fix(gps::Fix::None | gps::Fix::Fix2d) => {
                    Some("the GPS has no 3D fix".into())
                }
                gps::Product::Airborne(false) => {
                    Some("the GPS has not confirmed its airborne mode".into())
                }
                _ => None,
            },
            _ => None,
        })
    }
}
