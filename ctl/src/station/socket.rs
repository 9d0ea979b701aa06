//! The daemon's socket protocol, served from the downlink.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use flightd_components::Status;
use flightd_components::dictionary::{Dictionary, Kind};
use flightd_components::ids::ONBOARD_PROTECTOR;
use flightd_drivers::{Accepted, Listener};
use flightd_ipc::protocol::{Byte, NOTICES, Refusal, Reply, Request, UNASKED};
use flightd_ipc::server::{Limits, REQUESTS_PER_PASS, Server, Turn, Value, turn_away};
use flightd_wire::{EventRecord, MAX_ARGUMENTS};
use mio::event::Event;
use mio::{Registry, Token};

use super::values::{Answer, Latest, Values, Wish};
use crate::age::OLD;
use crate::contact::commander::{ARM, End, Order, Progress, Ticket, outcome_in};
use crate::contact::notice::Notice;
use crate::contact::periods::NO_CARRIER;
use crate::contact::terminal::Terminal;
use crate::output::note;
use crate::playback::Sorted;
use crate::telemetry::event_in;
use crate::value::name_of;

const LIMITS: Limits = Limits {
    clients: 128,
    queue_bytes: 512 << 10,
};
/// The most requests that wait for values.
const MAX_WAITING: usize = 256;
const ONBOARD_ARM: u16 = (ONBOARD_PROTECTOR as u16) << 8;

/// A `Get` or an `Await` that has no answer yet.
struct Waiting {
    connection: u64,
    tag: u32,
    is_get: bool,
    wish: Wish,
}

pub struct Socket {
    listener: Listener,
    server: Server,
    dictionary: Arc<Dictionary>,
    values: Values,
    waiting: Vec<Waiting>,
    /// The clients that have asked for notices, each with whether it follows telemetry.
    heeding: BTreeMap<u64, bool>,
    /// What every client that asks for notices is told, while it holds.
    pub warning: Option<String>,
}

impl Socket {
    /// The listener has the token `first`, and the clients those above.
    pub fn claim(
        path: &Path,
        dictionary: Arc<Dictionary>,
        registry: &Registry,
        first: Token,
    ) -> io::Result<Self> {
        Ok(Self {
            listener: Listener::claim(path, registry, first)?,
            server: Server::new(LIMITS, Token(first.0 + 1)),
            dictionary,
            values: Values::new(Instant::now()),
            waiting: Vec::new(),
            heeding: BTreeMap::new(),
            warning: None,
        })
    }

    /// Puts the socket where clients look for it.
    pub fn announce(&mut self) -> io::Result<()> {
        self.listener.announce()
    }

    pub fn wake(&mut self, event: &Event) {
        self.server.wake(event);
    }

    /// Writes what the clients take, and tells whether one has more for [`serve`](Self::serve).
    pub fn flush(&mut self) -> bool {
        self.server.flush();
        self.server.has_work()
    }

    /// Gives each client a turn.
    pub fn serve(&mut self, terminal: &mut Terminal, now: Instant) {
        self.admit(terminal.line.registry());
        self.server.expel_silent();
        let (mut from, mut body) = (0, Vec::new());
        while let Some(slot) = self.server.next_place(from) {
            from = slot + 1;
            for _ in 0..REQUESTS_PER_PASS {
                match self.server.next_request(slot, &mut body, &self.dictionary) {
                    Turn::Request(peer, tag, request) => {
                        self.take(peer.connection, tag, request, terminal, now)
                    }
                    Turn::Served => {}
                    Turn::Idle => break,
                }
            }
            // A client may send a command and leave at once.
            terminal.dispatch();
            if let Some(peer) = self.server.end_turn(slot, terminal.line.registry()) {
                terminal.commander.withdraw(peer.connection);
                self.heeding.remove(&peer.connection);
                self.waiting.retain(|it| it.connection != peer.connection);
            }
        }
        for waiting in std::mem::take(&mut self.waiting) {
            self.answer_wish(waiting, terminal, now);
        }
    }

