//! `[[output]]`, and the items that follow from it.

use alloc::format;
use alloc::string::String;
use alloc::vec;
use alloc::vec::Vec;
use core::time::Duration;

use crate::dictionary::{Field, Interface, Kind, Number, Type, Variant, variants};
use crate::io::{Handle, OutputDevice, OutputLimits, Stream, UNTIL_LIMIT};
use crate::settings::{Result, Setup, Table};

const MAX_OUTPUTS: usize = 16;
const DAY_S: f64 = 86_400.0;
const KEYS: [&str; 8] = [
    "name",
    "line",
    "chip",
    "file",
    "active_low",
    "max_on_s",
    "min_off_s",
    "protected",
];

fn tables<'a>(top: &Table<'a>) -> Result<Vec<Table<'a>>> {
    top.tables("output", MAX_OUTPUTS, &KEYS)
}

fn max_on_ms(table: &Table) -> Result<u32> {
    let Some(limit) = table.get("max_on_s") else {
        return Err(table.error("max_on_s is missing (write inf for an output that may stay on)"));
    };
    Ok(match limit.is_infinite() {
        true => UNTIL_LIMIT,
        false => milliseconds(limit.seconds(0.001..=DAY_S)?),
    })
}

fn milliseconds(time: Duration) -> u32 {
    ((time.as_micros() + 500) / 1000) as u32
}

/// The output with the index N has the commands 2N and 2N + 1, and the data product N.
pub(super) fn add_items(top: &Table, mut interface: Interface) -> Result<Interface> {
    let mut names = Vec::new();
    for (index, table) in (0u8..).zip(tables(top)?) {
        let at = table.require("name")?;
        let (name, protected) = (at.name()?, table.boolean("protected", true)?);
        let values = variants(&[(0, "off"), (1, "on")]);
        let state = Field::new("state", Type::Enum { values });
        let longest = max_on_ms(&table)?.min(1000 * DAY_S as u32);
        let length = Field {
            min: Some(Number::Integer(1)),
            max: Some(Number::Integer(longest.into())),
            unit: "ms".into(),
            ..Field::new("length", Type::U32)
        };
        let about = "Whether the output is on.";
        interface
            .add(
                at,
                (Kind::Product, index),
                &name,
                about,
                vec![state.clone()],
            )?
            .optional = true;
        for (id, verb, about, field) in [
            (0, "set", "Switch the output on or off.", state),
            (1, "pulse", "Switch the output on for a time.", length),
        ] {
            let (id, name) = ((Kind::Command, 2 * index + id), format!("{verb}_{name}"));
            interface.add(at, id, &name, about, vec![field])?.protected = Some(protected);
        }
        names.push(Variant {
            name: String::from(&name),
            value: index,
        });
    }
    // Events and faults show an output by its name.
    let items = interface.events.iter_mut().chain(&mut interface.faults);
    for field in items.flat_map(|item| &mut item.fields) {
        if field.name == "output" && !names.is_empty() {
            let values = names.clone();
            field.ty = Type::Enum { values };
        }
    }
    Ok(interface)
}

pub(super) fn read(setup: &mut Setup) -> Result<Vec<Handle>> {
    let mut outputs = Vec::new();
    for table in tables(setup.top)? {
        let (at, path, line) = match (table.get("line"), table.get("chip"), table.get("file")) {
            (Some(line), chip, None) => {
                let chip = chip.map_or(Ok("/dev/gpiochip0".into()), |it| it.path())?;
                (line, chip, Some(line.integer(0..=65_535)?))
            }
            (None, None, Some(file)) => (file, file.path()?, None),
            _ => {
                return Err(table.error(
                    "an output needs either a GPIO line, with an optional chip, or a file",
                ));
            }
        };
        let is_same = |it: &Stream| matches!(it, Stream::Output(other, it) if (other, it.line) == (&path, line));
        if setup.needs.resources.streams.iter().any(is_same) {
            return Err(at.error("another output already uses it (give each its own)"));
        }
        let device = OutputDevice {
            line,
            active_low: table.boolean("active_low", false)?,
            limits: OutputLimits {
                max_on_ms: max_on_ms(&table)?,
                min_off_ms: milliseconds(table.seconds("min_off_s", 0.0..=DAY_S, 0)?),
            },
        };
        if device.limits.max_on_ms != UNTIL_LIMIT && table.get("min_off_s").is_none() {
            setup.needs.warnings.push(format!(
                "the output {} has no min_off_s, so repeated commands can keep it on beyond max_on_s (set the time that it needs to cool, or 0)",
                table.require("name")?.name()?
            ));
        }
        outputs.push(setup.stream(at, Stream::Output(path, device))?);
    }
    Ok(outputs)
}
