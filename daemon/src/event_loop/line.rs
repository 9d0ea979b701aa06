//! One link's device: kept open, read, and written.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::OpenOptionsExt;
use std::time::Duration;

use flightd_components::Action;
use flightd_components::link::{Input, Link, Medium};
use flightd_drivers::{Port, Report, Tokens};
use flightd_wire::ccsds::{Iv, STREAM_ROOM};
use mio::Registry;

use super::flight::Flight;
use crate::{assembly, config};

/// The wait before a lost device is tried again. It doubles up to the second.
const BACK_OFF: (Duration, Duration) = (Duration::from_millis(100), Duration::from_secs(2));
/// A turn ends after so many reports, or once so many bytes have come.
const REPORTS_PER_TURN: usize = 64;
const BYTES_PER_TURN: usize = 1024;
/// The most that is read from a stream at a time.
const STREAM_READ: usize = 4096;

pub(super) struct Line {
    index: usize,
    link: config::Link,
    tokens: Tokens,
    port: Option<Box<dyn Port>>,
    /// When the device was last tried, or is tried next.
    open_at: Duration,
    back_off: Duration,
    /// Whether the present outage is in the log.
    logged: bool,
    /// Whether the last turn ended before the device had no more to tell.
    unfinished: bool,
    /// Whether a wait for random numbers is in the log.
    entropy_logged: bool,
}

impl Line {
    pub(super) fn new(index: usize, link: config::Link, tokens: Tokens) -> Self {
        Self {
            index,
            link,
            tokens,
            port: None,
            open_at: Duration::ZERO,
            back_off: BACK_OFF.0,
            logged: false,
            unfinished: false,
            entropy_logged: false,
        }
    }

    pub(super) fn wake(&mut self, event: &mio::event::Event) {
        self.port.iter_mut().for_each(|port| port.wake(event));
    }

    fn tell(&self, flight: &mut Flight, input: Input) {
        flight.handle(assembly::Input::Link(self.index, input));
    }

    fn is(&self, flight: &Flight, question: impl Fn(&Link) -> bool) -> bool {
        flight.assembly.link(self.index).is_some_and(question)
    }

    /// One turn of the uplink.
    pub(super) fn receive(&mut self, flight: &mut Flight, buffer: &mut [u8], registry: &Registry) {
        let now = flight.uptime();
        if flight.assembly.is_congested(Some(self.index)) {
            return;
        }
        if self.port.is_none() && self.open_at <= now {
            self.open_at = now;
            match self.link.device.open(registry, self.tokens) {
                Ok(port) => self.port = Some(port),
                Err(error) => self.lose(flight, "cannot open", &error),
            }
        }
        if self.is(flight, |link| link.has_unread() && !link.holds_uplink(now)) {
            flight.handle(assembly::Input::Resume(self.index));
        }

        let size = match self.link.settings.medium {
            Medium::Serial | Medium::Tcp if self.link.settings.frames.is_some() => STREAM_ROOM,
            Medium::Serial | Medium::Tcp => STREAM_READ,
            _ => buffer.len(),
        };
        let buffer = buffer.get_mut(..size).unwrap_or_default();
        let mut bytes = 0;
        self.unfinished = self.port.is_some();
        for _ in 0..REPORTS_PER_TURN {
            // What follows an impossible length is out of step, and a new client is not to blame.
            if flight.world.actions.contains(&Action::HangUp(self.index))
                || bytes >= BYTES_PER_TURN
                || self.is(flight, |link| link.has_unread() || link.holds_uplink(now))
            {
                return;
            }
            let Some(port) = &mut self.port else { return };
            match port.receive(buffer, now) {
                Ok(Some(report)) => bytes += self.report(flight, report, buffer),
                Ok(None) => {
                    self.unfinished = false;
                    if self.is(flight, |link| {
                        link.quiet_deadline()
                            .is_some_and(|deadline| deadline <= now)
                    }) {
                        self.tell(flight, Input::Quiet);
                    }
                    return;
                }
                Err(error) => return self.lose(flight, "lost", &error),
            }
        }
    }

    /// Keeps a radio going while the daemon ends and takes no more commands.
    pub(super) fn idle(&mut self, flight: &Flight, buffer: &mut [u8]) {
        self.port
            .take_if(|port| port.receive(buffer, flight.uptime()).is_err());
    }

