//! `flightctl station`, between the built daemon and its clients.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::{fs, thread};

use flightd_components::Status;
use flightd_ipc::protocol::{Reply, Request};
use flightd_tests::{Folder, Ground, NOOP, PATIENCE, Socket, command, free_address, wait_for};
use flightd_wire::framing::Framing;
use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::craft::{Craft, Station, VIA, on_tcp, serial_links};
use crate::flightctl::{CAMERA, Running, fails, run, succeeds};
use crate::flightctl_link::a_pass;
use crate::flightctl_top::Top;

const ARM: u16 = 0x0200;
const PROTECTED: &str = "system.raise_fault system.test";
const FORWARDED: &str = "protector.protected_command_forward_count";
const SUCCESS: u8 = Status::Success as u8;
const REJECTED: u8 = Status::Rejected as u8;

#[test]
fn every_verb_and_plain_packets_work_through_a_station_on_every_kind_of_serial_link() {
    thread::scope(|threads| {
        for keys in serial_links() {
            threads.spawn(move || {
                let craft = Craft::fast(&keys);
                let station = craft.station();
                craft.client().wait_for("protector.armed_state", "unarmed");
                let mut ground = Ground::tcp(station.address);
                assert_eq!(ground.received().outcomes, []);
                succeeds(craft.folder(), &format!("{VIA} send --arm {PROTECTED}"));
                ground.send(&[NOOP]);
                assert_eq!(ground.outcome(1), SUCCESS, "{keys}");
                craft.client().wait_for("radio.rx_packet_count", "3");
                assert!(succeeds(craft.folder(), &format!("{VIA} status")).contains("radio  up"));
                // A TNC drops a shorter frame.
                let uplink = craft.radios.air().uplink.clone();
                let frames = uplink
                    .split(|byte| *byte == 0xC0)
                    .filter(|it| !it.is_empty());
                assert!(!keys.contains("kiss") || frames.map(<[u8]>::len).min() > Some(15));
            });
        }
    });
}

#[test]
fn a_station_on_tcp_serves_a_pass_keeps_others_off_and_outlives_a_restart() {
    let (mut daemon, link) = on_tcp("");
    let station = Station::start(&daemon.folder, &link);
    fails(
        &daemon.folder,
        &format!("{link} send router.noop"),
        2,
        "in use by a station",
    );
    fails(
        &daemon.folder,
        &format!("{link} station other"),
        2,
        "in use by a station",
    );
    let mut client = Socket::connect(&daemon.folder.path("pass/flightd.sock"));
    client.wait_for("protector.armed_state", "unarmed");
    a_pass(&daemon, VIA);
    fails(&daemon.folder, &format!("{VIA} preflight"), 2, "on board");
    let attached = client.ask(Request::Attach { name: "camera" }, |it| format!("{it:?}"));
    assert!(attached.contains("this is a ground station"), "{attached}");

    daemon.start_again();
    station.running.wait_for_note("the link is back");
    assert_eq!(client.send("router.noop"), Status::Success);
}

#[test]
fn a_second_flightctl_on_a_port_in_use_is_refused_before_it_transmits() {
    let craft = Craft::fast("");
    let (folder, link) = (craft.folder(), &craft.link);
    let watch = Running::start(folder, &format!("{link} watch"));
    watch.line();
    let other_name = fs::canonicalize(&craft.radios.device).unwrap();
    let other_name = format!("--link serial://{}?baud=300", other_name.display());
    for words in [
        format!("{link} send router.noop"),
        format!("{other_name} get"),
        format!("{link} station pass"),
    ] {
        fails(folder, &words, 2, "--link URL station DIR");
    }
    assert_eq!(craft.radios.air().uplink, b"");

    drop(watch);
    let _station = craft.station();
    fails(
        folder,
        &format!("{link} send router.noop"),
        2,
        "in use by another flightctl",
    );
    fails(
        folder,
        "--link serial:///none station pass",
        2,
        "a station is running in pass",
    );
    succeeds(folder, &format!("{VIA} send router.noop"));
}

