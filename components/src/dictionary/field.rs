//! Fields: their types, sizes and ranges.

use alloc::string::String;
use alloc::vec::Vec;
use core::cmp::Ordering;
use core::fmt;
use core::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::Value;
use crate::Payload;

/// One value of an enum.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Variant {
    /// What people see.
    pub name: String,
    /// What the bytes hold.
    pub value: u8,
}

/// The type of a field. Numbers are big-endian.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Type {
    U8,
    U16,
    U32,
    U64,
    I8,
    I16,
    I32,
    I64,
    F32,
    F64,
    /// One byte, 0 or 1.
    Bool,
    /// One byte.
    Enum {
        values: Vec<Variant>,
    },
    /// UTF-8, filled up with zeros to `max_length` bytes.
    String {
        max_length: u8,
    },
    /// A length byte, then the bytes, filled up with zeros to `max_length`.
    Bytes {
        max_length: u8,
    },
    /// Exactly `length` bytes.
    Array {
        length: u8,
    },
    /// All the bytes that are left.
    Raw,
    /// GPS seconds and 2^-32 fractions, a `u32` each.
    Time,
    /// A `u16`.
    CommandId,
    /// A `u16`.
    EventId,
    /// A `u16`.
    FaultId,
    /// A `u16`.
    Apid,
    /// Two bits for each of `rows`, high bits first, filled up with zeros to a whole byte.
    Table {
        rows: Vec<String>,
        values: Vec<Variant>,
    },
}

impl Type {
    /// The bytes that it takes; 0 for [`Raw`](Self::Raw).
    pub fn size(&self) -> usize {
        match self {
            Self::Raw => 0,
            Self::U8 | Self::I8 | Self::Bool | Self::Enum { .. } => 1,
            Self::U16
            | Self::I16
            | Self::CommandId
            | Self::EventId
            | Self::FaultId
            | Self::Apid => 2,
            Self::U32 | Self::I32 | Self::F32 => 4,
            Self::U64 | Self::I64 | Self::F64 | Self::Time => 8,
            Self::String { max_length: length } | Self::Array { length } => usize::from(*length),
            Self::Bytes { max_length } => 1 + usize::from(*max_length),
            Self::Table { rows, .. } => rows.len().div_ceil(4),
        }
    }

    /// For an integer type, all that it can hold.
    pub fn integers(&self) -> Option<RangeInclusive<i128>> {
        let bits = || 8 * self.size();
        match self {
            Self::U8 | Self::U16 | Self::U32 | Self::U64 => Some(0..=(1 << bits()) - 1),
            Self::I8 | Self::I16 | Self::I32 | Self::I64 => {
                Some(-(1 << (bits() - 1))..=(1 << (bits() - 1)) - 1)
            }
            _ => None,
        }
    }

    /// Whether it is an integer or a float.
    pub fn is_number(&self) -> bool {
        matches!(self, Self::F32 | Self::F64) || self.integers().is_some()
    }
}

/// As people read it: `u16`, `string[32]`, `disabled|enabled`.
impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let name = match self {
            Self::Enum { values } => {
                let mut names = values.iter().map(|variant| &variant.name);
                names.next().map_or(Ok(()), |first| f.write_str(first))?;
                return names.try_for_each(|name| write!(f, "|{name}"));
            }
            Self::String { max_length } => return write!(f, "string[{max_length}]"),
            Self::Bytes { max_length } => return write!(f, "bytes[{max_length}]"),
            Self::Array { length } => return write!(f, "array[{length}]"),
            Self::U8 | Self::U16 | Self::U32 | Self::U64 => {
                return write!(f, "u{}", 8 * self.size());
            }
            Self::I8 | Self::I16 | Self::I32 | Self::I64 => {
                return write!(f, "i{}", 8 * self.size());
            }
            Self::F32 | Self::F64 => return write!(f, "f{}", 8 * self.size()),
            Self::Bool => "bool",
            Self::Raw => "raw",
            Self::Time => "time",
            Self::CommandId => "command_id",
            Self::EventId => "event_id",
            Self::FaultId => "fault_id",
            Self::Apid => "apid",
            Self::Table { .. } => "table",
        };
        f.write_str(name)
    }
}

/// An end of a field's range.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
#[allow(missing_docs)]
pub enum Number {
    Integer(i64),
    Float(f64),
}

