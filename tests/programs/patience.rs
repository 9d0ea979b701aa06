//! flightctl on slow links, with long periods, and after a wrong clock.

use std::collections::HashSet;
use std::thread;
use std::time::{Duration, SystemTime};

use flightd_ipc::{Client, Kind};
use flightd_tests::{PATIENCE, wait_for};

use crate::craft::{Craft, VIA};
use crate::flightctl::{CAMERA, ended, fails, flightctl, run, succeeds};
use crate::frames::CCSDS;

const PERIODIC: [&str; 2] = ["telemetry.housekeeping", "radio.housekeeping"];

#[test]
fn at_300_bits_a_second_an_armed_command_waits_behind_a_packet_of_1000_bytes() {
    // With the rate from the configuration, through a station, and with no word of the rate.
    let ways: [fn(&Craft) -> String; 3] = [
        |craft| craft.link.clone(),
        |_| VIA.into(),
        |craft| craft.link.replace("--config flightd.toml", ""),
    ];
    thread::scope(|threads| {
        for way in ways {
            threads.spawn(move || {
                let mute = "mute = ['*.housekeeping', 'router.*', 'protector.*', 'system.started', 'radio.*', 'camera.process*', 'storage.*', 'fault_correction.*']";
                let craft = Craft::new(300, &format!("downlink_bps = 300\n{mute}\n{CAMERA}"));
                let way = way(&craft);
                let _station = (way == VIA).then(|| craft.station());
                let mut camera = Client::connect(craft.daemon.socket_path(), PATIENCE).unwrap();
                camera.attach("camera").unwrap();
                camera.publish_bytes(Kind::Packet, "picture", &[7; 1000]).unwrap();
                camera.flush().unwrap();
                wait_for("the picture", || (craft.count("radio.tx_byte_count") > 1000).then_some(()));

                let (status, out, notes) = run(craft.folder(), &format!("{way} send --arm system.raise_fault system.test"));
                assert_eq!((status, &*out), (0, "system.raise_fault: success\n"), "{way}: {notes}");
                assert!(notes.contains("for the outcome of protector.arm"), "{notes}");
                assert_eq!(craft.count("protector.protected_command_forward_count"), 1);
            });
        }
    });
}

#[test]
fn get_waits_for_a_period_that_a_command_has_lengthened_and_says_so() {
    thread::scope(|threads| {
        for (lengthened, has_station) in [(1, false), (2, false), (1, true)] {
            threads.spawn(move || {
                let craft = Craft::fast("");
                for packet in &PERIODIC[..lengthened] {
                    craft
                        .daemon
                        .connect()
                        .send(&format!("telemetry.set_packet_period {packet} 30"));
                }
                let _station = has_station.then(|| craft.station());
                let way = if has_station { VIA } else { &craft.link };
                let (status, out, notes) = run(craft.folder(), &format!("{way} get system.uptime"));
                assert!(
                    status == 0 && out.starts_with("system.uptime"),
                    "{out}{notes}"
                );
                assert!(
                    notes.contains("waiting for the packet telemetry.housekeeping, which is due"),
                    "{notes}"
                );
            });
        }
    });
}

#[test]
fn a_packet_that_does_not_come_while_others_do_is_not_blamed_on_the_transmitter() {
    let craft = Craft::fast("");
    craft
        .daemon
        .connect()
        .send("telemetry.set_packet_period telemetry.housekeeping 0");
    let (status, _, notes) = run(
        craft.folder(),
        &format!("{} --timeout 8 get system.uptime", craft.link),
    );
    assert!(
        status == 3 && notes.contains("other packets came") && !notes.contains("transmitter"),
        "{notes}"
    );
}

/// Another computer sends a command whose IV is a year ahead.
fn command_from_next_year(craft: &Craft) -> u64 {
    let next_year =
        (SystemTime::UNIX_EPOCH.elapsed().unwrap() + Duration::from_secs(365 * 86400)).as_secs();
    for words in [format!("counter {next_year}"), "send router.noop".into()] {
        let mut other = flightctl(craft.folder(), &format!("{} {words}", craft.link));
        let (status, _, notes) = ended(
            other
                .env("XDG_STATE_HOME", craft.folder().path("other"))
                .output()
                .unwrap(),
        );
        assert_eq!(status, 0, "{notes}");
    }
    next_year
}

/// Each TC frame has a header of 5 bytes with its length, an SPI, and then its IV.
fn assert_no_iv_repeats(craft: &Craft, frames: usize) {
    let (uplink, mut ivs) = (craft.radios.air().uplink.clone(), Vec::new());
    let mut rest = &uplink[..];
    while let [_, _, high, low, ..] = *rest {
        ivs.push(&rest[7..19]);
        rest = &rest[usize::from(u16::from_be_bytes([high & 3, low])) + 1..];
    }
    assert_eq!(
        [ivs.len(), HashSet::<&[u8]>::from_iter(ivs).len()],
        [frames; 2]
    );
}

#[test]
fn a_counter_that_is_a_year_ahead_is_taken_from_authentic_telemetry() {
    let keys = format!(
        "{CCSDS}sdls.key_file = 'a.key'\nsdls_downlink = {{ spi = 2, key_file = 'b.key' }}"
    );
    for has_station in [false, true] {
        let craft = Craft::fast(&keys);
        command_from_next_year(&craft);
        let _station = has_station.then(|| craft.station());
        let send = format!(
            "{} send router.noop",
            if has_station { VIA } else { &craft.link }
        );
        fails(craft.folder(), &send, 3, "has raised its counter");
        assert_eq!(craft.count("radio.rx_packet_count"), 1);
        succeeds(craft.folder(), &send);
        succeeds(craft.folder(), &send);
        assert_no_iv_repeats(&craft, 4);
    }
}

#[test]
fn a_counter_from_telemetry_in_clear_is_taken_only_on_the_operators_word() {
    let craft = Craft::fast(&format!("{CCSDS}sdls.key_file = 'a.key'"));
    let next_year = command_from_next_year(&craft);
    let (folder, _station, send) = (
        craft.folder(),
        craft.station(),
        format!("{VIA} send router.noop"),
    );
    let (status, _, notes) = run(folder, &send);
    assert!(
        status == 3 && notes.contains("not authenticated"),
        "{notes}"
    );
    let advice = notes
        .split('`')
        .nth(1)
        .unwrap()
        .strip_prefix("flightctl ")
        .unwrap();
    let seconds: u64 = advice.strip_prefix("counter ").unwrap().parse().unwrap();
    assert!((next_year..next_year + 3).contains(&seconds));
    fails(folder, &send, 3, "may or may not");
    assert_eq!(craft.count("radio.sdls_replay_count"), 2);

    fails(folder, advice, 2, "name one secured link");
    fails(
        folder,
        "--config flightd.toml counter 99999999999",
        2,
        "99999999999",
    );
    succeeds(folder, &format!("--config flightd.toml {advice}"));
    succeeds(folder, &send);
    assert_no_iv_repeats(&craft, 4);
}
