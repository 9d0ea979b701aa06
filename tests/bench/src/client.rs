//! The one client that is timed, against the daemon and the bare server alike.

use std::fs::File;
use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::time::Instant;

use flightd_ipc::protocol::{Byte, LENGTH, MAX_REPLY, Reply, Request, peek_frame};
use flightd_ipc::{Kind, Status};
use flightd_wire::{CommandPacket, EventRecord, PrimaryHeader, SequenceCount};
use nix::sys::socket::{setsockopt, sockopt};
use nix::sys::time::TimeVal;

use crate::control::{Control, frame};
use crate::program::Program;
use crate::{PATIENCE, Result};

/// `router.noop`.
const NOOP: u16 = 0x0300;
/// The most commands that are sent at a time.
pub const BATCH: usize = 256;
/// The messages that answer a no-op.
const PARTS: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Way {
    Tcp,
    Socket,
}

/// A message of the server.
struct Message {
    length: usize,
    /// Its place in the answer to a no-op. Housekeeping has none.
    part: Option<usize>,
}

impl Way {
    /// The message that `bytes` begin with, once it is whole.
    fn message(self, bytes: &[u8]) -> Result<Option<Message>> {
        if self == Self::Tcp {
            let packet = PrimaryHeader::peek(bytes)
                .and_then(|header| Some((header.apid(), bytes.get(..header.packet_len())?)));
            return Ok(packet.map(|(apid, packet)| {
                // No CRC is checked: that would be a rest for the server in each batch.
                let data = packet.get(PrimaryHeader::LEN + 8..packet.len() - 2);
                let event = data
                    .filter(|_| apid == EventRecord::APID)
                    .and_then(EventRecord::parse);
                Message {
                    length: packet.len(),
                    part: event.and_then(|event| part(event.id, event.parameters)),
                }
            }));
        }
        let Some(body) = peek_frame(bytes, MAX_REPLY)? else {
            return Ok(None);
        };
        let part = match Reply::read(body)?.1 {
            Reply::Item {
                kind: Byte(Kind::Event),
                id,
                bytes,
                ..
            } => part(id, bytes),
            Reply::Answer {
                status: Byte(Status::Success),
            } => Some(PARTS - 1),
            reply => return Err(format!("the daemon sent {reply:?}").into()),
        };
        Ok(Some(Message {
            length: LENGTH + body.len(),
            part,
        }))
    }
}

fn part(event: u16, fields: &[u8]) -> Option<usize> {
    let noop_at = |place: usize| fields.get(place..place + 2) == Some(&NOOP.to_be_bytes());
    match event {
        0x0300 if noop_at(2) => Some(0), // router.command_received
        0x030A => Some(1),               // router.noop_received
        0x0301 if noop_at(4) => Some(2), // router.command_execution_successful
        0x0701 if noop_at(2) => Some(3), // system.command_outcome
        _ => None,
    }
}

/// The bytes of a no-op, and of the daemon's answer.
pub struct Dialect {
    pub way: Way,
    pub request: Vec<u8>,
    pub answer: Vec<u8>,
}

impl Dialect {
    /// Asks a daemon of its own.
    pub fn learn(way: Way) -> Result<Self> {
        let (id, arguments) = (NOOP, &[][..]);
        let request = match way {
            Way::Tcp => CommandPacket {
                sequence: SequenceCount::new(1),
                id,
                arguments,
            }
            .to_bytes(),
            Way::Socket => frame(Request::Command {
                arm: false,
                id,
                arguments,
            }),
        };
        let mut this = Self {
            way,
            request,
            answer: Vec::new(),
        };
        let daemon = Program::daemon("")?;
        let mut client = Client::connect(&daemon, &this)?;
        client.send(1)?;
        this.answer = client.copy_answer()?;
        Ok(this)
    }
}

pub struct Client {
    way: Way,
    stream: File,
    /// A whole batch of them.
    requests: Vec<u8>,
    answer_length: usize,
    buffer: Vec<u8>,
    filled: usize,
    /// The parts of answers so far.
    parts: usize,
}

impl Client {
    /// On the socket, it subscribes to every event.
    pub fn connect(server: &Program, dialect: &Dialect) -> Result<Self> {
        let stream: OwnedFd = match dialect.way {
            Way::Tcp => {
                let stream =
                    server.wait_for("the port", || TcpStream::connect(server.address).ok())?;
                stream.set_nodelay(true)?;
                stream.into()
            }
            Way::Socket if server.is_daemon => Control::subscribe(server, "*")?.stream.into(),
            Way::Socket => server
                .wait_for("the socket", || UnixStream::connect(server.socket()).ok())?
                .into(),
        };
        let patience = TimeVal::new(PATIENCE.as_secs() as _, 0);
        setsockopt(&stream, sockopt::ReceiveTimeout, &patience)?;
        setsockopt(&stream, sockopt::SendTimeout, &patience)?;
        Ok(Self {
            way: dialect.way,
            stream: stream.into(),
            requests: dialect.request.repeat(BATCH),
            answer_length: dialect.answer.len(),
            buffer: vec![0; 256 << 10],
            filled: 0,
            parts: 0,
        })
    }

    /// The seconds from sending `count` no-ops until the last byte of their answers is here.
    pub fn exchange(&mut self, count: usize) -> Result<f64> {
        let start = Instant::now();
        self.send(count)?;
        Ok((self.receive(count)? - start).as_secs_f64())
    }

    pub fn send(&mut self, count: usize) -> Result<()> {
        let length = self.requests.len() / BATCH * count;
        Ok(self.stream.write_all(&self.requests[..length])?)
    }

    /// Takes `count` answers and tells when they were here. Only then are they checked, since the
    /// time for that would hide some of the difference between two servers.
    pub fn receive(&mut self, count: usize) -> Result<Instant> {
        let (end, mut missing) = (self.parts + count * PARTS, count * self.answer_length);
        loop {
            while self.filled < missing {
                self.read()?;
            }
            let here = Instant::now();
            self.check(end, |part| missing = missing.saturating_sub(part.len()))?;
            if self.parts == end {
                return Ok(here);
            }
            self.read()?;
        }
    }

    /// Takes the next answer, whatever its length. From then on that is the length of each.
    pub fn copy_answer(&mut self) -> Result<Vec<u8>> {
        let (end, mut answer) = (self.parts + PARTS, Vec::new());
        while self.parts < end {
            self.read()?;
            self.check(end, |part| answer.extend_from_slice(part))?;
        }
        self.answer_length = answer.len();
        Ok(answer)
    }

    /// Takes whole messages from the buffer until `end` parts have come, each in its turn.
    fn check(&mut self, end: usize, mut take: impl FnMut(&[u8])) -> Result<()> {
        let mut start = 0;
        while self.parts < end {
            let bytes = &self.buffer[start..self.filled];
            let Some(Message { length, part }) = self.way.message(bytes)? else {
                break;
            };
            if let Some(part) = part {
                if part != self.parts % PARTS {
                    return Err(
                        format!("an event of command {} was lost", self.parts / PARTS + 1).into(),
                    );
                }
                self.parts += 1;
                take(&bytes[..length]);
            }
            start += length;
        }
        self.buffer.copy_within(start..self.filled, 0);
        self.filled -= start;
        Ok(())
    }

    fn read(&mut self) -> Result<()> {
        match self.stream.read(&mut self.buffer[self.filled..]) {
            Ok(0) => return Err("the server has closed the connection".into()),
            Ok(count) => self.filled += count,
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                return Err(format!("an answer was lost: nothing came for {PATIENCE:?}").into());
            }
            Err(error) => return Err(error.into()),
        }
        Ok(())
    }
}
