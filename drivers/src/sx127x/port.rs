//! The radio as a [`Port`].

use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::time::Duration;

use embedded_hal::digital::OutputPin;
use embedded_hal::spi::SpiDevice;
use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, fcntl};

use super::chip::{ChipErrorOf, Reception};
use super::radio::{Event, Radio};
use super::{BadSetting, Settings};
use crate::{Port, Report};

impl Settings {
    /// A polled port on any SPI device and reset pin, such as those of a simulated chip. The paths,
    /// the lines and `spi_hz` play no part, and an error of the bus is a `Report::Down`.
    ///
    /// # Errors
    /// As [`check`](Self::check).
    pub fn attach<S: SpiDevice + 'static, P: OutputPin + 'static>(
        &self,
        spi: S,
        reset: Option<P>,
    ) -> Result<Box<dyn Port>, BadSetting> {
        self.check()?;
        let explain = |error: ChipErrorOf<S, P>| Ok(io::Error::other(error.to_string()));
        Ok(Box::new(RadioPort::new(self, spi, reset, None, explain)))
    }
}

/// A descriptor that becomes readable when DIO0 rises.
pub(super) struct Interrupt {
    line: Box<dyn AsFd>,
    unread: bool,
}

impl Interrupt {
    pub fn new(line: impl AsFd + 'static, registry: &Registry, token: Token) -> io::Result<Self> {
        fcntl(line.as_fd(), FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        registry.register(
            &mut SourceFd(&line.as_fd().as_raw_fd()),
            token,
            Interest::READABLE,
        )?;
        Ok(Self {
            line: Box::new(line),
            unread: false,
        })
    }

    /// Whether there were edges since the last call.
    fn take(&mut self) -> io::Result<bool> {
        if !std::mem::take(&mut self.unread) {
            return Ok(false);
        }
        // The kernel queues 16 edges of 48 bytes for a line, so one read takes them all.
        match nix::unistd::read(self.line.as_fd(), &mut [0; 1024]) {
            Ok(0) => Err(io::ErrorKind::UnexpectedEof.into()),
            Ok(_) | Err(Errno::EAGAIN | Errno::EINTR) => Ok(true),
            Err(errno) => Err(errno.into()),
        }
    }
}

/// Gives the reason for a `Report::Down`, or `Err` if the device itself is gone.
type Explain<S, P> = fn(ChipErrorOf<S, P>) -> io::Result<io::Error>;

pub(super) struct RadioPort<S: SpiDevice, P: OutputPin> {
    radio: Radio<S, P>,
    interrupt: Option<Interrupt>,
    explain: Explain<S, P>,
    /// The length of a frame whose signal has been reported, but not its bytes.
    waiting: Option<usize>,
    said_down: bool,
}

impl<S: SpiDevice, P: OutputPin> RadioPort<S, P> {
    pub fn new(
        settings: &Settings,
        spi: S,
        reset: Option<P>,
        interrupt: Option<Interrupt>,
        explain: Explain<S, P>,
    ) -> Self {
        let radio = Radio::new(spi, reset, settings, interrupt.is_some());
        Self {
            radio,
            interrupt,
            explain,
            waiting: None,
            said_down: false,
        }
    }
}

impl<S: SpiDevice, P: OutputPin> Port for RadioPort<S, P> {
    fn wake(&mut self, _: &mio::event::Event) {
        if let Some(interrupt) = &mut self.interrupt {
            interrupt.unread = true;
        }
    }

    fn receive(&mut self, buffer: &mut [u8], now: Duration) -> io::Result<Option<Report>> {
        if let Some(length) = self.waiting.take() {
            let Some((to, from)) = buffer
                .get_mut(..length)
                .zip(self.radio.frame().get(..length))
            else {
                return Ok(Some(Report::Missed(1)));
            };
            to.copy_from_slice(from);
            return Ok(Some(Report::Bytes(length)));
        }
        if self.interrupt.as_mut().map_or(Ok(false), Interrupt::take)? {
            self.radio.interrupt();
        }
        Ok(match self.radio.poll(now) {
            None | Some(Event::Heard(Reception::Whole { length: 0, .. })) => None,
            Some(Event::Up) => {
                self.said_down = false;
                Some(Report::Up)
            }
            Some(Event::Down(error)) => {
                let reason = (self.explain)(error)?;
                (!std::mem::replace(&mut self.said_down, true)).then_some(Report::Down(reason))
            }
            Some(Event::Heard(Reception::Corrupt)) => Some(Report::Corrupt),
            Some(Event::Heard(Reception::Overrun)) => Some(Report::Missed(1)),
            Some(Event::Heard(Reception::Whole {
                length,
                rssi_dbm,
                snr_db,
            })) => {
                self.waiting = Some(length);
                Some(Report::Signal { rssi_dbm, snr_db })
            }
        })
    }

    fn clear_to_send(&mut self, now: Duration) -> bool {
        self.radio.clear_to_send(now)
    }

    fn transmit(&mut self, bytes: &[u8], now: Duration) -> io::Result<usize> {
        let Ok(length @ 1..) = u8::try_from(bytes.len()) else {
            let reason = "a radio frame holds 1 to 255 bytes";
            return Err(io::Error::new(io::ErrorKind::InvalidInput, reason));
        };
        if self.radio.send(bytes, length, now) {
            Ok(bytes.len())
        } else {
            Err(io::ErrorKind::WouldBlock.into())
        }
    }

    fn deadline(&self) -> Option<Duration> {
        let unread = self
            .interrupt
            .as_ref()
            .is_some_and(|interrupt| interrupt.unread);
        Some(if unread || self.waiting.is_some() {
            Duration::ZERO
        } else {
            self.radio.deadline()
        })
    }
}
