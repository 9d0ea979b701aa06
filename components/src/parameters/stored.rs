//! A parameter on the disk: under `parameters.NAME`, a [`Header`] and then the value as an operator
//! would type it. So a value keeps its meaning if a new configuration widens its type or reorders
//! its enum.

use flightd_wire::Fingerprint;

use crate::dictionary::{Argument, Item, Value};
use crate::{Data, Payload, Record, Saver, Text, record};

const VERSION: u8 = 1;

record! {
    struct Header {
        version: u8,
        /// The fingerprint of the unit: 30000 m must not become 30000 km.
        unit: u64,
    }
}

fn header(product: &Item) -> Header {
    let mut unit = Fingerprint::default();
    for field in &product.fields {
        unit.add(field.unit.as_bytes());
    }
    Header {
        version: VERSION,
        unit: unit.0,
    }
}

struct Typed<'a>(Value<'a>);

impl core::fmt::Display for Typed<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter) -> core::fmt::Result {
        match self.0 {
            Value::Integer(number) => number.fmt(f),
            Value::F32(number) => number.fmt(f),
            // Only the debug form of 1e300 is short, and only the plain form of 5.0 reads as an integer.
            Value::F64(number) if number % 1.0 == 0.0 && number.abs() < 1e15 => number.fmt(f),
            Value::F64(number) => write!(f, "{number:?}"),
            Value::Bool(truth) => truth.fmt(f),
            Value::Name(text) | Value::Text(text) => f.write_str(text),
            Value::Bytes(bytes) => bytes.iter().try_for_each(|byte| write!(f, "{byte:02x}")),
            _ => Ok(()),
        }
    }
}

pub(super) fn save(product: &Item, bytes: &[u8], state: &mut Saver) {
    if let Some((_, value)) = product.values(bytes).next() {
        let text = Text::<255>::format(format_args!("{}", Typed(value)));
        state.put_with_tail(&product.name, header(product), text.as_bytes());
    }
}

/// The value of `record`, if `product` allows it.
pub(super) fn read(product: &Item, record: &Record) -> Option<Payload> {
    let mut rest = record.value;
    Header::take(&mut rest).filter(|it| *it == header(product))?;
    let (name, value) = (None, core::str::from_utf8(rest).ok()?);
    let bytes = record
        .dictionary
        .encode(product, &[Argument { name, value }]);
    let mut bytes = bytes.ok()?;
    bytes.pad_to(product.size());
    Some(bytes)
}
