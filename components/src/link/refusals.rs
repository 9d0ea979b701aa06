//! Reports dropped frames, rate-limited so that an attacker cannot flood the downlink or the log.

use alloc::vec::Vec;
use core::time::Duration;

use flightd_wire::ccsds::Refusal;

use super::{Event, Link, Reason};
use crate::Out;

/// The least time between two reports of one reason.
const PAUSE: Duration = Duration::from_secs(10);

#[derive(Debug)]
struct Tally {
    reason: Reason,
    unreported: u32,
    quiet_until: Duration,
}

#[derive(Debug)]
pub(super) struct Refusals(Vec<Tally>);

impl Refusals {
    pub(super) fn new() -> Self {
        Self(Vec::with_capacity(Reason::Lockout as usize + 1))
    }

    pub(super) fn note(&mut self, reason: Reason) {
        match self.0.iter_mut().find(|tally| tally.reason == reason) {
            Some(tally) => tally.unreported = tally.unreported.saturating_add(1),
            None => self.0.push(Tally {
                reason,
                unreported: 1,
                quiet_until: Duration::ZERO,
            }),
        }
    }

    /// Reports the reasons whose pause is over, and tells whether a replay was among them.
    pub(super) fn report(&mut self, out: &mut Out<Link>) -> bool {
        let (now, mut replayed) = (out.now().uptime, false);
        for tally in &mut self.0 {
            if tally.unreported > 0 && tally.quiet_until <= now {
                let count = core::mem::take(&mut tally.unreported);
                tally.quiet_until = now + PAUSE;
                out.event(Event::FramesRefused(tally.reason, count));
                replayed |= tally.reason == Reason::Replayed;
            }
        }
        replayed
    }
}

impl From<Refusal> for Reason {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Noise => Self::Noise,
            Refusal::Truncated => Self::Truncated,
            Refusal::Oversized => Self::Oversized,
            Refusal::Uncorrectable => Self::Uncorrectable,
            Refusal::BadCrc => Self::BadCrc,
            Refusal::WrongSpacecraft(_) => Self::WrongSpacecraft,
            Refusal::WrongChannel(_) => Self::WrongChannel,
            Refusal::Segmented => Self::Segmented,
            Refusal::BadPackets => Self::BadPackets,
            Refusal::NotSecured => Self::NotSecured,
            Refusal::NotAuthentic => Self::NotAuthentic,
            Refusal::Replayed => Self::Replayed,
            Refusal::Duplicate => Self::Duplicate,
            Refusal::OutOfSequence => Self::OutOfSequence,
            Refusal::Lockout => Self::Lockout,
            _ => Self::Unsupported,
        }
    }
}
