//! flightctl runs no wrong command, and shows no old value as a present one.

use std::fs;
use std::net::SocketAddr;

use flightd_components::Status::Success;
use flightd_components::dictionary::Kind;
use flightd_ipc::Client;
use flightd_tests::{Daemon, Ground, PATIENCE, Pty, command, free_address, wait_for};
use flightd_wire::framing::SYNC_WORD;
use serde_json::{Value, json};

use crate::flightctl::{Running, fails, json_of, run, succeeds};
use crate::flightctl_top::Top;

const PROCESS: &str = "
[[packet]]
name = 'beacon'
apid = 200
products = ['p.latitude', 'p.longitude', 'p.altitude']
[[process]]
name = 'p'
instance = 64
commands = [{ name = 'photo', protected = true }, { name = 'cut', protected = true }]
products = [
  { name = 'latitude', type = 'f32' },
  { name = 'longitude', type = 'f32' },
  { name = 'altitude', type = 'f32', stale_s = 2 },
]
packets = [{ name = 'image' }]
";

struct Flight {
    daemon: Daemon,
    address: SocketAddr,
    process: Client,
    /// The options that make flightctl the ground.
    link: String,
}

impl Flight {
    /// `more` may begin with keys of the link.
    fn start(more: &str) -> Self {
        let address = free_address();
        let link = format!("[[link]]\nname = 'radio'\ntype = 'tcp'\nlisten = '{address}'");
        let daemon = Daemon::start(&format!("{link}\n{more}\n{PROCESS}"));
        let mut process = Client::connect(daemon.socket_path(), PATIENCE).unwrap();
        process.attach("p").unwrap();
        let flight = Self {
            daemon,
            address,
            process,
            link: format!("--timeout 30 --config ground.toml --link tcp://{address}"),
        };
        flight.ground_has("", "");
        flight
    }

    fn ground_has(&self, from: &str, to: &str) {
        let text = fs::read_to_string(self.daemon.folder.path("flightd.toml")).unwrap();
        assert!(text.contains(from));
        fs::write(
            self.daemon.folder.path("ground.toml"),
            text.replace(from, to),
        )
        .unwrap();
    }

    fn publish(&mut self, name: &str, value: u32) {
        assert!(
            self.process
                .publish(Kind::Product, name, &[&value])
                .unwrap()
        );
        // The answer comes after the daemon has taken the value.
        self.process.get().unwrap();
    }

    fn run(&self, words: &str) -> (i32, String, String) {
        run(&self.daemon.folder, &format!("{} {words}", self.link))
    }
}

#[test]
fn a_ground_with_one_more_command_at_the_top_runs_nothing_and_is_told_why() {
    let flight = Flight::start("");
    flight.ground_has("commands = [", "commands = [{ name = 'new' }, ");
    for words in ["send --arm p.photo", "send --arm --in 1s p.photo"] {
        let (status, out, errors) = flight.run(words);
        assert_eq!((status, &*out), (1, "p.photo: definition_mismatch\n"));
        assert!(errors.contains("another definition"), "{errors}");
    }
    let mut socket = flight.daemon.connect();
    assert_eq!(socket.count("protector.protected_command_forward_count"), 0);
    assert_eq!(socket.count("schedule.last_handle"), 0);
    assert_eq!(flight.run("send router.noop").0, 0);
}

#[test]
fn a_beacon_in_another_order_brings_a_warning_from_every_verb_that_shows_values() {
    let flight = Flight::start("[recorder]\nsync_s = 0");
    let differ = "the dictionaries differ";
    assert!(!flight.run("get p.latitude").2.contains(differ));
    flight.ground_has("'p.latitude', 'p.longitude'", "'p.longitude', 'p.latitude'");
    for words in ["get p.latitude", "status", "watch -n 3 p.latitude"] {
        let (status, _, errors) = flight.run(words);
        assert_eq!((status, errors.matches(differ).count()), (0, 1), "{errors}");
    }
    let folder = &flight.daemon.folder;
    for verb in ["decode", "decode --csv"] {
        fails(
            folder,
            &format!("--config ground.toml {verb} state/recorder p.latitude"),
            0,
            differ,
        );
    }
    Top::start(folder, &format!("{} top", flight.link)).shows(&[differ]);
}

