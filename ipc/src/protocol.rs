//! The messages on the socket. `docs/socket.md` has their bytes.
//!
//! A frame is a length (`u32`), a tag (`u32`) and a message. A reply carries the tag of its
//! request, and what the daemon sends unasked carries 0. This is the only module that knows bincode.
//! The order of the variants is their number on the wire, so new ones go at the end.

use bincode::config::{BigEndian, Configuration, Fixint, Limit};
use bincode::de::{BorrowDecoder, Decoder};
use bincode::enc::Encoder;
use bincode::error::{DecodeError, EncodeError};
use bincode::{BorrowDecode, Decode, Encode};
use flightd_components::dictionary::Kind;
use flightd_components::{Data, Status};

/// The version that [`Request::Hello`] names.
pub const VERSION: u16 = 1;
/// The largest length of a client's frame.
pub const MAX_REQUEST: usize = 4096;
/// The largest length of the daemon's frame. Only a dictionary comes near it.
pub const MAX_REPLY: usize = 64 << 20;
/// The tag of messages that the daemon sends without a request.
pub const UNASKED: u32 = 0;
/// The bytes of a frame's length.
pub const LENGTH: usize = size_of::<u32>();

const CONFIG: Configuration<BigEndian, Fixint, Limit<MAX_REPLY>> = bincode::config::standard()
    .with_big_endian()
    .with_fixed_int_encoding()
    .with_limit();

/// A value of another crate that takes one byte on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Byte<T>(pub T);

macro_rules! one_byte {
    ($($ty:ty, $from_byte:expr;)*) => {$(
        impl Encode for Byte<$ty> {
            fn encode<E: Encoder>(&self, encoder: &mut E) -> Result<(), EncodeError> {
                (self.0 as u8).encode(encoder)
            }
        }

        impl<'de, C> BorrowDecode<'de, C> for Byte<$ty> {
            fn borrow_decode<D: BorrowDecoder<'de, Context = C>>(decoder: &mut D) -> Result<Self, DecodeError> {
                known(decoder, $from_byte).map(Self)
            }
        }
    )*};
}

fn known<D: Decoder, T>(decoder: &mut D, from_byte: fn(u8) -> Option<T>) -> Result<T, DecodeError> {
    from_byte(u8::decode(decoder)?).ok_or(DecodeError::Other("an unknown value"))
}

one_byte! {
    Kind, |byte| Kind::ALL.get(usize::from(byte)).copied();
    Status, |byte| Status::take(&mut &[byte][..]);
}

/// Which kinds of telemetry a subscription covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
#[allow(missing_docs)]
pub struct Kinds {
    pub events: bool,
    pub products: bool,
    pub packets: bool,
}

impl Kinds {
    /// Events, data products and packets.
    pub const ALL: Self = Self {
        events: true,
        products: true,
        packets: true,
    };

    /// Whether `kind` is one of them.
    pub fn contains(self, kind: Kind) -> bool {
        match kind {
            Kind::Event => self.events,
            Kind::Product => self.products,
            Kind::Packet => self.packets,
            Kind::Command | Kind::Fault => false,
        }
    }
}

/// A subscription to no kind of item asks for a ground station's notices, which are unasked
/// [`Reply::Lines`]. A daemon of any release takes it, and has none.
pub const NOTICES: Kinds = Kinds {
    events: false,
    products: false,
    packets: false,
};

