//! A link's uplink: when it is read, and which of its packets count as commands.

use core::time::Duration;

use flightd_wire::ax25::Received;
use flightd_wire::framing::FramingError;

use super::catalog::Origin;
use super::frames::FrameLayer;
use super::{Coding, Link};
use crate::{Action, Out, Output};

/// How long the uplink of a TCP link waits for a peer that has stopped reading.
const STALL: Duration = Duration::from_secs(1);

impl Link {
    /// Whether packets that were received are still to be taken. Read no more from the device until then.
    pub fn has_unread(&self) -> bool {
        self.unread || self.unread_frames
    }

    /// Whether the uplink is paused. A TCP link pauses while its downlink queue is over half full
    /// and the peer still reads. A secured link pauses while its pending packets fill their buffer
    /// and wait for the disk.
    #[inline]
    pub fn holds_uplink(&self, now: Duration) -> bool {
        self.awaits_disk() || self.stalls_at().is_some_and(|stalled| now < stalled)
    }

    pub(super) fn awaits_disk(&self) -> bool {
        self.frames().is_some_and(FrameLayer::is_blocked)
    }

    #[inline]
    pub(super) fn stalls_at(&self) -> Option<Duration> {
        (self.settings.is_lossless()
            && self.switched_on
            && self.is_up()
            && self.queue.level() > self.settings.queue_bytes / 2)
            .then(|| self.moved_at.min(self.taken_at) + STALL)
    }

    /// The next packet of the uplink. `None` may also stand for damage: go on while [`has_unread`](Self::has_unread).
    #[inline]
    pub fn next_packet(&mut self, out: &mut Out<Self>) -> Option<&[u8]> {
        if self.unread_frames && !self.unread {
            self.next_ax25_frame(out.now().uptime);
        }
        let found = match &mut self.coding {
            Coding::Packets(deframer) => deframer.next_packet(),
            Coding::Frames(frames) => {
                self.unread = frames.advance(&mut self.counts.rx_errors, out);
                self.echoes = self.echoes.wrapping_add(frames.take_echoes());
                let packet = frames.next_packet(out)?;
                self.unread = true;
                Some(Ok(packet))
            }
        };
        match found {
            // Only count echoes. An event about an echo would itself be echoed, in an endless loop.
            Some(Ok(packet)) => match self.catalog.origin_of(packet) {
                Origin::Echo => {
                    self.echoes = self.echoes.wrapping_add(1);
                    self.counts.rx_discarded_bytes += packet.len() as u32;
                }
                Origin::DamagedEcho => self.counts.rx_errors += 1,
                Origin::Ground => {
                    self.taken_at = out.now().uptime;
                    // A PDU names its receiver and may come twice. In the filter, an upload would
                    // push out the commands that must not run again.
                    if self.filter.as_mut().is_none_or(|it| {
                        self.catalog.is_pdu(packet) || it.passes(packet, self.taken_at)
                    }) {
                        self.counts.rx_packets += 1;
                        return Some(packet);
                    }
                }
            },
            Some(Err(damage)) => {
                self.counts.rx_errors += 1;
                if damage == FramingError::TooLong && self.settings.is_raw_tcp() {
                    out.post(Output::Action(Action::HangUp(self.index)));
                }
            }
            None => self.unread = false,
        }
        None
    }

    /// Hands the coding what the next AX.25 frame brings.
    #[inline(never)]
    fn next_ax25_frame(&mut self, now: Duration) {
        let (Some(receiver), Some(filter)) = (&mut self.ax25, &mut self.filter) else {
            return;
        };
        let received = receiver.poll(now);
        self.unread_frames = received.is_some();
        match received {
            Some(Received::Unit(unit)) => {
                self.counts.rx_discarded_bytes += self.coding.push(unit, now) as u32;
                self.unread = true;
            }
            Some(Received::Echo) => {
                self.echoes = self.echoes.wrapping_add(1);
                filter.ignored += 1;
            }
            Some(Received::Foreign) => filter.ignored += 1,
            Some(Received::Damaged) => self.counts.rx_errors += 1,
            Some(Received::Segment) | None => {}
        }
        if let Some(tnc) = &mut self.transmitter.tnc {
            tnc.heard(receiver.take_air_time(), now);
        }
    }

    /// How many of its own downlink packets or frames the link has received since the last call.
    pub fn take_echoes(&mut self) -> u32 {
        core::mem::take(&mut self.echoes)
    }

    /// When an unfinished packet times out. Pass [`Input::Quiet`] to the link then.
    pub fn quiet_deadline(&self) -> Option<Duration> {
        let deadline = match &self.coding {
            Coding::Packets(deframer) => deframer.deadline(),
            Coding::Frames(frames) => frames.deadline(),
        };
        deadline.filter(|_| !self.unread)
    }
}
