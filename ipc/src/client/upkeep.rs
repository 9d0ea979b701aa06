//! Reconnects to the daemon, and dispatches its replies.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use flightd_components::Timestamp;
use flightd_components::dictionary::Kind;
use nix::errno::Errno;
use nix::sys::epoll::{EpollEvent, EpollFlags, EpollTimeout};

use super::connection::Connection;
use super::{Call, Client, Dropped, Error, Message, Receipt, Sample};
use crate::protocol::{Byte, Reply, Request, UNASKED, VERSION};

/// The tag of the requests that set a connection up.
const HANDSHAKE: u32 = 1;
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
    /// Runs until `done` is true or `until` has passed, and returns whether `done` is true. `None`
    /// waits for ever.
    pub(super) fn work_until(
        &mut self,
        until: Option<Instant>,
        done: impl Fn(&Self) -> bool,
    ) -> Result<bool, Error> {
        loop {
            if done(self) {
                return Ok(true);
            }
            self.work([until, self.next_deadline()].into_iter().flatten().min())?;
            if until.is_some_and(|until| until <= Instant::now()) {
                return Ok(done(self));
            }
        }
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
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
                    self.disconnect(cause);
                }
                // After a hang-up, read the remaining bytes to their end, so that no command is
                // sent on the dead connection.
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
            Err(cause) => return self.disconnect(cause),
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
        self.handshake_replies = greeting
            .map(|request| connection.queue(HANDSHAKE, &request))
            .count();
        self.connections += 1;
        self.connection = Some(connection);
    }

    /// Ends the connection, with all its requests. The client then connects again.
    #[doc(hidden)]
    pub fn hang_up(&mut self) {
        self.disconnect(io::Error::other("a request has timed out"));
    }

    fn disconnect(&mut self, cause: io::Error) {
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
        // Report a new refusal even while disconnected, because retrying may not resolve it.
        let is_new_refusal = |old: &io::Error| {
            cause.kind() == io::ErrorKind::Other && old.to_string() != cause.to_string()
        };
        if self.disconnect_cause.as_ref().is_none_or(is_new_refusal) {
            self.inbox.push(Message::Disconnected(cause.to_string()));
        }
        self.disconnect_cause = Some(cause);
    }

    fn read(&mut self) -> io::Result<()> {
        let Some(connection) = &mut self.connection else {
            return Ok(());
        };
        for body in connection.read()? {
            // Skip messages that only a later version of the protocol has.
            match Reply::read(&body) {
                Ok((tag, reply)) => self.dispatch(tag, reply)?,
                Err(error) if self.handshake_replies > 0 => return Err(io::Error::other(error)),
                Err(_) => self.inbox.push(Message::Lost(1)),
            }
        }
        Ok(())
    }

    fn handle_handshake(&mut self, reply: Reply) -> io::Result<()> {
        match reply {
            Reply::Refused { cause, .. } => return Err(io::Error::other(cause)),
            Reply::Dictionary { json } => {
                let unreadable = |why| format!("its dictionary cannot be read: {why}");
                let dictionary = serde_json::from_str(json).map_err(unreadable);
                self.dictionary = Arc::new(dictionary.map_err(io::Error::other)?);
            }
            _ => {}
        }
        self.handshake_replies = self.handshake_replies.saturating_sub(1);
        if self.handshake_replies == 0 {
            self.retry_after = FIRST_RETRY;
            self.heartbeat();
            if self.disconnect_cause.take().is_some() {
                self.inbox.push(Message::Reconnected);
            }
        }
        Ok(())
    }

    fn dispatch(&mut self, tag: u32, reply: Reply) -> io::Result<()> {
        let exchange = self.exchange.as_mut().filter(|waited| waited.tag == tag);
        match (reply, exchange) {
            (Reply::Closed { cause, .. }, _) => return Err(io::Error::other(cause)),
            _ if tag == HANDSHAKE => return self.handle_handshake(reply),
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
            (Reply::Lines { text }, None) if tag == UNASKED => {
                if let Some(take) = &self.on_notice {
                    text.lines().for_each(take);
                }
            }
            (Reply::Dropped { packets, events }, Some(exchange)) => {
                (self.dropped, exchange.end) = (Dropped { packets, events }, Some(Ok(None)))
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
