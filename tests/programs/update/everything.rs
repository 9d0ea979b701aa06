//! One run of the built daemon with every feature at work, from the launcher to the switch of release.

use std::fs::{self, File, Permissions};
use std::io::{Read, Write};
use std::net::UdpSocket;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::Command;
use std::time::Instant;

use flightd_components::Status::{Failure, Success};
use flightd_components::dictionary::Kind;
use flightd_ipc::protocol::{Byte, Reply, Request};
use flightd_rig::{LAUNCH, nmea};
use flightd_tests::{Pty, Received, Socket, command, free_address, program, recording, wait_for};
use flightd_wire::{PrimaryHeader, ax25};
use nix::fcntl::{FcntlArg, OFlag, fcntl};

use super::computer::Computer;
use crate::flightctl::succeeds;

const CONFIGURATION: &str = "usr/lib/flightd/factory/flightd.toml";
/// At least one for each feature.
const EVENTS: [&str; 19] = [
    "fault_correction.fault_response_sent",
    "files.received",
    "files.sent",
    "gps.airborne_confirmed",
    "gps.fix_acquired",
    "modem.frames_refused",
    "monitor.limit_crossed",
    "outputs.switched_off",
    "outputs.switched_on",
    "parameters.gain_changed",
    "parameters.trial_reverted",
    "recorder.exported",
    "recorder.playback_ended",
    "rules.triggered",
    "schedule.command_ran",
    "schedule.sequence_started",
    "system.host_command_failed",
    "update.installed",
    "update.switching",
];

fn prepare(modem: &UdpSocket, [receiver, tnc]: [&Pty; 2]) -> Computer {
    let (mut computer, listen) = (Computer::new(""), free_address());
    let text = include_str!("../../data/everything.toml")
        .replace("/flight/", &computer.path("").to_string_lossy())
        .replace("127.0.0.1:2003", &computer.radio.to_string())
        .replace("127.0.0.1:2004", &listen.to_string())
        .replace("127.0.0.1:2005", &modem.local_addr().unwrap().to_string());
    modem.connect(listen).unwrap();
    computer.write(CONFIGURATION, &text);
    computer.write("factory/flightd.toml", &text);
    for (name, first) in [("up.key", 0), ("down.key", 32)] {
        computer.write(name, Vec::from_iter(first..first + 32));
        fs::set_permissions(computer.path(name), Permissions::from_mode(0o600)).unwrap();
    }
    symlink(&receiver.path, computer.path("gps")).unwrap();
    symlink(&tnc.path, computer.path("tnc")).unwrap();
    computer.write("battery", "8000");
    computer.write("pictures/1.jpg", [7; 3000]);
    computer.prepare(1, "factory");
    computer.records = true;
    computer
}

/// The process `camera` attaches, publishes a value, and carries out a command from the TNC's link.
fn capture(computer: &Computer, tnc: &mut File) {
    let mut camera = Socket::connect(&computer.path("flightd.sock"));
    camera.ask(Request::Attach { name: "camera" }, |_| ());
    let (kind, id, bytes) = (Byte(Kind::Product), 0x4000, &20_f32.to_be_bytes()[..]);
    camera.tell(Request::Publish { kind, id, bytes });
    let mut station = ax25::Config::new("K1A".parse().unwrap(), 9600);
    station.destination = "N0CALL-11".parse().unwrap();
    let (mut station, mut frame) = (ax25::Sender::new(station), Vec::new());
    station.unit.extend(command(4321, id, &[]));
    station.next_frame(&mut frame);
    tnc.write_all(&frame).unwrap();
    let ticket = camera.unasked(|reply| match reply {
        Reply::Execute { ticket, .. } => ticket,
        other => panic!("{other:?}"),
    });
    let success = true;
    camera.tell(Request::Outcome { ticket, success });
    camera.get("camera.temperature");
}

