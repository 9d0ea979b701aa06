//! A link as a [`Contact`]: flightctl is the ground.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt::Display;
use std::io::ErrorKind;
use std::sync::Arc;
use std::time::{Duration, Instant};

use flightd::config::Link;
use flightd_components::dictionary::{Dictionary, Kind};
use flightd_components::{Status, ids};
use flightd_ipc::Sample;
use mio::Poll;

use super::Contact;
use super::claim::Claim;
use super::commander::{Craft, End, Order, Progress, Ticket};
use super::line::Line;
use super::periods::NO_CARRIER;
use super::terminal::{Activity, Terminal};
use super::timing::TELL_AFTER;
use crate::digest::{self, Digest};
use crate::failure::{Failure, Result};
use crate::options::Options;
use crate::output::note;
use crate::selection::Selection;
use crate::telemetry::{News, Unpacker};
use crate::transfer::channel::{Channel, Direct, NO_FILES, Profile};

pub struct Ground {
    url: String,
    pub terminal: Terminal,
    dictionary: Arc<Dictionary>,
    /// Whether the dictionary is the bench's default, so the daemon may have other links and fault
    /// responses.
    pub guessing: bool,
    digest: Digest,
    /// Whether the craft's digest has been heard.
    has_digest: bool,
    /// Once telemetry is followed. What arrives while a command waits for its outcome is then kept.
    unpacker: Option<Unpacker>,
    news: VecDeque<News>,
}

impl Ground {
    pub fn open(
        url: &str,
        link: Link,
        dictionary: Arc<Dictionary>,
        timeout: Option<Duration>,
    ) -> Result<Self> {
        let cannot = |error: std::io::Error| match error.kind() {
            ErrorKind::ResourceBusy => Failure::Usage(format!("{url}: {error}")),
            _ => Failure::NoAnswer(format!("{url}: cannot open it: {error}")),
        };
        let (claim, poll) = (Claim::of(url, &link.device), Poll::new().map_err(cannot)?);
        let line = Line::new(link, claim, poll, timeout).map_err(Failure::Usage)?;
        // An arm of an earlier run is meant for this one.
        let mut terminal = Terminal::new(line, Arc::clone(&dictionary), Craft::Unarmed);
        terminal.line.open().map_err(cannot)?;
        Ok(Self {
            url: url.into(),
            terminal,
            digest: Digest::new(&dictionary),
            has_digest: false,
            dictionary,
            unpacker: None,
            news: VecDeque::new(),
            guessing: false,
        })
    }

    fn no_answer(&self, cause: impl Display) -> Failure {
        let refusal = self.terminal.line.refusal();
        let hint = refusal.map_or(String::new(), |it| {
            format!("; the downlink has delivered {it}")
        });
        Failure::NoAnswer(format!("{}: {cause}{hint}", self.url))
    }

    /// The next activity, or `None` if there is none until `until`. A follower gets its news too.
    pub fn listen(&mut self, until: Instant) -> Result<Option<Activity>> {
        loop {
            if let Some(activity) = self.terminal.next() {
                self.take_news(&activity);
                return Ok(Some(activity));
            }
            let left = until.saturating_duration_since(Instant::now());
            let slept = self.terminal.sleep(left, |_| {});
            slept.map_err(|cause| self.no_answer(cause))?;
            if left.is_zero() {
                return Ok(None);
            }
        }
    }

    /// Values under wrong names must come with their warning, unless that would take far longer than
    /// they did. Their packets came every `interval`, and the wait for them began at `start`.
    fn await_digest(&mut self, start: Instant, interval: Duration) -> Result {
        let product = self.dictionary.find(Kind::Product, digest::PRODUCT).ok();
        let carrier = product.and_then(|it| self.terminal.periods.carrier(it.id));
        let carrier = carrier.filter(|it| it.interval <= 2 * interval && !self.guessing);
        let timing = self.terminal.line.timing();
        let until = start
            + carrier.map_or(Duration::ZERO, |it| {
                timing.fixed.unwrap_or(Duration::MAX).min(it.first_value())
            });
        while !self.has_digest && Instant::now() < until {
            self.listen(until)?;
        }
        Ok(())
    }

    fn take_news(&mut self, activity: &Activity) {
        let sorted = match activity {
            Activity::Heard(heard) => heard.sorted(),
            _ => None,
        };
        let live = sorted.as_ref().filter(|it| !it.is_played && !self.guessing);
        self.has_digest |= live.is_some_and(|it| self.digest.agrees(&it.packet).is_some());
        let Some(unpacker) = &mut self.unpacker else {
            if let Some(warning) = live.and_then(|it| self.digest.warning(it)) {
                note(warning);
            }
            return;
        };
        let note = match (activity, sorted) {
            (_, Some(sorted)) => return self.news.extend(unpacker.unpack_sorted(&sorted)),
            (Activity::Heard(_) | Activity::Damage, _) => {
                "discarded bytes that were not an intact packet".into()
            }
            (Activity::Refused(refusal), _) => format!("dropped {refusal}"),
            (Activity::Down(cause), _) => format!("waiting for the link: {cause}"),
            (Activity::Back, _) => "the link is back".into(),
            (Activity::Note(note), _) => note.clone(),
            (Activity::Sent(_) | Activity::Command(..), _) => return,
        };
        self.news.push_back(News::Note(note));
    }
}

