//! The daemon's side of the socket. It answers read-only requests itself, and passes the others to
//! the assembly. It never blocks, so a client that does not read affects no other client.

mod bits;
mod client;
mod connection;
mod subscriptions;

use std::num::Wrapping;
use std::time::Duration;

use flightd_components::Timestamp;
use flightd_components::dictionary::{Dictionary, Kind};
use flightd_components::telemetry::Telemetry;
use mio::net::UnixStream;
use mio::{Interest, Registry, Token};

use crate::protocol::{Byte, Kinds, MAX_REQUEST, Refusal, Reply, Request, UNASKED, VERSION};
use bits::Bits;
use client::Client;
use connection::Connection;
use subscriptions::Subscriptions;

/// The most patterns that one client may subscribe to.
pub const MAX_SUBSCRIPTIONS: usize = 64;
/// The most bytes in a pattern.
pub const MAX_PATTERN: usize = 128;
/// The most requests of one client in one pass of the loop.
pub const REQUESTS_PER_PASS: usize = 64;

/// The timeout for a new connection's [`Request::Hello`].
const HELLO_WITHIN: Duration = Duration::from_secs(10);

/// The id, the time and the bytes of a data product's value.
pub type Value<'a> = (u16, Timestamp, &'a [u8]);

/// Who is at the other end of a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Peer {
    /// The number of the connection, which no other ever has.
    pub connection: u64,
    /// The peer's user.
    pub uid: u32,
    /// Whether the peer may send commands.
    pub may_command: bool,
}

/// The limits that the configuration sets.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The most clients.
    pub clients: usize,
    /// The most bytes of telemetry that wait for one client.
    pub queue_bytes: usize,
}

/// A result of [`Server::turn`].
#[derive(Debug)]
pub enum Turn<'a> {
    /// A request for the assembly, with its tag.
    Request(Peer, u32, Request<'a>),
    /// The server has answered a request itself. That can be expensive, so it ends the client's turn.
    Served,
    /// Nothing, for now.
    Idle,
}

/// All the clients.
pub struct Server {
    limits: Limits,
    first_token: usize,
    /// The slots. A client's slot is its token minus `first_token`.
    clients: Vec<Option<Client>>,
    /// The slots that have work. A pass of the loop skips the others.
    active: Bits,
    /// The slot that had the last turn. `reply` tries it first, because most replies are for it.
    serving: usize,
    /// What any client has subscribed to.
    wanted: Subscriptions,
    connections: u64,
    frame: Vec<u8>,
    /// Cached, because every client may request it in every pass.
    dictionary_json: Option<String>,
    dropped: Wrapping<u32>,
}

fn item(kind: Kind, id: u16, time: Timestamp, bytes: &[u8]) -> Reply<'_> {
    Reply::Item {
        kind: Byte(kind),
        id,
        time: time.to_bytes(),
        bytes,
    }
}

impl Server {
    /// A server whose clients get the tokens from `first_token` on.
    pub fn new(limits: Limits, first_token: Token) -> Self {
        Self {
            limits,
            first_token: first_token.0,
            clients: Vec::new(),
            active: Bits::default(),
            serving: 0,
            wanted: Subscriptions::default(),
            connections: 0,
            frame: Vec::with_capacity(MAX_REQUEST),
            dictionary_json: None,
            dropped: Wrapping(0),
        }
    }

    /// Admits a new client, or rejects it if there are too many. The last eighth of the slots is
    /// reserved for `privileged` clients, so that subscribers cannot lock out an operator or a
    /// process. Half of those are reserved for clients that `may_command`, so that a process cannot
    /// lock out an operator.
    pub fn admit(
        &mut self,
        mut stream: UnixStream,
        uid: u32,
        may_command: bool,
        privileged: bool,
        registry: &Registry,
    ) {
        let (all, clients) = (self.limits.clients, self.clients.iter().flatten());
        let others = clients.filter(|it| !it.peer.may_command).count();
        let limit = match (may_command, privileged) {
            (false, true) if others >= all - all / 16 => others,
            (false, false) => all - all / 8,
            _ => all,
        };
        let slot = self
            .clients
            .iter()
            .position(Option::is_none)
            .unwrap_or(self.clients.len());
        if self.clients.iter().flatten().count() >= limit {
            return turn_away(
                stream,
                &format!("the daemon has its limit of {limit} clients"),
            );
        }
        if let Err(error) = registry.register(
            &mut stream,
            Token(self.first_token + slot),
            Interest::READABLE,
        ) {
            return turn_away(
                stream,
                &format!("the daemon cannot watch another client: {error}"),
            );
        }
        self.connections += 1;
        let peer = Peer {
            connection: self.connections,
            uid,
            may_command,
        };
        let client = Client::new(peer, Connection::new(stream, self.limits.queue_bytes));
        self.active.insert(slot);
        match self.clients.get_mut(slot) {
            Some(free) => *free = Some(client),
            None => self.clients.push(Some(client)),
        }
    }

