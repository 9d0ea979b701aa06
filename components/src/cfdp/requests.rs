//! How transactions begin: the host's requests, and the peer's proxy puts (6.2) and listings (6.3).

use alloc::vec::Vec;
use core::str::from_utf8;
use core::time::Duration;

use flightd_wire::cfdp::{Header, Message, messages, width_of};

use super::engine::{Side, Slot};
use super::sender::Sender;
use super::transaction::{Transaction, cause_in};
use super::{ChecksumType, Condition, Engine, Event, Key, Kind, Put, Refusal, Role, TransactionId};
use crate::io::Errno;

/// The TLV of a [`Message::Cause`].
const CAUSE_BYTES: usize = 9;

impl Engine {
    /// Begins to send a file.
    pub fn put(&mut self, put: Put, now: Duration) -> Result<Key, Refusal> {
        self.request(&put, Kind::File, &[], now)
    }

    /// Asks the peer to send its file `put.source` here, as `put.destination`. The key is that of the
    /// request. The file is a second transfer, whose `origin` is the request's id.
    pub fn get(&mut self, put: Put, now: Duration) -> Result<Key, Refusal> {
        let request = Message::ProxyPut {
            entity: self.shared.settings.local,
            source: put.source.as_bytes(),
            destination: put.destination.as_bytes(),
        };
        self.request(&put, Kind::Message, &[request], now)
    }

    /// Asks in the same way for the listing of the peer's directory `put.source`.
    pub fn list(&mut self, put: Put, now: Duration) -> Result<Key, Refusal> {
        let request = Message::List {
            directory: put.source.as_bytes(),
            file: put.destination.as_bytes(),
        };
        self.request(&put, Kind::Message, &[request], now)
    }

    fn request(
        &mut self,
        put: &Put,
        kind: Kind,
        options: &[Message],
        now: Duration,
    ) -> Result<Key, Refusal> {
        self.shared.now = now;
        let key = self.begin(put, kind, self.shared.settings.remote, options);
        self.clean_up();
        key
    }

    fn begin(
        &mut self,
        put: &Put,
        kind: Kind,
        peer: u64,
        messages: &[Message],
    ) -> Result<Key, Refusal> {
        let settings = &self.shared.settings;
        let path = *settings
            .paths
            .get(usize::from(put.link))
            .ok_or(Refusal::NoLink)?;
        let header = Header {
            id: TransactionId {
                source: settings.local,
                sequence: self.next_sequence.into(),
            },
            destination: peer,
            class: put.class,
            crc: put.pdu_crc,
            large: false,
            entity_bytes: width_of(settings.local.max(peer), 2),
            sequence_bytes: 4,
        };
        let mut t = Transaction::new(0, Role::Sending, header, put.link, path);
        (t.transfer.kind, t.checksum, t.closure) = (kind, put.checksum, put.closure);
        if kind != Kind::Message {
            (t.transfer.source, t.transfer.destination) =
                (put.source.into(), put.destination.into());
        }
        let mut options = Vec::new();
        let cause = put.wants_cause.then_some(&Message::Cause(0));
        let mut fits = messages
            .iter()
            .chain(cause)
            .all(|it| it.write(&mut options));
        t.set_options(&options);
        fits &= kind != Kind::Listing || Sender::describe_listing(&mut t, true);
        let mut metadata = Vec::new();
        t.write(Sender::metadata(&t), &mut metadata);
        t.options.truncate(options.len());
        fits &= put.source.len().max(put.destination.len()) <= 255;

        if !self.is_loaded() {
            return Err(Refusal::NotLoaded);
        } else if !fits || metadata.len() + CAUSE_BYTES > path.max_pdu {
            return Err(Refusal::NameTooLong);
        } else if kind == Kind::File && self.files(Role::Sending) >= settings.max_transfers
            || !self.make_room(Role::Sending)
        {
            return Err(Refusal::Full);
        }
        self.next_sequence = self.next_sequence.wrapping_add(1);
        let mut sender = Sender::new();
        if kind == Kind::Message {
            sender.is_open = true;
            t.store(&mut self.shared);
        }
        Ok(self.add(t, Side::Sender(sender)))
    }

    /// Decides on a transaction whose Metadata has just come.
    pub(super) fn welcome(&mut self, index: usize) {
        let Some(new) = self.slots.get(index).map(|it| it.t.transfer.clone()) else {
            return;
        };
        // Otherwise an abandoned upload would keep its room, and could later replace the newer file.
        for old in &mut self.slots {
            let it = &old.t.transfer;
            let is_older = (new.id.sequence.wrapping_sub(it.id.sequence) as i32) > 0;
            if (it.role, it.kind, it.id.source) == (Role::Receiving, Kind::File, new.id.source)
                && (new.kind, new.condition) == (Kind::File, Condition::NoError)
                && (&it.destination, it.origin) == (&new.destination, new.origin)
                && is_older
            {
                old.fail(Condition::Canceled, &mut self.shared);
            }
        }
        let is_ours =
            |id| self.history.find(id).is_some() || self.transfers().any(|it| it.id == id);
        let is_foreign = !self.shared.settings.serves && !new.origin.is_some_and(is_ours);
        let is_full = self.files(Role::Receiving) > self.shared.settings.max_transfers;
        if let Some(Slot {
            t,
            side: Side::Receiver(receiver),
        }) = self.slots.get_mut(index)
        {
            if new.kind != Kind::File && is_foreign {
                receiver.ignore(t);
            } else if is_full {
                receiver.end(
                    t,
                    Condition::FilestoreRejection,
                    Some(Errno::BUSY),
                    &mut self.shared,
                );
            } else if let (Some(request), false) = (new.origin, self.shared.settings.serves) {
                let response = messages(&t.options).find_map(|it| match it {
                    Message::ProxyResponse(condition) => Some(condition),
                    Message::Listing {
                        succeeded: false, ..
                    } => Some(Condition::FilestoreRejection),
                    _ => None,
                });
                let errno = cause_in(&t.options);
                let event = response.map(|condition| Event::Response {
                    request,
                    condition,
                    errno,
                });
                self.shared.events.extend(event);
            }
        }
    }

