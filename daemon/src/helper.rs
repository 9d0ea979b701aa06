//! The root helper. systemd starts it for each connection, with that as its input and output.
//!
//! It reads one line: `reboot`, `set_time UNIX_NANOSECONDS`, or `start`, `stop` or `restart` and a
//! unit. It answers `done`, or `refused` or `failed` and the cause. It trusts only its own file.

use std::io::{self, BufRead, Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, Stdio};
use std::time::Duration;

use flightd_components::io::{Errno, HostRequest, Verb};
use flightd_components::settings;
use flightd_components::system::Permissions;
use nix::sys::time::TimeSpec;
use nix::time::{ClockId, clock_settime};

use crate::config::file;

const MAX_REQUEST: u64 = 128;
/// A caller that says nothing holds a process for no longer.
const TIMEOUT_S: u32 = 10;
const VERBS: [(Verb, &str); 3] = [
    (Verb::Start, "start"),
    (Verb::Stop, "stop"),
    (Verb::Restart, "restart"),
];

const HELP: &str = "\
Reboots, sets the clock, and starts and stops units for flightd. flightd-helper.socket runs it.

Usage: flightd-helper [--config FILE] [--check]

  --config FILE  the file that lists what flightd may ask for [default: /etc/flightd/helper.toml]
  --check        check that file, and exit";

/// The line that stands for a request.
pub(crate) fn request(request: HostRequest, units: &[String], leap_seconds: u8) -> String {
    match request {
        HostRequest::Reboot => "reboot".into(),
        HostRequest::SetTime(time) => format!("set_time {}", time.to_unix(leap_seconds).as_nanos()),
        HostRequest::Unit(verb, index) => {
            let word = VERBS
                .iter()
                .find(|(it, _)| *it == verb)
                .map_or("", |it| it.1);
            format!("{word} {}", units.get(index).map_or("", String::as_str))
        }
    }
}

/// What an answer means.
pub(crate) fn outcome(answer: &str) -> Result<(), Errno> {
    match answer.split(' ').next() {
        Some("done") => Ok(()),
        Some("refused") => Err(Errno::NOT_PERMITTED),
        Some("failed") => Err(Errno::IO),
        _ => Err(Errno::UNREACHABLE),
    }
}

/// What the helper's own file allows.
fn permissions(path: &Path) -> settings::Result<Permissions> {
    settings::read(&file::read(path)?, |top| {
        Permissions::read(&top.table(&["reboot", "set_time", "units"])?)
    })
}

/// The whole of the helper's `main`.
pub fn run() -> ExitCode {
    let result = options().and_then(|options| match options {
        None => Ok(HELP.into()),
        Some((file, true)) => permissions(&file)
            .map(|_| format!("{}: ok", file.display()))
            .map_err(|error| error.to_string().into()),
        Some((file, false)) => Ok(serve(&file)),
    });
    match result {
        Ok(answer) => {
            let _ = writeln!(io::stdout(), "{answer}");
            ExitCode::SUCCESS
        }
        Err(error) => {
            let _ = writeln!(io::stderr(), "flightd-helper: {error}");
            ExitCode::from(2)
        }
    }
}

/// The file and whether only to check it, or `None` for help.
fn options() -> Result<Option<(PathBuf, bool)>, lexopt::Error> {
    use lexopt::prelude::*;
    let (mut file, mut check) = (PathBuf::from("/etc/flightd/helper.toml"), false);
    let mut parser = lexopt::Parser::from_env();
    while let Some(argument) = parser.next()? {
        match argument {
            Long("config") => file = parser.value()?.into(),
            Long("check") => check = true,
            Short('h') | Long("help") => return Ok(None),
            _ => return Err(argument.unexpected()),
        }
    }
    Ok(Some((file, check)))
}

fn serve(file: &Path) -> String {
    let mut line = String::new();
    nix::unistd::alarm::set(TIMEOUT_S);
    let _ = io::stdin().lock().take(MAX_REQUEST).read_line(&mut line);
    nix::unistd::alarm::cancel();
    let answer = match (line.strip_suffix('\n'), permissions(file)) {
        (None, _) => format!("refused a request is one line of {MAX_REQUEST} bytes at most"),
        (_, Err(error)) => format!("refused {error}"),
        (Some(request), Ok(permissions)) => match carry_out(request, &permissions) {
            Some(Ok(())) => "done".into(),
            Some(Err(error)) => format!("failed {error}"),
            None => format!("refused {} does not allow it", file.display()),
        },
    };
    let answer = answer.replace(char::is_control, " ");
    let _ = writeln!(io::stderr(), "{:?}: {answer}", line.trim_end());
    answer
}

/// `None` unless it is allowed.
fn carry_out(request: &str, permissions: &Permissions) -> Option<io::Result<()>> {
    match request.split_once(' ') {
        None => (request == "reboot" && permissions.reboot).then(|| systemctl(&["reboot"])),
        Some(("set_time", time)) => {
            let time = Duration::from_nanos(time.parse().ok().filter(|_| permissions.set_time)?);
            Some(set_clock(time))
        }
        Some((verb, unit)) => {
            let (_, verb) = VERBS.iter().find(|(_, word)| *word == verb)?;
            let unit = permissions.units.iter().find(|listed| *listed == unit)?;
            Some(systemctl(&[verb, "--", unit]))
        }
    }
}

fn set_clock(time: Duration) -> io::Result<()> {
    // The conversion wraps where `time_t` has 32 bits.
    let converted = TimeSpec::from(time);
    if u64::try_from(converted.tv_sec()) != Ok(time.as_secs()) {
        return Err(io::Error::other(
            "a 32-bit build cannot set a time after 2038-01-19T03:14:07Z",
        ));
    }
    Ok(clock_settime(ClockId::CLOCK_REALTIME, converted)?)
}

/// Waits for the job's result.
fn systemctl(arguments: &[&str]) -> io::Result<()> {
    let mut command = Command::new("systemctl");
    let output = command.args(arguments).stdin(Stdio::null()).output()?;
    if output.status.success() {
        return Ok(());
    }
    let cause = String::from_utf8_lossy(&output.stderr);
    Err(io::Error::other(format!("systemctl: {}", cause.trim())))
}
