//! Items as ground systems see them: bit fields with plain names.

use std::collections::HashSet;

use flightd_components::Timestamp;
use flightd_components::dictionary::{Dictionary, Field, Item, Kind, Number, Type, Variant};
use flightd_wire::{Apid, Check, CommandPacket, SequenceCount};

use crate::digest;

/// The one command that has no answer when it succeeds.
pub const TRANSMITTER_OFF: &str = "downlink.disable_forwarding";
/// The event that answers each command from a link.
pub const OUTCOME: &str = "system.command_outcome";
pub const NEEDS_ARM: &str = "It is protected: send protector_arm right before it.";

/// What the bits of a [`Slot`] mean.
#[derive(Clone, PartialEq)]
pub enum Form {
    Unsigned,
    Signed,
    Float,
    Bool,
    Enum(Vec<(String, u16)>),
    /// Like an enum, but telemetry also holds ids that the dictionary lacks.
    Id(Vec<(String, u16)>),
    /// UTF-8, filled up with zeros.
    Text,
    /// A length byte, the bytes, and zeros.
    Counted,
    Block,
    /// The rest of the packet.
    Rest,
    Time,
    /// Zeros up to the next byte.
    Spare,
}

/// A field, or a row of a table.
#[derive(Clone)]
pub struct Slot {
    pub name: String,
    pub form: Form,
    pub bits: usize,
    /// A number's minimum and maximum, from its field or else from its type.
    pub range: [Option<String>; 2],
    pub unit: String,
    pub description: String,
    /// The one value that is no cause for a warning.
    pub expected: Option<u32>,
}

impl Slot {
    pub fn new(name: &str, form: Form, bits: usize, description: &str) -> Self {
        Self {
            name: name.into(),
            form,
            bits,
            range: [None, None],
            unit: String::new(),
            description: description.into(),
            expected: None,
        }
    }
}

/// The header of every telemetry packet, with the names that XTCE tools expect.
pub fn packet_header() -> Vec<Slot> {
    let fields = [
        ("VERSION", 3, "The CCSDS packet version."),
        ("TYPE", 1, "0 for telemetry."),
        ("SEC_HDR_FLG", 1, "1, since a time follows."),
        ("PKT_APID", 11, "The kind of packet."),
        ("SEQ_FLGS", 2, "3 for a whole packet."),
        ("SRC_SEQ_CTR", 14, "A count for each APID."),
        ("PKT_LEN", 16, "The bytes of the packet, less 7."),
    ];
    let fields = fields.map(|(name, bits, about)| Slot::new(name, Form::Unsigned, bits, about));
    let time = Slot::new("PKT_TIME", Form::Time, 64, "When the packet was made.");
    fields.into_iter().chain([time]).collect()
}

/// The fields between the header of an event packet and the event's own fields.
pub fn event_header() -> Vec<Slot> {
    vec![
        Slot::new("EVENT_TIME", Form::Time, 64, "When the event happened."),
        Slot::new("EVENT_ID", Form::Unsigned, 16, "Which event it is."),
        Slot::new("EVENT_LEN", Form::Unsigned, 8, "The bytes of its fields."),
    ]
}

pub fn crc() -> Slot {
    let about = "CRC-16/CCITT-FALSE of the packet.";
    Slot::new("PKT_CRC", Form::Unsigned, 16, about)
}

/// The definition check, which follows a command's arguments.
pub fn check(dictionary: &Dictionary, command: &Item) -> Result<Check, String> {
    let check = dictionary.fixed_check_of(command);
    check.ok_or_else(|| format!("{} is out of its place in the dictionary", command.name))
}

