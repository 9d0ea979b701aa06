//! A link's transfer frames: their statistics, the stored anti-replay counters, and when to
//! downlink one.

use alloc::string::String;
use alloc::{format, vec::Vec};
use core::num::Wrapping;
use core::time::Duration;

use flightd_wire::ccsds::{ConfigError, Counter, Craft, Iv, Key, Uplinked};

use super::pending::PendingPackets;
use super::refusals::Refusals;
use super::{Event, Frames, Link, Product, Reason};
use crate::{Durability, Out, Record, Revision, Saver};

/// The least time between two frames that hold nothing but a CLCW.
const IDLE_PAUSE: Duration = Duration::from_millis(100);

/// Why a link cannot be built from its [`Frames`] settings.
#[derive(Clone, Copy, Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages say it")]
pub enum BadFrames {
    #[error(transparent)]
    Config(#[from] ConfigError),
    #[error("the keys of a secured link have not been read")]
    NoKeys,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Counts {
    taken: Wrapping<u32>,
    foreign: Wrapping<u32>,
    out_of_turn: Wrapping<u32>,
    corrected_bits: Wrapping<u32>,
    made: Wrapping<u32>,
    not_authentic: Wrapping<u32>,
    replayed: Wrapping<u32>,
    spi: u16,
}

impl Counts {
    fn products(&self, secured: bool) -> impl Iterator<Item = Product> + use<> {
        let sdls = [
            Product::SdlsRefusalCount(self.not_authentic.0),
            Product::SdlsReplayCount(self.replayed.0),
            Product::SdlsSpi(self.spi),
        ];
        [
            Product::RxFrameCount(self.taken.0),
            Product::RxForeignFrameCount(self.foreign.0),
            Product::RxOutOfTurnCount(self.out_of_turn.0),
            Product::RxCorrectedBitCount(self.corrected_bits.0),
            Product::TxFrameCount(self.made.0),
        ]
        .into_iter()
        .chain(sdls.into_iter().filter(move |_| secured))
    }
}

#[derive(Debug)]
pub(super) struct FrameLayer {
    craft: Craft,
    /// The SPI of each uplink key, and the names under which its two counters are stored.
    records: Vec<(u16, [String; 2])>,
    /// When the device was last read. `craft` uses this as its clock, so that time which the daemon
    /// spends on other work does not count towards the timeout of an unfinished frame.
    last_read_at: Duration,
    pending: PendingPackets,
    /// The state revision that holds the last frame's anti-replay counter. Without SDLS it stays
    /// the default revision, which never waits for the disk.
    revision: Revision,
    /// Whether `pending` is full, and its oldest packet waits.
    blocked: bool,
    wants_entropy: bool,
    /// The earliest time for the next frame without packets.
    idle_at: Duration,
    refusals: Refusals,
    counts: Counts,
    published: Counts,
}

impl FrameLayer {
    pub(super) fn new(frames: &Frames, receives: bool) -> Result<Self, BadFrames> {
        let keys = frames.keys.as_ref();
        // Without an uplink key the link would accept frames in clear. Allow that on a secured link
        // only if it does not receive.
        let keys = keys.filter(|keys| !receives || keys.uplink.is_empty() != frames.secured);
        let keys = keys.ok_or(BadFrames::NoKeys)?;
        let downlink = keys.downlink.as_ref().map(|key| (key, Iv::default()));
        let record = |key: &Key| {
            let fingerprint = u64::from_be_bytes(key.fingerprint());
            let names = ["count", "clock"].map(|kind| format!("sdls {fingerprint:016x} {kind}"));
            (key.spi(), names)
        };
        Ok(Self {
            craft: Craft::new(&frames.config, &keys.uplink, downlink)?,
            records: keys.uplink.iter().map(record).collect(),
            last_read_at: Duration::ZERO,
            pending: PendingPackets::new(frames.secured),
            revision: Revision::default(),
            blocked: false,
            wants_entropy: downlink.is_some(),
            idle_at: Duration::ZERO,
            refusals: Refusals::new(),
            counts: Counts::default(),
            published: Counts::default(),
        })
    }

    /// Takes bytes from the device, and returns how many did not fit.
    pub(super) fn push(&mut self, bytes: &[u8], now: Duration) -> usize {
        self.last_read_at = now;
        bytes.len() - self.craft.receive(bytes)
    }

    /// Call it when the device has nothing more to read, so that an unfinished frame can time out.
    pub(super) fn expire(&mut self, now: Duration) {
        self.last_read_at = now;
    }

    pub(super) fn deadline(&self) -> Option<Duration> {
        self.craft.deadline()
    }

    /// Call it when the link changes state. Returns whether that truncated a frame. Packets that
    /// were already accepted still run.
    pub(super) fn end_input(&mut self) -> bool {
        self.craft.end_input();
        self.deadline().is_some()
    }

    /// Processes one received frame, packet or refusal, and returns whether more may follow.
    pub(super) fn advance(&mut self, errors: &mut Wrapping<u32>, out: &mut Out<Link>) -> bool {
        if !self.pending.has_room() {
            return true;
        }
        let Some(uplinked) = self.craft.poll(self.last_read_at) else {
            return false;
        };
        match uplinked {
            Uplinked::Frame {
                counter,
                corrected_bits,
                ..
            } => {
                self.counts.taken += 1;
                self.counts.corrected_bits += u32::from(corrected_bits);
                if let Some(counter) = counter {
                    self.counts.spi = counter.spi;
                    self.revision = out.store();
                }
            }
            // An idle packet only fills its frame.
            Uplinked::Packet([0x07 | 0x0F | 0x17 | 0x1F, 0xFF, ..]) => {}
            Uplinked::Packet(packet) => self.pending.push(packet, self.revision),
            Uplinked::Refused(refusal) => {
                let (reason, counts) = (Reason::from(refusal), &mut self.counts);
                self.refusals.note(reason);
                if reason == Reason::Duplicate && !self.records.is_empty() {
                    out.store();
                }
                *match reason {
                    Reason::WrongSpacecraft | Reason::WrongChannel => &mut counts.foreign,
                    Reason::Duplicate | Reason::OutOfSequence | Reason::Lockout => {
                        &mut counts.out_of_turn
                    }
                    Reason::NotSecured | Reason::NotAuthentic => &mut counts.not_authentic,
                    Reason::Replayed => &mut counts.replayed,
                    _ => errors,
                } += 1;
            }
            _ => {}
        }
        true
    }

    /// The oldest packet, once its counter is on the disk or the disk has failed.
    pub(super) fn next_packet(&mut self, out: &Out<Link>) -> Option<&[u8]> {
        let waits = out.durability(self.pending.revision()?) == Durability::Waiting;
        self.blocked = waits && !self.pending.has_room();
        if waits { None } else { self.pending.pop() }
    }

    /// Whether the uplink is blocked until a write of the state completes.
    pub(super) fn is_blocked(&self) -> bool {
        self.blocked
    }

    /// Call it when a write of the state has completed. Returns whether any packets are pending.
    pub(super) fn wake(&mut self) -> bool {
        self.blocked = false;
        !self.pending.is_empty()
    }

    pub(super) fn save(&self, state: &mut Saver) {
        for counter in self.craft.counters() {
            if let Some((_, [count, clock])) = self.records.iter().find(|it| it.0 == counter.spi) {
                state.put(if counter.is_clocked() { clock } else { count }, counter.iv);
            }
        }
    }

    /// Returns `None` for the record of an unknown key. The assembly keeps such a record, in case
    /// the key is configured again.
    pub(super) fn restore(&mut self, record: &Record) -> Option<()> {
        let &(spi, _) = self
            .records
            .iter()
            .find(|(_, names)| names.iter().any(|name| name == record.key))?;
        let iv = record.get()?;
        self.craft.restore(Counter { spi, iv });
        Some(())
    }

    pub(super) fn take_echoes(&mut self) -> u32 {
        self.craft.take_echoes()
    }

    pub(super) fn wants_entropy(&self) -> bool {
        self.wants_entropy
    }

    /// Sets the first downlink IV. Each run starts at a random one of 2^96, so IVs stay unique
    /// without being stored.
    pub(super) fn seed(&mut self, iv: Iv) {
        if core::mem::take(&mut self.wants_entropy) {
            self.craft.set_next_iv(iv);
        }
    }

    /// When the next frame is due for downlink. `queued` is whether packets wait in the link's queue.
    pub(super) fn due_at(&self, queued: bool) -> Option<Duration> {
        if self.wants_entropy {
            None
        } else if queued || self.craft.has_packets() {
            Some(Duration::ZERO)
        } else {
            self.craft.frame_due().then_some(self.idle_at)
        }
    }

    pub(super) fn has_room(&self) -> bool {
        self.craft.has_room()
    }

    /// Adds a packet to the next frame, and tells whether it was taken.
    pub(super) fn send(&mut self, packet: &[u8]) -> bool {
        self.craft.send(packet).is_ok()
    }

    pub(super) fn frame(&mut self, now: Duration) -> &[u8] {
        if !self.craft.has_packets() {
            self.idle_at = now + IDLE_PAUSE;
        }
        self.counts.made += 1;
        self.craft.frame()
    }

    pub(super) fn products(&self) -> impl Iterator<Item = Product> + use<> {
        self.counts.products(!self.records.is_empty())
    }

    /// Publishes the counts that have changed, and the refusals that are due.
    pub(super) fn publish(&mut self, out: &mut Out<Link>) {
        let before = core::mem::replace(&mut self.published, self.counts);
        if before != self.counts {
            let pairs = self.products().zip(before.products(true));
            let changed = pairs.filter(|(new, old)| new != old);
            changed.for_each(|(new, _)| out.product(new));
        }
        // A ground whose clock is behind the counter needs its value to get in again.
        if self.refusals.report(out) {
            for Counter { spi, iv } in self.craft.counters().filter(Counter::is_clocked) {
                let [_, _, time @ .., _, _] = iv;
                out.event(Event::SdlsCounter(spi, u64::from_be_bytes(time)));
            }
        }
    }
}
