//! The PDUs of file transfers on a link's downlink. The link takes one only when it is about to send
//! it, so that an answer never waits behind a queue of file data, and no PDU is dropped.

use core::time::Duration;

use flightd_wire::TelemetryPacket;

use super::queue::MAX_PDU_BYTES;
use super::{Link, Medium, Settings};
use crate::Now;

/// UDP has no back-pressure. Without `downlink_bps`, each PDU is taken to need this long.
const UNPACED_PDU: Duration = Duration::from_millis(1);
/// So many of those may go at once. Linux's default receive buffer holds them.
const UNPACED_BURST: u32 = 64;

impl Link {
    /// How it behaves.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Whether file transfers can be downlinked here.
    pub fn carries_pdus(&self) -> bool {
        self.catalog.pdu_apid.is_some_and(|apid| self.carries(apid))
    }

    /// Whether it would send one more PDU soon.
    pub fn has_pdu_room(&self, now: Duration) -> bool {
        let wanted = match self.settings.downlink_frames() {
            _ if self.settings.is_lossless() => MAX_PDU_BYTES,
            // Enough to fill a frame.
            Some(frames) => frames.config.tm_frame_len,
            None => 1,
        };
        self.queue.pdu_bytes() < wanted
            && self.switched_on
            && self.is_up()
            && self.pdus_until < now + UNPACED_BURST * UNPACED_PDU
            && self.carries_pdus()
    }

    /// Queues a PDU, once it [has room](Self::has_pdu_room).
    pub fn push_pdu(&mut self, pdu: &[u8], now: Now) {
        let Some(apid) = self.catalog.pdu_apid else {
            return;
        };
        if !self.has_backlog() {
            self.moved_at = now.uptime;
        }
        if self.settings.medium == Medium::Udp && self.settings.bits_per_second().is_none() {
            self.pdus_until = self.pdus_until.max(now.uptime) + UNPACED_PDU;
        }
        let packet = TelemetryPacket {
            apid,
            sequence: self.pdu_sequence.advance(),
            time: now.time,
            data: pdu,
        };
        self.masked.clear();
        packet.write(&mut self.masked);
        self.queue.push_pdu(&self.masked);
    }
}
