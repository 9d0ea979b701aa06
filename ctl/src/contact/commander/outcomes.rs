//! How a wait ends: with an outcome, or without one.

use std::time::{Duration, Instant};

use flightd_components::dictionary::Kind;
use flightd_components::{Items, Status, ids, system};
use flightd_wire::{EventRecord, TelemetryPacket};

use super::{ARM, Commander, Craft, End, Flight, Step, arm_in, outcome_in};
use crate::contact::NOT_STORED;
use crate::contact::timing::{TELL_AFTER, Traffic, WAITING, Wait, seconds};
use crate::value::name_of;

/// A command that has not had its turn after this time, or after four timeouts, is not sent any more.
const QUEUED_FOR: Duration = Duration::from_secs(120);
/// What a component outside the command path may take over a command, as on the daemon's socket.
const SLOW_COMMAND: Duration = Duration::from_secs(60);

impl Commander {
    /// Takes every live packet, with its event if it is one.
    pub fn hear(&mut self, packet: &TelemetryPacket, event: Option<EventRecord>, now: Instant) {
        self.heard_at = Some(now);
        let Some(event) = event else { return };
        let air_time = (self.timing).downlink(TelemetryPacket::OVERHEAD + packet.data.len());
        let [instance, local_id] = event.id.to_be_bytes();
        let is_start = instance == ids::SYSTEM
            && matches!(
                Items::decode(local_id, event.parameters),
                Some(system::Event::Started(..))
            );
        for flight in &mut self.flights {
            flight.wait.behind_event(air_time);
            flight.has_restarted |= is_start;
            // The start may be older than the command, so the link still gets its own time.
            if is_start && flight.is_slow {
                flight.wait = Wait::fixed(now);
            }
        }
        if event.id == ids::STATE_NOT_STORED {
            for flight in std::mem::take(&mut self.flights) {
                self.tell(&flight.job, NOT_STORED.into());
                self.flights.push(flight);
            }
        }
        let Some((key, status)) = outcome_in(&event) else {
            return;
        };
        if let Some(place) = self.flights.iter().position(|it| it.key == key) {
            let flight = self.flights.remove(place);
            self.answered(flight, status, now);
        }
    }

    fn answered(&mut self, flight: Flight, status: Status, now: Instant) {
        let Flight { mut job, step, .. } = flight;
        let has_armed = flight.key.1 == ARM && status == Status::Success;
        if !has_armed {
            self.arms.used_by(flight.serial);
        }
        match step {
            _ if job.is_withdrawn => {}
            Step::Command => {
                if let Some(seconds) = arm_in(&job.order).filter(|_| has_armed) {
                    self.arms
                        .grant(job.order.ticket.client, flight.serial, seconds, now);
                }
                self.end(&job, End::Outcome(status));
            }
            Step::Disarm => self.resumed = Some((job, Step::Command)),
            Step::Arm(seconds) if has_armed => {
                let used = now - flight.sent_at + self.timing.round_trip();
                let has_run_out = seconds < u8::MAX && used.as_secs() >= seconds.into();
                job.is_armed = true;
                let step = if has_run_out {
                    Step::Arm(u8::MAX)
                } else {
                    Step::Command
                };
                self.resumed = Some((job, step));
            }
            Step::Arm(_) => {
                let cause = "protector.arm did not succeed, so the command was not sent";
                self.end(&job, End::Inferred(status, cause));
            }
        }
    }

    fn queue_limit(&self) -> Duration {
        (self.timing.fixed).unwrap_or(QUEUED_FOR.max(4 * self.timing.answer()))
    }

    /// Drops the commands that would now be sent too late.
    pub(super) fn drop_late(&mut self, now: Instant) {
        let limit = self.queue_limit();
        // One that has had its turn has also waited for the packets before it.
        let mut late = Vec::from_iter(
            self.resumed
                .take_if(|it| now >= it.0.since + 3 * limit)
                .map(|it| it.0),
        );
        while self
            .queue
            .front()
            .is_some_and(|job| now >= job.since + limit)
        {
            late.extend(self.queue.pop_front());
        }
        for job in late {
            self.unsent(
                &job,
                &format!("the link was not free for {}", seconds(limit)),
            );
        }
    }

