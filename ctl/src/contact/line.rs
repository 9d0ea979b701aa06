//! The ground's end of a link: sends and receives packets over a port and a framing.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::time::{Duration, Instant};

use flightd::config::Link;
use flightd_components::link::{Medium, Settings};
use flightd_drivers::{Device, Port, Report, Tokens};
use flightd_wire::ax25::{Address, Received, Receiver, Sender};
use flightd_wire::ccsds::{Refusal, STREAM_ROOM};
use flightd_wire::framing::{Deframer, Direction, Framing, MAX_DATAGRAM, RxTimeout, first_piece};
use mio::event::Event;
use mio::{Events, Poll, Registry, Token};

use super::claim::{self, Claim};
use super::event::LineEvent;
use super::frames::Frames;
use super::timing::{Timing, Traffic};

/// The pause before a lost port is opened again.
const REOPEN: Duration = Duration::from_secs(1);
/// A serial line that is quiet for so long has no backlog.
const QUIET: Duration = Duration::from_millis(50);
/// `discard_backlog` stops after this long, even if the line is never quiet.
const BACKLOG: Duration = Duration::from_millis(500);
/// A flood of noise must not keep the caller from its other work.
const READS_PER_TURN: usize = 64;
pub const FIRST_FREE_TOKEN: usize = 2;
const TOKENS: Tokens = Tokens {
    data: Token(0),
    listener: Token(1),
};

/// The layer that turns the line's bytes into packets.
enum Coding {
    Packets(Deframer),
    Frames(Box<Frames>),
}

impl Coding {
    fn push(&mut self, bytes: &[u8], now: Duration) {
        match self {
            Self::Packets(deframer) => deframer.push(bytes, now),
            Self::Frames(frames) => frames.push(bytes, now),
        }
    }

    fn next(&mut self) -> Option<LineEvent> {
        match self {
            Self::Packets(deframer) => {
                let found = deframer.next_packet()?;
                Some(found.map_or(LineEvent::Damage, |it| LineEvent::Packet(it.into())))
            }
            Self::Frames(frames) => frames.next(),
        }
    }

    fn deadline(&self) -> Option<Duration> {
        match self {
            Self::Packets(deframer) => deframer.deadline(),
            Self::Frames(frames) => frames.deadline(),
        }
    }

    fn expire(&mut self, now: Duration) {
        match self {
            Self::Packets(deframer) => deframer.expire(now),
            Self::Frames(frames) => frames.expire(now),
        }
    }

    fn clear(&mut self) {
        match self {
            Self::Packets(deframer) => deframer.clear(),
            Self::Frames(frames) => frames.clear(),
        }
    }
}

/// An open port. Its lock is released after it.
struct OpenPort {
    port: Box<dyn Port>,
    _lock: Option<File>,
}

pub struct Line {
    settings: Settings,
    timing: Timing,
    device: Device,
    claim: Claim,
    poll: Poll,
    start: Instant,
    port: Option<OpenPort>,
    is_up: bool,
    reopen_at: Duration,
    /// When the last packet will have left the modem.
    off_air_at: Option<Duration>,
    /// Whether [`next`](Self::next) has stopped before the port ran dry.
    has_more: bool,
    traffic: Traffic,
    /// On a link with AX.25 the coding gets what the receiver has found.
    ax25: Option<(Sender, Receiver)>,
    coding: Coding,
    /// The transfer frames of the uplink, if the downlink has none.
    uplink_frames: Option<Frames>,
    buffer: Vec<u8>,
    unsent: Vec<u8>,
}

impl Line {
    /// Does not open the port yet. `timeout` replaces the timeouts that follow from the link.
    pub fn new(
        mut link: Link,
        claim: Claim,
        poll: Poll,
        timeout: Option<Duration>,
    ) -> Result<Self, String> {
        let timing = Timing::new(&link.settings, timeout);
        // A link's settings are written for the craft, which receives at the uplink's rate.
        let downlink = RxTimeout::for_rate(link.settings.downlink_bps).per_byte;
        link.settings.rx_timeout.per_byte = link.settings.rx_timeout.per_byte.max(downlink);
        let (frames, settings) = (Frames::of(&link)?, link.settings);
        let (frames, uplink_frames) = if settings.tm_frames {
            (frames, None)
        } else {
            (None, frames)
        };
        let room = if settings.is_stream() && frames.is_some() {
            STREAM_ROOM
        } else {
            MAX_DATAGRAM
        };
        Ok(Self {
            port: None,
            coding: match frames {
                None => Coding::Packets(settings.deframer(Direction::Downlink)),
                Some(frames) => Coding::Frames(Box::new(frames)),
            },
            ax25: settings.ax25.map(|it| {
                (
                    Sender::new(it.config),
                    Receiver::new(it.config, Direction::Downlink),
                )
            }),
            uplink_frames,
            settings,
            timing,
            device: link.device,
            claim,
            poll,
            start: Instant::now(),
            is_up: false,
            reopen_at: Duration::ZERO,
            off_air_at: None,
            has_more: false,
            traffic: Traffic::default(),
            buffer: vec![0; room],
            unsent: Vec::new(),
        })
    }

