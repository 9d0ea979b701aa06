//! The socket of the daemon, or of a station, as a [`Contact`].

use std::collections::{HashMap, HashSet, VecDeque};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use flightd_components::Status;
use flightd_components::dictionary::{Dictionary, Kind};
use flightd_ipc::protocol::{MAX_REQUEST, Request};
use flightd_ipc::{Client, Error, Kinds, Message, Sample};
use flightd_wire::TelemetryPacket;

use super::Contact;
use super::commander::ARM;
use super::notice::Notice;
use crate::failure::{Failure, Result};
use crate::options::Options;
use crate::output::note;
use crate::playback::Sorted;
use crate::selection::Selection;
use crate::telemetry::{News, Unpacker};
use crate::transfer::channel::Channel;
use crate::transfer::relay::Relayed;

/// The timeout for requests other than commands.
const REPLY: Duration = Duration::from_secs(5);
/// The timeout for a command, which may be slow. The daemon itself answers `timeout` for one that
/// hangs.
const OUTCOME: Duration = Duration::from_secs(60);

/// A station ends every wait by itself, as its link allows. This is only for one that hangs.
const STATION: Duration = Duration::from_secs(3600);
/// The most packets of a playback that wait for the caller.
const MAX_PLAYED: usize = 4096;
/// The most data products that a station is asked to wait for.
const MAX_AWAITED: usize = (MAX_REQUEST - 16) / 2;

/// What a station's notices have said.
#[derive(Default)]
struct Notices {
    is_station: bool,
    failure: Option<String>,
    ages: HashMap<u16, Duration>,
    before_command: HashSet<u16>,
    /// Each packet that is not known to be live, with whether it is known to be played.
    played: VecDeque<(Vec<u8>, bool)>,
}

impl Notices {
    fn take(&mut self, line: &str) {
        match Notice::parse(line) {
            Some(Notice::Station) => self.is_station = true,
            Some(Notice::Note(text)) => note(text),
            Some(Notice::Failed(cause)) => self.failure = Some(cause),
            Some(Notice::Old(product, age)) => drop(self.ages.insert(product, age)),
            Some(Notice::Before(product)) => drop(self.before_command.insert(product)),
            _ if self.played.len() == MAX_PLAYED => {}
            Some(Notice::Played(packet)) => self.played.push_back((packet, true)),
            Some(Notice::Unsure(packet)) => self.played.push_back((packet, false)),
            None => {}
        }
    }
}

fn lock(notices: &Mutex<Notices>) -> MutexGuard<'_, Notices> {
    notices.lock().unwrap_or_else(PoisonError::into_inner)
}

pub struct Socket {
    client: Client,
    path: PathBuf,
    timeout: Option<Duration>,
    notices: Arc<Mutex<Notices>>,
    /// The ages of the old values that the caller got last.
    ages: HashMap<u16, Duration>,
    /// For a playback that a station passes on.
    unpacker: Option<Unpacker>,
    news: VecDeque<News>,
}

impl Socket {
    pub fn open(path: PathBuf, timeout: Option<Duration>) -> Result<Self> {
        let mut client = Client::connect(&path, timeout.unwrap_or(REPLY))?;
        let notices = Arc::default();
        let shared = Arc::clone(&notices);
        client.on_notice(move |line| lock(&shared).take(line))?;
        Ok(Self {
            client,
            path,
            timeout,
            notices,
            ages: HashMap::new(),
            unpacker: None,
            news: VecDeque::new(),
        })
    }

    /// Makes a request whose answer may take long, and fails if a station says that it has.
    fn ask<T>(&mut self, request: impl FnOnce(&mut Client) -> Result<T>) -> Result<T> {
        let usual = if self.is_station() { STATION } else { OUTCOME };
        self.client.set_timeout(self.timeout.unwrap_or(usual));
        let answer = request(&mut self.client);
        self.client.set_timeout(self.timeout.unwrap_or(REPLY));
        // A station would still send a command that waits for its turn, when nobody expects it.
        if answer.is_err() && self.is_station() {
            self.client.hang_up();
        }
        let failure = lock(&self.notices).failure.take();
        answer.and_then(|it| failure.map_or(Ok(it), |cause| Err(Failure::NoAnswer(cause))))
    }

    fn next_played(&mut self) -> Option<News> {
        while self.news.is_empty() {
            let (bytes, is_played) = lock(&self.notices).played.pop_front()?;
            let sorted = Sorted {
                packet: TelemetryPacket::parse(&bytes)?,
                is_played,
                is_unsure: !is_played,
            };
            (self.news).extend(self.unpacker.as_mut()?.unpack_sorted(&sorted));
        }
        self.news.pop_front()
    }

