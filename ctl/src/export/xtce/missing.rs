//! Shows in Yamcs that a data product is missing.
//!
//! A container leaves a missing product out, so the archive has no value for it. But Yamcs would go
//! on showing the last one, so an algorithm replaces that with one that is marked invalid.

use crate::export::layout::{Form, Slot};
use crate::export::xml::{Element, tag};

/// The condition of an entry that exists only while the parameter `valid` is true.
pub fn only_if(valid: &str) -> Element {
    let comparison = tag("Comparison")
        .set("parameterRef", valid)
        .set("useCalibratedValue", false)
        .set("value", 1);
    comparison.inside("IncludeCondition")
}

/// The algorithm for the product whose `slots` are these `parameters`.
pub fn invalidation<'a>(
    valid: &str,
    slots: &[Slot],
    parameters: impl Iterator<Item = &'a str>,
) -> Element {
    let (mut code, mut outputs) = (String::new(), tag("OutputSet"));
    for (index, (slot, parameter)) in slots.iter().zip(parameters).enumerate() {
        code += &format!(
            "o{index}.setEngValue(org.yamcs.utils.ValueUtility.{}); o{index}.setInvalid(); ",
            blank(slot)
        );
        let output = tag("OutputParameterRef").set("parameterRef", parameter);
        outputs = outputs.child(output.set("outputName", format!("o{index}")));
    }
    let code = format!("if (valid != null && !valid.getEngValue().getBooleanValue()) {{ {code}}}");
    let sets = [super::input_set([("valid", valid)]), outputs];
    super::triggered(
        &format!("{valid}_mark"),
        ("java-expression", code),
        sets,
        valid,
    )
}

/// Yamcs takes no value without one of the parameter's type.
fn blank(slot: &Slot) -> String {
    let bits = slot.bits;
    match slot.form {
        Form::Unsigned | Form::Spare => format!("getIntValue({bits}, false, 0L)"),
        Form::Signed => format!("getIntValue({bits}, true, 0L)"),
        Form::Float => format!("getFloatValue({bits}, Double.NaN)"),
        Form::Bool => "getBooleanValue(false)".into(),
        Form::Enum(_) | Form::Id(_) => "getEnumeratedValue(0L, \"(missing)\")".into(),
        Form::Text => "getStringValue(\"\")".into(),
        Form::Counted | Form::Block | Form::Rest => "getBinaryValue(new byte[0])".into(),
        Form::Time => "getTimestampValue(0L)".into(),
    }
}
