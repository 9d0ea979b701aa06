//! Turns CCSDS packets into commands, and reports those that are none.

use core::num::Wrapping;

use flightd_wire::{CommandPacket, Defect};

use crate::dictionary::Dictionary;
use crate::settings::{self, Configure, Setup};
use crate::{
    Bytes, CommandId, Component, InvalidCommand, Nothing, Out, Outcome, Output, declare, record,
};

record! {
    /// A length beyond its bound.
    pub struct InvalidLength {
        /// The packet's primary header.
        pub ccsds_header: [u8; 6],
        /// The length found.
        pub length: i32 [unit "B"],
        /// The bound that it broke.
        pub length_bound: i32 [unit "B"],
    }
}

declare! {
    /// The depacketizer's commands.
    #[non_exhaustive]
    pub enum Command {
        /// Set both counts to 0.
        ResetCounts = 0,
    }

    /// The depacketizer's events.
    #[non_exhaustive]
    pub enum Event {
        /// A packet's checksum was wrong.
        InvalidPacketChecksum(
            /// The packet's primary and secondary header.
            ccsds_header: [u8; 8],
            /// What the check gave instead of 0.
            computed_checksum: u8,
            /// The checksum byte in the packet.
            expected_checksum: u8,
        ) = 0 [warning],
        /// A packet was marked as telemetry.
        InvalidPacketType(ccsds_header: [u8; 6]) = 1 [warning],
        /// A packet had no room for a command id.
        PacketTooSmall(info: InvalidLength) = 2 [warning],
        /// A packet was too long for a command.
        PacketTooLarge(info: InvalidLength) = 3 [warning],
        /// A packet had no secondary header.
        NoSecondaryHeader(ccsds_header: [u8; 6]) = 4 [warning],
        /// Both counts were set to 0.
        CountsReset = 5,
        /// A command had a wrong id, length or argument.
        InvalidCommandReceived(info: InvalidCommand) = 6 [warning],
    }

    /// The depacketizer's data products.
    #[non_exhaustive]
    pub enum Product {
        /// Packets that were not valid commands.
        RejectedPacketCount(value: u16) = 0,
        /// Packets that became a command.
        AcceptedPacketCount(value: u16) = 1,
    }

    /// The depacketizer's packets.
    #[non_exhaustive]
    pub enum Packet {
        /// A rejected packet, as it was received.
        ErrorPacket = 0,
    }
}

/// Checks each packet of the uplink and takes the command out of it.
#[derive(Debug, Default)]
pub struct Depacketizer {
    rejected: Wrapping<u16>,
    accepted: Wrapping<u16>,
}

impl Depacketizer {
    /// Writes the command in `packet` to `command` and emits it, or reports why there is none. Tells which.
    #[inline]
    pub fn depacketize(
        &mut self,
        packet: &[u8],
        command: &mut crate::Command,
        out: &mut Out<Self>,
    ) -> bool {
        match CommandPacket::parse(packet) {
            Ok(CommandPacket { id, arguments, .. }) => {
                (command.source_id, command.id) = (0, CommandId(id));
                command.arguments.reuse().extend(arguments);
                out.post(Output::Command(command));
                self.accepted += 1;
                out.product(Product::AcceptedPacketCount(self.accepted.0));
                true
            }
            Err(defect) => {
                out.event(report(defect, packet));
                self.rejected += 1;
                out.product(Product::RejectedPacketCount(self.rejected.0));
                out.packet(Packet::ErrorPacket, packet);
                false
            }
        }
    }
}

fn report(defect: Defect, packet: &[u8]) -> Event {
    let ccsds_header = Bytes::cut(packet).padded();
    let invalid = |length, length_bound| InvalidLength {
        ccsds_header,
        length,
        length_bound,
    };
    match defect {
        Defect::TooLarge { length, bound } => Event::PacketTooLarge(invalid(length, bound)),
        Defect::TooSmall { length, bound } => Event::PacketTooSmall(invalid(length, bound)),
        Defect::NotTelecommand => Event::InvalidPacketType(ccsds_header),
        Defect::NoSecondaryHeader => Event::NoSecondaryHeader(ccsds_header),
        Defect::Checksum { computed } => {
            let headers @ [.., checksum] = Bytes::<8>::cut(packet).padded();
            Event::InvalidPacketChecksum(headers, computed, checksum)
        }
    }
}

impl Component for Depacketizer {
    const DESCRIPTION: &'static str = "Turns the packets of the uplink into commands.";
    type Command = Command;
    type Event = Event;
    type Product = Product;
    type Fault = Nothing;
    type Packet = Packet;

    fn set_up(&mut self, out: &mut Out<Self>) {
        out.product(Product::RejectedPacketCount(self.rejected.0));
        out.product(Product::AcceptedPacketCount(self.accepted.0));
    }

    fn execute(&mut self, command: Command, out: &mut Out<Self>) -> Outcome {
        match command {
            Command::ResetCounts => {
                *self = Self::default();
                self.set_up(out);
                out.event(Event::CountsReset);
            }
        }
        Outcome::Success
    }
}

impl Configure for Depacketizer {
    type Settings = ();

    fn configure(_: &mut Setup) -> settings::Result<()> {
        Ok(())
    }

    fn build((): &(), _: &Dictionary) -> settings::Result<Self> {
        Ok(Self::default())
    }
}
