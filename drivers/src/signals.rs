//! The signals that ask the daemon to stop.

use std::io;
use std::os::fd::AsRawFd;

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};

/// A signalfd for SIGTERM and SIGINT.
#[derive(Debug)]
pub struct Signals(SignalFd);

impl Signals {
    /// Blocks both signals in this thread and in those that it starts, and reports them to the loop instead.
    pub fn catch(registry: &Registry, token: Token) -> io::Result<Self> {
        let signals = SigSet::from(Signal::SIGTERM) | Signal::SIGINT;
        signals.thread_block()?;
        let descriptor =
            SignalFd::with_flags(&signals, SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC)?;
        registry.register(
            &mut SourceFd(&descriptor.as_raw_fd()),
            token,
            Interest::READABLE,
        )?;
        Ok(Self(descriptor))
    }

    /// The name of a signal that has come.
    pub fn take(&self) -> Option<&'static str> {
        let number = self.0.read_signal().ok()??.ssi_signo;
        Signal::try_from(number as i32).ok().map(Signal::as_str)
    }
}
