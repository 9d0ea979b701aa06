//! What a link downlinks and how often, and what it ignores of the uplink.

use std::collections::BTreeMap;

use flightd_components::dictionary::Kind;
use flightd_rig::{Craft, S, Seen, Sequences, parse};
use flightd_wire::{Apid, CommandPacket, EventRecord, SequenceCount, TelemetryPacket};

pub const CAMERA: &str =
    "[[process]]\nname = 'camera'\ninstance = 64\npackets = [{ name = 'image' }]";

/// The link `radio` with these keys. Tables may follow them.
pub fn radio(keys: &str) -> String {
    format!("[[link]]\nname = 'radio'\ntype = 'uart'\ndevice = '/dev/null'\n{keys}")
}

/// How often the link has sent each event and packet, and its bytes. No sequence count may have a gap.
fn downlink(craft: &mut Craft) -> (BTreeMap<String, usize>, usize) {
    let lines = craft.take(|seen| match seen {
        Seen::Sent(0, line) => Some(line.clone()),
        _ => None,
    });
    let (mut counts, mut sequences) = (BTreeMap::new(), Sequences::default());
    for (_, line) in &lines {
        sequences.check(&line[4..]);
        let packet = TelemetryPacket::parse(&line[4..]).unwrap();
        let event = EventRecord::parse(packet.data).filter(|_| packet.apid == EventRecord::APID);
        let (kind, id) = event.map_or((Kind::Packet, packet.apid.0), |it| (Kind::Event, it.id));
        *counts
            .entry(
                craft
                    .assembly
                    .dictionary()
                    .item(kind, id)
                    .unwrap()
                    .name
                    .clone(),
            )
            .or_default() += 1;
    }
    (counts, lines.iter().map(|it| it.1.len()).sum())
}

#[test]
fn what_is_muted_leaves_no_gap_and_still_reaches_those_on_board() {
    let mut craft = Craft::new(&radio("mute = ['*']"));
    for sequence in 0..3 {
        craft.receive(0, &craft.framed(sequence, "router.noop_arg 5"));
        craft.run(S);
    }
    assert_eq!(
        downlink(&mut craft).0,
        [("system.command_outcome".into(), 3)].into()
    );
    assert_eq!(craft.noops(), [5; 3]);
    assert!(craft.world.recorded[&129] > 0);

    let mut craft = Craft::new("");
    craft.ok("telemetry.mute_event router.noop_received");
    craft.ok("router.noop");
    assert!(!downlink(&mut craft).0.contains_key("router.noop_received"));
}

#[test]
fn a_links_period_holds_for_it_alone_and_not_for_a_packet_that_is_asked_for() {
    let mut craft = Craft::new(&radio(
        "periods = { 'telemetry.housekeeping' = 10, 'radio.housekeeping' = 0 }",
    ));
    craft.run(95 * S);
    craft.ok("telemetry.send_packet radio.housekeeping");
    let (counts, _) = downlink(&mut craft);
    let count = |name: &str| counts[name];
    assert_eq!(
        [
            "telemetry.housekeeping",
            "radio.housekeeping",
            "system.fault_statuses"
        ]
        .map(count),
        [10, 1, 96]
    );
}

#[test]
fn periods_stretch_to_the_links_share_and_those_that_it_lists_last() {
    for (listed, beacons) in [(20, 99..=101), (1, 440..=460)] {
        let keys = format!(
            "downlink_bps = 1200\nperiodic_percent = 25\nperiods.telemetry.housekeeping = {listed}"
        );
        let mut craft = Craft::new(&format!("tick_hz = 1\n{}", radio(&keys)));
        craft.run(2000 * S);
        let (counts, bytes) = downlink(&mut craft);
        assert!((70_000..76_000).contains(&bytes), "{bytes}");
        assert!(
            beacons.contains(&counts["telemetry.housekeeping"]),
            "{counts:?}"
        );
        assert!(counts["radio.housekeeping"] > 50);
    }
}

#[test]
fn the_share_that_a_command_frees_goes_to_the_other_packets() {
    let mut craft = Craft::new(&radio("downlink_bps = 1200\nperiodic_percent = 50"));
    let mut counts = Vec::new();
    for _ in 0..2 {
        craft.run(100 * S);
        counts.push(downlink(&mut craft).0["system.fault_statuses"]);
        craft.ok("telemetry.set_packet_period telemetry.housekeeping 0");
    }
    assert!(counts[0] < 35 && counts[1] > 85, "{counts:?}");
}

#[test]
fn an_arm_and_its_command_run_once_within_the_window_also_across_a_restart() {
    let mut craft = Craft::new(&radio("duplicate_window_s = 30"));
    let both = [
        craft.framed(1, "protector.arm 5"),
        craft.framed(2, "system.restart"),
    ]
    .concat();
    for (pause, starts) in [(5 * S, 2), (5 * S, 0), (30 * S, 0), (S, 1)] {
        craft.receive(0, &both);
        craft.run(pause);
        assert_eq!(craft.events("system.started").len(), starts);
    }
    craft.receive(0, &both);
    assert_eq!(craft.get("radio.rx_duplicate_count"), "2");
}

#[test]
fn another_crafts_command_is_counted_and_is_no_uplink() {
    let mut craft = Craft::new(&radio("command_apid = 77"));
    craft.run(5 * S);
    for (apid, silence) in [(8, "6 s"), (77, "1 s")] {
        let (sequence, arguments) = (SequenceCount::new(1), &[0, 0, 0, apid]);
        let packet = CommandPacket {
            sequence,
            id: 0x0301,
            arguments,
        }
        .to_bytes_with(Some(Apid(apid.into())), 0);
        craft.receive(
            0,
            &[&flightd_wire::framing::SYNC_WORD, &packet[..]].concat(),
        );
        craft.run(S);
        assert_eq!(craft.get("monitor.uplink_silence"), silence);
    }
    assert_eq!(
        (craft.noops(), craft.get("radio.rx_ignored_count")),
        (vec![77], "1".into())
    );
}

#[test]
fn wrong_keys_are_refused_with_their_cause() {
    let ax25 = "ax25 = { callsign = 'N0CALL' }";
    for (keys, cause) in [
        (
            "mute = ['router.nop_received']",
            "did you mean router.noop_received?",
        ),
        (
            "periods = { 'telemetry.housekeping' = 1 }",
            "did you mean telemetry.housekeeping?",
        ),
        (
            "periods = { 'protector.error_packet' = 1 }",
            "not a periodic packet",
        ),
        ("ax25 = { callsign = 'N0CALL-16' }", "expected a call sign"),
        (
            "ax25 = { callsign = 'K1A', txdelay_ms = 0 }",
            "from 10 to 2550",
        ),
        (&format!("{ax25}\nframing = 'sync'"), "the link speaks KISS"),
        ("tm_frames = false", "needs framing"),
    ] {
        let error = parse(&radio(keys)).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}
