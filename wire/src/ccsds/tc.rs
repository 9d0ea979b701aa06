//! The TC transfer frame (232.0, 4.1): `header 5 | [segment header 1] | data | CRC 2`.

use super::Control;
use super::randomizer::Randomizer;
use super::receiver::{Scan, check};

pub const HEADER: usize = 5;
pub const CRC: usize = 2;
pub const MAX_FRAME: usize = 1024;
/// What fills a CLTU's last block, and the line between frames. No frame starts with it,
/// randomised or not.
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
    randomizer: Randomizer,
    frame: &mut alloc::vec::Vec<u8>,
) -> Scan {
    let header = match (input.first(), input.first_chunk::<HEADER>()) {
        (Some(&FILL), _) => return Scan::Fill(1),
        (Some(&byte), _) if !Header::can_start_with(randomizer.byte(0, byte)) => {
            return Scan::Noise;
        }
        (_, None) => return Scan::Need(HEADER),
        (_, Some(&(mut header))) => {
            randomizer.apply(&mut header);
            Header::parse(&header)
        }
    };
    let Some(Header { len, .. }) =
        header.filter(|header| expected || header.spacecraft_id == spacecraft_id)
    else {
        return Scan::Noise;
    };
    match input.get(..len) {
        None => Scan::Need(len),
        Some(bytes) => check(bytes, len, randomizer, frame),
    }
}
