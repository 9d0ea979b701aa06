//! flightctl as the ground.

use std::fs::File;
use std::io::{Read, Write};
use std::net::TcpListener;
use std::os::unix::fs::OpenOptionsExt;
use std::thread;

use flightd_tests::{Daemon, Folder, Pty, free_address, wait_for};
use flightd_wire::{CommandPacket, EventRecord, SequenceCount, Timestamp};
use nix::sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr};
use serde_json::json;

use crate::flightctl::{CAMERA, Running, fails, json_of, run, succeeds};

/// Two pseudo-terminals joined like a null modem, for as long as this lives.
pub struct Cable {
    pub ends: [Pty; 2],
    _held_open: [File; 2],
}

impl Cable {
    pub fn new() -> Self {
        let ends = [Pty::new(), Pty::new()];
        let _held_open = ends.each_ref().map(|end| {
            let mut options = File::options();
            let options = options.read(true).custom_flags(nix::libc::O_NOCTTY);
            let file = options.open(&end.path).unwrap();
            let mut state = tcgetattr(&file).unwrap();
            cfmakeraw(&mut state);
            tcsetattr(&file, SetArg::TCSANOW, &state).unwrap();
            file
        });
        for way in [[0, 1], [1, 0]] {
            let [mut from, mut to] = way.map(|end| ends[end].master.try_clone().unwrap());
            thread::spawn(move || std::io::copy(&mut from, &mut to));
        }
        Self { ends, _held_open }
    }
}

fn serial(framing: &str) -> (Daemon, String, Cable) {
    let cable = Cable::new();
    let [craft, ground] = &cable.ends;
    let daemon = Daemon::start(&format!("{}framing = '{framing}'", craft.link()));
    let url = format!(
        "serial://{}?baud=115200&framing={framing}",
        ground.path.display()
    );
    (daemon, format!("--config flightd.toml --link {url}"), cable)
}

fn tcp() -> (Daemon, String) {
    let address = free_address();
    let link = format!("[[link]]\nname = 'radio'\ntype = 'tcp'\nlisten = '{address}'");
    let daemon = Daemon::start(&format!("{link}\n{CAMERA}"));
    (
        daemon,
        format!("--config flightd.toml --link tcp://{address}"),
    )
}

pub fn a_pass(daemon: &Daemon, link: &str) {
    let (folder, link) = (&daemon.folder, format!("--timeout 30 {link}"));
    assert_eq!(
        json_of(folder, &format!("{link} send router.noop_arg 42")),
        json!({"command": "router.noop_arg", "status": "success"})
    );
    fails(
        folder,
        &format!("{link} send router.noop_arg 868"),
        1,
        "failure",
    );
    fails(folder, &format!("send 0x7777 {link}"), 1, "id_error");
    fails(
        folder,
        &format!("{link} send system.raise_fault system.test"),
        1,
        "rejected",
    );
    succeeds(
        folder,
        &format!("{link} send --arm system.raise_fault system.test"),
    );

    let status = json_of(folder, &format!("{link} status"));
    assert_eq!(status["radio.state"], "up");
    assert_eq!(status["radio.rx_packet_count"], 6);
    assert_eq!(status["protector.protected_command_forward_count"], 1);
    let faults = &status["fault_correction.fault_response_statuses"];
    assert_eq!(faults["system.test"], "detected");

    let line = json_of(folder, &format!("{link} watch -n 1 depacketizer.accepted*"));
    assert_eq!(
        (&line["kind"], &line["value"]),
        (&json!("product"), &json!(6))
    );
}

#[test]
fn a_pass_works_over_tcp() {
    let (daemon, link) = tcp();
    a_pass(&daemon, &link);
}

#[test]
fn a_pass_works_over_udp() {
    let (craft, ground) = (free_address(), free_address());
    let link =
        format!("[[link]]\nname = 'radio'\ntype = 'udp'\nlisten = '{craft}'\nsend_to = '{ground}'");
    let url = format!("--config flightd.toml --link udp://{craft}?listen={ground}");
    a_pass(&Daemon::start(&link), &url);
}

#[test]
fn a_pass_works_over_a_serial_line_in_each_framing() {
    for framing in ["sync", "kiss", "raw"] {
        let (daemon, link, _cable) = serial(framing);
        a_pass(&daemon, &link);
    }
}

