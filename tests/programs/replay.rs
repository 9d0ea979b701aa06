//! `--record` and `--replay`.

use std::fs;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::process::{Command, Output};

use flightd_components::Status::{Failure, Success};
use flightd_ipc::protocol::Request;
use flightd_tests::{
    Daemon, Folder, Ground, NOOP, Pty, command, free_address, program, recording, wait_for,
};
use nix::sys::signal::Signal;

fn recording_daemon(folder: Folder, more: &[&str]) -> Daemon {
    let mut command = folder.command();
    Daemon::spawn(
        command.arg("--record").arg(folder.path("tape")).args(more),
        folder,
    )
}

fn replay(configuration: &Path, tape: &Path) -> Output {
    let mut flightd = Command::new(program("flightd"));
    flightd
        .arg("--config")
        .arg(configuration)
        .arg("--replay")
        .arg(tape)
        .output()
        .unwrap()
}

fn replay_of(daemon: &Daemon, name: &str) -> Output {
    replay(
        &daemon.folder.path("flightd.toml"),
        &daemon.folder.path(name),
    )
}

fn stop(daemon: &mut Daemon) {
    daemon.signal(Signal::SIGTERM);
    assert!(daemon.wait().success());
}

fn contains(bytes: &[u8], part: &[u8]) -> bool {
    bytes.windows(part.len()).any(|window| window == part)
}

#[test]
fn a_replay_gives_the_telemetry_of_a_busy_run_bit_for_bit_and_the_recording_holds_no_key() {
    let (pty, (mut modem, udp)) = (Pty::new(), Ground::udp());
    let folder = Folder::new(&format!(
        "[recorder]\n[system]\nunits = ['a.service']\nhelper = 'none'\n\
         [[process]]\nname = 'camera'\ninstance = 64\ncommands = [{{ name = 'capture' }}]\n\
         {}downlink_bps = 100000\n{udp}framing = 'ccsds'\nspacecraft_id = 171\nsdls = {{ key_file = 'key' }}\n",
        pty.link()
    ));
    let key = Vec::from_iter(0..32);
    let mut options = fs::File::options();
    options
        .write(true)
        .create(true)
        .mode(0o600)
        .open(folder.path("key"))
        .unwrap()
        .write_all(&key)
        .unwrap();
    fs::create_dir(folder.path("state")).unwrap();
    fs::write(
        folder.path("state/state.1"),
        include_bytes!("../data/formats/state-1"),
    )
    .unwrap();
    let mut daemon = recording_daemon(folder, &[]);

    let (mut radio, mut socket, mut camera) =
        (Ground::serial(&pty), daemon.connect(), daemon.connect());
    radio.write(b"noise");
    radio.send(&recording("packets.hex"));
    recording("sdls-frames.hex")
        .iter()
        .for_each(|frame| modem.write(frame));
    camera.ask(Request::Attach { name: "camera" }, |_| ());
    radio.send(&[command(99, 0x4000, &[])]);
    camera.unasked(|_| ());
    drop(camera);
    assert_eq!(socket.send("system.start_unit a.service"), Failure);
    assert_eq!(socket.send("schedule.store_in 10 router.noop 0x"), Success);
    wait_for("a frame", || {
        (socket.count("modem.rx_frame_count") == 16).then_some(())
    });
    socket.wait_for("schedule.stored_count", "2");
    assert_eq!(socket.send("recorder.play 0 4000000000"), Success);
    socket.wait_for("recorder.playing", "false");
    wait_for("a second", || {
        (socket.count("system.uptime") > 0).then_some(())
    });
    stop(&mut daemon);

    let flown = fs::read(daemon.folder.path("state/recorder/0000000001.tlm")).unwrap();
    fs::remove_dir_all(daemon.folder.path("state")).unwrap();
    let replayed = replay_of(&daemon, "tape");
    assert!(replayed.status.success(), "{replayed:?}");
    assert!(flown.len() > 3000 && replayed.stdout == flown[10..]);
    assert!(
        !daemon.folder.path("state").exists(),
        "a replay touches no disk"
    );
    let tape = fs::read(daemon.folder.path("tape")).unwrap();
    assert!(!contains(&tape, &key[8..24]) && !contains(&tape, hex::encode(&key[8..24]).as_bytes()));
}

#[test]
fn a_recording_ends_at_its_limit_and_replays_up_to_there_while_the_daemon_flies_on() {
    let address = free_address();
    let folder = Folder::new(&format!(
        "[[link]]\nname = 'a'\ntype = 'tcp'\nlisten = '{address}'"
    ));
    let mut daemon = recording_daemon(folder, &["--record-limit", "1"]);
    let mut ground = Ground::tcp(address);
    ground.send(&[NOOP]);
    ground.outcome(1);
    ground.send(&vec![command(2, 0x0300, &[0; 250]); 4200]);
    ground.send(&[command(3, 0x0300, &[])]);
    ground.outcome(3);
    stop(&mut daemon);
    assert_eq!(
        daemon.folder.path("tape").metadata().unwrap().len(),
        1 << 20
    );
    let replayed = replay_of(&daemon, "tape");
    let outcomes = ground
        .received()
        .packets
        .iter()
        .filter(|it| it[1] == 128 && it[22..24] == [7, 1]);
    let found: Vec<_> = outcomes
        .step_by(4201)
        .map(|it| contains(&replayed.stdout, it))
        .collect();
    assert_eq!(
        (replayed.status.code(), found),
        (Some(0), vec![true, false])
    );
}

#[test]
fn another_configuration_damage_and_foreign_files_are_named() {
    let mut daemon = recording_daemon(Folder::new(""), &[]);
    assert_eq!(
        daemon
            .connect()
            .send_armed("system.raise_fault system.test"),
        Success
    );
    stop(&mut daemon);
    let tape = fs::read(daemon.folder.path("tape")).unwrap();
    let complaint = |bytes: &[u8]| {
        fs::write(daemon.folder.path("other"), bytes).unwrap();
        let output = replay_of(&daemon, "other");
        assert_eq!(output.status.code(), Some(1));
        String::from_utf8(output.stderr).unwrap()
    };
    assert!(complaint(b"").contains("is not a recording"));
    assert!(complaint(&[&tape[..9], &[3], &tape[10..]].concat()).contains("version 3"));
    let end = format!("damaged at byte {}", tape.len());
    assert!(complaint(&[&tape[..], &[0xEE; 20]].concat()).contains(&end));
    daemon.folder.configure(
        "[[fault_response]]\nfault = 'system.test'\ncommand = 'router.noop_arg'\nargs = [1]",
    );
    assert!(complaint(&tape).contains("differs from the recorded run"));
}

#[test]
fn a_new_start_keeps_the_recording_of_the_run_before() {
    let folder = Folder::new("");
    fs::write(folder.path("tape"), "the crash").unwrap();
    let daemon = recording_daemon(folder, &[]);
    assert_eq!(
        fs::read(daemon.folder.path("tape.1")).unwrap(),
        b"the crash"
    );
}
