//! What lasts, and when it is written.

use flightd_components::Status::{Rejected, Success};
use flightd_rig::{Craft, Disk, HEALTHY, MS, S, WEEK, parse};
use proptest::prelude::*;

use crate::monitor::response;

#[test]
fn a_change_is_answered_once_it_is_on_the_disk_and_other_commands_do_not_wait() {
    let mut craft = Craft::new("");
    craft.run(S);
    craft.disk = Disk::Takes(S);
    let (change, noop) = (
        craft.post("!downlink.disable_forwarding"),
        craft.post("router.noop"),
    );
    // It changes nothing, but says that the transmitter is off.
    let again = craft.post("!downlink.disable_forwarding");
    craft.run(999 * MS);
    assert_eq!(
        [change, noop, again].map(|tag| craft.answer(tag)),
        [None, Some(Success), None]
    );
    assert_eq!(craft.get("downlink.forwarding_state"), "disabled");
    craft.run(MS);
    assert_eq!(craft.answer(change), Some(Success));
    craft.crash();
    assert_eq!(craft.get("downlink.forwarding_state"), "disabled");
}

#[test]
fn on_a_full_or_stalled_disk_a_change_holds_with_a_fault_and_is_stored_later() {
    for (trouble, wait) in [(Disk::Full, MS), (Disk::Takes(5 * S), 2 * S)] {
        let mut craft = Craft::new(&response("storage.failing", 1));
        craft.run(S);
        craft.disk = trouble;
        craft.ok("!downlink.disable_forwarding");
        assert_eq!((craft.uptime(), craft.noops()), (S + wait, vec![1]));
        craft.disk = HEALTHY;
        craft.run(11 * S);
        assert_eq!(craft.get("storage.health"), "ok");
        craft.crash();
        assert_eq!(craft.get("downlink.forwarding_state"), "disabled");
    }
}

#[test]
fn nothing_is_written_while_nothing_changes() {
    let mut craft = Craft::new("tick_hz = 1");
    craft.run(S);
    for _ in 0..100 {
        craft.uplink("router.noop");
        craft.ok("downlink.enable_forwarding");
        craft.ok("fault_correction.clear_all_fault_responses");
        craft.run(100 * S);
        craft.clock += 5 * S;
    }
    assert_eq!(craft.writes, 1, "the boot count");
}

#[test]
fn the_boot_count_and_the_last_ending_last_and_an_arm_does_not() {
    let mut craft = Craft::new("");
    craft.run(S);
    craft.ok("onboard_protector.arm 0");
    craft.restart();
    assert_eq!(craft.send("system.restart"), Rejected);
    craft.run(S);
    craft.crash();
    let expected = [(1, "unknown"), (2, "clean"), (3, "unclean")];
    assert_eq!(
        craft.events("system.started"),
        expected.map(|(n, it)| format!("boot_count={n} last_run={it}"))
    );
}

#[test]
fn state_follows_names_and_outlasts_a_configuration_that_lacks_them() {
    let packet = |apid| {
        format!("[[packet]]\nname = 'beacon'\napid = {apid}\nproducts = ['system.uptime']\n")
    };
    let (hot, low) = (
        response("monitor.too_hot", 1),
        response("monitor.disk_low", 2),
    );
    let mut craft = Craft::new(&format!("{hot}{low}{}", packet(130)));
    craft.ok("fault_correction.disable_fault_response monitor.too_hot");
    craft.ok("telemetry.set_packet_period telemetry.beacon 0");
    for text in [String::new(), format!("{low}{hot}{}", packet(200))] {
        craft.config = parse(&text).unwrap();
        craft.crash();
        craft.run(5 * S);
    }
    assert_eq!(craft.events("storage.state_unclaimed"), ["2"]);
    assert_eq!(
        craft.get("fault_correction.fault_response_statuses"),
        "monitor.disk_low=nominal monitor.too_hot=disabled"
    );
    let beacons = |craft: &Craft| {
        craft
            .line
            .windows(6)
            .filter(|it| *it == [0xFE, 0xD4, 0xAF, 0xEE, 0x08, 200])
            .count()
    };
    assert_eq!(beacons(&craft), 0);
    craft.ok("telemetry.send_packet telemetry.beacon");
    assert_eq!(beacons(&craft), 1);
}

#[test]
fn a_muted_event_stays_off_the_downlink_after_a_crash_and_still_reaches_subscribers() {
    let mut craft = Craft::new("");
    craft.ok("telemetry.mute_event router.noop_arg_received");
    craft.crash();
    let on_line = |craft: &Craft| {
        craft
            .line
            .windows(5)
            .filter(|it| *it == [4, 0, 0, 0x03, 0xE7])
            .count()
    };
    craft.ok("router.noop_arg 999");
    assert_eq!((on_line(&craft), craft.noops()), (0, vec![999]));
    craft.ok("telemetry.unmute_event router.noop_arg_received");
    craft.ok("router.noop_arg 999");
    assert_eq!(on_line(&craft), 1);
}

#[test]
fn a_step_of_the_clock_by_a_week_fires_no_timeout_and_leaves_the_pace_of_telemetry_alone() {
    let mut craft = Craft::new("[monitor]\nno_uplink_s = 100");
    craft.ok("onboard_protector.arm 60");
    craft.run(1500 * MS);
    let bytes = [0, WEEK.as_secs() as i64, -2 * WEEK.as_secs() as i64].map(|step| {
        craft.clock = S * craft.clock.as_secs().wrapping_add_signed(step) as u32;
        craft.line.clear();
        craft.run(10 * S);
        craft.line.len()
    });
    assert!(bytes[0] > 0 && bytes == [bytes[0]; 3], "{bytes:?}");
    craft.ok("system.restart");
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn whatever_the_records_hold_the_craft_takes_commands(
        changes in prop::collection::vec((any::<prop::sample::Index>(), prop_oneof![Just(0), Just(0x7F), Just(0x80), Just(0xFF), any::<u8>()]), 1..6),
    ) {
        let mut craft = Craft::new("[monitor]\nno_uplink_s = 100");
        craft.ok("schedule.store_in 1000 > router.noop_arg 1");
        craft.ok("schedule.store_at 4000000000 > router.noop_arg 2");
        for (place, byte) in changes {
            *place.get_mut(&mut craft.stored) = byte;
        }
        craft.crash();
        craft.ok("schedule.list");
        craft.run(2 * S);
        craft.ok("router.noop");
    }
}

#[test]
fn a_link_whose_answers_wait_for_the_disk_holds_up_only_itself() {
    let mut craft = Craft::new("");
    (0..512).for_each(|period| craft.uplink(&format!("telemetry.set_packet_period 129 {period}")));
    assert_eq!(
        [Some(0), None].map(|it| craft.assembly.is_congested(it)),
        [true, false]
    );
    craft.run(S);
    assert!(!craft.assembly.is_congested(Some(0)));
}
