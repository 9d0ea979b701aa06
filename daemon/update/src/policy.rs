//! Which release runs. This file does no I/O. The factory copy is release 0, and times are
//! milliseconds since the boot.

use flightd_components::record;
use flightd_components::update::{Ending, Refusal, Report, State};

use crate::error::{Result, require};

/// A confirmed release gives way at so many unclean ends.
const MAX_CRASHES: u8 = 5;
/// A run of this length wipes out the crashes before it.
const STABLE_MS: u64 = 600_000;

record! {
    /// What persists across boots. A later installer may add fields at its end.
    #[derive(Default)]
    pub(crate) struct Ledger {
        /// The highest serial number that was ever installed.
        pub(crate) highest: u32,
        pub(crate) staged: u32,
        pub(crate) staged_digest: [u8; 4],
        /// The last release that was confirmed, and the one that ran before it.
        pub(crate) newest: u32,
        pub(crate) older: u32,
        /// Which of those two, or the factory copy, a start takes outside a trial.
        pub(crate) chosen: u32,
        /// The release whose trial is asked for or under way. No start takes it from here: this
        /// only tells the next boot why the trial has ended.
        pub(crate) trying: u32,
        pub(crate) trial_count: u16,
        pub(crate) last_release: u32,
        pub(crate) last_ending: Ending,
    }

    /// The present run of the daemon. It is kept in memory, so that a reboot ends a trial.
    #[derive(Default)]
    pub(crate) struct Run {
        /// When the launcher began it, or 0 if this boot has had no run.
        pub(crate) launched: u64,
        pub(crate) release: u32,
        pub(crate) digest: [u8; 4],
        /// On trial: the deadline, and the release that ran before.
        pub(crate) deadline: u64,
        before: u32,
        /// The length of the trial that the next start begins, or 0.
        next_trial_s: u32,
        /// Why it is to give way, once that is decided.
        leaving: Ending,
        /// How its process has ended, once systemd has told that.
        exit: Ending,
        crashes: u8,
    }
}

/// All that the installer knows.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Policy {
    pub(crate) ledger: Ledger,
    pub(crate) run: Run,
}

impl Policy {
    /// The release that `release` gives way to. After the factory copy the round starts again.
    fn after(&self, release: u32) -> u32 {
        match release {
            0 => self.ledger.newest,
            _ if release == self.ledger.newest => self.ledger.older,
            _ => 0,
        }
    }

    fn note(&mut self, release: u32, ending: Ending) {
        (self.ledger.last_release, self.ledger.last_ending) = (release, ending);
    }

    fn give_way(&mut self, cause: Ending) {
        self.ledger.chosen = self.after(self.run.release);
        self.note(self.run.release, cause);
        self.run.leaving = cause;
    }

    fn is_on_trial(&self) -> bool {
        self.run.deadline != 0
    }

    /// Whether the files of this release must stay.
    pub(crate) fn keeps(&self, release: u32) -> bool {
        let Ledger {
            staged,
            newest,
            older,
            ..
        } = self.ledger;
        [staged, newest, older, self.run.release].contains(&release)
    }

    /// Draws the conclusions from the last run, and gives the crashes that count on.
    fn close_run(&mut self, now: u64) -> u8 {
        let Run {
            launched,
            release,
            leaving,
            exit,
            ..
        } = self.run;
        let trying = std::mem::take(&mut self.ledger.trying);
        if trying != 0 && launched == 0 {
            self.note(trying, Ending::Reboot);
        } else if self.is_on_trial() {
            let mut causes = [leaving, exit].into_iter();
            self.note(
                release,
                causes
                    .find(|it| *it != Ending::None)
                    .unwrap_or(Ending::Crashed),
            );
        } else if launched != 0 && leaving == Ending::None {
            let is_stable = now.saturating_sub(launched) >= STABLE_MS;
            let earlier = if is_stable { 0 } else { self.run.crashes };
            let crashes = earlier.saturating_add((exit != Ending::Stopped).into());
            if crashes < MAX_CRASHES {
                return crashes;
            }
            if self.ledger.newest != 0 {
                self.give_way(Ending::KeptCrashing);
            }
        }
        0
    }

    /// Chooses the release for a new run. `verify` gives the digest of one that is intact.
    pub(crate) fn start(
        &mut self,
        launched: u64,
        now: u64,
        verify: &dyn Fn(u32) -> Option<[u8; 4]>,
    ) {
        let (last, trying) = (self.run, self.ledger.trying);
        let crashes = self.close_run(now);
        self.run = Run {
            launched,
            ..Run::default()
        };
        if last.next_trial_s != 0 && trying != 0 {
            if let Some(digest) = verify(trying) {
                self.note(last.release, Ending::Replaced);
                self.ledger.trying = trying;
                let deadline = now + 1000 * u64::from(last.next_trial_s);
                self.run = Run {
                    release: trying,
                    digest,
                    deadline,
                    before: last.release,
                    ..self.run
                };
                return;
            }
            self.note(trying, Ending::Damaged);
        }
        // `chosen` stays, since a disk that could not be read may be back at the next start.
        let mut release = self.ledger.chosen;
        let digest = loop {
            match verify(release) {
                None if release != 0 => self.note(release, Ending::Damaged),
                digest => break digest.unwrap_or_default(),
            }
            release = self.after(release);
        };
        let crashes = if release == last.release { crashes } else { 0 };
        self.run = Run {
            release,
            digest,
            crashes,
            ..self.run
        };
    }

