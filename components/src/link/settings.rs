//! What a link runs over, and how it behaves.

use alloc::vec::Vec;
use core::time::Duration;

use flightd_wire::ccsds::{self, Key};
use flightd_wire::framing::{Deframer, Delivery, Direction, Framing, RxTimeout};

use super::Link;
use super::items::{FRAME_EVENTS, FRAME_PRODUCTS, RADIO_PRODUCTS, SDLS_PRODUCTS};
use crate::dictionary::Interface;

/// The least that [`Settings::queue_bytes`] may be.
pub const MIN_QUEUE_BYTES: usize = 4096;

/// What a link runs over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Medium {
    /// A UART.
    Serial,
    /// A TCP connection.
    Tcp,
    /// UDP, a packet in each datagram.
    Udp,
    /// Radio frames, which small packets share and large ones span.
    Radio {
        /// The most that one frame holds.
        frame_bytes: usize,
    },
}

/// The keys of a link with transfer frames.
#[derive(Clone, Debug, Default)]
pub struct Keys {
    /// None, one, or two for a change of key.
    pub uplink: Vec<Key>,
    /// The one that secures the downlink.
    pub downlink: Option<Key>,
}

/// How a link uses transfer frames.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Frames {
    /// What both ends agree on.
    pub config: ccsds::Config,
    /// Whether the uplink takes only authentic frames.
    pub secured: bool,
    /// `None` until the configured keys have been read. [`Link::new`] fails without them.
    pub keys: Option<Keys>,
}

impl Frames {
    /// For a link in clear.
    pub fn new(config: ccsds::Config) -> Self {
        Self {
            config,
            secured: false,
            keys: Some(Keys::default()),
        }
    }
}

/// How a link behaves.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// What it runs over.
    pub medium: Medium,
    /// How its packets are delimited.
    pub framing: Framing,
    /// Transfer frames, which take the place of `framing`.
    pub frames: Option<Frames>,
    /// How long an unfinished packet is waited for.
    pub rx_timeout: RxTimeout,
    /// Whether it has a downlink at all.
    pub transmits: bool,
    /// Whether it takes commands. One whose uplink keys are all damaged does not.
    pub receives: bool,
    /// The rate that its downlink keeps to, at eight bits a byte.
    pub downlink_bps: Option<u32>,
    /// The size of the event queue, and also of the queue for error and payload packets.
    pub queue_bytes: usize,
    /// How long it may be down before that is a fault.
    pub down_fault: Option<Duration>,
}

impl Settings {
    /// For a link without a limit to its rate.
    pub fn new(medium: Medium, framing: Framing) -> Self {
        Self {
            medium,
            framing,
            frames: None,
            rx_timeout: RxTimeout::for_rate(None),
            transmits: true,
            receives: true,
            downlink_bps: None,
            queue_bytes: MIN_QUEUE_BYTES,
            down_fault: None,
        }
    }

    /// The items that such a link has.
    pub fn interface(&self) -> Interface {
        let mut interface = Interface::of::<Link>();
        let optional = [
            (RADIO_PRODUCTS, self.is_radio()),
            (FRAME_PRODUCTS, self.frames.is_some()),
            (SDLS_PRODUCTS, self.is_secured()),
        ];
        for (ids, _) in optional.iter().filter(|(_, has_them)| !has_them) {
            interface.products.retain(|it| !ids.contains(&it.id));
        }
        if self.frames.is_none() {
            interface.events.retain(|it| !FRAME_EVENTS.contains(&it.id));
        }
        interface
    }

    /// Whether the uplink takes only authentic frames.
    pub fn is_secured(&self) -> bool {
        self.frames.as_ref().is_some_and(|frames| frames.secured)
    }

    /// A deframer for one end of such a link.
    pub fn deframer(&self, direction: Direction) -> Deframer {
        let delivery = if matches!(self.medium, Medium::Serial | Medium::Tcp) {
            Delivery::Stream
        } else {
            Delivery::Datagrams
        };
        Deframer::new(
            self.framing,
            delivery,
            direction,
            Some(self.rx_timeout).filter(|_| !self.is_raw_tcp()),
        )
    }

    pub(super) fn is_radio(&self) -> bool {
        matches!(self.medium, Medium::Radio { .. })
    }

    /// A TCP link with `downlink_bps` is assumed to lead to a radio, and drops packets as a radio
    /// link does.
    pub(super) fn is_lossless(&self) -> bool {
        self.medium == Medium::Tcp && self.downlink_bps.is_none()
    }

    /// Raw TCP loses no bytes, but has no sync word with which to recover from a wrong length.
    pub(super) fn is_raw_tcp(&self) -> bool {
        (self.medium, self.framing) == (Medium::Tcp, Framing::Raw) && self.frames.is_none()
    }
}
