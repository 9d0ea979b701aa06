//! One form that a capture may have, and the stages that read it.

use super::frames::{FrameFormat, Frames, MARKER};
use super::hex_line::{Hex, Layout};
use super::links::{Ax25, Kiss};
use super::search::Search;
use super::{Found, Framing, Stage};

/// A lane that has found no packet yet keeps so many reports of damage.
const EARLY_REPORTS: usize = 16;

#[derive(Clone, Copy, PartialEq)]
pub struct Form {
    /// `None` for binary.
    hex: Option<Layout>,
    /// `Sync`, `Kiss` or `Ax25`.
    link: Framing,
    /// The index of the transfer frames' format, if there are frames.
    frames: Option<usize>,
}

impl Form {
    pub fn layers(self) -> u8 {
        u8::from(self.link != Framing::Sync) + u8::from(self.frames.is_some())
    }

    /// Whether it is `other`, or that with more layers around the packets.
    pub fn extends(self, other: Self) -> bool {
        let has_link = self.link == other.link || other.link == Framing::Sync;
        let has_frames = self.frames == other.frames || other.frames.is_none();
        self.hex == other.hex && has_link && has_frames
    }
}

pub struct Lane {
    pub form: Form,
    pub found: Vec<Found>,
    stages: Vec<Box<dyn Stage>>,
    search: Search,
}

impl Lane {
    /// A lane for each form that fits `framing`. Without `formats`, that of the frames is guessed.
    pub fn all(framing: Option<Framing>, formats: &[FrameFormat]) -> Vec<Self> {
        let layouts = [Layout::Bytes, Layout::LittleEndian, Layout::FramePerLine];
        let mut lanes = Vec::new();
        for hex in [None].into_iter().chain(layouts.map(Some)) {
            for link in [Framing::Sync, Framing::Kiss, Framing::Ax25] {
                for frames in [None]
                    .into_iter()
                    .chain((0..formats.len().max(1)).map(Some))
                {
                    let exists = (link == Framing::Ax25 || hex != Some(Layout::FramePerLine))
                        && (link != Framing::Kiss || frames.is_none());
                    let is_wanted = match framing {
                        None => true,
                        Some(Framing::Ccsds) => frames.is_some(),
                        Some(Framing::Ax25) => link == Framing::Ax25,
                        Some(framing) => link == framing && frames.is_none(),
                    };
                    let form = Form { hex, link, frames };
                    lanes.extend((exists && is_wanted).then(|| Self::new(form, formats)));
                }
            }
        }
        lanes
    }

    fn new(form: Form, formats: &[FrameFormat]) -> Self {
        let mut stages = Vec::<Box<dyn Stage>>::new();
        if let Some(layout) = form.hex {
            stages.push(Box::new(Hex::new(layout)));
        }
        match form.link {
            Framing::Kiss => stages.push(Box::new(Kiss::new())),
            // A unit is one transfer frame, whose length can be guessed between two markers.
            Framing::Ax25 if form.frames.is_some() => stages.push(Box::new(Ax25::new(&MARKER))),
            Framing::Ax25 => stages.push(Box::new(Ax25::new(&[]))),
            _ => {}
        }
        if let Some(index) = form.frames {
            stages.push(Box::new(Frames::new(formats.get(index))));
        }
        Self {
            form,
            found: Vec::new(),
            stages,
            search: Search::default(),
        }
    }

    pub fn push(&mut self, bytes: &[u8], is_end: bool) {
        self.found.truncate(EARLY_REPORTS);
        let mut bytes = bytes.to_vec();
        for stage in &mut self.stages {
            bytes = stage.push(&bytes, is_end, &mut self.found);
        }
        self.search.push(&bytes, is_end, &mut self.found);
    }

    pub fn packets(&self) -> usize {
        let is_packet = |it: &&Found| matches!(it, Found::Packet(_));
        self.found.iter().filter(is_packet).count()
    }

    /// Whether it has read so much without a gap that no further layer can be there.
    pub fn is_certain(&self) -> bool {
        self.search.unbroken > 2 * super::frames::MAX_FRAME
    }

    pub fn unreadable_because(&self) -> Option<String> {
        self.stages
            .iter()
            .find_map(|stage| stage.unreadable_because())
    }
}
