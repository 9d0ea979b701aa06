//! The daemon itself, as a component.

mod host_queue;
mod items;
mod settings;

use core::num::Wrapping;
use core::time::Duration;

use host_queue::HostQueue;
pub use items::{Command, Configuration, Ending, Event, Fault, HostError, MAX_UNIT_NAME, Product};
pub use settings::{Permissions, Settings};

use crate::io::{Errno, HostRequest, Input, Request, Tag};
use crate::{
    Action, CommandId, Component, Drops, Durability, Finding, Nothing, Out, Outcome, Output,
    Record, Revision, Saver, StartMode, Ticket,
};

/// The tag of the wait for a time server. The others are those of [`helper_tag`].
const CLOCK_SYNC: Tag = Tag(u64::MAX);

/// The tag of the request to the root helper that the command with this ticket and id has made.
pub fn helper_tag(ticket: Ticket, id: CommandId) -> Tag {
    Tag(u64::from(id.0) << 32 | u64::from(ticket.0))
}

impl From<StartMode> for Configuration {
    fn from(mode: StartMode) -> Self {
        match mode {
            StartMode { fallback: true, .. } => Self::Fallback,
            StartMode {
                fallback_links: true,
                ..
            } => Self::FallbackLinks,
            StartMode { partial: true, .. } => Self::Partial,
            _ => Self::Main,
        }
    }
}

/// A reboot that waits until the disk has this revision of the state.
#[derive(Debug)]
struct Reboot {
    revision: Revision,
    ticket: Ticket,
    by_operator: bool,
    /// Whether it came from the disk. Unless the disk notes it, it would come again after each boot.
    restored: bool,
}

/// Uptime, ticks, restart, and what the daemon asks of its host.
#[derive(Debug, Default)]
pub struct System {
    uptime: u32,
    missed_ticks: Wrapping<u32>,
    denials: Wrapping<u32>,
    drops: Drops,
    min_uptime: Duration,
    postponed: Option<Command>,
    boot_count: u32,
    last_run: Ending,
    permissions: Permissions,
    host: HostQueue,
    rebooting: Option<Reboot>,
    /// Whether `postponed` came from the disk.
    restored: bool,
    reboot_failed: bool,
    echoes: Wrapping<u32>,
    /// The boot in which the clock was set, if that is this one.
    clock_set_in: Option<u64>,
    clock_is_news: bool,
}

impl System {
    fn new(settings: Settings) -> Self {
        Self {
            min_uptime: settings.min_uptime,
            permissions: settings.permissions,
            host: HostQueue::new(settings.helper_timeout),
            ..Self::default()
        }
    }

    fn helper_done(&mut self, Tag(tag): Tag, result: Result<(), HostError>, out: &mut Out<Self>) {
        let (ticket, id) = (Ticket(tag as u32), CommandId((tag >> 32) as u16));
        let reported = result.map(|()| out.event(Event::HostCommandDone(id)));
        let outcome = out.outcome(reported.map_err(|cause| Event::HostCommandFailed(id, cause)));
        let request = self
            .host
            .end(ticket, |ticket| out.complete(ticket, outcome));
        // The shutdown may end the helper before it has answered.
        self.reboot_failed |=
            request == Some(HostRequest::Reboot) && result.is_err() && !out.context().stopping;
        self.host.send(out);
        if let (Some(HostRequest::SetTime(_)), Ok(())) = (request, result) {
            self.note_clock_set(out);
        }
    }

    fn note_clock_set(&mut self, out: &mut Out<Self>) {
        (self.clock_set_in, self.clock_is_news) = (Some(out.context().boot), true);
        out.product(Product::ClockSet(true));
        out.store();
    }

    /// Whether the clock has been set since the last call.
    pub fn take_clock_set(&mut self) -> bool {
        core::mem::take(&mut self.clock_is_news)
    }

    /// Counts the craft's own packets that a link has heard.
    pub fn heard_echoes(&mut self, count: u32, out: &mut Out<Self>) {
        self.echoes += count;
        out.product(Product::EchoCount(self.echoes.0));
    }

    /// Whether a restart or reboot waits or is under way.
    pub fn restart_is_pending(&self) -> bool {
        self.postponed.is_some() || self.rebooting.is_some() || self.host.has(HostRequest::Reboot)
    }

    /// Whether a reboot has failed or timed out since the last call.
    pub fn take_reboot_failure(&mut self) -> bool {
        core::mem::take(&mut self.reboot_failed)
    }

