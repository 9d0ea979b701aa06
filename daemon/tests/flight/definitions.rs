//! A command that was built from another definition than the craft's does not run.

use flightd_components::dictionary::{Dictionary, Kind};
use flightd_rig::{Craft, MS, S, parse};
use flightd_wire::framing::SYNC_WORD;
use flightd_wire::{Check, CommandPacket, Scope, SequenceCount};
use proptest::prelude::*;

const ON_BOARD: &str = "
link = [{ name = 'radio', type = 'uart', device = '/dev/null' }]
[[process]]
name = 'p'
instance = 64
commands = [
  { name = 'photo' },
  { name = 'cut', protected = true },
  { name = 'zoom', description = 'a', args = [{ name = 'to', type = 'u8', unit = 'mm', max = 9 }] },
  { name = 'mode', args = [{ name = 'to', type = 'enum', values = ['day', 'night'] }] },
]
events = [{ name = 'taken' }, { name = 'spoiled' }]
";

fn changed(from: &str, to: &str) -> String {
    assert!(ON_BOARD.contains(from));
    ON_BOARD.replace(from, to)
}

fn one_more_on_top() -> String {
    changed("commands = [", "commands = [{ name = 'new' },")
}

fn flying() -> Craft {
    let mut craft = Craft::new(ON_BOARD);
    craft.attach("p");
    craft.run(100 * MS);
    craft
}

type Checker = fn(&Dictionary, u16, &[u8]) -> Option<Check>;
/// As flightctl, as Yamcs and COSMOS, and as a sender that knows nothing of the check.
const EXACT: Checker = Dictionary::check_of;
const FIXED: Checker = |it, id, _| it.fixed_check_of(it.item(Kind::Command, id)?);
const UNCHECKED: Checker = |_, _, _| None;

/// Uplinks `line` as a ground with this configuration builds it, and gives the outcome's status.
fn send(craft: &mut Craft, ground: &str, checker: Checker, line: &str) -> String {
    let ground = Craft::new(ground);
    let (id, arguments) = ground.encode(line);
    let check = checker(ground.assembly.dictionary(), id, &arguments);
    let packet = CommandPacket {
        sequence: SequenceCount::new(1),
        id,
        arguments: &arguments,
    };
    craft.receive(
        0,
        &[&SYNC_WORD, &packet.to_bytes_checked(None, 0, check)[..]].concat(),
    );
    craft.run(100 * MS);
    let ran = craft.execute(true);
    craft.run(S);
    let outcome = craft.events("system.command_outcome").pop().unwrap();
    let status = outcome.rsplit('=').next().unwrap();
    assert!(ran == 0 || status == "success");
    status.into()
}

#[test]
fn a_command_with_a_shifted_id_does_not_run_and_uses_up_the_arm() {
    let (mut craft, ground) = (flying(), one_more_on_top());
    assert_eq!(
        send(&mut craft, &ground, EXACT, "protector.arm 99"),
        "success"
    );
    assert_eq!(
        send(&mut craft, &ground, EXACT, "p.photo"),
        "definition_mismatch"
    );
    let said = craft.events("system.definition_mismatch");
    assert_eq!(said, ["id=p.cut name_on_board=\"p.cut\""]);
    assert_eq!(send(&mut craft, ON_BOARD, EXACT, "p.cut"), "rejected");
}

#[test]
fn what_gives_bytes_their_meaning_must_agree_and_nothing_else() {
    let mut craft = flying();
    for (from, to, line, agrees) in [
        ("'u8'", "'i8'", "p.zoom 1", false),
        ("'mm'", "'cm'", "p.zoom 1", false),
        ("'to', type = 'u8'", "'by', type = 'u8'", "p.zoom 1", false),
        ("'day', 'night'", "'night', 'day'", "p.mode day", false),
        (
            "['day', 'night']",
            "{ day = 1, night = 0 }",
            "p.mode day",
            false,
        ),
        ("max = 9", "max = 5", "p.zoom 1", true),
        ("description = 'a'", "description = 'b'", "p.zoom 1", true),
        ("'mm'", "'cm'", "p.photo", true),
    ] {
        for checker in [EXACT, FIXED] {
            let status = send(&mut craft, &changed(from, to), checker, line);
            let expected = ["definition_mismatch", "success"][usize::from(agrees)];
            assert_eq!(status, expected, "{to}");
        }
    }
}