    fn admit(&mut self, registry: &Registry) {
        for _ in 0..LIMITS.clients {
            match self.listener.accept() {
                // Whoever may open the socket may command.
                Ok(Accepted::Client(stream, peer)) => {
                    self.server.admit(stream, peer.uid, true, true, registry)
                }
                Ok(Accepted::OneTooMany(stream)) => {
                    turn_away(stream, "the station is at its limit of descriptors")
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(_) => return,
            }
        }
    }

    fn take(
        &mut self,
        connection: u64,
        tag: u32,
        request: Request,
        terminal: &mut Terminal,
        now: Instant,
    ) {
        let heeds = self.heeding.contains_key(&connection);
        match request {
            Request::Command { arguments, .. } if arguments.len() > MAX_ARGUMENTS => {
                self.answer(
                    Ticket {
                        client: connection,
                        tag,
                    },
                    Status::LengthError,
                );
            }
            Request::Command { arm, id, arguments } => {
                // A script from on board arms the protector that guards its socket.
                let id = if id == ONBOARD_ARM { ARM } else { id };
                let ticket = Ticket {
                    client: connection,
                    tag,
                };
                terminal.submit(Order::new(ticket, id, arguments, arm));
            }
            Request::Subscribe { kinds: NOTICES, .. } => {
                self.heeding.entry(connection).or_default();
                let current = self
                    .warning
                    .iter()
                    .map(String::as_str)
                    .chain(terminal.down());
                let notes: Vec<_> = current.map(|it| Notice::Note(it.into())).collect();
                for notice in [Notice::Station].iter().chain(&notes) {
                    self.tell(connection, notice);
                }
                self.server.reply(connection, tag, &Reply::Done);
            }
            Request::Subscribe {
                kinds,
                latest,
                pattern,
            } => {
                self.heeding
                    .entry(connection)
                    .and_modify(|follows| *follows = true);
                let values = if latest {
                    self.values.all(terminal)
                } else {
                    Vec::new()
                };
                let values = present(&mut self.server, connection, heeds, values);
                (self.server).subscribe(connection, tag, kinds, pattern, &self.dictionary, values);
            }
            // Such a client has waited for what it needs.
            Request::Get if heeds => self.get(connection, tag, terminal),
            Request::Get | Request::Await { .. } if self.waiting.len() == MAX_WAITING => {
                self.refuse(
                    connection,
                    tag,
                    Refusal::Busy,
                    "too many requests wait for telemetry",
                );
            }
            Request::Get => {
                let all = self.dictionary.items(Kind::Product).iter().map(|it| it.id);
                let wish = self.values.wish(all.collect(), false, now);
                self.answer_wish(
                    Waiting {
                        connection,
                        tag,
                        is_get: true,
                        wish,
                    },
                    terminal,
                    now,
                );
            }
            Request::Await { products } => {
                let ids = products.chunks_exact(2).filter_map(|it| it.try_into().ok());
                let wish = self
                    .values
                    .wish(ids.map(u16::from_be_bytes).collect(), true, now);
                self.answer_wish(
                    Waiting {
                        connection,
                        tag,
                        is_get: false,
                        wish,
                    },
                    terminal,
                    now,
                );
            }
            // A link carries only their number.
            Request::Overrides => self
                .server
                .reply(connection, tag, &Reply::Lines { text: "" }),
            _ => {
                let cause = "this is a ground station, and this request works only on board";
                self.refuse(connection, tag, Refusal::Invalid, cause);
            }
        }
    }

    fn answer_wish(&mut self, mut waiting: Waiting, terminal: &Terminal, now: Instant) {
        let Waiting {
            connection, tag, ..
        } = waiting;
        let name = |id| name_of(&self.dictionary, Kind::Product, id);
        match self.values.answer(&mut waiting.wish, terminal, name, now) {
            Answer::Wait(words) => {
                if let Some(words) = words {
                    self.tell(connection, &Notice::Note(words));
                }
                self.waiting.push(waiting);
            }
            Answer::Ready(_) if waiting.is_get => self.get(connection, tag, terminal),
            Answer::Ready(missed) => {
                let has_some = waiting
                    .wish
                    .products()
                    .iter()
                    .any(|id| self.values.has(*id));
                let notice = match has_some {
                    true => missed.map(Notice::Note),
                    false => Some(Notice::Failed(missed.unwrap_or(NO_CARRIER.into()))),
                };
                if let Some(notice) = notice {
                    self.tell(connection, &notice);
                }
                self.server.reply(connection, tag, &Reply::Done);
            }
        }
    }

    fn get(&mut self, connection: u64, tag: u32, terminal: &Terminal) {
        let (heeds, values) = (
            self.heeding.contains_key(&connection),
            self.values.all(terminal),
        );
        let values = present(&mut self.server, connection, heeds, values);
        self.server.get(connection, tag, values);
    }

    fn refuse(&mut self, connection: u64, tag: u32, refusal: Refusal, cause: &str) {
        self.server
            .reply(connection, tag, &Reply::Refused { refusal, cause });
    }

    fn answer(&mut self, Ticket { client, tag }: Ticket, status: Status) {
        let status = Byte(status);
        self.server.reply(client, tag, &Reply::Answer { status });
    }

    fn tell(&mut self, connection: u64, notice: &Notice) {
        if self.heeding.contains_key(&connection) {
            tell(&mut self.server, connection, notice);
        }
    }

    /// Tells all clients that have asked for notices, except those that do not read.
    pub fn tell_all(&mut self, text: &str) {
        let text = &Notice::Note(text.into()).to_string();
        for connection in self.heeding.keys() {
            self.server.offer_to(*connection, &Reply::Lines { text });
        }
    }

    pub fn report(&mut self, ticket: Ticket, progress: Progress) {
        let (notice, status) = match progress {
            Progress::Waiting(text) => return self.tell(ticket.client, &Notice::Note(text)),
            Progress::Ended(End::Outcome(status)) => return self.answer(ticket, status),
            Progress::Ended(End::Inferred(status, cause)) => (Notice::Note(cause.into()), status),
            Progress::Ended(End::Unanswered(cause)) => (Notice::Failed(cause), Status::Timeout),
            Progress::Ended(End::Unsent(cause) | End::Impossible(cause)) => {
                (Notice::Failed(cause), Status::Dropped)
            }
        };
        self.tell(ticket.client, &notice);
        self.answer(ticket, status);
    }

    /// Hands a packet's contents to the subscribers. Only live values are kept as the latest.
    pub fn publish(&mut self, sorted: &Sorted, terminal: &Terminal, now: Instant) {
        let (packet, event) = (&sorted.packet, event_in(&sorted.packet));
        // An event has its own time, and is the present value of nothing.
        if sorted.is_played || sorted.is_unsure && event.is_none() {
            let mut bytes = Vec::new();
            packet.write(&mut bytes);
            let notice = if sorted.is_played {
                Notice::Played
            } else {
                Notice::Unsure
            };
            let text = &notice(bytes).to_string();
            for (connection, _) in self.heeding.iter().filter(|(_, follows)| **follows) {
                self.server.offer_to(*connection, &Reply::Lines { text });
            }
            return;
        }
        self.values
            .hear_packet(event.as_ref().and_then(outcome_in).is_some(), now);
        if let Some(it) = event {
            let value = new_parameter(&self.dictionary, &it).filter(|_| !sorted.is_unsure);
            if let Some(bytes) = value {
                if self.values.take_change(it.id, bytes, packet, now) {
                    self.server
                        .publish(Kind::Product, it.id, packet.time, bytes);
                }
            }
            return self
                .server
                .publish(Kind::Event, it.id, it.time, it.parameters);
        }
        self.server
            .publish(Kind::Packet, packet.apid.0, packet.time, packet.data);
        let item = self.dictionary.item(Kind::Packet, packet.apid.0);
        let number = |name: &str| {
            let (_, bytes) = self
                .dictionary
                .split(item?, packet.data)
                .find(|(it, _)| it.name == name)?;
            Some(u32::from_be_bytes(bytes.try_into().ok()?))
        };
        let uptime = number("system.uptime").map(|it| (it, number("system.boot_count")));
        let late = uptime.and_then(|(seconds, boots)| self.values.hear_uptime(seconds, boots));
        let delay = terminal.line.timing().answer();
        for (product, bytes) in item
            .into_iter()
            .flat_map(|it| self.dictionary.split(it, packet.data))
        {
            if self.values.take(product.id, bytes, packet, delay, now) {
                self.server
                    .publish(Kind::Product, product.id, packet.time, bytes);
            }
        }
        if let Some(warning) = late {
            note(&warning);
            self.tell_all(&warning);
        }
    }
}

/// The value in `parameters.NAME_changed`, which has the id of the data product `parameters.NAME`.
fn new_parameter<'a>(dictionary: &Dictionary, event: &EventRecord<'a>) -> Option<&'a [u8]> {
    let change = dictionary.item(Kind::Event, event.id)?;
    let product = dictionary.item(Kind::Product, event.id)?;
    let is_change = product.name.starts_with("parameters.")
        && change.name.strip_suffix("_changed") == Some(&product.name)
        && change.size() == event.parameters.len();
    (event.parameters.get(..product.size())).filter(|_| is_change)
}

fn tell(server: &mut Server, connection: u64, notice: &Notice) {
    let text = &notice.to_string();
    server.reply(connection, UNASKED, &Reply::Lines { text });
}

/// The values that a client may get. An overdue one goes only to a client that `heeds` notices, and
/// so learns the age of each old one.
fn present<'a>(
    server: &mut Server,
    connection: u64,
    heeds: bool,
    mut values: Vec<Latest<'a>>,
) -> impl Iterator<Item = Value<'a>> + use<'a> {
    values.retain(|it| heeds || !it.is_overdue);
    for it in values.iter().filter(|it| heeds && it.age >= OLD) {
        tell(server, connection, &Notice::Old(it.value.0, it.age));
        if it.is_before_command {
            tell(server, connection, &Notice::Before(it.value.0));
        }
    }
    values.into_iter().map(|it| it.value)
}
