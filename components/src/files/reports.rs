//! What follows when a transfer starts or ends: events, answers, data products, and the file's fate.

use core::time::Duration;

use flightd_wire::cfdp as wire;

use super::Files;
use super::disk::Chore;
use super::items::{Condition, Event, Name, Product};
use crate::cfdp::{self, Class, Kind, Role, Transfer};
use crate::io::resolve;
use crate::{Data, Out, Outcome};

/// Whether a transfer that has ended keeps its file until the journal says so. A restart would
/// otherwise resume it without the file, and report that a delivered file has failed.
fn awaits_release(transfer: &Transfer) -> bool {
    (transfer.class, transfer.condition) == (Class::Two, wire::Condition::NoError)
}

/// The name that the file has on the craft.
pub(super) fn name_of(transfer: &Transfer) -> Name {
    let name = match transfer.role {
        Role::Sending => &transfer.source,
        Role::Receiving => &transfer.destination,
    };
    Name::cut(name.strip_prefix('/').unwrap_or(name))
}

impl Files {
    pub(super) fn follow(&mut self, event: cfdp::Event, out: &mut Out<Self>) {
        let (transfer, has_ended) = match event {
            cfdp::Event::Started(transfer) => (transfer, false),
            cfdp::Event::Ended(transfer) => (transfer, true),
            cfdp::Event::Released(transfer) => return self.retire(&transfer, out.now().uptime),
            cfdp::Event::RecordLost => return out.event(Event::JournalLost),
            cfdp::Event::Response { .. } => return,
        };
        let (key, name, is_sent) = (
            transfer.key,
            name_of(&transfer),
            transfer.role == Role::Sending,
        );
        let has_failed = has_ended && transfer.condition != wire::Condition::NoError;
        let event = match (has_ended, is_sent) {
            _ if has_failed => {
                self.failed += 1;
                let condition = Condition::take(&mut &[transfer.condition as u8][..]);
                Event::TransferFailed(
                    key,
                    condition.unwrap_or(Condition::Other),
                    transfer.errno.map_or(0, |it| it.0),
                    name,
                )
            }
            _ if transfer.kind != Kind::File => return,
            (false, true) => Event::SendStarted(key, transfer.size, name),
            (false, false) => Event::ReceiveStarted(key, transfer.size, name),
            (true, true) => {
                self.sent += 1;
                Event::Sent(key, name)
            }
            (true, false) => {
                self.received += 1;
                Event::Received(key, name)
            }
        };
        out.event(event);
        if let Some(index) = self.opening.iter().position(|it| it.0 == key) {
            let outcome = if has_failed {
                Outcome::Failure
            } else {
                Outcome::Success
            };
            out.complete(self.opening.remove(index).1, outcome);
        }
        if has_ended && is_sent && transfer.kind == Kind::File && !awaits_release(&transfer) {
            self.retire(&transfer, out.now().uptime);
        }
    }

    /// Whoever has asked for a file of a folder that sends, the folder does not send it again.
    fn retire(&mut self, transfer: &Transfer, now: Duration) {
        // Of two transfers of one file, the later deletes it.
        let is_last = !self.engine.transfers().any(|it| {
            let needs_file = it.phase != cfdp::Phase::Closing || awaits_release(it);
            it.key != transfer.key && it.stamp == transfer.stamp && needs_file
        });
        let folder = resolve(&self.settings.folders, &transfer.source).map(|it| it.0);
        let Some(sender) = self
            .senders
            .iter_mut()
            .find(|it| Some(it.policy.folder) == folder)
        else {
            return;
        };
        let (stamp, is_acknowledged) = (transfer.stamp, transfer.class == Class::Two);
        let deletes = match transfer.condition {
            wire::Condition::NoError if sender.policy.is_acknowledged && !is_acknowledged => return,
            wire::Condition::NoError => sender.policy.deletes && is_last,
            wire::Condition::Canceled => false,
            _ => return sender.defer(transfer.key, stamp, transfer.errno.is_some(), now),
        };
        let name = name_of(transfer);
        self.chores.push_back(Chore::Retire {
            name,
            stamp,
            deletes,
        });
    }

    /// The transfers that are no listings or messages.
    pub(super) fn file_transfers(&self) -> impl Iterator<Item = &Transfer> {
        self.engine.transfers().filter(|it| it.kind == Kind::File)
    }

    /// Publishes the products that have changed.
    pub(super) fn publish(&mut self, out: &mut Out<Self>) {
        let count = |role| self.file_transfers().filter(|it| it.role == role).count() as u8;
        let shown = self
            .file_transfers()
            .min_by_key(|it| (it.phase != cfdp::Phase::Active, it.key));
        let (key, done, size) = shown.map_or((0, 0, 0), |it| (it.key, it.done, it.size));
        let products = [
            Product::Sending(count(Role::Sending)),
            Product::Receiving(count(Role::Receiving)),
            Product::Unsent(self.senders.iter().map(|it| it.unsent).sum()),
            Product::Transfer(key),
            Product::Progress(done),
            Product::Size(size),
            Product::SentCount(self.sent.0),
            Product::ReceivedCount(self.received.0),
            Product::FailedCount(self.failed.0),
            Product::RejectedPduCount(self.rejected.0),
        ];
        let before = self.published.replace(products);
        for (index, product) in products.into_iter().enumerate() {
            if before.is_none_or(|it| it.get(index) != Some(&product)) {
                out.product(product);
            }
        }
    }
}
