//! Commands, with their arguments.

use flightd_components::dictionary::{Dictionary, Item, Kind};
use flightd_wire::{Check, MAX_ARGUMENTS};

use super::telemetry::Outcome;
use super::types::{self, Role, Types};
use super::{Reader, located_at, verifiers};
use crate::export::Uplink;
use crate::export::layout::{self, Form, NEEDS_ARM, Names};
use crate::export::xml::{Element, tag};

pub fn describe(
    dictionary: &Dictionary,
    outcome: &Outcome,
    reader: Reader,
    uplink: Uplink,
) -> Result<Element, String> {
    let (mut names, mut types, mut commands) = (Names::default(), Types::default(), Vec::new());
    for command in dictionary.items(Kind::Command) {
        let name = names.take(&command.name);
        let (arguments, entries) = arguments(dictionary, command, uplink, &mut types)?;
        let significance = command.is_protected().then(|| {
            tag("DefaultSignificance")
                .set("consequenceLevel", "critical")
                .set("reasonForWarning", NEEDS_ARM)
        });
        let packet = entries.inside("CommandContainer");
        let element = tag("MetaCommand")
            .set("name", &name)
            .set("shortDescription", &command.description)
            .children(arguments.if_filled())
            .child(packet.set("name", format!("{name}-packet")))
            .children(significance)
            .child(verifiers::of(command, &name, outcome, reader));
        commands.push(element);
    }
    Ok(tag("CommandMetaData")
        .children(types.into_set("ArgumentTypeSet"))
        .children(tag("MetaCommandSet").children(commands).if_filled()))
}

/// The list of arguments, and that of the packet's entries.
fn arguments(
    dictionary: &Dictionary,
    command: &Item,
    uplink: Uplink,
    types: &mut Types,
) -> Result<(Element, Element), String> {
    let fixed = |name: &str, bits: usize, value: u64| {
        tag("FixedValueEntry")
            .set("name", name)
            .set("binaryValue", format!("{value:00$X}", 2 * bits.div_ceil(8)))
            .set("sizeInBits", bits)
    };
    let slots = layout::slots(dictionary, command)?;
    let check = layout::check(dictionary, command)?;
    let header = layout::command_header(command, uplink.apid, check);
    let mut entries = Vec::from(header.map(|(name, bits, value)| fixed(name, bits, value.into())));
    let mut position: usize = header.iter().map(|(_, bits, _)| bits).sum();
    let (mut names, mut arguments, mut skip) = (Names::default(), Vec::new(), false);
    for mut slot in slots {
        let name = names.take(&slot.name);
        // Counted bytes are written without their zeros.
        let place = skip.then(|| located_at(position));
        (position, skip) = (position + slot.bits, slot.form == Form::Counted);
        match slot.form {
            Form::Spare => {
                entries.push(fixed(&name, slot.bits, 0));
                continue;
            }
            Form::Rest => slot.bits = 8 * MAX_ARGUMENTS.saturating_sub(command.size()),
            _ => {}
        }
        let ty = types::of(&slot, Role::Argument, true);
        let argument = tag("Argument")
            .set("name", &name)
            .set(
                "argumentTypeRef",
                types.name(ty, &format!("{}.{name}", command.name)),
            )
            .set("shortDescription", &slot.description);
        arguments.push(argument);
        entries.push(
            tag("ArgumentRefEntry")
                .set("argumentRef", name)
                .children(place),
        );
    }
    let pad = (check.scope as u64) << 32 | u64::from(check.hash);
    let pad = fixed(&names.take("DEFINITION_CHECK"), 8 * Check::LEN, pad);
    entries.push(pad.children(skip.then(|| located_at(position))));
    Ok((
        tag("ArgumentList").children(arguments),
        tag("EntryList").children(entries),
    ))
}
