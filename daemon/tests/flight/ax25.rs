//! A link with AX.25, at the rate of the air.

use std::time::Duration;

use flightd::assembly::Input;
use flightd_components::dictionary::Kind;
use flightd_components::link;
use flightd_rig::{Craft, MS, S, Seen};
use flightd_wire::archive::Start;
use flightd_wire::ax25::{Config, Received, Receiver, Sender};
use flightd_wire::framing::Direction;
use flightd_wire::{EventRecord, TelemetryPacket};

use crate::NONE;
use crate::air_time::{CAMERA, radio};

const TIMING: &[u8] = b"\xc0\x01\x1e\xc0\xc0\x02\xff\xc0\xc0\x03\x01\xc0\xc0\x04\x05\xc0";

fn fly(keys: &str) -> Craft {
    Craft::new(&radio(&format!(
        "ax25 = {{ callsign = 'N0CALL-11', air_bps = 1200 }}\n{keys}"
    )))
}

fn station(from: &str, to: &str) -> Config {
    let mut config = Config::new(from.parse().unwrap(), 1200);
    config.destination = to.parse().unwrap();
    config
}

fn transmit(craft: &mut Craft, from: Config, sequence: u16, line: &str) {
    let (mut sender, mut bytes) = (Sender::new(from), Vec::new());
    sender.unit.extend(&craft.framed(sequence, line)[4..]);
    while !sender.unit.is_empty() {
        sender.next_frame(&mut bytes);
    }
    craft.receive(0, &bytes);
}

fn command(craft: &mut Craft, sequence: u16, line: &str) {
    transmit(craft, station("K1A", "N0CALL-11"), sequence, line);
}

/// A frame on the air.
struct Frame {
    begins: Duration,
    ends: Duration,
    /// The packets that it holds or completes.
    packets: Vec<Vec<u8>>,
}

fn frames(craft: &mut Craft) -> Vec<Frame> {
    let mut ground = Receiver::new(station("K1A", "N0CALL-11"), Direction::Downlink);
    let lines = craft.take(|seen| match seen {
        Seen::Sent(_, line) => Some(line.clone()),
        _ => None,
    });
    let frame = |(begins, line): (Duration, Vec<u8>)| {
        ground.push(&line);
        let mut packets = Vec::new();
        if let Some(Received::Unit(mut unit)) = ground.poll(begins) {
            while let Start::Packet(_, length) = Start::of(unit) {
                packets.push(unit[..length].to_vec());
                unit = &unit[length..];
            }
            assert!(unit.is_empty(), "a frame holds whole packets");
        }
        Frame {
            begins,
            ends: begins + ground.take_air_time(),
            packets,
        }
    };
    lines.into_iter().map(frame).collect()
}

#[test]
fn a_command_that_succeeds_costs_32_bytes_besides_its_own_events_which_share_its_frame() {
    let mut craft = fly(
        "periods = { 'telemetry.housekeeping' = 0, system.fault_statuses = 0, radio.housekeeping = 0 }",
    );
    craft.run(5 * S);
    frames(&mut craft);
    command(&mut craft, 1, "router.noop");
    craft.run(5 * S);
    let frames = frames(&mut craft);
    let event = |packet: &Vec<u8>| {
        (
            EventRecord::parse(&packet[14..packet.len() - 2])
                .unwrap()
                .id,
            packet.len(),
        )
    };
    let [noop, outcome] =
        ["router.noop_received", "system.command_outcome"].map(|it| craft.id(Kind::Event, it));
    assert_eq!(frames.len(), 1);
    assert_eq!(
        Vec::from_iter(frames[0].packets.iter().map(event)),
        [(noop, 27), (outcome, 32)]
    );
}

#[test]
fn default_telemetry_takes_a_quarter_of_the_air_and_arrives_fresh() {
    let mut craft = fly("");
    let launch = craft.clock;
    craft.run(600 * S);
    let frames = frames(&mut craft);
    let on_air: Duration = frames.iter().map(|it| it.ends - it.begins).sum();
    assert!((130 * S..=155 * S).contains(&on_air), "{on_air:?}");
    for frame in &frames[2..] {
        let made = TelemetryPacket::parse(&frame.packets[0])
            .unwrap()
            .time
            .to_unix(18);
        assert!(launch + frame.ends - made < 2 * S);
    }
    assert!(craft.get("radio.tx_drop_count").parse::<u8>().unwrap() <= 3);
}