impl Number {
    /// As a float.
    pub fn to_f64(self) -> f64 {
        match self {
            Self::Integer(number) => number as f64,
            Self::Float(number) => number,
        }
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Integer(number) => number.fmt(f),
            Self::Float(number) => number.fmt(f),
        }
    }
}

/// An argument of a command, or a part of an event, data product or fault.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Field {
    /// Its name.
    pub name: String,
    /// Its type.
    #[serde(flatten)]
    pub ty: Type,
    /// The least that a number may be.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub min: Option<Number>,
    /// The most that a number may be.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max: Option<Number>,
    /// Its unit, or nothing.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub unit: String,
    /// What it means, or nothing.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub description: String,
}

impl Field {
    /// A field without range, unit or description.
    pub fn new(name: &str, ty: Type) -> Self {
        Self {
            name: name.into(),
            ty,
            min: None,
            max: None,
            unit: String::new(),
            description: String::new(),
        }
    }

    /// Whether the field may have this value.
    pub(super) fn allows(&self, value: &Value) -> bool {
        let compare = |bound: Number| match (value, bound) {
            (Value::Integer(value), Number::Integer(bound)) => Some(value.cmp(&bound.into())),
            // 0.1 as an f32 is above 0.1 as an f64.
            (Value::F32(value), _) => value.partial_cmp(&(bound.to_f64() as f32)),
            _ => value.to_f64()?.partial_cmp(&bound.to_f64()),
        };
        !matches!(value, Value::Invalid(_))
            && self
                .min
                .is_none_or(|min| compare(min).is_some_and(Ordering::is_ge))
            && self
                .max
                .is_none_or(|max| compare(max).is_some_and(Ordering::is_le))
    }
}

/// What it takes, as people read it: `u16, 1 to 5000, ms`.
impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.ty.fmt(f)?;
        match (self.min, self.max) {
            (Some(min), Some(max)) => write!(f, ", {min} to {max}")?,
            (Some(min), None) => write!(f, ", at least {min}")?,
            (None, Some(max)) => write!(f, ", at most {max}")?,
            (None, None) => {}
        }
        if self.unit.is_empty() {
            Ok(())
        } else {
            write!(f, ", {}", self.unit.escape_debug())
        }
    }
}

#[inline(always)]
pub(super) fn size_of_all(fields: &[Field]) -> usize {
    fields.iter().map(|field| field.ty.size()).sum()
}

/// Each field with its part of `bytes`, as far as they reach.
pub(super) fn split<'a>(
    fields: &'a [Field],
    mut bytes: &'a [u8],
) -> impl Iterator<Item = (&'a Field, &'a [u8])> {
    fields.iter().map_while(move |field| {
        let size = if field.ty == Type::Raw {
            bytes.len()
        } else {
            field.ty.size()
        };
        let (own, rest) = bytes.split_at_checked(size)?;
        bytes = rest;
        Some((field, own))
    })
}

/// Why bytes do not fit a list of fields.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Misfit {
    Length,
    Field { index: usize, value: u64 },
}

/// Checks the length of `bytes` and the value of each field. If the last field is a string or bytes,
/// its zeros at the end may be left out, to spare the uplink; the result then is a copy in `padded` that has them.
pub(crate) fn check_arguments<'a>(
    fields: &[Field],
    bytes: &'a [u8],
    padded: &'a mut Option<Payload>,
) -> Result<&'a [u8], Misfit> {
    let size = size_of_all(fields);
    let lengths = match fields.last().map(|field| &field.ty) {
        Some(Type::Raw) => size..=usize::from(u8::MAX),
        Some(Type::String { max_length }) => size - usize::from(*max_length)..=size,
        Some(Type::Bytes { max_length }) => {
            let start = size - usize::from(*max_length);
            start
                + bytes
                    .get(start - 1)
                    .map_or(0, |used| usize::from(*used.min(max_length)))..=size
        }
        _ => size..=size,
    };
    let whole = match bytes.len() {
        length if !lengths.contains(&length) => return Err(Misfit::Length),
        length if length < size => padded.insert(Payload::cut(bytes)).pad_to(size),
        _ => bytes,
    };
    for (index, (field, bytes)) in split(fields, whole).enumerate() {
        let value = Value::read(&field.ty, bytes);
        if !field.allows(&value) {
            let value = match value {
                Value::Integer(number) => number as u64,
                _ => super::value::unsigned(bytes.get(..8).unwrap_or(bytes)),
            };
            return Err(Misfit::Field { index, value });
        }
    }
    Ok(whole)
}
