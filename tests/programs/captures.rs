//! `decode` of captures as people make them, from a real daemon's line.

use std::fs;
use std::io::Read;
use std::net::{TcpStream, UdpSocket};
use std::process::Command;

use flightd_tests::{Daemon, Folder, PATIENCE, free_address};

use crate::flightctl::{fails, run, succeeds};
use crate::frames::CCSDS;
use crate::sdls::with_keys;

/// Each gives about 150 bytes of events.
const NOOPS: u32 = 20;

/// A daemon with this link, whose line is in the file `capture` once `receive` has given all its packets.
fn capture(link: &str, connect: impl FnOnce() -> Box<dyn FnMut(&mut [u8]) -> usize>) -> Daemon {
    let folder = with_keys();
    folder.configure(&format!("[[link]]\nname = 'radio'\n{link}\n"));
    let daemon = Daemon::spawn(&mut folder.command(), folder);
    let (mut receive, mut socket) = (connect(), daemon.connect());
    socket.wait_for("radio.state", "up");
    for value in 0..NOOPS {
        socket.send(&format!("router.noop_arg {value}"));
    }
    let (mut line, mut buffer) = (Vec::new(), [0; 65_536]);
    for _ in 0..500 {
        let count = receive(&mut buffer);
        line.extend(&buffer[..count]);
        fs::write(daemon.folder.path("capture"), &line).unwrap();
        if values(&daemon.folder, "--config flightd.toml decode capture").len() >= NOOPS as usize {
            return daemon;
        }
    }
    panic!("the events did not come");
}

fn over_tcp(keys: &str) -> Daemon {
    let address = free_address();
    capture(
        &format!("type = 'tcp'\nlisten = '{address}'\n{keys}"),
        || {
            let mut stream = TcpStream::connect(address).unwrap();
            stream.set_read_timeout(Some(PATIENCE)).unwrap();
            Box::new(move |buffer| stream.read(buffer).unwrap())
        },
    )
}

fn values(folder: &Folder, words: &str) -> Vec<u32> {
    let (_, out, _) = run(folder, &format!("{words} router.noop_arg_received"));
    let value = |line: &str| line.rsplit(' ').next().unwrap().parse().unwrap();
    out.lines().map(value).collect()
}

#[track_caller]
fn is_whole(folder: &Folder, words: &str) {
    assert_eq!(values(folder, words), Vec::from_iter(0..NOOPS), "{words}");
}

/// Writes the output of `od`, which every Linux has, to the file `dump`.
fn dump(folder: &Folder, options: &str) {
    let mut od = Command::new("od");
    let output = od
        .args(options.split(' '))
        .arg(folder.path("capture"))
        .output()
        .unwrap();
    assert!(output.status.success(), "{options}");
    fs::write(folder.path("dump"), output.stdout).unwrap();
}

#[test]
fn dumps_of_xxd_hexdump_and_od_give_what_the_binary_gives() {
    let folder = Folder::new("");
    let data = concat!(env!("CARGO_MANIFEST_DIR"), "/data/dumps");
    let expected = succeeds(&folder, &format!("decode {data}/capture.bin"));
    assert_eq!(expected.lines().count(), 4);
    let paths = fs::read_dir(data).unwrap().map(|it| it.unwrap().path());
    let dumps: Vec<_> = paths
        .filter(|it| it.extension().unwrap() == "txt")
        .collect();
    assert_eq!(dumps.len(), 10);
    for dump in dumps {
        let (status, out, _) = run(&folder, &format!("decode {}", dump.display()));
        assert_eq!((status, &out), (0, &expected), "{dump:?}");
    }
}

#[test]
fn the_framing_of_a_capture_is_found_out() {
    for keys in [
        "framing = 'kiss'".into(),
        CCSDS.into(),
        format!(
            "{CCSDS}tm_frame_bytes = 100\nax25 = {{ callsign = 'N0CALL-11', air_bps = 200000, txdelay_ms = 10, listen_ms = 10 }}"
        ),
        format!("{CCSDS}randomize = true\ntm_frame_bytes = 100\nvirtual_channel = 5"),
    ] {
        let daemon = over_tcp(&keys);
        let folder = &daemon.folder;
        is_whole(folder, "decode capture");
        for options in ["-Ax -tx1z", "-x"] {
            dump(folder, options);
            is_whole(folder, "decode dump");
        }
        // The capture begins inside a frame, and a console wrote into it.
        let line = fs::read(folder.path("capture")).unwrap();
        fs::write(
            folder.path("late"),
            [&line[9..50], b"login: \r\n", &line].concat(),
        )
        .unwrap();
        is_whole(folder, "decode late");
    }
}

#[test]
fn secured_frames_need_their_key() {
    let daemon = over_tcp(&format!(
        "{CCSDS}sdls.key_file = 'a.key'\nsdls_downlink.key_file = 'b.key'"
    ));
    let folder = &daemon.folder;
    is_whole(
        folder,
        "--config flightd.toml decode capture --framing ccsds",
    );
    fails(
        folder,
        "decode capture",
        1,
        "give the --config that names their key",
    );
    fs::write(folder.path("b.key"), "5a".repeat(32)).unwrap();
    fails(
        folder,
        "--config flightd.toml decode capture",
        1,
        "cannot read its",
    );
    fs::remove_file(folder.path("b.key")).unwrap();
    fails(
        folder,
        "--config flightd.toml decode capture",
        1,
        "sdls_downlink: ",
    );
}

#[test]
fn frames_without_sync_markers_are_read_with_the_configuration() {
    let (craft, ground) = (free_address(), free_address());
    let socket = UdpSocket::bind(ground).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let link =
        format!("type = 'udp'\nlisten = '{craft}'\nsend_to = '{ground}'\n{CCSDS}randomize = true");
    let daemon = capture(&link, || {
        Box::new(move |buffer| socket.recv(buffer).unwrap())
    });
    is_whole(&daemon.folder, "--config flightd.toml decode capture");
}
