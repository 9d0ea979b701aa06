//! The protocol on a station's `files.sock`, and its client.
//!
//! A message is a type byte, a 16-bit length and that many bytes. The station begins with [`HELLO`].
//! A client sends a PDU for each [`CREDIT`] that it has got, so PDUs wait in the engine and not in the station.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::channel::{Channel, Downlinked, NO_FILES, Profile};
use crate::failure::{Failure, Result};

/// The socket's name in the station's folder.
pub const SOCKET: &str = "files.sock";

pub const HELLO: u8 = b'H';
pub const CREDIT: u8 = b'C';
pub const PDU: u8 = b'P';
pub const TELEMETRY: u8 = b'T';
pub const REFUSAL: u8 = b'R';

const VERSION: u8 = 1;
const READ: usize = 64 << 10;

pub fn put(ty: u8, body: &[u8], out: &mut Vec<u8>) {
    out.push(ty);
    out.extend((body.len() as u16).to_be_bytes());
    out.extend_from_slice(body);
}

/// The version, and the profile in JSON.
pub fn put_hello(profile: Profile, out: &mut Vec<u8>) {
    let json = serde_json::to_vec(&profile).unwrap_or_default();
    put(HELLO, &[&[VERSION], &json[..]].concat(), out);
}

fn read_hello(body: &[u8]) -> Option<Profile> {
    serde_json::from_slice(body.strip_prefix(&[VERSION])?).ok()
}

/// The messages that have come from a stream.
#[derive(Default)]
pub struct Messages {
    bytes: Vec<u8>,
    start: usize,
}

impl Messages {
    fn first(&self) -> Option<(u8, &[u8])> {
        let (&[ty, high, low], rest) = self.bytes.get(self.start..)?.split_first_chunk()?;
        Some((ty, rest.get(..u16::from_be_bytes([high, low]).into())?))
    }

    pub fn is_ready(&self) -> bool {
        self.first().is_some()
    }

    pub fn next(&mut self) -> Option<(u8, Vec<u8>)> {
        let (ty, body) = self.first().map(|(ty, body)| (ty, body.to_vec()))?;
        self.start += 3 + body.len();
        Some((ty, body))
    }

    /// Reads until a message is whole or nothing more has come. The end of the stream is an error.
    pub fn fill(&mut self, mut stream: impl Read) -> io::Result<()> {
        while !self.is_ready() {
            self.bytes.drain(..std::mem::take(&mut self.start));
            match stream
                .by_ref()
                .take(READ as u64)
                .read_to_end(&mut self.bytes)
            {
                Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                other => _ = other?,
            }
        }
        Ok(())
    }
}

/// The channel through a station.
pub struct Relayed {
    stream: UnixStream,
    messages: Messages,
    profile: Profile,
    credits: u32,
}

fn lost(error: io::Error) -> Failure {
    Failure::NoAnswer(format!("lost the connection to the station: {error}"))
}

fn wait(stream: &UnixStream, most: Duration) -> bool {
    // `poll` counts whole milliseconds, and must not wake too early.
    let most = PollTimeout::try_from(most + Duration::from_micros(999)).unwrap_or(PollTimeout::MAX);
    poll(&mut [PollFd::new(stream.as_fd(), PollFlags::POLLIN)], most) != Ok(0)
}

impl Relayed {
    /// Through the station whose socket for commands is at `path`.
    pub fn connect(path: &std::path::Path, timeout: Duration) -> Result<Self> {
        let path = path.canonicalize().map_err(lost)?;
        // The station's folder may be too long for a socket's address, except by a relative path.
        let folder = File::open(path.with_file_name(".")).map_err(lost)?;
        match UnixStream::connect(format!("/proc/self/fd/{}/{SOCKET}", folder.as_raw_fd())) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                Err(Failure::Usage(NO_FILES.into()))
            }
            stream => Self::new(stream.map_err(lost)?, timeout),
        }
    }

    pub fn new(stream: UnixStream, timeout: Duration) -> Result<Self> {
        stream.set_nonblocking(true).map_err(lost)?;
        let mut messages = Messages::default();
        while !messages.is_ready() {
            if !wait(&stream, timeout) {
                return Err(lost(ErrorKind::TimedOut.into()));
            }
            messages.fill(&stream).map_err(lost)?;
        }
        let profile = match messages.next() {
            Some((HELLO, body)) => read_hello(&body)
                .ok_or("the station runs another version of flightctl (use the same for both)"),
            _ => Err("the station has too many transfers (wait until one has ended)"),
        };
        let profile = profile.map_err(|cause| Failure::Unsuccessful(cause.into()))?;
        Ok(Self {
            stream,
            messages,
            profile,
            credits: 0,
        })
    }
}

impl Channel for Relayed {
    fn profile(&self) -> Profile {
        self.profile
    }

    fn receive(&mut self) -> Result<Option<Downlinked>> {
        loop {
            self.messages.fill(&self.stream).map_err(lost)?;
            return Ok(Some(match self.messages.next() {
                None => return Ok(None),
                Some((PDU, pdu)) => Downlinked::Pdu(pdu),
                Some((TELEMETRY, _)) => Downlinked::Telemetry,
                Some((REFUSAL, _)) => Downlinked::Refusal,
                Some((ty, _)) => {
                    self.credits += u32::from(ty == CREDIT);
                    continue;
                }
            }));
        }
    }

    fn is_free(&self) -> bool {
        self.credits > 0
    }

    fn send(&mut self, pdu: &[u8]) -> Result {
        let mut message = Vec::new();
        put(PDU, pdu, &mut message);
        self.credits -= 1;
        // The PDUs of all credits fit in the socket's buffer.
        self.stream.write_all(&message).map_err(lost)
    }

    fn sleep(&mut self, most: Duration) -> Result {
        if !self.messages.is_ready() {
            wait(&self.stream, most);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn messages_arrive_whole_in_any_pieces(sent: Vec<(u8, Vec<u8>)>, piece in 1..300_usize) {
            let (mut near, far) = UnixStream::pair().unwrap();
            far.set_nonblocking(true).unwrap();
            let (mut bytes, mut messages, mut got) = (Vec::new(), Messages::default(), Vec::new());
            sent.iter().take(8).for_each(|(ty, body)| put(*ty, body, &mut bytes));
            for piece in bytes.chunks(piece) {
                near.write_all(piece).unwrap();
                messages.fill(&far).unwrap();
                got.extend(std::iter::from_fn(|| messages.next()));
            }
            prop_assert_eq!(&got[..], &sent[..sent.len().min(8)]);
        }
    }
}