    /// Calls off a restart or reboot that waits. Tells whether the state has changed.
    fn cancel(&mut self) -> bool {
        self.rebooting.take_if(|it| it.restored);
        self.restored = false;
        self.postponed.take() == Some(Command::Reboot)
    }

    /// Counts a request that was denied.
    pub fn denied(&mut self, out: &mut Out<Self>) {
        self.denials += 1;
        out.product(Product::DenialCount(self.denials.0));
    }

    fn report_postponed(&self, out: &mut Out<Self>) {
        if let Some(id) = self.postponed.map(|command| out.id_of(command)) {
            let remaining = self.min_uptime.saturating_sub(out.now().uptime);
            out.event(Event::RestartPostponed(id, remaining.as_secs() as u32));
        }
    }

    fn end(&mut self, command: Command, ticket: Ticket, out: &mut Out<Self>) -> Outcome {
        if command == Command::Restart {
            out.event(Event::Restarting);
            out.post(Output::Action(Action::Restart));
        } else if self.rebooting.as_ref().is_none_or(|it| it.restored) {
            // The latch of the fault that asks for it must be on the disk first.
            out.event(Event::Rebooting);
            self.postponed = None;
            self.rebooting = Some(Reboot {
                revision: out.store(),
                ticket,
                by_operator: ticket != Ticket::NONE && out.context().by_operator,
                restored: core::mem::take(&mut self.restored) && ticket == Ticket::NONE,
            });
            return Outcome::Pending;
        } else {
            let id = out.id_of(command);
            return out.outcome(Err(Event::HostCommandFailed(id, HostError::Unreachable)));
        }
        Outcome::Success
    }

    /// Reports that `count` ticks did not come.
    pub fn missed_ticks(&mut self, count: u32, out: &mut Out<Self>) {
        self.missed_ticks += count;
        out.event(Event::TicksMissed(count));
        out.product(Product::MissedTickCount(self.missed_ticks.0));
    }

    /// Publishes the counts of drops if they have changed.
    pub fn dropped(&mut self, drops: Drops, out: &mut Out<Self>) {
        if core::mem::replace(&mut self.drops, drops) != drops {
            self.publish_drops(out);
        }
    }

    fn publish_drops(&self, out: &mut Out<Self>) {
        out.product(Product::LogDropCount(self.drops.log));
        out.product(Product::SubscriberDropCount(self.drops.subscribers));
        out.product(Product::OverflowDropCount(self.drops.overflow));
    }
}

impl Component for System {
    const DESCRIPTION: &'static str =
        "Reports on the daemon, restarts it, and commands the computer.";
    type Command = Command;
    type Event = Event;
    type Product = Product;
    type Fault = Fault;
    type Packet = Nothing;

    fn set_up(&mut self, out: &mut Out<Self>) {
        out.submit(CLOCK_SYNC, Request::AwaitClockSync);
        self.boot_count = self.boot_count.saturating_add(1);
        out.store();
        out.event(Event::Started(self.boot_count, self.last_run));
        out.product(Product::BootCount(self.boot_count));
        out.product(Product::LastRun(self.last_run));
        out.product(Product::Uptime(self.uptime));
        out.product(Product::DenialCount(0));
        out.product(Product::EchoCount(0));
        out.product(Product::ClockSet(self.clock_set_in.is_some()));
        self.report_postponed(out);
        out.product(Product::MissedTickCount(self.missed_ticks.0));
        self.publish_drops(out);
    }

    fn tick(&mut self, out: &mut Out<Self>) {
        let uptime = out.now().uptime.as_secs() as u32;
        if core::mem::replace(&mut self.uptime, uptime) != uptime {
            out.product(Product::Uptime(uptime));
        }
        let was_rebooting = self.host.has(HostRequest::Reboot);
        self.host.expire(out.now().uptime);
        self.reboot_failed |= was_rebooting && !self.host.has(HostRequest::Reboot);
        self.host.send(out);
        // A fallback without the right to reboot leaves a restored reboot to the main configuration.
        let may = |it: &mut Command| *it == Command::Restart || self.permissions.reboot;
        if let Some(command) = self
            .postponed
            .take_if(|it| out.now().uptime >= self.min_uptime && may(it))
        {
            let _ = self.end(command, Ticket::NONE, out);
        }
    }

