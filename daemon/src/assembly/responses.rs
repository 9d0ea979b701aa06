//! From a fault to its response, and what the monitor and the schedule must hear of commands.

use flightd_components::fault_correction::{MAX_RESPONSES, ResponseStatus};
use flightd_components::ids::{
    DOWNLINK, ENABLE_RESPONSE, PARAMETERS, REBOOT, RESTART, SYSTEM, TRANSMITTER_OFF,
    TRANSMITTER_ON, owner,
};
use flightd_components::monitor::{Monitor, Policy, Progress};
use flightd_components::process::Process;
use flightd_components::{
    AnyInstance, Command, CommandId, Data, Durability, FaultId, Instance, Revision,
};

use super::inbox::MAX_DEPTH;
use super::origin::{Envelope, Origin};
use super::outbox::{Disconnected, MAX_FAULTS, Raised};
use super::{Assembly, Members, World};

/// A response that waits until the disk has this revision of the state.
pub(super) struct HeldResponse {
    revision: Revision,
    envelope: Envelope,
    command: Command,
    depth: u8,
}

/// Whether a fault response with this id would find its receiver, and room there.
fn is_taken(
    id: CommandId,
    disconnected: Disconnected,
    processes: &[(String, Instance<Process>)],
    now: std::time::Duration,
) -> bool {
    let mut processes = processes.iter().map(|(_, process)| process);
    let process = processes.find(|it| it.declaration().instance == owner(id));
    !disconnected.has(id) && process.is_none_or(|it| it.takes_response(id, now))
}

impl Assembly {
    pub(super) fn correct(&mut self, Raised { fault, depth }: Raised, world: &mut dyn World) {
        // It would latch, and its response would end with the daemon.
        if self.outbox.context.stopping {
            return;
        }
        if depth >= MAX_DEPTH {
            // One endless chain for each fault at most, so that they leave room for other faults.
            let waits = self
                .postponed
                .iter()
                .any(|other| other.fault.id == fault.id);
            if !waits && self.postponed.len() < MAX_FAULTS / 2 {
                let depth = MAX_DEPTH - 1;
                self.postponed.push(Raised { fault, depth });
            } else {
                self.outbox.overflows += 1;
            }
            return;
        }
        let Members {
            fault_correction,
            monitor,
            processes,
            schedule,
            storage,
            ..
        } = &mut self.members;
        let (outbox, status) = (&mut self.outbox, fault_correction.status(fault.id));
        let (disconnected, now) = (outbox.disconnected, outbox.context.now.uptime);
        outbox.takes_response = monitor
            .policy(fault.id)
            .is_none_or(|it| is_taken(it.command, disconnected, processes, now));
        if fault_correction
            .with(outbox, |it, out| it.fault(&fault, out))
            .is_ok()
        {
            fault_correction.dispatch(outbox);
        }
        let (command, Some(status)) = (outbox.command.take(), status) else {
            return;
        };
        let keeps_off = monitor.with(outbox, |it, out| {
            it.raised(fault.id, status, command.is_some(), out)
        });
        let Some(command) = command else { return };
        let envelope = Envelope {
            keeps_off,
            ..Envelope::onboard(Origin::Response(fault.id), true)
        };
        // A restart must not burn a wire again, so the disk first notes that the response has begun.
        // The daemon's own commands are stored together with their effect, or do no harm twice.
        // So is the start of a sequence that resumes, whose steps wait for the disk themselves.
        let is_hazard = monitor
            .policy(fault.id)
            .is_some_and(|it| it.protected && !it.retry)
            && !matches!(owner(command.id), SYSTEM | DOWNLINK | PARAMETERS)
            && !schedule.catalog().starts_resumable(&command);
        let is_latched = fault_correction.status(fault.id) == Some(ResponseStatus::Latched);
        let waits = is_hazard
            && (monitor.with(outbox, Monitor::store_marks) || is_latched)
            && !storage.is_failing();
        let response = HeldResponse {
            revision: outbox.context.progress.next(),
            envelope,
            command,
            depth,
        };
        if waits && self.held_responses.len() < MAX_RESPONSES {
            self.held_responses.push_back(response);
        } else {
            self.send_response(&response, world);
        }
    }

