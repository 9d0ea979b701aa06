//! An output in a file, switched by the built daemon and its guard.

use std::fs;
use std::process::Command;

use flightd_components::Status::{Failure, Success};
use flightd_tests::{Daemon, Folder, program, wait_for};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

/// An output that was left on. `keys` are added to its table.
fn start(keys: &str) -> Daemon {
    let table = "[[output]]\nname = 'cutter'\nfile = 'cutter'\nprotected = false\n";
    let folder = Folder::new(&format!("{table}{keys}"));
    fs::write(folder.path("cutter"), "left on").unwrap();
    let mut command = folder.command();
    let daemon = Daemon::spawn(command.env("RUNTIME_DIRECTORY", folder.path("")), folder);
    wait_until(
        &daemon,
        if keys.contains("active_low") {
            "1"
        } else {
            "0"
        },
    );
    daemon
}

fn level(daemon: &Daemon) -> String {
    fs::read_to_string(daemon.folder.path("cutter")).unwrap()
}

#[track_caller]
fn wait_until(daemon: &Daemon, wanted: &str) {
    wait_for(wanted, || (level(daemon) == wanted).then_some(()));
}

fn switch_on(daemon: &Daemon) {
    assert_eq!(daemon.connect().send("outputs.set_cutter on"), Success);
    assert_eq!(level(daemon), "1");
}

fn guard(daemon: &Daemon) -> Pid {
    let children = fs::read_to_string(format!("/proc/{0}/task/{0}/children", daemon.pid()));
    Pid::from_raw(children.unwrap().trim().parse().unwrap())
}

#[test]
fn an_output_is_switched_before_the_answer_and_a_pulse_ends() {
    let daemon = start("max_on_s = inf\nactive_low = true");
    let mut socket = daemon.connect();
    for (command, expected) in [("set_cutter on", "0"), ("set_cutter off", "1")] {
        assert_eq!(socket.send(&format!("outputs.{command}")), Success);
        assert_eq!(level(&daemon), expected);
    }
    assert_eq!(socket.send("outputs.pulse_cutter 3000"), Success);
    assert_eq!(level(&daemon), "0");
    wait_until(&daemon, "1");
}

#[test]
fn an_output_goes_off_however_the_daemon_ends() {
    for signal in [Signal::SIGKILL, Signal::SIGTERM, Signal::SIGABRT] {
        let daemon = start("max_on_s = inf");
        switch_on(&daemon);
        daemon.signal(signal);
        wait_until(&daemon, "0");
    }
}

#[test]
fn the_limit_holds_while_the_daemon_and_its_guard_are_stopped() {
    let daemon = start("max_on_s = 3");
    switch_on(&daemon);
    daemon.signal(Signal::SIGSTOP);
    kill(guard(&daemon), Signal::SIGSTOP).unwrap();
    wait_until(&daemon, "0");
    daemon.signal(Signal::SIGCONT);
    let is_reported = || daemon.log().contains("outputs.limit_reached");
    wait_for("the event", || is_reported().then_some(()));
}

#[test]
fn a_guard_that_is_killed_is_replaced_and_the_new_one_switches_off() {
    // Only an output with a time limit keeps its pause.
    let daemon = start("max_on_s = inf\nmin_off_s = 600");
    switch_on(&daemon);
    kill(guard(&daemon), Signal::SIGKILL).unwrap();
    wait_until(&daemon, "0");
    switch_on(&daemon);
}

#[test]
fn the_pause_after_a_burn_persists_across_a_kill_of_its_guard_and_of_the_daemon() {
    let mut daemon = start("max_on_s = 600\nmin_off_s = 600");
    let is_too_soon = |daemon: &Daemon| {
        let mut socket = daemon.connect();
        socket.wait_for("outputs.cutter", "off");
        assert_eq!(socket.send("outputs.set_cutter on"), Failure);
        assert_eq!(level(daemon), "0");
        assert_eq!(socket.send("outputs.set_cutter off"), Success);
    };
    switch_on(&daemon);
    kill(guard(&daemon), Signal::SIGKILL).unwrap();
    wait_until(&daemon, "0");
    is_too_soon(&daemon);

    let mut command = daemon.folder.command();
    daemon.start_again_as(command.env("RUNTIME_DIRECTORY", daemon.folder.path("")));
    is_too_soon(&daemon);
}

#[test]
fn the_check_refuses_two_names_for_one_file() {
    for other in ["./x", "alias"] {
        let table =
            |name, file| format!("[[output]]\nname = '{name}'\nfile = '{file}'\nmax_on_s = inf\n");
        let folder = Folder::new(&(table("a", "x") + &table("b", other)));
        fs::write(folder.path("x"), "0").unwrap();
        std::os::unix::fs::symlink("x", folder.path("alias")).unwrap();
        let output = folder.command().arg("--check").output().unwrap();
        let error = fs::read_to_string(folder.path("log")).unwrap();
        assert_eq!(output.status.code(), Some(2), "{error}");
        assert!(error.contains("which is the same"), "{error}");
    }
}

#[test]
fn the_unit_switches_off_what_was_on_when_all_its_processes_were_killed() {
    let mut daemon = start("max_on_s = inf");
    switch_on(&daemon);
    daemon.signal(Signal::SIGSTOP);
    kill(guard(&daemon), Signal::SIGKILL).unwrap();
    daemon.kill();
    assert_eq!(level(&daemon), "1");

    let mut after_stop = Command::new(program("flightd"));
    after_stop.env("RUNTIME_DIRECTORY", daemon.folder.path(""));
    assert!(after_stop.arg("--outputs-off").status().unwrap().success());
    assert_eq!(level(&daemon), "0");
}

#[test]
fn an_output_that_cannot_be_switched_fails_its_command_until_it_can() {
    let daemon = Daemon::start(
        "[[output]]\nname = 'a'\nfile = 'later/a'\nmax_on_s = inf\nprotected = false",
    );
    let mut socket = daemon.connect();
    assert_eq!(socket.send("outputs.set_a on"), Failure);
    fs::create_dir(daemon.folder.path("later")).unwrap();
    let read = || fs::read_to_string(daemon.folder.path("later/a")).ok();
    // The command that has failed is not made up for.
    assert_eq!(
        wait_for("the file", || read().filter(|it| !it.is_empty())),
        "0"
    );
    assert_eq!(socket.send("outputs.set_a on"), Success);
}
