//! The daemon itself, as a component.

mod host_queue;
mod items;

use alloc::string::String;
use alloc::vec::Vec;
use core::num::Wrapping;
use core::time::Duration;

use host_queue::HostQueue;
pub use items::{Command, Configuration, Ending, Event, Fault, HostError, MAX_UNIT_NAME, Product};

use crate::{
    Action, CommandId, Component, Durability, Nothing, Out, Outcome, Output, Override, Record,
    Revision, Saver, Ticket, Timestamp,
};

/// What may be asked of the host.
#[derive(Clone, Debug, Default)]
#[allow(missing_docs)]
pub struct Permissions {
    pub reboot: bool,
    pub set_time: bool,
    pub units: Vec<String>,
}

/// What is done to a unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Verb {
    Start,
    Stop,
    Restart,
}

/// What only root can do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum HostRequest {
    Reboot,
    SetTime(Timestamp),
    /// With the unit's index in [`Permissions::units`].
    Unit(Verb, usize),
}

impl Permissions {
    /// The errand that `command` asks for, unless it needs none.
    pub fn errand(&self, command: Command) -> Option<Result<HostRequest, HostError>> {
        let allowed = |on: bool, errand| on.then_some(errand).ok_or(HostError::TurnedOff);
        let unit = |verb, name: &str| {
            let index = self.units.iter().position(|unit| unit == name);
            let cause = if self.units.is_empty() {
                HostError::TurnedOff
            } else {
                HostError::NotListed
            };
            index
                .map(|index| HostRequest::Unit(verb, index))
                .ok_or(cause)
        };
        Some(match command {
            Command::Reboot => allowed(self.reboot, HostRequest::Reboot),
            Command::SetTime(time) => allowed(self.set_time, HostRequest::SetTime(time)),
            Command::StartUnit(name) => unit(Verb::Start, &name),
            Command::StopUnit(name) => unit(Verb::Stop, &name),
            Command::RestartUnit(name) => unit(Verb::Restart, &name),
            _ => return None,
        })
    }
}

/// What a start has made of its configuration files.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct StartMode {
    /// It runs on the fallback.
    pub fallback: bool,
    /// It runs without what depends on a damaged key or process file.
    pub partial: bool,
    /// It runs on the main file, with the link settings of the fallback.
    pub fallback_links: bool,
}

impl StartMode {
    /// Whether it may lack items or settings that the main configuration has.
    pub fn is_degraded(self) -> bool {
        self.fallback || self.partial
    }

    /// As telemetry tells it.
    pub fn configuration(self) -> Configuration {
        match self {
            Self { fallback: true, .. } => Configuration::Fallback,
            Self {
                fallback_links: true,
                ..
            } => Configuration::FallbackLinks,
            Self { partial: true, .. } => Configuration::Partial,
            _ => Configuration::Main,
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

/// What the daemon has dropped since it started, outside any component.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Drops {
    /// See [`Product::LogDropCount`].
    pub log: u32,
    /// See [`Product::SubscriberDropCount`].
    pub subscribers: u32,
    /// See [`Product::OverflowDropCount`].
    pub overflow: u32,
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
}

impl System {
    /// A restart or reboot that no operator sent waits until the daemon has run for `min_uptime`.
    /// The host has `timeout` for an errand.
    pub fn new(min_uptime: Duration, permissions: Permissions, timeout: Duration) -> Self {
        Self {
            min_uptime,
            permissions,
            host: HostQueue::new(timeout),
            ..Self::default()
        }
    }

    /// Takes the outcome of an [`Action::HostRequest`]. Tells whether it has set the clock.
    pub fn errand_done(
        &mut self,
        ticket: Ticket,
        id: CommandId,
        result: Result<(), HostError>,
        out: &mut Out<Self>,
    ) -> bool {
        let reported = result.map(|()| out.event(Event::HostCommandDone(id)));
        let outcome = out.outcome(reported.map_err(|cause| Event::HostCommandFailed(id, cause)));
        let errand = self
            .host
            .end(ticket, |ticket| out.complete(ticket, outcome));
        // The shutdown may end the helper before it has answered.
        self.reboot_failed |=
            errand == Some(HostRequest::Reboot) && result.is_err() && !out.context().stopping;
        self.host.send(out);
        matches!((errand, result), (Some(HostRequest::SetTime(_)), Ok(())))
    }

    /// Notes that the clock has been set in this boot.
    pub fn clock_was_set(&mut self, out: &mut Out<Self>) {
        self.clock_set_in = Some(out.context().boot);
        out.product(Product::ClockSet(true));
        out.store();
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
    const DESCRIPTION: &'static str = "The daemon itself.";
    type Command = Command;
    type Event = Event;
    type Product = Product;
    type Fault = Fault;
    type Packet = Nothing;

    fn set_up(&mut self, out: &mut Out<Self>) {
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
        match (command, self.permissions.errand(command)) {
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
            (_, Some(Ok(errand))) => {
                return match self
                    .host
                    .submit(errand, (ticket, id), out.context().by_operator, out)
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

    fn overrides(&self, report: &mut dyn FnMut(Override)) {
        if self.postponed == Some(Command::Reboot)
            || self.rebooting.as_ref().is_some_and(|it| it.restored)
        {
            let words = format_args!("a reboot is waiting (system.cancel_restart calls it off)");
            report(Override { item: None, words });
        }
    }

    fn reset(&mut self, _: &mut Out<Self>) {
        self.cancel();
    }
}
