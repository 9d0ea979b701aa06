//! Tells played packets from live ones. `docs/flightctl.md` states the rules.
//!
//! A wrapped packet says what it is. A plain one has the bytes that it had when it was live, so it
//! is known only by its time and its sequence count, against those of live telemetry.

mod pace;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::UNIX_EPOCH;

use flightd_components::dictionary::{Dictionary, Kind, Position};
use flightd_components::link::{Budget, Settings};
use flightd_components::{Items, Timestamp, ids, recorder, system};
use flightd_wire::TelemetryPacket;

use crate::telemetry::event_in;

use crate::digest::Digest;
use pace::Pace;

/// The seconds by which the delay of live packets may vary, besides their period.
const JITTER: f64 = 2.0;
/// The seconds by which a craft's clock may be ahead and still count as equal to the ground's.
const SAME_CLOCK: f64 = 0.5;
/// The seconds that a live event may wait in the queue of a slow link.
const LONGEST_QUEUE: f64 = 120.0;
/// A sequence count continues a stream if it is at most this far ahead.
const LONGEST_GAP: u16 = 8;
/// A playback is over after so many rounds of live periodic packets without a played one.
const QUIET_ROUNDS: u8 = 10;
/// After so many periods without a live packet, what keeps the pace of a clock is the live stream.
const PERIODS_TO_RECOVER: f64 = 5.0;

/// A packet with its verdict.
pub struct Sorted<'a> {
    /// Out of its wrapper, if it had one.
    pub packet: TelemetryPacket<'a>,
    pub is_played: bool,
    /// Whether there is no telling yet. Such a packet may confirm a command, whose sequence count is
    /// random. Its values must not be shown as present ones.
    pub is_unsure: bool,
}

/// Whether the APID of `recorder.playback` is no other packet's. The dictionary need not have it.
pub fn may_wrap(dictionary: &Dictionary) -> bool {
    dictionary.item(Kind::Packet, recorder::WRAPPER.0).is_none() || recorder::wraps(dictionary)
}

/// The packet inside, if `packet` is `recorder.playback`.
pub fn unwrap<'a>(
    dictionary: &Dictionary,
    packet: &TelemetryPacket<'a>,
) -> Option<TelemetryPacket<'a>> {
    let is_wrapper = packet.apid == recorder::WRAPPER && may_wrap(dictionary);
    is_wrapper.then(|| TelemetryPacket::parse(packet.data))?
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Verdict {
    Live,
    Played,
    Unsure,
}

/// What a verdict goes by. Times are GPS seconds.
#[derive(Clone, Copy, Default)]
struct Facts {
    apid: u16,
    count: u16,
    time: f64,
    /// When it arrived, by the ground's clock. A capture does not tell.
    arrival: Option<f64>,
    is_periodic: bool,
    /// The boot count and the uptime, which order packets whatever happens to the clock.
    run: Option<(u32, u32)>,
    says_playing: bool,
}

impl Facts {
    /// The seconds that the craft's clock has run since `earlier` came, as far as that is known.
    fn after(&self, earlier: &Self) -> f64 {
        let elapsed = self
            .arrival
            .zip(earlier.arrival)
            .map(|(now, then)| now - then);
        // A clock that is before 1980 stands at 0.
        elapsed.filter(|_| earlier.time > 0.0).unwrap_or(0.0)
    }

    fn follows(&self, last: Option<&Self>) -> bool {
        let step = last.map(|last| self.count.wrapping_sub(last.count) & 0x3FFF);
        step.is_some_and(|step| (1..=LONGEST_GAP).contains(&step))
    }
}

/// Sorts the packets of one downlink, which it must see all and in order.
pub struct Sorter {
    dictionary: Arc<Dictionary>,
    digest: Digest,
    /// The housekeeping packet, and the places of its boot count, uptime and `recorder.playing`.
    housekeeping: Option<(u16, [Position; 3])>,
    /// On a link: when the ground began to listen.
    since: Option<f64>,
    /// The seconds between the most frequent periodic packets.
    period: f64,
    /// The newest live packet, once it is known which those are.
    clock: Option<Facts>,
    /// The time of the packet with which the live stream was found.
    found_at: f64,
    /// The last live and the last played packet of each APID.
    live: HashMap<u16, Facts>,
    played: HashMap<u16, Facts>,
    /// The newest `Facts::run` of a packet that was not played.
    run: Option<(u32, u32)>,
    /// Counts down from the last sign of a playback.
    playing: u8,
    pace: Pace,
    /// Whether a packet had a time far from the ground's.
    clocks_differ: bool,
    /// Whether the craft is known to wrap what it plays.
    wraps: bool,
}

fn seconds(time: Timestamp) -> f64 {
    f64::from(time.seconds) + f64::from(time.subseconds) / 2_f64.powi(32)
}

