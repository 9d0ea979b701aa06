//! The SX1276, SX1277, SX1278 and SX1279 (RFM95, RFM96, RFM98) in LoRa mode.
//!
//! The radio is a datagram [`Port`](crate::Port): one `transmit` or one `Report::Bytes` is one radio
//! frame of 1 to [`MAX_FRAME`] bytes. Trouble with the chip is `Report::Down`, and the driver
//! recovers by itself.
//!
//! Only `linux` and `port` know of an operating system. The rest is written against
//! `embedded-hal`, is told the time, and neither sleeps nor allocates once it runs.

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
