//! The GPS receiver and a sensor, with the referee of their values.

use std::time::Duration;

use flightd::components::io::Errno;
use flightd_rig::{S, Sensor, nmea};

use crate::flight::Flight;

/// The receiver must be the first of the components' streams.
pub const TABLES: &str = "gps = { device = '/dev/gps', airborne = true }
sensor = [{ name = 'probe', file = 'probe', max = 1000, period_s = 2 }]";
/// Their timeouts, the sensor's period, and a few of the slowest ticks.
const SETTLED: Duration = Duration::from_secs(12);

/// What each has last been made to say, and when.
#[derive(Default)]
pub struct Instruments {
    altitude: Option<(u32, Duration)>,
    reading: (Option<u32>, Duration),
}

impl Flight {
    pub fn disturb_instruments(&mut self) {
        let (craft, random) = (&mut self.craft, &mut self.random);
        let (value, has_fix) = (random.u32(1..2000), random.u8(..4) > 0);
        if random.bool() {
            let noise: Vec<_> = (0..random.usize(..200)).map(|_| random.u8(..)).collect();
            let report = nmea::epoch(craft.clock, has_fix.then_some((1.0, 2.0, value.into())));
            craft.feed(0, &[noise, report.into()].concat());
            self.instruments.altitude = has_fix.then_some((value, craft.time));
        } else {
            let (sensor, expected) = match random.u8(..4) {
                0 => (Sensor::Hangs, None),
                1 => (Sensor::Fails(Errno::IO), None),
                _ => (
                    Sensor::Reads(value.to_string()),
                    Some(value).filter(|it| *it <= 1000),
                ),
            };
            craft.set_sensor(0, sensor);
            self.instruments.reading = (expected, craft.time);
        }
    }

    /// No value is old or made up, and a sensor that works has one.
    pub fn check_instruments(&self) {
        let (craft, (reading, since)) = (&self.craft, self.instruments.reading);
        let number = |name| craft.number(name);
        let age = |at| craft.time - at;
        match (self.instruments.altitude, number("gps.altitude")) {
            (Some((value, at)), Some(shown)) if age(at) > S => {
                assert!(shown == value && age(at) < SETTLED, "an old altitude");
            }
            (Some((_, at)), None) if (S..2 * S).contains(&age(at)) => {
                assert!(craft.uptime() < age(at) + S, "a report is lost");
            }
            _ => {}
        }
        if age(since).min(craft.uptime()) > SETTLED {
            assert_eq!(number("sensors.probe"), reading);
        }
    }
}