    /// Opens the port. After a failure, now or later, [`next`](Self::next) keeps trying.
    ///
    /// # Errors
    /// `ResourceBusy` if another flightctl has the port.
    pub fn open(&mut self) -> io::Result<()> {
        let opened = self.open_port().and_then(|()| match self.settings.medium {
            Medium::Serial => self.discard_backlog(),
            _ => Ok(()),
        });
        opened.map_err(|error| match error.kind() {
            ErrorKind::AddrInUse => claim::in_use("another program"),
            kind => io::Error::new(kind, format!("{error}{}", self.device.advice(&error))),
        })
    }

    fn open_port(&mut self) -> io::Result<()> {
        self.reopen_at = self.start.elapsed() + REOPEN;
        let _lock = self.claim.take()?;
        let port = self.device.open(self.poll.registry(), TOKENS)?;
        self.port = Some(OpenPort { port, _lock });
        Ok(())
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn timing(&self) -> &Timing {
        &self.timing
    }

    pub fn traffic(&self) -> Traffic {
        self.traffic
    }

    /// For the caller's own descriptors, with tokens from [`FIRST_FREE_TOKEN`] on.
    pub fn registry(&self) -> &Registry {
        self.poll.registry()
    }

    /// Whether a packet would leave at once. Nothing should wait in a modem, where it could be neither
    /// withdrawn nor overtaken.
    pub fn is_free(&self) -> bool {
        let is_off_air = self.off_air_at.is_none_or(|at| at <= self.start.elapsed());
        self.is_up && self.unsent.is_empty() && is_off_air
    }

    /// Queues a packet, which is sent during [`next`](Self::next).
    pub fn queue(&mut self, packet: &[u8]) -> Result<(), String> {
        if self
            .settings
            .ax25
            .is_some_and(|it| it.config.destination == Address::CQ)
        {
            return Err("a command needs the craft's call sign (give --config, or ax25.destination in the URL)".into());
        }
        let unit = self
            .ax25
            .as_mut()
            .map_or(&mut self.unsent, |(sender, _)| &mut sender.unit);
        match (&mut self.coding, &mut self.uplink_frames) {
            (Coding::Frames(frames), _) => frames.frame(packet, unit)?,
            (_, Some(frames)) => frames.frame(packet, unit)?,
            _ => self.settings.framing.frame(packet, unit),
        }
        if let Some((sender, _)) = &mut self.ax25 {
            sender.timing(&mut self.unsent);
            while !sender.unit.is_empty() {
                sender.next_frame(&mut self.unsent);
            }
        }
        // A radio chip tells by itself when it is free.
        if !matches!(self.settings.medium, Medium::Radio { .. }) {
            self.off_air_at = Some(self.start.elapsed() + self.timing.uplink(self.unsent.len()));
        }
        self.has_more = true;
        Ok(())
    }

    /// The transfer frames of the uplink.
    pub fn frames(&mut self) -> Option<&mut Frames> {
        match &mut self.coding {
            Coding::Frames(frames) => Some(frames),
            Coding::Packets(_) => self.uplink_frames.as_mut(),
        }
    }

    /// Why the last transfer frame was dropped, if it was.
    pub fn refusal(&self) -> Option<Refusal> {
        match &self.coding {
            Coding::Packets(_) => None,
            Coding::Frames(frames) => frames.refusal,
        }
    }

    /// Drops what has not gone to the port, and tells whether there was any.
    pub fn withdraw(&mut self) -> bool {
        !std::mem::take(&mut self.unsent).is_empty()
    }

    /// Whether the port holds bytes that closing it would lose.
    pub fn is_transmitting(&self) -> bool {
        self.port
            .as_ref()
            .is_some_and(|open| open.port.is_transmitting())
    }

    /// Runs the port without blocking, until it has an event. After `None`, [`sleep`](Self::sleep).
    pub fn next(&mut self) -> Option<LineEvent> {
        let mut reads = 0;
        loop {
            let now = self.start.elapsed();
            if let Some(event) = self.coding.next() {
                return Some(event);
            }
            match self
                .ax25
                .as_mut()
                .and_then(|(_, receiver)| receiver.poll(now))
            {
                Some(Received::Damaged) => return Some(LineEvent::Damage),
                Some(received) => {
                    if let Received::Unit(unit) = received {
                        self.coding.push(unit, now);
                    }
                    continue;
                }
                None => {}
            }
            self.has_more = reads == READS_PER_TURN;
            if self.has_more {
                return None;
            }
            reads += 1;
            if self.port.is_none() && self.reopen_at <= now {
                let _ = self.open_port();
            }
            let report = self
                .exchange(now)
                .unwrap_or_else(|gone| Some(Report::Down(gone)));
            match report {
                Some(Report::Bytes(count)) => {
                    self.traffic.add(count, Instant::now());
                    let bytes = self.buffer.get(..count).unwrap_or_default();
                    match &mut self.ax25 {
                        Some((_, receiver)) => _ = receiver.push(bytes),
                        None => self.coding.push(bytes, now),
                    }
                }
                Some(Report::Up) => return Some(LineEvent::Up),
                Some(Report::Down(cause)) => {
                    self.coding.clear();
                    self.unsent.clear();
                    if let Some((_, receiver)) = &mut self.ax25 {
                        receiver.clear();
                    }
                    return Some(LineEvent::Down(cause));
                }
                Some(Report::Corrupt | Report::Missed(_)) => return Some(LineEvent::Damage),
                Some(_) => {}
                None if self.expires_at().is_some_and(|at| at <= now) => self.coding.expire(now),
                None => return None,
            }
        }
    }

    /// When an unfinished packet times out. The link may be slower than its settings say, so a packet
    /// lives while its bytes keep coming. Raw framing needs the timeout to find its way after damage.
    fn expires_at(&self) -> Option<Duration> {
        let is_raw =
            matches!(self.coding, Coding::Packets(_)) && self.settings.framing == Framing::Raw;
        let flows = self.traffic.flows_until().filter(|_| !is_raw);
        let flows = flows.map(|at| at.saturating_duration_since(self.start));
        Some(self.coding.deadline()?.max(flows.unwrap_or_default()))
    }

    /// Closes a port that has failed.
    fn exchange(&mut self, now: Duration) -> io::Result<Option<Report>> {
        let report = self.receive_and_transmit(now);
        match report {
            Err(_) => (self.port, self.reopen_at, self.is_up) = (None, now + REOPEN, false),
            Ok(Some(Report::Down(_))) => self.is_up = false,
            Ok(Some(Report::Up)) => self.is_up = true,
            _ => {}
        }
        report
    }

    /// A half-duplex radio gets its turn only if `clear_to_send` is polled.
    fn receive_and_transmit(&mut self, now: Duration) -> io::Result<Option<Report>> {
        let Some(OpenPort { port, .. }) = &mut self.port else {
            return Ok(None);
        };
        let report = port.receive(&mut self.buffer, now)?;
        while !self.unsent.is_empty() && port.clear_to_send(now) {
            let piece = match self.settings.medium {
                Medium::Radio { frame_bytes } => first_piece(&self.unsent, frame_bytes),
                _ => &self.unsent,
            };
            match port.transmit(piece, now) {
                Ok(count) => drop(self.unsent.drain(..count)),
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) => return Err(error),
            }
        }
        Ok(report)
    }

