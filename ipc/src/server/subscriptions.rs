//! Which items one client wants.

use flightd_components::dictionary::Kind;

/// A bit for each kind and id, so that the cost of an item does not grow with the patterns.
#[derive(Default)]
pub(super) struct Subscriptions {
    bits: [Vec<u64>; Kind::ALL.len()],
    pub(super) patterns: usize,
}

impl Subscriptions {
    pub(super) fn contains(&self, kind: Kind, id: u16) -> bool {
        let word = self
            .bits
            .get(kind as usize)
            .and_then(|bits| bits.get(usize::from(id / 64)));
        word.is_some_and(|word| word >> (id % 64) & 1 == 1)
    }

    pub(super) fn insert(&mut self, kind: Kind, id: u16) {
        let index = usize::from(id / 64);
        if let Some(bits) = self.bits.get_mut(kind as usize) {
            bits.resize(bits.len().max(index + 1), 0);
            bits.get_mut(index)
                .into_iter()
                .for_each(|word| *word |= 1 << (id % 64));
        }
    }
}
