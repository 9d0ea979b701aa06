//! `[monitor]` and `[[limit]]`.

use std::path::PathBuf;
use std::time::Duration;

use flightd_components::FaultId;
use flightd_components::dictionary::{Dictionary, Item, Kind, Number};
use flightd_components::monitor::Limit;

use super::commands::built_in;
use super::reader::{Result, Table, Value};
use super::salvage::Salvage;

const MAX_LIMITS: usize = 256;

/// What is watched.
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub struct Monitor {
    pub no_uplink: Option<Duration>,
    pub thermometer: Option<PathBuf>,
    pub limits: Vec<Limit>,
}

impl Monitor {
    pub(super) fn read(
        top: &Table,
        dictionary: &Dictionary,
        salvage: &mut Salvage,
    ) -> Result<Self> {
        let keys = [
            "no_uplink_s",
            "memory_low_mib",
            "disk_low_mib",
            "too_hot_degc",
            "ticks_missed",
            "temperature_file",
        ];
        let table = top.section("monitor", &keys)?;
        let own = |product, fault| -> Result<Limit> {
            let product = built_in(Kind::Product, product, dictionary)?;
            Ok(unbounded(
                product,
                built_in(Kind::Fault, fault, dictionary)?,
            ))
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
        for value in top.list("limit", MAX_LIMITS)? {
            limits.extend(salvage.excuse(limit(&value, dictionary), &value, dictionary)?);
        }
        let thermometer = table.optional("temperature_file", Value::path)?;
        Ok(Self {
            no_uplink: table.optional("no_uplink_s", |it| it.seconds(1.0..=1e9))?,
            thermometer,
            limits,
        })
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
        margin: 0.0,
        lasting: Duration::ZERO,
        fault: FaultId(fault.id),
    }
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
        (_, []) => return Err(table.error_at("product", format!("{} is no number", product.name))),
        (None, [(_, only)]) => *only,
        _ => table.require("field")?.choice(&numbers)?,
    };
    let open = unbounded(
        product,
        table.require("fault")?.item(Kind::Fault, dictionary)?,
    );
    let limit = Limit {
        field,
        below: table.optional("below", number)?.unwrap_or(open.below),
        above: table.optional("above", number)?.unwrap_or(open.above),
        margin: table.optional("margin", number)?.unwrap_or(0.0),
        lasting: table.seconds("for_s", 0.0..=1e9, 0)?,
        ..open
    };
    if limit.below.is_infinite() && limit.above.is_infinite() {
        return Err(table.error("it needs the key above or below, or both"));
    }
    if limit.below > limit.above {
        return Err(table.error_at("below", "it is greater than above, so no value would do"));
    }
    if !(0.0..=(limit.above - limit.below) / 2.0).contains(&limit.margin) {
        return Err(table.error_at("margin", "expected 0 to half the way from below to above"));
    }
    Ok(limit)
}