#[test]
fn one_clients_arm_is_never_used_by_anothers_command() {
    let craft = Craft::fast("");
    let station = craft.station();
    let (mut script, mut other) = (craft.client(), craft.client());
    let [mut yamcs, mut cosmos] = [(); 2].map(|()| Ground::tcp(station.address));
    let (id, arguments) = script.encode(PROTECTED);

    yamcs.send(&[command(1, ARM, &[0])]);
    assert_eq!(yamcs.outcome(1), SUCCESS);
    assert_eq!(other.send(PROTECTED), Status::Rejected);
    assert_eq!(script.send("onboard_protector.arm 0"), Status::Success);
    cosmos.send(&[command(2, id, &arguments)]);
    assert_eq!(cosmos.outcome(2), REJECTED);
    assert_eq!(craft.count(FORWARDED), 0);

    // Each still has its own arm, for one command.
    yamcs.send(&[command(3, id, &arguments), command(4, id, &arguments)]);
    assert_eq!([yamcs.outcome(3), yamcs.outcome(4)], [SUCCESS, REJECTED]);
    assert_eq!(script.send(PROTECTED), Status::Success);
    assert_eq!(script.send(PROTECTED), Status::Rejected);

    // Neither a client nor a station that has ended leaves its arm to the next.
    assert_eq!(script.send("protector.arm 0"), Status::Success);
    drop(script);
    assert_eq!(other.send(PROTECTED), Status::Rejected);
    assert_eq!(other.send("protector.arm 0"), Status::Success);
    drop(station);
    let _station = craft.station();
    assert_eq!(craft.client().send(PROTECTED), Status::Rejected);
    assert_eq!(craft.count(FORWARDED), 2);
}

#[test]
fn clients_that_command_at_once_each_get_their_own_outcomes() {
    const ROUNDS: u16 = 10;
    let craft = Craft::fast("");
    let station = craft.station();
    let (id, arguments) = craft.client().encode(PROTECTED);
    thread::scope(|threads| {
        for (line, is_armed, status) in [
            (PROTECTED, true, Status::Success),
            (PROTECTED, false, Status::Rejected),
            ("router.noop_arg 868", false, Status::Failure),
        ] {
            let mut client = craft.client();
            let send = if is_armed {
                Socket::send_armed
            } else {
                Socket::send
            };
            threads.spawn(move || {
                (0..ROUNDS).for_each(|_| assert_eq!(send(&mut client, line), status))
            });
        }
        let mut yamcs = Ground::tcp(station.address);
        for count in 0..ROUNDS {
            yamcs.send(&[
                command(2 * count, ARM, &[0]),
                command(2 * count + 1, id, &arguments),
            ]);
        }
        craft
            .daemon
            .connect()
            .wait_for(FORWARDED, &(2 * ROUNDS).to_string());
    });
    let rejected = craft.count("protector.protected_command_reject_count");
    assert_eq!(
        [craft.count(FORWARDED), rejected],
        [2 * ROUNDS, ROUNDS].map(u64::from)
    );
}

#[test]
fn a_station_survives_its_radio_and_sends_nothing_late() {
    let craft = Craft::fast("");
    let (folder, send) = (craft.folder(), format!("{VIA} send router.noop_arg"));
    craft.radios.unplug();
    let station = craft.station();
    station.running.wait_for_note("that it is plugged in");
    fails(folder, &format!("{VIA} get"), 3, "the link is down");
    let watch = Running::start(folder, &format!("{VIA} watch router.noop_arg_received"));
    let mut client = craft.client();
    for round in 1..=2 {
        watch.wait_for_note(["the link is down", "waiting for the link"][round - 1]);
        fails(
            folder,
            &format!("{send} 666"),
            3,
            "the command was not sent",
        );
        assert_eq!(client.send("router.noop"), Status::Dropped);
        craft.radios.plug_in();
        wait_for("the link", || {
            (run(folder, &format!("{send} {round}")).0 == 0).then_some(())
        });
        assert!(watch.line().ends_with(&format!(" {round}")));
        assert_eq!(craft.count("radio.rx_packet_count"), round as u64);
        fails(folder, &format!("{} get", craft.link), 2, "in use");
        craft.radios.unplug();
    }
}

#[test]
fn the_command_of_a_client_that_has_left_is_not_sent_after_its_arm() {
    let craft = Craft::fast("");
    let _station = craft.station();
    let mut client = craft.client();
    client.wait_for("protector.armed_state", "unarmed");
    // While the air is stopped, the arm cannot have an outcome.
    let air = craft.radios.air();
    fails(
        craft.folder(),
        &format!("{VIA} --timeout 2 send --arm {PROTECTED}"),
        3,
        "did not answer",
    );
    client.ask(Request::Overrides, |_| ());
    client.ask(Request::Overrides, |_| ());
    drop(air);
    assert_eq!(client.send(PROTECTED), Status::Rejected);
    assert_eq!(craft.count(FORWARDED), 0);
}

