//! The daemon's options, its bench set-up, and how it ends.

use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};

use flightd_components::Status::Success;
use flightd_tests::{Daemon, Folder, Ground, Pty, command, program, wait_for};
use nix::sys::signal::Signal;

use crate::uplink::{noop, on_a_uart};

/// The exit status, standard output and standard error.
fn run(command: &mut Command) -> (i32, String, String) {
    let output = command.stderr(Stdio::piped()).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (
        output.status.code().unwrap(),
        text(output.stdout),
        text(output.stderr),
    )
}

#[test]
fn sigterm_and_sigint_end_it_with_0_and_take_the_socket_away() {
    for signal in [Signal::SIGTERM, Signal::SIGINT] {
        let (mut daemon, _ground) = on_a_uart("");
        let _client = daemon.connect();
        daemon.signal(signal);
        assert_eq!(daemon.wait().code(), Some(0));
        assert!(!daemon.socket_path().exists());
        assert!(daemon.log().contains(&format!("stopping after {signal}")));
    }
}

#[test]
fn a_restart_is_answered_on_a_slow_link_before_the_daemon_ends_with_0() {
    let (address, link) = crate::uplink::tcp_link();
    let mut daemon = Daemon::start(&(link + "downlink_bps = 19200"));
    let mut ground = Ground::tcp(address);
    ground.send(&[command(1, 0x0200, &[0]), command(2, 0x0701, &[])]);
    assert_eq!(ground.outcome(2), Success as u8);
    assert_eq!(daemon.wait().code(), Some(0));
}

#[test]
fn check_reads_both_files_and_opens_and_makes_nothing() {
    let folder = Folder::new("[[link]]\nname = 'radio'\ntype = 'uart'\ndevice = 'missing'");
    let (status, output, errors) = run(folder.command().arg("--check"));
    assert_eq!((status, errors.as_str()), (0, ""));
    assert!(output.ends_with("flightd.toml: ok\n"), "{output}");
    assert_eq!(
        fs::read_dir(folder.path("")).unwrap().count(),
        2,
        "the file and the log"
    );

    let fallback = folder.path("fallback.toml");
    fs::write(&fallback, "tick_hz = 0").unwrap();
    let (status, _, errors) = run(folder
        .command()
        .args(["--check", "--fallback"])
        .arg(fallback));
    assert_eq!(status, 2);
    assert!(errors.contains("fallback.toml:1: tick_hz"), "{errors}");
}

#[test]
fn wrong_usage_and_a_missing_file_exit_with_2() {
    let folder = Folder::new("");
    let missing = folder.path("missing.toml");
    for (arguments, words) in [
        (&["--confg", "x"][..], "--confg"),
        (&["--config"], "--config"),
        (&["--fallback", "x"], "--fallback needs --config"),
        (
            &["--config", missing.to_str().unwrap()],
            "missing.toml: cannot read the file",
        ),
    ] {
        let (status, _, errors) = run(Command::new(program("flightd"))
            .arg("--check")
            .args(arguments));
        assert_eq!(status, 2);
        assert!(errors.contains(words), "{errors}");
    }
}

#[test]
fn a_wrong_configuration_exits_with_2_and_names_file_line_key_and_what_would_be_right() {
    const UART: &str = "[[link]]\nname = 'radio'\ntype = 'uart'\ndevice = 'tty'\n";
    const SPI: &str = "[[link]]\nname = 'lora'\ntype = 'spi'\ndevice = 'spi'\n";
    const RESPONSE: &str =
        "[[fault_response]]\nfault = 'system.test'\ncommand = 'router.noop_arg'\n";
    let cases: &[(&[&str], &str, &str)] = &[
        (&["\ntick_hs = 5"], "2: tick_hs", "did you mean tick_hz?"),
        (&["tick_hz = 1001"], "1: tick_hz", "from 1 to 1000"),
        (&["tick_hz = '10'"], "1: tick_hz", "a whole number"),
        (&["tick_hz = 1\nTICK_HZ = 2"], "2: TICK_HZ", "twice"),
        (&["tick_hz = 1\ntick_hz = 2"], "2: ", "tick_hz = 2"),
        (&["\n\nstate_dir = /var"], "3: ", "state_dir = /var"),
        (&["[link]\nname = 'radio'"], "1: link", "write [[link]]"),
        (&["[[links]]"], "1: links", "did you mean link?"),
        (
            &[UART, "bauds = 9600"],
            "5: link.bauds",
            "did you mean baud?",
        ),
        (
            &[UART, "framing = 'kis'"],
            "5: link.framing",
            "did you mean kiss?",
        ),
        (
            &[UART, "flow_control = 'software'"],
            "5: link.flow_control",
            "none, hardware",
        ),
        (
            &[UART, "listen = '127.0.0.1:1'"],
            "5: link.listen",
            "unknown key",
        ),
        (&[UART, UART], "8: link.device", "already uses"),
        (
            &[UART, &UART.replace("tty", "other")],
            "6: link.name",
            "already is a component radio",
        ),
        (
            &[&UART.replace("radio", "router")],
            "2: link.name",
            "already is a component router",
        ),
        (
            &[&UART.replace("uart", "urat")],
            "3: link.type",
            "did you mean uart?",
        ),
        (
            &["[[link]]\nname = 'a'\ntype = 'tcp'"],
            "1: link",
            "listen is missing",
        ),
        (
            &["[[link]]\nname = 'a'\ntype = 'tcp'\nlisten = '2003'"],
            "4: link.listen",
            "127.0.0.1:2003",
        ),
        (&[SPI], "1: link", "frequency_hz is missing"),
        (&[SPI, "frequency_hz = 868"], "5: link.frequency_hz", "Hz"),
        (
            &[SPI, "frequency_hz = 868e6\nspreading_factor = 13"],
            "6: link.spreading_factor",
            "12",
        ),
        (
            &["[protector]\ncommands = [\n'router.nop']"],
            "3: protector.commands",
            "did you mean router.noop?",
        ),
        (
            &["[protector]\ncommands = ['router.noop', 'Router.Noop']"],
            "2: protector.commands",
            "twice",
        ),
        (
            &["[protector]\ncommands = ['protector.arm']"],
            "2: protector.commands",
            "cannot be protected",
        ),
        (
            &[&RESPONSE.replace("test", "tset")],
            "2: fault_response.fault",
            "did you mean system.test?",
        ),
        (
            &[RESPONSE, "args = [1000]"],
            "4: fault_response.args",
            "999",
        ),
        (&[RESPONSE], "1: fault_response", "value"),
        (
            &[RESPONSE, "args = [1]\n", RESPONSE],
            "6: fault_response.fault",
            "already has a response",
        ),
        (
            &["[[packet]]\nname = 'a'\napid = 130\nproducts = ['system.uptim']"],
            "4: packet.products",
            "did you mean system.uptime?",
        ),
        (&["\"\\u001b[2J\" = 1"], "1: \\u{1b}[2J", "unknown key"),
    ];
    let folder = Folder::new("");
    let path = folder.path("flightd.toml");
    for (text, place, advice) in cases {
        fs::write(&path, text.concat()).unwrap();
        let (status, _, errors) = run(folder.command().arg("--check"));
        let opening = format!("flightd: {}:{place}", path.display());
        assert!(
            status == 2 && errors.starts_with(&opening) && errors.contains(advice),
            "{text:?} gave {status}, {errors}"
        );
    }
    folder.configure("tick_hz = 0");
    assert_eq!(run(&mut folder.command()).0, 2, "without --check");
}

