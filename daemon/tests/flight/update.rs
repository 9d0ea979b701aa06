//! When a silent uplink makes a release give way.

use flightd_rig::{Craft, Disk, Helper, MS, S};

fn silent() -> Craft {
    let mut craft = Craft::new("tick_hz = 1\n[monitor]\nno_uplink_s = 100\n[update]");
    (craft.installer.is_on, craft.checks_replay) = (true, true);
    craft.restart();
    craft
}

fn switches(craft: &Craft) -> Vec<u64> {
    craft
        .installer
        .switches
        .iter()
        .map(|it| it.as_secs())
        .collect()
}

#[test]
fn each_release_gets_three_periods_and_a_command_starts_them_again() {
    let mut craft = silent();
    craft.run(700 * S);
    assert!(
        matches!(switches(&craft)[..], [300..303, 600..606]),
        "{:?}",
        switches(&craft)
    );
    craft.uplink("router.noop");
    craft.run(295 * S);
    assert_eq!(switches(&craft).len(), 2);
    craft.run(10 * S);
    assert_eq!(switches(&craft).len(), 3);
}

#[test]
fn a_power_cut_in_each_orbit_does_not_stop_the_round() {
    let mut craft = silent();
    for _ in 0..12 {
        craft.run(55 * S);
        craft.cut_power(std::time::Duration::ZERO, false);
    }
    // A run that is cut counts as if it had reached its next checkpoint.
    assert!(
        matches!(switches(&craft)[..], [240..303, 490..606]),
        "{:?}",
        switches(&craft)
    );
}

#[test]
fn a_disk_that_has_turned_read_only_does_not_make_each_release_give_way_at_its_start() {
    let mut craft = silent();
    craft.run(295 * S);
    craft.disk = Disk::ReadOnly;
    craft.run(400 * S);
    assert!(
        matches!(switches(&craft)[..], [300..303, 600..606]),
        "{:?}",
        switches(&craft)
    );
}

#[test]
fn a_release_gets_its_time_even_if_the_one_before_has_ended_without_the_installers_answer() {
    let mut craft = silent();
    craft.installer.condition = Helper::Hangs;
    craft.run(310 * S);
    assert_eq!(switches(&craft).len(), 1);
    craft.installer.condition = Helper::Takes(MS);
    craft.crash();
    craft.run(280 * S);
    assert_eq!(switches(&craft).len(), 1);
    craft.run(30 * S);
    assert_eq!(switches(&craft).len(), 2);
}

#[test]
fn a_switch_that_the_installer_has_not_made_is_asked_for_again_after_a_restart() {
    let mut craft = silent();
    craft.run(290 * S);
    craft.installer.condition = Helper::Fails;
    craft.run(20 * S);
    assert_eq!(switches(&craft), [0; 0]);
    craft.installer.condition = Helper::Takes(MS);
    craft.restart();
    craft.run(5 * S);
    assert_eq!(switches(&craft).len(), 1);
}

#[test]
fn the_release_that_returns_from_a_long_and_silent_trial_gets_its_own_time() {
    let mut craft = silent();
    craft.installer.is_trial = true;
    craft.restart();
    craft.run(400 * S);
    craft.installer.is_trial = false;
    craft.crash();
    craft.run(280 * S);
    assert_eq!(switches(&craft), [0; 0]);
    craft.run(30 * S);
    assert_eq!(switches(&craft).len(), 1);
}
