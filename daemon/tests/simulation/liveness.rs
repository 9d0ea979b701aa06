//! The referee of what must happen in bounded time: a lasting cause gets its response, a timed
//! silence ends, and each outcome reaches a ground that listens.

use std::collections::BTreeMap;
use std::time::Duration;

use flightd::components::io::{HostRequest, Verb};
use flightd::components::{FaultId, forwarder, link, monitor, schedule, system};
use flightd_rig::{Craft, Disk, Helper, S, Seen};
use flightd_wire::framing::SYNC_WORD;
use flightd_wire::{EventRecord, TelemetryPacket};

use crate::flight::Event;
use crate::plan::{self, Cooling, Plan, RADIO, token};
use crate::probe;

pub const NO_UPLINK: FaultId = FaultId(0x0900);
const OVERHEAT: FaultId = FaultId(0x4102);
const CAMERA_COOL: u16 = 0x4001;
const COMMAND_OUTCOME: u16 = 0x0701;
/// A stall of the loop, and a few ticks.
const SOON: Duration = Duration::from_secs(10);
/// A full queue at the lowest rate, with housekeeping in between.
const HEARD_WITHIN: Duration = Duration::from_secs(40);
/// The longest back-off, the minimum uptime, and a call of the root helper.
const RESCUE_WITHIN: Duration = Duration::from_secs(600 + 300 + 60);

/// An excursion of the camera's temperature.
#[derive(Debug, Default)]
struct Excursion {
    /// Whether it has had its response, or is owed none.
    settled: bool,
    /// Whether its response was disabled when it was last looked at.
    disabled: bool,
    /// Whether an enable without an arm has put a protected response off.
    withheld: bool,
    /// Since when nothing has stood in the response's way.
    possible_since: Option<Duration>,
}

pub struct Liveness {
    plan: Plan,
    /// When this run started.
    started: Duration,
    /// Since when the camera has been above its limit without a word from the monitor.
    hot_since: Option<Duration>,
    excursion: Option<Excursion>,
    /// Since when `monitor.no_uplink` has been owed a response that could have worked.
    rescue_owed_since: Option<Duration>,
    /// When the timed silence that is in force began for the first time, and for the last.
    silence: Option<(Duration, Duration)>,
    /// Whether the transmitter may be off on an operator's word, in memory or on the disk.
    maybe_ordered_off: bool,
    /// Whether an operator's off is on the disk, and newer than all that could switch it on.
    ordered_off: bool,
    /// Whether an operator's off is in force and newer than all that, on the disk or not.
    off_is_newest: bool,
    /// Whether a restart has come since then, so that any enabling step is a resumed or retried one.
    restarted_since_off: bool,
    /// Whether the command in hand came from the schedule.
    by_schedule: bool,
    /// Whether a stored enable or the rescue may end a silence before its time.
    pub others_may_enable: bool,
    /// The outcomes that the ground is still to hear, by their sequence counts.
    unheard: BTreeMap<u16, Duration>,
    /// Until when outcomes may be lost, because they alone overfill the queue.
    pub overfilled_until: Duration,
    /// Until when an answer may come that has waited for the disk since the transmitter was off.
    doubtful_until: Duration,
    /// Whether the disk has yet to note the last change of the transmitter switch.
    switch_unstored: bool,
    /// Whether a start has lost such a change, so that the craft may go on with an older silence.
    switch_lost: bool,
    radio_is_up: bool,
    transmitting: bool,
}

impl Liveness {
    pub fn new(plan: &Plan) -> Self {
        Self {
            plan: plan.clone(),
            started: Duration::ZERO,
            hot_since: None,
            excursion: None,
            rescue_owed_since: None,
            silence: None,
            maybe_ordered_off: false,
            ordered_off: false,
            off_is_newest: false,
            restarted_since_off: false,
            by_schedule: false,
            others_may_enable: plan.rescue == plan::Rescue::Sequence,
            unheard: BTreeMap::new(),
            overfilled_until: Duration::ZERO,
            doubtful_until: Duration::ZERO,
            switch_unstored: false,
            switch_lost: false,
            radio_is_up: false,
            transmitting: false,
        }
    }

