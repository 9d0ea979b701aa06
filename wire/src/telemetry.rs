//! Telemetry packets: primary header, time, data, CRC.

use alloc::vec::Vec;

use crate::{Apid, PrimaryHeader, SequenceCount, Timestamp, crc16};

/// The most bytes of data in a telemetry packet.
pub const MAX_TELEMETRY_DATA: usize = 1246;

const TIME_BYTES: usize = 8;
const BEFORE_DATA: usize = PrimaryHeader::LEN + TIME_BYTES;

/// A telemetry packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TelemetryPacket<'a> {
    /// The kind of packet.
    pub apid: Apid,
    /// The sequence count within its APID. A gap shows a loss.
    pub sequence: SequenceCount,
    /// When it was made.
    pub time: Timestamp,
    /// What it holds.
    pub data: &'a [u8],
}

impl<'a> TelemetryPacket<'a> {
    /// The bytes of a packet besides its data.
    pub const OVERHEAD: usize = PrimaryHeader::LEN + 8 + 2;

    /// Reads `bytes` if they are exactly one intact telemetry packet.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (header, rest) = bytes.split_first_chunk()?;
        let (time, rest) = rest.split_first_chunk()?;
        let (data, _crc) = rest.split_last_chunk::<2>()?;
        let header = PrimaryHeader(*header);
        let intact = !header.is_telecommand()
            && header.has_secondary_header()
            && header.packet_len() == bytes.len()
            && crc16(bytes) == 0;
        intact.then(|| Self {
            apid: header.apid(),
            sequence: header.sequence(),
            time: Timestamp::from_bytes(*time),
            data,
        })
    }

    /// Lowers the sequence count of the telemetry packet `bytes` by `count`, and updates its CRC.
    #[doc(hidden)]
    pub fn renumber(bytes: &mut [u8], count: u16) {
        if let Some((checked, crc)) = bytes.split_last_chunk_mut::<2>() {
            if let [_, _, high, low, ..] = checked {
                let sequence = u16::from_be_bytes([*high, *low]).wrapping_sub(count) & 0x3FFF;
                (*high, *low) = (*high & 0xC0 | (sequence >> 8) as u8, sequence as u8);
            }
            *crc = crc16(checked).to_be_bytes();
        }
    }

    /// Appends a packet to `out` whose data are the whole telemetry packet `inner`, and which has its
    /// time. Even around the longest one it is no longer than [`MAX_PACKET`](crate::MAX_PACKET).
    #[doc(hidden)]
    pub fn wrap(apid: Apid, sequence: SequenceCount, inner: &[u8], out: &mut Vec<u8>) {
        let time = inner
            .get(PrimaryHeader::LEN..)
            .and_then(<[u8]>::first_chunk);
        let time = time.map_or_else(Timestamp::default, |it| Timestamp::from_bytes(*it));
        let inner = inner
            .get(..crate::MAX_PACKET - Self::OVERHEAD)
            .unwrap_or(inner);
        write::<BEFORE_DATA>(apid, sequence, time, &[], inner, out);
    }

    /// Appends the packet to `out`, its data cut to [`MAX_TELEMETRY_DATA`].
    pub fn write(&self, out: &mut Vec<u8>) {
        let data = self.data.get(..MAX_TELEMETRY_DATA).unwrap_or(self.data);
        write::<BEFORE_DATA>(self.apid, self.sequence, self.time, &[], data, out);
    }
}

/// Appends a packet whose data are `head`, of `N` bytes less the header and the time, and `tail`.
#[inline(always)]
fn write<const N: usize>(
    apid: Apid,
    sequence: SequenceCount,
    time: Timestamp,
    head: &[u8],
    tail: &[u8],
    out: &mut Vec<u8>,
) {
    let data_len = TelemetryPacket::OVERHEAD - PrimaryHeader::LEN + head.len() + tail.len();
    let (start, mut fixed) = (out.len(), [0; N]);
    let (header, rest) = fixed.split_at_mut(PrimaryHeader::LEN);
    let (stamp, rest) = rest.split_at_mut(TIME_BYTES);
    header.copy_from_slice(&PrimaryHeader::new(false, apid, sequence, data_len).0);
    stamp.copy_from_slice(&time.to_bytes());
    rest.copy_from_slice(head);
    out.extend_from_slice(&fixed);
    out.extend_from_slice(tail);
    let crc = crc16(out.get(start..).unwrap_or_default());
    out.extend_from_slice(&crc.to_be_bytes());
}

/// The data of an event packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EventRecord<'a> {
    /// When the event happened.
    pub time: Timestamp,
    /// The event id.
    pub id: u16,
    /// At most 255 bytes.
    pub parameters: &'a [u8],
}

impl<'a> EventRecord<'a> {
    /// The APID of event packets.
    pub const APID: Apid = Apid(128);

    /// Reads the data of an event packet.
    pub fn parse(data: &'a [u8]) -> Option<Self> {
        let (time, [high, low, length, parameters @ ..]) = data.split_first_chunk()? else {
            return None;
        };
        (parameters.len() == usize::from(*length)).then(|| Self {
            time: Timestamp::from_bytes(*time),
            id: u16::from_be_bytes([*high, *low]),
            parameters,
        })
    }

    /// Appends the record's event packet to `out`.
    pub fn write_packet(&self, sequence: SequenceCount, out: &mut Vec<u8>) {
        let parameters = self.parameters.get(..255).unwrap_or(self.parameters);
        let ([a, b, c, d, e, f, g, h], [high, low]) = (self.time.to_bytes(), self.id.to_be_bytes());
        let head = [a, b, c, d, e, f, g, h, high, low, parameters.len() as u8];
        write::<{ BEFORE_DATA + TIME_BYTES + 3 }>(
            Self::APID,
            sequence,
            self.time,
            &head,
            parameters,
            out,
        );
    }
}
