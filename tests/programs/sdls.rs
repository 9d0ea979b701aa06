//! Links that SDLS secures.

use std::collections::BTreeSet;
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use flightd_tests::{Daemon, Folder, free_address, wait_for};
use flightd_wire::ccsds::{self, Config, Control, Key, Service, Transport};
use flightd_wire::crc16;
use nix::sys::stat::Mode;

use crate::frames::{CCSDS, Over, Station, check, control, fly, frame, noop};

pub const SDLS: &str = "sdls = { spi = 1, key_file = 'a.key' }\n";

/// The key `a` is that of the recording.
fn secret(name: char) -> [u8; 32] {
    std::array::from_fn(|index| index as u8 + 32 * (name as u8 - b'a'))
}

fn write_key(folder: &Folder, name: &str, bytes: impl AsRef<[u8]>, mode: u32) {
    let _ = fs::remove_file(folder.path(name));
    fs::write(folder.path(name), bytes).unwrap();
    fs::set_permissions(folder.path(name), Permissions::from_mode(mode)).unwrap();
}

/// A folder with `a.key`, `b.key` and `c.key`.
pub fn with_keys() -> Folder {
    let folder = Folder::new("");
    for name in ['a', 'b', 'c'] {
        let digits = hex::encode(secret(name)) + "\n";
        write_key(&folder, &format!("{name}.key"), digits, 0o600);
    }
    folder
}

fn secure(spi: u16, key: char, iv: u16, packets: &[u8], service: Service) -> Vec<u8> {
    seal(&Key::new(spi, &secret(key)).unwrap(), iv, packets, service)
}

fn seal(key: &Key, iv: u16, packets: &[u8], service: Service) -> Vec<u8> {
    let iv = u128::from(iv).to_be_bytes()[4..].try_into().unwrap();
    let config = Config::new(171, Transport::Datagrams);
    let mut ground = ccsds::Ground::new(&config, Some((key, iv)), &[]).unwrap();
    ground.frame(packets, service).unwrap().into()
}

/// A noop with the sequence count `n`, under the IV `n`.
fn under(spi: u16, key: char, n: u16) -> Vec<u8> {
    secure(spi, key, n, &noop(n), Service::Expedited)
}

pub fn secured(n: u16) -> Vec<u8> {
    under(1, 'a', n)
}

fn edit(daemon: &Daemon, from: &str, to: &str) {
    let path = daemon.folder.path("flightd.toml");
    let text = fs::read_to_string(&path).unwrap();
    assert!(text.contains(from));
    fs::write(path, text.replace(from, to)).unwrap();
}

fn link(name: &str, keys: &str) -> String {
    let listen = free_address();
    format!("[[link]]\nname = '{name}'\ntype = 'udp'\nlisten = '{listen}'\n{CCSDS}{keys}\n")
}

#[test]
fn the_recorded_secured_frames_give_the_counts_of_the_pass() {
    fly("sdls-frames.hex", SDLS, with_keys);
}

#[test]
fn after_each_of_ten_kills_the_last_frame_is_refused_and_the_next_runs() {
    let (mut daemon, mut station) = Station::start(Over::Udp, with_keys(), SDLS);
    station.write(&secured(0));
    station.ran(0);
    for n in 0..10 {
        daemon.start_again();
        station.write(&secured(n));
        station.write(&secured(n + 1));
        assert_eq!(station.ran(n + 1), Vec::from_iter(0..=n + 1));
        assert_eq!(daemon.connect().count("radio.sdls_replay_count"), 1);
    }
}

#[test]
fn on_a_dead_disk_authentic_frames_run_once_and_a_fault_says_so() {
    let folder = with_keys();
    fs::write(folder.path("state"), "no folder").unwrap();
    let (daemon, mut station) = Station::start(Over::Udp, folder, SDLS);
    for n in [1, 1, 2] {
        station.write(&secured(n));
    }
    assert_eq!(station.ran(2), [1, 2]);
    assert_eq!(daemon.connect().get("storage.health").unwrap(), "failing");
    wait_for("the fault", || daemon.log().find("storage.failing"));
}

