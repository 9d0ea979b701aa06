//! `[[rule]]`. Fault correction reads the keys of its response.

use alloc::vec::Vec;
use alloc::{format, vec};

use super::area::Area;
use super::condition::{Step, UNKNOWN};
use super::inputs::Inputs;
use super::parser::{Scope, parse};
use super::{Rule, Rules, Truth};
use crate::dictionary::{Dictionary, Interface, Kind, enum_field};
use crate::ids::RULES;
use crate::parameters::{self, Dependency};
use crate::settings::{Configure, Result, Setup, Table};
use crate::{Bases, FaultId};

const MAX_RULES: usize = 128;
const MAX_AREAS: usize = 64;
/// Those of a `[[fault_response]]`.
const RESPONSE_KEYS: [&str; 6] = [
    "command", "args", "latching", "enabled", "retry", "repeat_s",
];

/// The rules, parsed and checked.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub(super) rules: Vec<Rule>,
    pub(super) areas: Vec<Area>,
    pub(super) inputs: Inputs,
    /// What each rule uses.
    pub(crate) dependencies: Vec<Dependency>,
}

/// The `[[rule]]` tables.
pub(crate) fn tables<'a>(top: &Table<'a>) -> Result<Vec<Table<'a>>> {
    let keys = [
        &["name", "description", "when", "for_s"],
        &RESPONSE_KEYS[..],
    ]
    .concat();
    top.tables("rule", MAX_RULES, &keys)
}

impl Configure for Rules {
    type Settings = Settings;

    fn interface(top: &Table) -> Result<Interface> {
        let mut interface = Interface::of::<Self>();
        let value = enum_field::<Truth>("value");
        for (table, id) in tables(top)?.iter().zip(0..) {
            let (at, when) = (table.require("name")?, table.require("when")?);
            let words = table.get("description").unwrap_or(when).text()?;
            let about = Vec::from_iter(words.split_whitespace()).join(" ");
            let name = at.name()?;
            interface.add(at, (Kind::Fault, id), &name, &about, Vec::new())?;
            interface.add(at, (Kind::Product, id), &name, &about, vec![value.clone()])?;
        }
        Ok(interface)
    }

    fn configure(setup: &mut Setup) -> Result<Settings> {
        let mut settings = Settings::default();
        for value in setup.top.list("area", MAX_AREAS)? {
            let area = Area::read(&value)?;
            if settings.areas.iter().any(|it| it.name == area.name) {
                return Err(value.error(format!(
                    "there already is an area {} (choose another name)",
                    area.name
                )));
            }
            settings.areas.push(area);
        }
        for (table, id) in tables(setup.top)?.iter().zip(Bases::of(RULES).fault..) {
            if RESPONSE_KEYS.iter().any(|key| table.get(key).is_some()) {
                table.require("command")?;
            }
            let (when, dictionary) = (table.require("when")?, &*setup.dictionary);
            let scope = Scope {
                dictionary,
                areas: &settings.areas,
                rule: id,
            };
            let parsed = parse(when.text()?, &scope, &mut settings.inputs);
            let parsed = setup.excuse(parsed.map_err(|cause| when.error(cause)), when)?;
            let (steps, products) = parsed.unwrap_or_else(|| {
                let named = parameters::named_in(when, setup.dictionary);
                settings.dependencies.extend(named);
                (vec![Step::Constant(UNKNOWN)], Vec::new())
            });
            for product in products {
                let fault = Some(FaultId(id));
                settings.dependencies.push(Dependency { fault, product });
                if product >> 8 != RULES.into() {
                    setup.observe(product);
                }
            }
            let lasting = table.seconds("for_s", 0.0..=1e9, 0)?;
            settings.rules.push(Rule::new(id, steps, lasting));
        }
        Ok(settings)
    }

    fn build(settings: &Settings, dictionary: &Dictionary) -> Result<Self> {
        Ok(Self::new(settings, dictionary))
    }
}
