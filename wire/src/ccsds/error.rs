//! Why a setting, a frame or a packet is rejected.

use thiserror::Error;

/// A wrong setting.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages say it")]
pub enum ConfigError {
    #[error("the spacecraft id is {0}, and must be 0 to 1023")]
    SpacecraftId(u16),
    #[error("the virtual channel is {0}, and must be 0 to 7")]
    VirtualChannel(u8),
    #[error("the TM frame length is {0}, and must be 64 to 2048")]
    TmFrameLen(usize),
    #[error("the SPI is {0}, and must be 1 to 65534")]
    Spi(u16),
    #[error("there are {0} keys for one direction, and at most 2 can be valid at once")]
    TooManyKeys(usize),
    #[error("two keys have the SPI {0}: give each its own")]
    SameSpi(u16),
    #[error("one key is given twice, so IVs would repeat: each direction and SPI needs its own")]
    SameKey,
}

/// Why received bytes were dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages say it")]
pub enum Refusal {
    /// Reported once for each run of such bytes.
    #[error("bytes that start no frame")]
    Noise,
    #[error("a truncated frame")]
    Truncated,
    #[error("a datagram of more than 4096 bytes")]
    Oversized,
    #[error("a CLTU block with more than one wrong bit")]
    Uncorrectable,
    #[error("a frame with a wrong CRC")]
    BadCrc,
    #[error("a frame for spacecraft {0}")]
    WrongSpacecraft(u16),
    #[error("a frame for virtual channel {0}")]
    WrongChannel(u8),
    #[error("a frame of an unknown type, or with an unknown control command")]
    Unsupported,
    #[error("a frame with a segment of a packet: send whole packets")]
    Segmented,
    #[error("a frame whose data is not whole packets")]
    BadPackets,
    #[error("a frame in clear, or with an unknown SPI, on a secured link")]
    NotSecured,
    #[error("a frame that was altered, or secured with another key or another setting of encrypt")]
    NotAuthentic,
    #[error("a frame whose IV is not above the last one accepted")]
    Replayed,
    #[error("a COP-1 frame that was already accepted")]
    Duplicate,
    #[error("a COP-1 frame out of sequence")]
    OutOfSequence,
    #[error("a COP-1 frame while the spacecraft is busy")]
    Busy,
    #[error("a COP-1 frame in lockout: send Unlock")]
    Lockout,
}

/// Why packets cannot be sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages say it")]
pub enum SendError {
    #[error("the bytes are not whole space packets")]
    BadPackets,
    #[error("{len} bytes are too many: the limit is {max}")]
    TooLong { len: usize, max: usize },
    #[error("a whole frame is waiting: take it first")]
    Full,
}
