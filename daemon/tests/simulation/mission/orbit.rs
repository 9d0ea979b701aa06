//! The receiver and the battery, and the referee of what follows from them: the payload that a rule
//! switches on over an area, the APRS reports, and the clock.

use std::time::Duration;

use flightd::components::io::Errno;
use flightd_rig::{LAUNCH, S, Sensor, nmea};

use super::Mission;
use super::plan::PULSE;

/// APZFLT, as an AX.25 address.
const DESTINATION: &[u8] = b"\x82\xa0\xb4\x8c\x98\xa8\xe0";
/// The craft's clock gains one part in so many.
const DRIFT: u32 = 50_000;
/// The longest back-off between two settings of the clock.
const BACK_OFF: Duration = Duration::from_secs(3600);
/// A tick, a slow write of the state, and a frame that is still on the air.
const SOON: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Default, PartialEq)]
enum Receiver {
    #[default]
    Works,
    HasNoFix,
    IsSilent,
}

/// Whole degrees, and feet.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Fix(i32, i32, u32);

impl Fix {
    fn is_inside(self) -> bool {
        (-10..=30).contains(&self.0) && self.1.abs() > 170
    }

    fn as_aprs(self) -> String {
        let Self(latitude, longitude, feet) = self;
        let north = if latitude < 0 { 'S' } else { 'N' };
        let east = if longitude < 0 { 'W' } else { 'E' };
        let (latitude, longitude) = (latitude.abs(), longitude.abs());
        format!("!{latitude:02}00.00{north}/{longitude:03}00.00{east}O090/010/A={feet:06}")
    }
}

#[derive(Default)]
pub struct Orbit {
    /// When the receiver reports next.
    pub report_at: Duration,
    receiver: Receiver,
    place: (i32, i32),
    /// The receiver's last word in this run and its time, and the word before.
    fix: (Option<Fix>, Duration),
    fix_before: Option<Fix>,
    /// The battery's millivolts, unless the sensor fails, and since when.
    battery: (Option<u32>, Duration),
    /// The readings before it, each with the time until which the craft may still have it.
    old_readings: Vec<(u32, Duration)>,
    /// When the craft was last inside the area, and its battery last above the threshold.
    inside_at: Option<Duration>,
    charged_at: Option<Duration>,
    /// Since when both have held.
    due_since: Option<Duration>,
    /// Whether the craft has left the area since the payload was last switched on.
    is_owed: bool,
    switched_on_at: Duration,
    /// Whether the transmitter is on and since when, unless a command is changing that.
    transmitter: Option<(bool, Duration)>,
    /// The last APRS report, or the start.
    heard_at: Duration,
    /// Since when the clock has been wrong while the receiver has had a fix.
    wrong_since: Duration,
}

impl Orbit {
    pub fn restart(&mut self, time: Duration) {
        (self.fix_before, self.fix) = (self.fix.0, (None, time));
        (self.due_since, self.is_owed) = (None, false);
        (self.heard_at, self.wrong_since, self.battery.1) = (time, time, time);
    }

    pub fn switch_transmitter(&mut self, transmitter: Option<(bool, Duration)>) {
        self.transmitter = transmitter;
    }

    pub fn clock_was_upset(&mut self, time: Duration) {
        self.wrong_since = time;
    }
}

