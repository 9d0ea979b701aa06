//! From a unit of bytes to the frames for a TNC.

use alloc::vec::Vec;
use core::time::Duration;

use super::{Address, Config, FIRST_SEGMENT, HEADER, MAX_UNIT, NO_LAYER_3, SEGMENT, UI};
use crate::framing::kiss;

/// Sends a unit, which is whole packets or a transfer frame, in one frame or else in segments.
#[derive(Debug)]
pub struct Sender {
    config: Config,
    /// The unit in hand. Append to it only while [`is_busy`](Self::is_busy) is false.
    pub unit: Vec<u8>,
    /// How many segments of it were sent.
    sent: usize,
    frame: Vec<u8>,
}

impl Sender {
    /// It allocates nothing after this, for units of up to [`MAX_UNIT`] bytes.
    pub fn new(config: Config) -> Self {
        Self {
            config,
            unit: Vec::with_capacity(MAX_UNIT),
            sent: 0,
            frame: Vec::with_capacity(HEADER + MAX_UNIT),
        }
    }

    /// Appends the KISS commands TXDELAY, P, SlotTime and TXtail.
    pub fn timing(&self, line: &mut Vec<u8>) {
        let Config {
            txdelay,
            persistence,
            slot,
            txtail,
            ..
        } = self.config;
        for (command, value) in (1..).zip([txdelay, persistence, slot, txtail]) {
            kiss::command(command, &[value], line);
        }
    }

    /// Whether segments of the unit are still to be sent.
    pub fn is_busy(&self) -> bool {
        self.sent > 0
    }

    /// Forgets the unit.
    pub fn clear(&mut self) {
        self.unit.clear();
        self.sent = 0;
    }

    /// Appends the frame of an APRS report to `line`, and gives its time on the air.
    pub fn aprs_frame(&mut self, path: &[Address], report: &[u8], line: &mut Vec<u8>) -> Duration {
        self.frame.clear();
        self.frame.extend(Address::APRS.to_bytes(0x80));
        for (index, address) in [self.config.callsign].iter().chain(path).enumerate() {
            self.frame
                .extend(address.to_bytes((index == path.len()).into()));
        }
        self.frame.extend([UI, NO_LAYER_3]);
        self.frame.extend_from_slice(report);
        kiss::frame(&self.frame, line);
        self.config.air_time(&self.frame)
    }

    /// Appends the unit's next frame to `line`, and gives its time on the air.
    pub fn next_frame(&mut self, line: &mut Vec<u8>) -> Duration {
        let Config {
            callsign,
            destination,
            info_bytes,
            ..
        } = self.config;
        self.frame.clear();
        // A command frame: the destination has the command bit, and the source is the last address.
        self.frame.extend(destination.to_bytes(0x80));
        self.frame.extend(callsign.to_bytes(0x01));
        let left = if self.unit.len() <= info_bytes {
            self.frame.extend([UI, NO_LAYER_3]);
            self.frame.extend_from_slice(&self.unit);
            0
        } else {
            // The protocol id of the whole stands before the unit, in the first segment.
            let room = info_bytes - 1;
            let left = (1 + self.unit.len()).div_ceil(room) - 1 - self.sent;
            let first = if self.sent == 0 { FIRST_SEGMENT } else { 0 };
            self.frame.extend([UI, SEGMENT, first | left as u8]);
            let whole = [NO_LAYER_3].iter().chain(&self.unit);
            self.frame.extend(whole.skip(self.sent * room).take(room));
            left
        };
        self.sent += 1;
        if left == 0 {
            self.clear();
        }
        kiss::frame(&self.frame, line);
        self.config.air_time(&self.frame)
    }
}
