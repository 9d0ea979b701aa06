//! Keeps the connection up, and sorts what arrives on it.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use flightd_components::Timestamp;
use flightd_components::dictionary::Kind;
use nix::errno::Errno;
use nix::sys::epoll::{EpollEvent, EpollFlags, EpollTimeout};

use super::connection::Connection;
use super::{Call, Client, Error, Message, Receipt, Sample};
use crate::protocol::{Byte, Reply, Request, VERSION};

/// The tag of the requests that set a connection up.
const GREETING: u32 = 1;
/// The tag of the requests that are answered only if refused.
pub(super) const UNANSWERED: u32 = 2;
pub(super) const FIRST_TAG: u32 = 3;

pub(super) const FIRST_RETRY: Duration = Duration::from_millis(20);
const LAST_RETRY: Duration = Duration::from_millis(500);

/// The request that a blocking call waits for.
pub(super) struct Exchange {
    pub(super) tag: u32,
    pub(super) samples: Vec<Sample>,
    pub(super) end: Option<Result<Option<flightd_components::Status>, Error>>,
}

impl Client {
    /// Works until `done` holds or `until` has come, and tells which. `None` waits for ever.
    pub(super) fn work_until(
        &mut self,
        until: Option<Instant>,
        done: impl Fn(&Self) -> bool,
    ) -> Result<bool, Error> {
        loop {
            if done(self) {
                return Ok(true);
            }
            self.work([until, self.next_duty()].into_iter().flatten().min())?;
            if until.is_some_and(|until| until <= Instant::now()) {
                return Ok(done(self));
            }
        }
    }

    pub(super) fn next_duty(&self) -> Option<Instant> {
        match self.connection {
            None => Some(self.retry_at),
            Some(_) => self.heartbeat_at,
        }
    }

    /// Waits for the socket until `until` at most, then does what is due.
    pub(super) fn work(&mut self, until: Option<Instant>) -> Result<(), Error> {
        let timeout = until.map_or(EpollTimeout::NONE, |until| {
            let left = until.saturating_duration_since(Instant::now());
            EpollTimeout::try_from(left.as_micros().div_ceil(1000)).unwrap_or(EpollTimeout::MAX)
        });
        let mut events = [EpollEvent::empty()];
        match self.epoll.wait(&mut events, timeout) {
            Ok(0) | Err(Errno::EINTR) => {}
            Ok(_) => loop {
                if let Err(cause) = self.read() {
                    self.lose(cause);
                }
                // What a daemon that has gone left behind has an end, and no command may follow it.
                if self.connection.is_none() || !events[0].events().contains(EpollFlags::EPOLLHUP) {
                    break;
                }
            },
            Err(errno) => return Err(io::Error::from(errno).into()),
        }
        let now = Instant::now();
        if self.connection.is_none() && self.retry_at <= now {
            self.open();
        }
        if self.heartbeat_at.is_some_and(|at| at <= now) {
            self.heartbeat();
        }
        if let Some(connection) = &mut self.connection {
            connection.flush(&self.epoll);
        }
        Ok(())
    }

    pub(super) fn post(&mut self, tag: u32, request: &Request) {
        if let Some(connection) = &mut self.connection {
            connection.queue(tag, request);
            connection.flush(&self.epoll);
        }
    }

    fn open(&mut self) {
        let mut connection = match Connection::open(&self.path, &self.epoll) {
            Ok(connection) => connection,
            Err(cause) => return self.lose(cause),
        };
        let attach = self.process.iter().map(|name| Request::Attach { name });
        let subscriptions = self.subscriptions.iter();
        let greeting = [Request::Hello { version: VERSION }, Request::Dictionary]
            .into_iter()
            .chain(attach)
            .chain(
                subscriptions.map(|(pattern, kinds, latest)| Request::Subscribe {
                    kinds: *kinds,
                    latest: *latest,
                    pattern,
                }),
            );
        self.greetings = greeting
            .map(|request| connection.queue(GREETING, &request))
            .count();
        self.connections += 1;
        self.connection = Some(connection);
    }

