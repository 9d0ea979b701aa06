//! One link, without its device: deframes the uplink, and queues and frames the downlink.
//!
//! Whoever drives a link calls it in this order, in each pass:
//!
//! 1. **Uplink,** unless [`Link::holds_uplink`]. While [`Link::has_unread`], take packets with
//!    [`Link::next_packet`], and read nothing from the device. Otherwise hand it the device's next report
//!    as an [`Input`]. Once the device has no more and [`Link::quiet_deadline`] has come, give it [`Input::Quiet`].
//! 2. **Entropy.** If [`Link::wants_entropy`], give it [`Input::Entropy`].
//! 3. **Downlink,** while [`Link::wants_to_send`] and the device is clear to send. If [`Link::line`] is empty,
//!    give it [`Input::ClearToSend`]. Hand the line to the device, and report [`Input::Sent`] or [`Input::SendFailed`].
//! 4. **Counts.** Call [`Link::publish`] after each input.
//! 5. **Wait** for the device's next event, or until [`Link::next_work`].

mod budget;
mod catalog;
mod filter;
mod frames;
mod items;
mod pending;
mod queue;
mod refusals;
mod room;
mod selection;
mod settings;
mod tnc;
mod transmitter;

use alloc::borrow::ToOwned;
use alloc::boxed::Box;
use alloc::rc::Rc;
use alloc::vec::Vec;
use core::num::Wrapping;
use core::time::Duration;

use flightd_wire::TelemetryPacket;
use flightd_wire::ax25::{Received, Receiver};
use flightd_wire::ccsds::Iv;
use flightd_wire::framing::{Deframer, Direction, Framing, FramingError, mask_sync_words};

pub use budget::Budget;
pub use catalog::Catalog;
use catalog::Origin;
use filter::Filter;
pub use frames::BadFrames;
use frames::FrameLayer;
use items::Counts;
pub use items::{Command, Event, Fault, Product, Reason, State};
use queue::DownlinkQueue;
pub use selection::Cause;
use selection::Selection;
pub use settings::{Ax25, Choice, Frames, Keys, MIN_QUEUE_BYTES, Medium, Settings};
use transmitter::Transmitter;

use crate::{Action, Component, Nothing, Out, Outcome, Output, Record, Saver};

/// How long the uplink of a TCP link waits for a peer that has stopped reading.
const STALL: Duration = Duration::from_secs(1);

/// What happened at a link's device.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Input<'a> {
    /// It can carry traffic.
    Up,
    /// It is a TCP server, and has no client.
    Listening,
    /// It cannot carry traffic, for this errno or 0.
    Down(u16),
    /// It delivered these bytes: a part of a stream, or a whole datagram.
    Received(&'a [u8]),
    /// It has nothing more to read for now.
    Quiet,
    /// This many datagrams were lost before they were read.
    Missed(u32),
    /// A radio frame failed its CRC.
    Corrupt,
    /// The strength of a radio frame, in dBm, and its signal-to-noise ratio, in dB.
    Signal(f32, f32),
    /// It can transmit: the link is to make [`Link::line`] ready.
    ClearToSend,
    /// It accepted this many bytes of [`Link::line`].
    Sent(usize),
    /// It failed to send the line.
    SendFailed,
    /// Random bytes, for a link that [wants them](Link::wants_entropy). They are no secret.
    Entropy(Iv),
}

/// The layer that turns a link's bytes into packets.
#[derive(Debug)]
enum Coding {
    Packets(Deframer),
    Frames(Box<FrameLayer>),
}

impl Coding {
    /// Tells how many bytes found no room.
    fn push(&mut self, bytes: &[u8], now: Duration) -> usize {
        match self {
            Self::Packets(deframer) => {
                deframer.push(bytes, now);
                0
            }
            Self::Frames(frames) => frames.push(bytes, now),
        }
    }
}

