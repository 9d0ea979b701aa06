//! `[monitor]` and `[[limit]]`.

use alloc::format;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::time::Duration;

use super::{Limit, Monitor, NO_UPLINK, Policy};
use crate::FaultId;
use crate::dictionary::{Dictionary, Item, Kind, Number};
use crate::fault_correction::{ConfiguredResponse, FaultCorrection, FaultResponse};
use crate::ids::RULES;
use crate::parameters::{self, Dependency, Parameters};
use crate::rules::Rules;
use crate::schedule::{CommandCatalog, Schedule};
use crate::settings::{Configure, Result, Setup, Value};

const MAX_LIMITS: usize = 256;

/// What is watched.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The length of the command-loss timer.
    pub no_uplink: Option<Duration>,
    /// The faults of the host are among them, as limits on the monitor's own products, and so are
    /// the rules that have a response.
    pub limits: Vec<Limit>,
    /// How each fault response is followed up.
    pub policies: Vec<Policy>,
}

impl Configure for Monitor {
    type Settings = Settings;

    fn build(settings: &Settings, _: &Dictionary) -> Result<Self> {
        Ok(Self::new(settings))
    }

    fn configure(setup: &mut Setup) -> Result<Settings> {
        let keys = [
            "no_uplink_s",
            "memory_low_mib",
            "disk_low_mib",
            "too_hot_degc",
            "ticks_missed",
            "temperature_file",
        ];
        let table = setup.table(&keys)?;
        let own = |product, fault| -> Result<Limit> {
            let product = setup.built_in(Kind::Product, product)?;
            Ok(unbounded(product, setup.built_in(Kind::Fault, fault)?))
        };
        let mut limits = Vec::new();
        for (key, product, fault) in [
            (
                "memory_low_mib",
                "monitor.memory_free",
                "monitor.memory_low",
            ),
            ("disk_low_mib", "monitor.disk_free", "monitor.disk_low"),
        ] {
            if let Some(below) = table.optional(key, |it| it.integer::<u32>(1..=1 << 30))? {
                let below = f64::from(below);
                limits.push(Limit {
                    below,
                    margin: below / 10.0,
                    ..own(product, fault)?
                });
            }
        }
        if let Some(above) = table.optional("too_hot_degc", number)? {
            let limit = own("monitor.temperature", "monitor.too_hot")?;
            limits.push(Limit {
                above,
                margin: 2.0,
                ..limit
            });
        }
        if let Some(count) = table.optional("ticks_missed", |it| it.integer::<u32>(1..=1 << 30))? {
            let limit = own("monitor.missed_ticks", "monitor.ticks_missed")?;
            limits.push(Limit {
                above: (count - 1).into(),
                ..limit
            });
        }
        let rules = setup.needs.settings::<Rules>().unwrap_or_default();
        let mut dependencies = rules.dependencies.clone();
        for value in setup.top.list("limit", MAX_LIMITS)? {
            let Some(limit) = setup.excuse(limit(&value, setup.dictionary), &value)? else {
                dependencies.extend(parameters::named_in(&value, setup.dictionary));
                continue;
            };
            let used = limit.parameters.iter().flatten().chain([&limit.product]);
            dependencies.extend(used.map(|it| Dependency {
                fault: Some(limit.fault),
                product: it.id,
            }));
            limits.push(limit);
        }
        setup.needs.resources.thermometer = table.optional("temperature_file", Value::path)?;
        let mut schedule = setup.needs.settings::<Schedule>()?;
        let responses = setup.needs.settings::<FaultCorrection>()?;
        for FaultId(id) in responses.iter().map(|it| it.response.fault) {
            let item = |kind| setup.dictionary.item(kind, id);
            let rule = item(Kind::Product).zip(item(Kind::Fault));
            if let Some((product, fault)) = rule.filter(|_| id >> 8 == RULES.into()) {
                let (above, open) = (0.5, unbounded(product, fault));
                limits.push(Limit { above, ..open });
            }
        }
        // Only here is all known that a parameter can lead to.
        if setup.needs.settings::<Parameters>().is_ok() {
            let responses = responses.iter().map(|it| &it.response);
            let responses = Vec::from_iter(responses.map(|it| (it.fault, it.command)));
            parameters::protect(
                setup.dictionary,
                &dependencies,
                &responses,
                &schedule.catalog,
            );
            schedule = Arc::new(schedule.revised(setup.dictionary));
            setup.needs.revise::<Schedule>(schedule.clone());
        }
        Ok(Settings {
            no_uplink: table.optional("no_uplink_s", |it| it.seconds(1.0..=1e9))?,
            policies: responses
                .iter()
                .map(|it| policy(it, &schedule.catalog))
                .collect(),
            limits,
        })
    }
}

