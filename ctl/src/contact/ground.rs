//! A link as a [`Contact`]: flightctl is the ground.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt::Display;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::{Duration, Instant};

use flightd::config::Link;
use flightd_components::dictionary::{Dictionary, Kind};
use flightd_components::link::{self, Budget, Reason, Settings};
use flightd_components::{Items, Status, system};
use flightd_ipc::Sample;
use flightd_wire::framing::{Framing, MIN_KISS_FRAME};
use flightd_wire::{CommandPacket, EventRecord, SequenceCount, TelemetryPacket};

use super::Contact;
use super::event::LineEvent;
use super::frames::Frames;
use super::line::Line;
use crate::failure::{Failure, Result};
use crate::output::note;
use crate::selection::Selection;
use crate::telemetry::{News, Unpacker};

/// The base timeout for a command's outcome. A slow link adds its transfer time.
pub const ANSWER: Duration = Duration::from_secs(5);

// These ids are the same in every daemon.
const ARM: u16 = 0x0200;
const TRANSMITTER_OFF: u16 = 0x0501;
const SYSTEM: u8 = 7;
const LINKS_FROM: u8 = 48;
const LINKS_TO: u8 = 63;
const FIRST_LINK: u16 = (LINKS_FROM as u16) << 8;

pub struct Ground {
    url: String,
    line: Line,
    dictionary: Arc<Dictionary>,
    /// Whether the dictionary is the bench's default, so the daemon may have other links and fault
    /// responses.
    pub guessing: bool,
    timeout: Option<Duration>,
    sequence: SequenceCount,
    unpacker: Unpacker,
    news: VecDeque<News>,
    /// Whether to keep telemetry that arrives while a command waits for its outcome.
    following: bool,
    down: bool,
    /// Why a link of the daemon dropped a frame while the last command was under way.
    refused: Option<Reason>,
}

impl Ground {
    pub fn open(
        url: &str,
        link: Link,
        dictionary: Arc<Dictionary>,
        timeout: Option<Duration>,
    ) -> Result<Self> {
        let frames = Frames::of(&link).map_err(Failure::Usage)?;
        let line = Line::open(link.settings, link.device.clone(), frames).map_err(|error| {
            let advice = link.device.advice(&error);
            Failure::NoAnswer(format!("{url}: cannot open it: {error}{advice}"))
        })?;
        Ok(Self {
            url: url.into(),
            line,
            timeout,
            // Start at a random count, so that the outcome of an earlier run's command cannot match
            // ours.
            sequence: SequenceCount::new(RandomState::new().hash_one(()) as u16),
            unpacker: Unpacker::new(Arc::clone(&dictionary), Selection::default()),
            dictionary,
            news: VecDeque::new(),
            following: false,
            down: false,
            refused: None,
            guessing: false,
        })
    }

    /// The time that the link may take over a packet of the size of a radio frame.
    fn one_way(&self) -> Duration {
        let Settings {
            rx_timeout, frames, ..
        } = self.line.settings();
        if let Some(ax25) = self.line.settings().ax25 {
            return ax25.config.air_time_of(ax25.config.info_bytes) + ax25.listen;
        }
        // An answer may wait for one transfer frame, and end in the next.
        let bytes = frames.as_ref().map_or(255, |it| 2 * it.config.tm_frame_len);
        rx_timeout.base + rx_timeout.per_byte * bytes as u32
    }

    fn max_wait(&self) -> Duration {
        let Settings {
            queue_bytes,
            downlink_bps,
            ..
        } = self.line.settings();
        // The outcome may be queued behind a full queue of events.
        let queued = downlink_bps.map(|rate| Duration::from_secs(8 * *queue_bytes as u64) / rate);
        let on_air = self
            .line
            .settings()
            .ax25
            .map(|it| it.config.air_time_of(*queue_bytes));
        self.timeout
            .unwrap_or(ANSWER + 2 * self.one_way() + queued.max(on_air).unwrap_or_default())
    }

    fn no_answer(&self, cause: impl Display) -> Failure {
        let hint = match (self.refused, self.line.refusal()) {
            (Some(Reason::Replayed), _) => {
                "; the daemon reports a replay (is this clock behind that of the key's last use?)"
                    .into()
            }
            (Some(Reason::NotSecured | Reason::NotAuthentic), _) => {
                "; the daemon reports a frame without its key (check sdls.spi, sdls.key_file and sdls.encrypt)"
                    .into()
            }
            (Some(reason), _) => format!("; the daemon reports a dropped frame: {reason:?}"),
            (None, Some(refusal)) => format!("; the downlink brought {refusal}"),
            (None, None) => String::new(),
        };
        Failure::NoAnswer(format!("{}: {cause}{hint}", self.url))
    }

