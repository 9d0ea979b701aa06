//! The bytes of flightd's links: packets, framing, checksums and time stamps.
//!
//! Everything here is big-endian, allocates only in constructors and takes any input without a panic.

#![cfg_attr(not(test), no_std)]

extern crate alloc;

mod checksum;

pub use checksum::{crc16, xor8};
