//! `examples/balloon` at the pace of a real flight, through what can go wrong.

use std::time::Duration;

use flightd_rig::{Craft, LAUNCH, S, Sensor, nmea};

const PAD: f64 = 1600.0;
const BURST: f64 = 36_000.0;
const HOUR: u32 = 3600;

struct Flight {
    craft: Craft,
    longitude: f64,
    altitude: f64,
    /// In m/s, and in degrees a second.
    climb: f64,
    drift: f64,
    floats_at: f64,
    has_fix: bool,
    has_barometer: bool,
    /// For how many seconds the wire has been hot.
    heat: u32,
    /// The time and the altitude at which each burn began.
    burns: Vec<(Duration, f64)>,
}

impl Flight {
    /// On the pad.
    fn new() -> Self {
        let text = include_str!("../../../examples/balloon/flightd.toml");
        let text = format!("tick_hz = 1\n{}", text.replace("\"radio\"", "'radio'"));
        let mut craft = Craft::new(&text);
        assert_eq!(craft.config.warnings, [""; 0]);
        craft.checks_outputs = false;
        craft.crash();
        Self {
            craft,
            longitude: -104.5,
            altitude: PAD,
            climb: 0.0,
            drift: 0.0,
            floats_at: BURST,
            has_fix: true,
            has_barometer: true,
            heat: 0,
            burns: Vec::new(),
        }
    }

    fn launched() -> Self {
        let mut flight = Self::new();
        flight.run(60);
        flight.climb = 5.0;
        flight
    }

    fn second(&mut self) {
        let craft = &mut self.craft;
        self.altitude = (self.altitude + self.climb).clamp(PAD, self.floats_at);
        self.longitude += self.drift;
        let fix = self
            .has_fix
            .then_some((39.5, self.longitude, self.altitude));
        craft.feed(0, nmea::epoch(LAUNCH + craft.time, fix).as_bytes());
        let pressure = 101.325 * 0.5_f64.powf(self.altitude / 5500.0);
        craft.set_sensor(
            0,
            match self.has_barometer {
                true => Sensor::Reads(pressure.to_string()),
                false => Sensor::Hangs,
            },
        );
        craft.run(S);
        craft.world.seen.clear();
        self.heat = if craft.get("outputs.cutter") == "on" {
            self.heat + 1
        } else {
            0
        };
        self.burns
            .extend((self.heat == 1).then_some((craft.time, self.altitude)));
        if self.heat == 3 || self.altitude == BURST {
            self.climb = -15.0;
        }
    }

    fn run(&mut self, seconds: u32) {
        (0..seconds).for_each(|_| self.second());
    }

    fn until(&mut self, is_done: impl Fn(&Self) -> bool) {
        while !is_done(self) {
            assert!(self.craft.time < 5 * HOUR * S, "it does not happen");
            self.second();
        }
    }

    /// It lands and lies there beyond the timer's end, with a restart. Gives the altitude of each burn.
    fn land(mut self) -> Vec<f64> {
        self.until(|it| it.climb < 0.0 && it.altitude == PAD);
        self.until(|it| it.craft.time > (3 * HOUR + 1000) * S);
        self.craft.cut_power(S, true);
        self.run(200);
        assert_eq!(self.craft.get("parameters.phase"), "descent");
        self.burns.iter().map(|it| it.1).collect()
    }
}

#[test]
fn it_cuts_down_once_at_a_lowered_ceiling_through_any_power_cuts_and_gaps_in_the_fix() {
    let (mut flight, mut random) = (Flight::launched(), fastrand::Rng::with_seed(1));
    flight.run(600);
    flight.craft.ok("!parameters.set_ceiling 20000");
    while flight.altitude < 19_000.0 {
        flight.craft.cut_power(random.u32(..30) * S, random.bool());
        flight.has_fix = false;
        flight.run(random.u32(..60));
        flight.has_fix = true;
        flight.run(random.u32(..60));
    }
    let burns = flight.land();
    assert!(matches!(burns[..], [20_045.0..20_070.0]), "{burns:?}");
}

#[test]
fn it_cuts_down_outside_its_range_but_not_on_the_way_to_the_launch() {
    let mut flight = Flight::new();
    flight.longitude = -106.0;
    flight.run(600);
    (flight.longitude, flight.climb, flight.drift) = (-103.0, 5.0, 0.001);
    let burns = flight.land();
    assert!(matches!(burns[..], [6640.0..6680.0]), "{burns:?}");
}

#[test]
fn it_still_cuts_down_after_a_false_launch_and_a_false_landing() {
    let mut flight = Flight::new();
    for false_altitude in [5000.0, PAD] {
        let altitude = std::mem::replace(&mut flight.altitude, false_altitude);
        flight.climb = 0.0;
        flight.run(30);
        flight.altitude = altitude;
        flight.run(25);
        assert_eq!(flight.craft.get("parameters.phase"), "descent");
        flight.climb = 5.0;
        flight.run(1000);
    }
    let burns = flight.land();
    assert!(matches!(burns[..], [30_045.0..30_070.0]), "{burns:?}");
}

#[test]
fn the_timer_cuts_down_a_floater_that_never_has_a_fix() {
    let mut flight = Flight::launched();
    (flight.has_fix, flight.floats_at) = (false, 28_000.0);
    flight.run(HOUR);
    flight.craft.cut_power(10 * S, false);
    flight.until(|it| it.heat > 0);
    // The launch is noticed after 5 minutes, and a power cut costs the timer up to 10.
    assert!((3 * HOUR * S..(3 * HOUR + 1200) * S).contains(&flight.burns[0].0));
    assert_eq!(flight.land(), [28_000.0]);
}

#[test]
fn the_timer_burns_again_when_a_power_cut_has_ended_a_burn() {
    let mut flight = Flight::launched();
    flight.floats_at = 33_000.0;
    for _ in 0..2 {
        flight.until(|it| it.heat == 1);
        flight.craft.cut_power(S, false);
        flight.second();
    }
    let burns = flight.land();
    assert!(
        matches!(burns[..], [30_045.0..30_070.0, 33_000.0, 33_000.0]),
        "{burns:?}"
    );
}

#[test]
fn after_an_early_burst_it_never_burns_with_either_the_gps_or_the_barometer() {
    for has_fix in [true, false] {
        let mut flight = Flight::launched();
        flight.run(1000);
        (flight.has_fix, flight.has_barometer, flight.climb) = (has_fix, !has_fix, -5.0);
        assert_eq!(flight.land(), [0.0; 0]);
    }
}

#[test]
fn it_does_not_burn_when_it_was_off_in_the_descent_and_starts_on_the_ground_out_of_range() {
    let mut flight = Flight::launched();
    flight.run(1000);
    (flight.longitude, flight.altitude, flight.climb) = (-100.0, PAD, -5.0);
    flight.craft.cut_power(HOUR * S, true);
    flight.run(60);
    assert_eq!(flight.land(), [0.0; 0]);
}
