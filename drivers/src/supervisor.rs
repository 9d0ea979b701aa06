//! What the daemon tells systemd (see sd_notify(3)).
//!
//! The sd-notify crate opens a socket for each message and blocks on it. The event loop must not block.

use std::env;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;

/// The service manager, if there is one.
#[derive(Debug)]
pub struct Supervisor {
    socket: Option<(UnixDatagram, SocketAddr)>,
    watchdog: Option<Duration>,
    feed_at: Duration,
}

fn number(name: &str) -> Option<u64> {
    env::var(name).ok()?.parse().ok()
}

fn notify_socket() -> Option<(UnixDatagram, SocketAddr)> {
    let path = env::var_os("NOTIFY_SOCKET")?;
    let address = match path.as_bytes().strip_prefix(b"@") {
        Some(name) => SocketAddr::from_abstract_name(name),
        None => SocketAddr::from_pathname(&path),
    };
    let socket = UnixDatagram::unbound().ok()?;
    socket.set_nonblocking(true).ok()?;
    Some((socket, address.ok()?))
}

impl Supervisor {
    /// Finds the service manager through `NOTIFY_SOCKET`.
    pub fn find() -> Self {
        let ours = number("WATCHDOG_PID").is_none_or(|pid| pid == u64::from(std::process::id()));
        let watchdog = number("WATCHDOG_USEC")
            .filter(|_| ours)
            .map(Duration::from_micros);
        Self {
            socket: notify_socket(),
            watchdog,
            feed_at: Duration::ZERO,
        }
    }

    /// How long the watchdog waits.
    pub fn watchdog(&self) -> Option<Duration> {
        self.watchdog
    }

    /// Sends lines such as `READY=1`. Returns `true` if they were sent, or if there is no service
    /// manager.
    pub fn notify(&self, state: &str) -> bool {
        self.socket
            .as_ref()
            .is_none_or(|(socket, address)| socket.send_to_addr(state.as_bytes(), address).is_ok())
    }

    /// Feeds the watchdog once a quarter of its time has passed.
    pub fn feed(&mut self, now: Duration) {
        if let Some(watchdog) = self
            .watchdog
            .filter(|_| self.feed_at <= now && self.notify("WATCHDOG=1"))
        {
            self.feed_at = now + watchdog / 4;
        }
    }
}
