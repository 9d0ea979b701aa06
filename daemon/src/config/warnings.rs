//! What is legal in a configuration, but would let the craft down when it needs it.

use flightd_components::dictionary::Kind;
use flightd_components::fault_correction::{ConfiguredResponse, FaultCorrection};
use flightd_components::ids::{SYSTEM, TRANSMITTER_OFF, TRANSMITTER_ON, owner};
use flightd_components::monitor::{NO_UPLINK, Policy};
use flightd_components::schedule::{CommandCatalog, Schedule, Sequence};
use flightd_components::settings::Result;
use flightd_components::system::{self, MAX_UNIT_NAME, Permissions, System};
use flightd_components::{Command, FaultId, Items};

use super::Config;

fn silences_each_start(sequence: &Sequence, catalog: &CommandCatalog) -> Option<String> {
    (sequence.trigger.is_some() && catalog.leaves_mute(sequence)).then(|| {
        format!(
            "the sequence {} switches the transmitter off at the start, and no later step switches it on (add a step with downlink.enable_forwarding)",
            sequence.name
        )
    })
}

impl Config {
    pub(super) fn with_warnings(mut self) -> Result<Self> {
        let catalog = &self.needs.settings::<Schedule>()?.catalog;
        let permissions = &self.needs.settings::<System>()?.permissions;
        let (rows, sequences) = (
            self.needs.settings::<FaultCorrection>()?,
            catalog.sequences(),
        );
        let steps = sequences
            .iter()
            .flat_map(|it| &it.steps)
            .map(|it| &it.command);
        let commands = rows.iter().map(|it| &it.response.command).chain(steps);
        let policies = self.monitor.policies.iter().zip(&*rows);
        let warnings = (commands.filter_map(|it| self.forbidden(it, permissions)))
            .chain(
                sequences
                    .iter()
                    .filter_map(|it| silences_each_start(it, catalog)),
            )
            .chain(
                self.needs
                    .commands
                    .iter()
                    .filter_map(|it| self.ungranted(it, catalog)),
            )
            .chain(
                self.monitor
                    .limits
                    .iter()
                    .filter_map(|it| self.unanswered_limit(it.fault)),
            )
            .chain(self.no_link_for_files())
            .chain(self.silences_by_fault(&rows, catalog))
            .chain(policies.filter_map(|(it, row)| self.never_again(it, row.response.latching)));
        for warning in warnings.collect::<Vec<_>>() {
            if !self.warnings.contains(&warning) {
                self.warnings.push(warning);
            }
        }
        Ok(self)
    }

    fn ungranted(
        &self,
        (instance, command): &(u8, Command),
        catalog: &CommandCatalog,
    ) -> Option<String> {
        let sender = &self.rows.iter().find(|row| row.instance == *instance)?.name;
        let name = &self.dictionary.item(Kind::Command, command.id.0)?.name;
        (catalog.needs_grant(command) && !self.needs.grants.contains(&(*instance, command.id)))
            .then(|| format!("{name} from {sender} will be rejected (write grants.{sender} = [{name:?}] under [protector])"))
    }

    fn fault_name(&self, fault: FaultId) -> &str {
        self.dictionary
            .item(Kind::Fault, fault.0)
            .map_or("?", |it| &it.name)
    }

    fn unanswered_limit(&self, fault: FaultId) -> Option<String> {
        let is_answered = self.monitor.policies.iter().any(|it| it.fault == fault);
        (!is_answered).then(|| {
            format!(
                "a limit raises {}, which has no response (add a [[fault_response]] for it)",
                self.fault_name(fault)
            )
        })
    }

