//! Flies the real assembly through seeded trouble. Two referees check throughout that nothing bad
//! happens, and that good things happen in bounded time.
//!
//! `FLIGHTD_SEEDS=COUNT` sets how many flights there are, and `FLIGHTD_SEED=N` the first.

#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic
)]

mod flight;
mod ground;
mod instruments;
mod liveness;
mod outputs;
mod plan;
mod probe;
mod rules;
mod safety;
mod transfers;
mod trouble;

use std::io::Write;
use std::time::Duration;

struct Seed(u64);

impl Drop for Seed {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("to fly it again: FLIGHTD_SEED={} FLIGHTD_SEEDS=1", self.0);
        }
    }
}

fn seeds() -> impl Iterator<Item = Seed> {
    let number = |name, default| std::env::var(name).map_or(default, |it| it.parse().expect(name));
    let (first, count) = (number("FLIGHTD_SEED", 0), number("FLIGHTD_SEEDS", 12));
    (first..first + count).map(Seed)
}

#[test]
fn the_craft_keeps_its_promises_through_every_kind_of_trouble() {
    let mut key = tempfile::NamedTempFile::new().unwrap();
    key.write_all(&[7; 32]).unwrap();
    let count = seeds().count();
    let (mut time, mut answers) = (Duration::ZERO, 0);
    for seed in seeds() {
        let mut flight = flight::Flight::new(seed.0, key.path());
        flight.fly();
        time += flight.craft.time;
        answers += flight.safety.answers;
    }
    println!(
        "{count} flights, {:.2} days, {answers} commands",
        time.as_secs_f64() / 86400.0
    );
}

#[test]
fn rules_and_parameters_keep_their_promises_through_trouble() {
    let cuts: u32 = seeds().map(|seed| rules::fly(seed.0)).sum();
    assert!(cuts > 0, "the flights never met the rule's condition");
    println!("{cuts} responses");
}

#[test]
fn files_arrive_whole_and_once_through_trouble() {
    let files: usize = seeds().map(|seed| transfers::fly(seed.0)).sum();
    assert!(files > 0, "no file has crossed");
    println!("{files} files");
}

#[test]
fn an_output_follows_its_commands_within_its_limits() {
    let at_limit: u32 = seeds().map(|seed| outputs::fly(seed.0)).sum();
    assert!(at_limit > 0, "no burn has reached its limit");
}
