//! The header (5.1), the file directives (5.2) and file data (5.3).

use alloc::vec::Vec;
use core::ops::Range;

use crate::crc16;

const VERSION: u8 = 0b001;

const EOF: u8 = 4;
const FINISHED: u8 = 5;
const ACK: u8 = 6;
const METADATA: u8 = 7;
const NAK: u8 = 8;
const PROMPT: u8 = 9;
const KEEP_ALIVE: u8 = 12;

/// The type of the TLV that names the entity where a fault occurred.
const FAULT_LOCATION: u8 = 6;

/// The transmission mode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// Unacknowledged: what is lost stays lost.
    One,
    /// Acknowledged.
    Two,
}

/// The sending entity, and its number for the transaction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct TransactionId {
    pub source: u64,
    pub sequence: u64,
}

/// How a transaction ends (table 5-5).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Condition {
    NoError = 0,
    AckLimitReached = 1,
    KeepAliveLimitReached = 2,
    InvalidTransmissionMode = 3,
    FilestoreRejection = 4,
    ChecksumFailure = 5,
    FileSizeError = 6,
    NakLimitReached = 7,
    InactivityDetected = 8,
    InvalidFileStructure = 9,
    CheckLimitReached = 10,
    UnsupportedChecksumType = 11,
    Suspended = 14,
    Canceled = 15,
}

impl Condition {
    /// The condition with this code, unless the code is reserved.
    pub fn from_code(code: u8) -> Option<Self> {
        Some(match code {
            0 => Self::NoError,
            1 => Self::AckLimitReached,
            2 => Self::KeepAliveLimitReached,
            3 => Self::InvalidTransmissionMode,
            4 => Self::FilestoreRejection,
            5 => Self::ChecksumFailure,
            6 => Self::FileSizeError,
            7 => Self::NakLimitReached,
            8 => Self::InactivityDetected,
            9 => Self::InvalidFileStructure,
            10 => Self::CheckLimitReached,
            11 => Self::UnsupportedChecksumType,
            14 => Self::Suspended,
            15 => Self::Canceled,
            _ => return None,
        })
    }
}

/// What all PDUs of a transaction share. The direction follows from the [`Body`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Header {
    pub id: TransactionId,
    /// The entity that receives the file.
    pub destination: u64,
    pub class: Class,
    /// Whether the PDU ends in a CRC-16.
    pub crc: bool,
    /// Whether sizes and offsets have 8 bytes, not 4.
    pub large: bool,
    /// 1 to 8.
    pub entity_bytes: u8,
    /// 1 to 8.
    pub sequence_bytes: u8,
}

/// Opens a transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Metadata<'a> {
    /// Whether a class 1 transaction ends with a Finished PDU.
    pub closure: bool,
    /// The code of a [`ChecksumType`](super::ChecksumType).
    pub checksum: u8,
    pub size: u64,
    pub source: &'a [u8],
    pub destination: &'a [u8],
    /// TLVs, for [`messages`](super::messages).
    pub options: &'a [u8],
}

/// The two directives that are acknowledged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Acknowledged {
    Eof,
    Finished,
}

/// The data field of a PDU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Body<'a> {
    Metadata(Metadata<'a>),
    Data {
        offset: u64,
        bytes: &'a [u8],
    },
    Eof {
        condition: Condition,
        checksum: u32,
        size: u64,
    },
    Finished {
        condition: Condition,
        /// Whether all data has arrived.
        complete: bool,
        /// 0 discarded on purpose, 1 discarded by the filestore, 2 retained, 3 not reported.
        file_status: u8,
        /// TLVs. The fault location is added when the PDU is written, and left out when it is read.
        options: &'a [u8],
    },
    Ack {
        of: Acknowledged,
        condition: Condition,
        /// Whether the transaction is still active at the entity that acknowledges.
        active: bool,
    },
    Nak {
        scope: (u64, u64),
        /// Pairs of offsets, for [`Header::requests`].
        requests: &'a [u8],
    },
    Prompt {
        /// Whether it asks for a Keep Alive, not for a NAK.
        keep_alive: bool,
    },
    KeepAlive {
        progress: u64,
    },
}

/// A protocol data unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Pdu<'a> {
    pub header: Header,
    pub body: Body<'a>,
}

/// Why bytes are not a PDU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PduError {
    /// It is cut short, or a field has a value that the standard does not give it.
    Malformed,
    /// Its CRC is wrong.
    Crc,
}

