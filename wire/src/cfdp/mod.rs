//! The PDUs of the CCSDS File Delivery Protocol (CCSDS 727.0-B-5), and the packets that carry them.
//!
//! A downlinked PDU is the data of a [`TelemetryPacket`](crate::TelemetryPacket). An uplinked one
//! takes the place of a command's id and arguments.

mod checksum;
mod message;
mod pdu;

use alloc::vec::Vec;

pub use checksum::{Checksum, ChecksumType};
pub use message::{Message, messages, width_of};
pub use pdu::{
    Acknowledged, Body, Class, Condition, Header, Metadata, Pdu, PduError, TransactionId,
};

use crate::framing::SYNC_WORD;
use crate::{Apid, CommandPacket, PrimaryHeader, SequenceCount, xor8};

/// The default APID of PDUs, in both directions.
pub const APID: Apid = Apid(208);

/// The bytes of an uplink packet besides its PDU.
pub const UPLINK_OVERHEAD: usize = PrimaryHeader::LEN + 2;

/// What starts a packet in `sync` framing, and a TM frame in a stream.
const SYNC_WORDS: [[u8; 4]; 2] = [SYNC_WORD, [0x1A, 0xCF, 0xFC, 0x1D]];

/// The uplink packet that carries `pdu`.
pub fn uplink_packet(apid: Apid, count: SequenceCount, pdu: &[u8]) -> Vec<u8> {
    let header = PrimaryHeader::new(true, apid, count, 2 + pdu.len());
    let checksum = !(xor8(&header.0) ^ xor8(pdu));
    [&header.0[..], &[0, checksum], pdu].concat()
}

/// The PDU in `packet`, if that is exactly one intact uplink packet.
pub fn uplink_pdu(packet: &[u8]) -> Option<&[u8]> {
    let (header, [pad, _checksum, rest @ ..]) = packet.split_first_chunk()? else {
        return None;
    };
    let header = PrimaryHeader(*header);
    let intact = header.is_telecommand()
        && header.has_secondary_header()
        && header.packet_len() == packet.len()
        && xor8(packet) == 0;
    let length = rest.len().checked_sub(usize::from(pad & 0x7F))?;
    rest.get(..length).filter(|_| intact)
}

/// The longest start of `data`, at least one byte, that ends inside or before any sync word.
///
/// A receiver searches a damaged packet for sync words, and would take what follows one for a
/// packet. A word may begin in the `offset`, which stands right before the data in a PDU.
pub fn cut_at_sync_word(offset: u32, data: &[u8]) -> &[u8] {
    let words = SYNC_WORDS.map(u32::from_be_bytes);
    if words.contains(&offset) {
        return data.get(..1).unwrap_or(data);
    }
    let mut last_four = offset;
    let end = data.iter().position(|byte| {
        last_four = last_four << 8 | u32::from(*byte);
        words.contains(&last_four)
    });
    end.and_then(|end| data.get(..end.max(1))).unwrap_or(data)
}

/// The longest start of `data`, at least one byte, that holds no valid command packet.
///
/// On a line without sync words, a receiver may take any byte for the start of a packet after damage.
/// The cut is inside the packet's header, so that neither piece has its length and its checksum.
pub fn cut_at_command(offset: u32, data: &[u8]) -> &[u8] {
    let line = [&offset.to_be_bytes(), data].concat();
    let is_command = |start: &usize| {
        let rest = line.get(*start..).unwrap_or_default();
        CommandPacket::parse(rest).is_ok()
    };
    let start = (0..line.len()).find(is_command);
    start
        .and_then(|start| data.get(..start.max(2) - 1))
        .unwrap_or(data)
}
