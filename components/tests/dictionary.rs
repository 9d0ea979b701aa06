//! Patterns, and values to and from bytes, on seeded random input.
#![cfg(test)]

use flightd_components::dictionary::{
    Argument, Dictionary, Field, Item, Number, Type, Value, Variant, matches, nearest,
};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

const INTEGERS: [(Type, i128, i128); 8] = [
    (Type::U8, 0, u8::MAX as i128),
    (Type::U16, 0, u16::MAX as i128),
    (Type::U32, 0, u32::MAX as i128),
    (Type::U64, 0, u64::MAX as i128),
    (Type::I8, i8::MIN as i128, i8::MAX as i128),
    (Type::I16, i16::MIN as i128, i16::MAX as i128),
    (Type::I32, i32::MIN as i128, i32::MAX as i128),
    (Type::I64, i64::MIN as i128, i64::MAX as i128),
];

fn text(letters: &str, most: usize) -> impl Strategy<Value = String> + use<> {
    vec(select(letters.chars().collect::<Vec<_>>()), 0..=most).prop_map(String::from_iter)
}

fn any_type() -> impl Strategy<Value = Type> {
    (0..12_u8).prop_flat_map(|length| {
        let values = vec![Variant {
            name: "a".into(),
            value: 1,
        }];
        let rows = vec!["row".into(); length.into()];
        let mut types = vec![
            Type::F32,
            Type::F64,
            Type::Bool,
            Type::Time,
            Type::CommandId,
            Type::Apid,
            Type::String { max_length: length },
            Type::Bytes { max_length: length },
            Type::Array { length },
            Type::Enum {
                values: values.clone(),
            },
            Type::Table { rows, values },
        ];
        types.extend(INTEGERS.map(|(ty, ..)| ty));
        select(types)
    })
}

fn item_of(types: impl IntoIterator<Item = Type>) -> Item {
    let fields = types
        .into_iter()
        .enumerate()
        .map(|(index, ty)| Field::new(&format!("f{index}"), ty));
    Item::new("unit.item", 0, "", fields.collect())
}

/// The bytes as the daemon hands them on: filled up with zeros.
fn encode(item: &Item, values: &[&str]) -> Result<Vec<u8>, String> {
    let arguments: Vec<_> = values
        .iter()
        .map(|value| Argument { name: None, value })
        .collect();
    let mut bytes = Dictionary::new(18).encode(item, &arguments)?.to_vec();
    assert!(bytes.len() <= item.size());
    bytes.resize(item.size(), 0);
    Ok(bytes)
}

fn decode<'a>(item: &'a Item, bytes: &'a [u8]) -> Vec<Value<'a>> {
    item.values(bytes).map(|(_, value)| value).collect()
}

/// The rule for patterns, by trying every way.
fn fits(pattern: &[u8], name: &[u8]) -> bool {
    match (pattern.split_first(), name.split_first()) {
        (Some((b'*', rest)), _) => (0..=name.len()).any(|skip| fits(rest, &name[skip..])),
        (Some((a, pattern)), Some((b, name))) => a.eq_ignore_ascii_case(b) && fits(pattern, name),
        (a, b) => a.is_none() && b.is_none(),
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_pattern_fits_what_trying_every_way_finds(pattern in text("aAb.***é", 6), name in text("aab.", 6)) {
        prop_assert_eq!(matches(&pattern, &name), fits(pattern.as_bytes(), name.as_bytes()));
    }

    #[test]
    fn one_wrong_letter_leads_to_the_right_name(right in 0..3_usize, at in 0..11_usize, letter in text("xyé", 1)) {
        let names = ["router.noop", "system.restart", "protector.arm"];
        let mut wrong = names[right].to_uppercase();
        wrong.replace_range(at..=at, &letter);
        prop_assert_eq!(nearest(&wrong, names), Some(names[right]));
    }

    #[test]
    fn an_integer_is_taken_exactly_if_its_type_holds_it(
        (ty, least, most) in select(INTEGERS.to_vec()), upper: bool, offset in -300..300_i128,
    ) {
        let (item, number) = (item_of([ty]), if upper { most } else { least } + offset);
        let bytes = encode(&item, &[&number.to_string()]);
        prop_assert_eq!(bytes.is_ok(), (least..=most).contains(&number));
        if let Ok(bytes) = bytes {
            prop_assert_eq!(decode(&item, &bytes), [Value::Integer(number)]);
        }
    }

    #[test]
    fn a_range_holds_its_ends_and_nothing_beyond(
        ty in select(vec![Type::I8, Type::I64, Type::F32, Type::F64]),
        min in -9..9_i64, max in -9..9_i64, number in -10..10_i64,
    ) {
        let mut item = item_of([ty]);
        (item.fields[0].min, item.fields[0].max) = (Some(Number::Integer(min)), Some(Number::Integer(max)));
        prop_assert_eq!(encode(&item, &[&number.to_string()]).is_ok(), (min..=max).contains(&number));
    }

    #[test]
    fn floats_text_and_bytes_come_back_as_they_went_in(
        single in prop::num::f32::NORMAL, double in prop::num::f64::NORMAL,
        words in text("a é\"\n", 8), data in vec(any::<u8>(), 0..8),
    ) {
        let item = item_of([Type::F32, Type::String { max_length: 8 }, Type::F64, Type::Bytes { max_length: 6 }]);
        let bytes = encode(&item, &[&single.to_string(), &words, &double.to_string(), &hex::encode(&data)]);
        prop_assert_eq!(bytes.is_ok(), words.len() <= 8 && data.len() <= 6);
        if let Ok(bytes) = bytes {
            let values = [Value::F32(single), Value::Text(&words), Value::F64(double), Value::Bytes(&data)];
            prop_assert_eq!(decode(&item, &bytes), values);
        }
    }

    #[test]
    fn any_text_gives_a_valid_value_or_an_error_that_names_the_field(ty in any_type(), value in text("0011afx-.é\0", 6)) {
        let item = item_of([ty]);
        match encode(&item, &[&value]) {
            Ok(bytes) => prop_assert!(!matches!(decode(&item, &bytes)[0], Value::Invalid(_))),
            Err(cause) => prop_assert!(cause.starts_with("f0 of unit.item: "), "{cause}"),
        }
    }

    #[test]
    fn any_bytes_give_the_fields_that_they_reach_in_words_without_control_characters(
        types in vec(any_type(), 0..5), bytes in vec(prop_oneof![0..32_u8, any::<u8>()], 0..40),
    ) {
        let item = item_of(types);
        prop_assert_eq!(decode(&item, &bytes).len() == item.fields.len(), bytes.len() >= item.size());
        let words = Dictionary::new(18).words(&item, &bytes).to_string();
        prop_assert!(!words.contains(char::is_control), "{words:?}");
    }
}
