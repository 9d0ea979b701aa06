//! One link's device: kept open, read, and written, in the order that [`Link`] describes.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::OpenOptionsExt;
use std::time::Duration;

use flightd_components::Action;
use flightd_components::link::{Input, Link, Medium};
use flightd_drivers::{Port, Report, Tokens};
use flightd_wire::ccsds::{Iv, STREAM_ROOM};
use mio::Registry;

use super::runtime::Runtime;
use crate::{assembly, config};

/// The wait before a lost device is tried again. It doubles up to the second.
const BACK_OFF: (Duration, Duration) = (Duration::from_millis(100), Duration::from_secs(2));
/// A turn ends after so many reports, or once so many bytes have come.
const REPORTS_PER_TURN: usize = 64;
const BYTES_PER_TURN: usize = 1024;
/// The most that is read from a stream at a time.
const STREAM_READ: usize = 4096;

pub(super) struct LinkDriver {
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

impl LinkDriver {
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
        if let Some(port) = &mut self.port {
            port.wake(event);
        }
    }

    fn tell(&self, runtime: &mut Runtime, input: Input) {
        runtime.handle(assembly::Input::Link(self.index, input));
    }

    fn is(&self, runtime: &Runtime, question: impl Fn(&Link) -> bool) -> bool {
        runtime.assembly.link(self.index).is_some_and(question)
    }

    /// One turn of the uplink.
    pub(super) fn receive(
        &mut self,
        runtime: &mut Runtime,
        buffer: &mut [u8],
        registry: &Registry,
    ) {
        let now = runtime.uptime();
        if runtime.assembly.is_congested(Some(self.index)) {
            return;
        }
        if self.port.is_none() && self.open_at <= now {
            self.open_at = now;
            match self.link.device.open(registry, self.tokens) {
                Ok(port) => self.port = Some(port),
                Err(error) => self.lose(runtime, "cannot open", &error),
            }
        }
        if self.is(runtime, |link| link.has_unread() && !link.holds_uplink(now)) {
            runtime.handle(assembly::Input::Resume(self.index));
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
            if runtime.world.actions.contains(&Action::HangUp(self.index))
                || bytes >= BYTES_PER_TURN
                || self.is(runtime, |link| link.has_unread() || link.holds_uplink(now))
            {
                return;
            }
            let Some(port) = &mut self.port else { return };
            match port.receive(buffer, now) {
                Ok(Some(report)) => bytes += self.report(runtime, report, buffer),
                Ok(None) => {
                    self.unfinished = false;
                    if self.is(runtime, |link| {
                        link.quiet_deadline()
                            .is_some_and(|deadline| deadline <= now)
                    }) {
                        self.tell(runtime, Input::Quiet);
                    }
                    return;
                }
                Err(error) => return self.lose(runtime, "lost", &error),
            }
        }
    }

    /// Keeps a radio going while the daemon ends and takes no more commands.
    pub(super) fn idle(&mut self, runtime: &Runtime, buffer: &mut [u8]) {
        self.port
            .take_if(|port| port.receive(buffer, runtime.uptime()).is_err());
    }

    /// Passes a report on, and tells how many bytes it brought.
    fn report(&mut self, runtime: &mut Runtime, report: Report, buffer: &[u8]) -> usize {
        self.logged &= !matches!(report, Report::Up | Report::Listening);
        match report {
            Report::Bytes(count) => {
                self.tell(
                    runtime,
                    Input::Received(buffer.get(..count).unwrap_or_default()),
                );
                return count;
            }
            Report::Up => self.tell(runtime, Input::Up),
            Report::Listening => self.tell(runtime, Input::Listening),
            Report::Down(error) => self.down(runtime, "error on", &error),
            Report::Missed(count) => self.tell(runtime, Input::Missed(count)),
            Report::Corrupt => self.tell(runtime, Input::Corrupt),
            Report::Signal { rssi_dbm, snr_db } => {
                self.tell(runtime, Input::Signal(rssi_dbm, snr_db))
            }
            _ => {}
        }
        0
    }

