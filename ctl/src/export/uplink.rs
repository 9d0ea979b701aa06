//! What the daemon's links ask of the commands that a ground system builds.

use flightd::config::Link;
use flightd_wire::Apid;
use flightd_wire::framing::{Framing, MIN_KISS_FRAME};

/// The bytes of a command before its arguments.
const HEADER: usize = 10;

#[derive(Clone, Copy)]
pub struct Uplink {
    pub apid: Option<Apid>,
    min_bytes: u8,
}

impl Uplink {
    /// Commands that all of `links` take. Every link takes pad bytes, and one without
    /// `command_apid` takes any APID.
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
        let has_kiss = links.iter().any(|it| it.settings.framing == Framing::Kiss);
        Ok(Self {
            apid: first.map(|(_, apid)| apid),
            min_bytes: if has_kiss { MIN_KISS_FRAME } else { 0 },
        })
    }

    /// The pad count of a command whose arguments take at least `argument_bytes`.
    pub fn pad(self, argument_bytes: usize) -> usize {
        usize::from(self.min_bytes).saturating_sub(HEADER + argument_bytes)
    }
}