    fn send_response(&mut self, response: &HeldResponse, world: &mut dyn World) {
        self.outbox.depth = response.depth + 1;
        self.route(response.envelope, &response.command, world);
        self.outbox.depth = 0;
    }

    /// Sends the responses that the disk has noted or has failed to, or with `all` every one.
    pub(super) fn release_responses(&mut self, all: bool, world: &mut dyn World) {
        let progress = self.outbox.context.progress;
        let is_free =
            |it: &HeldResponse| all || progress.durability(it.revision) != Durability::Waiting;
        while self.held_responses.front().is_some_and(is_free) {
            if let Some(response) = self.held_responses.pop_front() {
                self.send_response(&response, world);
            }
        }
    }

    /// Has the monitor raise the faults again whose causes last and whose responses are due.
    pub(super) fn raise_again(&mut self) {
        let Members {
            fault_correction,
            monitor,
            processes,
            ..
        } = &mut self.members;
        let (disconnected, now) = (self.outbox.disconnected, self.outbox.context.now.uptime);
        let can_run = |policy: &Policy| {
            let status = fault_correction.status(policy.fault);
            matches!(
                status,
                Some(ResponseStatus::Nominal | ResponseStatus::Detected)
            ) && is_taken(policy.first_command, disconnected, processes, now)
        };
        monitor.with(&mut self.outbox, |it, out| it.raise_again(can_run, out));
    }

    /// Tells the monitor how far the responses have come that are under way.
    pub(super) fn follow_responses(&mut self) {
        let Members {
            fault_correction,
            monitor,
            schedule,
            system,
            ..
        } = &mut self.members;
        let progress = Progress {
            sequences: schedule.take_report(),
            restart_is_pending: system.restart_is_pending(),
            reboot_failed: system.take_reboot_failure(),
        };
        // What the daemon's end cuts short is for the next start to judge.
        if self.outbox.context.stopping {
            return;
        }
        while let Some(not_run) = monitor.with(&mut self.outbox, |it, out| it.follow(progress, out))
        {
            fault_correction.with(&mut self.outbox, |it, out| it.unlatch(not_run, out));
        }
    }

    /// If `command` enables a fault response: its fault, and whether that response is disabled now.
    pub(super) fn response_to_enable(&self, command: &Command) -> Option<(FaultId, bool)> {
        let arguments = (command.id == ENABLE_RESPONSE).then_some(&command.arguments)?;
        let fault = FaultId::take(&mut &arguments[..])?;
        let status = self.members.fault_correction.status(fault)?;
        Some((fault, status == ResponseStatus::Disabled))
    }

    /// Passes on what a command means to other components than its own, once that has accepted it.
    pub(super) fn accepted(
        &mut self,
        origin: Origin,
        id: CommandId,
        enabled: Option<(FaultId, bool)>,
    ) {
        let Members {
            monitor,
            schedule,
            storage,
            ..
        } = &mut self.members;
        let outbox = &mut self.outbox;
        let sender = match origin {
            Origin::Schedule(sender) => Some(sender),
            _ => None,
        };
        match (id, enabled) {
            (TRANSMITTER_ON | TRANSMITTER_OFF, _) => {
                let on = id == TRANSMITTER_ON;
                storage.transmitter_off = !on;
                let overruled = schedule.with(outbox, |it, out| it.switched(on, sender, out));
                if on || overruled {
                    monitor.with(outbox, |it, out| it.overrule(overruled, out));
                }
            }
            (RESTART | REBOOT, _) => {
                let sequence = sender.and_then(|it| schedule.sequence_of(it));
                let asks = |policy: &Policy| {
                    origin == Origin::Response(policy.fault)
                        || sequence.is_some_and(|index| policy.sequences >> index & 1 == 1)
                };
                monitor.with(outbox, |it, out| it.asked_for_restart(asks, out));
            }
            (_, Some((fault, was_disabled))) => {
                let armed = outbox.context.armed;
                monitor.with(outbox, |it, out| {
                    it.enabled(fault, was_disabled, armed, out)
                });
            }
            _ => {}
        }
    }
}
