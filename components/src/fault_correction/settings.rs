//! `[[fault_response]]`.

use alloc::format;
use alloc::vec::Vec;
use core::time::Duration;

use super::{FaultCorrection, FaultResponse, MAX_RESPONSES, statuses_type};
use crate::dictionary::{Dictionary, Interface, Kind};
use crate::ids::{MISSING, source};
use crate::model::queue::QUEUE_BYTES;
use crate::schedule::Schedule;
use crate::settings::{Configure, Error, Result, Setup, Table};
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

fn rows<'a>(top: &Table<'a>) -> Result<Vec<Table<'a>>> {
    let keys = [
        "fault", "command", "args", "latching", "enabled", "retry", "repeat_s",
    ];
    let values = top.list("fault_response", MAX_RESPONSES)?;
    values.iter().map(|value| value.table(&keys)).collect()
}

impl Configure for FaultCorrection {
    type Settings = Vec<ConfiguredResponse>;

    /// The data product of the statuses has two bits for each row.
    fn interface(top: &Table) -> Result<Interface> {
        let mut names = Vec::new();
        for table in rows(top)? {
            // An unknown name is refused later, or keeps its row so that the others keep their bits.
            let name = table.require("fault")?.text()?.to_ascii_lowercase();
            if names.contains(&name) {
                let twice = format!("{name} already has a response, and a fault has only one");
                return Err(table.error_at("fault", twice));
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
        for (table, row) in rows(setup.top)?.iter().zip(0..) {
            let name = table.require("fault")?;
            let fault = setup.excuse(
                name.item(Kind::Fault, setup.dictionary).map(|it| it.id),
                name,
            )?;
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
