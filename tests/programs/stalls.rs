//! Readers that have stopped hold nothing up, and a daemon with nothing to do does nothing.

use std::fs::File;
use std::io::Write;
use std::net::TcpStream;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::time::Instant;

use flightd_components::Status::Success;
use flightd_tests::{Daemon, Folder, Ground, PATIENCE, Pty, command, wait_for};
use flightd_wire::framing::Framing;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::signal::Signal;

use crate::uplink::{noop, noops, on_a_uart, packet, tcp_link};

/// Checks that a daemon with `tick_hz = 1` neither spins nor polls.
#[track_caller]
pub fn assert_rests(daemon: &Daemon) {
    let mut socket = daemon.connect();
    socket.subscribe("system.uptime");
    let start = Instant::now();
    let used = || (daemon.cpu_time(), daemon.status("voluntary_ctxt_switches"));
    let before = used();
    (0..3).for_each(|_| drop(socket.item()));
    let (after, span) = (used(), start.elapsed());
    let (cpu, wakes) = (after.0 - before.0, after.1 - before.1);
    assert!(cpu < span / 20, "{cpu:?} of processor time in {span:?}");
    assert!(
        wakes < 10 * (span.as_secs() + 1),
        "{wakes} wakes in {span:?}"
    );
}

#[test]
fn at_rest_the_daemon_wakes_only_for_its_ticks() {
    let (pty, (address, tcp), (mut udp, modem)) = (Pty::new(), tcp_link(), Ground::udp());
    let daemon = Daemon::start(&format!("tick_hz = 1\n{}{tcp}{modem}", pty.link()));
    let (mut serial, mut tcp) = (Ground::serial(&pty), Ground::tcp(address));
    for (sequence, ground) in (1..).zip([&mut serial, &mut tcp, &mut udp]) {
        ground.send(&[noop(sequence)]);
        ground.outcome(sequence);
    }
    assert_rests(&daemon);
}

#[test]
fn a_uart_that_nobody_reads_stops_neither_commands_nor_the_socket_nor_sigterm() {
    let mut pty = Pty::new();
    let mut daemon = Daemon::start(&format!("tick_hz = 1\n{}", pty.link()));
    let mut line = Vec::new();
    for packet in noops(3000) {
        Framing::Sync.frame(&packet, &mut line);
    }
    pty.master.write_all(&line).unwrap();

    let mut socket = daemon.connect();
    socket.wait_for("router.command_success_count", "3000");
    assert!(socket.count("radio.tx_drop_count") > 0);
    assert_eq!(socket.send("router.noop"), Success);
    assert_rests(&daemon);
    daemon.signal(Signal::SIGTERM);
    assert_eq!(daemon.wait().code(), Some(0));
}

#[test]
fn a_tcp_ground_that_stops_reading_loses_telemetry_but_no_command_and_keeps_its_connection() {
    let (address, link) = tcp_link();
    let daemon = Daemon::start(&format!("tick_hz = 1\n{link}"));
    let mut stream = TcpStream::connect(address).unwrap();
    stream.set_write_timeout(Some(PATIENCE)).unwrap();
    let mut socket = daemon.connect();
    // Each comes back as an error packet, which fills the kernel's buffers soonest.
    let (bad, mut sent) = (packet(1280, |_| ()).repeat(500), 0);
    wait_for("the link to drop", || {
        stream.write_all(&bad).unwrap();
        sent += 500;
        socket.wait_for("umbilical.rx_packet_count", &sent.to_string());
        (socket.count("umbilical.tx_drop_count") > 10).then_some(())
    });
    stream.write_all(&noop(1)).unwrap();
    socket.wait_for("router.command_success_count", "1");
    assert_rests(&daemon);

    let mut ground = Ground::new(stream, Framing::Raw);
    ground.send(&[noop(2)]);
    assert_eq!(ground.outcome(2), Success as u8);
}

#[test]
fn a_subscriber_that_never_reads_costs_the_ground_nothing() {
    let (address, link) = tcp_link();
    let daemon = Daemon::start(&link);
    let mut deaf = daemon.connect();
    deaf.subscribe("*");
    let mut ground = Ground::tcp(address);
    ground.send(&noops(5000));
    ground.wait_for("every outcome", |received| received.outcomes.len() == 5000);
    let mut socket = daemon.connect();
    wait_for("the drops to be counted", || {
        (socket.count("system.subscriber_drop_count") > 0).then_some(())
    });
}

#[test]
fn a_log_that_nobody_reads_loses_lines_and_holds_up_no_command() {
    let pipe = nix::unistd::pipe2(OFlag::O_CLOEXEC).unwrap();
    let journal = UnixStream::pair().unwrap();
    let journal = (OwnedFd::from(journal.0), OwnedFd::from(journal.1));
    for (_unread, log) in [pipe, journal] {
        let mut log = File::from(log);
        fcntl(&log, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).unwrap();
        while log.write(&[b'\n'; 4096]).is_ok() {}
        fcntl(&log, FcntlArg::F_SETFL(OFlag::empty())).unwrap();

        let folder = Folder::new("");
        let mut daemon = Daemon::spawn(folder.command().stderr(log), folder);
        let mut socket = daemon.connect();
        (0..20).for_each(|_| assert_eq!(socket.send("router.noop"), Success));
        wait_for("the drops to be counted", || {
            (socket.count("system.log_drop_count") >= 20).then_some(())
        });
        daemon.signal(Signal::SIGTERM);
        assert_eq!(daemon.wait().code(), Some(0));
    }
}

#[test]
fn a_flood_of_events_is_cut_short_in_the_log_and_hides_no_warning() {
    let (daemon, mut ground) = on_a_uart("");
    ground.send(&noops(2000));
    ground.send(&[command(9000, 0x0501, &[])]);
    let log = wait_for("the warning", || {
        Some(daemon.log()).filter(|log| log.contains("protector.rejected_protected_command"))
    });
    assert!(log.contains("because they came too fast"));
    assert!(log.lines().count() < 2000);
}

#[test]
fn while_the_transmitter_is_off_under_load_subscribers_go_on_and_then_the_downlink_resumes() {
    let (address, link) = tcp_link();
    let daemon = Daemon::start(&link);
    let mut subscriber = crate::pass::subscriber(&daemon);
    let mut ground = Ground::tcp(address);
    let mut load = noops(2000);
    load[999] = command(999, 0x0200, &[0]);
    load[1000] = command(1000, 0x0501, &[]);
    ground.send(&load);
    // The switch is answered once the disk has it, so its outcomes come out of turn.
    let mut seen: Vec<_> = (0..2000).map(|_| subscriber.item().bytes).collect();
    seen.sort();
    assert!(
        (0..2000_u16)
            .zip(seen)
            .all(|(number, it)| it[..2] == number.to_be_bytes())
    );

    ground.send(&[command(2000, 0x0500, &[])]);
    ground.outcome(2000);
    ground.send(&[noop(2001)]);
    ground.outcome(2001);
    let answered = ground.received().outcomes.iter().map(|outcome| outcome.0);
    assert!(answered.eq((0..1000).chain(2000..2002)));
}
