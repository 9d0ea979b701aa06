//! Every command, event, data product, fault and packet of a daemon, with its fields.
//!
//! The dictionary is built at start from what the components and the configuration declare. Its
//! serde form is what `flightctl dictionary --format json` prints and the socket serves.

mod arguments;
mod definition;
mod field;
mod interface;
mod layout;
mod name;
mod value;

use alloc::format;
use alloc::string::String;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::fmt;
use core::ops::Range;

use serde::{Deserialize, Serialize};

pub use arguments::Argument;
pub use field::{Field, Number, Type, Variant};
pub(crate) use field::{Misfit, check_arguments};
pub use interface::{HOUSEKEEPING, Interface};
pub(crate) use interface::{INVALID_COMMAND_RECEIVED, enum_field, variants};
#[doc(hidden)]
pub use layout::{Position, packet_size};
pub(crate) use name::{MAX_NAME, snake_case};
#[doc(hidden)]
pub use name::{check_name, matches, nearest, slip};
pub use value::{Value, Words};

use crate::Bases;

/// The kinds of item. Each has ids of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[allow(missing_docs)]
pub enum Kind {
    Command,
    Event,
    Product,
    Fault,
    Packet,
}

impl Kind {
    /// Every kind.
    pub const ALL: [Self; 5] = [
        Self::Command,
        Self::Event,
        Self::Product,
        Self::Fault,
        Self::Packet,
    ];
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(match self {
            Self::Command => "command",
            Self::Event => "event",
            Self::Product => "product",
            Self::Fault => "fault",
            Self::Packet => "packet",
        })
    }
}

/// How much an event matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Severity {
    /// The normal course of things.
    Info,
    /// Something was refused or is unusual.
    Warning,
    /// Something is broken.
    Error,
}

/// One command, event, data product, fault or packet.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Item {
    /// `instance.item` in a dictionary, and `item` in an [`Interface`].
    pub name: String,
    /// The id or APID in a dictionary, and the local id in an [`Interface`].
    pub id: u16,
    /// What it is for.
    pub description: String,
    /// Its fields, in the order of their bytes.
    pub fields: Vec<Field>,
    /// For a command: whether it needs an arm.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub protected: Option<bool>,
    /// For an event: how much it matters.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub severity: Option<Severity>,
    /// For a periodic packet: the data products whose values it holds, back to back.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub products: Vec<String>,
    /// For a periodic packet: the seconds from one to the next as configured; 0 for never.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub period_s: Option<u16>,
    /// For a data product: whether it can be missing. A packet then has a validity bit for it.
    #[serde(default, skip_serializing_if = "core::ops::Not::not")]
    #[doc(hidden)]
    pub optional: bool,
    /// For an optional data product: the seconds after which a value counts as missing.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[doc(hidden)]
    pub stale_s: Option<f64>,
}

impl Item {
    /// An item with nothing but these.
    pub fn new(name: &str, id: u16, description: &str, fields: Vec<Field>) -> Self {
        Self {
            name: name.into(),
            id,
            description: description.into(),
            fields,
            ..Self::default()
        }
    }

    /// A packet that holds the values of `products`.
    pub fn periodic(
        name: &str,
        id: u16,
        description: &str,
        products: Vec<String>,
        period_s: u16,
    ) -> Self {
        Self {
            products,
            period_s: Some(period_s),
            ..Self::new(name, id, description, Vec::new())
        }
    }

    /// The bytes that its fields take, without a last field of type `raw`.
    pub fn size(&self) -> usize {
        field::size_of_all(&self.fields)
    }

    /// Its name without that of its component.
    pub(crate) fn local_name(&self) -> &str {
        self.name.rsplit('.').next().unwrap_or_default()
    }

    /// Whether `bytes`, as the value of this data product, say that it is missing.
    #[doc(hidden)]
    pub fn is_missing(&self, bytes: &[u8]) -> bool {
        bytes.is_empty() && self.size() > 0
    }

    /// Whether it is a command that needs an arm.
    pub fn is_protected(&self) -> bool {
        self.protected == Some(true)
    }
}

/// A component's place in the daemon.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Entry {
    /// What stands before the dot in the names of its items.
    pub name: String,
    /// The number from which its ids follow.
    pub instance: u8,
    /// What it is for.
    pub description: String,
    /// For a process: the seconds that it may go without a heartbeat.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub heartbeat_s: Option<f64>,
}

/// A name that the dictionary does not have.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("there is no {kind} {name:?}{}", nearest.as_ref().map(|name| format!(" (did you mean {name}?)")).unwrap_or_default())]
pub struct UnknownName {
    kind: Kind,
    name: String,
    nearest: Option<String>,
}

/// All the items of a daemon. Each list is in the order of the ids.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Dictionary {
    /// Of this format. Later releases may add keys and types without changing it.
    version: u32,
    leap_seconds: u8,
    components: Vec<Entry>,
    // A clone shares these, so that a daemon holds each declaration once.
    commands: Arc<Vec<Item>>,
    events: Arc<Vec<Item>>,
    products: Arc<Vec<Item>>,
    faults: Arc<Vec<Item>>,
    packets: Arc<Vec<Item>>,
}

impl Dictionary {
    /// An empty dictionary, for a daemon whose GPS time is `leap_seconds` ahead of UTC.
    pub fn new(leap_seconds: u8) -> Self {
        let none = Arc::default;
        Self {
            version: 1,
            leap_seconds,
            components: Vec::new(),
            commands: none(),
            events: none(),
            products: none(),
            faults: none(),
            packets: none(),
        }
    }

