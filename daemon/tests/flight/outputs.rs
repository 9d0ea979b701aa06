//! Outputs, with simulated guards.

use flightd::components::Status;
use flightd::components::io::Errno;
use flightd_rig::{Craft, MS, S, parse};

const CUTTER: &str = "[[output]]\nname = 'cutter'\nline = 17\nmax_on_s = 8\n";

fn is_on(craft: &Craft) -> bool {
    craft.outputs.is_on(0, craft.uptime())
}

#[test]
fn a_pulse_needs_an_arm_and_lasts_its_time() {
    let mut craft = Craft::new(CUTTER);
    assert_eq!(craft.get("outputs.cutter"), "off");
    assert_eq!(craft.send("outputs.pulse_cutter 2500"), Status::Rejected);
    assert!(!is_on(&craft));

    craft.ok("!outputs.pulse_cutter 2500");
    assert_eq!(craft.get("outputs.cutter"), "on");
    craft.run(2499 * MS);
    assert!(is_on(&craft));
    craft.run(101 * MS);
    assert_eq!(craft.get("outputs.cutter"), "off");
    assert_eq!(craft.events("outputs.switched_on"), ["cutter"]);
    assert_eq!(craft.events("outputs.switched_off"), ["cutter"]);
}

#[test]
fn no_command_extends_the_limit_or_shortens_the_pause_after_it() {
    let mut craft = Craft::new(&format!("{CUTTER}min_off_s = 30\nprotected = false"));
    let mut levels = Vec::new();
    for second in 0..50 {
        let status = craft.send(["outputs.set_cutter on", "outputs.pulse_cutter 8000"][second % 2]);
        assert_eq!(status == Status::Success, is_on(&craft), "at {second} s");
        levels.push(is_on(&craft));
        craft.run(S);
    }
    let expected = (0..50).map(|second| matches!(second, 0..8 | 38..46));
    assert_eq!(levels, expected.collect::<Vec<_>>());
    assert_eq!(craft.events("outputs.limit_reached").len(), 2);
    assert_eq!(craft.events("outputs.too_soon").len(), 34);
}

#[test]
fn an_output_that_fails_is_missing_and_raises_one_fault() {
    let response =
        "[[fault_response]]\nfault = 'outputs.failed'\ncommand = 'router.noop_arg'\nargs = [7]";
    let mut craft = Craft::new(&format!("{CUTTER}{response}"));
    craft.outputs.failure = Some(Errno::IO);
    craft.run(10 * S);
    assert_eq!(craft.events("outputs.switch_failed").len(), 1);
    assert_eq!(craft.get("outputs.cutter"), "missing");
    assert_eq!(craft.send("!outputs.set_cutter on"), Status::Failure);
    assert_eq!(craft.noops(), [7]);

    craft.outputs.failure = None;
    craft.run(2 * S);
    assert_eq!(craft.get("outputs.cutter"), "off");
}

#[test]
fn a_latching_rule_burns_once_when_an_output_that_stayed_off_is_ready() {
    let rule = "min_off_s = 30\n[[rule]]\nname = 'cut'\nwhen = 'system.uptime > 5'\n\
        command = 'outputs.pulse_cutter'\nargs = [5000]\nlatching = true";
    for (is_broken, loses_power) in [(false, false), (true, false), (true, true)] {
        let mut craft = Craft::new(&format!("{CUTTER}{rule}"));
        craft.ok("!outputs.pulse_cutter 200");
        craft.run(S);
        craft.outputs.pin_failure = is_broken.then_some(Errno::IO);
        craft.run(25 * S);
        assert_eq!(craft.send("!outputs.set_cutter on"), Status::Failure);
        assert_eq!(craft.events("outputs.switched_on").len(), 1);
        let attempts = craft.events("fault_correction.fault_response_sent");
        assert_eq!(attempts.len(), 5, "after 0, 1, 2, 4 and 8 s");

        craft.outputs.pin_failure = None;
        if loses_power {
            craft.cut_power(S, false);
        }
        craft.run(100 * S);
        assert_eq!(craft.events("outputs.switched_on").len(), 1);
        craft.cut_power(S, false);
        craft.run(100 * S);
        assert_eq!(craft.events("outputs.switched_on").len(), 0);
    }
}

#[test]
fn a_craft_whose_output_has_never_worked_is_not_ready_for_launch() {
    let mut craft = Craft::new(CUTTER);
    assert_eq!(craft.assembly.unreadiness(), [""; 0]);
    craft.outputs.pin_failure = Some(Errno::IO);
    craft.crash();
    craft.run(S);
    let problems = craft.assembly.unreadiness();
    assert_eq!(
        problems,
        ["outputs.cutter cannot be switched (the event outputs.switch_failed gives the errno)"]
    );
}

#[test]
fn a_run_with_outputs_replays() {
    let mut craft = Craft::new(CUTTER);
    craft.checks_replay = true;
    craft.crash();
    craft.ok("!outputs.set_cutter on");
    craft.run(10 * S);
    assert_eq!(craft.events("outputs.limit_reached"), ["cutter"]);
    craft.crash();
}

#[test]
fn a_limit_without_a_pause_and_two_names_for_one_file_are_warned_of() {
    let warnings = |text: &str| parse(text).unwrap().warnings.join("\n");
    assert!(warnings(CUTTER).starts_with("the output cutter has no min_off_s"));
    assert_eq!(warnings(&format!("{CUTTER}min_off_s = 0")), "");
    let pair = |other| {
        let table =
            |(name, file)| format!("{{ name = '{name}', file = '{file}', max_on_s = inf }}");
        let tables = [("a", "x"), ("b", other)].map(table);
        warnings(&format!("output = [{}]", tables.join(",")))
    };
    assert_eq!(pair("y"), "");
    for other in ["./x", "y/../x"] {
        assert!(pair(other).contains("which is the same"), "{other}");
    }
}

#[test]
fn a_wrong_output_is_refused_with_its_cause() {
    let radio = "[[link]]\nname = 'radio'\ntype = 'spi'\ndevice = '/dev/spidev0.0'\n\
        frequency_hz = 435000000\nreset_line = 17";
    for (text, cause) in [
        (CUTTER.replace("max_on_s = 8", ""), "max_on_s is missing"),
        (CUTTER.replace('8', "0"), "max_on_s"),
        (CUTTER.replace("line = 17", ""), "or a file"),
        (format!("{CUTTER}file = 'x'"), "or a file"),
        (CUTTER.repeat(2), "there already is"),
        (CUTTER.replace("cutter", "b") + CUTTER, "another output"),
        (format!("{CUTTER}{radio}"), "the link radio uses line 17"),
    ] {
        let error = parse(&text).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}
