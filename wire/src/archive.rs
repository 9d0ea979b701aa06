//! Recorded telemetry: packets back to back, possibly with damaged bytes between them.

use crate::{MAX_PACKET, PrimaryHeader, TelemetryPacket};

/// The header of a recorder file: `FLTDTELE` and the version. Packets follow.
pub const RECORDER_HEADER: [u8; 10] = *b"FLTDTELE\0\x01";

/// What [`Start::of`] finds at the start of a buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Start<'a> {
    /// An intact packet, of this length.
    Packet(TelemetryPacket<'a>, usize),
    /// Perhaps a packet, if more bytes follow.
    Unfinished,
    /// No packet. The next byte may begin one.
    Damage,
}

impl<'a> Start<'a> {
    /// Recognises a packet by its CRC, so that a search recovers from damage without sync words.
    pub fn of(bytes: &'a [u8]) -> Self {
        let length = match PrimaryHeader::peek(bytes) {
            // Version 0, telemetry, with a secondary header, unsegmented.
            Some(header @ PrimaryHeader([0x08..=0x0F, _, 0xC0..=0xFF, ..])) => header.packet_len(),
            Some(_) => return Self::Damage,
            None => return Self::Unfinished,
        };
        match bytes.get(..length).map(TelemetryPacket::parse) {
            _ if length > MAX_PACKET => Self::Damage,
            Some(Some(packet)) => Self::Packet(packet, length),
            Some(None) => Self::Damage,
            None => Self::Unfinished,
        }
    }
}
