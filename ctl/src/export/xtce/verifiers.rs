//! A command has ended when an outcome comes with its sequence count and id.

use std::fmt::Display;

use flightd_components::dictionary::Item;

use super::telemetry::Outcome;
use super::{Reader, ancillary, value_of};
use crate::export::layout::TRANSMITTER_OFF;
use crate::export::xml::{Element, tag};

/// The Yamcs parameter for a sent command's sequence count. XTCE has no standard name for it.
const SENT_COUNT: &str = "/yamcs/cmdHist/ccsds-seqcount";
/// Long enough for a wait in the queue of COP-1.
const OUTCOME_WINDOW: &str = "PT2M";
const REFUSAL_WINDOW: &str = "PT10S";

/// The verifiers of `command`, which is exported as `name`.
pub fn of(command: &Item, name: &str, outcome: &Outcome, reader: Reader) -> Element {
    let unanswered = command.name == TRANSMITTER_OFF;
    let verifier = |kind: &str, check: Element| {
        let window = tag("CheckWindow")
            .set(
                "timeToStopChecking",
                if unanswered {
                    REFUSAL_WINDOW
                } else {
                    OUTCOME_WINDOW
                },
            )
            .set("timeWindowIsRelativeTo", "commandRelease");
        let status = tag("ReturnParmRef").set("parameterRef", &outcome.status);
        let silence = ancillary(&[("yamcs.onTimeout", "SUCCESS")]).filter(|_| unanswered);
        tag(kind)
            .children(silence)
            .children([check, window, status])
    };
    let complete = || verifier("CompleteVerifier", conditions(command, outcome, "=="));
    let set = tag("VerifierSet");
    match reader {
        Reader::Any => set.children((!unanswered).then(complete)).child(verifier(
            "FailedVerifier",
            conditions(command, outcome, "!="),
        )),
        Reader::Yamcs => set.child(verifier(
            "CompleteVerifier",
            algorithm(command, name, outcome),
        )),
    }
}

fn conditions(command: &Item, outcome: &Outcome, to_success: &str) -> Element {
    let condition = |left: Element, operator, right| {
        let operator = tag("ComparisonOperator").text(operator);
        tag("Condition").children([left, operator, right])
    };
    let value = |value: &dyn Display| tag("Value").text(value);
    let conditions = tag("ANDedConditions").children([
        condition(
            value_of(&outcome.sequence_count),
            "==",
            value_of(SENT_COUNT),
        ),
        condition(value_of(&outcome.id), "==", value(&command.id)),
        condition(value_of(&outcome.status), to_success, value(&"success")),
    ]);
    conditions.inside("BooleanExpression")
}

/// Yamcs 5.12 keeps verifiers with conditions in sets without a lock. A burst of commands corrupts
/// those sets, and Yamcs then drops every outcome. Verifiers with algorithms are not affected.
fn algorithm(command: &Item, name: &str, outcome: &Outcome) -> Element {
    let code = format!(
        "if (sent == null || count == null || id == null || status == null) return null; \
         if (count.getEngValue().toLong() != sent.getEngValue().toLong()) return null; \
         if (id.getRawValue().toLong() != {}) return null; \
         String word = status.getEngValue().getStringValue(); \
         return new org.yamcs.commanding.VerificationResult(word.equals(\"success\"), word);",
        command.id
    );
    let inputs = [
        ("sent", SENT_COUNT),
        ("count", &outcome.sequence_count),
        ("id", &outcome.id),
        ("status", &outcome.status),
    ];
    tag("CustomAlgorithm")
        .set("name", format!("{name}_outcome"))
        .child(
            tag("AlgorithmText")
                .set("language", "java-expression")
                .text(code),
        )
        .child(super::input_set(inputs))
}
