//! One link, without its device: from bytes to packets on the way up, and back on the way down.

mod items;
mod queue;
mod transmitter;

use core::num::Wrapping;
use core::time::Duration;

use flightd_wire::Apid;
use flightd_wire::framing::{Damage, Deframer, Delivery, Direction, Framing, Patience};

pub use items::{Command, Event, Fault, Product, State};
use items::{Counts, RADIO_PRODUCTS};
use queue::DownlinkQueue;
use transmitter::Transmitter;

use crate::dictionary::Interface;
use crate::{Action, Component, Nothing, Out, Outcome, Output};

/// How long the uplink of a TCP link waits for a peer that has stopped reading.
const STALL: Duration = Duration::from_secs(1);

/// The least that [`Settings::queue_bytes`] may be.
pub const MIN_QUEUE_BYTES: usize = 4096;

/// What a link runs over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Medium {
    /// A UART.
    Serial,
    /// A TCP connection.
    Tcp,
    /// UDP, a packet in each datagram.
    Udp,
    /// Radio frames, which small packets share and large ones span.
    Radio {
        /// The most that one frame holds.
        frame_bytes: usize,
    },
}

/// How a link behaves.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// What it runs over.
    pub medium: Medium,
    /// How its packets are marked off.
    pub framing: Framing,
    /// How long an unfinished packet is waited for.
    pub patience: Patience,
    /// Whether it has a downlink at all.
    pub transmits: bool,
    /// The rate that its downlink keeps to, at eight bits a byte.
    pub downlink_bps: Option<u32>,
    /// The room for waiting events, and again for waiting error and payload packets.
    pub queue_bytes: usize,
    /// How long it may be down before that is a fault.
    pub down_fault: Option<Duration>,
}

impl Settings {
    /// For a link without a limit to its rate.
    pub fn new(medium: Medium, framing: Framing) -> Self {
        Self {
            medium,
            framing,
            patience: Patience::for_rate(None),
            transmits: true,
            downlink_bps: None,
            queue_bytes: MIN_QUEUE_BYTES,
            down_fault: None,
        }
    }

    /// The items that such a link has.
    pub fn interface(&self) -> Interface {
        let mut interface = Interface::of::<Link>();
        interface
            .products
            .retain(|product| self.is_radio() || !RADIO_PRODUCTS.contains(&product.id));
        interface
    }

    /// A deframer for one end of such a link.
    pub fn deframer(&self, direction: Direction) -> Deframer {
        let delivery = if matches!(self.medium, Medium::Serial | Medium::Tcp) {
            Delivery::Stream
        } else {
            Delivery::Datagrams
        };
        Deframer::new(
            self.framing,
            delivery,
            direction,
            Some(self.patience).filter(|_| !self.is_raw_tcp()),
        )
    }

    fn is_radio(&self) -> bool {
        matches!(self.medium, Medium::Radio { .. })
    }

    /// A TCP link with a rate leads to a radio, and behaves like one.
    fn is_lossless(&self) -> bool {
        self.medium == Medium::Tcp && self.downlink_bps.is_none()
    }

    /// Such a stream is never damaged, and cannot find its way back once it is out of step.
    fn is_raw_tcp(&self) -> bool {
        (self.medium, self.framing) == (Medium::Tcp, Framing::Raw)
    }
}

/// What happened at a link's device.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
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
    /// So many datagrams were lost before they were read.
    Missed(u32),
    /// A radio frame failed its CRC.
    Corrupt,
    /// The strength of a radio frame, in dBm, and its signal-to-noise ratio, in dB.
    Signal(f32, f32),
    /// It can transmit: the link is to make [`Link::line`] ready.
    ClearToSend,
    /// It took so many bytes of the line.
    Sent(usize),
    /// It failed to send the line.
    SendFailed,
}

/// A link as a component.
#[derive(Debug)]
pub struct Link {
    index: usize,
    settings: Settings,
    /// `None` until the device has first been tried.
    state: Option<State>,
    fault_at: Option<Duration>,
    deframer: Deframer,
    /// Whether the deframer may hold packets.
    unread: bool,
    queue: DownlinkQueue,
    transmitter: Transmitter,
    /// The transmitter switch.
    switched_on: bool,
    /// When the downlink last moved, or had nothing to move.
    moved_at: Duration,
    counts: Counts,
    published: Counts,
    crc_errors: Wrapping<u32>,
}

