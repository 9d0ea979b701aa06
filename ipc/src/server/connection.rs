//! One client's socket and its two buffers.

use std::io::{ErrorKind, Read, Write};

use mio::net::UnixStream;
use mio::{Interest, Registry, Token};

use crate::protocol::{FrameError, LENGTH, MAX_REQUEST, Reply, UNASKED, peek_frame};

/// The buffer space for replies, in addition to the telemetry queue. While a client leaves more
/// unread, its requests are not read. So replies are never dropped, and their memory is bounded.
const REPLY_ROOM: usize = 64 * 1024;
const INPUT_BYTES: usize = 2 * MAX_REQUEST;

pub(super) struct Connection {
    stream: UnixStream,
    input: Box<[u8]>,
    /// The part of `input` that is read and not yet taken.
    unread: std::ops::Range<usize>,
    output: Vec<u8>,
    written: usize,
    queue_bytes: usize,
    /// Items dropped since the client was last told.
    lost: u64,
    readable: bool,
    /// A write returned `WouldBlock`, and no writable event has come since.
    full: bool,
    /// Whether the socket is polled for writability. If it always were, each read by the client
    /// would wake the loop.
    watching_room: bool,
    /// The kernel has reported that the client closed its sending side. Some requests may still be
    /// unread.
    ending: bool,
    /// Every request is read.
    ended: bool,
    /// The client has closed its receiving side.
    write_closed: bool,
}

impl Connection {
    pub(super) fn new(stream: UnixStream, queue_bytes: usize) -> Self {
        Self {
            stream,
            input: vec![0; INPUT_BYTES].into(),
            unread: 0..0,
            // Only the pages that a backlog reaches become resident.
            output: Vec::with_capacity(2 * (queue_bytes + REPLY_ROOM)),
            written: 0,
            queue_bytes,
            lost: 0,
            readable: true,
            full: false,
            watching_room: false,
            ending: false,
            ended: false,
            write_closed: false,
        }
    }

    pub(super) fn wake(&mut self, event: &mio::event::Event) {
        self.ending |= event.is_read_closed() || event.is_error();
        self.readable |= event.is_readable() || self.ending;
        self.full &= !event.is_writable();
        self.write_closed |= event.is_write_closed();
    }

    /// Polls for writability only while the socket is full.
    pub(super) fn watch(&mut self, registry: &Registry, token: Token) {
        if self.watching_room == self.lacks_room() {
            return;
        }
        self.watching_room = self.lacks_room();
        let interests = if self.watching_room {
            Interest::READABLE | Interest::WRITABLE
        } else {
            Interest::READABLE
        };
        if registry
            .reregister(&mut self.stream, token, interests)
            .is_err()
        {
            (self.ended, self.write_closed) = (true, true);
        }
    }

    fn lacks_room(&self) -> bool {
        self.backlog() > 0 && (self.full || self.watching_room)
    }

    /// Whether it needs a turn without a new event.
    pub(super) fn has_work(&self) -> bool {
        self.has_input() || self.is_over() || self.watching_room != self.lacks_room()
    }

    fn backlog(&self) -> usize {
        if self.write_closed {
            0
        } else {
            self.output.len() - self.written
        }
    }

    fn buffered(&self) -> &[u8] {
        self.input.get(self.unread.clone()).unwrap_or_default()
    }

    /// Whether [`next_frame`](Self::next_frame) may have something without a new event.
    fn has_input(&self) -> bool {
        let waiting =
            self.readable && !self.ended || peek_frame(self.buffered(), MAX_REQUEST) != Ok(None);
        waiting && self.backlog() <= self.queue_bytes + REPLY_ROOM
    }

    /// Whether the client has gone, and all that it sent has been taken.
    pub(super) fn is_over(&self) -> bool {
        self.ended && self.write_closed && !self.has_input()
    }

    /// Copies the body of the next frame to `body`, and tells whether there was one.
    pub(super) fn next_frame(&mut self, body: &mut Vec<u8>) -> Result<bool, FrameError> {
        while self.has_input() {
            if let Some(frame) = peek_frame(self.buffered(), MAX_REQUEST)? {
                body.clear();
                body.extend_from_slice(frame);
                self.unread.start += LENGTH + body.len();
                return Ok(true);
            }
            self.read();
        }
        Ok(false)
    }

    fn read(&mut self) {
        self.input.copy_within(self.unread.clone(), 0);
        self.unread = 0..self.unread.len();
        let room = self.input.get_mut(self.unread.end..).unwrap_or_default();
        match self.stream.read(room) {
            Ok(0) => self.ended = true,
            Ok(count) => {
                // A short read means that the socket is empty. This saves the read that would
                // return `WouldBlock`.
                self.readable = count == room.len() || self.ending;
                self.unread.end += count;
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => self.readable = false,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(_) => (self.ended, self.write_closed) = (true, true),
        }
    }

    /// Queues a reply, whatever the backlog.
    pub(super) fn reply(&mut self, tag: u32, reply: &Reply) {
        if !self.write_closed {
            reply.write(tag, &mut self.output);
        }
    }

    /// Queues the frame of an item unless the client is behind, and tells whether it did.
    pub(super) fn offer(&mut self, frame: &[u8]) -> bool {
        let room = self.lost == 0 && self.backlog() + frame.len() <= self.queue_bytes;
        if !room {
            self.lost += 1;
        } else if !self.write_closed {
            self.output.extend_from_slice(frame);
        }
        room
    }

    /// Writes what the socket takes.
    pub(super) fn flush(&mut self) {
        loop {
            if self.lost > 0 && self.backlog() <= self.queue_bytes / 2 {
                let count = std::mem::take(&mut self.lost);
                self.reply(UNASKED, &Reply::Lost { count });
            }
            if self.full && self.watching_room || self.backlog() == 0 {
                break;
            }
            match self
                .stream
                .write(self.output.get(self.written..).unwrap_or_default())
            {
                Ok(count) => (self.written, self.full) = (self.written + count, false),
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    self.full = true;
                    break;
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(_) => self.write_closed = true,
            }
        }
        // Compact `output` only once at least half of it is written, for a constant amortised cost
        // per byte.
        if self.written >= self.backlog() {
            self.output.drain(..self.output.len() - self.backlog());
            self.written = 0;
        }
    }
}
