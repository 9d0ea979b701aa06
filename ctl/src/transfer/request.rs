//! One upload, download or listing, from the request to the last acknowledgement.

use std::path::Path;
use std::time::Duration;

use flightd_components::cfdp::{
    ChecksumType, Condition, Event, Kind, MAX_FILE, Phase, Put, Role, Transfer,
};
use flightd_components::io::MAX_NAME;

use super::disk;
use super::local::{Local, Own};
use super::progress::{Progress, cause};
use super::record::{Record, name_of};
use super::session::Session;
use crate::contact::Contact;
use crate::contact::timing::seconds;
use crate::failure::{Failure, Result};
use crate::options::Options;
use crate::output::note;

/// How often the progress is looked at while nothing happens.
const TICK: Duration = Duration::from_millis(200);
/// After so many of the link's timers without progress, the craft counts as silent.
const SILENT_TIMERS: u32 = 10;
/// For so many timers after its end, a transfer waits for the craft's last PDUs.
const CLOSING_TIMERS: u32 = 3;

/// What a finished transfer has done.
pub struct Summary {
    pub bytes: u64,
    /// How many of them an earlier run had done.
    pub resumed_at: u64,
    pub time: Duration,
}

struct Request<'a> {
    session: Session<'a>,
    own: Own,
    remote: &'a str,
    /// The destination in a request. The craft drops an earlier request with the same, so it is this
    /// transfer's alone.
    alias: String,
    progress: Progress,
    /// The path's timer.
    timer: Duration,
    /// When the craft was last asked, and how long its answer is waited for.
    asked: (Duration, Duration),
    /// How far an earlier run had come, while this one continues that.
    resumed_at: Option<u64>,
    /// Whether the craft has said how the transfer ended for it, or will not.
    has_response: bool,
}

