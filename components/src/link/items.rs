//! What a link offers as a component.

use core::num::Wrapping;
use core::ops::RangeInclusive;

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

    /// Why a transfer frame was dropped.
    #[non_exhaustive]
    pub enum Reason {
        /// Bytes that start no frame.
        Noise = 0,
        /// It was cut short.
        Truncated = 1,
        /// Its datagram has more than 4096 bytes.
        Oversized = 2,
        /// A block of its CLTU has more than one wrong bit.
        Uncorrectable = 3,
        /// Its CRC is wrong.
        BadCrc = 4,
        /// It is for another spacecraft.
        WrongSpacecraft = 5,
        /// It is for another virtual channel.
        WrongChannel = 6,
        /// Its type or its control command is unknown.
        Unsupported = 7,
        /// It holds a segment of a packet.
        Segmented = 8,
        /// Its data is not whole packets.
        BadPackets = 9,
        /// It is in clear, or has an unknown SPI.
        NotSecured = 10,
        /// It was altered, or secured with another key.
        NotAuthentic = 11,
        /// Its IV is not above the last one taken.
        Replayed = 12,
        /// COP-1 has taken it before.
        Duplicate = 13,
        /// It is ahead of its turn in COP-1.
        OutOfSequence = 14,
        /// COP-1 is in lockout.
        Lockout = 15,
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
        /// The link's device is missing or does not work. The daemon keeps trying to open it.
        LinkDown(
            /// Linux's errno, or 0.
            error_number: u16,
        ) = 1 [error],
        /// The TCP link waits for a client.
        LinkListening = 2,
        /// Transfer frames were dropped. Each reason is reported once in 10 s at most.
        FramesRefused(
            reason: Reason,
            /// How many since the last report of this reason.
            count: u32,
        ) = 8 [warning],
        /// Follows a report of replayed frames, and gives a key's counter for IVs from a clock.
        SdlsCounter(
            spi: u16,
            /// The time in the last accepted IV, since 1970.
            counter: u64 [unit "ns"],
        ) = 9,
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
        /// Transfer frames whose packets were accepted.
        RxFrameCount(value: u32) = 32,
        /// Transfer frames for another spacecraft or virtual channel.
        RxForeignFrameCount(value: u32) = 33,
        /// Transfer frames that COP-1 refused: repeated, early, or in lockout.
        RxOutOfTurnCount(value: u32) = 34,
        /// Bits that were corrected in CLTUs.
        RxCorrectedBitCount(value: u32) = 35,
        /// Transfer frames made for the downlink.
        TxFrameCount(value: u32) = 36,
        /// Frames in clear, altered, or secured with another key.
        SdlsRefusalCount(value: u32) = 40,
        /// Authentic frames that were refused as replays, because their IV was too low.
        SdlsReplayCount(value: u32) = 41,
        /// The security parameter index of the last frame accepted in this run, or 0.
        SdlsSpi(value: u16) = 42,
        /// AX.25 frames of other stations or of the craft itself, and packets with another APID than `command_apid`.
        RxIgnoredCount(value: u32) = 48,
        /// Packets that were identical to one within `duplicate_window_s`.
        RxDuplicateCount(value: u32) = 49,
    }

    /// A link's faults.
    #[non_exhaustive]
    pub enum Fault {
        /// The link has stayed down for its `down_fault_s`.
        Down = 0,
    }
}

/// The local ids of the data products that only a radio has.
pub(super) const RADIO_PRODUCTS: RangeInclusive<u16> = 16..=18;
/// The local ids of the data products that need transfer frames. `SDLS_PRODUCTS` need a secured uplink.
pub(super) const FRAME_PRODUCTS: RangeInclusive<u16> = 32..=39;
pub(super) const SDLS_PRODUCTS: RangeInclusive<u16> = 40..=47;
/// Those of a link that ignores some of the uplink on purpose.
pub(super) const FILTER_PRODUCTS: RangeInclusive<u16> = 48..=49;
/// The local ids of the events that only a link with transfer frames has.
pub(super) const FRAME_EVENTS: RangeInclusive<u16> = 8..=15;
/// Those of them that need a secured uplink.
pub(super) const SDLS_EVENTS: RangeInclusive<u16> = 9..=9;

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
