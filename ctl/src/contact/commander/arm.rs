//! Whose arm the craft holds.
//!
//! The craft knows only that its link is armed, and the next command on that link uses the arm. So the
//! ground must know who armed it, and must end that arm before it sends anybody else's command.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

/// What the craft's protector may hold.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Craft {
    /// An earlier program may have left an arm.
    Unknown,
    Unarmed,
    /// An arm was sent, and no outcome of a later command has come.
    Armed {
        /// Who may use it: its sender, until any command has followed it.
        owner: Option<u64>,
        /// The arm's number among the packets that were sent.
        serial: u64,
        /// When it has run out for certain.
        until: Option<Instant>,
    },
}

pub struct Arms {
    pub craft: Craft,
    /// The clients whose own `protector.arm` has succeeded and is unused, each with that arm's end.
    granted: BTreeMap<u64, Option<Instant>>,
}

/// The end of an arm of so many seconds. One of 0 has none.
fn end(from: Instant, seconds: u8) -> Option<Instant> {
    (seconds > 0).then(|| from + Duration::from_secs(seconds.into()))
}

impl Arms {
    pub fn new(craft: Craft) -> Self {
        let granted = BTreeMap::new();
        Self { craft, granted }
    }

    pub fn owner(&self) -> Option<u64> {
        match self.craft {
            Craft::Armed { owner, .. } => owner,
            _ => None,
        }
    }

    /// An arm was sent, which reaches the craft by `arrival` if at all.
    pub fn sent_arm(&mut self, client: u64, serial: u64, seconds: u8, arrival: Instant) {
        // If this one is lost, the one before still holds.
        let until = match self.craft {
            Craft::Armed { until, .. } => until.zip(end(arrival, seconds)).map(|(a, b)| a.max(b)),
            _ => end(arrival, seconds),
        };
        let owner = Some(client);
        self.craft = Craft::Armed {
            owner,
            serial,
            until,
        };
    }

    /// Nobody may use the present arm any more.
    pub fn disown(&mut self) {
        if let Craft::Armed { owner, .. } = &mut self.craft {
            *owner = None;
        }
    }

    /// The client loses its arm, if it has one.
    pub fn revoke(&mut self, client: u64) {
        self.granted.remove(&client);
        if self.owner() == Some(client) {
            self.disown();
        }
    }

    /// A client's own arm has succeeded. It counts unless another packet has followed it.
    pub fn grant(&mut self, client: u64, arm: u64, seconds: u8, now: Instant) {
        if matches!(self.craft, Craft::Armed { owner: Some(_), serial, .. } if serial == arm) {
            self.granted.insert(client, end(now, seconds));
        }
    }

    /// Uses up the client's grant, and tells whether it held at the time `at`.
    pub fn take_grant(&mut self, client: u64, at: Instant) -> bool {
        let until = self.granted.remove(&client);
        until.is_some_and(|until| until.is_none_or(|until| at <= until))
    }

    /// The craft has answered the packet `answered`, which did not arm it. Any command ends an arm.
    pub fn used_by(&mut self, answered: u64) {
        if !matches!(self.craft, Craft::Armed { serial, .. } if serial > answered) {
            self.craft = Craft::Unarmed;
        }
    }

    pub fn expire(&mut self, now: Instant) {
        if matches!(self.craft, Craft::Armed { until: Some(until), .. } if until <= now) {
            self.craft = Craft::Unarmed;
        }
    }
}
