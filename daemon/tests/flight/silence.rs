//! A timed silence always ends, and never early. Sequences that resume.

use flightd_rig::{Craft, DAY, Disk, HEALTHY, Helper, MS, S, parse};

use crate::NONE;
use crate::fallback::as_fallback;

const OFF: &str = "{ command = 'downlink.disable_forwarding' }";
const STORE_ENABLE: &str = "schedule.store_in 5000 > downlink.enable_forwarding";

/// The sequence `quiet`, which switches the transmitter off for 40 s.
fn quiet(keys: &str) -> String {
    let on = "{ command = 'downlink.enable_forwarding', after_ms = 40000 }";
    format!("[[sequence]]\nname = 'quiet'\n{keys}\nsteps = [{OFF}, {on}]\n")
}

/// The sequence `count`, which resumes and has the steps `router.noop_arg` 1 to 3, 10 s apart.
const COUNT: &str = "[[sequence]]\nname = 'count'\nresume = true\nsteps = [{ command = 'router.noop_arg', args = [1] }, \
    { command = 'router.noop_arg', args = [2], after_ms = 10000 }, { command = 'router.noop_arg', args = [3], after_ms = 10000 }]";

#[track_caller]
fn assert_silent_for(craft: &mut Craft, at_least: u32, at_most: u32) {
    craft.run(at_least * S - MS);
    assert!(!craft.is_transmitting(), "it has ended early");
    craft.run((at_most - at_least) * S + 2 * MS);
    assert!(craft.is_transmitting(), "it does not end");
}

#[test]
fn a_timed_silence_ends_after_a_power_cut_whatever_the_clock_says_then() {
    for (resume, outage) in [(false, S), (false, 400 * DAY), (true, DAY)] {
        let mut craft = Craft::new(&quiet(&format!("resume = {resume}")));
        craft.ok("!schedule.run_sequence quiet");
        craft.run(30 * S);
        craft.cut_power(outage, false);
        assert_silent_for(&mut craft, 10, 14);
    }
}

#[test]
fn a_timed_silence_ends_when_its_sequence_fails_is_aborted_or_leaves_the_end_to_another() {
    let on = "{ command = 'downlink.enable_forwarding', after_ms = 40000 }";
    let fails = "{ command = 'system.start_unit', args = ['none.service'] }";
    let nested = "{ command = 'schedule.run_sequence', args = ['wake'] }";
    for (steps, line) in [
        (format!("{OFF}, {fails}, {on}"), "router.noop"),
        (format!("{OFF}, {on}"), "schedule.abort_sequence a"),
        (format!("{OFF}, {nested}"), "schedule.abort_sequence wake"),
    ] {
        let mut craft = Craft::new(&format!(
            "sequence = [{{ name = 'a', steps = [{steps}] }}, {{ name = 'wake', steps = [{on}] }}]"
        ));
        craft.ok("!schedule.run_sequence a");
        craft.ok(line);
        assert_silent_for(&mut craft, 40, 40);
    }
}

#[test]
fn the_silence_of_the_first_start_ends_on_a_fallback_without_that_sequence() {
    let mut craft = Craft::new(&quiet("run_at = 'first_start'"));
    craft.run(20 * S);
    craft.config = as_fallback(parse("").unwrap());
    craft.crash();
    assert_silent_for(&mut craft, 20, 24);
}

#[test]
fn resets_that_come_sooner_than_its_end_do_not_prolong_a_silence_for_ever() {
    for keys in [
        "run_at = 'first_start'",
        "run_at = 'start'",
        "run_at = 'first_start'\nresume = true",
    ] {
        let mut craft = Craft::new(&quiet(keys));
        let heard = (0..30).any(|_| {
            craft.crash();
            craft.run(7 * S);
            !craft.line.is_empty()
        });
        assert!(heard && craft.time >= 40 * S, "{keys}");
    }
}

#[test]
fn a_stored_enable_runs_however_late_and_whatever_the_disk_does() {
    for disk in [HEALTHY, Disk::ReadOnly, Disk::Hung] {
        let mut craft = Craft::new(&quiet(""));
        craft.ok(STORE_ENABLE);
        craft.ok("!schedule.run_sequence quiet");
        craft.run(S);
        craft.disk = disk;
        craft.cut_power(DAY, false);
        assert!(craft.is_transmitting(), "{disk:?}");
    }
}

