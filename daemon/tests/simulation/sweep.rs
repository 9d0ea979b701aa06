//! Flies one kind of flight with many seeds, and tells how long they were and what happened in them.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use flightd_rig::DAY;

/// A sweep gives up after so many failed flights.
const MAX_FAILURES: usize = 5;

/// How often each thing has happened.
#[derive(Default)]
pub struct Tally(BTreeMap<String, usize>);

impl Tally {
    pub fn add(&mut self, what: &str, count: usize) {
        match self.0.get_mut(what) {
            Some(sum) => *sum += count,
            None => drop(self.0.insert(what.into(), count)),
        }
    }
}

pub fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |it| it.parse().expect(name))
}

/// `fly` gives the time that the daemon has run. In `usual` flights or more, each of `expected` must
/// happen, or else its checks have had nothing to check.
pub fn sweep(kind: &str, usual: u64, expected: &[&str], fly: impl Fn(u64, &mut Tally) -> Duration) {
    let (first, count) = (setting("FLIGHTD_SEED", 0), setting("FLIGHTD_SEEDS", usual));
    let (mut tally, mut flown, mut failed) = (Tally::default(), Duration::ZERO, Vec::new());
    for seed in first..first + count {
        match catch_unwind(AssertUnwindSafe(|| fly(seed, &mut tally))) {
            Ok(time) => flown += time,
            Err(_) => {
                eprintln!("to fly it again: FLIGHTD_SEED={seed} FLIGHTD_SEEDS=1");
                failed.push(seed);
            }
        }
        if failed.len() == MAX_FAILURES {
            break;
        }
    }
    assert!(failed.is_empty(), "these seeds have failed: {failed:?}");
    let days = flown.div_duration_f64(DAY);
    println!(
        "{kind}: {days:.2} days in {count} flights, with {:?}",
        tally.0
    );
    for what in expected.iter().filter(|_| count >= usual) {
        assert!(tally.0.get(*what) > Some(&0), "there were no {what}");
    }
}
