//! What the configuration says about commands: `[protector]` and `[[fault_response]]`.

use flightd_components::dictionary::{Argument, Dictionary, Item, Kind};
use flightd_components::fault_correction::{FaultResponse, MAX_RESPONSES, statuses_type};
use flightd_components::schedule::Rules;
use flightd_components::{Command, CommandId, FaultId, Payload};

use super::Error;
use super::reader::{Result, Table};
use crate::assembly::source;
use crate::instances::is_arm;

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

/// Marks the protected commands in the dictionary.
pub(super) fn protect(top: &Table, dictionary: &mut Dictionary) -> Result<()> {
    let table = top.section("protector", &["commands", "unprotect"])?;
    let mut listed = Vec::new();
    for (key, protected) in [("commands", true), ("unprotect", false)] {
        for value in table.list(key, MAX_LISTED)? {
            let item = value.item(Kind::Command, dictionary)?;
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
    let keys = ["fault", "command", "args", "latching", "enabled"];
    let values = top.list("fault_response", MAX_RESPONSES)?;
    values.iter().map(|value| value.table(&keys)).collect()
}

/// Names the rows of the table of fault responses in the dictionary, which gives their statuses a size.
pub(super) fn name_responses(top: &Table, dictionary: &mut Dictionary) -> Result<()> {
    let mut names = Vec::new();
    for table in rows(top)? {
        let name = &table.require("fault")?.item(Kind::Fault, dictionary)?.name;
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
    rules: &Rules,
    dictionary: &Dictionary,
) -> Result<Vec<FaultResponse>> {
    let mut responses = Vec::new();
    for table in rows(top)? {
        let command = command(&table, source::FAULT_CORRECTION, dictionary)?;
        super::schedule::check(&table, &command, rules)?;
        responses.push(FaultResponse {
            fault: FaultId(table.require("fault")?.item(Kind::Fault, dictionary)?.id),
            command,
            latching: table.boolean("latching", false)?,
            enabled: table.boolean("enabled", true)?,
        });
    }
    if responses.is_empty() {
        responses.push(FaultResponse {
            fault: FaultId(built_in(Kind::Fault, TEST_FAULT, dictionary)?.id),
            command: Command {
                source_id: source::FAULT_CORRECTION,
                id: CommandId(built_in(Kind::Command, "router.noop", dictionary)?.id),
                arguments: Payload::EMPTY,
            },
            latching: false,
            enabled: true,
        });
    }
    Ok(responses)
}