    fn execute(&mut self, command: Command, out: &mut Out<Self>) -> Outcome {
        let (id, ticket) = (out.id_of(command), out.ticket());
        match (command, self.permissions.request(command)) {
            (_, Some(Err(cause))) => return out.outcome(Err(Event::HostCommandFailed(id, cause))),
            (Command::Restart | Command::Reboot, _) => {
                if out.context().by_operator || out.now().uptime >= self.min_uptime {
                    return self.end(command, ticket, out);
                }
                // With a dead disk no latch stops a loop of restarts. This leaves the ground time to.
                let waits = self.postponed == Some(Command::Reboot) && self.permissions.reboot;
                self.postponed = Some(if waits { Command::Reboot } else { command });
                // It has a cause in this run, whatever the disk says.
                self.restored = false;
                out.store_if(command == Command::Reboot);
                self.report_postponed(out);
            }
            (_, Some(Ok(request))) => {
                return match self
                    .host
                    .submit(request, (ticket, id), out.context().by_operator, out)
                {
                    Ok(()) => Outcome::Pending,
                    Err(_) => {
                        out.outcome(Err(Event::HostCommandFailed(id, HostError::Unreachable)))
                    }
                };
            }
            (Command::RaiseFault(id), _) => out.raise(id, &[]),
            (Command::CancelRestart, _) => {
                out.store_if(self.cancel());
                out.event(Event::RestartCancelled);
            }
            (_, None) => return Outcome::Failure,
        }
        Outcome::Success
    }

    fn handle(&mut self, input: Input, out: &mut Out<Self>) {
        match input {
            Input::Done(CLOCK_SYNC, _) => self.note_clock_set(out),
            // The tick has ended the call at the same deadline.
            Input::Done(_, Err(Errno::TIMED_OUT)) => {}
            Input::Done(tag, result) => {
                let result = result.map(drop).map_err(|errno| match errno {
                    Errno::NOT_PERMITTED => HostError::Refused,
                    Errno::IO => HostError::Failed,
                    _ => HostError::Unreachable,
                });
                self.helper_done(tag, result, out);
            }
            _ => {}
        }
    }

    fn state_settled(&mut self, out: &mut Out<Self>) {
        let may_go = |it: &mut Reboot| match out.durability(it.revision) {
            Durability::Waiting => false,
            Durability::Stored => true,
            Durability::Failed => !it.restored,
        };
        if let Some(Reboot {
            ticket,
            by_operator,
            ..
        }) = self.rebooting.take_if(may_go)
        {
            let id = out.id_of(Command::Reboot);
            if self
                .host
                .submit(HostRequest::Reboot, (ticket, id), by_operator, out)
                .is_err()
            {
                let outcome =
                    out.outcome(Err(Event::HostCommandFailed(id, HostError::Unreachable)));
                out.complete(ticket, outcome);
                self.reboot_failed = true;
            }
        }
    }

    fn timeout(&self) -> Duration {
        self.host.timeout()
    }

    fn save(&self, state: &mut Saver) {
        state.put("boot_count", self.boot_count);
        // The end of this run will do for a restart that waits, but not for a reboot.
        if self.postponed == Some(Command::Reboot) {
            state.put("reboot", true);
        }
        if let Some(boot) = self.clock_set_in {
            state.put("clock set", boot);
        }
        state.put(
            "ending",
            if state.is_ending {
                Ending::Clean
            } else {
                Ending::Unclean
            },
        );
    }

    fn restore(&mut self, record: &Record) -> Option<()> {
        match record.key {
            "boot_count" => self.boot_count = record.get()?,
            "reboot" => {
                self.restored = self.permissions.reboot || record.degraded;
                self.postponed = self.restored.then_some(Command::Reboot);
            }
            "clock set" => {
                self.clock_set_in = record.get().filter(|it| *it == record.boot && *it != 0)
            }
            "ending" => self.last_run = record.get()?,
            _ => return None,
        }
        Some(())
    }

    fn overrides(&self, report: &mut dyn FnMut(Finding)) {
        if self.postponed == Some(Command::Reboot)
            || self.rebooting.as_ref().is_some_and(|it| it.restored)
        {
            let words = format_args!("a reboot is waiting (system.cancel_restart cancels it)");
            report(Finding { item: None, words });
        }
    }

    fn reset(&mut self, _: &mut Out<Self>) {
        self.cancel();
    }
}
