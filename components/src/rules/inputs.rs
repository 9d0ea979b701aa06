//! The latest values of the data products that conditions use.

use alloc::vec::Vec;

use super::condition::{UNKNOWN, finite};
use crate::dictionary::{Field, Item, Type, Value};

/// What a condition reads of a data product.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Part {
    /// The field with this index.
    Field(usize),
    /// The uptime in seconds of its last value, or 0 before the first.
    Time,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Inputs {
    pub(super) values: Vec<f64>,
    /// In the order of the data products' ids, each with its index in `values`.
    sources: Vec<(u16, Part, usize)>,
}

impl Inputs {
    /// The index in `values` of this part of a data product.
    pub(super) fn index_of(&mut self, product: u16, part: Part) -> usize {
        let first = self.sources.partition_point(|it| it.0 < product);
        let own = self.sources.iter().skip(first);
        let known = own.take_while(|it| it.0 == product).find(|it| it.1 == part);
        known.map(|it| it.2).unwrap_or_else(|| {
            self.sources
                .insert(first, (product, part, self.values.len()));
            self.values
                .push(if part == Part::Time { 0.0 } else { UNKNOWN });
            self.values.len() - 1
        })
    }

    /// Takes a new value of `product`, or no bytes if it is missing.
    pub(super) fn observe(&mut self, product: &Item, bytes: &[u8], uptime: f64) {
        let mut values = product.values(bytes);
        for index in 0..product.fields.len() {
            let value = values.next().map_or(UNKNOWN, number);
            self.set((product.id, index), value, uptime);
        }
    }

    /// Takes a new value of one field.
    pub(super) fn set(&mut self, (product, field): (u16, usize), value: f64, uptime: f64) {
        let first = self.sources.partition_point(|it| it.0 < product);
        let own = self.sources.iter().skip(first);
        for (_, part, index) in own.take_while(|it| it.0 == product) {
            match (*part, self.values.get_mut(*index)) {
                (Part::Field(wanted), Some(input)) if wanted == field => *input = finite(value),
                (Part::Time, Some(input)) if value.is_finite() => *input = uptime,
                _ => {}
            }
        }
    }
}

/// Of a type that no condition can read it matters only that there is a value.
fn number((field, value): (&Field, Value)) -> f64 {
    match (value, &field.ty) {
        (Value::Bool(truth), _) => u8::from(truth).into(),
        (Value::Name(name), Type::Enum { values }) => {
            let variant = values.iter().find(|it| it.name == name);
            variant.map_or(UNKNOWN, |it| it.value.into())
        }
        (Value::Invalid(_), _) => UNKNOWN,
        _ => value.to_f64().unwrap_or(0.0),
    }
}
