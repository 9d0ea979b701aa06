//! Accepted packets, in order. Each waits until its frame's anti-replay counter is on the disk.

use alloc::collections::VecDeque;
use alloc::vec::Vec;

use flightd_wire::MAX_PACKET;

use crate::Revision;

/// The capacity on a secured link. A burst of up to this size shares one write of the state.
const BYTES: usize = 64 << 10;
const PACKETS: usize = 4096;

#[derive(Debug)]
pub(super) struct PendingPackets {
    bytes: VecDeque<u8>,
    /// The length of each packet, and the revision that it waits for.
    packets: VecDeque<(u16, Revision)>,
    max_bytes: usize,
    max_packets: usize,
    popped: Vec<u8>,
}

impl PendingPackets {
    /// Without SDLS no packet waits for the disk, so room for one packet is enough.
    pub(super) fn new(secured: bool) -> Self {
        let (max_bytes, max_packets) = if secured {
            (BYTES, PACKETS)
        } else {
            (MAX_PACKET, 1)
        };
        Self {
            bytes: VecDeque::with_capacity(max_bytes),
            packets: VecDeque::with_capacity(max_packets),
            max_bytes,
            max_packets,
            popped: Vec::with_capacity(MAX_PACKET),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.packets.is_empty()
    }

    /// Whether a packet of the maximum size would fit.
    pub(super) fn has_room(&self) -> bool {
        self.packets.len() < self.max_packets && self.bytes.len() + MAX_PACKET <= self.max_bytes
    }

    pub(super) fn push(&mut self, packet: &[u8], revision: Revision) {
        self.bytes.extend(packet);
        self.packets.push_back((packet.len() as u16, revision));
    }

    /// The state revision that the oldest packet waits for.
    pub(super) fn revision(&self) -> Option<Revision> {
        self.packets.front().map(|(_, revision)| *revision)
    }

    pub(super) fn pop(&mut self) -> Option<&[u8]> {
        let (length, _) = self.packets.pop_front()?;
        self.popped.clear();
        self.popped.extend(self.bytes.drain(..usize::from(length)));
        Some(&self.popped)
    }
}
