//! A process as a component. The process here is a bare connection, which can also misbehave.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::mpsc;

use flightd_components::Status;
use flightd_components::dictionary::Kind;
use flightd_ipc::protocol::{Byte, Refusal, Reply, Request};
use flightd_tests::{Daemon, Folder, Ground, NOOP, PATIENCE, Pty, Socket, command, wait_for};

const CAPTURE: u16 = 0x4000;
const FIRST_ITEM: u16 = 0x4000;
const IMAGE: u16 = 0x400;

const CAMERA: &str = r#"
name = "camera"
instance = 64
commands = [
  { name = "capture", args = [{ name = "exposure_ms", type = "u16", min = 1, max = 5000 }] },
  { name = "erase", protected = true },
  { name = "label", args = [{ name = "text", type = "string", max_length = 4 }] },
]
events = [{ name = "captured", params = [{ name = "frame", type = "u32" }] }]
products = [{ name = "temperature", type = "f32", max = 150, unit = "degC" }]
faults = [{ name = "overheat", params = [{ name = "by", type = "u8" }] }]
packets = [{ name = "image" }]
"#;

/// A daemon with the camera. `more` may start with further keys of it.
fn start(more: &str) -> Daemon {
    Daemon::start(&format!("[[process]]{CAMERA}{more}"))
}

fn response(fault: &str) -> String {
    format!("\n[[fault_response]]\nfault = {fault:?}\ncommand = \"router.noop_arg\"\nargs = [7]\n")
}

fn attach(daemon: &Daemon) -> Socket {
    let mut camera = daemon.connect();
    camera.ask(Request::Attach { name: "camera" }, |reply| {
        assert_eq!(reply, Reply::Done)
    });
    camera
}

fn publish(kind: Kind, id: u16, bytes: &[u8]) -> Request<'_> {
    Request::Publish {
        kind: Byte(kind),
        id,
        bytes,
    }
}

fn refusal(socket: &mut Socket, request: Request) -> (Refusal, String) {
    socket.ask(request, |reply| match reply {
        Reply::Refused { refusal, cause } => (refusal, cause.into()),
        other => panic!("{other:?}"),
    })
}

fn begin(client: &mut Socket, line: &str, arm: bool) {
    let (id, arguments) = client.encode(line);
    client.tell(Request::Command {
        arm,
        id,
        arguments: &arguments,
    });
}

fn answer(client: &mut Socket) -> Status {
    client.reply(|reply| match reply {
        Reply::Answer { status } => status.0,
        other => panic!("{other:?}"),
    })
}

/// The ticket, id and arguments of the next command for the process.
fn call(camera: &mut Socket) -> (u32, u16, Vec<u8>) {
    camera.unasked(|reply| match reply {
        Reply::Execute {
            ticket,
            id,
            arguments,
        } => (ticket, id, arguments.into()),
        other => panic!("{other:?}"),
    })
}

#[test]
fn only_checked_commands_reach_a_process_and_each_sender_gets_its_own_outcome() {
    let daemon = start("timeout_s = 60");
    let (mut camera, mut first, mut second) = (attach(&daemon), daemon.connect(), daemon.connect());
    for (id, arguments, status) in [
        (CAPTURE, &[0, 0][..], Status::ValidationError),
        (CAPTURE, &[1], Status::LengthError),
        (CAPTURE + 1, &[], Status::Rejected),
        (CAPTURE + 2, &[0xFF], Status::ValidationError),
        (CAPTURE + 3, &[], Status::IdError),
    ] {
        first.tell(Request::Command {
            arm: false,
            id,
            arguments,
        });
        assert_eq!(answer(&mut first), status);
    }

    begin(&mut first, "camera.label ab", false);
    let (label, id, arguments) = call(&mut camera);
    assert_eq!((id, &*arguments), (CAPTURE + 2, &b"ab\0\0"[..]));
    begin(&mut second, "camera.erase", true);
    let (erase, ..) = call(&mut camera);
    camera.tell(Request::Outcome {
        ticket: erase,
        success: false,
    });
    assert_eq!(answer(&mut second), Status::Failure);
    camera.tell(Request::Outcome {
        ticket: label,
        success: true,
    });
    assert_eq!(answer(&mut first), Status::Success);
}

