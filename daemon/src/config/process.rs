//! `[[process]]`: components that run in other processes.

use std::time::Duration;

use flightd_components::dictionary::{
    Dictionary, Field, Interface, Item, Kind, Number, Severity, Type, Variant,
};
use flightd_components::process::{Declaration, MAX_ITEMS, MAX_PACKETS, Process};

use flightd_components::ids::MISSION;
use flightd_components::settings::{self, Result, Salvage, Table, Value};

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
const FIELD_KEYS: &[&str] = &[
    "name",
    "description",
    "type",
    "min",
    "max",
    "unit",
    "values",
    "max_length",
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
            None => Err(top.error("no process is declared")),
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
    let fits = interface.products.iter().map(Item::size).sum::<usize>()
        <= flightd_wire::MAX_TELEMETRY_DATA;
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

    let table = value.table(match kind {
        Kind::Command => &["name", "description", "args", "protected"],
        Kind::Event => &["name", "description", "params", "severity"],
        Kind::Product => FIELD_KEYS,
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
        Kind::Product => vec![read_field(&table, "value")?],
        Kind::Packet => vec![Field::new("data", Type::Raw)],
    };
    let mut item = Item::new(
        &table.require("name")?.name()?,
        id,
        description(&table)?,
        fields,
    );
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

fn read_field(table: &Table, name: &str) -> Result<Field> {
    let mut field = Field::new(name, read_type(table)?);
    let bound = |value: &Value| match field.ty.integers() {
        Some(range) => {
            let clamp = |end: &i128| i64::try_from(*end).unwrap_or(i64::MAX);
            value
                .integer(clamp(range.start())..=clamp(range.end()))
                .map(Number::Integer)
        }
        None if field.ty.is_number() => match value.number()? {
            number if field.ty == Type::F32 && (number.to_f64() as f32).is_infinite() => {
                Err(value.error("it is beyond what an f32 holds (take f64)"))
            }
            number => Ok(number),
        },
        None => Err(value.error("only a number has a range")),
    };
    (field.min, field.max) = (table.optional("min", bound)?, table.optional("max", bound)?);
    let is_empty = |range| match range {
        (Number::Integer(min), Number::Integer(max)) => min > max,
        (min, max) => min.to_f64() > max.to_f64(),
    };
    if field.min.zip(field.max).is_some_and(is_empty) {
        return Err(table.error_at("max", "it is below min"));
    }
    field.unit = table
        .optional("unit", Value::text)?
        .unwrap_or_default()
        .into();
    Ok(field)
}

fn read_type(table: &Table) -> Result<Type> {
    let mut ty = table.require("type")?.choice(&[
        ("u8", Type::U8),
        ("u16", Type::U16),
        ("u32", Type::U32),
        ("u64", Type::U64),
        ("i8", Type::I8),
        ("i16", Type::I16),
        ("i32", Type::I32),
        ("i64", Type::I64),
        ("f32", Type::F32),
        ("f64", Type::F64),
        ("bool", Type::Bool),
        ("enum", Type::Enum { values: Vec::new() }),
        ("string", Type::String { max_length: 0 }),
        ("bytes", Type::Bytes { max_length: 0 }),
    ])?;
    let own_key = match &mut ty {
        Type::Enum { values } => {
            *values = read_variants(table.require("values")?)?;
            "values"
        }
        Type::String { max_length } | Type::Bytes { max_length } => {
            *max_length = table.require("max_length")?.integer(1..=255)?;
            "max_length"
        }
        _ => "",
    };
    match ["values", "max_length"]
        .into_iter()
        .filter(|key| *key != own_key)
        .find_map(|key| table.get(key))
    {
        Some(stray) => Err(stray.error(format!("the type {ty} has no such key"))),
        None => Ok(ty),
    }
}

/// Names that count from 0, or a table of names and numbers.
fn read_variants(values: &Value) -> Result<Vec<Variant>> {
    let mut variants: Vec<Variant> = Vec::new();
    let mut add = |at: &Value, name: String, value: u8| {
        flightd_components::dictionary::check_name(&name).map_err(|cause| at.error(cause))?;
        if variants
            .iter()
            .any(|other| other.name == name || other.value == value)
        {
            return Err(at.error(format!("{name} or its number is there twice")));
        }
        variants.push(Variant { name, value });
        Ok(())
    };
    if values.is_table() {
        values
            .entries()?
            .iter()
            .try_for_each(|(name, at)| add(at, name.to_ascii_lowercase(), at.integer(0..=255)?))?;
    } else {
        values
            .list(256)?
            .iter()
            .zip(0..=255)
            .try_for_each(|(at, value)| add(at, at.name()?, value))?;
    }
    if variants.is_empty() {
        Err(values.error("an enum needs a value"))
    } else {
        Ok(variants)
    }
}