/// The fields before a command's arguments: name, bits and value. The checksum is that for all-zero
/// arguments.
pub fn command_header(
    command: &Item,
    apid: Option<Apid>,
    check: Check,
) -> [(&'static str, usize, u16); 7] {
    let packet = CommandPacket {
        sequence: SequenceCount::new(0),
        id: command.id,
        arguments: &vec![0; command.size()],
    };
    let bytes = packet.to_bytes_checked(apid, 0, Some(check));
    let header = bytes
        .into_iter()
        .take(10)
        .fold(0, |sum, byte| sum << 8 | u128::from(byte));
    let mut left = 80;
    [
        ("PKT_ID", 16),
        ("SEQ_FLGS", 2),
        ("SRC_SEQ_CTR", 14),
        ("PKT_LEN", 16),
        ("PAD_COUNT", 8),
        ("CHECKSUM", 8),
        ("COMMAND_ID", 16),
    ]
    .map(|(name, bits)| {
        left -= bits;
        (name, bits, (header >> left & ((1 << bits) - 1)) as u16)
    })
}

/// The Unix time at which GPS time is 0.
pub fn epoch(dictionary: &Dictionary) -> u64 {
    let leap_seconds = dictionary.leap_seconds();
    Timestamp::default().to_unix(leap_seconds).as_secs()
}

/// The fields of a command, an event or a packet.
pub fn slots(dictionary: &Dictionary, item: &Item) -> Result<Vec<Slot>, String> {
    let mut slots = Vec::new();
    for field in &item.fields {
        let unknown = || format!("{}: the type {} has no export", item.name, field.ty);
        slots.extend(of_field(dictionary, field).ok_or_else(unknown)?);
    }
    Ok(slots)
}

/// The fields of a data product, under names that include its own.
pub fn product_slots(dictionary: &Dictionary, product: &Item) -> Result<Vec<Slot>, String> {
    let mut slots = slots(dictionary, product)?;
    let alone = slots.len() == 1;
    for slot in &mut slots {
        slot.name = match alone {
            true => product.name.clone(),
            false => format!("{}.{}", product.name, slot.name),
        };
        slot.description = format!("{} {}", product.description, slot.description);
        slot.expected = (product.name == digest::PRODUCT).then(|| dictionary.layout_digest());
        // A packet holds zeros for a product that has no value yet.
        match &mut slot.form {
            Form::Enum(values) if values.iter().all(|(_, value)| *value != 0) => {
                values.insert(0, ("(none)".into(), 0));
            }
            _ => {}
        }
    }
    Ok(slots)
}

/// The validity bit of an optional data product.
pub fn validity(product: &Item) -> Slot {
    let about = format!("False while {} is missing.", product.name);
    Slot::new(&format!("{}.valid", product.name), Form::Bool, 1, &about)
}

/// What fills the last byte of a packet with so many validity bits.
pub fn after_validity(bits: usize) -> Option<Slot> {
    let spare = bits.next_multiple_of(8) - bits;
    (spare > 0).then(|| Slot::new("valid_spare", Form::Spare, spare, "Unused."))
}

fn of_field(dictionary: &Dictionary, field: &Field) -> Option<Vec<Slot>> {
    let named = |values: &[Variant]| {
        let values = values.iter().map(|it| (it.name.clone(), it.value.into()));
        Form::Enum(values.collect())
    };
    let id = |kind| match dictionary.items(kind) {
        [] => Form::Unsigned,
        items => Form::Id(items.iter().map(|it| (it.name.clone(), it.id)).collect()),
    };
    let form = match &field.ty {
        Type::U8 | Type::U16 | Type::U32 | Type::U64 => Form::Unsigned,
        Type::I8 | Type::I16 | Type::I32 | Type::I64 => Form::Signed,
        Type::F32 | Type::F64 => Form::Float,
        Type::Bool => Form::Bool,
        Type::Enum { values } => named(values),
        Type::String { .. } => Form::Text,
        Type::Bytes { .. } => Form::Counted,
        Type::Array { .. } => Form::Block,
        Type::Raw => Form::Rest,
        Type::Time => Form::Time,
        Type::CommandId => id(Kind::Command),
        Type::EventId => id(Kind::Event),
        Type::FaultId => id(Kind::Fault),
        Type::Apid => id(Kind::Packet),
        Type::Table { rows, values } => {
            let row = |row: &String| Slot::new(row, named(values), 2, &format!("For {row}."));
            let spare = 8 * field.ty.size() - 2 * rows.len();
            let spare = (spare > 0).then(|| Slot::new("spare", Form::Spare, spare, "Unused."));
            return Some(rows.iter().map(row).chain(spare).collect());
        }
        _ => return None,
    };
    let whole = field.ty.integers();
    let end = |own: Option<Number>, of_type: Option<&i128>| match own {
        Some(Number::Integer(end)) => Some(end.to_string()),
        Some(Number::Float(end)) if end.is_finite() => Some(format!("{end:?}")),
        _ => of_type.map(i128::to_string),
    };
    Some(vec![Slot {
        range: [
            end(field.min, whole.as_ref().map(|it| it.start())),
            end(field.max, whole.as_ref().map(|it| it.end())),
        ],
        unit: field.unit.clone(),
        ..Slot::new(&field.name, form, 8 * field.ty.size(), &field.description)
    }])
}

/// Generates names that every ground system accepts, and that are unique even if case is ignored.
#[derive(Default)]
pub struct Names(HashSet<String>);

impl Names {
    /// `router.noop` gives `router_noop`, and the next time `router_noop_2`.
    pub fn take(&mut self, wanted: &str) -> String {
        // XTCE forbids dots, and COSMOS two underscores in a row or one at the end.
        let words = wanted.split(|c: char| !c.is_ascii_alphanumeric());
        let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
        let plain = match words.is_empty() {
            true => "unnamed".into(),
            false => words.join("_"),
        };
        let (mut name, mut number) = (plain.clone(), 1);
        while !self.0.insert(name.to_ascii_lowercase()) {
            number += 1;
            name = format!("{plain}_{number}");
        }
        name
    }
}

/// `text` on one line, without what XML 1.0 cannot hold.
pub fn one_line(text: &str) -> String {
    let gap = |c: char| c.is_control() || c.is_whitespace() || matches!(c, '\u{fffe}' | '\u{ffff}');
    let words: Vec<_> = text.split(gap).filter(|word| !word.is_empty()).collect();
    words.join(" ")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn names_are_plain_and_never_the_same(wanted_names in prop::collection::vec("[aA2_./é]{0,4}", 30)) {
            let mut names = Names::default();
            let given: HashSet<_> = wanted_names.iter().map(|it| names.take(it).to_uppercase()).collect();
            prop_assert_eq!(given.len(), wanted_names.len());
            for word in given.iter().flat_map(|name| name.split('_')) {
                prop_assert!(!word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric()));
            }
        }
    }
}
