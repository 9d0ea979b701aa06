//! A lasting cause gets its response.

use std::time::Duration;

use flightd_components::dictionary::Kind;
use flightd_rig::{Craft, Disk, Helper, MS, S, Seen};

use crate::NONE;
use crate::restarts::reboots;

const ENABLE: &str = "fault_correction.enable_fault_response camera.overheat";
const NOOP: &str = "command = 'router.noop_arg'\nargs = [1]\n";
const RESTART_UNIT: &str = "command = 'system.restart_unit'\nargs = ['a.service']\n";

/// A craft whose camera is above its limit. `text` goes on in the limit's `[[fault_response]]`.
fn too_hot(text: &str) -> Craft {
    let mut craft = Craft::new(&format!(
        "system = {{ units = ['a.service'] }}\n\
         limit = [{{ product = 'camera.temperature', above = 60, fault = 'camera.overheat' }}]\n\
         process = [{{ name = 'camera', instance = 64, faults = [{{ name = 'overheat' }}], commands = [{{ name = 'cut' }}], \
         products = [{{ name = 'temperature', type = 'f32', max = 85 }}] }}, \
         {{ name = 'cutter', instance = 65, commands = [{{ name = 'cut' }}] }}]\n\
         [[fault_response]]\nfault = 'camera.overheat'\n{text}"
    ));
    craft.attach("camera");
    measure(&mut craft, 70.0);
    craft
}

fn measure(craft: &mut Craft, temperature: f32) {
    craft.publish(
        Kind::Product,
        "camera.temperature",
        &temperature.to_be_bytes(),
    );
}

/// A craft whose command-loss timer runs out after 100 s. `text` goes on in its `[[fault_response]]`.
fn without_uplink(text: &str) -> Craft {
    Craft::new(&format!(
        "system = {{ reboot = true, min_uptime_s = 30, helper_timeout_s = 5 }}\nmonitor = {{ no_uplink_s = 100 }}\n\
         [[fault_response]]\nfault = 'monitor.no_uplink'\n{text}"
    ))
}

#[test]
fn a_response_that_was_disabled_is_made_up_for_once_while_its_cause_lasts() {
    for (latching, cools_down) in [(false, false), (true, false), (false, true)] {
        let mut craft = too_hot(&format!("{NOOP}enabled = false\nlatching = {latching}"));
        craft.run(5 * S);
        measure(&mut craft, if cools_down { 20.0 } else { 71.0 });
        craft.run(S);
        assert_eq!(craft.noops(), NONE);
        for _ in 0..2 {
            craft.ok(ENABLE);
            craft.run(5 * S);
            craft.ok("fault_correction.disable_fault_response camera.overheat");
        }
        assert_eq!(craft.noops().len(), usize::from(!cools_down));
    }
}

#[test]
fn only_an_armed_enable_makes_up_for_a_protected_response() {
    let enables = "[[sequence]]\nname = 'a'\nsteps = [{ command = 'fault_correction.enable_fault_response', args = ['camera.overheat'] }]";
    let text =
        format!("{NOOP}enabled = false\n[protector]\ncommands = ['router.noop_arg']\n{enables}");
    for line in [
        ENABLE,
        "schedule.run_sequence a",
        &format!("schedule.store_in 5 > {ENABLE}"),
    ] {
        let mut craft = too_hot(&text);
        craft.run(S);
        craft.ok(line);
        craft.run(5 * S);
        assert_eq!(craft.noops(), NONE, "{line}");
        assert_eq!(
            craft.events("monitor.response_awaits_next_excursion"),
            ["camera.overheat"]
        );
        craft.ok(&format!("!{line}"));
        craft.run(S);
        assert_eq!(craft.noops(), [1], "{line}");
    }
}

