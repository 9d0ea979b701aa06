//! KISS frames (Chepponis and Karn, "The KISS TNC", 1987).

use alloc::vec::Vec;

pub(crate) const FEND: u8 = 0xC0;
const FESC: u8 = 0xDB;
const TFEND: u8 = 0xDC;
const TFESC: u8 = 0xDD;
/// The type byte of a data frame for port 0. The high half is the port.
const DATA: u8 = 0x00;

pub(crate) fn frame(packet: &[u8], line: &mut Vec<u8>) {
    command(DATA, packet, line);
}

/// Appends a frame with any type byte.
pub(crate) fn command(kind: u8, packet: &[u8], line: &mut Vec<u8>) {
    line.extend_from_slice(&[FEND, kind]);
    for &byte in packet {
        match byte {
            FEND => line.extend_from_slice(&[FESC, TFEND]),
            FESC => line.extend_from_slice(&[FESC, TFESC]),
            _ => line.push(byte),
        }
    }
    line.push(FEND);
}

pub(crate) enum Content {
    Data,
    /// An empty frame, or a command frame for the TNC.
    Other,
    Damaged,
}

/// Unescapes the bytes between two `FEND`s into `packet`, which may get `limit` bytes.
pub(crate) fn unframe(frame: &[u8], packet: &mut Vec<u8>, limit: usize) -> Content {
    let mut bytes = frame.iter();
    let mut unescaped = core::iter::from_fn(|| match *bytes.next()? {
        FESC => Some(match bytes.next() {
            Some(&TFEND) => Some(FEND),
            Some(&TFESC) => Some(FESC),
            _ => None,
        }),
        byte => Some(Some(byte)),
    });
    match unescaped.next() {
        Some(Some(kind)) if kind & 0x0F == DATA => packet.clear(),
        _ => return Content::Other,
    }
    for byte in unescaped {
        match byte {
            Some(byte) if packet.len() < limit => packet.push(byte),
            _ => return Content::Damaged,
        }
    }
    Content::Data
}