    /// How far GPS time is ahead of UTC.
    pub fn leap_seconds(&self) -> u8 {
        self.leap_seconds
    }

    /// The components, in the order of their numbers.
    pub fn components(&self) -> &[Entry] {
        &self.components
    }

    /// The items of one kind.
    pub fn items(&self, kind: Kind) -> &[Item] {
        self.list(kind)
    }

    /// The same, to be kept.
    pub(crate) fn shared(&self, kind: Kind) -> Arc<Vec<Item>> {
        self.list(kind).clone()
    }

    fn list(&self, kind: Kind) -> &Arc<Vec<Item>> {
        match kind {
            Kind::Command => &self.commands,
            Kind::Event => &self.events,
            Kind::Product => &self.products,
            Kind::Fault => &self.faults,
            Kind::Packet => &self.packets,
        }
    }

    /// The item with this id.
    pub fn item(&self, kind: Kind, id: u16) -> Option<&Item> {
        let items = self.items(kind);
        items.get(items.binary_search_by_key(&id, |item| item.id).ok()?)
    }

    /// The item with this name, in any letter case.
    pub fn find(&self, kind: Kind, name: &str) -> Result<&Item, UnknownName> {
        let (items, owner) = (self.items(kind), name.split('.').next().unwrap_or(name));
        let owner = self
            .components
            .iter()
            .find(|it| it.name.eq_ignore_ascii_case(owner));
        let likely = owner.map(|owner| self.items_of(kind, owner.instance));
        (likely.unwrap_or_default().iter().chain(items))
            .find(|item| item.name.eq_ignore_ascii_case(name))
            .ok_or_else(|| UnknownName {
                kind,
                name: name.into(),
                nearest: nearest(name, items.iter().map(|item| item.name.as_str()))
                    .map(String::from),
            })
    }

    /// The items of one instance, so that a search does not grow with all the others. Packets are
    /// few, and need not have the APIDs of their instance.
    pub(crate) fn items_of(&self, kind: Kind, instance: u8) -> &[Item] {
        let items = self.items(kind);
        let own = items.get(self.range_of(kind, instance));
        own.filter(|_| kind != Kind::Packet).unwrap_or(items)
    }

    pub(crate) fn range_of(&self, kind: Kind, instance: u8) -> Range<usize> {
        let start = |instance: u16| {
            self.items(kind)
                .partition_point(|item| item.id >> 8 < instance)
        };
        start(instance.into())..start(u16::from(instance) + 1)
    }

    /// Adds a component's items under `name`, with the ids of `instance`.
    ///
    /// # Errors
    /// The name or number is taken, or the interface breaks a limit.
    #[doc(hidden)]
    pub fn add(&mut self, name: &str, instance: u8, interface: &Interface) -> Result<(), String> {
        check_name(name)?;
        interface.check()?;
        if let Some(other) = self
            .components
            .iter()
            .find(|other| other.name == name || other.instance == instance)
        {
            return Err(format!(
                "there already is a component {} with the number {}",
                other.name, other.instance
            ));
        }
        let place = self
            .components
            .partition_point(|other| other.instance < instance);
        self.components.insert(
            place,
            Entry {
                name: name.into(),
                instance,
                description: interface.description.clone(),
                heartbeat_s: interface.heartbeat.map(|allowed| allowed.as_secs_f64()),
            },
        );

        let bases = Bases::of(instance);
        for kind in Kind::ALL {
            let base = if kind == Kind::Packet {
                bases.packet
            } else {
                bases.command
            };
            for item in interface.items(kind) {
                let full = |local: &String| format!("{name}.{local}");
                let products = item.products.iter().map(full).collect();
                self.insert(
                    kind,
                    Item {
                        name: full(&item.name),
                        id: base + item.id,
                        products,
                        ..item.clone()
                    },
                )?;
            }
        }
        Ok(())
    }

    /// Adds one item under its full name and id.
    ///
    /// # Errors
    /// The name or id is taken, or a packet's products are unknown or do not fit.
    #[doc(hidden)]
    pub fn insert(&mut self, kind: Kind, item: Item) -> Result<(), String> {
        let taken = self.item(kind, item.id).or_else(|| {
            self.items_of(kind, (item.id >> 8) as u8)
                .iter()
                .find(|other| other.name == item.name)
        });
        if let Some(other) = taken {
            return Err(format!(
                "there already is a {kind} {} with the id {}",
                other.name, other.id
            ));
        }
        for name in &item.products {
            let found = self.find(Kind::Product, name);
            found.map_err(|unknown| format!("{unknown}"))?;
        }
        let size = packet_size(self.products_of(&item));
        if size > flightd_wire::MAX_TELEMETRY_DATA {
            let most = flightd_wire::MAX_TELEMETRY_DATA;
            return Err(format!(
                "the products of {} take {size} bytes, and a packet holds {most}",
                item.name
            ));
        }
        let items = self.items_mut(kind);
        items.insert(items.partition_point(|other| other.id < item.id), item);
        Ok(())
    }

    /// The item with this id, for the configuration to change it.
    #[doc(hidden)]
    pub fn item_mut(&mut self, kind: Kind, id: u16) -> Option<&mut Item> {
        self.items_mut(kind).iter_mut().find(|item| item.id == id)
    }

    fn items_mut(&mut self, kind: Kind) -> &mut Vec<Item> {
        Arc::make_mut(match kind {
            Kind::Command => &mut self.commands,
            Kind::Event => &mut self.events,
            Kind::Product => &mut self.products,
            Kind::Fault => &mut self.faults,
            Kind::Packet => &mut self.packets,
        })
    }
}
