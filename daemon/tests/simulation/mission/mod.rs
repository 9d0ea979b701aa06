//! A whole mission with every optional component: passes with an operator, and silences between them.
//! The real installer chooses the release for each start, and the recorder has its real files.
//!
//! A short mission and a long one differ only in their [`Pace`]. In both, each tick is flown.

mod operator;
mod orbit;
mod plan;
mod records;
mod releases;
mod timers;
mod updates;

use std::collections::{BTreeMap, VecDeque};
use std::fs;
use std::path::Path;
use std::time::Duration;

use fastrand::Rng;
use flightd::components::dictionary::Kind;
use flightd::components::io::HostRequest;
use flightd::components::{Items, Status, system};
use flightd_rig::{Craft, DAY, FileGround, HEALTHY, Helper, LAUNCH, MS, S, Seen, parse};

use crate::sweep::Tally;
use crate::transfers::{Files, folder_in_memory};
pub use plan::Pace;

/// What a few short missions must have between them.
pub const EXPECTED: &[&str] = &[
    "APRS positions",
    "clock settings",
    "confirmations",
    "exports",
    "payload pulses",
    "pictures",
    "silence switches",
    "stored commands",
    "unconfirmed trials",
];
/// A count of milliseconds in 32 bits wraps before this.
const WRAP: Duration = Duration::from_secs(50 * 86_400);

const HISTORY: usize = 100;

struct Mission<'a> {
    random: Rng,
    pace: Pace,
    root: &'a Path,
    tally: &'a mut Tally,
    craft: Craft,
    ground: FileGround,
    is_in_pass: bool,
    /// Until this time nothing is done that would restart the daemon.
    steady_until: Duration,
    /// How often the daemon has started.
    starts: u32,
    /// The sequence count of the last command, and the outcomes that were not taken yet.
    sequence: u16,
    outcomes: BTreeMap<u16, Status>,
    /// The last things that have happened, for whoever has to understand a failure.
    history: VecDeque<(Duration, Seen)>,
    files: Files,
    team: updates::Team,
    releases: releases::Releases,
    orbit: orbit::Orbit,
    timers: timers::Timers,
    records: records::Records,
}

/// Gives the time that the daemon has run.
pub fn fly(seed: u64, pace: Pace, tally: &mut Tally) -> Duration {
    let (mut random, folder) = (Rng::with_seed(seed), folder_in_memory());
    let root = folder.path();
    let text = plan::configuration(root, pace, &mut random);
    fs::create_dir(root.join("pictures")).unwrap();
    let mut craft = Craft::unpowered(parse(&text).unwrap(), flightd::Mission::new);
    let (team, paths) = updates::Team::new(root, text);
    craft.installer.paths = Some(paths);
    (craft.folders.is_real, craft.world.ring.is_real) = (true, true);
    (craft.checks_outputs, craft.checks_replay) = (false, !pace.is_long && seed % 4 == 0);
    craft.folders.remembers_scans = pace.is_long;
    craft.crash();
    let is_steady = pace.length > WRAP && seed % 3 == 0;
    let mut mission = Mission {
        ground: FileGround::new(&craft, seed),
        steady_until: if is_steady { WRAP } else { Duration::ZERO },
        is_in_pass: true,
        starts: 0,
        sequence: 0,
        outcomes: BTreeMap::new(),
        history: VecDeque::new(),
        files: Files::default(),
        releases: Default::default(),
        orbit: Default::default(),
        timers: Default::default(),
        records: Default::default(),
        random,
        pace,
        root,
        tally,
        craft,
        team,
    };
    mission.commission();
    while mission.craft.flown < pace.length {
        mission.pass();
        mission.silence();
    }
    mission.land();
    mission.craft.flown
}

impl Drop for Mission<'_> {
    fn drop(&mut self) {
        let dictionary = self.craft.assembly.dictionary();
        for (time, seen) in (self.history.iter().rev()).filter(|_| std::thread::panicking()) {
            match seen {
                Seen::Event(id, fields) => {
                    if let Some(item) = dictionary.item(Kind::Event, *id) {
                        eprintln!(
                            "{time:.3?} {} {}",
                            item.name,
                            dictionary.words(item, fields)
                        );
                    }
                }
                _ => eprintln!("{time:.3?} {seen:?}"),
            }
        }
        if std::thread::panicking() {
            eprintln!("{:.3?} the failure", self.craft.time);
        }
    }
}

