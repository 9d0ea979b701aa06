//! What a link ignores of the uplink on purpose: the packets of other craft, and duplicates.

use alloc::collections::VecDeque;
use core::num::Wrapping;
use core::time::Duration;

use flightd_wire::{Apid, Fingerprint, PrimaryHeader};

use super::{Link, Product, Settings};
use crate::{Out, Record, Saver, record};

pub(super) const KEY: &str = "recent packet";
/// The most packets that are remembered, and the most of them that persist across a restart.
const MAX_RECENT: usize = 1024;
const MAX_SAVED: usize = 64;

record! {
    struct SavedPacket {
        fingerprint: u64,
        left_ms: u32,
    }
}

#[derive(Debug)]
pub(super) struct Filter {
    apid: Option<Apid>,
    window: Duration,
    /// The fingerprint of each packet within the window, and when that ends for it. The oldest first.
    recent: VecDeque<(u64, Duration)>,
    pub(super) ignored: Wrapping<u32>,
    duplicates: Wrapping<u32>,
    published: Option<[Product; 2]>,
}

impl Filter {
    pub(super) fn new(settings: &Settings) -> Self {
        Self {
            apid: settings.command_apid,
            window: settings.duplicate_window,
            recent: VecDeque::with_capacity(MAX_RECENT),
            ignored: Wrapping(0),
            duplicates: Wrapping(0),
            published: None,
        }
    }

    pub(super) fn passes(&mut self, packet: &[u8], now: Duration) -> bool {
        let apid = PrimaryHeader::peek(packet).map(PrimaryHeader::apid);
        if self.apid.is_some_and(|ours| apid != Some(ours)) {
            self.ignored += 1;
            return false;
        }
        if self.window.is_zero() {
            return true;
        }
        let mut fingerprint = Fingerprint::default();
        fingerprint.add(packet);
        if self
            .recent
            .iter()
            .any(|it| it.0 == fingerprint.0 && now < it.1)
        {
            self.duplicates += 1;
            return false;
        }
        while self.recent.len() == MAX_RECENT || self.recent.front().is_some_and(|it| it.1 <= now) {
            self.recent.pop_front();
        }
        self.recent.push_back((fingerprint.0, now + self.window));
        true
    }

    pub(super) fn publish(&mut self, out: &mut Out<Link>) {
        let counts = [
            Product::RxIgnoredCount(self.ignored.0),
            Product::RxDuplicateCount(self.duplicates.0),
        ];
        if self.published.replace(counts) != Some(counts) {
            counts.into_iter().for_each(|count| out.product(count));
        }
    }

    /// They cause no write of their own. But a restart writes the state, so its duplicate finds them.
    pub(super) fn save(&self, state: &mut Saver) {
        for &(fingerprint, until) in self.recent.iter().rev().take(MAX_SAVED).rev() {
            if let Some(left) = until.checked_sub(state.now.uptime) {
                state.put(
                    KEY,
                    SavedPacket {
                        fingerprint,
                        left_ms: left.as_millis() as u32,
                    },
                );
            }
        }
    }

    pub(super) fn restore(&mut self, record: &Record) {
        if let Some(SavedPacket {
            fingerprint,
            left_ms,
        }) = record.get().filter(|_| self.recent.len() < MAX_RECENT)
        {
            let left = self.window.min(Duration::from_millis(left_ms.into()));
            self.recent
                .push_back((fingerprint, record.now.uptime + left));
        }
    }
}
