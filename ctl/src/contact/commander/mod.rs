//! Takes the commands of any number of clients over one link, and finds their outcomes. It does no I/O.
//!
//! The caller asks for the [next packet](Commander::next_packet) whenever the line is free, passes on
//! the live events, calls [`tick`](Commander::tick) often, and collects the progress. No packet is
//! ever sent twice.

mod arm;
mod order;
mod outcomes;
mod turns;

use std::collections::VecDeque;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Instant;

use flightd_components::dictionary::Dictionary;
use flightd_components::link::Settings;
use flightd_wire::framing::{Framing, MIN_KISS_FRAME};
use flightd_wire::{Apid, SequenceCount};

use super::timing::{Timing, Traffic, Wait};
use arm::Arms;
pub use arm::Craft;
pub use order::{End, Key, Order, Progress, Ticket, outcome_in};

// These ids are the same in every daemon.
pub const ARM: u16 = 0x0200;
const NOOP: u16 = 0x0300;

/// The most commands that wait for their turn.
const MAX_QUEUED: usize = 1024;

/// An order that has not ended.
struct Job {
    order: Order,
    since: Instant,
    /// Whether the craft holds an arm for it.
    is_armed: bool,
    /// Whether its client has been told why it waits in the queue.
    is_told: bool,
    /// Whether its client has left.
    is_withdrawn: bool,
}

/// What a packet does for its job.
#[derive(Clone, Copy, PartialEq)]
enum Step {
    /// Arms for so many seconds.
    Arm(u8),
    /// Ends somebody else's arm, with a noop.
    Disarm,
    Command,
}

/// A packet that waits for its outcome.
struct Flight {
    job: Job,
    step: Step,
    key: Key,
    serial: u64,
    sent_at: Instant,
    wait: Wait,
    /// The link has had its time, and only a slow component could still answer.
    is_slow: bool,
    /// The daemon has reported a start since, so none of its components is still at work on this.
    has_restarted: bool,
    is_told: bool,
}

pub struct Commander {
    dictionary: Arc<Dictionary>,
    timing: Timing,
    apid: Option<Apid>,
    min_bytes: u8,
    sequence: SequenceCount,
    /// How many packets have been sent.
    serial: u64,
    arms: Arms,
    queue: VecDeque<Job>,
    /// The client that had the last turn.
    served: u64,
    /// A job between two of its steps. Nothing else is sent meanwhile.
    resumed: Option<(Job, Step)>,
    flights: Vec<Flight>,
    heard_at: Option<Instant>,
    /// Why the craft has dropped a frame since the last packet was sent.
    refusal: Option<String>,
    progress: VecDeque<(Ticket, Progress)>,
}

/// The seconds of an arm, if the order is one.
fn arm_in(order: &Order) -> Option<u8> {
    match (order.id, order.arguments.as_slice()) {
        (ARM, &[seconds]) => Some(seconds),
        _ => None,
    }
}

impl Commander {
    pub fn new(
        settings: &Settings,
        timing: Timing,
        dictionary: Arc<Dictionary>,
        craft: Craft,
    ) -> Self {
        let is_kiss = settings.framing == Framing::Kiss;
        Self {
            dictionary,
            timing,
            apid: settings.command_apid,
            min_bytes: if is_kiss { MIN_KISS_FRAME } else { 0 },
            // Start at a random count, so that the outcome of an earlier run's command cannot match ours.
            sequence: SequenceCount::new(RandomState::new().hash_one(()) as u16),
            serial: 0,
            arms: Arms::new(craft),
            queue: VecDeque::new(),
            served: 0,
            resumed: None,
            flights: Vec::new(),
            heard_at: None,
            refusal: None,
            progress: VecDeque::new(),
        }
    }

