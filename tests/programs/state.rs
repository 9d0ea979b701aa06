//! What lasts, on a real disk.

use std::collections::BTreeSet;
use std::fs;
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::time::Duration;

use flightd_components::Status::Success;
use flightd_ipc::protocol::{Reply, Request, VERSION};
use flightd_tests::{Daemon, Folder, free_address, program, wait_for};
use nix::sys::signal::Signal;
use nix::sys::stat::Mode;

const SWITCH: &str = "downlink.forwarding_state";
const COPIES: [&str; 2] = ["state/state.1", "state/state.2"];
const STORAGE_FAULT: &str =
    "[[fault_response]]\nfault = 'storage.failing'\ncommand = 'router.noop'\n";

fn switched_off() -> Daemon {
    let mut daemon = Daemon::start("");
    assert_eq!(
        daemon.connect().send_armed("downlink.disable_forwarding"),
        Success
    );
    daemon.kill();
    daemon
}

fn wait_for_log(daemon: &Daemon, text: &str) {
    wait_for(text, || daemon.log().contains(text).then_some(()));
}

#[test]
fn an_empty_zeroed_cut_altered_or_missing_copy_gives_way_to_the_other_and_then_to_the_defaults() {
    let damages: [fn(Vec<u8>) -> Vec<u8>; 4] = [
        |_| Vec::new(),
        |file| vec![0; file.len()],
        |file| file[..file.len() - 1].into(),
        |file| [&file[..30], &[!file[30]], &file[31..]].concat(),
    ];
    for damage in damages {
        for (copies, switch, found) in [
            (&COPIES[..1], "disabled", "one_copy_damaged"),
            (&COPIES[1..], "disabled", "one_copy_damaged"),
            (&COPIES[..], "enabled", "all_damaged"),
        ] {
            let mut daemon = switched_off();
            for path in copies.iter().map(|copy| daemon.folder.path(copy)) {
                fs::write(&path, damage(fs::read(&path).unwrap())).unwrap();
            }
            daemon.start_again();
            let mut socket = daemon.connect();
            assert_eq!(socket.get(SWITCH).unwrap(), switch);
            assert_eq!(socket.send("router.noop"), Success);
            wait_for_log(&daemon, &format!("storage.state_damaged {found}"));
        }
    }
    let mut daemon = switched_off();
    fs::remove_file(daemon.folder.path(COPIES[0])).unwrap();
    daemon.start_again();
    assert_eq!(daemon.connect().get(SWITCH).unwrap(), "disabled");
}

#[test]
fn a_small_state_loads_after_a_large_one() {
    let mut daemon = Daemon::start("");
    let mut socket = daemon.connect();
    let (id, arguments) = socket.encode("schedule.store_in 9000000 router.noop_arg 00000001");
    for _ in 0..1024 {
        socket.tell(Request::Command {
            arm: false,
            id,
            arguments: &arguments,
        });
    }
    for _ in 0..1024 {
        socket.reply(|reply| {
            assert!(matches!(reply, Reply::Answer { status } if status.0 == Success))
        });
    }
    daemon.start_again();
    assert_eq!(daemon.connect().count("schedule.stored_count"), 1024);
    assert_eq!(daemon.connect().send("schedule.cancel_all"), Success);
    daemon.start_again();
    assert_eq!(daemon.connect().count("schedule.stored_count"), 0);
    assert_eq!(daemon.connect().count("system.boot_count"), 3);
    assert!(!daemon.log().contains("state_damaged"));
}

#[test]
fn a_signal_and_a_restart_end_a_run_cleanly_and_a_kill_does_not() {
    let mut daemon = Daemon::start("");
    daemon.signal(Signal::SIGTERM);
    assert!(daemon.wait().success());
    daemon.start_again();
    assert_eq!(daemon.connect().get("system.last_run").unwrap(), "clean");
    daemon.connect().wait_for("storage.write_count", "1");
    daemon.start_again();
    assert_eq!(daemon.connect().get("system.last_run").unwrap(), "unclean");
    assert_eq!(daemon.connect().send_armed("system.restart"), Success);
    assert!(daemon.wait().success());
    daemon.start_again();
    assert_eq!(daemon.connect().get("system.last_run").unwrap(), "clean");
}

/// A daemon whose next write of the state opens what `make` puts in its way.
fn with_obstacle(make: fn(&std::path::Path)) -> Daemon {
    let daemon = Daemon::start(STORAGE_FAULT);
    daemon.connect().wait_for("storage.write_count", "1");
    make(&daemon.folder.path("state/state.1.new"));
    daemon
}

