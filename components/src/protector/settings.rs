//! `[protector]`: which commands are protected, and which components may send them.

use alloc::format;
use alloc::vec::Vec;

use super::Protector;
use crate::CommandId;
use crate::dictionary::{Dictionary, Item, Kind};
use crate::ids::{PROTECTOR, is_arm};
use crate::settings::{Configure, Error, Result, Setup, Table, Value};

const MAX_LISTED: usize = 4096;

impl Configure for Protector {
    type Settings = ();

    /// The table holds for both protectors, so the first reads it.
    fn configure(setup: &mut Setup) -> Result<()> {
        if setup.instance != PROTECTOR {
            return Ok(());
        }
        let table = setup.table(&["commands", "unprotect", "grants"])?;
        protect(&table, setup)?;
        let grants = table.optional("grants", Value::entries)?;
        grants
            .iter()
            .flatten()
            .try_for_each(|(name, commands)| grant(name, commands, setup))
    }

    fn build((): &(), dictionary: &Dictionary) -> Result<Self> {
        let commands = dictionary.items(Kind::Command).iter();
        let protected = commands.filter(|it| it.is_protected()).map(|it| it.id);
        // A protector needs a list that is not empty. No component has the last id.
        let list: Vec<_> = protected.chain([u16::MAX]).map(CommandId).collect();
        Self::new(&list).map_err(Error::new)
    }
}

fn command(name: &Value, setup: &mut Setup) -> Result<Option<Item>> {
    setup.excuse(name.item(Kind::Command, setup.dictionary).cloned(), name)
}

/// Marks the protected commands in the dictionary.
fn protect(table: &Table, setup: &mut Setup) -> Result<()> {
    let mut listed = Vec::new();
    for (key, protected) in [("commands", true), ("unprotect", false)] {
        for value in table.list(key, MAX_LISTED)? {
            let Some(Item { id, name, .. }) = command(&value, setup)? else {
                continue;
            };
            if listed.contains(&id) {
                return Err(value.error(format!("{name} is listed twice under [protector]")));
            }
            if protected && is_arm(CommandId(id)) {
                return Err(
                    value.error("an arm cannot be protected: nothing could ever be armed again")
                );
            }
            listed.push(id);
            if let Some(item) = setup.dictionary.item_mut(Kind::Command, id) {
                item.protected = Some(protected);
            }
        }
    }
    Ok(())
}

fn grant(name: &str, commands: &Value, setup: &mut Setup) -> Result<()> {
    let mut components = setup.dictionary.components().iter();
    let component = components.find(|it| it.name.eq_ignore_ascii_case(name));
    let instance = component
        .ok_or_else(|| commands.error("there is no component with this name"))?
        .instance;
    for value in commands.list(MAX_LISTED)? {
        let granted = command(&value, setup)?.map(|it| (instance, CommandId(it.id)));
        setup.needs.grants.extend(granted);
    }
    Ok(())
}
