//! What keeps a craft flying when its files, its disk or a payload fail, and what it says before launch.

use std::fs;
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::Output;

use flightd_components::Status::{Failure, Rejected, Success};
use flightd_tests::{Daemon, Folder, Ground, PATIENCE, Pty, command, recording, wait_for};
use nix::sys::resource::{Resource, setrlimit};
use nix::sys::signal::Signal;

fn write_key(folder: &Folder, name: &str, bytes: &[u8], mode: u32) {
    fs::write(folder.path(name), bytes).unwrap();
    fs::set_permissions(folder.path(name), fs::Permissions::from_mode(mode)).unwrap();
}

/// Starts the daemon with a copy of the configuration as it is now for its fallback, unless there is one.
fn in_flight(folder: Folder) -> Daemon {
    if !folder.path("fallback.toml").exists() {
        fs::copy(folder.path("flightd.toml"), folder.path("fallback.toml")).unwrap();
    }
    Daemon::spawn(
        folder
            .command()
            .arg("--fallback")
            .arg(folder.path("fallback.toml")),
        folder,
    )
}

fn text(output: &Output) -> String {
    String::from_utf8([&output.stdout[..], &output.stderr].concat()).unwrap()
}

fn check(folder: &Folder) -> String {
    let mut command = folder.command();
    text(
        &command
            .arg("--check")
            .stderr(std::process::Stdio::piped())
            .output()
            .unwrap(),
    )
}

#[test]
fn a_damaged_key_costs_only_its_own_use_and_never_makes_its_link_clear() {
    let key = Vec::from_iter(0..32);
    // The key of the recorded frames, the second key, the first one's mode, and how many frames run.
    for (first, second, mode, taken) in [
        (&key[..], &[][..], 0o600, "16"),
        (&key, &[9; 32], 0o640, "0"),
        (&[], &[], 0o600, "0"),
    ] {
        let (mut modem, link) = Ground::udp();
        let folder = Folder::new(&format!(
            "{link}framing = 'ccsds'\nspacecraft_id = 171\nsdls = [{{ key_file = 'one' }}, {{ spi = 2, key_file = 'two' }}]"
        ));
        write_key(&folder, "one", first, mode);
        write_key(&folder, "two", second, 0o600);
        let daemon = in_flight(folder);
        let frames = [recording("tc-frames.hex"), recording("sdls-frames.hex")].concat();
        frames.iter().for_each(|frame| modem.write(frame));
        let mut socket = daemon.connect();
        socket.wait_for("modem.rx_byte_count", &frames.concat().len().to_string());
        socket.wait_for("depacketizer.accepted_packet_count", taken);
        assert_eq!(socket.get("system.configuration").unwrap(), "partial");
        assert!(socket.count("modem.tx_frame_count") > 0);
        let log = daemon.log();
        assert!(
            log.contains("continuing without this key")
                && log.contains("system.fallback_configuration")
        );
    }
}

#[test]
fn a_key_that_can_be_guessed_is_warned_of() {
    let folder = Folder::new(&format!(
        "{}framing = 'ccsds'\nsdls = {{ key_file = 'key' }}",
        Ground::udp().1
    ));
    for (key, warning) in [
        (
            &b"0123456789abcdef0123456789abcdef"[..],
            "a key in hex has 64 digits",
        ),
        (&[0; 32], "all zeros"),
    ] {
        write_key(&folder, "key", key, 0o600);
        assert!(check(&folder).contains(warning));
    }
    write_key(&folder, "key", &Vec::from_iter(0..32), 0o600);
    assert!(!check(&folder).contains("warning"));
}