impl Mission<'_> {
    fn is_steady(&self) -> bool {
        self.craft.time < self.steady_until
    }

    /// How far the craft's clock is from the true time.
    fn clock_error(&self) -> Duration {
        self.craft.clock.abs_diff(LAUNCH + self.craft.time)
    }

    fn run(&mut self, time: Duration) {
        self.run_until(time, |_| false);
    }

    /// Goes on until `is_done`, or for `time` at most. Tells whether it got there.
    fn run_until(&mut self, time: Duration, is_done: impl Fn(&Self) -> bool) -> bool {
        let end = self.craft.time + time;
        self.watch();
        while self.craft.time < end && !is_done(self) {
            let until = end.min(self.orbit.report_at);
            if self.is_in_pass {
                let sent = self.ground.bytes_up;
                self.ground.step(&mut self.craft, until);
                if self.ground.bytes_up != sent {
                    self.timers.silence.maybe_heard(self.craft.flown);
                }
            } else {
                self.craft.step(until);
            }
            if !self.craft.world.seen.is_empty() {
                self.watch();
            }
            if self.craft.time >= self.orbit.report_at {
                self.check_orbit();
                self.check_timers();
                self.check_releases();
                self.report();
                self.watch();
            }
        }
        is_done(self)
    }

    /// Shows the referees what the craft has done since the last call.
    fn watch(&mut self) {
        if self.is_in_pass {
            self.ground.listen(&mut self.craft);
            self.ground.telemetry.clear();
        }
        self.craft.line.clear();
        let mut seen = std::mem::take(&mut self.craft.world.seen);
        for (uptime, seen) in seen.drain(..) {
            match &seen {
                Seen::Start => {
                    self.starts += 1;
                    self.tally.add("starts", 1);
                    self.tally
                        .add("runs of 50 days", (self.timers.uptime >= WRAP).into());
                    self.orbit.restart(self.craft.time);
                    self.timers.restart(self.craft.time);
                }
                &Seen::Launched(release, is_trial) => self.launched(release, is_trial),
                Seen::Accepted(request) => self.accepted(request),
                Seen::Done(HostRequest::SetTime(_)) => self.clock_was_set(),
                Seen::Sent(link, line) => self.transmitted(*link, line),
                Seen::Event(id, fields) => self.event(*id, fields, uptime),
                _ => {}
            }
            if !matches!(seen, Seen::Sent(..)) {
                self.history.truncate(HISTORY);
                self.history.push_front((self.craft.time, seen));
            }
        }
        self.craft.world.seen = seen;
    }

    fn event(&mut self, id: u16, fields: &[u8], uptime: Duration) {
        let dictionary = self.craft.assembly.dictionary();
        // The release before may have had more events.
        let Some(item) = dictionary.item(Kind::Event, id) else {
            return;
        };
        let words = || dictionary.words(item, fields).to_string();
        match item.name.as_str() {
            "system.command_outcome" => {
                if let Some(system::Event::CommandOutcome(sequence, _, status)) =
                    Items::decode(id as u8, fields)
                {
                    assert!(self.outcomes.insert(sequence, status).is_none());
                }
            }
            "router.noop_arg_received" => self.ran(words().parse().unwrap(), uptime),
            "schedule.command_not_run" | "schedule.command_in_doubt" => {
                self.timers.reported(
                    u32::from_be_bytes(*fields.first_chunk().unwrap()),
                    self.craft.time,
                );
            }
            "outputs.switched_on" => self.switched_on(),
            "recorder.exported" => self
                .records
                .exported(Items::decode(id as u8, fields).unwrap()),
            _ => {}
        }
    }

    /// Between two passes. Most are shorter than the command-loss timer, and some last for many of its periods.
    fn silence(&mut self) {
        let longest = match self.random.u8(..if self.pace.is_long { 24 } else { 8 }) {
            0 if !self.is_steady() => 11.0,
            1 if !self.is_steady() => 4.0,
            _ => 0.9,
        };
        let time = (self.pace.no_uplink_s * S).mul_f64(longest * self.random.f64());
        let time = time.min(self.pace.length.saturating_sub(self.craft.flown));
        self.tally
            .add("silences of three days", (time >= 3 * DAY).into());
        self.is_in_pass = false;
        for _ in 0..4 {
            self.run(time / 4);
            match self.random.u8(..12) {
                0 => self.take_a_picture(),
                1 if !self.is_steady() => self.restart(),
                2..5 => self.disturb_instruments(),
                _ => {}
            }
        }
        self.is_in_pass = true;
        self.ground.crash(self.craft.time);
    }

    /// All trouble ends, and whatever was waiting for an answer has had it.
    fn calm(&mut self) {
        (
            self.ground.loss,
            self.craft.disk,
            self.craft.folders.condition,
        ) = (0, HEALTHY, HEALTHY);
        let was = std::mem::replace(&mut self.craft.installer.condition, Helper::Takes(50 * MS));
        let is_quick =
            matches!(was, Helper::Takes(time) if time < S) && !self.releases.is_leaving();
        self.run(if is_quick && !self.team.may_be_waiting(self.craft.time) {
            5 * S
        } else {
            updates::ANSWER_WITHIN
        });
    }

    /// All that is owed must come, and the craft must still take an update.
    fn land(&mut self) {
        self.steady_until = Duration::ZERO;
        self.calm();
        self.acquire();
        self.update();
        let has_all = |it: &Self| {
            let mut names = it.files.pictures.keys().chain(it.records.names());
            names.all(|name| it.ground.files.contains_key(name))
        };
        let has_landed = (0..60).any(|_| {
            self.send("router.noop");
            self.run_until(60 * S, has_all)
        });
        assert!(has_landed, "a picture or an export never arrives");
        self.tally.add("pictures", self.files.pictures.len());
        self.check_files();
        // The last run must replay too.
        self.craft.restart();
        self.watch();
    }
}