#[test]
fn a_full_queue_leaves_one_frame_at_a_time_with_pauses_and_none_after_transmitter_off() {
    let mut craft = fly(CAMERA);
    craft.attach("camera");
    for round in 0..60 {
        craft.publish(Kind::Packet, "camera.image", &[round; 1246]);
        craft.run(S);
    }
    let sent = frames(&mut craft);
    let mut talked = Duration::ZERO;
    for pair in sent.windows(2) {
        let pause = pair[1].begins.checked_sub(pair[0].ends).unwrap();
        talked += pair[0].ends - pair[0].begins;
        assert!(talked < 4 * S || pause >= S);
        talked *= u32::from(pause < S);
    }
    let images = sent
        .iter()
        .flat_map(|it| &it.packets)
        .filter(|it| it.len() == 1262);
    assert!(images.count() >= 3);

    craft.ok("!downlink.disable_forwarding");
    craft.run(60 * S);
    assert!(frames(&mut craft).is_empty());
}

#[test]
fn no_flood_of_other_stations_frames_silences_the_craft() {
    let mut craft = fly("");
    for sequence in 0..1200 {
        transmit(&mut craft, station("K1A", "K2B"), sequence, "router.noop");
        craft.run(100 * MS);
    }
    assert!(frames(&mut craft).len() >= 8);
}

#[test]
fn frames_for_others_and_its_own_are_counted_and_are_no_uplink() {
    let mut craft = fly("");
    craft.radios[0].echo = Some(500 * MS);
    craft.run(4 * S);
    for to in ["N0CALL", "N0CALL-3", "CQ"] {
        transmit(&mut craft, station("K1A", to), 1, "router.noop_arg 1");
    }
    craft.run(S);
    let echoes: u8 = craft.get("system.echo_count").parse().unwrap();
    assert!(echoes > 0);
    assert_eq!(
        craft.get("radio.rx_ignored_count"),
        (echoes + 3).to_string()
    );
    assert_eq!(
        (craft.noops(), craft.get("monitor.uplink_silence")),
        (NONE.into(), "5 s".into())
    );
}

#[test]
fn the_longest_command_crosses_in_segments() {
    let mut craft = fly("");
    command(
        &mut craft,
        1,
        &format!("schedule.store_in 0 0 0x{}", "00".repeat(245)),
    );
    assert_eq!(craft.get("depacketizer.accepted_packet_count"), "1");
}

#[test]
fn the_timing_is_sent_after_each_connect_and_once_a_minute() {
    let mut craft = fly("");
    let count = |craft: &Craft| {
        craft
            .line
            .windows(TIMING.len())
            .filter(|it| *it == TIMING)
            .count()
    };
    craft.run(30 * S);
    assert!(craft.line.starts_with(TIMING) && count(&craft) == 1);
    for input in [link::Input::Down(5), link::Input::Up] {
        craft.handle(Input::Link(0, input));
    }
    for (time, expected) in [(5 * S, 2), (75 * S, 3)] {
        craft.run(time);
        assert_eq!(count(&craft), expected);
    }
}

#[test]
fn events_from_before_the_transmitter_is_on_again_leave_a_gap_only_if_the_link_carries_them() {
    let gap = |noops| {
        let mut craft = fly("");
        let lines = ["protector.arm 10", "downlink.disable_forwarding"]
            .into_iter()
            .chain(std::iter::repeat_n("router.noop", noops))
            .chain(["downlink.enable_forwarding"]);
        for (sequence, line) in (1..).zip(lines) {
            command(&mut craft, sequence, line);
            craft.run(3 * S);
        }
        let packets: Vec<_> = frames(&mut craft)
            .into_iter()
            .flat_map(|it| it.packets)
            .collect();
        let events = packets.iter().filter_map(|it| TelemetryPacket::parse(it));
        let counts: Vec<_> = events
            .filter(|it| it.apid == EventRecord::APID)
            .map(|it| usize::from(it.sequence.get()))
            .collect();
        counts.last().unwrap() + 1 - counts[0] - counts.len()
    };
    assert_eq!(
        gap(3) - gap(0),
        3 * 2,
        "each no-op's own event and its outcome"
    );
}