    /// The daemon's preflight findings: what is not ready for launch.
    pub fn preflight(&mut self) -> Result<Vec<String>> {
        // An older daemon would close the connection.
        if self
            .dictionary()
            .find(Kind::Command, "storage.reset")
            .is_err()
        {
            return Err(Failure::Usage(
                "this daemon is older than preflight (update it)".into(),
            ));
        }
        if self.is_station() {
            let cause = "preflight needs the daemon's own socket: run it on board";
            return Err(Failure::Usage(cause.into()));
        }
        self.ask(|client| Ok(client.lines(&Request::Preflight)?))
    }
}

impl Contact for Socket {
    fn dictionary(&self) -> Arc<Dictionary> {
        Arc::clone(self.client.dictionary())
    }

    fn send(&mut self, id: u16, arguments: &[u8], arm: bool) -> Result<Status> {
        let unsure = |error| match error {
            Error::Timeout(_) | Error::Interrupted => {
                Failure::NoAnswer(format!("{error}; the command may or may not have run"))
            }
            error => error.into(),
        };
        self.ask(|client| client.send_bytes(id, arguments, arm).map_err(unsure))
    }

    fn arm_link(&mut self, seconds: u8) -> Result<Status> {
        // The station must end this wait. Our own timeout closes the connection, which loses the arm.
        let timeout = self.timeout.take();
        let status = self.send(ARM, &[seconds], false);
        self.timeout = timeout;
        status
    }

    fn is_station(&self) -> bool {
        lock(&self.notices).is_station
    }

    fn is_on_board(&self) -> bool {
        !self.is_station()
    }

    fn latest(&mut self, selection: &Selection) -> Result<Vec<Sample>> {
        if self.is_station() {
            let dictionary = self.dictionary();
            let wanted = dictionary.items(Kind::Product).iter();
            let wanted = wanted
                .filter(|it| selection.includes(&it.name))
                .take(MAX_AWAITED);
            let products = &Vec::from_iter(wanted.flat_map(|it| it.id.to_be_bytes()));
            self.ask(|client| Ok(client.lines(&Request::Await { products })?))?;
        }
        lock(&self.notices).before_command.clear();
        let mut samples = self.client.get()?;
        self.ages = std::mem::take(&mut lock(&self.notices).ages);
        samples.retain(|sample| selection.includes(sample.name()));
        Ok(samples)
    }

    fn age(&self, sample: &Sample) -> Option<Duration> {
        match self.is_station() {
            true => Some(self.ages.get(&sample.id).copied().unwrap_or_default()),
            false => crate::age::on_board(sample),
        }
    }

    fn is_before_command(&self, sample: &Sample) -> bool {
        lock(&self.notices).before_command.contains(&sample.id)
    }

    fn overrides(&mut self) -> Result<Vec<String>> {
        Ok(self.client.lines(&Request::Overrides)?)
    }

    fn files(&mut self, _: &Options) -> Result<Box<dyn Channel + '_>> {
        if !self.is_station() {
            let cause =
                "a file transfer needs a link: give --link, or a station's socket with --socket";
            return Err(Failure::Usage(cause.into()));
        }
        Ok(Box::new(Relayed::connect(
            &self.path,
            self.timeout.unwrap_or(REPLY),
        )?))
    }

    fn follow(&mut self, selection: &Selection, latest: bool) -> Result {
        if self.is_station() {
            self.unpacker = Some(Unpacker::new(self.dictionary(), selection.clone()));
        }
        let all = ["*".to_owned()];
        let patterns = Some(selection.patterns()).filter(|patterns| !patterns.is_empty());
        for pattern in patterns.unwrap_or(&all) {
            match self.client.subscribe(pattern, Kinds::ALL, latest) {
                Err(Error::Refused { cause, .. }) => return Err(Failure::Usage(cause)),
                subscribed => subscribed?,
            }
        }
        Ok(())
    }

    fn next(&mut self, timeout: Duration) -> Result<Option<News>> {
        if let Some(news) = self.next_played() {
            return Ok(Some(news));
        }
        let note = match self.client.receive(Some(timeout))? {
            Some(Message::Sample(sample)) => {
                if sample.kind == Kind::Product {
                    let age = lock(&self.notices).ages.remove(&sample.id);
                    self.ages = age.map(|age| (sample.id, age)).into_iter().collect();
                }
                return Ok(Some(News::Sample(sample)));
            }
            Some(Message::Lost(count)) => {
                format!("lost {count} items, because this program did not read them fast enough")
            }
            Some(Message::Disconnected(cause)) => format!("waiting for the daemon: {cause}"),
            Some(Message::Reconnected) => "the daemon is back".into(),
            _ => return Ok(None),
        };
        Ok(Some(News::Note(note)))
    }
}
