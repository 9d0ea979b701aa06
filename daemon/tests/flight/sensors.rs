//! Sensors that work, fail and hang.

use flightd_components::io::Errno;
use flightd_rig::{Craft, MS, S, Sensor, parse};

const TWO: &str = "sensor = [
  { name = 'battery', file = 'a', scale = 0.001, unit = 'V', min = 2, max = 4.3 },
  { name = 'outside', file = 'b', offset = -0.5, period_s = 10 },
]";

fn reads(text: &str) -> Sensor {
    Sensor::Reads(text.into())
}

fn fly() -> Craft {
    let mut craft = Craft::new(TWO);
    craft.checks_replay = true;
    craft.crash();
    craft.set_sensor(0, reads("4300\n"));
    craft.set_sensor(1, reads("-20\n"));
    craft.run(500 * MS);
    craft
}

#[test]
fn each_is_scaled_and_read_in_its_own_period() {
    let mut craft = fly();
    assert_eq!(craft.get("sensors.battery"), "4.3 V");
    craft.set_sensor(0, reads("3700"));
    craft.set_sensor(1, reads("1"));
    craft.run(9 * S);
    assert_eq!(craft.get("sensors.battery"), "3.7 V");
    assert_eq!(craft.get("sensors.outside"), "-20.5");
    craft.run(S);
    assert_eq!(craft.get("sensors.outside"), "0.5");
}

#[test]
fn one_that_fails_is_missing_is_reported_once_and_delays_no_other() {
    for (failure, cause) in [
        (Sensor::Hangs, "timed_out"),
        (Sensor::Fails(Errno::NOT_FOUND), "not_found"),
        (Sensor::Fails(Errno::NOT_UNIQUE), "ambiguous"),
        (Sensor::Fails(Errno::IO), "unreadable"),
        (reads(""), "no_number"),
        (reads("nan"), "no_number"),
        (reads("4301"), "implausible"),
        (reads("1e300"), "implausible"),
    ] {
        let mut craft = fly();
        craft.set_sensor(0, failure);
        craft.set_sensor(1, reads("7"));
        craft.run(4 * S);
        assert_eq!(craft.get("sensors.battery"), "missing");
        assert_eq!(
            craft.assembly.unreadiness(),
            ["sensors.battery has no value (the event sensors.sensor_missing gives the cause)"]
        );
        craft.run(6 * S);
        assert_eq!(craft.get("sensors.outside"), "6.5");
        craft.run(200 * S);
        let events = craft.events("sensors.sensor_missing");
        assert!(
            matches!(&events[..], [it] if it.contains("battery") && it.contains(cause)),
            "{events:?}"
        );
        craft.set_sensor(0, reads("3000"));
        assert_eq!(
            craft.get("sensors.battery"),
            "missing",
            "a late reading is old"
        );
        craft.run(5 * S);
        assert!(craft.get("sensors.battery").starts_with('3'));
        assert_eq!(craft.events("sensors.sensor_back").len(), 1);
        craft.crash();
    }
}

#[test]
fn one_with_a_loose_contact_is_reported_once_a_minute() {
    let mut craft = fly();
    for text in ["", "3000"].repeat(50) {
        craft.set_sensor(0, reads(text));
        craft.run(S);
        assert_eq!(craft.get("sensors.battery") == "missing", text.is_empty());
    }
    assert_eq!(craft.events("sensors.sensor_missing").len(), 2);
    assert_eq!(craft.events("sensors.sensor_back").len(), 2);
}

#[test]
fn a_wrong_table_is_refused_with_its_cause() {
    let one = |keys: &str| format!("[[sensor]]\nname = 'a'\nfile = 'a'\n{keys}\n");
    for (text, cause) in [
        (one("scale = 0"), "the same value"),
        (one("min = 2\nmax = 1"), "below min"),
        (one("period_s = 0.01"), "or tick_hz"),
        (one("").repeat(2), "there already is"),
        (one("").repeat(129), "128 at most"),
    ] {
        let error = parse(&text).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}
