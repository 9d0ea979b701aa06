//! The ticks of the loop.

use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};

/// A timerfd on the monotonic clock.
#[derive(Debug)]
pub struct Ticker(TimerFd);

impl Ticker {
    /// Starts to tick `hz` times a second.
    pub fn start(hz: u32, registry: &Registry, token: Token) -> io::Result<Self> {
        let timer = TimerFd::new(
            ClockId::CLOCK_MONOTONIC,
            TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC,
        )?;
        // Rounded up, so that the tick that ends a second never comes before it.
        let period = Duration::from_nanos(1_000_000_000_u64.div_ceil(hz.max(1).into()));
        timer.set(
            Expiration::Interval(period.into()),
            TimerSetTimeFlags::empty(),
        )?;
        registry.register(
            &mut SourceFd(&timer.as_fd().as_raw_fd()),
            token,
            Interest::READABLE,
        )?;
        Ok(Self(timer))
    }

    /// The ticks since the last call.
    pub fn take(&self) -> u64 {
        let mut count = [0; 8];
        nix::unistd::read(&self.0, &mut count).map_or(0, |_| u64::from_ne_bytes(count))
    }
}
