//! The latest value of each data product, as the station has heard it.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use flightd_components::Timestamp;
use flightd_ipc::server::Value;
use flightd_wire::{Apid, TelemetryPacket};
use nix::time::{ClockId, clock_gettime};

use super::lag::Lag;
use crate::contact::periods::Carrier;
use crate::contact::terminal::Terminal;
use crate::contact::timing::TELL_AFTER;

/// A request waits so long for values from after the last command. It is within a client's usual timeout.
const REFRESH: Duration = Duration::from_secs(4);
/// A value is overdue once so many of its packets have failed to come.
const MISSED: u32 = 3;
/// Periodic packets can overtake an event for so long, while it waits in the queue of a slow link.
const EVENT_DELAY: Duration = Duration::from_secs(600);

struct Entry {
    apid: Apid,
    time: Timestamp,
    bytes: Vec<u8>,
    heard_at: Instant,
    /// The same by [`since_boot`].
    boot_time: Duration,
    /// How old it was then.
    lag: Duration,
    /// The count of the outcomes whose effects it shows.
    outcomes: u64,
}

pub struct Latest<'a> {
    pub value: Value<'a>,
    pub age: Duration,
    pub is_overdue: bool,
    pub is_before_command: bool,
}

/// Unlike `Instant`, this clock goes on while a laptop sleeps.
fn since_boot() -> Duration {
    clock_gettime(ClockId::CLOCK_BOOTTIME).map_or(Duration::ZERO, Duration::from)
}

pub struct Values {
    entries: BTreeMap<u16, Entry>,
    lag: Lag,
    /// When the first live packet came, or else when the station started.
    since: Instant,
    is_alive: bool,
    /// When the last outcome of a command came.
    commanded_at: Option<Instant>,
    outcomes: u64,
}

/// A client's wait for data products.
pub struct Wish {
    products: Vec<u16>,
    since: Instant,
    commanded_at: Option<Instant>,
    /// Whether the client has named the products. If not, one slow packet must not hold up all others.
    is_named: bool,
    is_told: bool,
}

pub enum Answer {
    /// Not yet, perhaps with words for the client.
    Wait(Option<String>),
    /// With the reason why a value has not come, if one has not.
    Ready(Option<String>),
}

impl Values {
    pub fn new(now: Instant) -> Self {
        Self {
            entries: BTreeMap::new(),
            lag: Lag::default(),
            since: now,
            is_alive: false,
            commanded_at: None,
            outcomes: 0,
        }
    }

    pub fn hear_packet(&mut self, is_outcome: bool, now: Instant) {
        if !std::mem::replace(&mut self.is_alive, true) {
            self.since = now;
        }
        if is_outcome {
            self.commanded_at = Some(now);
            self.outcomes += 1;
        }
    }

    /// Gives a warning if telemetry has fallen further behind.
    pub fn hear_uptime(&mut self, seconds: u32, boot_count: Option<u32>) -> Option<String> {
        self.lag.hear(
            Duration::from_secs(seconds.into()),
            boot_count,
            since_boot(),
        )
    }

    /// Tells whether the value is the newest. On a full link two packets that hold the same product
    /// can overtake each other, within `delay`.
    pub fn take(
        &mut self,
        id: u16,
        bytes: &[u8],
        packet: &TelemetryPacket,
        delay: Duration,
        now: Instant,
    ) -> bool {
        let is_newer = |it: &Entry| {
            it.apid != packet.apid
                && it.time.to_bytes() > packet.time.to_bytes()
                && now < it.heard_at + delay
        };
        if self.entries.get(&id).is_some_and(is_newer) {
            return false;
        }
        let entry = Entry {
            apid: packet.apid,
            time: packet.time,
            bytes: bytes.into(),
            heard_at: now,
            boot_time: since_boot(),
            lag: self.lag.present(),
            outcomes: self.outcomes,
        };
        self.entries.insert(id, entry);
        true
    }

    /// As [`take`](Self::take), for a value that an event announces ahead of its command's outcome.
    pub fn take_change(
        &mut self,
        id: u16,
        bytes: &[u8],
        packet: &TelemetryPacket,
        now: Instant,
    ) -> bool {
        let is_newest = self.take(id, bytes, packet, EVENT_DELAY, now);
        if let Some(entry) = self.entries.get_mut(&id).filter(|_| is_newest) {
            entry.outcomes += 1;
        }
        is_newest
    }

    pub fn has(&self, product: u16) -> bool {
        self.entries.contains_key(&product)
    }

    pub fn all(&self, terminal: &Terminal) -> Vec<Latest<'_>> {
        let now = since_boot();
        let slack = terminal.line.timing().longest_packet() + Duration::from_secs(2);
        let values = self.entries.iter().map(|(id, it)| {
            let interval = terminal.periods.carrier(*id).map(|it| it.interval);
            let age = now.saturating_sub(it.boot_time);
            let is_overdue = age > MISSED * interval.unwrap_or_default() + slack;
            Latest {
                value: (*id, it.time, it.bytes.as_slice()),
                age: age + it.lag,
                is_overdue,
                is_before_command: it.outcomes < self.outcomes,
            }
        });
        values.collect()
    }

    pub fn wish(&self, products: Vec<u16>, is_named: bool, now: Instant) -> Wish {
        Wish {
            products,
            since: now,
            commanded_at: self.commanded_at,
            is_named,
            is_told: false,
        }
    }

    /// A wish waits for what the station has not had time to hear yet. And as on board, it gets
    /// the effect of a command that has ended, if that takes only a moment.
    pub fn answer(
        &self,
        wish: &mut Wish,
        terminal: &Terminal,
        name: impl Fn(u16) -> String,
        now: Instant,
    ) -> Answer {
        let timing = terminal.line.timing();
        let carriers = wish.products.iter();
        let carriers = carriers.filter_map(|id| Some((*id, terminal.periods.carrier(*id)?)));
        let (heard, unheard): (Vec<_>, Vec<_>) = carriers.partition(|(id, _)| self.has(*id));
        let is_before_command =
            |id: &u16| self.entries.get(id).map(|it| it.heard_at) < wish.commanded_at;
        let is_refreshing = wish.commanded_at.is_some_and(|at| now < at + REFRESH)
            && (heard.iter()).any(|(id, it)| it.interval <= REFRESH && is_before_command(id));

        let timeout_of = |carrier: Carrier| match wish.is_named {
            true => carrier.timeout(timing, self.is_alive && heard.is_empty()),
            false => timing.answer() + carrier.first_value().min(timing.answer()),
        };
        let slowest = unheard.into_iter().max_by_key(|it| it.1.interval);
        let left =
            slowest.and_then(|it| (self.since + timeout_of(it.1)).checked_duration_since(now));
        match (slowest, left) {
            (Some((_, carrier)), Some(left)) if terminal.down().is_none() => {
                let tells =
                    now >= wish.since + TELL_AFTER && !std::mem::replace(&mut wish.is_told, true);
                Answer::Wait(tells.then(|| carrier.awaited(left)))
            }
            _ if is_refreshing => Answer::Wait(None),
            _ => Answer::Ready(slowest.map(|(id, carrier)| match terminal.down() {
                Some(cause) => cause.into(),
                None => carrier.missed(&name(id), now - self.since, self.is_alive),
            })),
        }
    }
}

impl Wish {
    pub fn products(&self) -> &[u16] {
        &self.products
    }
}
