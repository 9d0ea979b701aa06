//! The parser and the evaluation, against a model. `daemon/tests/flight/rules.rs` flies whole rules.

use proptest::prelude::*;

use super::condition::{Facts, MAX_STEPS, evaluate};
use super::inputs::Inputs;
use super::parser::{Scope, parse};
use crate::dictionary::{Argument, Dictionary, Field, Interface, Item, Kind, Type, enum_field};

pub(super) fn seeded() -> ProptestConfig {
    ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}

fn dictionary() -> Dictionary {
    let value = |ty| vec![Field::new("value", ty)];
    let products = [
        ("a", value(Type::I16)),
        ("b", value(Type::F64)),
        ("on", value(Type::Bool)),
        ("gain", value(Type::F32)),
        ("mode", vec![enum_field::<crate::process::State>("value")]),
        ("note", value(Type::String { max_length: 8 })),
        (
            "tilt",
            vec![Field::new("x", Type::I8), Field::new("y", Type::I8)],
        ),
    ];
    let item = |((name, fields), id)| Item::new(name, id, "", fields);
    let interface = Interface {
        products: products.into_iter().zip(0..).map(item).collect(),
        ..Interface::default()
    };
    let mut dictionary = Dictionary::new(18);
    dictionary.add("p", 64, &interface).unwrap();
    dictionary
}

/// What comes of `text` at an uptime of 10 s, if these values came at 4 s.
fn outcome(text: &str, values: &[(&str, String)]) -> Result<Option<bool>, String> {
    let (dictionary, mut inputs) = (&dictionary(), Inputs::default());
    let (areas, rule) = (&[][..], 0);
    let scope = Scope {
        dictionary,
        areas,
        rule,
    };
    let (steps, _) = parse(text, &scope, &mut inputs)?;
    for (name, words) in values {
        let product = dictionary.find(Kind::Product, name).unwrap();
        let arguments =
            Vec::from_iter(words.split(' ').map(|value| Argument { name: None, value }));
        let mut bytes = dictionary.encode(product, &arguments).unwrap();
        inputs.observe(product, bytes.pad_to(product.size()), 4.0);
    }
    let facts = Facts {
        inputs: &inputs.values,
        areas,
        uptime: 10.0,
    };
    let (mut stack, mut holds) = (Vec::with_capacity(MAX_STEPS), None);
    let counted = allocation_counter::measure(|| holds = evaluate(&steps, &facts, &mut stack));
    assert_eq!(counted.count_total, 0);
    assert!(stack.is_empty(), "{text} leaves {stack:?}");
    Ok(holds)
}

/// An expression as text with no more parentheses than it needs, how tightly that binds, and its value.
#[derive(Clone, Debug)]
struct Model<T>(String, u8, Option<T>);

impl<T> Model<T> {
    fn within(&self, level: u8) -> String {
        match self.1 < level {
            true => format!("({})", self.0),
            false => self.0.clone(),
        }
    }
}

/// `p.a` is 3, `p.on` is true, and `p.b` is missing.
fn numbers() -> impl Strategy<Value = Model<f64>> {
    let leaf = prop_oneof![
        4 => (0..4).prop_map(|it: i32| Model(it.to_string(), 9, Some(it.into()))),
        2 => Just(Model("p.a".into(), 9, Some(3.0))),
        1 => Just(Model("p.b".into(), 9, None)),
    ];
    leaf.prop_recursive(2, 6, 2, |inner| {
        (inner.clone(), 0..6_usize, inner).prop_map(|(left, operator, right)| {
            let both = left.2.zip(right.2);
            let (symbol, level, value) = match operator {
                0 => ("+", 4, both.map(|(x, y)| x + y)),
                1 => ("-", 4, both.map(|(x, y)| x - y)),
                2 => ("*", 5, both.map(|(x, y)| x * y)),
                3 => ("/", 5, both.filter(|it| it.1 != 0.0).map(|(x, y)| x / y)),
                4 => return Model(format!("-{}", left.within(6)), 6, left.2.map(|x| -x)),
                _ => return Model(format!("abs({})", left.0), 9, left.2.map(f64::abs)),
            };
            let text = format!("{}{symbol}{}", left.within(level), right.within(level + 1));
            Model(text, level, value)
        })
    })
}