#[test]
fn a_silent_craft_stays_commandable_and_its_old_values_are_not_given_as_present() {
    let craft = Craft::fast("");
    let (folder, _station) = (craft.folder(), craft.station());
    let mut client = craft.client();
    client.wait_for("downlink.forwarding_state", "enabled");
    let (status, _, notes) = run(
        folder,
        &format!("{VIA} send --arm downlink.disable_forwarding"),
    );
    assert!(status == 0 && notes.contains("cannot confirm"), "{notes}");
    craft
        .daemon
        .connect()
        .wait_for("downlink.forwarding_state", "disabled");

    let (status, _, notes) = run(folder, &format!("{VIA} send router.noop"));
    assert!(
        status == 3 && notes.contains("waiting up to") && notes.contains("may or may not"),
        "{notes}"
    );
    wait_for("the value to be overdue", || {
        client.get("system.uptime").is_none().then_some(())
    });
    assert!(succeeds(folder, &format!("{VIA} get system.uptime")).contains("system.uptime"));

    succeeds(folder, &format!("{VIA} send downlink.enable_forwarding"));
    client.wait_for("downlink.forwarding_state", "enabled");
}

#[test]
fn a_blind_command_gets_its_arm_while_the_transmitter_is_off() {
    let craft = Craft::fast("");
    let folder = craft.folder();
    succeeds(folder, "send --arm --blind downlink.disable_forwarding");
    let blind = |via: &str, forwarded: &str| {
        let send = format!("{via} --timeout 2 send --arm --blind {PROTECTED}");
        fails(folder, &send, 3, "may or may not have run");
        craft.daemon.connect().wait_for(FORWARDED, forwarded);
    };
    let unconfirmed = format!("{} --timeout 1 send --arm {PROTECTED}", craft.link);
    fails(folder, &unconfirmed, 3, "--blind");
    blind(&craft.link, "1");
    let _station = craft.station();
    blind(VIA, "2");
}

#[test]
fn a_station_gives_the_age_of_a_value_whose_packet_is_rare() {
    let craft = Craft::fast("periods = { 'telemetry.housekeeping' = 10 }");
    let _station = craft.station();
    wait_for("an age", || {
        let line = succeeds(craft.folder(), &format!("{VIA} get system.uptime"));
        line.contains("s old)").then_some(())
    });
}

#[test]
fn a_value_from_before_a_command_is_replaced_by_its_event_or_else_reported() {
    let craft = Craft::fast(
        "[[parameter]]\nname = 'ceiling'\ntype = 'f32'\ndefault = 30000\n\
         [[parameter]]\nname = 'floor'\ntype = 'u8'\ndefault = 1",
    );
    let (folder, _station) = (craft.folder(), craft.station());
    let send = |words: &str| succeeds(folder, &format!("{VIA} send {words}"));
    let get_old = |name: &str| {
        wait_for("an age", || {
            let (_, line, notes) = run(folder, &format!("{VIA} get parameters.{name}"));
            line.contains("s old)").then_some((line, notes))
        })
    };
    craft.client().wait_for("parameters.ceiling", "30000");
    send("telemetry.set_packet_period parameters.housekeeping 3600");
    send("telemetry.mute_event parameters.floor_changed");
    send("parameters.set_floor 2");
    send("parameters.set_ceiling 15000");

    assert_eq!(craft.client().get("parameters.ceiling").unwrap(), "15000");
    let (line, notes) = get_old("ceiling");
    assert!(
        line.contains(" 15000 ") && notes.is_empty(),
        "{line}{notes}"
    );
    let (line, notes) = get_old("floor");
    let warning = "parameters.floor is from before the last command";
    assert!(
        line.contains(" 1 ") && notes.contains(warning),
        "{line}{notes}"
    );
}

#[test]
fn a_playback_through_a_station_is_marked_and_never_a_latest_value() {
    for keys in ["", "playback = 'wrapped'"] {
        let craft = Craft::fast(&format!("[recorder]\n{keys}"));
        let (folder, _station, mut client) = (craft.folder(), craft.station(), craft.client());
        const VALUE: &str = "router.noop_arg_last_value";
        for value in ["700", "250"] {
            client.send(&format!("router.noop_arg {value}"));
            client.wait_for(VALUE, value);
        }
        client.subscribe(VALUE);
        let watch = Running::start(folder, &format!("{VIA} watch {VALUE}"));
        watch.line();
        succeeds(folder, &format!("{VIA} send recorder.play now-1h now"));
        while !watch.line().ends_with(" 700 (playback)") {}
        assert_eq!(client.get(VALUE).unwrap(), "250");
        client.send("router.noop_arg 1");
        let values = std::iter::repeat_with(|| client.item().bytes);
        assert!(
            values
                .take_while(|it| it[..] != [0, 0, 0, 1])
                .all(|it| it == 250_u32.to_be_bytes())
        );
    }
}

