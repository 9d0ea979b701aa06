//! CCSDS transfer frames: telecommand frames up, telemetry frames down, and SDLS on either.
//!
//! A link has two ends, [`Craft`] and [`Ground`], made from the same [`Config`]. Neither does I/O,
//! reads a clock, or allocates once it is made.
//!
//! | Standard | What is here | What is not |
//! |---|---|---|
//! | 232.0, TC frames | One virtual channel, a CRC, several packets a frame, a segment header or none | Packets split over frames |
//! | 231.0, CLTUs | BCH with correction of one bit a block, several frames a CLTU, the randomiser | LDPC, bit synchronisation |
//! | 232.1, COP-1 | FARM-1 with a window of 128, the CLCW | FOP-1 |
//! | 132.0, TM frames | Packets across frames, idle packets, the CLCW, a CRC, the sync marker on streams, the 255-bit randomiser of 131.0 | Secondary headers |
//! | 355.0, SDLS | AES-256-GCM, or GMAC to authenticate only, with a 12-byte IV as the sequence number and a 16-byte tag | Key management over the link |
//!
//! SDLS authenticates a frame's data, virtual channel, segment header and SPI. It covers neither
//! the rest of the header nor the CLCW, and COP-1's control frames are sent in clear. So an
//! attacker can stall COP-1 or delay a frame, but cannot forge a command or make a frame run twice.
//! However, a ground system that encrypts a retransmission with a new IV makes a second valid
//! frame, which an attacker can turn into an expedited one. With such a ground system, use
//! [`Service::Expedited`] only.
//!
//! ```
//! use core::time::Duration;
//! use flightd_wire::ccsds::{Config, Craft, Ground, Service, Transport, Uplinked};
//!
//! let config = Config::new(171, Transport::Datagrams);
//! let mut ground = Ground::new(&config, None, &[])?;
//! let mut craft = Craft::new(&config, &[], None)?;
//!
//! let noop = [0x18, 0x08, 0xC0, 0x01, 0x00, 0x03, 0x00, 0x2E, 0x03, 0x00];
//! let frame = ground.frame(&noop, Service::Expedited)?;
//! assert_eq!(craft.receive(frame), frame.len());
//! assert!(matches!(craft.poll(Duration::ZERO), Some(Uplinked::Frame { .. })));
//! assert_eq!(craft.poll(Duration::ZERO), Some(Uplinked::Packet(&noop)));
//! assert_eq!(craft.poll(Duration::ZERO), None);
//! # Ok::<(), Box<dyn core::error::Error>>(())
//! ```

mod cltu;
mod config;
mod craft;
mod error;
mod farm;
mod ground;
mod packets;
mod randomizer;
mod receiver;
mod sdls;
mod tc;
mod tm;

pub use config::{Config, Transport};
pub use craft::{Craft, Uplinked};
pub use error::{ConfigError, Refusal, SendError};
pub use farm::{Clcw, Control, Service};
pub use ground::{Downlinked, Ground};
pub use sdls::{CLOCK_IV_PREFIX, Counter, Iv, Key};

/// The bytes of a stream that either end takes at once, after its `poll` has given `None`.
pub const STREAM_ROOM: usize = 2048;
