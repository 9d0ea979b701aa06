//! The TC transfer frame (232.0, 4.1): `header 5 | [segment header 1] | data | CRC 2`.

use super::receiver::Scan;
use super::{Control, Refusal};
use crate::crc16;

pub const HEADER: usize = 5;
pub const CRC: usize = 2;
pub const MAX_FRAME: usize = 1024;
/// What fills a CLTU's last block, and the line between frames. No frame starts with it.
pub const FILL: u8 = 0x55;

#[derive(Clone, Copy)]
pub struct Header {
    pub bypass: bool,
    pub control: bool,
    pub spacecraft_id: u16,
    pub virtual_channel: u8,
    /// The length of the whole frame, in bytes.
    pub len: usize,
    pub number: u8,
}

impl Header {
    /// Whether the version and the spare bits are zero.
    pub fn can_start_with(byte: u8) -> bool {
        byte & 0xCC == 0
    }

    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let &[a, b, c, d, number] = bytes.first_chunk()?;
        let len = usize::from(u16::from_be_bytes([c & 3, d])) + 1;
        (Self::can_start_with(a) && len > HEADER + CRC).then_some(Self {
            bypass: a & 0x20 != 0,
            control: a & 0x10 != 0,
            spacecraft_id: u16::from_be_bytes([a & 3, b]),
            virtual_channel: c >> 2,
            len,
            number,
        })
    }

    pub fn to_bytes(self) -> [u8; HEADER] {
        let [a, b] = self.spacecraft_id.to_be_bytes();
        let [c, d] = (self.len.saturating_sub(1) as u16).to_be_bytes();
        let kind = u8::from(self.bypass) << 5 | u8::from(self.control) << 4;
        [kind | a, b, self.virtual_channel << 2 | c, d, self.number]
    }

    /// The bits that SDLS authenticates.
    pub fn masked(self) -> [u8; HEADER] {
        [0, 0, self.virtual_channel << 2, 0, 0]
    }
}

pub fn parse_control(data: &[u8]) -> Option<Control> {
    match *data {
        [0] => Some(Control::Unlock),
        [0x82, 0, number] => Some(Control::SetVr(number)),
        _ => None,
    }
}

/// Looks for a bare frame at the start of `input`.
///
/// One byte in 16 could start a frame. So unless a frame is `expected` here, the header must also
/// have this spacecraft's id.
pub fn scan(
    input: &[u8],
    spacecraft_id: u16,
    expected: bool,
    frame: &mut alloc::vec::Vec<u8>,
) -> Scan {
    match input.first() {
        Some(&FILL) => return Scan::Fill(1),
        Some(&byte) if !Header::can_start_with(byte) => return Scan::Noise,
        _ if input.len() < HEADER => return Scan::Need(HEADER),
        _ => {}
    }
    let Some(Header { len, .. }) =
        Header::parse(input).filter(|header| expected || header.spacecraft_id == spacecraft_id)
    else {
        return Scan::Noise;
    };
    match input.get(..len) {
        None => Scan::Need(len),
        Some(bytes) if crc16(bytes) != 0 => Scan::Bad {
            len,
            why: Refusal::BadCrc,
        },
        Some(bytes) => {
            frame.extend(bytes);
            Scan::Frame {
                len,
                corrected_bits: 0,
            }
        }
    }
}
