//! What the event loop asks of a link's device.

use std::io;
use std::time::Duration;

use mio::Token;

/// The tokens under which a port registers its descriptors.
#[derive(Clone, Copy, Debug)]
pub struct Tokens {
    /// For the descriptor that carries the traffic, or that signals it, such as an interrupt line.
    pub data: Token,
    /// For a listening socket.
    pub listener: Token,
}

/// A result of [`Port::receive`].
#[derive(Debug)]
#[non_exhaustive]
pub enum Report {
    /// The port can carry traffic from now on. It is down until it first says this.
    Up,
    /// The port cannot carry traffic for now, and comes back by itself.
    Down(io::Error),
    /// The port is a server, and has no client.
    Listening,
    /// This many bytes were read into the buffer. From a datagram port they are one whole datagram.
    Bytes(usize),
    /// This many datagrams were lost before they could be read.
    Missed(u32),
    /// A radio frame failed its CRC, or came without one.
    Corrupt,
    /// The strength of the radio frame that is reported next.
    Signal {
        /// Received signal strength.
        rssi_dbm: f32,
        /// Signal-to-noise ratio.
        snr_db: f32,
    },
}

/// An open device of a link. Dropping it closes the device.
///
/// `now` is always the time on one monotonic clock. mio is edge-triggered, so a port must remember
/// the readiness from [`wake`](Port::wake) until it has drained the descriptor.
pub trait Port {
    /// Takes note of an event on one of the port's tokens.
    fn wake(&mut self, event: &mio::event::Event);

    /// Does the work that is due and gives the next report, or `None` when there is none for now.
    /// The loop calls this on every pass, so it costs no system call while nothing is due.
    ///
    /// # Errors
    /// The device is gone. The caller drops the port and opens it again later.
    fn receive(&mut self, buffer: &mut [u8], now: Duration) -> io::Result<Option<Report>>;

    /// Whether a transmission could start now. Asked only while something waits to be sent. After
    /// a `false`, an event or the [`deadline`](Port::deadline) tells when to ask again.
    fn clear_to_send(&mut self, now: Duration) -> bool;

    /// Sends some of `bytes` and tells how many. A datagram port sends all or nothing.
    ///
    /// # Errors
    /// `WouldBlock` asks to offer the bytes again. After any other error they are lost.
    fn transmit(&mut self, bytes: &[u8], now: Duration) -> io::Result<usize>;

    /// Whether accepted bytes are still unsent, and would be lost if the port were dropped.
    fn is_transmitting(&self) -> bool {
        false
    }

    /// Ends the connection, if the port has one.
    fn hang_up(&mut self) {}

    /// When the port needs a call of [`receive`](Port::receive) even without an event.
    fn deadline(&self) -> Option<Duration> {
        None
    }
}
