//! One client: who it is, and what it has subscribed to.

use flightd_components::dictionary::{Dictionary, Kind, matches};

use super::connection::Connection;
use super::subscriptions::Subscriptions;
use super::{MAX_PATTERN, MAX_SUBSCRIPTIONS, Peer, Value, item};
use crate::protocol::{Kinds, NOTICES, Refusal, Reply, UNASKED};

pub(super) struct Client {
    pub(super) peer: Peer,
    pub(super) connection: Connection,
    pub(super) subscriptions: Subscriptions,
    patterns: usize,
    pub(super) since: std::time::Instant,
    pub(super) greeted: bool,
    pub(super) expelled: bool,
}

impl Client {
    pub(super) fn new(peer: Peer, connection: Connection) -> Self {
        Self {
            peer,
            connection,
            subscriptions: Subscriptions::default(),
            patterns: 0,
            since: std::time::Instant::now(),
            greeted: false,
            expelled: false,
        }
    }

    pub(super) fn expel(&mut self, cause: &str) {
        log::warn!(
            "socket: closed a connection of user {}: {cause}",
            self.peer.uid
        );
        self.connection.reply(
            UNASKED,
            &Reply::Closed {
                refusal: Refusal::Invalid,
                cause,
            },
        );
        self.expelled = true;
    }

    pub(super) fn subscribe<'a>(
        &mut self,
        tag: u32,
        kinds: Kinds,
        pattern: &str,
        dictionary: &Dictionary,
        latest: impl Iterator<Item = Value<'a>>,
    ) {
        if kinds == NOTICES {
            return self.connection.reply(tag, &Reply::Done);
        }
        if self.patterns == MAX_SUBSCRIPTIONS || pattern.len() > MAX_PATTERN {
            let cause = format!(
                "a client may subscribe to {MAX_SUBSCRIPTIONS} patterns of {MAX_PATTERN} bytes at most"
            );
            return self.connection.reply(
                tag,
                &Reply::Refused {
                    refusal: Refusal::Invalid,
                    cause: &cause,
                },
            );
        }
        self.patterns += 1;
        self.connection.reply(tag, &Reply::Done);

        for (id, time, value) in latest.take_while(|_| kinds.products) {
            let fits = dictionary
                .item(Kind::Product, id)
                .is_some_and(|product| matches(pattern, &product.name));
            if fits && !self.subscriptions.contains(Kind::Product, id) {
                self.connection
                    .reply(UNASKED, &item(Kind::Product, id, time, value));
            }
        }
        for kind in Kind::ALL.into_iter().filter(|kind| kinds.contains(*kind)) {
            for item in dictionary
                .items(kind)
                .iter()
                .filter(|item| matches(pattern, &item.name))
            {
                self.subscriptions.insert(kind, item.id);
            }
        }
    }
}