/// A link as a component.
#[derive(Debug)]
pub struct Link {
    index: usize,
    settings: Settings,
    /// `None` until the device has first been tried.
    state: Option<State>,
    fault_at: Option<Duration>,
    /// On a link with AX.25 the coding gets what this has found.
    ax25: Option<Box<Receiver>>,
    coding: Coding,
    filter: Option<Box<Filter>>,
    selection: Selection,
    /// Whether the coding may hold packets.
    unread: bool,
    /// Whether the AX.25 receiver may hold frames.
    unread_frames: bool,
    queue: DownlinkQueue,
    transmitter: Transmitter,
    /// The transmitter switch.
    switched_on: bool,
    /// When the downlink last sent bytes, or was last idle.
    moved_at: Duration,
    /// When the uplink last delivered a packet. Telemetry from other sources delays the next one by
    /// at most [`STALL`].
    taken_at: Duration,
    counts: Counts,
    published: Counts,
    crc_errors: Wrapping<u32>,
    catalog: Rc<Catalog>,
    /// The count of echoes since the last `take_echoes`.
    echoes: u32,
    /// An error packet with its sync words masked.
    masked: Vec<u8>,
    renumbered: Vec<u8>,
}

impl Link {
    /// The link at `index` in the configuration.
    ///
    /// # Errors
    /// The settings of its transfer frames are wrong, or its keys have not been read.
    pub fn new(index: usize, settings: Settings, catalog: Rc<Catalog>) -> Result<Self, BadFrames> {
        Ok(Self {
            index,
            state: None,
            fault_at: None,
            coding: match &settings.frames {
                None => Coding::Packets(settings.deframer(Direction::Uplink)),
                Some(frames) => {
                    Coding::Frames(Box::new(FrameLayer::new(frames, settings.receives)?))
                }
            },
            unread: false,
            unread_frames: false,
            ax25: settings
                .ax25
                .map(|it| Box::new(Receiver::new(it.config, Direction::Uplink))),
            filter: settings.filters().then(|| Box::new(Filter::new(&settings))),
            selection: Selection::new(&settings, &catalog.dictionary),
            queue: DownlinkQueue::new(settings.queue_bytes.max(MIN_QUEUE_BYTES), catalog.clone()),
            transmitter: Transmitter::new(&settings),
            switched_on: true,
            moved_at: Duration::ZERO,
            taken_at: Duration::ZERO,
            counts: Counts::default(),
            published: Counts::default(),
            crc_errors: Wrapping(0),
            catalog,
            echoes: 0,
            renumbered: Vec::with_capacity(flightd_wire::MAX_PACKET),
            masked: Vec::with_capacity(flightd_wire::MAX_PACKET),
            settings,
        })
    }

    /// Takes note of what happened at the device.
    pub fn handle(&mut self, input: Input, out: &mut Out<Self>) {
        let now = out.now().uptime;
        match input {
            Input::Up => self.enter(State::Up, Event::LinkUp, out),
            Input::Listening => self.enter(State::Listening, Event::LinkListening, out),
            Input::Down(error_number) => {
                self.enter(State::Down, Event::LinkDown(error_number), out)
            }
            Input::Received(bytes) => {
                self.counts.rx_bytes += bytes.len() as u32;
                self.counts.rx_discarded_bytes += match &mut self.ax25 {
                    _ if !self.settings.receives => bytes.len(),
                    Some(receiver) => receiver.push(bytes),
                    None => self.coding.push(bytes, now),
                } as u32;
                (self.unread, self.unread_frames) = (true, self.ax25.is_some());
            }
            Input::Quiet => {
                match &mut self.coding {
                    Coding::Packets(deframer) => deframer.expire(now),
                    Coding::Frames(frames) => frames.expire(now),
                }
                self.unread = true;
            }
            Input::Missed(count) => self.counts.rx_drops += count,
            Input::Corrupt => {
                self.crc_errors += 1;
                out.product(Product::CrcErrorCount(self.crc_errors.0));
            }
            Input::Signal(rssi, snr) => {
                out.product(Product::Rssi(rssi));
                out.product(Product::Snr(snr));
            }
            Input::ClearToSend if self.wants_to_send(now) && !self.transmitter.is_loaded() => {
                let (transmitter, queue) = (&mut self.transmitter, &mut self.queue);
                let frames = match &mut self.coding {
                    Coding::Frames(frames) if self.settings.tm_frames => Some(&mut **frames),
                    _ => None,
                };
                self.counts.tx_drops += match frames {
                    _ if self.ax25.is_some() => transmitter.load_ax25(frames, queue, now),
                    None => transmitter.load(queue, now),
                    Some(frames) => transmitter.load_frames(frames, queue, now),
                };
            }
            Input::ClearToSend => {}
            Input::Sent(bytes) => {
                self.moved_at = now;
                self.counts.tx_bytes += bytes as u32;
                self.counts.tx_packets += self.transmitter.sent(bytes);
            }
            Input::SendFailed => {
                self.counts.tx_errors += 1;
                self.counts.tx_drops += self.transmitter.unload();
            }
            Input::Entropy(iv) => {
                if let Coding::Frames(frames) = &mut self.coding {
                    frames.seed(iv);
                }
            }
        }
    }

