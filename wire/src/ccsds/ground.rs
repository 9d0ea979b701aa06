//! The ground's end of a link.

use alloc::vec::Vec;
use core::{fmt, ops::Range, time::Duration};

use super::randomizer::Randomizer;
use super::receiver::{Format, Receiver};
use super::sdls::{self, Sealer};
use super::tc::{self, Header};
use super::{
    Clcw, Config, ConfigError, Control, Iv, Key, Refusal, SendError, Service, Transport, cltu,
    packets, tm,
};
use crate::crc16;

/// A result of [`Ground::poll`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Downlinked<'a> {
    /// A frame was accepted. The next polls return the packets that end in it.
    #[non_exhaustive]
    Frame {
        /// The frame's CLCW, which reports the state of the uplink.
        clcw: Option<Clcw>,
        /// The frames missing before it, modulo 256. Packets with a part in them are lost.
        lost: u8,
    },
    /// One whole space packet, never an idle one.
    Packet(&'a [u8]),
    /// Something was dropped.
    Refused(Refusal),
}

/// The ground's end: TC frames out, TM frames in. It receives the way a [`Craft`](super::Craft) does.
pub struct Ground {
    config: Config,
    sealer: Option<Sealer>,
    frame: Vec<u8>,
    cltu: Vec<u8>,
    receiver: Receiver,
    keys: Vec<Key>,
    next_count: Option<u8>,
    /// Received packets. The last may be unfinished, and `poll` has returned the first `read` bytes.
    packets: Vec<u8>,
    read: usize,
}

impl Ground {
    /// With an `uplink` key data frames are secured, under IVs that count up from the one given. It
    /// must be above every IV used with that key before. With one or two `downlink` keys only
    /// authentic TM frames are taken, in any order of IVs, as a restart may move them backwards.
    ///
    /// # Errors
    /// A setting is out of range, or keys or SPIs repeat.
    pub fn new(
        config: &Config,
        uplink: Option<(&Key, Iv)>,
        downlink: &[Key],
    ) -> Result<Self, ConfigError> {
        config.check(downlink, uplink.map(|(key, _)| key))?;
        let format = match config.transport {
            Transport::Datagrams => Format::TmDatagram,
            Transport::Stream { .. } => Format::Tm {
                frame_len: config.tm_frame_len,
            },
        };
        Ok(Self {
            config: *config,
            sealer: uplink.map(Sealer::new),
            frame: Vec::with_capacity(tc::MAX_FRAME),
            cltu: Vec::with_capacity(cltu::MAX_LEN),
            receiver: Receiver::new(config, format),
            keys: downlink.to_vec(),
            next_count: None,
            packets: Vec::with_capacity(2 * tm::MAX_FRAME),
            read: 0,
        })
    }

    /// Makes a TC frame or CLTU from `packets`, which are concatenated space packets.
    ///
    /// # Errors
    /// They are not whole packets, or more than 1017 bytes (987 with SDLS).
    pub fn frame(&mut self, packets: &[u8], service: Service) -> Result<&[u8], SendError> {
        let overhead = self.sealer.as_ref().map_or(0, |_| sdls::OVERHEAD);
        let max = tc::MAX_FRAME - tc::HEADER - tc::CRC - overhead;
        if packets.len() > max {
            return Err(SendError::TooLong {
                len: packets.len(),
                max,
            });
        }
        if !packets::are_whole(packets) {
            return Err(SendError::BadPackets);
        }
        let header = self.start_frame(service, false, packets.len() + overhead);
        match &mut self.sealer {
            Some(sealer) => sealer.seal(&header.masked(), packets, &mut self.frame),
            None => self.frame.extend(packets),
        }
        Ok(self.finish_frame())
    }

    /// Makes the frame or CLTU of a COP-1 control command, always in clear.
    pub fn control(&mut self, control: Control) -> &[u8] {
        let data: &[u8] = match control {
            Control::Unlock => &[0],
            Control::SetVr(number) => &[0x82, 0, number],
        };
        self.start_frame(Service::Expedited, true, data.len());
        self.frame.extend(data);
        self.finish_frame()
    }

    /// The IV of the next data frame, if the uplink is secured.
    pub fn next_iv(&self) -> Option<Iv> {
        self.sealer.as_ref().map(|sealer| sealer.next_iv)
    }

    /// As [`Craft::receive`](super::Craft::receive). A datagram is one frame, of any TM frame length.
    #[must_use = "bytes that were not taken must be offered again"]
    pub fn receive(&mut self, bytes: &[u8]) -> usize {
        self.receiver.receive(bytes)
    }

    /// Discards any unfinished frame and packet. Call it when the link reconnects.
    pub fn restart(&mut self) {
        self.receiver.end_input();
        self.packets.clear();
        (self.read, self.next_count) = (0, None);
    }