    pub fn submit(&mut self, order: Order, now: Instant) {
        let job = Job {
            order,
            since: now,
            is_armed: false,
            is_told: false,
            is_withdrawn: false,
        };
        if self.queue.len() == MAX_QUEUED {
            return self.unsent(&job, &format!("{MAX_QUEUED} commands wait for the link"));
        }
        self.queue.push_back(job);
    }

    /// The commands of `client` that wait for their turn.
    pub fn queued(&self, client: u64) -> impl Iterator<Item = &Order> {
        let orders = self.queue.iter().map(|job| &job.order);
        orders.filter(move |it| it.ticket.client == client)
    }

    /// Whether a packet waits for its outcome.
    pub fn is_waiting(&self) -> bool {
        !self.flights.is_empty()
    }

    pub fn next_progress(&mut self) -> Option<(Ticket, Progress)> {
        self.progress.pop_front()
    }

    /// The client has left. What has not been sent for it is never sent.
    pub fn withdraw(&mut self, client: u64) {
        let is_its = |job: &Job| job.order.ticket.client == client;
        self.queue.retain(|job| !is_its(job));
        self.resumed.take_if(|(job, _)| is_its(job));
        for flight in self.flights.iter_mut().filter(|it| is_its(&it.job)) {
            flight.job.is_withdrawn = true;
        }
        self.arms.revoke(client);
    }

    /// Ends every command that has not been sent.
    pub fn drop_unsent(&mut self, cause: &str) {
        if let Some((job, _)) = self.resumed.take() {
            self.unsent(&job, cause);
        }
        for job in std::mem::take(&mut self.queue) {
            self.unsent(&job, cause);
        }
    }

    /// Ends every wait for an outcome.
    pub fn end_waits(&mut self, cause: &str) {
        for flight in std::mem::take(&mut self.flights) {
            self.unanswered(&flight, cause);
        }
    }

    /// The last packet has not gone to the port whole.
    pub fn take_back(&mut self, end: End) {
        if let Some(place) = self.flights.iter().position(|it| it.serial == self.serial) {
            let flight = self.flights.remove(place);
            self.arms.disown();
            self.end(&flight.job, end);
        }
    }

    /// Whether the wait for the last packet's outcome is over.
    pub fn last_is_overdue(&self, now: Instant, traffic: Traffic) -> bool {
        let last = self.flights.last().filter(|it| it.serial == self.serial);
        last.is_some_and(|it| it.wait.is_over(now, traffic))
    }

    /// The craft reports that it has dropped a frame.
    pub fn refused(&mut self, cause: String) {
        self.refusal = Some(cause);
    }

    pub fn arm_is_unknown(&self) -> bool {
        self.arms.craft == Craft::Unknown
    }

    /// Telemetry shows the craft's protector. It may be older than our own last arm.
    pub fn seen_armed(&mut self, is_armed: bool) {
        if self.arm_is_unknown() {
            self.arms.craft = match is_armed {
                false => Craft::Unarmed,
                true => Craft::Armed {
                    owner: None,
                    serial: self.serial,
                    until: None,
                },
            };
        }
    }

    fn unanswered(&mut self, flight: &Flight, cause: &str) {
        if flight.step == Step::Command {
            let cause = format!("{cause}; the command may or may not have run");
            return self.end(&flight.job, End::Unanswered(cause));
        }
        self.unsent(&flight.job, cause);
    }

    fn unsent(&mut self, job: &Job, cause: &str) {
        // An arm is for the client's next command, not for one after that.
        self.arms.revoke(job.order.ticket.client);
        self.end(
            job,
            End::Unsent(format!("{cause}; the command was not sent")),
        );
    }

    fn tell(&mut self, job: &Job, text: String) {
        self.report(job, Progress::Waiting(text));
    }

    fn end(&mut self, job: &Job, end: End) {
        self.report(job, Progress::Ended(end));
    }

    fn report(&mut self, job: &Job, progress: Progress) {
        if !job.is_withdrawn {
            self.progress.push_back((job.order.ticket, progress));
        }
    }
}

#[cfg(test)]
mod tests;
