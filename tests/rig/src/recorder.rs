//! The recorder's ring: its newest packets in memory, and if a test asks, the daemon's own files.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use flightd::config::Config;
use flightd_components::io::{EXPORTS, Errno, Exported, MAX_CHUNK};
use flightd_components::{Data, Payload, Text, Timestamp};
use flightd_drivers::{Export, Play, Ring};
use flightd_wire::TelemetryPacket;

/// The rig keeps so many of the newest packets in memory.
const RECORDED_PACKETS: usize = 256;
/// So many bytes are written together. A crash loses those that wait.
const BATCH: usize = 8 << 10;

#[derive(Default)]
pub struct Recorder {
    /// Whether `state_dir` is the test's own. If not, a playback has only `newest`, and an export fails.
    pub is_real: bool,
    /// With `is_real`, they are all from this run.
    pub newest: VecDeque<Vec<u8>>,
    /// The number of the playback, and the packets that it has still to read.
    playback: Option<(u32, VecDeque<Vec<u8>>)>,
    /// The ring, and the folder of the state.
    files: Option<(Ring, PathBuf)>,
    unwritten: Vec<u8>,
}

impl Recorder {
    pub(crate) fn start(&mut self, config: &Config) {
        self.playback = None;
        if let Some(ring) = (config.needs.resources.ring.as_ref()).filter(|_| self.is_real) {
            let folder = config.state_dir.join("recorder");
            let ring = Ring::new(&folder, ring.bytes, ring.sync_period, config.mode.fallback);
            self.files = Some((ring, config.state_dir.clone()));
            (self.newest, self.unwritten) = Default::default();
        }
    }

    pub(crate) fn append(&mut self, packet: &[u8]) {
        let full = self.newest.len() == RECORDED_PACKETS;
        let oldest = full.then(|| self.newest.pop_front()).flatten();
        let mut buffer = oldest.unwrap_or_default();
        packet.clone_into(&mut buffer);
        self.newest.push_back(buffer);
        if self.is_real {
            self.unwritten.extend(packet);
            if self.unwritten.len() >= BATCH {
                self.write();
            }
        }
    }

    fn write(&mut self) {
        if let Some((ring, _)) = &mut self.files {
            ring.append(&self.unwritten, false).unwrap();
        }
        self.unwritten.clear();
    }

    /// The next packets of a playback, and whether they are its last.
    pub(crate) fn play(&mut self, number: u32, time: RangeInclusive<Timestamp>) -> (Vec<u8>, bool) {
        let mut chunk = Vec::new();
        self.write();
        if let Some((ring, _)) = &mut self.files {
            let is_last = ring.play(&Play { number, time }, &mut chunk);
            return (chunk, is_last);
        }
        self.playback.take_if(|(other, _)| *other != number);
        let wanted = |it: &&Vec<u8>| time.contains(&TelemetryPacket::parse(it).unwrap().time);
        let (_, left) = (self.playback)
            .get_or_insert_with(|| (number, self.newest.iter().filter(wanted).cloned().collect()));
        while (left.front()).is_some_and(|it| chunk.len() + it.len() <= MAX_CHUNK) {
            chunk.extend(left.pop_front().unwrap());
        }
        (chunk, left.is_empty())
    }

    /// Writes an export of the packets with these APIDs, or else of all. It is named after `clock`.
    pub(crate) fn export(
        &mut self,
        (time, every): (RangeInclusive<Timestamp>, u16),
        apids: &[u8],
        clock: Duration,
    ) -> Result<Vec<u8>, Errno> {
        self.write();
        let (_, state_dir) = self.files.as_ref().ok_or(Errno::IO)?;
        let mut chosen = vec![apids.is_empty().then_some(0); 1 << 11];
        for apid in apids.chunks(2) {
            chosen[usize::from(u16::from_be_bytes([apid[0], apid[1]]))] = Some(0);
        }
        let export = Export {
            ring: state_dir.join("recorder"),
            folder: state_dir.join(EXPORTS),
            apids: chosen,
            time,
            every,
        };
        let written = export.write(&clock.as_millis().to_string());
        let (name, packets, bytes) = written.map_err(|_| Errno::IO)?;
        let (name, mut answer) = (Text::cut(&name), Payload::EMPTY);
        Exported {
            name,
            packets,
            bytes,
        }
        .put(&mut answer);
        Ok(answer.to_vec())
    }
}
