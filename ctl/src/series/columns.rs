//! Which items the patterns choose, and their columns.

use flightd_components::dictionary::{Dictionary, Item, Kind, Type, Value, matches};

use crate::failure::{Failure, Result};
use crate::selection::{Selection, TELEMETRY};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cell<'a> {
    /// Nothing came for this column at this time.
    Absent,
    /// The craft said that there is no value.
    Missing,
    Value(Value<'a>),
}

impl<'a> Cell<'a> {
    fn of(value: Value<'a>) -> Self {
        match value.to_f64() {
            Some(number) if !number.is_finite() => Self::Missing,
            _ => Self::Value(value),
        }
    }
}

pub struct Column<'d> {
    /// The item's name, and that of the field or the table's row if the item has several.
    pub name: String,
    pub unit: &'d str,
    /// `None` for an event without fields, whose cell is 1 when it happens.
    pub ty: Option<&'d Type>,
    pub kind: Kind,
    pub item: &'d Item,
}

pub struct Columns<'d> {
    pub dictionary: &'d Dictionary,
    pub list: Vec<Column<'d>>,
    /// Each item, with the number of its columns.
    pub(super) items: Vec<(Kind, &'d Item, usize)>,
    /// The periodic packets that a pattern has chosen as a whole.
    pub(super) packets: Vec<u16>,
}

impl<'d> Columns<'d> {
    /// A pattern chooses the data products that it fits. If it fits none, it chooses events and
    /// packets. With `from_packets`, a product that is in no periodic packet is left out.
    pub fn choose(
        dictionary: &'d Dictionary,
        patterns: &[String],
        from_packets: bool,
    ) -> Result<Self> {
        Selection::new(patterns, dictionary, &TELEMETRY)?;
        let packets = dictionary.items(Kind::Packet).iter();
        let in_packets: Vec<_> = packets.flat_map(|it| &it.products).collect();
        let (mut items, mut packets, all) = (Vec::new(), Vec::new(), ["*".to_owned()]);
        for pattern in if patterns.is_empty() { &all } else { patterns } {
            let fitting = |kind| {
                let items = dictionary.items(kind).iter();
                items
                    .filter(|it| matches(pattern, &it.name))
                    .map(move |it| (kind, it))
            };
            let before = items.len();
            items.extend(
                fitting(Kind::Product)
                    .filter(|it| !from_packets || in_packets.contains(&&it.1.name)),
            );
            if items.len() > before {
                continue;
            }
            for (kind, item) in fitting(Kind::Event).chain(fitting(Kind::Packet)) {
                if item.products.is_empty() {
                    items.push((kind, item));
                } else {
                    items.extend(dictionary.products_of(item).map(|it| (Kind::Product, it)));
                    packets.push(item.id);
                }
            }
            if items.len() == before {
                return Err(Failure::Usage(format!(
                    "{pattern} is in no periodic packet, so it is neither downlinked nor recorded"
                )));
            }
        }
        Ok(Self {
            packets,
            ..Self::of(dictionary, items)
        })
    }

    /// The columns of `items`, of which each counts once.
    pub fn of(
        dictionary: &'d Dictionary,
        items: impl IntoIterator<Item = (Kind, &'d Item)>,
    ) -> Self {
        let (mut list, mut counted) = (Vec::new(), Vec::<(Kind, &Item, usize)>::new());
        for (kind, item) in items {
            if counted.iter().any(|it| it.0 == kind && it.1.id == item.id) {
                continue;
            }
            let before = list.len();
            let mut add = |name, unit, ty| {
                list.push(Column {
                    name,
                    unit,
                    ty,
                    kind,
                    item,
                })
            };
            for field in &item.fields {
                let name = match item.fields.len() {
                    1 => item.name.clone(),
                    _ => format!("{}.{}", item.name, field.name),
                };
                match &field.ty {
                    Type::Table { rows, .. } => {
                        for row in rows {
                            add(format!("{name}.{row}"), "", Some(&field.ty));
                        }
                    }
                    ty => add(name, &field.unit, Some(ty)),
                }
            }
            if item.fields.is_empty() {
                add(item.name.clone(), "", None);
            }
            counted.push((kind, item, list.len() - before));
        }
        Self {
            dictionary,
            list,
            items: counted,
            packets: Vec::new(),
        }
    }

    /// Fills `cells` from the bytes of each item.
    pub(super) fn fill<'a>(&'a self, values: &[Option<&'a [u8]>], cells: &mut Vec<Cell<'a>>) {
        cells.clear();
        for (&(_, item, count), bytes) in self.items.iter().zip(values) {
            let end = cells.len() + count;
            let Some(bytes) = *bytes else {
                cells.resize(end, Cell::Absent);
                continue;
            };
            match bytes {
                [] if item.fields.is_empty() => cells.push(Cell::Value(Value::Integer(1))),
                _ if item.fields.is_empty() => cells.push(Cell::Value(Value::Bytes(bytes))),
                _ => {}
            }
            for (_, value) in item.values(bytes) {
                match value {
                    Value::Table { .. } => {
                        cells.extend(value.rows().map(|(_, it)| Cell::Value(Value::Name(it))));
                    }
                    value => cells.push(Cell::of(value)),
                }
            }
            cells.resize(end, Cell::Missing);
        }
    }
}
