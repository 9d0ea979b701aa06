//! Writes `docs/reference.md` from the dictionary.

use std::collections::HashMap;

use flightd::components::dictionary::Type::{Enum, Table};
use flightd::components::dictionary::{Dictionary, Field, Interface, Item, Kind};
use flightd::components::link::Link;

use super::*;

const OPENING: &str = "\
# Commands, events and other items

This page lists every built-in command, event, data product, fault and packet. The [glossary](glossary.md) explains the terms.

`radio` stands for any link, and has the ids of the first link. A real link has the items for LoRa, transfer frames and SDLS only if it uses them.
A component whose number N is 13 or more exists only if it is configured. `example` stands for a name that you choose.
`flightctl help NAME` shows the same for your own configuration, and
[Packets and framings](wire.md) has the bytes around the fields.

Fields follow each other without gaps, and numbers are big-endian.

| type | bytes |
|---|---|
| `u8` to `u64`, `i8` to `i64`, `f32`, `f64` | 1 to 8 |
| `bool`, and an enum with its values | 1 |
| `command_id`, `event_id`, `fault_id`, `apid` | 2 |
| `time` | 8 |
| `array[N]` | N |
| `string[N]` | N: UTF-8, filled up with zeros |
| `bytes[N]` | 1 + N: the length, then the bytes, filled up with zeros |
| `table` | two bits a row, high bits first |
| `raw` | all that are left |

This page is generated: `FLIGHTD_BLESS=1 cargo test --workspace --test manual` writes it.
";

/// Text as it can stand in a table's cell.
fn cell(text: &str) -> String {
    text.replace('\n', " ")
        .replace('|', "\\|")
        .replace('<', "&lt;")
}

fn field(field: &Field) -> String {
    let mut words = format!("`{}`: ", field.name);
    words += &match &field.ty {
        Enum { values } | Table { values, .. } => {
            let values: Vec<_> = values
                .iter()
                .map(|it| format!("{} {}", it.value, it.name))
                .collect();
            let table = if matches!(field.ty, Table { .. }) {
                "table of "
            } else {
                ""
            };
            format!("{table}{}", values.join(", "))
        }
        _ => field.to_string(),
    };
    if !field.description.is_empty() {
        words += &format!(". {}", field.description);
    }
    cell(&words)
}

/// The longest list of fields that is repeated. A longer one refers to the first item that has it.
const LONGEST_REPEAT: usize = 120;

/// `first_with` has the first item of each long list of fields so far.
fn row(kind: Kind, item: &Item, first_with: &mut HashMap<String, String>) -> String {
    let id = match kind {
        Kind::Packet => item.id.to_string(),
        _ => format!("{:#06x}", item.id),
    };
    let mut about = cell(&item.description);
    if item.is_protected() {
        about += " **Protected.**";
    }
    match item.period_s {
        None | Some(0) => {}
        Some(period) => about += &format!(" Every {period} s."),
    }
    let severity = item
        .severity
        .map_or(String::new(), |it| format!(" {it:?} |").to_lowercase());
    let products = item.products.iter().map(|name| format!("`{name}`"));
    let fields: Vec<_> = item.fields.iter().map(field).chain(products).collect();
    let (name, mut fields) = (&item.name, fields.join("<br>"));
    if fields.len() > LONGEST_REPEAT {
        let first = first_with.entry(fields.clone()).or_insert(name.to_string());
        if first != name {
            let component = first.split('.').next().unwrap();
            fields = format!("As in [`{first}`](#{component})");
        }
    }
    format!("| `{name}` | {id} |{severity} {about} | {fields} |\n")
}

fn reference(dictionary: &Dictionary) -> String {
    let components = dictionary.components();
    let mut page = format!("{OPENING}\n| N | component | is |\n|---|---|---|\n");
    for entry in components {
        let (number, name) = (entry.instance, &entry.name);
        page += &format!(
            "| {number} | [`{name}`](#{name}) | {} |\n",
            cell(&entry.description)
        );
    }
    let mut first_with = HashMap::new();
    for entry in components {
        page += &format!("\n## {}\n", entry.name);
        for kind in Kind::ALL {
            let items = dictionary.items(kind).iter();
            let its_own = items.filter(|item| item.name.split('.').next() == Some(&entry.name));
            let rows: String = its_own
                .map(|item| row(kind, item, &mut first_with))
                .collect();
            let columns = match kind {
                Kind::Command => "command | id | does | arguments",
                Kind::Event => "event | id | severity | means | fields",
                Kind::Product => "data product | id | is | fields",
                Kind::Fault => "fault | id | means | fields",
                Kind::Packet => "packet | APID | is | holds",
            };
            if !rows.is_empty() {
                let rule = "---|".repeat(columns.split('|').count());
                page += &format!("\n| {columns} |\n|{rule}\n{rows}");
            }
        }
    }
    page
}

#[test]
fn the_reference_is_that_of_the_dictionary() {
    let optional = fs::read_to_string(in_checkout("tests/data/optional.toml")).unwrap();
    let mut dictionary = parse(&optional).unwrap().dictionary;
    // No one configuration gives a link all the items that a link can have.
    let link = Interface::of::<Link>().with_housekeeping(1);
    dictionary.add("radio", 48, &link).unwrap();
    let current = reference(&dictionary);
    if std::env::var_os("FLIGHTD_BLESS").is_some_and(|value| value == "1") {
        fs::write(in_checkout("docs/reference.md"), &current).unwrap();
    }
    assert!(
        page("reference.md") == current,
        "docs/reference.md is stale: run FLIGHTD_BLESS=1 cargo test --workspace --test manual"
    );
}
