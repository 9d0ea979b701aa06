//! The installer's socket: a connection for each request, and a line each way.
//!
//! A request is words with tabs between them: when the run was launched, its release, a verb and
//! the verb's arguments. The answer is a [`Report`] in hex.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::mpsc;
use std::time::Duration;

use flightd_components::update::{Ending, Report, TRIAL_SECONDS};
use flightd_components::{Data, Payload};
use flightd_drivers::Launch;
use nix::time::{ClockId, clock_gettime};

/// The most bytes in a line.
pub(crate) const MAX_LINE: u64 = 8192;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Verb<'a> {
    /// From the launcher: which release is to run?
    Start,
    /// From the launcher, once the daemon has ended.
    Ended(Ending),
    /// From the launcher, at the deadline of a trial.
    Expire,
    Status,
    /// The name of the craft, the upload's folder, and its path below that.
    Install(&'a str, &'a str, &'a str),
    Try(u32),
    TryNewest(u32),
    Confirm(u32),
    Revert,
    Silence,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Request<'a> {
    pub(crate) launched: u64,
    pub(crate) release: u32,
    pub(crate) verb: Verb<'a>,
}

impl<'a> Request<'a> {
    pub(crate) fn parse(line: &'a str) -> Option<Self> {
        let words: Vec<_> = line.strip_suffix('\n')?.split('\t').collect();
        let [launched, release, words @ ..] = words.as_slice() else {
            return None;
        };
        let trial = |seconds: &str| seconds.parse().ok().filter(|it| TRIAL_SECONDS.contains(it));
        let verb = match *words {
            ["start"] => Verb::Start,
            // The values of `$SERVICE_RESULT`, as in systemd.exec(5).
            ["ended", "success"] => Verb::Ended(Ending::Stopped),
            ["ended", "watchdog" | "timeout"] => Verb::Ended(Ending::Hung),
            ["ended", _] => Verb::Ended(Ending::Crashed),
            ["expire"] => Verb::Expire,
            ["status"] => Verb::Status,
            ["install", craft, folder, below] => Verb::Install(craft, folder, below),
            ["try", seconds] => Verb::Try(trial(seconds)?),
            ["try_newest", seconds] => Verb::TryNewest(trial(seconds)?),
            ["confirm", serial] => Verb::Confirm(serial.parse().ok()?),
            ["revert"] => Verb::Revert,
            ["silence"] => Verb::Silence,
            _ => return None,
        };
        Some(Self {
            launched: launched.parse().ok()?,
            release: release.parse().ok()?,
            verb,
        })
    }
}

/// Milliseconds since the boot, from 1. Setting the date does not move them.
pub(crate) fn now() -> u64 {
    let time = clock_gettime(ClockId::CLOCK_MONOTONIC).map(Duration::from);
    1 + time.unwrap_or_default().as_millis() as u64
}

pub(crate) fn bytes_of(value: impl Data) -> Vec<u8> {
    let mut bytes = Payload::EMPTY;
    value.put(&mut bytes);
    bytes.to_vec()
}

/// Sends a request, and waits at most `timeout` for the answer.
pub(crate) fn ask(socket: &Path, request: String, timeout: Duration) -> io::Result<Report> {
    let (socket, (sender, receiver)) = (socket.to_owned(), mpsc::channel());
    let call = move || {
        let mut stream = UnixStream::connect(socket)?;
        stream.write_all(format!("{request}\n").as_bytes())?;
        let mut answer = String::new();
        BufReader::new(stream.take(MAX_LINE)).read_line(&mut answer)?;
        let report = Launch::decode(answer.trim_end()).and_then(|it| Report::take(&mut &it[..]));
        report.ok_or_else(|| io::Error::other("it has ended without an answer"))
    };
    // A thread, because `connect` has no timeout.
    std::thread::Builder::new().spawn(move || sender.send(call()))?;
    receiver
        .recv_timeout(timeout)
        .map_err(|_| io::ErrorKind::TimedOut)?
}
