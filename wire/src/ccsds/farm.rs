//! COP-1's receiving end, FARM-1, and its report, the CLCW (232.1, 6; 232.0, 4.2).

use super::Refusal;

/// Half the sliding window. The ground's own window may be as large as this.
const HALF_WINDOW: u8 = 64;

/// How a frame of packets is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Service {
    /// Type BD: accepted whenever it arrives.
    Expedited,
    /// Type AD, with its number N(S): accepted only in sequence.
    Sequenced(u8),
}

/// The command in a frame of type BC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Control {
    /// Ends a lockout.
    Unlock,
    /// Sets the number of the next sequenced frame, except in lockout.
    SetVr(u8),
}

/// The Communications Link Control Word: the state of FARM-1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Clcw {
    /// The uplink channel that this reports on.
    pub virtual_channel: u8,
    /// A frame was outside the sliding window. No sequenced frame is accepted until
    /// [`Control::Unlock`].
    pub lockout: bool,
    /// The spacecraft has no room for a sequenced frame.
    pub wait: bool,
    /// Frames from `next_frame` on must be sent again.
    pub retransmit: bool,
    /// The count of expedited and control frames, modulo 4.
    pub farm_b: u8,
    /// V(R), the number of the next sequenced frame.
    pub next_frame: u8,
}

impl Clcw {
    pub(super) fn to_bytes(self) -> [u8; 4] {
        let flags =
            u8::from(self.lockout) << 5 | u8::from(self.wait) << 4 | u8::from(self.retransmit) << 3;
        [
            0x01,
            self.virtual_channel << 2,
            flags | self.farm_b << 1,
            self.next_frame,
        ]
    }

    /// `None` for an operational control field that holds anything but a CLCW of COP-1.
    pub(super) fn parse([kind, channel, flags, next_frame]: [u8; 4]) -> Option<Self> {
        (kind & 0xE3 == 0x01).then_some(Self {
            virtual_channel: channel >> 2,
            lockout: flags & 0x20 != 0,
            wait: flags & 0x10 != 0,
            retransmit: flags & 0x08 != 0,
            farm_b: flags >> 1 & 3,
            next_frame,
        })
    }
}

/// The flags are the state: Lockout (S3), else Wait (S2), else Open (S1). E1 to E10 are the events of
/// the standard's state table.
#[derive(Debug)]
pub(super) struct Farm {
    pub clcw: Clcw,
    busy: bool,
}

impl Farm {
    pub fn new(virtual_channel: u8) -> Self {
        Self {
            clcw: Clcw {
                virtual_channel,
                ..Clcw::default()
            },
            busy: false,
        }
    }

    pub fn data(&mut self, service: Service) -> Result<(), Refusal> {
        let Service::Sequenced(number) = service else {
            self.count_type_b(); // E6
            return Ok(());
        };
        let clcw = &mut self.clcw;
        if clcw.lockout {
            return Err(Refusal::Lockout);
        }
        match number.wrapping_sub(clcw.next_frame) {
            // E2
            0 if self.busy => {
                (clcw.retransmit, clcw.wait) = (true, true);
                Err(Refusal::Busy)
            }
            // E1
            0 => {
                clcw.next_frame = number.wrapping_add(1);
                clcw.retransmit = false;
                Ok(())
            }
            // E3. In Wait the flag is set already.
            1..HALF_WINDOW => {
                clcw.retransmit = true;
                Err(Refusal::OutOfSequence)
            }
            // E4
            ahead if ahead.wrapping_neg() <= HALF_WINDOW => Err(Refusal::Duplicate),
            // E5
            _ => {
                clcw.lockout = true;
                Err(Refusal::Lockout)
            }
        }
    }

    /// E7 and E8.
    pub fn control(&mut self, control: Control) {
        self.count_type_b();
        match control {
            Control::Unlock => self.clcw.lockout = false,
            Control::SetVr(_) if self.clcw.lockout => return,
            Control::SetVr(number) => self.clcw.next_frame = number,
        }
        (self.clcw.retransmit, self.clcw.wait) = (false, false);
    }

    /// With `false`, E10: the buffer release signal.
    pub fn set_busy(&mut self, busy: bool) {
        self.busy = busy;
        self.clcw.wait &= busy;
    }

    fn count_type_b(&mut self) {
        self.clcw.farm_b = (self.clcw.farm_b + 1) % 4;
    }
}