#[test]
#[allow(unsafe_code)]
fn any_wrong_file_within_the_size_limit_is_refused_within_512_mib_and_the_fallback_flies() {
    let keys: String = (0..400_000).map(|it| format!("k{it:x}=1\n")).collect();
    for wrong in [
        format!("a = [{}]", "{b=1},".repeat(500_000)),
        format!("link = [{}]", "1,".repeat(2_000_000)),
        format!("link = [{}]", "[1],".repeat(1_000_000)),
        (0..60_000)
            .map(|it| format!("k{it}{}=1\n", ".a".repeat(30)))
            .collect(),
        keys,
    ] {
        let folder = Folder::new("");
        fs::rename(folder.path("flightd.toml"), folder.path("fallback.toml")).unwrap();
        fs::write(folder.path("flightd.toml"), wrong).unwrap();
        let mut command = folder.command();
        command.arg("--fallback").arg(folder.path("fallback.toml"));
        // SAFETY: setrlimit is one system call, and allocates nothing.
        unsafe { command.pre_exec(|| Ok(setrlimit(Resource::RLIMIT_AS, 512 << 20, 512 << 20)?)) };
        let daemon = Daemon::spawn(&mut command, folder);
        assert_eq!(
            daemon.connect().get("system.configuration").unwrap(),
            "fallback"
        );
    }
}

#[test]
fn starts_on_a_fallback_with_a_smaller_ring_delete_no_record_of_the_main_configuration() {
    let folder = Folder::new("[recorder]\nsize_mib = 1");
    fs::rename(folder.path("flightd.toml"), folder.path("fallback.toml")).unwrap();
    fs::create_dir_all(folder.path("state/recorder")).unwrap();
    let path =
        |folder: &Folder, number: u32| folder.path(&format!("state/recorder/{number:010}.tlm"));
    (1..=3).for_each(|number| fs::write(path(&folder, number), vec![0; 1 << 20]).unwrap());
    let mut daemon = in_flight(folder);
    wait_for("a record", || {
        path(&daemon.folder, 4).exists().then_some(())
    });
    daemon.kill();
    // The fallback's own files still turn.
    fs::write(path(&daemon.folder, 4), vec![0; 1 << 20]).unwrap();
    let mut second = daemon.folder.command();
    let mut second = second
        .arg("--fallback")
        .arg(daemon.folder.path("fallback.toml"))
        .spawn()
        .unwrap();
    wait_for("the ring to turn", || {
        fs::metadata(path(&daemon.folder, 4))
            .map_or(true, |it| it.len() < 1 << 20)
            .then_some(())
    });
    second.kill().and_then(|()| second.wait()).unwrap();
    assert!((1..=3).all(|number| path(&daemon.folder, number).exists()));
}

#[test]
fn the_monitor_sees_the_temperature_while_a_write_to_the_disk_hangs() {
    let folder = Folder::new(
        "monitor = { temperature_file = 'temp', too_hot_degc = 80 }\n\
         fault_response = [{ fault = 'monitor.too_hot', command = 'router.noop' }]",
    );
    fs::write(folder.path("temp"), "40000").unwrap();
    fs::create_dir(folder.path("state")).unwrap();
    nix::unistd::mkfifo(
        &folder.path("state/state.1.new"),
        nix::sys::stat::Mode::S_IRWXU,
    )
    .unwrap();
    let daemon = Daemon::spawn(&mut folder.command(), folder);
    let mut socket = daemon.connect();
    socket.wait_for("storage.health", "failing");
    fs::write(daemon.folder.path("temp"), "110000").unwrap();
    socket.wait_for("fault_correction.last_fault_id_received", "monitor.too_hot");
}

#[test]
fn connections_that_say_no_hello_are_closed_and_the_others_stay() {
    let daemon = Daemon::start("");
    let mut greeted = daemon.connect();
    let silent: Vec<_> = (0..130)
        .map(|_| UnixStream::connect(daemon.socket_path()).unwrap())
        .collect();
    for mut stream in silent {
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.read_to_end(&mut Vec::new()).unwrap();
    }
    assert_eq!(
        [
            greeted.send("router.noop"),
            daemon.connect().send("router.noop")
        ],
        [Success; 2]
    );
}

