//! State that persists across restarts: records, each under its component's name and a key.
//!
//! A record is the name and the key, each behind a length byte, then the value behind a `u16`
//! length. Nothing in it depends on ids, so it survives a changed configuration.

use alloc::vec::Vec;

use crate::dictionary::{Dictionary, Kind};
use crate::{Data, Now, Payload};

/// The most bytes of state, of all components together.
pub const MAX_STATE: usize = 1 << 20;

/// Numbers the snapshots of the state.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Revision(pub(crate) u64);

/// What has become of a change to the state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Durability {
    /// It is on its way to the disk.
    Waiting,
    /// It is on the disk, in both copies.
    Stored,
    /// The disk has failed or is too slow. The change holds in memory, and is tried again.
    Failed,
}

/// How far storing has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Progress {
    /// The last revision that was begun. A change made now goes into the next.
    pub(crate) begun: Revision,
    /// The last that nobody waits for any more.
    pub(crate) settled: Revision,
    pub(crate) stored: Revision,
    /// The last whose write failed so late that the disk may have it.
    pub(crate) half_stored: Revision,
    /// The one that is being written.
    pub(crate) writing: Option<Revision>,
}

impl Progress {
    /// The revision that will hold a change made now.
    pub fn next(&self) -> Revision {
        Revision(self.begun.0 + 1)
    }

    /// Whether the disk may have this revision or a later one, now or when a slow write ends.
    pub(crate) fn may_hold(&self, revision: Revision) -> bool {
        revision <= self.writing.unwrap_or(self.stored).max(self.half_stored)
    }

    /// Whether the disk has taken any write of this run.
    pub(crate) fn has_stored(&self) -> bool {
        self.stored != Revision::default()
    }

    /// Whether a write of this run has failed or is overdue, and the disk has taken none.
    pub(crate) fn has_only_failed(&self) -> bool {
        !self.has_stored() && self.settled != Revision::default()
    }

    /// What has become of a revision.
    pub fn durability(&self, revision: Revision) -> Durability {
        if revision <= self.stored {
            Durability::Stored
        } else if revision <= self.settled {
            Durability::Failed
        } else {
            Durability::Waiting
        }
    }
}

/// What an operator should know of a component, such as a stored value that overrides the configuration.
#[derive(Clone, Copy, Debug)]
pub struct Finding<'a> {
    /// The kind and the id of the item, if it concerns one.
    pub item: Option<(Kind, u16)>,
    /// A sentence, or the rest of one that begins with the item's name.
    pub words: core::fmt::Arguments<'a>,
}

impl<'a> Finding<'a> {
    /// One that is a whole sentence.
    pub(crate) fn new(words: core::fmt::Arguments<'a>) -> Self {
        Self { item: None, words }
    }

    /// One of the data product with this instance and local id.
    pub(crate) fn of_product(id: [u8; 2], words: core::fmt::Arguments<'a>) -> Self {
        let item = Some((Kind::Product, u16::from_be_bytes(id)));
        Self { item, words }
    }
}

/// Takes one component's records.
pub struct Saver<'a> {
    component: &'a str,
    state: &'a mut Vec<u8>,
    /// For the names of items, which stay the same when their ids change.
    pub dictionary: &'a Dictionary,
    /// The time of the snapshot.
    pub now: Now,
    /// Whether the daemon is ending cleanly.
    pub is_ending: bool,
}

impl<'a> Saver<'a> {
    /// Appends the records of `component` to `state`.
    #[doc(hidden)]
    pub fn new(
        component: &'a str,
        state: &'a mut Vec<u8>,
        dictionary: &'a Dictionary,
        now: Now,
        is_ending: bool,
    ) -> Self {
        Self {
            component,
            state,
            dictionary,
            now,
            is_ending,
        }
    }

    /// Stores `value` under `key`, which has 255 bytes at most.
    pub fn put(&mut self, key: &str, value: impl Data) {
        self.put_with_tail(key, value, &[]);
    }

    /// Stores `value` under the name of an item.
    pub fn put_for(&mut self, kind: Kind, id: u16, value: impl Data) {
        if let Some(item) = self.dictionary.item(kind, id) {
            self.put(&item.name, value);
        }
    }

    pub(crate) fn put_with_tail(&mut self, key: &str, value: impl Data, tail: &[u8]) {
        let mut head = Payload::EMPTY;
        value.put(&mut head);
        let (name, key) = (self.component.as_bytes(), Payload::cut(key.as_bytes()));
        let length = ((head.len() + tail.len()) as u16).to_be_bytes();
        let parts: [&[u8]; 7] = [
            &[name.len() as u8],
            name,
            &[key.len() as u8],
            &key,
            &length,
            &head,
            tail,
        ];
        if self.state.len() + parts.iter().map(|part| part.len()).sum::<usize>() <= MAX_STATE {
            parts
                .iter()
                .for_each(|part| self.state.extend_from_slice(part));
        }
    }
}

/// One record of the stored state.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Record<'a> {
    /// The name of the component that stored it.
    pub component: &'a str,
    /// What it was stored under.
    pub key: &'a str,
    /// What was stored.
    pub value: &'a [u8],
    /// All its bytes.
    #[doc(hidden)]
    pub whole: &'a [u8],
    /// The dictionary of this run, which may lack what the record names.
    pub dictionary: &'a Dictionary,
    /// The time of the start.
    pub now: Now,
    /// Whether this run has less than the whole main configuration, and must keep what that stored.
    #[doc(hidden)]
    pub degraded: bool,
    /// Tells this boot of the computer from others, or is 0.
    #[doc(hidden)]
    pub boot: u64,
}

impl<'a> Record<'a> {
    /// The records in `state`, up to the first that is none.
    #[doc(hidden)]
    pub fn all(
        mut state: &'a [u8],
        dictionary: &'a Dictionary,
        now: Now,
    ) -> impl Iterator<Item = Self> {
        fn cut<'a>(from: &mut &'a [u8], length: usize) -> Option<&'a [u8]> {
            let (part, rest) = from.split_at_checked(length)?;
            *from = rest;
            Some(part)
        }
        fn text<'a>(from: &mut &'a [u8]) -> Option<&'a str> {
            let length = u8::take(from)?;
            core::str::from_utf8(cut(from, length.into())?).ok()
        }
        core::iter::from_fn(move || {
            let mut rest = state;
            let (component, key, length) =
                (text(&mut rest)?, text(&mut rest)?, u16::take(&mut rest)?);
            let value = cut(&mut rest, length.into())?;
            let used = state.len() - rest.len();
            Some(Self {
                component,
                key,
                value,
                whole: cut(&mut state, used)?,
                dictionary,
                now,
                degraded: false,
                boot: 0,
            })
        })
    }

    /// The value, if it is a `T`. Bytes behind it are left for later releases.
    pub fn get<T: Data>(&self) -> Option<T> {
        T::take(&mut { self.value })
    }

    /// The id that the item named by the key has in this run.
    pub fn id(&self, kind: Kind) -> Option<u16> {
        self.dictionary
            .items(kind)
            .iter()
            .find(|item| item.name == self.key)
            .map(|item| item.id)
    }
}
