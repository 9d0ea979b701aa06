//! The ground on a LoRa radio, against the real daemon on another. Both chips are simulated, so
//! both ends run in this process.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::thread;
use std::time::Instant;

use flightd::Mission;
use flightd::config::{Config, Link};
use flightd::event_loop::EventLoop;
use flightd_drivers::Device;
use sx127x_sim::Air;

use super::*;
use crate::station::{SOCKET, Station};
use crate::value::Decoded;

fn put_on(air: &Air, link: &mut Link) {
    let Device::Sx127x(radio) = link.device.clone() else {
        panic!("no radio");
    };
    let chip = air.chip();
    link.device = Device::Other(Arc::new(move |_, _| {
        Ok(radio.attach(chip.spi(), Some(chip.reset_pin())).unwrap())
    }));
}

/// Retries the command, as an operator would: a loaded machine sometimes misses its half-duplex slot.
fn send_with_retries(
    ground: &mut dyn Contact,
    id: u16,
    arguments: &[u8],
    arm: bool,
    expected: Status,
) {
    let tries = (0..10).map(|_| ground.send(id, arguments, arm));
    let outcomes: Vec<_> = tries
        .take_while(|outcome| outcome.as_ref().ok() != Some(&expected))
        .collect();
    assert!(outcomes.len() < 10, "{outcomes:?}");
}

#[test]
fn the_ground_commands_and_listens_over_a_simulated_lora_radio() {
    run_pass("");
}

#[test]
fn frames_secured_both_ways_cross_a_simulated_lora_radio() {
    run_pass("framing = 'ccsds'\ncltu = true\nsdls.key_file = '1'\nsdls_downlink.key_file = '2'");
}

fn run_pass(keys: &str) {
    let start = Instant::now();
    let air = Air::new(move || start.elapsed());
    let folder = tempfile::tempdir().unwrap();
    let text = "state_dir = 'state'\nipc.socket = 'socket'\n[[link]]\nname = 'radio'\n\
        type = 'spi'\ndevice = 'none'\nfrequency_hz = 868e6\nbandwidth_hz = 500e3\npreamble = 64";
    let path = Path::join(folder.path(), "flightd.toml");
    for number in [1, 2] {
        let key = folder.path().join(number.to_string());
        fs::write(&key, [number; 32]).unwrap();
        fs::set_permissions(key, Permissions::from_mode(0o600)).unwrap();
    }
    let config = Config::parse(&format!("{text}\n{keys}"), &path, &Mission::new());
    let mut config = config.unwrap().with_keys().unwrap();
    let links = config.links.clone();
    put_on(&air, &mut config.links[0]);
    let dictionary = Arc::new(config.dictionary.clone());
    let daemon = thread::spawn(|| {
        let event_loop = EventLoop::start(config, Mission::new());
        event_loop.unwrap().run().unwrap();
    });

    let url = "spi:///none?frequency_hz=868e6&bandwidth_hz=500000&preamble=64";
    let mut link = url::parse(url, &links, None).unwrap();
    put_on(&air, &mut link);
    let mut ground = Ground::open(url, link, Arc::clone(&dictionary), None).unwrap();
    send_with_retries(&mut ground, 0x0301, &[0, 0, 0, 42], false, Status::Success);
    // This one spans two frames.
    send_with_retries(&mut ground, 0x0301, &[0; 255], false, Status::LengthError);
    send_with_retries(&mut ground, 0x0700, &[7, 0], false, Status::Rejected);
    send_with_retries(&mut ground, 0x0700, &[7, 0], true, Status::Success);

    let patterns = ["router.noop_arg_last_value".into()];
    let selection = Selection::new(&patterns, &dictionary, &crate::selection::TELEMETRY).unwrap();
    let values = (0..10).find_map(|_| ground.latest(&selection).ok());
    assert_eq!(Decoded::of(&values.unwrap()[0]).words(), "42");

    // The same radio, behind a station.
    drop(ground);
    let mut link = url::parse(url, &links, None).unwrap();
    put_on(&air, &mut link);
    let (pass, (tell, ready)) = (folder.path().join("pass"), std::sync::mpsc::channel());
    // Only a signal ends a station, so it runs until the tests end.
    thread::spawn(move || {
        let mut station = Station::open(&pass, url, link, dictionary, None).unwrap();
        station.announce().unwrap();
        tell.send(pass.join(SOCKET)).unwrap();
        station.run().unwrap();
    });
    let mut client = Socket::open(ready.recv().unwrap(), None).unwrap();
    send_with_retries(&mut client, 0x0700, &[7, 0], true, Status::Success);
    let values = client.latest(&selection).unwrap();
    assert_eq!(Decoded::of(&values[0]).words(), "42");

    let mut onboard = Socket::open(folder.path().join("socket"), None).unwrap();
    assert_eq!(onboard.send(0x0701, &[], true).unwrap(), Status::Success);
    daemon.join().unwrap();
}
