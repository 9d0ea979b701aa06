//! A sample's value, as JSON and in words.

use std::time::UNIX_EPOCH;

use flightd_components::Timestamp;
use flightd_components::dictionary::{Dictionary, Item, Kind, Type, Value};
use flightd_ipc::Sample;
use serde::{Serialize, Serializer};

/// What stands for the value of a data product that has none.
pub const MISSING: &str = "missing";

/// RFC 3339 in UTC, to the microsecond.
pub fn utc(time: Timestamp, dictionary: &Dictionary) -> String {
    let time = UNIX_EPOCH + time.to_unix(dictionary.leap_seconds());
    humantime::format_rfc3339_micros(time).to_string()
}

/// Its name, or its id if the dictionary lacks it.
pub fn name_of(dictionary: &Dictionary, kind: Kind, id: u16) -> String {
    let item = dictionary.item(kind, id);
    item.map_or_else(|| format!("{id:#06x}"), |item| item.name.clone())
}

/// An item's bytes, with the dictionary entry that describes them.
#[derive(Clone, Copy)]
pub enum Decoded<'a> {
    Fields(&'a Dictionary, &'a Item, &'a [u8]),
    /// A periodic packet. What a later release has added at its end is left out.
    Products(&'a Dictionary, &'a Item, &'a [u8]),
    /// A data product that has no value.
    Missing,
    /// The dictionary lacks the item, or gives it another length.
    Opaque(&'a [u8]),
}

impl<'a> Decoded<'a> {
    pub fn of(sample: &'a Sample) -> Self {
        let (dictionary, bytes) = (&*sample.dictionary, sample.bytes.as_slice());
        let open_ended = |item: &Item| item.fields.last().is_some_and(|it| it.ty == Type::Raw);
        match sample.item() {
            _ if sample.is_missing() => Self::Missing,
            Some(item) if !item.products.is_empty() => Self::Products(dictionary, item, bytes),
            Some(item) if item.size() == bytes.len() => Self::Fields(dictionary, item, bytes),
            Some(item) if item.size() < bytes.len() && open_ended(item) => {
                Self::Fields(dictionary, item, bytes)
            }
            _ => Self::Opaque(bytes),
        }
    }

    fn product(dictionary: &'a Dictionary, product: &'a Item, bytes: &'a [u8]) -> Self {
        match product.is_missing(bytes) {
            true => Self::Missing,
            false => Self::Fields(dictionary, product, bytes),
        }
    }

    /// As people read it, with ids by name.
    pub fn words(self) -> String {
        match self {
            Self::Missing => MISSING.into(),
            Self::Opaque(bytes) => hex::encode(bytes),
            Self::Fields(dictionary, item, bytes) => fields_in_words(dictionary, item, bytes),
            Self::Products(dictionary, packet, data) => {
                let products = dictionary.split(packet, data).map(|(product, bytes)| {
                    match Self::product(dictionary, product, bytes).words() {
                        words if words.contains('=') => format!("{}=({words})", product.name),
                        words => format!("{}={words}", product.name),
                    }
                });
                products.collect::<Vec<_>>().join(" ")
            }
        }
    }
}

/// Formats the fields as the daemon's log does.
fn fields_in_words(dictionary: &Dictionary, item: &Item, bytes: &[u8]) -> String {
    let words = dictionary.words(item, bytes);
    words.with_dates(flightd::logging::date).to_string()
}

impl Serialize for Decoded<'_> {
    fn serialize<S: Serializer>(&self, json: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::Missing => json.serialize_none(),
            Self::Opaque(bytes) => json.serialize_str(&hex::encode(bytes)),
            Self::Products(dictionary, packet, data) => {
                json.collect_map(dictionary.split(packet, data).map(|(product, bytes)| {
                    (&product.name, Self::product(dictionary, product, bytes))
                }))
            }
            Self::Fields(dictionary, item, bytes) => {
                let values = item.values(bytes);
                let mut fields = values.map(|(field, value)| (&field.name, One(dictionary, value)));
                match item.fields.len() {
                    0 | 1 => fields.next().map(|(_, value)| value).serialize(json),
                    _ => json.collect_map(fields),
                }
            }
        }
    }
}

