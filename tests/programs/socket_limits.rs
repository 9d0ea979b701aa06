//! The socket's file and limits, and clients that break the protocol.

use std::io::{Read, Write};
use std::net::Shutdown;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixStream;
use std::process::Command;

use flightd_components::Status;
use flightd_ipc::protocol::{Kinds, LENGTH, MAX_REPLY, Reply, Request, VERSION, peek_frame};
use flightd_tests::{Daemon, Folder, PATIENCE, wait_for};
use nix::sys::signal::Signal;

const HELLO: Request = Request::Hello { version: VERSION };

fn frames(requests: &[Request]) -> Vec<u8> {
    let mut bytes = Vec::new();
    requests
        .iter()
        .for_each(|request| request.write(1, &mut bytes));
    bytes
}

fn noop_arg(arguments: &[u8]) -> Request<'_> {
    Request::Command {
        arm: false,
        id: 0x0301,
        arguments,
    }
}

fn open(daemon: &Daemon, bytes: &[u8]) -> UnixStream {
    let mut stream = UnixStream::connect(daemon.socket_path()).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    // A daemon that has turned the client away takes no bytes.
    let _ = stream.write_all(bytes);
    stream
}

/// The next reply as `Debug` writes it, or `None` once the daemon has closed the connection.
fn next(stream: &mut UnixStream) -> Option<String> {
    let mut frame = Vec::new();
    while peek_frame(&frame, MAX_REPLY).unwrap().is_none() {
        let mut byte = [0];
        match stream.read(&mut byte) {
            Ok(1) => frame.extend(byte),
            Err(error) if error.kind() != std::io::ErrorKind::ConnectionReset => panic!("{error}"),
            _ => return None,
        }
    }
    Some(format!("{:?}", Reply::read(&frame[LENGTH..]).unwrap().1))
}

/// Connects until the daemon says no. Gives the connections that it took, and its reason.
fn fill(daemon: &Daemon) -> (Vec<UnixStream>, String) {
    let mut taken = Vec::new();
    while taken.len() < 100 {
        let mut stream = open(daemon, &frames(&[HELLO]));
        match next(&mut stream).unwrap() {
            reply if reply.starts_with("Hello") => taken.push(stream),
            reply => return (taken, reply),
        }
    }
    panic!("the daemon takes any number of clients");
}

fn freeze(daemon: &Daemon) {
    daemon.signal(Signal::SIGSTOP);
    let stat = format!("/proc/{}/stat", daemon.pid());
    wait_for("the daemon to stop", || {
        std::fs::read_to_string(&stat).unwrap().find(") T ")
    });
}

fn wait_until_it_serves(daemon: &Daemon) {
    wait_for("a command to succeed", || {
        let mut stream = open(daemon, &frames(&[HELLO, noop_arg(&[0; 4])]));
        next(&mut stream)
            .and(next(&mut stream))
            .filter(|reply| reply.contains("Success"))
    });
}

#[test]
fn nonsense_closes_that_connection_with_its_reason_and_no_other() {
    let daemon = Daemon::start("");
    let mut bystander = daemon.connect();
    let greeted = |digits: &str| {
        [
            frames(&[HELLO]),
            hex::decode(digits.replace(' ', "")).unwrap(),
        ]
        .concat()
    };
    for (bytes, cause) in [
        (
            frames(&[Request::Hello { version: 2 }]),
            "protocol version 2, and the daemon 1",
        ),
        (Vec::new(), "the first message must be a hello"),
        (
            b"GET / HTTP/1.1\r\n\r\n".to_vec(),
            "above the limit of 4096",
        ),
        (greeted("ffffffff"), "4294967295 bytes is above the limit"),
        (greeted("00001001"), "4097 bytes is above the limit"),
        (greeted("00000000"), "not a message"),
        (greeted("00000008 00000001 00000063"), "not a message"),
        (greeted("00000009 00000001 00000002 00"), "not a message"),
        (
            greeted("00000010 00000001 00000005 ffffffffffffffff"),
            "not a message",
        ),
    ] {
        let mut stream = open(&daemon, &[bytes, frames(&[noop_arg(&[0; 4])])].concat());
        let last = std::iter::from_fn(|| next(&mut stream)).last().unwrap();
        assert!(
            last.starts_with("Closed { refusal: Invalid") && last.contains(cause),
            "{last}"
        );
    }
    assert_eq!(bystander.count("router.command_receive_count"), 0);
    assert_eq!(bystander.send("router.noop"), Status::Success);
}

#[test]
fn the_longest_request_is_answered_even_if_it_comes_byte_by_byte_and_the_client_then_half_closes() {
    let daemon = Daemon::start("");
    let mut stream = open(&daemon, &frames(&[HELLO]));
    for byte in frames(&[noop_arg(&[0; 4096 - 19])]) {
        stream.write_all(&[byte]).unwrap();
    }
    stream.shutdown(Shutdown::Write).unwrap();
    assert!(
        next(&mut stream)
            .and(next(&mut stream))
            .unwrap()
            .contains("LengthError")
    );
}

#[test]
fn clients_that_leave_at_any_byte_leave_no_descriptor_and_only_whole_commands_run() {
    let daemon = Daemon::start("");
    let mut socket = daemon.connect();
    let sockets = || {
        daemon
            .descriptors()
            .iter()
            .filter(|to| to.to_string_lossy().starts_with("socket:"))
            .count()
    };
    let (before, bytes) = (sockets(), frames(&[HELLO, noop_arg(&[0; 4])]));
    for end in 0..=bytes.len() {
        open(&daemon, &bytes[..end]);
    }
    socket.wait_for("router.command_receive_count", "1");
    wait_for("the descriptors to be closed", || {
        (sockets() <= before).then_some(())
    });
    assert_eq!(socket.count("router.command_receive_count"), 1);
}

