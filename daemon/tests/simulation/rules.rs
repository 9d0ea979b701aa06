//! Flies parameters, rules and a repeating sequence through seeded trouble, beside a model of what
//! they promise. Each run of the daemon must also replay to the same telemetry.

use std::time::Duration;

use fastrand::Rng;
use flightd::components::Status;
use flightd::components::dictionary::Kind;
use flightd_rig::{Craft, DAY, Disk, HEALTHY, MS, S, parse};

use crate::sweep::Tally;

const SECONDS: u32 = 1500;
const CUT: u16 = 1;
const TORN: u16 = 2;
const ROUND: u16 = 3;
/// The seconds that a protected response may wait for the disk, and a few ticks.
const DISK_WAIT: u32 = 5;

const CONFIGURATION: &str = r#"
tick_hz = 2
protector.commands = ["router.noop_arg"]
process = [{ name = "tracker", instance = 64, products = [{ name = "height", type = "u32", stale_s = 2 }] }]
parameter = [
  { name = "ceiling", type = "u32", default = 1000 },
  { name = "twin", type = "u32", default = 1000 },
  { name = "phase", type = "enum", values = ["ground", "flight"], default = "ground" },
]
sequence = [{ name = "rounds", run_at = "start", repeat_s = 5, steps = [{ command = "router.noop_arg", args = [3] }] }]
rule = [
  { name = "launched", when = "parameters.phase == 'ground' and tracker.height > 100", command = "parameters.set_phase", args = ["flight"] },
  { name = "cut", when = "parameters.phase == 'flight' and tracker.height > parameters.ceiling", for_s = 4, command = "router.noop_arg", args = [1] },
  { name = "torn", when = "parameters.ceiling != parameters.twin", command = "router.noop_arg", args = [2] },
]
"#;

struct Flight {
    random: Rng,
    craft: Craft,
    /// The ceiling outside a trial, last, and before it those that the disk may still have.
    kept: Vec<u32>,
    /// The uptime at which the trial ends, and the ceiling during it.
    trial: Option<(Duration, u32)>,
    /// `None` while the tracker is silent.
    height: Option<u32>,
    last_height: Option<u32>,
    /// The tracker's last value, which counts until it is stale.
    published: u32,
    /// Whether the disk has the phase `flight`.
    has_launched: bool,
    /// For how many seconds the condition of `cut` has surely held, and may have held.
    surely_held: u32,
    maybe_held: u32,
    /// The seconds since it may last have held for its `for_s`.
    since_due: u32,
    responses_allowed: u32,
    /// Whether `cut` has had its response since its condition was false, and the same since the last start.
    is_answered: bool,
    has_fired: bool,
    silent_for: u32,
    since_round: u32,
    cuts: u32,
}

impl Flight {
    fn new(seed: u64) -> Self {
        let mut craft = Craft::unpowered(parse(CONFIGURATION).unwrap(), flightd::Mission::new);
        (craft.checks_outputs, craft.checks_replay) = (false, true);
        craft.crash();
        craft.attach("tracker");
        Self {
            random: Rng::with_seed(seed),
            craft,
            kept: vec![1000],
            trial: None,
            height: Some(0),
            last_height: None,
            published: 0,
            since_due: 99,
            responses_allowed: 1,
            has_launched: false,
            surely_held: 0,
            maybe_held: 0,
            is_answered: false,
            has_fired: false,
            silent_for: 0,
            since_round: 0,
            cuts: 0,
        }
    }

    fn ceiling(&self) -> u32 {
        self.trial.map_or(*self.kept.last().unwrap(), |it| it.1)
    }

    fn is_in_flight(&self) -> bool {
        self.craft.get("parameters.phase") == "flight"
    }

    fn act(&mut self) {
        let (ceiling, craft, random) = (self.ceiling(), &mut self.craft, &mut self.random);
        match random.u32(..100) {
            0..6 => self.height = Some([0, 500, 1500, 3000][random.usize(..4)]),
            6 => self.height = None,
            7..13 => {
                let new = random.u32(600..2500);
                craft.post(&format!("!parameters.stage_ceiling {new}"));
                craft.post(&format!("!parameters.stage_twin {new}"));
                craft.post("!parameters.apply 2");
                match &mut self.trial {
                    Some((_, tried)) => *tried = new,
                    None => self.kept.push(new),
                }
            }
            13..16 => {
                let seconds = random.u32(1..40);
                craft.post(&format!("parameters.trial {seconds}"));
                self.trial = Some((craft.uptime() + seconds * S, ceiling));
            }
            16 | 17 => {
                craft.post("parameters.commit");
                self.kept.extend(self.trial.take().map(|it| it.1));
            }
            18 => assert_eq!(craft.send("parameters.set_ceiling 1"), Status::Rejected),
            19..23 => craft.disk = HEALTHY,
            23 => craft.disk = [Disk::Takes(1500 * MS), Disk::Full, Disk::Hung][random.usize(..3)],
            24 => craft.clock -= random.u32(..9) * DAY,
            25 => craft.clock += random.u32(..9) * DAY,
            26 | 27 => self.restart(),
            _ => {}
        }
    }

