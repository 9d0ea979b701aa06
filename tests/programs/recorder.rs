//! The recorder, on a real disk.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use flightd_components::Status::{Failure, Success};
use flightd_tests::{Daemon, Ground, Pty, command, free_address, program, wait_for};
use nix::sys::signal::Signal;

const NOOP_ARG: u16 = 0x0301;

fn files(daemon: &Daemon) -> Vec<PathBuf> {
    let entries = fs::read_dir(daemon.folder.path("state/recorder"))
        .into_iter()
        .flatten();
    let mut files: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    files.sort();
    files
}

/// The values of `router.noop_arg` that `flightctl decode` finds, and its complaints.
fn decode(path: &Path) -> (Vec<u16>, String) {
    let mut flightctl = Command::new(program("flightctl"));
    let output = flightctl
        .arg("decode")
        .arg(path)
        .arg("router.noop_arg_received")
        .output()
        .unwrap();
    let lines = String::from_utf8(output.stdout).unwrap();
    let values = lines
        .lines()
        .map(|line| line.rsplit(' ').next().unwrap().parse().unwrap());
    (values.collect(), String::from_utf8(output.stderr).unwrap())
}

fn noops(daemon: &Daemon, values: std::ops::Range<u16>) {
    let mut socket = daemon.connect();
    values.for_each(|value| assert_eq!(socket.send(&format!("router.noop_arg {value}")), Success));
}

fn stop(daemon: &mut Daemon) {
    daemon.signal(Signal::SIGTERM);
    assert!(daemon.wait().success());
}

/// The values of `router.noop_arg` in the events that have come down.
fn values_down(ground: &mut Ground, daemon: &Daemon) -> Vec<u16> {
    let dictionary = daemon.connect().dictionary;
    let id = dictionary.id_of(
        flightd_components::dictionary::Kind::Event,
        "router.noop_arg_received",
    );
    let events = ground
        .received()
        .events
        .iter()
        .filter(|event| Ok(event.id) == id);
    events
        .map(|event| u16::from_be_bytes([event.fields[2], event.fields[3]]))
        .collect()
}

#[test]
fn what_the_switched_off_transmitter_kept_back_is_recorded_and_played_down_after_a_restart() {
    let pty = Pty::new();
    let mut daemon = Daemon::start(&format!("[recorder]\n{}", pty.link()));
    assert_eq!(
        daemon.connect().send_armed("downlink.disable_forwarding"),
        Success
    );
    noops(&daemon, 0..600);
    stop(&mut daemon);
    assert_eq!(
        decode(&daemon.folder.path("state/recorder")),
        (Vec::from_iter(0..600), String::new())
    );

    daemon.start_again();
    let (mut ground, mut socket) = (Ground::serial(&pty), daemon.connect());
    assert_eq!(socket.send("downlink.enable_forwarding"), Success);
    assert!(
        daemon
            .flightctl(&["send", "recorder.play", "now-1h", "now+1h"])
            .status
            .success()
    );
    socket.wait_for("recorder.playing", "false");
    wait_for("the playback", || {
        (values_down(&mut ground, &daemon).len() >= 600).then_some(())
    });
    assert_eq!(values_down(&mut ground, &daemon), Vec::from_iter(0..600));
}

#[test]
fn a_playback_has_only_its_time_and_goes_behind_live_telemetry_down_the_link_that_asked() {
    let (pty, address) = (Pty::new(), free_address());
    let tcp = format!("[[link]]\nname = 'umbilical'\ntype = 'tcp'\nlisten = '{address}'");
    let daemon = Daemon::start(&format!(
        "[recorder]\n{}downlink_bps = 200000\n{tcp}",
        pty.link()
    ));
    let (mut radio, mut socket) = (Ground::serial(&pty), daemon.connect());
    let mut mark = |sequence| {
        radio.send(&[command(sequence, 0x0300, &[])]);
        radio.outcome(sequence);
        let outcome = radio
            .received()
            .packets
            .iter()
            .rfind(|it| it[1] == 128 && it[22..24] == [7, 1]);
        outcome.unwrap()[6..14].to_vec()
    };
    assert_eq!(
        socket.send("telemetry.mute_event router.noop_arg_received"),
        Success
    );
    assert_eq!(
        socket.send("telemetry.mute_event router.command_received"),
        Success
    );
    noops(&daemon, 0..5);
    let from = mark(1);
    noops(&daemon, 5..505);
    let to = mark(2);
    noops(&daemon, 505..510);
    assert_eq!(
        socket.send("telemetry.unmute_event router.noop_arg_received"),
        Success
    );

    let mut umbilical = Ground::tcp(address);
    socket.wait_for("umbilical.state", "up");
    let play = socket.encode("recorder.play 0 0").0;
    radio.send(&[command(3, play, &[from, to].concat())]);
    wait_for("the playback", || {
        values_down(&mut radio, &daemon).first().copied()
    });
    radio.send(&[command(4, NOOP_ARG, &999_u32.to_be_bytes())]);
    wait_for("its end", || {
        (values_down(&mut radio, &daemon).len() > 500).then_some(())
    });
    socket.wait_for("recorder.playing", "false");
    let mut values = values_down(&mut radio, &daemon);
    values.retain(|value| *value != 999);
    assert_eq!(values, Vec::from_iter(5..505));
    umbilical.outcome(4);
    assert_eq!(values_down(&mut umbilical, &daemon), [999]);
}