    /// The launcher got no answer, and has started the factory copy by itself.
    pub(crate) fn started_without_us(&mut self, launched: u64, now: u64, digest: [u8; 4]) {
        let (missed, trying) = (self.ledger.chosen, self.ledger.trying);
        if launched != self.run.launched {
            self.close_run(now);
        }
        self.ledger.trying = 0;
        if let Some(release) = [trying, missed].into_iter().find(|it| *it != 0) {
            self.note(release, Ending::NoInstaller);
        }
        self.run = Run {
            launched,
            digest,
            ..Run::default()
        };
    }

    pub(crate) fn ended(&mut self, exit: Ending) {
        self.run.exit = exit;
    }

    /// Refuses during a trial, and while the daemon is about to give way.
    pub(crate) fn require_rest(&self) -> Result {
        require(
            self.ledger.trying == 0,
            Refusal::OnTrial,
            "a trial is under way",
        )?;
        require(
            self.run.leaving == Ending::None,
            Refusal::Busy,
            "the daemon is about to restart",
        )
    }

    pub(crate) fn stage(&mut self, release: u32, digest: [u8; 4]) {
        let ledger = &mut self.ledger;
        (ledger.highest, ledger.staged, ledger.staged_digest) = (release, release, digest);
    }

    /// Has the next start begin a trial.
    pub(crate) fn try_next(&mut self, seconds: u32) -> Result {
        self.try_one_of(&[self.ledger.staged, self.ledger.newest], seconds)
    }

    /// A release that has failed its trial stays staged, and must not bar the way to the newest confirmed one.
    pub(crate) fn try_newest(&mut self, seconds: u32) -> Result {
        self.try_one_of(&[self.ledger.newest], seconds)
    }

    fn try_one_of(&mut self, releases: &[u32], seconds: u32) -> Result {
        self.require_rest()?;
        let release = releases
            .iter()
            .copied()
            .find(|it| ![0, self.run.release].contains(it));
        require(
            release.is_some(),
            Refusal::NoRelease,
            "no other release is staged or newer",
        )?;
        self.ledger.trying = release.unwrap_or_default();
        self.ledger.trial_count = self.ledger.trial_count.wrapping_add(1);
        (self.run.next_trial_s, self.run.leaving) = (seconds, Ending::Replaced);
        Ok(())
    }

    /// To confirm a confirmed release again changes nothing, since the first outcome may have been lost.
    pub(crate) fn confirm(&mut self, release: u32, now: u64) -> Result {
        self.expire(now);
        let runs = release != 0 && release == self.run.release && self.run.leaving == Ending::None;
        require(
            runs,
            Refusal::NotOnTrial,
            format_args!("release {release} is not on trial"),
        )?;
        if self.is_on_trial() {
            let ledger = &mut self.ledger;
            if release != ledger.newest {
                (ledger.newest, ledger.older) = (release, self.run.before);
            }
            if release == ledger.staged {
                (ledger.staged, ledger.staged_digest) = (0, [0; 4]);
            }
            (ledger.chosen, ledger.trying, self.run.deadline) = (release, 0, 0);
        }
        Ok(())
    }

    /// Ends a trial whose time is up.
    pub(crate) fn expire(&mut self, now: u64) {
        if self.is_on_trial() && self.run.deadline <= now && self.run.leaving == Ending::None {
            self.run.leaving = Ending::Deadline;
        }
    }

    pub(crate) fn revert(&mut self) -> Result {
        if self.is_on_trial() {
            self.run.leaving = Ending::Reverted;
            return Ok(());
        }
        self.require_rest()?;
        require(
            self.run.release != 0,
            Refusal::NoRelease,
            "the factory copy is running, so there is nothing to revert",
        )?;
        self.give_way(Ending::Reverted);
        Ok(())
    }

    pub(crate) fn silence(&mut self) -> Result {
        self.require_rest()?;
        require(
            self.ledger.newest != 0,
            Refusal::NoRelease,
            "no release is confirmed",
        )?;
        self.give_way(Ending::Silence);
        Ok(())
    }

    pub(crate) fn report(&self, now: u64) -> Report {
        let Self { ledger, run } = self;
        Report {
            state: match run.release {
                _ if run.leaving != Ending::None => State::Switching,
                _ if self.is_on_trial() => State::Trial,
                0 => State::Factory,
                _ => State::Confirmed,
            },
            release: run.release,
            digest: run.digest,
            newest: ledger.newest,
            staged: ledger.staged,
            staged_digest: ledger.staged_digest,
            trial_left: run.deadline.saturating_sub(now).div_ceil(1000) as u32,
            trial_count: ledger.trial_count,
            last_release: ledger.last_release,
            last_ending: ledger.last_ending,
            ..Report::default()
        }
    }
}
