//! What the update component offers, and what the installer tells it.

use crate::{Text, declare, enumeration, record};

/// The shortest and the longest trial, in seconds.
pub const TRIAL_SECONDS: core::ops::RangeInclusive<u32> = 1..=604_800;

enumeration! {
    /// What the daemon that runs is.
    #[derive(Default)]
    #[non_exhaustive]
    pub enum State {
        /// The installer has not answered yet.
        #[default]
        Unknown = 0,
        /// Updates are off: no public key was installed when the daemon started.
        Off = 1,
        /// The factory copy.
        Factory = 2,
        /// A confirmed release.
        Confirmed = 3,
        /// A release on trial.
        Trial = 4,
        /// It is about to end, and another release starts.
        Switching = 5,
    }

    /// Why a release gave way to another.
    #[derive(Default)]
    #[non_exhaustive]
    pub enum Ending {
        /// None has yet.
        #[default]
        None = 0,
        /// Another release went on trial.
        Replaced = 1,
        /// It crashed on trial, or could not start.
        Crashed = 2,
        /// It hung on trial.
        Hung = 3,
        /// Its trial reached the deadline.
        Deadline = 4,
        /// The computer rebooted or lost power during its trial.
        Reboot = 5,
        /// It was stopped or restarted during its trial.
        Stopped = 6,
        /// By update.revert.
        Reverted = 7,
        /// No command came for three periods of the command-loss timer.
        Silence = 8,
        /// It crashed or hung five times, each within ten minutes of its start.
        KeptCrashing = 9,
        /// Its files or its signature did not pass the check at the start.
        Damaged = 10,
        /// The installer did not answer at the start.
        NoInstaller = 11,
    }

    /// Why a step of an update was refused.
    #[derive(Default)]
    #[non_exhaustive]
    pub enum Refusal {
        /// It was not.
        #[default]
        None = 0,
        /// Updates are off.
        Off = 1,
        /// The installer is not there, or gave no answer. The step may still have been done.
        NoInstaller = 2,
        /// The step before has not ended yet.
        Busy = 3,
        /// There is no such file, or the installer cannot read it.
        NoFile = 4,
        /// The file is no release, or has a later format.
        NotARelease = 5,
        /// No key on board has signed this manifest.
        Signature = 6,
        /// The contents are not those that were signed.
        Altered = 7,
        /// It is for another craft.
        OtherCraft = 8,
        /// Its daemon is for another processor.
        OtherArchitecture = 9,
        /// Its serial number is not above all that were installed.
        NotNewer = 10,
        /// It is a delta from files that are not on board.
        WrongBase = 11,
        /// It is above a limit of size.
        TooLarge = 12,
        /// The disk has no room for it.
        NoRoom = 13,
        /// The disk has failed.
        Storage = 14,
        /// A trial is under way.
        OnTrial = 15,
        /// The release with this serial number is not on trial.
        NotOnTrial = 16,
        /// Only a command over a link confirms a release.
        NotFromLink = 17,
        /// There is no release to try, or none to go back from.
        NoRelease = 18,
        /// The release has another `state_dir` than the running one, or has not been able to store its state on trial.
        StateNotStored = 19,
    }
}

record! {
    /// The installer's answer to every request. The installer is never updated, so this layout is fixed.
    #[derive(Default)]
    #[allow(missing_docs)]
    pub struct Report {
        pub refusal: Refusal,
        /// With `Refusal::WrongBase`, the digest of the base that the delta needs.
        pub wanted: [u8; 4],
        pub state: State,
        pub release: u32,
        pub digest: [u8; 4],
        pub newest: u32,
        pub staged: u32,
        pub staged_digest: [u8; 4],
        pub trial_left: u32,
        pub trial_count: u16,
        pub last_release: u32,
        pub last_ending: Ending,
    }
}

declare! {
    /// The commands of an update.
    #[non_exhaustive]
    pub enum Command {
        /// Verify and unpack an uploaded release, such as inbox/release-2. It does not run yet.
        Install(name: Text<128>) = 0 [protected],
        /// Restart into the staged release, or else the newest confirmed one, on trial. Unless it is confirmed in time, the daemon rolls back.
        Try(seconds: u32 [1..=604800, unit "s"]) = 1 [protected],
        /// Keep the release that is on trial. It is accepted only from a link.
        Confirm(serial: u32) = 2 [protected],
        /// Roll back: end a trial, or return to the previous release, or from the oldest to the factory copy.
        Revert = 3 [protected],
        /// Like update.try, but into the newest confirmed release even if another is staged.
        TryNewest(seconds: u32 [1..=604800, unit "s"]) = 4 [protected],
    }

    /// The events of an update.
    #[non_exhaustive]
    pub enum Event {
        /// At the start: this release runs. The factory copy is release 0.
        Running(release: u32, state: State, last_release: u32, last_ending: Ending) = 0,
        /// A release is verified and staged.
        Installed(release: u32, digest: [u8; 4]) = 1,
        /// The daemon is stopping, so that another release can start.
        Switching(cause: Ending) = 2 [warning],
        /// The release on trial was confirmed, and is kept.
        Confirmed(release: u32) = 3,
        /// A step of the update was refused. The installer's log has the details.
        Refused(cause: Refusal) = 4 [error],
        /// A delta needs the base with the first digest, and the release that runs has the second.
        WrongBase(wanted: [u8; 4], running: [u8; 4]) = 5 [error],
    }

    /// The data products of an update.
    #[non_exhaustive]
    pub enum Product {
        /// The serial number of the release that runs, or 0 for the factory copy.
        Release(serial: u32) = 0,
        /// The first bytes of the SHA-256 of the running release's files.
        Digest(value: [u8; 4]) = 1,
        /// Whether the running release is confirmed or on trial.
        State(state: State) = 2,
        /// The newest confirmed release on board, or 0.
        Newest(serial: u32) = 3,
        /// The release that is installed and not confirmed, or 0.
        Staged(serial: u32) = 4,
        /// The first bytes of the SHA-256 of the staged release's files.
        StagedDigest(value: [u8; 4]) = 5,
        /// The time until the deadline of the trial.
        TrialLeft(value: u32 [unit "s"]) = 6,
        /// How many trials have begun.
        TrialCount(value: u16) = 7,
        /// The last release that was replaced by another.
        LastRelease(serial: u32) = 8,
        /// Why the release in `update.last_release` was replaced.
        LastEnding(cause: Ending) = 9,
    }
}
