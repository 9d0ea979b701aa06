//! Stored commands.

use flightd_components::Status::{Failure, Rejected};
use flightd_rig::{Craft, Disk, HEALTHY, MS, S, WEEK, parse};

use crate::NONE;

fn store_at(craft: &Craft, seconds_from_now: i32, command: &str) -> String {
    let date = craft
        .now()
        .time
        .seconds
        .wrapping_add_signed(seconds_from_now);
    format!("schedule.store_at {date} > {command}")
}

#[test]
fn commands_run_at_their_times_whatever_the_tick() {
    let mut craft = Craft::new("tick_hz = 1");
    craft.post("schedule.store_in 2500 > router.noop_arg 2");
    craft.post(&store_at(&craft, 3, "router.noop_arg 3"));
    craft.post(&store_at(&craft, 3, "router.noop_arg 4"));
    craft.post("schedule.store_in 1250 > router.noop_arg 1");
    craft.run(10 * S);
    // Each waits 5 ms for the disk.
    let expected = [(1255, "1"), (2505, "2"), (3005, "3"), (3005, "4")];
    assert_eq!(
        craft.timed("router.noop_arg_received"),
        expected.map(|(at, it)| (at * MS, it.into()))
    );
    assert_eq!(
        craft.events("schedule.command_ran")[0],
        "handle=4 id=router.noop_arg status=success"
    );
}

#[test]
fn the_schedule_holds_1024_commands_over_a_crash_and_lists_and_runs_them_in_order() {
    let mut craft = Craft::new("");
    for number in 0..1024 {
        craft.ok(&store_at(
            &craft,
            100,
            &format!("router.noop_arg {}", number % 1000),
        ));
    }
    assert_eq!(craft.send("schedule.store_in 1 > router.noop"), Failure);
    assert_eq!(
        craft.events("schedule.command_not_stored"),
        ["id=router.noop cause=full"]
    );
    craft.crash();
    craft.ok("schedule.list");
    craft.run(200 * S);
    let listed = craft.events("schedule.command_listed");
    assert!(
        listed
            .iter()
            .zip(1..)
            .all(|(it, handle)| it.starts_with(&format!("handle={handle} ")))
    );
    assert_eq!(
        (listed.len(), craft.events("schedule.list_ended")),
        (1024, vec!["1024".into()])
    );
    assert_eq!(craft.noops(), Vec::from_iter((0..1000).chain(0..24)));
}

#[test]
fn a_cancelled_command_stays_cancelled_and_its_handle_is_not_given_again() {
    let mut craft = Craft::new("");
    for number in 1..=3 {
        craft.ok(&format!(
            "schedule.store_in 5000 > router.noop_arg {number}"
        ));
    }
    craft.ok("schedule.cancel 3");
    craft.crash();
    assert_eq!(craft.send("schedule.cancel 3"), Failure);
    craft.run(10 * S);
    assert_eq!(craft.noops(), [1, 2]);
    craft.ok("schedule.store_in 5000 > router.noop_arg 4");
    assert_eq!(craft.get("schedule.last_handle"), "4");
    craft.ok("schedule.cancel_all");
    craft.crash();
    craft.run(10 * S);
    assert_eq!(craft.noops(), NONE);
}

#[test]
fn a_crash_at_any_moment_leaves_a_command_run_once_or_reported_in_doubt() {
    let mut doubts = 0;
    for crash_after in 990..1020 {
        let mut craft = Craft::new("");
        craft.ok("schedule.store_in 1000 > router.noop_arg 1");
        craft.run(crash_after * MS - craft.uptime());
        craft.crash();
        craft.run(5 * S);
        craft.crash();
        craft.run(5 * S);
        doubts += craft.events("schedule.command_in_doubt").len();
        assert_eq!(craft.noops(), [1], "after {crash_after} ms");
    }
    assert_eq!(doubts, 5, "for as long as the write after its run takes");
}

#[test]
fn a_clean_stop_leaves_no_command_in_doubt() {
    let mut craft = Craft::new("");
    craft.ok("schedule.store_in 1000 > router.noop_arg 1");
    craft.run(1002 * MS - craft.uptime());
    craft.restart();
    assert_eq!(craft.noops(), NONE);
    craft.run(S);
    assert_eq!(craft.noops(), [1]);
}

#[test]
fn on_a_failing_disk_only_what_it_does_not_hold_runs() {
    let mut craft = Craft::new("[schedule]\noverdue_s = 30");
    craft.ok("schedule.store_in 1000 > router.noop_arg 1");
    craft.disk = Disk::Full;
    craft.ok("schedule.store_in 2000 > router.noop_arg 2");
    craft.run(40 * S);
    assert_eq!(craft.noops(), [2]);
    assert_eq!(
        craft.events("schedule.command_not_run"),
        ["handle=1 id=router.noop_arg cause=storage_failing"]
    );
}

#[test]
fn a_command_that_waits_for_the_disk_runs_when_that_is_back() {
    for trouble in [Disk::Full, Disk::Takes(5 * S)] {
        let mut craft = Craft::new("");
        craft.ok("schedule.store_in 1000 > router.noop_arg 1");
        craft.disk = trouble;
        craft.run(5 * S);
        assert_eq!(craft.noops(), NONE);
        craft.disk = HEALTHY;
        craft.run(15 * S);
        assert_eq!(craft.noops(), [1]);
    }
}