#[test]
fn a_run_with_every_feature_at_work_replays_bit_for_bit() {
    let (mut receiver, tnc) = (Pty::new(), Pty::new());
    let modem = UdpSocket::bind((free_address().ip(), 0)).unwrap();
    let mut computer = prepare(&modem, [&receiver, &tnc]);
    computer.boot();
    let mut socket = Socket::connect(&computer.path("flightd.sock"));
    let has_logged = |words: &str| computer.read("log").contains(words);
    let await_log = |words: &str| wait_for(words, || has_logged(words).then_some(()));
    socket.wait_for("tnc.state", "up");
    let (mut tnc, mut on_air, began) = (tnc.master, Vec::new(), Instant::now());
    fcntl(&tnc, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).unwrap();

    wait_for("a position over APRS", || {
        let report = nmea::epoch(LAUNCH + began.elapsed(), Some((2.0, 2.0, 1000.0)));
        let acknowledgement = b"\xb5\x62\x05\x01\x02\x00\x06\x24\x32\x5b";
        (receiver.master)
            .write_all(&[report.as_bytes(), acknowledgement].concat())
            .unwrap();
        std::thread::sleep(std::time::Duration::from_millis(50));
        let _ = tnc.read_to_end(&mut on_air);
        let is_heard = on_air.windows(9).any(|it| it == b"/A=003281");
        (is_heard && has_logged("outputs.switched_off") && has_logged("airborne_confirmed"))
            .then_some(())
    });
    for frame in recording("sdls-frames.hex").iter().cycle().take(20) {
        modem.send(frame).unwrap();
    }
    socket.wait_for("modem.rx_frame_count", "16");
    capture(&computer, &mut tnc);
    assert_eq!(
        socket.send_armed("system.start_unit camera.service"),
        Failure
    );
    for line in [
        "parameters.trial 1",
        "parameters.set_gain 20",
        "system.raise_fault system.test",
        "schedule.store_in 10 router.noop 0x",
        "recorder.play 0 4000000000",
        "recorder.export 0 4000000000 * 1",
    ] {
        assert_eq!(socket.send_armed(line), Success, "{line}");
    }
    for words in [
        "upload inbox/1 inbox/1",
        "download pictures/1.jpg",
        "send --arm update.install inbox/1",
    ] {
        succeeds(&computer.folder, &computer.over_radio(words));
    }
    socket.send("recorder.stop");
    let awaited = EVENTS.iter().filter(|it| **it != "update.switching");
    awaited.for_each(|it| await_log(it));
    socket.send_armed("update.try 600");
    computer.runs(1, "trial");
    computer.cut_power();

    let flown = fs::read(computer.path("state/recorder/0000000001.tlm")).unwrap();
    let mut flightd = Command::new(program("flightd"));
    flightd.arg("--config").arg(computer.path(CONFIGURATION));
    let replayed = flightd
        .arg("--replay")
        .arg(computer.path("tape.1"))
        .output()
        .unwrap();
    assert!(
        replayed.status.success(),
        "{}",
        String::from_utf8_lossy(&replayed.stderr)
    );
    assert!(replayed.stdout == flown[10..], "the replay differs");

    let (mut rest, mut replayed) = (&replayed.stdout[..], Received::default());
    while let Some(header) = PrimaryHeader::peek(rest) {
        replayed.push(rest[..header.packet_len()].into());
        rest = &rest[header.packet_len()..];
    }
    for name in EVENTS {
        let id = socket.dictionary.find(Kind::Event, name).unwrap().id;
        assert!(replayed.count(id) > 0, "the replay lacks {name}");
    }
    assert!(replayed.outcomes.contains(&(4321, 0x4000, Success as u8)));
    for packet in socket
        .dictionary
        .items(Kind::Packet)
        .iter()
        .filter(|it| it.period_s == Some(1))
    {
        assert!(
            !replayed.data_of(packet.id).is_empty(),
            "the replay lacks {}",
            packet.name
        );
    }
}
