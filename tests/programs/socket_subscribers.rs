//! Subscriptions, and clients that do not read.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::thread;
use std::time::{Duration, Instant};

use flightd_components::Status;
use flightd_components::dictionary::Kind;
use flightd_ipc::protocol::{Byte, Kinds, Reply, Request, VERSION};
use flightd_tests::{Daemon, PATIENCE, Socket, wait_for};

const COUNTER: &str = r#"
[[process]]
name = "counter"
instance = 64
events = [{ name = "counted", params = [{ name = "count", type = "u32" }] }]
"#;

fn subscribe(socket: &mut Socket, kinds: Kinds, latest: bool, pattern: &str) {
    socket.ask(
        Request::Subscribe {
            kinds,
            latest,
            pattern,
        },
        |reply| assert_eq!(reply, Reply::Done),
    );
}

fn subscriber(daemon: &Daemon, pattern: &str) -> Socket {
    let mut socket = daemon.connect();
    socket.subscribe(pattern);
    socket
}

fn counter(daemon: &Daemon) -> Socket {
    let mut socket = daemon.connect();
    socket.ask(Request::Attach { name: "counter" }, |reply| {
        assert_eq!(reply, Reply::Done)
    });
    socket
}

/// Publishes the events, and waits until the daemon has taken them.
fn count(counter: &mut Socket, counts: std::ops::Range<u32>) {
    for count in counts {
        counter.tell(Request::Publish {
            kind: Byte(Kind::Event),
            id: 0x4000,
            bytes: &count.to_be_bytes(),
        });
    }
    assert_eq!(counter.send("router.noop"), Status::Success);
}

/// Reads until `total` events have come or been called lost, each in its place. Gives the lost ones.
fn account_for(subscriber: &mut Socket, total: u32) -> u32 {
    let (mut next, mut lost) = (0, 0);
    while next < total {
        subscriber.unasked(|reply| match reply {
            Reply::Item { bytes, .. } => {
                assert_eq!(bytes, next.to_be_bytes());
                next += 1;
            }
            Reply::Lost { count } => (next, lost) = (next + count as u32, lost + count as u32),
            other => panic!("{other:?}"),
        });
    }
    assert_eq!(next, total);
    lost
}

#[test]
fn a_subscriber_gets_what_fits_its_patterns_and_kinds_once() {
    let daemon = Daemon::start("");
    let mut socket = daemon.connect();
    let events = Kinds {
        products: false,
        packets: false,
        ..Kinds::ALL
    };
    for pattern in [
        "ROUTER.noop*",
        "*.noop_arg_received",
        "router.*_count",
        "telemetry.housekeeping",
    ] {
        subscribe(&mut socket, events, false, pattern);
    }
    for line in [
        "router.noop_arg 1",
        "telemetry.send_packet telemetry.housekeeping",
        "router.noop",
    ] {
        assert_eq!(socket.send(line), Status::Success);
    }
    let names: Vec<_> = socket
        .items_until("router.noop_received")
        .into_iter()
        .map(|item| item.name)
        .collect();
    assert_eq!(names, ["router.noop_arg_received", "router.noop_received"]);

    socket.subscribe("telemetry.housekeeping");
    assert_eq!(socket.item().kind, Kind::Packet);
}

#[test]
fn the_latest_value_comes_first_only_if_asked() {
    let daemon = Daemon::start("");
    let (mut asked, mut plain) = (
        daemon.connect(),
        subscriber(&daemon, "downlink.forwarding_state"),
    );
    subscribe(&mut asked, Kinds::ALL, true, "downlink.forwarding_state");
    asked.send_armed("downlink.disable_forwarding");
    assert_eq!(
        [asked.item().words, asked.item().words],
        ["enabled", "disabled"]
    );
    assert_eq!(plain.item().words, "disabled");
}

