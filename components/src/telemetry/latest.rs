//! The latest value of a data product.

use alloc::vec;
use alloc::vec::Vec;
use core::time::Duration;

use crate::dictionary::{Item, Type};
use crate::{Now, Timestamp};

#[derive(Debug)]
pub(super) struct Latest {
    pub(super) id: u16,
    /// When it got its value or went missing. `None` until then.
    pub(super) time: Option<Timestamp>,
    pub(super) is_watched: bool,
    value: Vec<u8>,
    is_missing: bool,
    /// For an optional product: what a packet holds in place of a missing value.
    blank: Option<Vec<u8>>,
    stale_after: Duration,
    /// The uptime of its value.
    set_at: Duration,
    /// The uptime of a newer reading that was out of range. Only limits and rules have seen it.
    pub(super) refused_at: Option<Duration>,
}

impl Latest {
    pub(super) fn new(item: &Item) -> Self {
        // Floats are NaN, so that a reader that ignores the validity bits does not plot a 0.
        let blank = || {
            let mut bytes = Vec::new();
            for field in &item.fields {
                let is_float = matches!(field.ty, Type::F32 | Type::F64);
                bytes.resize(
                    bytes.len() + field.ty.size(),
                    if is_float { 0xFF } else { 0 },
                );
            }
            bytes
        };
        let stale_after = item
            .stale_s
            .and_then(|it| Duration::try_from_secs_f64(it).ok());
        Self {
            id: item.id,
            time: None,
            is_watched: false,
            value: vec![0; item.size()],
            is_missing: true,
            blank: item.optional.then(blank),
            stale_after: stale_after.unwrap_or(Duration::MAX),
            set_at: Duration::ZERO,
            refused_at: None,
        }
    }

    /// Takes a new value, or no bytes for none. Tells whether they had a valid length.
    #[inline]
    pub(super) fn set(&mut self, value: &[u8], now: Now) -> bool {
        self.is_missing = match value.len() {
            length if length == self.value.len() => {
                self.value.copy_from_slice(value);
                false
            }
            0 => {
                self.value.fill(0);
                true
            }
            _ => return false,
        };
        (self.time, self.set_at, self.refused_at) = (Some(now.time), now.uptime, None);
        true
    }

    /// Its time on the clock as that is `now`, so that its age is right after a clock jump.
    pub(super) fn time_at(&self, now: Now) -> Option<Timestamp> {
        let (time, age) = (self.time?, now.uptime.checked_sub(self.set_at));
        let by_age = age.map(|age| now.time.to_unix(0).saturating_sub(age));
        let jumped = by_age.filter(|it| it.abs_diff(time.to_unix(0)).as_secs() > 0);
        Some(jumped.map_or(time, |it| Timestamp::from_unix(it, 0)))
    }

    /// No bytes while it is missing.
    pub(super) fn value(&self) -> &[u8] {
        if self.is_missing { &[] } else { &self.value }
    }

    pub(super) fn in_packet(&self) -> &[u8] {
        let blank = self.blank.as_ref().filter(|_| self.is_missing);
        blank.unwrap_or(&self.value)
    }

    /// Its validity bit, if it is optional.
    pub(super) fn validity(&self) -> Option<bool> {
        self.blank.as_ref().map(|_| !self.is_missing)
    }

    pub(super) fn is_stale(&self, now: Duration) -> bool {
        let oldest = (!self.is_missing)
            .then_some(self.set_at)
            .or(self.refused_at);
        oldest.is_some_and(|at| now.saturating_sub(at) > self.stale_after)
    }
}
