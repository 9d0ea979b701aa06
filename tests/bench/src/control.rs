//! A plain client of the socket, for setting a daemon up.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;

use flightd_ipc::protocol::{Byte, LENGTH, Reply, Request, VERSION};
use flightd_ipc::{Kinds, Status};

use crate::program::Program;
use crate::{PATIENCE, Result};

/// It reads nothing ahead, so its stream can be handed on.
pub struct Control {
    pub stream: UnixStream,
    body: Vec<u8>,
}

impl Control {
    pub fn connect(daemon: &Program) -> Result<Self> {
        let stream = daemon.wait_for("the socket", || UnixStream::connect(daemon.socket()).ok())?;
        stream.set_read_timeout(Some(PATIENCE))?;
        let mut this = Self {
            stream,
            body: Vec::new(),
        };
        this.ask(
            Request::Hello { version: VERSION },
            Reply::Hello { version: VERSION },
        )?;
        Ok(this)
    }

    /// A new client that gets the events that fit `pattern`.
    pub fn subscribe(daemon: &Program, pattern: &str) -> Result<Self> {
        let mut this = Self::connect(daemon)?;
        let kinds = Kinds {
            events: true,
            products: false,
            packets: false,
        };
        this.ask(
            Request::Subscribe {
                kinds,
                latest: false,
                pattern,
            },
            Reply::Done,
        )?;
        Ok(this)
    }

    /// Sends a command `count` times at once, and waits until all have succeeded.
    pub fn command(&mut self, count: usize, arm: bool, id: u16, arguments: &[u8]) -> Result<()> {
        let request = frame(Request::Command { arm, id, arguments });
        self.stream.write_all(&request.repeat(count))?;
        let status = Byte(Status::Success);
        (0..count).try_for_each(|_| self.expect(Reply::Answer { status }))
    }

    fn ask(&mut self, request: Request, wanted: Reply) -> Result<()> {
        self.stream.write_all(&frame(request))?;
        self.expect(wanted)
    }

    fn expect(&mut self, wanted: Reply) -> Result<()> {
        match self.reply()? {
            reply if reply == wanted => Ok(()),
            reply => Err(format!("the daemon sent {reply:?} instead of {wanted:?}").into()),
        }
    }

    pub fn reply(&mut self) -> Result<Reply<'_>> {
        let mut length = [0; LENGTH];
        self.stream.read_exact(&mut length)?;
        self.body.resize(u32::from_be_bytes(length) as usize, 0);
        self.stream.read_exact(&mut self.body)?;
        Ok(Reply::read(&self.body)?.1)
    }
}

pub fn frame(request: Request) -> Vec<u8> {
    let mut frame = Vec::new();
    request.write(1, &mut frame);
    frame
}
