//! The packets of frames that were taken, in order, each until its frame's counter is on the disk.

use alloc::collections::VecDeque;
use alloc::vec::Vec;

use flightd_wire::MAX_PACKET;

use crate::Revision;

/// What a secured link holds. So much of a burst shares one write.
const BYTES: usize = 64 << 10;
const PACKETS: usize = 4096;

#[derive(Debug)]
pub(super) struct PendingPackets {
    bytes: VecDeque<u8>,
    /// The length of each packet, and the revision that it waits for.
    packets: VecDeque<(u16, Revision)>,
    max_bytes: usize,
    max_packets: usize,
    in_hand: Vec<u8>,
}

impl PendingPackets {
    /// In clear nothing waits, so there is room for one packet.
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
            in_hand: Vec::with_capacity(MAX_PACKET),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.packets.is_empty()
    }

    /// Whether any packet would fit.
    pub(super) fn has_room(&self) -> bool {
        self.packets.len() < self.max_packets && self.bytes.len() + MAX_PACKET <= self.max_bytes
    }

    pub(super) fn push(&mut self, packet: &[u8], revision: Revision) {
        self.bytes.extend(packet);
        self.packets.push_back((packet.len() as u16, revision));
    }

    /// What the oldest packet waits for.
    pub(super) fn revision(&self) -> Option<Revision> {
        self.packets.front().map(|(_, revision)| *revision)
    }

    pub(super) fn pop(&mut self) -> Option<&[u8]> {
        let (length, _) = self.packets.pop_front()?;
        self.in_hand.clear();
        self.in_hand.extend(self.bytes.drain(..usize::from(length)));
        Some(&self.in_hand)
    }
}
