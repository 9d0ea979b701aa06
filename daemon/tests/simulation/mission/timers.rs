//! The referee of what takes long: the command-loss timer, stored commands, a repeating sequence,
//! and parameters with their trials.

use std::collections::BTreeMap;
use std::time::Duration;

use flightd_rig::{MS, S};

use super::Mission;
use super::plan::ROUND;

/// A tick, a slow write of the state, and a daemon that is ending.
const SOON: Duration = Duration::from_secs(5);

/// The time that the daemon has run without hearing the ground. It is counted in `Craft::flown`.
#[derive(Default)]
pub struct Silence {
    /// The last command, and the last packet of any kind, which may have been lost.
    heard_at: Duration,
    maybe_heard_at: Duration,
    /// The starts and the crashes since that command.
    starts: u32,
    crashes: u32,
    /// A command that the disk may not know of yet, and `heard_at` and `crashes` before it.
    unstored: Option<(Duration, Duration, u32)>,
    /// How many releases have given way in this silence.
    pub switches: u32,
}

impl Silence {
    pub fn heard(&mut self, flown: Duration) {
        let earlier = self.unstored.filter(|it| flown < it.0 + SOON);
        *self = Self {
            unstored: earlier.or(Some((flown, self.heard_at, self.crashes))),
            heard_at: flown,
            maybe_heard_at: flown,
            ..Self::default()
        };
    }

    pub fn maybe_heard(&mut self, flown: Duration) {
        (self.maybe_heard_at, self.switches) = (flown, 0);
    }

    pub fn crashed(&mut self, flown: Duration) {
        if let Some((_, heard_at, crashes)) = self.unstored.take().filter(|it| flown < it.0 + SOON)
        {
            (self.heard_at, self.crashes) = (heard_at, self.crashes + crashes);
        }
        self.crashes += 1;
    }

    /// The least and the most that the craft may count. Each crash adds up to one interval between
    /// checkpoints, and the first may lose a command that came within one.
    pub fn bounds(&self, flown: Duration, period: Duration) -> (Duration, Duration) {
        let (interval, slack) = ((period / 10).min(600 * S), SOON * (1 + self.starts));
        let ahead = interval * (self.crashes + self.crashes.min(1));
        (
            (flown - self.maybe_heard_at).saturating_sub(slack),
            flown - self.heard_at + ahead + slack,
        )
    }
}

struct Stored {
    token: u16,
    /// The true time at which it is due and its tolerance, unless a wrong date has come between.
    due: Option<(Duration, Duration)>,
}

pub struct Timers {
    pub silence: Silence,
    /// The uptime when it was last looked at.
    pub uptime: Duration,
    started_at: Duration,
    rounds: u32,
    /// By their handles.
    stored: BTreeMap<u32, Stored>,
    /// The token of the command that is being stored, and of those whose storing had no answer.
    in_doubt: Vec<u16>,
    last_token: u16,
    /// What `parameters.low` may be outside a trial: one value, unless a change is in doubt.
    low: Vec<u32>,
    /// The end of its trial, and its value during that.
    trial: Option<(Duration, u32)>,
    extra: Option<u32>,
}

impl Default for Timers {
    fn default() -> Self {
        Self {
            silence: Silence::default(),
            uptime: Duration::ZERO,
            started_at: Duration::ZERO,
            rounds: 0,
            stored: BTreeMap::new(),
            in_doubt: Vec::new(),
            last_token: ROUND,
            low: vec![7000],
            trial: None,
            extra: Some(0),
        }
    }
}

impl Timers {
    pub fn restart(&mut self, time: Duration) {
        (self.started_at, self.uptime, self.rounds, self.trial) = (time, Duration::ZERO, 0, None);
        self.silence.starts += 1;
    }

    pub fn forget_due_times(&mut self) {
        self.stored.values_mut().for_each(|it| it.due = None);
    }

    /// The craft says that it has not run this stored command, or does not know.
    pub fn reported(&mut self, handle: u32, time: Duration) {
        if let Some(Stored {
            due: Some((due, tolerance)),
            ..
        }) = self.stored.remove(&handle)
        {
            let was_off = time <= self.started_at + SOON && time + tolerance >= due;
            assert!(was_off, "a stored command is discarded without a cause");
        }
    }

    /// The lowest and the highest that `parameters.low` may be.
    pub fn thresholds(&self) -> (u32, u32) {
        let values = self.low.iter().copied().chain(self.trial.map(|it| it.1));
        (values.clone().min().unwrap(), values.max().unwrap())
    }
}

