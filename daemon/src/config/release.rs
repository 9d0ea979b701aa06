//! What `flightctl release pack` needs of a configuration. It may be a mission's, whose other tables
//! only its own daemon can read.

use std::path::{Path, PathBuf};

use flightd_components::io::STATE_DIR;
use flightd_components::settings::{self, Result, Value};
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
    /// The path of its socket, if it sets one.
    pub socket: Option<PathBuf>,
    /// The paths of its writable folders.
    pub inboxes: Vec<PathBuf>,
    /// Whether it sets `no_uplink_s`.
    pub has_command_loss_timer: bool,
}

/// The value at this path of keys. The daemon that reads the whole file checks the other keys.
fn find<'a>(table: &Value<'a>, keys: &[&str]) -> Result<Option<Value<'a>>> {
    let Some((key, inner)) = keys.split_first() else {
        return Ok(None);
    };
    let mut entries = table.entries()?.into_iter();
    match entries.find(|it| it.0.eq_ignore_ascii_case(key)) {
        Some((_, value)) if !inner.is_empty() => find(&value, inner),
        found => Ok(found.map(|it| it.1)),
    }
}

impl ReleaseSettings {
    /// Those of the file at `path`.
    pub fn read(path: &Path) -> Result<Self> {
        settings::read(&file::read(path)?, |top| {
            let path_at = |table, keys| find(table, keys)?.as_ref().map(file::path).transpose();
            let craft = find(&top, &["update"])?.map(|it| update::craft(&it.table(&["craft"])?));
            let folders = find(&top, &["files", "folder"])?;
            let folders = folders.map_or(Ok(Vec::new()), |it| it.list(usize::MAX))?;
            let mut inboxes = Vec::new();
            for folder in &folders {
                if find(folder, &["writable"])?.map_or(Ok(false), |it| it.boolean())? {
                    inboxes.extend(path_at(folder, &["path"])?);
                }
            }
            Ok(Self {
                craft: craft.transpose()?,
                state_dir: path_at(&top, &["state_dir"])?.unwrap_or(STATE_DIR.into()),
                socket: path_at(&top, &["ipc", "socket"])?,
                inboxes,
                has_command_loss_timer: find(&top, &["monitor", "no_uplink_s"])?.is_some(),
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