#[test]
fn get_does_not_show_what_waited_in_the_serial_port() {
    let (daemon, link, _cable) = serial("sync");
    let mut socket = daemon.connect();
    // More than the port holds, so that some waits in the cable and in the daemon too.
    wait_for("a backlog", || {
        socket.send("telemetry.send_packet telemetry.housekeeping");
        (socket.count("radio.tx_byte_count") > 12_000).then_some(())
    });
    socket.send("router.noop_arg 77");
    assert_eq!(
        json_of(&daemon.folder, &format!("{link} get *.noop_arg_last_value")),
        json!({"router.noop_arg_last_value": 77})
    );
}

#[test]
fn switching_the_transmitter_off_expects_no_answer_unless_it_is_refused() {
    let (daemon, link) = tcp();
    let folder = &daemon.folder;
    let off = format!("{link} send downlink.disable_forwarding");
    fails(folder, &off, 1, "rejected");
    let (status, out, note) = run(folder, &format!("{off} --arm"));
    assert_eq!(
        (status, &*out),
        (0, "downlink.disable_forwarding: success\n")
    );
    assert!(note.contains("cannot confirm"), "{note}");
    daemon
        .connect()
        .wait_for("downlink.forwarding_state", "disabled");

    let brief = format!("{link} --timeout 0.2");
    fails(folder, &format!("{brief} get"), 3, "is the transmitter off");
    fails(
        folder,
        &format!("{brief} --json send router.noop"),
        3,
        "\"status\":\"timeout\"",
    );
    fails(
        folder,
        &format!("{brief} send --arm system.restart"),
        3,
        "was not sent",
    );
    succeeds(folder, &format!("{link} send downlink.enable_forwarding"));
}

#[test]
fn the_outcome_of_another_command_is_not_taken_for_ours() {
    let server = TcpListener::bind(free_address()).unwrap();
    let words = format!(
        "--link tcp://{} send router.noop",
        server.local_addr().unwrap()
    );
    let craft = thread::spawn(move || {
        let (mut stream, mut bytes) = (server.accept().unwrap().0, [0; 15]);
        stream.read_exact(&mut bytes).unwrap();
        let count = CommandPacket::parse(&bytes).unwrap().sequence.get();
        let mut line = Vec::new();
        for (count, id, status) in [
            (count ^ 1, 0x0300_u16, 0),
            (count, 0x0301, 0),
            (count, 0x0300, 5),
        ] {
            let time = Timestamp::default();
            let parameters = &[&count.to_be_bytes()[..], &id.to_be_bytes(), &[status]].concat();
            EventRecord {
                time,
                id: 0x0701,
                parameters,
            }
            .write_packet(SequenceCount::default(), &mut line);
        }
        stream.write_all(&line).unwrap();
    });
    fails(&Folder::new(""), &words, 1, "router.noop: dropped");
    craft.join().unwrap();
}

#[test]
fn a_watch_over_a_link_goes_on_over_a_restart() {
    let (mut daemon, link) = tcp();
    let watch = Running::start(
        &daemon.folder,
        &format!("{link} watch router.noop_arg_received"),
    );
    let mut socket = daemon.connect();
    let line = watch.line_after(|| _ = socket.send("router.noop_arg 1"));
    assert!(
        line.ends_with("Z event   router.noop_arg_received 1"),
        "{line}"
    );
    daemon.start_again();
    watch.wait_for_note("the link is back");
    let mut socket = daemon.connect();
    while !watch
        .line_after(|| _ = socket.send("router.noop_arg 2"))
        .ends_with('2')
    {}
}

#[test]
fn status_without_the_configuration_says_so_and_waits_for_no_link_of_the_bench() {
    let (daemon, link) = tcp();
    let words = link.replace("--config flightd.toml", "status --timeout 60");
    let (status, screen, notes) = run(&daemon.folder, &words);
    assert!(status == 0 && screen.contains("radio  up"), "{screen}");
    assert!(!screen.contains("umbilical"), "{screen}");
    assert!(
        notes.lines().count() == 1 && notes.contains("as on the bench"),
        "{notes}"
    );
}

#[test]
fn a_link_that_is_wrong_or_missing_is_named() {
    let folder = Folder::new("");
    let (nobody, missing) = (free_address(), folder.path("none"));
    let missing = missing.display();
    for (url, status, cause) in [
        (format!("tcp://{nobody}"), 3, "refused"),
        (format!("serial://{missing}"), 3, "No such file"),
        (
            format!("spi://{missing}?frequency_hz=868e6"),
            3,
            "cannot open",
        ),
        (format!("spi://{missing}"), 2, "frequency_hz is missing"),
        (
            format!("serial://{missing}?framing=kis"),
            2,
            "did you mean kiss?",
        ),
        ("radio".into(), 2, "write tcp://"),
    ] {
        fails(
            &folder,
            &format!("--link {url} send router.noop"),
            status,
            cause,
        );
    }
}
