//! Flies the real assembly through seeded trouble, with a referee that checks its promises throughout.
//!
//! `FLIGHTD_SEEDS=COUNT` sets how many flights there are, and `FLIGHTD_SEED=N` the first.

#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic
)]

mod flight;
mod probe;
mod referee;
mod world;

use std::io::Write;
use std::time::Duration;

use flightd::config::Config;

const CONFIGURATION: &str = r#"
tick_hz = 1
monitor = { no_uplink_s = 600 }
process = [{ name = "camera", instance = 64, commands = [{ name = "capture" }] }]

[[link]]
name = "radio"
type = "uart"
device = "/dev/null"
downlink_bps = 9600

[[link]]
name = "secured"
type = "udp"
listen = "127.0.0.1:1"
send_to = "127.0.0.1:2"
framing = "ccsds"
sdls = { key_file = "KEY" }

[[sequence]]
name = "outer"
steps = [{ command = "schedule.run_sequence", args = ["inner"], after_ms = 700 }]

[[sequence]]
name = "inner"
steps = [{ command = "probe.hazard", args = [0] }]

[[sequence]]
name = "cure"
on_failure = "continue"
steps = [{ command = "camera.capture" }, { command = "fault_correction.clear_all_fault_responses", after_ms = 5000 }]

[[fault_response]]
fault = "probe.alarm"
command = "schedule.run_sequence"
args = ["cure"]
latching = true

[[fault_response]]
fault = "storage.failing"
command = "router.noop"
"#;

struct Seed(u64);

impl Drop for Seed {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("to fly it again: FLIGHTD_SEED={} FLIGHTD_SEEDS=1", self.0);
        }
    }
}

#[test]
fn the_craft_keeps_its_promises_through_noise_loss_clock_steps_bad_disks_and_power_cuts() {
    let mut key = tempfile::NamedTempFile::new().unwrap();
    key.write_all(&[7; 32]).unwrap();
    let text = CONFIGURATION.replace("KEY", key.path().to_str().unwrap());
    let config = Config::parse(&text, "simulation".as_ref(), &world::mission());
    let config = config.and_then(Config::with_keys).unwrap();

    let number = |name, default| std::env::var(name).map_or(default, |it| it.parse().expect(name));
    let (first, count) = (number("FLIGHTD_SEED", 0), number("FLIGHTD_SEEDS", 8));
    let (mut time, mut answers) = (Duration::ZERO, 0);
    for seed in (first..first + count).map(Seed) {
        let mut flight = flight::Flight::new(&config, seed.0);
        flight.fly();
        time += flight.world.referee.time;
        answers += flight.world.referee.answers;
    }
    println!(
        "{count} flights, {:.2} days, {answers} commands",
        time.as_secs_f64() / 86400.0
    );
}
