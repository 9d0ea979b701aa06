//! Ensures that a fault whose cause persists gets its response. It sends a response that did not
//! run, retries one that failed if that is safe, and repeats one if the configuration asks for
//! that.

use core::time::Duration;

use super::{Event, Monitor};
use crate::fault_correction::ResponseStatus;
use crate::ids::{OUTPUTS, TRANSMITTER_ON, owner};
use crate::{CommandId, FaultId, Out, Record, Saver, Status, enumeration, record, schedule};

pub(super) const KEY: &str = "no_uplink response";
/// The first and the longest wait before a retry. The wait doubles after each failure.
const BACK_OFF: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(600));

/// What the configuration says of one fault's response.
#[derive(Clone, Copy, Debug)]
pub struct Policy {
    /// The fault.
    pub fault: FaultId,
    /// The command that answers it.
    pub command: CommandId,
    /// The first command that needs a connected receiver: `command`, or the first step of its sequence.
    pub first_command: CommandId,
    /// The bit mask of the sequence that `command` starts.
    pub first_sequence: u64,
    /// The bit mask of that sequence, and of each sequence that it leads to.
    pub sequences: u64,
    /// Whether it leads to a protected command.
    pub protected: bool,
    /// Whether it leads to a restart or a reboot.
    pub restarts: bool,
    /// Whether it is tried again after a failure, a timeout or a restart.
    pub retry: bool,
    /// How often it is repeated while the cause lasts.
    pub repeat: Option<Duration>,
}

/// The progress of the sequences and restarts that fault responses have started.
#[derive(Clone, Copy, Debug, Default)]
pub struct Progress {
    /// Which sequences are running or have failed.
    pub sequences: schedule::Report,
    /// Whether a restart or reboot waits or is under way.
    pub restart_is_pending: bool,
    /// Whether a reboot has failed since the last report.
    pub reboot_failed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Stage {
    /// The cause is absent, or its fault has not reached fault correction yet.
    Idle,
    /// The response is due, and is known not to have run.
    Owed,
    /// The response is due and protected, but was enabled without an arm.
    Withheld,
    /// It was sent, and its command's outcome is still to come.
    Sent,
    /// Its command has ended with this status. A sequence or restart that it started may still be
    /// running.
    Ended(Status),
    /// It was under way when the last run ended.
    Interrupted,
    /// It failed, and is tried again at this uptime.
    RetryAt(Duration),
    Answered,
}

enumeration! {
    enum SavedStage {
        Answered = 0,
        Owed = 1,
        Withheld = 2,
        UnderWay = 3,
        Restarting = 4,
        Failed = 5,
    }
}

record! {
    /// The response to a limit, under the name of its fault, while a restart must not run it afresh.
    pub(super) struct SavedExcursion {
        /// If not, it was under way and is not to be retried.
        pub(super) withheld: bool,
        /// A bit for each of the fault's limits that is crossed.
        pub(super) limits: u64,
    }

    struct SavedResponse {
        stage: SavedStage,
        /// Until the retry, and until the repeat.
        retry_ms: u32,
        repeat_ms: u64,
        back_off_ms: u32,
        overruled: bool,
    }
}

#[derive(Debug)]
pub(super) struct Response {
    pub(super) policy: Policy,
    /// Whether a limit or a condition of the monitor holds.
    pub(super) watched: bool,
    /// Whether the data products of all its crossed limits are missing. It is not sent again until
    /// one of them has a value.
    pub(super) is_unknown: bool,
    /// Whether another component says that the cause holds.
    pub(super) reported: bool,
    stage: Stage,
    step_failed: bool,
    asked_for_restart: bool,
    back_off: Duration,
    repeat_at: Duration,
    /// An owed response waits for this uptime.
    owed_at: Duration,
    /// Whether an operator has switched the transmitter off since the response first began.
    overruled: bool,
    /// Whether a restart has cut it short in this excursion.
    was_cut_short: bool,
    /// What [`mark`](Self::mark) gave when the state was last told of a change.
    pub(super) stored_mark: Option<bool>,
}

impl Response {
    pub(super) fn new(policy: Policy) -> Self {
        Self {
            policy,
            watched: false,
            is_unknown: false,
            reported: false,
            stage: Stage::Idle,
            step_failed: false,
            asked_for_restart: false,
            back_off: BACK_OFF.0,
            repeat_at: policy.repeat.unwrap_or_default(),
            owed_at: Duration::ZERO,
            overruled: false,
            was_cut_short: false,
            stored_mark: None,
        }
    }