    /// Waits until the port has work, for `most` at the longest. `other` gets the events of the
    /// caller's own descriptors.
    pub fn sleep(&mut self, most: Duration, mut other: impl FnMut(&Event)) -> io::Result<()> {
        let (now, open) = (self.start.elapsed(), self.port.as_ref());
        let due = [
            open.map_or(Some(self.reopen_at), |it| it.port.deadline()),
            self.expires_at(),
            self.off_air_at,
            self.has_more.then_some(now),
        ];
        self.off_air_at.take_if(|at| *at <= now);
        let due = due.into_iter().flatten().map(|at| at.saturating_sub(now));
        let mut events = Events::with_capacity(64);
        match self.poll.poll(&mut events, Some(due.fold(most, Ord::min))) {
            Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
            _ => {}
        }
        for event in &events {
            match &mut self.port {
                _ if event.token().0 >= FIRST_FREE_TOKEN => other(event),
                Some(open) => open.port.wake(event),
                None => {}
            }
        }
        Ok(())
    }

    /// Discards stale telemetry, which has queued up in the port, in a modem or in the daemon.
    fn discard_backlog(&mut self) -> io::Result<()> {
        let mut quiet_at = QUIET;
        loop {
            let now = self.start.elapsed();
            match self.exchange(now)? {
                _ if now >= BACKLOG => return Ok(()),
                Some(_) => quiet_at = now + QUIET,
                None if now >= quiet_at => return Ok(()),
                None => self.sleep(quiet_at - now, |_| {})?,
            }
        }
    }
}
