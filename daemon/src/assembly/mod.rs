//! The components, wired together. Like them it does no I/O: [`Input`]s go in, and whatever the
//! world is to do comes out through a [`World`].
//!
//! ```text
//!  links > depacketizer > protector --+
//!  socket > onboard_protector --------+--> router > components
//!  faults > fault_correction ---------+                 |
//!  schedule --------------------------+                 v
//!  links < downlink < telemetry <------------------- outbox
//!  subscribers <--------+
//! ```

mod commands;
mod guard;
mod members;
mod outbox;
mod responses;
mod schedule;
mod socket;
mod state;
mod telemetry;
mod uplink;

use std::collections::VecDeque;
use std::time::Duration;

use flightd_components::dictionary::{Dictionary, Kind};
use flightd_components::link::{self, Link};
use flightd_components::monitor::HostSample;
use flightd_components::recorder::{Chunk, RecorderStatus};
use flightd_components::router::Router;
use flightd_components::storage::{self, Found};
use flightd_components::system::{self, Drops, HostError, StartMode};
use flightd_components::telemetry::Telemetry;
use flightd_components::{Action, AnyInstance, CommandId, Now, Ticket, Timestamp};
use flightd_ipc::protocol::{Reply, Request};
use flightd_ipc::server::Peer;

use crate::config::Config;
use crate::instances::source;
use crate::{Mission, instances};
use commands::Pending;
use members::Members;
use outbox::{Outbox, Raised};
use state::State;