#[test]
fn flightctl_says_that_a_parameter_is_not_stored_on_board_and_over_a_link() {
    let address = free_address();
    let daemon = Daemon::start(&format!(
        "parameter = [{{ name = 'x', type = 'u8', default = 0 }}]
        link = [{{ name = 'radio', type = 'tcp', listen = '{address}' }}]"
    ));
    let warnings = |value: u8| {
        let (command, values) = (
            "parameters.set_x",
            [value, value + 1].map(|it| it.to_string()),
        );
        let mut ground = Command::new(program("flightctl"));
        ground
            .arg("--config")
            .arg(daemon.folder.path("flightd.toml"));
        ground.args(["--link", &format!("tcp://{address}"), "--timeout", "60s"]);
        let over_link = ground.args(["send", command, &values[0]]).output().unwrap();
        [over_link, daemon.flightctl(&["send", command, &values[1]])].map(|output| {
            assert!(output.status.success(), "{output:?}");
            String::from_utf8_lossy(&output.stderr).contains("a restart undoes them")
        })
    };
    daemon.connect().wait_for("storage.health", "ok");
    assert_eq!(warnings(1), [false; 2]);
    std::os::unix::fs::symlink("/dev/full", daemon.folder.path("state/state.1.new")).unwrap();
    assert_eq!(warnings(3), [true; 2]);
    assert_eq!(daemon.connect().get("parameters.x").unwrap(), "4");
}

#[test]
fn on_a_full_disk_a_change_holds_and_a_fault_says_that_it_is_not_stored() {
    let mut daemon = with_obstacle(|path| std::os::unix::fs::symlink("/dev/full", path).unwrap());
    let mut socket = daemon.connect();
    assert_eq!(socket.send_armed("downlink.disable_forwarding"), Success);
    assert_eq!(socket.get(SWITCH).unwrap(), "disabled");
    assert_eq!(
        socket
            .get("fault_correction.last_fault_id_received")
            .unwrap(),
        "storage.failing"
    );
    wait_for_log(&daemon, "storage.state_not_stored 28");

    fs::remove_file(daemon.folder.path("state/state.1.new")).unwrap();
    assert_eq!(socket.send("telemetry.mute_event system.started"), Success);
    socket.wait_for("storage.health", "ok");
    daemon.start_again();
    assert_eq!(daemon.connect().get(SWITCH).unwrap(), "disabled");
}

/// Opening a pipe that nobody reads blocks, for as long as the test likes.
#[test]
fn a_disk_that_stalls_for_five_seconds_holds_up_no_tick_and_no_other_command() {
    let mut daemon = with_obstacle(|path| nix::unistd::mkfifo(path, Mode::S_IRWXU).unwrap());
    let (mut changing, mut other) = (daemon.connect(), daemon.connect());
    let (id, arguments) = changing.encode("downlink.disable_forwarding");
    changing.tell(Request::Command {
        arm: true,
        id,
        arguments: &arguments,
    });
    let end = other.count("system.uptime") + 6;
    wait_for("five seconds of ticks", || {
        assert_eq!(other.send("router.noop"), Success);
        (other.count("system.uptime") >= end).then_some(())
    });
    changing
        .reply(|reply| assert!(matches!(reply, Reply::Answer { status } if status.0 == Success)));
    assert_eq!(other.count("storage.write_count"), 1);
    assert_eq!(
        other
            .get("fault_correction.last_fault_id_received")
            .unwrap(),
        "storage.failing"
    );
    daemon.signal(Signal::SIGTERM);
    assert!(daemon.wait().success());
}

#[test]
fn a_state_of_format_1_opens_whole() {
    let mut daemon = Daemon::start(include_str!("../data/formats/state-1.toml"));
    daemon.kill();
    fs::create_dir_all(daemon.folder.path("state")).unwrap();
    for copy in COPIES {
        fs::write(
            daemon.folder.path(copy),
            include_bytes!("../data/formats/state-1"),
        )
        .unwrap();
    }
    fs::write(daemon.folder.path("log"), "").unwrap();
    daemon.start_again();
    let mut socket = daemon.connect();
    for (product, value) in [
        (SWITCH, "disabled"),
        ("system.boot_count", "2"),
        ("system.last_run", "clean"),
        ("schedule.stored_count", "2"),
        ("schedule.last_handle", "2"),
        ("schedule.first_start_due", "false"),
        (
            "fault_correction.fault_response_statuses",
            "system.test=latched",
        ),
    ] {
        assert_eq!(socket.get(product).unwrap(), value, "{product}");
    }
    socket.subscribe("schedule.command_listed");
    assert_eq!(socket.send("schedule.list"), Success);
    assert!(socket.item().words.ends_with("arguments=00000001"));
    assert_eq!(
        socket.item().words,
        "handle=2 id=system.raise_fault due=4000000000.000 arguments=0700"
    );
    assert!(
        !daemon.log().contains("storage."),
        "a record was damaged or not claimed"
    );
}

