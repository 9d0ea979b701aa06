//! Decides which parameters need an arm: those on which a protected response depends.

use alloc::vec::Vec;

use super::{FIRST, FIRST_STAGE, RESET, is_parameter};
use crate::dictionary::{Dictionary, Kind, matches};
use crate::ids::{MISSING, PARAMETERS, RULES};
use crate::schedule::CommandCatalog;
use crate::settings::Value;
use crate::{Command, CommandId, FaultId};

/// A data product on which it depends whether a fault is raised.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Dependency {
    /// `None` if a damaged process file hides what would come of it.
    pub(crate) fault: Option<FaultId>,
    pub(crate) product: u16,
}

/// The parameters that a table names which was left out because of a damaged process file.
pub(crate) fn named_in(table: &Value, dictionary: &Dictionary) -> Vec<Dependency> {
    let products = dictionary.items_of(Kind::Product, PARAMETERS).iter();
    let named = products.filter(|product| {
        let pattern = alloc::format!("*{}*", product.name);
        table.has_text(&|text| matches(&pattern, text))
    });
    let unknown = |product| Dependency {
        fault: None,
        product,
    };
    named.map(|it| unknown(it.id)).collect()
}

/// Marks the commands of the parameters that the configuration has not marked itself.
///
/// A response that sets a protected parameter is protected in turn, so this goes on until nothing is added.
pub(crate) fn protect(
    dictionary: &mut Dictionary,
    dependencies: &[Dependency],
    responses: &[(FaultId, Command)],
    catalog: &CommandCatalog,
) {
    let flag = |dictionary: &Dictionary, id| dictionary.item(Kind::Command, id)?.protected;
    let stage_of = |set: u16| set + u16::from(FIRST_STAGE - FIRST);
    let reset = u16::from_be_bytes([PARAMETERS, RESET]);
    let products = dictionary.items_of(Kind::Product, PARAMETERS).iter();
    let all: Vec<u16> = (products.map(|it| it.id))
        .filter(|id| is_parameter(*id))
        .collect();

    // The faults, rules and parameters that lead to a protected command. A rule's fault and its
    // data product have the same id, and so have a parameter and the command that sets it.
    let (mut faults, mut products) = (Vec::new(), Vec::new());
    loop {
        let is_protected = |id: u16| flag(dictionary, id).unwrap_or(products.contains(&id));
        let protected = Vec::from_iter(all.iter().copied().filter(|id| is_protected(*id)));
        let is_hazard = |CommandId(id)| {
            let sets = |it: &u16| [*it, stage_of(*it), reset].contains(&id);
            id == MISSING.0 || flag(dictionary, id).unwrap_or_else(|| protected.iter().any(sets))
        };
        for (fault, command) in responses {
            if !faults.contains(fault)
                && (catalog.needs_arm(command) || catalog.leads_to(command, &is_hazard))
            {
                faults.push(*fault);
            }
        }
        let known = products.len();
        for Dependency { fault, product } in dependencies {
            let is_used = |it: FaultId| it.0 >> 8 == RULES.into() && products.contains(&it.0);
            if !products.contains(product)
                && fault.is_none_or(|it| faults.contains(&it) || is_used(it))
            {
                products.push(*product);
            }
        }
        if products.len() == known {
            break;
        }
    }

    let mut decide = |id, protected| {
        let item = dictionary.item_mut(Kind::Command, id);
        item.is_some_and(|it| *it.protected.get_or_insert(protected))
    };
    let mut any = false;
    for id in all {
        let protected = decide(id, products.contains(&id));
        decide(stage_of(id), protected);
        any |= protected;
    }
    decide(reset, any);
}
