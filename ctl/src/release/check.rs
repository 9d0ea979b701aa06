//! Whether the configuration in a release's folder can fly as a release.

use std::path::Path;
use std::process::{Command, Stdio};

use flightd::Mission;
use flightd::config::{Config, Link, ReleaseSettings};
use flightd_components::io::STATE_DIR;
use flightd_components::update::Update;
use flightd_update::archive::{CONFIGURATION, FALLBACK};

use crate::failure::{Failure, Result};
use crate::output::note;

fn usage(error: impl ToString) -> Failure {
    Failure::Usage(error.to_string())
}

/// With the built-in components. It warns of what would keep the craft from the next update.
fn check_built_in(path: &Path, folder: &Path) -> Result {
    let config = Config::load_for_another_computer(path, &Mission::new()).map_err(usage)?;
    let mut warnings = config.warnings;
    let mut written = vec![config.ipc.socket];
    if let Ok(update) = config.needs.settings::<Update>() {
        if !update.folders.iter().any(|it| it.writable) {
            warnings.push(
                "[files] has no writable folder, so this release cannot take the next one".into(),
            );
        }
        if update.no_uplink.is_none() {
            warnings
                .push("[monitor] has no no_uplink_s, so silence never ends this release".into());
        }
        let inboxes = update.folders.iter().filter(|it| it.writable);
        written.extend(inboxes.map(|it| String::from_utf8_lossy(&it.path.0).into_owned().into()));
    }
    for warning in warnings {
        note(format_args!("warning: {warning}"));
    }
    written
        .iter()
        .try_for_each(|it| require_outside(it, folder, path))
}

fn check_with(program: &Path, path: &Path) -> Result {
    let mut command = Command::new(program);
    command
        .arg("--dictionary")
        .arg("--config")
        .arg(path)
        .stdout(Stdio::null());
    match command.status() {
        Ok(status) if status.success() => Ok(()),
        Ok(_) => Err(usage(format_args!(
            "{} does not pass the check",
            path.display()
        ))),
        Err(error) => Err(usage(format_args!(
            "cannot run {}: {error}",
            program.display()
        ))),
    }
}

fn require_outside(written: &Path, folder: &Path, file: &Path) -> Result {
    match written.strip_prefix(folder) {
        Ok(below) => Err(usage(format_args!(
            "{}: {below:?} would be inside the release, which the daemon cannot write (give an absolute path)",
            file.display()
        ))),
        Err(_) => Ok(()),
    }
}

/// Checks the configuration and its fallback, by a mission's `daemon` if there is one. Gives the
/// name of the craft and the links.
pub fn configuration(
    folder: &Path,
    base: Option<&Path>,
    daemon: Option<&Path>,
) -> Result<(String, Vec<Link>)> {
    let main = folder.join(CONFIGURATION);
    let fallback = Some(folder.join(FALLBACK)).filter(|it| it.exists());
    let check = |path: &Path| {
        daemon.map_or_else(|| check_built_in(path, folder), |it| check_with(it, path))?;
        let settings = ReleaseSettings::read(path).map_err(usage)?;
        require_outside(&settings.state_dir, folder, path)?;
        if let Some(key) = settings.key_files().find(|it| it.starts_with(folder)) {
            let cause = "a link's key cannot be in a release, which everybody can read (give its absolute path on board)";
            return Err(usage(format_args!("{}: {cause}", key.display())));
        }
        Ok(settings)
    };
    let wrong = |cause: &str| usage(format_args!("{}: {cause}", main.display()));
    let settings = check(&main)?;
    let craft = settings
        .craft
        .ok_or_else(|| wrong("it has no [update], so it could never be confirmed"))?;
    if settings.links.is_empty() {
        return Err(wrong("it has no link, so it could never be confirmed"));
    }
    let fallback = fallback.as_deref().map(check).transpose()?;
    let base = base.and_then(|it| ReleaseSettings::read(&it.join(CONFIGURATION)).ok());
    if base.is_none() && settings.state_dir != Path::new(STATE_DIR) {
        note(format_args!(
            "warning: state_dir is {}; unless it is the same on board, the transmitter switch and the security counters are lost",
            settings.state_dir.display()
        ));
    }
    for (name, other) in [("fallback", fallback), ("base", base)] {
        if other.is_some_and(|it| it.state_dir != settings.state_dir) {
            return Err(wrong(&format!(
                "its {name} has another state_dir, so the transmitter switch and the security counters would be lost between them"
            )));
        }
    }
    Ok((craft, settings.links))
}
