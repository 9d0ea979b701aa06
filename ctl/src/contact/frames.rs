//! The ground's transfer frames: expedited TC frames, with SDLS if configured, and TM frames.

use std::time::Duration;

use flightd::config::{KeySource, Link};
use flightd_wire::ccsds::{self, Downlinked, Key, Refusal, Service, Transport};

use super::counter::Counter;
use super::event::LineEvent;

pub struct Frames {
    config: ccsds::Config,
    receiver: ccsds::Ground,
    /// The key is loaded for each command, so that a user who only listens needs no access to it.
    uplink_key: Option<KeySource>,
    /// The counter of the uplink's key, once that has been used.
    counter: Option<Counter>,
    /// Whether the downlink is secured.
    is_authentic: bool,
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
        let mut config = frames.config;
        if let Transport::Stream { byte_time, .. } = &mut config.transport {
            *byte_time = link.settings.rx_timeout.per_byte;
        }
        let receiver = ccsds::Ground::new(&config, None, key.as_slice());
        Ok(Some(Self {
            config,
            receiver: receiver.map_err(|error| error.to_string())?,
            uplink_key: link.uplink_keys.first().cloned(),
            counter: None,
            is_authentic: key.is_some(),
            last_read_at: Duration::ZERO,
            refusal: None,
        }))
    }

    /// Appends `packet` to `line`, in a frame of its own.
    pub fn frame(&mut self, packet: &[u8], line: &mut Vec<u8>) -> Result<(), String> {
        let key = self.uplink_key.as_ref().map(KeySource::load).transpose();
        let key: Option<Key> = key.map_err(|cause| format!("sdls: {cause}"))?;
        let mut uplink = None;
        if let Some(key) = &key {
            self.counter.take_if(|it| !it.is_of(key));
            let counter = self.counter.get_or_insert_with(|| Counter::of(key));
            uplink = Some((key, counter.next_iv()?));
        }
        let mut sender =
            ccsds::Ground::new(&self.config, uplink, &[]).map_err(|error| error.to_string())?;
        let frame = sender.frame(packet, Service::Expedited);
        line.extend(frame.map_err(|error| error.to_string())?);
        Ok(())
    }

    /// The craft has refused a frame as a replay, and reports this counter of the key `spi`. If that
    /// explains why our frames were refused, tells the operator what happens now.
    pub fn craft_counter(&mut self, spi: u16, nanoseconds: u64) -> Option<String> {
        let is_ours = self.uplink_key.as_ref().is_some_and(|it| it.spi == spi);
        let counter = self.counter.as_mut().filter(|_| is_ours)?;
        counter.craft_reports(nanoseconds, self.is_authentic)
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
