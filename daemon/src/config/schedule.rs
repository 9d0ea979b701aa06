//! `[[sequence]]`, and what the commands in the configuration lead to.

use flightd_components::Command;
use flightd_components::dictionary::{Dictionary, Kind};
use flightd_components::schedule::{
    CommandCatalog, MAX_NAME, MAX_SEQUENCES, RejectReason, Sequence, Step, Trigger,
};

use super::commands::{command, missing};
use super::reader::{Result, Table};
use super::salvage::Salvage;
use crate::instances::{DOWNLINK, SCHEDULE, owner, source};

const MAX_STEPS: usize = 256;
const MAX_AFTER_MS: i64 = 1_000_000_000_000;

pub(super) fn catalog(
    top: &Table,
    dictionary: &Dictionary,
    salvage: &mut Salvage,
) -> Result<CommandCatalog> {
    let (mut sequences, mut tables) = (Vec::<Sequence>::new(), Vec::new());
    let mut written = Vec::new();
    for value in top.list("sequence", MAX_SEQUENCES)? {
        let table = value.table(&["name", "steps", "run_at", "on_failure", "resume"])?;
        let name = table.require("name")?.name()?;
        if name.len() > MAX_NAME || sequences.iter().any(|other| other.name == name) {
            let wanted =
                format!("expected up to {MAX_NAME} characters that name no other sequence");
            return Err(table.error_at("name", wanted));
        }
        let optional = on_failure(&table, false)?;
        let mut steps = Vec::new();
        for value in table.require("steps")?.list(MAX_STEPS)? {
            let step = value.table(&["command", "args", "after_ms", "on_failure"])?;
            let read = command(&step, source::SCHEDULE, dictionary);
            let intact = salvage.excuse(read, &value, dictionary)?;
            let command = intact.unwrap_or(missing(source::SCHEDULE));
            let after = step.integer("after_ms", 0..=MAX_AFTER_MS, 0)?;
            steps.push(Step {
                command,
                after: std::time::Duration::from_millis(after),
                optional: on_failure(&step, optional)?,
                may_mute: matches!(owner(command.id), DOWNLINK | SCHEDULE),
            });
            written.extend(intact.map(|command| (step, command)));
        }
        if steps.is_empty() {
            return Err(table.error_at("steps", "expected one or more steps"));
        }
        let triggers = [
            ("start", Trigger::Start),
            ("first_start", Trigger::FirstStart),
        ];
        let trigger = table.optional("run_at", |it| it.choice(&triggers))?;
        sequences.push(Sequence {
            name,
            trigger,
            resume: table.boolean("resume", false)?,
            fingerprint: table.require("steps")?.fingerprint(),
            steps,
        });
        tables.push(table);
    }
    let catalog = CommandCatalog::new(dictionary.items(Kind::Command), sequences);
    let catalog = catalog.map_err(|index| {
        let cycle = "this sequence leads back to itself, and sequences may form no cycle";
        tables.get(index).unwrap_or(top).error_at("name", cycle)
    })?;
    written
        .iter()
        .try_for_each(|(step, command)| check(step, command, &catalog))?;
    Ok(catalog)
}

fn on_failure(table: &Table, default: bool) -> Result<bool> {
    let choices = [("stop", false), ("continue", true)];
    Ok(table
        .optional("on_failure", |it| it.choice(&choices))?
        .unwrap_or(default))
}

/// Refuses the command of `table` if the schedule would.
pub(super) fn check(table: &Table, command: &Command, catalog: &CommandCatalog) -> Result<()> {
    catalog.check(command).map_err(|reason| {
        let cause = match reason {
            RejectReason::UnknownSequence => {
                let names: Vec<_> = catalog.names().collect();
                format!("there is no such [[sequence]], only {names:?}")
            }
            RejectReason::Arm => "an arm cannot be stored".into(),
            _ => "the command to be stored does not exist, or takes other arguments".into(),
        };
        table.error_at("args", cause)
    })
}
