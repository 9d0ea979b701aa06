//! The mission's daemon, from outside.

use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use flightd_ipc::{Client, Kind, Message};

const TIMEOUT: Duration = Duration::from_secs(30);
const CONFIG: &str = include_str!("../flightd.toml");

struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn daemon(folder: &Path, config: &str) -> Command {
    let path = folder.join("flightd.toml");
    std::fs::write(
        &path,
        format!("state_dir = 'state'\nipc.socket = 'socket'\n{config}"),
    )
    .unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_configured-thermostat"));
    command.arg("--config").arg(path);
    command
}

#[test]
fn it_commands_the_heater_of_the_process_whose_temperature_it_watches() {
    let (folder, started) = (tempfile::tempdir().unwrap(), Instant::now());
    let _daemon = Running(
        daemon(folder.path(), CONFIG)
            .stderr(Stdio::null())
            .spawn()
            .unwrap(),
    );
    let mut board = loop {
        match Client::connect(folder.path().join("socket"), TIMEOUT) {
            Ok(client) => break client,
            Err(error) => assert!(started.elapsed() < TIMEOUT, "{error}"),
        }
        std::thread::sleep(Duration::from_millis(10));
    };
    board.attach("board").unwrap();
    for (degrees, on) in [(10, true), (30, false)] {
        board
            .publish(Kind::Product, "temperature", &[&degrees])
            .unwrap();
        let Some(Message::Call(call)) = board.receive(Some(TIMEOUT)).unwrap() else {
            panic!("no command has come");
        };
        assert_eq!(call.bytes(), [u8::from(on)]);
        board.answer(call, true);
    }
}

#[test]
fn its_table_is_checked_like_a_built_in_one() {
    let folder = tempfile::tempdir().unwrap();
    for (right, wrong, message) in [
        (
            "target = 20",
            "target = 90",
            ":4: thermostat.target: expected a number from -20 to 40, found 90",
        ),
        ("target =", "targte =", "unknown key (did you mean target?)"),
        (
            "\"board.temperature",
            "\"board.temprature",
            "did you mean board.temperature?",
        ),
        (
            "\"board.temperature",
            "\"system.last_run",
            "system.last_run is not a number",
        ),
        (
            "grants.",
            "# ",
            "board.heat is protected (write grants.thermostat",
        ),
    ] {
        let output = daemon(folder.path(), &CONFIG.replace(right, wrong))
            .arg("--check")
            .output()
            .unwrap();
        let error = String::from_utf8(output.stderr).unwrap();
        assert!(
            output.status.code() == Some(2) && error.contains(message),
            "{error}"
        );
    }
}

#[test]
fn it_exists_only_if_it_is_configured() {
    let folder = tempfile::tempdir().unwrap();
    for (config, exists) in [(CONFIG, true), ("", false)] {
        let output = daemon(folder.path(), config)
            .arg("--dictionary")
            .output()
            .unwrap();
        let json = String::from_utf8(output.stdout).unwrap();
        assert!(output.status.success());
        assert_eq!(json.contains("thermostat.housekeeping"), exists);
    }
}

#[test]
fn the_manual_shows_all_of_it() {
    let manual = include_str!("../../../docs/components.md");
    for source in [
        CONFIG,
        include_str!("../src/main.rs"),
        include_str!("../src/tests.rs"),
    ] {
        assert!(manual.contains(source));
    }
}