#[test]
fn the_ring_keeps_to_its_size_and_holds_the_newest() {
    let mut daemon = Daemon::start("[recorder]\nsize_mib = 1");
    (0..18).for_each(|_| noops(&daemon, 0..800));
    noops(&daemon, 999..1000);
    stop(&mut daemon);
    let size: u64 = files(&daemon)
        .iter()
        .map(|file| file.metadata().unwrap().len())
        .sum();
    assert!((3 << 18..=1 << 20).contains(&size), "{size}");
    let (values, _) = decode(&daemon.folder.path("state/recorder"));
    assert!((5000..14_000).contains(&values.len()) && values.ends_with(&[799, 999]));
}

#[test]
fn a_torn_end_or_damage_in_the_middle_costs_only_the_packets_there() {
    let address = free_address();
    let mut daemon = Daemon::start(&format!(
        "[recorder]\n[[link]]\nname = 'a'\ntype = 'tcp'\nlisten = '{address}'"
    ));
    noops(&daemon, 0..100);
    stop(&mut daemon);
    let file = &files(&daemon)[0];
    let mut bytes = fs::read(file).unwrap();
    bytes[3000..3100].fill(0);
    bytes.truncate(bytes.len() - 150);
    fs::write(file, bytes).unwrap();
    daemon.start_again();
    noops(&daemon, 100..110);
    stop(&mut daemon);
    let (values, complaints) = decode(&daemon.folder.path("state/recorder"));
    assert!((105..110).contains(&values.len()) && values.ends_with(&Vec::from_iter(100..110)));
    assert!(complaints.contains("skipped"));

    daemon.start_again();
    let mut ground = Ground::tcp(address);
    assert_eq!(daemon.connect().send("recorder.play 0 4000000000"), Success);
    wait_for("the playback", || {
        (values_down(&mut ground, &daemon) == values).then_some(())
    });
}

#[test]
fn a_killed_daemon_has_recorded_all_but_the_last_moment() {
    let daemon = Daemon::start("[recorder]");
    noops(&daemon, 0..3);
    wait_for("the records", || {
        (decode(&daemon.folder.path("state/recorder")).0 == [0, 1, 2]).then_some(())
    });
}

#[test]
fn a_folder_that_cannot_be_written_raises_a_fault_and_recording_resumes_when_it_can() {
    let response = "[[fault_response]]\nfault = 'recorder.failing'\ncommand = 'router.noop'";
    let mut daemon = Daemon::start("");
    fs::write(daemon.folder.path("blocked"), "").unwrap();
    daemon
        .folder
        .configure(&format!("[recorder]\nfolder = 'blocked/ring'\n{response}"));
    daemon.start_again();
    let mut socket = daemon.connect();
    socket.wait_for(
        "fault_correction.last_fault_id_received",
        "recorder.failing",
    );
    assert!(socket.count("recorder.drop_count") > 0);
    socket.subscribe("recorder.recording_resumed");
    fs::remove_file(daemon.folder.path("blocked")).unwrap();
    socket.item();
    assert_eq!(socket.count("fault_correction.fault_counter"), 1);
}

#[test]
fn without_its_table_nothing_is_recorded_or_played() {
    let mut daemon = Daemon::start("");
    assert_eq!(daemon.connect().send("recorder.play 0 4000000000"), Failure);
    stop(&mut daemon);
    assert!(files(&daemon).is_empty() && daemon.log().contains("recorder.not_recording"));
}

#[test]
fn a_file_of_format_1_opens_whole() {
    let file = Path::new(env!("CARGO_MANIFEST_DIR")).join("data/formats/recorder-1.tlm");
    assert_eq!(decode(&file), (vec![1, 2, 3], String::new()));
}
