//! The ground's end of a link at the level of commands and telemetry. A single flightctl and a
//! station both run one.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use flightd_components::dictionary::{Dictionary, Kind};
use flightd_components::link::{self, Reason};
use flightd_components::{Items, ids};
use flightd_wire::ccsds::Refusal;
use flightd_wire::{EventRecord, TelemetryPacket};

use super::commander::{Commander, Craft, End, Order, Progress, Ticket};
use super::event::LineEvent;
use super::line::Line;
use super::periods::Periods;
use super::timing::seconds;
use crate::playback::{Sorted, Sorter};
use crate::telemetry::event_in;

/// How often the waits are looked at.
const TICK: Duration = Duration::from_millis(100);

/// A packet from the downlink, whose checksum may be wrong.
pub struct Heard {
    pub bytes: Vec<u8>,
    is_wrapped: bool,
    is_played: bool,
    is_unsure: bool,
}

impl Heard {
    /// `None` if it is no intact telemetry packet.
    pub fn sorted(&self) -> Option<Sorted<'_>> {
        let outer = TelemetryPacket::parse(&self.bytes)?;
        Some(Sorted {
            packet: match self.is_wrapped {
                true => TelemetryPacket::parse(outer.data)?,
                false => outer,
            },
            is_played: self.is_played,
            is_unsure: self.is_unsure,
        })
    }
}

pub enum Activity {
    Heard(Heard),
    /// A packet has gone to the port.
    Sent(Vec<u8>),
    Command(Ticket, Progress),
    Damage,
    /// A transfer frame was dropped.
    Refused(Refusal),
    /// The port has failed, and is tried again.
    Down(io::Error),
    /// The port works again.
    Back,
    /// Something that the operator should know.
    Note(String),
}

pub struct Terminal {
    pub line: Line,
    pub commander: Commander,
    pub periods: Periods,
    dictionary: Arc<Dictionary>,
    sorter: Sorter,
    /// Why the port does not work, if it does not.
    down: Option<String>,
    activities: VecDeque<Activity>,
    tick_at: Instant,
}

impl Terminal {
    /// `craft` is what to assume of an arm at the start. Open the line only afterwards: a packet from
    /// before this call could be a played one.
    pub fn new(line: Line, dictionary: Arc<Dictionary>, craft: Craft) -> Self {
        let (settings, timing) = (line.settings(), line.timing().clone());
        Self {
            commander: Commander::new(settings, timing, Arc::clone(&dictionary), craft),
            periods: Periods::new(settings, &dictionary),
            sorter: Sorter::on_link(Arc::clone(&dictionary), settings),
            line,
            dictionary,
            down: None,
            activities: VecDeque::new(),
            tick_at: Instant::now(),
        }
    }

    pub fn down(&self) -> Option<&str> {
        self.down.as_deref()
    }

    /// No command waits for a port that does not work: it would be sent at a time that nobody chose.
    pub fn submit(&mut self, order: Order) {
        self.commander.submit(order, Instant::now());
        if let Some(cause) = &self.down {
            self.commander.drop_unsent(cause);
        }
    }

    /// Sends a packet that is no command. Call it only while the line [is free](Line::is_free).
    pub fn transmit(&mut self, packet: Vec<u8>) -> Result<(), String> {
        self.line.queue(&packet)?;
        self.activities.push_back(Activity::Sent(packet));
        Ok(())
    }

    /// Hands the line the commands that can leave now.
    pub fn dispatch(&mut self) {
        while self.line.is_free() {
            let Some(packet) = self
                .commander
                .next_packet(Instant::now(), self.line.traffic())
            else {
                return;
            };
            if let Err(cause) = self.transmit(packet) {
                self.commander.take_back(End::Impossible(cause));
            }
        }
    }

