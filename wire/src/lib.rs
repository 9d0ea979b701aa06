//! The bytes of flightd's links: packets, framing, checksums and time stamps.
//!
//! Everything here is big-endian and takes any input without a panic. What a link uses allocates only
//! in constructors.

#![cfg_attr(not(test), no_std)]

extern crate alloc;

#[doc(hidden)]
pub mod archive;
#[doc(hidden)]
pub mod ax25;
#[doc(hidden)]
pub mod ccsds;
#[doc(hidden)]
pub mod cfdp;
mod checksum;
mod command;
#[doc(hidden)]
pub mod export;
mod fingerprint;
#[doc(hidden)]
pub mod framing;
mod packet;
mod telemetry;
mod time;

pub use checksum::{crc16, xor8};
#[doc(hidden)]
pub use command::{Check, Scope};
pub use command::{CommandPacket, Defect, MAX_ARGUMENTS};
#[doc(hidden)]
pub use fingerprint::Fingerprint;
pub use packet::{Apid, MAX_PACKET, PrimaryHeader, SequenceCount};
pub use telemetry::{EventRecord, MAX_TELEMETRY_DATA, TelemetryPacket};
pub use time::Timestamp;
