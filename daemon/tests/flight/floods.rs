//! One payload cannot drown the rest.

use flightd_components::Status::Success;
use flightd_components::dictionary::Kind;
use flightd_components::io::{HostRequest, Verb};
use flightd_rig::{Craft, Helper, MS, S, Seen};

use crate::timing::{command, downlink, with_radio};

const CAMERA: &str = "[[process]]\nname = 'camera'\ninstance = 64\npackets = [{ name = 'image' }]\n\
    faults = [{ name = 'stuck' }]\ncommands = [{ name = 'reset' }, { name = 'off' }]\n";
const IMAGES: u16 = 64 * 16;

#[test]
fn every_outcome_is_downlinked_while_a_process_sends_twenty_kinds_of_event_at_50_hz() {
    for severity in ["info", "error"] {
        let event = |number| format!("{{ name = 'e{number}', severity = '{severity}' }},");
        let events: String = (0..20).map(event).collect();
        let mut craft = with_radio(
            10,
            &format!("downlink_bps = 9600\n{CAMERA}events = [{events}]"),
        );
        craft.attach("camera");
        for round in 0..1200 {
            (0..20).for_each(|it| craft.publish(Kind::Event, &format!("camera.e{it}"), &[]));
            if round % 25 == 0 && round < 500 {
                craft.receive(0, &command(round / 25, 0x0300, &[]));
            }
            craft.run(20 * MS);
        }
        let sent = downlink(&mut craft);
        assert!((0..20).all(|sequence| sent.iter().any(|it| it.is_outcome_of(sequence))));
    }
}

#[test]
fn a_process_records_half_the_ring_at_once_and_less_than_all_of_it_in_an_hour_of_restarts() {
    for (key, limited) in [("", true), ("min_turnover_s = 0", false)] {
        let mut craft = Craft::new(&format!(
            "tick_hz = 1\n[recorder]\nsize_mib = 1\n{key}\n{CAMERA}"
        ));
        craft.checks_outputs = false;
        for minute in 0..60 {
            if minute % 10 == 0 {
                craft.restart();
                craft.attach("camera");
            }
            let count = if minute == 0 { 600 } else { 30 };
            (0..count).for_each(|_| craft.publish(Kind::Packet, "camera.image", &[0; 984]));
            if minute == 0 {
                assert!(craft.world.recorded[&IMAGES] >= 520_000);
            }
            craft.run(60 * S);
        }
        assert_eq!(craft.world.recorded[&IMAGES] < (7 << 20) / 8, limited);
        let faults = craft.events("fault_correction.unrecognized_fault_id");
        assert_eq!(
            faults.contains(&"camera.process_over_quota".into()),
            limited
        );
        assert_eq!(craft.get("recorder.drop_count") != "0", limited);
    }
}

#[test]
fn the_events_that_a_flood_of_faults_causes_count_against_the_quota_too() {
    let mut craft = Craft::new(&format!("[recorder]\nsize_mib = 1\n{CAMERA}"));
    craft.attach("camera");
    (0..20_000).for_each(|_| craft.publish(Kind::Fault, "camera.stuck", &[]));
    assert!((500_000..530_000).contains(&craft.world.recorded[&128]));
}

#[test]
fn equal_requests_for_the_root_helper_merge_and_the_others_go_through() {
    let mut craft = Craft::new(&format!(
        "system = {{ units = ['a.service', 'b.service'] }}\n\
         sequence = [{{ name = 'safe', steps = [{{ command = 'system.stop_unit', args = ['a.service'] }}] }}]\n\
         fault_response = [{{ fault = 'camera.stuck', command = 'system.restart_unit', args = ['a.service'] }}]\n{CAMERA}"
    ));
    craft.helper = Helper::Takes(S);
    craft.attach("camera");
    let mut tags = Vec::new();
    for round in 0..500 {
        craft.publish(Kind::Fault, "camera.stuck", &[]);
        match round {
            200 => tags.push(craft.post("!schedule.run_sequence safe")),
            300 => tags.push(craft.post("!system.stop_unit a.service")),
            301 => tags.push(craft.post("!system.stop_unit b.service")),
            302 => tags.push(craft.post("system.restart_unit a.service")),
            _ => {}
        }
        craft.run(20 * MS);
    }
    assert!(
        tags.into_iter()
            .all(|tag| craft.answer(tag) == Some(Success))
    );
    assert_eq!(craft.events("schedule.sequence_finished").len(), 1);
    let asked = craft.asked();
    assert!(
        asked.len() <= 12 && asked.contains(&HostRequest::Unit(Verb::Stop, 0)),
        "{asked:?}"
    );
}

#[test]
fn a_response_that_comes_faster_than_its_process_works_leaves_room_for_the_operator() {
    let mut craft = Craft::new(&format!(
        "fault_response = [{{ fault = 'camera.stuck', command = 'camera.reset' }}]\n{CAMERA}"
    ));
    craft.attach("camera");
    for _ in 0..200 {
        craft.publish(Kind::Fault, "camera.stuck", &[]);
        craft.run(20 * MS);
    }
    craft.post("camera.off");
    let queued = craft.take(|seen| match seen {
        Seen::Execute(_, id) => Some(*id),
        _ => None,
    });
    assert!(
        queued.len() <= 13 && queued.last().unwrap().1 == 0x4001,
        "{queued:?}"
    );
}

#[test]
fn a_fault_that_keeps_the_schedule_busy_locks_out_no_stored_command() {
    let mut craft = Craft::new(
        "fault_response = [{ fault = 'system.test', command = 'schedule.run_sequence', args = ['a'] }]\n\
         [[sequence]]\nname = 'a'\non_failure = 'continue'\nsteps = [{ command = 'schedule.store_in', args = [1000000, 'router.noop', ''] }, \
         { command = 'system.raise_fault', args = ['system.test'] }]",
    );
    craft.ok("!system.raise_fault system.test");
    craft.run(4 * S);
    craft.ok("schedule.store_in 100 > router.noop_arg 1");
    craft.run(S);
    assert_eq!(craft.noops(), [1]);
}
