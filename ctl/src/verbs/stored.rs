//! The list of stored commands, which follows the outcome of `send schedule.list` as events.

use std::time::{Duration, Instant};

use flightd_components::Items;
use flightd_components::dictionary::Kind;
use flightd_components::schedule::Event;
use serde_json::json;

use crate::contact::Contact;
use crate::failure::{Failure, Result};
use crate::options::Options;
use crate::output;
use crate::selection::Selection;
use crate::telemetry::News;
use crate::value::{Decoded, name_of, utc};

pub const LIST: &str = "schedule.list";
/// The longest wait for the next event of the list. One takes 50 s at 50 bit/s.
const PAUSE: Duration = Duration::from_secs(60);

/// Subscribes to the list. Call it before the command is sent.
pub fn follow(contact: &mut dyn Contact) -> Result {
    let events = ["schedule.command_listed", "schedule.list_ended"].map(String::from);
    let selection = Selection::new(&events, &contact.dictionary(), &[Kind::Event])?;
    contact.follow(&selection, false)
}

/// Prints the outcome and the list. A list that is not complete is a failure.
pub fn print(contact: &mut dyn Contact, options: &Options) -> Result {
    if !options.json {
        output::line(format_args!("{LIST}: success"))?;
    }
    let (dictionary, pause) = (contact.dictionary(), options.timeout.unwrap_or(PAUSE));
    let (mut rows, mut objects, mut count) = (Vec::<[String; 4]>::new(), Vec::new(), None);
    let mut until = Instant::now() + pause;
    while let (None, Some(left)) = (count, until.checked_duration_since(Instant::now())) {
        let Some(News::Sample(sample) | News::Unsure(sample)) = contact.next(left)? else {
            continue;
        };
        until = Instant::now() + pause;
        match Event::decode(sample.id as u8, &sample.bytes) {
            Some(Event::ListEnded(all)) => count = Some(usize::from(all)),
            // Another operator's request starts the list again.
            Some(Event::CommandListed(handle, ..))
                if rows
                    .iter()
                    .any(|[listed, ..]| *listed == handle.to_string()) => {}
            Some(Event::CommandListed(handle, id, due, arguments)) => {
                let mut bytes = arguments.0.to_vec();
                let arguments = match dictionary.item(Kind::Command, id.0) {
                    Some(command) => {
                        // The zeros at the end of a text are not sent.
                        bytes.resize(bytes.len().max(command.size()), 0);
                        Decoded::Fields(&dictionary, command, &bytes)
                    }
                    None => Decoded::Opaque(&bytes),
                };
                let (due, name) = (
                    utc(due, &dictionary),
                    name_of(&dictionary, Kind::Command, id.0),
                );
                objects.push(
                    json!({"handle": handle, "due": due, "command": name, "arguments": arguments}),
                );
                rows.push([handle.to_string(), due, name, arguments.words()]);
            }
            _ => {}
        }
    }

    if options.json {
        output::json(&json!({"command": LIST, "status": "success", "stored": objects}))?;
    } else if count == Some(0) {
        output::line("no command is stored")?;
    } else if !rows.is_empty() {
        rows.insert(
            0,
            ["handle", "due", "command", "arguments"].map(String::from),
        );
        output::line(output::table("", &rows).join("\n"))?;
    }
    match count {
        Some(count) if count <= objects.len() => Ok(()),
        Some(count) => Err(Failure::NoAnswer(format!(
            "the list is not complete: {} of {count} stored commands arrived (send it again)",
            objects.len()
        ))),
        None => Err(Failure::NoAnswer(format!(
            "the list may not be complete: no schedule.list_ended came within {pause:?} (is the event muted?)"
        ))),
    }
}
