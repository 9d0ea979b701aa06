//! Which first-start sequences have run to their end.

use alloc::vec::Vec;

use super::catalog::{CommandCatalog, Trigger};
use super::items::Name;
use crate::{Record, Saver};

pub(super) const KEY: &str = "first start";

#[derive(Debug, Default)]
pub(super) struct FirstStart {
    /// A bit for each sequence that has done its last step.
    done: u64,
    /// Finished sequences that this configuration lacks. They are kept by name, so that `reset`
    /// clears them too.
    done_elsewhere: Vec<Name>,
    /// `Some` while a first-start sequence is unfinished: whether an operator has switched the
    /// transmitter off since it began.
    pub(super) overruled: Option<bool>,
}

impl FirstStart {
    /// A bit for each sequence that the next start would run.
    pub(super) fn due(&self, catalog: &CommandCatalog) -> u64 {
        catalog.bits(|it| it.trigger == Some(Trigger::FirstStart)) & !self.done
    }

    /// A bit for each sequence that no start will run again.
    pub(super) fn used(&self, catalog: &CommandCatalog) -> u64 {
        catalog.bits(|it| it.trigger == Some(Trigger::FirstStart)) & self.done
    }

    /// Updates `overruled`. A fallback keeps it, because it may lack the unfinished sequence.
    pub(super) fn update(&mut self, catalog: &CommandCatalog, degraded: bool) {
        if self.due(catalog) != 0 {
            self.overruled.get_or_insert(false);
        } else if !degraded {
            self.overruled = None;
        }
    }

    pub(super) fn finish(&mut self, sequence: usize) {
        self.done |= 1 << sequence;
    }

    /// Marks all sequences as not done, and returns whether that changed anything.
    pub(super) fn reset(&mut self) -> bool {
        let before = core::mem::take(self);
        before.done != 0 || !before.done_elsewhere.is_empty() || before.overruled.is_some()
    }

    pub(super) fn save(&self, catalog: &CommandCatalog, state: &mut Saver) {
        let names = catalog.names().enumerate();
        let done = names.filter_map(|(index, name)| (self.done >> index & 1 == 1).then_some(name));
        for name in done.chain(self.done_elsewhere.iter().map(|it| &**it)) {
            state.put(name, true);
        }
        if let Some(overruled) = self.overruled {
            state.put(KEY, overruled);
        }
    }

    pub(super) fn restore(&mut self, record: &Record, catalog: &CommandCatalog) {
        match catalog.find(record.key) {
            _ if record.key == KEY => self.overruled = record.get(),
            Ok(sequence) => self.finish(sequence),
            Err(_) => self.done_elsewhere.push(Name::cut(record.key)),
        }
    }
}
