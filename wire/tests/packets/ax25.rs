//! AX.25 UI frames in KISS frames.

use std::time::Duration;

use flightd_wire::ax25::{Address, Config, MAX_UNIT, Received, Receiver, Sender};
use flightd_wire::framing::{Direction, Framing};
use proptest::collection::vec;
use proptest::prelude::*;

/// To CQ from N0CALL-11, as Dire Wolf takes it.
const HEADER: [u8; 16] = *b"\x86\xa2\x40\x40\x40\x40\xe0\x9c\x60\x86\x82\x98\x98\x77\x03\xf0";

fn end(callsign: &str, destination: &str) -> Config {
    let mut config = Config::new(callsign.parse().unwrap(), 1200);
    config.destination = destination.parse().unwrap();
    config
}

fn craft() -> Receiver {
    Receiver::new(end("N0CALL-11", "CQ"), Direction::Uplink)
}

/// A KISS frame for each AX.25 frame.
fn frames(config: Config, unit: &[u8]) -> Vec<Vec<u8>> {
    let (mut sender, mut frames) = (Sender::new(config), Vec::new());
    sender.unit.extend(unit);
    while frames.is_empty() || sender.is_busy() {
        frames.push(Vec::new());
        sender.next_frame(frames.last_mut().unwrap());
    }
    frames
}

fn units(receiver: &mut Receiver, bytes: &[u8], now: Duration) -> Vec<Vec<u8>> {
    let mut units = Vec::new();
    assert_eq!(receiver.push(bytes), 0);
    while let Some(received) = receiver.poll(now) {
        if let Received::Unit(unit) = received {
            units.push(unit.to_vec());
        }
    }
    units
}

#[test]
fn a_frame_has_the_standards_header() {
    let frames = frames(end("n0call-11", "CQ"), b"hi");
    assert_eq!(frames, [[&[0xC0, 0][..], &HEADER, b"hi", &[0xC0]].concat()]);
}

#[test]
fn only_call_signs_are_addresses() {
    for wrong in [
        "",
        "-1",
        "N0CALLX",
        "N0CALL-16",
        "N0CALL-",
        "N0CALL-+1",
        "N0 AL",
        "NØCALL",
    ] {
        assert!(wrong.parse::<Address>().is_err(), "{wrong}");
    }
    assert_eq!("k1a-0".parse::<Address>().unwrap().to_string(), "K1A");
}

#[test]
fn air_time_counts_flags_stuffed_bits_and_the_tncs_timing() {
    let config = end("N0CALL", "CQ");
    // 360 ms for the slot, TXDELAY and TXtail, and 36 bits for the flags and the FCS.
    for (byte, bits) in [(0x00, 836), (0xFF, 996)] {
        let expected = Duration::from_millis(360) + Duration::from_secs(bits) / 1200;
        assert_eq!(config.air_time(&[byte; 100]), expected);
    }
}

#[test]
fn the_craft_takes_what_is_addressed_to_it_over_any_path() {
    let (cq, own, ground) = (
        &HEADER[..7],
        &HEADER[7..14],
        b"\x96\x62\x82\x40\x40\x40\x60",
    );
    let (to_craft, last) = (
        [&own[..6], &[0xF6]].concat(),
        [&ground[..6], &[0xE1]].concat(),
    );
    let other_ssid = [&own[..6], &[0xE6]].concat();
    let (ui, data) = (&b"\x03\xf0x"[..], Received::Unit(b"x"));
    for (parts, expected) in [
        (vec![&to_craft[..], &last, ui], data),
        (vec![&to_craft, ground, ground, &last, b"\x13\xf0x"], data),
        (vec![&other_ssid, &last, ui], Received::Foreign),
        (vec![cq, &last, ui], Received::Foreign),
        (vec![&to_craft, &last, b"\x3f"], Received::Foreign),
        (vec![cq, own, ui], Received::Echo),
        (vec![&to_craft, ground], Received::Damaged),
    ] {
        let (mut line, mut receiver) = (Vec::new(), craft());
        Framing::Kiss.frame(&parts.concat(), &mut line);
        receiver.push(&line);
        assert_eq!(receiver.poll(Duration::ZERO), Some(expected), "{parts:x?}");
    }
}

#[test]
fn the_ground_drops_a_digipeaters_late_copies_and_takes_what_is_sent_again() {
    let unit = [0; 1000];
    let direct = frames(end("N0CALL-11", "CQ"), &unit);
    let repeated = |line: &Vec<u8>| {
        // The source is no longer the last address.
        let digipeater = b"\x76\x88\x92\x8e\x92\x40\x40\xe1";
        [&line[..15], digipeater, &line[16..]].concat()
    };
    let mut line = direct[0].clone();
    for pair in direct.windows(2) {
        line.extend([pair[1].clone(), repeated(&pair[0])].concat());
    }
    line.extend(repeated(direct.last().unwrap()));
    let mut ground = Receiver::new(end("K1A", "N0CALL-11"), Direction::Downlink);
    assert_eq!(
        units(&mut ground, &line.repeat(2), Duration::ZERO),
        [unit, unit]
    );
}

#[test]
fn a_late_segment_does_not_complete_another_unit() {
    let [one, other] = [1, 2].map(|byte| frames(end("K1A", "N0CALL-11"), &[byte; 300]));
    let mut receiver = craft();
    assert!(units(&mut receiver, &one[0], Duration::ZERO).is_empty());
    assert!(units(&mut receiver, &other[1], Duration::from_secs(20)).is_empty());
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn any_unit_crosses_in_any_pieces_and_after_any_noise(
        unit in vec(any::<u8>(), 1..=MAX_UNIT), noise in vec(any::<u8>(), 0..100), piece in 1..300_usize, info_bytes in 32..300_usize,
    ) {
        let mut config = end("K1A", "N0CALL-11");
        config.info_bytes = info_bytes;
        let (line, mut receiver) = ([noise, frames(config, &unit).concat()].concat(), craft());
        let found = line.chunks(piece).flat_map(|it| units(&mut receiver, it, Duration::ZERO));
        prop_assert_eq!(found.collect::<Vec<_>>(), [unit]);
    }

    #[test]
    fn lost_and_repeated_segments_never_give_a_wrong_unit(unit in vec(any::<u8>(), 257..1300), copies in vec(0..3_usize, 6)) {
        let frames = frames(end("K1A", "N0CALL-11"), &unit);
        let line: Vec<u8> = frames.iter().zip(&copies).flat_map(|(frame, count)| frame.repeat(*count)).collect();
        let is_whole = copies[..frames.len()].iter().all(|count| *count > 0);
        prop_assert_eq!(units(&mut craft(), &line, Duration::ZERO), vec![unit; usize::from(is_whole)]);
    }
}
