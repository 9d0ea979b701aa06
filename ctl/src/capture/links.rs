//! KISS frames, and AX.25 frames inside them.

use std::time::Duration;

use flightd_wire::ax25::{Address, Config, Received, Receiver};
use flightd_wire::framing::{Deframer, Delivery, Direction, Framing, MAX_DATAGRAM};

use super::{Found, Stage};

/// Ends a KISS frame.
const FEND: u8 = 0xC0;

pub struct Kiss(Deframer);

impl Kiss {
    pub fn new() -> Self {
        let (delivery, direction) = (Delivery::Stream, Direction::Downlink);
        Self(Deframer::new(Framing::Kiss, delivery, direction, None))
    }
}

impl Stage for Kiss {
    fn push(&mut self, bytes: &[u8], is_end: bool, found: &mut Vec<Found>) -> Vec<u8> {
        let mut packets = Vec::new();
        for piece in bytes.chunks(MAX_DATAGRAM) {
            self.0.push(piece, Duration::ZERO);
            while let Some(frame) = self.0.next_packet() {
                packets.extend(frame.unwrap_or_default());
            }
        }
        if is_end {
            self.0.clear();
        }
        if let count @ 1.. = self.0.take_discarded() {
            let damage = format!("skipped {count} bytes: no KISS frame with a packet");
            found.push(Found::Damage(damage));
        }
        packets
    }
}

pub struct Ax25 {
    receiver: Receiver,
    /// What goes before each unit.
    marker: &'static [u8],
}

impl Ax25 {
    pub fn new(marker: &'static [u8]) -> Self {
        let anybody = Config::new(Address::CQ, 1200);
        let receiver = Receiver::new(anybody, Direction::Downlink);
        Self { receiver, marker }
    }
}

impl Stage for Ax25 {
    fn push(&mut self, bytes: &[u8], is_end: bool, found: &mut Vec<Found>) -> Vec<u8> {
        let mut units = Vec::new();
        // The end of a capture ends its last frame.
        let end = is_end.then_some(&[FEND][..]);
        for piece in bytes.chunks(MAX_DATAGRAM).chain(end) {
            self.receiver.push(piece);
            while let Some(received) = self.receiver.poll(Duration::ZERO) {
                match received {
                    Received::Unit(unit) => units.extend(self.marker.iter().chain(unit)),
                    Received::Damaged => found.push(Found::Damage(
                        "skipped a damaged AX.25 frame or a lone segment".into(),
                    )),
                    _ => {}
                }
            }
        }
        units
    }
}