    /// The camera has published a temperature, on a configuration with the limit.
    pub fn published(&mut self, is_hot: bool, time: Duration) {
        let is_news = is_hot && self.excursion.is_none();
        self.hot_since = is_news.then(|| self.hot_since.unwrap_or(time));
    }

    /// An operator is about to enable the response to the camera's limit.
    pub fn enabling(&mut self, armed: bool) {
        if let Some(excursion) = &mut self.excursion {
            let protected = self.plan.cooling == Cooling::Protected;
            excursion.withheld = protected && !armed && (excursion.disabled || excursion.withheld);
        }
    }

    pub fn see(&mut self, seen: &Seen, time: Duration) {
        match seen {
            Seen::Start => {
                (self.started, self.hot_since, self.excursion) = (time, None, None);
                self.rescue_owed_since = self.rescue_owed_since.map(|_| time);
                self.off_is_newest = self.ordered_off;
                self.switch_lost |= self.switch_unstored;
                (self.restarted_since_off, self.transmitting) = (true, false);
                self.unheard.clear();
            }
            Seen::Execute(_, CAMERA_COOL) => self.cooled(),
            Seen::Done(HostRequest::Reboot | HostRequest::Unit(Verb::Restart, 1)) => {
                self.rescue_owed_since = None;
            }
            Seen::Sent(RADIO, line) if !self.unheard.is_empty() => {
                let packet = TelemetryPacket::parse(&line[SYNC_WORD.len()..]).unwrap();
                let event = EventRecord::parse(packet.data).filter(|it| it.id == COMMAND_OUTCOME);
                if let Some(&[high, low, ..]) = event.map(|it| it.parameters) {
                    self.unheard.remove(&u16::from_be_bytes([high, low]));
                }
            }
            _ => {}
        }
    }

    fn cooled(&mut self) {
        if let Some(excursion) = &mut self.excursion {
            assert!(
                !excursion.withheld,
                "an enable without an arm ran a protected response"
            );
            excursion.settled = true;
        }
    }

    pub fn event(&mut self, event: Event, time: Duration, craft: &Craft) {
        match event {
            Event::Monitor(monitor::Event::LimitCrossed(OVERHEAT, ..)) => {
                (self.hot_since, self.excursion) = (None, Some(Excursion::default()));
            }
            Event::Monitor(monitor::Event::LimitCleared(OVERHEAT, ..)) => self.excursion = None,
            // The excursion persists across the restart, which has cut its response short or found it withheld.
            Event::System(system::Event::StateOverrides(what))
                if what.starts_with("probe.overheat is not answered") =>
            {
                self.excursion = Some(Excursion {
                    settled: true,
                    ..Excursion::default()
                });
            }
            Event::Probe(probe::Event::Ran(token::COOLED)) => self.cooled(),
            Event::Probe(probe::Event::Ran(token::RESCUED)) | Event::Uplink => {
                self.rescue_owed_since = None;
            }
            Event::Fault(NO_UPLINK) => {
                // A repeat is a new response, and may switch the transmitter on.
                if self.rescue_owed_since.is_none() {
                    (self.ordered_off, self.off_is_newest) = (false, false);
                }
                self.rescue_owed_since.get_or_insert(time);
            }
            Event::Routed(source_id) => self.by_schedule = source_id == 4,
            Event::Schedule(schedule::Event::CommandStored(..)) if self.others_may_enable => {
                (self.ordered_off, self.off_is_newest) = (false, false);
            }
            Event::Schedule(schedule::Event::SequenceStarted(name))
                if &*name == "silence" && time > self.started =>
            {
                (self.ordered_off, self.off_is_newest) = (false, false);
            }
            Event::Downlink(event) => self.switched(event, time),
            Event::Radio(event) => {
                self.radio_is_up = event == link::Event::LinkUp;
                self.unheard.clear();
            }
            Event::System(system::Event::CommandOutcome(sequence, ..)) => {
                // An answer that waited for the disk keeps to the switch as it stood before.
                let is_prompt = matches!(craft.disk, Disk::Takes(time) if time < S)
                    && time > self.doubtful_until;
                if self.transmitting && is_prompt && self.radio_is_up {
                    self.unheard.insert(sequence, time);
                }
            }
            _ => {}
        }
    }