/// The craft was at 700 and is at 25000. It plays the first down for longer than any test takes.
fn playing(playback: &str) -> Flight {
    let mut flight = Flight::start(&format!("downlink_bps = 12000\n[recorder]\n{playback}"));
    let mut socket = flight.daemon.connect();
    flight.publish("latitude", 700);
    assert_eq!(socket.send("router.noop_arg 700"), Success);
    for _ in 0..1000 {
        assert_eq!(
            socket.send("telemetry.send_packet telemetry.beacon"),
            Success
        );
        assert_eq!(
            socket.send("telemetry.send_packet telemetry.housekeeping"),
            Success
        );
    }
    flight.publish("latitude", 25000);
    assert_eq!(socket.send("router.noop_arg 25"), Success);
    assert_eq!(socket.send("recorder.play 0 4000000000"), Success);
    flight
}

#[test]
fn a_playback_is_never_shown_as_the_present_and_watch_marks_it() {
    for playback in ["", "playback = 'wrapped'"] {
        let flight = playing(playback);
        let (folder, link) = (&flight.daemon.folder, &flight.link);
        for _ in 0..3 {
            let values = json_of(folder, &format!("{link} get p.latitude"));
            assert_eq!(values, json!({"p.latitude": 25000.0}));
        }
        let status = json_of(folder, &format!("{link} status"));
        assert_eq!(status["router.noop_arg_last_value"], 25);

        let watch = Running::start(folder, &format!("--json {link} watch p.latitude"));
        let (mut live, mut played) = (0, 0);
        while live < 2 || played < 2 {
            let line: Value = serde_json::from_str(&watch.line()).unwrap();
            match line.get("playback") {
                None => {
                    assert_eq!(line["value"], 25000.0);
                    live += 1;
                }
                Some(mark) => played += usize::from(*mark == true && line["value"] == 700.0),
            }
        }
        drop(watch);

        let mut top = Top::start(folder, &format!("{link} top p.latitude"));
        top.shows(&["p.latitude", "25000  ▁▁▁"]);
        assert!(
            !top.screen().contents().contains('█'),
            "the plot has had another value"
        );
        assert_eq!(
            flight.daemon.connect().get("recorder.playing").unwrap(),
            "true"
        );
    }
}

#[test]
fn decode_marks_a_playback_in_a_capture_and_the_longest_packet_is_wrapped_whole() {
    for playback in ["", "playback = 'wrapped'"] {
        let mut flight = Flight::start(&format!("[recorder]\n{playback}"));
        let (mut ground, mut socket) = (Ground::tcp(flight.address), flight.daemon.connect());
        socket.wait_for("radio.state", "up");
        flight
            .process
            .publish_bytes(Kind::Packet, "image", &[7; 1246])
            .unwrap();
        flight.process.get().unwrap();
        ground.send(&[command(1, 0x0301, &700_u32.to_be_bytes())]);
        ground.outcome(1);
        assert_eq!(socket.send("recorder.play 0 4000000000"), Success);
        let folder = &flight.daemon.folder;
        let decode = "--config flightd.toml decode capture p.image router.noop_arg_received";
        let lines = wait_for("the playback", || {
            fs::write(folder.path("capture"), ground.received().packets.concat()).unwrap();
            Some(succeeds(folder, decode)).filter(|it| it.lines().count() == 4)
        });
        let lines: Vec<_> = lines.lines().collect();
        let (played, live): (Vec<&str>, _) =
            lines.iter().partition(|it| it.ends_with(" (playback)"));
        assert_eq!(live, lines[..2]);
        assert_eq!(
            played,
            Vec::from_iter(live.iter().map(|it| format!("{it} (playback)")))
        );
        assert!(live.iter().any(|it| it.contains(&"07".repeat(1246))));
    }
}

