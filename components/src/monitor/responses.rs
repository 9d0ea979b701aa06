//! Sees to it that a lasting cause gets its response: it makes up for one that did not run, retries
//! one that failed where that is safe, and repeats one where the configuration asks for that.

use core::time::Duration;

use super::{Event, Monitor};
use crate::fault_correction::ResponseStatus;
use crate::ids::TRANSMITTER_ON;
use crate::{CommandId, FaultId, Out, Record, Saver, Status, enumeration, record, schedule};

pub(super) const KEY: &str = "no_uplink response";
/// The wait before a retry doubles from the first to the second.
const BACK_OFF: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(600));

/// What the configuration says of one fault's response.
#[derive(Clone, Copy, Debug)]
pub struct Policy {
    /// The fault.
    pub fault: FaultId,
    /// The command that answers it.
    pub command: CommandId,
    /// The first command that must find its receiver: that one, or the first step of its sequence.
    pub first_command: CommandId,
    /// A bit for the sequence that the command starts.
    pub first_sequence: u64,
    /// A bit for that and for each sequence that it leads to.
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

/// What the rest of the daemon has done for the responses that are under way.
#[derive(Clone, Copy, Debug, Default)]
pub struct Progress {
    /// Of the sequences.
    pub sequences: schedule::Report,
    /// Whether a restart or reboot waits or is under way.
    pub restart_is_pending: bool,
    /// Whether a reboot has failed since the last time.
    pub reboot_failed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Stage {
    /// The cause does not hold, or its fault is on its way.
    Idle,
    /// The response certainly did not run.
    Owed,
    /// It is owed, but was enabled without the arm that it needs.
    Withheld,
    /// It was sent, and its command's outcome is still to come.
    Sent,
    /// Its command has ended with this status. What that has started may still be running.
    Ended(Status),
    /// It was under way when the last run ended.
    CutShort,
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
    /// Whether another component says that the cause holds.
    pub(super) reported: bool,
    stage: Stage,
    step_failed: bool,
    asked_for_restart: bool,
    back_off: Duration,
    repeat_at: Duration,
    /// Whether an operator has switched the transmitter off since it first began.
    overruled: bool,
}

impl Response {
    pub(super) fn new(policy: Policy) -> Self {
        Self {
            policy,
            watched: false,
            reported: false,
            stage: Stage::Idle,
            step_failed: false,
            asked_for_restart: false,
            back_off: BACK_OFF.0,
            repeat_at: policy.repeat.unwrap_or_default(),
            overruled: false,
        }
    }

    /// Another component's fault is followed up only if the configuration asks for that.
    fn holds(&self) -> bool {
        self.watched || self.reported && (self.policy.retry || self.policy.repeat.is_some())
    }

    pub(super) fn is_under_way(&self) -> bool {
        matches!(self.stage, Stage::Sent | Stage::Ended(_) | Stage::CutShort)
    }

    /// Call it after a change to `watched` or `reported`. A new excursion is owed a response of its own.
    pub(super) fn update(&mut self, is_new_excursion: bool) {
        if !self.holds() || is_new_excursion {
            (self.stage, self.back_off, self.overruled) = (Stage::Idle, BACK_OFF.0, false);
        }
    }

    /// Fault correction has had the fault, with its response in this `status`, and has `sent` it or
    /// not. Tells whether the response must leave the transmitter off.
    pub(super) fn raised(&mut self, status: ResponseStatus, sent: bool, now: Duration) -> bool {
        if self.holds() && (sent || self.stage == Stage::Idle) {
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

    /// Somebody has enabled the response, which may have been enabled before.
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

    /// Ends a response whose work is over. Tells whether it turned out not to have run.
    pub(super) fn follow(&mut self, progress: Progress, out: &mut Out<Monitor>) -> bool {
        let (own, report) = (self.policy.sequences, progress.sequences);
        let is_running = report.running & own != 0;
        let status = match self.stage {
            // A sequence that is running already, or that has resumed, does the work.
            Stage::CutShort | Stage::Ended(Status::Failure) if is_running => Status::Success,
            Stage::CutShort => Status::Timeout,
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
            Stage::Owed => true,
            Stage::RetryAt(at) => at <= now || repeats,
            Stage::Answered => repeats,
            _ => false,
        };
        if !is_due || !can_run(&self.policy) {
            return;
        }
        // The configuration asks for a repeat, so it is a new response and no retry.
        self.overruled &= self.stage != Stage::Answered;
        if self.overruled && self.policy.command == TRANSMITTER_ON {
            self.stage = Stage::Answered;
        } else {
            out.raise(self.policy.fault, &[]);
        }
    }

    /// A run that crashes counts as if it had lasted `ahead` longer, and has served half its
    /// back-off. So no series of short runs holds the response up.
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

    /// The cause has held since an earlier run. Without a record of the response, it was answered.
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
            SavedStage::UnderWay => Stage::CutShort,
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

    /// Changes whenever [`save`](Self::save) would write something else than a time.
    pub(super) fn signature(&self) -> impl PartialEq + use<> {
        (self.stage, self.asked_for_restart, self.overruled)
    }
}