    fn frames(&self) -> Option<&FrameLayer> {
        match &self.coding {
            Coding::Packets(_) => None,
            Coding::Frames(frames) => Some(frames),
        }
    }

    /// Whether its downlink is secured, and sends nothing until it has had an [`Input::Entropy`].
    pub fn wants_entropy(&self) -> bool {
        self.frames().is_some_and(FrameLayer::wants_entropy)
    }

    /// Whether packets that were received are still to be taken. Read no more from the device until then.
    pub fn has_unread(&self) -> bool {
        self.unread || self.unread_frames
    }

    /// Whether the uplink is paused. A TCP link pauses while its downlink queue is over half full
    /// and the peer still reads. A secured link pauses while its pending packets fill their buffer
    /// and wait for the disk.
    pub fn holds_uplink(&self, now: Duration) -> bool {
        self.awaits_disk() || self.stalls_at().is_some_and(|stalled| now < stalled)
    }

    fn awaits_disk(&self) -> bool {
        self.frames().is_some_and(FrameLayer::is_blocked)
    }

    fn stalls_at(&self) -> Option<Duration> {
        (self.settings.is_lossless()
            && self.switched_on
            && self.is_up()
            && self.queue.level() > self.settings.queue_bytes / 2)
            .then(|| self.moved_at.min(self.taken_at) + STALL)
    }

    /// The used and the total bytes of the downlink queue.
    pub fn queue_level(&self) -> (usize, usize) {
        (self.queue.level(), self.settings.queue_bytes)
    }

    /// The next packet of the uplink. `None` may also stand for damage: go on while [`has_unread`](Self::has_unread).
    pub fn next_packet(&mut self, out: &mut Out<Self>) -> Option<&[u8]> {
        if self.unread_frames && !self.unread {
            self.next_ax25_frame(out.now().uptime);
        }
        let found = match &mut self.coding {
            Coding::Packets(deframer) => deframer.next_packet(),
            Coding::Frames(frames) => {
                self.unread = frames.advance(&mut self.counts.rx_errors, out);
                self.echoes = self.echoes.wrapping_add(frames.take_echoes());
                let packet = frames.next_packet(out)?;
                self.unread = true;
                Some(Ok(packet))
            }
        };
        match found {
            // Only count echoes. An event about an echo would itself be echoed, in an endless loop.
            Some(Ok(packet)) => match self.catalog.origin_of(packet) {
                Origin::Echo => {
                    self.echoes = self.echoes.wrapping_add(1);
                    self.counts.rx_discarded_bytes += packet.len() as u32;
                }
                Origin::DamagedEcho => self.counts.rx_errors += 1,
                Origin::Ground => {
                    self.taken_at = out.now().uptime;
                    if self
                        .filter
                        .as_mut()
                        .is_none_or(|it| it.passes(packet, self.taken_at))
                    {
                        self.counts.rx_packets += 1;
                        return Some(packet);
                    }
                }
            },
            Some(Err(damage)) => {
                self.counts.rx_errors += 1;
                if damage == FramingError::TooLong && self.settings.is_raw_tcp() {
                    out.post(Output::Action(Action::HangUp(self.index)));
                }
            }
            None => self.unread = false,
        }
        None
    }

    /// Hands the coding what the next AX.25 frame brings.
    #[inline(never)]
    fn next_ax25_frame(&mut self, now: Duration) {
        let (Some(receiver), Some(filter)) = (&mut self.ax25, &mut self.filter) else {
            return;
        };
        let received = receiver.poll(now);
        self.unread_frames = received.is_some();
        match received {
            Some(Received::Unit(unit)) => {
                self.counts.rx_discarded_bytes += self.coding.push(unit, now) as u32;
                self.unread = true;
            }
            Some(Received::Echo) => {
                self.echoes = self.echoes.wrapping_add(1);
                filter.ignored += 1;
            }
            Some(Received::Foreign) => filter.ignored += 1,
            Some(Received::Damaged) => self.counts.rx_errors += 1,
            Some(Received::Segment) | None => {}
        }
        if let Some(tnc) = &mut self.transmitter.tnc {
            tnc.heard(receiver.take_air_time(), now);
        }
    }

