//! The SX1276, SX1277, SX1278 and SX1279 (RFM95, RFM96, RFM98) in LoRa mode.
//!
//! The radio is a datagram [`Port`](crate::Port): one `transmit` or one `Report::Bytes` is one
//! radio frame of 1 to [`MAX_FRAME`] bytes. A chip error is reported as `Report::Down`, and the
//! driver recovers by itself.
//!
//! Only `linux` and `port` depend on an operating system. The rest is written against
//! `embedded-hal`, takes the time as an argument, and neither sleeps nor allocates once it runs.

mod chip;
mod half_duplex;
mod linux;
mod modulation;
mod port;
mod radio;
mod registers;
mod settings;

pub use settings::{BadSetting, Settings};

/// The most bytes that one radio frame holds.
pub const MAX_FRAME: usize = 255;