    /// Does what is due without blocking. After `None`, [`sleep`](Self::sleep).
    pub fn next(&mut self) -> Option<Activity> {
        let mut is_dry = false;
        loop {
            self.dispatch();
            if let Some(activity) = self.activities.pop_front() {
                return Some(activity);
            }
            if let Some((ticket, progress)) = self.commander.next_progress() {
                return Some(Activity::Command(ticket, progress));
            }
            let now = Instant::now();
            match self.line.next() {
                Some(LineEvent::Packet(bytes)) => self.hear(bytes, now),
                Some(LineEvent::Damage) => return Some(Activity::Damage),
                Some(LineEvent::Refused(refusal)) => return Some(Activity::Refused(refusal)),
                Some(LineEvent::Down(cause)) => self.lose_port(cause),
                Some(LineEvent::Up) => {
                    self.activities
                        .extend(self.down.take().map(|_| Activity::Back));
                }
                // Only once the port is read dry, or a stall of this program would end a wait.
                None if now >= self.tick_at => self.tick(now),
                // The port may just have taken the last packet's end.
                None if !std::mem::replace(&mut is_dry, true) => {}
                None => return None,
            }
        }
    }

    /// Waits until there may be something to do. `other` gets the events of the caller's descriptors.
    pub fn sleep(
        &mut self,
        most: Duration,
        other: impl FnMut(&mio::event::Event),
    ) -> io::Result<()> {
        let most = if self.activities.is_empty() {
            most
        } else {
            Duration::ZERO
        };
        self.line.sleep(most.min(TICK), other)
    }

    pub fn lose_port(&mut self, cause: io::Error) {
        let words = format!("the link is down: {cause}");
        self.commander.drop_unsent(&words);
        self.commander.end_waits(&words);
        if self.down.replace(words).is_none() {
            self.activities.push_back(Activity::Down(cause));
        }
    }

    fn tick(&mut self, now: Instant) {
        self.tick_at = now + TICK;
        let traffic = self.line.traffic();
        if self.commander.last_is_overdue(now, traffic)
            && (self.line.withdraw() || self.line.is_transmitting())
        {
            let waited = seconds(self.line.timing().answer());
            let cause = format!("the port did not transmit the whole command within {waited}");
            self.commander.take_back(End::Unanswered(cause));
        }
        self.commander.tick(now, traffic);
    }

    fn hear(&mut self, bytes: Vec<u8>, now: Instant) {
        let mut heard = Heard {
            bytes: Vec::new(),
            is_wrapped: false,
            is_played: false,
            is_unsure: false,
        };
        if let Some(outer) = TelemetryPacket::parse(&bytes) {
            let sorted = self.sorter.sort(&outer);
            (heard.is_played, heard.is_unsure) = (sorted.is_played, sorted.is_unsure);
            heard.is_wrapped = sorted.packet != outer;
            let event = event_in(&outer);
            if !sorted.is_played {
                self.commander.hear(&outer, event, now);
                if let Some(event) = event {
                    self.hear_of_frames(&event);
                }
            }
            if !sorted.is_played && !sorted.is_unsure {
                self.periods.hear(&outer, event, now);
                self.hear_of_arm(&outer);
            }
        }
        self.activities
            .push_back(Activity::Heard(Heard { bytes, ..heard }));
    }

    fn hear_of_arm(&mut self, packet: &TelemetryPacket) {
        let item = self.dictionary.item(Kind::Packet, packet.apid.0);
        let item = item.filter(|_| self.commander.arm_is_unknown());
        let mut products = (item.into_iter()).flat_map(|it| self.dictionary.split(it, packet.data));
        if let Some((_, state)) = products.find(|(it, _)| it.name == "protector.armed_state") {
            self.commander.seen_armed(state != [0]);
        }
    }

    /// Finds out why a command has no outcome, if the craft tells.
    fn hear_of_frames(&mut self, event: &EventRecord) {
        let [instance, local_id] = event.id.to_be_bytes();
        if !ids::LINKS.contains(&instance) {
            return;
        }
        match link::Event::decode(local_id, event.parameters) {
            Some(link::Event::FramesRefused(reason, _)) => self.commander.refused(match reason {
                Reason::Replayed => "the daemon reports a replay: is this clock behind that of the key's last use?".into(),
                Reason::NotSecured | Reason::NotAuthentic => "the daemon reports a frame without its key: check sdls.spi, sdls.key_file and sdls.encrypt".into(),
                reason => format!("the daemon reports a dropped frame: {reason:?}"),
            }),
            Some(link::Event::SdlsCounter(spi, counter)) => {
                let frames = self.line.frames();
                match frames.and_then(|it| it.craft_counter(spi, counter)) {
                    Some(cause) if self.commander.is_waiting() => self.commander.end_waits(&cause),
                    cause => self.activities.extend(cause.map(Activity::Note)),
                }
            }
            _ => {}
        }
    }
}