/// Takes fields from the front of bytes.
pub(super) struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    pub fn bytes(&mut self, count: usize) -> Option<&'a [u8]> {
        let (front, rest) = self.0.split_at_checked(count)?;
        self.0 = rest;
        Some(front)
    }

    #[inline(never)]
    pub fn number(&mut self, bytes: u8) -> Option<u64> {
        let bytes = self.bytes(bytes.into())?.iter();
        Some(bytes.fold(0, |number, byte| number << 8 | u64::from(*byte)))
    }

    pub fn byte(&mut self) -> Option<u8> {
        self.bytes(1)?.first().copied()
    }

    /// A length byte and that many bytes.
    pub fn lv(&mut self) -> Option<&'a [u8]> {
        let length = self.byte()?;
        self.bytes(length.into())
    }

    /// The whole TLVs up to the end or to one of the type `until`. `None` if one is cut short.
    fn tlvs(&mut self, until: Option<u8>) -> Option<&'a [u8]> {
        let all = self.0;
        while self.0.first().is_some_and(|ty| Some(*ty) != until) {
            self.byte()?;
            self.lv()?;
        }
        all.get(..all.len() - self.0.len())
    }
}

#[inline(never)]
pub(super) fn put_number(number: u64, bytes: u8, out: &mut Vec<u8>) {
    out.extend(
        number
            .to_be_bytes()
            .iter()
            .skip(8 - usize::from(bytes.min(8))),
    );
}

/// Appends a length byte and `value`, cut to 255 bytes.
#[inline(never)]
pub(super) fn put_lv(value: &[u8], out: &mut Vec<u8>) {
    let value = value.get(..255).unwrap_or(value);
    out.push(value.len() as u8);
    out.extend_from_slice(value);
}

impl Header {
    /// The length of a size or an offset.
    pub fn offset_bytes(&self) -> u8 {
        if self.large { 8 } else { 4 }
    }

    /// The bytes of a PDU besides its body.
    pub fn overhead(&self) -> usize {
        let crc = if self.crc { 2 } else { 0 };
        4 + 2 * usize::from(self.entity_bytes) + usize::from(self.sequence_bytes) + crc
    }

    /// The segments that a NAK asks for. `0..0` stands for the Metadata.
    pub fn requests<'a>(&self, requests: &'a [u8]) -> impl Iterator<Item = Range<u64>> + use<'a> {
        let (mut fields, width) = (Fields(requests), self.offset_bytes());
        core::iter::from_fn(move || Some(fields.number(width)?..fields.number(width)?))
    }

    /// Appends one of a NAK's requests.
    pub fn put_request(&self, request: Range<u64>, out: &mut Vec<u8>) {
        put_number(request.start, self.offset_bytes(), out);
        put_number(request.end, self.offset_bytes(), out);
    }
}

impl<'a> Body<'a> {
    /// Whether the file's receiver sends it.
    pub fn is_toward_sender(&self) -> bool {
        match self {
            Self::Finished { .. } | Self::Nak { .. } | Self::KeepAlive { .. } => true,
            Self::Ack { of, .. } => *of == Acknowledged::Eof,
            _ => false,
        }
    }

    fn parse_directive(mut fields: Fields<'a>, width: u8) -> Option<Self> {
        let condition = |byte: u8| Condition::from_code(byte >> 4);
        Some(match fields.byte()? {
            EOF => Self::Eof {
                condition: condition(fields.byte()?)?,
                checksum: fields.number(4)? as u32,
                size: fields.number(width)?,
            },
            FINISHED => {
                let flags = fields.byte()?;
                Self::Finished {
                    condition: condition(flags)?,
                    complete: flags & 4 == 0,
                    file_status: flags & 3,
                    options: fields.tlvs(Some(FAULT_LOCATION))?,
                }
            }
            ACK => {
                let of = match fields.byte()? >> 4 {
                    EOF => Acknowledged::Eof,
                    FINISHED => Acknowledged::Finished,
                    _ => return None,
                };
                let flags = fields.byte()?;
                Self::Ack {
                    of,
                    condition: condition(flags)?,
                    active: flags & 3 == 1,
                }
            }
            METADATA => {
                let flags = fields.byte()?;
                Self::Metadata(Metadata {
                    closure: flags & 0x40 != 0,
                    checksum: flags & 0x0F,
                    size: fields.number(width)?,
                    source: fields.lv()?,
                    destination: fields.lv()?,
                    options: fields.tlvs(None)?,
                })
            }
            NAK => Self::Nak {
                scope: (fields.number(width)?, fields.number(width)?),
                requests: Some(fields.0).filter(|it| it.len() % usize::from(2 * width) == 0)?,
            },
            PROMPT => Self::Prompt {
                keep_alive: fields.byte()? & 0x80 != 0,
            },
            KEEP_ALIVE => Self::KeepAlive {
                progress: fields.number(width)?,
            },
            _ => return None,
        })
    }