    fn switched(&mut self, event: forwarder::Event, time: Duration) {
        match (event, self.by_schedule) {
            (forwarder::Event::ForwardingDisabled, true) => {
                self.silence = Some((self.silence.map_or(time, |it| it.0), time));
            }
            (forwarder::Event::ForwardingDisabled, false) => {
                (self.maybe_ordered_off, self.off_is_newest) = (true, true);
                self.restarted_since_off = false;
            }
            (_, by_schedule) => {
                if by_schedule && !self.others_may_enable {
                    let is_early = |(first, _)| time < first + self.plan.silence;
                    assert!(
                        self.switch_lost || !self.silence.is_some_and(is_early),
                        "the silence ended early"
                    );
                    let overruled = self.ordered_off && self.restarted_since_off;
                    assert!(!overruled, "a resumed step undid an operator's off");
                }
                (self.silence, self.ordered_off, self.off_is_newest) = (None, false, false);
            }
        }
        (self.transmitting, self.switch_unstored) = (false, true);
        self.doubtful_until = self.doubtful_until.max(time + S / 5);
        self.unheard.clear();
    }

    /// Looks at a craft that has done all that is due.
    pub fn check(&mut self, craft: &Craft, camera_is_there: bool) {
        let time = craft.time;
        let is_on = craft.is_transmitting();
        // Only an outcome of a command that was sent after this moment is expected.
        self.transmitting = is_on && self.silence.is_none();
        if (self.maybe_ordered_off || self.off_is_newest) && craft.is_stored() {
            self.maybe_ordered_off &= !is_on;
            self.ordered_off = self.off_is_newest;
        }
        if self.switch_unstored && craft.is_stored() {
            self.switch_unstored = false;
            self.switch_lost &= !is_on;
        }
        if is_on {
            self.silence = None;
        } else if !self.maybe_ordered_off {
            let since = self
                .silence
                .map_or(self.started, |it| it.1.max(self.started));
            assert!(
                time < since + self.plan.silence + SOON,
                "the silence does not end"
            );
        }

        if time < self.overfilled_until {
            self.unheard.clear();
        }
        let unheard = self
            .unheard
            .iter()
            .find(|(_, at)| **at + HEARD_WITHIN < time);
        assert!(unheard.is_none(), "the ground never heard {unheard:?}");

        let works = matches!(
            (craft.disk, craft.helper),
            (Disk::Takes(_), Helper::Takes(_))
        );
        if !matches!(craft.disk, Disk::Takes(time) if time < S) {
            self.doubtful_until = time + SOON;
            // After a restart the craft may not know of the fault.
            self.rescue_owed_since = None;
        }
        if let Some(since) = &mut self.rescue_owed_since {
            if !works || craft.config.mode.fallback {
                *since = time;
            }
            assert!(
                time < *since + RESCUE_WITHIN,
                "monitor.no_uplink is not answered"
            );
        }

        assert!(
            self.hot_since.is_none_or(|since| time < since + SOON),
            "the limit is not seen"
        );
        if let Some(excursion) = self.excursion.as_mut().filter(|it| !it.settled) {
            let statuses = craft.get("fault_correction.fault_response_statuses");
            excursion.disabled = statuses.contains("probe.overheat=disabled");
            excursion.settled = statuses.contains("probe.overheat=latched");
            let needs_camera = matches!(self.plan.cooling, Cooling::Process | Cooling::Sequence);
            let hindered =
                excursion.disabled || excursion.withheld || needs_camera && !camera_is_there;
            let since = (!hindered).then(|| excursion.possible_since.unwrap_or(time));
            excursion.possible_since = since;
            assert!(
                since.is_none_or(|since| time < since + SOON),
                "the limit is not answered"
            );
        }
    }
}