    /// Whether the cause is present. Another component's fault counts only with `retry` or `repeat`.
    fn cause_is_present(&self) -> bool {
        self.watched || self.reported && (self.policy.retry || self.policy.repeat.is_some())
    }

    pub(super) fn is_under_way(&self) -> bool {
        matches!(
            self.stage,
            Stage::Sent | Stage::Ended(_) | Stage::Interrupted
        )
    }

    /// Call it after a change to `watched` or `reported`. A new excursion needs a new response.
    pub(super) fn update(&mut self, is_new_excursion: bool) {
        if !self.cause_is_present() || is_new_excursion {
            (self.stage, self.back_off, self.overruled) = (Stage::Idle, BACK_OFF.0, false);
            (self.was_cut_short, self.owed_at) = (false, Duration::ZERO);
        }
    }

    /// Call it when fault correction has handled the fault. `status` is that of the response, and
    /// `sent` is whether its command was sent. Returns whether the response must leave the
    /// transmitter off.
    pub(super) fn raised(&mut self, status: ResponseStatus, sent: bool, now: Duration) -> bool {
        if self.cause_is_present() && (sent || self.stage == Stage::Idle) {
            self.repeat_at = now + self.policy.repeat.unwrap_or_default();
            (self.step_failed, self.asked_for_restart) = (false, false);
            self.stage = match status {
                _ if sent => Stage::Sent,
                ResponseStatus::Latched => Stage::Answered,
                _ => Stage::Owed,
            };
        }
        self.overruled
    }

    /// Whether it is withheld, if the excursion of its limit is to persist across a restart.
    pub(super) fn mark(&self) -> Option<bool> {
        let is_in_doubt = self.is_under_way() && !self.asked_for_restart || self.was_cut_short;
        let withheld = self.stage == Stage::Withheld;
        let is_limit = self.watched && self.policy.fault != super::NO_UPLINK;
        (is_limit && (withheld || is_in_doubt && !self.policy.retry)).then_some(withheld)
    }

    /// Whether the stored state keeps it from running in this excursion.
    pub(super) fn is_held_back(&self) -> bool {
        self.was_cut_short || self.mark() == Some(true)
    }

    /// Goes on with an excursion that had a [`mark`](Self::mark).
    pub(super) fn resume(&mut self, withheld: bool) {
        self.stage = if withheld {
            Stage::Withheld
        } else {
            Stage::Answered
        };
        (self.watched, self.was_cut_short, self.stored_mark) = (true, !withheld, Some(withheld));
    }

    pub(super) fn ended(&mut self, status: Status) {
        if self.stage == Stage::Sent {
            self.stage = Stage::Ended(status);
        }
    }

    pub(super) fn asked_for_restart(&mut self) {
        self.asked_for_restart |= self.is_under_way();
    }

    pub(super) fn overrule(&mut self, overruled: bool) {
        self.overruled = overruled && self.stage != Stage::Idle;
    }

    /// Call it when a command enables the response, even if it was already enabled.
    pub(super) fn enabled(&mut self, was_disabled: bool, armed: bool, out: &mut Out<Monitor>) {
        match self.stage {
            Stage::Withheld if armed => self.stage = Stage::Owed,
            Stage::Owed | Stage::Withheld
                if self.policy.protected
                    && !armed
                    && (was_disabled || self.stage == Stage::Withheld) =>
            {
                self.stage = Stage::Withheld;
                out.event(Event::ResponseAwaitsNextExcursion(self.policy.fault));
            }
            _ => {}
        }
    }

    /// Updates the stage once the response's work has ended. Returns whether the response did not run.
    pub(super) fn follow(&mut self, progress: Progress, out: &mut Out<Monitor>) -> bool {
        let (own, report) = (self.policy.sequences, progress.sequences);
        let is_running = report.running & own != 0;
        let status = match self.stage {
            // If the sequence was already running, or has resumed, it counts as the response.
            Stage::Interrupted | Stage::Ended(Status::Failure) if is_running => Status::Success,
            Stage::Interrupted => Status::Timeout,
            Stage::Ended(status) => status,
            _ => return false,
        };
        self.stage = Stage::Ended(status);
        self.step_failed |= report.failed & own != 0;
        if self.asked_for_restart && progress.reboot_failed {
            (self.asked_for_restart, self.step_failed) = (false, true);
        }
        if is_running || self.asked_for_restart && progress.restart_is_pending {
            return false;
        }
        let failed = status != Status::Success || self.step_failed && !self.asked_for_restart;
        if status == Status::Dropped || report.not_begun & self.policy.first_sequence != 0 {
            self.stage = Stage::Owed;
            // Only another attempt can tell whether an output is ready, and each one writes the state.
            if owner(self.policy.first_command) == OUTPUTS {
                self.owed_at = out.now().uptime + self.back_off;
                self.back_off = BACK_OFF.1.min(2 * self.back_off);
            }
        } else if failed && self.policy.retry {
            let wait = self.back_off;
            out.event(Event::ResponseFailed(
                self.policy.fault,
                wait.as_secs() as u16,
            ));
            self.stage = Stage::RetryAt(out.now().uptime + wait);
            self.back_off = BACK_OFF.1.min(2 * wait);
        } else {
            (self.stage, self.back_off) = (Stage::Answered, BACK_OFF.0);
        }
        self.stage == Stage::Owed
    }

