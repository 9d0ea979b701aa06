//! Connects to a TCP server by its name, which the daemon's own client cannot wait for.

use std::io;
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::sync::{Mutex, PoisonError};
use std::thread;
use std::time::Duration;

/// How long the caller is held up by an attempt to connect again.
const GLANCE: Duration = Duration::from_millis(50);

enum State {
    New,
    Idle,
    Trying(Receiver<io::Result<TcpStream>>),
}

pub struct Dialer {
    server: String,
    timeout: Duration,
    state: Mutex<State>,
}

impl Dialer {
    /// Each address of `server` is tried for `timeout`.
    pub fn new(server: String, timeout: Duration) -> Self {
        Self {
            server,
            timeout,
            state: Mutex::new(State::New),
        }
    }

    /// The first call blocks. Later attempts run on a thread, because a station must serve its clients
    /// while the server or the name service is unreachable: `WouldBlock` asks to call again.
    pub fn connect(&self) -> io::Result<TcpStream> {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        let attempt = match std::mem::replace(&mut *state, State::Idle) {
            State::New => return connect(&self.server, self.timeout),
            State::Trying(attempt) => attempt,
            State::Idle => {
                let ((tell, attempt), server) = (mpsc::channel(), self.server.clone());
                let timeout = self.timeout;
                thread::Builder::new().spawn(move || drop(tell.send(connect(&server, timeout))))?;
                attempt
            }
        };
        attempt.recv_timeout(GLANCE).unwrap_or_else(|error| {
            if error == RecvTimeoutError::Timeout {
                *state = State::Trying(attempt);
            }
            Err(io::ErrorKind::WouldBlock.into())
        })
    }
}

fn connect(server: &str, timeout: Duration) -> io::Result<TcpStream> {
    let mut stream = Err(io::Error::other("the host has no address"));
    for address in server.to_socket_addrs()? {
        stream = stream.or_else(|_| TcpStream::connect_timeout(&address, timeout));
    }
    stream
}
