//! The spacecraft's end of a link.

use alloc::vec::Vec;
use core::{fmt, ops::Range, time::Duration};

use super::farm::Farm;
use super::receiver::{Format, Receiver};
use super::sdls::{self, Sealer};
use super::tc::{self, Header};
use super::tm::Framer;
use super::{
    Clcw, Config, ConfigError, Control, Counter, Iv, Key, Refusal, SendError, Service, packets,
};

/// A result of [`Craft::poll`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Uplinked<'a> {
    /// A frame was accepted. The next polls return its packets.
    #[non_exhaustive]
    Frame {
        /// On a secured link, the anti-replay counter to store. To hold the packets until it is on
        /// disk, do not poll until then. The downlink keeps working meanwhile.
        counter: Option<Counter>,
        /// The number of bits that BCH decoding corrected.
        corrected_bits: u16,
    },
    /// One whole space packet.
    Packet(&'a [u8]),
    /// A COP-1 control command arrived.
    Control(Control),
    /// Something was dropped, with all its packets. No anti-replay counter has moved.
    Refused(Refusal),
}

/// The spacecraft's end: TC frames in, TM frames out.
///
/// Uplink: [`receive`](Self::receive) bytes, then [`poll`](Self::poll) until it gives `None`, and
/// again at the [`deadline`](Self::deadline).
///
/// Downlink: whenever the line is free, [`send`](Self::send) packets while there
/// [is room](Self::has_room), and transmit a [`frame`](Self::frame) if one [is due](Self::frame_due).
pub struct Craft {
    config: Config,
    receiver: Receiver,
    keys: Vec<Key>,
    /// The anti-replay counters of each of `keys`: one for counted IVs, one for IVs from a clock.
    last_ivs: [[Option<Iv>; 2]; 2],
    farm: Farm,
    /// The range of `receiver.frame` with the packets that `poll` has not returned yet.
    unread: Range<usize>,
    clcw_due: bool,
    framer: Framer,
}

impl Craft {
    /// With one or two `uplink` keys, only secured data frames are accepted. With a `downlink` key,
    /// every TM frame is secured, with IVs that count up from the one given. The caller must ensure
    /// that no IV is used twice with a key, even across restarts.
    ///
    /// # Errors
    /// A setting is out of range, or keys or SPIs repeat.
    pub fn new(
        config: &Config,
        uplink: &[Key],
        downlink: Option<(&Key, Iv)>,
    ) -> Result<Self, ConfigError> {
        config.check(uplink, downlink.map(|(key, _)| key))?;
        let format = if config.cltu {
            Format::Cltu
        } else {
            Format::Tc {
                spacecraft_id: config.spacecraft_id,
            }
        };
        let mut receiver = Receiver::new(config, format);
        receiver.own_frame_len = Some(config.tm_frame_len);
        Ok(Self {
            config: *config,
            receiver,
            keys: uplink.to_vec(),
            last_ivs: [[None; 2]; 2],
            farm: Farm::new(config.virtual_channel),
            unread: 0..0,
            clcw_due: false,
            framer: Framer::new(config, downlink.map(Sealer::new)),
        })
    }

    /// Takes bytes of a stream, or one datagram of up to 4096 bytes, and returns how many it took.
    ///
    /// A datagram is taken whole or not at all. Once `poll` has given `None` there is room for a
    /// datagram, or for 2048 bytes of a stream.
    #[must_use = "bytes that were not taken must be offered again"]
    pub fn receive(&mut self, bytes: &[u8]) -> usize {
        self.receiver.receive(bytes)
    }

    /// Marks the end of a stream's connection, so that the next connection does not wait for the
    /// rest of a truncated frame.
    pub fn end_input(&mut self) {
        self.receiver.end_input();
    }

