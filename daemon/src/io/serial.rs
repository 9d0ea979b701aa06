//! A component's serial port or TCP connection. It is opened for the first request, and again after each failure.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use flightd_components::io::MAX_TRANSFER;
use flightd_drivers::{Device, Port, Report, Tokens, uart};
use mio::{Registry, Token};

use super::answers::Answers;
use super::jobs::{Jobs, Kind};

/// Requests wait so long after a failure, so that a component that asks again at once does not spin.
const REOPEN_AFTER: Duration = Duration::from_secs(1);

pub(super) struct Serial {
    device: Device,
    port: Option<Box<dyn Port>>,
    open_at: Duration,
}

impl Serial {
    pub(super) fn uart(path: PathBuf, baud: u32) -> Self {
        let mut settings = uart::Settings::new(path);
        settings.baud = baud;
        Self::new(Device::Uart(settings))
    }

    pub(super) fn tcp(server: SocketAddr) -> Self {
        Self::new(Device::TcpClient(server))
    }

    fn new(device: Device) -> Self {
        Self {
            device,
            port: None,
            open_at: Duration::ZERO,
        }
    }

    pub(super) fn wake(&mut self, event: &mio::event::Event) {
        if let Some(port) = &mut self.port {
            port.wake(event);
        }
    }

    /// A failure ends all its jobs.
    pub(super) fn work(
        &mut self,
        jobs: &mut Jobs,
        now: Duration,
        poll: (&Registry, Token),
        answers: &mut Answers,
    ) {
        jobs.expire(now, answers);
        if jobs.waiting.is_empty() || now < self.open_at {
            return;
        }
        if let Err(error) = self.transfer(jobs, now, poll, answers) {
            (self.port, self.open_at) = (None, now + REOPEN_AFTER);
            jobs.fail_all(&error, answers);
        }
    }

    /// A read that waits holds no write up.
    fn transfer(
        &mut self,
        jobs: &mut Jobs,
        now: Duration,
        (registry, token): (&Registry, Token),
        answers: &mut Answers,
    ) -> io::Result<()> {
        let port = match &mut self.port {
            Some(port) => port,
            none => none.insert(self.device.open(
                registry,
                Tokens {
                    data: token,
                    listener: token,
                },
            )?),
        };
        // The reads come first, since only they find that a connection is made.
        let mut buffer = [0; MAX_TRANSFER];
        while let Some(index) = jobs.first(Kind::Read) {
            match port.receive(&mut buffer, now)? {
                Some(Report::Bytes(count)) => {
                    jobs.end(index, Ok(buffer.get(..count).unwrap_or_default()), answers)
                }
                Some(_) => {}
                None => break,
            }
        }
        while let Some(index) = jobs.first(Kind::Write).filter(|_| port.clear_to_send(now)) {
            let Some(job) = jobs.waiting.get_mut(index) else {
                break;
            };
            match port.transmit(&job.data, now) {
                Ok(count) if count >= job.data.len() => jobs.end(index, Ok(&[]), answers),
                Ok(0) => break,
                Ok(count) => drop(job.data.drain(..count)),
                Err(error)
                    if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
                {
                    break;
                }
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    pub(super) fn deadline(&self, jobs: &Jobs) -> Option<Duration> {
        match &self.port {
            None => jobs.deadline().map(|_| self.open_at),
            Some(port) => jobs.first(Kind::Write).and(port.deadline()),
        }
    }
}
