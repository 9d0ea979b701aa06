//! The configuration: read, checked as a whole, and with its dictionary. `docs/configuration.md` has the keys.

mod commands;
mod fallback;
mod frames;
mod ipc;
mod keys;
mod link;
mod monitor;
mod packets;
mod process;
mod reader;
mod salvage;
mod schedule;
mod size;
mod source;
mod storage;
mod system;
mod warnings;

use std::path::{Path, PathBuf};
use std::time::Duration;

use flightd_components::dictionary::Dictionary;
use flightd_components::fault_correction::FaultResponse;
use flightd_components::monitor::Policy;
use flightd_components::process::Declaration;
use flightd_components::schedule::CommandCatalog;
use flightd_components::system::StartMode;

pub use fallback::Files;
pub use ipc::Ipc;
pub use keys::{KeyPlace, KeySource};
pub use link::Link;
pub use monitor::Monitor;
use reader::{Result, Value};
use salvage::Salvage;
use source::Source;
pub use source::{Error, hide_keys};
pub use storage::Recorder;
pub use system::System;
pub(crate) use system::helper_permissions;

use crate::mission::Declared;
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
    pub catalog: CommandCatalog,
    pub overdue: Duration,
    pub ipc: Ipc,
    pub links: Vec<Link>,
    pub processes: Vec<Declaration>,
    pub fault_responses: Vec<FaultResponse>,
    /// For each of `fault_responses`: how it is followed up.
    pub responses: Vec<Policy>,
    pub dictionary: Dictionary,
    /// Stands for the link settings and keys of the main file. The fallback has none.
    pub links_fingerprint: Option<u64>,
    pub mode: StartMode,
    /// The files that it was chosen from.
    pub files: Option<Files>,
    /// What is left out because a key or a process file is damaged.
    pub damage: Vec<String>,
    /// What is legal, but probably not meant.
    pub warnings: Vec<String>,
}

impl Config {
    /// Reads the file at `path`.
    pub fn load(path: &Path, mission: &Mission) -> Result<Self> {
        Self::read_file(path, &mission.declared(), Salvage::default())
    }

    fn read_file(path: &Path, own: &[Declared], salvage: Salvage) -> Result<Self> {
        reader::read(&Source::read(path)?, |top| Self::read(&top, own, salvage))
    }

    /// Reads `text` as if it were the file at `path`.
    pub fn parse(text: &str, path: &Path, mission: &Mission) -> Result<Self> {
        reader::read(
            &Source {
                path: path.into(),
                text: text.into(),
            },
            |top| Self::read(&top, &mission.declared(), Salvage::default()),
        )
    }

    fn read(top: &Value, own: &[Declared], mut salvage: Salvage) -> Result<Self> {
        let top = top.table(KEYS)?;
        let mut dictionary = Dictionary::new(top.integer("leap_seconds", 0..=255, 18)?);
        declare_components(own, &mut dictionary)?;

        // First all that adds to the dictionary, then what names its items.
        let links = link::read_all(&top, &mut dictionary)?;
        let processes = process::read_all(&top, &mut dictionary, &mut salvage)?;
        commands::protect(&top, &mut dictionary, &mut salvage)?;
        commands::name_responses(&top, &mut dictionary)?;
        packets::declare(&top, &mut dictionary, &mut salvage)?;
        let catalog = schedule::catalog(&top, &dictionary, &mut salvage)?;
        let (fault_responses, responses) =
            commands::fault_responses(&top, &catalog, &dictionary, &mut salvage)?
                .into_iter()
                .unzip();
        let monitor = Monitor::read(&top, &dictionary, &mut salvage)?;

        let ipc = Ipc::read(&top, &mut salvage)?;
        let schedule = top.section("schedule", &["overdue_s"])?;
        Ok(Self {
            storage_timeout: storage::timeout(&top)?,
            recorder: top.optional("recorder", Recorder::read)?,
            system: System::read(&top)?,
            monitor,
            responses,
            links_fingerprint: Some(top.get("link").map_or(0, Value::fingerprint)),
            mode: StartMode {
                partial: !salvage.damage.is_empty(),
                ..StartMode::default()
            },
            files: None,
            damage: salvage.damage,
            overdue: schedule.seconds("overdue_s", 0.1..=1e9, 60)?,
            catalog,
            tick_hz: top.integer("tick_hz", 1..=1000, 10)?,
            state_dir: top
                .optional("state_dir", Value::path)?
                .unwrap_or("/var/lib/flightd".into()),
            ipc,
            warnings: link::warnings(&links),
            links,
            processes,
            fault_responses,
            dictionary,
        }
        .with_warnings())
    }
}

fn declare_components(own: &[Declared], dictionary: &mut Dictionary) -> Result<()> {
    let failed = |name: &str, cause: &str| Error::new(&format!("the component {name}: {cause}"));
    for (name, number, interface) in instances::built_in() {
        dictionary
            .add(name, number, &interface)
            .map_err(|cause| failed(name, &cause))?;
    }
    for own in own {
        if !instances::MISSION.contains(&own.number) {
            return Err(failed(&own.name, "its instance must be 64 to 126"));
        }
        dictionary
            .add(&own.name, own.number, &own.interface)
            .map_err(|cause| failed(&own.name, &cause))?;
    }
    Ok(())
}
