//! The last transactions that have ended, and the answers to PDUs that belong to no live one.

use alloc::collections::VecDeque;
use core::time::Duration;

use flightd_wire::cfdp::{Body, Pdu};

use super::receiver::{fingerprint, finished};
use super::transaction::Shared;
use super::{Class, Condition, TransactionId};

const MAX_HISTORY: usize = 64;

#[derive(Clone, Copy, Debug)]
pub struct Past {
    pub id: TransactionId,
    /// `None` if it was ignored.
    pub condition: Option<Condition>,
    pub metadata: Option<u64>,
    pub eof: Option<(u32, u32)>,
    /// Until then the same Metadata is a late copy. After that it begins a new transaction.
    pub recent_until: Duration,
}

#[derive(Debug, Default)]
pub struct History(pub VecDeque<Past>);

impl History {
    pub fn add(&mut self, past: Past) {
        self.forget(past.id);
        if self.0.len() >= MAX_HISTORY {
            self.0.pop_front();
        }
        self.0.push_back(past);
    }

    pub fn find(&self, id: TransactionId) -> Option<&Past> {
        self.0.iter().find(|it| it.id == id)
    }

    pub fn forget(&mut self, id: TransactionId) {
        if let Some(index) = self.0.iter().position(|it| it.id == id) {
            self.0.remove(index);
        }
    }

    /// Answers the receiver of a file that is no longer sent, so that it stops asking.
    pub fn answer_receiver(&self, link: u8, pdu: &Pdu, shared: &mut Shared) {
        // On the ground the transaction may be another program's.
        let is_ours = shared.settings.serves || self.find(pdu.header.id).is_some();
        if is_ours && matches!(pdu.body, Body::Nak { .. } | Body::KeepAlive { .. }) {
            let cancel = Body::Eof {
                condition: Condition::Canceled,
                checksum: 0,
                size: 0,
            };
            shared.reply(link, pdu.header, cancel);
        }
    }

    /// Answers the sender of a file that is not being received. It gives `true` if the PDU begins a
    /// new transaction: a peer that has restarted may use a number again.
    pub fn answer_sender(&self, link: u8, pdu: &Pdu, shared: &mut Shared) -> bool {
        let past = match (pdu.body, self.find(pdu.header.id)) {
            (Body::Ack { .. }, _) => return false,
            (Body::Eof { condition, .. }, _) if condition != Condition::NoError => return false,
            (_, None) => return true,
            (_, Some(past)) => past,
        };
        match (pdu.body, past.condition) {
            (Body::Metadata(it), _) => {
                return past.metadata != Some(fingerprint(&it)) || past.recent_until <= shared.now;
            }
            (Body::Data { .. }, _) | (_, None) => {}
            (Body::Eof { size, checksum, .. }, _)
                if past
                    .eof
                    .is_some_and(|it| (u64::from(it.0), it.1) != (size, checksum)) =>
            {
                return true;
            }
            // Only an EOF shows that it is the same file.
            (Body::Prompt { .. }, Some(Condition::NoError)) => return true,
            (_, Some(condition)) if pdu.header.class == Class::Two => {
                shared.reply(link, pdu.header, finished(condition, &[]));
            }
            _ => {}
        }
        false
    }
}
