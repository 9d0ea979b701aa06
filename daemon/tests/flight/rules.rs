//! Rules as faults with responses, and sequences that repeat.

use flightd_components::dictionary::Kind;
use flightd_rig::{Craft, Disk, HEALTHY, MS, S, parse};

use crate::NONE;

const TRACKER: &str = "process = [{ name = 'tracker', instance = 64, products = [
  { name = 'height', type = 'f32', max = 1000, stale_s = 5 },
  { name = 'place', fields = [{ name = 'lat', type = 'f64' }, { name = 'lon', type = 'f64', max = 180 }] },
] }]
area = [{ name = 'pacific', points = [[-10, 170], [-10, -170], [10, -170], [10, 170]] }]
";
const NOOP: &str = "command = 'router.noop_arg'\nargs = [1]\n";

/// `text` goes on in the rule `high`.
fn flying(when: &str, text: &str) -> Craft {
    let text = format!("{TRACKER}[[rule]]\nname = 'high'\nwhen = \"{when}\"\n{NOOP}{text}");
    let mut craft = Craft::unpowered(parse(&text).unwrap(), flightd::Mission::new);
    craft.checks_replay = true;
    craft.crash();
    craft.attach("tracker");
    craft
}

/// The tracker publishes `height` once a second.
fn hover(craft: &mut Craft, height: f32, seconds: u32) {
    for _ in 0..seconds {
        craft.publish(Kind::Product, "tracker.height", &height.to_be_bytes());
        craft.run(S);
    }
}

#[test]
fn a_rule_fires_once_its_condition_has_held_without_a_break() {
    let mut craft = flying("tracker.height > 100", "for_s = 10");
    assert_eq!(craft.get("rules.high"), "unknown");
    hover(&mut craft, 200.0, 9);
    assert_eq!(craft.get("rules.high"), "true");
    hover(&mut craft, 50.0, 1);
    assert_eq!(craft.get("rules.high"), "false");
    // The value is stale after 5 s.
    hover(&mut craft, 200.0, 4);
    craft.run(60 * S);
    assert_eq!(craft.get("rules.high"), "unknown");
    hover(&mut craft, 200.0, 10);
    assert_eq!(craft.noops(), NONE);
    hover(&mut craft, 200.0, 1);
    assert_eq!(craft.noops(), [1]);

    // A gap is no new excursion.
    craft.run(60 * S);
    hover(&mut craft, 200.0, 20);
    assert_eq!(craft.noops(), NONE);
    hover(&mut craft, 50.0, 1);
    // A reading beyond the product's range counts, and becomes stale too.
    hover(&mut craft, 2000.0, 16);
    assert_eq!(craft.noops(), [1]);
    craft.run(5 * S);
    assert_eq!(craft.get("rules.high"), "unknown");
    assert_eq!(craft.events("rules.triggered"), ["rules.high"; 2]);
    assert_eq!(craft.events("rules.cleared"), ["rules.high"]);
    craft.restart();
}

#[test]
fn age_counts_from_the_last_value_or_from_the_start() {
    for seconds in [0, 3] {
        let mut craft = flying("tracker.height > 100 or age(tracker.height) > 60", "");
        hover(&mut craft, 50.0, seconds);
        craft.run(58 * S);
        assert_eq!(
            (craft.get("rules.high"), craft.noops()),
            ("unknown".into(), vec![])
        );
        craft.run(3 * S);
        assert_eq!(craft.noops(), [1]);
    }
}

#[test]
fn a_rule_and_a_limit_see_each_field_of_a_product_across_the_date_line() {
    let limit =
        "[[limit]]\nproduct = 'tracker.place'\nfield = 'lon'\nabove = 200\nfault = 'system.test'";
    let when = "not inside(pacific, tracker.place.lat, tracker.place.lon)";
    let mut craft = flying(when, limit);
    for (lon, outside) in [
        (175.0, false),
        (-175.0, false),
        (-169.0, true),
        (185.0, false),
        (250.0, true),
    ] {
        assert_eq!(craft.events("monitor.limit_crossed").len(), 0);
        let bytes = [5.0, lon].map(f64::to_be_bytes).concat();
        craft.publish(Kind::Product, "tracker.place", &bytes);
        craft.run(S);
        assert_eq!(craft.noops().len(), usize::from(outside), "{lon}");
    }
    assert_eq!(craft.events("monitor.limit_crossed").len(), 1);
}

#[test]
fn a_lasting_condition_gets_its_response_but_not_while_it_is_unknown() {
    let mut craft = flying("tracker.height > 100", "enabled = false\nrepeat_s = 20");
    hover(&mut craft, 200.0, 3);
    craft.run(10 * S);
    craft.ok("fault_correction.enable_fault_response rules.high");
    craft.run(60 * S);
    assert_eq!(craft.noops(), NONE);
    hover(&mut craft, 200.0, 50);
    assert_eq!(craft.noops(), [1; 3]);
}

#[test]
fn a_protected_response_runs_once_wherever_the_power_fails() {
    let protected = "latching = true\n[protector]\ncommands = ['router.noop_arg']";
    for moment in 0..12 {
        let mut craft = flying("tracker.height > 100", protected);
        craft.disk = Disk::Takes(200 * MS);
        craft.publish(Kind::Product, "tracker.height", &200_f32.to_be_bytes());
        craft.run(moment * 70 * MS);
        craft.disk = HEALTHY;
        for _ in 0..2 {
            craft.cut_power(S, false);
            craft.attach("tracker");
            hover(&mut craft, 200.0, 3);
            hover(&mut craft, 50.0, 1);
        }
        assert_eq!(craft.noops(), [1], "{moment}");
    }
}