    fn lose(&mut self, cause: io::Error) {
        if let Some(connection) = self.connection.take() {
            connection.close(&self.epoll);
        }
        self.heartbeat_at = None;
        self.retry_at = Instant::now() + self.retry_after;
        self.retry_after = (2 * self.retry_after).min(LAST_RETRY);
        self.inbox.forget_calls();
        for tag in std::mem::take(&mut self.submitted) {
            self.inbox.push(Message::Answer(Receipt(tag), None));
        }
        if let Some(exchange) = &mut self.exchange {
            exchange.end.get_or_insert(Err(Error::Interrupted));
        }
        // A refusal is news even while the daemon counts as away: waiting may not cure it.
        let refused_anew = |old: &io::Error| {
            cause.kind() == io::ErrorKind::Other && old.to_string() != cause.to_string()
        };
        if self.trouble.as_ref().is_none_or(refused_anew) {
            self.inbox.push(Message::Disconnected(cause.to_string()));
        }
        self.trouble = Some(cause);
    }

    fn read(&mut self) -> io::Result<()> {
        let Some(connection) = &mut self.connection else {
            return Ok(());
        };
        for body in connection.read()? {
            // What a later daemon sends besides the messages of this version is skipped.
            match Reply::read(&body) {
                Ok((tag, reply)) => self.sort(tag, reply)?,
                Err(nonsense) if self.greetings > 0 => return Err(io::Error::other(nonsense)),
                Err(_) => self.inbox.push(Message::Lost(1)),
            }
        }
        Ok(())
    }

    fn greeted(&mut self, reply: Reply) -> io::Result<()> {
        match reply {
            Reply::Refused { cause, .. } => return Err(io::Error::other(cause)),
            Reply::Dictionary { json } => {
                let unreadable = |why| format!("its dictionary cannot be read: {why}");
                let dictionary = serde_json::from_str(json).map_err(unreadable);
                self.dictionary = Arc::new(dictionary.map_err(io::Error::other)?);
            }
            _ => {}
        }
        self.greetings = self.greetings.saturating_sub(1);
        if self.greetings == 0 {
            self.retry_after = FIRST_RETRY;
            self.heartbeat();
            if self.trouble.take().is_some() {
                self.inbox.push(Message::Reconnected);
            }
        }
        Ok(())
    }

    fn sort(&mut self, tag: u32, reply: Reply) -> io::Result<()> {
        let exchange = self.exchange.as_mut().filter(|waited| waited.tag == tag);
        match (reply, exchange) {
            (Reply::Closed { cause, .. }, _) => return Err(io::Error::other(cause)),
            _ if tag == GREETING => return self.greeted(reply),
            (
                Reply::Item {
                    kind: Byte(kind),
                    id,
                    time,
                    bytes,
                },
                exchange,
            ) => {
                let time = Timestamp::from_bytes(time);
                let sample = Sample::new(&self.dictionary, kind, id, time, bytes);
                match exchange {
                    Some(exchange) => exchange.samples.push(sample),
                    None if tag < FIRST_TAG => self.inbox.push(Message::Sample(sample)),
                    None => {}
                }
            }
            (Reply::Lines { text }, Some(exchange)) => {
                (self.lines, exchange.end) = (text.into(), Some(Ok(None)))
            }
            (Reply::Done, Some(exchange)) => exchange.end = Some(Ok(None)),
            (Reply::Answer { status }, Some(exchange)) => exchange.end = Some(Ok(Some(status.0))),
            (Reply::Refused { refusal, cause }, Some(exchange)) => {
                let cause = cause.into();
                exchange.end = Some(Err(Error::Refused { refusal, cause }));
            }
            (Reply::Answer { status }, None) if self.submitted.remove(&tag) => {
                self.inbox
                    .push(Message::Answer(Receipt(tag), Some(status.0)));
            }
            (Reply::Refused { cause, .. }, None) => {
                self.inbox.push(Message::Refused(cause.into()));
                if self.submitted.remove(&tag) {
                    self.inbox.push(Message::Answer(Receipt(tag), None));
                }
            }
            (Reply::Lost { count }, _) => self.inbox.push(Message::Lost(count)),
            (
                Reply::Execute {
                    ticket,
                    id,
                    arguments,
                },
                _,
            ) => {
                let command = self.dictionary.item(Kind::Command, id);
                self.inbox.push(Message::Call(Call {
                    command: command.cloned().unwrap_or_default(),
                    arguments: arguments.into(),
                    ticket,
                    connection: self.connections,
                }));
            }
            _ => {}
        }
        Ok(())
    }
}
