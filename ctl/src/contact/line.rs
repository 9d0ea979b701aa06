//! The ground's end of a link: sends and receives packets over a port and a framing.

use std::io::{self, ErrorKind};
use std::time::{Duration, Instant};

use flightd_components::link::{Medium, Settings};
use flightd_drivers::{Device, Port, Report, Tokens};
use flightd_wire::ax25::{Address, Received, Receiver, Sender};
use flightd_wire::ccsds::{Refusal, STREAM_ROOM};
use flightd_wire::framing::{Deframer, Direction, MAX_DATAGRAM, first_piece};
use mio::{Events, Poll, Token};

use super::event::LineEvent;
use super::frames::Frames;

/// The pause before a lost port is opened again.
const REOPEN: Duration = Duration::from_secs(1);
/// A serial line that is quiet for so long has no backlog.
const QUIET: Duration = Duration::from_millis(50);
/// `discard_backlog` stops after this long, even if the line is never quiet.
const BACKLOG: Duration = Duration::from_millis(500);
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

pub struct Line {
    settings: Settings,
    device: Device,
    poll: Poll,
    start: Instant,
    port: Option<Box<dyn Port>>,
    reopen_at: Duration,
    /// On a link with AX.25 the coding gets what the receiver has found.
    ax25: Option<(Sender, Receiver)>,
    coding: Coding,
    /// The transfer frames of the uplink, if the downlink has none.
    uplink_frames: Option<Frames>,
    buffer: Vec<u8>,
    unsent: Vec<u8>,
}

impl Line {
    pub fn open(settings: Settings, device: Device, frames: Option<Frames>) -> io::Result<Self> {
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
        let poll = Poll::new()?;
        let mut line = Self {
            port: Some(device.open(poll.registry(), TOKENS)?),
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
            device,
            poll,
            start: Instant::now(),
            reopen_at: Duration::ZERO,
            buffer: vec![0; room],
            unsent: Vec::new(),
        };
        if line.settings.medium == Medium::Serial {
            line.discard_backlog()?;
        }
        Ok(line)
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Queues a packet, which is sent during [`listen`](Self::listen).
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
        Ok(())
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
            .is_some_and(|port| port.is_transmitting())
    }

    /// Runs the port until it has an event, or `until` has passed.
    pub fn listen(&mut self, until: Instant) -> io::Result<Option<LineEvent>> {
        loop {
            let now = self.start.elapsed();
            if let Some(event) = self.coding.next() {
                return Ok(Some(event));
            }
            match self
                .ax25
                .as_mut()
                .and_then(|(_, receiver)| receiver.poll(now))
            {
                Some(Received::Damaged) => return Ok(Some(LineEvent::Damage)),
                Some(received) => {
                    if let Received::Unit(unit) = received {
                        self.coding.push(unit, now);
                    }
                    continue;
                }
                None => {}
            }
            if self.port.is_none() && self.reopen_at <= now {
                self.port = self.device.open(self.poll.registry(), TOKENS).ok();
                self.reopen_at = now + REOPEN;
            }
            let report = self.exchange(now).unwrap_or_else(|gone| {
                (self.port, self.reopen_at) = (None, now + REOPEN);
                Some(Report::Down(gone))
            });
            let left = until.saturating_duration_since(Instant::now());
            match report {
                Some(Report::Bytes(count)) => {
                    let bytes = self.buffer.get(..count).unwrap_or_default();
                    match &mut self.ax25 {
                        Some((_, receiver)) => _ = receiver.push(bytes),
                        None => self.coding.push(bytes, now),
                    }
                }
                Some(Report::Up) => return Ok(Some(LineEvent::Up)),
                Some(Report::Down(cause)) => {
                    self.coding.clear();
                    self.unsent.clear();
                    if let Some((_, receiver)) = &mut self.ax25 {
                        receiver.clear();
                    }
                    return Ok(Some(LineEvent::Down(cause)));
                }
                Some(Report::Corrupt | Report::Missed(_)) => return Ok(Some(LineEvent::Damage)),
                Some(_) => {}
                None if self.coding.deadline().is_some_and(|at| at <= now) => {
                    self.coding.expire(now);
                }
                None => self.sleep(left, now)?,
            }
            if left.is_zero() {
                return Ok(None);
            }
        }
    }

    /// Receives, then transmits. A half-duplex radio gets its turn only if `clear_to_send` is polled.
    fn exchange(&mut self, now: Duration) -> io::Result<Option<Report>> {
        let Some(port) = &mut self.port else {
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

    fn sleep(&mut self, most: Duration, now: Duration) -> io::Result<()> {
        let port = self.port.as_ref();
        let due = [
            port.map_or(Some(self.reopen_at), |port| port.deadline()),
            self.coding.deadline(),
        ];
        let due = due.into_iter().flatten().map(|at| at.saturating_sub(now));
        let mut events = Events::with_capacity(4);
        match self.poll.poll(&mut events, Some(due.fold(most, Ord::min))) {
            Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
            _ => {}
        }
        if let Some(port) = &mut self.port {
            events.iter().for_each(|event| port.wake(event));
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
                None => self.sleep(quiet_at - now, now)?,
            }
        }
    }
}
