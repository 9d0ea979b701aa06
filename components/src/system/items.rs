//! What the daemon offers of itself.

use crate::{CommandId, FaultId, Status, Text, Timestamp, declare, enumeration};

/// The most bytes in the name of a systemd unit.
pub const MAX_UNIT_NAME: usize = 64;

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

    /// Which configuration the daemon runs on.
    #[non_exhaustive]
    pub enum Configuration {
        /// The whole main file.
        Main = 0,
        /// The fallback.
        Fallback = 1,
        /// The main file, without what depends on a damaged key or process file.
        Partial = 2,
        /// The main file, with the link settings of the fallback.
        FallbackLinks = 3,
    }

    /// Why the host did not do as asked.
    #[non_exhaustive]
    pub enum HostError {
        /// The configuration does not turn it on.
        TurnedOff = 0,
        /// The root helper is not there, is busy, or gave no answer.
        Unreachable = 1,
        /// The root helper's own list does not allow it.
        Refused = 2,
        /// It was tried and failed. The log has the cause.
        Failed = 3,
        /// The configuration lists other units.
        NotListed = 4,
    }
}

declare! {
    /// The daemon's commands.
    #[non_exhaustive]
    pub enum Command {
        /// Raise a fault by command, to test its response.
        RaiseFault(id: FaultId) = 0 [protected],
        /// Stop the daemon cleanly, so that systemd or another supervisor starts it again.
        Restart = 1 [protected],
        /// Cancel a restart or reboot that waits for the minimum uptime.
        CancelRestart = 2,
        /// Reboot the computer.
        Reboot = 3 [protected],
        /// Set the computer's clock.
        SetTime(time: Timestamp) = 4 [protected],
        /// Start a systemd unit that the configuration lists.
        StartUnit(unit: Text<MAX_UNIT_NAME>) = 5,
        /// Stop a systemd unit that the configuration lists.
        StopUnit(unit: Text<MAX_UNIT_NAME>) = 6 [protected],
        /// Restart a systemd unit that the configuration lists.
        RestartUnit(unit: Text<MAX_UNIT_NAME>) = 7,
    }

    /// The daemon's events.
    #[non_exhaustive]
    pub enum Event {
        /// The daemon has started.
        Started(boot_count: u32, last_run: Ending) = 0,
        /// The outcome of a command from a link.
        CommandOutcome(
            /// The sequence count of the command's packet.
            sequence_count: u16,
            id: CommandId,
            status: Status,
        ) = 1,
        /// The daemon is stopping for a restart.
        Restarting = 2 [warning],
        /// The daemon was delayed for so long that it missed ticks.
        TicksMissed(count: u32) = 3 [warning],
        /// An arm was refused: links must use `protector.arm`, and the socket `onboard_protector.arm`.
        ArmRefused(id: CommandId) = 4 [warning],
        /// A user of the socket sent a command without permission.
        CommandDenied(id: CommandId, uid: u32) = 5 [warning],
        /// A user of the socket tried to attach as a process without permission.
        AttachDenied(instance: u8, uid: u32) = 6 [warning],
        /// A component did not finish a command in time.
        CommandTimedOut(id: CommandId) = 7 [warning],
        /// A restart or reboot that no operator sent waits for the minimum uptime.
        RestartPostponed(id: CommandId, remaining: u32 [unit "s"]) = 8 [warning],
        /// The postponed restart or reboot, if there was one, is cancelled.
        RestartCancelled = 9,
        /// A user of the socket made a request that only an attached process may make.
        PublishDenied(uid: u32) = 10 [warning],
        /// The computer is asked to reboot.
        Rebooting = 11 [warning],
        /// The computer has carried out a command: the reboot has begun, the clock is set, or the unit's job has succeeded.
        HostCommandDone(id: CommandId) = 12,
        /// The computer could not carry out a reboot, a change of the clock or a unit's job.
        HostCommandFailed(id: CommandId, cause: HostError) = 13 [error],
        /// At the start: the stored state overrides the configuration in this way.
        StateOverrides(what: Text<120>) = 14 [warning],
        /// A component sent a command that needs a grant under `[protector]`, and has none.
        CommandNotGranted(id: CommandId, instance: u8) = 15 [warning],
        /// A command from a link was built from another dictionary, and has not run.
        DefinitionMismatch(
            id: CommandId,
            /// What the craft calls the command with this id.
            name_on_board: Text<40>,
        ) = 16 [warning],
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
        /// Requests over the socket that were denied for lack of permission.
        DenialCount(value: u32) = 7,
        /// Whether the clock has been set since the computer booted. If not, the date may be wrong.
        ClockSet(set: bool) = 8,
        /// Which configuration the daemon runs on.
        Configuration(source: Configuration) = 9,
        /// The craft's own packets and frames that a link has received, and has skipped.
        EchoCount(value: u32) = 10,
    }

    /// The daemon's faults.
    #[non_exhaustive]
    pub enum Fault {
        /// A test fault, which only `system.raise_fault` raises.
        Test = 0,
        /// The daemon runs on the fallback, or on a part of the main configuration. `system.configuration` tells which.
        FallbackConfiguration = 1,
    }
}
