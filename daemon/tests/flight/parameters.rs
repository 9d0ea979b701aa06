//! Parameters: their values, their trial and their arm.

use flightd_components::Status;
use flightd_components::dictionary::Kind;
use flightd_ipc::protocol::Request;
use flightd_rig::{Craft, Disk, MS, OPERATOR, S, parse, peer};

use crate::NONE;

const PARAMETERS: &str = "parameter = [
  { name = 'low', type = 'f32', unit = 'V', default = 0.1 },
  { name = 'high', type = 'u8', max = 100, default = 60 },
  { name = 'phase', type = 'enum', values = ['ground', 'flight'], default = 'ground' },
]
process = [{ name = 'cell', instance = 64, faults = [{ name = 'bad' }], \
  commands = [{ name = 'cut', protected = true }], products = [{ name = 'volts', type = 'f32' }] }]
";

fn with(text: &str) -> Craft {
    Craft::new(&format!("{PARAMETERS}{text}"))
}

fn values(craft: &Craft) -> String {
    let names = ["low", "high", "phase"];
    (names.map(|it| craft.get(&format!("parameters.{it}")))).join(", ")
}

fn unchecked(craft: &mut Craft, connection: u64, name: &str, arguments: &[u8]) {
    let (arm, id) = (false, craft.id(Kind::Command, name));
    let request = Request::Command { arm, id, arguments };
    craft.handle(flightd::assembly::Input::Request(
        peer(connection),
        0,
        request,
    ));
}

#[test]
fn a_parameter_is_stored_before_its_answer_and_is_reset_to_its_default() {
    let mut craft = with("");
    craft.disk = Disk::Takes(300 * MS);
    craft.ok("parameters.set_high 70");
    craft.cut_power(S, false);
    assert_eq!(values(&craft), "0.1 V, 70, ground");
    let overrides = ["parameters.high is 70, and its default is 60"];
    assert_eq!(craft.assembly.overrides(), overrides);

    for (name, bytes) in [("high", &[101][..]), ("low", &[0xFF; 4]), ("phase", &[2])] {
        let name = format!("parameters.set_{name}");
        unchecked(&mut craft, OPERATOR.connection, &name, bytes);
        assert_ne!(craft.answer(0).unwrap(), Status::Success);
    }
    for reset in ["parameters.reset", "!storage.reset"] {
        assert_eq!(values(&craft), "0.1 V, 70, ground");
        craft.ok(reset);
        craft.cut_power(S, false);
        assert_eq!(values(&craft), "0.1 V, 60, ground");
        craft.ok("parameters.set_high 70");
    }
}

#[test]
fn a_stored_value_keeps_its_meaning_in_a_new_configuration_or_gives_way_with_an_event() {
    let file = |keys| parse(&format!("parameter = [{{ name = 'x', {keys} }}]")).unwrap();
    let (byte, float) = ("type = 'u8', default = 1", "type = 'f64', default = 1");
    let (text, bytes) = (
        "type = 'string', max_length = 120, default = 'a'",
        "type = 'bytes', max_length = 120, default = '00'",
    );
    let letters = "type = 'enum', values = ['a', 'b'], default = 'a'";
    let longest = &*"ab".repeat(120);
    for (old, value, new, expected) in [
        (byte, "7", "type = 'f32', default = 2", Ok("7")),
        (byte, "1", "type = 'u8', default = 2", Ok("2")),
        (byte, "7", "type = 'u8', max = 6, default = 2", Err("2")),
        (
            byte,
            "7",
            "type = 'u8', unit = 'km', default = 2",
            Err("2 km"),
        ),
        (float, "7", byte, Ok("7")),
        (float, "7.5", byte, Err("1")),
        (float, "1e300", float, Ok(&*format!("{}", 1e300))),
        (
            letters,
            "b",
            "type = 'enum', values = ['b', 'c'], default = 'c'",
            Ok("b"),
        ),
        (
            letters,
            "b",
            "type = 'enum', values = ['a', 'c'], default = 'a'",
            Err("a"),
        ),
        (text, "", text, Ok("\"\"")),
        (text, "é'\n", text, Ok("\"é'\\n\"")),
        (bytes, longest, bytes, Ok(longest)),
    ] {
        let mut craft = Craft::unpowered(file(old), flightd::Mission::new);
        craft.crash();
        craft.ok(&format!("parameters.set_x {value}"));
        craft.config = file(new);
        for _ in 0..2 {
            craft.restart();
            assert_eq!(craft.get("parameters.x"), expected.unwrap_or_else(|it| it));
        }
        let events = craft.events("parameters.stored_value_refused");
        assert_eq!(events.len(), usize::from(expected.is_err()), "{new}");
    }
}

