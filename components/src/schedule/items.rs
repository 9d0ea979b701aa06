//! What the schedule offers.

use crate::{CommandId, Raw, Status, Text, Timestamp, declare, enumeration};

/// The most bytes in the name of a sequence.
pub const MAX_NAME: usize = 32;

/// The name of a sequence.
pub type Name = Text<MAX_NAME>;

enumeration! {
    /// Why a command cannot be stored or a sequence started.
    #[non_exhaustive]
    pub enum RejectReason {
        /// No component has this command.
        UnknownCommand = 0,
        /// The arguments do not fit the command.
        WrongArguments = 1,
        /// An arm works only from a link or the socket.
        Arm = 2,
        /// The configuration has no sequence of this name.
        UnknownSequence = 3,
        /// The schedule holds as many commands as it can.
        Full = 4,
        /// The date is further in the past than a command may be overdue.
        Past = 5,
        /// The sequence is running already.
        Running = 6,
        /// The sequence is not running.
        NotRunning = 7,
    }

    /// Why a stored command was given up.
    #[non_exhaustive]
    pub enum SkipReason {
        /// It is overdue by more than the limit.
        Overdue = 0,
        /// The disk could not be told that it runs, so that it might have run again after a crash.
        StorageFailing = 1,
        /// It was stored without an arm, and a new configuration asks for one.
        NotArmed = 2,
        /// It would switch the transmitter on late, and an operator has switched it off since it was stored.
        SwitchedOff = 3,
    }
}

declare! {
    /// The schedule's commands.
    #[non_exhaustive]
    pub enum Command {
        /// Store a command for a date. Storing a protected command needs an arm.
        StoreAt(time: Timestamp, id: CommandId, arguments: Raw) = 0,
        /// Store a command to run after a delay. Storing a protected command needs an arm.
        StoreIn(delay: u64 [0..=1e12, unit "ms"], id: CommandId, arguments: Raw) = 1,
        /// Report each stored command, the next one first.
        List = 2,
        /// Cancel a stored command.
        Cancel(handle: u32) = 3,
        /// Cancel all stored commands.
        CancelAll = 4,
        /// Start a sequence of the configuration. If one of its steps needs an arm, so does this.
        RunSequence(name: Name) = 5,
        /// End a running sequence before its next step.
        AbortSequence(name: Name) = 6,
        /// Make the next start of the daemon run the `first_start` sequences again.
        ResetFirstStart = 7 [protected],
    }

    /// The schedule's events.
    #[non_exhaustive]
    pub enum Event {
        /// A command was stored.
        CommandStored(handle: u32, id: CommandId, due: Timestamp) = 0,
        /// A command was not stored.
        CommandNotStored(id: CommandId, cause: RejectReason) = 1 [warning],
        /// A stored command has run.
        CommandRan(handle: u32, id: CommandId, status: Status) = 2,
        /// A stored command was due, and was discarded without running.
        CommandNotRun(handle: u32, id: CommandId, cause: SkipReason) = 3 [error],
        /// The daemon crashed just as a stored command was due. It may have run, and is not run again.
        CommandInDoubt(handle: u32, id: CommandId) = 4 [error],
        /// A stored command, as `list` reports it.
        CommandListed(handle: u32, id: CommandId, due: Timestamp, arguments: Raw) = 5,
        /// The list is complete.
        ListEnded(count: u16) = 6,
        /// This many stored commands were cancelled.
        Cancelled(count: u16) = 7,
        /// No stored command has this handle.
        UnknownHandle(handle: u32) = 8 [warning],
        /// A sequence has started.
        SequenceStarted(name: Name) = 9,
        /// A sequence has completed its last step.
        SequenceFinished(name: Name) = 10,
        /// A sequence has ended early, by command or at a failed step.
        SequenceAborted(name: Name) = 11 [warning],
        /// A sequence cannot be started or aborted.
        SequenceRefused(name: Name, cause: RejectReason) = 12 [warning],
        /// A step of a sequence did not succeed.
        StepFailed(
            name: Name,
            /// Counted from 1.
            step: u16,
            id: CommandId,
            status: Status,
        ) = 13 [error],
        /// The next start of the daemon will run the `first_start` sequences.
        FirstStartReset = 14,
        /// This many stored commands are missing from this configuration, or defined differently. They are set aside for a later configuration, unless you cancel them.
        CommandsSetAside(count: u16) = 15 [warning],
        /// A sequence continues after a restart, at this step.
        SequenceResumed(name: Name, step: u16) = 16,
        /// The daemon ended during a step. It may have run, and is not run again.
        StepInDoubt(name: Name, step: u16, id: CommandId) = 17 [error],
        /// A step that would switch the transmitter on was skipped, because an operator has switched it off or a longer timed silence is running.
        StepWithheld(name: Name, step: u16) = 18 [warning],
        /// A timed silence is over. Its sequence no longer runs, so the daemon switches the transmitter on.
        SilenceEnded = 19 [warning],
        /// The clock is over 30 days ahead of the last known time. This many commands, whose dates it has passed, are held until the clock is set.
        CommandsHeld(count: u16) = 20 [warning],
    }

    /// The schedule's data products.
    #[non_exhaustive]
    pub enum Product {
        /// The commands that are stored.
        StoredCount(value: u16) = 0,
        /// The handle of the command that was stored last.
        LastHandle(handle: u32) = 1,
        /// The sequences that are running.
        RunningCount(value: u8) = 2,
        /// Whether the next start would run a first-start sequence.
        FirstStartDue(due: bool) = 3,
    }
}
