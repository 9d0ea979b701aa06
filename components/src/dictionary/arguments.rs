//! From what people write to the bytes of a command's arguments.

use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;

use super::{Dictionary, Field, Item, Kind, Type, Value, nearest};
use crate::{Data, Payload, Timestamp};

/// One argument as it was written.
#[derive(Clone, Copy, Debug)]
pub struct Argument<'a> {
    /// The field that it is for. Without a name, it is for the first field that has no value yet.
    pub name: Option<&'a str>,
    /// A number (also as `0x..`), a name, text, or hex digits for bytes.
    pub value: &'a str,
}

impl Dictionary {
    /// The bytes of `item`'s fields with these values.
    ///
    /// # Errors
    /// A value is missing, left over or out of range. The text says what would be right.
    pub fn encode(&self, item: &Item, arguments: &[Argument]) -> Result<Payload, String> {
        let usage = || match item.fields.as_slice() {
            [] => format!("{} takes no arguments", item.name),
            fields => {
                let fields: Vec<_> = fields
                    .iter()
                    .map(|field| format!("{} ({field})", field.name))
                    .collect();
                format!("{} takes {}", item.name, fields.join(", "))
            }
        };
        let is_for = |argument: &Argument, field: &Field| {
            argument
                .name
                .is_some_and(|n| n.eq_ignore_ascii_case(&field.name))
        };
        if let Some(stray) = arguments
            .iter()
            .find(|a| !item.fields.iter().any(|field| is_for(a, field)) && a.name.is_some())
        {
            return Err(format!(
                "there is no argument {:?}: {}",
                stray.name.unwrap_or_default(),
                usage()
            ));
        }
        if arguments.len() > item.fields.len() {
            return Err(format!("too many arguments: {}", usage()));
        }

        let mut in_order = arguments.iter().filter(|argument| argument.name.is_none());
        let mut bytes = Payload::EMPTY;
        for field in &item.fields {
            let argument = arguments
                .iter()
                .find(|argument| is_for(argument, field))
                .or_else(|| in_order.next());
            let text = argument
                .ok_or_else(|| format!("{} is missing: {}", field.name, usage()))?
                .value;
            let mut value = self
                .parse(field, text)
                .map_err(|cause| format!("{} of {}: {cause}", field.name, item.name))?;
            if item.fields.last() != Some(field) {
                value.pad_to(field.ty.size());
            }
            bytes.extend(&value);
        }
        Ok(bytes)
    }

    /// The id that `text` names or spells out. A number need not be in the dictionary.
    pub fn id_of(&self, kind: Kind, text: &str) -> Result<u16, String> {
        match integer(text) {
            Some(number) => u16::try_from(number)
                .map_err(|_| format!("{text} is not an id: ids are 0 to 65535")),
            None => self
                .find(kind, text)
                .map(|item| item.id)
                .map_err(|unknown| unknown.to_string()),
        }
    }