#[test]
fn top_commands_through_a_station_beside_a_watch() {
    let craft = Craft::fast(CAMERA);
    let _station = craft.station();
    let watch = Running::start(
        craft.folder(),
        &format!("{VIA} watch system.uptime router.noop_arg_received"),
    );
    watch.line();
    let mut top = Top::start(craft.folder(), &format!("{VIA} top"));
    top.shows(&["radio", "up"]);
    top.press("router.noop_arg 471\r");
    top.shows(&["router.noop_arg: success"]);
    top.shows(&["router.noop_arg_last_value", "471"]);
    while !watch.line().ends_with("router.noop_arg_received 471") {}
}

#[test]
fn a_station_with_another_dictionary_warns_each_client_and_runs_no_wrong_command() {
    let process =
        |commands| format!("[[process]]\nname = 'p'\ninstance = 64\ncommands = [{commands}]\n");
    let craft = Craft::fast(&process("{ name = 'photo' }, { name = 'cut' }"));
    let other = process("{ name = 'new' }, { name = 'photo' }, { name = 'cut' }")
        + "events = [{ name = 'e' }]";
    craft.folder().configure(&(craft.radios.link() + &other));
    let station = craft.station();
    station.running.wait_for_note("the dictionaries differ");
    fails(
        craft.folder(),
        &format!("{VIA} send --arm p.photo"),
        1,
        "definition_mismatch",
    );
    fails(
        craft.folder(),
        &format!("{VIA} get system.uptime"),
        0,
        "the dictionaries differ",
    );
}

#[test]
fn a_client_on_tcp_that_sends_nonsense_is_closed_and_nothing_of_it_is_transmitted() {
    let craft = Craft::fast("");
    let station = craft.station();
    let mut damaged = NOOP;
    damaged[9] ^= 1;
    for bytes in [&b"POST / HTTP/1.1\r\n\r\n"[..], &damaged] {
        let mut stream = TcpStream::connect(station.address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.write_all(&[bytes, &NOOP].concat()).unwrap();
        stream.read_to_end(&mut Vec::new()).unwrap();
    }
    let too_long = Request::Command {
        arm: false,
        id: 0x0300,
        arguments: &[0; 256],
    };
    let refused =
        |it: Reply| matches!(it, Reply::Answer { status } if status.0 == Status::LengthError);
    assert!(craft.client().ask(too_long, refused));
    // A command in pieces, from a client that does not stay for the outcome.
    let mut stream = TcpStream::connect(station.address).unwrap();
    NOOP.chunks(3).for_each(|it| stream.write_all(it).unwrap());
    drop(stream);
    craft
        .daemon
        .connect()
        .wait_for("radio.rx_packet_count", "1");
    let mut framed = Vec::new();
    Framing::Sync.frame(&NOOP, &mut framed);
    assert_eq!(craft.radios.air().uplink, framed);
}

#[test]
fn the_archive_has_both_directions_after_a_kill_and_after_a_signal() {
    let craft = Craft::fast("");
    for (value, signal) in [
        (71, Signal::SIGKILL),
        (72, Signal::SIGTERM),
        (73, Signal::SIGINT),
    ] {
        let mut station = craft.station();
        succeeds(
            craft.folder(),
            &format!("{VIA} send router.noop_arg {value}"),
        );
        // A kill may cost a second.
        let watch = Running::start(craft.folder(), &format!("{VIA} watch system.uptime"));
        (0..3)
            .filter(|_| signal == Signal::SIGKILL)
            .for_each(|_| drop(watch.line()));
        station.signal(signal);
        assert_eq!(
            station.running.exit_status(),
            (signal != Signal::SIGKILL).then_some(0)
        );
    }
    assert!(!craft.folder().path("pass/flightd.sock").exists());
    let lines = succeeds(
        craft.folder(),
        "--config flightd.toml --json decode pass router.noop_arg*",
    );
    let lines: Vec<Value> = lines
        .lines()
        .map(|it| serde_json::from_str(it).unwrap())
        .collect();
    for name in ["router.noop_arg", "router.noop_arg_received"] {
        let values = lines
            .iter()
            .filter(|it| it["name"] == name)
            .map(|it| it["value"].clone());
        assert_eq!(Value::from_iter(values), json!([71, 72, 73]), "{name}");
    }
}

#[test]
fn wrong_options_of_a_station_are_named() {
    let folder = Folder::new("");
    let taken = std::net::TcpListener::bind(free_address()).unwrap();
    let station = "--link serial:///none station";
    for (words, cause) in [
        ("station pass".into(), "needs --link"),
        (
            format!("{station} pass --listen everywhere"),
            "write HOST:PORT",
        ),
        (
            format!("{station} pass --listen {}", taken.local_addr().unwrap()),
            "cannot listen on",
        ),
        (
            format!("{station} flightd.toml"),
            "cannot make flightd.toml/",
        ),
        (
            format!("{station} {}", "x".repeat(120)),
            "too long for a socket",
        ),
    ] {
        fails(&folder, &words, 2, cause);
    }
}
