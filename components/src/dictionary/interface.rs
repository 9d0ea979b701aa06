//! The items of one component, under their local names and ids.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::str::Split;

use super::{Field, Item, Kind, Number, Type, Variant, check_name, snake_case};
use crate::expansion::{self, Shape};
use crate::{Component, InvalidCommand, Items, declare};

pub(crate) const INVALID_COMMAND_RECEIVED: &str = "invalid_command_received";

/// The name of the packet that holds a component's data products.
pub const HOUSEKEEPING: &str = "housekeeping";
const HOUSEKEEPING_ID: u16 = 15;

declare! {
    /// What a component gets unless it declares its own.
    enum Implied {
        /// A command had a wrong id, length or argument.
        InvalidCommandReceived(info: InvalidCommand) = 255 [warning],
    }
}

/// What a component offers.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
#[allow(missing_docs)]
pub struct Interface {
    pub description: String,
    /// For a process: how long it may go without a heartbeat.
    pub heartbeat: Option<core::time::Duration>,
    pub commands: Vec<Item>,
    pub events: Vec<Item>,
    pub products: Vec<Item>,
    pub faults: Vec<Item>,
    pub packets: Vec<Item>,
}

impl Interface {
    /// What `C` declares.
    pub fn of<C: Component>() -> Self {
        let declared = [
            C::Command::DECLARED,
            C::Event::DECLARED,
            C::Product::DECLARED,
            C::Fault::DECLARED,
            C::Packet::DECLARED,
        ];
        Self::declared(C::DESCRIPTION, declared)
    }

    fn declared(
        description: &str,
        [commands, events, products, faults, packets]: [&[expansion::Item]; 5],
    ) -> Self {
        let items = |kind, declared: &[expansion::Item]| {
            declared
                .iter()
                .map(|one| item(kind, one))
                .collect::<Vec<_>>()
        };
        let mut events = items(Kind::Event, events);
        if events
            .iter()
            .all(|event| event.name != INVALID_COMMAND_RECEIVED)
        {
            events.extend(items(Kind::Event, Implied::DECLARED));
        }
        Self {
            description: description.into(),
            heartbeat: None,
            commands: items(Kind::Command, commands),
            events,
            products: items(Kind::Product, products),
            faults: items(Kind::Fault, faults),
            packets: items(Kind::Packet, packets),
        }
    }

    /// Adds the packet [`HOUSEKEEPING`], with all the data products, if there are any.
    pub fn with_housekeeping(mut self, period_s: u16) -> Self {
        let products: Vec<_> = self
            .products
            .iter()
            .map(|product| product.name.clone())
            .collect();
        if !products.is_empty() {
            let description = "The values of the component's data products.";
            self.packets.push(Item::periodic(
                HOUSEKEEPING,
                HOUSEKEEPING_ID,
                description,
                products,
                period_s,
            ));
        }
        self
    }

    /// The items of one kind.
    pub fn items(&self, kind: Kind) -> &[Item] {
        match kind {
            Kind::Command => &self.commands,
            Kind::Event => &self.events,
            Kind::Product => &self.products,
            Kind::Fault => &self.faults,
            Kind::Packet => &self.packets,
        }
    }

    pub(crate) fn items_mut(&mut self, kind: Kind) -> &mut Vec<Item> {
        match kind {
            Kind::Command => &mut self.commands,
            Kind::Event => &mut self.events,
            Kind::Product => &mut self.products,
            Kind::Fault => &mut self.faults,
            Kind::Packet => &mut self.packets,
        }
    }

    pub(super) fn check(&self) -> Result<(), String> {
        for kind in Kind::ALL {
            for item in self.items(kind) {
                item.check(kind)
                    .map_err(|cause| format!("{kind} {}: {cause}", item.name))?;
            }
        }
        Ok(())
    }
}

impl Item {
    /// Checks an item of an [`Interface`] against the limits of its kind.
    pub fn check(&self, kind: Kind) -> Result<(), String> {
        check_name(&self.name)?;
        let (last_id, bytes) = match kind {
            Kind::Packet => (15, 0),
            Kind::Fault => (255, 8),
            _ => (255, 255),
        };
        if self.id > last_id {
            return Err(format!(
                "its local id is {}, and the highest allowed is {last_id}",
                self.id
            ));
        }
        if self.size() > bytes {
            return Err(format!(
                "its fields take {} bytes, and the limit for this {kind} is {bytes}",
                self.size()
            ));
        }
        for (index, field) in self.fields.iter().enumerate() {
            check_name(&field.name)?;
            if self
                .fields
                .iter()
                .take(index)
                .any(|other| other.name == field.name)
            {
                return Err(format!("it has two fields named {}", field.name));
            }
            if field.ty == Type::Raw
                && (index + 1 < self.fields.len() || matches!(kind, Kind::Product | Kind::Fault))
            {
                return Err(format!(
                    "{} is raw, which only the last field of a command or event can be",
                    field.name
                ));
            }
        }
        Ok(())
    }
}

fn item(kind: Kind, declared: &expansion::Item) -> Item {
    let mut fields = Vec::with_capacity(declared.fields.len());
    let mut texts = declared.text.split('\0');
    let (name, doc) = (next(&mut texts), next(&mut texts));
    flatten(texts, declared.fields, &mut fields);
    if kind == Kind::Packet {
        fields.push(Field::new("data", Type::Raw));
    }
    Item {
        protected: (kind == Kind::Command).then_some(declared.protected),
        severity: (kind == Kind::Event).then_some(declared.severity),
        optional: kind == Kind::Product && declared.optional,
        ..Item::new(
            &snake_case(name).collect::<String>(),
            declared.id.into(),
            doc,
            fields,
        )
    }
}

fn next(texts: &mut Split<'static, char>) -> &'static str {
    texts.next().unwrap_or_default().trim()
}

fn flatten(
    mut texts: Split<'static, char>,
    declared: &[expansion::Field],
    fields: &mut Vec<Field>,
) {
    for field in declared {
        let [name, description, unit] = [(); 3].map(|()| next(&mut texts));
        let ty = match *field.shape {
            Shape::Record(text, parts) => {
                flatten(text.trim_start_matches('\0').split('\0'), parts, fields);
                continue;
            }
            Shape::Plain(ty) => ty(),
            Shape::Enum(values) => Type::Enum {
                values: variants(values),
            },
        };
        let number = |end: &f64| {
            if ty.integers().is_some() {
                Number::Integer(*end as i64)
            } else {
                Number::Float(*end)
            }
        };
        let (min, max) = (
            field.range.first().map(number),
            field.range.last().map(number),
        );

        fields.push(Field {
            min,
            max,
            unit: unit.into(),
            description: description.into(),
            ..Field::new(name, ty)
        });
    }
}

/// The field `name` with the type of an `enumeration!`.
pub(crate) fn enum_field<T: crate::Data>(name: &str) -> Field {
    let values = match T::SHAPE {
        Shape::Enum(values) => variants(values),
        _ => Vec::new(),
    };
    Field::new(name, Type::Enum { values })
}

pub(crate) fn variants(values: &[(u8, &str)]) -> Vec<Variant> {
    values
        .iter()
        .map(|(value, name)| Variant {
            name: snake_case(name).collect(),
            value: *value,
        })
        .collect()
}