#[test]
fn a_response_whose_process_was_not_there_runs_when_it_attaches_also_in_a_sequence() {
    let sequence = "command = 'schedule.run_sequence'\nargs = ['a']\n[[sequence]]\nname = 'a'\nsteps = [{ command = 'cutter.cut' }]";
    for response in ["command = 'cutter.cut'", sequence] {
        let mut craft = too_hot(&format!("latching = true\n{response}"));
        craft.run(20 * S);
        craft.handle(flightd::assembly::Input::Disconnected(1));
        craft.attach("cutter");
        craft.run(S);
        assert_eq!(craft.execute(false), 1, "{response}");
        craft.run(100 * S);
        assert_eq!(craft.execute(true), 0, "it may have burnt a wire");
        assert_eq!(
            craft.get("fault_correction.fault_response_statuses"),
            "camera.overheat=latched"
        );
    }
}

#[test]
fn a_failed_response_is_retried_with_back_off_only_if_that_is_safe() {
    for (keys, retried) in [
        ("", false),
        ("retry = true\nlatching = true", false),
        ("retry = true", true),
    ] {
        let mut craft = too_hot(&format!("{RESTART_UNIT}{keys}"));
        craft.helper = Helper::Fails;
        craft.run(2500 * S);
        let times = craft.timed("system.host_command_failed");
        let pauses = Vec::from_iter(times.windows(2).map(|it| (it[1].0 - it[0].0).as_secs()));
        let expected: &[_] = if retried {
            &[1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 600, 600]
        } else {
            &[]
        };
        assert_eq!(pauses, expected);
        craft.helper = Helper::Takes(MS);
        craft.run(2000 * S);
        assert_eq!(
            craft.events("system.host_command_done").len(),
            usize::from(retried)
        );
    }
}

#[test]
fn repeat_s_answers_a_cause_again_for_as_long_as_it_lasts() {
    let mut craft = too_hot(&format!("{NOOP}repeat_s = 10"));
    craft.run(35 * S);
    measure(&mut craft, 20.0);
    craft.run(100 * S);
    assert_eq!(craft.noops(), [1; 4]);

    let mut craft = Craft::new(
        "fault_response = [{ fault = 'radio.down', command = 'router.noop_arg', args = [2], repeat_s = 10 }]",
    );
    for (input, count) in [
        (flightd_components::link::Input::Down(5), 3),
        (flightd_components::link::Input::Up, 0),
    ] {
        craft.handle(flightd::assembly::Input::Link(0, input));
        craft.run(55 * S);
        assert_eq!(craft.noops().len(), count);
    }
}

#[test]
fn a_reading_outside_its_declared_range_still_counts_for_limits() {
    let mut craft = too_hot(NOOP);
    for (temperature, noops) in [(20.0, 1), (90.0, 1), (95.0, 0)] {
        measure(&mut craft, temperature);
        craft.run(S);
        assert_eq!(craft.noops().len(), noops);
    }
    assert_eq!(craft.events("camera.process_item_refused").len(), 2);
}

#[test]
fn a_reboot_for_lost_uplink_is_tried_again_after_a_failure_also_across_a_restart() {
    for (helper, restart) in [
        (Helper::Fails, false),
        (Helper::Fails, true),
        (Helper::Hangs, false),
    ] {
        let mut craft = without_uplink("command = 'system.reboot'");
        craft.helper = helper;
        craft.run(100 * S + 500 * MS);
        assert_eq!(reboots(&mut craft), 1);
        if restart {
            // This one waits for the minimum uptime, and fails too.
            craft.crash();
            craft.run(30 * S + 500 * MS);
            assert_eq!(reboots(&mut craft), 1);
        }
        craft.helper = Helper::Takes(MS);
        craft.run(5000 * S);
        assert_eq!(
            reboots(&mut craft),
            1,
            "the reboot that it asked for is a success"
        );
    }
}

#[test]
fn a_repeated_reboot_counts_its_time_over_all_starts_until_the_ground_is_heard() {
    let mut craft = without_uplink("command = 'system.reboot'\nrepeat_s = 200");
    for _ in 0..16 {
        craft.run(40 * S);
        craft.restart();
    }
    assert_eq!(reboots(&mut craft), 3);
    craft.uplink("system.cancel_restart");
    craft.run(90 * S);
    assert_eq!(reboots(&mut craft), 0);
}

