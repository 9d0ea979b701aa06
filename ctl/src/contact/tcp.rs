//! The client's end of a TCP link. The drivers have only the server's.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{self, ToSocketAddrs};
use std::time::Duration;

use flightd_drivers::{Port, Report};
use mio::net::TcpStream;
use mio::{Interest, Registry, Token};

pub struct TcpClient {
    stream: TcpStream,
    said_up: bool,
    writable: bool,
}

impl TcpClient {
    /// Tries each address of `server` for `timeout`.
    pub fn connect(
        server: &str,
        timeout: Duration,
        registry: &Registry,
        token: Token,
    ) -> io::Result<Self> {
        let mut stream = Err(io::Error::other("the host has no address"));
        for address in server.to_socket_addrs()? {
            stream = stream.or_else(|_| net::TcpStream::connect_timeout(&address, timeout));
        }
        let stream = stream?;
        stream.set_nodelay(true)?;
        stream.set_nonblocking(true)?;
        let mut stream = TcpStream::from_std(stream);
        registry.register(&mut stream, token, Interest::READABLE | Interest::WRITABLE)?;
        Ok(Self {
            stream,
            said_up: false,
            writable: true,
        })
    }
}

impl Port for TcpClient {
    fn wake(&mut self, event: &mio::event::Event) {
        self.writable |= event.is_writable();
    }

    fn receive(&mut self, buffer: &mut [u8], _: Duration) -> io::Result<Option<Report>> {
        if !std::mem::replace(&mut self.said_up, true) {
            return Ok(Some(Report::Up));
        }
        match self.stream.read(buffer) {
            Ok(0) => Err(io::Error::other("the other side closed the connection")),
            Ok(count) => Ok(Some(Report::Bytes(count))),
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
            Err(error) => Err(error),
        }
    }

    fn clear_to_send(&mut self, _: Duration) -> bool {
        self.writable
    }

    fn transmit(&mut self, bytes: &[u8], _: Duration) -> io::Result<usize> {
        let written = self.stream.write(bytes);
        self.writable = written.is_ok();
        written
    }
}
