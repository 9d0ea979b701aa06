//! One client's socket and its two buffers.

use std::io::{ErrorKind, Read, Write};

use mio::net::UnixStream;
use mio::{Interest, Registry, Token};

use crate::protocol::{FrameError, LENGTH, MAX_REQUEST, Reply, UNASKED, peek_frame};

/// The room for replies beyond the queue of telemetry. A client that leaves more unread is not
/// listened to until it reads, so that no reply is ever dropped and none piles up without bound.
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
    /// The socket has refused a write, and has not been said to have room since.
    full: bool,
    /// Whether the kernel is to tell of room. It would do so after each read of the client.
    watching_room: bool,
    /// The kernel has told of the end of the client's requests. Some may still be unread.
    ending: bool,
    /// Every request is read.
    ended: bool,
    /// The client takes no more replies.
    deaf: bool,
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
            deaf: false,
        }
    }

    pub(super) fn wake(&mut self, event: &mio::event::Event) {
        self.ending |= event.is_read_closed() || event.is_error();
        self.readable |= event.is_readable() || self.ending;
        self.full &= !event.is_writable();
        self.deaf |= event.is_write_closed();
    }

    /// Asks the kernel to tell of room for as long as it is lacking.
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
            (self.ended, self.deaf) = (true, true);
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
        if self.deaf {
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
        self.ended && self.deaf && !self.has_input()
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
                // A short read has emptied the socket, which spares the call that would say so.
                self.readable = count == room.len() || self.ending;
                self.unread.end += count;
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => self.readable = false,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(_) => (self.ended, self.deaf) = (true, true),
        }
    }

    /// Queues a reply, whatever the backlog.
    pub(super) fn reply(&mut self, tag: u32, reply: &Reply) {
        if !self.deaf {
            reply.write(tag, &mut self.output);
        }
    }

    /// Queues the frame of an item unless the client is behind, and tells whether it did.
    pub(super) fn offer(&mut self, frame: &[u8]) -> bool {
        let room = self.lost == 0 && self.backlog() + frame.len() <= self.queue_bytes;
        if !room {
            self.lost += 1;
        } else if !self.deaf {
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
                Err(_) => self.deaf = true,
            }
        }
        // Moving the rest only once as much has gone keeps the cost for each byte constant.
        if self.written >= self.backlog() {
            self.output.drain(..self.output.len() - self.backlog());
            self.written = 0;
        }
    }
}