    /// How many of its own downlink packets or frames the link has received since the last call.
    pub fn take_echoes(&mut self) -> u32 {
        core::mem::take(&mut self.echoes)
    }

    /// Whether `packet` quotes the uplink and so needs its sync words masked. If so, downlink
    /// `masked` instead.
    #[inline(always)]
    fn mask(&mut self, packet: &[u8]) -> bool {
        let is_sync = self.settings.framing == Framing::Sync && self.settings.frames.is_none();
        let quotes_uplink = is_sync && self.catalog.is_error_packet(packet);
        if quotes_uplink {
            self.masked.clear();
            self.masked.extend_from_slice(packet);
            mask_sync_words(&mut self.masked);
        }
        quotes_uplink
    }

    /// Queues a telemetry packet for the downlink.
    #[inline(always)]
    pub fn enqueue(&mut self, packet: &[u8], cause: Cause, now: Duration) {
        if self.selection.takes_all && cause != Cause::MutedEvent {
            self.push(packet, now);
        } else {
            self.select(packet, cause, now);
        }
    }

    #[inline(never)]
    fn select(&mut self, packet: &[u8], cause: Cause, now: Duration) {
        let is_busy = self.queue.front().is_some() || now < self.transmitter.free_at();
        match self.selection.admit(packet, cause, is_busy, now) {
            None => {}
            Some(0) => self.push(packet, now),
            Some(skipped) => {
                let mut renumbered = core::mem::take(&mut self.renumbered);
                packet.clone_into(&mut renumbered);
                TelemetryPacket::renumber(&mut renumbered, skipped);
                self.push(&renumbered, now);
                self.renumbered = renumbered;
            }
        }
    }

    /// Takes note of a packet that the transmitter switch keeps off the downlink. It leaves a gap
    /// only if the link would have sent it.
    #[inline(never)]
    pub fn withhold(&mut self, packet: &[u8], cause: Cause, now: Duration) {
        self.selection.admit(packet, cause, false, now);
    }

    /// Takes the period of each periodic packet, in the order of their APIDs.
    pub fn set_periods(&mut self, periods: impl Iterator<Item = u16>, now: Duration) {
        self.selection.set_periods(periods, now);
    }

    fn push(&mut self, packet: &[u8], now: Duration) {
        if self.settings.transmits && self.has_peer() {
            if self.queue.level() == 0 && !self.transmitter.is_loaded() {
                self.moved_at = now;
            }
            let packet = if self.mask(packet) {
                &self.masked
            } else {
                packet
            };
            self.counts.tx_drops += self.queue.push(packet, now);
        }
    }

    /// Queues a recorded packet behind all live telemetry, if the link can send it soon.
    pub fn offer_playback(&mut self, packet: &[u8], now: Duration) -> bool {
        if !self.has_backlog() {
            self.moved_at = now;
        }
        let open = self.settings.transmits && self.switched_on && self.state == Some(State::Up);
        let packet = if self.mask(packet) {
            &self.masked
        } else {
            packet
        };
        open && self.queue.offer_behind(packet)
    }

    /// Follows the transmitter switch. While it is off nothing new starts, and what is queued waits.
    pub fn switch(&mut self, on: bool) {
        self.switched_on = on;
    }

    /// Whether the link has something to transmit now.
    pub fn wants_to_send(&self, now: Duration) -> bool {
        self.sends_at().is_some_and(|at| at <= now)
    }

    /// Whether anything waits that it could transmit, now or later.
    pub fn has_backlog(&self) -> bool {
        self.sends_at().is_some()
    }

    fn sends_at(&self) -> Option<Duration> {
        if self.state != Some(State::Up) || !(self.switched_on || self.transmitter.is_mid_packet())
        {
            None
        } else if self.transmitter.is_loaded() {
            Some(Duration::ZERO)
        } else {
            let queued = self.queue.front().is_some();
            let due = match self.frames().filter(|_| self.settings.tm_frames) {
                _ if self.transmitter.has_segments() => Some(Duration::ZERO),
                Some(frames) => frames.due_at(queued).filter(|_| self.settings.transmits),
                None => queued.then_some(Duration::ZERO),
            };
            due.map(|due| due.max(self.transmitter.free_at()))
        }
    }

    /// The bytes to hand to the device, after [`Input::ClearToSend`].
    pub fn line(&self) -> &[u8] {
        self.transmitter.line()
    }

