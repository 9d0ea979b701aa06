//! `flightctl update`
//!
//! Each step follows from the craft's telemetry, so a second run goes on where the first was cut off.

use std::cell::Cell;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use flightd_components::dictionary::{Argument, Kind};
use flightd_components::update::{
    Ending, Event, Refusal, Report, State, TRIAL_SECONDS, Update as Component,
};
use flightd_components::{Items, Status};
use flightd_update::manifest::{Digest, Head, Manifest};
use flightd_update::patch;

use crate::contact::Contact;
use crate::contact::timing::{self, AWAITING, WAITING};
use crate::failure::{Failure, Result};
use crate::options::Options;
use crate::output::{self, note};
use crate::release::check::STATE_IS_LOST;
use crate::release::products::{self, PATTERN};
use crate::release::short;
use crate::selection::Selection;
use crate::telemetry::News;
use crate::transfer;

/// How long a step may take after the link's own timeout for its outcome.
const STEP: Duration = Duration::from_secs(120);
/// How long the first telemetry may take that tells which release runs.
const FIRST_REPORT: Duration = Duration::from_secs(600);
/// How long the old release may take to return after the deadline of a trial.
const RETURN: Duration = Duration::from_secs(120);
/// How long a packet that was asked for may take.
const REFRESH: Duration = Duration::from_secs(15);
/// How often a confirmation is sent while no outcome comes.
const CONFIRMATIONS: u32 = 3;
/// The pause between two looks at the telemetry.
const PAUSE: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
pub struct Update {
    /// The file that `flightctl release pack` has written
    file: PathBuf,
    /// The craft rolls back unless the release is confirmed within this time
    #[arg(long, value_name = "TIME", default_value = "5min", value_parser = crate::date::timeout)]
    trial: Duration,
    /// The folder on board to upload to [default: the first writable one]
    #[arg(long, value_name = "NAME")]
    folder: Option<String>,
    /// Stop once the release is on trial. Run it again without this to confirm
    #[arg(long)]
    no_confirm: bool,
}

struct Session<'a> {
    options: &'a Options,
    /// A restart of the daemon ends a connection over TCP, and the next use opens it again.
    contact: Option<Box<dyn Contact>>,
    manifest: Manifest,
    start: Instant,
}

fn is_at_rest(report: &Report) -> bool {
    !matches!(report.state, State::Unknown | State::Switching)
}

/// On a slow link each of the many commands of an update takes long enough for a note.
fn explain_only_the_first_wait() {
    let has_explained = Cell::new(false);
    output::divert_notes(move |text| {
        let is_wait = text.starts_with(WAITING) || text.starts_with(AWAITING);
        if !(is_wait && has_explained.replace(true)) {
            output::write_note(text);
        }
    });
}

fn unsuccessful<T>(cause: impl ToString) -> Result<T> {
    Err(Failure::Unsuccessful(cause.to_string()))
}

fn refused<T>(step: &str, cause: Refusal) -> Result<T> {
    let words = match cause {
        Refusal::Off => "updates are off (install a public key on board, and restart the daemon)",
        Refusal::NoInstaller => {
            "the installer did not answer, and may still have done it (run this again)"
        }
        Refusal::Busy => "the installer is busy with the previous step (run this again)",
        Refusal::NoFile => {
            "the installer cannot read the upload (the group flightd must be able to read its folder)"
        }
        Refusal::NotARelease => {
            "the installer does not know the file's format (pack it with the flightctl of the factory copy)"
        }
        Refusal::Signature => "no key on board has signed it (pack it with another --key)",
        Refusal::Altered => "its contents are not those that were signed (pack it again)",
        Refusal::OtherCraft => {
            "it is for another craft (craft in [update] must be the same as on board)"
        }
        Refusal::OtherArchitecture => {
            "its daemon is for another processor (build flightd for the craft)"
        }
        Refusal::NotNewer => {
            "its serial number is not above all that were installed (pack it with a higher --serial)"
        }
        Refusal::TooLarge => "it is too large (a release holds up to 1024 files and 64 MiB)",
        Refusal::NoRoom => {
            "the craft's disk is too full (delete files with files.remove, and run this again)"
        }
        Refusal::Storage => "the craft's disk has failed (see storage.health)",
        Refusal::OnTrial => {
            "a release is on trial (confirm it, or end the trial with update.revert)"
        }
        Refusal::NotOnTrial => {
            "it is no longer on trial (run this again, with a longer --trial if the time ran out)"
        }
        Refusal::NoRelease => "it is not installed (run this again)",
        Refusal::StateNotStored if step == "install" => &format!(
            "it has another state_dir than the running release, so {STATE_IS_LOST} (keep the state_dir that is on board)"
        ),
        Refusal::StateNotStored => {
            "it cannot store its state, so the craft will roll back (check its state_dir)"
        }
        Refusal::NotFromLink => {
            "only a command over a link confirms a release (run this with --link, or through a station)"
        }
        _ => &format!("the installer reports {cause:?}"),
    };
    unsuccessful(format_args!("cannot {step} the release: {words}"))
}

