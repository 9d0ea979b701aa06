//! The real assembly, flown on the rig's simulated clock, disk, radio and root helper.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, clippy::panic)]

mod air_time;
mod aprs;
mod ax25;
mod balloon;
mod clock;
mod cubesat;
mod definitions;
mod echoes;
mod fallback;
mod files;
mod floods;
mod gps;
mod gps_messages;
mod missing;
mod monitor;
mod outputs;
mod parameters;
mod pinned;
mod recording;
mod responses;
mod restarts;
mod room;
mod rules;
mod schedule;
mod sensors;
mod sequences;
mod silence;
mod state;
mod timing;
mod update;

/// No `router.noop_arg` has run.
const NONE: [u16; 0] = [];

fn seeded() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        cases: 64,
        failure_persistence: None,
        ..Default::default()
    }
}
