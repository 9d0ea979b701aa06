//! How packets are delimited on a line.

mod deframer;
pub(crate) mod kiss;

use alloc::vec::Vec;

pub use deframer::{Deframer, Direction, FramingError, MAX_DATAGRAM, RxTimeout};

/// The marker before each packet in `sync` framing.
pub const SYNC_WORD: [u8; 4] = [0xFE, 0xD4, 0xAF, 0xEE];

/// The most bytes that one packet takes on a line, in any framing.
pub const MAX_FRAMED: usize = 2 * crate::MAX_PACKET + 3;

/// A TNC may drop a frame that is shorter than the shortest of AX.25, as Dire Wolf does.
pub const MIN_KISS_FRAME: u8 = 15;

/// A way to delimit packets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Framing {
    /// [`SYNC_WORD`], then one packet.
    Sync,
    /// Packets back to back.
    Raw,
    /// One packet in each KISS data frame.
    Kiss,
}

impl Framing {
    /// Appends `packet` to `line` as it goes over the link.
    pub fn frame(self, packet: &[u8], line: &mut Vec<u8>) {
        match self {
            Self::Sync => {
                line.extend_from_slice(&SYNC_WORD);
                line.extend_from_slice(packet);
            }
            Self::Raw => line.extend_from_slice(packet),
            Self::Kiss => kiss::frame(packet, line),
        }
    }
}

/// Alters each sync word that overlaps the data of the telemetry `packet`, and updates its CRC.
///
/// A receiver searches a damaged packet for sync words. If it found one in an echo of the downlink,
/// it could run the bytes after it as a command.
pub fn mask_sync_words(packet: &mut [u8]) {
    let Some((checked, crc)) = packet.split_last_chunk_mut::<2>() else {
        return;
    };
    let first_data = crate::TelemetryPacket::OVERHEAD - crc.len();
    for last in first_data..checked.len() {
        let word = checked.get_mut(last + 1 - SYNC_WORD.len()..=last);
        if let Some([.., byte]) = word.filter(|word| **word == SYNC_WORD) {
            *byte = 0;
        }
    }
    *crc = crate::crc16(checked).to_be_bytes();
}

/// The first piece of `line` that fits a radio frame of `limit` bytes.
///
/// A receiver treats a frame that starts with the sync word as the end of any unfinished packet, so
/// a piece never ends right before a sync word.
pub fn first_piece(line: &[u8], limit: usize) -> &[u8] {
    match line.split_at_checked(limit) {
        Some(([shorter @ .., _], rest)) if rest.starts_with(&SYNC_WORD) && limit > 1 => shorter,
        Some((piece, _)) => piece,
        None => line,
    }
}

/// The unit in which a line delivers bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delivery {
    /// Any run of bytes.
    Stream,
    /// One datagram or radio frame.
    Datagrams,
}