#[test]
fn a_configuration_that_is_wrong_missing_or_emptied_gives_way_to_the_fallback_with_a_fault() {
    for damaged in [Some("tick_hz = 0"), Some("\0\0\0\0"), Some(""), None] {
        let pty = Pty::new();
        let response = "[[fault_response]]\nfault = 'system.fallback_configuration'\n\
            command = 'router.noop_arg'\nargs = [7]";
        let folder = Folder::new(&(pty.link() + response));
        let (main, fallback) = (folder.path("flightd.toml"), folder.path("fallback.toml"));
        fs::rename(&main, &fallback).unwrap();
        damaged.inspect(|text| fs::write(&main, text).unwrap());

        let daemon = Daemon::spawn(folder.command().arg("--fallback").arg(fallback), folder);
        let mut ground = Ground::serial(&pty);
        ground.send(&[noop(1)]);
        assert_eq!(ground.outcome(1), Success as u8);
        assert_eq!(daemon.connect().count("router.noop_arg_last_value"), 7);
        assert!(daemon.log().contains("switching to the fallback"));
    }
}

#[test]
fn a_good_configuration_needs_no_fallback() {
    let pty = Pty::new();
    let folder = Folder::new(&pty.link());
    let missing = folder.path("missing.toml");
    let daemon = Daemon::spawn(folder.command().arg("--fallback").arg(missing), folder);
    assert_eq!(daemon.connect().count("fault_correction.fault_counter"), 0);
}

#[test]
fn the_bench_runs_without_a_file_and_the_lines_that_it_prints_work() {
    let folder = Folder::new("");
    let on_the_bench = |name| {
        let mut command = Command::new(program(name));
        command
            .env("XDG_RUNTIME_DIR", folder.path(""))
            .env("FLIGHTD_SOCKET", folder.path("flightd.sock"))
            .env_remove("RUST_LOG")
            .env_remove("NOTIFY_SOCKET");
        command
    };
    let (mut flightd, clients) = (
        on_the_bench("flightd"),
        [(); 3].map(|()| on_the_bench("flightctl")),
    );
    flightd.stdout(File::create(folder.path("greeting")).unwrap());
    flightd.stderr(File::create(folder.path("log")).unwrap());
    let mut daemon = Daemon::spawn(&mut flightd, folder);
    let greeting = wait_for("the greeting", || {
        let text = fs::read_to_string(daemon.folder.path("greeting")).unwrap();
        text.contains("tcp://127.0.0.1:2003 watch\n")
            .then_some(text)
    });

    let lines = greeting
        .lines()
        .filter_map(|line| line.strip_prefix("  flightctl "));
    for (line, mut flightctl) in lines.zip(clients) {
        let (status, _, errors) = run(flightctl.args(line.split(' ')));
        assert_eq!(status, 0, "{line}: {errors}");
    }
    let mut socket = daemon.connect();
    assert_eq!(socket.count("router.command_success_count"), 2);
    assert!(
        daemon.log().contains("router.noop_arg_received 42"),
        "{}",
        daemon.log()
    );

    // The port is fixed, so another bench may have it. It is used only if it is this daemon's.
    if socket.get("umbilical.state").unwrap() == "down" {
        assert!(daemon.log().contains("tcp://127.0.0.1:2003: Address"));
    } else {
        let mut ground = Ground::tcp(([127, 0, 0, 1], 2003).into());
        ground.send(&[noop(1)]);
        assert_eq!(ground.outcome(1), Success as u8);
    }

    daemon.signal(Signal::SIGINT);
    assert_eq!(daemon.wait().code(), Some(0));
    let private = daemon
        .folder
        .path(&format!("flightd-{}", nix::unistd::geteuid()));
    assert_eq!(
        private.metadata().unwrap().permissions().mode() & 0o777,
        0o700
    );
    assert!(private.join("state").is_dir());
}