    fn down(&mut self, runtime: &mut Runtime, what: &str, error: &io::Error) {
        if !std::mem::replace(&mut self.logged, true) {
            let config::Link { name, device, .. } = &self.link;
            log::error!(
                "link \"{name}\": {what} {device}: {error}{}",
                device.advice(error)
            );
        }
        self.tell(
            runtime,
            Input::Down(error.raw_os_error().unwrap_or(0) as u16),
        );
    }

    fn lose(&mut self, runtime: &mut Runtime, what: &str, error: &io::Error) {
        let now = runtime.uptime();
        // A device that fails right after it opens is not tried any faster for that.
        if now > self.open_at + BACK_OFF.1 {
            self.back_off = BACK_OFF.0;
        }
        (self.port, self.unfinished, self.open_at) = (None, false, now + self.back_off);
        self.back_off = BACK_OFF.1.min(2 * self.back_off);
        self.down(runtime, what, error);
    }

    /// Hands the device what it takes of the link's queue.
    pub(super) fn transmit(&mut self, runtime: &mut Runtime) {
        let now = runtime.uptime();
        if self.is(runtime, Link::wants_entropy) {
            self.seed(runtime);
        }
        while self.is(runtime, |link| link.wants_to_send(now))
            && self
                .port
                .as_mut()
                .is_some_and(|port| port.clear_to_send(now))
        {
            if self.is(runtime, |link| link.line().is_empty()) {
                self.tell(runtime, Input::ClearToSend);
            }
            let (Some(port), Some(link)) = (&mut self.port, runtime.assembly.link(self.index))
            else {
                return;
            };
            if link.line().is_empty() {
                return;
            }
            match port.transmit(link.line(), now) {
                Ok(0) => return,
                Ok(count) => self.tell(runtime, Input::Sent(count)),
                Err(error)
                    if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
                {
                    return;
                }
                Err(_) => self.tell(runtime, Input::SendFailed),
            }
        }
    }

    /// Gives a secured downlink its first IV. Unlike `/dev/urandom`, this device gives nothing
    /// early in a boot, when the numbers could be those of the boot before.
    fn seed(&mut self, runtime: &mut Runtime) {
        let mut iv = Iv::default();
        let device = File::options()
            .read(true)
            .custom_flags(nix::libc::O_NONBLOCK)
            .open("/dev/random");
        match device.and_then(|mut device| device.read_exact(&mut iv)) {
            Ok(()) => self.tell(runtime, Input::Entropy(iv)),
            Err(error) if !std::mem::replace(&mut self.entropy_logged, true) => log::warn!(
                "link \"{}\": the secured downlink waits for /dev/random: {error}",
                self.link.name
            ),
            Err(_) => {}
        }
    }

    /// Closes the device, to open it again after the shortest wait.
    pub(super) fn reset(&mut self, runtime: &mut Runtime) {
        (self.port, self.unfinished, self.logged) = (None, false, false);
        (self.open_at, self.back_off) = (runtime.uptime() + BACK_OFF.0, BACK_OFF.0);
        self.tell(runtime, Input::Down(0));
    }

    pub(super) fn hang_up(&mut self, runtime: &mut Runtime) {
        log::warn!(
            "link \"{}\": a packet has an invalid length, so the connection was closed (check the ground's framing)",
            self.link.name
        );
        if let Some(port) = &mut self.port {
            port.hang_up();
        }
        self.unfinished = self.port.is_some();
        self.tell(runtime, Input::Listening);
    }

    /// Whether ending the daemon now would lose telemetry that could still go.
    pub(super) fn has_backlog(&self, runtime: &Runtime) -> bool {
        self.port
            .as_ref()
            .is_some_and(|port| self.is(runtime, Link::has_backlog) || port.is_transmitting())
    }

    /// When it has work that no event will announce.
    pub(super) fn deadline(&self, runtime: &Runtime) -> Option<Duration> {
        let (now, link) = (runtime.uptime(), runtime.assembly.link(self.index)?);
        let device = match &self.port {
            None => Some(self.open_at),
            Some(_) if link.holds_uplink(now) => None,
            Some(_) if self.unfinished => Some(now),
            Some(port) => port.deadline(),
        };
        device
            .into_iter()
            .chain(link.next_work(now))
            .min()
            .filter(|_| !runtime.assembly.is_congested(Some(self.index)))
    }
}