    /// The next frame, packet or refusal of the downlink. `now` is any monotonic time.
    pub fn poll(&mut self, now: Duration) -> Option<Downlinked<'_>> {
        while let Some(packet) = self.packets.get(self.read..).and_then(packets::first) {
            let start = self.read;
            self.read += packet.len();
            if !packets::is_idle(packet) {
                return self.packets.get(start..self.read).map(Downlinked::Packet);
            }
        }
        self.packets.drain(..self.read);
        self.read = 0;
        if packets::len(&self.packets).is_some_and(|len| len > tm::MAX_FRAME) {
            self.packets.clear();
            return Some(Downlinked::Refused(Refusal::BadPackets));
        }
        let taken = self.receiver.poll(now)?.and_then(|_| self.take_frame());
        Some(taken.unwrap_or_else(Downlinked::Refused))
    }

    /// After `poll` returned `None`: when to poll again, so that an unfinished frame times out.
    pub fn deadline(&self) -> Option<Duration> {
        self.receiver.deadline()
    }

    fn start_frame(&mut self, service: Service, control: bool, data_len: usize) -> Header {
        let header = Header {
            bypass: service == Service::Expedited,
            control,
            spacecraft_id: self.config.spacecraft_id,
            virtual_channel: self.config.virtual_channel,
            len: tc::HEADER + data_len + tc::CRC,
            number: match service {
                Service::Expedited => 0,
                Service::Sequenced(number) => number,
            },
        };
        self.frame.clear();
        self.frame.extend(header.to_bytes());
        header
    }

    fn finish_frame(&mut self) -> &[u8] {
        self.frame.extend(crc16(&self.frame).to_be_bytes());
        Randomizer::tc(self.config.randomize).apply(&mut self.frame);
        if !self.config.cltu {
            return &self.frame;
        }
        self.cltu.clear();
        cltu::encode(&self.frame, &mut self.cltu);
        &self.cltu
    }

    fn take_frame(&mut self) -> Result<Downlinked<'static>, Refusal> {
        let frame = &mut self.receiver.frame;
        let &[a, b, _, count, status, pointer, .., c0, c1, c2, c3, _, _] = frame.as_slice() else {
            return Err(Refusal::Truncated);
        };
        // Another version, a secondary header, or data that is not packets.
        if a & 0xC0 != 0 || status & 0xC0 != 0 {
            return Err(Refusal::Unsupported);
        }
        let (spacecraft_id, channel, has_clcw) =
            (u16::from_be_bytes([a, b]) >> 4, b >> 1 & 7, b & 1 == 1);
        if spacecraft_id != self.config.spacecraft_id {
            return Err(Refusal::WrongSpacecraft(spacecraft_id));
        }
        if channel != self.config.virtual_channel {
            return Err(Refusal::WrongChannel(channel));
        }
        let mut data = tm::HEADER..frame.len() - if has_clcw { 6 } else { 2 };
        if !self.keys.is_empty() {
            (_, data) = sdls::open(&self.keys, &tm::masked(channel), frame, data)?;
        }
        let lost = self.next_count.map_or(0, |next| count.wrapping_sub(next));
        self.next_count = Some(count.wrapping_add(1));
        if lost > 0 {
            self.packets.clear();
        }
        self.gather(data, usize::from(u16::from_be_bytes([status & 7, pointer])))?;
        let clcw = Clcw::parse([c0, c1, c2, c3]).filter(|_| has_clcw);
        Ok(Downlinked::Frame { clcw, lost })
    }

    /// Adds a frame's data to the unfinished packet, if there is one.
    fn gather(&mut self, data: Range<usize>, pointer: usize) -> Result<(), Refusal> {
        let data = self.receiver.frame.get(data).unwrap_or_default();
        let parts = match pointer {
            tm::ONLY_IDLE => return Ok(()),
            tm::NO_START => Some((data, [].as_slice())),
            _ => data.split_at_checked(pointer),
        };
        let Some((rest, new)) = parts else {
            self.packets.clear();
            return Err(Refusal::BadPackets);
        };
        if !self.packets.is_empty() {
            self.packets.extend(rest);
            // If the first header pointer and the packet's length field disagree, trust the pointer.
            let (len, have) = (
                packets::len(&self.packets).unwrap_or(usize::MAX),
                self.packets.len(),
            );
            if len < have || (len > have && pointer != tm::NO_START) {
                self.packets.clear();
            }
        }
        self.packets.extend(new);
        Ok(())
    }
}

impl fmt::Debug for Ground {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ground")
            .field("config", &self.config)
            .field("keys", &self.keys)
            .finish_non_exhaustive()
    }
}