#[test]
fn a_process_that_dies_fails_its_commands_and_while_it_is_away_they_are_dropped() {
    let daemon = start("timeout_s = 60");
    let mut client = daemon.connect();
    assert_eq!(client.send("camera.capture 1"), Status::Dropped);
    let mut camera = attach(&daemon);
    begin(&mut client, "camera.capture 2", false);
    assert_eq!(call(&mut camera).2, [0, 2]);
    drop(camera);
    assert_eq!(answer(&mut client), Status::Failure);
    assert_eq!(client.get("camera.process_state").unwrap(), "away");
    assert_eq!(client.send("camera.capture 3"), Status::Dropped);

    let mut camera = attach(&daemon);
    begin(&mut client, "camera.capture 4", false);
    assert_eq!(call(&mut camera).2, [0, 4]);
}

#[test]
fn a_command_times_out_when_its_process_hangs_and_a_late_outcome_counts_for_nothing() {
    let daemon = start("timeout_s = 0.2");
    let (mut camera, mut client) = (attach(&daemon), daemon.connect());
    assert_eq!(client.send("camera.capture 1"), Status::Timeout);
    let (ticket, ..) = call(&mut camera);
    camera.tell(Request::Outcome {
        ticket,
        success: true,
    });
    assert_eq!(camera.count("router.command_success_count"), 0);
    assert_eq!(client.send("camera.erase"), Status::Rejected);
}

#[test]
fn a_hung_process_holds_1024_commands_and_no_other_waits_for_it() {
    let daemon = start("timeout_s = 60");
    let (camera, mut client) = (attach(&daemon), daemon.connect());
    (0..1024).for_each(|_| begin(&mut client, "camera.capture 1", false));
    assert_eq!(client.send("camera.capture 1"), Status::Dropped);
    assert_eq!(client.send("router.noop"), Status::Success);
    drop(camera);
    (0..1024).for_each(|_| assert_eq!(answer(&mut client), Status::Failure));
}

#[test]
fn a_process_cannot_answer_for_another() {
    let daemon = start("timeout_s = 60\n[[process]]\nname = \"gps\"\ninstance = 126");
    let (mut camera, mut gps, mut client) = (attach(&daemon), daemon.connect(), daemon.connect());
    gps.ask(Request::Attach { name: "gps" }, |reply| {
        assert_eq!(reply, Reply::Done)
    });
    begin(&mut client, "camera.capture 1", false);
    let (ticket, ..) = call(&mut camera);
    gps.tell(Request::Outcome {
        ticket,
        success: true,
    });
    assert_eq!(
        refusal(&mut gps, publish(Kind::Event, FIRST_ITEM, &[0; 4])).0,
        Refusal::Invalid
    );
    camera.tell(Request::Outcome {
        ticket,
        success: false,
    });
    assert_eq!(answer(&mut client), Status::Failure);
}

