//! Finds the telemetry packets in a capture of any size, in constant memory.
//!
//! A capture does not say how it was made. So each possible form is tried in a [`Lane`] of its own,
//! and the packets' CRCs decide between them.

mod frames;
mod hex_line;
mod lane;
mod links;
mod search;
mod text;

use std::collections::VecDeque;
use std::io::{self, Read};

pub use frames::FrameFormat;
use lane::Lane;
pub use text::Encoding;

const CHUNK: usize = 32 * 1024;
/// More packets than fit one transfer frame.
const REMEMBERED: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Framing {
    /// Packets with or without sync words
    #[value(alias = "raw")]
    Sync,
    /// KISS frames
    Kiss,
    /// AX.25 frames: in KISS frames, as a TNC delivers them, or one on each line of hex
    Ax25,
    /// TM transfer frames
    Ccsds,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Found {
    /// An intact telemetry packet.
    Packet(Vec<u8>),
    Damage(String),
}

/// One step from the bytes of a capture towards its packets.
trait Stage {
    /// Takes the next bytes, and returns what they hold for the next stage.
    fn push(&mut self, bytes: &[u8], is_end: bool, found: &mut Vec<Found>) -> Vec<u8>;

    /// Why it gave no packet, although it has recognised its format.
    fn unreadable_because(&self) -> Option<String> {
        None
    }
}

pub struct Reader<R> {
    input: R,
    ended: bool,
    is_blank: bool,
    /// The forms that the capture can still have.
    lanes: Vec<Lane>,
    /// Whether the first lane has found a packet. The others then look for more structure around it.
    has_leader: bool,
    /// The leader's last packets, which a lane that takes over would repeat.
    recent: VecDeque<Vec<u8>>,
    ready: VecDeque<Found>,
}

impl<R: Read> Reader<R> {
    /// Without a `framing`, any is taken. `formats` are those of the configuration's links.
    pub fn new(input: R, framing: Option<Framing>, formats: &[FrameFormat]) -> Self {
        Self {
            input,
            ended: false,
            is_blank: true,
            lanes: Lane::all(framing, formats),
            has_leader: false,
            recent: VecDeque::new(),
            ready: VecDeque::new(),
        }
    }

    /// The next packet or damage, or `None` at the end.
    pub fn next(&mut self) -> io::Result<Option<Found>> {
        while self.ready.is_empty() && !self.ended {
            let mut chunk = [0; CHUNK];
            let bytes = match self.input.read(&mut chunk) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                count => chunk.get(..count?).unwrap_or_default(),
            };
            self.ended = bytes.is_empty();
            self.is_blank &= bytes.trim_ascii().is_empty();
            for lane in &mut self.lanes {
                lane.push(bytes, self.ended);
            }
            self.choose();
            if self.ended {
                self.explain();
            }
        }
        Ok(self.ready.pop_front())
    }

    /// Takes the results of the lane that has found packets under the most layers.
    fn choose(&mut self) {
        let lanes = self.lanes.iter().enumerate().rev();
        let best = lanes.filter(|(_, lane)| lane.packets() > 0);
        let best = best.max_by_key(|(_, lane)| (lane.form.layers(), lane.packets()));
        if let Some((index, form)) = best.map(|(index, lane)| (index, lane.form)) {
            self.lanes.swap(0, index);
            self.lanes.retain(|lane| lane.form.extends(form));
            if let (Some(leader), 1..) = (self.lanes.first_mut(), index) {
                let is_repeated =
                    |it: &Found| matches!(it, Found::Packet(it) if self.recent.contains(it));
                leader.found.retain(|it| !is_repeated(it));
            }
            self.has_leader = true;
        }
        let is_contested = self.lanes.len() > 1;
        let Some(leader) = self.lanes.first_mut().filter(|_| self.has_leader) else {
            return;
        };
        for found in leader.found.drain(..) {
            if let (Found::Packet(packet), true) = (&found, is_contested) {
                self.recent.truncate(REMEMBERED);
                self.recent.push_front(packet.clone());
            }
            self.ready.push_back(found);
        }
        if leader.is_certain() {
            self.lanes.truncate(1);
        }
    }

    /// At the end, says what stood in the way of more packets.
    fn explain(&mut self) {
        let cause = self.lanes.iter().find_map(Lane::unreadable_because);
        let nothing = !self.has_leader && !self.is_blank;
        let nothing = nothing.then(|| "found no intact telemetry, as binary or as hex".into());
        self.ready.extend(cause.or(nothing).map(Found::Damage));
    }
}

#[cfg(test)]
mod tests;
