//! Takes packets from a link's queue, frames them, and keeps to the link's rate.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::time::Duration;

use flightd_wire::framing::{Framing, MAX_FRAMED, first_piece};

use super::aprs::Beacon;
use super::frames::FrameLayer;
use super::queue::DownlinkQueue;
use super::settings::time_to_send;
use super::tnc::Tnc;
use super::{Medium, Settings};

/// How far a paced link may run ahead of its rate, so that a fast one is not woken for each packet.
const LEAD: Duration = Duration::from_millis(10);
/// The most bytes in one write to a TCP connection.
const TCP_BATCH: usize = 64 * 1024;

/// Holds one load: the framed packets that are on their way into the device.
#[derive(Debug)]
pub(super) struct Transmitter {
    framing: Framing,
    medium: Medium,
    bits_per_second: Option<u32>,
    /// Packets share one load up to this many bytes.
    batch: usize,
    load: Vec<u8>,
    sent: usize,
    packets: u32,
    /// When everything loaded so far will have been sent, at the link's rate.
    busy_until: Duration,
    pub(super) tnc: Option<Box<Tnc>>,
}

impl Transmitter {
    pub(super) fn new(settings: &Settings) -> Self {
        let batch = match settings.medium {
            Medium::Radio { frame_bytes } => frame_bytes,
            _ if settings.is_lossless() => TCP_BATCH,
            // One packet at a time: a loaded packet cannot be overtaken, or held by the transmitter
            // switch.
            _ => 0,
        };
        Self {
            framing: settings.framing,
            medium: settings.medium,
            bits_per_second: settings.downlink_bps,
            batch,
            load: Vec::with_capacity(batch.max(MAX_FRAMED) + MAX_FRAMED),
            sent: 0,
            packets: 0,
            busy_until: Duration::ZERO,
            tnc: settings
                .ax25
                .map(|it| Box::new(Tnc::new(it, settings.device_bps))),
        }
    }

    /// The earliest time for the next load.
    pub(super) fn free_at(&self) -> Duration {
        let tnc = self.tnc.as_ref().map(|it| it.free_at());
        self.busy_until
            .saturating_sub(LEAD)
            .max(tnc.unwrap_or_default())
    }

    pub(super) fn is_loaded(&self) -> bool {
        !self.load.is_empty()
    }

    /// Whether a packet is partly in a byte stream, where it has to be finished.
    pub(super) fn is_mid_packet(&self) -> bool {
        self.sent > 0 && matches!(self.medium, Medium::Serial | Medium::Tcp)
    }

    /// Makes the next load, and tells how many packets were dropped as too long for the medium.
    pub(super) fn load(&mut self, queue: &mut DownlinkQueue, now: Duration) -> u32 {
        let mut dropped = 0;
        if self.framing == Framing::Raw && self.medium == Medium::Tcp {
            // They need no framing, so one copy moves them all.
            let (events, count) = queue.take_events(self.batch);
            self.load.extend_from_slice(events);
            self.packets += count;
        }
        while let Some(packet) = queue.front() {
            let before = self.load.len();
            self.framing.frame(packet, &mut self.load);
            if self.load.len() > self.batch && before > 0 {
                self.load.truncate(before);
                break;
            }
            queue.pop();
            // A raw radio frame holds only whole packets.
            if self.load.len() > self.batch
                && self.framing == Framing::Raw
                && matches!(self.medium, Medium::Radio { .. })
            {
                self.load.clear();
                dropped += 1;
                continue;
            }
            self.packets += 1;
            if self.load.len() >= self.batch {
                break;
            }
        }
        self.pace(now);
        dropped
    }

    /// As [`load`](Self::load), with one TM frame. Only TCP takes more at a time.
    pub(super) fn load_frames(
        &mut self,
        frames: &mut FrameLayer,
        queue: &mut DownlinkQueue,
        now: Duration,
    ) -> u32 {
        let mut dropped = 0;
        loop {
            dropped += fill(frames, queue, &mut self.packets);
            self.load.extend_from_slice(frames.frame(now));
            let has_room = self.medium == Medium::Tcp && self.load.len() < self.batch;
            if !has_room || queue.front().is_none() {
                self.pace(now);
                return dropped;
            }
        }
    }

    /// Whether segments of a packet or transfer frame are still to be loaded.
    pub(super) fn has_segments(&self) -> bool {
        self.tnc.as_ref().is_some_and(|it| it.sender.is_busy())
    }

    /// As [`load`](Self::load), with one AX.25 frame: a transfer frame, whole packets, or a segment.
    pub(super) fn load_ax25(
        &mut self,
        frames: Option<&mut FrameLayer>,
        queue: &mut DownlinkQueue,
        now: Duration,
    ) -> u32 {
        let Some(tnc) = &mut self.tnc else { return 0 };
        let (room, mut dropped) = (tnc.info_bytes(), 0);
        match (tnc.sender.is_busy(), frames, &mut tnc.sender.unit) {
            (true, ..) => {}
            (_, Some(frames), unit) => {
                dropped = fill(frames, queue, &mut self.packets);
                unit.extend_from_slice(frames.frame(now));
            }
            (_, None, unit) => {
                while let Some(packet) = queue
                    .front()
                    .filter(|it| unit.is_empty() || unit.len() + it.len() <= room)
                {
                    unit.extend_from_slice(packet);
                    self.packets += 1;
                    queue.pop();
                }
            }
        }
        tnc.load(&mut self.load, None, now);
        self.pace(now);
        dropped
    }

    /// Makes the next load of an APRS report.
    pub(super) fn load_aprs(&mut self, beacon: &mut Beacon, now: Duration) {
        if let Some(tnc) = &mut self.tnc {
            beacon.load(tnc, &mut self.load, now);
            self.pace(now);
        }
    }

    fn pace(&mut self, now: Duration) {
        if let Some(on_air) = time_to_send(self.load.len(), self.bits_per_second) {
            self.busy_until = self.busy_until.max(now) + on_air;
        }
    }

    /// What to hand to the device next.
    pub(super) fn line(&self) -> &[u8] {
        let rest = self.load.get(self.sent..).unwrap_or_default();
        match self.medium {
            Medium::Radio { frame_bytes } => first_piece(rest, frame_bytes),
            _ => rest,
        }
    }

    /// The device accepted `bytes`. Returns the load's packet count if that completes it, and else 0.
    pub(super) fn sent(&mut self, bytes: usize) -> u32 {
        self.sent += bytes;
        if self.sent < self.load.len() {
            return 0;
        }
        self.load.clear();
        self.sent = 0;
        if self.has_segments() {
            0
        } else {
            core::mem::take(&mut self.packets)
        }
    }

    /// Forgets the load, and tells how many packets it held.
    pub(super) fn unload(&mut self) -> u32 {
        self.load.clear();
        self.sent = 0;
        if let Some(tnc) = &mut self.tnc {
            tnc.sender.clear();
        }
        core::mem::take(&mut self.packets)
    }
}

/// Moves packets into the next transfer frame and counts them. Tells how many it could not take.
fn fill(frames: &mut FrameLayer, queue: &mut DownlinkQueue, packets: &mut u32) -> u32 {
    let mut dropped = 0;
    while let Some(packet) = queue.front().filter(|_| frames.has_room()) {
        *if frames.send(packet) {
            &mut *packets
        } else {
            &mut dropped
        } += 1;
        queue.pop();
    }
    dropped
}
