//! The numbers of the components, and the ids that more than one of them must know.

use core::ops::RangeInclusive;

use crate::dictionary::{Dictionary, Kind};
use crate::{Apid, Bases, CommandId};

pub const DEPACKETIZER: u8 = 1;
pub const PROTECTOR: u8 = 2;
pub const ROUTER: u8 = 3;
pub const FAULT_CORRECTION: u8 = 4;
pub const DOWNLINK: u8 = 5;
pub const ONBOARD_PROTECTOR: u8 = 6;
pub const SYSTEM: u8 = 7;
pub const TELEMETRY: u8 = 8;
pub const MONITOR: u8 = 9;
pub const SCHEDULE: u8 = 10;
pub const RECORDER: u8 = 11;
pub const STORAGE: u8 = 12;
pub const FILES: u8 = 13;
pub const PARAMETERS: u8 = 14;
pub const RULES: u8 = 15;
pub const SENSORS: u8 = 16;
pub const GPS: u8 = 17;
pub const OUTPUTS: u8 = 18;
pub const UPDATE: u8 = 19;
pub const LINKS: RangeInclusive<u8> = 48..=63;
pub const MISSION: RangeInclusive<u8> = 64..=126;

/// `fault_correction.enable_fault_response`
pub const ENABLE_RESPONSE: CommandId = CommandId(0x0400);
/// `downlink.enable_forwarding`
pub const TRANSMITTER_ON: CommandId = CommandId(0x0500);
/// `downlink.disable_forwarding`
pub const TRANSMITTER_OFF: CommandId = CommandId(0x0501);
/// `system.restart`
pub const RESTART: CommandId = CommandId(0x0701);
/// `system.reboot`
pub const REBOOT: CommandId = CommandId(0x0703);
/// The event `storage.state_not_stored`
pub const STATE_NOT_STORED: u16 = 0x0C01;
/// Stands in the configuration for a command of a process whose file is damaged. No component has
/// its instance number.
pub const MISSING: CommandId = CommandId(0x7F00);
/// The APID of `recorder.playback`. Without `playback = "wrapped"` a `[[packet]]` may have it.
pub const WRAPPER: Apid = Apid(Bases::of(RECORDER).packet);

/// The source id that a command carries, which tells in events where it came from.
pub mod source {
    pub const ROUTER: u16 = 1;
    pub const SOCKET: u16 = 2;
    pub const FAULT_CORRECTION: u16 = 3;
    pub const SCHEDULE: u16 = 4;
    pub const COMPONENT: u16 = 5;
    pub const LAST: u16 = COMPONENT;
}

/// Whether a daemon with this dictionary wraps the packets that it plays.
pub fn wraps(dictionary: &Dictionary) -> bool {
    let packet = dictionary.item(Kind::Packet, WRAPPER.0);
    packet.is_some_and(|it| it.name == "recorder.playback")
}

/// The component that a command is for.
pub fn owner(command: CommandId) -> u8 {
    (command.0 >> 8) as u8
}

/// Whether a command is one of a protector's own, and so works only from the side that it guards.
pub fn is_arm(command: CommandId) -> bool {
    matches!(owner(command), PROTECTOR | ONBOARD_PROTECTOR)
}
