//! The client of the socket. It has no thread: it works while one of its methods runs.

mod connection;
mod inbox;
mod message;
mod process;
mod upkeep;

use std::collections::BTreeSet;
use std::fmt::Display;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use flightd_components::dictionary::{Argument, Dictionary, Item, Kind};
use flightd_components::{Payload, Status};
use flightd_wire::MAX_ARGUMENTS;
use nix::sys::epoll::{Epoll, EpollCreateFlags};

use crate::protocol::{Kinds, NOTICES, Request};
use crate::server::MAX_PATTERN;
use connection::Connection;
use inbox::Inbox;
pub use message::{Call, Dropped, Error, Message, Receipt, Sample};
use upkeep::{Exchange, FIRST_RETRY, FIRST_TAG};

/// The most samples that wait in the client during blocking calls.
const MAX_WAITING: usize = 4096;
/// The most submitted commands whose answers the caller has yet to receive.
const MAX_SUBMITTED: usize = 1024;
/// Publishing blocks while more than this many bytes are unsent.
const MAX_BACKLOG: usize = 64 * 1024;

/// A connection to flightd that reconnects automatically.
///
/// After a restart of the daemon it fetches the dictionary, attaches and subscribes again. It never
/// sends a command twice.
///
/// ```no_run
/// use std::time::Duration;
/// use flightd_ipc::{Client, Kinds, Message, find_socket};
///
/// let mut client = Client::connect(find_socket(), Duration::from_secs(5))?;
/// client.subscribe("router.*", Kinds::ALL, false)?;
/// println!("{}", client.send("router.noop_arg", &[&42])?);
/// while let Some(message) = client.receive(None)? {
///     if let Message::Sample(sample) = message {
///         println!("{} {:?}", sample.name(), sample.value());
///     }
/// }
/// # Ok::<(), flightd_ipc::Error>(())
/// ```
///
/// In a poll loop of your own, wait until [`as_fd`](AsFd::as_fd) is readable or the
/// [`deadline`](Self::deadline) has come, then call [`step`](Self::step) until it gives `None`.
/// The descriptor stays the same over reconnections. Send with [`submit`](Self::submit) there.
pub struct Client {
    path: PathBuf,
    timeout: Duration,
    /// Level-triggered, and holds only the present connection.
    epoll: Epoll,
    connection: Option<Connection>,
    /// How many connections the client has made.
    connections: u64,
    /// The replies that the connection's set-up still waits for.
    handshake_replies: usize,
    /// Why the client is disconnected.
    disconnect_cause: Option<io::Error>,
    retry_at: Instant,
    retry_after: Duration,
    dictionary: Arc<Dictionary>,
    subscriptions: Vec<(String, Kinds, bool)>,
    process: Option<String>,
    heartbeat_at: Option<Instant>,
    last_tag: u32,
    exchange: Option<Exchange>,
    submitted: BTreeSet<u32>,
    unreceived_answers: usize,
    inbox: Inbox,
    /// The last `Reply::Lines`.
    lines: String,
    /// The last `Reply::Dropped`.
    dropped: Dropped,
    on_notice: Option<OnNotice>,
}

type OnNotice = Box<dyn Fn(&str) + Send + Sync>;