/// All that can happen to the assembly.
#[derive(Clone, Copy, Debug)]
pub enum Input<'a> {
    /// The first input.
    Start {
        /// What has become of the configuration's files.
        mode: StartMode,
        /// Tells this boot of the computer from others, or is 0.
        boot: u64,
        /// The state that the last run left.
        state: &'a [u8],
        /// In what shape its files were.
        found: Found,
    },
    /// The daemon is about to end.
    Stop,
    /// The last [`World::store`] is on the disk, or has failed with this errno.
    Stored(Result<(), u16>),
    /// The time that [`Assembly::deadline`] named has come.
    Deadline,
    /// A tick of the timer.
    Tick {
        /// How many ticks before it did not come.
        missed: u32,
        /// What the log and the subscribers have lost so far.
        drops: Drops,
    },
    /// A look at the host, and at the recorder's files.
    Survey(HostSample, RecorderStatus),
    /// A time server has set the clock in this boot.
    ClockSynchronized,
    /// The outcome of an [`Action::HostRequest`].
    ErrandDone(Ticket, CommandId, Result<(), HostError>),
    /// What was read for an [`Action::Play`].
    Played(Chunk<'a>),
    /// Something happened at the device of the link with this index.
    Link(usize, link::Input<'a>),
    /// The link with this index may go on with the packets that its last turn left.
    Resume(usize),
    /// A client's request, with its tag.
    Request(Peer, u32, Request<'a>),
    /// The connection with this number has ended.
    Disconnected(u64),
}

/// What the assembly does to the world. Nothing comes back but as a later [`Input`]. What goes down
/// a link waits in that link until its device is clear to send.
pub trait World {
    /// An event, a data product, or the data of a packet, for those on board.
    fn item(&mut self, kind: Kind, id: u16, time: Timestamp, bytes: &[u8]);
    /// Each telemetry packet as it is made, whether or not it goes down, and whether it is to be recorded.
    fn packet(&mut self, packet: &[u8], record: bool);
    /// A message for one client.
    fn reply(&mut self, connection: u64, tag: u32, reply: &Reply);
    /// The whole state, to be written. The next comes only after an [`Input::Stored`].
    fn store(&mut self, state: &[u8]);
    /// Anything else.
    fn act(&mut self, action: Action);
}

/// All the flight logic of a daemon.
pub struct Assembly {
    dictionary: Dictionary,
    members: Members,
    state: State,
    outbox: Outbox,
    /// Commands whose outcome comes later, oldest first.
    pending: VecDeque<Pending>,
    last_ticket: Ticket,
    /// Faults at the end of a long chain of responses. They wait for the next tick.
    postponed: Vec<Raised>,
    /// The telemetry packet in hand.
    packet: Vec<u8>,
    /// Token bucket for denial events: when it is full again.
    denials_until: Duration,
    /// The index of the process against whose quota telemetry counts at present.
    charged: Option<usize>,
}

impl Assembly {
    /// Sizes every queue and buffer. Nothing on the way from uplink to downlink allocates after this.
    pub fn new(
        config: Config,
        mission: Mission,
    ) -> Result<Self, Box<dyn std::error::Error + Send + Sync>> {
        let members = Members::new(&config, mission)?;
        Ok(Self {
            outbox: Outbox::new(members.telemetry.periodic().count()),
            pending: VecDeque::with_capacity(commands::pending_limit(config.processes.len())),
            last_ticket: Ticket::default(),
            postponed: Vec::with_capacity(outbox::MAX_FAULTS),
            packet: Vec::with_capacity(flightd_wire::MAX_PACKET),
            dictionary: config.dictionary,
            state: State::new(config.links.len()),
            denials_until: Duration::ZERO,
            charged: None,
            members,
        })
    }

    /// Takes one input, and all that follows from it.
    pub fn handle(&mut self, now: Now, input: Input, world: &mut dyn World) {
        self.outbox.context.now = now;
        match input {
            Input::Start {
                mode,
                boot,
                state,
                found,
            } => {
                (self.outbox.context.boot, self.outbox.context.degraded) =
                    (boot, mode.is_degraded());
                self.start(mode, state, found, world);
            }
            Input::ClockSynchronized => self.clock_was_set(),
            Input::Stop => {
                (self.outbox.context.stopping, self.outbox.changed) = (true, true);
                self.time_out(world);
            }
            // Nobody is listened to any more, so a tick would find only false faults.
            Input::Tick { .. } if self.outbox.context.stopping => {}
            Input::Stored(result) => self.stored(Some(result), world),
            Input::Deadline => {
                if self
                    .members
                    .storage
                    .deadline()
                    .is_some_and(|at| at <= now.uptime)
                {
                    self.stored(None, world);
                }
            }
            Input::Survey(readings, account) => {
                let Members {
                    monitor, recorder, ..
                } = &mut self.members;
                monitor.with(&mut self.outbox, |it, out| it.read(readings, out));
                recorder.with(&mut self.outbox, |it, out| it.account(account, out));
            }
            Input::ErrandDone(ticket, id, result) => {
                let system = &mut self.members.system;
                if system.with(&mut self.outbox, |it, out| {
                    it.errand_done(ticket, id, result, out)
                }) {
                    self.clock_was_set();
                }
            }
            Input::Played(chunk) => self.members.recorder.load(chunk),
            Input::Tick { missed, drops } => self.tick(missed, drops, world),
            Input::Link(index, input) => self.link_input(index, Some(input), world),
            Input::Resume(index) => self.link_input(index, None, world),
            Input::Request(peer, tag, request) => self.request(peer, tag, request, world),
            Input::Disconnected(connection) => self.disconnected(connection, world),
        }
        self.drain(world);
        self.charged = None;
        self.run_schedule(world);
        self.follow_responses();
        self.distribute(world);
        self.play(world);
        self.persist(world);
    }

    /// When it wants an [`Input::Deadline`].
    pub fn deadline(&self) -> Option<Duration> {
        let deadlines = [self.members.storage.deadline(), self.schedule_deadline()];
        deadlines.into_iter().flatten().min()
    }

    /// Its items.
    pub fn dictionary(&self) -> &Dictionary {
        &self.dictionary
    }

    /// The link with this index.
    pub fn link(&self, index: usize) -> Option<&Link> {
        self.members.links.get(index).map(|link| &**link)
    }

    /// Where the latest data products are.
    pub fn telemetry(&self) -> &Telemetry {
        &self.members.telemetry
    }

    fn now(&self) -> Now {
        self.outbox.context.now
    }

    fn report(&mut self, event: system::Event) {
        self.members
            .system
            .with(&mut self.outbox, |_, out| out.event(event));
    }

    fn clock_was_set(&mut self) {
        let Members {
            system, schedule, ..
        } = &mut self.members;
        system.with(&mut self.outbox, |it, out| it.clock_was_set(out));
        schedule.with(&mut self.outbox, |it, out| it.trust_clock(out));
    }

    fn start(&mut self, mode: StartMode, state: &[u8], found: Found, world: &mut dyn World) {
        let unclaimed = self.restore(state);
        self.members.monitor.set_fallback_links(mode.fallback_links);
        self.members.storage.transmitter_off = !self.members.downlink.is_enabled();
        self.register(world);
        self.members
            .router
            .with(&mut self.outbox, Router::reset_products);
        self.for_each_member(
            |number| number != instances::ROUTER,
            AnyInstance::set_up,
            world,
        );
        self.members.storage.with(&mut self.outbox, |_, out| {
            if found != Found::Intact {
                out.event(storage::Event::StateDamaged(found));
            }
            if unclaimed > 0 {
                out.event(storage::Event::StateUnclaimed(unclaimed));
            }
        });
        self.members.system.with(&mut self.outbox, |_, out| {
            out.product(system::Product::Configuration(mode.configuration()));
            if mode != StartMode::default() {
                out.fault(system::Fault::FallbackConfiguration);
            }
        });
        for what in self.overrides() {
            self.report(system::Event::StateOverrides(
                flightd_components::Text::cut(&what),
            ));
        }
        self.update_availability();
    }

    fn tick(&mut self, missed: u32, mut drops: Drops, world: &mut dyn World) {
        drops.overflow = self.outbox.overflows.0;
        self.members.system.with(&mut self.outbox, |system, out| {
            if missed > 0 {
                system.missed_ticks(missed, out);
            }
            system.dropped(drops, out);
        });
        self.members.monitor.missed_ticks(missed);
        self.list_schedule();
        self.members.protector.tick(&mut self.outbox);
        self.members.onboard_protector.tick(&mut self.outbox);
        self.time_out(world);
        self.outbox.faults.extend(self.postponed.drain(..));

        let own_time = [
            instances::PROTECTOR,
            instances::ONBOARD_PROTECTOR,
            instances::TELEMETRY,
        ];
        self.for_each_member(
            |number| !own_time.contains(&number),
            AnyInstance::tick,
            world,
        );
        self.raise_again();
        // Last, so that its packets hold the values of this tick.
        self.members.telemetry.tick(&mut self.outbox);
    }

    fn for_each_member(
        &mut self,
        wanted: impl Fn(u8) -> bool,
        input: fn(&mut (dyn AnyInstance + 'static), &mut dyn flightd_components::Bus),
        world: &mut dyn World,
    ) {
        for number in (1..=self.members.last_number).filter(|number| wanted(*number)) {
            if let Some(member) = self.members.numbered(number) {
                input(member, &mut self.outbox);
                self.distribute(world);
            }
        }
    }
}
