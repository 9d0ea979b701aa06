//! The types of parameters and arguments.

use super::{ancillary, value_of};
use crate::export::layout::{Form, Names, Slot};
use crate::export::xml::{Element, tag};

/// A set of types without duplicates.
#[derive(Default)]
pub struct Types {
    names: Names,
    known: Vec<(Element, String)>,
}

impl Types {
    /// Returns the name for the unnamed type `ty`. A new type is named after `user`.
    pub fn name(&mut self, ty: Element, user: &str) -> String {
        if let Some((_, name)) = self.known.iter().find(|(known, _)| *known == ty) {
            return name.clone();
        }
        let name = self.names.take(&format!("{user}_type"));
        self.known.push((ty, name.clone()));
        name
    }

    pub fn into_set(self, set: &str) -> Option<Element> {
        let types = self.known.into_iter();
        let set = tag(set).children(types.map(|(ty, name)| ty.set("name", name)));
        set.if_filled()
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Parameter,
    Argument,
}

/// The type of a slot. With `terminated`, a string ends at its first zero.
pub fn of(slot: &Slot, role: Role, terminated: bool) -> Element {
    let open = |kind: &str| tag(format!("{kind}{role:?}Type")).children(unit(slot));
    let integer = |encoding| {
        tag("IntegerDataEncoding")
            .set("sizeInBits", slot.bits)
            .set("encoding", encoding)
    };
    let range = || (role == Role::Argument).then(|| range(slot)).flatten();
    let fixed = || tag("FixedValue").text(slot.bits);
    match &slot.form {
        Form::Unsigned | Form::Signed | Form::Spare => {
            let signed = slot.form == Form::Signed;
            // Yamcs refuses the least value of an argument's own size, such as -128 for 8 bits.
            let is_widened = signed && role == Role::Argument;
            open("Integer")
                .set("signed", signed)
                .set("sizeInBits", if is_widened { 64 } else { slot.bits })
                .child(integer(if signed { "twosComplement" } else { "unsigned" }))
                .children(range())
                .children(slot.expected.map(alarm_unless))
        }
        // An argument is checked before it is rounded: 0.1 as an f32 is above 0.1.
        Form::Float => open("Float")
            .set(
                "sizeInBits",
                if role == Role::Argument {
                    64
                } else {
                    slot.bits
                },
            )
            .child(tag("FloatDataEncoding").set("sizeInBits", slot.bits))
            .children(range()),
        Form::Bool => open("Boolean").child(integer("unsigned")),
        Form::Enum(values) | Form::Id(values) => {
            let labels = values.iter();
            let labels = labels
                .map(|(label, value)| tag("Enumeration").set("value", value).set("label", label));
            open("Enumerated")
                .child(integer("unsigned"))
                .child(tag("EnumerationList").children(labels))
        }
        Form::Text => {
            let size = tag("SizeInBits")
                .child(fixed().inside("Fixed"))
                .children(terminated.then(|| tag("TerminationChar").text("00")));
            open("String").child(size.inside("StringDataEncoding").set("encoding", "UTF-8"))
        }
        Form::Time => {
            let encoding = integer("unsigned").inside("Encoding");
            tag(format!("AbsoluteTime{role:?}Type"))
                .child(
                    encoding
                        .set("units", "seconds")
                        .set("scale", 0.5_f64.powi(32)),
                )
                .child(tag("Epoch").text("GPS").inside("ReferenceTime"))
        }
        Form::Block | Form::Counted | Form::Rest => match role {
            Role::Parameter => binary_parameter(slot, fixed()),
            Role::Argument => binary_argument(slot),
        },
    }
}

/// A binary type whose length in bytes is `slope` times the parameter `count`, plus `intercept`.
pub fn sized_by(slot: &Slot, count: &str, slope: isize, intercept: isize) -> Element {
    let line = tag("LinearAdjustment")
        .set("slope", 8 * slope)
        .set("intercept", 8 * intercept);
    binary_parameter(slot, value_of(count).inside("DynamicValue").child(line))
}

fn binary_parameter(slot: &Slot, size: Element) -> Element {
    tag("BinaryParameterType")
        .children(unit(slot))
        .child(size.inside("SizeInBits").inside("BinaryDataEncoding"))
}

/// XTCE cannot say that an argument is as long as its value, so this follows the manual of Yamcs.
fn binary_argument(slot: &Slot) -> Element {
    let bytes = slot.bits / 8;
    let open_ended = || value_of("_yamcs_ignore").inside("DynamicValue");
    let (size, least, most) = match slot.form {
        Form::Block => (tag("FixedValue").text(slot.bits), bytes, bytes),
        Form::Counted => (open_ended(), 0, bytes - 1),
        _ => (open_ended(), 0, bytes),
    };
    let length_first = (slot.form == Form::Counted).then(|| {
        tag("AlgorithmText")
            .set("language", "java")
            .text("org.yamcs.algo.LeadingSizeBinaryEncoder(8)")
            .inside("ToBinaryTransformAlgorithm")
            .set("name", "length_first")
    });
    let (least, most) = (format!("minLength={least}"), format!("maxLength={most}"));
    let encoding = size.inside("SizeInBits").inside("BinaryDataEncoding");
    tag("BinaryArgumentType")
        .children(ancillary(&[("Yamcs", &least), ("Yamcs", &most)]))
        .children(unit(slot))
        .child(encoding.children(length_first))
}

fn unit(slot: &Slot) -> Option<Element> {
    let unit = tag("Unit").text(&slot.unit).if_filled()?;
    Some(unit.inside("UnitSet"))
}

fn alarm_unless(value: u32) -> Element {
    let range = tag("WarningRange")
        .set("minInclusive", value)
        .set("maxInclusive", value);
    range.inside("StaticAlarmRanges").inside("DefaultAlarm")
}

fn range(slot: &Slot) -> Option<Element> {
    // The schema's integer bounds must fit in an i64.
    let fits = |end: &&str| slot.form == Form::Float || end.parse::<i64>().is_ok();
    let [min, max] = slot.range.each_ref().map(|end| end.as_deref().filter(fits));
    // Yamcs would send what is beyond an f32 as infinity. This is how `f32::MAX` is printed.
    let most = (slot.form == Form::Float && slot.bits == 32).then_some("-3.4028235e38");
    let (min, max) = (
        min.or(most),
        max.or(most.and_then(|it| it.strip_prefix('-'))),
    );
    // Omit the range of an unrestricted u64: Yamcs would cap it at the maximum of an i64.
    let min = min.filter(|min| max.is_some() || *min != "0" || slot.form == Form::Float);
    min.or(max)?;
    let range = tag("ValidRange")
        .set("minInclusive", min.unwrap_or_default())
        .set("maxInclusive", max.unwrap_or_default());
    Some(range.inside("ValidRangeSet"))
}
