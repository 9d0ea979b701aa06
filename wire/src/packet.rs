//! The primary header of a space packet (CCSDS 133.0-B-2, 4.1.3).

/// The most bytes in a packet, header included.
pub const MAX_PACKET: usize = 1280;

/// An application process identifier: which kind of packet this is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Apid(pub u16);

/// A packet sequence count, which wraps at 16384.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SequenceCount(u16);

impl SequenceCount {
    /// Takes the low 14 bits of `count`.
    pub fn new(count: u16) -> Self {
        Self(count & 0x3FFF)
    }

    /// The count as a number.
    pub fn get(self) -> u16 {
        self.0
    }

    /// Gives the present count and moves on to the next.
    pub fn advance(&mut self) -> Self {
        core::mem::replace(self, Self::new(self.0 + 1))
    }
}

/// The first six bytes of every packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PrimaryHeader(pub [u8; 6]);

const TELECOMMAND: u8 = 0x10;
const SECONDARY_HEADER: u8 = 0x08;
const UNSEGMENTED: u8 = 0xC0;

impl PrimaryHeader {
    /// Its length in bytes.
    pub const LEN: usize = 6;

    /// The header of an unsegmented packet with a secondary header.
    pub(crate) fn new(
        telecommand: bool,
        apid: Apid,
        sequence: SequenceCount,
        data_len: usize,
    ) -> Self {
        let kind = if telecommand { TELECOMMAND } else { 0 };
        let [a, b] = (apid.0 & 0x07FF).to_be_bytes();
        let [c, d] = sequence.0.to_be_bytes();
        let [e, f] = (data_len.saturating_sub(1) as u16).to_be_bytes();
        Self([a | kind | SECONDARY_HEADER, b, c | UNSEGMENTED, d, e, f])
    }

    /// The header at the start of `bytes`, if there are six.
    pub fn peek(bytes: &[u8]) -> Option<Self> {
        bytes.first_chunk().copied().map(Self)
    }

    /// Whether the packet is a command, not telemetry.
    pub fn is_telecommand(self) -> bool {
        self.0[0] & TELECOMMAND != 0
    }

    /// Whether a secondary header follows.
    pub fn has_secondary_header(self) -> bool {
        self.0[0] & SECONDARY_HEADER != 0
    }

    /// The kind of packet.
    pub fn apid(self) -> Apid {
        Apid(u16::from_be_bytes([self.0[0], self.0[1]]) & 0x07FF)
    }

    /// The packet's sequence count within its APID.
    pub fn sequence(self) -> SequenceCount {
        SequenceCount::new(u16::from_be_bytes([self.0[2], self.0[3]]))
    }

    /// The length of the data field in bytes, according to the header.
    pub fn data_len(self) -> usize {
        usize::from(u16::from_be_bytes([self.0[4], self.0[5]])) + 1
    }

    /// The length of the whole packet in bytes, according to the header.
    pub fn packet_len(self) -> usize {
        Self::LEN + self.data_len()
    }
}
