//! The configuration: read, checked as a whole, and with its dictionary. `docs/configuration.md` has the keys.

mod commands;
mod frames;
mod ipc;
mod keys;
mod link;
mod monitor;
mod packets;
mod process;
mod reader;
mod schedule;
mod source;
mod storage;
mod system;
mod warnings;

use std::path::{Path, PathBuf};
use std::time::Duration;

use flightd_components::dictionary::Dictionary;
use flightd_components::fault_correction::FaultResponse;
use flightd_components::process::Declaration;
use flightd_components::schedule::Rules;

pub use ipc::Ipc;
pub use keys::{KeyPlace, KeySource};
pub use link::Link;
pub use monitor::Monitor;
use reader::{Result, Value};
use source::Source;
pub use source::{Error, hide_keys};
pub use storage::Recorder;
pub use system::System;
pub(crate) use system::helper_powers;

use crate::{Mission, instances};

const KEYS: &[&str] = &[
    "tick_hz",
    "leap_seconds",
    "state_dir",
    "system",
    "storage",
    "ipc",
    "link",
    "process",
    "protector",
    "fault_response",
    "packet",
    "monitor",
    "limit",
    "schedule",
    "sequence",
    "recorder",
];

/// A configuration that a daemon can run on.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[allow(missing_docs)]
pub struct Config {
    pub tick_hz: u32,
    pub state_dir: PathBuf,
    pub storage_timeout: Duration,
    pub recorder: Option<Recorder>,
    pub system: System,
    pub monitor: Monitor,
    pub rules: Rules,
    pub overdue: Duration,
    pub ipc: Ipc,
    pub links: Vec<Link>,
    pub processes: Vec<Declaration>,
    pub fault_responses: Vec<FaultResponse>,
    pub dictionary: Dictionary,
    /// What is legal, but probably not meant.
    pub warnings: Vec<String>,
}

impl Config {
    /// Reads the file at `path`.
    pub fn load(path: &Path, mission: &Mission) -> Result<Self> {
        reader::read(&Source::read(path)?, |top| Self::read(&top, mission))
    }

    /// Reads `text` as if it were the file at `path`.
    pub fn parse(text: &str, path: &Path, mission: &Mission) -> Result<Self> {
        reader::read(
            &Source {
                path: path.into(),
                text: text.into(),
            },
            |top| Self::read(&top, mission),
        )
    }

    fn read(top: &Value, mission: &Mission) -> Result<Self> {
        let top = top.table(KEYS)?;
        let mut dictionary = Dictionary::new(top.integer("leap_seconds", 0..=255, 18)?);
        declare_components(mission, &mut dictionary)?;

        // First all that adds to the dictionary, then what names its items.
        let links = link::read_all(&top, &mut dictionary)?;
        let processes = process::read_all(&top, &mut dictionary)?;
        commands::protect(&top, &mut dictionary)?;
        commands::name_responses(&top, &mut dictionary)?;
        packets::declare(&top, &mut dictionary)?;
        let rules = schedule::rules(&top, &dictionary)?;
        let fault_responses = commands::fault_responses(&top, &rules, &dictionary)?;

        let schedule = top.section("schedule", &["overdue_s"])?;
        Ok(Self {
            storage_timeout: storage::timeout(&top)?,
            recorder: top.optional("recorder", Recorder::read)?,
            system: System::read(&top)?,
            monitor: Monitor::read(&top, &dictionary)?,
            overdue: schedule.seconds("overdue_s", 0.1..=1e9, 60)?,
            rules,
            tick_hz: top.integer("tick_hz", 1..=1000, 10)?,
            state_dir: top
                .optional("state_dir", Value::path)?
                .unwrap_or("/var/lib/flightd".into()),
            ipc: Ipc::read(&top)?,
            warnings: link::warnings(&links),
            links,
            processes,
            fault_responses,
            dictionary,
        }
        .warn_of_commands())
    }
}

fn declare_components(mission: &Mission, dictionary: &mut Dictionary) -> Result<()> {
    let failed = |name: &str, cause: &str| Error::new(&format!("the component {name}: {cause}"));
    for (name, number, interface) in instances::built_in() {
        dictionary
            .add(name, number, &interface)
            .map_err(|cause| failed(name, &cause))?;
    }
    for own in &mission.components {
        if !instances::MISSION.contains(&own.number) {
            return Err(failed(&own.name, "its instance must be 64 to 126"));
        }
        dictionary
            .add(&own.name, own.number, &own.interface)
            .map_err(|cause| failed(&own.name, &cause))?;
    }
    Ok(())
}