fn policy(row: &ConfiguredResponse, catalog: &CommandCatalog) -> Policy {
    let FaultResponse {
        fault,
        command,
        latching,
        ..
    } = &row.response;
    let sequence = catalog.starts(command);
    let first_step = sequence.and_then(|index| catalog.sequences().get(index)?.steps.first());
    Policy {
        fault: *fault,
        command: command.id,
        first_command: first_step
            .filter(|it| !it.optional)
            .map_or(command.id, |it| it.command.id),
        first_sequence: sequence.map_or(0, |index| 1 << index),
        sequences: catalog.sequences_of(command),
        protected: catalog.needs_arm(command),
        restarts: catalog.restarts(command),
        retry: (row.retry || *fault == NO_UPLINK) && !latching,
        repeat: row.repeat,
    }
}

fn number(value: &Value) -> Result<f64> {
    value.number().map(Number::to_f64)
}

fn unbounded(product: &Item, fault: &Item) -> Limit {
    Limit {
        product: product.clone(),
        field: 0,
        below: f64::NEG_INFINITY,
        above: f64::INFINITY,
        parameters: [None, None],
        margin: 0.0,
        lasting: Duration::ZERO,
        fault: FaultId(fault.id),
    }
}

/// A number, or NaN and the parameter that gives the number.
fn bound(value: &Value, dictionary: &Dictionary) -> Result<(f64, Option<Item>)> {
    if value.text().is_err() {
        return Ok((number(value)?, None));
    }
    let item = value.item(Kind::Product, dictionary)?;
    if !(parameters::is_parameter(item.id) && item.fields.iter().all(|it| it.ty.is_number())) {
        return Err(value.error("expected a number, or the name of a numeric parameter"));
    }
    Ok((f64::NAN, Some(item.clone())))
}

fn limit(value: &Value, dictionary: &Dictionary) -> Result<Limit> {
    let table = value.table(&[
        "product", "field", "above", "below", "for_s", "margin", "fault",
    ])?;
    let product = table.require("product")?.item(Kind::Product, dictionary)?;
    let fields = product.fields.iter().enumerate();
    let numbers = fields.filter(|(_, field)| field.ty.is_number());
    let numbers: Vec<_> = numbers
        .map(|(index, it)| (it.name.as_str(), index))
        .collect();
    let field = match (table.get("field"), numbers.as_slice()) {
        (_, []) => {
            return Err(table.error_at("product", format!("{} is not a number", product.name)));
        }
        (None, [(_, only)]) => *only,
        _ => table.require("field")?.choice(&numbers)?,
    };
    let open = unbounded(
        product,
        table.require("fault")?.item(Kind::Fault, dictionary)?,
    );
    let read = |key| table.optional(key, |it| bound(it, dictionary));
    let below = read("below")?.unwrap_or((open.below, None));
    let above = read("above")?.unwrap_or((open.above, None));
    let limit = Limit {
        field,
        below: below.0,
        above: above.0,
        parameters: [below.1, above.1],
        margin: table.optional("margin", number)?.unwrap_or(0.0),
        lasting: table.seconds("for_s", 0.0..=1e9, 0)?,
        ..open
    };
    if limit.below.is_infinite() && limit.above.is_infinite() {
        return Err(table.error("a limit needs the key above or below, or both"));
    }
    if limit.below > limit.above {
        return Err(table.error_at(
            "below",
            "below is greater than above, so every value would break the limit",
        ));
    }
    if limit.margin < 0.0 || limit.margin > (limit.above - limit.below) / 2.0 {
        return Err(table.error_at(
            "margin",
            "expected a number from 0 to half the distance between below and above",
        ));
    }
    Ok(limit)
}