#[test]
fn a_fallback_keeps_the_values_of_the_main_configuration() {
    for (from, to) in [
        ("max = 100", "max = 65"),
        ("default = 60", "default = 70"),
        ("'high'", "'other'"),
    ] {
        let mut craft = with("");
        craft.ok("parameters.set_high 70");
        let mut fallback = parse(&PARAMETERS.replace(from, to)).unwrap();
        fallback.mode.fallback = true;
        for config in [fallback, craft.config.clone()] {
            craft.config = config;
            craft.restart();
        }
        assert_eq!(craft.get("parameters.high"), "70", "{to}");
    }
}

#[test]
fn a_trial_undoes_what_operators_have_set_and_leaves_what_the_craft_has_set() {
    let text = "rule = [{ name = 'up', when = 'cell.volts > 1', command = 'parameters.set_phase', args = ['flight'] }]
        sequence = [{ name = 'tune', steps = [{ command = 'parameters.set_low', args = [5] }] }]";
    let ends: [(fn(&mut Craft), _); 5] = [
        (|it| it.run(10 * S), "0.1 V, 70, flight"),
        (|it| it.cut_power(S, false), "0.1 V, 70, flight"),
        (Craft::restart, "0.1 V, 70, flight"),
        (|it| it.ok("parameters.revert"), "0.1 V, 70, flight"),
        (|it| it.ok("parameters.commit"), "5 V, 90, flight"),
    ];
    for (end, expected) in ends {
        let mut craft = with(text);
        craft.attach("cell");
        craft.ok("parameters.set_high 70");
        craft.ok("parameters.trial 10");
        craft.uplink("parameters.set_high 80");
        craft.ok("schedule.store_in 10 > parameters.set_high 90");
        craft.ok("schedule.run_sequence tune");
        // The rule then sets what an operator has set already.
        craft.ok("parameters.set_phase flight");
        craft.publish(Kind::Product, "cell.volts", &2_f32.to_be_bytes());
        craft.run(1500 * MS);
        assert_eq!(values(&craft), "5 V, 90, flight");
        assert_eq!(craft.get("parameters.trial_left"), "9 s");

        end(&mut craft);
        assert_eq!(values(&craft), expected);
        assert_eq!(craft.send("parameters.commit"), Status::Failure);
        craft.run(S);
        craft.cut_power(S, false);
        assert_eq!(values(&craft), expected);
        let reverted = craft.events("parameters.trial_reverted");
        assert_eq!(reverted.len(), usize::from(expected.contains("70")));
        assert!(reverted.iter().all(|count| count == "2"));
    }
}

#[test]
fn an_attached_process_is_no_operator() {
    let mut craft = with("");
    craft.attach("cell");
    craft.ok("parameters.trial 1");
    unchecked(&mut craft, 1, "parameters.set_phase", &[1]);
    unchecked(&mut craft, 2, "parameters.set_high", &[1]);
    craft.run(2 * S);
    assert_eq!(values(&craft), "0.1 V, 60, flight");
}

#[test]
fn what_was_staged_for_a_trial_cannot_be_applied_after_its_deadline() {
    let mut craft = with("");
    craft.ok("parameters.trial 10");
    craft.ok("parameters.stage_high 90");
    craft.run(11 * S);
    assert_eq!(craft.send("parameters.apply 1"), Status::Failure);
    assert_eq!(values(&craft), "0.1 V, 60, ground");
}

