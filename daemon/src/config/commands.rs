//! What the configuration says about commands: `[protector]` and `[[fault_response]]`.

use flightd_components::dictionary::{Argument, Dictionary, Item, Kind};
use flightd_components::fault_correction::{FaultResponse, MAX_RESPONSES, statuses_type};
use flightd_components::monitor::{NO_UPLINK, Policy};
use flightd_components::schedule::CommandCatalog;
use flightd_components::{Command, CommandId, FaultId, Payload};

use super::Error;
use super::reader::{Result, Table};
use super::salvage::Salvage;
use crate::instances::{MISSING, is_arm, source};

const MAX_LISTED: usize = 4096;
const MAX_ARGUMENTS: usize = 255;
const TEST_FAULT: &str = "system.test";

pub(super) const FAULT_STATUSES: &str = "fault_correction.fault_response_statuses";

/// An item that every daemon has.
pub(super) fn built_in<'a>(kind: Kind, name: &str, dictionary: &'a Dictionary) -> Result<&'a Item> {
    dictionary
        .find(kind, name)
        .map_err(|unknown| Error::new(&unknown.to_string()))
}

/// The command that a table's keys `command` and `args` spell out.
pub(super) fn command(table: &Table, source_id: u16, dictionary: &Dictionary) -> Result<Command> {
    let item = table.require("command")?.item(Kind::Command, dictionary)?;
    if is_arm(CommandId(item.id)) {
        return Err(table.error_at(
            "command",
            "only a link or a user of the socket can arm; here no arm is needed",
        ));
    }
    let written = match table.get("args") {
        Some(args) if args.is_table() => args
            .entries()?
            .into_iter()
            .map(|(name, value)| (Some(name), value))
            .collect(),
        _ => table
            .list("args", MAX_ARGUMENTS)?
            .into_iter()
            .map(|value| (None, value))
            .collect::<Vec<_>>(),
    };
    let texts = written
        .iter()
        .map(|(_, value)| value.argument())
        .collect::<Result<Vec<_>>>()?;
    let arguments: Vec<_> = written
        .iter()
        .zip(&texts)
        .map(|((name, _), value)| Argument { name: *name, value })
        .collect();
    let arguments = dictionary
        .encode(item, &arguments)
        .map_err(|cause| table.error_at("args", cause))?;
    Ok(Command {
        source_id,
        id: CommandId(item.id),
        arguments,
    })
}

/// What stands for a command that a damaged process file has taken away. It always fails.
pub(super) fn missing(source_id: u16) -> Command {
    Command {
        source_id,
        id: MISSING,
        arguments: Payload::EMPTY,
    }
}

/// Marks the protected commands in the dictionary.
pub(super) fn protect(
    top: &Table,
    dictionary: &mut Dictionary,
    salvage: &mut Salvage,
) -> Result<()> {
    let table = top.section("protector", &["commands", "unprotect"])?;
    let mut listed = Vec::new();
    for (key, protected) in [("commands", true), ("unprotect", false)] {
        for value in table.list(key, MAX_LISTED)? {
            let item = value.item(Kind::Command, dictionary);
            let Some(item) = salvage.excuse(item, &value, dictionary)? else {
                continue;
            };
            let id = item.id;
            if listed.contains(&id) {
                return Err(value.error(format!("{} is listed twice under [protector]", item.name)));
            }
            if protected && is_arm(CommandId(id)) {
                return Err(
                    value.error("an arm cannot be protected: nothing could ever be armed again")
                );
            }
            listed.push(id);
            dictionary
                .item_mut(Kind::Command, id)
                .into_iter()
                .for_each(|item| item.protected = Some(protected));
        }
    }
    Ok(())
}

fn rows<'a>(top: &Table<'a>) -> Result<Vec<Table<'a>>> {
    let keys = [
        "fault", "command", "args", "latching", "enabled", "retry", "repeat_s",
    ];
    let values = top.list("fault_response", MAX_RESPONSES)?;
    values.iter().map(|value| value.table(&keys)).collect()
}

/// Names the rows of the table of fault responses in the dictionary, which gives their statuses a size.
pub(super) fn name_responses(top: &Table, dictionary: &mut Dictionary) -> Result<()> {
    let mut names = Vec::new();
    for table in rows(top)? {
        // An unknown name is refused later, or keeps its row so that the others keep their bits.
        let name = &table.require("fault")?.text()?.to_ascii_lowercase();
        if names.contains(name) {
            let twice = format!("{name} already has a response, and a fault has only one");
            return Err(table.error_at("fault", twice));
        }
        names.push(name.clone());
    }
    if names.is_empty() {
        names.push(TEST_FAULT.into());
    }
    let statuses = built_in(Kind::Product, FAULT_STATUSES, dictionary)?.id;
    if let Some(field) = dictionary
        .item_mut(Kind::Product, statuses)
        .and_then(|item| item.fields.first_mut())
    {
        field.ty = statuses_type(names);
    }
    Ok(())
}

/// Reads the table of fault responses.
pub(super) fn fault_responses(
    top: &Table,
    catalog: &CommandCatalog,
    dictionary: &Dictionary,
    salvage: &mut Salvage,
) -> Result<Vec<(FaultResponse, Policy)>> {
    let mut responses = Vec::new();
    for (table, row) in rows(top)?.iter().zip(0..) {
        let name = table.require("fault")?;
        let fault = salvage.excuse(name.item(Kind::Fault, dictionary), name, dictionary)?;
        let command = command(table, source::FAULT_CORRECTION, dictionary)
            .and_then(|it| super::schedule::check(table, &it, catalog).map(|()| it));
        let command = salvage.excuse(command, table.whole(), dictionary)?;
        let response = FaultResponse {
            fault: FaultId(fault.map_or(MISSING.0 + row, |it| it.id)),
            command: command.unwrap_or(missing(source::FAULT_CORRECTION)),
            latching: table.boolean("latching", false)?,
            enabled: table.boolean("enabled", true)?,
        };
        let retry = table.boolean("retry", false)? || response.fault == NO_UPLINK;
        let policy = Policy {
            retry: retry && !response.latching,
            repeat: table.optional("repeat_s", |it| it.seconds(0.1..=1e9))?,
            ..policy(&response, catalog)
        };
        responses.push((response, policy));
    }
    if responses.is_empty() {
        let id = CommandId(built_in(Kind::Command, "router.noop", dictionary)?.id);
        let response = FaultResponse {
            fault: FaultId(built_in(Kind::Fault, TEST_FAULT, dictionary)?.id),
            command: Command {
                id,
                ..missing(source::FAULT_CORRECTION)
            },
            latching: false,
            enabled: true,
        };
        responses.push((response, policy(&response, catalog)));
    }
    Ok(responses)
}

/// The policy of a response that is neither retried nor repeated.
fn policy(
    FaultResponse { fault, command, .. }: &FaultResponse,
    catalog: &CommandCatalog,
) -> Policy {
    let sequence = catalog.starts(command);
    let first_step = sequence.and_then(|index| catalog.sequences().get(index)?.steps.first());
    Policy {
        fault: *fault,
        command: command.id,
        first_command: first_step
            .filter(|it| !it.optional)
            .map_or(command.id, |it| it.command.id),
        first_sequence: sequence.map_or(0, |index| 1 << index),
        sequences: catalog.sequences_of(command),
        protected: catalog.needs_arm(command),
        restarts: catalog.restarts(command),
        retry: false,
        repeat: None,
    }
}