    /// Passes each intact packet to `look` until that returns `Some`, for at most `max_wait`.
    fn listen<T>(
        &mut self,
        max_wait: Duration,
        mut look: impl FnMut(&TelemetryPacket) -> Option<T>,
    ) -> Result<Option<T>> {
        let until = Instant::now() + max_wait;
        while Instant::now() < until {
            match self.line.listen(until) {
                Ok(Some(LineEvent::Packet(bytes))) => {
                    let Some(packet) = TelemetryPacket::parse(&bytes) else {
                        continue;
                    };
                    if self.following {
                        self.news.extend(self.unpacker.unpack(&packet));
                    }
                    if let Some(result) = look(&packet) {
                        return Ok(Some(result));
                    }
                }
                Ok(Some(LineEvent::Down(cause))) | Err(cause) => return Err(self.no_answer(cause)),
                Ok(_) => {}
            }
        }
        Ok(None)
    }

    /// The outcome, or `None` if the command was sent and no outcome arrived within `max_wait`.
    fn command(&mut self, id: u16, arguments: &[u8], max_wait: Duration) -> Result<Option<Status>> {
        let sequence = self.sequence.advance();
        let packet = CommandPacket {
            sequence,
            id,
            arguments,
        };
        let Settings {
            framing,
            command_apid,
            ..
        } = self.line.settings();
        let min_bytes = if *framing == Framing::Kiss {
            MIN_KISS_FRAME
        } else {
            0
        };
        let check = self.dictionary.check_of(id, arguments);
        let bytes = packet.to_bytes_checked(*command_apid, min_bytes, check);
        self.line.queue(&bytes).map_err(Failure::Usage)?;
        let mut refused = None;
        let status = self.listen(max_wait, |packet| {
            let event = EventRecord::parse(packet.data);
            let event = event.filter(|_| packet.apid == EventRecord::APID)?;
            let [instance, local_id] = event.id.to_be_bytes();
            let of_link = link::Event::decode(local_id, event.parameters);
            if let (LINKS_FROM..=LINKS_TO, Some(link::Event::FramesRefused(reason, _))) =
                (instance, of_link)
            {
                refused = Some(reason);
            }
            if instance != SYSTEM {
                return None;
            }
            match system::Event::decode(local_id, event.parameters)? {
                system::Event::CommandOutcome(count, command, status) => {
                    ((count, command.0) == (sequence.get(), id)).then_some(status)
                }
                _ => None,
            }
        })?;
        self.refused = refused.filter(|_| status.is_none());
        if status.is_none() && (self.line.withdraw() || self.line.is_transmitting()) {
            let cause = format!("the command did not go out whole within {max_wait:.1?}");
            return Err(self.no_answer(cause));
        }
        Ok(status)
    }
}

/// Whether a data product's meaning depends on the configuration.
fn is_configured(dictionary: &Dictionary, product: &str) -> bool {
    let item = dictionary.find(Kind::Product, product);
    product.ends_with(".fault_response_statuses") || item.is_ok_and(|it| it.id >= FIRST_LINK)
}

impl Contact for Ground {
    fn dictionary(&self) -> Arc<Dictionary> {
        Arc::clone(&self.dictionary)
    }

    fn send(&mut self, id: u16, arguments: &[u8], arm: bool) -> Result<Status> {
        let (max_wait, start) = (self.max_wait(), Instant::now());
        let unanswered = |what, so| {
            format!("no outcome of {what} within {max_wait:.1?} (is the transmitter off?); {so}")
        };
        if arm {
            // The arm must last while its outcome is downlinked and the command is uplinked.
            let seconds = u8::try_from(2 * max_wait.as_secs()).map_or(u8::MAX, |it| it.max(10));
            match self.command(ARM, &[seconds], max_wait)? {
                Some(Status::Success) => {}
                Some(status) => {
                    note("protector.arm did not succeed, so the command was not sent");
                    return Ok(status);
                }
                None => {
                    return Err(self.no_answer(unanswered("the arm", "the command was not sent")));
                }
            }
        }
        let command = self.dictionary.item(Kind::Command, id);
        if id == TRANSMITTER_OFF && (arm || command.is_some_and(|it| !it.is_protected())) {
            let moment = start.elapsed() + 2 * self.one_way();
            let refusal = self.command(id, arguments, moment)?;
            if self.refused.is_some() {
                return Err(self.no_answer("the command may not have run"));
            }
            return Ok(refusal.unwrap_or_else(|| {
                note("sent, and not refused; a transmitter that is off cannot confirm it");
                Status::Success
            }));
        }
        let status = self.command(id, arguments, max_wait)?;
        status
            .ok_or_else(|| self.no_answer(unanswered("the command", "it may or may not have run")))
    }

