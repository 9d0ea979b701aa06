//! flightctl over the socket.

use std::fs;
use std::io::{BufRead, BufReader, Read};
use std::path::PathBuf;
use std::process::{Child, Command, Output, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{Receiver, channel};

use flightd_tests::{Daemon, Folder, PATIENCE, free_address, program, wait_for};
use nix::sys::signal::Signal;
use serde_json::{Value, json};

pub const CAMERA: &str = r#"
[[process]]
name = "camera"
instance = 64
heartbeat_s = 1.5
timeout_s = 60
commands = [{ name = "capture", description = "Take a picture.", args = [
  { name = "bias", type = "f32", min = -2, max = 2, unit = "EV" },
  { name = "label", type = "string", max_length = 16 },
] }]
events = [{ name = "captured", params = [{ name = "frame", type = "u32" }] }]
products = [{ name = "temperature", type = "f32", unit = "degC" }]
faults = [{ name = "overheat" }]
packets = [{ name = "picture" }]
"#;

/// flightctl, which finds no daemon by itself but the one in `folder`.
pub fn flightctl(folder: &Folder, words: &str) -> Command {
    let mut command = Command::new(program("flightctl"));
    command
        .args(words.split_whitespace())
        .env("FLIGHTD_SOCKET", folder.path("flightd.sock"))
        .env("XDG_STATE_HOME", folder.path("home"))
        .current_dir(folder.path(""));
    command
}

/// The exit status, standard output and standard error.
pub fn ended(output: Output) -> (i32, String, String) {
    let text = |bytes| String::from_utf8(bytes).unwrap();
    let status = output.status.code().unwrap();
    (status, text(output.stdout), text(output.stderr))
}

pub fn run(folder: &Folder, words: &str) -> (i32, String, String) {
    ended(flightctl(folder, words).output().unwrap())
}

#[track_caller]
pub fn succeeds(folder: &Folder, words: &str) -> String {
    let (status, out, errors) = run(folder, words);
    assert_eq!(status, 0, "{words}: {out}{errors}");
    out
}

#[track_caller]
pub fn json_of(folder: &Folder, words: &str) -> Value {
    serde_json::from_str(&succeeds(folder, &format!("--json {words}"))).unwrap()
}

#[track_caller]
pub fn fails(folder: &Folder, words: &str, expected: i32, cause: &str) {
    let (status, out, errors) = run(folder, words);
    let said = out + &errors;
    assert!(
        status == expected && said.contains(cause),
        "{words}: {status}: {said}"
    );
}

/// A flightctl in the background, whose lines arrive as they are printed.
pub struct Running {
    pub child: Child,
    pub lines: Receiver<String>,
    errors: PathBuf,
}

impl Running {
    pub fn start(folder: &Folder, words: &str) -> Self {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let errors = folder.path(&format!("errors{}", COUNT.fetch_add(1, Ordering::Relaxed)));
        let mut command = flightctl(folder, words);
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let file = fs::File::create(&errors).unwrap();
        let mut child = command.stderr(file).spawn().unwrap();
        let (sender, lines) = channel();
        let out = BufReader::new(child.stdout.take().unwrap());
        std::thread::spawn(move || out.lines().try_for_each(|line| sender.send(line.unwrap())));
        Self {
            child,
            lines,
            errors,
        }
    }

    pub fn line(&self) -> String {
        self.lines.recv_timeout(PATIENCE).unwrap()
    }

    /// Does `cause` again and again until there is a line: nothing else tells that a watch has begun.
    pub fn line_after(&self, mut cause: impl FnMut()) -> String {
        wait_for("a line", || {
            cause();
            self.lines.try_recv().ok()
        })
    }

    #[track_caller]
    pub fn wait_for_note(&self, note: &str) {
        let notes = || fs::read_to_string(&self.errors).unwrap();
        wait_for(note, || notes().contains(note).then_some(()));
    }

    pub fn exit_status(&mut self) -> Option<i32> {
        wait_for("flightctl to end", || self.child.try_wait().unwrap()).code()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[test]
fn send_prints_each_outcome_and_exits_by_it() {
    let daemon = Daemon::start(CAMERA);
    for (words, exit, command, status) in [
        ("ROUTER.Noop", 0, "router.noop", "success"),
        (
            "router.noop_arg value=0x2a",
            0,
            "router.noop_arg",
            "success",
        ),
        ("0x0301 7", 0, "router.noop_arg", "success"),
        ("router.noop_arg 868", 1, "router.noop_arg", "failure"),
        (
            "router.noop_arg --raw 000003e8",
            1,
            "router.noop_arg",
            "validation_error",
        ),
        (
            "router.noop_arg --raw 01",
            1,
            "router.noop_arg",
            "length_error",
        ),
        ("0x7777", 1, "0x7777", "id_error"),
        ("camera.capture -1.5e-1 a=b", 1, "camera.capture", "dropped"),
        (
            "system.raise_fault system.test",
            1,
            "system.raise_fault",
            "rejected",
        ),
        (
            "system.raise_fault system.test --arm",
            0,
            "system.raise_fault",
            "success",
        ),
    ] {
        let (exited, out, errors) = run(&daemon.folder, &format!("send {words} --json"));
        let line = format!("{{\"command\":\"{command}\",\"status\":\"{status}\"}}\n");
        assert_eq!((exited, out), (exit, line), "{words}: {errors}");
    }
    assert_eq!(
        succeeds(&daemon.folder, "send router.noop"),
        "router.noop: success\n"
    );
    fails(&daemon.folder, "send system.restart", 1, "--arm");
}

#[test]
fn wrong_usage_exits_with_2_names_the_way_out_and_sends_nothing() {
    let daemon = Daemon::start(CAMERA);
    for (words, cause) in [
        (
            "send camera.capture 1EV x",
            "\"1EV\" is not valid: expected a number from -2 to 2 (f32, in EV)",
        ),
        ("send router.nop", "did you mean router.noop?"),
        ("send router.noop_arg 1000", "0 to 999"),
        (
            "send router.noop_arg -1",
            "\"-1\" is not valid: expected an integer from 0 to 999 (u32)",
        ),
        ("send router.noop_arg", "value is missing"),
        ("send router.noop_arg valeu=1", "no argument \"valeu\""),
        ("send router.noop 1", "takes no arguments"),
        ("send router.noop --raw 123", "two hex digits"),
        ("send 0x7777 1", "--raw"),
        ("send 70000", "0 to 65535"),
        ("send", "NAME"),
        ("get system.uptim", "did you mean system.uptime?"),
        ("watch router", "did you mean router.*?"),
        ("--timeout 0 get", "above 0"),
        ("--socket a get --link tcp://127.0.0.1:1", "not both"),
    ] {
        fails(&daemon.folder, words, 2, cause);
    }
    assert_eq!(daemon.connect().count("router.command_receive_count"), 0);
}

#[test]
fn a_missing_dead_or_frozen_daemon_is_exit_status_3() {
    fails(&Folder::new(""), "status", 3, "flightd.sock: No such file");
    let mut daemon = Daemon::start("");
    daemon.signal(Signal::SIGSTOP);
    fails(
        &daemon.folder,
        "send router.noop --timeout 100ms",
        3,
        "does not answer",
    );
    daemon.kill();
    fails(&daemon.folder, "get", 3, "start flightd");
}

#[test]
fn get_gives_values_in_json_and_names_in_text() {
    let daemon = Daemon::start("");
    let folder = &daemon.folder;
    run(folder, "send router.noop_arg 868");
    succeeds(folder, "send --arm system.raise_fault system.test");
    assert_eq!(
        json_of(
            folder,
            "get router.last_failed* PROTECTOR.armed_state *_statuses"
        ),
        json!({
            "router.last_failed_command": {"id": 0x0301, "status": "failure"},
            "protector.armed_state": "unarmed",
            "fault_correction.fault_response_statuses": {"system.test": "detected"},
        })
    );
    assert_eq!(
        succeeds(folder, "get router.last_failed_command"),
        "router.last_failed_command  id=router.noop_arg status=failure\n"
    );

    let all = json_of(folder, "get");
    let time = all["fault_correction.time_of_last_fault_received"].as_str();
    let date = Command::new("date")
        .args(["+%s", "-d", time.unwrap()])
        .output();
    let seconds: u64 = ended(date.unwrap()).1.trim().parse().unwrap();
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
    assert!(now.abs_diff(seconds) < 15, "{time:?} is not now, in UTC");
}

#[test]
fn watch_prints_each_line_at_once_and_goes_on_over_a_restart() {
    let mut daemon = Daemon::start("");
    let watch = Running::start(&daemon.folder, "watch --json --latest *.noop_arg_*");
    assert!(
        watch
            .line()
            .contains(r#""kind":"product","name":"router.noop_arg_last_value","value":0}"#)
    );
    daemon.start_again();
    watch.wait_for_note("the daemon is back");
    daemon.connect().send("router.noop_arg 42");
    let line = std::iter::repeat_with(|| watch.line()).find(|line| line.contains("event"));
    let (time, rest) = line.as_ref().unwrap().split_once("Z\",").unwrap();
    assert!(time.starts_with("{\"time\":\"2"));
    assert_eq!(
        rest,
        r#""kind":"event","name":"router.noop_arg_received","value":42}"#
    );
}

#[test]
fn watch_ends_at_its_count_or_its_timeout() {
    let daemon = Daemon::start("");
    let out = succeeds(&daemon.folder, "watch --count 2 --latest router.*");
    assert_eq!(out.lines().count(), 2);
    let packet = json_of(&daemon.folder, "watch -n 1 telemetry.housekeeping");
    assert_eq!(packet["kind"], "packet");
    assert_eq!(packet["value"]["downlink.forwarding_state"], "enabled");
    fails(
        &daemon.folder,
        "watch router.noop_received --timeout 0.1",
        3,
        "0ms",
    );
}

#[test]
fn watch_ends_quietly_when_its_pipe_is_closed_even_if_nothing_comes() {
    let daemon = Daemon::start("");
    for pattern in ["*", "router.command_receive_count"] {
        let mut watch = flightctl(&daemon.folder, &format!("watch --latest {pattern}"));
        let watch = watch.stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut watch = watch.spawn().unwrap();
        watch.stdout.take().unwrap().read_exact(&mut [0]).unwrap();
        wait_for("the end", || watch.try_wait().unwrap());
        assert_eq!(
            ended(watch.wait_with_output().unwrap()),
            (0, "".into(), "".into())
        );
    }
}

#[test]
fn a_watch_that_falls_behind_says_how_much_it_lost() {
    let daemon = Daemon::start("[ipc]\nqueue_bytes = 4096");
    let watch = Running::start(&daemon.folder, "watch --latest router.*");
    watch.line();
    let pid = nix::unistd::Pid::from_raw(watch.child.id() as i32);
    nix::sys::signal::kill(pid, Signal::SIGSTOP).unwrap();
    let mut socket = daemon.connect();
    wait_for("a loss", || {
        (0..100).for_each(|_| _ = socket.send("router.noop"));
        (socket.count("system.subscriber_drop_count") > 0).then_some(())
    });
    nix::sys::signal::kill(pid, Signal::SIGCONT).unwrap();
    watch.wait_for_note("did not read them fast enough");
}

#[test]
fn status_shows_links_counts_the_arm_the_transmitter_faults_and_processes() {
    let link = format!(
        "[[link]]\nname = 'umbilical'\ntype = 'tcp'\nlisten = '{}'",
        free_address()
    );
    let daemon = Daemon::start(&format!("{link}\n{CAMERA}"));
    succeeds(&daemon.folder, "send --arm system.raise_fault system.test");
    succeeds(&daemon.folder, "send --arm downlink.disable_forwarding");
    let screen = succeeds(&daemon.folder, "status");
    for part in [
        "transmitter disabled",
        "links unarmed",
        "succeeded, 0 failed",
        "1 raised, last system.test",
        "umbilical  listening  0/0/0",
        "system.test detected",
        "camera away",
    ] {
        assert!(screen.contains(part), "{part}:\n{screen}");
    }
    assert!(!screen.contains('?'), "{screen}");
    assert_eq!(
        json_of(&daemon.folder, "status")["umbilical.state"],
        "listening"
    );
}

#[test]
fn the_status_of_a_large_mission_fits_the_screen_with_the_trouble_first() {
    let links =
        (0..16).map(|n| format!("[[link]]\nname = 'l{n}'\ntype = 'uart'\ndevice = 'none{n}'\n"));
    let processes = (64..127).map(|n| {
        format!(
            "[[process]]\nname = 'p{n}'\ninstance = {n}\nfaults = [{{ name = 'hot' }}]\n\
             [[fault_response]]\nfault = 'p{n}.hot'\ncommand = 'router.noop'\nlatching = true\n"
        )
    });
    let daemon = Daemon::start(&links.chain(processes).collect::<String>());
    succeeds(&daemon.folder, "send --arm system.raise_fault p126.hot");
    let screen = succeeds(&daemon.folder, "status");
    assert!(screen.lines().count() < 24, "{screen}");
    assert!(screen.lines().all(|line| line.len() <= 80), "{screen}");
    assert!(screen.contains("responses  p126.hot latched"), "{screen}");
    assert!(screen.contains("has the rest"), "{screen}");
}
