//! Keeps the folders of `[files]` away from the keys, the state and the configuration.

use std::path::{Component, Path, PathBuf};

use flightd_components::dictionary::Kind;
use flightd_components::files::Files;
use flightd_components::settings::{Error, Needs, Result, Table};

use super::file::{path, path_buf};
use super::{Config, KeyPlace, Link};

/// Where systemd keeps credentials, and where it looks for them.
const CREDENTIALS: [&str; 3] = [
    "/run/credentials",
    "/etc/credstore",
    "/etc/credstore.encrypted",
];

/// Those of the service, whichever file this start has read: a release runs from another.
const SERVICE: [&str; 3] = [
    "/etc/flightd",
    "/var/lib/flightd-update",
    "/run/flightd-update",
];

/// A file or folder that the ground must not reach, and what it is.
pub(super) type Private = (&'static str, PathBuf);

/// `path` as an absolute one without `..`. It touches no disk, which at a start might hang.
pub(super) fn as_written(path: &Path) -> PathBuf {
    let mut plain = PathBuf::new();
    for part in std::path::absolute(path).unwrap_or_default().components() {
        match part {
            Component::ParentDir => drop(plain.pop()),
            part => plain.push(part),
        }
    }
    plain
}

/// The same with the symbolic links followed, as far as the path exists.
pub(super) fn as_found(path: &Path) -> PathBuf {
    let path = std::path::absolute(path).unwrap_or_default();
    let found = path.ancestors().find_map(|known| {
        Some(
            known
                .canonicalize()
                .ok()?
                .join(path.strip_prefix(known).ok()?),
        )
    });
    as_written(&found.unwrap_or(path))
}

/// The files that processes are declared in.
pub(super) fn process_files(top: &Table) -> Result<Vec<Private>> {
    let mut files = Vec::new();
    for process in top.list("process", usize::MAX)? {
        for (key, value) in process.entries()? {
            if key.eq_ignore_ascii_case("file") {
                files.push(("the configuration", path(&value)?));
            }
        }
    }
    Ok(files)
}

/// A link would take each of its commands for a PDU.
pub(super) fn check_pdu_apid(top: &Table, links: &[Link], needs: &Needs) -> Result<()> {
    let Ok(files) = needs.settings::<Files>() else {
        return Ok(());
    };
    match links
        .iter()
        .find(|it| it.settings.command_apid == Some(files.apid))
    {
        Some(Link { name, .. }) => {
            let cause =
                format!("its apid is the command_apid of the link {name} (change one of them)");
            Err(top.error_at("files", cause))
        }
        None => Ok(()),
    }
}

impl Config {
    /// Transfers would be queued, and never be sent.
    pub(super) fn no_link_for_files(&self) -> Option<String> {
        let apid = self.needs.settings::<Files>().ok()?.apid;
        let packet = self.dictionary.item(Kind::Packet, apid.0)?;
        let mut links = self.links.iter().map(|it| &it.settings);
        (!self.links.is_empty() && links.all(|it| !it.transmits || it.mutes(packet))).then(|| {
            "no link downlinks files.pdu, so no file can be sent or acknowledged (check mute)"
                .into()
        })
    }

    pub(super) fn private_paths(&self) -> Vec<Private> {
        let mut all = self.sources.clone();
        let resources = &self.needs.resources;
        all.push(("the state", self.state_dir.join("state.1")));
        all.extend(
            resources
                .journal
                .iter()
                .map(|it| ("the state", path_buf(&it.path))),
        );
        all.extend(resources.ring.iter().map(|ring| {
            let folder = ring.folder.as_ref().map(path_buf);
            (
                "the recorder's ring",
                folder.unwrap_or(self.state_dir.join("recorder")),
            )
        }));
        all.extend(SERVICE.map(|it| ("the configuration", it.into())));
        all.extend(CREDENTIALS.map(|it| ("keys", it.into())));
        for link in &self.links {
            for key in link.uplink_keys.iter().chain(&link.downlink_key) {
                if let KeyPlace::File(path) = &key.place {
                    all.push(("a key", path.clone()));
                }
            }
        }
        all
    }

    /// Refuses a folder that overlaps one of `private`, or another folder.
    pub(super) fn check_folders(
        &self,
        private: &[Private],
        resolve: fn(&Path) -> PathBuf,
    ) -> Result<()> {
        let (folders, mut earlier) = (&self.needs.resources.folders, Vec::new());
        for folder in folders {
            let (origin, name, root) = (
                &folder.origin,
                &folder.name,
                resolve(&path_buf(&folder.path)),
            );
            for (what, path) in private.iter().chain(&earlier) {
                // A symbolic link in a writable folder could be replaced, wherever it leads.
                let link = path
                    .parent()
                    .zip(path.file_name())
                    .map(|(parent, last)| resolve(&Path::new(".").join(parent)).join(last));
                let mut places = link.into_iter().chain([resolve(path)]);
                if let Some(path) = places.find(|it| it.starts_with(&root) || root.starts_with(it))
                {
                    return Err(Error::new(format_args!(
                        "{origin}the folder {name} would let the ground reach {what}: \
                         {root:?} overlaps {path:?} (give it a folder of its own)"
                    )));
                }
            }
            earlier.push(("another folder", root));
        }
        Ok(())
    }
}