    /// Ends a transaction without a file once it is complete, and does what it asks for.
    pub(super) fn serve(&mut self, index: usize) {
        let Some(Slot {
            t,
            side: Side::Receiver(receiver),
        }) = self.slots.get(index)
        else {
            return;
        };
        if t.transfer.kind != Kind::Message || t.ended || !receiver.is_complete(t) {
            return;
        }
        let (id, origin, options) = (t.header.id, t.transfer.origin, t.options.clone());
        // The answer is as well protected as the request.
        let mut put = Put {
            class: t.header.class,
            pdu_crc: t.header.crc,
            checksum: match t.checksum {
                ChecksumType::Null => ChecksumType::Modular,
                other => other,
            },
            wants_cause: t.wants_cause(),
            ..Put::new(t.transfer.link, "", "")
        };
        let (secured, serves) = (t.path.secured, self.shared.settings.serves);
        let mut wanted = None;
        for message in messages(&options).filter(|_| serves) {
            match message {
                Message::ProxyPut {
                    entity,
                    source,
                    destination,
                } => {
                    wanted = Some((Kind::File, entity, source, destination));
                }
                Message::List { directory, file } => {
                    wanted = Some((Kind::Listing, id.source, directory, file));
                }
                Message::ProxyMode(class) => put.class = class,
                Message::ProxyClosure(closure) => put.closure = closure,
                Message::ProxyCancel => {
                    for slot in self.slots.iter_mut().filter(|it| it.answers(secured)) {
                        if slot.t.transfer.origin == origin {
                            slot.fail(Condition::Canceled, &mut self.shared);
                        }
                    }
                }
                _ => {}
            }
        }
        let errno = wanted.and_then(|(kind, peer, source, destination)| {
            let (Ok(source), Ok(destination)) = (from_utf8(source), from_utf8(destination)) else {
                return Some(Errno::INVALID);
            };
            put.source = source;
            put.destination = if destination.is_empty() {
                source
            } else {
                destination
            };
            self.answer(&put, kind, peer, id, secured).err()
        });
        if let Some(Slot {
            t,
            side: Side::Receiver(receiver),
        }) = self.slots.get_mut(index)
        {
            let condition = errno.map_or(Condition::NoError, |_| Condition::FilestoreRejection);
            receiver.end(t, condition, errno, &mut self.shared);
        }
    }

    fn answer(
        &mut self,
        put: &Put,
        kind: Kind,
        peer: u64,
        request: TransactionId,
        secured: bool,
    ) -> Result<(), Errno> {
        // A link leads to one entity, so a file cannot be sent to a third.
        if peer != request.source {
            return Err(Errno::NOT_SUPPORTED);
        }
        // A ground that asks again has nothing of the first answer.
        for slot in self.slots.iter_mut().filter(|it| it.answers(secured)) {
            let it = &slot.t.transfer;
            if (it.kind, &*it.source, &*it.destination) == (kind, put.source, put.destination) {
                slot.fail(Condition::Canceled, &mut self.shared);
            }
        }
        match self.begin(put, kind, peer, &[Message::Origin(request)]) {
            Ok(_) => Ok(()),
            Err(Refusal::NameTooLong) => Err(Errno::NAME_TOO_LONG),
            Err(_) => Err(Errno::BUSY),
        }
    }

    /// Tells the peer how the file that it asked for has fared.
    pub(super) fn respond(&mut self, t: &Transaction) {
        let transfer = &t.transfer;
        // After an expiry nobody is there to be told.
        let is_awaited = transfer.condition != Condition::InactivityDetected;
        if let (Kind::File, Some(request), true) = (transfer.kind, transfer.origin, is_awaited) {
            let put = Put {
                class: transfer.class,
                pdu_crc: t.header.crc,
                ..Put::new(transfer.link, "", "")
            };
            let mut response = alloc::vec![
                Message::Origin(request),
                Message::ProxyResponse(transfer.condition)
            ];
            response.extend(
                transfer
                    .errno
                    .filter(|_| t.wants_cause())
                    .map(|it| Message::Cause(it.0)),
            );
            _ = self.begin(&put, Kind::Message, t.header.destination, &response);
        }
    }
}

impl Slot {
    /// Whether it answers a request from a link that is `secured`, or from one in clear.
    fn answers(&self, secured: bool) -> bool {
        let transfer = &self.t.transfer;
        transfer.role == Role::Sending
            && transfer.origin.is_some()
            && self.t.path.secured == secured
    }
}
