//! Decides when the state is written, and how long anybody waits for that.
//!
//! One snapshot is on its way at a time. The changes made meanwhile share the next.

use core::num::Wrapping;
use core::time::Duration;

use crate::dictionary::Dictionary;
use crate::settings::{self, Configure, Setup};
use crate::{Component, Finding, Found, Nothing, Out, Outcome, Progress, declare, enumeration};

/// How soon a write that failed is tried again, if nothing changes before.
const RETRY: Duration = Duration::from_secs(10);

/// The errno of a write after which the disk may have the old state or the new.
const EUCLEAN: u16 = 117;

enumeration! {
    /// Whether the state reaches the disk.
    pub enum Health {
        /// It does.
        Ok = 0,
        /// The last write failed, or is overdue.
        Failing = 1,
    }

    /// Why `storage.reset` was refused.
    #[non_exhaustive]
    pub enum ResetRefusal {
        /// It is taken only from the daemon's own socket.
        NotFromTheSocket = 0,
        /// The transmitter is off, and a reset could remove what is to switch it on.
        TransmitterOff = 1,
    }
}

declare! {
    /// The commands of storage.
    #[non_exhaustive]
    pub enum Command {
        /// Before launch: return latches, settings and stored commands to the configuration's values.
        /// Security counters, the boot count and the first start are kept.
        Reset = 0 [protected],
    }

    /// The events of storage.
    #[non_exhaustive]
    pub enum Event {
        /// The stored state was damaged.
        StateDamaged(found: Found) = 0 [error],
        /// A change is in effect, but is not on the disk. The write is retried.
        StateNotStored(
            /// Linux's errno, or 0 for a disk that is too slow.
            error_number: u16,
        ) = 1 [error],
        /// The state is on the disk again.
        StorageRecovered = 2,
        /// The state has records that this configuration does not use. They are kept for a later one.
        StateUnclaimed(records: u16) = 3,
        /// Latches, settings and stored commands were reset to the configuration's values.
        StateReset = 4 [warning],
        /// `storage.reset` was refused.
        ResetRefused(cause: ResetRefusal) = 5 [warning],
    }

    /// The data products of storage.
    #[non_exhaustive]
    pub enum Product {
        /// Whether the state reaches the disk.
        Health(health: Health) = 0,
        /// How often the state was written in this run.
        WriteCount(value: u32) = 1,
        /// The number of ways in which the stored state overrides the configuration.
        OverrideCount(value: u16) = 2,
    }

    /// The faults of storage.
    #[non_exhaustive]
    pub enum Fault {
        /// The state cannot be written to the disk, so a restart would undo recent changes.
        Failing = 0,
    }
}

/// Keeps track of changes and writes.
#[derive(Debug)]
pub struct Storage {
    timeout: Duration,
    progress: Progress,
    /// From when on the next snapshot is due.
    write_at: Option<Duration>,
    /// When those who wait for the next snapshot give up.
    next_overdue_at: Option<Duration>,
    writing_overdue_at: Option<Duration>,
    awaited: bool,
    health: Health,
    writes: Wrapping<u32>,
    /// Whether the transmitter is off, as the assembly last said.
    pub transmitter_off: bool,
    reset_wanted: bool,
}

impl Storage {
    /// Nobody waits for the disk longer than `timeout`.
    pub fn new(timeout: Duration) -> Self {
        Self {
            timeout,
            progress: Progress::default(),
            write_at: None,
            next_overdue_at: None,
            writing_overdue_at: None,
            awaited: false,
            health: Health::Ok,
            writes: Wrapping(0),
            transmitter_off: false,
            reset_wanted: false,
        }
    }

    /// How far storing has come.
    pub fn progress(&self) -> Progress {
        self.progress
    }

    /// Notes a change to the state.
    pub fn changed(&mut self, now: Duration) {
        self.write_at = Some(now);
        self.next_overdue_at.get_or_insert(now + self.timeout);
    }

    /// Whether the last write failed, or is overdue.
    pub fn is_failing(&self) -> bool {
        self.health == Health::Failing
    }

    /// Whether the disk has the state as it is now.
    pub fn is_current(&self) -> bool {
        self.write_at.is_none() && self.progress.writing.is_none()
    }

    /// Tells whether a snapshot is to be written now, and if so takes it as begun.
    pub fn begin(&mut self, now: Duration) -> bool {
        if self.progress.writing.is_some() || self.write_at.take_if(|at| *at <= now).is_none() {
            return false;
        }
        self.writing_overdue_at = self.next_overdue_at.take();
        self.progress.begun = self.progress.next();
        self.progress.writing = Some(self.progress.begun);
        true
    }