    fn latest(&mut self, selection: &Selection) -> Result<Vec<Sample>> {
        let dictionary = self.dictionary();
        // The products not received yet, each with its shortest period.
        let mut missing = BTreeMap::new();
        for allowance in Budget::new(self.line.settings(), &dictionary).packets {
            let Some(packet) = dictionary.item(Kind::Packet, allowance.apid.0) else {
                continue;
            };
            // A packet whose period is stretched may wait half as long again for a free channel.
            let is_stretched = |it: Duration| it.as_secs() > allowance.made_every.into();
            let period = allowance
                .interval
                .map(|it| if is_stretched(it) { it * 3 / 2 } else { it });
            let products = packet.products.iter().filter(|it| selection.includes(it));
            for (name, period) in products.zip(period.into_iter().cycle()) {
                let shortest = missing.entry(name.as_str()).or_insert(period);
                *shortest = period.min(*shortest);
            }
        }
        let Some(longest) = missing.values().max() else {
            let cause = "no periodic packet holds these data products, or the link's mute or periods keep it off, so the link cannot show them";
            return Err(Failure::Usage(cause.into()));
        };
        let max_wait = self.timeout.unwrap_or(self.max_wait() + *longest);

        let (mut samples, mut heard) = (BTreeMap::new(), BTreeSet::new());
        let guessing = self.guessing;
        self.listen(max_wait, |packet| {
            let item = dictionary.item(Kind::Packet, packet.apid.0)?;
            let products = dictionary.split(item, packet.data);
            for (it, bytes) in products.filter(|(it, _)| selection.includes(&it.name)) {
                missing.remove(it.name.as_str());
                let sample = Sample::new(&dictionary, Kind::Product, it.id, packet.time, bytes);
                samples.insert(it.id, sample);
            }
            // A repeated periodic packet means that a full cycle has passed, so this daemon lacks
            // the missing products.
            let again = !heard.insert(item.id) && item.period_s.is_some() && !samples.is_empty();
            if guessing && again {
                missing.retain(|name, _| !is_configured(&dictionary, name));
            }
            missing.is_empty().then_some(())
        })?;
        if let Some(name) = missing.keys().next() {
            let cause = format!(
                "no packet with {name} came within {max_wait:.1?} \
                 (is the transmitter off, or --config not the daemon's?)"
            );
            if samples.is_empty() {
                return Err(self.no_answer(cause));
            }
            note(cause);
        }
        if guessing
            && samples
                .values()
                .any(|it| is_configured(&dictionary, it.name()))
        {
            note("links and fault responses are named as on the bench (give --config)");
        }
        Ok(samples.into_values().collect())
    }

    fn follow(&mut self, selection: &Selection, _: bool) -> Result {
        self.unpacker = Unpacker::new(self.dictionary(), selection.clone());
        self.following = true;
        Ok(())
    }

    fn next(&mut self, timeout: Duration) -> Result<Option<News>> {
        if let Some(news) = self.news.pop_front() {
            return Ok(Some(news));
        }
        let heard = self.line.listen(Instant::now() + timeout);
        let damage = || "lost bytes that were no intact packet".into();
        let note = match heard.map_err(|cause| self.no_answer(cause))? {
            Some(LineEvent::Packet(bytes)) => match TelemetryPacket::parse(&bytes) {
                Some(packet) => {
                    self.news.extend(self.unpacker.unpack(&packet));
                    return Ok(self.news.pop_front());
                }
                None => damage(),
            },
            Some(LineEvent::Damage) => damage(),
            Some(LineEvent::Refused(refusal)) => format!("dropped {refusal}"),
            Some(LineEvent::Down(cause)) if !std::mem::replace(&mut self.down, true) => {
                format!("waiting for the link: {cause}")
            }
            Some(LineEvent::Up) if std::mem::take(&mut self.down) => "the link is back".into(),
            _ => return Ok(None),
        };
        Ok(Some(News::Note(note)))
    }
}