/// Whether a data product's meaning depends on the configuration.
fn is_configured(dictionary: &Dictionary, product: u16) -> bool {
    let item = dictionary.item(Kind::Product, product);
    let is_statuses = item.is_some_and(|it| it.name.ends_with(".fault_response_statuses"));
    is_statuses || product >> 8 >= (*ids::LINKS.start()).into()
}

impl Contact for Ground {
    fn dictionary(&self) -> Arc<Dictionary> {
        Arc::clone(&self.dictionary)
    }

    fn send(&mut self, id: u16, arguments: &[u8], arm: bool) -> Result<Status> {
        let order = Order::new(Ticket::default(), id, arguments, arm);
        self.terminal.submit(order);
        loop {
            let Some(Activity::Command(_, progress)) = self.listen(Instant::now() + TELL_AFTER)?
            else {
                continue;
            };
            match progress {
                Progress::Waiting(text) => note(text),
                Progress::Ended(End::Outcome(status)) => return Ok(status),
                Progress::Ended(End::Inferred(status, cause)) => {
                    note(cause);
                    return Ok(status);
                }
                Progress::Ended(End::Unanswered(cause) | End::Unsent(cause)) => {
                    return Err(self.no_answer(cause));
                }
                Progress::Ended(End::Impossible(cause)) => return Err(Failure::Usage(cause)),
            }
        }
    }

    fn latest(&mut self, selection: &Selection) -> Result<Vec<Sample>> {
        let (dictionary, start) = (self.dictionary(), Instant::now());
        let products = dictionary.items(Kind::Product).iter();
        let mut missing: Vec<_> = products.filter(|it| selection.includes(&it.name)).collect();
        let (mut samples, mut heard) = (BTreeMap::new(), BTreeSet::new());
        let (mut told, mut is_alive, mut longest) = (None, false, Duration::ZERO);
        loop {
            let periods = &self.terminal.periods;
            let carriers = missing
                .iter()
                .filter_map(|it| Some((*it, periods.carrier(it.id)?)));
            let Some((product, slowest)) = carriers.max_by_key(|it| it.1.interval) else {
                break;
            };
            let timing = self.terminal.line.timing();
            let timeout = slowest.timeout(timing, is_alive && samples.is_empty());
            longest = longest.max(slowest.interval);
            let waited = start.elapsed();
            if waited >= timeout {
                let cause = slowest.missed(&product.name, timeout, is_alive);
                if samples.is_empty() {
                    return Err(self.no_answer(cause));
                }
                note(cause);
                break;
            }
            if waited >= TELL_AFTER && told.is_none_or(|told| waited >= told) {
                note(slowest.awaited(timeout));
                told = Some(timeout);
            }
            let until = (Instant::now() + TELL_AFTER / 10).min(start + timeout);
            let packet = match self.listen(until)? {
                Some(Activity::Heard(packet)) => packet,
                Some(Activity::Down(cause)) => return Err(self.no_answer(cause)),
                _ => continue,
            };
            let sorted = packet.sorted().inspect(|_| is_alive = true);
            let live = sorted
                .filter(|it| !it.is_played && !it.is_unsure)
                .map(|it| it.packet);
            let Some((packet, item)) =
                live.and_then(|it| Some((it, dictionary.item(Kind::Packet, it.apid.0)?)))
            else {
                continue;
            };
            let products = dictionary.split(item, packet.data);
            for (it, bytes) in products.filter(|(it, _)| selection.includes(&it.name)) {
                let sample = Sample::new(&dictionary, Kind::Product, it.id, packet.time, bytes);
                samples.insert(it.id, sample);
            }
            // What is beyond the end of a packet, as from an older daemon, will not come either.
            missing.retain(|it| !item.products.contains(&it.name));
            // A repeated periodic packet means that a full cycle has passed, so this daemon lacks
            // the missing products.
            let again = !heard.insert(item.id) && item.period_s.is_some() && !samples.is_empty();
            if self.guessing && again {
                missing.retain(|it| !is_configured(&dictionary, it.id));
            }
        }
        if heard.is_empty() {
            return Err(Failure::Usage(NO_CARRIER.into()));
        }
        self.await_digest(start, longest)?;
        if self.guessing && samples.keys().any(|id| is_configured(&dictionary, *id)) {
            note("links and fault responses are named as on the bench (give --config)");
        }
        Ok(samples.into_values().collect())
    }

    fn files(&mut self, options: &Options) -> Result<Box<dyn Channel + '_>> {
        let profile = Profile::of(options, &self.dictionary, self.terminal.line.settings())?;
        let profile = profile.ok_or_else(|| Failure::Usage(NO_FILES.into()))?;
        Ok(Box::new(Direct::new(&mut self.terminal, profile)))
    }

    fn follow(&mut self, selection: &Selection, _: bool) -> Result {
        self.unpacker = Some(Unpacker::new(self.dictionary(), selection.clone()));
        Ok(())
    }

    fn next(&mut self, timeout: Duration) -> Result<Option<News>> {
        if self.news.is_empty() {
            self.listen(Instant::now() + timeout)?;
        }
        Ok(self.news.pop_front())
    }
}