impl Session<'_> {
    fn contact(&mut self) -> Result<&mut dyn Contact> {
        let contact = match self.contact.take() {
            Some(contact) => contact,
            None => {
                let mut contact = self.options.contact()?;
                let events = [
                    "installed",
                    "switching",
                    "confirmed",
                    "refused",
                    "wrong_base",
                ];
                let events = events.map(|name| format!("update.{name}"));
                let selection = Selection::new(&events, &contact.dictionary(), &[Kind::Event]);
                let cause = "the dictionary has no update component (give --config with a file that has [update])";
                contact.follow(&selection.map_err(|_| Failure::Usage(cause.into()))?, false)?;
                contact
            }
        };
        Ok(&mut **self.contact.insert(contact))
    }

    fn tell(&self, step: &str, words: impl std::fmt::Display) -> Result {
        let serial = self.manifest.serial;
        if self.options.json {
            output::json(&serde_json::json!({ "release": serial, "step": step }))
        } else {
            output::line(format_args!("release {serial}: {words}"))
        }
    }

    /// A station may hold values from the last pass, and the craft may have rolled back since. So
    /// only what has arrived during this run counts.
    fn report(&mut self) -> Result<Option<Report>> {
        let start = self.start;
        let contact = self.contact()?;
        let selection = Selection::new(&[PATTERN.into()], &contact.dictionary(), &[Kind::Product])?;
        let samples = contact.latest(&selection);
        let samples = samples.inspect_err(|_| self.contact = None)?;
        let contact = self.contact()?;
        let is_old = samples
            .iter()
            .any(|it| contact.age(it) > Some(start.elapsed()));
        Ok(products::report(&samples).filter(|_| !is_old))
    }

    /// Waits for a report that is `wanted` and at rest, through a restart of the daemon.
    fn await_report(
        &mut self,
        limit: Duration,
        wanted: impl Fn(&Report) -> bool,
    ) -> Result<Option<Report>> {
        let start = Instant::now();
        while start.elapsed() < limit {
            match self.report() {
                Ok(Some(it)) if is_at_rest(&it) && wanted(&it) => {
                    return Ok(Some(it));
                }
                Ok(_) | Err(Failure::NoAnswer(_)) => std::thread::sleep(PAUSE),
                Err(failure) => return Err(failure),
            }
        }
        Ok(None)
    }

    fn send(&mut self, name: &str, value: &str) -> Result<Status> {
        let contact = self.contact()?;
        let dictionary = contact.dictionary();
        let item = dictionary
            .find(Kind::Command, name)
            .map_err(|error| Failure::Usage(error.to_string()))?;
        let arguments = dictionary.encode(item, &[Argument { name: None, value }]);
        contact.send(
            item.id,
            &arguments.map_err(Failure::Usage)?,
            item.is_protected(),
        )
    }

    /// Sends a command, and gives the refusal if there was one. A step can take longer than the link
    /// waits for an outcome, so then the component's event stands for that.
    fn step(&mut self, step: &str, argument: impl ToString) -> Result<Refusal> {
        while self.contact()?.next(Duration::ZERO)?.is_some() {}
        let name = format!("update.{step}");
        let (limit, failure) = match self.send(&name, &argument.to_string()) {
            Ok(Status::Success) => return Ok(Refusal::None),
            Ok(Status::Failure) => (
                4 * PAUSE,
                Failure::Unsuccessful(format!(
                    "{name} has failed, and the event with the cause did not arrive (run this again)"
                )),
            ),
            Ok(status) => return unsuccessful(format_args!("{name}: {status}")),
            Err(Failure::NoAnswer(cause)) => {
                let limit = if step == "install" { STEP } else { 4 * PAUSE };
                (
                    self.options.timeout.unwrap_or(limit),
                    Failure::NoAnswer(format!("{cause} (run this again to continue)")),
                )
            }
            Err(failure) => return Err(failure),
        };
        let start = Instant::now();
        while start.elapsed() < limit {
            let Some(News::Sample(sample)) = self.contact()?.next(PAUSE)? else {
                continue;
            };
            match (Event::decode(sample.id as u8, &sample.bytes), step) {
                (Some(Event::Refused(cause)), _) => return Ok(cause),
                (Some(Event::WrongBase(wanted, running)), _) => {
                    let [wanted, running] = [wanted, running].map(hex::encode);
                    return unsuccessful(format_args!(
                        "cannot install the release: it is a delta from {wanted}, which is not on board; the craft runs {running} (pack it with that release as --base, or without --base)"
                    ));
                }
                (Some(Event::Installed(..)), "install")
                | (Some(Event::Switching(_)), "try" | "try_newest")
                | (Some(Event::Confirmed(_)), "confirm") => return Ok(Refusal::None),
                _ => {}
            }
        }
        Err(failure)
    }

    fn is_ours(&self, serial: u32, digest: [u8; 4]) -> bool {
        (serial, digest) == (self.manifest.serial, self.manifest.files.1.short())
    }

    /// The file may be on board from an earlier pass, so the installer is asked before the upload too.
    fn install(&mut self, file: &Path, remote: &str, report: &Report) -> Result {
        let mut refusal = self.step("install", remote)?;
        if matches!(refusal, Refusal::NoFile | Refusal::Altered) {
            let known = [report.digest, report.staged_digest];
            if let Some(base) = self.manifest.base.filter(|it| !known.contains(&it.short())) {
                note(format_args!(
                    "warning: this is a delta from {}, and the craft runs {}; unless that base is on board too, the installer will refuse it",
                    short(base),
                    hex::encode(report.digest)
                ));
            }
            self.tell("uploading", format_args!("uploading to {remote}"))?;
            let options = self.options;
            transfer::upload(self.contact()?, options, file, remote)?;
            refusal = self.step("install", remote)?;
        }
        // After another refusal the same upload may yet be installed.
        let is_spent = matches!(
            refusal,
            Refusal::None
                | Refusal::Signature
                | Refusal::NotNewer
                | Refusal::OtherCraft
                | Refusal::OtherArchitecture
                | Refusal::StateNotStored
        );
        if is_spent && !matches!(self.send("files.remove", remote), Ok(Status::Success)) {
            note(format_args!(
                "{remote} may still be on board (files.remove deletes it)"
            ));
        }
        match refusal {
            Refusal::None => self.tell("installed", "installed"),
            _ => refused("install", refusal),
        }
    }

    /// Until the next periodic packet, a station would go on showing the trial. The release is
    /// confirmed by now, so a failure here changes nothing.
    fn refresh_station(&mut self) {
        let is_station = self.contact.as_ref().is_some_and(|it| it.is_station());
        if is_station
            && matches!(
                self.send("telemetry.send_packet", "update.housekeeping"),
                Ok(Status::Success)
            )
        {
            let _ = self.await_report(REFRESH, |it| it.state == State::Confirmed);
        }
    }

    fn begin_trial(&mut self, step: &str, before: &Report, seconds: u32) -> Result {
        let limit = match self.step(step, seconds) {
            Ok(Refusal::None) => Duration::from_secs(seconds.into()) + RETURN,
            Ok(refusal) => return refused("try", refusal),
            // The restart may have cut the outcome off.
            Err(Failure::NoAnswer(_)) => RETURN,
            Err(failure) => return Err(failure),
        };
        self.tell("restarting", "waiting for its telemetry")?;
        match self.await_report(limit, |it| it.trial_count != before.trial_count)? {
            Some(it) if self.is_ours(it.release, it.digest) => Ok(()),
            Some(it) if it.state == State::Trial => unsuccessful(format_args!(
                "release {} ({}) is on trial instead of the one in this file (update.revert ends the trial)",
                it.release,
                hex::encode(it.digest)
            )),
            Some(it) => unsuccessful(format_args!(
                "{}; {} runs",
                products::last_ending(&it).unwrap_or("the trial has ended".into()),
                products::name(it.release)
            )),
            None => Err(Failure::NoAnswer(
                "no telemetry shows that the trial has begun (run this again to continue)".into(),
            )),
        }
    }
}

