//! Restarts and reboots.

use flightd_components::Action;
use flightd_components::system::Errand;

use crate::craft::{Craft, Disk, MS, S};

fn answered_with(command: &str) -> Craft {
    let response = format!(
        "[[fault_response]]\nfault = 'system.test'\ncommand = '{command}'\nlatching = true"
    );
    Craft::new(&format!("[system]\nreboot = true\n{response}"))
}

fn reboots(craft: &mut Craft) -> usize {
    let actions = craft.world.actions.drain(..);
    actions
        .filter(|it| matches!(it, Action::Errand(.., Errand::Reboot)))
        .count()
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
    assert_eq!(craft.world.actions, []);
    craft.crash();
    craft.ok("!system.restart");
    assert_eq!(craft.world.actions, [Action::Restart]);
}
