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

mod aprs;
mod budget;
mod catalog;
mod downlink;
mod filter;
mod frames;
mod items;
mod pdus;
mod pending;
mod queue;
mod refusals;
mod room;
mod selection;
mod settings;
mod tnc;
mod transmitter;
mod uplink;

use alloc::boxed::Box;
use alloc::rc::Rc;
use alloc::vec::Vec;
use core::num::Wrapping;
use core::time::Duration;

use flightd_wire::ax25::Receiver;
use flightd_wire::ccsds::Iv;
use flightd_wire::framing::{Deframer, Direction};

pub use aprs::Aprs;
use aprs::Beacon;
pub use budget::Budget;
pub use catalog::Catalog;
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
    beacon: Option<Box<Beacon>>,
    /// The transmitter switch.
    switched_on: bool,
    /// When the downlink last sent bytes, or was last idle.
    moved_at: Duration,
    /// When the uplink last delivered a packet. Telemetry from other sources delays the next one by
    /// at most `STALL`.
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
    /// Each link counts its own PDUs, so that a gap is a loss.
    pdu_sequence: flightd_wire::SequenceCount,
    /// On a link without a rate or back-pressure: when the PDUs so far have had their time.
    pdus_until: Duration,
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
            beacon: settings.aprs.clone().map(|it| Box::new(Beacon::new(it))),
            switched_on: true,
            moved_at: Duration::ZERO,
            taken_at: Duration::ZERO,
            counts: Counts::default(),
            published: Counts::default(),
            crc_errors: Wrapping(0),
            catalog,
            echoes: 0,
            pdu_sequence: Default::default(),
            pdus_until: Duration::ZERO,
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
                let beacon = self.beacon.as_mut().filter(|it| it.is_due);
                if let Some(beacon) = beacon.filter(|_| !transmitter.has_segments()) {
                    return transmitter.load_aprs(beacon, now);
                }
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
