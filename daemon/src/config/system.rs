//! `[system]`, and the root helper's own file.

use std::path::{Path, PathBuf};
use std::time::Duration;

use flightd_components::system::{MAX_UNIT_NAME, Permissions};

use super::reader::{self, Result, Table, Value};
use super::source::Source;

const MAX_UNITS: usize = 64;

/// What the daemon may do to its host.
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub struct System {
    pub min_uptime: Duration,
    pub permissions: Permissions,
    pub helper: PathBuf,
    pub helper_timeout: Duration,
    pub realtime_priority: Option<u8>,
    pub lock_memory: bool,
}

impl System {
    pub(super) fn read(top: &Table) -> Result<Self> {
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
        let table = top.section("system", &keys)?;
        let helper = table.optional("helper", Value::path)?;
        Ok(Self {
            min_uptime: table.seconds("min_uptime_s", 0.0..=1e6, 300)?,
            permissions: permissions(&table)?,
            realtime_priority: table.optional("realtime_priority", |it| it.integer(1..=99))?,
            lock_memory: table.boolean("lock_memory", false)?,
            helper: helper.unwrap_or("/run/flightd-helper.sock".into()),
            // systemd gives a unit 90 s to stop, and as long to start.
            helper_timeout: table.seconds("helper_timeout_s", 0.1..=3600.0, 190)?,
        })
    }
}

/// What the helper's file at `path` allows.
pub(crate) fn helper_permissions(path: &Path) -> Result<Permissions> {
    let read = |top: Value| permissions(&top.table(&["reboot", "set_time", "units"])?);
    reader::read(&Source::read(path)?, read)
}

fn permissions(table: &Table) -> Result<Permissions> {
    let units = table.list("units", MAX_UNITS)?;
    Ok(Permissions {
        reboot: table.boolean("reboot", false)?,
        set_time: table.boolean("set_time", false)?,
        units: units.iter().map(unit).collect::<Result<_>>()?,
    })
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
