//! The state file and the recorder's ring.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::time::Duration;

use flightd_components::Timestamp;
use flightd_components::io::MAX_CHUNK;
use flightd_wire::TelemetryPacket;

use crate::MS;

const ENOSPC: u16 = 28;
const EROFS: u16 = 30;
/// The rig keeps so many of the newest packets for playback.
const RECORDED_PACKETS: usize = 256;

/// What happens to a write.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Disk {
    Takes(Duration),
    Full,
    ReadOnly,
    /// The write ends only once the disk is in another condition.
    Hung,
}

/// A write of the state that is under way.
pub(crate) struct Write {
    pub(crate) state: Vec<u8>,
    began: Duration,
    disk: Disk,
}

impl Write {
    pub(crate) fn new(state: Vec<u8>, began: Duration, disk: Disk) -> Self {
        Self { state, began, disk }
    }

    /// When it ends and how, on a disk that is now in the condition `disk`.
    pub(crate) fn end(&self, disk: Disk) -> Option<(Duration, Result<(), u16>)> {
        match if self.disk == Disk::Hung {
            disk
        } else {
            self.disk
        } {
            Disk::Takes(time) => Some((self.began + time, Ok(()))),
            Disk::Full => Some((self.began + MS, Err(ENOSPC))),
            Disk::ReadOnly => Some((self.began + MS, Err(EROFS))),
            Disk::Hung => None,
        }
    }
}

#[derive(Default)]
pub(crate) struct Ring {
    packets: VecDeque<Vec<u8>>,
    /// The number of the playback, and the packets that it has still to read.
    playback: Option<(u32, VecDeque<Vec<u8>>)>,
}

impl Ring {
    pub(crate) fn append(&mut self, packet: &[u8]) {
        let full = self.packets.len() == RECORDED_PACKETS;
        let oldest = full.then(|| self.packets.pop_front()).flatten();
        let mut buffer = oldest.unwrap_or_default();
        packet.clone_into(&mut buffer);
        self.packets.push_back(buffer);
    }

    pub(crate) fn end_playback(&mut self) {
        self.playback = None;
    }

    /// The next packets of a playback, and whether they are its last.
    pub(crate) fn play(&mut self, number: u32, time: RangeInclusive<Timestamp>) -> (Vec<u8>, bool) {
        self.playback.take_if(|(other, _)| *other != number);
        let wanted = |it: &&Vec<u8>| time.contains(&TelemetryPacket::parse(it).unwrap().time);
        let (_, left) = self.playback.get_or_insert_with(|| {
            (
                number,
                self.packets.iter().filter(wanted).cloned().collect(),
            )
        });
        let mut chunk = Vec::new();
        while (left.front()).is_some_and(|it| chunk.len() + it.len() <= MAX_CHUNK) {
            chunk.extend(left.pop_front().unwrap());
        }
        (chunk, left.is_empty())
    }
}