#[test]
fn on_a_disk_that_hangs_a_frame_runs_only_once_the_wait_is_given_up() {
    let (daemon, mut station) = Station::start(Over::Tcp, with_keys(), SDLS);
    let mut socket = daemon.connect();
    socket.wait_for("storage.write_count", "1");
    socket.wait_for("storage.health", "ok");
    // Opening this for a write never returns.
    nix::unistd::mkfifo(&daemon.folder.path("state/state.1.new"), Mode::S_IRWXU).unwrap();
    socket.subscribe("storage.state_not_stored");
    socket.subscribe("system.command_outcome");
    station.write(&secured(0));
    assert_eq!(socket.item().name, "storage.state_not_stored");
    assert_eq!(station.ran(0), [0]);
    drop(socket);

    // More than the link can hold while it waits.
    let noops = |first: u16| (first..first + 90).flat_map(noop).collect::<Vec<_>>();
    for n in 0..50 {
        station.write(&secure(
            1,
            'a',
            n + 1,
            &noops(90 * n + 1),
            Service::Expedited,
        ));
    }
    assert_eq!(station.ran(4500), Vec::from_iter(0..=4500));
}

#[test]
fn a_burst_shares_its_writes_and_outlasts_its_connection() {
    let (daemon, mut station) = Station::start(Over::Tcp, with_keys(), SDLS);
    let mut socket = daemon.connect();
    station.write(&Vec::from_iter((1..=500).flat_map(secured)));
    station.hang_up();
    socket.wait_for("router.command_success_count", "500");
    assert!(socket.count("storage.write_count") < 50);
}

#[test]
fn with_a_lost_counter_the_next_authentic_frame_is_taken() {
    let (mut daemon, mut station) = Station::start(Over::Udp, with_keys(), SDLS);
    station.write(&secured(5));
    station.ran(5);
    daemon.kill();
    fs::remove_dir_all(daemon.folder.path("state")).unwrap();
    daemon.start_again();
    for n in [9000, 5, 9001] {
        station.write(&secured(n));
    }
    assert_eq!(station.ran(9001), [5, 9000, 9001]);
}

#[test]
fn cop_1_is_controlled_in_clear_but_takes_no_data_in_clear() {
    let (daemon, mut station) = Station::start(Over::Udp, with_keys(), SDLS);
    station.write(&secure(1, 'a', 1, &noop(1), Service::Sequenced(128)));
    station.wait_for_clcw("the lockout", |it| it.lockout);
    station.write(&control(Control::Unlock));
    station.wait_for_clcw("the unlock", |it| !it.lockout);
    station.write(&control(Control::SetVr(40)));
    station.wait_for_clcw("V(R)", |it| it.next_frame == 40);
    station.write(&frame(&noop(2), Service::Sequenced(40)));
    station.write(&secure(1, 'a', 3, &noop(3), Service::Sequenced(40)));
    assert_eq!(station.ran(3), [3]);
    let mut socket = daemon.connect();
    assert_eq!(socket.count("radio.sdls_refusal_count"), 1);
    assert_eq!(socket.count("radio.rx_packet_count"), 1);
}

#[test]
fn nothing_altered_replayed_clear_or_foreign_runs_or_floods_the_downlink() {
    let (daemon, mut station) = Station::start(Over::Udp, with_keys(), SDLS);
    let start = std::time::Instant::now();
    let changed = |at: usize| {
        let mut frame = secured(20);
        let end = frame.len() - 2;
        frame[at] ^= 1;
        let crc = crc16(&frame[..end]).to_be_bytes();
        [&frame[..end], &crc].concat()
    };
    station.write(&secured(10));
    // The SPI, the IV, the ciphertext and the tag.
    let altered = 5..secured(20).len() - 2;
    altered.clone().for_each(|at| station.write(&changed(at)));
    for refused in [
        changed(1),
        secured(10),
        secured(9),
        under(1, 'b', 21),
        under(2, 'a', 22),
        frame(&noop(23), Service::Expedited),
        noop(24),
    ] {
        station.write(&refused);
    }
    // None of them has moved the counter.
    station.write(&secured(11));
    assert_eq!(station.ran(11), [10, 11]);

    let mut socket = daemon.connect();
    for (name, count) in [
        ("radio.sdls_refusal_count", altered.len() as u64 + 3),
        ("radio.sdls_replay_count", 2),
        ("radio.rx_foreign_frame_count", 1),
        ("radio.rx_error_count", 1),
        ("radio.rx_packet_count", 2),
        ("depacketizer.accepted_packet_count", 2),
    ] {
        assert_eq!(socket.count(name), count, "{name}");
    }
    let reports = |it: &Station| {
        let events = it.received.events.iter().filter(|it| it.id == 0x3008);
        Vec::from_iter(events.map(|it| usize::from(it.fields[4])))
    };
    station.wait_for("a report of every refusal", |it| {
        reports(it).iter().sum::<usize>() == altered.len() + 7
    });
    let reasons = 5;
    assert!(reports(&station).len() as u64 <= reasons * (1 + start.elapsed().as_secs() / 10));
}

