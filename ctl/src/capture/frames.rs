//! TM transfer frames, with or without sync markers between them.

use std::time::Duration;

use flightd_wire::TelemetryPacket;
use flightd_wire::ccsds::{Config, Downlinked, Ground, Key, Refusal, Transport};

use super::search::Gap;
use super::{Found, Stage};

pub const MAX_FRAME: usize = 2048;
/// The attached sync marker (CCSDS 131.0, 9).
pub const MARKER: [u8; 4] = [0x1A, 0xCF, 0xFC, 0x1D];
/// The first two bytes of the randomiser's sequence (CCSDS 131.0, 10).
const RANDOM: u16 = 0xFF48;

/// The downlink frames of one link.
#[derive(Clone)]
pub struct FrameFormat {
    pub config: Config,
    /// The key of a secured downlink, or why it cannot be read.
    pub key: Result<Option<Key>, String>,
}

impl FrameFormat {
    /// The format of `frame`, if it is an intact frame.
    fn of(frame: &[u8]) -> Option<Self> {
        // A packet ends in the same kind of CRC.
        if TelemetryPacket::parse(frame).is_some() {
            return None;
        }
        let start = u16::from_be_bytes(*frame.first_chunk()?);
        // The version is 0, and the randomiser inverts it.
        let randomize = start >> 14 != 0;
        let start = if randomize { start ^ RANDOM } else { start };
        let mut config = Config::new(start >> 4, Transport::Datagrams);
        config.virtual_channel = (start >> 1 & 7) as u8;
        (config.randomize, config.tm_frame_len) = (randomize, frame.len());
        let format = Self {
            config,
            key: Ok(None),
        };
        let mut ground = format.receiver()?;
        let _all = ground.receive(frame);
        let first = ground.poll(Duration::ZERO)?;
        (first != Downlinked::Refused(Refusal::BadCrc)).then_some(format)
    }

    fn receiver(&self) -> Option<Ground> {
        let mut config = self.config;
        config.transport = Transport::Datagrams;
        let key = self.key.as_ref().map_or(&[][..], Option::as_slice);
        Ground::new(&config, None, key).ok()
    }

    /// Whether `bytes` open with the ids of these frames.
    fn may_start(&self, bytes: [u8; 2]) -> bool {
        let config = &self.config;
        let start = u16::from_be_bytes(bytes) ^ if config.randomize { RANDOM } else { 0 };
        start >> 1 == config.spacecraft_id << 3 | u16::from(config.virtual_channel)
    }
}

#[derive(Default)]
pub struct Frames {
    /// `None` until it is guessed.
    known: Option<(FrameFormat, Ground)>,
    waiting: Vec<u8>,
    /// The offset of `waiting` in the whole stream.
    offset: u64,
    gap: Gap,
    frames: u64,
    has_packets: bool,
    refusal: Option<Refusal>,
}

impl Frames {
    pub fn new(format: Option<&FrameFormat>) -> Self {
        Self {
            known: format.and_then(|it| Some((it.clone(), it.receiver()?))),
            ..Self::default()
        }
    }

    /// Reads what is at the start of `rest`, and returns its length, or `None` to wait for more.
    fn step(&mut self, rest: &[u8], is_end: bool, output: &mut Output) -> Option<usize> {
        let first = *rest.first()?;
        if rest.len() < MARKER.len() && !is_end {
            return None;
        }
        match (rest.strip_prefix(&MARKER), &self.known) {
            (Some(_), Some(_)) => return Some(MARKER.len()),
            // The frame's length is the distance to the next marker.
            (Some(after), None) => {
                let windows = after.windows(MARKER.len()).take(MAX_FRAME + 1);
                let frame = match windows.clone().position(|it| it == MARKER) {
                    None if !is_end && windows.len() <= MAX_FRAME => return None,
                    length => after.get(..length.unwrap_or(after.len()))?,
                };
                self.known = Self::new(FrameFormat::of(frame).as_ref()).known;
                return Some(MARKER.len());
            }
            (None, Some((format, _)))
                if rest.first_chunk().is_some_and(|it| format.may_start(*it)) =>
            {
                match rest.get(..format.config.tm_frame_len) {
                    None if !is_end => return None,
                    Some(frame) if self.take(frame, output) => return Some(frame.len()),
                    _ => {}
                }
            }
            _ => {}
        }
        self.gap.add(first);
        Some(1)
    }

    /// Unpacks `frame`, and returns whether its CRC is right.
    fn take(&mut self, frame: &[u8], (packets, found): &mut Output) -> bool {
        let Some((format, ground)) = &mut self.known else {
            return false;
        };
        let _all = ground.receive(frame);
        while let Some(news) = ground.poll(Duration::ZERO) {
            match news {
                Downlinked::Refused(Refusal::BadCrc) => return false,
                Downlinked::Refused(refusal) => {
                    self.refusal = Some(refusal);
                    found.push(Found::Damage(format!("skipped a frame: {refusal}")));
                }
                Downlinked::Frame {
                    lost: lost @ 1.., ..
                } => {
                    found.push(Found::Damage(format!("lost {lost} of the transfer frames")));
                }
                Downlinked::Packet(packet)
                    if format.key.is_ok() && TelemetryPacket::parse(packet).is_some() =>
                {
                    self.has_packets = true;
                    packets.extend(packet);
                }
                _ => {}
            }
        }
        self.frames += 1;
        self.gap.close(self.offset, "transfer frame", found);
        true
    }
}

/// The packets, and the reports of damage.
type Output<'a> = (Vec<u8>, &'a mut Vec<Found>);

impl Stage for Frames {
    fn push(&mut self, bytes: &[u8], is_end: bool, found: &mut Vec<Found>) -> Vec<u8> {
        let waiting = [&self.waiting, bytes].concat();
        let (mut rest, mut output) = (waiting.as_slice(), (Vec::new(), found));
        while let Some(length) = self.step(rest, is_end, &mut output) {
            rest = rest.get(length..).unwrap_or_default();
            self.offset += length as u64;
        }
        self.waiting = rest.into();
        if is_end {
            self.gap.close(self.offset, "transfer frame", output.1);
        }
        output.0
    }

    fn unreadable_because(&self) -> Option<String> {
        let (format, _) = self.known.as_ref()?;
        let cause = match (&format.key, self.refusal) {
            (Err(cause), _) => format!("sdls_downlink: {cause}"),
            (Ok(Some(_)), Some(refusal)) => refusal.to_string(),
            _ => "if they are secured, give the --config that names their key".into(),
        };
        let frames = self.frames;
        (frames > 0 && !self.has_packets)
            .then(|| format!("cannot read its {frames} transfer frames ({cause})"))
    }
}
