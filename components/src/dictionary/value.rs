//! From bytes to values, and to words.

use alloc::string::String;
use core::fmt;
use core::time::Duration;

use super::field::split;
use super::{Dictionary, Field, Item, Kind, Type, Variant};
use crate::Timestamp;
use crate::ids::MISSION;
use crate::model::data::text_of;

/// The value of one field.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Value<'a> {
    Integer(i128),
    F32(f32),
    F64(f64),
    Bool(bool),
    /// An enum's value, by its name.
    Name(&'a str),
    Text(&'a str),
    Bytes(&'a [u8]),
    Time(Timestamp),
    /// The id of an item, which the dictionary may or may not have.
    Id(Kind, u16),
    /// See [`rows`](Self::rows).
    Table {
        rows: &'a [String],
        values: &'a [Variant],
        bits: &'a [u8],
    },
    /// Bytes that are no value of the field's type.
    Invalid(&'a [u8]),
}

pub(super) fn unsigned(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .fold(0, |sum, byte| sum << 8 | u64::from(*byte))
}

fn name_of(values: &[Variant], number: u8) -> Option<&str> {
    values
        .iter()
        .find(|variant| variant.value == number)
        .map(|variant| variant.name.as_str())
}

impl<'a> Value<'a> {
    pub(super) fn read(ty: &'a Type, bytes: &'a [u8]) -> Self {
        let number = unsigned(bytes);
        let value = match ty {
            Type::U8 | Type::U16 | Type::U32 | Type::U64 => Some(Self::Integer(number.into())),
            Type::I8 | Type::I16 | Type::I32 | Type::I64 => {
                let unused = 64 - 8 * ty.size();
                Some(Self::Integer(((number << unused) as i64 >> unused).into()))
            }
            Type::F32 => Some(Self::F32(f32::from_bits(number as u32))),
            Type::F64 => Some(Self::F64(f64::from_bits(number))),
            Type::Bool => (number <= 1).then_some(Self::Bool(number == 1)),
            Type::Enum { values } => name_of(values, number as u8).map(Self::Name),
            Type::String { .. } => text_of(bytes).map(Self::Text),
            Type::Bytes { .. } => bytes
                .split_first()
                .and_then(|(used, bytes)| bytes.get(..usize::from(*used)))
                .map(Self::Bytes),
            Type::Array { .. } | Type::Raw => Some(Self::Bytes(bytes)),
            Type::Time => Some(Self::Time(Timestamp::from_bytes(number.to_be_bytes()))),
            Type::CommandId => Some(Self::Id(Kind::Command, number as u16)),
            Type::EventId => Some(Self::Id(Kind::Event, number as u16)),
            Type::FaultId => Some(Self::Id(Kind::Fault, number as u16)),
            Type::Apid => Some(Self::Id(Kind::Packet, number as u16)),
            Type::Table { rows, values } => Some(Self::Table {
                rows,
                values,
                bits: bytes,
            }),
        };
        value.unwrap_or(Self::Invalid(bytes))
    }

    /// The value of a number.
    pub fn to_f64(self) -> Option<f64> {
        match self {
            Self::Integer(number) => Some(number as f64),
            Self::F32(number) => Some(number.into()),
            Self::F64(number) => Some(number),
            _ => None,
        }
    }

    /// The name and the value of each row of a table. Any other value has no rows.
    pub fn rows(self) -> impl Iterator<Item = (&'a str, &'a str)> {
        let (rows, values, bits) = match self {
            Self::Table { rows, values, bits } => (rows, values, bits),
            _ => Default::default(),
        };
        let numbers = bits
            .iter()
            .flat_map(|byte| [6, 4, 2, 0].map(|shift| byte >> shift & 3));
        rows.iter()
            .zip(numbers)
            .map(move |(row, number)| (row.as_str(), name_of(values, number).unwrap_or("?")))
    }
}

impl Item {
    /// Each field with its value, as far as `bytes` reach.
    pub fn values<'a>(&'a self, bytes: &'a [u8]) -> impl Iterator<Item = (&'a Field, Value<'a>)> {
        split(&self.fields, bytes).map(|(field, bytes)| (field, Value::read(&field.ty, bytes)))
    }
}

/// An item's fields as people read them, such as `id=router.noop status=failure`. Text is quoted
/// and escaped, so that it stays text in a log or a terminal. Formatting allocates nothing.
pub struct Words<'a> {
    dictionary: &'a Dictionary,
    item: &'a Item,
    bytes: &'a [u8],
    date: Option<DateFormat>,
}

/// Writes a time since 1970 as a date.
type DateFormat = fn(Duration, &mut fmt::Formatter) -> fmt::Result;

impl Words<'_> {
    /// With times as dates, in the place of GPS seconds. This crate has no calendar.
    #[doc(hidden)]
    pub fn with_dates(self, date: DateFormat) -> Self {
        let date = Some(date);
        Self { date, ..self }
    }

    fn time(&self, time: Timestamp, f: &mut fmt::Formatter) -> fmt::Result {
        let milliseconds = (u64::from(time.subseconds) * 1000) >> 32;
        match self.date {
            Some(date) => date(time.to_unix(self.dictionary.leap_seconds()), f),
            None => write!(f, "{}.{milliseconds:03}", time.seconds),
        }
    }
}

impl Dictionary {
    /// `bytes` as the fields of `item`, in words. One field alone stands without its name.
    pub fn words<'a>(&'a self, item: &'a Item, bytes: &'a [u8]) -> Words<'a> {
        Words {
            dictionary: self,
            item,
            bytes,
            date: None,
        }
    }
}

impl fmt::Display for Words<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let space = |index| if index == 0 { "" } else { " " };
        let is_built_in = !MISSION.contains(&((self.item.id >> 8) as u8));
        for (index, (field, value)) in self.item.values(self.bytes).enumerate() {
            if self.item.fields.len() > 1 {
                write!(f, "{}{}=", space(index), field.name)?;
            }
            let value = match value {
                // No type stands for a product's id, so built-in items declare it as a `u16`.
                Value::Integer(id) if field.name == "product_id" && is_built_in => {
                    Value::Id(Kind::Product, id as u16)
                }
                value => value,
            };
            match value {
                Value::Integer(number) => write!(f, "{number}"),
                Value::F32(number) => write!(f, "{number}"),
                Value::F64(number) => write!(f, "{number}"),
                Value::Bool(truth) => write!(f, "{truth}"),
                Value::Name(name) => f.write_str(name),
                Value::Text(text) => write!(f, "{text:?}"),
                Value::Bytes(bytes) | Value::Invalid(bytes) => {
                    bytes.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
                }
                Value::Time(time) => self.time(time, f),
                Value::Id(kind, id) => match self.dictionary.item(kind, id) {
                    Some(item) => f.write_str(&item.name),
                    None => write!(f, "{id:#06x}"),
                },
                Value::Table { .. } => value
                    .rows()
                    .enumerate()
                    .try_for_each(|(at, (row, name))| write!(f, "{}{row}={name}", space(at))),
            }?;
            if !field.unit.is_empty() {
                write!(f, " {}", field.unit.escape_debug())?;
            }
        }
        Ok(())
    }
}
