//! The daemon itself, as a component.

mod items;

use alloc::string::String;
use alloc::vec::Vec;
use core::num::Wrapping;
use core::time::Duration;

pub use items::{Command, Ending, Event, Fault, MAX_UNIT_NAME, Obstacle, Product};

use crate::{
    Action, CommandId, Component, Durability, Nothing, Out, Outcome, Output, Record, Revision,
    Saver, Ticket, Timestamp,
};

/// What may be asked of the host.
#[derive(Clone, Debug, Default)]
#[allow(missing_docs)]
pub struct Powers {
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
pub enum Errand {
    Reboot,
    SetTime(Timestamp),
    /// With the unit's index in [`Powers::units`].
    Unit(Verb, usize),
}

impl Powers {
    /// The errand that `command` asks for, unless it needs none.
    pub fn errand(&self, command: Command) -> Option<Result<Errand, Obstacle>> {
        let allowed = |on: bool, errand| on.then_some(errand).ok_or(Obstacle::TurnedOff);
        let unit = |verb, name: &str| {
            let index = self.units.iter().position(|unit| unit == name);
            let cause = if self.units.is_empty() {
                Obstacle::TurnedOff
            } else {
                Obstacle::NotListed
            };
            index.map(|index| Errand::Unit(verb, index)).ok_or(cause)
        };
        Some(match command {
            Command::Reboot => allowed(self.reboot, Errand::Reboot),
            Command::SetTime(time) => allowed(self.set_time, Errand::SetTime(time)),
            Command::StartUnit(name) => unit(Verb::Start, &name),
            Command::StopUnit(name) => unit(Verb::Stop, &name),
            Command::RestartUnit(name) => unit(Verb::Restart, &name),
            _ => return None,
        })
    }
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
    powers: Powers,
    timeout: Duration,
    /// A reboot that waits until the disk has this revision of the state.
    rebooting: Option<(Revision, Ticket)>,
}

impl System {
    /// A restart or reboot that no operator sent waits until the daemon has run for `min_uptime`.
    /// The host has `timeout` for an errand.
    pub fn new(min_uptime: Duration, powers: Powers, timeout: Duration) -> Self {
        Self {
            min_uptime,
            powers,
            timeout,
            ..Self::default()
        }
    }

    /// Takes the outcome of an [`Action::Errand`].
    pub fn errand_done(
        &mut self,
        ticket: Ticket,
        id: CommandId,
        result: Result<(), Obstacle>,
        out: &mut Out<Self>,
    ) {
        let result = result.map(|()| out.event(Event::HostCommandDone(id)));
        let outcome = out.outcome(result.map_err(|cause| Event::HostCommandFailed(id, cause)));
        out.complete(ticket, outcome);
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
        } else if self.rebooting.is_none() {
            // The latch of the fault that asks for it must be on the disk first.
            out.event(Event::Rebooting);
            self.postponed = None;
            self.rebooting = Some((out.store(), ticket));
            return Outcome::Pending;
        } else {
            let id = out.id_of(command);
            return out.outcome(Err(Event::HostCommandFailed(id, Obstacle::Unreachable)));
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
        self.report_postponed(out);
        out.product(Product::MissedTickCount(self.missed_ticks.0));
        self.publish_drops(out);
    }

    fn tick(&mut self, out: &mut Out<Self>) {
        let uptime = out.now().uptime.as_secs() as u32;
        if core::mem::replace(&mut self.uptime, uptime) != uptime {
            out.product(Product::Uptime(uptime));
        }
        if let Some(command) = self
            .postponed
            .take_if(|_| out.now().uptime >= self.min_uptime)
        {
            let _ = self.end(command, Ticket::NONE, out);
        }
    }

    fn execute(&mut self, command: Command, out: &mut Out<Self>) -> Outcome {
        let (id, ticket) = (out.id_of(command), out.ticket());
        match (command, self.powers.errand(command)) {
            (_, Some(Err(cause))) => return out.outcome(Err(Event::HostCommandFailed(id, cause))),
            (Command::Restart | Command::Reboot, _) => {
                if out.context().by_operator || out.now().uptime >= self.min_uptime {
                    return self.end(command, ticket, out);
                }
                // With a dead disk no latch stops a loop of restarts. This leaves the ground time to.
                self.postponed = self
                    .postponed
                    .filter(|it| *it == Command::Reboot)
                    .or(Some(command));
                out.store_if(command == Command::Reboot);
                self.report_postponed(out);
            }
            (_, Some(Ok(errand))) => {
                out.post(Output::Action(Action::Errand(ticket, id, errand)));
                return Outcome::Pending;
            }
            (Command::RaiseFault(id), _) => out.raise(id, &[]),
            (Command::CancelRestart, _) => {
                out.store_if(self.postponed.take() == Some(Command::Reboot));
                out.event(Event::RestartCancelled);
            }
            (_, None) => return Outcome::Failure,
        }
        Outcome::Success
    }

    fn state_settled(&mut self, out: &mut Out<Self>) {
        let settled = |(revision, _): &mut _| out.durability(*revision) != Durability::Waiting;
        if let Some((_, ticket)) = self.rebooting.take_if(settled) {
            let id = out.id_of(Command::Reboot);
            out.post(Output::Action(Action::Errand(ticket, id, Errand::Reboot)));
        }
    }

    fn timeout(&self) -> Duration {
        self.timeout
    }

    fn save(&self, state: &mut Saver) {
        state.put("boot_count", self.boot_count);
        // The end of this run will do for a restart that waits, but not for a reboot.
        if self.postponed == Some(Command::Reboot) {
            state.put("reboot", true);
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
            "reboot" => self.postponed = self.powers.reboot.then_some(Command::Reboot),
            "ending" => self.last_run = record.get()?,
            _ => return None,
        }
        Some(())
    }
}
