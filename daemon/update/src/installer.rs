//! The installer. systemd starts it for each connection, as a user of its own that alone writes the releases.

use std::fmt::Arguments;
use std::fs::{self, File};
use std::io::{self, BufRead, Read, Write};
use std::os::unix::fs::symlink;

use flightd_components::Data;
use flightd_components::update::{Refusal, Report};
use flightd_drivers::StateFiles;
use nix::fcntl::{Flock, FlockArg};

use crate::error::{Error, Result, require};
use crate::policy::{Ledger, Policy, Run};
use crate::protocol::{MAX_LINE, Request, Verb, bytes_of, now};
use crate::slots::Slots;
use crate::{Paths, log};

/// A caller that says nothing holds a process for no longer.
const TIMEOUT_S: u32 = 60;
/// The file in memory: this version, the run, and the ledger while the disk does not take it.
const RUN: &str = "run";
const RUN_VERSION: u8 = 1;
/// The link to the folder of the release that runs.
const ACTIVE: &str = "active";
/// A path unit restarts the payloads whenever this file is written.
const SWITCHED: &str = "switched";

/// The run, and the ledger if the disk has not taken it. This needs no lock, since the file is replaced whole.
pub(crate) fn recall(paths: &Paths) -> (Run, Option<Ledger>) {
    let memory = fs::read(paths.run.join(RUN)).unwrap_or_default();
    let memory = &mut memory.strip_prefix(&[RUN_VERSION]).unwrap_or_default();
    (Run::take(memory).unwrap_or_default(), Ledger::take(memory))
}

/// The clock and the log, which the simulation replaces.
pub struct Host<'a> {
    /// The milliseconds since the boot, from 1.
    pub now: &'a dyn Fn() -> u64,
    /// Takes a line for the journal.
    pub log: fn(Arguments),
}

struct Installer<'a> {
    paths: &'a Paths,
    host: Host<'a>,
    slots: Slots<'a>,
    policy: Policy,
    disk: StateFiles,
    /// The ledger that the disk has.
    stored: Ledger,
    _lock: Flock<File>,
}

impl<'a> Installer<'a> {
    fn open(paths: &'a Paths, host: Host<'a>) -> io::Result<Self> {
        let lock = File::options()
            .create(true)
            .append(true)
            .open(paths.run.join("lock"))?;
        let _lock = Flock::lock(lock, FlockArg::LockExclusive).map_err(|it| it.1)?;
        let mut disk = StateFiles::new(&paths.releases, 255);
        let stored = disk.load()?.state.and_then(|it| Ledger::take(&mut &it[..]));
        let stored = stored.unwrap_or_default();
        let (run, unstored) = recall(paths);
        let policy = Policy {
            run,
            ledger: unstored.unwrap_or(stored),
        };
        Ok(Self {
            paths,
            host,
            slots: Slots::new(paths),
            policy,
            disk,
            stored,
            _lock,
        })
    }

    fn store_ledger(&mut self) -> io::Result<()> {
        if self.policy.ledger != self.stored {
            self.disk.write(&bytes_of(self.policy.ledger))?;
            self.stored = self.policy.ledger;
        }
        Ok(())
    }

    fn store_run(&self) -> io::Result<()> {
        let Policy { ledger, run } = self.policy;
        let unstored = (ledger != self.stored).then(|| bytes_of(ledger));
        let new = self.paths.run.join("run.new");
        fs::write(
            &new,
            [
                vec![RUN_VERSION],
                bytes_of(run),
                unstored.unwrap_or_default(),
            ]
            .concat(),
        )?;
        fs::rename(new, self.paths.run.join(RUN))
    }

    /// Makes a change that holds only if the disk takes it.
    fn commit(&mut self, change: impl FnOnce(&mut Policy) -> Result) -> Result {
        let before = self.policy;
        change(&mut self.policy)?;
        self.store_ledger().inspect_err(|_| self.policy = before)?;
        if let Err(error) = self.slots.tidy(&self.policy) {
            (self.host.log)(format_args!("cannot delete an old release: {error}"));
        }
        Ok(())
    }