#[test]
fn all_rules_get_their_responses_when_they_fire_together() {
    let rule = |it| {
        format!(
            "{{ name = 'r{it}', when = 'rules.base', command = 'router.noop_arg', args = [{it}] }},"
        )
    };
    let rules = String::from_iter((0..127).map(rule));
    let mut craft = Craft::new(&format!(
        "rule = [{{ name = 'base', when = 'true' }}, {rules}]"
    ));
    craft.run(S);
    assert_eq!(craft.noops(), Vec::from_iter(0..127));
    assert_eq!(
        craft.events("fault_correction.unrecognized_fault_id").len(),
        0
    );
}

#[test]
fn a_wrong_rule_is_refused_with_its_line_and_its_key() {
    for (text, wanted) in [
        (
            "when = 'tracker.hieght > 1'",
            "test.toml:8: rule.when: at character 1, `tracker.hieght > 1`: there is no product \"tracker.hieght\" (did you mean tracker.height?)",
        ),
        ("when = 'inside(pacfic)'", "(did you mean pacific?)"),
        ("when = 'inside(pacific)'", "add the table [gps]"),
        ("when = 'rules.a'", "only the rules above it"),
        (
            "when = 'true'\nlatching = true",
            "the key command is missing",
        ),
        (
            "when = 'true'\ncommand = 'router.noop'\n[[fault_response]]\nfault = 'rules.a'\ncommand = 'router.noop'",
            "already has a response",
        ),
    ] {
        let error = parse(&format!("{TRACKER}[[rule]]\nname = 'a'\n{text}")).unwrap_err();
        assert!(error.contains(wanted), "{error}");
    }
}

fn repeating(keys: &str) -> String {
    format!(
        "[[sequence]]\nname = 'snap'\n{keys}\nsteps = [{{ command = 'router.noop_arg', args = [1], after_ms = 500 }}, \
         {{ command = 'router.noop_arg', args = [2], after_ms = 2000 }}]"
    )
}

#[test]
fn a_sequence_repeats_without_drift_until_it_is_aborted() {
    let mut craft = Craft::new(&repeating("run_at = 'start'\nrepeat_s = 10.05"));
    craft.run(1000 * S);
    let times = craft.timed("router.noop_arg_received");
    let expected = (0..100).flat_map(|round| [500, 2500].map(|it| (it + round * 10_050) * MS));
    for (seen, expected) in times.iter().zip(expected) {
        assert!(seen.0.abs_diff(expected) < MS, "{seen:?}");
    }
    assert_eq!(times.len(), 200);
    craft.ok("schedule.abort_sequence snap");
    craft.run(100 * S);
    assert_eq!(craft.noops(), NONE);
}

#[test]
fn a_sequence_that_resumes_counts_its_rounds_across_power_cuts() {
    let keys = "run_at = 'first_start'\nresume = true\nrepeat_s = 10\nrounds = 3";
    let mut craft = Craft::new(&repeating(keys));
    for _ in 0..12 {
        craft.run(7300 * MS);
        craft.cut_power(S, false);
    }
    assert_eq!(craft.noops(), [1, 2, 1, 2, 1, 2]);
    assert_eq!(craft.events("schedule.sequence_finished").len(), 1);
}

#[test]
fn no_later_round_undoes_an_operators_transmitter_off() {
    let (off, on) = (
        "{ command = 'downlink.disable_forwarding' }",
        "{ command = 'downlink.enable_forwarding', after_ms = 5000 }",
    );
    let file = |steps| {
        format!(
            "sequence = [{{ name = 'duty', run_at = 'start', repeat_s = 10, steps = [{steps}] }}]"
        )
    };
    let mut craft = Craft::new(&file(format!("{off}, {on}")));
    craft.run(2 * S);
    for expected in [false, true, false, true] {
        assert_eq!(craft.is_transmitting(), expected);
        craft.run(5 * S);
    }
    craft.ok("!downlink.disable_forwarding");
    for _ in 0..60 {
        craft.run(S);
        assert!(!craft.is_transmitting());
    }

    for (text, wanted) in [
        (
            file(format!("{on}, {off}")),
            "needs a later step that switches it on",
        ),
        (repeating("repeat_s = 1"), "shorter than the 2 s"),
        (repeating("rounds = 2"), "repeat_s is missing"),
        (
            repeating("repeat_s = 9\nrun_at = 'first_start'"),
            "must not repeat for ever",
        ),
    ] {
        assert!(parse(&text).unwrap_err().contains(wanted), "{wanted}");
    }
}

#[test]
fn no_power_cut_keeps_a_rule_from_setting_a_parameter_or_starting_a_sequence_that_resumes() {
    let set = "command = 'parameters.set_launched', args = [true]";
    for response in [set, "command = 'schedule.run_sequence', args = ['timer']"] {
        for (moment, latching) in (0..12).flat_map(|it| [(it, false), (it, true)]) {
            let mut craft = Craft::new(&format!(
                "parameter = [{{ name = 'launched', type = 'bool', default = false, protected = true }}]
                sequence = [{{ name = 'timer', resume = true, steps = [{{ {set}, after_ms = 2000 }}] }}]
                rule = [{{ name = 'up', when = 'true', latching = {latching}, {response} }}]"
            ));
            craft.disk = Disk::Takes(200 * MS);
            craft.run(moment * 70 * MS);
            craft.cut_power(S, false);
            craft.run(5 * S);
            assert_eq!(
                craft.get("parameters.launched"),
                "true",
                "{response}, {moment}"
            );
        }
    }
}