#[test]
fn the_ground_commands_a_process_and_gets_its_events_products_packets_and_fault_responses() {
    let pty = Pty::new();
    let beacon = "[[packet]]\nname = \"beacon\"\napid = 130\nperiod_s = 1\nproducts = [\"camera.temperature\"]\n";
    let daemon = start(&[&response("camera.overheat"), beacon, &pty.link()].concat());
    let (mut camera, mut ground) = (attach(&daemon), Ground::serial(&pty));
    ground.send(&[command(1, CAPTURE, &[0, 10])]);
    let (ticket, ..) = call(&mut camera);
    let (temperature, image) = (21.5_f32.to_be_bytes(), [0xAB; 1246]);
    camera.tell(publish(Kind::Event, FIRST_ITEM, &[0, 0, 0, 1]));
    camera.tell(publish(Kind::Product, FIRST_ITEM, &temperature));
    camera.tell(publish(Kind::Packet, IMAGE, &image));
    camera.tell(publish(Kind::Fault, FIRST_ITEM, &[3]));
    camera.tell(Request::Outcome {
        ticket,
        success: true,
    });

    assert_eq!(ground.outcome(1), Status::Success as u8);
    let responded = camera
        .dictionary
        .find(Kind::Event, "router.noop_arg_received")
        .unwrap()
        .id;
    let received = ground.wait_for("the beacon and the image", |received| {
        received.data_of(130).contains(&&temperature[..]) && received.data_of(IMAGE) == [image]
    });
    assert_eq!(
        (received.count(FIRST_ITEM), received.count(responded)),
        (1, 1)
    );
}

/// Publishes every kind of item as fast as the daemon takes them, while `test` runs.
fn beside_a_flood(daemon: &Daemon, test: impl FnOnce()) {
    let mut camera = attach(daemon);
    let mut frames = Vec::new();
    for request in [
        publish(Kind::Event, FIRST_ITEM, &[0; 4]),
        publish(Kind::Product, FIRST_ITEM, &[0; 4]),
        publish(Kind::Fault, FIRST_ITEM, &[3]),
        publish(Kind::Packet, IMAGE, &[0; 1246]),
    ] {
        request.write(1, &mut frames);
    }
    let frames = frames.repeat(100);
    (0..10).for_each(|_| camera.write(&frames));
    std::thread::scope(|scope| {
        let (_running, ended) = mpsc::channel::<()>();
        scope.spawn(move || {
            while ended.try_recv() == Err(mpsc::TryRecvError::Empty) {
                camera.write(&frames);
            }
        });
        test();
    });
}

#[test]
fn a_process_that_floods_keeps_neither_the_radio_nor_an_operator_from_commanding() {
    let pty = Pty::new();
    let daemon = start(&[response("camera.overheat"), pty.link()].concat());
    let mut ground = Ground::serial(&pty);
    beside_a_flood(&daemon, || {
        ground.send(&[command(1, 0x0300, &[])]);
        assert_eq!(ground.outcome(1), Status::Success as u8);
        assert_eq!(daemon.connect().send("router.noop"), Status::Success);
    });
}

#[test]
fn a_process_that_floods_does_not_hold_up_the_uplink_of_a_tcp_peer_that_reads_slowly() {
    let address = flightd_tests::free_address();
    let daemon = start(&format!(
        "[[link]]\nname = 'modem'\ntype = 'tcp'\nlisten = '{address}'\nqueue_bytes = 8000000"
    ));
    let (peer, mut client) = (TcpStream::connect(address).unwrap(), daemon.connect());
    peer.set_read_timeout(Some(PATIENCE)).unwrap();
    let read_until = |what: &str, client: &mut Socket, done: fn(&mut Socket) -> bool| {
        wait_for(what, || {
            (&peer).read_exact(&mut [0; 1 << 16]).unwrap();
            done(client).then_some(())
        })
    };
    beside_a_flood(&daemon, || {
        read_until("a full queue", &mut client, |client| {
            client.count("modem.tx_drop_count") > 0
        });
        (&peer).write_all(&NOOP).unwrap();
        read_until("the command", &mut client, |client| {
            client.count("router.command_receive_count") == 1
        });
    });
}