    fn write(&self, header: &Header, out: &mut Vec<u8>) {
        let width = header.offset_bytes();
        let locate = |entity, out: &mut Vec<u8>| {
            out.extend([FAULT_LOCATION, header.entity_bytes]);
            put_number(entity, header.entity_bytes, out);
        };
        match *self {
            Self::Metadata(it) => {
                out.extend([METADATA, u8::from(it.closure) << 6 | it.checksum & 0x0F]);
                put_number(it.size, width, out);
                put_lv(it.source, out);
                put_lv(it.destination, out);
                out.extend_from_slice(it.options);
            }
            Self::Data { offset, bytes } => {
                put_number(offset, width, out);
                out.extend_from_slice(bytes);
            }
            Self::Eof {
                condition,
                checksum,
                size,
            } => {
                out.extend([EOF, (condition as u8) << 4]);
                put_number(checksum.into(), 4, out);
                put_number(size, width, out);
                if condition != Condition::NoError {
                    locate(header.id.source, out);
                }
            }
            Self::Finished {
                condition,
                complete,
                file_status,
                options,
            } => {
                let flags = (condition as u8) << 4 | u8::from(!complete) << 2 | file_status & 3;
                out.extend([FINISHED, flags]);
                out.extend_from_slice(options);
                if ![Condition::NoError, Condition::UnsupportedChecksumType].contains(&condition) {
                    locate(header.destination, out);
                }
            }
            Self::Ack {
                of,
                condition,
                active,
            } => {
                let directive = match of {
                    Acknowledged::Eof => EOF << 4,
                    Acknowledged::Finished => FINISHED << 4 | 1,
                };
                let status = if active { 1 } else { 2 };
                out.extend([ACK, directive, (condition as u8) << 4 | status]);
            }
            Self::Nak { scope, requests } => {
                out.push(NAK);
                header.put_request(scope.0..scope.1, out);
                out.extend_from_slice(requests);
            }
            Self::Prompt { keep_alive } => out.extend([PROMPT, u8::from(keep_alive) << 7]),
            Self::KeepAlive { progress } => {
                out.push(KEEP_ALIVE);
                put_number(progress, width, out);
            }
        }
    }
}

impl<'a> Pdu<'a> {
    /// Reads the PDU at the start of `bytes`. What follows it is ignored.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, PduError> {
        let &[flags, high, low, widths] = bytes.first_chunk().ok_or(PduError::Malformed)?;
        let length = usize::from(u16::from_be_bytes([high, low]));
        let ids = 2 * usize::from(widths >> 4 & 7) + usize::from(widths & 7) + 3;
        let mut pdu = bytes.get(..4 + ids + length).ok_or(PduError::Malformed)?;
        if flags & 2 != 0 {
            pdu = match pdu {
                [checked @ .., _, _] if crc16(pdu) == 0 => checked,
                _ => return Err(PduError::Crc),
            };
        }
        Self::parse_fields(Fields(pdu)).ok_or(PduError::Malformed)
    }

    fn parse_fields(mut fields: Fields<'a>) -> Option<Self> {
        let &[flags, _, _, widths] = fields.bytes(4)? else {
            return None;
        };
        let (entity_bytes, sequence_bytes) = ((widths >> 4 & 7) + 1, (widths & 7) + 1);
        let header = Header {
            id: TransactionId {
                source: fields.number(entity_bytes)?,
                sequence: fields.number(sequence_bytes)?,
            },
            destination: fields.number(entity_bytes)?,
            class: if flags & 4 == 0 {
                Class::Two
            } else {
                Class::One
            },
            crc: flags & 2 != 0,
            large: flags & 1 != 0,
            entity_bytes,
            sequence_bytes,
        };
        let body = if flags & 0x10 == 0 {
            Body::parse_directive(fields, header.offset_bytes())?
        } else {
            if widths & 8 != 0 {
                let segment_metadata = fields.byte()? & 0x3F;
                fields.bytes(segment_metadata.into())?;
            }
            Body::Data {
                offset: fields.number(header.offset_bytes())?,
                bytes: fields.0,
            }
        };
        // The direction flag is not checked: the directive implies it, and peers differ on ACKs.
        (flags >> 5 == VERSION).then_some(Self { header, body })
    }

    /// Appends the PDU to `out`.
    pub fn write(&self, out: &mut Vec<u8>) {
        let (header, start) = (&self.header, out.len());
        let flags = VERSION << 5
            | u8::from(matches!(self.body, Body::Data { .. })) << 4
            | u8::from(self.body.is_toward_sender()) << 3
            | u8::from(header.class == Class::One) << 2
            | u8::from(header.crc) << 1
            | u8::from(header.large);
        let width = |bytes: u8| bytes.wrapping_sub(1) & 7;
        let widths = width(header.entity_bytes) << 4 | width(header.sequence_bytes);
        out.extend([flags, 0, 0, widths]);
        put_number(header.id.source, header.entity_bytes, out);
        put_number(header.id.sequence, header.sequence_bytes, out);
        put_number(header.destination, header.entity_bytes, out);
        let body = out.len();
        self.body.write(header, out);
        let length = (out.len() - body + 2 * usize::from(header.crc)) as u16;
        if let Some([_, high, low, ..]) = out.get_mut(start..) {
            [*high, *low] = length.to_be_bytes();
        }
        if header.crc {
            let crc = crc16(out.get(start..).unwrap_or_default());
            out.extend(crc.to_be_bytes());
        }
    }
}
