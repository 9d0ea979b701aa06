//! The mission's daemon, from outside.

use std::path::Path;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use flightd_ipc::{Client, Kind, Status, Value};

const DAEMON: &str = env!("CARGO_BIN_EXE_thermostat");
const PATIENCE: Duration = Duration::from_secs(30);

const CONFIG: &str = r#"
state_dir = "state"
ipc.socket = "flightd.sock"

[[fault_response]]
fault = "thermostat.sensor_stale"
command = "thermostat.set_target"
args = [5]
"#;

struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn start(folder: &Path) -> (Running, Client) {
    let config = folder.join("flightd.toml");
    std::fs::write(&config, CONFIG).unwrap();
    let mut command = Command::new(DAEMON);
    command.env("RUST_LOG", "off").arg("--config").arg(config);
    let (daemon, started) = (Running(command.spawn().unwrap()), Instant::now());
    loop {
        match Client::connect(folder.join("flightd.sock"), PATIENCE) {
            Ok(client) => return (daemon, client),
            Err(error) => assert!(started.elapsed() < PATIENCE, "{error}"),
        }
        std::thread::sleep(Duration::from_millis(10));
    }
}

fn is_heating(client: &mut Client) -> bool {
    let samples = client.get().unwrap();
    let heating = samples
        .iter()
        .find(|sample| sample.name() == "thermostat.heating");
    heating.unwrap().value() == Some(Value::Bool(true))
}

#[test]
fn its_daemon_checks_protects_and_routes_its_commands_and_answers_its_fault() {
    let folder = tempfile::tempdir().unwrap();
    let (_daemon, mut client) = start(folder.path());
    assert_eq!(
        client.send("thermostat.set_target", &[&20]).unwrap(),
        Status::Rejected
    );
    assert_eq!(
        client.send_armed("thermostat.set_target", &[&20]).unwrap(),
        Status::Success
    );
    let reading = client
        .dictionary()
        .find(Kind::Command, "thermostat.reading")
        .unwrap()
        .id;
    let beyond_range = client.send_bytes(reading, &151_f32.to_be_bytes(), false);
    assert_eq!(beyond_range.unwrap(), Status::ValidationError);
    client.send("thermostat.reading", &[&10]).unwrap();
    assert!(is_heating(&mut client));

    client
        .send_armed("system.raise_fault", &[&"thermostat.sensor_stale"])
        .unwrap();
    client.send("thermostat.reading", &[&10]).unwrap();
    assert!(!is_heating(&mut client));
}

#[test]
fn its_target_outlasts_a_kill() {
    let folder = tempfile::tempdir().unwrap();
    let (daemon, mut client) = start(folder.path());
    let status = client.send_armed("thermostat.set_target", &[&20]);
    assert_eq!(status.unwrap(), Status::Success);
    drop(daemon);

    let (_daemon, mut client) = start(folder.path());
    client.send("thermostat.reading", &[&10]).unwrap();
    assert!(is_heating(&mut client));
}

#[test]
fn its_daemon_prints_a_dictionary_with_its_declarations() {
    let output = Command::new(DAEMON).arg("--dictionary").output().unwrap();
    let json = String::from_utf8(output.stdout).unwrap();
    let command =
        r#""name":"thermostat.set_target","id":16384,"description":"Set the temperature to hold.""#;
    assert!(
        json.contains(command) && json.contains(r#""min":-20.0,"max":40.0,"unit":"degC""#),
        "{json}"
    );
}

#[test]
fn the_manual_shows_all_of_it_and_that_is_under_100_lines() {
    let source = include_str!("../src/main.rs");
    let manual = include_str!("../../../docs/components.md");
    assert!(manual.contains(source) && manual.contains(include_str!("../src/tests.rs")));
    assert!(source.lines().count() < 100);
}