    /// The next frame, packet or refusal of the uplink. `now` is any monotonic time.
    pub fn poll(&mut self, now: Duration) -> Option<Uplinked<'_>> {
        if self.unread.is_empty() {
            let taken = self
                .receiver
                .poll(now)?
                .and_then(|bits| self.take_frame(bits));
            return Some(taken.unwrap_or_else(Uplinked::Refused));
        }
        let packet = packets::first(self.receiver.frame.get(self.unread.clone())?)?;
        self.unread.start += packet.len();
        Some(Uplinked::Packet(packet))
    }

    /// How many of the craft's own TM frames were received since the last call. They are skipped whole.
    pub fn take_echoes(&mut self) -> u32 {
        core::mem::take(&mut self.receiver.echoes)
    }

    /// After `poll` returned `None`: when to poll again, so that an unfinished frame times out.
    pub fn deadline(&self) -> Option<Duration> {
        self.receiver.deadline()
    }

    /// The known anti-replay counters. A key without a counter accepts any authentic frame next.
    pub fn counters(&self) -> impl Iterator<Item = Counter> {
        let ivs = self.keys.iter().zip(self.last_ivs);
        ivs.flat_map(|(key, ivs)| {
            let spi = key.spi();
            ivs.into_iter().flatten().map(move |iv| Counter { spi, iv })
        })
    }

    /// Raises a counter to a stored value. It never lowers one, and ignores an unknown SPI.
    pub fn restore(&mut self, counter: Counter) {
        for (key, [counted, clocked]) in self.keys.iter().zip(&mut self.last_ivs) {
            if key.spi() == counter.spi {
                let last = if counter.is_clocked() {
                    clocked
                } else {
                    counted
                };
                *last = Some(counter.iv).max(*last);
            }
        }
    }

    /// While busy, sequenced frames are refused and the CLCW tells the ground to wait.
    pub fn set_busy(&mut self, busy: bool) {
        self.clcw_due |= self.farm.clcw.wait && !busy;
        self.farm.set_busy(busy);
    }

    /// The state of FARM-1, as the next TM frame will report it.
    pub fn clcw(&self) -> Clcw {
        self.farm.clcw
    }

    /// Whether the next TM frame has room for the start of another packet.
    pub fn has_room(&self) -> bool {
        self.framer.has_room()
    }

    /// Adds a packet of up to 1280 bytes to the downlink.
    ///
    /// # Errors
    /// There is no room, or the packet is too long or disagrees with its length field.
    pub fn send(&mut self, packet: &[u8]) -> Result<(), SendError> {
        self.framer.push(packet)
    }

    /// Whether packet bytes are waiting.
    pub fn has_packets(&self) -> bool {
        self.framer.has_packets()
    }

    /// Whether packet bytes are waiting, or COP-1 on the ground waits for a CLCW.
    pub fn frame_due(&self) -> bool {
        self.framer.has_packets() || self.clcw_due
    }

    /// Makes the next TM frame, with the current CLCW. An idle packet fills any remaining space.
    pub fn frame(&mut self) -> &[u8] {
        self.clcw_due = false;
        self.framer.frame(self.farm.clcw)
    }

    /// The IV of the next TM frame, if the downlink is secured.
    pub fn next_iv(&self) -> Option<Iv> {
        self.framer.sealer.as_ref().map(|sealer| sealer.next_iv)
    }

    /// Sets the IV of the next TM frame, for a caller that has none yet when it makes the craft.
    pub fn set_next_iv(&mut self, iv: Iv) {
        if let Some(sealer) = &mut self.framer.sealer {
            sealer.next_iv = iv;
        }
    }

    fn take_frame(&mut self, corrected_bits: u16) -> Result<Uplinked<'static>, Refusal> {
        let header = Header::parse(&self.receiver.frame).ok_or(Refusal::Unsupported)?;
        if header.spacecraft_id != self.config.spacecraft_id {
            return Err(Refusal::WrongSpacecraft(header.spacecraft_id));
        }
        if header.virtual_channel != self.config.virtual_channel {
            return Err(Refusal::WrongChannel(header.virtual_channel));
        }
        let field = tc::HEADER..header.len - tc::CRC;
        if header.control {
            let data = self.receiver.frame.get(field).filter(|_| header.bypass);
            let control = data
                .and_then(tc::parse_control)
                .ok_or(Refusal::Unsupported)?;
            self.farm.control(control);
            self.clcw_due = true;
            return Ok(Uplinked::Control(control));
        }
        let (counter, data) = self.open(header, field)?;
        self.clcw_due |= !header.bypass;
        if counter.is_some_and(|new| {
            self.counters().any(|last| {
                last.spi == new.spi && last.is_clocked() == new.is_clocked() && last.iv >= new.iv
            })
        }) {
            return Err(Refusal::Replayed);
        }
        // Checked before FARM-1, so that the ground gets no acknowledgement for what cannot run.
        if !self
            .receiver
            .frame
            .get(data.clone())
            .is_some_and(packets::are_whole)
        {
            return Err(Refusal::BadPackets);
        }
        let turn = self.farm.data(if header.bypass {
            Service::Expedited
        } else {
            Service::Sequenced(header.number)
        });
        // COP-1 retransmits a frame that came too early, so its IV must stay valid. A duplicate
        // does use up its IV: the bypass flag is not authenticated, so anybody could set it and
        // replay the frame.
        if let (Some(counter), Ok(()) | Err(Refusal::Duplicate)) = (counter, turn) {
            self.restore(counter);
        }
        turn?;
        self.unread = data;
        Ok(Uplinked::Frame {
            counter,
            corrected_bits,
        })
    }

    /// Finds the packets in a data field, with or without a segment header, and decrypts them.
    ///
    /// The standard makes the segment header a managed parameter, but it can be detected: a packet
    /// starts with the bits 00, and the header of unsegmented data with 11. With SDLS, the layout
    /// whose tag verifies is used.
    fn open(
        &mut self,
        header: Header,
        field: Range<usize>,
    ) -> Result<(Option<Counter>, Range<usize>), Refusal> {
        let frame = &mut self.receiver.frame;
        let first = frame.get(field.start).copied().unwrap_or_default();
        let behind_segment_header = field.start + 1..field.end;
        if self.keys.is_empty() {
            return match first >> 6 {
                0b00 => Ok((None, field)),
                0b11 => Ok((None, behind_segment_header)),
                _ => Err(Refusal::Segmented),
            };
        }
        let masked @ [a, b, c, d, e] = header.masked();
        let without = match sdls::open(&self.keys, &masked, frame, field) {
            Ok((counter, data)) => return Ok((Some(counter), data)),
            Err(why) => why,
        };
        match sdls::open(
            &self.keys,
            &[a, b, c, d, e, first],
            frame,
            behind_segment_header,
        ) {
            Ok((counter, data)) if first >> 6 == 0b11 => Ok((Some(counter), data)),
            Ok(_) => Err(Refusal::Segmented),
            Err(Refusal::NotSecured) => Err(without),
            Err(why) => Err(why),
        }
    }
}

impl fmt::Debug for Craft {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Craft")
            .field("config", &self.config)
            .field("keys", &self.keys)
            .field("farm", &self.farm)
            .finish_non_exhaustive()
    }
}
