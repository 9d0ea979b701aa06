//! Passes the steps of an update to the installer, and tells which release runs.
//!
//! The installer, a program outside the daemon, verifies releases and decides which one starts. A
//! request is words with tabs between them, and its answer a [`Report`].

mod items;
mod settings;
mod silence;

use alloc::format;
use alloc::string::String;
use core::time::Duration;

pub use items::{Command, Ending, Event, Product, Refusal, Report, State, TRIAL_SECONDS};
pub use settings::{Settings, craft};
use silence::Escalation;

use crate::io::{Errno, INSTALLER_TIMEOUT, Input, Request, Tag, resolve};
use crate::{Action, Component, Data, Nothing, Out, Outcome, Output, Record, Saver, Ticket};

/// The pause before a request of the component's own is repeated.
const RETRY: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Step {
    Status,
    Install,
    Confirm,
    /// The daemon is to give way to another release.
    Switch(Ending),
}

/// The daemon's side of an update.
#[derive(Debug)]
pub struct Update {
    settings: Settings,
    report: Report,
    /// The request that is under way.
    asked: Option<(Step, Ticket)>,
    /// Why this run has last asked for another release.
    switch: Option<Ending>,
    /// Whether a request has gone unanswered, so that the report may be outdated.
    in_doubt: bool,
    retry_at: Duration,
    trial_ends_at: Duration,
    escalation: Escalation,
}

impl Update {
    fn new(settings: Settings) -> Self {
        Self {
            settings,
            report: Report::default(),
            asked: None,
            switch: None,
            in_doubt: true,
            retry_at: Duration::ZERO,
            trial_ends_at: Duration::ZERO,
            escalation: Escalation::default(),
        }
    }

    fn ask(&mut self, step: Step, ticket: Ticket, words: &str, out: &mut Out<Self>) {
        self.asked = Some((step, ticket));
        if let Step::Switch(cause) = step {
            self.switch = Some(cause);
        }
        out.submit_with(Tag::default(), Request::Installer, words.as_bytes());
    }

    /// Makes a request that no command waits for, unless it has just made one.
    fn ask_unbidden(&mut self, step: Step, words: &str, out: &mut Out<Self>) {
        let now = out.now().uptime;
        if self.asked.is_none() && self.retry_at <= now {
            self.retry_at = now + RETRY;
            self.ask(step, Ticket::NONE, words, out);
        }
    }

    fn request(&self, command: Command, out: &Out<Self>) -> Result<(Step, String), Refusal> {
        Ok(match command {
            _ if self.report.state == State::Off => return Err(Refusal::Off),
            _ if self.asked.is_some() => return Err(Refusal::Busy),
            Command::Install(name) => {
                let Settings { craft, folders, .. } = &self.settings;
                let (index, below) = resolve(folders, &name).ok_or(Refusal::NoFile)?;
                let root = &folders.get(index).ok_or(Refusal::NoFile)?.path.0;
                let root = core::str::from_utf8(root).map_err(|_| Refusal::NoFile)?;
                (Step::Install, format!("install\t{craft}\t{root}\t{below}"))
            }
            Command::Try(seconds) => (Step::Switch(Ending::Replaced), format!("try\t{seconds}")),
            Command::TryNewest(seconds) => (
                Step::Switch(Ending::Replaced),
                format!("try_newest\t{seconds}"),
            ),
            Command::Confirm(_) if out.context().link.is_none() => {
                return Err(Refusal::NotFromLink);
            }
            // With a wrong `state_dir` it flies without the transmitter switch and the security counters.
            Command::Confirm(_)
                if self.report.state == State::Trial
                    && out.context().progress.has_only_failed() =>
            {
                return Err(Refusal::StateNotStored);
            }
            Command::Confirm(serial) => (Step::Confirm, format!("confirm\t{serial}")),
            Command::Revert => (Step::Switch(Ending::Reverted), "revert".into()),
        })
    }