#[test]
fn an_enable_stored_for_a_date_goes_by_the_time_run_when_the_date_is_wrong() {
    for ahead in [false, true] {
        let mut craft = Craft::new("");
        craft.ok("!downlink.disable_forwarding");
        let date = craft.now().time.seconds + 20;
        craft.ok(&format!(
            "schedule.store_at {date} > downlink.enable_forwarding"
        ));
        craft.clock = if ahead {
            craft.clock + 400 * DAY
        } else {
            craft.clock - 400 * DAY
        };
        craft.cut_power(S, false);
        assert_silent_for(&mut craft, 19, 20);
    }
}

#[test]
fn no_late_resumed_or_retried_step_undoes_an_operators_newer_transmitter_off() {
    for (keys, line) in [
        ("", STORE_ENABLE),
        ("", "!schedule.run_sequence quiet"),
        ("resume = true", "!schedule.run_sequence quiet"),
        ("run_at = 'first_start'", "router.noop"),
    ] {
        let mut craft = Craft::new(&quiet(keys));
        craft.ok(line);
        craft.run(S);
        craft.ok("!downlink.disable_forwarding");
        craft.cut_power(DAY, false);
        craft.run(10 * S);
        craft.crash();
        craft.run(200 * S);
        assert!(!craft.is_transmitting(), "{keys} {line}");
    }
}

#[test]
fn an_older_sequence_that_switches_off_after_an_operator_gives_that_off_no_end() {
    let on = "{ command = 'downlink.enable_forwarding', after_ms = 40000 }";
    for off in [
        "{ command = 'downlink.disable_forwarding', after_ms = 2000 }",
        "{ command = 'schedule.run_sequence', args = ['off'], after_ms = 2000 }",
        "{ command = 'schedule.store_in', args = [2000, 'downlink.disable_forwarding', '0x'] }",
    ] {
        for crashes in [true, false] {
            let mut craft = Craft::new(&format!(
                "sequence = [{{ name = 'a', steps = [{off}, {on}] }}, {{ name = 'off', steps = [{OFF}] }}]"
            ));
            craft.ok("!schedule.run_sequence a");
            craft.ok("!downlink.disable_forwarding");
            craft.run(5 * S);
            if crashes {
                craft.crash();
            }
            craft.run(100 * S);
            // Only the step that is on time may switch it on.
            assert_eq!(craft.is_transmitting(), !crashes, "{off}");
        }
    }
}

#[test]
fn an_enable_that_is_on_time_or_newer_than_the_operators_off_runs() {
    for (lines, outage) in [
        ([STORE_ENABLE, "!downlink.disable_forwarding"], S),
        (["!downlink.disable_forwarding", STORE_ENABLE], DAY),
        (
            [
                STORE_ENABLE,
                "!schedule.store_in 100 > downlink.disable_forwarding",
            ],
            DAY,
        ),
    ] {
        let mut craft = Craft::new("");
        lines.into_iter().for_each(|line| craft.ok(line));
        craft.run(S);
        assert!(!craft.is_transmitting());
        craft.cut_power(outage, false);
        craft.run(5 * S);
        assert!(craft.is_transmitting(), "{lines:?}");
    }
}

#[test]
fn a_step_that_starts_more_than_a_tick_late_moves_the_later_ones() {
    let mut craft = Craft::new(
        "system = { units = ['a.service'] }\n[[sequence]]\nname = 'a'\nsteps = [{ command = 'system.start_unit', args = ['a.service'] }, \
         { command = 'router.noop_arg', args = [1] }, { command = 'router.noop_arg', args = [0], after_ms = 2000 }]",
    );
    craft.helper = Helper::Takes(2500 * MS);
    craft.ok("schedule.run_sequence a");
    craft.run(10 * S);
    let expected = [(2500 * MS, "1".into()), (4500 * MS, "0".into())];
    assert_eq!(craft.timed("router.noop_arg_received"), expected);
}

#[test]
fn a_sequence_resumes_at_the_step_and_the_time_that_it_had_reached() {
    let mut craft = Craft::new(COUNT);
    craft.ok("schedule.run_sequence count");
    craft.run(16 * S);
    assert_eq!(craft.noops(), [1, 2]);
    craft.stop();
    craft.config = as_fallback(parse(&COUNT.replace("[3]", "[4]")).unwrap());
    craft.cut_power(DAY, false);
    craft.run(100 * S);
    craft.config = parse(COUNT).unwrap();
    craft.crash();
    craft.run(100 * S);
    let [(at, value)] = &craft.timed("router.noop_arg_received")[..] else {
        panic!("the last step did not run once");
    };
    assert!(
        at.abs_diff(4 * S) < 50 * MS && value == "3",
        "{at:?} {value}"
    );
}

