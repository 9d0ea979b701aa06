//! AX.25, the TCP client and the air time of a link, with the built programs.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;

use flightd_tests::{Daemon, Folder, NOOP, PATIENCE, Pty, free_address};
use flightd_wire::ax25::{Config, Sender};

use crate::flightctl::{fails, succeeds};
use crate::flightctl_link::Cable;

const AX25: &str = "ax25 = { callsign = 'N0CALL-11', air_bps = 9600, txdelay_ms = 10 }";

#[test]
fn flightctl_commands_over_ax25_with_packets_or_transfer_frames_inside() {
    let secured =
        "framing = 'ccsds'\ntm_frames = false\nsdls = { key_file = 'key', encrypt = false }";
    for keys in ["command_apid = 99", "framing = 'ccsds'", secured] {
        let cable = Cable::new();
        let [craft, ground] = &cable.ends;
        let folder = Folder::new(&format!("{}{AX25}\n{keys}", craft.link()));
        fs::write(folder.path("key"), Vec::from_iter(0..32)).unwrap();
        fs::set_permissions(folder.path("key"), fs::Permissions::from_mode(0o600)).unwrap();
        let daemon = Daemon::spawn(&mut folder.command(), folder);
        let url = format!(
            "--config flightd.toml --link serial://{}",
            ground.path.display()
        );
        let link = format!("{url}?ax25.callsign=K1A");
        succeeds(
            &daemon.folder,
            &format!("{link} send --arm system.raise_fault system.test"),
        );
        let count = succeeds(&daemon.folder, &format!("{link} get system.boot_count"));
        assert!(count.trim_end().ends_with('1'), "{keys}: {count}");
        fails(
            &daemon.folder,
            &format!("{url} send router.noop"),
            2,
            "add ax25.callsign=",
        );
    }
}

#[test]
fn the_daemon_connects_to_its_tnc_again_and_sets_its_timing_each_time() {
    let address = free_address();
    let daemon = Daemon::start(&format!(
        "[[link]]\nname = 'tnc'\ntype = 'tcp'\nconnect = '{address}'\n{AX25}"
    ));
    let mut socket = daemon.connect();
    socket.wait_for("tnc.state", "down");
    let server = TcpListener::bind(address).unwrap();
    for round in 1..=2 {
        let (mut tnc, mut first) = (server.accept().unwrap().0, [0; 4]);
        tnc.set_read_timeout(Some(PATIENCE)).unwrap();
        tnc.read_exact(&mut first).unwrap();
        assert_eq!(first, [0xC0, 1, 1, 0xC0], "TXDELAY");

        let mut ground = Config::new("K1A".parse().unwrap(), 9600);
        ground.destination = "N0CALL-11".parse().unwrap();
        let (mut sender, mut line) = (Sender::new(ground), Vec::new());
        sender.unit.extend(NOOP);
        sender.next_frame(&mut line);
        tnc.write_all(&line).unwrap();
        socket.wait_for("tnc.rx_duplicate_count", &(round - 1).to_string());
        socket.wait_for("router.command_success_count", "1");
    }
}

#[test]
fn what_is_queued_while_the_tnc_is_away_is_sent_when_it_is_back() {
    let address = free_address();
    let daemon = Daemon::start(&format!(
        "[[link]]\nname = 'tnc'\ntype = 'tcp'\nconnect = '{address}'\n{AX25}"
    ));
    daemon.connect().wait_for("tnc.state", "down");
    let mut tnc = TcpListener::bind(address).unwrap().accept().unwrap().0;
    tnc.set_read_timeout(Some(PATIENCE)).unwrap();
    let (mut capture, mut piece) = (Vec::new(), [0; 1024]);
    let mut decoded = String::new();
    while !decoded.contains("tnc.link_up") {
        let count = tnc.read(&mut piece).unwrap();
        capture.extend(&piece[..count]);
        if capture.len() > 64 && capture.ends_with(&[0xC0]) {
            fs::write(daemon.folder.path("capture"), &capture).unwrap();
            decoded = succeeds(
                &daemon.folder,
                "--config flightd.toml decode --framing ax25 capture",
            );
        }
    }
    assert!(decoded.contains("tnc.link_down"), "{decoded}");
}

#[test]
fn flightctl_takes_kiss_from_the_configuration() {
    let cable = Cable::new();
    let [craft, ground] = &cable.ends;
    let daemon = Daemon::start(&format!("{}framing = 'kiss'", craft.link()));
    let url = format!("serial://{}", ground.path.display());
    succeeds(
        &daemon.folder,
        &format!("--config flightd.toml --link {url} send router.noop"),
    );
}

#[test]
fn check_prints_a_slow_links_budget_and_warns_when_periodic_packets_need_over_half() {
    for (keys, budget, warns) in [
        ("downlink_bps = 1200", Some("of 1200 bit/s (1"), true),
        (
            "downlink_bps = 1200\nperiodic_percent = 25",
            Some("stretched to 25 %"),
            false,
        ),
        (
            "ax25 = { callsign = 'K1A' }",
            Some("telemetry.housekeeping: every 1"),
            false,
        ),
        ("", None, false),
    ] {
        let folder = Folder::new(&format!("{}{keys}", Pty::new().link()));
        let output = folder
            .command()
            .arg("--check")
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .output()
            .unwrap();
        let [out, error] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
        assert!(
            budget.map_or(out.lines().count() == 1, |it| out.contains(it)),
            "{out}"
        );
        assert_eq!(error.contains("periodic packets need"), warns, "{error}");
    }
}

#[test]
fn flightctl_takes_only_the_links_from_a_missions_configuration() {
    let cable = Cable::new();
    let [craft, ground] = &cable.ends;
    let link = format!("{}{AX25}", craft.link());
    let daemon = Daemon::start(&link);
    let dictionary = succeeds(
        &daemon.folder,
        "--config flightd.toml dictionary --format json",
    );
    fs::write(daemon.folder.path("d.json"), dictionary).unwrap();
    fs::write(
        daemon.folder.path("mission.toml"),
        format!("{link}\n[thermostat]"),
    )
    .unwrap();
    let url = format!("serial://{}?ax25.callsign=K1A", ground.path.display());
    succeeds(
        &daemon.folder,
        &format!("--config mission.toml --dictionary d.json --link {url} send router.noop"),
    );
}
