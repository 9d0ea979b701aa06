//! A computer without a real-time clock.

use flightd_rig::{Craft, DAY, LAUNCH, S};

use crate::NONE;

#[test]
fn a_wrong_date_at_one_boot_loses_no_stored_command() {
    for wrong in [LAUNCH - 400 * DAY, LAUNCH - 3600 * S, LAUNCH + 400 * DAY, S] {
        let mut craft = Craft::new("");
        craft.ok("schedule.store_in 10000 > router.noop_arg 1");
        let date = craft.now().time.seconds + 12;
        craft.ok(&format!("schedule.store_at {date} > router.noop_arg 2"));
        craft.clock = wrong;
        craft.cut_power(S, false);
        craft.run(S);
        craft.restart();
        craft.ok("schedule.store_in 11000 > router.noop_arg 3");
        craft.clock = LAUNCH + craft.time;
        craft.cut_power(S, false);
        craft.run(5 * S);
        assert_eq!(craft.noops(), NONE, "{wrong:?}");
        craft.run(10 * S);
        let mut noops = craft.noops();
        noops.sort();
        assert_eq!(noops, [1, 2, 3], "{wrong:?}");
    }
}

#[test]
fn dates_that_a_leap_of_the_clock_has_passed_are_held_until_it_is_set_or_a_second_boot_agrees() {
    let set_time =
        |craft: &mut Craft| craft.ok(&format!("!system.set_time {}", craft.now().time.seconds));
    for confirm in [set_time, |craft: &mut Craft| craft.cut_power(S, false)] {
        let mut craft = Craft::new("system = { set_time = true }");
        craft.ok(&format!(
            "schedule.store_at {} > router.noop_arg 1",
            craft.now().time.seconds + 10
        ));
        craft.cut_power(100 * DAY, false);
        craft.run(100 * S);
        assert_eq!(craft.events("schedule.commands_held"), ["1"]);
        assert_eq!(craft.get("schedule.stored_count"), "1");
        confirm(&mut craft);
        craft.run(S);
        assert_eq!(
            craft.events("schedule.command_not_run"),
            ["handle=1 id=router.noop_arg cause=overdue"]
        );
    }
}

#[test]
fn telemetry_says_whether_the_clock_has_been_set_since_the_boot() {
    let mut craft = Craft::new("system = { set_time = true }");
    assert_eq!(craft.get("system.clock_set"), "false");
    craft.ok("!system.set_time 1600000000");
    craft.restart();
    assert_eq!(craft.get("system.clock_set"), "true");
    craft.cut_power(S, false);
    assert_eq!(craft.get("system.clock_set"), "false");
    craft.synchronize_clock();
    assert_eq!(craft.get("system.clock_set"), "true");
}
