//! Command packets: primary header, pad count, checksum, command id, arguments, pad bytes.

use alloc::vec::Vec;

use crate::{Apid, MAX_PACKET, PrimaryHeader, SequenceCount, xor8};

/// The most bytes of arguments in a command.
pub const MAX_ARGUMENTS: usize = 255;

const MAX_DATA: usize = MAX_PACKET - PrimaryHeader::LEN;
/// The secondary header and the command id.
const MIN_DATA: usize = 4;
/// Any APID is accepted. This is the one that we send.
const COMMAND_APID: Apid = Apid(8);

/// A command packet that has passed every check.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CommandPacket<'a> {
    /// The sender's count, which comes back in the command's outcome.
    pub sequence: SequenceCount,
    /// The command id.
    pub id: u16,
    /// At most [`MAX_ARGUMENTS`] bytes.
    pub arguments: &'a [u8],
}

/// What the hash of a [`Check`] covers. The value is the first pad byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    /// The command's name and fields.
    Command = 0xD1,
    /// Those, and the items that its arguments name.
    Arguments = 0xD2,
    /// Those, and all items that its arguments could name: for a sender whose pad bytes are fixed.
    Tables = 0xD4,
}

/// The definition check: five pad bytes that tell which definition a command was built from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Check {
    pub scope: Scope,
    pub hash: u32,
}

impl Check {
    /// Its length in bytes.
    pub const LEN: usize = 5;

    /// The check in a valid command packet, if its pad bytes are one.
    pub fn of(packet: &[u8]) -> Option<Self> {
        let packet = packet.get(..PrimaryHeader::peek(packet)?.packet_len())?;
        let pad = packet.get(PrimaryHeader::LEN)? & 0x7F;
        let [marker, hash @ ..] = *packet.last_chunk::<{ Self::LEN }>()?;
        let scopes = [Scope::Command, Scope::Arguments, Scope::Tables];
        let scope = scopes.into_iter().find(|it| *it as u8 == marker)?;
        let hash = u32::from_be_bytes(hash);
        (usize::from(pad) == Self::LEN).then_some(Self { scope, hash })
    }

    /// The pad bytes.
    pub fn to_bytes(self) -> [u8; Self::LEN] {
        let [a, b, c, d] = self.hash.to_be_bytes();
        [self.scope as u8, a, b, c, d]
    }
}

/// Why a packet is not a valid command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Defect {
    /// The data field or the arguments are too long.
    TooLarge {
        /// The actual length in bytes.
        length: i32,
        /// The most allowed.
        bound: i32,
    },
    /// Without its pad bytes, the data field cannot hold a command id.
    TooSmall {
        /// The actual length in bytes. It is negative if the pad count exceeds the packet's length.
        length: i32,
        /// The fewest allowed.
        bound: i32,
    },
    /// The checksum is wrong.
    Checksum {
        /// The computed checksum, which should have been 0.
        computed: u8,
    },
    /// It is marked as telemetry.
    NotTelecommand,
    /// It is marked as having no secondary header.
    NoSecondaryHeader,
}

impl<'a> CommandPacket<'a> {
    /// Checks the packet at the start of `bytes`, and reports the first check that fails.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Defect> {
        let too_small = |length| Defect::TooSmall {
            length,
            bound: MIN_DATA as i32,
        };
        let too_large = |length, bound| Defect::TooLarge {
            length: length as i32,
            bound: bound as i32,
        };
        let cut = too_small(bytes.len() as i32 - PrimaryHeader::LEN as i32);

        let header = PrimaryHeader::peek(bytes).ok_or(cut)?;
        if header.data_len() > MAX_DATA {
            return Err(too_large(header.data_len(), MAX_DATA));
        }
        let packet = bytes.get(..header.packet_len()).ok_or(cut)?;
        match xor8(packet) {
            0 => {}
            computed => return Err(Defect::Checksum { computed }),
        }
        if !header.is_telecommand() {
            return Err(Defect::NotTelecommand);
        }
        if !header.has_secondary_header() {
            return Err(Defect::NoSecondaryHeader);
        }
        let data = packet.get(PrimaryHeader::LEN..).unwrap_or_default();
        let pad = data.first().map_or(0, |count| count & 0x7F);
        let Some([_, _, high, low, arguments @ ..]) =
            data.get(..data.len().saturating_sub(pad.into()))
        else {
            return Err(too_small(data.len() as i32 - i32::from(pad)));
        };
        if arguments.len() > MAX_ARGUMENTS {
            return Err(too_large(arguments.len(), MAX_ARGUMENTS));
        }
        Ok(Self {
            sequence: header.sequence(),
            id: u16::from_be_bytes([*high, *low]),
            arguments,
        })
    }

    /// The packet, with APID 8 and no pad bytes.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.to_bytes_with(None, 0)
    }

    /// The packet with another APID, and with pad bytes up to `min_bytes` in all.
    #[doc(hidden)]
    pub fn to_bytes_with(&self, apid: Option<Apid>, min_bytes: u8) -> Vec<u8> {
        self.to_bytes_checked(apid, min_bytes, None)
    }

    /// The same, or with `check` for its pad bytes. Those make any command long enough for a TNC.
    #[doc(hidden)]
    pub fn to_bytes_checked(
        &self,
        apid: Option<Apid>,
        min_bytes: u8,
        check: Option<Check>,
    ) -> Vec<u8> {
        let data = MIN_DATA + self.arguments.len();
        let pad = match check {
            Some(_) => Check::LEN,
            None => usize::from(min_bytes & 0x7F).saturating_sub(PrimaryHeader::LEN + data),
        };
        let header = PrimaryHeader::new(
            true,
            apid.unwrap_or(COMMAND_APID),
            self.sequence,
            data + pad,
        );
        let with = |checksum| {
            let head = [
                &header.0[..],
                &[pad as u8, checksum],
                &self.id.to_be_bytes(),
            ];
            let mut packet = [&head.concat(), self.arguments].concat();
            packet.extend(check.iter().flat_map(|it| it.to_bytes()));
            packet.resize(header.packet_len(), 0);
            packet
        };
        with(xor8(&with(0)))
    }
}