    /// The faults that the file sets up and does not answer: those of limits, of the command-loss
    /// timer, and of processes and components of the mission's own.
    pub(crate) fn unanswered_faults(&self) -> Vec<&str> {
        let is_set_up = |id: u16| {
            let is_own = flightd_components::ids::MISSION.contains(&((id >> 8) as u8));
            let is_process = self
                .processes
                .iter()
                .any(|it| u16::from(it.instance) == id >> 8);
            // The quota holds without a response.
            is_own && !(is_process && id & 0xFF == 254)
                || self.monitor.limits.iter().any(|it| it.fault.0 == id)
                || id == NO_UPLINK.0 && self.monitor.no_uplink.is_some()
        };
        let is_answered = |id| self.monitor.policies.iter().any(|it| it.fault.0 == id);
        let faults = self.dictionary.items(Kind::Fault).iter();
        let unanswered = faults.filter(|it| is_set_up(it.id) && !is_answered(it.id));
        unanswered.map(|it| it.name.as_str()).collect()
    }

    /// systemd makes the service require such a mount.
    pub(super) fn mounted_from_fstab(&self, fstab: &str) -> Option<String> {
        let mut points = fstab.lines().filter_map(|line| {
            let mut fields = line.split('#').next()?.split_whitespace();
            fields.nth(1).filter(|it| it.starts_with('/') && *it != "/")
        });
        let point = points.find(|point| self.state_dir.starts_with(point))?;
        Some(format!(
            "/etc/fstab mounts {point:?}, which holds state_dir, so a dead partition keeps the service from starting (mount it with a unit that the service does not require)"
        ))
    }

    fn forbidden(&self, command: &Command, permissions: &Permissions) -> Option<String> {
        let item = self
            .dictionary
            .item(Kind::Command, command.id.0)
            .filter(|_| owner(command.id) == SYSTEM)?;
        let padded = [&command.arguments, &[0; MAX_UNIT_NAME][..]].concat();
        let decoded = system::Command::decode(item.id as u8, &padded)?;
        permissions.request(decoded)?.err()?;
        let words = format!("{} {}", item.name, self.dictionary.words(item, &padded));
        Some(format!(
            "{} will fail, because [system] does not allow it (set reboot or set_time to true there, or add the unit to units)",
            words.trim_end()
        ))
    }

    /// A response may switch the transmitter off for good only if another switches it on.
    fn silences_by_fault(
        &self,
        rows: &[ConfiguredResponse],
        catalog: &CommandCatalog,
    ) -> Vec<String> {
        let sequences = catalog.sequences().iter().enumerate();
        let mute = sequences.fold(0, |bits, (index, it)| {
            bits | u64::from(catalog.leaves_mute(it)) << index
        });
        let enables = |command| catalog.leads_to(command, &|id| id == TRANSMITTER_ON);
        if rows
            .iter()
            .any(|it| it.response.enabled && enables(&it.response.command))
        {
            return Vec::new();
        }
        let responses = self.monitor.policies.iter();
        let silencing =
            responses.filter(|it| it.command == TRANSMITTER_OFF || it.first_sequence & mute != 0);
        let warning = |it: &Policy| {
            format!(
                "the response to {} switches the transmitter off, and no response switches it on (answer with a sequence that has a later downlink.enable_forwarding)",
                self.fault_name(it.fault)
            )
        };
        silencing.map(warning).collect()
    }

    /// `retry` and `repeat_s` need a cause that lasts, and a response that does not latch.
    fn never_again(&self, policy: &Policy, latching: bool) -> Option<String> {
        let [instance, local_id] = policy.fault.0.to_be_bytes();
        let is_process = self.processes.iter().any(|it| it.instance == instance);
        let lasts = self
            .monitor
            .limits
            .iter()
            .any(|it| it.fault == policy.fault)
            || is_process && local_id >= 254
            || instance != SYSTEM && !flightd_components::ids::MISSION.contains(&instance);
        let name = self.fault_name(policy.fault);
        if latching && (policy.fault == NO_UPLINK || policy.repeat.is_some()) {
            Some(format!(
                "the response to {name} latches, so it is neither retried after a failure nor repeated (remove latching = true)"
            ))
        } else if !lasts && (policy.retry || policy.repeat.is_some()) {
            Some(format!(
                "retry and repeat_s do nothing for {name}, because no [[limit]] tells whether its cause lasts"
            ))
        } else {
            None
        }
    }
}