    /// When an unfinished packet times out. Pass [`Input::Quiet`] to the link then.
    pub fn quiet_deadline(&self) -> Option<Duration> {
        let deadline = match &self.coding {
            Coding::Packets(deframer) => deframer.deadline(),
            Coding::Frames(frames) => frames.deadline(),
        };
        deadline.filter(|_| !self.unread)
    }

    /// When the link next has work that no event of its device will announce.
    pub fn next_work(&self, now: Duration) -> Option<Duration> {
        let uplink = match self.stalls_at().filter(|stalled| now < *stalled) {
            _ if self.awaits_disk() => None,
            Some(stalled) => Some(stalled),
            None if self.has_unread() => Some(now),
            None => self.quiet_deadline(),
        };
        [uplink, self.sends_at().filter(|at| *at > now)]
            .into_iter()
            .flatten()
            .min()
    }

    /// Publishes the counts that have changed.
    pub fn publish(&mut self, out: &mut Out<Self>) {
        match &mut self.coding {
            Coding::Packets(deframer) => {
                self.counts.rx_discarded_bytes += deframer.take_discarded() as u32;
            }
            Coding::Frames(frames) => frames.publish(out),
        }
        if let Some(filter) = &mut self.filter {
            filter.publish(out);
        }
        let before = core::mem::replace(&mut self.published, self.counts);
        if before != self.counts {
            let changed = self
                .counts
                .products()
                .into_iter()
                .zip(before.products())
                .filter(|(new, old)| new != old);
            changed.for_each(|(new, _)| out.product(new));
        }
    }

    fn enter(&mut self, state: State, event: Event, out: &mut Out<Self>) {
        let listens = self.settings.listens();
        // For a TCP server, a second `Up` means that a new client has replaced the old one.
        if self.state.replace(state) == Some(state) && !(listens && state == State::Up) {
            return;
        }
        match &mut self.coding {
            Coding::Packets(deframer) => deframer.clear(),
            Coding::Frames(frames) => self.unread |= frames.end_input(),
        }
        self.counts.tx_drops += self.transmitter.unload();
        if let (Some(receiver), Some(tnc)) = (&mut self.ax25, &mut self.transmitter.tnc) {
            receiver.clear();
            tnc.connected(out.now().uptime);
        }
        if listens {
            self.queue.clear();
        }
        out.cause_ended(Fault::Down);
        self.fault_at = self
            .settings
            .down_fault
            .filter(|_| state == State::Down)
            .map(|after| out.now().uptime + after);
        out.event(event);
        out.product(Product::State(state));
    }
}

impl Component for Link {
    const DESCRIPTION: &'static str = "A link to the ground.";
    type Command = Command;
    type Event = Event;
    type Product = Product;
    type Fault = Fault;
    type Packet = Nothing;

    fn set_up(&mut self, out: &mut Out<Self>) {
        out.product(Product::State(State::Down));
        for count in self.counts.products() {
            out.product(count);
        }
        if self.settings.is_radio() {
            out.product(Product::CrcErrorCount(0));
        }
        if let Some(filter) = &mut self.filter {
            filter.publish(out);
        }
        if let Some(frames) = self.frames() {
            frames.products().for_each(|count| out.product(count));
        }
    }

    fn tick(&mut self, out: &mut Out<Self>) {
        let now = out.now().uptime;
        if self.fault_at.take_if(|at| *at <= now).is_some() {
            out.lasting_fault(Fault::Down);
        }
        if !self.settings.is_lossless() {
            self.counts.tx_drops += self.queue.thin(now);
        }
        self.publish(out);
    }

    fn execute(&mut self, command: Command, out: &mut Out<Self>) -> Outcome {
        match command {
            Command::Reset => out.post(Output::Action(Action::ResetLink(self.index))),
        }
        Outcome::Success
    }

    fn save(&self, state: &mut Saver) {
        if let Some(frames) = self.frames() {
            frames.save(state);
        }
        if let Some(filter) = &self.filter {
            filter.save(state);
        }
    }

    fn restore(&mut self, record: &Record) -> Option<()> {
        if record.key == filter::KEY {
            if let Some(filter) = &mut self.filter {
                filter.restore(record);
            }
            return Some(());
        }
        match &mut self.coding {
            Coding::Packets(_) => None,
            Coding::Frames(frames) => frames.restore(record),
        }
    }

    fn state_settled(&mut self, _: &mut Out<Self>) {
        if let Coding::Frames(frames) = &mut self.coding {
            self.unread |= frames.wake();
        }
    }
}
