//! The daemon itself, as a component.

use core::num::Wrapping;
use core::time::Duration;

use crate::{
    Action, CommandId, Component, FaultId, Nothing, Out, Outcome, Output, Record, Saver, Status,
    declare, enumeration,
};

enumeration! {
    /// How a run of the daemon ended.
    #[derive(Default)]
    #[non_exhaustive]
    pub enum Ending {
        /// There was none, or the state is lost.
        #[default]
        Unknown = 0,
        /// By a signal or a command.
        Clean = 1,
        /// By a crash, a kill or a power cut.
        Unclean = 2,
    }
}

declare! {
    /// The daemon's commands.
    #[non_exhaustive]
    pub enum Command {
        /// Raise a fault by hand, to test its response.
        RaiseFault(id: FaultId) = 0 [protected],
        /// End the daemon cleanly, for its supervisor to start it again.
        Restart = 1 [protected],
        /// Call off a restart or reboot that waits for the minimum uptime.
        CancelRestart = 2,
    }

    /// The daemon's events.
    #[non_exhaustive]
    pub enum Event {
        /// The daemon has started.
        Started(boot_count: u32, last_run: Ending) = 0,
        /// A command from a link has ended.
        CommandOutcome(
            /// The sequence count of the command's packet.
            sequence_count: u16,
            id: CommandId,
            status: Status,
        ) = 1,
        /// The daemon ends, to be started again.
        Restarting = 2 [warning],
        /// The daemon was held up for so long that it missed ticks.
        TicksMissed(count: u32) = 3 [warning],
        /// An arm came from a side that its protector does not guard.
        ArmRefused(id: CommandId) = 4 [warning],
        /// A user of the socket sent a command without the right to.
        CommandDenied(id: CommandId, uid: u32) = 5 [warning],
        /// A user of the socket tried to attach as a process without the right to.
        AttachDenied(instance: u8, uid: u32) = 6 [warning],
        /// A component did not finish a command in time.
        CommandTimedOut(id: CommandId) = 7 [warning],
        /// A restart or reboot that no operator sent waits for the minimum uptime.
        RestartPostponed(id: CommandId, remaining: u32 [unit "s"]) = 8 [warning],
        /// No restart or reboot waits any more.
        RestartCancelled = 9,
        /// A user of the socket did what only an attached process may.
        PublishDenied(uid: u32) = 10 [warning],
    }

    /// The daemon's data products.
    #[non_exhaustive]
    pub enum Product {
        /// The time since the daemon started.
        Uptime(value: u32 [unit "s"]) = 0,
        /// Ticks that were missed.
        MissedTickCount(value: u32) = 1,
        /// Lines that the log dropped.
        LogDropCount(value: u32) = 2,
        /// Items that subscribers lost by falling behind.
        SubscriberDropCount(value: u32) = 3,
        /// Telemetry and faults that were dropped because a component emitted too many at once.
        OverflowDropCount(value: u32) = 4,
        /// How often the daemon has started.
        BootCount(value: u32) = 5,
        /// How the run before this one ended.
        LastRun(ending: Ending) = 6,
    }

    /// The daemon's faults.
    #[non_exhaustive]
    pub enum Fault {
        /// Nothing is wrong: a fault to raise by hand.
        Test = 0,
        /// The configuration is wrong, and the daemon runs on its fallback.
        FallbackConfiguration = 1,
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

/// Uptime, ticks and restart.
#[derive(Debug, Default)]
pub struct System {
    uptime: u32,
    missed_ticks: Wrapping<u32>,
    drops: Drops,
    min_uptime: Duration,
    postponed: Option<Command>,
    boot_count: u32,
    last_run: Ending,
    stopping: bool,
}

impl System {
    /// A restart that no operator sent waits until the daemon has run for `min_uptime`.
    pub fn new(min_uptime: Duration) -> Self {
        Self {
            min_uptime,
            ..Self::default()
        }
    }

    /// Notes in the state that this run ends cleanly.
    pub fn stop(&mut self, out: &mut Out<Self>) {
        self.stopping = true;
        out.store();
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
            let _ = self.execute(command, out);
        }
    }

    fn execute(&mut self, command: Command, out: &mut Out<Self>) -> Outcome {
        let remaining = self.min_uptime.saturating_sub(out.now().uptime);
        match command {
            // With a dead disk no latch stops a loop of restarts. This leaves the ground time to.
            Command::Restart if !out.context().by_operator && !remaining.is_zero() => {
                self.postponed = Some(command);
                out.event(Event::RestartPostponed(
                    out.id_of(command),
                    remaining.as_secs() as u32,
                ));
            }
            Command::CancelRestart => {
                self.postponed = None;
                out.event(Event::RestartCancelled);
            }
            Command::RaiseFault(id) => out.raise(id, &[]),
            Command::Restart => {
                out.event(Event::Restarting);
                out.post(Output::Action(Action::Restart));
            }
        }
        Outcome::Success
    }

    fn save(&self, state: &mut Saver) {
        state.put("boot_count", self.boot_count);
        state.put(
            "ending",
            if self.stopping {
                Ending::Clean
            } else {
                Ending::Unclean
            },
        );
    }

    fn restore(&mut self, record: &Record) -> Option<()> {
        match record.key {
            "boot_count" => self.boot_count = record.get()?,
            "ending" => self.last_run = record.get()?,
            _ => return None,
        }
        Some(())
    }
}