#[test]
fn staged_values_change_as_one_and_a_limit_follows_them() {
    let mut craft = with(
        "limit = [{ product = 'cell.volts', below = 'parameters.low', above = 'parameters.high', margin = 5, fault = 'cell.bad' }]
        fault_response = [{ fault = 'cell.bad', command = 'router.noop_arg', args = [1] }]",
    );
    craft.attach("cell");
    craft.publish(Kind::Product, "cell.volts", &50_f32.to_be_bytes());
    craft.ok("parameters.stage_low 70");
    craft.run(S);
    // The other value was lost on the way up.
    assert_eq!(craft.send("parameters.apply 2"), Status::Failure);
    assert_eq!(values(&craft), "0.1 V, 60, ground");
    assert_eq!(craft.noops(), NONE);
    craft.ok("parameters.stage_high 90");
    craft.ok("parameters.apply 2");
    craft.run(S);
    assert_eq!(craft.noops(), [1], "without a new reading");

    // The bounds are now nearer than twice the margin.
    craft.ok("parameters.stage_low 49");
    craft.ok("parameters.stage_high 51");
    craft.ok("parameters.apply 2");
    craft.run(S);
    assert_eq!(craft.events("monitor.limit_cleared").len(), 1);
    craft.cut_power(S, false);
    assert_eq!(values(&craft), "49 V, 51, ground");

    craft.ok("parameters.stage_low 1");
    craft.run(601 * S);
    assert_eq!(craft.events("parameters.staged_expired"), ["1"]);
    assert_eq!(craft.send("parameters.apply 1"), Status::Failure);
}

#[test]
fn a_parameter_needs_an_arm_if_a_protected_response_depends_on_it_however_indirectly() {
    let cut = "{ name = 'cut', when = \"parameters.phase == 'flight'\", command = 'cell.cut' }";
    let up = "name = 'up', when = 'cell.volts > parameters.low'";
    let start = "command = 'schedule.run_sequence', args = ['go']";
    let go = "sequence = [{ name = 'go', steps = [{ command = 'parameters.set_phase', args = ['flight'] }] }]";
    let limit =
        "limit = [{ product = 'cell.volts', above = 'parameters.high', fault = 'cell.bad' }]";
    let answer =
        |command| format!("fault_response = [{{ fault = 'cell.bad', command = '{command}' }}]");
    for (text, expected) in [
        (format!("rule = [{{ {up}, command = 'router.noop' }}]"), ""),
        (format!("rule = [{cut}]"), "phase"),
        (
            format!("rule = [{{ {up}, {start} }}, {cut}]\n{go}"),
            "low phase",
        ),
        (
            format!(
                "rule = [{{ {up} }}, {{ name = 'b', when = 'rules.up', command = 'cell.cut' }}]"
            ),
            "low",
        ),
        (format!("{limit}\n{}", answer("cell.cut")), "high"),
        (format!("{limit}\n{}", answer("router.noop")), ""),
        (
            format!("rule = [{cut}]\nprotector.unprotect = ['parameters.set_phase']"),
            "",
        ),
        ("protector.commands = ['parameters.set_low']".into(), "low"),
    ] {
        let mut craft = with(&text);
        let mut rejects = |line: &str| craft.send(line) == Status::Rejected;
        for verb in ["set", "stage"] {
            let names = ["low", "high", "phase"].into_iter();
            let rejected = names.filter(|name| rejects(&format!("parameters.{verb}_{name} 0")));
            assert_eq!(Vec::from_iter(rejected).join(" "), expected, "{text}");
        }
        assert_eq!(rejects("parameters.reset"), !expected.is_empty());
    }

    let mut craft = with(&format!("rule = [{cut}]\n{go}"));
    for line in [
        "schedule.run_sequence go",
        "schedule.store_in 1 > parameters.set_phase flight",
    ] {
        assert_eq!(craft.send(line), Status::Rejected);
    }
    craft.ok("!parameters.stage_phase flight");
    assert_eq!(craft.send("parameters.apply 1"), Status::Failure);
    craft.ok("schedule.store_in 1 > parameters.apply 1");
    craft.run(S);
    assert_eq!(craft.get("parameters.phase"), "ground");
    craft.ok("!parameters.apply 1");
    assert_eq!(craft.get("parameters.phase"), "flight");
}

#[test]
fn a_wrong_parameter_is_refused_with_its_key() {
    for (from, to, wanted) in [
        (
            "default = 60",
            "default = 101",
            "parameter.default: value of parameters.high",
        ),
        (", default = 60", "", "the key default is missing"),
        ("'high'", "'low'", "there already is a product low"),
        (
            "'high'",
            "'trial_left'",
            "there already is a product trial_left",
        ),
        (
            "]\nprocess",
            "]\nlimit = [{ product = 'cell.volts', above = 'parameters.phase', fault = 'cell.bad' }]\nprocess",
            "limit.above: expected a number, or",
        ),
    ] {
        let error = parse(&PARAMETERS.replace(from, to)).unwrap_err();
        assert!(error.contains(wanted), "{error}");
    }
}