/// Stores commands until the daemon dies, and gives the numbers of those that were acknowledged.
fn store_until_killed(
    mut stream: UnixStream,
    template: &[u8],
    numbers: &mut std::ops::RangeFrom<u32>,
    id: u16,
) -> Vec<u32> {
    let mut exchange = |request: Request| {
        let (mut frame, mut length) = (Vec::new(), [0; 4]);
        request.write(1, &mut frame);
        stream.write_all(&frame).ok()?;
        stream.read_exact(&mut length).ok()?;
        frame.resize(u32::from_be_bytes(length) as usize, 0);
        stream.read_exact(&mut frame).ok()?;
        Some(
            matches!(Reply::read(&frame).unwrap().1, Reply::Answer { status } if status.0 == Success),
        )
    };
    exchange(Request::Hello { version: VERSION });
    let stored = numbers.take(20).map_while(|number| {
        let delay = u64::from(number % 8) * 10;
        let arguments = [
            &delay.to_be_bytes(),
            &template[8..10],
            &number.to_be_bytes(),
        ]
        .concat();
        exchange(Request::Command {
            arm: false,
            id,
            arguments: &arguments,
        })?
        .then_some(number)
    });
    stored.collect()
}

/// Each stored command cancels a handle that does not exist, which puts its number into the log.
/// None is there twice, and an acknowledged one is missing only if it was reported to be in doubt.
#[test]
fn two_hundred_kills_at_random_moments_lose_nothing_acknowledged_and_run_nothing_twice() {
    let mut daemon = Daemon::start("tick_hz = 100\n[schedule]\noverdue_s = 1000");
    let (id, template) = daemon
        .connect()
        .encode("schedule.store_in 0 schedule.cancel 00000000");
    let mut random = fastrand::Rng::with_seed(7);
    let (mut numbers, mut acknowledged) = (1_000_000.., Vec::new());
    for _ in 0..200 {
        let handles = daemon.connect().count("schedule.last_handle") + 1..;
        let stream = UnixStream::connect(daemon.socket_path()).unwrap();
        std::thread::scope(|scope| {
            let client = scope.spawn(|| store_until_killed(stream, &template, &mut numbers, id));
            std::thread::sleep(Duration::from_micros(random.u64(..40_000)));
            daemon.kill();
            acknowledged.extend(client.join().unwrap().into_iter().zip(handles));
        });
        daemon.start_again();
    }
    daemon.connect().wait_for("schedule.stored_count", "0");
    daemon.signal(Signal::SIGTERM);
    daemon.wait();

    let log = daemon.log();
    let after = |marker: &'static str| {
        log.lines()
            .filter_map(move |line| Some(line.split_once(marker)?.1))
    };
    let mut ran = BTreeSet::new();
    for number in after("schedule.unknown_handle ") {
        assert!(
            ran.insert(number.parse::<u32>().unwrap()),
            "{number} ran twice"
        );
    }
    for (number, handle) in &acknowledged {
        let doubt = format!("schedule.command_in_doubt handle={handle} ");
        assert!(
            ran.contains(number) || log.contains(&doubt),
            "{number} is lost"
        );
    }
    assert!(
        acknowledged.len() >= 20,
        "only {} were acknowledged",
        acknowledged.len()
    );
    assert!(!log.contains("all_damaged"));
}

#[test]
fn a_second_daemon_does_not_take_the_state_of_a_live_one() {
    let mut first = switched_off();
    first.start_again();
    let second = Folder::new("");
    std::os::unix::fs::symlink(first.folder.path("state"), second.path("state")).unwrap();
    assert_eq!(second.command().status().unwrap().code(), Some(1));

    // With a fallback it is in flight, where it must stay commandable.
    let mut command = second.command();
    let second = Daemon::spawn(
        command.arg("--fallback").arg(second.path("flightd.toml")),
        second,
    );
    assert_eq!(
        second.connect().send("telemetry.mute_event system.started"),
        Success
    );
    wait_for_log(&second, "another daemon keeps its state");
    wait_for_log(&second, "storage.state_damaged unread");
    first.start_again();
    assert_eq!(first.connect().get(SWITCH).unwrap(), "disabled");
}

#[test]
fn a_state_that_appears_after_the_start_is_not_overwritten() {
    let mut daemon = switched_off();
    let (state, away) = (daemon.folder.path("state"), daemon.folder.path("away"));
    fs::rename(&state, &away).unwrap();
    daemon.start_again();
    let mut socket = daemon.connect();
    socket.wait_for("storage.write_count", "1");
    fs::rename(&state, daemon.folder.path("below")).unwrap();
    fs::rename(&away, &state).unwrap();
    assert_eq!(socket.send("telemetry.mute_event system.started"), Success);
    wait_for_log(&daemon, "storage.state_not_stored 17");
    daemon.start_again();
    assert_eq!(daemon.connect().get(SWITCH).unwrap(), "disabled");
}