    fn answered(&mut self, answer: Result<&[u8], Errno>, out: &mut Out<Self>) {
        let Some((step, ticket)) = self.asked.take() else {
            return;
        };
        let report = match answer {
            Ok(mut bytes) => Report::take(&mut bytes),
            Err(Errno::NOT_PERMITTED) => Some(Report {
                state: State::Off,
                ..Report::default()
            }),
            Err(_) => None,
        };
        self.in_doubt = report.is_none();
        let refusal = report.map_or(Refusal::NoInstaller, |it| it.refusal);
        if let Some(report) = report {
            self.retry_at = match step {
                Step::Status => Duration::ZERO,
                _ => self.retry_at,
            };
            self.take_report(report, out);
        }
        let now = self.report;
        match (refusal, step) {
            (Refusal::None, Step::Install) => {
                out.event(Event::Installed(now.staged, now.staged_digest))
            }
            (Refusal::None, Step::Confirm) => out.event(Event::Confirmed(now.release)),
            (Refusal::None, _) => {}
            (Refusal::WrongBase, _) => out.event(Event::WrongBase(now.wanted, now.digest)),
            (cause, _) => out.event(Event::Refused(cause)),
        }
        if ticket != Ticket::NONE {
            let succeeded = refusal == Refusal::None;
            out.complete(
                ticket,
                if succeeded {
                    Outcome::Success
                } else {
                    Outcome::Failure
                },
            );
        }
    }

    fn take_report(&mut self, report: Report, out: &mut Out<Self>) {
        let before = core::mem::replace(&mut self.report, report);
        self.trial_ends_at = out.now().uptime + Duration::from_secs(report.trial_left.into());
        self.publish(out);
        if before.state == State::Unknown && report.state != State::Off {
            let Report {
                release,
                state,
                last_release,
                last_ending,
                ..
            } = report;
            out.event(Event::Running(release, state, last_release, last_ending));
        }
        // Only a run that has asked for it ends, so that no report can cause a loop of restarts.
        if let Some(cause) = self
            .switch
            .take()
            .filter(|_| report.state == State::Switching)
        {
            if cause == Ending::Silence {
                self.escalation.switched(out);
            }
            out.event(Event::Switching(cause));
            out.post(Output::Action(Action::Restart));
        }
    }

    fn publish(&self, out: &mut Out<Self>) {
        let it = &self.report;
        for product in [
            Product::Release(it.release),
            Product::Digest(it.digest),
            Product::Newest(it.newest),
            Product::Staged(it.staged),
            Product::StagedDigest(it.staged_digest),
            Product::TrialLeft(it.trial_left),
            Product::TrialCount(it.trial_count),
            Product::LastRelease(it.last_release),
            Product::LastEnding(it.last_ending),
            Product::State(it.state),
        ] {
            out.product(product);
        }
    }

    fn observe_silence(&mut self, seconds: u32, out: &mut Out<Self>) {
        self.escalation.observe(seconds, out);
        if self.report.state == State::Trial {
            self.escalation.pass_trial(self.settings.no_uplink, out);
        }
        let has_a_choice = matches!(self.report.state, State::Factory | State::Confirmed)
            && self.report.newest != 0;
        let period = self.settings.no_uplink.filter(|_| has_a_choice);
        if period.is_some_and(|period| self.escalation.is_due(self.report.release, period, out)) {
            self.ask_unbidden(Step::Switch(Ending::Silence), "silence", out);
        }
    }
}

impl Component for Update {
    const DESCRIPTION: &'static str = "Installs, tries and confirms releases.";
    type Command = Command;
    type Event = Event;
    type Product = Product;
    type Fault = Nothing;
    type Packet = Nothing;

    fn set_up(&mut self, out: &mut Out<Self>) {
        self.publish(out);
        self.ask_unbidden(Step::Status, "status", out);
    }

    fn tick(&mut self, out: &mut Out<Self>) {
        if self.in_doubt {
            self.ask_unbidden(Step::Status, "status", out);
        }
        let left = self
            .trial_ends_at
            .saturating_sub(out.now().uptime)
            .as_secs() as u32;
        if core::mem::replace(&mut self.report.trial_left, left) != left {
            out.product(Product::TrialLeft(left));
        }
    }

    fn execute(&mut self, command: Command, out: &mut Out<Self>) -> Outcome {
        match self.request(command, out) {
            Ok((step, words)) => {
                self.ask(step, out.ticket(), &words, out);
                Outcome::Pending
            }
            Err(cause) => out.outcome(Err(Event::Refused(cause))),
        }
    }

    fn handle(&mut self, input: Input, out: &mut Out<Self>) {
        if let Input::Done(_, answer) = input {
            self.answered(answer, out);
        } else if let Some(seconds) = self.settings.silence.value(input) {
            self.observe_silence(seconds, out);
        }
    }

    fn timeout(&self) -> Duration {
        INSTALLER_TIMEOUT + Duration::from_secs(5)
    }

    fn save(&self, state: &mut Saver) {
        self.escalation.save(state);
    }

    fn restore(&mut self, record: &Record) -> Option<()> {
        self.escalation.restore(record)
    }
}
