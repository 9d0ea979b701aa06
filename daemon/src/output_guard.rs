//! The guard of one output: a process that alone switches it, and ends its pulses.
//!
//! A GPIO line keeps its level after its owner has died, and the watchdog takes over 10 s to notice a
//! daemon that hangs. So the daemon starts its own program again with [`FLAG`], and with a socket
//! as its input. A request there is a byte, 1 to switch and 0 to ask, and the milliseconds as a
//! `u32`. The answer is an `OutputStatus`. When the socket closes, the guard switches off and ends.

use std::ffi::OsString;
use std::os::fd::AsFd;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, fs, io};

use flightd_components::io::{
    Errno, FilePath, OnTime, OutputDevice, OutputLimits, OutputStatus, UNTIL_LIMIT,
};
use flightd_components::{Data, Payload};
use flightd_drivers::{Pin, realtime};
use flightd_wire::Fingerprint;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{SigEvent, SigSet, SigevNotify, Signal};
use nix::sys::timer::{Expiration, Timer, TimerSetTimeFlags};
use nix::time::ClockId;

pub(crate) const FLAG: &str = "output-guard";
/// The pause before it tries again to switch off.
const RETRY: Duration = Duration::from_millis(100);
/// How often it tries that once the daemon is gone.
const LAST_TRIES: u32 = 20;
/// A guard leaves its argument in a file of this name and a number, for [`switch_all_off`].
const NOTE: &str = "output.";
/// A later release may have started the guards whose notes this one reads.
const VERSION: &str = "1";

/// The value of [`FLAG`]: the version, the output's number, the real-time priority, the two limits, 1 for
/// active low, the line or nothing, and the path, with commas between.
pub(crate) fn argument(
    index: usize,
    priority: u8,
    path: &FilePath,
    output: &OutputDevice,
) -> OsString {
    let line = output.line.map(|it| it.to_string()).unwrap_or_default();
    let (on, off) = (output.limits.max_on_ms, output.limits.min_off_ms);
    let low = u8::from(output.active_low);
    let mut text = format!("{VERSION},{index},{priority},{on},{off},{low},{line},").into_bytes();
    text.extend(&path.0);
    OsString::from_vec(text)
}

struct Guard {
    index: u32,
    priority: u8,
    time: OnTime,
    active_low: bool,
    pin: Pin,
    /// Whether it is on, if the last attempt to switch it has succeeded.
    level: Option<bool>,
    /// Whether it has been switched on, and not yet off.
    may_be_on: bool,
    pause: Option<PauseNote>,
}

/// The time since the boot, which all guards share.
fn now() -> Duration {
    ClockId::CLOCK_MONOTONIC
        .now()
        .map_or(Duration::ZERO, Into::into)
}

/// Tells the next guard of an output when `min_off_s` is over, so that a loop of restarts cannot
/// keep a burn wire on. It holds the version and the milliseconds since the boot, with a comma between.
struct PauseNote {
    path: PathBuf,
    written: Duration,
}

impl PauseNote {
    /// It is named after the pin, whose number the fallback or a new release may change.
    fn of(pin: &[u8], line: Option<u32>) -> Option<Self> {
        let mut name = Fingerprint::default();
        name.add(pin);
        name.add(&line.unwrap_or(u32::MAX).to_be_bytes());
        let path = runtime_folder()?.join(format!("pause.{}", name.0));
        let written = Duration::ZERO;
        Some(Self { path, written })
    }

    /// One that a kill has left empty stands for a whole pause.
    fn read(&self) -> Option<Duration> {
        let text = fs::read_to_string(&self.path).ok()?;
        let end = text.strip_prefix(VERSION).and_then(|it| it.get(1..));
        let end = end.and_then(|it| it.parse().ok());
        Some(end.map_or(Duration::MAX, Duration::from_millis))
    }

    fn write(&mut self, end: Duration) {
        if std::mem::replace(&mut self.written, end) != end {
            let _ = fs::write(&self.path, format!("{VERSION},{}", end.as_millis() as u64));
        }
    }
}

impl Guard {
    fn parse(argument: &[u8]) -> Option<Self> {
        let mut parts = argument.splitn(8, |byte| *byte == b',');
        parts.next().filter(|it| *it == VERSION.as_bytes())?;
        let mut number = || std::str::from_utf8(parts.next()?).ok()?.parse::<u32>().ok();
        let (index, priority) = (number()?, number()?);
        let limits = OutputLimits {
            max_on_ms: number()?,
            min_off_ms: number()?,
        };
        let (low, line) = (number()?, number());
        let path = parts.next()?;
        // An output that may stay on has nothing to cool, and is often switched on once at each start.
        let must_cool = limits.max_on_ms != UNTIL_LIMIT && limits.min_off_ms > 0;
        Some(Self {
            pause: PauseNote::of(path, line).filter(|_| must_cool),
            index,
            priority: priority as u8,
            time: OnTime::new(limits),
            active_low: low == 1,
            pin: Pin::new(OsString::from_vec(path.into()).into(), line),
            level: None,
            may_be_on: false,
        })
    }

    fn set(&mut self, on: bool) -> io::Result<()> {
        if self.level.take() != Some(on) {
            self.pin.set(on != self.active_low)?;
        }
        (self.level, self.may_be_on) = (Some(on), on);
        Ok(())
    }

