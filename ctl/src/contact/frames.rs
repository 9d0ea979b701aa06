//! The ground's transfer frames: expedited TC frames, with SDLS if configured, and TM frames.

use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, SystemTime};

use flightd::config::{KeySource, Link};
use flightd_wire::ccsds::{self, CLOCK_IV_PREFIX, Downlinked, Iv, Key, Refusal, Service};

use super::event::LineEvent;

pub struct Frames {
    config: ccsds::Config,
    receiver: ccsds::Ground,
    /// The key is loaded for each command, so that a user who only listens needs no access to it.
    uplink_key: Option<KeySource>,
    /// The time in the last IV.
    nanoseconds: u64,
    /// When the port was last read. It is the clock for the timeout of an unfinished frame.
    last_read_at: Duration,
    /// Why the last frame was dropped. An accepted frame clears it.
    pub refusal: Option<Refusal>,
}

impl Frames {
    /// `None` for a link without frames.
    pub fn of(link: &Link) -> Result<Option<Self>, String> {
        let Some(frames) = &link.settings.frames else {
            return Ok(None);
        };
        let key = link.downlink_key.as_ref().map(KeySource::load).transpose();
        let key = key.map_err(|cause| format!("sdls_downlink: {cause}"))?;
        let receiver = ccsds::Ground::new(&frames.config, None, key.as_slice());
        Ok(Some(Self {
            config: frames.config,
            receiver: receiver.map_err(|error| error.to_string())?,
            uplink_key: link.uplink_keys.first().cloned(),
            nanoseconds: 0,
            last_read_at: Duration::ZERO,
            refusal: None,
        }))
    }

    /// Appends `packet` to `line`, in a frame of its own.
    pub fn frame(&mut self, packet: &[u8], line: &mut Vec<u8>) -> Result<(), String> {
        let key = self.uplink_key.as_ref().map(KeySource::load).transpose();
        let key: Option<Key> = key.map_err(|cause| format!("sdls: {cause}"))?;
        let uplink = key.as_ref().map(|key| (key, self.next_iv()));
        let mut sender =
            ccsds::Ground::new(&self.config, uplink, &[]).map_err(|error| error.to_string())?;
        let frame = sender.frame(packet, Service::Expedited);
        line.extend(frame.map_err(|error| error.to_string())?);
        Ok(())
    }

    /// An IV holds the time, so that IVs rise from run to run without a state file. 16 random bits
    /// follow, in case two ground stations send at the same instant or the clock was set back.
    fn next_iv(&mut self) -> Iv {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        self.nanoseconds = (self.nanoseconds + 1).max(now.as_nanos() as u64);
        let random = RandomState::new().hash_one(self.nanoseconds) as u16;
        let [_, _, _, _, iv @ ..] = (u128::from(u16::from_be_bytes(CLOCK_IV_PREFIX)) << 80
            | u128::from(self.nanoseconds) << 16
            | u128::from(random))
        .to_be_bytes();
        iv
    }

    /// Takes a datagram, or up to [`ccsds::STREAM_ROOM`] bytes, after [`next`](Self::next) gave `None`.
    pub fn push(&mut self, bytes: &[u8], now: Duration) {
        self.last_read_at = now;
        let _all = self.receiver.receive(bytes);
    }

    pub fn next(&mut self) -> Option<LineEvent> {
        loop {
            match self.receiver.poll(self.last_read_at)? {
                Downlinked::Packet(packet) => return Some(LineEvent::Packet(packet.into())),
                // Noise is normal: a receiver that joins a stream starts in the middle of a frame.
                Downlinked::Refused(Refusal::Noise) => {}
                Downlinked::Refused(refusal) => {
                    self.refusal = Some(refusal);
                    return Some(LineEvent::Refused(refusal));
                }
                Downlinked::Frame { lost, .. } => {
                    self.refusal = None;
                    if lost > 0 {
                        return Some(LineEvent::Damage);
                    }
                }
                _ => {}
            }
        }
    }

    pub fn deadline(&self) -> Option<Duration> {
        self.receiver.deadline()
    }

    /// Call it when the port has nothing more to read, so that an unfinished frame can time out.
    pub fn expire(&mut self, now: Duration) {
        self.last_read_at = now;
    }

    pub fn clear(&mut self) {
        self.receiver.restart();
    }
}
