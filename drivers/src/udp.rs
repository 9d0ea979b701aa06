//! A UDP socket.

use std::io::{self, ErrorKind, IoSliceMut};
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::time::Duration;

use mio::net::UdpSocket;
use mio::{Interest, Registry};
use nix::errno::Errno;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt};

use crate::{Port, Report, Tokens};

/// The requested SO_RCVBUF, to absorb a burst. The kernel grants `net.core.rmem_max` at most.
const RECEIVE_BUFFER: usize = 4 << 20;

pub(crate) struct Udp {
    socket: UdpSocket,
    send_to: Option<SocketAddr>,
    registry: Registry,
    tokens: Tokens,
    announced: bool,
    readable: bool,
    writable: bool,
    /// The kernel's count of dropped datagrams, and how much of it has been reported.
    drops: u32,
    reported_drops: u32,
    control: Vec<u8>,
}

impl Udp {
    pub(crate) fn open(
        listen: SocketAddr,
        send_to: Option<SocketAddr>,
        registry: &Registry,
        tokens: Tokens,
    ) -> io::Result<Self> {
        let mut socket = UdpSocket::bind(listen)?;
        setsockopt(&socket, sockopt::RcvBuf, &RECEIVE_BUFFER)?;
        // Emulators such as qemu-user lack the count, and the link works without it.
        let _ = setsockopt(&socket, sockopt::RxqOvfl, &1);
        socket.set_broadcast(true)?;
        registry.register(&mut socket, tokens.data, Interest::READABLE)?;
        Ok(Self {
            socket,
            send_to,
            registry: registry.try_clone()?,
            tokens,
            announced: false,
            readable: true,
            writable: true,
            drops: 0,
            reported_drops: 0,
            control: nix::cmsg_space!(u32),
        })
    }

    fn read(&mut self, buffer: &mut [u8]) -> nix::Result<usize> {
        let mut parts = [IoSliceMut::new(buffer)];
        let message = recvmsg::<()>(
            self.socket.as_raw_fd(),
            &mut parts,
            Some(&mut self.control),
            MsgFlags::empty(),
        )?;
        if let Some(ControlMessageOwned::RxqOvfl(drops)) =
            message.cmsgs().ok().and_then(|mut all| all.next())
        {
            self.drops = drops;
        }
        Ok(message.bytes)
    }

    /// Polls for writability only while the socket is full. Otherwise every datagram sent would
    /// wake the loop.
    fn set_writable(&mut self, writable: bool) {
        let interests = if writable {
            Interest::READABLE
        } else {
            Interest::READABLE | Interest::WRITABLE
        };
        self.writable = self
            .registry
            .reregister(&mut self.socket, self.tokens.data, interests)
            .is_err()
            || writable;
    }
}

impl Port for Udp {
    fn wake(&mut self, event: &mio::event::Event) {
        self.readable |= event.is_readable() || event.is_error();
        if event.is_writable() {
            self.set_writable(true);
        }
    }

    fn receive(&mut self, buffer: &mut [u8], _now: Duration) -> io::Result<Option<Report>> {
        if !std::mem::replace(&mut self.announced, true) {
            return Ok(Some(Report::Up));
        }
        match self
            .drops
            .wrapping_sub(std::mem::replace(&mut self.reported_drops, self.drops))
        {
            0 => {}
            missed => return Ok(Some(Report::Missed(missed))),
        }
        while self.readable {
            match self.read(buffer) {
                Ok(count) => return Ok(Some(Report::Bytes(count))),
                Err(Errno::EAGAIN) => self.readable = false,
                Err(Errno::EINTR) => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(None)
    }

    fn clear_to_send(&mut self, _now: Duration) -> bool {
        self.writable
    }

    fn transmit(&mut self, bytes: &[u8], _now: Duration) -> io::Result<usize> {
        let sent = self
            .socket
            .send_to(bytes, self.send_to.ok_or(ErrorKind::NotConnected)?);
        if sent
            .as_ref()
            .is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
        {
            self.set_writable(false);
        }
        sent
    }
}