impl Request<'_> {
    /// Takes up the transfer of an earlier run, if the record has one.
    fn resume(&mut self) {
        let engine = &mut self.session.engine;
        let is_live =
            |it: &&Transfer| it.kind == Kind::File && it.phase != Phase::Closing && it.done > 0;
        let found = engine.transfers().find(is_live);
        if let Some(transfer) = found {
            (self.own.key, self.own.request) = (Some(transfer.key), transfer.origin);
            self.resumed_at = Some(transfer.done);
        }
        let sent = engine
            .transfers()
            .filter(|it| it.role == Role::Sending && Some(it.key) != self.own.key);
        for key in sent.map(|it| it.key).collect::<Vec<_>>() {
            engine.cancel(key, Duration::ZERO);
        }
        // The source is compared before the craft is heard, whose Finished is for the earlier run's bytes.
        self.session.work(|transfer, op| self.own.run(transfer, op));
    }

    fn ask(&mut self) -> Result {
        let put = Put {
            checksum: ChecksumType::Crc32,
            pdu_crc: true,
            wants_cause: true,
            ..Put::new(0, self.remote, self.remote)
        };
        let (now, engine) = (self.session.now(), &mut self.session.engine);
        let destination = &self.alias;
        let key = match self.own.local {
            Local::Source(_) => engine.put(put, now),
            Local::Destination { .. } => engine.get(Put { destination, ..put }, now),
            Local::Listing(_) => engine.list(Put { destination, ..put }, now),
        };
        let too_long = |_| {
            Failure::Usage(format!(
                "{}: the name is too long for the packets of this link (use a shorter one)",
                self.remote
            ))
        };
        let key = key.map_err(too_long)?;
        (self.own.key, self.own.request) = match self.own.local {
            Local::Source(_) => (Some(key), None),
            _ => (
                None,
                engine.transfers().find(|it| it.key == key).map(|it| it.id),
            ),
        };
        self.asked = (now, (2 * self.asked.1).max(SILENT_TIMERS * self.timer));
        (self.resumed_at, self.own.error) = (None, None);
        self.has_response = !matches!(self.own.local, Local::Destination { .. });
        Ok(())
    }

    /// Whether a request has come to nothing, though the craft is in reach.
    fn should_ask_again(&self) -> bool {
        let ((at, wait), session) = (self.asked, &self.session);
        let is_pending = session.engine.transfers().any(|it| self.own.includes(it));
        !is_pending && session.heard_at.is_some_and(|heard| heard > at + wait)
    }

    fn step(&mut self) -> Result {
        self.session
            .step(TICK, |transfer, op| self.own.run(transfer, op))
    }

    /// The file's size or the cause of the failure, once the transfer has ended.
    fn outcome(&mut self) -> Option<Result<u64, String>> {
        let mut outcome = None;
        while let Some(event) = self.session.engine.next_event() {
            let ended = match event {
                Event::Response {
                    request,
                    condition,
                    errno,
                } if self.own.request == Some(request) => {
                    self.has_response = true;
                    (condition != Condition::NoError).then(|| Err(cause(condition, errno)))
                }
                Event::Ended(it) if self.own.includes(&it) => match (it.kind, it.condition) {
                    // Only a file waits through a silence. The others are asked for again.
                    (Kind::Message, Condition::NoError) => None,
                    (Kind::Message | Kind::Listing, Condition::InactivityDetected) => None,
                    (_, Condition::NoError) => Some(Ok(it.size)),
                    _ => Some(Err(self
                        .own
                        .error
                        .take()
                        .unwrap_or_else(|| cause(it.condition, it.errno)))),
                },
                _ => None,
            };
            outcome = outcome.or(ended);
        }
        outcome
    }

    /// Runs until the transfer has ended. It fails if there was no progress for `timeout`.
    fn run(&mut self, timeout: Option<Duration>) -> Result<Result<u64, String>> {
        self.resume();
        if self.own.key.is_none() {
            self.ask()?;
        }
        let (mut last, mut progress_at, mut was_silent) = (None, Duration::ZERO, false);
        loop {
            self.step()?;
            match self.outcome() {
                Some(Err(cause)) if self.resumed_at.is_some() => {
                    self.progress.clear();
                    note(format_args!(
                        "starting from the beginning, because the earlier transfer cannot be resumed: {cause}"
                    ));
                    self.ask()?;
                }
                Some(outcome) => return Ok(outcome),
                None if self.should_ask_again() => self.ask()?,
                None => {}
            }
            let now = self.session.now();
            let transfer = self
                .session
                .engine
                .transfers()
                .find(|it| Some(it.key) == self.own.key);
            let done = transfer.map(|it| it.done);
            if std::mem::replace(&mut last, done) != done {
                progress_at = now;
            }
            let quiet = now - progress_at;
            if timeout.is_some_and(|it| quiet >= it) {
                let quiet = seconds(quiet);
                return Err(Failure::NoAnswer(format!(
                    "no answer from the craft for {quiet} (is the transmitter off, or --config not the daemon's?)"
                )));
            }
            let is_silent = quiet > SILENT_TIMERS * self.timer;
            if !std::mem::replace(&mut was_silent, is_silent) && is_silent {
                self.progress.clear();
                note("waiting for the craft; after Ctrl-C, the same command resumes the transfer");
            }
            if let Some(transfer) = transfer.filter(|it| it.kind == Kind::File) {
                self.progress.show(transfer, is_silent);
            }
        }
    }

    /// Stays for the last acknowledgements, so that the craft can close its end too. The outcome is
    /// certain by now, so a link that fails changes nothing.
    fn close(&mut self) {
        let until = self.session.now() + CLOSING_TIMERS * self.timer;
        while self.session.now() < until && self.step().is_ok() {
            self.outcome();
            let is_open = self
                .session
                .engine
                .transfers()
                .any(|it| self.own.includes(it));
            let is_sent = self.session.is_drained && !self.session.channel.is_transmitting();
            if is_sent && self.has_response && !is_open {
                return;
            }
        }
    }
}

