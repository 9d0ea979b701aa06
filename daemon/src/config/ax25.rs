//! The table `ax25` of a `[[link]]`.

use std::time::Duration;

use flightd_components::link::Ax25;
use flightd_components::settings::{Result, Value};
use flightd_wire::ax25::{Address, Config, MAX_UNIT};

const KEYS: &[&str] = &[
    "callsign",
    "destination",
    "air_bps",
    "info_bytes",
    "txdelay_ms",
    "txtail_ms",
    "persistence",
    "slot_ms",
    "talk_ms",
    "listen_ms",
];

pub(super) fn address(value: &Value) -> Result<Address> {
    value
        .text()?
        .parse()
        .map_err(|cause| value.error(format!("{cause}")))
}

pub(super) fn read(value: &Value) -> Result<Ax25> {
    let table = value.table(KEYS)?;
    let mut config = Config::new(
        address(table.require("callsign")?)?,
        table.integer("air_bps", 50..=1_000_000, 1200)?,
    );
    config.destination = table
        .optional("destination", address)?
        .unwrap_or(config.destination);
    if config.destination == config.callsign {
        return Err(table.error_at(
            "callsign",
            "the craft and the ground need different call signs or SSIDs",
        ));
    }
    config.info_bytes = table.integer("info_bytes", 32..=MAX_UNIT as i64 / 2, config.info_bytes)?;
    config.persistence = table.integer("persistence", 0..=255, config.persistence)?;
    // KISS has them in steps of 10 ms. Without any TXDELAY a receiver loses every frame.
    for (key, least, steps) in [
        ("txdelay_ms", 10, &mut config.txdelay),
        ("txtail_ms", 0, &mut config.txtail),
        ("slot_ms", 0, &mut config.slot),
    ] {
        *steps = table
            .integer(key, least..=2550, 10 * u16::from(*steps))?
            .div_ceil(10) as u8;
    }
    Ok(Ax25 {
        config,
        talk: Duration::from_millis(table.integer("talk_ms", 100..=600_000, 4000)?),
        listen: Duration::from_millis(table.integer("listen_ms", 0..=60_000, 1000)?),
    })
}
