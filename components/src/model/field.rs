//! A field that the configuration declares: its type, range and unit.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use super::source::Result;
use super::table::{Table, Value};
use crate::dictionary::{Field, Number, Type, Variant, check_name};

/// The keys of a table that declares a field.
#[doc(hidden)]
pub const FIELD_KEYS: &[&str] = &[
    "name",
    "description",
    "type",
    "min",
    "max",
    "unit",
    "values",
    "max_length",
];

/// The field `name`, from the keys `type`, `min`, `max`, `unit`, `values` and `max_length` of `table`.
pub fn read_field(table: &Table, name: &str) -> Result<Field> {
    let mut field = Field::new(name, read_type(table)?);
    let bound = |value: &Value| match field.ty.integers() {
        Some(range) => {
            let clamp = |end: &i128| i64::try_from(*end).unwrap_or(i64::MAX);
            value
                .integer(clamp(range.start())..=clamp(range.end()))
                .map(Number::Integer)
        }
        None if field.ty.is_number() => match value.number()? {
            number if field.ty == Type::F32 && (number.to_f64() as f32).is_infinite() => {
                Err(value.error("this number is too large for an f32 (use the type f64)"))
            }
            number => Ok(number),
        },
        None => Err(value.error("min and max apply only to a type that is a number")),
    };
    (field.min, field.max) = (table.optional("min", bound)?, table.optional("max", bound)?);
    let is_empty = |range| match range {
        (Number::Integer(min), Number::Integer(max)) => min > max,
        (min, max) => min.to_f64() > max.to_f64(),
    };
    if field.min.zip(field.max).is_some_and(is_empty) {
        return Err(table.error_at("max", "max is below min"));
    }
    field.unit = table
        .optional("unit", Value::text)?
        .unwrap_or_default()
        .into();
    Ok(field)
}

fn read_type(table: &Table) -> Result<Type> {
    let mut ty = table.require("type")?.choice(&[
        ("u8", Type::U8),
        ("u16", Type::U16),
        ("u32", Type::U32),
        ("u64", Type::U64),
        ("i8", Type::I8),
        ("i16", Type::I16),
        ("i32", Type::I32),
        ("i64", Type::I64),
        ("f32", Type::F32),
        ("f64", Type::F64),
        ("bool", Type::Bool),
        ("enum", Type::Enum { values: Vec::new() }),
        ("string", Type::String { max_length: 0 }),
        ("bytes", Type::Bytes { max_length: 0 }),
    ])?;
    let own_key = match &mut ty {
        Type::Enum { values } => {
            *values = read_variants(table.require("values")?)?;
            "values"
        }
        Type::String { max_length } | Type::Bytes { max_length } => {
            *max_length = table.require("max_length")?.integer(1..=255)?;
            "max_length"
        }
        _ => "",
    };
    match ["values", "max_length"]
        .into_iter()
        .filter(|key| *key != own_key)
        .find_map(|key| table.get(key))
    {
        Some(stray) => Err(stray.error(format!("the type {ty} has no such key"))),
        None => Ok(ty),
    }
}

/// Names that count from 0, or a table of names and numbers.
fn read_variants(values: &Value) -> Result<Vec<Variant>> {
    let mut variants: Vec<Variant> = Vec::new();
    let mut add = |at: &Value, name: String, value: u8| {
        check_name(&name).map_err(|cause| at.error(cause))?;
        if variants
            .iter()
            .any(|other| other.name == name || other.value == value)
        {
            return Err(at.error(format!("the name {name} or its number is given twice")));
        }
        variants.push(Variant { name, value });
        Ok(())
    };
    if values.is_table() {
        values
            .entries()?
            .iter()
            .try_for_each(|(name, at)| add(at, name.to_ascii_lowercase(), at.integer(0..=255)?))?;
    } else {
        values
            .list(256)?
            .iter()
            .zip(0..=255)
            .try_for_each(|(at, value)| add(at, at.name()?, value))?;
    }
    if variants.is_empty() {
        Err(values.error("an enum needs at least one value"))
    } else {
        Ok(variants)
    }
}
