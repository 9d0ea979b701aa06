//! What the ground's end of a link reports.

use std::io;

use flightd_wire::ccsds::Refusal;

pub enum LineEvent {
    /// A packet, whose checksum may be wrong.
    Packet(Vec<u8>),
    Damage,
    /// A transfer frame was dropped.
    Refused(Refusal),
    Up,
    /// The port failed. Unsent bytes are dropped, so that no command is sent late or twice.
    Down(io::Error),
}