#[test]
fn a_pattern_too_long_or_too_many_is_refused_and_the_connection_goes_on() {
    let daemon = Daemon::start("");
    let mut socket = daemon.connect();
    let mut is_taken = |pattern: &str| {
        socket.ask(
            Request::Subscribe {
                kinds: Kinds::ALL,
                latest: false,
                pattern,
            },
            |reply| match reply {
                Reply::Refused { cause, .. } if cause.contains("64 patterns of 128 bytes") => false,
                Reply::Done => true,
                other => panic!("{other:?}"),
            },
        )
    };
    assert!(!is_taken(&"x".repeat(129)));
    assert_eq!((0..70).filter(|_| is_taken(&"x".repeat(128))).count(), 64);
    assert_eq!(socket.send("router.noop"), Status::Success);
}

#[test]
fn a_client_has_64_requests_in_a_pass_and_then_it_is_the_turn_of_the_next() {
    let daemon = Daemon::start("");
    let mut watcher = daemon.connect();
    watcher.subscribe("router.noop_arg_received");
    let mut clients = [1, 2].map(|number| (number, open(&daemon, &frames(&[HELLO]))));
    assert!(clients.iter_mut().all(|(_, stream)| next(stream).is_some()));

    freeze(&daemon);
    for (number, stream) in &mut clients {
        stream
            .write_all(&frames(&[noop_arg(&[0, 0, 0, *number]); 256]))
            .unwrap();
    }
    daemon.signal(Signal::SIGCONT);
    let senders: Vec<_> = (0..512).map(|_| watcher.item().words).collect();
    let turns: Vec<_> = senders.chunk_by(PartialEq::eq).map(<[_]>::len).collect();
    assert_eq!(turns, [64; 8]);
}

#[test]
fn clients_whose_commands_wait_for_the_disk_do_not_starve_a_later_one() {
    const BUSY: usize = 16;
    let daemon = Daemon::start("");
    let mut busy: Vec<_> = (0..BUSY).map(|_| daemon.connect()).collect();
    let mut last = daemon.connect();
    last.subscribe("telemetry.packet_period_set");
    last.subscribe("router.noop_arg_received");
    let changes = [100, 200].map(|period| {
        last.encode(&format!(
            "telemetry.set_packet_period telemetry.housekeeping {period}"
        ))
    });
    let changes = changes.each_ref().map(|(id, arguments)| Request::Command {
        arm: false,
        id: *id,
        arguments,
    });

    freeze(&daemon);
    for client in &mut busy {
        client.write(&frames(&changes.repeat(256)));
    }
    last.tell(noop_arg(&[0; 4]));
    daemon.signal(Signal::SIGCONT);
    last.reply(|_| ());
    let before = last.items_until("router.noop_arg_received").len() - 1;
    assert!(before <= BUSY * 64, "{before} commands went first");
}

#[test]
fn a_client_beyond_the_limit_is_told_so_and_a_freed_place_is_given_again() {
    let daemon = Daemon::start("[ipc]\nmax_clients = 5");
    let (mut taken, reason) = fill(&daemon);
    assert!(
        reason.contains("Busy") && reason.contains("limit of 5 clients"),
        "{reason}"
    );
    assert_eq!(taken.len(), 5);
    taken.pop();
    wait_until_it_serves(&daemon);
}

#[test]
fn at_the_descriptor_limit_the_daemon_neither_spins_nor_goes_deaf_and_serves_again() {
    let folder = Folder::new("");
    let (plain, mut limited) = (folder.command(), Command::new("sh"));
    limited.args(["-c", r#"ulimit -n 32 && exec "$@" 2>/dev/null"#, "sh"]);
    let daemon = Daemon::spawn(
        limited.arg(plain.get_program()).args(plain.get_args()),
        folder,
    );
    let mut early = daemon.connect();
    let (taken, reason) = fill(&daemon);
    assert!(reason.contains("limit of open files"), "{reason}");
    let waiting: Vec<_> = (0..50).map(|_| open(&daemon, &[])).collect();

    early.subscribe("system.uptime");
    early.item();
    let before = daemon.cpu_time();
    early.item();
    let used = daemon.cpu_time() - before;
    assert!(
        used.as_millis() < 200,
        "{used:?} of processor time in a second"
    );
    assert_eq!(early.send("router.noop"), Status::Success);

    drop((taken, waiting));
    wait_until_it_serves(&daemon);
}

#[test]
fn after_sigkill_a_new_daemon_binds_the_socket_for_its_user_and_group_alone() {
    let mut daemon = Daemon::start("");
    daemon.kill();
    assert!(daemon.socket_path().exists());
    daemon.start_again();
    assert_eq!(daemon.connect().send("router.noop"), Status::Success);
    assert_eq!(
        daemon.socket_path().metadata().unwrap().mode() & 0o7777,
        0o660
    );
}

#[test]
fn a_second_daemon_refuses_and_leaves_the_socket_alone_even_if_the_first_is_stopped() {
    let daemon = Daemon::start("");
    let inode = || daemon.socket_path().metadata().unwrap().ino();
    let before = inode();
    for signal in [Signal::SIGSTOP, Signal::SIGCONT] {
        daemon.signal(signal);
        let mut second = daemon.folder.command().spawn().unwrap();
        assert_eq!(
            wait_for("the second to end", || second.try_wait().unwrap()).code(),
            Some(1)
        );
    }
    assert_eq!(
        daemon.log().matches("another flightd is using it").count(),
        2
    );
    assert_eq!(inode(), before);
    assert_eq!(daemon.connect().send("router.noop"), Status::Success);
}