impl Sorter {
    /// For a capture.
    pub fn new(dictionary: Arc<Dictionary>) -> Self {
        let packet = dictionary.find(Kind::Packet, "telemetry.housekeeping").ok();
        let housekeeping = packet.and_then(|packet| {
            let layout = dictionary.layout(packet);
            let place = |name| Some(layout.iter().find(|it| it.0.name == name)?.1.clone());
            let names = ["system.boot_count", "system.uptime", "recorder.playing"];
            let [boots, uptime, playing] = names.map(place);
            Some((packet.id, [boots?, uptime?, playing?]))
        });
        Self {
            digest: Digest::new(&dictionary),
            dictionary,
            housekeeping,
            since: None,
            period: 1.0,
            clock: None,
            found_at: 0.0,
            live: HashMap::new(),
            played: HashMap::new(),
            run: None,
            playing: 0,
            pace: Pace::default(),
            clocks_differ: false,
            wraps: false,
        }
    }

    /// For packets as they arrive on a link. If the craft's clock differs from the ground's, the
    /// first of them are unsure for one to three periods of the most frequent packet.
    pub fn on_link(dictionary: Arc<Dictionary>, link: &Settings) -> Self {
        let packets = Budget::new(link, &dictionary).packets;
        let shortest = packets.iter().filter_map(|it| it.interval).min();
        let mut sorter = Self::new(dictionary);
        sorter.period = shortest.map_or(1.0, |it| it.as_secs_f64());
        sorter.since = Some(sorter.now());
        sorter
    }

    fn now(&self) -> f64 {
        let now = UNIX_EPOCH.elapsed().unwrap_or_default();
        seconds(Timestamp::from_unix(now, self.dictionary.leap_seconds()))
    }