impl Mission<'_> {
    pub fn store_a_command(&mut self) {
        let delay = (self.pace.no_uplink_s * S).mul_f64(20.0 * self.random.f64().powi(2)) + 10 * S;
        self.timers.last_token += 1;
        let token = self.timers.last_token;
        // The clock drifts, and a restart takes the time that has passed from it.
        let tolerance = 2 * SOON + 2 * self.clock_error() + delay / 20_000;
        let due = (self.clock_error() < 60 * S).then_some((self.craft.time + delay, tolerance));
        self.timers.in_doubt.push(token);
        if self.ok(&format!(
            "schedule.store_in {} > router.noop_arg {token}",
            delay.as_millis()
        )) {
            let handle = self.craft.get("schedule.last_handle").parse().unwrap();
            self.timers.in_doubt.pop();
            assert!(
                self.timers
                    .stored
                    .insert(handle, Stored { token, due })
                    .is_none()
            );
        }
    }

    /// `router.noop_arg` has run.
    pub fn ran(&mut self, token: u16, uptime: Duration) {
        let (timers, time) = (&mut self.timers, self.craft.time);
        if token == ROUND {
            let due = timers.rounds * self.pace.no_uplink_s * S;
            assert!(
                uptime.abs_diff(due) < SOON,
                "a round at {uptime:?}, and not at {due:?}"
            );
            timers.rounds += 1;
        } else if let Some(index) = timers.in_doubt.iter().position(|it| *it == token) {
            timers.in_doubt.remove(index);
        } else {
            let stored = timers.stored.iter().find(|it| it.1.token == token);
            let handle = *stored.expect("a stored command runs twice").0;
            let due = timers.stored.remove(&handle).unwrap().due;
            assert!(
                due.is_none_or(|(due, tolerance)| time + tolerance >= due),
                "a stored command runs early"
            );
            self.tally.add("stored commands", 1);
        }
    }

    /// For good, or on a trial that is never committed.
    pub fn set_the_threshold(&mut self) {
        if self.timers.trial.is_some() {
            return;
        }
        let (starts, value) = (self.starts, self.random.u32(6500..8000));
        self.follow_condition();
        self.timers.low.push(value);
        self.follow_condition();
        let longest = [30, self.pace.no_uplink_s][self.random.usize(..2)];
        let seconds = self.random.u32(20..longest);
        let end = self.craft.time + seconds * S;
        let is_trial = self.random.bool() && self.ok(&format!("parameters.trial {seconds}"));
        if self.starts == starts && self.ok(&format!("!parameters.set_low {value}")) {
            self.follow_condition();
            if is_trial {
                self.timers.trial = self.timers.low.pop().map(|it| (end, it));
                self.tally.add("parameter trials", 1);
            } else {
                self.timers.low = vec![value];
            }
        }
    }

    /// Only some releases have it, and the others must keep it for them.
    pub fn set_the_extra_parameter(&mut self) {
        if self.releases.running % 2 == 1 && self.timers.trial.is_none() {
            let value = self.random.u32(..);
            self.timers.extra = None;
            self.timers.extra = self
                .ok(&format!("parameters.set_extra {value}"))
                .then_some(value);
        }
    }

    pub fn check_timers(&mut self) {
        let (timers, craft) = (&mut self.timers, &self.craft);
        let (time, period) = (craft.time, self.pace.no_uplink_s * S);
        timers.uptime = craft.uptime();
        assert!(
            timers.uptime < timers.rounds * period + SOON,
            "the sequence has stopped"
        );
        let (least, most) = timers.silence.bounds(craft.flown, period);
        // Its response restarts the daemon, in each period.
        assert!(
            least.min(timers.uptime) < period + 60 * S,
            "monitor.no_uplink is not answered"
        );
        if self.random.u8(..8) > 0 {
            return;
        }
        let number = |name| craft.number(name).unwrap();
        let counted = number("monitor.uplink_silence") * S;
        assert!(
            (least..=most).contains(&counted) || craft.flown < timers.silence.heard_at + 2 * S,
            "a silence of {least:?} to {most:?} counts as {counted:?}"
        );
        assert!((number("system.uptime") * S).abs_diff(timers.uptime) < 2001 * MS);
        let due = timers.stored.values().filter_map(|it| it.due);
        let is_late =
            |(due, tolerance): (Duration, _)| time > due.max(timers.started_at) + tolerance;
        assert!(
            !due.into_iter().any(is_late),
            "a stored command does not run"
        );

        timers.trial.take_if(|it| time > it.0 + SOON);
        let low = number("parameters.low");
        let is_right = match timers.trial {
            Some((end, tried)) => low == tried || time >= end && timers.low.contains(&low),
            None => timers.low.contains(&low),
        };
        assert!(is_right, "parameters.low is {low}");
        if let Some(extra) = timers.extra.filter(|_| self.releases.running % 2 == 1) {
            assert_eq!(
                number("parameters.extra"),
                extra,
                "another release has lost it"
            );
        }
    }
}