impl Link {
    /// The link at `index` in the configuration. Of the `periodic` packets only the newest waits.
    pub fn new(index: usize, settings: Settings, periodic: &[Apid]) -> Self {
        Self {
            index,
            state: None,
            fault_at: None,
            deframer: settings.deframer(Direction::Uplink),
            unread: false,
            queue: DownlinkQueue::new(settings.queue_bytes.max(MIN_QUEUE_BYTES), periodic),
            transmitter: Transmitter::new(&settings),
            switched_on: true,
            moved_at: Duration::ZERO,
            counts: Counts::default(),
            published: Counts::default(),
            crc_errors: Wrapping(0),
            settings,
        }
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
                self.deframer.push(bytes, now);
                self.unread = true;
            }
            Input::Quiet => {
                self.deframer.expire(now);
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
                self.counts.tx_drops += self.transmitter.load(&mut self.queue, now);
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
        }
    }

    /// Whether packets that were received are still to be taken. Read no more from the device until then.
    pub fn has_unread(&self) -> bool {
        self.unread
    }

    /// Whether the uplink waits for the downlink. Only TCP does, and only while its peer reads.
    pub fn holds_uplink(&self, now: Duration) -> bool {
        self.stalls_at().is_some_and(|stalled| now < stalled)
    }

    fn stalls_at(&self) -> Option<Duration> {
        (self.settings.is_lossless()
            && self.switched_on
            && self.queue.level() > self.settings.queue_bytes / 2)
            .then(|| self.moved_at + STALL)
    }

    /// How much of its queue is taken, in bytes, and how much there is.
    pub fn queue_level(&self) -> (usize, usize) {
        (self.queue.level(), self.settings.queue_bytes)
    }

    /// The next packet of the uplink. `None` may also stand for damage: go on while [`has_unread`](Self::has_unread).
    pub fn next_packet(&mut self, out: &mut Out<Self>) -> Option<&[u8]> {
        match self.deframer.next_packet() {
            Some(Ok(packet)) => {
                self.counts.rx_packets += 1;
                return Some(packet);
            }
            Some(Err(damage)) => {
                self.counts.rx_errors += 1;
                if damage == Damage::TooLong && self.settings.is_raw_tcp() {
                    out.post(Output::Action(Action::HangUp(self.index)));
                }
            }
            None => self.unread = false,
        }
        None
    }

    /// Queues a telemetry packet for the downlink.
    pub fn enqueue(&mut self, packet: &[u8], now: Duration) {
        let has_peer = self.settings.medium != Medium::Tcp || self.state == Some(State::Up);
        if self.settings.transmits && has_peer {
            if self.queue.level() == 0 && !self.transmitter.is_loaded() {
                self.moved_at = now;
            }
            self.counts.tx_drops += self.queue.push(packet, now);
        }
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
            self.queue.front().map(|_| self.transmitter.free_at())
        }
    }

    /// The bytes to hand to the device, after [`Input::ClearToSend`].
    pub fn line(&self) -> &[u8] {
        self.transmitter.line()
    }

    /// When an unfinished packet is overdue: tell the link with [`Input::Quiet`].
    pub fn quiet_deadline(&self) -> Option<Duration> {
        self.deframer.deadline().filter(|_| !self.unread)
    }

    /// When the link next has work that no event of its device will announce.
    pub fn deadline(&self, now: Duration) -> Option<Duration> {
        let uplink = match self.stalls_at().filter(|_| self.holds_uplink(now)) {
            Some(stalled) => Some(stalled),
            None if self.unread => Some(now),
            None => self.quiet_deadline(),
        };
        [uplink, self.sends_at().filter(|at| *at > now)]
            .into_iter()
            .flatten()
            .min()
    }

    /// Publishes the counts that have changed.
    pub fn publish(&mut self, out: &mut Out<Self>) {
        self.counts.rx_discarded_bytes += self.deframer.take_discarded() as u32;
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
        let tcp = self.settings.medium == Medium::Tcp;
        // `Up` twice over TCP is a new client in the place of the old one.
        if self.state.replace(state) == Some(state) && !(tcp && state == State::Up) {
            return;
        }
        self.deframer.clear();
        self.counts.tx_drops += self.transmitter.unload();
        if tcp {
            self.queue.clear();
        }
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
        self.counts
            .products()
            .into_iter()
            .for_each(|count| out.product(count));
        if self.settings.is_radio() {
            out.product(Product::CrcErrorCount(0));
        }
    }

    fn tick(&mut self, out: &mut Out<Self>) {
        let now = out.now().uptime;
        if self.fault_at.take_if(|at| *at <= now).is_some() {
            out.fault(Fault::Down);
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
}
