//! What the daemon tells systemd, with the test in systemd's place (see sd_notify(3)).

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::{SocketAddr, UnixDatagram, UnixStream};
use std::process::Command;
use std::thread;
use std::time::Duration;

use flightd_components::Status;
use flightd_ipc::protocol::{Request, VERSION};
use flightd_tests::{Daemon, Folder, Ground, NOOP, Pty, free_address, wait_for};
use nix::sys::signal::Signal;

const WATCHDOG: Duration = Duration::from_secs(1);
const PING: &str = "WATCHDOG=1";

/// systemd's end of `NOTIFY_SOCKET`.
struct Manager(UnixDatagram);

impl Manager {
    /// With the command that starts the daemon under it.
    fn new(folder: &Folder) -> (Self, Command) {
        let socket = UnixDatagram::bind(folder.path("notify")).unwrap();
        socket.set_nonblocking(true).unwrap();
        let mut command = folder.command();
        command
            .env("NOTIFY_SOCKET", folder.path("notify"))
            .env("WATCHDOG_USEC", WATCHDOG.as_micros().to_string())
            .env_remove("WATCHDOG_PID");
        (Self(socket), command)
    }

    fn take(&self) -> Option<String> {
        let mut message = [0; 4096];
        let length = self.0.recv(&mut message).ok()?;
        Some(String::from_utf8(message[..length].to_vec()).unwrap())
    }

    fn wait_for(&self, line: &str) -> String {
        wait_for(line, || {
            self.take().filter(|it| it.lines().any(|it| it == line))
        })
    }
}

#[test]
fn it_is_ready_once_its_socket_is_and_says_when_it_stops() {
    let folder = Folder::new(&Pty::new().link());
    let (manager, mut command) = Manager::new(&folder);
    let path = folder.path("flightd.sock");
    let (mut daemon, (ready, connection)) = thread::scope(|scope| {
        let waiter = scope.spawn(|| (manager.wait_for("READY=1"), UnixStream::connect(&path)));
        (Daemon::spawn(&mut command, folder), waiter.join().unwrap())
    });
    connection.unwrap();
    assert!(ready.contains("\nSTATUS=Flying with 1 link"), "{ready}");

    daemon.signal(Signal::SIGTERM);
    manager.wait_for("STOPPING=1");
    assert!(daemon.wait().success());
}

#[test]
fn the_status_line_tells_of_the_fallback() {
    let folder = Folder::new("");
    fs::rename(folder.path("flightd.toml"), folder.path("fallback.toml")).unwrap();
    let (manager, mut command) = Manager::new(&folder);
    command.arg("--fallback").arg(folder.path("fallback.toml"));
    let _daemon = Daemon::spawn(&mut command, folder);
    assert!(manager.wait_for("READY=1").contains("fallback"));
}

#[test]
fn the_notify_socket_may_be_abstract() {
    let folder = Folder::new("");
    let name = folder.path("notify").display().to_string();
    let socket = UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(&name).unwrap()).unwrap();
    socket.set_nonblocking(true).unwrap();
    let mut command = folder.command();
    let _daemon = Daemon::spawn(command.env("NOTIFY_SOCKET", format!("@{name}")), folder);
    Manager(socket).wait_for("READY=1");
}

#[test]
fn a_manager_that_stops_reading_holds_up_nothing_and_is_pinged_again_afterwards() {
    let folder = Folder::new("tick_hz = 100");
    let (manager, mut command) = Manager::new(&folder);
    let filler = UnixDatagram::unbound().unwrap();
    filler.set_nonblocking(true).unwrap();
    while filler.send_to(b"", folder.path("notify")).is_ok() {}

    let daemon = Daemon::spawn(&mut command, folder);
    let mut socket = daemon.connect();
    wait_for("a second of ticks", || {
        (socket.count("system.uptime") > 0).then_some(())
    });
    assert_eq!(socket.send("router.noop"), Status::Success);
    while manager.take().is_some() {}
    manager.wait_for(PING);
}

/// Writes `bytes` over and over, and reads whatever comes, until the daemon is gone.
fn flood<S: io::Read + Write + Send + 'static>(mut from: S, mut to: S, bytes: Vec<u8>) {
    thread::spawn(move || io::copy(&mut from, &mut io::sink()));
    thread::spawn(move || while to.write_all(&bytes).is_ok() {});
}

#[test]
fn no_ping_is_late_while_clients_and_uplink_flood_the_loop() {
    let address = free_address();
    let folder = Folder::new(&format!(
        "[[link]]\nname = \"umbilical\"\ntype = \"tcp\"\nlisten = \"{address}\""
    ));
    let (manager, mut command) = Manager::new(&folder);
    let daemon = Daemon::spawn(&mut command, folder);

    let uplink = std::net::TcpStream::connect(address).unwrap();
    flood(uplink.try_clone().unwrap(), uplink, NOOP.repeat(1000));
    for _ in 0..3 {
        let mut client = UnixStream::connect(daemon.socket_path()).unwrap();
        let (mut hello, mut noop) = (Vec::new(), Vec::new());
        Request::Hello { version: VERSION }.write(1, &mut hello);
        Request::Command {
            arm: false,
            id: 0x0300,
            arguments: &[],
        }
        .write(2, &mut noop);
        client.write_all(&hello).unwrap();
        flood(client.try_clone().unwrap(), client, noop.repeat(1000));
    }

    // By the daemon's own processor time, which a busy machine does not stretch.
    let start = daemon.cpu_time();
    let mut pinged = start;
    for _ in 0..400 {
        pinged = wait_for("a ping", || {
            let since = daemon.cpu_time() - pinged;
            let ping = manager.take();
            assert!(ping.is_some() || since < WATCHDOG, "no ping for {since:?}");
            ping.filter(|it| it == PING).map(|_| daemon.cpu_time())
        });
        if pinged - start > 2 * WATCHDOG {
            return;
        }
    }
    panic!("the flood did not keep the daemon busy");
}

#[test]
fn lines_for_the_journal_have_their_priority_and_no_time() {
    let pty = Pty::new();
    let folder = Folder::new(&pty.link());
    fs::rename(folder.path("flightd.toml"), folder.path("fallback.toml")).unwrap();
    let mut command = folder.command();
    let log = File::open(folder.path("log")).unwrap().metadata().unwrap();
    command
        .env("JOURNAL_STREAM", format!("{}:{}", log.dev(), log.ino()))
        .arg("--fallback")
        .arg(folder.path("fallback.toml"));
    let mut daemon = Daemon::spawn(&mut command, folder);
    Ground::serial(&pty).send(&[NOOP]);
    wait_for("the noop in the log", || {
        daemon.log().contains("\n<6>router.noop").then_some(())
    });
    daemon.connect().send_armed("system.restart");
    assert_eq!(daemon.wait().code(), Some(0));

    let log = daemon.log();
    assert!(log.starts_with("<3>"), "{log}");
    assert!(log.contains("\n<4>system.restarting\n"), "{log}");
    assert!(log.lines().all(|line| line.starts_with('<')), "{log}");
}

#[test]
fn a_journal_that_is_not_its_standard_error_gets_no_priorities() {
    let folder = Folder::new("");
    let daemon = Daemon::spawn(folder.command().env("JOURNAL_STREAM", "1:1"), folder);
    wait_for("a plain line", || {
        daemon
            .log()
            .contains("Z INFO  system.started")
            .then_some(())
    });
}
