//! A GPS receiver: its values, its fault, the clock and the airborne mode.

use std::time::Duration;

use flightd_components::io::{Errno, HostRequest};
use flightd_rig::nmea::{epoch, sentence};
use flightd_rig::{Craft, Helper, LAUNCH, MS, S, WEEK, parse};

pub const HIGH: Option<(f64, f64, f64)> = Some((-33.5, 151.25, 20_000.0));
const OF_A_FIX: [&str; 6] = [
    "latitude",
    "longitude",
    "altitude",
    "speed",
    "climb",
    "course",
];

fn fly(keys: &str) -> Craft {
    let mut craft = Craft::new(&format!("[gps]\ndevice = '/dev/gps'\n{keys}"));
    craft.checks_replay = true;
    craft.crash();
    craft
}

/// The receiver reports once a second, with the true time.
pub fn receive(craft: &mut Craft, seconds: u32, fix: Option<(f64, f64, f64)>) {
    receive_dated(craft, seconds, fix, LAUNCH);
}

fn receive_dated(craft: &mut Craft, seconds: u32, fix: Option<(f64, f64, f64)>, start: Duration) {
    for _ in 0..seconds {
        craft.run(S);
        craft.feed(0, epoch(start + craft.time, fix).as_bytes());
    }
}

fn values(craft: &Craft) -> [String; 6] {
    OF_A_FIX.map(|name| {
        craft
            .get(&format!("gps.{name}"))
            .split(' ')
            .next()
            .unwrap()
            .into()
    })
}

#[test]
fn its_values_are_missing_before_a_fix_after_it_and_when_the_receiver_falls_silent() {
    let mut craft = fly("");
    assert_eq!(values(&craft), ["missing"; 6]);
    for is_silent in [false, true] {
        receive(&mut craft, 1, Some((-33.5, 151.25, 19_995.0)));
        receive(&mut craft, 1, HIGH);
        let numbers = values(&craft).map(|it| it.parse::<f32>().unwrap());
        assert_eq!(numbers, [-33.5, 151.25, 20_000.0, 5.144_444_5, 5.0, 90.0]);
        assert_eq!(craft.get("gps.fix"), "fix3d");
        assert!(craft.assembly.unreadiness().is_empty());
        match is_silent {
            true => craft.run(3200 * MS),
            false => receive(&mut craft, 1, None),
        }
        assert_eq!(values(&craft), ["missing"; 6]);
        assert_eq!(craft.get("gps.fix"), "none");
        let satellites = if is_silent { "missing" } else { "0" };
        assert_eq!(craft.get("gps.satellites"), satellites);
    }
    assert_eq!(
        craft.assembly.unreadiness(),
        ["the GPS has no 3D fix (give its antenna a view of the sky)"]
    );
    craft.crash();
}

