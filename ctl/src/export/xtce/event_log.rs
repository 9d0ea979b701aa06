//! An algorithm that writes each event, in words, to the event log of Yamcs.

use flightd_components::dictionary::{Item, Severity};

use crate::export::layout::{Form, Slot, one_line};
use crate::export::xml::Element;

/// JavaScript that turns an event's words, starting with its name, into an entry of the log.
const ENTRY: &str = "function entry(words) { return { \
    source: 'flightd', type: words[0], message: words.join(' '), time: time.value.toString() }; }";

#[derive(Default)]
pub struct EventLog {
    /// The parameters that the script reads, as `p0`, `p1` and so on.
    inputs: Vec<String>,
    cases: String,
}

/// A JavaScript string.
fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

impl EventLog {
    /// Adds an event, whose `slots` are these `parameters`.
    pub fn add(&mut self, event: &Item, slots: &[Slot], parameters: &[String]) {
        let mut words = vec![quoted(&event.name)];
        for (slot, parameter) in slots.iter().zip(parameters) {
            let input = format!("p{}", self.inputs.len());
            self.inputs.push(parameter.clone());
            let value = match slot.form {
                Form::Spare => continue,
                Form::Id(_) | Form::Enum(_) => {
                    format!("({input}.value == 'UNDEF' ? {input}.rawValue : {input}.value)")
                }
                Form::Block | Form::Counted | Form::Rest => {
                    format!("org.yamcs.utils.StringConverter.arrayToHexString({input}.value)")
                }
                Form::Unsigned => format!("java.lang.Long.toUnsignedString({input}.value)"),
                Form::Float if slot.bits == 32 => {
                    format!("Number(Number({input}.value).toPrecision(7))")
                }
                _ => format!("{input}.value"),
            };
            words.push(format!("{} + {value}", quoted(&format!("{}=", slot.name))));
            let unit = one_line(&slot.unit);
            words.extend((!unit.is_empty()).then(|| quoted(&unit)));
        }
        let level = match event.severity {
            Some(Severity::Info) | None => "info",
            Some(Severity::Warning) => "warning",
            Some(_) => "critical",
        };
        self.cases += &format!(
            "case {}: EventLog.{level}(entry([{}])); break; ",
            event.id,
            words.join(", ")
        );
    }

    pub fn algorithm(self) -> Element {
        let script = format!("{ENTRY} switch (Number(id.value)) {{ {}}}", self.cases);
        let inputs = self.inputs.into_iter().enumerate();
        let inputs = inputs
            .map(|(index, parameter)| (format!("p{index}"), parameter))
            .chain(
                [("id", "EVENT_ID"), ("time", "EVENT_TIME")].map(|(it, of)| (it.into(), of.into())),
            );
        let inputs = [super::input_set(inputs)];
        super::triggered("event_log", ("JavaScript", script), inputs, "EVENT_ID")
    }
}

/// Writes a warning to the log when `parameter`, the craft's layout digest, is not `expected`.
pub fn digest_warning(parameter: &str, expected: u32) -> Element {
    let script = format!(
        "var told = typeof last == 'undefined' ? null : last; \
         if (digest.value != {expected} && digest.value != told) EventLog.warning({{ \
         source: 'flightctl', type: 'layout_digest', message: 'The dictionaries differ, so values \
         may be wrong or under wrong names. Write this folder again from the configuration on board.' \
         }}); last = Number(digest.value);"
    );
    let inputs = [super::input_set([("digest", parameter)])];
    super::triggered("digest_warning", ("JavaScript", script), inputs, parameter)
}