const RESCUE: &str = "command = 'schedule.run_sequence'\nargs = ['rescue']\n[[sequence]]\nname = 'rescue'\n\
    steps = [{ command = 'downlink.enable_forwarding', after_ms = 10000 }, { command = 'router.noop_arg', args = [1] }]";

#[test]
fn a_response_to_lost_uplink_that_a_restart_cuts_short_is_completed() {
    for restart in [Craft::crash, Craft::restart] {
        let mut craft = without_uplink(RESCUE);
        craft.ok("!downlink.disable_forwarding");
        craft.run(105 * S);
        restart(&mut craft);
        craft.run(15 * S);
        assert!(craft.is_transmitting());
        restart(&mut craft);
        craft.run(500 * S);
        assert_eq!(craft.noops(), [1]);
    }
}

#[test]
fn a_retried_response_leaves_the_transmitter_off_if_an_operator_has_switched_it_off_since() {
    let mut craft = without_uplink(RESCUE);
    craft.run(105 * S);
    craft.ok("!downlink.disable_forwarding");
    craft.crash();
    craft.run(500 * S);
    assert_eq!((craft.is_transmitting(), craft.noops()), (false, vec![1]));
    assert_eq!(craft.events("schedule.step_withheld").len(), 1);
}

#[test]
fn a_read_only_disk_does_not_make_a_reboot_for_lost_uplink_come_at_every_boot() {
    for stored_at in [Duration::from_secs(95), 100 * S + 500 * MS] {
        let mut craft = without_uplink("command = 'system.reboot'");
        craft.helper = Helper::Fails;
        craft.run(stored_at);
        craft.asked();
        (craft.disk, craft.helper) = (Disk::ReadOnly, Helper::Takes(MS));
        craft.crash();
        craft.run(99 * S);
        assert_eq!(reboots(&mut craft), 0);
        craft.run(5 * S);
        assert_eq!(reboots(&mut craft), 1, "this run's own silence counts");
    }
}

const PROTECTED: &str = "[protector]\ncommands = ['camera.cut', 'router.noop_arg']";

#[test]
fn a_restart_at_any_moment_runs_no_protected_response_twice_in_one_excursion() {
    for keys in ["latching = true", ""] {
        for moment in (95..125).map(|ms| ms * MS) {
            let mut craft = too_hot(&format!("command = 'camera.cut'\n{keys}\n{PROTECTED}"));
            craft.run(moment);
            craft.crash();
            craft.attach("camera");
            measure(&mut craft, 70.0);
            craft.run(S);
            let runs = craft.execute(true);
            assert!(runs == 1, "{runs} runs with a crash at {moment:?}");
        }
    }
}

#[test]
fn a_response_that_a_restart_cut_short_runs_again_with_retry_or_in_the_next_excursion() {
    for (keys, again) in [("", 0), ("retry = true", 1)] {
        let mut craft = too_hot(&format!("command = 'camera.cut'\n{keys}"));
        for (temperatures, expected) in [(&[70.0][..], again), (&[70.0], again), (&[20.0, 70.0], 1)]
        {
            craft.run(S);
            craft.crash();
            craft.execute(true);
            craft.attach("camera");
            for temperature in temperatures {
                measure(&mut craft, *temperature);
                craft.run(S);
            }
            let sent = craft.take(|it| matches!(it, Seen::Execute(..)).then_some(()));
            assert_eq!(sent.len(), expected, "{keys} {temperatures:?}");
        }
    }
}

#[test]
fn a_restart_does_not_stand_in_for_the_arm_of_an_enable() {
    let mut craft = too_hot(&format!("{NOOP}enabled = false\n{PROTECTED}"));
    craft.run(S);
    craft.ok(ENABLE);
    craft.crash();
    craft.attach("camera");
    measure(&mut craft, 70.0);
    craft.run(5 * S);
    assert_eq!(craft.noops(), NONE);
    craft.ok(&format!("!{ENABLE}"));
    craft.run(S);
    assert_eq!(craft.noops(), [1]);
}