#[test]
fn what_does_not_fit_the_declaration_is_refused_with_the_cause_and_reported() {
    let daemon = start("");
    let (mut camera, mut watcher) = (attach(&daemon), daemon.connect());
    watcher.subscribe("camera.process_item_refused");
    for (request, cause) in [
        (
            publish(Kind::Event, FIRST_ITEM + 1, &[]),
            "declares no event with the id 16385",
        ),
        (
            publish(Kind::Event, FIRST_ITEM + 252, &[]),
            "declares no event",
        ),
        (publish(Kind::Fault, 0x0700, &[]), "declares no fault"),
        (
            publish(Kind::Command, CAPTURE, &[0, 1]),
            "declares no command",
        ),
        (publish(Kind::Packet, 129, &[]), "declares no packet"),
        (
            publish(Kind::Event, FIRST_ITEM, &[0; 5]),
            "captured takes 4 bytes",
        ),
        (
            publish(Kind::Product, FIRST_ITEM, &151_f32.to_be_bytes()),
            "temperature takes f32, at most 150",
        ),
        (
            publish(Kind::Product, FIRST_ITEM, &f32::NAN.to_be_bytes()),
            "at most 150",
        ),
        (
            publish(Kind::Packet, IMAGE, &[0; 1247]),
            "image takes 1246 bytes",
        ),
    ] {
        let refused = refusal(&mut camera, request);
        assert!(
            refused.0 == Refusal::Invalid && refused.1.contains(cause),
            "{refused:?}"
        );
        assert_eq!(watcher.item().name, "camera.process_item_refused");
    }
    assert_eq!(camera.get("camera.temperature"), None);
}

#[test]
fn only_one_connection_is_a_declared_process_and_no_other_may_publish() {
    let daemon = start("");
    let (_camera, mut other) = (attach(&daemon), daemon.connect());
    assert_eq!(
        refusal(&mut other, Request::Attach { name: "CAMERA" }).0,
        Refusal::Busy
    );
    let unknown = refusal(&mut other, Request::Attach { name: "router" });
    assert!(
        unknown
            .1
            .contains(r#"no process "router", only ["camera"]"#),
        "{unknown:?}"
    );

    other.subscribe("system.publish_denied");
    for request in [publish(Kind::Fault, FIRST_ITEM, &[1]), Request::Heartbeat] {
        assert_eq!(refusal(&mut other, request).0, Refusal::Denied);
        assert_eq!(other.item().words, nix::unistd::geteuid().to_string());
    }
    drop(other);
    assert_eq!(
        daemon.connect().get("camera.process_state").unwrap(),
        "attached"
    );
}

#[test]
fn each_silence_raises_its_fault_once_whether_the_process_is_away_or_attached() {
    let daemon = start(&format!("heartbeat_s = 0.3{}", response("camera.silent")));
    let mut client = daemon.connect();
    client.wait_for("router.noop_arg_last_value", "7");
    client.subscribe("camera.process_state");
    let mut camera = attach(&daemon);
    assert_eq!(
        [client.item().words, client.item().words],
        ["attached", "silent"]
    );
    camera.tell(Request::Heartbeat);
    assert_eq!(
        [client.item().words, client.item().words],
        ["attached", "silent"]
    );

    client.subscribe("system.uptime");
    assert_eq!(
        [client.item().name, client.item().name],
        ["system.uptime"; 2]
    );
    assert_eq!(client.count("router.command_receive_count"), 3);
}

#[test]
fn a_process_from_a_file_of_its_own_stands_in_the_dictionary_and_the_protected_list() {
    let folder = Folder::new(
        "[[process]]\nfile = \"camera.toml\"\n[protector]\ncommands = [\"camera.capture\"]",
    );
    std::fs::write(
        folder.path("camera.toml"),
        format!("\u{FEFF}{}", CAMERA.replace('\n', "\r\n")),
    )
    .unwrap();
    let daemon = Daemon::spawn(&mut folder.command(), folder);
    let mut client = daemon.connect();
    assert_eq!(
        client
            .dictionary
            .find(Kind::Packet, "camera.image")
            .unwrap()
            .id,
        IMAGE
    );
    assert_eq!(client.send("camera.capture 1"), Status::Rejected);
    assert_eq!(client.send_armed("camera.capture 1"), Status::Dropped);
}
