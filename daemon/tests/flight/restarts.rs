//! Restarts and reboots.

use flightd_components::io::HostRequest;
use flightd_rig::{Craft, Disk, MS, S, parse};

fn answered_with(command: &str) -> Craft {
    let response = format!(
        "[[fault_response]]\nfault = 'system.test'\ncommand = '{command}'\nlatching = true"
    );
    Craft::new(&format!("[system]\nreboot = true\n{response}"))
}

pub fn reboots(craft: &mut Craft) -> usize {
    let asked = craft.asked().into_iter();
    asked.filter(|it| *it == HostRequest::Reboot).count()
}

#[test]
fn a_latched_reboot_waits_for_the_disk_and_does_not_come_again() {
    let mut craft = answered_with("system.reboot");
    craft.run(300 * S);
    craft.post("!system.raise_fault system.test");
    assert_eq!(reboots(&mut craft), 0);
    craft.run(5 * MS);
    assert_eq!(reboots(&mut craft), 1);
    craft.crash();
    craft.ok("!system.raise_fault system.test");
    craft.run(600 * S);
    assert_eq!(reboots(&mut craft), 0);
}

#[test]
fn with_a_dead_disk_a_reboot_still_comes_but_not_before_the_minimum_uptime() {
    let mut craft = answered_with("system.reboot");
    craft.disk = Disk::Full;
    for _ in 0..2 {
        craft.crash();
        craft.ok("!system.raise_fault system.test");
        craft.run(299 * S);
        assert_eq!(reboots(&mut craft), 0);
        craft.run(2 * S);
        assert_eq!(reboots(&mut craft), 1);
    }
}

#[test]
fn an_operator_need_not_wait_and_can_call_off_what_does() {
    let mut craft = answered_with("system.restart");
    craft.ok("!system.raise_fault system.test");
    craft.ok("!schedule.store_in 0 > system.reboot");
    assert_eq!(craft.events("system.restart_postponed").len(), 2);
    craft.ok("system.cancel_restart");
    craft.run(400 * S);
    assert_eq!(craft.events("system.started").len(), 1);
    craft.crash();
    craft.ok("!system.restart");
    assert_eq!(craft.events("system.started").len(), 2);
}

#[test]
fn a_reboot_that_waits_persists_across_a_crash_and_comes_once() {
    let mut craft = answered_with("system.reboot");
    craft.ok("!system.raise_fault system.test");
    for (seconds, expected) in [(100, 0), (299, 0), (301, 1), (600, 0)] {
        craft.run(seconds * S);
        assert_eq!(reboots(&mut craft), expected);
        craft.crash();
    }
}

#[test]
fn responses_that_cannot_work_are_warned_of() {
    let step = |unit| format!("{{ command = 'system.stop_unit', args = ['{unit}.service'] }}");
    let (listed, typo) = (step("camera"), step("camrea"));
    let text = format!(
        "system = {{ units = ['camera.service'] }}\n\
         fault_response = [{{ fault = 'system.test', command = 'system.reboot' }}]\n\
         sequence = [{{ name = 'a', run_at = 'start', steps = [{{ command = 'downlink.disable_forwarding' }}, {listed}, \
         {{ command = 'downlink.enable_forwarding' }}, {typo}] }}]"
    );
    assert_warns(
        &text,
        &[
            "system.reboot will fail",
            r#"system.stop_unit "camrea.service" will fail"#,
        ],
    );
}

#[track_caller]
fn assert_warns(text: &str, openings: &[&str]) {
    let warnings = parse(text).unwrap().warnings;
    assert_eq!(warnings.len(), openings.len(), "{warnings:?}");
    let mut pairs = warnings.iter().zip(openings);
    assert!(
        pairs.all(|(it, opening)| it.starts_with(opening)),
        "{warnings:?}"
    );
}

#[test]
fn what_would_leave_the_craft_mute_or_give_up_on_it_is_warned_of() {
    let response = |keys| format!("fault_response = [{{ {keys} }}]");
    assert_warns(
        "sequence = [{ name = 'a', run_at = 'start', steps = [{ command = 'downlink.disable_forwarding' }] }]",
        &["the sequence a switches the transmitter off at the start"],
    );
    assert_warns(
        &response("fault = 'system.test', command = 'downlink.disable_forwarding'"),
        &["the response to system.test switches the transmitter off"],
    );
    assert_warns(
        &response("fault = 'monitor.no_uplink', command = 'system.restart', latching = true"),
        &["the response to monitor.no_uplink latches"],
    );
    assert_warns(
        &response("fault = 'system.test', command = 'router.noop', retry = true"),
        &["retry and repeat_s do nothing for system.test"],
    );
}

#[test]
fn a_restored_reboot_on_a_card_that_has_turned_read_only_does_not_come_at_every_boot() {
    let mut craft = answered_with("system.reboot");
    craft.ok("!system.raise_fault system.test");
    craft.disk = Disk::ReadOnly;
    craft.run(301 * S);
    assert_eq!(reboots(&mut craft), 1);
    for _ in 0..3 {
        craft.crash();
        craft.run(900 * S);
        assert_eq!(reboots(&mut craft), 0);
    }
}