#[test]
fn records_made_while_the_clock_stood_in_1970_can_be_played() {
    let pty = Pty::new();
    let folder = Folder::new(&format!("[recorder]\n{}", pty.link()));
    let (apid, sequence, time) = (
        flightd_wire::Apid(300),
        Default::default(),
        Default::default(),
    );
    let mut file = flightd_wire::archive::RECORDER_HEADER.to_vec();
    flightd_wire::TelemetryPacket {
        apid,
        sequence,
        time,
        data: b"1970",
    }
    .write(&mut file);
    fs::create_dir_all(folder.path("state/recorder")).unwrap();
    fs::write(folder.path("state/recorder/0000000001.tlm"), file).unwrap();
    let daemon = Daemon::spawn(&mut folder.command(), folder);
    let mut ground = Ground::serial(&pty);
    assert!(
        daemon
            .flightctl(&["send", "recorder.play", "1970-01-01", "1970-01-02"])
            .status
            .success()
    );
    ground.wait_for("the record", |it| it.data_of(300) == [b"1970"]);
    assert_eq!(
        daemon
            .flightctl(&["send", "--arm", "system.set_time", "1970-01-01"])
            .status
            .code(),
        Some(2)
    );
}

#[test]
fn the_start_status_and_preflight_say_that_stored_state_overrides_the_file_until_it_is_reset() {
    let pty = Pty::new();
    let mut daemon = Daemon::start(&format!(
        "fault_response = [{{ fault = 'system.test', command = 'router.noop', latching = true }}]\n{}",
        pty.link()
    ));
    assert_eq!(daemon.flightctl(&["preflight"]).status.code(), Some(0));
    for line in [
        "system.raise_fault system.test",
        "telemetry.mute_event router.noop_received",
        "schedule.store_in 999999 router.noop 0x",
    ] {
        assert_eq!(daemon.connect().send_armed(line), Success);
    }
    daemon.signal(Signal::SIGTERM);
    daemon.wait();
    daemon.start_again();
    let preflight = daemon.flightctl(&["preflight"]);
    assert_eq!(preflight.status.code(), Some(1));
    for said in [
        daemon.log(),
        text(&daemon.flightctl(&["status"])),
        text(&preflight),
    ] {
        let expected = [
            "overrides",
            "system.test is latched",
            "router.noop_received is muted",
            "1 stored command",
        ];
        assert!(expected.iter().all(|it| said.contains(it)), "{said}");
    }

    let (mut socket, mut ground) = (daemon.connect(), Ground::serial(&pty));
    ground.send(&[command(1, 0x0200, &[5]), command(2, 0x0C00, &[])]);
    assert_eq!(
        (ground.outcome(2), socket.send("storage.reset")),
        (Failure as u8, Rejected)
    );
    for (line, status) in [
        ("downlink.disable_forwarding", Success),
        ("storage.reset", Failure),
        ("downlink.enable_forwarding", Success),
    ] {
        assert_eq!(socket.send_armed(line), status, "{line}");
    }
    assert_eq!(socket.count("storage.override_count"), 3);
    assert_eq!(socket.send_armed("storage.reset"), Success);
    daemon.start_again();
    assert_eq!(daemon.flightctl(&["preflight"]).status.code(), Some(0));
    assert_eq!(daemon.connect().count("system.boot_count"), 3);
}

#[test]
fn preflight_reports_a_used_first_start_faults_without_a_response_and_a_damaged_fallback() {
    let daemon = in_flight(Folder::new(&format!(
        "monitor = {{ too_hot_degc = 80 }}\nsequence = [{{ name = 'deploy', run_at = 'first_start', steps = [{{ command = 'router.noop' }}] }}]\n{}",
        Ground::udp().1
    )));
    assert!(!text(&daemon.flightctl(&["preflight"])).contains("the fallback file"));
    fs::write(daemon.folder.path("fallback.toml"), "tick_hz = 0").unwrap();
    assert_eq!(daemon.connect().send_armed("storage.reset"), Success);
    let output = daemon.flightctl(&["--json", "preflight"]);
    let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(
        (output.status.code(), &report["ready"]),
        (Some(1), &false.into())
    );
    let problems = report["problems"].as_array().unwrap();
    let expected = [
        "the first_start sequence deploy has already started once",
        "the fault monitor.too_hot has no response",
        "the fallback file has an error",
    ];
    assert_eq!(problems.len(), 3, "{problems:?}");
    assert!(
        problems
            .iter()
            .zip(expected)
            .all(|(it, opening)| it.as_str().unwrap().starts_with(opening)),
        "{problems:?}"
    );
}
