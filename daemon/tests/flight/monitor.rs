//! Faults with real causes.

use flightd::assembly::Input;
use flightd_components::Drops;
use flightd_components::dictionary::Kind;
use flightd_components::io::HostSample;
use flightd_rig::{Craft, MS, S, WEEK, parse};

use crate::NONE;

/// Answers `fault` with `router.noop_arg number`.
pub fn response(fault: &str, number: u16) -> String {
    format!(
        "[[fault_response]]\nfault = '{fault}'\ncommand = 'router.noop_arg'\nargs = [{number}]\n"
    )
}

fn with_timer() -> Craft {
    Craft::new(&format!(
        "tick_hz = 1\n[monitor]\nno_uplink_s = 1000\n{}",
        response("monitor.no_uplink", 1)
    ))
}

#[test]
fn the_command_loss_timer_runs_out_once_until_there_is_uplink() {
    let mut craft = with_timer();
    craft.run(900 * S);
    craft.uplink("router.noop");
    craft.run(999 * S);
    craft.ok("router.noop");
    craft.clock += WEEK;
    assert_eq!(craft.noops(), NONE);
    craft.run(2 * S);
    assert_eq!(craft.noops(), [1]);
    craft.crash();
    craft.run(3000 * S);
    assert_eq!(craft.noops(), NONE);
    craft.uplink("router.noop");
    craft.run(S);
    craft.crash();
    craft.run(1000 * S);
    assert_eq!(craft.noops(), [1]);
}

#[test]
fn clean_restarts_neither_hold_up_nor_hasten_the_command_loss_timer() {
    let mut craft = with_timer();
    for _ in 0..33 {
        craft.run(30 * S);
        craft.restart();
    }
    assert_eq!(craft.noops(), NONE);
    craft.run(11 * S);
    assert_eq!(craft.noops(), [1]);
}

#[test]
fn crashes_that_come_before_any_checkpoint_do_not_put_the_timer_off() {
    let mut craft = with_timer();
    let runs = (1..100).find(|_| {
        craft.run(2 * S);
        craft.crash();
        !craft.noops().is_empty()
    });
    assert_eq!(runs, Some(11));
}

#[test]
fn each_fault_of_the_host_is_raised_once_for_each_excursion() {
    let responses = ["memory_low", "disk_low", "too_hot"].into_iter().zip(1..);
    let responses: String = responses
        .map(|(it, n)| response(&format!("monitor.{it}"), n))
        .collect();
    let keys = "[monitor]\nmemory_low_mib = 100\ndisk_low_mib = 50\ntoo_hot_degc = 80\n";
    let mut craft = Craft::new(&format!("{keys}{responses}"));
    for (memory_free, disk_free, temperature, expected) in [
        (100.0, 50.0, 80.0, &[][..]),
        (99.0, 50.0, f32::NAN, &[1]),
        (105.0, 49.0, 80.5, &[2, 3]),
        (90.0, 54.0, 79.0, &[]),
        (110.0, 40.0, 81.0, &[]),
        (99.0, 55.0, 78.0, &[1]),
        (99.0, 49.0, 81.0, &[2, 3]),
    ] {
        let readings = HostSample {
            cpu_load: 1.0,
            memory_free,
            disk_free,
            temperature,
        };
        craft.sample_host(readings);
        craft.run(S);
        assert_eq!(craft.noops(), expected, "{readings:?}");
    }
}

#[test]
fn missed_ticks_are_a_fault_from_their_threshold_on() {
    let mut craft = Craft::new(&format!(
        "[monitor]\nticks_missed = 5\n{}",
        response("monitor.ticks_missed", 1)
    ));
    for (missed, expected) in [(4, &[][..]), (5, &[1]), (50, &[1])] {
        craft.handle(Input::Tick {
            missed,
            drops: Drops::default(),
        });
        craft.run(3 * S);
        assert_eq!(craft.noops(), expected);
    }
}

