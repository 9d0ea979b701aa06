//! Items that the configuration adds to those that a component declares.
//!
//! `Configure::interface` adds them with [`Interface::add`], under local ids of the component's
//! choice. All components do that before any reads its settings, so every table can name every item.

use alloc::format;
use alloc::vec::Vec;

use super::source::Result;
use super::table::Value;
use crate::dictionary::{Field, Interface, Item, Kind, Severity};
use crate::{Component, Items, Out, Payload, expansion};

/// The commands of a component that has some from the configuration.
#[derive(Clone, Copy, Debug, PartialEq)]
#[allow(clippy::large_enum_variant)]
pub enum Mixed<T> {
    /// One of `declare!`.
    Declared(T),
    /// One of the configuration: its local id, and its arguments, whose length and ranges are checked.
    Configured(u8, Payload),
}

impl<T: Items> Items for Mixed<T> {
    const DECLARED: &'static [expansion::Item] = T::DECLARED;

    fn encode(&self, to: &mut Payload) -> u8 {
        match self {
            Self::Declared(item) => item.encode(to),
            Self::Configured(local_id, fields) => {
                to.extend(fields);
                *local_id
            }
        }
    }

    fn decode(local_id: u8, fields: &[u8]) -> Option<Self> {
        if T::DECLARED.iter().any(|it| it.id == local_id) {
            T::decode(local_id, fields).map(Self::Declared)
        } else {
            Payload::new(fields).map(|fields| Self::Configured(local_id, fields))
        }
    }
}

impl Interface {
    /// Adds an item that the configuration declares `at` a value, which any error points to. A
    /// command is not protected, and an event is information, until the caller changes the result.
    pub(crate) fn add(
        &mut self,
        at: &Value,
        (kind, local_id): (Kind, u8),
        name: &str,
        description: &str,
        fields: Vec<Field>,
    ) -> Result<&mut Item> {
        let item = Item {
            protected: (kind == Kind::Command).then_some(false),
            severity: (kind == Kind::Event).then_some(Severity::Info),
            ..Item::new(name, local_id.into(), description, fields)
        };
        let checked = item.check(kind);
        checked.map_err(|cause| at.error(format!("the {kind} {name}: {cause}")))?;
        let items = self.items_mut(kind);
        if items.iter().any(|other| other.name == name) {
            let cause = format!("there already is a {kind} {name} (choose another name)");
            return Err(at.error(cause));
        }
        items.push(item);
        items.last_mut().ok_or_else(|| at.error("no room"))
    }
}

impl<C: Component> Out<'_, C> {
    /// Publishes a data product of the configuration. `fields` must have the size that it was added with.
    pub(crate) fn product_at(&mut self, local_id: u8, fields: &[u8]) {
        let id = self.endpoint.bases.product.wrapping_add(local_id.into());
        self.post(crate::Output::Product(id, fields));
    }
}
