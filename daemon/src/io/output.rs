//! The daemon's end of an output's guard. A guard that ends or hangs is replaced, and a new one
//! begins by switching its output off.

use std::ffi::OsString;
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use flightd_components::io::{FilePath, OutputDevice};
use mio::net::UnixStream;
use mio::{Interest, Registry, Token};

use super::answers::Answers;
use super::jobs::{Jobs, Kind};
use crate::output_guard;

/// The least time from one start of the guard to the next.
const RESTART_AFTER: Duration = Duration::from_millis(200);

pub(super) struct Output {
    argument: OsString,
    socket: Option<UnixStream>,
    /// The guard, and those before it that have not been reaped.
    guards: Vec<Child>,
    start_at: Duration,
}

impl Output {
    /// The guard preempts a daemon that spins at `priority`.
    pub(super) fn new(
        index: usize,
        path: &FilePath,
        output: &OutputDevice,
        priority: Option<u8>,
    ) -> Self {
        let priority = priority.map_or(0, |it| (it + 1).min(99));
        Self {
            argument: output_guard::argument(index, priority, path, output),
            socket: None,
            guards: Vec::new(),
            start_at: Duration::ZERO,
        }
    }

    fn start(&mut self, (registry, token): (&Registry, Token)) -> io::Result<UnixStream> {
        self.guards
            .retain_mut(|it| matches!(it.try_wait(), Ok(None)));
        if self.guards.len() > 1 {
            // They hang in the kernel, as another would.
            return Err(io::Error::from_raw_os_error(nix::libc::EBUSY));
        }
        let (ours, theirs) = std::os::unix::net::UnixStream::pair()?;
        ours.set_nonblocking(true)?;
        let mut ours = UnixStream::from_std(ours);
        registry.register(&mut ours, token, Interest::READABLE)?;
        // This path leads to the running program even after an upgrade has replaced its file. In a
        // process group of its own, the guard is spared a signal to the daemon's job in a shell.
        let guard = Command::new("/proc/self/exe")
            .arg0("flightd")
            .arg(format!("--{}", output_guard::FLAG))
            .arg(&self.argument)
            .stdin(OwnedFd::from(theirs))
            .stdout(Stdio::null())
            .process_group(0)
            .spawn()?;
        self.guards.push(guard);
        Ok(ours)
    }

    /// The jobs are carried out one at a time, in order. A failure ends them all.
    pub(super) fn work(
        &mut self,
        jobs: &mut Jobs,
        now: Duration,
        poll: (&Registry, Token),
        answers: &mut Answers,
    ) {
        let socket = match self.socket.take() {
            Some(socket) => Ok(socket),
            None if now < self.start_at => return,
            None => {
                self.start_at = now + RESTART_AFTER;
                self.start(poll)
            }
        };
        match socket.and_then(|it| exchange(&it, jobs, now, answers).map(|()| it)) {
            Ok(socket) => self.socket = Some(socket),
            Err(error) => {
                // One that has been given up on must not switch on later.
                if let Some(guard) = self.guards.last_mut() {
                    let _ = guard.kill();
                }
                jobs.fail_all(&error, answers);
            }
        }
    }

    pub(super) fn deadline(&self) -> Option<Duration> {
        self.socket.is_none().then_some(self.start_at)
    }
}

fn exchange(
    mut socket: &UnixStream,
    jobs: &mut Jobs,
    now: Duration,
    answers: &mut Answers,
) -> io::Result<()> {
    let mut status = [0; 5];
    match socket.read(&mut status) {
        Ok(5) => jobs.end(0, Ok(&status), answers),
        Ok(_) => return Err(io::Error::from_raw_os_error(nix::libc::EPIPE)),
        Err(error) if error.kind() == ErrorKind::WouldBlock => {}
        Err(error) => return Err(error),
    }
    if jobs.deadline().is_some_and(|at| at <= now) {
        return Err(io::Error::from_raw_os_error(nix::libc::ETIMEDOUT));
    }
    if let Some(job) = jobs.waiting.front_mut().filter(|job| !job.is_begun) {
        let mut request = [u8::from(job.kind == Kind::Write), 0, 0, 0, 0];
        (request.iter_mut().skip(1).zip(&job.data)).for_each(|(to, from)| *to = *from);
        socket.write_all(&request)?;
        job.is_begun = true;
    }
    Ok(())
}