    /// The snapshot has been written, or has failed with this errno.
    pub fn written(&mut self, result: Result<(), u16>, out: &mut Out<Self>) {
        let Some(revision) = self.progress.writing.take() else {
            return;
        };
        self.writing_overdue_at = None;
        self.progress.settled = self.progress.settled.max(revision);
        match result {
            Ok(()) => {
                self.progress.stored = revision;
                self.writes += 1;
                out.product(Product::WriteCount(self.writes.0));
                if self.health == Health::Failing && revision == self.progress.settled {
                    self.enter(Health::Ok, out);
                    out.event(Event::StorageRecovered);
                    out.cause_ended(Fault::Failing);
                }
            }
            Err(error_number) => {
                if error_number == EUCLEAN {
                    self.progress.half_stored = revision;
                }
                self.write_at.get_or_insert(out.now().uptime + RETRY);
                self.not_stored(error_number, out);
            }
        }
    }

    /// Ends the waits that are overdue.
    pub fn expire(&mut self, out: &mut Out<Self>) {
        let (now, before) = (out.now().uptime, self.progress.settled);
        if self.next_overdue_at.take_if(|at| *at <= now).is_some() {
            self.progress.begun = self.progress.next();
            self.progress.settled = self.progress.begun;
        }
        if let (Some(_), Some(revision)) = (
            self.writing_overdue_at.take_if(|at| *at <= now),
            self.progress.writing,
        ) {
            self.progress.settled = self.progress.settled.max(revision);
        }
        if self.progress.settled != before {
            self.not_stored(0, out);
        }
    }

    /// Whether `storage.reset` has just been accepted, so that every component is to be reset.
    pub fn take_reset(&mut self) -> bool {
        core::mem::take(&mut self.reset_wanted)
    }

    /// Notes whether a command's answer waits for the disk.
    pub fn set_awaited(&mut self, awaited: bool) {
        self.awaited = awaited;
    }

    /// Reports the start of an outage, and after that each failure that an answer has waited for.
    /// Retries and the fault's own consequences stay quiet, or they would feed each other.
    fn not_stored(&mut self, error_number: u16, out: &mut Out<Self>) {
        if self.awaited || self.health == Health::Ok {
            self.enter(Health::Failing, out);
            out.event(Event::StateNotStored(error_number));
            out.lasting_fault(Fault::Failing);
        }
    }

    fn enter(&mut self, health: Health, out: &mut Out<Self>) {
        self.health = health;
        out.product(Product::Health(health));
    }
}

impl Component for Storage {
    const DESCRIPTION: &'static str =
        "Stores the state on the disk, so that it persists across restarts.";
    type Command = Command;
    type Event = Event;
    type Product = Product;
    type Fault = Fault;
    type Packet = Nothing;

    fn set_up(&mut self, out: &mut Out<Self>) {
        self.enter(Health::Ok, out);
        out.product(Product::WriteCount(0));
    }

    /// When somebody has waited long enough: call [`expire`](Storage::expire) then.
    fn deadline(&self) -> Option<Duration> {
        self.writing_overdue_at.or(self.next_overdue_at)
    }

    fn unreadiness(&self, report: &mut dyn FnMut(Finding)) {
        if self.is_failing() {
            let words = format_args!("the state cannot be written to the disk (check state_dir)");
            report(Finding::new(words));
        }
    }

    fn execute(&mut self, Command::Reset: Command, out: &mut Out<Self>) -> Outcome {
        let context = out.context();
        let refusal = if !context.by_operator || context.link.is_some() {
            ResetRefusal::NotFromTheSocket
        } else if self.transmitter_off {
            ResetRefusal::TransmitterOff
        } else {
            self.reset_wanted = true;
            out.store();
            out.event(Event::StateReset);
            return Outcome::Success;
        };
        out.outcome(Err(Event::ResetRefused(refusal)))
    }
}

impl Configure for Storage {
    /// How long anybody waits for the disk.
    type Settings = Duration;

    fn configure(setup: &mut Setup) -> settings::Result<Duration> {
        setup
            .table(&["timeout_s"])?
            .seconds("timeout_s", 0.01..=2.0, 2)
    }

    fn build(timeout: &Duration, _: &Dictionary) -> settings::Result<Self> {
        Ok(Self::new(*timeout))
    }
}
