//! Flies the real assembly through seeded trouble. Referees check throughout that nothing bad
//! happens, and that good things happen in bounded time.
//!
//! `FLIGHTD_SEEDS=COUNT` sets how many flights of each kind there are, `FLIGHTD_SEED=N` the first,
//! and `FLIGHTD_DAYS` the length of a long mission.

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
mod mission;
mod outputs;
mod plan;
mod probe;
mod rules;
mod safety;
mod sweep;
mod transfers;
mod trouble;

use std::io::Write;

use mission::Pace;
use sweep::{setting, sweep};

#[test]
fn the_craft_keeps_its_promises_through_every_kind_of_trouble() {
    let mut key = tempfile::NamedTempFile::new().unwrap();
    key.write_all(&[7; 32]).unwrap();
    sweep("commands", 12, &["commands"], |seed, tally| {
        let mut flight = flight::Flight::new(seed, key.path());
        flight.fly();
        tally.add("commands", flight.safety.answers as usize);
        flight.craft.flown
    });
}

#[test]
fn rules_and_parameters_keep_their_promises_through_trouble() {
    sweep("rules", 12, &["responses"], rules::fly);
}

#[test]
fn files_arrive_whole_and_once_through_trouble() {
    sweep("transfers", 12, &["files"], transfers::fly);
}

#[test]
fn an_output_follows_its_commands_within_its_limits() {
    sweep("outputs", 12, &["burns to the limit"], outputs::fly);
}

#[test]
fn every_component_keeps_its_promises_through_a_short_mission_with_updates() {
    sweep("short missions", 4, mission::EXPECTED, |seed, tally| {
        mission::fly(seed, Pace::SHORT, tally)
    });
}

#[test]
fn every_component_keeps_its_promises_through_a_long_mission() {
    let pace = Pace::long(setting("FLIGHTD_DAYS", 1) as u32);
    sweep("long missions", 1, &["passes"], |seed, tally| {
        mission::fly(seed, pace, tally)
    });
}
