//! `[gps]`.

use alloc::sync::Arc;
use core::time::Duration;

use super::clock::Clock;
use super::{Gps, report};
use crate::CommandId;
use crate::dictionary::{Dictionary, Kind};
use crate::io::{Handle, Stream};
use crate::settings::{Configure, Result, Setup, Table};
use crate::system::System;

const KEYS: &[&str] = &[
    "device",
    "baud",
    "gpsd",
    "airborne",
    "timeout_s",
    "lost_s",
    "set_clock",
    "earliest_year",
];

/// The settings of `gps`.
#[derive(Clone, Debug)]
pub struct Settings {
    pub(super) port: Handle,
    pub(super) is_gpsd: bool,
    pub(super) airborne: bool,
    /// A value is missing once no report has had it for so long.
    pub(super) timeout: Duration,
    /// The time without a 3D fix that is a fault, unless it is 0.
    pub(super) lost: Duration,
    /// With the id of `system.set_time`.
    pub(super) clock: Option<(Clock, CommandId)>,
}

fn clock(setup: &mut Setup, table: &Table) -> Result<(Clock, CommandId)> {
    let mut system = setup.needs.settings::<System>()?;
    if system.forbids_set_time {
        let cause = "set_time = false under [system] forbids this (remove one of the two)";
        return Err(table.error_at("set_clock", cause));
    }
    Arc::make_mut(&mut system).permissions.set_time = true;
    setup.needs.revise::<System>(system);
    let set_time = CommandId(setup.built_in(Kind::Command, "system.set_time")?.id);
    // The key stands for the arm.
    setup.needs.grants.push((setup.instance, set_time));
    let clock_set = setup.built_in(Kind::Product, "system.clock_set")?;
    setup.watch_item(clock_set.clone());
    // NMEA has two digits for the year, which end with 2079.
    let year = table.integer("earliest_year", 2000..=2060, 2025)?;
    let earliest = report::midnight(year, 1, 1).unwrap_or_default();
    let clock = Clock::new(earliest, setup.dictionary.leap_seconds());
    Ok((clock, set_time))
}

impl Configure for Gps {
    type Settings = Settings;

    fn configure(setup: &mut Setup) -> Result<Settings> {
        let table = setup.table(KEYS)?;
        let airborne = table.boolean("airborne", false)?;
        let port = match (table.get("device"), table.get("gpsd")) {
            (Some(device), None) => {
                setup.serial(device, table.integer("baud", 50..=12_000_000, 9600)?)?
            }
            (None, Some(_)) if airborne || table.get("baud").is_some() => {
                let key = if airborne { "airborne" } else { "baud" };
                let cause = "gpsd holds the receiver's port (give device instead of gpsd, or set the receiver up with ubxtool)";
                return Err(table.error_at(key, cause));
            }
            (None, Some(server)) => setup.stream(server, Stream::Tcp(server.address()?))?,
            _ => {
                let cause = "give either device, a serial port with NMEA, or gpsd, such as \"127.0.0.1:2947\"";
                return Err(table.error_at("gpsd", cause));
            }
        };
        Ok(Settings {
            port,
            is_gpsd: table.get("gpsd").is_some(),
            airborne,
            timeout: table.seconds("timeout_s", 0.1..=600.0, 3)?,
            lost: table.seconds("lost_s", 0.0..=1e7, 120)?,
            clock: match table.boolean("set_clock", false)? {
                true => Some(clock(setup, &table)?),
                false => None,
            },
        })
    }

    fn build(settings: &Settings, _: &Dictionary) -> Result<Self> {
        Ok(Self::new(settings.clone()))
    }
}