fn conditions() -> impl Strategy<Value = Model<bool>> {
    let comparison = (numbers(), 0..6_usize, numbers()).prop_map(|(left, operator, right)| {
        let symbol = ["==", "!=", "<", "<=", ">", ">="][operator];
        let holds = |(x, y)| [x == y, x != y, x < y, x <= y, x > y, x >= y][operator];
        let text = format!("{} {symbol} {}", left.0, right.0);
        Model(text, 3, left.2.zip(right.2).map(holds))
    });
    let leaf = prop_oneof![4 => comparison, 1 => Just(Model("p.on".into(), 9, Some(true)))];
    leaf.prop_recursive(3, 6, 2, |inner| {
        (inner.clone(), 0..3, inner).prop_map(|(left, operator, right)| {
            // In the order false, unknown, true, `or` is the greater and `and` the lesser.
            let order = [Some(false), None, Some(true)];
            let [x, y] = [left.2, right.2].map(|it| order.iter().position(|o| *o == it).unwrap());
            let (word, level, rank) = match operator {
                0 => ("or", 0, x.max(y)),
                1 => ("and", 1, x.min(y)),
                _ => return Model(format!("not {}", left.within(2)), 2, order[2 - x]),
            };
            let text = format!("{} {word}\n{}", left.within(level), right.within(level + 1));
            Model(text, level, order[rank])
        })
    })
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_condition_has_the_value_of_its_model_in_any_letter_case(model in conditions()) {
        let values = [("p.a", "3".into()), ("p.on", "true".into())];
        prop_assert_eq!(outcome(&model.0, &values), Ok(model.2));
        prop_assert_eq!(outcome(&model.0.to_uppercase(), &values), Ok(model.2));
    }

    #[test]
    fn a_damaged_condition_is_refused_with_its_place_or_can_be_evaluated(
        model in conditions(),
        at: prop::sample::Index,
        cut in 0..4_usize,
        insert in prop::sample::select(
            &["", "(", ")", "'", "\"x\"", " not ", "é", "\u{a0}", ",", ".", "e-", " p.mode ", "age(", "<"][..]
        ),
    ) {
        let mut text = model.0;
        let at = at.index(text.len());
        text.replace_range(at..text.len().min(at + cut), insert);
        if let Err(error) = outcome(&text, &[]) {
            prop_assert!(error.starts_with("at "), "{}", error);
        }
    }
}

#[test]
fn enums_fields_ages_and_each_way_to_write_a_number_have_their_values() {
    let values = [
        ("p.gain", "-0.1"),
        ("p.mode", "silent"),
        ("p.note", "x"),
        ("p.tilt", "-5 7"),
    ];
    let values = values.map(|(name, value)| (name, value.into()));
    for text in [
        "p.gain == -0.1 and abs(p.gain) <= 0.1 and not -0.1 > p.gain",
        "p.mode == 'silent' and \"AWAY\" != p.mode and p.mode == p.mode.value",
        "p.tilt.x + p.tilt.y == 2",
        "age(p.note) == 6 and age(p.a) == 10",
        "30_000 == 3e4 and 0x1E-1 == 29 and .5 == 5E-1",
        "p.a > 1 or true",
        "(1 < 2) == true",
    ] {
        assert_eq!(outcome(text, &values), Ok(Some(true)), "{text}");
    }
    for text in [
        "not p.on",
        "p.a == p.a",
        "1e308 * 10 > 0",
        "p.a > 1 and true",
    ] {
        assert_eq!(outcome(text, &values), Ok(None), "{text}");
    }
}

#[test]
fn an_error_gives_the_place_the_cause_and_the_nearest_name() {
    let deep = format!("{}true", "not ".repeat(17));
    let long = format!("0 < 1{}", "+1".repeat(64));
    for (text, wanted) in [
        (
            "p.a > 1 or p.gian > 2",
            "at character 12, `p.gian > 2`: there is no product \"p.gian\" (did you mean p.gain?)",
        ),
        ("p.mode == 'silnt'", "(did you mean silent?)"),
        ("p.mode == silent", "needs quotes"),
        ("p.mode == 2", "one of away|attached|silent, in quotes"),
        ("p.mode < 'away'", "expected a number, found an enum"),
        ("'a' == 'a'", "expected an enum"),
        ("p.a == 'a'", "expected a number, found a name in quotes"),
        ("p.tilt > 1", "p.tilt.FIELD, with one of x, y"),
        ("p.note == 'x'", "found the type string[8]"),
        ("p.a + 1", "expected true or false, found a number"),
        ("p.on and 1", "at character 10"),
        ("1 < p.a < 3", "comparisons cannot be chained"),
        ("p.a = 1", "write =="),
        ("p.on && p.on", "write and"),
        ("!p.on", "write not"),
        ("p.mode == 'away", "closing quote"),
        ("p.a > 30km", "not a number"),
        ("(p.on", "at the end: expected `)`"),
        ("", "at the end: expected a value"),
        ("abz(p.a) > 1", "did you mean abs?"),
        ("inside(range)", "no [[area]] \"range\""),
        (&deep, "16 deep"),
        (&long, "128 values"),
        (&" ".repeat(2049), "2048 bytes"),
    ] {
        let error = outcome(text, &[]).unwrap_err();
        assert!(error.contains(wanted), "{text}: {error}");
    }
}