#[test]
fn an_overdue_command_is_reported_and_not_run() {
    let mut craft = Craft::new("");
    assert_eq!(craft.send(&store_at(&craft, -61, "router.noop")), Failure);
    craft.ok("schedule.store_in 10000 > router.noop_arg 1");
    craft.ok(&store_at(&craft, 10, "router.noop_arg 2"));
    craft.ok(&store_at(&craft, 20, "router.noop_arg 3"));
    craft.clock += 75 * S;
    craft.crash();
    craft.run(S);
    assert_eq!(craft.noops(), [3]);
    let reports = craft.events("schedule.command_not_run");
    assert_eq!(
        reports
            .iter()
            .filter(|it| it.ends_with("cause=overdue"))
            .count(),
        2
    );
}

#[test]
fn a_step_of_the_clock_moves_dates_and_leaves_delays_alone_also_over_a_crash() {
    let mut craft = Craft::new("");
    craft.ok("schedule.store_in 20000 > router.noop_arg 1");
    craft.ok(&store_at(
        &craft,
        10 + WEEK.as_secs() as i32,
        "router.noop_arg 2",
    ));
    craft.clock += WEEK;
    craft.run(5 * S);
    craft.crash();
    craft.run(6 * S);
    assert_eq!(craft.noops(), [2]);
    craft.ok(&store_at(&craft, 1, "router.noop_arg 3"));
    craft.clock -= WEEK;
    craft.run(8 * S);
    assert_eq!(craft.noops(), NONE);
    craft.run(2 * S);
    assert_eq!(craft.noops(), [1]);
}

#[test]
fn a_delay_goes_on_from_its_checkpoint_when_the_clock_has_forgotten_the_time() {
    let mut craft = Craft::new("tick_hz = 1");
    craft.ok("schedule.store_in 1000000 > router.noop_arg 1");
    craft.run(700 * S);
    craft.clock -= WEEK;
    craft.crash();
    craft.run(399 * S);
    assert_eq!(craft.noops(), NONE);
    craft.run(2 * S);
    assert_eq!(craft.noops(), [1]);
}

#[test]
fn storing_a_protected_command_needs_the_arm_however_deep_it_lies() {
    let mut craft = Craft::new("");
    for depth in [1, 2, 20] {
        let line = format!(
            "{}system.raise_fault system.test",
            "schedule.store_in 10 > ".repeat(depth)
        );
        assert_eq!(craft.send(&line), Rejected);
        craft.uplink(&line);
        assert!(craft.events("system.command_outcome")[0].ends_with("status=rejected"));
        craft.ok(&format!("!{line}"));
        craft.run(2 * S);
        assert_eq!(craft.events("fault_correction.fault_received").len(), 1);
    }
}

#[test]
fn what_could_not_run_is_refused_when_it_is_stored() {
    let mut craft = Craft::new("");
    for (inner, cause) in [
        ("> protector.arm 5", "arm"),
        ("> schedule.store_in 1 > onboard_protector.arm 5", "arm"),
        ("0x7f00 0x", "unknown_command"),
        ("0 0x0001", "unknown_command"),
        ("router.noop_arg 0x01", "wrong_arguments"),
        ("> schedule.run_sequence nothing", "unknown_sequence"),
    ] {
        assert_eq!(
            craft.send(&format!("!schedule.store_in 1 {inner}")),
            Failure
        );
        assert!(
            craft.events("schedule.command_not_stored")[0].ends_with(&format!("cause={cause}"))
        );
    }
    assert_eq!(craft.get("schedule.stored_count"), "0");
}

#[test]
fn a_command_that_a_new_configuration_protects_runs_only_if_it_was_stored_armed() {
    let mut craft = Craft::new("");
    craft.ok("schedule.store_in 1000 > router.noop_arg 1");
    craft.ok("!schedule.store_in 1000 > router.noop_arg 2");
    craft.config = parse("[protector]\ncommands = ['router.noop_arg']").unwrap();
    craft.crash();
    craft.run(2 * S);
    assert_eq!(craft.noops(), [2]);
    assert!(craft.events("schedule.command_not_run")[0].ends_with("cause=not_armed"));
}

#[test]
fn after_a_start_a_command_waits_ten_seconds_for_its_process() {
    let mut craft = Craft::new(
        "process = [{ name = 'camera', instance = 64, commands = [{ name = 'capture' }] }]",
    );
    craft.ok("schedule.store_in 1000 > camera.capture");
    craft.clock += 2 * S;
    craft.crash();
    craft.run(20 * S);
    assert_eq!(
        craft.timed("schedule.command_ran"),
        [(
            10_005 * MS,
            "handle=1 id=camera.capture status=dropped".into()
        )]
    );
}

#[test]
fn commands_that_a_configuration_lacks_are_kept_and_can_be_cancelled() {
    let camera =
        "process = [{ name = 'camera', instance = 64, commands = [{ name = 'capture' }] }]";
    let mut craft = Craft::new(camera);
    (0..3).for_each(|_| craft.ok("schedule.store_in 100000 > camera.capture"));
    for (line, left) in [("schedule.cancel 2", "2"), ("schedule.cancel_all", "0")] {
        craft.config = parse("").unwrap();
        craft.crash();
        craft.ok(line);
        craft.config = parse(camera).unwrap();
        craft.crash();
        assert_eq!(craft.get("schedule.stored_count"), left);
    }
    assert_eq!(craft.events("schedule.commands_set_aside"), ["3", "2"]);
}
