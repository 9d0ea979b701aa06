//! Which telemetry a link leaves out on purpose.
//!
//! What follows is renumbered, so that a gap in the sequence counts of a link always is a loss.

use alloc::vec;
use alloc::vec::Vec;
use core::time::Duration;

use flightd_wire::{Apid, EventRecord, PrimaryHeader};

use super::catalog::COMMAND_OUTCOME;
use super::{Budget, Settings};
use crate::dictionary::{Dictionary, Kind};

/// Why a packet was made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// It is the event with this id.
    Event(u16),
    /// It is an event that `telemetry.mute_event` keeps off every link.
    MutedEvent,
    /// Its period has come.
    Period,
    /// Any other, such as a command that asks for it.
    Other,
}

#[derive(Debug)]
pub(super) struct Selection {
    /// Whether it has left nothing out, and has nothing to leave out.
    pub(super) takes_all: bool,
    /// In order.
    muted_events: Vec<u16>,
    muted_packets: Vec<Apid>,
    budget: Budget,
    /// For each of the budget's packets: when it is next sent, and how many were left out.
    periodic: Vec<(Duration, u16)>,
    skipped_events: u16,
}

impl Selection {
    pub(super) fn new(settings: &Settings, dictionary: &Dictionary) -> Self {
        let muted = |kind| {
            dictionary
                .items(kind)
                .iter()
                .filter(|it| settings.mutes(it))
                .map(|it| it.id)
        };
        let (budget, choice) = (Budget::new(settings, dictionary), &settings.choice);
        Self {
            takes_all: choice.mute.is_empty()
                && choice.periods.is_empty()
                && choice.periodic_percent == 100,
            muted_events: muted(Kind::Event)
                .filter(|id| *id != COMMAND_OUTCOME)
                .collect(),
            muted_packets: muted(Kind::Packet)
                .map(Apid)
                .filter(|it| *it != EventRecord::APID)
                .collect(),
            periodic: vec![(Duration::ZERO, 0); budget.packets.len()],
            skipped_events: 0,
            budget,
        }
    }

    pub(super) fn carries(&self, apid: Apid) -> bool {
        !self.muted_packets.contains(&apid)
    }

    /// Takes the period of each periodic packet, in the order of their APIDs.
    pub(super) fn set_periods(&mut self, periods: impl Iterator<Item = u16>, now: Duration) {
        for (packet, period) in self.budget.packets.iter_mut().zip(periods) {
            packet.made_every = period;
        }
        self.budget.stretch();
        for (packet, (due, _)) in self.budget.packets.iter().zip(&mut self.periodic) {
            *due = (*due).min(now + packet.interval.unwrap_or_default());
        }
    }

    /// If `packet` is to be sent: by how much its sequence count is to be lowered.
    pub(super) fn admit(
        &mut self,
        packet: &[u8],
        cause: Cause,
        is_busy: bool,
        now: Duration,
    ) -> Option<u16> {
        let (is_sent, skipped) = match cause {
            Cause::Event(id) => (
                self.muted_events.binary_search(&id).is_err(),
                &mut self.skipped_events,
            ),
            Cause::MutedEvent => (false, &mut self.skipped_events),
            Cause::Period | Cause::Other => {
                let apid = PrimaryHeader::peek(packet)
                    .map(PrimaryHeader::apid)
                    .filter(|it| self.carries(*it))?;
                let mut periodic = self.budget.packets.iter().zip(&mut self.periodic);
                let Some((allowance, (due, skipped))) = periodic.find(|it| it.0.apid == apid)
                else {
                    return Some(0);
                };
                let is_busy = is_busy && self.budget.limit.is_some();
                let made_every = Duration::from_secs(allowance.made_every.into());
                let is_due = |interval| is_due(due, interval, made_every, is_busy, now);
                (
                    cause == Cause::Other || allowance.interval.is_some_and(is_due),
                    skipped,
                )
            }
        };
        *skipped = skipped.wrapping_add((!is_sent).into());
        self.takes_all &= is_sent;
        is_sent.then_some(*skipped)
    }
}

/// Whether a packet that is made more often than it is sent goes now. If so, `due` moves on.
fn is_due(
    due: &mut Duration,
    interval: Duration,
    made_every: Duration,
    is_busy: bool,
    now: Duration,
) -> bool {
    // A tick may come a little before the time that the last one has set.
    let is_early = now + made_every / 4 < *due;
    // A newer one is fresher than one that has waited for the channel.
    let can_wait = is_busy && now + made_every < *due + interval / 2;
    let goes = interval <= made_every || !is_early && !can_wait;
    if goes {
        *due = (*due).max(now.saturating_sub(made_every.max(interval / 2))) + interval;
    }
    goes
}