    fn restart(&mut self) {
        // The disk may say that the response has begun, and then it must not run again.
        self.is_answered = !self.craft.is_stored() || self.is_answered && !self.has_fired;
        match self.random.u8(..3) {
            0 => self.craft.restart(),
            lands => self.craft.cut_power(S, lands == 1),
        }
        self.craft.attach("tracker");
        let ceiling = self.craft.get("parameters.ceiling").parse().unwrap();
        assert!(
            self.kept.contains(&ceiling),
            "{ceiling} is none of {:?}",
            self.kept
        );
        assert!(
            self.is_in_flight() || !self.has_launched,
            "the launch is forgotten"
        );
        (self.kept, self.trial, self.has_fired) = (vec![ceiling], None, false);
        (self.surely_held, self.maybe_held, self.silent_for) = (0, 0, 9);
        // A daemon that ends sends the response that it has held back.
        let held_back = self.craft.noops().iter().filter(|it| **it == CUT).count();
        assert!(held_back <= self.responses_allowed as usize);
        (self.responses_allowed, self.last_height, self.since_round) = (1, None, 0);
        self.since_due = 99;
    }

    /// The tracker publishes, a second passes, and the craft is held against the model.
    fn pass_a_second(&mut self) {
        self.silent_for += 1;
        if let Some(height) = self.height {
            let bytes = height.to_be_bytes();
            self.craft.publish(Kind::Product, "tracker.height", &bytes);
            (self.published, self.silent_for) = (height, 0);
        }
        let (before, was_in_flight) = (self.ceiling(), self.is_in_flight());
        self.craft.run(S);
        self.trial.take_if(|it| it.0 <= self.craft.uptime());
        let ceiling = self.ceiling();
        assert_eq!(self.craft.get("parameters.ceiling"), ceiling.to_string());
        if self.craft.is_stored() {
            self.kept.drain(..self.kept.len() - 1);
            self.has_launched = self.is_in_flight();
        }

        // A new ceiling can end an excursion in the first second of a silence. A stale height cannot.
        let is_above = |ceiling| self.silent_for >= 2 || self.published > ceiling;
        let (always, ever) = (is_above(before.max(ceiling)), is_above(before.min(ceiling)));
        let count = |seconds: u32, holds: bool| if holds { seconds + 1 } else { 0 };
        self.surely_held = count(
            self.surely_held,
            always && self.silent_for == 0 && was_in_flight,
        );
        self.maybe_held = count(self.maybe_held, ever && self.silent_for < 3);
        self.since_due = count(self.since_due, self.maybe_held < 4);
        let noops = self.craft.noops();
        self.since_round = count(self.since_round, !noops.contains(&ROUND));
        assert!(self.since_round <= 5, "the sequence has stopped");
        assert!(!noops.contains(&TORN), "a rule saw half of a change");

        // The next excursion may have a response, and the last one's may still wait for the disk.
        if !always {
            // After a restart, `is_answered` alone says only that it may have had its response.
            let is_sent = self.is_answered && self.has_fired;
            self.responses_allowed = 1 + u32::from(self.since_due <= DISK_WAIT && !is_sent);
        }
        for _ in noops.iter().filter(|it| **it == CUT) {
            assert!(
                self.since_due <= DISK_WAIT,
                "a response without its condition"
            );
            let left = self.responses_allowed.checked_sub(1);
            self.responses_allowed = left.expect("two responses to one excursion");
            (self.is_answered, self.has_fired) = (true, true);
            self.cuts += 1;
        }
        self.is_answered &= ever;
        let is_overdue = self.surely_held > 4 + DISK_WAIT && !self.is_answered;
        assert!(!is_overdue, "a lasting condition has had no response");
        let has_left_the_ground =
            self.height.is_some_and(|it| it > 100) && self.height == self.last_height;
        assert!(self.is_in_flight() || !has_left_the_ground, "no launch");
        self.last_height = self.height;
        self.craft.world.seen.clear();
        self.craft.line.clear();
    }
}

pub fn fly(seed: u64, tally: &mut Tally) -> Duration {
    let mut flight = Flight::new(seed);
    for _ in 0..SECONDS {
        // Two at once, so that a power cut can meet a write.
        flight.act();
        flight.act();
        flight.pass_a_second();
    }
    flight.restart();
    tally.add("responses", flight.cuts as usize);
    flight.craft.flown
}
