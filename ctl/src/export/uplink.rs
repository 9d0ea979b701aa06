//! What the daemon's links ask of the commands that a ground system builds.

use flightd::config::Link;
use flightd_wire::Apid;

#[derive(Clone, Copy)]
pub struct Uplink {
    pub apid: Option<Apid>,
}

impl Uplink {
    /// Commands that all of `links` take. A link without `command_apid` takes any APID.
    pub fn of(links: &[&Link]) -> Result<Self, String> {
        let mut apids = links
            .iter()
            .filter_map(|link| Some((&link.name, link.settings.command_apid?)));
        let first = apids.next();
        if let Some((name, apid)) = first {
            if let Some((other, its)) = apids.find(|(_, its)| *its != apid) {
                return Err(format!(
                    "the link {name} has command_apid {}, and {other} has {} (name one with --via)",
                    apid.0, its.0
                ));
            }
        }
        let apid = first.map(|(_, apid)| apid);
        Ok(Self { apid })
    }
}
