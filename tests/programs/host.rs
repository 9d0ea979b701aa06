//! The daemon and its host: readings, and responses through the real root helper. A script stands in for
//! `systemctl`; the system tests have the real one.

use std::fs;
use std::io::{Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::{UnixListener, UnixStream};
use std::process::{Child, Command, Stdio};

use flightd_components::Status::{self, Failure, Rejected, Success, Timeout};
use flightd_ipc::protocol::{Reply, Request};
use flightd_tests::{Daemon, Folder, program, wait_for};

const POWERS: &str = "[system]\nhelper = 'helper.sock'\nreboot = true\nset_time = true\n\
    units = ['camera.service', 'broken.service', 'other.service']\n";

/// With a `systemctl` that notes its arguments, and fails for one unit. It never may set the clock.
fn helper(folder: &Folder, connection: UnixStream) -> Child {
    let allowed = "reboot = true\nunits = ['camera.service', 'broken.service']";
    fs::write(folder.path("helper.toml"), allowed).unwrap();
    let tools = concat!(env!("CARGO_MANIFEST_DIR"), "/data/fake-systemctl");
    let end = || OwnedFd::from(connection.try_clone().unwrap());
    let mut helper = Command::new(program("flightd-helper"));
    helper
        .args(["--config", "helper.toml"])
        .current_dir(folder.path(""))
        .env("PATH", tools);
    helper
        .stdin(end())
        .stdout(end())
        .stderr(Stdio::null())
        .spawn()
        .unwrap()
}

fn calls(folder: &Folder) -> String {
    fs::read_to_string(folder.path("calls")).unwrap_or_default()
}

fn status(reply: Reply) -> Status {
    let Reply::Answer { status } = reply else {
        panic!("{reply:?}")
    };
    status.0
}

#[test]
fn cures_go_through_the_helper_and_have_its_outcome_while_other_commands_go_on() {
    let daemon = Daemon::start(POWERS);
    let listener = UnixListener::bind(daemon.folder.path("helper.sock")).unwrap();
    let (mut socket, mut watcher) = (daemon.connect(), daemon.connect());
    watcher.subscribe("system.host_command_*");
    for (line, expected, ending) in [
        (
            "system.start_unit camera.service",
            Success,
            "system.start_unit",
        ),
        (
            "system.stop_unit camera.service",
            Success,
            "system.stop_unit",
        ),
        (
            "system.restart_unit broken.service",
            Failure,
            "cause=failed",
        ),
        ("system.start_unit other.service", Failure, "cause=refused"),
        ("system.set_time 1500000000", Failure, "cause=refused"),
        ("system.reboot", Success, "system.reboot"),
    ] {
        let (id, arguments) = socket.encode(line);
        socket.tell(Request::Command {
            arm: true,
            id,
            arguments: &arguments,
        });
        let connection = listener.accept().unwrap().0;
        assert_eq!(watcher.send("router.noop"), Success);
        assert!(helper(&daemon.folder, connection).wait().unwrap().success());
        assert_eq!(socket.reply(status), expected, "{line}");
        assert!(watcher.item().words.ends_with(ending), "{line}");
    }
    let expected =
        "start -- camera.service\nstop -- camera.service\nrestart -- broken.service\nreboot\n";
    assert_eq!(calls(&daemon.folder), expected);
    assert!(daemon.log().contains("failed systemctl: Job failed"));
}

#[test]
fn cures_are_protected_and_off_unless_the_configuration_turns_them_on() {
    let daemon = Daemon::start("[system]\nhelper = 'helper.sock'");
    let listener = UnixListener::bind(daemon.folder.path("helper.sock")).unwrap();
    let mut socket = daemon.connect();
    socket.subscribe("system.host_command_failed");
    for line in [
        "system.reboot",
        "system.set_time 1500000000",
        "system.stop_unit a.service",
    ] {
        assert_eq!(
            (socket.send(line), socket.send_armed(line)),
            (Rejected, Failure)
        );
        assert!(socket.item().words.ends_with("cause=turned_off"));
    }
    listener.set_nonblocking(true).unwrap();
    assert!(listener.accept().is_err(), "the helper was asked");
}

#[test]
fn a_helper_that_is_absent_or_hangs_fails_the_command() {
    let daemon = Daemon::start(&format!("{POWERS}helper_timeout_s = 0.3"));
    let mut socket = daemon.connect();
    assert_eq!(socket.send("system.start_unit camera.service"), Failure);
    assert!(daemon.log().contains("is flightd-helper.socket enabled?"));
    let listener = UnixListener::bind(daemon.folder.path("helper.sock")).unwrap();
    assert_eq!(socket.send("system.start_unit camera.service"), Timeout);
    let mut request = String::new();
    listener
        .accept()
        .unwrap()
        .0
        .read_to_string(&mut request)
        .unwrap();
    assert_eq!(request, "start camera.service\n");
}

#[test]
fn the_helper_refuses_all_that_its_own_file_does_not_list() {
    let folder = Folder::new("");
    let long = format!("start {}\n", "a".repeat(200));
    for request in [
        "start camera.service other.service\n",
        "start camera.service; reboot\n",
        "start camera*\n",
        "mask camera.service\n",
        "reboot --force\n",
        "start camera.service",
        "\n",
        &long,
    ] {
        let (mut ours, theirs) = UnixStream::pair().unwrap();
        ours.write_all(request.as_bytes()).unwrap();
        ours.shutdown(std::net::Shutdown::Write).unwrap();
        helper(&folder, theirs).wait().unwrap();
        let mut answer = [0; 8];
        ours.read_exact(&mut answer).unwrap();
        assert_eq!(&answer, b"refused ", "{request}");
    }
    assert_eq!(calls(&folder), "");
}

#[test]
fn the_monitor_reads_the_real_host_and_raises_its_faults() {
    let response =
        |fault| format!("[[fault_response]]\nfault = 'monitor.{fault}'\ncommand = 'router.noop'\n");
    let keys = "[monitor]\ntemperature_file = 'temp'\ntoo_hot_degc = 80\nmemory_low_mib = 1000000000\ndisk_low_mib = 1000000000\n";
    let daemon = Daemon::start(&format!(
        "{keys}{}",
        ["too_hot", "memory_low", "disk_low"].map(response).concat()
    ));
    let mut socket = daemon.connect();
    socket.wait_for("fault_correction.fault_counter", "2");
    assert_eq!(socket.get("monitor.temperature").unwrap(), "NaN");
    let mut number = |name| socket.get(name).unwrap().parse::<f64>().unwrap();
    wait_for("a load", || {
        (0.0..=100.0)
            .contains(&number("monitor.cpu_load"))
            .then_some(())
    });
    let memory = nix::sys::sysinfo::sysinfo().unwrap().ram_total() >> 20;
    assert!((1.0..memory as f64).contains(&number("monitor.memory_free")));
    let disk = nix::sys::statvfs::statvfs(&daemon.folder.path("")).unwrap();
    assert!(
        (1.0..disk.blocks() as f64 * disk.fragment_size() as f64 / 1048576.0)
            .contains(&number("monitor.disk_free"))
    );
    fs::write(daemon.folder.path("temp"), "81500\n").unwrap();
    socket.wait_for("fault_correction.last_fault_id_received", "monitor.too_hot");
    assert_eq!(socket.get("monitor.temperature").unwrap(), "81.5");
}

#[test]
fn flightctl_stores_commands_for_a_date_or_a_delay() {
    let daemon = Daemon::start("");
    let mut socket = daemon.connect();
    socket.subscribe("router.noop_arg_received");
    let send = |words: &str| daemon.flightctl(&Vec::from_iter(words.split(' ')));
    assert_eq!(
        send("send --in 200ms router.noop_arg 1").stdout,
        b"router.noop_arg: stored\n"
    );
    assert_eq!(socket.item().words, "1");
    assert_eq!(
        send("--json send --at now+1s router.noop_arg 2").stdout,
        b"{\"command\":\"router.noop_arg\",\"status\":\"success\"}\n"
    );
    assert_eq!(socket.item().words, "2");
    for (words, code) in [
        ("send --in 1h system.restart", 1),
        ("send --in 1h --arm system.restart", 0),
        ("send --at 2001-01-01T00:00:00Z router.noop", 1),
        ("send --at tomorrow router.noop", 2),
        ("send --in 1h --at now router.noop", 2),
    ] {
        assert_eq!(send(words).status.code(), Some(code), "{words}");
    }
    assert_eq!(socket.count("schedule.stored_count"), 1);
}

/// Which of the two it is depends on the limits of whoever runs the test. Either way it flies.
#[test]
fn real_time_priority_and_locked_memory_are_taken_or_their_refusal_is_logged() {
    let daemon = Daemon::start("[system]\nrealtime_priority = 7\nlock_memory = true");
    assert_eq!(daemon.connect().send("router.noop"), Success);
    let stat = fs::read_to_string(format!("/proc/{}/stat", daemon.pid())).unwrap();
    // proc_pid_stat(5): the fields 40 and 41 are the priority and the policy, where 1 is SCHED_FIFO.
    let fields = stat.rsplit(')').next().unwrap().split_whitespace();
    let real_time = fields.skip(37).take(2).eq(["7", "1"]);
    assert_ne!(real_time, daemon.log().contains("realtime_priority:"));
    assert_ne!(
        daemon.status("VmLck") > 0,
        daemon.log().contains("lock_memory:")
    );
}

#[test]
fn commands_for_one_unit_reach_the_helper_one_after_the_other() {
    let daemon = Daemon::start(POWERS);
    let listener = UnixListener::bind(daemon.folder.path("helper.sock")).unwrap();
    let mut socket = daemon.connect();
    for line in [
        "stop_unit camera.service",
        "start_unit camera.service",
        "start_unit other.service",
    ] {
        let (id, arguments) = socket.encode(&format!("system.{line}"));
        socket.tell(Request::Command {
            arm: true,
            id,
            arguments: &arguments,
        });
    }
    let next = |expected: &str| {
        let (mut connection, mut line) = (listener.accept().unwrap().0, vec![0; expected.len()]);
        connection.read_exact(&mut line).unwrap();
        assert_eq!(line, expected.as_bytes());
        connection
    };
    let (mut first, _other) = (next("stop camera.service\n"), next("start other.service\n"));
    first.write_all(b"done\n").unwrap();
    next("start camera.service\n");
}

#[test]
fn a_sensor_that_hangs_holds_up_neither_the_state_nor_the_other_readings() {
    let folder = Folder::new("[monitor]\ntemperature_file = 'temp'");
    nix::unistd::mkfifo(&folder.path("temp"), nix::sys::stat::Mode::S_IRWXU).unwrap();
    let daemon = Daemon::spawn(&mut folder.command(), folder);
    let mut socket = daemon.connect();
    socket.wait_for("storage.write_count", "1");
    wait_for("a load", || {
        socket.get("monitor.cpu_load").filter(|it| it != "NaN")
    });
}