    fn note_pause(&mut self) {
        if let Some(note) = &mut self.pause {
            note.write(self.time.pause_end());
        }
    }

    /// Brings the pin to where its time has it. One that cannot be switched on is switched off.
    fn follow(&mut self, now: Duration) -> OutputStatus {
        let mut status = self.time.status(now);
        if let Err(error) = self.set(status.is_on) {
            self.time.switch(0, now);
            self.time.status(now);
            let _ = self.set(false);
            status.error_number = error.raw_os_error().map_or(Errno::IO.0, |it| it as u16);
            status.is_on = self.may_be_on;
        }
        status
    }

    /// Ends only with an error, or when the daemon has gone.
    fn serve(&mut self) -> nix::Result<()> {
        // The kernel resumes a stopped process for this signal, so not even a SIGSTOP to all of the
        // unit's processes leaves an output on.
        let resume = SigEvent::new(SigevNotify::SigevSignal {
            signal: Signal::SIGCONT,
            si_value: 0,
        });
        let mut alarm = Timer::new(ClockId::CLOCK_MONOTONIC, resume)?;
        let socket = io::stdin();
        if let Some(end) = self.pause.as_ref().and_then(PauseNote::read) {
            self.time.continue_pause(end, now());
        }
        let mut answer_is_due = false;
        loop {
            // The note and the alarm are set before the pin is.
            self.note_pause();
            let wait = self.time.end().filter(|end| *end < Duration::MAX);
            let wait = wait.map(|end| end.saturating_sub(now()));
            if let Some(wait) = wait {
                let once = Expiration::OneShot((wait + Duration::from_micros(1)).into());
                alarm.set(once, TimerSetTimeFlags::empty())?;
            }
            let status = self.follow(now());
            if std::mem::take(&mut answer_is_due) {
                let mut answer = Payload::EMPTY;
                status.put(&mut answer);
                nix::unistd::write(&socket, &answer)?;
            }
            let wait = match self.time.end() {
                Some(end) => end.saturating_sub(now()),
                None if self.may_be_on => RETRY,
                None => Duration::MAX,
            };
            // Rounded up, and at most a minute, of which the kernel may add a thousandth.
            let wait = PollTimeout::from(wait.as_micros().div_ceil(1000).min(60_000) as u16);
            if poll(&mut [PollFd::new(socket.as_fd(), PollFlags::POLLIN)], wait)? == 0 {
                continue;
            }
            let mut request = [0; 5];
            if nix::unistd::read(&socket, &mut request)? != request.len() {
                return Ok(());
            }
            // A period that has just run out ends with the pin off, whatever the request is.
            let now = now();
            self.follow(now);
            if let [1, milliseconds @ ..] = request {
                let milliseconds = u32::from_be_bytes(milliseconds);
                self.time.switch(milliseconds, now);
            }
            answer_is_due = true;
        }
    }

    fn switch_off(&mut self) -> io::Result<()> {
        for _ in 1..LAST_TRIES {
            if self.set(false).is_ok() || !self.may_be_on {
                break;
            }
            std::thread::sleep(RETRY);
        }
        self.set(false)
    }
}

/// The whole of a guard's life.
pub(crate) fn run(argument: &OsString) -> io::Result<()> {
    let mut guard = Guard::parse(argument.as_bytes()).ok_or(io::ErrorKind::InvalidInput)?;
    // Signals for the daemon reach its guards too. They end when it has.
    let mut signals = SigSet::all();
    signals.remove(Signal::SIGCONT);
    signals.thread_set_mask()?;
    let _ = nix::sys::prctl::set_name(c"output-guard");
    if guard.priority > 0 {
        let _ = realtime::set_priority(guard.priority);
    }
    if let Some(folder) = runtime_folder() {
        let note = folder.join(format!("{NOTE}{}", guard.index));
        let _ = fs::write(note, argument.as_bytes());
    }
    let served = guard.serve();
    guard.switch_off()?;
    guard.time.switch(0, now());
    guard.note_pause();
    match served {
        Err(nix::Error::EPIPE | nix::Error::ECONNRESET) => Ok(()),
        served => Ok(served?),
    }
}

/// systemd makes it for the unit, and keeps it across restarts of the daemon.
fn runtime_folder() -> Option<PathBuf> {
    env::split_paths(&env::var_os("RUNTIME_DIRECTORY")?).next()
}

/// For `ExecStopPost`, in case the guards were killed together with the daemon.
pub(crate) fn switch_all_off() -> io::Result<()> {
    let folder = runtime_folder().ok_or_else(|| {
        io::Error::other("--outputs-off needs RUNTIME_DIRECTORY, which systemd sets (use it only in ExecStopPost)")
    })?;
    let switch_off = |note: &Path| match Guard::parse(&fs::read(note)?) {
        // The next run may have given the pin to something else.
        Some(mut guard) => guard.set(false).and_then(|()| fs::remove_file(note)),
        None => Err(io::ErrorKind::InvalidData.into()),
    };
    let mut result = Ok(());
    for entry in fs::read_dir(folder)?.flatten() {
        if entry.file_name().as_bytes().starts_with(NOTE.as_bytes()) {
            if let Err(error) = switch_off(&entry.path()) {
                let note = entry.path();
                result = Err(io::Error::other(format!("{}: {error}", note.display())));
            }
        }
    }
    result
}
