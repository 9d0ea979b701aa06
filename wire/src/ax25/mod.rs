//! AX.25 UI frames in KISS frames (AX.25 version 2.2). The TNC adds the flags and the FCS.

mod address;
pub mod aprs;
mod receiver;
mod sender;

use core::time::Duration;

pub use address::{Address, BadAddress};
pub use receiver::{Received, Receiver};
pub use sender::Sender;

/// The control field of a UI frame, without its poll bit.
const UI: u8 = 0x03;
/// The protocol ids for no layer 3, and for a segment (section 6.6).
const NO_LAYER_3: u8 = 0xF0;
const SEGMENT: u8 = 0x08;
/// Marks the first segment. The other bits of that byte count the segments that follow.
const FIRST_SEGMENT: u8 = 0x80;
/// Two addresses, the control field and the protocol id.
const HEADER: usize = 2 * Address::LEN + 2;
/// The most bytes that are sent as one, in a frame or in segments. A TM frame has no more.
pub const MAX_UNIT: usize = 2048;

/// One end of an AX.25 link, and the timing of its TNC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Config {
    /// Its own call sign.
    pub callsign: Address,
    /// Where its frames are addressed to.
    pub destination: Address,
    /// The rate on the air.
    pub air_bps: u32,
    /// The most bytes in a frame's information field, at least 32.
    pub info_bytes: usize,
    /// How long the transmitter is keyed before a frame, in steps of 10 ms.
    pub txdelay: u8,
    /// How long it is keyed after one, in steps of 10 ms.
    pub txtail: u8,
    /// The TNC takes a free slot with a chance of this plus 1 in 256.
    pub persistence: u8,
    /// The length of a slot, in steps of 10 ms.
    pub slot: u8,
}

impl Config {
    /// With the defaults for a channel that a craft shares only with its ground.
    pub fn new(callsign: Address, air_bps: u32) -> Self {
        Self {
            callsign,
            destination: Address::CQ,
            air_bps,
            info_bytes: 256,
            txdelay: 30,
            txtail: 5,
            persistence: 255,
            slot: 1,
        }
    }

    /// How long a transmission of so many bits takes, with the mean wait for a slot before it.
    fn transmission(&self, bits: usize) -> Duration {
        let step = Duration::from_millis(10);
        let access = step * self.slot.into() * 256 / (u32::from(self.persistence) + 1);
        let keyed = step * (u32::from(self.txdelay) + u32::from(self.txtail));
        access + keyed + Duration::from_secs(bits as u64) / self.air_bps.max(1)
    }

    /// How long the TNC takes over this frame.
    pub fn air_time(&self, frame: &[u8]) -> Duration {
        // A 0 is inserted after five 1s, and bytes are sent from their low bit.
        let bits = frame
            .iter()
            .flat_map(|byte| (0..8).map(move |bit| byte >> bit & 1));
        let (stuffed, _) = bits.fold((0, 0), |(stuffed, ones), bit| match (bit, ones) {
            (1, 4) => (stuffed + 1, 0),
            (1, _) => (stuffed, ones + 1),
            _ => (stuffed, 0),
        });
        // Two flags, and the FCS with as much stuffing as it can have.
        self.transmission(8 * frame.len() + stuffed + 16 + 16 + 4)
    }

    /// About how long the TNC takes over so many bytes, in frames of their own.
    pub fn air_time_of(&self, bytes: usize) -> Duration {
        let frames = bytes.div_ceil(self.info_bytes).max(1);
        // Stuffing adds one bit in 62 to random data.
        let bits = 8 * (bytes / frames + HEADER + 5);
        self.transmission(bits + bits / 62) * frames as u32
    }
}
