//! Commands in the configuration that are legal, but would let the craft down when it needs them.

use flightd_components::dictionary::Kind;
use flightd_components::schedule::Sequence;
use flightd_components::system::{self, MAX_UNIT_NAME};
use flightd_components::{Command, Items};

use super::Config;
use crate::instances::{SYSTEM, owner};

impl Config {
    pub(super) fn warn_of_commands(mut self) -> Self {
        let sequences = self.rules.sequences();
        let steps = sequences
            .iter()
            .flat_map(|it| &it.steps)
            .map(|it| &it.command);
        let responses = self.fault_responses.iter().map(|it| &it.command);
        let powerless = responses.chain(steps).filter_map(|it| self.powerless(it));
        let warnings = powerless.chain(sequences.iter().filter_map(|it| self.leaves_mute(it)));
        for warning in warnings.collect::<Vec<_>>() {
            if !self.warnings.contains(&warning) {
                self.warnings.push(warning);
            }
        }
        self
    }

    fn powerless(&self, command: &Command) -> Option<String> {
        let item = self
            .dictionary
            .item(Kind::Command, command.id.0)
            .filter(|_| owner(command.id) == SYSTEM)?;
        let padded = [&command.arguments, &[0; MAX_UNIT_NAME][..]].concat();
        let decoded = system::Command::decode(item.id as u8, &padded)?;
        self.system.powers.errand(decoded)?.err()?;
        let words = format!("{} {}", item.name, self.dictionary.words(item, &padded));
        Some(format!(
            "{} will fail: [system] does not turn it on or list its unit",
            words.trim_end()
        ))
    }

    fn leaves_mute(&self, sequence: &Sequence) -> Option<String> {
        let id = |name| {
            self.dictionary
                .find(Kind::Command, name)
                .ok()
                .map(|it| it.id)
        };
        let (off, on) = (
            id("downlink.disable_forwarding")?,
            id("downlink.enable_forwarding")?,
        );
        let mut later = sequence
            .steps
            .iter()
            .skip_while(|it| it.command.id.0 != off)
            .skip(1);
        let name = &sequence.name;
        if sequence.trigger.is_none() && later.clone().any(|it| it.command.id.0 == on) {
            return Some(format!(
                "after a restart within the sequence {name} the transmitter stays off (store a downlink.enable_forwarding too before you run it)"
            ));
        }
        later.find(|it| !it.optional && ![off, on].contains(&it.command.id.0))?;
        later.find(|it| it.command.id.0 == on)?;
        Some(format!(
            "if a step of the sequence {name} fails, the transmitter stays off (give it on_failure = \"continue\")"
        ))
    }
}
