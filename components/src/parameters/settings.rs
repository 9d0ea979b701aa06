//! `[[parameter]]`.

use alloc::vec::Vec;
use alloc::{format, vec};

use super::items::{Cause, MAX_NAME};
use super::{FIRST, FIRST_STAGE, MAX_PARAMETERS, Parameters};
use crate::dictionary::{Argument, Dictionary, Interface, Kind, enum_field};
use crate::ids::PARAMETERS;
use crate::settings::{Configure, FIELD_KEYS, Result, Setup, Table, read_field};

/// The longest string or bytes. The stored form of either then fits into a record's 255 bytes.
const MAX_LENGTH: i64 = 120;

fn tables<'a>(top: &Table<'a>) -> Result<Vec<Table<'a>>> {
    let keys = [FIELD_KEYS, &["default", "protected"]].concat();
    top.tables("parameter", MAX_PARAMETERS, &keys)
}

impl Configure for Parameters {
    /// The defaults.
    type Settings = Vec<Vec<u8>>;

    /// A command whose `protected` is `None` is left for [`protect`](super::protect) to decide.
    fn interface(top: &Table) -> Result<Interface> {
        let mut interface = Interface::of::<Self>();
        if let Some(reset) = interface.commands.last_mut() {
            reset.protected = None;
        }
        for (table, index) in tables(top)?.iter().zip(0..) {
            let at = table.require("name")?;
            let name = at.name()?;
            if name.len() > MAX_NAME {
                return Err(at.error(format!("expected {MAX_NAME} characters at most")));
            }
            table.integer("max_length", 1..=MAX_LENGTH, 0_u8)?;
            let value = read_field(table, "value")?;
            let about = table.optional("description", |it| it.text())?;
            let about = about.unwrap_or("A parameter.");
            let protected = table.optional("protected", |it| it.boolean())?;
            let (id, fields) = (FIRST + index, || vec![value.clone()]);
            interface.add(at, (Kind::Product, id), &name, about, fields())?;
            let (set, about) = (format!("set_{name}"), format!("Set {name}."));
            (interface.add(at, (Kind::Command, id), &set, &about, fields())?).protected = protected;
            let stage = (Kind::Command, FIRST_STAGE + index);
            let about = format!("Stage a value of {name} for `apply`.");
            (interface.add(at, stage, &format!("stage_{name}"), &about, fields())?).protected =
                None;
            let (changed, about) = (
                format!("{name}_changed"),
                format!("{name} has a new value."),
            );
            let fields = vec![value, enum_field::<Cause>("cause")];
            interface.add(at, (Kind::Event, id), &changed, &about, fields)?;
        }
        Ok(interface)
    }

    fn configure(setup: &mut Setup) -> Result<Self::Settings> {
        let dictionary = &*setup.dictionary;
        let products = dictionary.items_of(Kind::Product, PARAMETERS).iter();
        let products = products.filter(|it| super::is_parameter(it.id));
        let mut defaults = Vec::new();
        for (table, product) in tables(setup.top)?.iter().zip(products) {
            let at = table.require("default")?;
            let (name, value) = (None, &*at.argument()?);
            let bytes = dictionary.encode(product, &[Argument { name, value }]);
            let mut bytes = bytes.map_err(|cause| at.error(cause))?;
            defaults.push(bytes.pad_to(product.size()).to_vec());
        }
        Ok(defaults)
    }

    fn build(defaults: &Self::Settings, dictionary: &Dictionary) -> Result<Self> {
        Ok(Self::new(defaults, dictionary))
    }
}
