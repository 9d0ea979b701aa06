//! The sequences of the configuration.

use flightd_components::Status::{Failure, Rejected};
use flightd_rig::{Craft, Helper, MS, S, parse};

fn sequence(name: &str, keys: &str, steps: &[&str]) -> String {
    format!(
        "[[sequence]]\nname = '{name}'\n{keys}\nsteps = [{{{}}}]\n",
        steps.join("}, {")
    )
}

const ONE: &str = "command = 'router.noop_arg', args = [1]";
const TWO: &str = "command = 'router.noop_arg', args = [2], after_ms = 1250";
const FAILS: &str = "command = 'system.start_unit', args = ['none.service']";

fn starts(name: &str) -> String {
    format!("command = 'schedule.run_sequence', args = ['{name}']")
}

fn radio_silence() -> String {
    let off = "command = 'downlink.disable_forwarding'";
    let on = "command = 'downlink.enable_forwarding', after_ms = 30000";
    sequence("deploy", "run_at = 'first_start'", &[off, on])
}

#[test]
fn a_slow_step_does_not_shift_the_later_ones() {
    let slow = "command = 'system.start_unit', args = ['a.service'], on_failure = 'continue'";
    let system = "tick_hz = 1\n[system]\nunits = ['a.service']\nhelper_timeout_s = 2\n";
    let mut craft = Craft::new(&format!(
        "{system}{}",
        sequence("a", "", &[slow, TWO, TWO, TWO])
    ));
    craft.helper = Helper::Hangs;
    craft.ok("schedule.run_sequence A");
    craft.run(10 * S);
    let times: Vec<_> = craft
        .timed("router.noop_arg_received")
        .iter()
        .map(|it| it.0)
        .collect();
    assert_eq!(times, [2000 * MS, 2500 * MS, 3750 * MS]);
    assert_eq!(
        craft.events("schedule.step_failed"),
        [r#"name="a" step=1 id=system.start_unit status=timeout"#]
    );
}

#[test]
fn a_sequence_stops_at_a_failed_step_unless_told_otherwise() {
    let stops = sequence("stops", "", &[ONE, FAILS, TWO]);
    let goes_on = sequence("goes_on", "on_failure = 'continue'", &[ONE, FAILS, TWO]);
    let mut craft = Craft::new(&(stops + &goes_on));
    for (name, noops, end) in [
        ("stops", &[1][..], "aborted"),
        ("goes_on", &[1, 2], "finished"),
    ] {
        craft.ok(&format!("schedule.run_sequence {name}"));
        craft.run(5 * S);
        assert_eq!(craft.noops(), noops);
        assert_eq!(
            craft.events(&format!("schedule.sequence_{end}")),
            [format!("{name:?}")]
        );
    }
}

#[test]
fn a_running_sequence_can_be_aborted_but_not_started_again() {
    let mut craft = Craft::new(&sequence("a", "", &[ONE, TWO]));
    craft.ok("schedule.run_sequence a");
    assert_eq!(craft.send("schedule.run_sequence a"), Failure);
    craft.ok("schedule.abort_sequence a");
    assert_eq!(craft.send("schedule.abort_sequence a"), Failure);
    assert_eq!(craft.send("schedule.run_sequence b"), Failure);
    craft.run(5 * S);
    assert_eq!(craft.noops(), [1]);
}

#[test]
fn a_start_sequence_runs_at_each_start() {
    let mut craft = Craft::new(&sequence("a", "run_at = 'start'", &[ONE]));
    craft.run(S);
    craft.crash();
    assert_eq!(craft.noops(), [1, 1]);
}

#[test]
fn the_first_start_is_silent_from_its_first_byte_and_a_reset_in_the_middle_does_not_leave_it_mute()
{
    let mut craft = Craft::new(&radio_silence());
    craft.run(20 * S);
    assert!(craft.line.is_empty());
    craft.crash();
    craft.run(29 * S);
    assert!(craft.line.is_empty());
    assert_eq!(craft.get("schedule.first_start_due"), "true");
    craft.run(2 * S);
    assert!(!craft.line.is_empty());
    craft.crash();
    assert!(!craft.line.is_empty());
    assert_eq!(craft.get("schedule.first_start_due"), "false");
}

#[test]
fn the_first_start_is_made_due_by_an_armed_command_and_only_a_start_uses_it_up() {
    let mut craft = Craft::new(&format!(
        "[protector]\nunprotect = ['schedule.reset_first_start']\n{}",
        radio_silence()
    ));
    craft.run(10 * S);
    assert_eq!(craft.send("schedule.reset_first_start"), Rejected);
    craft.ok("!schedule.reset_first_start");
    craft.run(30 * S);
    craft.ok("!schedule.run_sequence deploy");
    craft.run(40 * S);
    assert_eq!(craft.events("schedule.sequence_finished").len(), 2);
    craft.crash();
    craft.run(20 * S);
    assert!(craft.line.is_empty());
}

#[test]
fn whatever_leads_to_a_protected_step_needs_the_arm() {
    let stores_c = format!(
        "command = 'schedule.store_in', args = [5, 'schedule.run_sequence', '{}']",
        hex::encode("c")
    );
    let mut craft = Craft::new(
        &[
            sequence("a", "", &[ONE, &starts("b")]),
            sequence("b", "", &[&stores_c]),
            sequence("c", "", &["command = 'downlink.disable_forwarding'"]),
        ]
        .concat(),
    );
    for line in [
        "schedule.run_sequence a",
        "schedule.run_sequence B",
        "schedule.store_in 1 > schedule.run_sequence a",
    ] {
        assert_eq!(craft.send(line), Rejected, "{line}");
    }
    craft.run(S);
    assert_eq!(
        (craft.noops(), craft.get("downlink.forwarding_state")),
        (vec![], "enabled".into())
    );
    craft.ok("!schedule.run_sequence a");
    craft.run(S);
    assert_eq!(craft.get("downlink.forwarding_state"), "disabled");
}

#[test]
fn a_fault_whose_sequence_raises_it_again_gets_64_commands_a_tick() {
    let response = format!(
        "[[fault_response]]\nfault = 'system.test'\n{}\n",
        starts("a").replace(", args", "\nargs")
    );
    let raises = "command = 'system.raise_fault', args = ['system.test']";
    let mut craft = Craft::new(&(response + &sequence("a", "", &[raises])));
    craft.ok("!system.raise_fault system.test");
    craft.run(950 * MS);
    assert_eq!(craft.events("schedule.sequence_finished").len(), 640);
}

#[test]
fn wrong_sequences_are_refused_with_their_line() {
    let arm = "command = 'protector.arm', args = [1]";
    let a = |steps: &[&str]| sequence("a", "", steps);
    for (text, expected) in [
        (
            a(&[&starts("a")]),
            "test.toml:2: sequence.name: this sequence starts itself",
        ),
        (
            a(&[&starts("b")])
                + &sequence("b", "", &[&starts("c")])
                + &sequence("c", "", &[&starts("b")]),
            ":6: sequence.name: this sequence starts itself",
        ),
        (
            a(&[&starts("b")]),
            r#":4: sequence.steps.args: there is no such [[sequence]], only ["a"]"#,
        ),
        (
            a(&[ONE]) + &a(&[ONE]),
            ":6: sequence.name: expected a name of up to 32 characters that no other",
        ),
        (
            a(&[arm]),
            ":4: sequence.steps.command: a command in the configuration needs no arm",
        ),
        (
            a(&["command = 'schedule.store_in', args = [1, 'protector.arm', '01']"]),
            "an arm cannot be stored",
        ),
    ] {
        let error = parse(&text).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn no_link_transmits_before_a_start_sequence_switches_off_however_long_the_steps_before_take() {
    let slow = "command = 'system.start_unit', args = ['a.service']";
    let system = "[system]\nunits = ['a.service']\nhelper_timeout_s = 2\n";
    for (last, silent) in [
        ("command = 'downlink.disable_forwarding'", true),
        (ONE, false),
    ] {
        let steps = [vec![slow], vec![ONE; 100], vec![last]].concat();
        let sequence = sequence("a", "run_at = 'start'\non_failure = 'continue'", &steps);
        let mut craft = Craft::new(&format!("{system}{sequence}"));
        craft.helper = Helper::Hangs;
        craft.crash();
        craft.run(S);
        assert_eq!(craft.line.is_empty(), silent);
        craft.run(5 * S);
        assert_eq!(craft.line.is_empty(), silent);
    }
}

#[test]
fn a_reset_of_the_first_start_reaches_a_sequence_that_the_configuration_lacks_for_now() {
    let mut craft = Craft::new(&radio_silence());
    craft.run(40 * S);
    for (reset, due) in [(false, "false"), (true, "true")] {
        craft.config = parse("").unwrap();
        craft.crash();
        craft.ok(if reset {
            "!schedule.reset_first_start"
        } else {
            "router.noop"
        });
        craft.config = parse(&radio_silence()).unwrap();
        craft.restart();
        assert_eq!(craft.get("schedule.first_start_due"), due);
    }
}

#[test]
fn steps_and_responses_can_name_every_packet() {
    let send = |packet| format!("command = 'telemetry.send_packet', args = ['{packet}']");
    let steps = [
        "telemetry.housekeeping",
        "telemetry.beacon",
        "system.fault_statuses",
    ]
    .map(send);
    let beacon = "[[packet]]\nname = 'beacon'\napid = 130\nproducts = ['system.uptime']\n";
    let response = format!(
        "fault_response = [{{ fault = 'system.test', {} }}]\n",
        steps[1]
    );
    let mut craft = Craft::new(
        &(response + beacon + &sequence("a", "", &steps.each_ref().map(String::as_str))),
    );
    craft.ok("schedule.run_sequence a");
    assert_eq!(craft.events("schedule.sequence_finished").len(), 1);
}