impl Client {
    /// Connects and fetches the dictionary. Without a daemon it fails at once. `timeout` bounds each
    /// wait of a blocking call: for a connection, for room, and for the answer.
    pub fn connect(path: impl Into<PathBuf>, timeout: Duration) -> Result<Self, Error> {
        let mut client = Self {
            path: path.into(),
            timeout,
            epoll: Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC).map_err(io::Error::from)?,
            connection: None,
            connections: 0,
            handshake_replies: 0,
            disconnect_cause: None,
            retry_at: Instant::now(),
            retry_after: FIRST_RETRY,
            dictionary: Arc::new(Dictionary::new(0)),
            subscriptions: Vec::new(),
            process: None,
            heartbeat_at: None,
            last_tag: 0,
            exchange: None,
            submitted: BTreeSet::new(),
            unreceived_answers: 0,
            inbox: Inbox::default(),
            lines: String::new(),
            dropped: Dropped::default(),
            on_notice: None,
        };
        client.wait(|client| client.is_connected() || client.disconnect_cause.is_some())?;
        client.check_connected()?;
        Ok(client)
    }

    /// Changes how long a blocking call waits.
    pub fn set_timeout(&mut self, timeout: Duration) {
        self.timeout = timeout;
    }

    /// Whether the client was connected at the end of its last call.
    pub fn is_connected(&self) -> bool {
        self.connection.is_some() && self.handshake_replies == 0
    }

    /// The dictionary of the daemon that the client last spoke to.
    pub fn dictionary(&self) -> &Arc<Dictionary> {
        &self.dictionary
    }

    /// The latest value of each data product that has one.
    pub fn get(&mut self) -> Result<Vec<Sample>, Error> {
        self.ask(&Request::Get).map(|(samples, _)| samples)
    }

    /// The answer to a request that the daemon answers with lines of text.
    #[doc(hidden)]
    pub fn lines(&mut self, request: &Request) -> Result<Vec<String>, Error> {
        self.lines.clear();
        self.ask(request)?;
        Ok(self.lines.lines().map(String::from).collect())
    }

    /// Has `take` called with each notice of a ground station, also during a blocking call.
    #[doc(hidden)]
    pub fn on_notice(&mut self, take: impl Fn(&str) + Send + Sync + 'static) -> Result<(), Error> {
        self.on_notice = Some(Box::new(take));
        self.subscribe("", NOTICES, false)
    }

    /// Adds the items whose names fit `pattern`, in which `*` stands for any text. With `latest`,
    /// the present values of the data products come first, after each reconnection too.
    pub fn subscribe(&mut self, pattern: &str, kinds: Kinds, latest: bool) -> Result<(), Error> {
        if pattern.len() > MAX_PATTERN {
            let cause = format!("a pattern has {MAX_PATTERN} bytes at most");
            return Err(Error::Invalid(cause));
        }
        self.ask(&Request::Subscribe {
            kinds,
            latest,
            pattern,
        })?;
        self.subscriptions.push((pattern.into(), kinds, latest));
        Ok(())
    }

    /// Sends a command and waits for its outcome. The arguments stand in order, as for `flightctl`.
    pub fn send(&mut self, name: &str, arguments: &[&dyn Display]) -> Result<Status, Error> {
        self.send_named(name, arguments, false)
    }

    /// As [`send`](Self::send), with an arm right before it that no other command can use.
    pub fn send_armed(&mut self, name: &str, arguments: &[&dyn Display]) -> Result<Status, Error> {
        self.send_named(name, arguments, true)
    }

    /// Sends any id with any arguments, and waits for the outcome.
    pub fn send_bytes(&mut self, id: u16, arguments: &[u8], arm: bool) -> Result<Status, Error> {
        let (_, status) = self.ask(&command(id, arguments, arm)?)?;
        status.ok_or(Error::Interrupted)
    }

    /// As [`send_bytes`](Self::send_bytes), without waiting. Exactly one [`Message::Answer`] follows.
    /// At most 1024 may be outstanding. [`Dictionary::encode`] makes the arguments.
    pub fn submit(&mut self, id: u16, arguments: &[u8], arm: bool) -> Result<Receipt, Error> {
        let request = command(id, arguments, arm)?;
        if self.unreceived_answers >= MAX_SUBMITTED {
            let cause = format!("{MAX_SUBMITTED} commands are outstanding: receive their answers");
            return Err(Error::Invalid(cause));
        }
        self.work(Some(Instant::now()))?;
        self.check_connected()?;
        let tag = self.next_tag();
        self.submitted.insert(tag);
        self.unreceived_answers += 1;
        self.post(tag, &request);
        Ok(Receipt(tag))
    }

    /// The next message, or `None` if none came within `timeout`. Without a timeout it waits for ever.
    pub fn receive(&mut self, timeout: Option<Duration>) -> Result<Option<Message>, Error> {
        if self.heartbeat_at.is_some_and(|at| at <= Instant::now()) {
            self.heartbeat();
        }
        let until = timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        self.work_until(until, |client| !client.inbox.is_empty())?;
        let message = self.inbox.pop();
        self.unreceived_answers -= usize::from(matches!(message, Some(Message::Answer(..))));
        Ok(message)
    }

    /// Does what is due without blocking, and gives the next message if there is one.
    pub fn step(&mut self) -> Result<Option<Message>, Error> {
        loop {
            let message = self.receive(Some(Duration::ZERO))?;
            // Read until the socket is empty: an edge-triggered caller gets no new event for unread
            // bytes.
            if message.is_some() || !self.is_ready()? {
                return Ok(message);
            }
        }
    }

    /// When [`step`](Self::step) has work even if the descriptor stays quiet.
    pub fn deadline(&self) -> Option<Instant> {
        if self.inbox.is_empty() {
            self.next_deadline()
        } else {
            Some(Instant::now())
        }
    }

    /// Waits until the socket has taken all that was submitted and published, as before an exit.
    pub fn flush(&mut self) -> Result<(), Error> {
        self.drain_to(0)
    }

    fn is_ready(&self) -> Result<bool, Error> {
        let mut events = [nix::sys::epoll::EpollEvent::empty()];
        Ok(self
            .epoll
            .wait(&mut events, 0_u8)
            .map_err(io::Error::from)?
            > 0)
    }

    fn backlog(&self) -> usize {
        self.connection.as_ref().map_or(0, Connection::backlog)
    }

    fn wait(&mut self, done: impl Fn(&Self) -> bool) -> Result<bool, Error> {
        self.work_until(Instant::now().checked_add(self.timeout), done)
    }

    fn drain_to(&mut self, bytes: usize) -> Result<(), Error> {
        let drained = self.wait(|client| client.backlog() <= bytes)?;
        drained.then_some(()).ok_or(Error::Timeout(self.timeout))
    }

    fn check_connected(&self) -> Result<(), Error> {
        if self.is_connected() {
            return Ok(());
        }
        let cause = match self
            .disconnect_cause
            .as_ref()
            .filter(|_| self.connection.is_none())
        {
            Some(disconnect_cause) => {
                io::Error::new(disconnect_cause.kind(), disconnect_cause.to_string())
            }
            None => io::Error::new(io::ErrorKind::TimedOut, "it does not answer"),
        };
        let path = self.path.clone();
        Err(Error::Unreachable { path, cause })
    }

    /// Waits for a connection with room to send. It polls first, to detect a daemon that exited
    /// while the caller was busy.
    fn get_ready(&mut self) -> Result<(), Error> {
        self.work(Some(Instant::now()))?;
        let ready = self.wait(|client| client.is_connected() && client.backlog() <= MAX_BACKLOG)?;
        self.check_connected()?;
        ready.then_some(()).ok_or(Error::Timeout(self.timeout))
    }

    fn next_tag(&mut self) -> u32 {
        self.last_tag = self.last_tag.wrapping_add(1).max(FIRST_TAG);
        self.last_tag
    }

    fn ask(&mut self, request: &Request) -> Result<(Vec<Sample>, Option<Status>), Error> {
        self.get_ready()?;
        self.ask_now(request, self.timeout)
    }

    fn ask_now(
        &mut self,
        request: &Request,
        timeout: Duration,
    ) -> Result<(Vec<Sample>, Option<Status>), Error> {
        let tag = self.next_tag();
        self.exchange = Some(Exchange {
            tag,
            samples: Vec::new(),
            end: None,
        });
        self.post(tag, request);
        let until = Instant::now().checked_add(timeout);
        let waited = self.work_until(until, |client| {
            client.exchange.iter().all(|it| it.end.is_some())
        });
        let exchange = self.exchange.take();
        waited?;
        let ended = exchange.and_then(|Exchange { samples, end, .. }| Some((samples, end?)));
        let (samples, end) = ended.ok_or(Error::Timeout(timeout))?;
        Ok((samples, end?))
    }

    fn send_named(
        &mut self,
        name: &str,
        arguments: &[&dyn Display],
        arm: bool,
    ) -> Result<Status, Error> {
        // Connect before encoding, because a restarted daemon may have other ids.
        self.get_ready()?;
        let (id, arguments) = self.encode(Kind::Command, name, arguments)?;
        let (_, status) = self.ask_now(&command(id, &arguments, arm)?, self.timeout)?;
        status.ok_or(Error::Interrupted)
    }

    fn encode(
        &self,
        kind: Kind,
        name: &str,
        values: &[&dyn Display],
    ) -> Result<(u16, Payload), Error> {
        let item = self.dictionary.find(kind, name);
        let item = item.map_err(|unknown| Error::Invalid(unknown.to_string()))?;
        Ok((item.id, self.encode_item(item, values)?))
    }

    fn encode_item(&self, item: &Item, values: &[&dyn Display]) -> Result<Payload, Error> {
        let texts: Vec<_> = values.iter().map(ToString::to_string).collect();
        let arguments: Vec<_> = texts
            .iter()
            .map(|value| Argument { name: None, value })
            .collect();
        let bytes = self.dictionary.encode(item, &arguments);
        bytes.map_err(Error::Invalid)
    }
}

fn command(id: u16, arguments: &[u8], arm: bool) -> Result<Request<'_>, Error> {
    if arguments.len() > MAX_ARGUMENTS {
        return Err(Error::Invalid(format!(
            "{} bytes of arguments are above the limit of {MAX_ARGUMENTS}",
            arguments.len()
        )));
    }
    Ok(Request::Command { arm, id, arguments })
}

/// Readable when [`Client::step`] has work.
impl AsFd for Client {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.epoll.0.as_fd()
    }
}