impl Update {
    /// The manifest, and the digest of the whole file.
    fn read(&self) -> Result<(Manifest, Digest)> {
        let bytes = fs::read(&self.file).map_err(|error| Failure::at(&self.file, error))?;
        let checked = Head::parse(&bytes).and_then(|head| {
            let manifest = head.unverified()?;
            patch::check(&manifest, bytes.get(head.size()..).unwrap_or_default()).map(|()| manifest)
        });
        Ok((
            checked.map_err(|error| Failure::at(&self.file, error))?,
            Digest::of(&bytes),
        ))
    }

    /// With the digest, so that no other file has had this name.
    fn remote_name(&self, serial: u32, digest: Digest, options: &Options) -> String {
        let configured = || {
            let settings = options
                .configuration()
                .ok()?
                .needs
                .settings::<Component>()
                .ok()?;
            Some(settings.folders.iter().find(|it| it.writable)?.name.clone())
        };
        let folder = self
            .folder
            .clone()
            .or_else(configured)
            .unwrap_or("inbox".into());
        format!(
            "{}/release-{serial}-{}",
            folder.trim_matches('/'),
            short(digest)
        )
    }

    pub fn run(self, options: &Options) -> Result {
        let seconds = u32::try_from(self.trial.as_secs())
            .ok()
            .filter(|it| TRIAL_SECONDS.contains(it));
        let seconds =
            seconds.ok_or_else(|| Failure::Usage("--trial must be from 1 s to 7 days".into()))?;
        let (manifest, digest) = self.read()?;
        explain_only_the_first_wait();
        let serial = manifest.serial;
        let remote = self.remote_name(serial, digest, options);
        let mut session = Session {
            options,
            contact: None,
            manifest,
            start: Instant::now(),
        };
        let report = match session.report()?.filter(is_at_rest) {
            None => {
                let limit = options.timeout.unwrap_or(FIRST_REPORT);
                note(format_args!(
                    "{AWAITING} that next reports which release runs (timeout: {})",
                    timing::seconds(limit)
                ));
                session.await_report(limit, |_| true)?
            }
            report => report,
        };
        let report = report.ok_or_else(|| {
            Failure::NoAnswer("no new telemetry tells which release runs (is the craft in range, and its transmitter on?)".into())
        })?;

        let is_damaged = (report.last_release, report.last_ending) == (serial, Ending::Damaged);
        match report.state {
            State::Off => return refused("install", Refusal::Off),
            State::Confirmed if session.is_ours(report.release, report.digest) => {
                return session.tell("confirmed", "it runs, and is confirmed already");
            }
            State::Trial if session.is_ours(report.release, report.digest) => {}
            State::Trial => {
                return unsuccessful(format_args!(
                    "release {} is on trial for {} s more (confirm it, or end the trial with update.revert)",
                    report.release, report.trial_left
                ));
            }
            // The craft has gone back from it, and still has it.
            _ if serial == report.newest && serial != report.release && !is_damaged => {
                session.begin_trial("try_newest", &report, seconds)?;
            }
            _ if serial < report.newest.max(report.staged) || serial == report.release => {
                return refused("install", Refusal::NotNewer);
            }
            _ => {
                if is_damaged || !session.is_ours(report.staged, report.staged_digest) {
                    session.install(&self.file, &remote, &report)?;
                }
                session.begin_trial("try", &report, seconds)?;
            }
        }
        session.tell("trial", "on trial")?;
        if self.no_confirm {
            return Ok(());
        }
        // The deadline runs, and a second confirmation does no harm.
        let mut answer = session.step("confirm", serial);
        for _ in 1..CONFIRMATIONS {
            if matches!(answer, Err(Failure::NoAnswer(_))) {
                answer = session.step("confirm", serial);
            }
        }
        match answer? {
            Refusal::None => {
                session.refresh_station();
                session.tell("confirmed", "confirmed")
            }
            refusal => refused("confirm", refusal),
        }
    }
}