#[test]
fn a_position_of_zeros_is_no_fix_whatever_the_receiver_claims() {
    let mut craft = fly("");
    receive(&mut craft, 2, Some((0.0, 0.001, 0.0)));
    assert_eq!(craft.get("gps.fix"), "fix3d");
    receive(&mut craft, 1, Some((0.0, 0.0, 0.0)));
    assert_eq!(values(&craft), ["missing"; 6]);

    let mut craft = Craft::new("[gps]\ngpsd = '127.0.0.1:2947'");
    for (longitude, fix) in [(0.001, "fix3d"), (0.0, "none")] {
        let report = format!(r#"{{"class":"TPV","mode":3,"lat":0,"lon":{longitude},"altMSL":0}}"#);
        craft.feed(0, (report + "\n").as_bytes());
        assert_eq!(craft.get("gps.fix"), fix);
    }
}

#[test]
fn a_receiver_whose_time_stands_still_has_no_fix_until_it_moves_again() {
    let nmea = |second: u32| epoch(LAUNCH + second * S, HIGH);
    let gpsd = |second: u32| {
        let time = format!("2030-01-01T00:00:{second:02}.000Z");
        format!(r#"{{"class":"TPV","mode":3,"time":"{time}","lat":1,"lon":2,"altMSL":3}}"#) + "\n"
    };
    let sources: [(_, &dyn Fn(u32) -> String); 2] = [
        ("device = '/dev/gps'", &nmea),
        ("gpsd = '127.0.0.1:2947'", &gpsd),
    ];
    for (key, report) in sources {
        let mut craft = Craft::new(&format!("[gps]\n{key}"));
        // Five reports a second, with whole seconds.
        let mut fix_after = |second, reports| {
            for _ in 0..reports {
                craft.run(200 * MS);
                craft.feed(0, report(second).as_bytes());
            }
            (
                craft.get("gps.fix"),
                craft.get("gps.bad_message_count") == "0",
            )
        };
        for second in [30, 31, 32, 14, 15] {
            assert_eq!(fix_after(second, 5), ("fix3d".into(), true), "{key}");
        }
        assert_eq!(fix_after(15, 25), ("none".into(), false), "{key}");
        assert_eq!(fix_after(15, 500).0, "none", "{key}");
        assert_eq!(fix_after(16, 1).0, "fix3d", "{key}");
    }
}

#[test]
fn a_frozen_gga_gives_way_to_an_rmc_that_moves_on() {
    let mut craft = fly("");
    let frozen = epoch(LAUNCH, HIGH);
    for second in 0..10 {
        let live = epoch(LAUNCH + second * S, Some((1.5, 2.5, 0.0)));
        let (rmc, gga) = (live.lines().next().unwrap(), frozen.lines().last().unwrap());
        craft.run(S);
        craft.feed(0, format!("{rmc}\r\n{gga}\r\n").as_bytes());
    }
    assert_eq!(values(&craft)[..3], ["1.5", "2.5", "missing"]);
}

#[test]
fn a_receiver_that_has_not_confirmed_its_airborne_mode_is_not_ready_for_launch() {
    let mut craft = fly("airborne = true");
    receive(&mut craft, 2, HIGH);
    let problem = "the GPS has not confirmed its airborne mode (check the wire to its RX pin)";
    assert_eq!(craft.assembly.unreadiness(), [problem]);
    // UBX-ACK-ACK for CFG-NAV5
    craft.feed(0, b"\xB5\x62\x05\x01\x02\x00\x06\x24\x32\x5B");
    assert_eq!(craft.assembly.unreadiness(), [""; 0]);
}

#[test]
fn a_2d_fix_has_no_altitude_although_gga_repeats_the_last() {
    let mut craft = fly("");
    receive(&mut craft, 2, HIGH);
    craft.feed(
        0,
        sentence("GNGSA,A,2,01,02,03,,,,,,,,,,2.0,1.0,1.7").as_bytes(),
    );
    receive(&mut craft, 1, HIGH);
    let [latitude, _, altitude, _, climb, _] = values(&craft);
    assert_eq!([latitude, altitude, climb], ["-33.5", "missing", "missing"]);
    assert_eq!(craft.get("gps.fix"), "fix2d");
}

#[test]
fn the_fault_comes_when_the_fix_stays_lost_and_is_answered_while_it_does() {
    let response = "[[fault_response]]\nfault = 'gps.fix_lost'\ncommand = 'router.noop_arg'\nargs = [1]\nrepeat_s = 100";
    let mut craft = fly(&format!("lost_s = 30\n{response}"));
    receive(&mut craft, 5, HIGH);
    receive(&mut craft, 28, None);
    receive(&mut craft, 5, HIGH);
    assert_eq!(craft.noops(), crate::NONE);
    receive(&mut craft, 32, None);
    assert_eq!(craft.noops(), [1]);
    receive(&mut craft, 101, None);
    assert_eq!(craft.noops(), [1]);
    receive(&mut craft, 200, HIGH);
    assert_eq!(craft.noops(), crate::NONE);
    craft.run(35 * S);
    assert_eq!(craft.noops(), [1]);
    assert_eq!(craft.events("gps.receiver_silent"), ["110"]);
}

#[test]
fn a_fix_that_comes_and_goes_is_reported_once_a_minute() {
    let mut craft = fly("");
    for _ in 0..50 {
        receive(&mut craft, 1, HIGH);
        receive(&mut craft, 1, None);
    }
    assert_eq!(craft.events("gps.no_fix").len(), 2);
    craft.run(60 * S);
    assert_eq!(
        craft.events("gps.no_fix").len(),
        1,
        "the last state is told"
    );
    assert_eq!(craft.events("gps.fix_acquired").len(), 3);
}

#[test]
fn a_wrong_clock_is_set_once_and_again_when_it_has_jumped() {
    let mut craft = fly("set_clock = true");
    for error in [100 * WEEK, 5 * S] {
        craft.clock -= error;
        receive(&mut craft, 100, HIGH);
        assert!(matches!(craft.asked()[..], [HostRequest::SetTime(_)]));
        assert!(craft.clock.abs_diff(LAUNCH + craft.time) < 100 * MS);
        assert_eq!(craft.get("system.clock_set"), "true");
    }
    craft.crash();
    receive(&mut craft, 100, HIGH);
    assert_eq!(craft.asked(), []);
}

#[test]
fn the_clock_is_not_set_without_a_fix_or_from_a_rolled_over_frozen_or_single_date() {
    let mut craft = fly("set_clock = true");
    receive(&mut craft, 10, None);
    receive_dated(&mut craft, 10, HIGH, LAUNCH - 1024 * WEEK);
    receive_dated(&mut craft, 10, HIGH, LAUNCH + 1024 * WEEK);
    assert_eq!(craft.events("gps.date_implausible").len(), 1);
    for _ in 0..10 {
        craft.run(S);
        craft.feed(0, epoch(LAUNCH, HIGH).as_bytes());
    }
    assert_eq!(craft.asked(), []);
    receive(&mut craft, 10, HIGH);
    assert_eq!(craft.asked().len(), 1);
    receive(&mut craft, 60, HIGH);
    receive_dated(&mut craft, 1, HIGH, LAUNCH + WEEK);
    receive(&mut craft, 10, HIGH);
    assert_eq!(craft.asked(), []);
}

#[test]
fn a_helper_that_fails_is_asked_less_and_less_often() {
    let mut craft = fly("set_clock = true");
    craft.helper = Helper::Fails;
    receive(&mut craft, 300, HIGH);
    assert_eq!(craft.asked().len(), 4);
    assert_eq!(craft.get("system.clock_set"), "false");
    craft.helper = Helper::Takes(MS);
    receive(&mut craft, 200, HIGH);
    assert_eq!(craft.get("system.clock_set"), "true");
}

#[test]
fn a_ublox_is_told_its_model_until_it_answers_and_at_once_after_it_was_off() {
    let nav5 = format!("b56206242400010006{}55b4", "00".repeat(33));
    let requests = hex::decode(nav5 + "b562068a0900000100002100112006f24f").unwrap();
    let mut craft = fly("airborne = true");
    receive(&mut craft, 26, None);
    assert_eq!(
        std::mem::take(&mut craft.port(0).written),
        requests.repeat(3)
    );
    assert_eq!(craft.events("gps.airborne_not_confirmed").len(), 1);
    // UBX-ACK-NAK, then UBX-ACK-ACK.
    for (answer, expected) in [
        ("b5620500020006243156", "false"),
        ("b562050102000624325b", "true"),
    ] {
        craft.feed(0, &hex::decode(answer).unwrap());
        assert_eq!(craft.get("gps.airborne"), expected);
    }
    craft.run(9 * S);
    craft.port(0).written.clear();
    receive(&mut craft, 2, None);
    assert_eq!(craft.port(0).written, requests);
    receive(&mut craft, 20, None);
    assert_eq!(craft.get("gps.airborne"), "false");
}

#[test]
fn gpsd_is_asked_for_reports_on_each_connection() {
    let mut craft = Craft::new("gps.gpsd = '127.0.0.1:2947'");
    let watch = b"?WATCH={\"enable\":true,\"json\":true}\n";
    let tpv = b"{\"class\":\"TPV\",\"mode\":3,\"lat\":1.5,\"lon\":-2.5,\"altMSL\":30.0}\r\n";
    for _ in 0..2 {
        craft.run(S);
        assert_eq!(std::mem::take(&mut craft.port(0).written), watch);
        craft.feed(0, &[tpv, &tpv[..30]].concat());
        assert_eq!(values(&craft)[..2], ["1.5", "-2.5"]);
        craft.port(0).error = Some(Errno(111));
        craft.run(70 * S);
        assert_eq!(values(&craft), ["missing"; 6]);
        assert_eq!(craft.events("gps.receiver_silent"), ["111"]);
        craft.port(0).error = None;
    }
}

#[test]
fn a_wrong_table_is_refused_with_its_cause() {
    for (text, cause) in [
        ("[gps]", "give either device"),
        (
            "gps = { device = 'a', gpsd = '127.0.0.1:1' }",
            "give either device",
        ),
        (
            "gps = { gpsd = '127.0.0.1:1', airborne = true }",
            "gpsd holds the receiver's port",
        ),
        ("gps.device = '/dev/null'", "which is the same"),
        (
            "gps.device = '/dev/null'",
            ":1: gps.device: a component uses",
        ),
        (
            "gps = { device = 'a', set_clock = true }\nsystem.set_time = false",
            "forbids",
        ),
    ] {
        let error = parse(text).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}
