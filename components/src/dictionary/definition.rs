//! Hashes of definitions, by which the craft and the ground find out that their dictionaries differ.
//!
//! They cover what gives bytes their meaning: names, types, units and the labels of enums. They
//! leave out descriptions, ranges, periods and protection. `docs/wire.md` specifies them, and they
//! must be the same in every release.

use core::fmt::{self, Write};

use flightd_wire::{Check, Fingerprint, Scope};

use super::{Dictionary, Item, Kind, Type, Value};

#[derive(Default)]
struct Hash(Fingerprint);

impl Write for Hash {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.0.extend(text.as_bytes());
        Ok(())
    }
}

impl Hash {
    fn word(&mut self, word: &dyn fmt::Display) {
        let _ = write!(self, "{word}");
        self.0.add(&[]);
    }

    fn definition(&mut self, item: &Item) {
        self.word(&item.name);
        for field in &item.fields {
            self.word(&field.name);
            self.word(&field.ty);
            self.word(&field.unit);
            if let Type::Table { rows, .. } = &field.ty {
                rows.iter().for_each(|row| self.word(row));
            }
            if let Type::Enum { values } = &field.ty {
                values.iter().for_each(|it| self.word(&it.value));
            }
        }
    }

    fn finish(&self) -> u32 {
        (self.0.0 >> 32) as u32 ^ self.0.0 as u32
    }
}

/// The kind of item that a field of this type names.
fn named_kind(ty: &Type) -> Option<Kind> {
    match ty {
        Type::CommandId => Some(Kind::Command),
        Type::EventId => Some(Kind::Event),
        Type::FaultId => Some(Kind::Fault),
        Type::Apid => Some(Kind::Packet),
        _ => None,
    }
}

#[doc(hidden)]
impl Dictionary {
    /// The check that a sender with this dictionary adds to a command. A command that the dictionary
    /// lacks has none.
    pub fn check_of(&self, id: u16, arguments: &[u8]) -> Option<Check> {
        self.check(Scope::Arguments, id, arguments).or_else(|| {
            // An id that this dictionary lacks is meant as a number, but not those beside it.
            let mut values = self.item(Kind::Command, id)?.values(arguments);
            let is_known =
                |(_, value)| matches!(value, Value::Id(kind, id) if self.item(kind, id).is_some());
            let scope = match values.any(is_known) {
                true => Scope::Tables,
                false => Scope::Command,
            };
            self.check(scope, id, arguments)
        })
    }

    /// The check of a sender whose pad bytes cannot depend on the arguments.
    pub fn fixed_check_of(&self, command: &Item) -> Option<Check> {
        let scope = match command.fields.iter().any(|it| named_kind(&it.ty).is_some()) {
            true => Scope::Tables,
            false => Scope::Command,
        };
        self.check(scope, command.id, &[])
    }

    /// The check of a command in one scope, or `None` if the dictionary lacks an item that it covers.
    pub fn check(&self, scope: Scope, id: u16, arguments: &[u8]) -> Option<Check> {
        let (command, mut hash) = (self.item(Kind::Command, id)?, Hash::default());
        hash.definition(command);
        match scope {
            Scope::Command => {}
            Scope::Arguments => self.hash_arguments(command, arguments, &mut hash)?,
            Scope::Tables => self.hash_tables(command, &mut hash),
        }
        let hash = hash.finish();
        Some(Check { scope, hash })
    }

    /// Adds the name of each item that an argument names. Raw bytes right behind a command's id are
    /// that command's arguments, so its definition and what they name are added too.
    fn hash_arguments<'a>(
        &'a self,
        command: &'a Item,
        arguments: &'a [u8],
        hash: &mut Hash,
    ) -> Option<()> {
        let mut next = Some((command, arguments));
        while let Some((command, arguments)) = next.take() {
            let mut stored = None;
            for (field, value) in command.values(arguments) {
                match (value, stored.take()) {
                    (Value::Id(kind, id), _) => {
                        let item = self.item(kind, id)?;
                        hash.word(&item.name);
                        stored = (kind == Kind::Command).then_some(item);
                    }
                    (Value::Bytes(arguments), Some(inner)) if field.ty == Type::Raw => {
                        hash.definition(inner);
                        next = Some((inner, arguments));
                    }
                    _ => {}
                }
            }
        }
        Some(())
    }

    /// Adds every item that an argument could name. A stored command could name any.
    fn hash_tables(&self, command: &Item, hash: &mut Hash) {
        let takes = |kind| (command.fields.iter()).any(|it| named_kind(&it.ty) == Some(kind));
        let kinds = [Kind::Command, Kind::Event, Kind::Fault, Kind::Packet];
        for kind in kinds {
            if !takes(kind) && !takes(Kind::Command) {
                continue;
            }
            for item in self.items(kind) {
                hash.word(&item.id);
                match kind {
                    Kind::Command => hash.definition(item),
                    _ => hash.word(&item.name),
                }
            }
        }
    }

    /// Stands for all that a ground needs to read telemetry: the layout of each event and packet,
    /// and the names of the faults.
    pub fn layout_digest(&self) -> u32 {
        let mut hash = Hash::default();
        for kind in [Kind::Event, Kind::Fault] {
            for item in self.items(kind) {
                hash.word(&item.id);
                hash.definition(item);
            }
        }
        for packet in self.items(Kind::Packet) {
            hash.word(&packet.id);
            hash.word(&packet.name);
            for product in self.products_of(packet) {
                hash.definition(product);
                hash.word(&u8::from(product.optional));
            }
        }
        hash.finish()
    }
}
