//! `flightctl help`, and the help of each command, from the dictionary.

use clap::CommandFactory;
use flightd_components::dictionary::{Dictionary, Item, Kind, matches};

use crate::Cli;
use crate::failure::{Failure, Result};
use crate::options::Options;
use crate::output::{self, table};
use crate::selection::Selection;

#[derive(clap::Args)]
pub struct Help {
    /// A verb, an item, a component or a pattern. For a list: commands, events, products, faults or packets
    topic: Option<String>,
}

impl Help {
    pub fn run(self, options: &Options) -> Result {
        let topic = match self.topic.map(|topic| topic.to_ascii_lowercase()) {
            Some(topic) if Cli::command().find_subcommand(&topic).is_none() => topic,
            verb => return of_verb(verb.as_deref()),
        };
        let dictionary = options.nearest_dictionary()?;
        let mut components = dictionary.components().iter();
        let component = components.find(|entry| entry.name == topic);
        let listed = Kind::ALL.into_iter().find(|it| format!("{it}s") == topic);
        let pattern = match (component, listed) {
            (Some(_), _) => format!("{topic}.*"),
            (None, Some(kind)) => return output::line(list(&dictionary, kind, "*")),
            (None, None) => topic,
        };
        Selection::new(std::slice::from_ref(&pattern), &dictionary, &Kind::ALL)?;

        let about = component.map(|entry| entry.description.clone());
        let parts = Kind::ALL.into_iter().filter_map(|kind| {
            let mut items = dictionary.items(kind).iter();
            let item = items.find(|item| matches(&pattern, &item.name))?;
            Some(match pattern.contains('*') {
                true => list(&dictionary, kind, &pattern),
                false => explain(kind, item),
            })
        });
        let parts: Vec<_> = about.into_iter().chain(parts).collect();
        output::line(parts.join("\n\n"))
    }
}

/// Prints clap's help for a verb, or for the whole program.
pub fn of_verb(verb: Option<&str>) -> Result {
    let mut cli = Cli::command();
    cli.build();
    let help = match verb.and_then(|verb| cli.find_subcommand_mut(verb)) {
        Some(verb) => verb.render_help(),
        None => cli.render_help(),
    };
    output::write(help.to_string().as_bytes())?;
    match verb {
        Some("send") => output::line("\n`flightctl help commands` lists the commands."),
        _ => Ok(()),
    }
}

pub fn of_command(dictionary: &Dictionary, name: &str) -> Result {
    let id = dictionary.id_of(Kind::Command, name);
    let command = dictionary.item(Kind::Command, id.map_err(Failure::Usage)?);
    let lacking = || Failure::Usage(format!("the dictionary has no command {name}"));
    output::line(explain(Kind::Command, command.ok_or_else(lacking)?))
}

fn list(dictionary: &Dictionary, kind: Kind, pattern: &str) -> String {
    let row = |item: &Item| {
        let sentence = item.description.split_inclusive(". ").next();
        let protected = if item.is_protected() { " [--arm]" } else { "" };
        let summary = format!("{}{protected}", sentence.unwrap_or_default().trim_end());
        [item.name.clone(), summary.replace('\n', " ")]
    };
    let items = dictionary.items(kind).iter();
    let rows: Vec<_> = items
        .filter(|item| matches(pattern, &item.name))
        .map(row)
        .collect();
    format!("{kind}s:\n{}", table("  ", &rows).join("\n"))
}

fn explain(kind: Kind, item: &Item) -> String {
    let mut facts = match kind {
        Kind::Packet => format!("{kind}, APID {}", item.id),
        _ => format!("{kind}, id {:#06x}", item.id),
    };
    facts += if item.is_protected() {
        ", protected"
    } else {
        ""
    };
    if let Some(severity) = item.severity {
        facts += &format!(", {severity:?}").to_lowercase();
    }
    if let Some(period) = item.period_s.filter(|period| *period > 0) {
        facts += &format!(", every {period} s");
    }
    let mut parts = vec![format!("{} ({facts})", item.name), item.description.clone()];

    if kind == Kind::Command {
        let mut usage = vec!["Usage: flightctl send".to_owned()];
        usage.extend(item.is_protected().then(|| "--arm".into()));
        usage.push(item.name.clone());
        usage.extend(item.fields.iter().map(|it| format!("<{}>", it.name)));
        parts.push(usage.join(" "));
    }
    let fields = item.fields.iter();
    let rows: Vec<_> = fields
        .map(|it| [it.name.clone(), it.to_string(), it.description.clone()])
        .collect();
    if !rows.is_empty() {
        let heading = match kind {
            Kind::Command => "Arguments, in this order or as name=value",
            _ => "Fields",
        };
        parts.push(format!("{heading}:\n{}", table("  ", &rows).join("\n")));
    }
    if !item.products.is_empty() {
        parts.push(format!("Products:\n  {}", item.products.join("\n  ")));
    }
    parts.retain(|part| !part.is_empty());
    parts.join("\n\n")
}
