//! The configuration: read, checked as a whole, and with its dictionary. `docs/keys.md` has the keys.
//!
//! Each component reads its own tables. Only links, processes and the socket are read here.

mod air_time;
mod aprs;
mod ax25;
mod devices;
mod entities;
mod fallback;
pub(crate) mod file;
mod folders;
mod frames;
mod ipc;
mod keys;
mod link;
mod process;
mod release;
mod warnings;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use flightd_components::dictionary::Dictionary;
use flightd_components::ids::MISSION;
use flightd_components::monitor::{self, Monitor};
use flightd_components::process::Declaration;
use flightd_components::settings::{self, Needs, Result, Row, Salvage, Source, Value};
pub use flightd_components::settings::{Error, hide_keys};
use flightd_components::{StartMode, registry};

#[doc(hidden)]
pub use entities::entities_of;
pub use fallback::Files;
pub use ipc::Ipc;
pub use keys::{KeyPlace, KeySource};
pub use link::{Link, links_of};
pub use release::ReleaseSettings;

use crate::mission::Mission;

/// The top-level keys that belong to no row.
const KEYS: [&str; 6] = [
    "tick_hz",
    "leap_seconds",
    "state_dir",
    "ipc",
    "link",
    "process",
];

/// A configuration that a daemon can run on.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[allow(missing_docs)]
pub struct Config {
    pub tick_hz: u32,
    pub state_dir: PathBuf,
    pub ipc: Ipc,
    pub links: Vec<Link>,
    pub processes: Vec<Declaration>,
    /// The other components that it has.
    pub rows: Vec<Row>,
    /// Their settings, and what they need of the daemon.
    pub needs: Needs,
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
    monitor: Arc<monitor::Settings>,
    /// The files that it was read from, its own first.
    sources: Vec<folders::Private>,
}

impl Config {
    /// Reads the file at `path`.
    pub fn load(path: &Path, mission: &Mission) -> Result<Self> {
        Self::read(&file::read(path)?, &mission.rows, Salvage::default())
    }

    /// The same on the ground, which need not have the craft's users and groups.
    pub fn load_for_another_computer(path: &Path, mission: &Mission) -> Result<Self> {
        Self::read(&file::read(path)?, &mission.rows, Salvage::foreign())
    }

    /// Reads `text` as if it were the file at `path`.
    pub fn parse(text: &str, path: &Path, mission: &Mission) -> Result<Self> {
        Self::read(
            &file::source(path, text.into()),
            &mission.rows,
            Salvage::default(),
        )
    }

    fn read(source: &Source, own: &[Row], salvage: Salvage) -> Result<Self> {
        let mut config = settings::read(source, |top| Self::read_top(&top, own, salvage))?;
        let own_file = source.name.clone().unwrap_or_default();
        config
            .sources
            .insert(0, ("the configuration", own_file.into()));
        config.check_folders(&config.private_paths(), folders::as_written)?;
        config.check_devices(Path::to_path_buf)?;
        // Earlier releases flew with two names for one device, so only `--check` refuses that.
        if let Err(error) = config.check_devices(folders::as_written) {
            config.warnings.push(error.to_string());
        }
        Ok(config)
    }

    fn read_top(top: &Value, own: &[Row], mut salvage: Salvage) -> Result<Self> {
        let mut rows = registry();
        if let Some(row) = own.iter().find(|row| !MISSION.contains(&row.instance)) {
            return Err(row.error("its instance number must be 64 to 126"));
        }
        rows.extend_from_slice(own);
        let mut keys = Vec::from(KEYS);
        for row in &rows {
            if let Some(key) = row.keys.iter().find(|key| keys.contains(&key.as_str())) {
                return Err(row.error(&format!("the key {key} is taken (choose another name)")));
            }
            keys.extend(row.keys.iter().map(String::as_str));
        }
        let top = top.table(&keys)?;
        rows.retain(|row| row.is_in(&top));

        // First all that adds to the dictionary, then what names its items.
        let mut dictionary = Dictionary::new(top.integer("leap_seconds", 0..=255, 18)?);
        for row in &rows {
            row.declare(&top, &mut dictionary)?;
        }
        let links = link::read_all(&top, &mut dictionary)?;
        let processes = process::read_all(&top, &mut dictionary, &mut salvage)?;
        let (tick_hz, mut needs) = (top.integer("tick_hz", 1..=1000, 10)?, Needs::default());
        let tick = Duration::from_secs(1) / tick_hz;
        for row in &rows {
            row.configure((&top, tick), &mut dictionary, &mut salvage, &mut needs)?;
        }

        folders::check_pdu_apid(&top, &links, &needs)?;
        link::check_names(&top, &dictionary, &mut salvage)?;

        let mut warnings = link::warnings(&links, &dictionary);
        warnings.append(&mut needs.warnings);
        Self {
            ipc: Ipc::read(&top, &mut salvage)?,
            state_dir: (top.optional("state_dir", file::path)?)
                .unwrap_or(flightd_components::io::STATE_DIR.into()),
            links_fingerprint: Some(top.get("link").map_or(0, Value::fingerprint)),
            mode: StartMode {
                partial: !salvage.damage.is_empty(),
                ..StartMode::default()
            },
            files: None,
            damage: salvage.damage,
            warnings,
            monitor: needs.settings::<Monitor>()?,
            sources: folders::process_files(&top)?,
            tick_hz,
            links,
            processes,
            rows,
            needs,
            dictionary,
        }
        .with_warnings()
    }
}
