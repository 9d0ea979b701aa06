//! Which items are wanted.

use flightd_components::dictionary::Kind;

use super::bits::Bits;

/// A bit for each kind and id, so that the cost of an item does not grow with the patterns.
#[derive(Default)]
pub(super) struct Subscriptions([Bits; Kind::ALL.len()]);

impl Subscriptions {
    pub(super) fn contains(&self, kind: Kind, id: u16) -> bool {
        let ids = self.0.get(kind as usize);
        ids.is_some_and(|ids| ids.contains(id.into()))
    }

    pub(super) fn insert(&mut self, kind: Kind, id: u16) {
        if let Some(ids) = self.0.get_mut(kind as usize) {
            ids.insert(id.into());
        }
    }

    pub(super) fn add_all(&mut self, other: &Self) {
        for (ids, more) in self.0.iter_mut().zip(&other.0) {
            ids.add_all(more);
        }
    }

    pub(super) fn clear(&mut self) {
        self.0.iter_mut().for_each(Bits::clear);
    }
}
