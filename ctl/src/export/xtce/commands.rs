//! Commands, with their arguments.

use flightd_components::dictionary::{Dictionary, Item, Kind};
use flightd_wire::MAX_ARGUMENTS;

use super::telemetry::Outcome;
use super::types::{self, Role, Types};
use super::{Reader, verifiers};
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
    let fixed = |name: &str, bits: usize, value: u16| {
        tag("FixedValueEntry")
            .set("name", name)
            .set("binaryValue", format!("{value:00$X}", 2 * bits.div_ceil(8)))
            .set("sizeInBits", bits)
    };
    let slots = layout::slots(dictionary, command)?;
    // The pad count is fixed, so it must suffice when counted bytes at the end are empty.
    let last = slots.last().filter(|slot| slot.form == Form::Counted);
    let pad = uplink.pad(command.size() - last.map_or(0, |slot| slot.bits / 8 - 1));
    let header = layout::command_header(command, uplink.apid, pad);
    let mut entries = Vec::from(header.map(|(name, bits, value)| fixed(name, bits, value)));
    let mut position: usize = header.iter().map(|(_, bits, _)| bits).sum();
    let (mut names, mut arguments, mut skip) = (Names::default(), Vec::new(), false);
    for mut slot in slots {
        let name = names.take(&slot.name);
        // Counted bytes are written without their zeros.
        let place = skip.then(|| {
            let bits = tag("FixedValue").text(position);
            let place = bits.inside("LocationInContainerInBits");
            place.set("referenceLocation", "containerStart")
        });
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
    entries.extend((pad > 0).then(|| fixed(&names.take("PAD"), 8 * pad, 0)));
    Ok((
        tag("ArgumentList").children(arguments),
        tag("EntryList").children(entries),
    ))
}
