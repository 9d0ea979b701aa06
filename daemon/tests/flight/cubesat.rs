//! The CubeSat example as it is, with its true times.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::time::Duration;

use flightd::Mission;
use flightd::components::io::HostRequest;
use flightd::config::Config;
use flightd_rig::{Craft, DAY, S, Seen, Sensor};

const MINUTE: Duration = Duration::from_secs(60);

fn deployed() -> Craft {
    let folder = tempfile::tempdir().unwrap();
    let (file, key) = (
        folder.path().join("a.toml"),
        folder.path().join("uplink.key"),
    );
    let example = include_str!("../../../examples/cubesat/flightd.toml");
    fs::write(&file, format!("tick_hz = 1\n{example}")).unwrap();
    fs::write(&key, Vec::from_iter(0..32)).unwrap();
    fs::set_permissions(key, fs::Permissions::from_mode(0o600)).unwrap();
    let config = Config::load(&file, &Mission::new()).and_then(Config::with_keys);
    let config = config.unwrap();
    assert_eq!(config.warnings, [""; 0]);
    let mut craft = Craft::unpowered(config, Mission::new);
    craft.crash();
    set_battery(&mut craft, 7900);
    craft
}

fn set_battery(craft: &mut Craft, millivolts: u32) {
    craft.set_sensor(0, Sensor::Reads(millivolts.to_string()));
}

/// Lets time pass, and gives the number of burns and of transmissions within it.
fn fly(craft: &mut Craft, time: Duration) -> (usize, usize) {
    craft.run(time);
    let sent = craft.take(|seen| matches!(seen, Seen::Sent(..)).then_some(()));
    let switched_on = craft.events("outputs.switched_on");
    let burns = switched_on.iter().filter(|it| *it == "antenna");
    (burns.count(), sent.len())
}

#[test]
fn it_burns_after_30_minutes_and_transmits_after_45_and_only_once() {
    let mut craft = deployed();
    assert_eq!(fly(&mut craft, 30 * MINUTE - S), (0, 0));
    assert_eq!(fly(&mut craft, 15 * MINUTE), (2, 0));
    fly(&mut craft, MINUTE);
    assert_eq!(fly(&mut craft, 10 * MINUTE), (0, 40));

    craft.cut_power(DAY, false);
    assert_eq!(fly(&mut craft, 60 * MINUTE).0, 0);
    assert!(craft.is_transmitting());
    assert_eq!(craft.get("outputs.payload"), "on");
}

#[test]
fn a_power_cut_at_any_time_of_the_deployment_shortens_no_wait_and_loses_no_step() {
    let moments = [0, 600, 1799, 1800, 1804, 2100, 2699, 2700, 2701];
    for cut in moments.map(Duration::from_secs) {
        let mut craft = deployed();
        craft.run(cut);
        craft.cut_power(DAY, false);
        let early = (30 * MINUTE - S).saturating_sub(cut);
        let (burns, sent) = fly(&mut craft, early);
        assert!(early.is_zero() || (burns, sent) == (0, 0), "{cut:?}");
        let silent = (45 * MINUTE - S).saturating_sub(cut + early);
        let (more, sent) = fly(&mut craft, silent);
        assert!(silent.is_zero() || sent == 0, "{cut:?}");

        let (last, sent) = fly(&mut craft, 15 * MINUTE);
        assert!(matches!(burns + more + last, 1..=2) && sent > 0, "{cut:?}");
        assert_eq!(craft.get("outputs.payload"), "on", "{cut:?}");
    }
}

#[test]
fn a_low_or_unknown_battery_sheds_the_payload_until_it_has_recovered() {
    let mut craft = deployed();
    craft.run(46 * MINUTE);
    for trouble in [Sensor::Reads("6700".into()), Sensor::Hangs] {
        craft.set_sensor(0, trouble);
        fly(&mut craft, 6 * MINUTE);
        assert_eq!(craft.get("outputs.payload"), "off");
        assert_eq!(fly(&mut craft, 10 * MINUTE).1, 5);

        set_battery(&mut craft, 7400);
        craft.cut_power(MINUTE, false);
        craft.run(20 * MINUTE);
        assert_eq!(craft.get("outputs.payload"), "off");
        set_battery(&mut craft, 7700);
        craft.run(11 * MINUTE);
        assert_eq!(craft.get("outputs.payload"), "on");
    }
}

#[test]
fn the_battery_is_still_watched_after_the_parameters_are_reset() {
    let mut craft = deployed();
    craft.run(46 * MINUTE);
    craft.ok("!parameters.reset");
    assert_eq!(craft.get("outputs.payload"), "on");
    set_battery(&mut craft, 6700);
    craft.run(MINUTE);
    assert_eq!(craft.get("outputs.payload"), "off");
}

#[test]
fn the_last_steps_before_launch_leave_it_waiting_for_its_deployment() {
    let mut craft = deployed();
    craft.run(46 * MINUTE);
    craft.ok("!schedule.reset_first_start");
    craft.ok("!storage.reset");
    craft.run(MINUTE);
    assert_eq!(craft.assembly.overrides(), [""; 0]);
    craft.cut_power(DAY, false);
    craft.run(44 * MINUTE);
    assert_eq!(craft.get("outputs.payload"), "off");
}

#[test]
fn without_a_word_from_the_ground_it_burns_again_and_reboots() {
    let mut craft = deployed();
    craft.checks_outputs = false;
    craft.crash();
    assert_eq!(fly(&mut craft, 3 * DAY - 20 * MINUTE).0, 2);
    assert_eq!(fly(&mut craft, 60 * MINUTE).0, 1);
    assert_eq!(craft.asked(), [HostRequest::Reboot]);
}