fn transfer(
    contact: &mut dyn Contact,
    options: &Options,
    local: Local,
    remote: &str,
    name: Option<&str>,
) -> Result<(Summary, Local)> {
    if remote.trim_start_matches('/').len() > MAX_NAME {
        return Err(Failure::Usage(format!(
            "{remote}: a name has at most {MAX_NAME} bytes"
        )));
    }
    let mut channel = contact.files(options)?;
    let timer = channel.profile().path.timer;
    let record = name.map(Record::claim).transpose()?.flatten();
    let mut request = Request {
        session: Session::open(&mut *channel, record.as_ref().map(|it| it.path.clone())),
        has_response: !matches!(local, Local::Destination { .. }),
        own: Own::new(local),
        remote,
        alias: name.map_or_else(|| format!("ls-{}", std::process::id()), String::from),
        progress: Progress::default(),
        timer,
        asked: Default::default(),
        resumed_at: None,
    };
    // A file waits for the next pass, but a listing is wanted now.
    let timeout = options
        .timeout
        .or(name.is_none().then_some(SILENT_TIMERS * timer));
    let ended = request.run(timeout);
    let (time, resumed_at) = (request.session.now(), request.resumed_at.unwrap_or(0));
    request.progress.clear();
    let outcome = ended.map_err(|failure| {
        request.session.engine.checkpoint();
        request
            .session
            .work(|transfer, op| request.own.run(transfer, op));
        match failure {
            Failure::NoAnswer(cause) if record.is_some() => {
                Failure::NoAnswer(format!("{cause}; the same command resumes the transfer"))
            }
            other => other,
        }
    })?;
    request.has_response |= request.own.key.is_none();
    request.close();
    if let Some(record) = record {
        record.remove();
    }
    let bytes = outcome.map_err(|cause| Failure::Unsuccessful(format!("{remote}: {cause}")))?;
    if matches!(request.own.local, Local::Source(_)) && resumed_at > 0 && !request.own.has_read {
        note(format_args!(
            "an earlier run had delivered all of {remote}; if it has been removed or replaced on the craft since, upload it again"
        ));
    }
    Ok((
        Summary {
            bytes,
            resumed_at,
            time,
        },
        request.own.local,
    ))
}

/// Uploads a file, or goes on with an earlier attempt. It succeeds once the craft has verified and stored it.
pub fn upload(
    contact: &mut dyn Contact,
    options: &Options,
    local: &Path,
    remote: &str,
) -> Result<Summary> {
    let metadata = disk::open_source(local).and_then(|it| it.metadata());
    if metadata.map_err(|error| Failure::at(local, error))?.len() > MAX_FILE {
        return Err(Failure::at(local, "a file must be smaller than 4 GiB"));
    }
    // One record for each destination: that of a file which another has replaced would still claim success.
    let name = name_of("upload", None, remote);
    let local = Local::Source(local.into());
    Ok(transfer(contact, options, local, remote, Some(&name))?.0)
}

/// Downloads a file in the same way. Only a whole, verified file replaces `local`.
pub fn download(
    contact: &mut dyn Contact,
    options: &Options,
    remote: &str,
    local: &Path,
) -> Result<Summary> {
    if local.symlink_metadata().is_ok_and(|it| !it.is_file()) {
        return Err(Failure::at(local, "it exists, and is not a regular file"));
    }
    let folder = disk::folder_of(local);
    let access = nix::unistd::access(&folder.join("."), nix::unistd::AccessFlags::W_OK);
    access.map_err(|errno| {
        Failure::at(
            local,
            format_args!("cannot write in its folder: {}", errno.desc()),
        )
    })?;
    let name = name_of("download", Some(local), remote);
    let (part, path) = (folder.join(format!(".{name}.part")), local.into());
    let local = Local::Destination { part, path };
    Ok(transfer(contact, options, local, remote, Some(&name))?.0)
}

/// The listing of a folder, as the craft sends it.
pub fn list(contact: &mut dyn Contact, options: &Options, remote: &str) -> Result<Vec<u8>> {
    match transfer(contact, options, Local::Listing(Vec::new()), remote, None)?.1 {
        Local::Listing(bytes) => Ok(bytes),
        _ => Ok(Vec::new()),
    }
}
