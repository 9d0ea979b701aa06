//! The options of a Metadata PDU (5.4), among them the user operations (6.2 and 6.3).

use alloc::vec::Vec;

use super::pdu::{Fields, put_lv, put_number};
use super::{Class, Condition, TransactionId};

const FILESTORE_REQUEST: u8 = 0;
const MESSAGE_TO_USER: u8 = 2;

/// Opens the messages that the standard reserves.
const RESERVED: &[u8] = b"cfdp";
/// Opens flightd's own messages.
const OWN: &[u8] = b"fltd";

const PROXY_PUT: u8 = 0x00;
const PROXY_FILESTORE_REQUEST: u8 = 0x02;
const PROXY_MODE: u8 = 0x04;
const PROXY_RESPONSE: u8 = 0x07;
const PROXY_CANCEL: u8 = 0x09;
const ORIGIN: u8 = 0x0A;
const PROXY_CLOSURE: u8 = 0x0B;
const LIST: u8 = 0x10;
const LISTING: u8 = 0x11;
const CAUSE: u8 = 0x00;

/// An option that flightd acts on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Message<'a> {
    /// Asks the receiver to send a file to `entity`.
    ProxyPut {
        entity: u64,
        source: &'a [u8],
        destination: &'a [u8],
    },
    ProxyMode(Class),
    ProxyClosure(bool),
    /// Cancels the proxy put that [`Origin`](Self::Origin) names.
    ProxyCancel,
    /// How a proxy put has ended.
    ProxyResponse(Condition),
    /// The request that this transaction answers.
    Origin(TransactionId),
    /// Asks for the listing of `directory`, as a file named `file`.
    List {
        directory: &'a [u8],
        file: &'a [u8],
    },
    /// Marks the file that answers [`List`](Self::List).
    Listing {
        succeeded: bool,
        directory: &'a [u8],
        file: &'a [u8],
    },
    /// flightd's own: the errno behind a filestore rejection. With 0 it asks for that, so that a
    /// peer that does not know this message never gets it.
    Cause(u16),
    /// A filestore request, or a reserved message that is damaged or asks for what flightd does not do.
    Unsupported,
}

/// The messages among `options`. Fault handler overrides, flow labels and other users' messages are skipped.
pub fn messages(options: &[u8]) -> impl Iterator<Item = Message<'_>> {
    let mut options = Fields(options);
    core::iter::from_fn(move || next_message(&mut options))
}

fn next_message<'a>(options: &mut Fields<'a>) -> Option<Message<'a>> {
    loop {
        let (ty, mut value) = (options.byte()?, Fields(options.lv()?));
        match (ty, value.bytes(4), value.byte()) {
            (FILESTORE_REQUEST, ..) => return Some(Message::Unsupported),
            // A proxy's message to the user, fault handler, flow label and segmentation control.
            (MESSAGE_TO_USER, Some(RESERVED), Some(0x01 | 0x03 | 0x05 | 0x06)) => {}
            (MESSAGE_TO_USER, Some(RESERVED), Some(ty)) => {
                return Some(Message::parse(ty, value).unwrap_or(Message::Unsupported));
            }
            (MESSAGE_TO_USER, Some(OWN), Some(CAUSE)) => {
                return Some(Message::Cause(value.number(2).unwrap_or(0) as u16));
            }
            _ => {}
        }
    }
}

/// The bytes for `number`: `least`, or more if it needs them. Some peers know only 1, 2, 4 and 8.
pub fn width_of(number: u64, least: u8) -> u8 {
    let needed = (8 - number.leading_zeros() / 8) as u8;
    needed.next_power_of_two().max(least)
}

impl<'a> Message<'a> {
    fn parse(ty: u8, mut value: Fields<'a>) -> Option<Self> {
        Some(match ty {
            PROXY_PUT => {
                let width = value.byte().filter(|it| *it <= 8)?;
                Self::ProxyPut {
                    entity: value.number(width)?,
                    source: value.lv()?,
                    destination: value.lv()?,
                }
            }
            PROXY_MODE if value.byte()? & 1 == 0 => Self::ProxyMode(Class::Two),
            PROXY_MODE => Self::ProxyMode(Class::One),
            PROXY_CLOSURE => Self::ProxyClosure(value.byte()? & 1 != 0),
            PROXY_CANCEL => Self::ProxyCancel,
            PROXY_RESPONSE => Self::ProxyResponse(Condition::from_code(value.byte()? >> 4)?),
            ORIGIN => {
                let widths = value.byte()?;
                Self::Origin(TransactionId {
                    source: value.number((widths >> 4 & 7) + 1)?,
                    sequence: value.number((widths & 7) + 1)?,
                })
            }
            LIST => Self::List {
                directory: value.lv()?,
                file: value.lv()?,
            },
            LISTING => Self::Listing {
                succeeded: value.byte()? & 0x80 == 0,
                directory: value.lv()?,
                file: value.lv()?,
            },
            _ => return None,
        })
    }

    /// Appends the message as a TLV. It gives `false`, and appends nothing, if the names are too long for one.
    pub fn write(&self, out: &mut Vec<u8>) -> bool {
        let start = out.len();
        out.extend([MESSAGE_TO_USER, 0]);
        out.extend_from_slice(match self {
            Self::Cause(_) => OWN,
            _ => RESERVED,
        });
        match *self {
            Self::ProxyPut {
                entity,
                source,
                destination,
            } => {
                let width = width_of(entity, 2);
                out.extend([PROXY_PUT, width]);
                put_number(entity, width, out);
                put_lv(source, out);
                put_lv(destination, out);
            }
            Self::ProxyMode(class) => out.extend([PROXY_MODE, u8::from(class == Class::One)]),
            Self::ProxyClosure(wanted) => out.extend([PROXY_CLOSURE, wanted.into()]),
            Self::ProxyCancel => out.push(PROXY_CANCEL),
            // Complete and retained, or incomplete and not reported.
            Self::ProxyResponse(Condition::NoError) => out.extend([PROXY_RESPONSE, 0b010]),
            Self::ProxyResponse(fault) => out.extend([PROXY_RESPONSE, (fault as u8) << 4 | 0b111]),
            Self::Origin(id) => {
                let (source, sequence) = (width_of(id.source, 2), width_of(id.sequence, 4));
                out.extend([ORIGIN, (source - 1) << 4 | (sequence - 1)]);
                put_number(id.source, source, out);
                put_number(id.sequence, sequence, out);
            }
            Self::List { directory, file } => {
                out.push(LIST);
                put_lv(directory, out);
                put_lv(file, out);
            }
            Self::Listing {
                succeeded,
                directory,
                file,
            } => {
                out.extend([LISTING, u8::from(!succeeded) << 7]);
                put_lv(directory, out);
                put_lv(file, out);
            }
            Self::Cause(errno) => {
                out.push(CAUSE);
                put_number(errno.into(), 2, out);
            }
            Self::Unsupported => out.push(PROXY_FILESTORE_REQUEST),
        }
        match (u8::try_from(out.len() - start - 2), out.get_mut(start + 1)) {
            (Ok(length), Some(field)) => *field = length,
            _ => out.truncate(start),
        }
        out.len() > start
    }
}