#[test]
fn beside_a_frozen_subscriber_a_live_one_gets_30000_events_at_10000_a_second_and_memory_stays_flat()
{
    let daemon = Daemon::start(COUNTER);
    let (mut frozen, mut live) = (
        subscriber(&daemon, "counter.counted"),
        subscriber(&daemon, "counter.counted"),
    );
    let mut counter = counter(&daemon);
    let reader = thread::spawn(move || account_for(&mut live, 30_000));
    let start = Instant::now();
    for batch in 0..300 {
        thread::sleep((Duration::from_millis(10) * batch).saturating_sub(start.elapsed()));
        count(&mut counter, batch * 100..(batch + 1) * 100);
    }
    assert_eq!(reader.join().unwrap(), 0, "lost by the live subscriber");

    // The queue of 512 KiB is full by now. These would take 3 MiB more.
    let full = daemon.status("VmRSS");
    count(&mut counter, 30_000..120_000);
    let grown = daemon.status("VmRSS").saturating_sub(full);
    assert!(grown < 512, "the daemon has grown by {grown} KiB");

    let lost = account_for(&mut frozen, 120_000);
    assert!(lost > 90_000, "{lost}");
    counter.wait_for("system.subscriber_drop_count", &lost.to_string());
}

#[test]
fn a_subscriber_that_fell_behind_gets_its_answers_is_told_its_loss_and_goes_on() {
    let daemon = Daemon::start(&format!("[ipc]\nqueue_bytes = 4096\n{COUNTER}"));
    let (mut slow, mut counter) = (subscriber(&daemon, "counter.counted"), counter(&daemon));
    count(&mut counter, 0..20_000);
    let (id, _) = slow.encode("router.noop");
    for _ in 0..100 {
        slow.tell(Request::Command {
            arm: false,
            id,
            arguments: &[],
        });
    }
    counter.wait_for("router.command_receive_count", "101");
    for _ in 0..100 {
        slow.reply(|reply| {
            assert_eq!(
                reply,
                Reply::Answer {
                    status: Byte(Status::Success)
                }
            )
        });
    }
    assert!(account_for(&mut slow, 20_000) > 0);
    count(&mut counter, 7..8);
    assert_eq!(slow.item().words, "7");
}

#[test]
fn a_client_that_reads_no_answers_is_held_up_alone_and_loses_none() {
    const COMMANDS: u32 = 60_000;
    let daemon = Daemon::start("[ipc]\nqueue_bytes = 4096");
    let (mut requests, mut expected) = (Vec::new(), Vec::new());
    Request::Hello { version: VERSION }.write(1, &mut requests);
    Reply::Hello { version: VERSION }.write(1, &mut expected);
    for tag in 1..=COMMANDS {
        Request::Command {
            arm: false,
            id: 0x0300,
            arguments: &[],
        }
        .write(tag, &mut requests);
        Reply::Answer {
            status: Byte(Status::Success),
        }
        .write(tag, &mut expected);
    }
    let mut stream = UnixStream::connect(daemon.socket_path()).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut writing = stream.try_clone().unwrap();
    let writer = thread::spawn(move || writing.write_all(&requests).unwrap());

    // A client that is listened to has a turn between any two requests of another.
    let (mut other, mut before) = (daemon.connect(), 0);
    let taken = wait_for("the daemon to stop listening", || {
        let now = other.count("router.command_receive_count");
        (std::mem::replace(&mut before, now) == now && now > 5000).then_some(now)
    });
    assert!(taken < COMMANDS.into(), "all answers were queued");
    assert_eq!(other.send("router.noop"), Status::Success);

    let mut replies = vec![0; expected.len()];
    stream.read_exact(&mut replies).unwrap();
    assert!(
        replies == expected,
        "the answers are not one for each command, in order"
    );
    writer.join().unwrap();
}

#[test]
fn a_subscriber_goes_on_when_another_of_the_same_items_has_left() {
    let daemon = Daemon::start("");
    let mut staying = subscriber(&daemon, "router.noop_arg_received");
    let sockets = || {
        let open = daemon.descriptors().into_iter();
        open.filter(|it| it.to_string_lossy().starts_with("socket:"))
            .count()
    };
    let before = sockets();
    drop(subscriber(&daemon, "router.*"));
    wait_for("the other to be gone", || {
        (sockets() <= before).then_some(())
    });
    assert_eq!(daemon.connect().send("router.noop_arg 7"), Status::Success);
    assert_eq!(staying.item().name, "router.noop_arg_received");
}
