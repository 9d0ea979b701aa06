//! Keeps a release on the state of the one that runs.
//!
//! With another `state_dir` a daemon starts as if for the first time: it accepts replayed frames,
//! switches the transmitter on, and runs the `first_start` sequences again. A trial already does
//! that harm, so the release is refused before it is installed.

use std::path::{Path, PathBuf};

use flightd_components::io::STATE_DIR;
use flightd_components::settings::{self, Source};
use flightd_components::update::Refusal;

use crate::archive::{CONFIGURATION, Entry};
use crate::error::{Error, Result};
use crate::keys::lines;

/// A release that moves the state on purpose, as from a dead disk, has the new path in this file.
pub const MOVED: &str = "moved-state-dir";

/// `None` if the configuration cannot be parsed. The installer is never updated, so it must not
/// refuse a format that only a later daemon reads.
fn of(configuration: &[u8]) -> Option<PathBuf> {
    let source = Source {
        text: lines(configuration).join("\n"),
        ..Source::default()
    };
    let read = settings::read(&source, |top| {
        let mut entries = top.entries()?.into_iter();
        let value = entries.find(|it| it.0.eq_ignore_ascii_case("state_dir"));
        value.map_or(Ok(STATE_DIR.into()), |it| Ok(it.1.text()?.into()))
    });
    read.ok()
}

fn contents<'a>(release: &[Entry<'a>], name: &str) -> &'a [u8] {
    let entry = release.iter().find(|it| it.name == name);
    entry.map_or(&[], |it| it.bytes)
}

/// Whether the release's file [`MOVED`] names its `state_dir`.
pub fn is_moved_on_purpose(release: &[Entry]) -> bool {
    let named = lines(contents(release, MOVED)).pop().map(PathBuf::from);
    named.is_some() && named == of(contents(release, CONFIGURATION))
}

/// Refuses a release whose `state_dir` is not that of the release in the folder `running`.
pub(crate) fn check(release: &[Entry], running: &Path) -> Result {
    let present = std::fs::read(running.join(CONFIGURATION)).ok();
    // A release cannot repeat a relative path of the factory copy, which starts at another folder.
    let present = present.and_then(|it| of(&it)).filter(|it| it.is_absolute());
    match (present, of(contents(release, CONFIGURATION))) {
        (Some(present), Some(new)) if present != new && !is_moved_on_purpose(release) => {
            Err(Error::new(
                Refusal::StateNotStored,
                format_args!("its state_dir is {new:?}, and the state is in {present:?}"),
            ))
        }
        _ => Ok(()),
    }
}