#[test]
fn no_step_of_a_sequence_that_resumes_runs_twice_at_whatever_moment_the_power_is_cut() {
    for (moment, write_lands) in (9990..10_030).flat_map(|it| [(it, false), (it, true)]) {
        let mut craft = Craft::new(COUNT);
        craft.ok("schedule.run_sequence count");
        craft.run(moment * MS);
        craft.cut_power(S, write_lands);
        craft.run(60 * S);
        let (noops, doubts) = (craft.noops(), craft.events("schedule.step_in_doubt"));
        assert!(
            noops == [1, 2, 3] || noops == [1, 3] && doubts.len() == 1,
            "{moment}: {noops:?}"
        );
    }
}

#[test]
fn a_resumed_step_that_the_disk_cannot_note_does_not_run() {
    let mut craft = Craft::new(COUNT);
    craft.ok("schedule.run_sequence count");
    craft.run(S);
    assert_eq!(craft.noops(), [1]);
    craft.disk = Disk::ReadOnly;
    craft.crash();
    craft.run(100 * S);
    assert_eq!(
        (
            craft.noops(),
            craft.events("schedule.sequence_aborted").len()
        ),
        (NONE.into(), 1)
    );
    // A run that the disk does not hold cannot come back, and so needs no note.
    craft.ok("schedule.run_sequence count");
    craft.run(100 * S);
    assert_eq!(craft.noops(), [1, 2, 3]);
}

#[test]
fn only_an_operators_stored_transmitter_off_takes_the_end_of_a_timed_silence_away() {
    let response = "fault_response = [{ fault = 'system.test', command = 'schedule.store_in', args = [20000, 'downlink.disable_forwarding', '0x'] }]\n";
    for (line, ends) in [
        ("!system.raise_fault system.test", true),
        (
            "!schedule.store_in 20000 > downlink.disable_forwarding",
            false,
        ),
    ] {
        let mut craft = Craft::new(&format!("{response}{}", quiet("")));
        craft.ok("!schedule.run_sequence quiet");
        craft.ok(line);
        craft.run(S);
        craft.restart();
        craft.run(60 * S);
        assert_eq!(craft.is_transmitting(), ends, "{line}");
    }
}

#[test]
fn a_stored_enable_runs_on_a_configuration_that_protects_it() {
    let mut craft = Craft::new("");
    craft.ok(STORE_ENABLE);
    craft.ok("!downlink.disable_forwarding");
    craft.config = parse("protector = { commands = ['downlink.enable_forwarding'] }").unwrap();
    craft.restart();
    assert_silent_for(&mut craft, 4, 6);
}

#[test]
fn a_timed_silence_ends_when_its_sequence_switches_off_by_way_of_another_or_of_a_stored_command() {
    let on = "{ command = 'downlink.enable_forwarding', after_ms = 40000 }";
    let nested = "{ command = 'schedule.run_sequence', args = ['off'] }";
    let stored =
        "{ command = 'schedule.store_in', args = [500, 'downlink.disable_forwarding', '0x'] }";
    let fails = "{ command = 'system.start_unit', args = ['none.service'] }";
    for (steps, crashes) in [
        (nested.into(), true),
        (stored.into(), true),
        (format!("{nested}, {fails}"), false),
    ] {
        let mut craft = Craft::new(&format!(
            "sequence = [{{ name = 'a', steps = [{steps}, {on}] }}, \
             {{ name = 'off', steps = [{{ command = 'downlink.disable_forwarding', after_ms = 500 }}] }}]"
        ));
        craft.ok("!schedule.run_sequence a");
        craft.run(S);
        if crashes {
            craft.crash();
        }
        assert_silent_for(&mut craft, 39, 41);
    }
}

#[test]
fn a_short_silence_does_not_end_a_longer_one() {
    let short = quiet("").replace("quiet", "short").replace("40000", "1000");
    let mut craft = Craft::new(&(quiet("") + &short));
    craft.ok("!schedule.run_sequence quiet");
    craft.post("!schedule.run_sequence short");
    assert_silent_for(&mut craft, 39, 40);
}
