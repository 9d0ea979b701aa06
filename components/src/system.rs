//! The daemon itself, as a component.

use core::num::Wrapping;

use crate::{
    Action, CommandId, Component, FaultId, Nothing, Out, Outcome, Output, Status, declare,
};

declare! {
    /// The daemon's commands.
    #[non_exhaustive]
    pub enum Command {
        /// Raise a fault by hand, to test its response.
        RaiseFault(id: FaultId) = 0 [protected],
        /// End the daemon cleanly, for its supervisor to start it again.
        Restart = 1 [protected],
    }

    /// The daemon's events.
    #[non_exhaustive]
    pub enum Event {
        /// The daemon has started.
        Started = 0,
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
}

impl System {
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
        out.event(Event::Started);
        out.product(Product::Uptime(self.uptime));
        out.product(Product::MissedTickCount(self.missed_ticks.0));
        self.publish_drops(out);
    }

    fn tick(&mut self, out: &mut Out<Self>) {
        let uptime = out.now().uptime.as_secs() as u32;
        if core::mem::replace(&mut self.uptime, uptime) != uptime {
            out.product(Product::Uptime(uptime));
        }
    }

    fn execute(&mut self, command: Command, out: &mut Out<Self>) -> Outcome {
        match command {
            Command::RaiseFault(id) => out.raise(id, &[]),
            Command::Restart => {
                out.event(Event::Restarting);
                out.post(Output::Action(Action::Restart));
            }
        }
        Outcome::Success
    }
}
