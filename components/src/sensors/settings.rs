//! `[[sensor]]`.

use alloc::string::String;
use alloc::vec::Vec;
use alloc::{format, vec};
use core::ops::RangeInclusive;
use core::time::Duration;

use super::Sensors;
use crate::dictionary::{Dictionary, Field, Interface, Kind, Type};
use crate::settings::{Configure, Result, Setup, Table, Value};

const MAX_SENSORS: usize = 128;
const KEYS: &[&str] = &[
    "name",
    "file",
    "scale",
    "offset",
    "unit",
    "min",
    "max",
    "period_s",
    "timeout_s",
    "description",
];

/// One `[[sensor]]`.
#[derive(Clone, Debug)]
pub struct Sensor {
    pub(super) name: String,
    pub(super) scale: f64,
    pub(super) offset: f64,
    pub(super) plausible: RangeInclusive<f32>,
    pub(super) period: Duration,
    pub(super) timeout: Duration,
}

fn read(table: &Table, tick: Duration) -> Result<Sensor> {
    let number = |key, default: f32| {
        let given = table.optional(key, Value::number)?;
        Ok(given.map_or(default.into(), |it| it.to_f64()))
    };
    // Whatever the keys say, an infinite value is implausible.
    let bound = |key, default| Ok((number(key, default)? as f32).clamp(f32::MIN, f32::MAX));
    let sensor = Sensor {
        name: table.require("name")?.name()?,
        scale: number("scale", 1.0)?,
        offset: number("offset", 0.0)?,
        plausible: bound("min", f32::MIN)?..=bound("max", f32::MAX)?,
        period: table.seconds("period_s", 0.001..=86_400.0, 1)?,
        timeout: table.seconds("timeout_s", 0.01..=600.0, 3)?,
    };
    if sensor.scale == 0.0 {
        Err(table.error_at(
            "scale",
            "a scale of 0 would give every reading the same value",
        ))
    } else if sensor.plausible.is_empty() {
        Err(table.error_at("max", "max is below min"))
    } else if sensor.period < tick {
        let cause = format!(
            "the period is shorter than one tick, which is {tick:?} (raise period_s or tick_hz)"
        );
        Err(table.error_at("period_s", cause))
    } else {
        Ok(sensor)
    }
}

impl Configure for Sensors {
    type Settings = Vec<Sensor>;

    fn interface(top: &Table) -> Result<Interface> {
        let mut interface = Interface::of::<Self>();
        for (table, local_id) in top.tables("sensor", MAX_SENSORS, KEYS)?.iter().zip(0..) {
            let text = |key| table.optional(key, Value::text);
            let (at, mut field) = (table.require("name")?, Field::new("value", Type::F32));
            field.unit = text("unit")?.unwrap_or_default().into();
            let description = text("description")?.unwrap_or("A sensor's reading.");
            let id = (Kind::Product, local_id);
            (interface.add(at, id, &at.name()?, description, vec![field])?).optional = true;
        }
        Ok(interface)
    }

    fn configure(setup: &mut Setup) -> Result<Vec<Sensor>> {
        let mut sensors = Vec::new();
        for table in setup.top.tables("sensor", MAX_SENSORS, KEYS)? {
            sensors.push(read(&table, setup.tick)?);
            (setup.needs.resources.sensors).push(table.require("file")?.path()?);
        }
        Ok(sensors)
    }

    fn build(sensors: &Vec<Sensor>, _: &Dictionary) -> Result<Self> {
        Ok(Self::new(sensors))
    }
}