#[test]
fn an_id_among_the_arguments_and_a_stored_command_are_checked_too() {
    let mut craft = flying();
    let swapped = changed(
        "'taken' }, { name = 'spoiled'",
        "'spoiled' }, { name = 'taken'",
    );
    let mute = "telemetry.mute_event p.taken";
    for (ground, line) in [
        (&swapped, mute),
        (&swapped, &format!("schedule.store_in 0 > {mute}")),
        (&one_more_on_top(), "schedule.store_in 0 > p.photo"),
        (&changed("'mm'", "'cm'"), "schedule.store_in 0 > p.zoom 1"),
    ] {
        for checker in [EXACT, FIXED] {
            assert_eq!(
                send(&mut craft, ground, checker, line),
                "definition_mismatch"
            );
            assert_eq!(send(&mut craft, ON_BOARD, checker, line), "success");
        }
    }
    // Only a sender whose pad bytes are fixed needs the whole table to agree.
    let other = "telemetry.mute_event router.noop_received";
    assert_eq!(send(&mut craft, &swapped, EXACT, other), "success");
    assert_eq!(
        send(&mut craft, &swapped, FIXED, other),
        "definition_mismatch"
    );
}

#[test]
fn the_check_holds_while_the_transmitter_is_off_and_an_old_dictionary_switches_it_on() {
    let (mut craft, ground) = (flying(), one_more_on_top());
    craft.ok("!downlink.disable_forwarding");
    send(&mut craft, &ground, EXACT, "protector.arm 0");
    assert_eq!(
        send(&mut craft, &ground, EXACT, "p.photo"),
        "definition_mismatch"
    );
    send(&mut craft, &ground, FIXED, "downlink.enable_forwarding");
    assert!(craft.is_transmitting());
}

#[test]
fn a_sender_without_the_check_is_obeyed_as_ever() {
    assert_eq!(
        send(&mut flying(), ON_BOARD, UNCHECKED, "p.photo"),
        "success"
    );
}

#[test]
fn a_stored_command_waits_for_the_definition_that_it_was_built_from() {
    let mut craft = flying();
    craft.ok("schedule.store_in 5000 > p.zoom 3");
    for (configuration, runs) in [(&*changed("'mm'", "'cm'"), 0), (&one_more_on_top(), 1)] {
        craft.config = parse(configuration).unwrap();
        craft.restart();
        craft.attach("p");
        craft.run(6 * S);
        assert_eq!(craft.execute(true), runs);
        assert_eq!(craft.events("schedule.commands_set_aside").len(), 1 - runs);
    }
}

/// The example of `docs/wire.md`. Exported definitions hold such bytes, so they never change.
#[test]
fn the_check_of_a_noop_is_that_of_the_manual() {
    let craft = flying();
    let check = craft.assembly.dictionary().check_of(0x0300, &[]).unwrap();
    let noop = CommandPacket {
        sequence: SequenceCount::new(1),
        id: 0x0300,
        arguments: &[],
    };
    let bytes = hex::encode(noop.to_bytes_checked(None, 0, Some(check)));
    let manual = include_str!("../../../docs/wire.md").replace(' ', "");
    assert!(manual.contains(&format!("`{bytes}`")), "{bytes}");
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn only_five_pad_bytes_with_a_marker_are_a_check(
        arguments in prop::collection::vec(prop::sample::select(vec![0, 0xD1, 0xD2, 0xD4]), 0..12),
        min_bytes in 0..30_u8,
        scope in prop::sample::select(vec![Scope::Command, Scope::Arguments, Scope::Tables]),
        hash: u32,
    ) {
        let packet = CommandPacket { sequence: SequenceCount::new(0), id: 1, arguments: &arguments };
        for check in [None, Some(Check { scope, hash })] {
            let bytes = packet.to_bytes_checked(None, min_bytes, check);
            prop_assert_eq!(CommandPacket::parse(&bytes), Ok(packet));
            prop_assert_eq!(Check::of(&bytes), check);
        }
    }
}