    /// Ends the waits that are over, and explains those that are long.
    pub fn tick(&mut self, now: Instant, traffic: Traffic) {
        self.drop_late(now);
        for mut job in std::mem::take(&mut self.queue) {
            if now >= job.since + TELL_AFTER && !std::mem::replace(&mut job.is_told, true) {
                let limit = seconds(self.queue_limit());
                self.tell(
                    &job,
                    format!("{WAITING} {limit} for a turn on the link, behind other commands"),
                );
            }
            self.queue.push_back(job);
        }
        for mut flight in std::mem::take(&mut self.flights) {
            if flight.wait.is_over(now, traffic) {
                if !self.may_be_slow(&flight) {
                    self.time_out(flight, now);
                    continue;
                }
                flight.wait = Wait::fixed(now + SLOW_COMMAND);
                (flight.is_slow, flight.is_told) = (true, false);
            }
            if now >= flight.sent_at + self.timing.tell_after()
                && !std::mem::replace(&mut flight.is_told, true)
            {
                self.tell(&flight.job, self.awaited(&flight, now));
            }
            self.flights.push(flight);
        }
    }

    fn may_be_slow(&self, flight: &Flight) -> bool {
        let is_alive = self.heard_at > Some(flight.sent_at) && self.refusal.is_none();
        let is_outside = (flight.key.1 >> 8) as u8 >= ids::SYSTEM;
        let is_over = flight.is_slow || flight.has_restarted;
        is_alive && is_outside && !is_over && self.timing.fixed.is_none()
    }

    fn awaited(&self, flight: &Flight, now: Instant) -> String {
        let name = name_of(&self.dictionary, Kind::Command, flight.key.1);
        let left = seconds(flight.wait.until.saturating_duration_since(now));
        let why = match flight.step {
            _ if flight.is_slow => {
                return format!(
                    "{name} has no outcome yet: its component may be slow, or the command was lost (waiting {left} more)"
                );
            }
            Step::Disarm => "flightctl sent it to end an earlier arm",
            _ => "on a slow link, other packets may be downlinked before it",
        };
        format!("{WAITING} {left} more for the outcome of {name}: {why}")
    }

    fn time_out(&mut self, flight: Flight, now: Instant) {
        if flight.step == Step::Command && self.silences(&flight.job) && self.refusal.is_none() {
            let cause = "the command was sent and not refused; a transmitter that is off cannot confirm it (check that telemetry has stopped)";
            return self.end(&flight.job, End::Inferred(Status::Success, cause));
        }
        // The craft stays commandable while it cannot be heard, but not with a doubtful arm.
        let id = flight.job.order.id;
        let is_safe = match self.arms.craft {
            Craft::Armed { .. } => !self.could_use_arm(id),
            Craft::Unknown => !self.is_protected(id),
            Craft::Unarmed => true,
        };
        if flight.step == Step::Disarm && is_safe && !flight.job.is_withdrawn {
            self.resumed = Some((flight.job, Step::Command));
            return;
        }
        let question = match &self.refusal {
            Some(refusal) => refusal,
            None if flight.has_restarted => "the daemon has restarted",
            None if self.heard_at > Some(flight.sent_at) => {
                "telemetry is arriving: does the uplink work?"
            }
            None if flight.step != Step::Command => {
                "is the transmitter off? Then use send --arm --blind"
            }
            None => "is the transmitter off?",
        };
        let waited = seconds(now - flight.sent_at);
        let what = match flight.step {
            Step::Arm(_) => "the arm",
            Step::Disarm => "the noop that ends an earlier arm",
            Step::Command => "the command",
        };
        self.unanswered(
            &flight,
            &format!("no outcome of {what} within {waited} ({question})"),
        );
    }
}
