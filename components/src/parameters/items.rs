//! What the parameters offer, besides the items that each one brings.

use crate::{Text, declare, enumeration};

/// The most bytes in the name of a parameter, so that `NAME_changed` is a name too.
pub const MAX_NAME: usize = 40;

enumeration! {
    /// Why a parameter has a new value.
    pub enum Cause {
        /// An operator has set it.
        Operator = 0,
        /// An operator has set it during a trial.
        Trial = 1,
        /// A rule, a fault response, a sequence or a process has set it.
        Onboard = 2,
        /// Its trial has ended without a commit.
        Reverted = 3,
    }
}

declare! {
    /// The commands of the parameters.
    #[non_exhaustive]
    pub enum Command {
        /// Start a trial. Operators' changes from now on are undone after this time or at a restart, unless `commit` comes first.
        Trial(seconds: u32 [1..=2_592_000, unit "s"]) = 0,
        /// End the trial, and keep its changes.
        Commit = 1,
        /// End the trial, and undo its changes.
        Revert = 2,
        /// Set all staged parameters at once. It fails unless exactly `count` are staged, and needs an arm if one of them does.
        Apply(count: u8) = 3,
        /// Discard the staged values.
        Discard = 4,
        /// Give every parameter its default.
        Reset = 5,
    }

    /// The events of the parameters.
    #[non_exhaustive]
    pub enum Event {
        /// A trial has begun, or has a new deadline.
        TrialStarted(seconds: u32 [unit "s"]) = 0,
        /// The trial has ended, and this many parameters keep their new values.
        TrialCommitted(count: u8) = 1,
        /// The trial has ended by its deadline, a restart or `revert`, and this many parameters have their old values again.
        TrialReverted(count: u8) = 2 [warning],
        /// There is no trial to end. Its deadline or a restart may have ended it.
        NoTrial = 3 [warning],
        /// `apply` has changed nothing, because its `count` is not the number of staged parameters.
        WrongStagedCount(staged: u8) = 4 [warning],
        /// `apply` has changed nothing, because a staged parameter needs an arm.
        ApplyNotArmed = 5 [warning],
        /// This many staged values were discarded, because no `apply` came within 10 minutes.
        StagedExpired(count: u8) = 6 [warning],
        /// The stored value of this parameter does not fit its type, range or unit in this configuration. It has its default.
        StoredValueRefused(name: Text<MAX_NAME>) = 7 [warning],
        /// A value was refused, because it is infinite or not a number.
        NotFinite = 8 [warning],
    }

    /// The data products of the parameters.
    #[non_exhaustive]
    pub enum Product {
        /// The time until the trial is undone, or 0 without a trial.
        TrialLeft(value: u32 [unit "s"]) = 0,
        /// The parameters that have a staged value.
        StagedCount(value: u8) = 1,
    }
}
