//! A TCP client. Whoever opens it opens it again when it fails.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{self, SocketAddr};
use std::time::Duration;

use mio::net::TcpStream;
use mio::{Interest, Registry, Token};
use nix::errno::Errno;
use nix::sys::socket::{setsockopt, sockopt};

use crate::{Port, Report};

/// A server that does not answer within this is tried again.
const CONNECT_WITHIN: Duration = Duration::from_secs(5);
/// A server that has lost its power closes nothing. Linux finds that out within about this time.
const DEAD_AFTER_S: u32 = 30;

/// One connection to a server.
pub struct TcpClient {
    stream: TcpStream,
    is_up: bool,
    readable: bool,
    writable: bool,
    connect_until: Option<Duration>,
}

impl TcpClient {
    /// Begins to connect, and does not wait for that.
    pub(crate) fn connect(
        server: SocketAddr,
        registry: &Registry,
        token: Token,
    ) -> io::Result<Self> {
        Self::register(TcpStream::connect(server)?, registry, token)
    }

    /// Takes a stream that is connected.
    pub fn connected(
        stream: net::TcpStream,
        registry: &Registry,
        token: Token,
    ) -> io::Result<Self> {
        stream.set_nonblocking(true)?;
        let mut client = Self::register(TcpStream::from_std(stream), registry, token)?;
        client.writable = true;
        Ok(client)
    }

    fn register(mut stream: TcpStream, registry: &Registry, token: Token) -> io::Result<Self> {
        stream.set_nodelay(true)?;
        setsockopt(&stream, sockopt::KeepAlive, &true)?;
        setsockopt(&stream, sockopt::TcpKeepIdle, &(DEAD_AFTER_S / 2))?;
        setsockopt(&stream, sockopt::TcpKeepInterval, &(DEAD_AFTER_S / 6))?;
        setsockopt(&stream, sockopt::TcpUserTimeout, &(1000 * DEAD_AFTER_S))?;
        registry.register(&mut stream, token, Interest::READABLE | Interest::WRITABLE)?;
        Ok(Self {
            stream,
            is_up: false,
            readable: true,
            writable: false,
            connect_until: None,
        })
    }

    /// Tells whether the connection now stands.
    fn finish_connecting(&mut self, now: Duration) -> io::Result<bool> {
        if let Some(error) = self.stream.take_error()? {
            return Err(error);
        }
        match self.stream.peer_addr() {
            // On one machine, a client that tries a closed port can be given that very port.
            Ok(peer) if peer == self.stream.local_addr()? => Err(Errno::ECONNREFUSED.into()),
            Ok(_) => Ok(true),
            Err(_) if *self.connect_until.get_or_insert(now + CONNECT_WITHIN) <= now => {
                Err(Errno::ETIMEDOUT.into())
            }
            Err(_) => Ok(false),
        }
    }
}

impl Port for TcpClient {
    fn wake(&mut self, event: &mio::event::Event) {
        self.readable |= event.is_readable() || event.is_read_closed() || event.is_error();
        self.writable |= event.is_writable();
    }

    fn receive(&mut self, buffer: &mut [u8], now: Duration) -> io::Result<Option<Report>> {
        if !self.is_up {
            self.is_up = self.finish_connecting(now)?;
            return Ok(self.is_up.then_some(Report::Up));
        }
        while self.readable {
            match self.stream.read(buffer) {
                Ok(0) => return Err(io::Error::other("the other side closed the connection")),
                Ok(count) => return Ok(Some(Report::Bytes(count))),
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.readable = false,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(None)
    }

    fn clear_to_send(&mut self, _: Duration) -> bool {
        self.is_up && self.writable
    }

    fn transmit(&mut self, bytes: &[u8], _: Duration) -> io::Result<usize> {
        let written = self.stream.write(bytes);
        self.writable = written.is_ok();
        written
    }

    fn hang_up(&mut self) {
        let _ = self.stream.shutdown(net::Shutdown::Both);
        self.readable = true;
    }

    fn deadline(&self) -> Option<Duration> {
        self.connect_until.filter(|_| !self.is_up)
    }
}
