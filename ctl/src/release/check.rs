//! Whether the configuration in a release's folder can fly as a release.

use std::path::Path;
use std::process::{Command, Stdio};

use flightd::Mission;
use flightd::config::{Config, Link, ReleaseSettings};
use flightd_components::io::STATE_DIR;
use flightd_update::archive::{CONFIGURATION, Entry, FALLBACK};
use flightd_update::state_dir::{MOVED, is_moved_on_purpose};

use crate::failure::{Failure, Result};
use crate::output::note;

/// What another `state_dir` costs.
pub const STATE_IS_LOST: &str = "the craft would forget its transmitter switch and its security counters, and run its first_start sequences again";

/// Has the built-in components or a mission's `daemon` read the file, and print their warnings.
fn load(path: &Path, daemon: Option<&Path>) -> Result {
    let Some(daemon) = daemon else {
        for warning in Config::load_for_another_computer(path, &Mission::new())?.warnings {
            note(format_args!("warning: {warning}"));
        }
        return Ok(());
    };
    // Not --check, which needs the craft's keys and users.
    let mut command = Command::new(daemon);
    command.args(["--dictionary", "--config"]).arg(path);
    match command.stdout(Stdio::null()).status() {
        Ok(status) if status.success() => Ok(()),
        Ok(_) => Err(Failure::at(
            path,
            "it does not pass the check of the mission's daemon",
        )),
        Err(error) => Err(Failure::at(
            daemon,
            format_args!(
                "cannot run it: {error} (give --check-with the path of a daemon that is built for this computer)"
            ),
        )),
    }
}

/// Checks one configuration file in `folder`, and warns of what would keep the craft from the next update.
fn check_file(path: &Path, folder: &Path, daemon: Option<&Path>) -> Result<ReleaseSettings> {
    load(path, daemon)?;
    let settings = ReleaseSettings::read(path)?;
    let warn = |text| note(format_args!("warning: {}: {text}", path.display()));
    if settings.craft.is_some() && settings.inboxes.is_empty() {
        warn("[files] has no writable folder, so the next release cannot be uploaded");
    }
    if settings.craft.is_some() && !settings.has_command_loss_timer {
        warn(
            "[monitor] has no no_uplink_s, so the craft never rolls back if this release stops hearing the ground",
        );
    }
    let written = std::iter::once(&settings.state_dir);
    let mut written = written.chain(&settings.socket).chain(&settings.inboxes);
    if let Some(below) = written.find_map(|it| it.strip_prefix(folder).ok()) {
        return Err(Failure::at(
            path,
            format_args!(
                "{below:?} would be inside the release, which the daemon cannot write (give an absolute path)"
            ),
        ));
    }
    if let Some(key) = settings.key_files().find(|it| it.starts_with(folder)) {
        let cause = "a link's key cannot be in a release, which everybody can read (give its absolute path on board)";
        return Err(Failure::at(key, cause));
    }
    Ok(settings)
}

/// Checks the configuration and the fallback in `folder`, which holds `files`, with a mission's
/// `daemon` if there is one. Gives the name of the craft and the links.
pub fn configuration(
    folder: &Path,
    files: &[Entry],
    base: Option<&Path>,
    daemon: Option<&Path>,
) -> Result<(String, Vec<Link>)> {
    let (main, fallback) = (folder.join(CONFIGURATION), folder.join(FALLBACK));
    let settings = check_file(&main, folder, daemon)?;
    let lacks = |table| {
        let cause =
            format!("it has no {table}, so the release could never be confirmed (add that table)");
        Failure::at(&main, cause)
    };
    let craft = settings.craft.ok_or_else(|| lacks("[update]"))?;
    if settings.links.is_empty() {
        return Err(lacks("[[link]]"));
    }
    let state_dir = &settings.state_dir;
    let require_same = |name: &str, other: &Path, way_out: &str| match other == state_dir {
        true => Ok(()),
        false => Err(Failure::at(
            &main,
            format_args!(
                "its {name} has another state_dir, {other:?}, so {STATE_IS_LOST} ({way_out})"
            ),
        )),
    };
    if fallback.exists() {
        let other = check_file(&fallback, folder, daemon)?.state_dir;
        require_same("fallback", &other, "give both the same")?;
    }
    match base.and_then(|it| ReleaseSettings::read(&it.join(CONFIGURATION)).ok()) {
        _ if is_moved_on_purpose(files) => note(format_args!(
            "warning: the release has {MOVED}, so the installer accepts it even if {STATE_IS_LOST}"
        )),
        Some(base) => require_same("base", &base.state_dir, "keep that of the base")?,
        None if state_dir != Path::new(STATE_DIR) => note(format_args!(
            "warning: state_dir is {state_dir:?}; unless it is the same on board, the installer refuses the release after its upload (--base checks this now)"
        )),
        None => {}
    }
    Ok((craft, settings.links))
}