const CAMERA: &str = "[[process]]\nname = 'camera'\ninstance = 64\n\
    products = [{ name = 'temperature', type = 'f32' }]\nfaults = [{ name = 'overheat' }]\n\
    [[limit]]\nproduct = 'camera.temperature'\nfault = 'camera.overheat'\n";

/// How often the fault comes when the camera publishes each value for so many milliseconds.
fn faults(keys: &str, values: &[(f32, u32)]) -> usize {
    let mut craft = Craft::new(&format!(
        "{CAMERA}{keys}\n{}",
        response("camera.overheat", 1)
    ));
    craft.attach("camera");
    for (value, time) in values {
        craft.publish(Kind::Product, "camera.temperature", &value.to_be_bytes());
        craft.run(*time * MS);
    }
    craft.noops().len()
}

#[test]
fn a_limit_watches_a_product_of_a_process() {
    assert_eq!(
        faults(
            "above = 70\nfor_s = 2",
            &[(71.0, 1900), (70.0, 10), (71.0, 1900)]
        ),
        0
    );
    assert_eq!(
        faults(
            "above = 70\nfor_s = 2",
            &[(71.0, 1900), (75.0, 9000), (72.0, 9000)]
        ),
        1
    );
    assert_eq!(
        faults("above = 70", &[(71.0, 1), (20.0, 500)]),
        1,
        "a spike between two ticks"
    );
    assert_eq!(
        faults(
            "above = 70\nbelow = -5",
            &[(71.0, 500), (0.0, 500), (-6.0, 500)]
        ),
        2
    );
    assert_eq!(
        faults(
            "above = 70\nmargin = 5",
            &[(71.0, 500), (66.0, 500), (71.0, 500)]
        ),
        1
    );
    assert_eq!(
        faults("above = 0.1", &[(0.1, 500)]),
        0,
        "the bound is an f32 too"
    );
    assert_eq!(
        faults("below = 10", &[(f32::NAN, 500)]),
        0,
        "no value is no excursion"
    );
}

#[test]
fn wrong_limits_are_refused_with_the_cause() {
    let state = "[[limit]]\nproduct = 'protector.armed_state'\nfault = 'system.test'\nabove = 1";
    for (text, expected) in [
        (CAMERA.into(), "needs the key above or below"),
        (
            format!("{CAMERA}above = 1\nbelow = 2"),
            "limit.below: below is greater than above",
        ),
        (
            format!("{CAMERA}above = 1\nmargin = -1"),
            "limit.margin: expected a number from 0 to half",
        ),
        (state.into(), "protector.armed_state is not a number"),
    ] {
        let error = parse(&text).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn a_crash_soon_after_uplink_does_not_bring_the_silence_back() {
    let mut craft = with_timer();
    craft.run(950 * S);
    craft.uplink("router.noop");
    craft.run(S);
    craft.crash();
    craft.run(850 * S);
    assert_eq!(craft.noops(), NONE);
}

#[test]
fn a_daemon_that_is_ending_raises_no_fault_and_answers_what_was_pending() {
    let camera = "process = [{ name = 'camera', instance = 64, heartbeat_s = 2, commands = [{ name = 'go' }] }]\n";
    let mut craft = Craft::new(&format!("{camera}{}", response("camera.silent", 1)));
    craft.attach("camera");
    let tag = craft.post("camera.go");
    craft.handle(Input::Stop);
    assert_eq!(craft.answer(tag), Some(flightd_components::Status::Timeout));
    craft.run(4 * S);
    assert_eq!(craft.noops(), NONE);
}

#[test]
fn a_fault_that_raises_itself_leaves_room_for_others_however_often_it_is_set_off() {
    let endless = "[[fault_response]]\nfault = 'system.test'\ncommand = 'system.raise_fault'\nargs = ['system.test']\n";
    let mut craft = Craft::new(&format!(
        "monitor = {{ no_uplink_s = 2 }}\n{endless}{}",
        response("monitor.no_uplink", 1)
    ));
    (0..100).for_each(|_| craft.ok("!system.raise_fault system.test"));
    craft.run(3 * S);
    assert_eq!(craft.noops(), [1]);
}
