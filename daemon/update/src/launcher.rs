//! The launcher. It runs in flightd's unit, asks the installer which release is to run, and becomes that daemon.

use std::ffi::{OsStr, OsString};
use std::io;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::thread::sleep;
use std::time::Duration;

use flightd_components::update::{Refusal, Report, State};
use flightd_drivers::Launch;
use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, getppid};

use crate::archive::{CONFIGURATION, DAEMON, FALLBACK};
use crate::installer::recall;
use crate::protocol::{ask, now};
use crate::{Paths, keys, log};

/// How long a start waits for the installer. systemd's own limit for a start is 90 s.
const START_TIMEOUT: Duration = Duration::from_secs(60);
/// How long the other requests wait. It is less than the unit's `TimeoutStopSec`.
const TIMEOUT: Duration = Duration::from_secs(10);
/// How long a daemon gets to store its state at the end of a trial.
const GRACE: Duration = Duration::from_secs(5);

/// The factory copy's command line, with the daemon and the configuration of the release in `folder`.
fn command_line(folder: &Path, arguments: &[OsString], on_trial: bool) -> Command {
    let mut command = Command::new(folder.join(DAEMON));
    command.arg("--config").arg(folder.join(CONFIGURATION));
    let (mut arguments, mut fallback) = (arguments.iter(), None);
    while let Some(argument) = arguments.next() {
        let text = argument.to_str().unwrap_or_default();
        let (option, value) = text
            .split_once('=')
            .map_or((text, None), |it| (it.0, Some(it.1)));
        let mut value = || {
            value
                .map(OsString::from)
                .or_else(|| arguments.next().cloned())
        };
        match option {
            "--config" => drop(value()),
            "--fallback" => fallback = value(),
            _ => drop(command.arg(argument)),
        }
    }
    // On trial, a configuration that is wrong must fail and not be covered up.
    let own = Some(folder.join(FALLBACK)).filter(|it| it.exists());
    if let Some(fallback) = own.map(OsString::from).or(fallback).filter(|_| !on_trial) {
        command.arg("--fallback").arg(fallback);
    }
    command
}

/// Becomes the daemon, and returns only if that fails. Without a key or an installer, that is `program`.
pub fn launch(paths: &Paths, program: &OsStr, arguments: &[OsString]) -> io::Error {
    let mut command = Command::new(program);
    command.args(arguments);
    if !keys::load(&paths.keys).is_empty() {
        let launched = now();
        let Report {
            release,
            state,
            trial_left,
            ..
        } = match ask(
            &paths.socket,
            format!("{launched}\t0\tstart"),
            START_TIMEOUT,
        ) {
            Ok(report) if report.refusal == Refusal::None => report,
            answer => {
                let cause = answer.map_or_else(|it| it.to_string(), |_| "it has refused".into());
                log(format_args!(
                    "cannot ask the installer, so the factory copy runs: {cause}"
                ));
                Report::default()
            }
        };
        let launch = Launch {
            installer: paths.socket.clone(),
            run: format!("{launched}\t{release}"),
        };
        if release != 0 {
            command = command_line(&paths.folder(release), arguments, state == State::Trial);
        }
        launch.pass_to(&mut command);
        if state == State::Trial {
            if let Err(error) = start_timer(paths, &launch, trial_left) {
                return io::Error::other(format!("cannot start the timer of the trial: {error}"));
            }
        }
    }
    let error = command.exec();
    io::Error::other(format!("cannot run {:?}: {error}", command.get_program()))
}

fn start_timer(paths: &Paths, launch: &Launch, seconds: u32) -> io::Result<()> {
    let mut timer = Command::new(std::env::current_exe()?);
    timer.arg("--root").arg(&paths.root).arg("timer");
    timer.args([std::process::id(), seconds].map(|it| it.to_string()));
    launch.pass_to(timer.stdin(Stdio::null()));
    timer.spawn().map(drop)
}

/// Ends the daemon, which is the parent of this process, unless it is confirmed within `seconds`.
/// It needs nothing of the daemon, and in doubt it ends it.
pub fn keep_deadline(paths: &Paths, daemon: i32, seconds: u32) -> io::Result<()> {
    // This process ends with the daemon, so no signal can reach another process with the same id.
    set_pdeathsig(Signal::SIGKILL)?;
    let daemon = Pid::from_raw(daemon);
    let Some(Launch { installer, run }) = Launch::find().filter(|_| getppid() == daemon) else {
        return Ok(());
    };
    sleep(Duration::from_secs(seconds.into()));
    // Asking comes second, because the installer may be busy with the next release by now.
    let noted = recall(paths).0;
    let is_confirmed =
        noted.deadline == 0 && run == format!("{}\t{}", noted.launched, noted.release);
    let expire = || ask(&installer, format!("{run}\texpire"), TIMEOUT);
    if !is_confirmed && !expire().is_ok_and(|it| it.state == State::Confirmed) {
        log("the trial has reached its deadline");
        kill(daemon, Signal::SIGTERM)?;
        sleep(GRACE);
        kill(daemon, Signal::SIGKILL)?;
    }
    Ok(())
}

/// Tells the installer how the daemon has ended. A run of which it hears nothing counts as a crash.
pub fn ended(paths: &Paths) -> io::Result<()> {
    if !keys::load(&paths.keys).is_empty() {
        let result = std::env::var("SERVICE_RESULT").unwrap_or_default();
        // While the computer shuts down, systemd starts no installer.
        if let Err(error) = ask(
            &paths.socket,
            format!("{}\t0\tended\t{result}", now()),
            TIMEOUT,
        ) {
            log(format_args!(
                "cannot tell the installer that the daemon has ended: {error}"
            ));
        }
    }
    Ok(())
}
