//! A TCP server with one client at a time.

use std::io::{self, ErrorKind, Read, Write};
use std::net::SocketAddr;
use std::time::Duration;

use mio::net::{TcpListener, TcpStream};
use mio::{Interest, Registry};

use crate::{Port, Report, Tokens};

/// How soon to accept again after running out of descriptors.
const RETRY: Duration = Duration::from_millis(250);
/// When a new client connects, up to this many bytes are still read from the old one.
const GRACE_BYTES: usize = 1 << 20;

struct Client {
    stream: TcpStream,
    readable: bool,
    /// The kernel has reported that the client closed its sending side. Some bytes may still be unread.
    ending: bool,
    /// All its bytes are read. It may still be reading ours.
    ended: bool,
    deaf: bool,
}

impl Client {
    fn read(&mut self, buffer: &mut [u8]) -> Option<usize> {
        while self.readable && !self.ended {
            match self.stream.read(buffer) {
                Ok(0) => self.ended = true,
                Ok(count) => {
                    // A short read means that the socket is empty. This saves the read that would
                    // return `WouldBlock`.
                    self.readable = count == buffer.len() || self.ending;
                    return Some(count);
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.readable = false,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(_) => (self.ended, self.deaf) = (true, true),
            }
        }
        None
    }
}

pub(crate) struct Tcp {
    listener: TcpListener,
    registry: Registry,
    tokens: Tokens,
    client: Option<Client>,
    /// Whether the last report was `Report::Listening`.
    reported_listening: bool,
    /// When to call `accept` next.
    accept_at: Option<Duration>,
    grace: usize,
}

impl Tcp {
    pub(crate) fn open(
        listen: SocketAddr,
        registry: &Registry,
        tokens: Tokens,
    ) -> io::Result<Self> {
        let mut listener = TcpListener::bind(listen)?;
        registry.register(&mut listener, tokens.listener, Interest::READABLE)?;
        let registry = registry.try_clone()?;
        Ok(Self {
            listener,
            registry,
            tokens,
            client: None,
            reported_listening: false,
            accept_at: None,
            grace: GRACE_BYTES,
        })
    }

    fn accept(&mut self) -> io::Result<()> {
        let (mut stream, _) = self.listener.accept()?;
        stream.set_nodelay(true)?;
        self.registry.register(
            &mut stream,
            self.tokens.data,
            Interest::READABLE | Interest::WRITABLE,
        )?;
        self.client = Some(Client {
            stream,
            readable: true,
            ending: false,
            ended: false,
            deaf: false,
        });
        self.reported_listening = false;
        Ok(())
    }
}

impl Port for Tcp {
    fn wake(&mut self, event: &mio::event::Event) {
        if event.token() == self.tokens.listener {
            self.accept_at = Some(Duration::ZERO);
        } else if let Some(client) = &mut self.client {
            client.ending |= event.is_read_closed() || event.is_error();
            client.readable |= event.is_readable() || client.ending;
            client.deaf |= event.is_write_closed();
        }
    }

    fn receive(&mut self, buffer: &mut [u8], now: Duration) -> io::Result<Option<Report>> {
        let knocking = self.accept_at.is_some_and(|at| at <= now);
        if let Some(count) = self
            .client
            .as_mut()
            .filter(|_| self.grace > 0)
            .and_then(|client| client.read(buffer))
        {
            self.grace = self.grace.saturating_sub(if knocking { count } else { 0 });
            return Ok(Some(Report::Bytes(count)));
        }
        self.client.take_if(|client| client.ended && client.deaf);
        if knocking {
            self.grace = GRACE_BYTES;
            match self.accept() {
                Ok(()) => return Ok(Some(Report::Up)),
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.accept_at = None,
                Err(_) => self.accept_at = Some(now + RETRY),
            }
            if self
                .client
                .as_ref()
                .is_some_and(|client| client.readable && !client.ended)
            {
                return self.receive(buffer, now);
            }
        }
        let news = self.client.is_none() && !std::mem::replace(&mut self.reported_listening, true);
        Ok(news.then_some(Report::Listening))
    }

    // The kernel reports room only once a third of its buffer is free, by which time a slow reader
    // would look like a stopped one. So a write is tried on every pass.
    fn clear_to_send(&mut self, _now: Duration) -> bool {
        self.client.as_ref().is_some_and(|client| !client.deaf)
    }

    fn transmit(&mut self, bytes: &[u8], _now: Duration) -> io::Result<usize> {
        let client = self.client.as_mut().ok_or(ErrorKind::NotConnected)?;
        client
            .stream
            .write(bytes)
            .inspect_err(|error| client.deaf |= error.kind() != ErrorKind::WouldBlock)
    }

    fn hang_up(&mut self) {
        self.client = None;
    }

    fn deadline(&self) -> Option<Duration> {
        self.accept_at.filter(|at| !at.is_zero())
    }
}