struct One<'a>(&'a Dictionary, Value<'a>);

impl Serialize for One<'_> {
    fn serialize<S: Serializer>(&self, json: S) -> Result<S::Ok, S::Error> {
        match self.1 {
            Value::Integer(number) => json.serialize_i128(number),
            // serde_json writes null for what is not finite.
            Value::F32(number) => json.serialize_f32(number),
            Value::F64(number) => json.serialize_f64(number),
            Value::Bool(truth) => json.serialize_bool(truth),
            Value::Name(text) | Value::Text(text) => json.serialize_str(text),
            Value::Bytes(bytes) | Value::Invalid(bytes) => json.serialize_str(&hex::encode(bytes)),
            Value::Time(time) => json.serialize_str(&utc(time, self.0)),
            Value::Id(_, id) => json.serialize_u16(id),
            Value::Table { .. } => json.collect_map(self.1.rows()),
            _ => json.serialize_none(),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use flightd_components::dictionary::Field;
    use proptest::prelude::*;

    use super::*;

    fn event(types: &[Type], bytes: &[u8]) -> Sample {
        let fields = types.iter().zip(["a", "b", "c", "d"]);
        let fields = fields.map(|(ty, name)| Field::new(name, ty.clone()));
        let mut dictionary = Dictionary::new(18);
        let item = Item::new("x.y", 1, "", fields.collect());
        dictionary.insert(Kind::Event, item).unwrap();
        let time = Timestamp::default();
        Sample::new(&Arc::new(dictionary), Kind::Event, 1, time, bytes)
    }

    fn json(types: &[Type], hex: &str) -> String {
        let sample = event(types, &hex::decode(hex).unwrap());
        serde_json::to_string(&Decoded::of(&sample)).unwrap()
    }

    #[test]
    fn each_type_has_its_form_in_json() {
        assert_eq!(json(&[], ""), "null");
        assert_eq!(json(&[Type::F32], "3dcccccd"), "0.1");
        assert_eq!(json(&[Type::F32], "7fc00000"), "null");
        assert_eq!(json(&[Type::U64], &"ff".repeat(8)), u64::MAX.to_string());
        assert_eq!(json(&[Type::Raw], "00ff"), r#""00ff""#);
        assert_eq!(
            json(&[Type::I8, Type::CommandId, Type::Bool], "ff030101"),
            r#"{"a":-1,"b":769,"c":true}"#
        );
        // GPS second 1167264018 opened 2017, right after the last leap second.
        assert_eq!(
            json(&[Type::Time], "4593091280000000"),
            r#""2017-01-01T00:00:00.500000Z""#
        );
    }

    #[test]
    fn bytes_of_another_length_than_the_dictionary_says_are_shown_as_they_are() {
        assert_eq!(json(&[Type::U16], "000102"), r#""000102""#);
    }

    #[test]
    fn a_time_among_other_fields_is_in_utc() {
        let bytes = hex::decode("0745930912000000000301").unwrap();
        let sample = event(&[Type::U8, Type::Time, Type::CommandId], &bytes);
        assert_eq!(
            Decoded::of(&sample).words(),
            "a=7 b=2017-01-01T00:00:00.000000Z c=0x0301"
        );
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_bytes_make_one_line_of_json(bytes in prop::collection::vec(any::<u8>(), 20..26)) {
            let types = [Type::F64, Type::Time, Type::String { max_length: 6 }, Type::Raw];
            let sample = event(&types, &bytes);
            let line = serde_json::to_string(&Decoded::of(&sample)).unwrap();
            prop_assert!(serde_json::from_str::<serde_json::Value>(&line).is_ok());
            prop_assert!(!line.contains('\n') && !Decoded::of(&sample).words().contains('\n'));
        }
    }
}
