//! The periodic packets: the built-in ones, and `[[packet]]`.

use alloc::string::String;
use alloc::vec::Vec;
use alloc::{format, vec};

use super::Telemetry;
use crate::Bases;
use crate::dictionary::{Dictionary, Item, Kind};
use crate::ids::{SYSTEM, TELEMETRY};
use crate::settings::{Configure, Error, Result, Setup, Value};

const HOUSEKEEPING: u16 = Bases::of(TELEMETRY).packet + 1;
const MAX_PACKETS: usize = 64;
/// 2047 is the idle packet's.
const APIDS: core::ops::RangeInclusive<i64> = 130..=2046;

/// The data products of `telemetry.housekeeping`, by component. Later releases only add to the end.
#[rustfmt::skip]
const CONTENTS: &[(&str, &str)] = &[
    ("depacketizer", "rejected_packet_count accepted_packet_count"),
    ("protector", "armed_state armed_state_timeout protected_command_reject_count protected_command_forward_count"),
    ("router", "command_receive_count command_success_count command_failure_count last_received_command last_successful_command last_failed_command noop_arg_last_value"),
    ("fault_correction", "fault_counter last_fault_id_received time_of_last_fault_received"),
    ("downlink", "forwarding_state"),
    ("onboard_protector", "armed_state armed_state_timeout protected_command_reject_count protected_command_forward_count"),
    ("system", "uptime missed_tick_count log_drop_count subscriber_drop_count overflow_drop_count boot_count last_run denial_count"),
    ("monitor", "cpu_load memory_free disk_free temperature missed_ticks uplink_silence"),
    ("schedule", "stored_count last_handle running_count first_start_due"),
    ("recorder", "size drop_count playing"),
    ("storage", "health write_count override_count"),
    ("system", "clock_set configuration echo_count"),
    ("telemetry", "layout_digest"),
];

impl Configure for Telemetry {
    type Settings = ();

    /// The packets go into the dictionary, where the ground finds them too.
    fn configure(setup: &mut Setup) -> Result<()> {
        declare(setup)
    }

    fn build((): &(), dictionary: &Dictionary) -> Result<Self> {
        Ok(Self::new(dictionary))
    }
}

fn declare(
    Setup {
        top,
        dictionary,
        salvage,
        ..
    }: &mut Setup,
) -> Result<()> {
    let names = CONTENTS
        .iter()
        .flat_map(|(owner, names)| names.split(' ').map(move |it| format!("{owner}.{it}")));
    let fixed = names.collect();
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
            "The status of each fault response.",
            vec![String::from("fault_correction.fault_response_statuses")],
            1,
        ),
    ] {
        dictionary
            .insert(Kind::Packet, packet)
            .map_err(Error::new)?;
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
        // Without one of its products the others would move, so the packet is left out whole.
        let products = products.collect::<Result<Vec<_>>>();
        let Some(products) = salvage.excuse(products, &value, dictionary)? else {
            continue;
        };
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
                .unwrap_or("A periodic packet from the configuration."),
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
