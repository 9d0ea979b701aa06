//! What `flightctl release pack` needs of a configuration. It may be a mission's, whose other tables
//! only its own daemon can read.

use std::path::{Path, PathBuf};

use flightd_components::io::STATE_DIR;
use flightd_components::settings::{self, Result};
use flightd_components::update;

use super::{KeyPlace, Link, file, links_of};

/// The parts of a configuration that decide whether it can fly as a release.
#[derive(Debug)]
#[non_exhaustive]
pub struct ReleaseSettings {
    /// The name in `[update]`, if it has that table.
    pub craft: Option<String>,
    /// Where it keeps the state.
    pub state_dir: PathBuf,
    /// Its links.
    pub links: Vec<Link>,
}

impl ReleaseSettings {
    /// Those of the file at `path`.
    pub fn read(path: &Path) -> Result<Self> {
        settings::read(&file::read(path)?, |top| {
            let entries = top.entries()?;
            let get = |key: &str| entries.iter().find(|it| it.0.eq_ignore_ascii_case(key));
            let craft = get("update").map(|it| update::craft(&it.1.table(&["craft"])?));
            let state_dir = get("state_dir").map(|it| file::path(&it.1)).transpose()?;
            Ok(Self {
                craft: craft.transpose()?,
                state_dir: state_dir.unwrap_or(STATE_DIR.into()),
                links: links_of(path)?,
            })
        })
    }

    /// The files of its links' keys.
    pub fn key_files(&self) -> impl Iterator<Item = &PathBuf> {
        let keys = self
            .links
            .iter()
            .flat_map(|it| it.uplink_keys.iter().chain(&it.downlink_key));
        keys.filter_map(|key| match &key.place {
            KeyPlace::File(path) => Some(path),
            KeyPlace::Credential(_) => None,
        })
    }
}