#[test]
fn a_key_is_changed_by_way_of_two_and_keeps_its_counter_while_it_is_away() {
    let both = "sdls = [{ spi = 1, key_file = 'a.key' }, { spi = 2, key_file = 'b.key' }]\n";
    let (mut daemon, mut station) = Station::start(Over::Udp, with_keys(), both);
    station.write(&under(1, 'a', 50));
    station.write(&under(2, 'b', 3));
    assert_eq!(station.ran(3), [50, 3]);
    assert_eq!(daemon.connect().count("radio.sdls_spi"), 2);

    // A new key under the old SPI starts afresh.
    edit(&daemon, "a.key", "c.key");
    daemon.start_again();
    for frame in [under(1, 'a', 51), under(2, 'b', 3), under(1, 'c', 0)] {
        station.write(&frame);
    }
    assert_eq!(station.ran(0), [50, 3, 0]);

    edit(&daemon, "c.key", "a.key");
    daemon.start_again();
    station.write(&under(1, 'a', 50));
    station.write(&under(1, 'a', 52));
    assert_eq!(station.ran(52), [50, 3, 0, 52]);
}

#[test]
fn a_key_keeps_its_counter_when_encrypt_changes_and_takes_only_its_own_service() {
    let keys = "sdls = { key_file = 'a.key', encrypt = true }";
    let (mut daemon, mut station) = Station::start(Over::Udp, with_keys(), keys);
    let frame = |encrypts, n| {
        let key = Key::new(1, &secret('a')).unwrap().with_encryption(encrypts);
        seal(&key, n, &noop(n), Service::Expedited)
    };
    station.write(&frame(true, 0));
    station.ran(0);
    for (n, encrypts) in [(0, false), (1, true)] {
        let [from, to] = [!encrypts, encrypts].map(|it| format!("encrypt = {it}"));
        edit(&daemon, &from, &to);
        daemon.start_again();
        station.write(&frame(encrypts, n));
        station.write(&frame(!encrypts, 9));
        station.write(&frame(encrypts, n + 1));
        assert_eq!(station.ran(n + 1), Vec::from_iter(0..=n + 1));
        let mut socket = daemon.connect();
        assert_eq!(socket.count("radio.sdls_replay_count"), 1);
        assert_eq!(socket.count("radio.sdls_refusal_count"), 1);
    }
}

#[test]
fn a_lost_downlink_key_leads_to_no_fallback_that_encrypts_less() {
    let keys = |[up, down]: [bool; 2], file: &str| {
        let keys = format!(
            "sdls = {{ key_file = 'a.key', encrypt = {up} }}\n\
             sdls_downlink = {{ key_file = '{file}', encrypt = {down} }}"
        );
        link("radio", &keys).replace("'udp'", "'tcp'")
    };
    for (main, fallback, expected) in [
        ([true, true], [false, true], "partial"),
        ([true, true], [true, false], "partial"),
        ([false, false], [false, false], "fallback"),
        ([false, false], [true, true], "fallback"),
    ] {
        let folder = with_keys();
        let path = folder.path("fallback.toml");
        folder.configure(&keys(fallback, "b.key"));
        fs::rename(folder.path("flightd.toml"), &path).unwrap();
        folder.configure(&keys(main, "lost.key"));
        let daemon = Daemon::spawn(folder.command().arg("--fallback").arg(path), folder);
        assert_eq!(
            daemon.connect().get("system.configuration").unwrap(),
            expected
        );
    }
}

