//! A link's downlink: what goes into its queue, and when it has something to transmit.

use alloc::borrow::ToOwned;
use core::time::Duration;

use flightd_wire::TelemetryPacket;
use flightd_wire::framing::{Framing, mask_sync_words};

use super::{Cause, Link, State};

impl Link {
    /// The used and the total bytes of the downlink queue.
    pub fn queue_level(&self) -> (usize, usize) {
        (self.queue.level(), self.settings.queue_bytes)
    }

    /// Whether `packet` quotes the uplink and so needs its sync words masked. If so, downlink
    /// `masked` instead.
    #[inline(always)]
    fn mask(&mut self, packet: &[u8]) -> bool {
        let is_sync = self.settings.framing == Framing::Sync && self.settings.frames.is_none();
        let quotes_uplink = is_sync && self.catalog.is_error_packet(packet);
        if quotes_uplink {
            self.masked.clear();
            self.masked.extend_from_slice(packet);
            let inner = self.catalog.wrapped_in(packet);
            if let Some(inner) = inner.and_then(|range| self.masked.get_mut(range)) {
                mask_sync_words(inner);
            }
            mask_sync_words(&mut self.masked);
        }
        quotes_uplink
    }

    /// Queues a telemetry packet for the downlink.
    #[inline(always)]
    pub fn enqueue(&mut self, packet: &[u8], cause: Cause, now: Duration) {
        if self.selection.takes_all && cause != Cause::MutedEvent {
            self.push(packet, now);
        } else {
            self.select(packet, cause, now);
        }
    }

    #[inline(never)]
    fn select(&mut self, packet: &[u8], cause: Cause, now: Duration) {
        let is_busy = self.queue.front().is_some() || now < self.transmitter.free_at();
        match self.selection.admit(packet, cause, is_busy, now) {
            None => {}
            Some(0) => self.push(packet, now),
            Some(skipped) => {
                let mut renumbered = core::mem::take(&mut self.renumbered);
                packet.clone_into(&mut renumbered);
                TelemetryPacket::renumber(&mut renumbered, skipped);
                self.push(&renumbered, now);
                self.renumbered = renumbered;
            }
        }
    }

    /// Takes note of a packet that the transmitter switch keeps off the downlink. It leaves a gap
    /// only if the link would have sent it.
    #[inline(never)]
    pub fn withhold(&mut self, packet: &[u8], cause: Cause, now: Duration) {
        self.selection.admit(packet, cause, false, now);
    }

    /// Takes the period of each periodic packet, in the order of their APIDs.
    pub fn set_periods(&mut self, periods: impl Iterator<Item = u16>, now: Duration) {
        self.selection.set_periods(periods, now);
    }

    #[inline]
    fn push(&mut self, packet: &[u8], now: Duration) {
        if self.settings.transmits && self.has_peer() {
            if self.queue.level() == 0 && !self.transmitter.is_loaded() {
                self.moved_at = now;
            }
            let packet = if self.mask(packet) {
                &self.masked
            } else {
                packet
            };
            self.counts.tx_drops += self.queue.push(packet, now);
        }
    }

    /// Queues a recorded packet behind all live telemetry, if the link can send it soon.
    pub fn offer_playback(&mut self, packet: &[u8], now: Duration) -> bool {
        if !self.has_backlog() {
            self.moved_at = now;
        }
        let open = self.settings.transmits && self.switched_on && self.state == Some(State::Up);
        let packet = if self.mask(packet) {
            &self.masked
        } else {
            packet
        };
        open && self.queue.offer_behind(packet)
    }

    /// Follows the transmitter switch. While it is off nothing new starts, and what is queued waits.
    pub fn switch(&mut self, on: bool) {
        self.switched_on = on;
    }

    /// Whether the link has something to transmit now.
    pub fn wants_to_send(&self, now: Duration) -> bool {
        self.sends_at().is_some_and(|at| at <= now)
    }

    /// Whether anything waits that it could transmit, now or later.
    pub fn has_backlog(&self) -> bool {
        self.sends_at().is_some()
    }

    pub(super) fn sends_at(&self) -> Option<Duration> {
        if self.state != Some(State::Up) || !(self.switched_on || self.transmitter.is_mid_packet())
        {
            None
        } else if self.transmitter.is_loaded() {
            Some(Duration::ZERO)
        } else {
            let queued = self.queue.front().is_some();
            let due = match self.frames().filter(|_| self.settings.tm_frames) {
                _ if self.transmitter.has_segments() => Some(Duration::ZERO),
                _ if self.beacon.as_ref().is_some_and(|it| it.is_due) => Some(Duration::ZERO),
                Some(frames) => frames.due_at(queued).filter(|_| self.settings.transmits),
                None => queued.then_some(Duration::ZERO),
            };
            due.map(|due| due.max(self.transmitter.free_at()))
        }
    }

    /// The bytes to hand to the device, after [`Input::ClearToSend`].
    pub fn line(&self) -> &[u8] {
        self.transmitter.line()
    }
}