/// From a client to the daemon.
#[derive(Clone, Copy, Debug, PartialEq, Encode, BorrowDecode)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Request<'a> {
    /// The first message. Answered by [`Reply::Hello`].
    Hello { version: u16 },
    /// Answered by [`Reply::Dictionary`].
    Dictionary,
    /// Answered by a [`Reply::Item`] for each data product that has a value, then [`Reply::Done`].
    Get,
    /// Adds the items whose names fit `pattern`. Answered by [`Reply::Done`]. With `latest`, the
    /// present values of the data products that this adds follow at once, as unasked items.
    Subscribe {
        kinds: Kinds,
        latest: bool,
        pattern: &'a str,
    },
    /// Answered by [`Reply::Answer`]. With `arm`, the daemon arms `onboard_protector` right before.
    Command {
        arm: bool,
        id: u16,
        arguments: &'a [u8],
    },
    /// Makes this connection the declared process `name`. Answered by [`Reply::Done`].
    Attach { name: &'a str },
    /// An event, data product, fault or packet of the process. Answered only if refused.
    Publish {
        kind: Byte<Kind>,
        id: u16,
        bytes: &'a [u8],
    },
    /// The end of a [`Reply::Execute`]. Answered only if refused.
    Outcome { ticket: u32, success: bool },
    /// The process is alive. Answered only if refused.
    Heartbeat,
    /// Answered by [`Reply::Lines`]: each setting in which the stored state overrides the
    /// configuration.
    Overrides,
    /// Answered by [`Reply::Lines`], each of which starts with `problem` or `note`.
    Preflight,
    /// A packet of the process, to be published once the downlink has room for it. Answered by
    /// [`Reply::Done`] then, or refused as [`Refusal::Busy`] after the timeout.
    Offer {
        id: u16,
        timeout_ms: u32,
        bytes: &'a [u8],
    },
    /// Answered by [`Reply::Dropped`].
    Dropped,
    /// Only for a ground station: answered by [`Reply::Done`] once it has heard these data products,
    /// or has waited in vain. Each id takes two bytes.
    Await { products: &'a [u8] },
}

/// Why a request was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
#[non_exhaustive]
pub enum Refusal {
    /// This user may not do that.
    Denied,
    /// It does not fit the dictionary, or the state of the connection.
    Invalid,
    /// A limit is reached, or the process is attached already. Later it may work.
    Busy,
}

/// From the daemon to a client.
#[derive(Clone, Copy, Debug, PartialEq, Encode, BorrowDecode)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Reply<'a> {
    /// The daemon speaks the client's version.
    Hello { version: u16 },
    /// The daemon closes the connection.
    Closed { refusal: Refusal, cause: &'a str },
    /// The request is carried out.
    Done,
    /// The request is not carried out. The connection goes on.
    Refused { refusal: Refusal, cause: &'a str },
    /// The dictionary, as `flightctl dictionary --format json` prints it.
    Dictionary { json: &'a str },
    /// How a command ended.
    Answer { status: Byte<Status> },
    /// An event, a data product or the data of a packet, with its GPS time.
    Item {
        kind: Byte<Kind>,
        id: u16,
        time: [u8; 8],
        bytes: &'a [u8],
    },
    /// This many items were dropped at this point in the stream, because the client fell behind.
    Lost { count: u64 },
    /// A checked command for the process, to be answered with [`Request::Outcome`].
    Execute {
        ticket: u32,
        id: u16,
        arguments: &'a [u8],
    },
    /// Lines of text, for people.
    Lines { text: &'a str },
    /// What the downlink has dropped of the process's own since the daemon started.
    Dropped { packets: u64, events: u64 },
}

/// Why bytes are not a valid frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FrameError {
    /// The length is beyond the limit.
    #[error("a message of {length} bytes is above the limit of {limit}")]
    TooLong {
        /// The frame's length field.
        length: usize,
        /// The most allowed.
        limit: usize,
    },
    /// The bytes are not a message of this protocol version.
    #[error("the bytes are not a message of protocol version {VERSION}")]
    Nonsense,
}

/// The body of the frame at the start of `bytes`, or `None` until it is complete. The frame takes
/// [`LENGTH`] bytes plus the length of the body.
pub fn peek_frame(bytes: &[u8], limit: usize) -> Result<Option<&[u8]>, FrameError> {
    let Some((length, rest)) = bytes.split_first_chunk() else {
        return Ok(None);
    };
    match u32::from_be_bytes(*length) as usize {
        length if length > limit => Err(FrameError::TooLong { length, limit }),
        length => Ok(rest.get(..length)),
    }
}

fn write(tag: u32, message: impl Encode, out: &mut Vec<u8>) {
    let start = out.len();
    // Writing to a Vec cannot fail.
    let written =
        bincode::encode_into_std_write((0_u32, tag, message), out, CONFIG).unwrap_or(LENGTH);
    if let Some(length) = out.get_mut(start..start + LENGTH) {
        length.copy_from_slice(&((written - LENGTH) as u32).to_be_bytes());
    }
}

fn read<'a, T: BorrowDecode<'a, ()>>(body: &'a [u8]) -> Result<(u32, T), FrameError> {
    match bincode::borrow_decode_from_slice(body, CONFIG) {
        Ok((tagged, used)) if used == body.len() => Ok(tagged),
        _ => Err(FrameError::Nonsense),
    }
}

impl<'a> Request<'a> {
    /// Appends the request's frame to `out`.
    pub fn write(&self, tag: u32, out: &mut Vec<u8>) {
        write(tag, self, out);
    }

    /// The tag and the request in the body of a frame.
    pub fn read(body: &'a [u8]) -> Result<(u32, Self), FrameError> {
        read(body)
    }
}

impl<'a> Reply<'a> {
    /// Appends the reply's frame to `out`.
    pub fn write(&self, tag: u32, out: &mut Vec<u8>) {
        write(tag, self, out);
    }

    /// The tag and the reply in the body of a frame.
    pub fn read(body: &'a [u8]) -> Result<(u32, Self), FrameError> {
        read(body)
    }
}