#[test]
fn a_link_under_another_name_has_the_counter_of_its_key() {
    let (mut daemon, mut station) = Station::start(Over::Udp, with_keys(), SDLS);
    station.write(&secured(0));
    station.ran(0);
    for (n, [from, to]) in (0..).zip([["'radio'", "'spare'"], ["'spare'", "'radio'"]]) {
        edit(&daemon, from, to);
        daemon.start_again();
        station.write(&secured(n));
        station.write(&secured(n + 1));
        assert_eq!(station.ran(n + 1), Vec::from_iter(0..=n + 1));
    }
}

#[test]
fn a_secured_downlink_repeats_no_iv_over_restarts_and_a_lost_disk() {
    let keys = format!("{SDLS}sdls_downlink = {{ spi = 7, key_file = 'b.key' }}");
    let (mut daemon, mut station) = Station::start(Over::Udp, with_keys(), &keys);
    station.expect(256, 0, &[Key::new(7, &secret('b')).unwrap()]);
    for n in 1..=6 {
        station.write(&secured(n));
        station.ran(n);
        daemon.kill();
        if n % 2 == 0 {
            fs::remove_dir_all(daemon.folder.path("state")).unwrap();
        }
        daemon.start_again();
    }
    let ivs = BTreeSet::from_iter(station.raw.iter().map(|frame| &frame[8..20]));
    assert_eq!(ivs.len(), station.raw.len());
    let line = hex::encode(station.raw.concat());
    for packet in &station.received.packets {
        assert!(!line.contains(&hex::encode(&packet[..14])));
    }

    station.write(&secured(7));
    station.ran(7);
    let state = hex::encode(fs::read(daemon.folder.path("state/state.1")).unwrap());
    let telemetry = hex::encode(station.received.packets.concat());
    for part in ['a', 'b'].map(|name| hex::encode(&secret(name)[8..16])) {
        let places = [&state, &telemetry, &line, &daemon.log()];
        assert!(!places.iter().any(|place| place.contains(&part)));
    }
}

