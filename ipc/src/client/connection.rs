//! One connection to the daemon and its two buffers. Unwritten bytes are discarded with the
//! connection, so no command is ever sent twice.

use std::io::{self, ErrorKind, Read, Write};
use std::path::Path;

use mio::net::UnixStream;
use nix::sys::epoll::{Epoll, EpollEvent, EpollFlags};

use crate::protocol::{LENGTH, MAX_REPLY, Request, peek_frame};

const READ_BYTES: usize = 16 * 1024;

pub(super) struct Connection {
    stream: UnixStream,
    input: Vec<u8>,
    output: Vec<u8>,
    /// Whether the epoll also waits for room to write.
    waits_for_room: bool,
}

impl Connection {
    pub(super) fn open(path: &Path, epoll: &Epoll) -> io::Result<Self> {
        let stream = UnixStream::connect(path)?;
        epoll.add(&stream, EpollEvent::new(EpollFlags::EPOLLIN, 0))?;
        Ok(Self {
            stream,
            input: Vec::new(),
            output: Vec::new(),
            waits_for_room: false,
        })
    }

    pub(super) fn close(self, epoll: &Epoll) {
        // A child between fork and exec would keep the socket in the epoll.
        let _ = epoll.delete(&self.stream);
    }

    pub(super) fn queue(&mut self, tag: u32, request: &Request) {
        request.write(tag, &mut self.output);
    }

    /// The bytes that the daemon has yet to take.
    pub(super) fn backlog(&self) -> usize {
        self.output.len()
    }

    /// Writes as much as the socket accepts. A disconnect is left for [`read`](Self::read) to
    /// detect, so that the daemon's last replies are still received.
    pub(super) fn flush(&mut self, epoll: &Epoll) {
        while !self.output.is_empty() {
            match self.stream.write(&self.output) {
                Ok(count) => drop(self.output.drain(..count)),
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(_) => {
                    self.output.clear();
                    let _ = self.stream.shutdown(std::net::Shutdown::Both);
                }
            }
        }
        if self.waits_for_room == self.output.is_empty() {
            let mut flags = EpollFlags::EPOLLIN;
            flags.set(EpollFlags::EPOLLOUT, !self.waits_for_room);
            let changed = epoll.modify(&self.stream, &mut EpollEvent::new(flags, 0));
            self.waits_for_room ^= changed.is_ok();
        }
    }

    /// Reads once, and takes out the bodies of the frames that are whole now.
    pub(super) fn read(&mut self) -> io::Result<Vec<Vec<u8>>> {
        let mut bytes = [0; READ_BYTES];
        let count = match self.stream.read(&mut bytes) {
            Ok(0) => {
                let cause = "it closed the connection";
                return Err(io::Error::new(ErrorKind::ConnectionReset, cause));
            }
            Ok(count) => count,
            Err(e) if matches!(e.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => 0,
            Err(error) => return Err(error),
        };
        self.input.extend(bytes.get(..count).unwrap_or_default());

        let (mut bodies, mut rest) = (Vec::new(), self.input.as_slice());
        while let Some(body) = peek_frame(rest, MAX_REPLY).map_err(io::Error::other)? {
            bodies.push(body.to_vec());
            rest = rest.get(LENGTH + body.len()..).unwrap_or_default();
        }
        self.input.drain(..self.input.len() - rest.len());
        Ok(bodies)
    }
}
