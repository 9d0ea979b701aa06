//! `[system]`: what the daemon may do to its host.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use super::{Command, HostError, MAX_UNIT_NAME, System};
use crate::dictionary::Dictionary;
use crate::io::{Helper, HostRequest, Verb};
use crate::settings::{Configure, Result, Setup, Table, Value};

const MAX_UNITS: usize = 64;

/// The settings of the system.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// A restart or reboot that no operator sent waits until the daemon has run for so long.
    pub(super) min_uptime: Duration,
    /// What may be asked of the host.
    pub permissions: Permissions,
    /// Whether the file says `set_time = false`. Without the key, another table may turn it on.
    pub(crate) forbids_set_time: bool,
    pub(super) helper_timeout: Duration,
}

/// What may be asked of the host.
#[derive(Clone, Debug, Default)]
#[allow(missing_docs)]
pub struct Permissions {
    pub reboot: bool,
    pub set_time: bool,
    pub units: Vec<String>,
}

impl Configure for System {
    type Settings = Settings;

    fn build(settings: &Settings, _: &Dictionary) -> Result<Self> {
        Ok(Self::new(settings.clone()))
    }

    fn configure(setup: &mut Setup) -> Result<Settings> {
        let keys = [
            "min_uptime_s",
            "reboot",
            "set_time",
            "units",
            "helper",
            "helper_timeout_s",
            "realtime_priority",
            "lock_memory",
        ];
        let table = setup.table(&keys)?;
        let settings = Settings {
            min_uptime: table.seconds("min_uptime_s", 0.0..=1e6, 300)?,
            permissions: Permissions::read(&table)?,
            forbids_set_time: !table.boolean("set_time", true)?,
            // systemd gives a unit 90 s to stop, and as long to start.
            helper_timeout: table.seconds("helper_timeout_s", 0.1..=3600.0, 190)?,
        };
        let resources = &mut setup.needs.resources;
        resources.realtime_priority =
            table.optional("realtime_priority", |it| it.integer(1..=99))?;
        resources.lock_memory = table.boolean("lock_memory", false)?;
        resources.helper = Some(Helper {
            socket: table
                .optional("helper", Value::path)?
                .unwrap_or("/run/flightd-helper.sock".into()),
            timeout: settings.helper_timeout,
            units: settings.permissions.units.clone(),
        });
        Ok(settings)
    }
}

impl Permissions {
    /// Reads the keys that `[system]` and the root helper's own file share.
    pub fn read(table: &Table) -> Result<Self> {
        let units = table.list("units", MAX_UNITS)?;
        Ok(Self {
            reboot: table.boolean("reboot", false)?,
            set_time: table.boolean("set_time", false)?,
            units: units.iter().map(unit).collect::<Result<_>>()?,
        })
    }

    /// The request that `command` asks for, unless it needs none.
    pub fn request(
        &self,
        command: Command,
    ) -> Option<core::result::Result<HostRequest, HostError>> {
        let allowed = |on: bool, request| on.then_some(request).ok_or(HostError::TurnedOff);
        let unit = |verb, name: &str| {
            let index = self.units.iter().position(|unit| unit == name);
            let cause = if self.units.is_empty() {
                HostError::TurnedOff
            } else {
                HostError::NotListed
            };
            index
                .map(|index| HostRequest::Unit(verb, index))
                .ok_or(cause)
        };
        Some(match command {
            Command::Reboot => allowed(self.reboot, HostRequest::Reboot),
            Command::SetTime(time) => allowed(self.set_time, HostRequest::SetTime(time)),
            Command::StartUnit(name) => unit(Verb::Start, &name),
            Command::StopUnit(name) => unit(Verb::Stop, &name),
            Command::RestartUnit(name) => unit(Verb::Restart, &name),
            _ => return None,
        })
    }
}

/// The characters are those of systemd.unit(5). So a name is no pattern, path or option.
fn unit(value: &Value) -> Result<String> {
    let name = value.text()?;
    let legal = |c: char| c.is_ascii_alphanumeric() || ":-_.\\@".contains(c);
    let whole = name
        .rsplit_once('.')
        .is_some_and(|(it, kind)| !it.is_empty() && !kind.is_empty());
    if whole && name.len() <= MAX_UNIT_NAME && name.chars().all(legal) && !name.starts_with('-') {
        return Ok(name.into());
    }
    Err(value.error(format!(
        "expected a unit's whole name of up to {MAX_UNIT_NAME} characters, such as \"camera.service\", found {name:?}"
    )))
}