    pub fn sort<'a>(&mut self, packet: &TelemetryPacket<'a>) -> Sorted<'a> {
        let arrival = self.since.map(|_| self.now());
        self.sort_at(packet, arrival)
    }

    fn sort_at<'a>(&mut self, packet: &TelemetryPacket<'a>, arrival: Option<f64>) -> Sorted<'a> {
        let inner = unwrap(&self.dictionary, packet);
        self.wraps |= inner.is_some();
        let verdict = match inner {
            Some(_) => Verdict::Played,
            None => {
                if self.clock.is_none() && self.digest.agrees(packet) == Some(true) {
                    self.wraps |= recorder::wraps(&self.dictionary);
                }
                self.take(self.facts(packet, arrival))
            }
        };
        Sorted {
            packet: inner.unwrap_or(*packet),
            is_played: verdict == Verdict::Played,
            is_unsure: verdict == Verdict::Unsure,
        }
    }

    fn facts(&self, packet: &TelemetryPacket, arrival: Option<f64>) -> Facts {
        let item = self.dictionary.item(Kind::Packet, packet.apid.0);
        let mut facts = Facts {
            apid: packet.apid.0,
            count: packet.sequence.get(),
            time: seconds(packet.time),
            arrival,
            is_periodic: item.is_some_and(|it| it.period_s.is_some()),
            ..Facts::default()
        };
        let housekeeping = self.housekeeping.as_ref().filter(|it| it.0 == facts.apid);
        if let Some((_, [boots, uptime, playing])) = housekeeping {
            let number = |at: &Position| at.value(packet.data)?.try_into().ok();
            facts.run =
                (number(boots).map(u32::from_be_bytes)).zip(number(uptime).map(u32::from_be_bytes));
            facts.says_playing = playing.value(packet.data) == Some(&[1]);
        }
        let event = event_in(packet);
        match event.map(|it| (it.id.to_be_bytes(), it.parameters)) {
            Some(([ids::SYSTEM, id], fields)) => {
                if let Some(system::Event::Started(boots, _)) = Items::decode(id, fields) {
                    facts.run = Some((boots, 0));
                }
            }
            Some(([ids::RECORDER, id], fields)) => {
                let event = Items::decode(id, fields);
                facts.says_playing = matches!(event, Some(recorder::Event::PlaybackStarted(..)));
            }
            _ => {}
        }
        // Only a plain playback puts other packets in doubt.
        facts.says_playing &= !self.wraps;
        facts
    }

    fn take(&mut self, new: Facts) -> Verdict {
        let mut verdict = match self.clock {
            Some(clock) => self.judge(&new, &clock),
            None => self.judge_first(&new),
        };
        if verdict != Verdict::Live && self.keeps_pace(&new, verdict) {
            self.restart(&new);
            verdict = Verdict::Live;
        }
        match verdict {
            Verdict::Live => self.accept(new),
            Verdict::Played => {
                self.playing = QUIET_ROUNDS;
                self.played.insert(new.apid, new);
            }
            Verdict::Unsure if self.clock.is_none() => self.run = self.run.max(new.run),
            Verdict::Unsure => {}
        }
        verdict
    }

    fn accept(&mut self, new: Facts) {
        let is_newer = self.clock.is_none_or(|it| new.time > it.time);
        let has_waited = self
            .clock
            .is_some_and(|it| new.time + self.slack() < it.time + new.after(&it));
        let is_round = new.is_periodic && (is_newer || new.time == 0.0);
        self.playing = match new.says_playing {
            true => QUIET_ROUNDS,
            false => self.playing.saturating_sub(is_round.into()),
        };
        if self.clock.is_none() {
            self.found_at = new.time;
        }
        if is_newer && (new.is_periodic || !has_waited) {
            self.clock = Some(new);
        }
        self.run = new.run.or(self.run);
        self.live.insert(new.apid, new);
        self.pace.clear();
    }

    /// Follows a craft whose clock has jumped to the time of `new`.
    fn restart(&mut self, new: &Facts) {
        (self.clock, self.found_at) = (Some(*new), new.time);
        self.live.values_mut().for_each(|it| it.time = f64::MIN);
    }

    fn slack(&self) -> f64 {
        JITTER + self.period
    }

    /// Before any packet is known to be live: the ground may have tuned in during a playback.
    fn judge_first(&mut self, new: &Facts) -> Verdict {
        let Some((since, now)) = self.since.zip(new.arrival).filter(|_| !self.wraps) else {
            return Verdict::Live;
        };
        self.clocks_differ |= !(since - self.slack()..=now + SAME_CLOCK).contains(&new.time);
        let is_superseded = match new.run.zip(self.run) {
            Some((run, newest)) => run < newest,
            None => new.time + self.slack() < self.pace.newest(),
        };
        if !self.clocks_differ && new.time >= since {
            Verdict::Live
        } else if is_superseded && new.is_periodic {
            Verdict::Played
        } else {
            Verdict::Unsure
        }
    }

    /// Whether `new` belongs to a stream that has kept the pace of the ground's clock for long
    /// enough. A playback goes at the pace of the link, and leaves room for live packets.
    fn keeps_pace(&mut self, new: &Facts, verdict: Verdict) -> bool {
        let Some(arrival) = new.arrival else {
            return false;
        };
        let is_alone = self.pace.spread() <= self.slack();
        let is_even = self.pace.spread() <= self.period / 4.0;
        let was_live_due = self
            .since
            .is_some_and(|it| arrival - it >= 1.4 * self.period);
        let is_newest = new.time >= self.pace.newest();
        let is_latest_run = new.run.is_some() && new.run >= self.run;
        // Of two streams, the newer one may be records from before the clock was set back.
        let periods = match verdict {
            Verdict::Unsure if is_newest && is_even && was_live_due => 0.9,
            Verdict::Unsure if is_newest && (is_alone || is_latest_run) => 1.9,
            Verdict::Unsure if is_latest_run || is_newest && self.run.is_none() => 2.9,
            _ => PERIODS_TO_RECOVER,
        };
        self.pace
            .add(new.apid, new.time, arrival, periods * self.period)
    }

    fn judge(&mut self, new: &Facts, clock: &Facts) -> Verdict {
        let elapsed = new.after(clock);
        // Two clocks drift apart from one pass to the next.
        let (expected, slack) = (clock.time + elapsed, self.slack() + elapsed.abs() / 1000.0);
        let (is_late, is_ahead) = (new.time < expected - slack, new.time > expected + slack);
        let (last, is_playing) = (self.live.get(&new.apid).copied(), self.playing > 0);
        let follows = new.follows(last.as_ref());
        let follows_only_live = follows && !new.follows(self.played.get(&new.apid));
        let went_back = last.is_some_and(|last| {
            new.time < last.time || new.time == last.time && is_playing && !follows
        });
        let order = new.run.zip(self.run).map(|(run, newest)| run.cmp(&newest));
        let is_later_run = order.is_some_and(|it| it.is_gt());
        let is_on_link = new.arrival.is_some();

        if is_ahead {
            // Records from before the clock was set back lie in the future.
            let is_recorded = match order {
                Some(order) => order.is_lt() && (is_playing || is_on_link),
                None => is_playing && !follows_only_live && (is_on_link || self.run.is_some()),
            };
            if is_recorded {
                return Verdict::Played;
            }
            if !follows_only_live && !is_on_link {
                // The capture may have begun during a playback, whose counts these then are.
                self.played.extend(self.live.drain());
            }
            return Verdict::Live;
        }
        if !went_back && !is_late {
            // The first of its APID has nothing to go back from, and may be a recent record.
            let is_early = last.is_none() && new.time < self.found_at;
            return match is_early && is_on_link && !self.wraps {
                true => Verdict::Unsure,
                false => Verdict::Live,
            };
        }
        let was_set_back =
            is_later_run && new.time < clock.time || went_back && follows_only_live && !is_playing;
        if was_set_back {
            self.restart(new);
            return Verdict::Live;
        }
        let is_recent = last.is_some_and(|it| it.time > expected - LONGEST_QUEUE);
        let has_waited =
            follows_only_live && !went_back && (is_recent || !is_playing && !is_on_link);
        if has_waited && !(new.is_periodic && is_on_link) {
            Verdict::Live
        } else if is_playing || went_back && new.is_periodic {
            Verdict::Played
        } else if is_on_link {
            Verdict::Unsure
        } else if went_back {
            Verdict::Played
        } else {
            Verdict::Live
        }
    }
}

#[cfg(test)]
mod tests;