    /// Raises the fault again if that is due and `can_run` says that it would be answered.
    pub(super) fn tick(&mut self, can_run: impl FnOnce(&Policy) -> bool, out: &mut Out<Monitor>) {
        let now = out.now().uptime;
        let repeats = self.policy.repeat.is_some() && self.repeat_at <= now;
        let is_due = match self.stage {
            Stage::Owed => self.owed_at <= now,
            Stage::RetryAt(at) => at <= now || repeats,
            Stage::Answered => repeats,
            _ => false,
        };
        if !is_due || !can_run(&self.policy) {
            return;
        }
        // A configured repeat is a new response, not a retry, so an operator's earlier
        // transmitter-off does not apply.
        self.overruled &= self.stage != Stage::Answered;
        if self.overruled && self.policy.command == TRANSMITTER_ON {
            self.stage = Stage::Answered;
        } else {
            out.raise(self.policy.fault, &[]);
        }
    }

    /// If the run crashes, it counts as if it had lasted `ahead` longer, and the remaining back-off
    /// is halved. So a series of short runs cannot delay the response for ever.
    pub(super) fn save(&self, ahead: Duration, state: &mut Saver) {
        let now = state.now.uptime;
        let (stage, retry) = match self.stage {
            Stage::Idle | Stage::Owed => (SavedStage::Owed, Duration::ZERO),
            Stage::Withheld => (SavedStage::Withheld, Duration::ZERO),
            Stage::Answered => (SavedStage::Answered, Duration::ZERO),
            Stage::RetryAt(at) => (SavedStage::Failed, at.saturating_sub(now)),
            _ if self.asked_for_restart => (SavedStage::Restarting, Duration::ZERO),
            _ => (SavedStage::UnderWay, Duration::ZERO),
        };
        let saved = SavedResponse {
            stage,
            retry_ms: retry.as_millis() as u32 / if state.is_ending { 1 } else { 2 },
            repeat_ms: self.repeat_at.saturating_sub(now + ahead).as_millis() as u64,
            back_off_ms: self.back_off.as_millis() as u32,
            overruled: self.overruled,
        };
        state.put(KEY, saved);
    }

    /// Call it if the cause has persisted since an earlier run. A response without a record counts
    /// as answered.
    pub(super) fn carry_over(&mut self) {
        self.watched = true;
        if self.stage == Stage::Idle {
            self.stage = Stage::Answered;
        }
    }

    pub(super) fn restore(&mut self, record: &Record) -> Option<()> {
        let saved: SavedResponse = record.get()?;
        let after = |ms: u64| record.now.uptime + Duration::from_millis(ms);
        self.stage = match saved.stage {
            SavedStage::Owed => Stage::Owed,
            SavedStage::Withheld => Stage::Withheld,
            SavedStage::UnderWay => Stage::Interrupted,
            SavedStage::Restarting => Stage::Ended(Status::Success),
            SavedStage::Failed if self.policy.retry => Stage::RetryAt(after(saved.retry_ms.into())),
            SavedStage::Failed | SavedStage::Answered => Stage::Answered,
        };
        self.asked_for_restart = saved.stage == SavedStage::Restarting;
        self.repeat_at = after(saved.repeat_ms).min(record.now.uptime + self.repeat_at);
        self.back_off =
            Duration::from_millis(saved.back_off_ms.into()).clamp(BACK_OFF.0, BACK_OFF.1);
        self.overruled = saved.overruled;
        Some(())
    }

    /// A value that changes whenever [`save`](Self::save) would write something new, except for times.
    pub(super) fn signature(&self) -> impl PartialEq + use<> {
        (self.stage, self.asked_for_restart, self.overruled)
    }
}