impl Mission<'_> {
    /// The receiver has its say. The craft crosses the date line, and the area that spans it.
    pub fn report(&mut self) {
        let (orbit, random, time) = (&mut self.orbit, &mut self.random, self.craft.time);
        orbit.report_at = time + self.pace.report_s * S;
        self.craft.clock += self.pace.report_s * S / DRIFT;
        if random.u8(..8) == 0 {
            let side = if random.bool() { 1 } else { -1 };
            orbit.place = (random.i32(-50..50), side * random.i32(160..180));
        }
        let fix = Fix(orbit.place.0, orbit.place.1, 1000 * random.u32(1..100));
        let fix = Some(fix).filter(|_| orbit.receiver == Receiver::Works && orbit.place != (0, 0));
        if fix.is_none() {
            orbit.wrong_since = time;
        }
        if orbit.receiver != Receiver::IsSilent {
            let metres = fix.map(|it| (it.0.into(), it.1.into(), f64::from(it.2) * 0.3048));
            (orbit.fix_before, orbit.fix) = (orbit.fix.0, (fix, time));
            orbit.is_owed |= fix.is_some_and(|it| !it.is_inside());
            self.craft
                .feed(0, nmea::epoch(LAUNCH + time, metres).as_bytes());
        }
        self.follow_condition();
    }

    pub fn disturb_instruments(&mut self) {
        self.follow_condition();
        let (orbit, random) = (&mut self.orbit, &mut self.random);
        if random.bool() {
            orbit.receiver = match random.u8(..6) {
                0 => Receiver::HasNoFix,
                1 => Receiver::IsSilent,
                _ => Receiver::Works,
            };
        } else {
            let millivolts = random.u32(6500..9000);
            let (sensor, reading) = match random.u8(..8) {
                0 => (Sensor::Hangs, None),
                1 => (Sensor::Fails(Errno::IO), None),
                _ => (Sensor::Reads(millivolts.to_string()), Some(millivolts)),
            };
            self.craft.set_sensor(0, sensor);
            let until = self.craft.time + self.pace.report_s * S + SOON;
            orbit
                .old_readings
                .extend(orbit.battery.0.map(|it| (it, until)));
            orbit.battery = (reading, self.craft.time);
        }
        self.follow_condition();
    }

    /// Call it before and after each change of what the rule `overhead` reads.
    pub fn follow_condition(&mut self) {
        let (orbit, time) = (&mut self.orbit, self.craft.time);
        let is_fresh =
            time <= orbit.fix.1 + self.pace.report_s * S && orbit.receiver == Receiver::Works;
        let is_inside = time <= orbit.fix.1 + self.pace.report_s * S + SOON
            && orbit.fix.0.is_some_and(Fix::is_inside);
        let (lowest, highest) = self.timers.thresholds();
        let exceeds = |threshold| orbit.battery.0.is_some_and(|it| it > threshold);
        let is_due = is_inside && is_fresh && exceeds(highest);
        orbit.old_readings.retain(|it| time <= it.1);
        let may_be_charged = exceeds(lowest) || orbit.old_readings.iter().any(|it| it.0 > lowest);
        orbit.charged_at = may_be_charged.then_some(time).or(orbit.charged_at);
        orbit.inside_at = is_inside.then_some(time).or(orbit.inside_at);
        orbit.due_since = is_due.then(|| orbit.due_since.unwrap_or(time));
    }

    pub fn switched_on(&mut self) {
        self.follow_condition();
        let (orbit, time) = (&mut self.orbit, self.craft.time);
        let is_recent = |at: Option<Duration>| at.is_some_and(|at| time <= at + self.pace.lag());
        assert!(
            is_recent(orbit.inside_at),
            "the payload is on outside its area"
        );
        assert!(
            is_recent(orbit.charged_at),
            "the payload is on with a low battery"
        );
        (orbit.is_owed, orbit.switched_on_at) = (false, time);
        self.tally.add("payload pulses", 1);
    }

    pub fn transmitted(&mut self, link: usize, line: &[u8]) {
        let (orbit, time) = (&mut self.orbit, self.craft.time);
        let is_off = orbit
            .transmitter
            .is_some_and(|(is_on, since)| !is_on && time > since + SOON);
        assert!(!is_off, "link {link} transmits while it is switched off");
        let start = || line.windows(7).position(|it| it == DESTINATION);
        let Some(start) = (link == 1).then(start).flatten() else {
            return;
        };
        let text = String::from_utf8_lossy(&line[start + 16..line.len() - 1]);
        let says = |fix: Option<Fix>| text == fix.map_or(">No GPS fix".into(), Fix::as_aprs);
        let (age, period) = (time - orbit.fix.1, self.pace.report_s * S);
        let is_true = says(orbit.fix.0) && (age < period + 2 * SOON || orbit.fix.0.is_none())
            || age < SOON && (says(orbit.fix_before) || says(None))
            || age > period && says(None);
        assert!(is_true, "APRS says {text} of {:?}", orbit.fix);
        orbit.heard_at = time;
        self.tally
            .add("APRS positions", text.starts_with('!').into());
    }

    pub fn clock_was_set(&mut self) {
        assert!(
            self.clock_error() < 2 * S,
            "the receiver has set a wrong time"
        );
        self.tally.add("clock settings", 1);
    }

    pub fn check_orbit(&mut self) {
        self.follow_condition();
        let is_clock_right = self.clock_error() < 3 * S;
        let (orbit, craft, lag) = (&mut self.orbit, &self.craft, self.pace.lag());
        let time = craft.time;
        let is_overdue = orbit.due_since.is_some_and(|since| time > since + lag);
        assert!(
            !(is_overdue && orbit.is_owed),
            "the payload stays off over its area"
        );
        let may_be_on = time <= orbit.switched_on_at + PULSE + SOON;
        assert!(
            may_be_on || !craft.outputs.is_on(0, craft.uptime()),
            "the payload stays on"
        );
        if let Some((true, since)) = orbit.transmitter {
            let due = since.max(orbit.heard_at) + self.pace.aprs_s * S;
            assert!(time <= due + 2 * SOON, "APRS has fallen silent");
        }
        if is_clock_right {
            orbit.wrong_since = time;
        }
        // Each start ends the back-off, and a clock is upset only at a start.
        let wait = 2 * lag + BACK_OFF.min(craft.uptime().saturating_sub(time - orbit.wrong_since));
        assert!(time <= orbit.wrong_since + wait, "the clock stays wrong");
        if time > orbit.battery.1 + lag && self.random.u8(..8) == 0 {
            let expected = orbit
                .battery
                .0
                .map_or("missing".into(), |it| it.to_string());
            assert_eq!(craft.get("sensors.battery"), expected);
        }
    }
}
