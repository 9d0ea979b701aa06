//! Whether a start takes its link settings from the configuration or from the fallback.
//!
//! Settings that have never brought a command may be wrong. So once the command-loss timer has run
//! out on them, the starts alternate. Whichever settings then bring a command stay.

use crate::{Record, Saver, record};

pub(super) const KEY: &str = "links";

record! {
    /// Where the search for working link settings stands.
    pub struct LinkChoice {
        /// Stands for the link settings and keys of the main configuration.
        fingerprint: u64,
        /// Whether those have ever brought a command.
        proven: bool,
        /// Whether the command-loss timer has run out.
        lost: bool,
        /// Whether this run has the fallback's.
        on_fallback: bool,
    }
}

impl LinkChoice {
    pub(super) fn new(fingerprint: u64, on_fallback: bool) -> Self {
        Self {
            fingerprint,
            proven: false,
            lost: false,
            on_fallback,
        }
    }

    /// Whether the start that finds these `records` is to take the fallback's link settings. With
    /// `updates` on, even proven settings are doubted, because the next step costs the whole release.
    pub fn takes_fallback<'a>(
        fingerprint: u64,
        updates: bool,
        mut records: impl Iterator<Item = Record<'a>>,
    ) -> bool {
        let record = records.find(|it| (it.component, it.key) == ("monitor", KEY));
        let last = record.and_then(|it| it.get::<Self>());
        last.is_some_and(|it| {
            it.fingerprint == fingerprint && (updates || !it.proven) && it.on_fallback != it.lost
        })
    }

    pub(super) fn is_on_fallback(&self) -> bool {
        self.on_fallback
    }

    /// A link has brought a command. Tells whether that is news.
    pub(super) fn heard(&mut self) -> bool {
        !self.on_fallback && !core::mem::replace(&mut self.proven, true)
    }

    /// A command on the bench may have come over another link than the radio, so it proves nothing for the flight.
    pub(super) fn reset(&mut self) {
        self.proven = false;
    }

    pub(super) fn save(self, lost: bool, state: &mut Saver) {
        state.put(KEY, Self { lost, ..self });
    }

    pub(super) fn restore(&mut self, record: &Record) -> Option<()> {
        let last: Self = record.get()?;
        self.proven = last.proven && last.fingerprint == self.fingerprint;
        Some(())
    }
}
