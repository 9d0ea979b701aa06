//! What a link offers as a component.

use core::num::Wrapping;

use crate::{declare, enumeration};

enumeration! {
    /// Whether a link can carry traffic.
    #[non_exhaustive]
    pub enum State {
        /// Its device is missing or does not work.
        Down = 0,
        /// It can.
        Up = 1,
        /// It is a TCP server without a client.
        Listening = 2,
    }
}

declare! {
    /// A link's commands.
    #[non_exhaustive]
    pub enum Command {
        /// Close the link's device and open it again.
        Reset = 0,
    }

    /// A link's events.
    #[non_exhaustive]
    pub enum Event {
        /// The link can carry traffic. On TCP: a client has connected.
        LinkUp = 0,
        /// The link's device is missing or does not work. It is tried again.
        LinkDown(
            /// Linux's errno, or 0.
            error_number: u16,
        ) = 1 [error],
        /// The TCP link waits for a client.
        LinkListening = 2,
    }

    /// A link's data products.
    #[non_exhaustive]
    pub enum Product {
        /// Whether the link can carry traffic.
        State(state: State) = 0,
        /// Packets handed to the depacketizer.
        RxPacketCount(value: u32) = 1,
        /// Bytes received.
        RxByteCount(value: u32) = 2,
        /// Packets, frames or datagrams with an impossible length, or cut short.
        RxErrorCount(value: u32) = 3,
        /// Datagrams that the kernel dropped before they could be read.
        RxDropCount(value: u32) = 4,
        /// Bytes received that belonged to no intact packet.
        RxDiscardedByteCount(value: u32) = 5,
        /// Packets sent.
        TxPacketCount(value: u32) = 6,
        /// Bytes sent.
        TxByteCount(value: u32) = 7,
        /// Writes that failed.
        TxErrorCount(value: u32) = 8,
        /// Packets that were dropped or replaced instead of sent.
        TxDropCount(value: u32) = 9,
        /// The strength of the last radio frame.
        Rssi(value: f32 [unit "dBm"]) = 16,
        /// The signal-to-noise ratio of the last radio frame.
        Snr(value: f32 [unit "dB"]) = 17,
        /// Radio frames with a wrong CRC or none.
        CrcErrorCount(value: u32) = 18,
    }

    /// A link's faults.
    #[non_exhaustive]
    pub enum Fault {
        /// The link has stayed down for its `down_fault_s`.
        Down = 0,
    }
}

/// The local ids of the data products that only a radio has.
pub(super) const RADIO_PRODUCTS: core::ops::RangeInclusive<u16> = 16..=18;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Counts {
    pub(super) rx_packets: Wrapping<u32>,
    pub(super) rx_bytes: Wrapping<u32>,
    pub(super) rx_errors: Wrapping<u32>,
    pub(super) rx_drops: Wrapping<u32>,
    pub(super) rx_discarded_bytes: Wrapping<u32>,
    pub(super) tx_packets: Wrapping<u32>,
    pub(super) tx_bytes: Wrapping<u32>,
    pub(super) tx_errors: Wrapping<u32>,
    pub(super) tx_drops: Wrapping<u32>,
}

impl Counts {
    pub(super) fn products(&self) -> [Product; 9] {
        [
            Product::RxPacketCount(self.rx_packets.0),
            Product::RxByteCount(self.rx_bytes.0),
            Product::RxErrorCount(self.rx_errors.0),
            Product::RxDropCount(self.rx_drops.0),
            Product::RxDiscardedByteCount(self.rx_discarded_bytes.0),
            Product::TxPacketCount(self.tx_packets.0),
            Product::TxByteCount(self.tx_bytes.0),
            Product::TxErrorCount(self.tx_errors.0),
            Product::TxDropCount(self.tx_drops.0),
        ]
    }
}