#[test]
fn a_wrapped_error_packet_holds_no_sync_word_that_an_echo_could_run() {
    let pty = Pty::new();
    let daemon = Daemon::start(&format!("[recorder]\nplayback = 'wrapped'\n{}", pty.link()));
    let mut ground = Ground::serial(&pty);
    let mut wrong = command(1, 0x0300, &SYNC_WORD);
    // As telemetry with a right checksum, it is quoted whole.
    (wrong[0], wrong[7]) = (wrong[0] ^ 0x10, wrong[7] ^ 0x10);
    ground.send(&[wrong]);
    ground.wait_for("the error packet", |it| !it.data_of(16).is_empty());
    assert_eq!(daemon.connect().send("recorder.play 0 4000000000"), Success);
    let inner = wait_for("its playback", || {
        let wrapped = ground.received().data_of(176);
        wrapped.iter().find(|it| it[1] == 16).map(|it| it.to_vec())
    });
    let quoted = flightd_wire::TelemetryPacket::parse(&inner).unwrap().data;
    assert!(quoted.ends_with(&[0xFE, 0xD4, 0xAF, 0]), "{quoted:x?}");
}

#[test]
fn the_altitude_of_a_dead_process_is_missing_and_its_latitude_has_an_age() {
    let mut flight = Flight::start("[recorder]\nsync_s = 0");
    let get =
        |flight: &Flight| json_of(&flight.daemon.folder, &format!("{} get p.a*", flight.link));
    assert_eq!(get(&flight), json!({"p.altitude": null}));
    flight.publish("latitude", 40);
    let watch = Running::start(
        &flight.daemon.folder,
        &format!("{} watch p.altitude", flight.link),
    );
    wait_for("a value", || {
        flight.publish("altitude", 700);
        watch
            .lines
            .try_recv()
            .ok()
            .filter(|it| it.ends_with(" 700"))
    });
    let Flight {
        daemon,
        process,
        link,
        ..
    } = flight;
    drop(process);
    while !watch.line().ends_with("p.altitude missing") {}
    drop(watch);

    let folder = &daemon.folder;
    assert_eq!(
        succeeds(folder, &format!("{link} get p.altitude")),
        "p.altitude  missing\n"
    );
    let table = succeeds(
        folder,
        "--config flightd.toml decode --csv state/recorder p.*itude",
    );
    let mut altitudes: Vec<_> = table.lines().skip(1).map(|it| it.contains("700")).collect();
    altitudes.dedup();
    assert!(altitudes.ends_with(&[true, false]), "{table}");

    let lines = wait_for("an age", || {
        Some(succeeds(folder, "get p.*itude router.*")).filter(|it| it.contains(" old)"))
    });
    let aged: Vec<_> = lines.lines().filter(|it| it.ends_with("s old)")).collect();
    assert!(
        matches!(aged[..], [line] if line.starts_with("p.latitude")),
        "{lines}"
    );
    fails(folder, "--json get p.latitude", 0, "p.latitude is ");
    Top::start(folder, "top p.*itude").shows(&["p.latitude", "40", "s old"]);
}

#[test]
fn through_a_station_get_status_and_top_give_the_age_of_what_has_stopped_coming() {
    let flight = Flight::start("");
    let (folder, link) = (
        &flight.daemon.folder,
        flight.link.replace("--timeout 30", ""),
    );
    let words = format!("{link} station pass --listen off");
    let station = Running::start(folder, &words);
    station.line();
    let ground = "--socket pass/flightd.sock";
    assert!(!succeeds(folder, &format!("{ground} status")).contains(" old"));
    succeeds(folder, "send --arm downlink.disable_forwarding");
    for verb in ["get system.uptime", "status"] {
        wait_for("an age", || {
            succeeds(folder, &format!("{ground} {verb}"))
                .contains("s old")
                .then_some(())
        });
    }
    Top::start(folder, &format!("{ground} top system.uptime")).shows(&["system.uptime", "s old"]);
}

#[test]
fn yamcs_is_set_up_from_a_dictionary_and_a_file_that_names_a_mission_s_own_items() {
    let flight = Flight::start("");
    let folder = &flight.daemon.folder;
    fs::write(folder.path("d.json"), succeeds(folder, "dictionary")).unwrap();
    // To flightctl, a component in Rust is one that the file names and does not declare.
    flight.ground_has(&PROCESS[PROCESS.find("[[process]]").unwrap()..], "");
    fails(
        folder,
        "--config ground.toml ground yamcs y",
        2,
        "p.latitude",
    );
    succeeds(
        folder,
        "--dictionary d.json --config ground.toml ground yamcs y",
    );
    let definitions = fs::read_to_string(folder.path("y/mdb/flightd.xml")).unwrap();
    assert!(definitions.contains("\"p_latitude\""));
}
