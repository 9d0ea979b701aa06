//! The components, wired together. Like them it does no I/O: [`Input`]s go in, and whatever the
//! world is to do comes out through a [`World`].
//!
//! ```text
//!  links > depacketizer > protector --+
//!  socket > onboard_protector --------+--> router > components
//!  faults > fault_correction ---------+                 |
//!  schedule --------------------------+                 |
//!  components > inbox ----------------+                 v
//!  links < downlink < telemetry <------------------- outbox
//!  subscribers <--------+
//! ```

mod commands;
mod files;
mod guard;
mod inbox;
mod members;
mod observers;
mod origin;
mod outbox;
mod position;
mod responses;
mod room;
mod schedule;
mod slots;
mod socket;
mod state;
mod telemetry;
mod uplink;

use std::collections::VecDeque;
use std::time::Duration;

use flightd_components::dictionary::{Dictionary, Kind};
use flightd_components::fault_correction::MAX_RESPONSES;
use flightd_components::io::{self, Caller, Errno};
use flightd_components::link::{self, Link};
use flightd_components::router::Router;
use flightd_components::telemetry::Telemetry;
use flightd_components::{
    Action, AnyInstance, CommandId, Drops, Found, Now, StartMode, Ticket, Timestamp, ids, storage,
    system,
};
use flightd_ipc::protocol::{Reply, Request};
use flightd_ipc::server::Peer;

use crate::config::{Config, Error};
use crate::mission::Mission;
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
    /// A [`World::submit`] has ended.
    Done(Caller, Result<&'a [u8], Errno>),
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
    /// A request for I/O, with the data that it writes. It gets exactly one [`Input::Done`].
    fn submit(&mut self, caller: Caller, request: io::Request, data: &[u8]);
    /// Something that is to be done to the daemon or to a link.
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
    held_responses: VecDeque<responses::HeldResponse>,
    room: room::Room,
    /// The telemetry packet in hand.
    packet: Vec<u8>,
    /// Why the packets that are no events are made at present.
    packet_cause: link::Cause,
    /// Token bucket for denial events: when it is full again.
    denials_until: Duration,
    /// The index of the process against whose quota telemetry counts at present.
    charged: Option<usize>,
    /// The id of each watched data product with the instance that watches it, in order.
    watches: Vec<(u16, u8)>,
    observers: observers::Observers,
    grants: Vec<(u8, CommandId)>,
    /// A bit for each instance that is left out because of a damaged process file.
    absent: u128,
    links_fingerprint: Option<u64>,
}