    /// Closes the connections that sent no hello within `HELLO_WITHIN`, at the end of their next turn.
    pub fn expel_silent(&mut self) {
        for (slot, client) in self.clients.iter_mut().enumerate() {
            let is_late = |it: &&mut Client| {
                !it.greeted && !it.expelled && it.since.elapsed() >= HELLO_WITHIN
            };
            if let Some(client) = client.as_mut().filter(is_late) {
                client.expel("it has sent no hello within 10 s");
                self.active.insert(slot);
            }
        }
    }

    /// Takes note of an event on a client's token.
    pub fn wake(&mut self, event: &mio::event::Event) {
        let slot = event.token().0.wrapping_sub(self.first_token);
        if let Some(Some(client)) = self.clients.get_mut(slot) {
            client.connection.wake(event);
            self.active.insert(slot);
        }
    }

    /// The first slot at or after `from` that needs a [`turn`](Self::turn), and then
    /// [`end_turn`](Self::end_turn).
    pub fn next_place(&self, from: usize) -> Option<usize> {
        self.active.next(from)
    }

    /// After a [`flush`](Self::flush): whether a client needs a turn without a new event.
    pub fn has_work(&self) -> bool {
        self.active.next(0).is_some()
    }

    /// Takes the next request of the client in `slot`. The request borrows from the buffer `body`.
    pub fn turn<'a>(
        &mut self,
        slot: usize,
        body: &'a mut Vec<u8>,
        dictionary: &Dictionary,
        telemetry: &Telemetry,
    ) -> Turn<'a> {
        match self.next_request(slot, body, dictionary) {
            Turn::Request(peer, tag, Request::Get) => {
                self.get(peer.connection, tag, telemetry.latest());
            }
            Turn::Request(
                peer,
                tag,
                Request::Subscribe {
                    kinds,
                    latest,
                    pattern,
                },
            ) => {
                let values = telemetry.latest().take_while(|_| latest);
                self.subscribe(peer.connection, tag, kinds, pattern, dictionary, values);
            }
            turn => return turn,
        }
        Turn::Served
    }

    /// As [`turn`](Self::turn), for a caller that keeps the values itself, as a ground station does.
    /// It answers with [`get`](Self::get) and [`subscribe`](Self::subscribe).
    #[inline]
    pub fn next_request<'a>(
        &mut self,
        slot: usize,
        body: &'a mut Vec<u8>,
        dictionary: &Dictionary,
    ) -> Turn<'a> {
        let Some(Some(client)) = self.clients.get_mut(slot) else {
            return Turn::Idle;
        };
        self.serving = slot;
        let request = match client.connection.next_frame(body) {
            Ok(false) => return Turn::Idle,
            Ok(true) => Request::read(body),
            Err(error) => Err(error),
        };
        match request {
            Err(error) => client.expel(&error.to_string()),
            Ok((tag, Request::Hello { version: VERSION })) => {
                client.greeted = true;
                client
                    .connection
                    .reply(tag, &Reply::Hello { version: VERSION });
            }
            Ok((_, Request::Hello { version })) => {
                client.expel(&format!(
                    "the client speaks protocol version {version}, and the daemon {VERSION}"
                ));
            }
            Ok(_) if !client.greeted => client.expel("the first message must be a hello"),
            Ok((tag, Request::Dictionary)) => {
                let write = || serde_json::to_string(dictionary).unwrap_or_default();
                let json = self.dictionary_json.get_or_insert_with(write);
                client.connection.reply(tag, &Reply::Dictionary { json });
            }
            Ok((tag, request)) => return Turn::Request(client.peer, tag, request),
        }
        Turn::Served
    }

    /// Answers a [`Request::Get`] with these `values` of data products.
    pub fn get<'a>(&mut self, connection: u64, tag: u32, values: impl Iterator<Item = Value<'a>>) {
        if let Some(client) = self.client(connection) {
            for (id, time, value) in values {
                let reply = item(Kind::Product, id, time, value);
                client.connection.reply(tag, &reply);
            }
            client.connection.reply(tag, &Reply::Done);
        }
    }

    /// Answers a [`Request::Subscribe`], and sends those of the `latest` values that it adds.
    pub fn subscribe<'a>(
        &mut self,
        connection: u64,
        tag: u32,
        kinds: Kinds,
        pattern: &str,
        dictionary: &Dictionary,
        latest: impl Iterator<Item = Value<'a>>,
    ) {
        let mut wanted = std::mem::take(&mut self.wanted);
        if let Some(client) = self.client(connection) {
            client.subscribe(tag, kinds, pattern, dictionary, latest);
            wanted.add_all(&client.subscriptions);
        }
        self.wanted = wanted;
    }

    /// Closes the connection in `slot` if it has ended, and then returns its peer.
    pub fn end_turn(&mut self, slot: usize, registry: &Registry) -> Option<Peer> {
        let client = self.clients.get_mut(slot)?;
        client
            .as_mut()?
            .connection
            .watch(registry, Token(self.first_token + slot));
        let mut gone = client.take_if(|client| client.expelled || client.connection.is_over())?;
        gone.connection.flush();
        while self.clients.last().is_some_and(Option::is_none) {
            self.clients.pop();
        }
        self.wanted.clear();
        for client in self.clients.iter().flatten() {
            self.wanted.add_all(&client.subscriptions);
        }
        Some(gone.peer)
    }

    /// Queues a reply. It is never dropped while the connection lasts.
    pub fn reply(&mut self, connection: u64, tag: u32, reply: &Reply) {
        if let Some(client) = self.client(connection) {
            client.connection.reply(tag, reply);
        }
    }

    /// Queues an unasked reply as an item is queued: a client that is behind loses it.
    pub fn offer_to(&mut self, connection: u64, reply: &Reply) {
        let mut frame = Vec::new();
        reply.write(UNASKED, &mut frame);
        if let Some(client) = self.client(connection) {
            client.connection.offer(&frame);
        }
    }

    /// The client on `connection`. It gets a turn, so that what is queued for it is written.
    #[inline]
    fn client(&mut self, connection: u64) -> Option<&mut Client> {
        let is_there = |slot: &usize| matches!(self.clients.get(*slot), Some(Some(it)) if it.peer.connection == connection);
        let mut slots = [self.serving].into_iter().chain(0..self.clients.len());
        let slot = slots.find(is_there)?;
        self.active.insert(slot);
        self.clients.get_mut(slot)?.as_mut()
    }

    /// Queues an item for each client that has subscribed to it and is not behind.
    #[inline]
    pub fn publish(&mut self, kind: Kind, id: u16, time: Timestamp, bytes: &[u8]) {
        if self.wanted.contains(kind, id) {
            self.offer(kind, id, time, bytes);
        }
    }

    #[inline(never)]
    fn offer(&mut self, kind: Kind, id: u16, time: Timestamp, bytes: &[u8]) {
        self.frame.clear();
        item(kind, id, time, bytes).write(UNASKED, &mut self.frame);
        for (slot, client) in self.clients.iter_mut().enumerate() {
            if let Some(client) = client
                .as_mut()
                .filter(|it| it.subscriptions.contains(kind, id))
            {
                self.dropped += u32::from(!client.connection.offer(&self.frame));
                self.active.insert(slot);
            }
        }
    }

    /// Writes to each client what its socket takes.
    pub fn flush(&mut self) {
        let mut from = 0;
        while let Some(slot) = self.active.next(from) {
            let client = self.clients.get_mut(slot).and_then(Option::as_mut);
            let has_work = client.is_some_and(|Client { connection, .. }| {
                connection.flush();
                connection.has_work()
            });
            if !has_work {
                self.active.remove(slot);
            }
            from = slot + 1;
        }
    }

    /// The items that clients have lost so far by falling behind.
    pub fn dropped(&self) -> u32 {
        self.dropped.0
    }
}

/// Tells a client that there is no room for it, and closes its connection.
pub fn turn_away(stream: UnixStream, cause: &str) {
    log::warn!("socket: turned a client away: {cause}");
    let mut connection = Connection::new(stream, 0);
    connection.reply(
        UNASKED,
        &Reply::Closed {
            refusal: Refusal::Busy,
            cause,
        },
    );
    connection.flush();
}