#[test]
fn a_key_file_works_however_it_was_saved() {
    let (mut daemon, mut station) = Station::start(Over::Udp, with_keys(), SDLS);
    let text = format!("\u{feff}{}\r\n", hex::encode_upper(secret('a')));
    let utf16 = |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    let files: [Vec<u8>; 4] = [
        secret('a').into(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        text.clone().into(),
    ];
    for (n, file) in (0..).zip(files) {
        write_key(&daemon.folder, "a.key", file, 0o400);
        daemon.start_again();
        station.write(&secured(n));
        station.ran(n);
    }
}

#[test]
fn a_wrong_key_stops_the_start_and_is_never_quoted() {
    let (folder, digits) = (with_keys(), hex::encode(secret('a')));
    write_key(&folder, "group.key", &digits, 0o640);
    write_key(&folder, "world.key", &digits, 0o604);
    write_key(&folder, "short.key", &digits[..62], 0o600);
    let file = |name| format!("sdls.key_file = '{name}'");
    for (keys, cause) in [
        (file("group.key"), "its mode is 0640 (chmod 600 it)"),
        (file("world.key"), "others can read"),
        (file("short.key"), "expected 32 bytes or 64 hex digits"),
        (file("none.key"), "toml:8: link.sdls.key_file: "),
        (file("."), "a regular file"),
        (file(&digits), "not the key"),
        (format!("sdls = '{digits}'"), "expected { spi = 1"),
        (format!("sdls = ['{digits}']"), "expected { spi = 1"),
        (format!("sdls.key = '{digits}'"), "unknown key"),
        (file("a.key") + "\nsdls.encrypt = 0", "link.sdls.encrypt: "),
        ("sdls = []".into(), "expected { spi = 1"),
        ("sdls.spi = 1".into(), "either key_file or credential"),
        (file("a.key") + "\nsdls.spi = 0", "from 1 to 65534"),
        (
            "sdls = [{ key_file = 'a.key' }, { key_file = 'b.key' }]".into(),
            "two keys have the SPI 1",
        ),
        (
            format!("{SDLS}sdls_downlink.key_file = 'a.key'"),
            "already uses this key",
        ),
        (
            format!("{SDLS}sdls_downlink = {{ key_file = 'a.key', encrypt = false }}"),
            "already uses this key",
        ),
        (
            format!("{SDLS}{}", link("backup", SDLS)),
            "the link radio already uses this key",
        ),
    ] {
        folder.configure(&link("radio", &keys));
        let said = check(&folder, 2);
        assert!(said.contains(cause), "{keys}: {said}");
        assert!(!said.contains(&digits[..16]), "{said}");
        assert_eq!(folder.command().status().unwrap().code(), Some(2));
    }
}

#[test]
fn a_credential_works_with_the_mode_that_systemd_gives_it() {
    let (mut daemon, mut station) = Station::start(Over::Udp, with_keys(), SDLS);
    daemon.kill();
    edit(&daemon, "key_file = 'a.key'", "credential = 'uplink'");
    assert!(check(&daemon.folder, 0).contains("not checked"));
    let mut command = daemon.folder.command();
    let outside = command.env_remove("CREDENTIALS_DIRECTORY").status();
    assert_eq!(outside.unwrap().code(), Some(2));
    assert!(daemon.log().contains("LoadCredential=uplink:"));

    command.env("CREDENTIALS_DIRECTORY", daemon.folder.path(""));
    write_key(&daemon.folder, "uplink", secret('a'), 0o444);
    assert_eq!(command.status().unwrap().code(), Some(2));
    write_key(&daemon.folder, "uplink", secret('a'), 0o440);
    let folder = std::mem::replace(&mut daemon.folder, Folder::new(""));
    let _service = Daemon::spawn(&mut command, folder);
    station.write(&secured(1));
    assert_eq!(station.ran(1), [1]);
}

#[test]
fn the_check_warns_of_a_clear_uplink_beside_a_secured_one() {
    let folder = with_keys();
    folder.configure(&link("radio", SDLS));
    assert_eq!(check(&folder, 0), "");
    folder.configure(&(link("radio", SDLS) + &link("backup", "")));
    assert!(check(&folder, 0).contains("the link backup accepts commands without a key"));

    let fallback = Folder::new(&link("radio", ""));
    let mut command = folder.command();
    command
        .args(["--check", "--fallback"])
        .arg(fallback.path("flightd.toml"));
    assert!(command.status().unwrap().success());
    let said = fs::read_to_string(folder.path("log")).unwrap();
    assert!(said.contains("the fallback accepts commands without a key"));
}

#[test]
fn a_repetition_under_a_new_iv_cannot_be_made_to_run_by_setting_its_bypass_flag() {
    let (_daemon, mut station) = Station::start(Over::Udp, with_keys(), SDLS);
    station.write(&secure(1, 'a', 1, &noop(1), Service::Sequenced(0)));
    let mut again = secure(1, 'a', 2, &noop(1), Service::Sequenced(0));
    station.write(&again);
    again[0] |= 0x20;
    let body = &again[..again.len() - 2];
    station.write(&[body, &crc16(body).to_be_bytes()].concat());
    station.write(&secured(3));
    assert_eq!(station.ran(3), [1, 3]);
}

#[test]
fn a_key_in_the_wrong_place_is_not_quoted_either() {
    let (folder, digits) = (with_keys(), hex::encode(secret('a')));
    let url = format!("tcp://127.0.0.1:1?framing=ccsds&sdls.key_file={digits}");
    let key = folder.path("a.key");
    for (name, words) in [
        ("flightd", ["--check", "--config", key.to_str().unwrap()]),
        ("flightctl", ["--link", &url, "status"]),
    ] {
        let output = std::process::Command::new(flightd_tests::program(name))
            .args(words)
            .output()
            .unwrap();
        let error = String::from_utf8(output.stderr).unwrap();
        assert!(
            error.contains("<hex digits>") && !error.contains(&digits[8..24]),
            "{error}"
        );
    }
}
