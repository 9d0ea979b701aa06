//! The periodic packets: the built-in ones, and `[[packet]]`.

use flightd_components::Bases;
use flightd_components::dictionary::{Dictionary, Item, Kind};

use super::Error;
use super::commands::FAULT_STATUSES;
use super::reader::{Result, Table, Value};
use crate::instances::{LINKS, SYSTEM, TELEMETRY};

const HOUSEKEEPING: u16 = Bases::of(TELEMETRY).packet + 1;
const MAX_PACKETS: usize = 64;
/// 2047 is the idle packet's.
const APIDS: std::ops::RangeInclusive<i64> = 130..=2046;

pub(super) fn declare(top: &Table, dictionary: &mut Dictionary) -> Result<()> {
    let built_in = dictionary
        .items(Kind::Product)
        .iter()
        .take_while(|item| item.id < Bases::of(*LINKS.start()).product);
    let fixed = built_in
        .map(|item| item.name.clone())
        .filter(|name| name != FAULT_STATUSES)
        .collect();
    for packet in [
        Item::periodic(
            "telemetry.housekeeping",
            HOUSEKEEPING,
            "The data products of the built-in components.",
            fixed,
            1,
        ),
        Item::periodic(
            "system.fault_statuses",
            Bases::of(SYSTEM).packet,
            "Where each fault's response stands.",
            vec![FAULT_STATUSES.into()],
            1,
        ),
    ] {
        dictionary
            .insert(Kind::Packet, packet)
            .map_err(|cause| Error::new(&cause))?;
    }

    for value in top.list("packet", MAX_PACKETS)? {
        let table = value.table(&["name", "apid", "period_s", "products", "description"])?;
        let listed = table
            .require("products")?
            .list(flightd_wire::MAX_TELEMETRY_DATA)?;
        let products = listed.iter().map(|value| {
            value
                .item(Kind::Product, dictionary)
                .map(|item| item.name.clone())
        });
        let products = products.collect::<Result<Vec<_>>>()?;
        if products.is_empty()
            || products
                .iter()
                .enumerate()
                .any(|(at, name)| products.iter().take(at).any(|other| other == name))
        {
            return Err(table.error_at("products", "expected one or more data products, each once"));
        }
        let packet = Item::periodic(
            &format!("telemetry.{}", table.require("name")?.name()?),
            table.require("apid")?.integer(APIDS)?,
            table
                .optional("description", Value::text)?
                .unwrap_or("A packet of the mission's own."),
            products,
            table.integer("period_s", 0..=65535, 1)?,
        );
        let key = if dictionary.item(Kind::Packet, packet.id).is_some() {
            "apid"
        } else {
            "name"
        };
        dictionary
            .insert(Kind::Packet, packet)
            .map_err(|cause| table.error_at(key, cause))?;
    }
    Ok(())
}
