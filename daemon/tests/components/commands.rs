//! A component's commands, watched values and deadlines, in the rig.

use flightd::components::Status;
use flightd::config::Config;
use flightd_rig::{Craft, MS, S};

use crate::probe::mission;

fn fly(text: &str) -> Craft {
    let link = "link = [{ name = 'radio', type = 'uart', device = '/dev/null' }]";
    let config = Config::parse(&format!("{link}\n{text}"), "test.toml".as_ref(), &mission());
    let mut craft = Craft::unpowered(config.unwrap(), mission);
    craft.checks_replay = true;
    craft.crash();
    craft
}

const NOOP: &str = "probe.sends = { command = 'router.noop_arg', args = [7] }\n";

#[test]
fn each_command_that_is_taken_has_one_outcome() {
    let mut craft = fly(NOOP);
    for (times, status) in [(16, Status::Success), (17, Status::Failure)] {
        assert_eq!(craft.send(&format!("probe.send {times}")), status);
        assert_eq!(craft.noops(), [7; 16]);
        assert_eq!(craft.events("probe.ended"), ["success"; 16]);
    }
    craft.restart();
}

#[test]
fn no_way_leads_round_the_protector_or_an_operators_transmitter_off_without_a_grant() {
    let sequence = "sequence = [{ name = 'a', steps = [{ command = 'system.restart' }] }]";
    for (name, arguments) in [
        ("schedule.store_in", "100000, 'system.restart', '0x'"),
        ("schedule.run_sequence", "'a'"),
        ("downlink.enable_forwarding", ""),
    ] {
        for (granted, status) in [("", "rejected"), (&format!("'{name}'"), "success")] {
            let mut craft = fly(&format!(
                "probe.sends = {{ command = '{name}', args = [{arguments}] }}\n\
                 protector.grants.probe = [{granted}]\n{sequence}"
            ));
            assert_eq!(
                craft
                    .config
                    .warnings
                    .iter()
                    .any(|it| it.contains("will be rejected")),
                granted.is_empty()
            );
            // An operator's arm is not the component's.
            craft.ok("!probe.send 1");
            assert_eq!(craft.events("probe.ended"), [status], "{name}");
            let refusals = craft.events("system.command_not_granted");
            assert_eq!(refusals.len(), usize::from(granted.is_empty()));
        }
    }
}

#[test]
fn an_endless_chain_of_commands_takes_one_step_in_each_tick() {
    let mut craft = fly(NOOP);
    craft.ok("probe.loop");
    assert_eq!(craft.noops().len(), 4);
    craft.run(10 * S);
    assert_eq!(craft.noops().len(), 100);
    craft.restart();
}

#[test]
fn an_endless_chain_of_watched_values_does_the_same_and_keeps_their_order() {
    let mut craft = fly("probe.watches = 'probe.count'");
    craft.ok("probe.count 0");
    craft.run(S);
    assert_eq!(
        craft.events("probe.seen"),
        Vec::from_iter((0..14).map(|it| it.to_string()))
    );
    craft.restart();
}

#[test]
fn a_component_sees_each_value_of_another() {
    let mut craft = fly("probe.watches = 'router.noop_arg_last_value'");
    craft.ok("router.noop_arg 5");
    craft.ok("router.noop_arg 5");
    assert_eq!(craft.events("probe.seen"), ["0", "5", "5"]);
}

#[test]
fn a_deadline_comes_on_time_and_one_that_stands_does_not_spin_the_loop() {
    let mut craft = fly("[probe]");
    for (stands, expected) in [(false, &[30][..]), (true, &[330, 400, 500, 600])] {
        craft.ok(&format!("probe.wake 30 {stands}"));
        craft.run(300 * MS);
        let times = craft.timed("probe.woken").into_iter();
        assert_eq!(
            Vec::from_iter(times.map(|(at, _)| at.as_millis())),
            expected
        );
    }
    craft.restart();
}

#[test]
fn in_flight_a_component_that_names_an_item_of_a_lost_process_file_is_left_out() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("flightd.toml");
    let text = "link = [{ name = 'radio', type = 'uart', device = '/dev/null' }]\n\
                process = [{ file = 'lost.toml' }]\nprobe.watches = 'camera.frames'";
    std::fs::write(&path, text).unwrap();
    let config = flightd::config::Files::new(&path, Some(&path), &mission()).choose();
    let mut craft = Craft::unpowered(config.unwrap(), mission);
    craft.crash();
    assert_eq!(craft.get("system.configuration"), "partial");
    assert_eq!(craft.send("probe.count 1"), Status::IdError);
}

#[test]
fn a_component_that_watches_a_parameter_gets_its_stored_value_and_each_change() {
    let mut craft = fly(
        "probe.watches = 'parameters.gain'\nparameter = [{ name = 'gain', type = 'u32', default = 1 }]",
    );
    for line in ["set_gain 2", "trial 1", "set_gain 3"] {
        craft.ok(&format!("parameters.{line}"));
    }
    craft.run(2 * S);
    craft.restart();
    assert_eq!(craft.events("probe.seen"), ["1", "2", "3", "2", "2"]);
}