    /// One field's bytes, without the zeros that fill it up.
    fn parse(&self, field: &Field, text: &str) -> Result<Payload, String> {
        let id = |kind| self.id_of(kind, text).map(payload);
        let bytes = match &field.ty {
            Type::CommandId => return id(Kind::Command),
            Type::EventId => return id(Kind::Event),
            Type::FaultId => return id(Kind::Fault),
            Type::Apid => return id(Kind::Packet),
            Type::Enum { values } => {
                let named = values.iter().find(|v| {
                    v.name.eq_ignore_ascii_case(text) || integer(text) == Some(v.value.into())
                });
                return named.map(|variant| payload(variant.value)).ok_or_else(|| {
                    let hint = nearest(text, values.iter().map(|variant| variant.name.as_str()))
                        .unwrap_or_default();
                    format!("{text:?} is not one of {field} (did you mean {hint}?)")
                });
            }
            Type::F32 => text
                .parse::<f32>()
                .ok()
                .filter(|number| number.is_finite())
                .map(payload),
            Type::F64 => text
                .parse::<f64>()
                .ok()
                .filter(|number| number.is_finite())
                .map(payload),
            Type::Bool => match text.to_ascii_lowercase().as_str() {
                "true" | "1" => Some(payload(true)),
                "false" | "0" => Some(payload(false)),
                _ => None,
            },
            Type::String { .. } => {
                Payload::new(text.as_bytes()).filter(|bytes| !bytes.contains(&0))
            }
            Type::Bytes { .. } => {
                hex(text).and_then(|bytes| Payload::new(&[&[bytes.len() as u8], &*bytes].concat()))
            }
            Type::Array { .. } | Type::Table { .. } => {
                hex(text).filter(|bytes| bytes.len() == field.ty.size())
            }
            Type::Raw => hex(text),
            Type::Time => gps_seconds(text).map(payload),
            ty => integer(text)
                .filter(|number| ty.integers().is_some_and(|range| range.contains(number)))
                .and_then(|number| Payload::new(number.to_be_bytes().get(16 - ty.size()..)?)),
        };
        let fits = |bytes: &Payload| {
            (field.ty == Type::Raw || bytes.len() <= field.ty.size())
                && field.allows(&Value::read(&field.ty, bytes))
        };
        (bytes.filter(fits))
            .ok_or_else(|| format!("{text:?} is not valid: expected {}", expected(field)))
    }
}

/// Such as `a number from 0 to 45000 (f32, in m)`.
fn expected(field: &Field) -> String {
    let integers = field.ty.integers();
    let kind = match field.ty {
        Type::F32 | Type::F64 => "a number",
        _ if integers.is_some() => "an integer",
        Type::Bool => return "true or false".into(),
        Type::Bytes { .. } | Type::Array { .. } | Type::Raw => return format!("{field}, in hex"),
        _ => return field.to_string(),
    };
    let range = match (field.min, field.max, integers) {
        (Some(min), Some(max), _) => format!(" from {min} to {max}"),
        (Some(min), None, Some(all)) => format!(" from {min} to {}", all.end()),
        (None, Some(max), Some(all)) => format!(" from {} to {max}", all.start()),
        (None, None, Some(all)) => format!(" from {} to {}", all.start(), all.end()),
        (Some(min), None, None) => format!(" of at least {min}"),
        (None, Some(max), None) => format!(" of at most {max}"),
        (None, None, None) => String::new(),
    };
    let before_unit = if field.unit.is_empty() { "" } else { ", in " };
    let (ty, unit) = (&field.ty, field.unit.escape_debug());
    format!("{kind}{range} ({ty}{before_unit}{unit})")
}

fn payload(value: impl Data) -> Payload {
    let mut bytes = Payload::EMPTY;
    value.put(&mut bytes);
    bytes
}

fn without_0x(text: &str) -> Option<&str> {
    text.strip_prefix("0x").or_else(|| text.strip_prefix("0X"))
}

fn integer(text: &str) -> Option<i128> {
    without_0x(text)
        .map_or_else(|| text.parse(), |digits| i128::from_str_radix(digits, 16))
        .ok()
}

/// GPS seconds, with up to nine decimals.
fn gps_seconds(text: &str) -> Option<Timestamp> {
    let (seconds, decimals) = text.split_once('.').unwrap_or((text, "0"));
    let scale = 10_u64.pow(9_usize.checked_sub(decimals.len())? as u32);
    let nanoseconds = decimals.parse::<u64>().ok()? * scale;
    Some(Timestamp {
        seconds: integer(seconds)?.try_into().ok()?,
        subseconds: (nanoseconds << 32).div_ceil(1_000_000_000) as u32,
    })
}

fn hex(text: &str) -> Option<Payload> {
    let digit = |byte: &u8| char::from(*byte).to_digit(16).map(|digit| digit as u8);
    let pairs = without_0x(text).unwrap_or(text).as_bytes().chunks(2);
    let bytes = pairs.map(|pair| Some(digit(pair.first()?)? << 4 | digit(pair.get(1)?)?));
    Payload::new(&bytes.collect::<Option<Vec<u8>>>()?)
}
