//! How PDUs reach the craft, and the way for that on a link of flightctl's own.

use std::time::Duration;

use flightd_components::cfdp::Path;
use flightd_components::dictionary::{Dictionary, Kind};
use flightd_components::link::Settings;
use flightd_wire::cfdp::{APID, uplink_packet};
use flightd_wire::{Apid, SequenceCount};
use serde::{Deserialize, Serialize};

use crate::contact::commander::outcome_in;
use crate::contact::terminal::{Activity, Terminal};
use crate::failure::{Failure, Result};
use crate::options::Options;
use crate::output::note;
use crate::playback::Sorted;
use crate::telemetry::event_in;

pub const NO_FILES: &str = "the craft has no file transfer (its configuration needs [files], and --config must be that file)";
/// The first byte of our directives. A daemon without `[files]` reads it as the start of a command id.
const DIRECTIVE: u16 = 0x22;

/// What both ends agree on.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Profile {
    #[serde(with = "ApidFields")]
    pub apid: Apid,
    pub craft: u16,
    pub ground: u16,
    #[serde(with = "PathFields")]
    pub path: Path,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Apid")]
struct ApidFields(u16);

#[derive(Serialize, Deserialize)]
#[serde(remote = "Path")]
struct PathFields {
    segment: usize,
    max_pdu: usize,
    timer: Duration,
    window: Option<u32>,
    secured: bool,
    is_searched: bool,
}

impl Profile {
    /// `None` if the daemon is known to have no `[files]`.
    pub fn of(options: &Options, dictionary: &Dictionary, link: &Settings) -> Result<Option<Self>> {
        let apid = match dictionary.find(Kind::Packet, "files.pdu") {
            Ok(packet) => Apid(packet.id),
            Err(_) if options.is_guessing() => APID,
            Err(_) => return Ok(None),
        };
        let [craft, ground] = options.entities()?;
        let path = Path::uplink(link);
        Ok(Some(Self {
            apid,
            craft,
            ground,
            path,
        }))
    }
}

/// What the downlink means for a transfer.
pub enum Downlinked {
    Pdu(Vec<u8>),
    /// Another live packet: the craft is in reach.
    Telemetry,
    /// The daemon has taken a PDU for a command.
    Refusal,
}

impl Downlinked {
    pub fn of(sorted: &Sorted, apid: Apid) -> Option<Self> {
        let outcome = event_in(&sorted.packet).as_ref().and_then(outcome_in);
        match outcome {
            _ if sorted.is_played => None,
            _ if sorted.packet.apid == apid => Some(Self::Pdu(sorted.packet.data.into())),
            Some(((_, id), _)) if id >> 8 == DIRECTIVE && !sorted.is_unsure => Some(Self::Refusal),
            _ => Some(Self::Telemetry),
        }
    }
}

pub trait Channel {
    fn profile(&self) -> Profile;

    /// What has arrived, without waiting.
    fn receive(&mut self) -> Result<Option<Downlinked>>;

    /// Whether a PDU would leave at once.
    fn is_free(&self) -> bool;

    /// Whether the end of this program would cut the last PDU short.
    fn is_transmitting(&self) -> bool {
        false
    }

    fn send(&mut self, pdu: &[u8]) -> Result;

    /// Waits for `most` at the longest, until something arrives or the channel becomes free.
    fn sleep(&mut self, most: Duration) -> Result;
}

pub struct Direct<'a> {
    terminal: &'a mut Terminal,
    profile: Profile,
    count: SequenceCount,
}

impl<'a> Direct<'a> {
    pub fn new(terminal: &'a mut Terminal, profile: Profile) -> Self {
        let count = SequenceCount::default();
        Self {
            terminal,
            profile,
            count,
        }
    }
}

impl Channel for Direct<'_> {
    fn profile(&self) -> Profile {
        self.profile
    }

    fn receive(&mut self) -> Result<Option<Downlinked>> {
        while let Some(activity) = self.terminal.next() {
            match activity {
                Activity::Heard(heard) => {
                    let sorted = heard.sorted();
                    if let Some(it) = sorted.and_then(|it| Downlinked::of(&it, self.profile.apid)) {
                        return Ok(Some(it));
                    }
                }
                Activity::Back => return Ok(Some(Downlinked::Telemetry)),
                Activity::Down(cause) => note(format_args!("waiting for the link: {cause}")),
                Activity::Note(text) => note(text),
                _ => {}
            }
        }
        Ok(None)
    }

    fn is_free(&self) -> bool {
        self.terminal.line.is_free()
    }

    fn is_transmitting(&self) -> bool {
        self.terminal.line.is_transmitting()
    }

    fn send(&mut self, pdu: &[u8]) -> Result {
        let packet = uplink_packet(self.profile.apid, self.count.advance(), pdu);
        self.terminal.transmit(packet).map_err(Failure::Usage)
    }

    fn sleep(&mut self, most: Duration) -> Result {
        let slept = self.terminal.sleep(most, |_| {});
        slept.map_err(|error| Failure::NoAnswer(format!("cannot wait for the link: {error}")))
    }
}
