//! Reads a trace, feeds its inputs to a component, and compares the outputs as text.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt;

use flightd_components::dictionary::{Interface, Item};
use flightd_components::{Bases, Bus, Command, Context, Output, Refused, Response};

use crate::subjects::Subject;

/// The first line at which a trace and the component part ways.
#[derive(Debug)]
pub struct Difference {
    pub line: usize,
    expected: String,
    got: String,
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "{}: the trace has `{}`, the component gave `{}`",
            self.line, self.expected, self.got
        )
    }
}

/// Writes a component's outputs as the lines of a trace.
pub struct Transcript {
    pub interface: Interface,
    pub bases: Bases,
    pub lines: VecDeque<String>,
    /// The outputs that refuse what they are given, by the words that open their lines.
    pub full: BTreeSet<String>,
}

fn hex_or_dash(bytes: &[u8]) -> String {
    if bytes.is_empty() {
        "-".into()
    } else {
        hex::encode(bytes)
    }
}

impl Bus for Transcript {
    fn context(&self) -> Context {
        Context::default()
    }

    fn emit(&mut self, output: Output) -> Result<(), Refused> {
        let item = |items: &[Item], local_id: u16, fields| {
            let item = items
                .iter()
                .find(|item| item.id == local_id)
                .expect("a declared item");
            format!("{} {}", item.name, hex_or_dash(fields))
        };
        let command =
            |c: &Command| format!("{} {} {}", c.source_id, c.id.0, hex_or_dash(&c.arguments));
        let response = |r: Response| {
            format!(
                "{} {} {} {}",
                r.source_id, r.registration_id, r.command_id.0, r.status
            )
        };
        let (port, rest) = match output {
            Output::Event(id, fields) => (
                "event".into(),
                item(&self.interface.events, id - self.bases.event, fields),
            ),
            Output::Product(id, fields) => (
                "product".into(),
                item(&self.interface.products, id - self.bases.product, fields),
            ),
            Output::Packet(apid, count, data) => (
                "packet".into(),
                format!("{} {} {}", apid.0, count.get(), hex_or_dash(data)),
            ),
            Output::Command(sent) => ("command".into(), command(sent)),
            Output::Response(sent) => ("response".into(), response(sent)),
            Output::CommandTo(index, sent) => (format!("command_to {index}"), command(sent)),
            Output::ResponseTo(index, sent) => (format!("response_to {index}"), response(sent)),
            Output::Store { .. } => return Ok(()),
            other => (format!("{other:?}"), String::new()),
        };
        self.lines.push_back(format!("{port} {rest}"));
        if self.full.contains(&port) {
            Err(Refused)
        } else {
            Ok(())
        }
    }
}

/// Replays the text of a trace.
pub fn replay(trace: &str) -> Result<(), Difference> {
    let numbered = trace
        .trim_start_matches('\u{feff}')
        .lines()
        .map(str::trim)
        .zip(1..);
    let mut lines = numbered.filter(|(text, _)| !text.is_empty() && !text.starts_with('#'));
    let differ = |line, expected: &str, got: Option<String>| {
        Err(Difference {
            line,
            expected: expected.into(),
            got: got.unwrap_or("nothing".into()),
        })
    };

    let (init, mut last) = lines.next().unwrap_or(("", 1));
    let Some(keys) = init.strip_prefix("init ") else {
        return differ(last, init, Some("no init".into()));
    };
    let keys: BTreeMap<_, _> = keys
        .split_whitespace()
        .filter_map(|pair| pair.split_once('='))
        .collect();
    let (mut subject, mut transcript) = Subject::new(&keys);

    for (text, line) in lines {
        last = line;
        let got = transcript.lines.pop_front();
        match (text.strip_prefix("> "), &mut subject) {
            (Some(input), Some(subject)) if got.is_none() => {
                subject.take(
                    &input.split_whitespace().collect::<Vec<_>>(),
                    &mut transcript,
                );
            }
            (None, _)
                if text
                    .strip_prefix("< ")
                    .is_some_and(|expected| Some(expected) == got.as_deref()) => {}
            _ => return differ(line, text, got),
        }
    }
    transcript
        .lines
        .pop_front()
        .map_or(Ok(()), |extra| differ(last + 1, "the end", Some(extra)))
}
