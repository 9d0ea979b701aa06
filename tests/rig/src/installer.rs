//! The installer of releases, and what the launcher and systemd do around it.

use std::fs;
use std::time::Duration;

use flightd_components::io::{Errno, INSTALLER_TIMEOUT};
use flightd_components::update::{Refusal, Report, State};
use flightd_components::{Data, Payload};
use flightd_update::Paths;
use flightd_update::installer::{Host, answer};

use crate::world::SimulatedIo;
use crate::{Helper, Seen};

pub struct Installer {
    /// Without `paths`: whether updates are on, with a confirmed release.
    pub is_on: bool,
    /// Without `paths`: whether that release is on trial instead.
    pub is_trial: bool,
    /// Without `paths`: the true time of each request to give way for silence.
    pub switches: Vec<Duration>,
    /// With them the real installer answers, and each start reads the configuration of its release.
    pub paths: Option<Paths>,
    /// One that fails gets no request. One that hangs carries it out, and the daemon gets no answer.
    pub condition: Helper,
    booted_at: Duration,
    /// When the launcher began the present run, and its release.
    run: Option<(u64, u32)>,
    last_state: State,
    /// The true time at which the launcher's timer ends a trial.
    pub(crate) deadline: Option<Duration>,
}

impl Default for Installer {
    fn default() -> Self {
        Self {
            is_on: false,
            is_trial: false,
            switches: Vec::new(),
            paths: None,
            condition: Helper::Takes(Duration::ZERO),
            booted_at: Duration::ZERO,
            run: None,
            last_state: State::Unknown,
            deadline: None,
        }
    }
}

impl Installer {
    fn milliseconds(&self, time: Duration) -> u64 {
        1 + (time - self.booted_at).as_millis() as u64
    }

    fn ask(&mut self, words: &str, time: Duration, world: &mut SimulatedIo) -> Option<Report> {
        let paths = (self.paths.as_ref()).filter(|_| self.condition != Helper::Fails)?;
        let (launched, release) = self.run?;
        let host = Host {
            now: &|| self.milliseconds(time),
            log: |_| (),
        };
        let report = answer(paths, host, &format!("{launched}\t{release}\t{words}\n")).unwrap();
        self.last_state = report.state;
        if report.refusal == Refusal::None {
            world.see(Seen::Accepted(words.into()));
        }
        Some(report)
    }

    /// Tells of the end of the last run, and gives the configuration of the release that is to run.
    pub(crate) fn launch(
        &mut self,
        has_crashed: bool,
        time: Duration,
        world: &mut SimulatedIo,
    ) -> Option<String> {
        self.paths.as_ref()?;
        let result = if has_crashed { "signal" } else { "success" };
        self.ask(&format!("ended\t{result}"), time, world);
        // A start takes no time here, but no two begin in the same millisecond.
        let launched = (self.milliseconds(time)).max(self.run.map_or(0, |it| it.0 + 1));
        self.run = Some((launched, 0));
        let report = self.ask("start", time, world);
        let report = report.filter(|it| it.refusal == Refusal::None);
        let report = report.unwrap_or_default();
        let is_trial = report.state == State::Trial;
        self.run = Some((launched, report.release));
        self.deadline = is_trial.then(|| time + Duration::from_secs(report.trial_left.into()));
        world.see(Seen::Launched(report.release, is_trial));
        let folder = self.paths.as_ref()?.folder(report.release);
        Some(fs::read_to_string(folder.join("flightd.toml")).unwrap())
    }

    /// What was in memory is lost, and the computer boots at the true time `boot`.
    pub(crate) fn cut_power(&mut self, boot: Duration) {
        (self.booted_at, self.run) = (boot, None);
        if let Some(paths) = &self.paths {
            fs::remove_dir_all(&paths.run).unwrap();
            fs::create_dir(&paths.run).unwrap();
        }
    }

    /// Whether the launcher's timer ends the daemon now.
    pub(crate) fn ends_trial(&mut self, time: Duration, world: &mut SimulatedIo) -> bool {
        self.deadline.take_if(|at| *at <= time).is_some() && {
            self.ask("expire", time, world);
            self.last_state != State::Confirmed
        }
    }

    /// How long the answer to the daemon's request takes, and what it is.
    pub(crate) fn answer(
        &mut self,
        words: &[u8],
        time: Duration,
        world: &mut SimulatedIo,
    ) -> (Duration, Result<Vec<u8>, Errno>) {
        let report = match self.paths {
            Some(_) => {
                (self.ask(&String::from_utf8_lossy(words), time, world)).ok_or(Errno::UNREACHABLE)
            }
            None => self.stand_in(words, time),
        };
        let bytes = report.map(|report| {
            let mut bytes = Payload::EMPTY;
            report.put(&mut bytes);
            bytes.to_vec()
        });
        match self.condition.answer() {
            Some((delay, _)) => (delay, bytes),
            None => (INSTALLER_TIMEOUT, Err(Errno::TIMED_OUT)),
        }
    }

    /// As much of an installer as a silent uplink needs.
    fn stand_in(&mut self, words: &[u8], time: Duration) -> Result<Report, Errno> {
        if self.condition == Helper::Fails {
            return Err(Errno::UNREACHABLE);
        }
        let switches = words == b"silence";
        // Two releases take turns.
        let release = 2 - self.switches.len() as u32 % 2;
        self.switches.extend(switches.then_some(time));
        let state = if switches {
            State::Switching
        } else if self.is_trial {
            State::Trial
        } else {
            State::Confirmed
        };
        let report = Report {
            state,
            release,
            newest: 2,
            ..Report::default()
        };
        self.is_on.then_some(report).ok_or(Errno::NOT_PERMITTED)
    }
}
