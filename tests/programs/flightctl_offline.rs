//! The verbs of flightctl that need no daemon.

use std::fs;
use std::io::Write;
use std::process::Command;

use flightd_tests::{Daemon, Folder, Ground, Pty, command};
use serde_json::{Value, json};

use crate::flightctl::{CAMERA, Running, ended, fails, json_of, run, succeeds};

/// The line and the packets of a real daemon that has carried out `router.noop_arg` with 1, 2 and 3.
fn capture() -> (Vec<u8>, Vec<Vec<u8>>) {
    let pty = Pty::new();
    let daemon = Daemon::start(&pty.link());
    daemon.connect().wait_for("radio.state", "up");
    let mut ground = Ground::serial(&pty);
    ground.send(&[1, 2, 3].map(|n| command(n.into(), 0x0301, &[0, 0, 0, n])));
    let received = ground.wait_for("the outcomes and housekeeping", |received| {
        received.outcomes.len() == 3 && !received.data_of(129).is_empty()
    });
    let packets = received.packets.clone();
    (ground.framed(&packets), packets)
}

fn values(out: &str) -> Vec<Value> {
    let value = |line| serde_json::from_str::<Value>(line).unwrap()["value"].take();
    out.lines().map(value).collect()
}

#[test]
fn decode_reads_a_capture_in_every_form_and_skips_damage() {
    let (folder, (line, packets)) = (Folder::new(""), capture());
    let decode = |bytes: &[u8], patterns: &str| {
        fs::write(folder.path("capture"), bytes).unwrap();
        run(&folder, &format!("decode capture --json {patterns}"))
    };
    let whole = decode(&line, "");
    assert_eq!(
        (whole.0, whole.1.lines().count(), &*whole.2),
        (0, packets.len(), "")
    );
    let text: String = packets.iter().map(|it| hex::encode(it) + "\r\n").collect();
    let marked = format!("\u{feff}{text}");
    let utf16 = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for form in [
        packets.concat(),
        hex::encode(&line).into(),
        marked.into(),
        utf16,
    ] {
        assert_eq!(decode(&form, ""), whole);
    }
    assert_eq!(values(&decode(&line, "*.noop_arg_received").1), [1, 2, 3]);
    assert_eq!(
        values(&decode(&line, "downlink.forwarding_state").1)[0],
        "enabled"
    );

    let mut damaged = packets.clone();
    let second = damaged
        .iter_mut()
        .find(|it| it.get(22..29) == Some(&[3, 11, 4, 0, 0, 0, 2]));
    second.unwrap().truncate(20);
    let (status, out, notes) = decode(&damaged.concat(), "*.noop_arg_received");
    assert_eq!((status, values(&out)), (0, vec![json!(1), json!(3)]));
    assert!(
        notes.contains("skipped 20 bytes") && notes.contains("lost 1 of"),
        "{notes}"
    );

    assert_eq!(decode(b"", ""), (0, "".into(), "".into()));
    fails(&folder, "decode flightd.toml", 1, "no telemetry packet");
    fails(&folder, "decode none", 2, "none: cannot read it");
}

#[test]
fn decode_follows_a_pipe_that_is_still_open() {
    let folder = Folder::new("");
    let mut decode = Running::start(&folder, "decode - router.noop_arg_received");
    let mut input = decode.child.stdin.take().unwrap();
    input.write_all(&capture().0).unwrap();
    assert!(decode.line().ends_with("router.noop_arg_received 1"));
    drop(input);
    assert_eq!(decode.exit_status(), Some(0));
}

#[test]
fn the_dictionary_is_the_same_from_every_source() {
    let mut daemon = Daemon::start(CAMERA);
    let printed = daemon
        .folder
        .command()
        .arg("--dictionary")
        .output()
        .unwrap();
    let text = format!("\u{feff}{}", ended(printed).1);
    let utf16: Vec<_> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
    fs::write(daemon.folder.path("saved"), utf16).unwrap();
    let expected: Value = serde_json::from_str(&text[3..]).unwrap();
    for source in [
        "",
        "--socket flightd.sock",
        "--config flightd.toml",
        "--dictionary saved",
    ] {
        let words = format!("dictionary --format json {source}");
        assert_eq!(json_of(&daemon.folder, &words), expected, "{source}");
    }

    daemon.kill();
    let built_in = succeeds(&daemon.folder, "dictionary");
    assert!(built_in.contains("radio.rx_packet_count") && !built_in.contains("camera"));
    fails(
        &daemon.folder,
        "dictionary --socket flightd.sock",
        3,
        "cannot reach",
    );
    fails(
        &daemon.folder,
        "dictionary --dictionary flightd.toml",
        2,
        "not what `flightd",
    );
    daemon.folder.configure("tick_hz = 0");
    fails(
        &daemon.folder,
        "dictionary --config flightd.toml",
        2,
        "flightd.toml:2: tick_hz",
    );
}

#[test]
fn each_command_has_its_help_without_a_daemon() {
    let folder = Folder::new(CAMERA);
    let help = succeeds(&folder, "--config flightd.toml send camera.capture --help");
    for part in [
        "Take a picture.",
        "camera.capture <bias> <label>",
        "f32, -2 to 2, EV",
    ] {
        assert!(help.contains(part), "{help}");
    }
    assert_eq!(
        succeeds(&folder, "help camera.capture --config flightd.toml"),
        help
    );
    for (words, part) in [
        ("help system.restart", "send --arm system.restart"),
        ("help commands", "router.noop_arg"),
        ("help router", "router.command_receive_count"),
        ("help telemetry.housekeeping", "APID 129"),
        ("help watch", "--count"),
        ("send --help", "--raw"),
        ("help", "decode"),
    ] {
        assert!(succeeds(&folder, words).contains(part), "{words}");
    }
    fails(&folder, "help router.nop", 2, "did you mean router.noop?");
}

#[test]
fn bash_completes_verbs_commands_and_products_and_runs_no_name() {
    let folder = Folder::new(CAMERA);
    let dictionary = succeeds(&folder, "--config flightd.toml dictionary");
    fs::write(
        folder.path("saved"),
        dictionary.replace("router.noop_arg\"", "$(touch ran)\""),
    )
    .unwrap();
    let script = succeeds(&folder, "--dictionary saved completions bash");
    fs::write(folder.path("script"), script).unwrap();
    for (before, begun, completed) in [
        ("--json", "statu", "status"),
        ("send", "camera.c", "camera.capture"),
        ("get", "camera.t", "camera.temperature"),
    ] {
        let line = format!(
            "source ./script; COMP_WORDS=(flightctl {before} {begun}); COMP_CWORD=2; \
             _flightctl flightctl {begun} {before}; echo \"${{COMPREPLY[@]}}\""
        );
        let mut bash = Command::new("bash");
        let output = bash
            .args(["-c", &line])
            .current_dir(folder.path(""))
            .output();
        assert_eq!(ended(output.unwrap()).1.trim(), completed);
    }
    assert!(!folder.path("ran").exists());
}

#[test]
fn an_unknown_name_says_when_the_dictionary_is_only_the_bench_s() {
    let folder = Folder::new(CAMERA);
    let words = "plot capture gps.altitude --output x.svg";
    fails(&folder, words, 2, "this is the dictionary of the bench");
    let (status, _, errors) = run(&folder, &format!("--config flightd.toml {words}"));
    assert!(
        status == 2 && errors.contains("no item matches") && !errors.contains("bench"),
        "{errors}"
    );
}