    /// Points the link for the payloads at the release that runs.
    fn activate(&self) -> io::Result<()> {
        let Paths { run, .. } = self.paths;
        let (folder, new) = (
            self.paths.folder(self.policy.run.release),
            run.join("active.new"),
        );
        if fs::read_link(run.join(ACTIVE)).is_ok_and(|it| it == folder) {
            return Ok(());
        }
        let _ = fs::remove_file(&new);
        symlink(folder, &new)?;
        fs::rename(new, run.join(ACTIVE))?;
        File::create(run.join(SWITCHED)).map(drop)
    }

    fn carry_out(
        &mut self,
        Request {
            launched,
            release,
            verb,
        }: Request,
    ) -> Result {
        let Host { now, log } = self.host;
        let slots = &self.slots;
        let verify = |serial| {
            let verified = slots.verify(serial);
            let failed = |error: &Error| log(format_args!("release {serial} is damaged: {error}"));
            verified.inspect_err(failed).ok().map(|it| it.short())
        };
        // A request may have waited behind a disk that hung, while the daemon was started again.
        let run = self.policy.run;
        let is_current = launched > run.launched || launched == run.launched && verb != Verb::Start;
        require(
            is_current,
            Refusal::Busy,
            "the request is from an earlier run",
        )?;
        let is_known = (launched, release) == (run.launched, run.release);
        if !is_known && !matches!(verb, Verb::Start | Verb::Ended(_)) {
            require(
                release == 0,
                Refusal::NotOnTrial,
                "the installer has not started this run",
            )?;
            self.policy
                .started_without_us(launched, now(), verify(0).unwrap_or_default());
        }
        match verb {
            Verb::Start => self.policy.start(launched, now(), &verify),
            Verb::Ended(exit) => self.policy.ended(exit),
            Verb::Expire => self.policy.expire(now()),
            Verb::Status => {}
            Verb::Revert => self.policy.revert()?,
            Verb::Silence => self.policy.silence()?,
            Verb::Try(seconds) => self.commit(|it| it.try_next(seconds))?,
            Verb::TryNewest(seconds) => self.commit(|it| it.try_newest(seconds))?,
            Verb::Confirm(serial) => self.commit(|it| it.confirm(serial, now()))?,
            Verb::Install(craft, folder, below) => {
                self.policy.require_rest()?;
                let manifest = slots.install(craft, (folder, below), &self.policy)?;
                self.commit(|it| {
                    it.stage(manifest.serial, manifest.files.1.short());
                    Ok(())
                })?;
            }
        }
        Ok(())
    }

    /// The way back must work on a disk that takes no writes, so memory comes first and the disk may fail.
    fn answer(&mut self, request: Request) -> io::Result<Report> {
        let Host { now, log } = self.host;
        let result = self.carry_out(request);
        self.store_run()?;
        match self.store_ledger() {
            Ok(()) => self.store_run()?,
            Err(error) => log(format_args!("cannot store the installer's state: {error}")),
        }
        self.activate()?;
        let mut report = self.policy.report(now());
        let Report { release, state, .. } = report;
        match result {
            Ok(()) => log(format_args!(
                "{:?}: release {release}, {state:?}",
                request.verb
            )),
            Err(error) => {
                log(format_args!("{:?}: refused: {error}", request.verb));
                (report.refusal, report.wanted) = (error.refusal, error.wanted);
            }
        }
        Ok(report)
    }
}

/// Carries out the request in `line`.
pub fn answer(paths: &Paths, host: Host, line: &str) -> io::Result<Report> {
    let request = Request::parse(line);
    let request = request.ok_or_else(|| io::Error::other(format!("{line:?} is not a request")))?;
    Installer::open(paths, host)?.answer(request)
}

/// Answers the one request on standard input.
pub fn serve(paths: &Paths) -> io::Result<()> {
    let mut line = String::new();
    nix::unistd::alarm::set(TIMEOUT_S);
    io::stdin().lock().take(MAX_LINE).read_line(&mut line)?;
    nix::unistd::alarm::cancel();
    let host = Host {
        now: &now,
        log: |words| log(words),
    };
    let report = answer(paths, host, &line)?;
    writeln!(io::stdout(), "{}", hex::encode(bytes_of(report)))
}