    /// Passes a report on, and tells how many bytes it brought.
    fn report(&mut self, flight: &mut Flight, report: Report, buffer: &[u8]) -> usize {
        self.logged &= !matches!(report, Report::Up | Report::Listening);
        match report {
            Report::Bytes(count) => {
                self.tell(
                    flight,
                    Input::Received(buffer.get(..count).unwrap_or_default()),
                );
                return count;
            }
            Report::Up => self.tell(flight, Input::Up),
            Report::Listening => self.tell(flight, Input::Listening),
            Report::Down(error) => self.down(flight, "trouble with", &error),
            Report::Missed(count) => self.tell(flight, Input::Missed(count)),
            Report::Corrupt => self.tell(flight, Input::Corrupt),
            Report::Signal { rssi_dbm, snr_db } => {
                self.tell(flight, Input::Signal(rssi_dbm, snr_db))
            }
            _ => {}
        }
        0
    }

    fn down(&mut self, flight: &mut Flight, what: &str, error: &io::Error) {
        if !std::mem::replace(&mut self.logged, true) {
            let config::Link { name, device, .. } = &self.link;
            log::error!(
                "link \"{name}\": {what} {device}: {error}{}",
                device.advice(error)
            );
        }
        self.tell(
            flight,
            Input::Down(error.raw_os_error().unwrap_or(0) as u16),
        );
    }

    fn lose(&mut self, flight: &mut Flight, what: &str, error: &io::Error) {
        let now = flight.uptime();
        // A device that fails right after it opens is not tried any faster for that.
        if now > self.open_at + BACK_OFF.1 {
            self.back_off = BACK_OFF.0;
        }
        (self.port, self.unfinished, self.open_at) = (None, false, now + self.back_off);
        self.back_off = BACK_OFF.1.min(2 * self.back_off);
        self.down(flight, what, error);
    }

    /// Hands the device what it takes of the link's queue.
    pub(super) fn transmit(&mut self, flight: &mut Flight) {
        let now = flight.uptime();
        if self.is(flight, Link::wants_entropy) {
            self.seed(flight);
        }
        while self.is(flight, |link| link.wants_to_send(now))
            && self
                .port
                .as_mut()
                .is_some_and(|port| port.clear_to_send(now))
        {
            if self.is(flight, |link| link.line().is_empty()) {
                self.tell(flight, Input::ClearToSend);
            }
            let (Some(port), Some(link)) = (&mut self.port, flight.assembly.link(self.index))
            else {
                return;
            };
            if link.line().is_empty() {
                return;
            }
            match port.transmit(link.line(), now) {
                Ok(0) => return,
                Ok(count) => self.tell(flight, Input::Sent(count)),
                Err(error)
                    if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
                {
                    return;
                }
                Err(_) => self.tell(flight, Input::SendFailed),
            }
        }
    }

    /// Gives a secured downlink its first IV. Unlike `/dev/urandom`, this device gives nothing
    /// early in a boot, when the numbers could be those of the boot before.
    fn seed(&mut self, flight: &mut Flight) {
        let mut iv = Iv::default();
        let device = File::options()
            .read(true)
            .custom_flags(nix::libc::O_NONBLOCK)
            .open("/dev/random");
        match device.and_then(|mut device| device.read_exact(&mut iv)) {
            Ok(()) => self.tell(flight, Input::Entropy(iv)),
            Err(error) if !std::mem::replace(&mut self.entropy_logged, true) => log::warn!(
                "link \"{}\": the secured downlink waits for /dev/random: {error}",
                self.link.name
            ),
            Err(_) => {}
        }
    }

    /// Closes the device, to open it again after the shortest wait.
    pub(super) fn reset(&mut self, flight: &mut Flight) {
        (self.port, self.unfinished, self.logged) = (None, false, false);
        (self.open_at, self.back_off) = (flight.uptime() + BACK_OFF.0, BACK_OFF.0);
        self.tell(flight, Input::Down(0));
    }

    pub(super) fn hang_up(&mut self, flight: &mut Flight) {
        log::warn!(
            "link \"{}\": a packet's length is impossible, so the connection is closed",
            self.link.name
        );
        self.port.iter_mut().for_each(|port| port.hang_up());
        self.unfinished = self.port.is_some();
        self.tell(flight, Input::Listening);
    }

    /// Whether ending the daemon now would lose telemetry that could still go.
    pub(super) fn has_backlog(&self, flight: &Flight) -> bool {
        self.port
            .as_ref()
            .is_some_and(|port| self.is(flight, Link::has_backlog) || port.is_transmitting())
    }

    /// When the line has work that no event will announce.
    pub(super) fn deadline(&self, flight: &Flight) -> Option<Duration> {
        let (now, link) = (flight.uptime(), flight.assembly.link(self.index)?);
        let device = match &self.port {
            None => Some(self.open_at),
            Some(_) if link.holds_uplink(now) => None,
            Some(_) if self.unfinished => Some(now),
            Some(port) => port.deadline(),
        };
        device
            .into_iter()
            .chain(link.deadline(now))
            .min()
            .filter(|_| !flight.assembly.is_congested(Some(self.index)))
    }
}
