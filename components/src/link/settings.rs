//! What a link runs over, and how it behaves.

use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use flightd_wire::ccsds::{self, Key};
use flightd_wire::framing::{Deframer, Delivery, Direction, Framing, RxTimeout};
use flightd_wire::{Apid, ax25};

use super::items::{
    FILTER_PRODUCTS, FRAME_EVENTS, FRAME_PRODUCTS, RADIO_PRODUCTS, SDLS_EVENTS, SDLS_PRODUCTS,
};
use super::{Aprs, Link};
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

/// How a link uses a KISS TNC.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ax25 {
    /// The call signs and the TNC's timing.
    pub config: ax25::Config,
    /// After so much time on the air without a pause, it leaves the channel free.
    pub talk: Duration,
    /// For so long.
    pub listen: Duration,
}

/// What a link downlinks, and how often.
#[derive(Clone, Debug)]
pub struct Choice {
    /// Patterns of the events and packets that stay off it.
    pub mute: Vec<String>,
    /// The names of periodic packets, each with its period on this link; 0 for never.
    pub periods: Vec<(String, u16)>,
    /// The most of its time that periodic packets take.
    pub periodic_percent: u8,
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
    /// Whether its packets or transfer frames travel in AX.25 frames.
    pub ax25: Option<Ax25>,
    /// With `ax25`: its position reports, which it sends even if it `transmits` nothing else.
    pub aprs: Option<Aprs>,
    /// With `frames`: whether the downlink has them too. If not, it has packets in `framing`.
    pub tm_frames: bool,
    /// The rate of its serial line or radio chip, at eight bits a byte.
    pub device_bps: Option<u32>,
    /// Whether it is a TCP client. Its server is a device, such as a TNC, so its queue waits for a reconnect.
    pub connects: bool,
    /// What it downlinks.
    pub choice: Choice,
    /// The APID of the commands that are ours, unless all are.
    pub command_apid: Option<Apid>,
    /// An uplink packet that is identical to one within this time is dropped.
    pub duplicate_window: Duration,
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
            ax25: None,
            aprs: None,
            tm_frames: true,
            device_bps: None,
            connects: false,
            choice: Choice {
                mute: Vec::new(),
                periods: Vec::new(),
                periodic_percent: 100,
            },
            command_apid: None,
            duplicate_window: Duration::ZERO,
        }
    }

    /// The items that such a link has.
    pub fn interface(&self) -> Interface {
        let mut interface = Interface::of::<Link>();
        let optional = [
            (RADIO_PRODUCTS, self.is_radio()),
            (FRAME_PRODUCTS, self.frames.is_some()),
            (SDLS_PRODUCTS, self.is_secured()),
            (FILTER_PRODUCTS, self.filters()),
        ];
        for (ids, _) in optional.iter().filter(|(_, has_them)| !has_them) {
            interface.products.retain(|it| !ids.contains(&it.id));
        }
        if self.frames.is_none() {
            interface.events.retain(|it| !FRAME_EVENTS.contains(&it.id));
        }
        if !self.is_secured() {
            interface.events.retain(|it| !SDLS_EVENTS.contains(&it.id));
        }
        interface
    }

    /// Whether the uplink takes only authentic frames.
    pub fn is_secured(&self) -> bool {
        self.frames.as_ref().is_some_and(|frames| frames.secured)
    }

    /// A deframer for one end of such a link.
    pub fn deframer(&self, direction: Direction) -> Deframer {
        let delivery = if self.is_stream() {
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

    /// Whether its packets or transfer frames arrive in any pieces.
    pub fn is_stream(&self) -> bool {
        matches!(self.medium, Medium::Serial | Medium::Tcp) && self.ax25.is_none()
    }

    /// The transfer frames of its downlink.
    pub fn downlink_frames(&self) -> Option<&Frames> {
        self.frames.as_ref().filter(|_| self.tm_frames)
    }

    /// Whether it ignores some of the uplink on purpose.
    pub(super) fn filters(&self) -> bool {
        self.ax25.is_some() || self.command_apid.is_some() || !self.duplicate_window.is_zero()
    }

    /// The lowest of its rates, if it has any.
    pub fn bits_per_second(&self) -> Option<u32> {
        let on_air = self.ax25.map(|it| it.config.air_bps);
        [self.downlink_bps, self.device_bps, on_air]
            .into_iter()
            .flatten()
            .min()
    }

    /// How long a packet of so many bytes takes on the downlink, with all that frames it. One that
    /// goes `alone` shares no transfer frame.
    pub fn air_time(&self, bytes: usize, alone: bool) -> Duration {
        let bytes = match (self.downlink_frames(), self.framing) {
            (Some(frames), _) => {
                // The header, the CLCW and the CRC of a frame, and its sync marker.
                let length = frames.config.tm_frame_len;
                let (data, whole) = (length - 12, length + if self.is_stream() { 4 } else { 0 });
                if alone {
                    bytes.div_ceil(data) * whole
                } else {
                    (bytes * whole).div_ceil(data)
                }
            }
            (None, Framing::Sync) => bytes + 4,
            (None, Framing::Kiss) => bytes + 3,
            (None, _) => bytes,
        };
        let (paced, device) = (
            time_to_send(bytes, self.downlink_bps).unwrap_or_default(),
            time_to_send(bytes, self.device_bps).unwrap_or_default(),
        );
        // A TNC begins only once it has the whole frame.
        paced.max(
            device
                + self
                    .ax25
                    .map_or(Duration::ZERO, |it| it.config.air_time_of(bytes)),
        )
    }

    pub(super) fn is_radio(&self) -> bool {
        matches!(self.medium, Medium::Radio { .. })
    }

    /// A TCP link with `downlink_bps` is assumed to lead to a radio, and drops packets as a radio
    /// link does.
    pub(super) fn is_lossless(&self) -> bool {
        self.medium == Medium::Tcp && self.downlink_bps.is_none() && self.ax25.is_none()
    }

    /// Whether its queue belongs to one client, and ends with that.
    pub(super) fn listens(&self) -> bool {
        self.medium == Medium::Tcp && !self.connects
    }

    /// Raw TCP loses no bytes, but has no sync word with which to recover from a wrong length.
    pub(super) fn is_raw_tcp(&self) -> bool {
        (self.medium, self.framing) == (Medium::Tcp, Framing::Raw)
            && self.frames.is_none()
            && self.ax25.is_none()
    }
}

/// How long `bytes` take at eight bits each, if there is a rate.
pub(super) fn time_to_send(bytes: usize, bits_per_second: Option<u32>) -> Option<Duration> {
    Duration::from_secs(8 * bytes as u64).checked_div(bits_per_second?)
}
