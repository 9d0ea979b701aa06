//! `[[process]]`: components that run in other processes.

use std::time::Duration;

use flightd_components::dictionary::packet_size;
use flightd_components::dictionary::{Dictionary, Field, Interface, Item, Kind, Severity, Type};
use flightd_components::process::{Declaration, MAX_ITEMS, MAX_PACKETS, Process};

use flightd_components::ids::MISSION;
use flightd_components::settings::{self, FIELD_KEYS, Result, Salvage, Table, Value, read_field};

const KEYS: &[&str] = &[
    "name",
    "instance",
    "description",
    "user",
    "heartbeat_s",
    "timeout_s",
    "period_s",
    "commands",
    "events",
    "products",
    "faults",
    "packets",
];
const MAX_FIELDS: usize = 64;

pub(super) fn read_all(
    top: &Table,
    dictionary: &mut Dictionary,
    salvage: &mut Salvage,
) -> Result<Vec<Declaration>> {
    let mut processes = Vec::new();
    for value in top.list("process", MISSION.len())? {
        if value
            .table(&[KEYS, &["file"]].concat())?
            .get("file")
            .is_none()
        {
            processes.push(read(&value, dictionary, salvage)?.1);
        } else {
            let only_file = value.table(&["file"])?;
            let read = read_file(only_file.require("file")?, dictionary, salvage);
            processes.extend(salvage.process_file(read)?);
        }
    }
    Ok(processes)
}

/// The file holds the keys of one process, with or without `[[process]]` above them.
fn read_file(
    file: &Value,
    dictionary: &mut Dictionary,
    salvage: &mut Salvage,
) -> Result<(String, Declaration)> {
    let source = super::file::read(&super::file::path(file)?)
        .map_err(|error| file.error(error.to_string()))?;
    settings::read(&source, |top| match top.table(&["process"]) {
        Ok(top) => match top.list("process", 1)?.first() {
            Some(one) => read(one, dictionary, salvage),
            None => {
                Err(top.error("no process is declared (the file needs at least name and instance)"))
            }
        },
        Err(_) => read(&top, dictionary, salvage),
    })
}

fn read(
    value: &Value,
    dictionary: &mut Dictionary,
    salvage: &mut Salvage,
) -> Result<(String, Declaration)> {
    let table = value.table(KEYS)?;
    let mut items = Interface::default();
    items.description = table
        .optional("description", Value::text)?
        .unwrap_or("An onboard process.")
        .into();
    items.heartbeat = table.optional("heartbeat_s", |value| value.seconds(0.1..=86400.0))?;
    items.commands = read_items(&table, "commands", Kind::Command)?;
    items.events = read_items(&table, "events", Kind::Event)?;
    items.products = read_items(&table, "products", Kind::Product)?;
    items.faults = read_items(&table, "faults", Kind::Fault)?;
    items.packets = read_items(&table, "packets", Kind::Packet)?;
    let process = Declaration {
        instance: table
            .require("instance")?
            .integer((*MISSION.start()).into()..=(*MISSION.end()).into())?,
        heartbeat: items.heartbeat,
        user: table
            .optional("user", |it| salvage.account(super::ipc::user(it)))?
            .flatten(),
        timeout: table
            .optional("timeout_s", |value| value.seconds(0.1..=86400.0))?
            .unwrap_or(Duration::from_secs(5)),
    };

    // Products too large for one packet can still go down in `[[packet]]`s.
    let mut interface = Declaration::interface(items);
    let fits = packet_size(interface.products.iter()) <= flightd_wire::MAX_TELEMETRY_DATA;
    if fits || table.get("period_s").is_some() {
        interface = interface.with_housekeeping(table.integer("period_s", 0..=65535, 1)?);
    }
    let taken = dictionary
        .components()
        .iter()
        .any(|other| other.instance == process.instance);
    let name = table.require("name")?.name()?;
    let added = dictionary.add(&name, process.instance, &interface);
    added.map_err(|cause| table.error_at(if taken { "instance" } else { "name" }, cause))?;
    Ok((name, process))
}

fn read_items(process: &Table, key: &str, kind: Kind) -> Result<Vec<Item>> {
    let mut items: Vec<Item> = Vec::new();
    let shared = Interface::of::<Process>().with_housekeeping(1);
    for (value, id) in process
        .list(
            key,
            if kind == Kind::Packet {
                MAX_PACKETS
            } else {
                MAX_ITEMS
            },
        )?
        .iter()
        .zip(0..)
    {
        let item = read_item(value, kind, id)?;
        item.check(kind)
            .map_err(|cause| value.error(format!("{}: {cause}", item.name)))?;
        if items.iter().any(|other| other.name == item.name) {
            return Err(value.error(format!("{} is declared twice", item.name)));
        }
        // The names of later releases give way, in `Declaration::interface`.
        let is_later = |its: &Item| {
            matches!(
                (kind, its.id),
                (Kind::Event, 250 | 251) | (Kind::Fault, 254)
            )
        };
        if shared
            .items(kind)
            .iter()
            .any(|its| its.name == item.name && !is_later(its))
        {
            let cause = "is the name of an item that the daemon adds (choose another)";
            return Err(value.error(format!("{} {cause}", item.name)));
        }
        items.push(item);
    }
    Ok(items)
}

fn read_item(value: &Value, kind: Kind, id: u16) -> Result<Item> {
    const SEVERITIES: &[(&str, Severity)] = &[
        ("info", Severity::Info),
        ("warning", Severity::Warning),
        ("error", Severity::Error),
    ];

    let mut product_keys = [FIELD_KEYS, &["stale_s", "fields"]].concat();
    if kind == Kind::Product && value.table(&product_keys)?.get("fields").is_some() {
        product_keys = vec!["name", "description", "stale_s", "fields"];
    }
    let table = value.table(match kind {
        Kind::Command => &["name", "description", "args", "protected"],
        Kind::Event => &["name", "description", "params", "severity"],
        Kind::Product => &product_keys,
        Kind::Fault => &["name", "description", "params"],
        Kind::Packet => &["name", "description"],
    })?;
    let listed = |key| -> Result<Vec<Field>> {
        let read = |value: &Value| {
            let table = value.table(FIELD_KEYS)?;
            let mut field = read_field(&table, &table.require("name")?.name()?)?;
            field.description = description(&table)?.into();
            Ok(field)
        };
        table.list(key, MAX_FIELDS)?.iter().map(read).collect()
    };
    let fields = match kind {
        Kind::Command => listed("args")?,
        Kind::Event | Kind::Fault => listed("params")?,
        Kind::Product if table.get("fields").is_some() => match listed("fields")? {
            none if none.is_empty() => {
                return Err(table.error_at("fields", "expected one or more fields"));
            }
            fields => fields,
        },
        Kind::Product => vec![read_field(&table, "value")?],
        Kind::Packet => vec![Field::new("data", Type::Raw)],
    };
    let mut item = Item::new(
        &table.require("name")?.name()?,
        id,
        description(&table)?,
        fields,
    );
    let stale = table.optional("stale_s", |value| value.seconds(0.1..=86400.0))?;
    (item.optional, item.stale_s) = (stale.is_some(), stale.map(|it| it.as_secs_f64()));
    item.protected = (kind == Kind::Command).then_some(table.boolean("protected", false)?);
    let severity = table.optional("severity", |value| value.choice(SEVERITIES))?;
    item.severity = (kind == Kind::Event).then_some(severity.unwrap_or(Severity::Info));
    Ok(item)
}

fn description<'a>(table: &Table<'a>) -> Result<&'a str> {
    Ok(table
        .optional("description", Value::text)?
        .unwrap_or_default())
}
