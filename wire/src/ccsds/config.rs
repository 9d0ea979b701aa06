//! What the two ends of a link must agree on.

use core::time::Duration;

use super::{ConfigError, Key, tm};

/// How a link carries bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Transport {
    /// Each datagram holds whole frames. TM frames have no sync marker.
    Datagrams,
    /// Bytes arrive in any pieces. Each TM frame follows a sync marker.
    ///
    /// A frame of `n` bytes times out `slack + n * byte_time` after its start was seen. The bytes
    /// after that start are then searched again.
    Stream {
        /// The time of one byte on the slowest part of the line.
        byte_time: Duration,
        /// The total time that the sender may pause within one frame.
        slack: Duration,
    },
}

/// The settings of a link with transfer frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Config {
    /// 0 to 1023.
    pub spacecraft_id: u16,
    /// How the link carries bytes.
    pub transport: Transport,
    /// The channel of both directions: 0 to 7, by default 0.
    pub virtual_channel: u8,
    /// Whether TC frames come in CLTUs. By default they do not.
    pub cltu: bool,
    /// Whether TC and TM frames are randomised, each with its own sequence. By default they are not.
    pub randomize: bool,
    /// The bytes of a TM frame without its sync marker: 64 to 2048, by default 256.
    pub tm_frame_len: usize,
}

impl Config {
    /// The default settings for a spacecraft.
    pub fn new(spacecraft_id: u16, transport: Transport) -> Self {
        Self {
            spacecraft_id,
            transport,
            virtual_channel: 0,
            cltu: false,
            randomize: false,
            tm_frame_len: 256,
        }
    }

    /// Checks the settings, and the keys that one end receives and sends with.
    pub(super) fn check(
        &self,
        receiving: &[Key],
        sending: Option<&Key>,
    ) -> Result<(), ConfigError> {
        if self.spacecraft_id > 1023 {
            return Err(ConfigError::SpacecraftId(self.spacecraft_id));
        }
        if self.virtual_channel > 7 {
            return Err(ConfigError::VirtualChannel(self.virtual_channel));
        }
        if !(tm::MIN_FRAME..=tm::MAX_FRAME).contains(&self.tm_frame_len) {
            return Err(ConfigError::TmFrameLen(self.tm_frame_len));
        }
        match receiving {
            [_, _, _, ..] => return Err(ConfigError::TooManyKeys(receiving.len())),
            [a, b] if a.spi() == b.spi() => return Err(ConfigError::SameSpi(a.spi())),
            _ => {}
        }
        let mut keys = receiving.iter().chain(sending);
        while let Some(key) = keys.next() {
            if keys
                .clone()
                .any(|other| other.fingerprint() == key.fingerprint())
            {
                return Err(ConfigError::SameKey);
            }
        }
        Ok(())
    }
}
