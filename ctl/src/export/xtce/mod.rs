//! XTCE 1.2 (CCSDS 660.0). Everything is in one SpaceSystem, because some readers ignore nested ones.

mod commands;
mod event_log;
mod missing;
mod telemetry;
mod types;
mod verifiers;

use std::fmt::Display;

use flightd_components::dictionary::Dictionary;

use super::Uplink;
use super::xml::{Element, tag};

const NAMESPACE: &str = "http://www.omg.org/spec/XTCE/20180204";
const SCHEMA: &str = "https://www.omg.org/spec/XTCE/20180204/SpaceSystem.xsd";

/// The program that will read the XTCE file.
#[derive(Clone, Copy, PartialEq)]
pub enum Reader {
    /// Some readers discard a packet if an id has no label, or if a string fills its whole field.
    /// So ids are numbers, and strings keep their zeros.
    Any,
    /// Ids have names, strings end at a zero, events go to its event log, and verifiers are algorithms.
    Yamcs,
}

pub fn render(dictionary: &Dictionary, reader: Reader, uplink: Uplink) -> Result<String, String> {
    let (telemetry, outcome) = telemetry::describe(dictionary, reader)?;
    tag("SpaceSystem")
        .set("xmlns", NAMESPACE)
        .set("xmlns:xsi", "http://www.w3.org/2001/XMLSchema-instance")
        .set("xsi:schemaLocation", format!("{NAMESPACE} {SCHEMA}"))
        .set("name", "flightd")
        .child(telemetry)
        .child(commands::describe(dictionary, &outcome, reader, uplink)?)
        .document()
        .map_err(|error| error.to_string())
}

/// An AncillaryDataSet, for facts that XTCE has no element for.
fn ancillary(data: &[(&str, &str)]) -> Option<Element> {
    let entry = |(name, text): &(&str, &str)| tag("AncillaryData").set("name", name).text(text);
    let set = tag("AncillaryDataSet").children(data.iter().map(entry));
    set.if_filled()
}

/// The place of an entry, in bits from the start of its packet.
fn located_at(bits: usize) -> Element {
    let place = tag("FixedValue")
        .text(bits)
        .inside("LocationInContainerInBits");
    place.set("referenceLocation", "containerStart")
}

/// An algorithm that runs at each value of the parameter `trigger`. `sets` are its inputs and outputs.
fn triggered(
    name: &str,
    (language, text): (&str, String),
    sets: impl IntoIterator<Item = Element>,
    trigger: &str,
) -> Element {
    let trigger = tag("OnParameterUpdateTrigger").set("parameterRef", trigger);
    tag("CustomAlgorithm")
        .set("name", name)
        .child(tag("AlgorithmText").set("language", language).text(text))
        .children(sets)
        .child(trigger.inside("TriggerSet"))
}

fn value_of(parameter: &str) -> Element {
    tag("ParameterInstanceRef").set("parameterRef", parameter)
}

/// An algorithm's InputSet, from pairs of an input name and a parameter.
fn input_set(inputs: impl IntoIterator<Item = (impl Display, impl Display)>) -> Element {
    tag("InputSet").children(inputs.into_iter().map(|(name, parameter)| {
        tag("InputParameterInstanceRef")
            .set("parameterRef", parameter)
            .set("inputName", name)
    }))
}