impl Assembly {
    /// Sizes every queue and buffer. Nothing on the way from uplink to downlink allocates after this.
    pub fn new(config: Config, mission: Mission) -> Result<Self, Error> {
        let mut members = Members::new(&config, mission)?;
        let limits = members.monitor.watched();
        let wanted = config
            .needs
            .watches
            .iter()
            .chain(&config.needs.observations);
        for id in limits.chain(wanted.map(|it| it.0)) {
            members.telemetry.watch(id);
        }
        let numbers = config
            .rows
            .iter()
            .map(|row| row.instance)
            .chain([ids::owner(ids::MISSING)]);
        let absent = numbers.filter(|number| members.numbered(*number).is_none());
        Ok(Self {
            absent: absent.fold(0, |bits, number| bits | 1 << number),
            outbox: Outbox::new(
                members.telemetry.periodic().count(),
                members.slots.len(),
                members.files.map_or(0, |_| io::MAX_FOLDER_DATA),
            ),
            watches: config.needs.watches,
            observers: observers::Observers(config.needs.observations),
            grants: config.needs.grants,
            links_fingerprint: config.links_fingerprint,
            pending: VecDeque::with_capacity(commands::pending_limit(config.processes.len())),
            last_ticket: Ticket::default(),
            postponed: Vec::with_capacity(outbox::MAX_FAULTS),
            held_responses: VecDeque::with_capacity(MAX_RESPONSES),
            packet_cause: link::Cause::Other,
            room: room::Room::new(config.processes.len()),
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
        self.handle_together(now, &[input], world);
    }

    /// The same for several inputs, of which nothing follows until all are taken.
    pub(crate) fn handle_together(&mut self, now: Now, inputs: &[Input], world: &mut dyn World) {
        self.outbox.context.now = now;
        for input in inputs {
            self.take(*input, world);
        }
        self.drain(world);
        self.charged = None;
        self.run_schedule(world);
        self.follow_responses();
        self.distribute(world);
        if self.outbox.awaits_downlink != 0 {
            self.share_downlink(world);
        }
        if self.members.files.is_some() {
            self.downlink_pdus(world);
        }
        self.persist(world);
        // What those have published may be watched.
        if self.outbox.inbox.has_next() {
            self.drain(world);
            self.persist(world);
        }
    }

    fn take(&mut self, input: Input, world: &mut dyn World) {
        let now = self.now();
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
            Input::Stop => {
                self.release_responses(true, world);
                (self.outbox.context.stopping, self.outbox.changed) = (true, true);
                self.stop_transfers();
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
                self.meet_deadlines(world);
            }
            Input::Done(Caller(instance, tag), result) => {
                self.give(instance, io::Input::Done(tag, result));
                if self.members.system.take_clock_set() {
                    let schedule = &mut self.members.schedule;
                    schedule.with(&mut self.outbox, |it, out| it.trust_clock(out));
                }
            }
            Input::Tick { missed, drops } => self.tick(missed, drops, world),
            Input::Link(index, input) => self.link_input(index, Some(input), world),
            Input::Resume(index) => self.link_input(index, None, world),
            Input::Request(peer, tag, request) => self.request(peer, tag, request, world),
            Input::Disconnected(connection) => self.disconnected(connection, world),
        }
    }

    /// When it wants an [`Input::Deadline`].
    pub fn deadline(&self) -> Option<Duration> {
        let deadlines = [
            self.members.storage.deadline(),
            self.schedule_deadline(),
            self.slot_deadline(),
        ];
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
    pub fn products(&self) -> &Telemetry {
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

    fn start(&mut self, mode: StartMode, state: &[u8], found: Found, world: &mut dyn World) {
        if let Some(fingerprint) = self.links_fingerprint {
            self.members
                .monitor
                .set_links(fingerprint, mode.fallback_links);
        }
        self.show_links_to_files();
        let unclaimed = self.restore(state);
        self.members.storage.transmitter_off = !self.members.downlink.is_enabled();
        self.register(world);
        self.members
            .router
            .with(&mut self.outbox, Router::reset_products);
        self.for_each_member(|number| number != ids::ROUTER, AnyInstance::set_up, world);
        self.members.storage.with(&mut self.outbox, |_, out| {
            if found != Found::Intact {
                out.event(storage::Event::StateDamaged(found));
            }
            if unclaimed > 0 {
                out.event(storage::Event::StateUnclaimed(unclaimed));
            }
        });
        self.members.system.with(&mut self.outbox, |_, out| {
            out.product(system::Product::Configuration(mode.into()));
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
        self.outbox.inbox.tick();
        self.members
            .slots
            .iter_mut()
            .for_each(|it| it.is_overdue = false);

        // First, so that no component's tick works with a stale value.
        let telemetry = &mut self.members.telemetry;
        telemetry.with(&mut self.outbox, Telemetry::expire);
        self.distribute(world);

        let own_time = [ids::PROTECTOR, ids::ONBOARD_PROTECTOR, ids::TELEMETRY];
        self.for_each_member(
            |number| !own_time.contains(&number),
            AnyInstance::tick,
            world,
        );
        self.raise_again();
        // Last, so that its packets hold the values of this tick.
        self.distribute(world);
        self.share_position();
        let Members {
            telemetry, links, ..
        } = &mut self.members;
        if telemetry.take_new_periods() {
            let now = self.outbox.context.now.uptime;
            links
                .iter_mut()
                .for_each(|link| link.set_periods(telemetry.periods(), now));
        }
        telemetry.tick(&mut self.outbox);
        self.packet_cause = link::Cause::Period;
        self.distribute(world);
        self.packet_cause = link::Cause::Other;
    }

    fn for_each_member(
        &mut self,
        wanted: impl Fn(u8) -> bool,
        input: fn(&mut (dyn AnyInstance + 'static), &mut dyn flightd_components::Bus),
        world: &mut dyn World,
    ) {
        for number in self.members.numbers().filter(|number| wanted(*number)) {
            if let Some(member) = self.members.numbered(number) {
                input(member, &mut self.outbox);
                self.distribute(world);
            }
        }
    }
}
