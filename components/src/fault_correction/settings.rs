//! `[[fault_response]]`.

use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::time::Duration;

use super::{FaultCorrection, FaultResponse, MAX_RESPONSES, statuses_type};
use crate::dictionary::{Dictionary, Interface, Kind};
use crate::ids::{MISSING, source};
use crate::model::queue::QUEUE_BYTES;
use crate::schedule::Schedule;
use crate::settings::{Configure, Error, Result, Setup, Table, Value};
use crate::{Command, CommandId, FaultId};

/// The table needs a row. Without one of the file's, this fault is answered with a noop.
const TEST_FAULT: &str = "system.test";

/// A row of the table, with the keys by which the monitor follows it up.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs)]
pub struct ConfiguredResponse {
    pub response: FaultResponse,
    pub retry: bool,
    pub repeat: Option<Duration>,
}

/// One row as it is written.
struct Written<'a> {
    table: Table<'a>,
    /// The name of its fault, and the value that gives it.
    fault: (String, Value<'a>),
}

/// Each `[[fault_response]]`, and then each `[[rule]]` that has a command.
fn rows<'a>(top: &Table<'a>) -> Result<Vec<Written<'a>>> {
    let keys = [
        "fault", "command", "args", "latching", "enabled", "retry", "repeat_s",
    ];
    let mut rows = Vec::new();
    let mut add = |table: Table<'a>, key, prefix| {
        if rows.len() == MAX_RESPONSES {
            return Err(table.error(format!(
                "there may be {MAX_RESPONSES} fault responses at most, with those of the rules"
            )));
        }
        let at = table.require(key)?.clone();
        let fault = (format!("{prefix}{}", at.text()?.to_ascii_lowercase()), at);
        rows.push(Written { table, fault });
        Ok(())
    };
    for table in top.tables("fault_response", MAX_RESPONSES, &keys)? {
        add(table, "fault", "")?;
    }
    for table in crate::rules::tables(top)? {
        if table.get("command").is_some() {
            add(table, "name", "rules.")?;
        }
    }
    Ok(rows)
}

impl Configure for FaultCorrection {
    type Settings = Vec<ConfiguredResponse>;

    /// The data product of the statuses has two bits for each row.
    fn interface(top: &Table) -> Result<Interface> {
        let mut names = Vec::new();
        for (name, at) in rows(top)?.into_iter().map(|it| it.fault) {
            // An unknown name is refused later, or keeps its row so that the others keep their bits.
            if names.contains(&name) {
                let twice = format!("{name} already has a response, and a fault has only one");
                return Err(at.error(twice));
            }
            names.push(name);
        }
        if names.is_empty() {
            names.push(TEST_FAULT.into());
        }
        let mut interface = Interface::of::<Self>();
        if let Some(field) = interface
            .products
            .last_mut()
            .and_then(|it| it.fields.last_mut())
        {
            field.ty = statuses_type(names);
        }
        Ok(interface)
    }

    fn configure(setup: &mut Setup) -> Result<Self::Settings> {
        let schedule = setup.needs.settings::<Schedule>()?;
        let missing = Command::missing(source::FAULT_CORRECTION);
        let mut responses = Vec::new();
        for (Written { table, fault }, row) in rows(setup.top)?.iter().zip(0..) {
            let (name, at) = fault;
            let fault = setup.dictionary.find(Kind::Fault, name).map(|it| it.id);
            let fault = setup.excuse(fault.map_err(|it| at.error(it.to_string())), at)?;
            let command = setup.read_command(table, source::FAULT_CORRECTION);
            let command = command.and_then(|it| schedule.check(table, &it).map(|()| it));
            responses.push(ConfiguredResponse {
                response: FaultResponse {
                    fault: FaultId(fault.unwrap_or(MISSING.0 + row)),
                    command: setup.excuse(command, table.whole())?.unwrap_or(missing),
                    latching: table.boolean("latching", false)?,
                    enabled: table.boolean("enabled", true)?,
                },
                retry: table.boolean("retry", false)?,
                repeat: table.optional("repeat_s", |it| it.seconds(0.1..=1e9))?,
            });
        }
        if responses.is_empty() {
            let id = CommandId(setup.built_in(Kind::Command, "router.noop")?.id);
            let response = FaultResponse {
                fault: FaultId(setup.built_in(Kind::Fault, TEST_FAULT)?.id),
                command: Command { id, ..missing },
                latching: false,
                enabled: true,
            };
            responses.push(ConfiguredResponse {
                response,
                retry: false,
                repeat: None,
            });
        }
        Ok(responses)
    }

    fn build(responses: &Self::Settings, _: &Dictionary) -> Result<Self> {
        let table: Vec<_> = responses.iter().map(|it| it.response).collect();
        Self::new(&table, QUEUE_BYTES).map_err(Error::new)
    }
}
