//! Command and telemetry definitions for OpenC3 COSMOS, with conversions in Python.

use std::fmt::Display;

use flightd_components::dictionary::{Dictionary, Item, Kind};
use flightd_wire::{Check, EventRecord, MAX_ARGUMENTS};

use super::Uplink;
use super::layout::{self, Form, NEEDS_ARM, Names, Slot, one_line};

const TARGET: &str = "FLIGHTD";
/// The items that COSMOS adds to each packet.
const RESERVED: [&str; 8] = [
    "PACKET_TIME",
    "PACKET_TIMESECONDS",
    "PACKET_TIMEFORMATTED",
    "RECEIVED_TIMESECONDS",
    "RECEIVED_TIMEFORMATTED",
    "RECEIVED_COUNT",
    "COSMOS_DATA_TAG",
    "COSMOS_EXTRA",
];

struct Definitions<'a> {
    dictionary: &'a Dictionary,
    text: String,
    /// The items of the packet that is being written.
    items: Names,
}

pub fn render(dictionary: &Dictionary, uplink: Uplink) -> Result<String, String> {
    let mut out = Definitions {
        dictionary,
        text: format!("# Made by flightctl, for the target {TARGET} with LANGUAGE python.\n"),
        items: Names::default(),
    };
    let mut names = Names::default();
    for command in dictionary.items(Kind::Command) {
        out.command(&names.take(&command.name), command, uplink)?;
    }

    // COSMOS uses the first definition that matches, so specific events precede the generic event
    // packet.
    let mut names = Names::default();
    for event in dictionary.items(Kind::Event) {
        let slots = [layout::event_header(), layout::slots(dictionary, event)?].concat();
        let ids = [("PKT_APID", EventRecord::APID.0), ("EVENT_ID", event.id)];
        let slots = slots.into_iter().map(|slot| (slot, None)).collect();
        out.telemetry(&names.take(&event.name), event, &ids, slots);
    }
    for packet in dictionary.items(Kind::Packet) {
        let own = layout::slots(dictionary, packet)?.into_iter();
        let mut slots: Vec<_> = own.map(|slot| (slot, None)).collect();
        let mut flags = Vec::new();
        for (product, place) in dictionary.layout(packet) {
            let values = layout::product_slots(dictionary, product)?.into_iter();
            slots.extend(values.map(|slot| (slot, place.valid_bit)));
            flags.extend(product.optional.then(|| layout::validity(product)));
        }
        flags.extend(layout::after_validity(flags.len()));
        slots.extend(flags.into_iter().map(|slot| (slot, None)));
        let ids = [("PKT_APID", packet.id)];
        out.telemetry(&names.take(&packet.name), packet, &ids, slots);
    }
    Ok(out.text)
}

/// COSMOS has no escapes in its strings, and runs each file through ERB, where `<%` opens code.
fn quoted(text: &str) -> String {
    let text = one_line(text).replace('"', "'").replace("<%", "< %");
    let gap = if text.ends_with('\\') { " " } else { "" };
    format!("\"{text}{gap}\"")
}

fn data_type(form: &Form) -> &'static str {
    match form {
        Form::Signed => "INT",
        Form::Float => "FLOAT",
        Form::Text => "STRING",
        Form::Counted | Form::Block | Form::Rest => "BLOCK",
        _ => "UINT",
    }
}

impl Definitions<'_> {
    fn line(&mut self, depth: usize, line: impl Display) {
        self.text += &format!("{}{line}\n", "  ".repeat(depth));
    }

    fn open(&mut self, keyword: &str, name: &str, item: &Item) {
        let (name, about) = (name.to_uppercase(), quoted(&item.description));
        self.line(0, format!("\n{keyword} {TARGET} {name} BIG_ENDIAN {about}"));
        self.items = Names::default();
        for name in RESERVED {
            self.items.take(name);
        }
    }

    /// Python whose last line is the converted value. `way` is READ or WRITE.
    fn conversion(&mut self, way: &str, result: &str, code: &[String]) {
        self.line(
            2,
            format!("GENERIC_{way}_CONVERSION_START {result}").trim_end(),
        );
        code.iter().for_each(|line| self.line(3, line));
        self.line(2, format!("GENERIC_{way}_CONVERSION_END"));
    }

    /// The states of an item, or else its unit. COSMOS refuses both at once.
    fn meaning(&mut self, slot: &Slot) {
        let truth = [("false".into(), 0), ("true".into(), 1)];
        let states = match &slot.form {
            Form::Enum(values) | Form::Id(values) => values.as_slice(),
            Form::Bool => &truth,
            Form::Time => return self.line(2, "UNITS \"seconds since 1970\" s"),
            _ if one_line(&slot.unit).is_empty() => return,
            _ => return self.line(2, format!("UNITS {0} {0}", quoted(&slot.unit))),
        };
        for (name, value) in states {
            self.line(2, format!("STATE {} {value}", quoted(&name.to_uppercase())));
        }
    }

    fn command(&mut self, name: &str, command: &Item, uplink: Uplink) -> Result<(), String> {
        self.open("COMMAND", name, command);
        if command.is_protected() {
            self.line(1, format!("HAZARDOUS {}", quoted(NEEDS_ARM)));
        }
        let check = layout::check(self.dictionary, command)?;
        for (name, bits, value) in layout::command_header(command, uplink.apid, check) {
            self.items.take(name);
            let (keyword, max) = match name {
                "COMMAND_ID" => ("APPEND_ID_PARAMETER", value),
                "SRC_SEQ_CTR" => ("APPEND_PARAMETER", (1 << bits) - 1),
                _ => ("APPEND_PARAMETER", value),
            };
            self.line(
                1,
                format!("{keyword} {name} {bits} UINT {value} {max} {value}"),
            );
            if name == "SRC_SEQ_CTR" {
                self.seal(name, Vec::new());
            }
        }
        let slots = layout::slots(self.dictionary, command)?;
        for slot in &slots {
            self.argument(slot, MAX_ARGUMENTS.saturating_sub(command.size()));
        }
        let (name, bits) = (self.items.take("DEFINITION_CHECK"), 8 * Check::LEN);
        let place = match slots.last().is_some_and(|slot| slot.form == Form::Rest) {
            true => format!("PARAMETER {name} -{bits}"),
            false => format!("APPEND_PARAMETER {name}"),
        };
        let pad = hex::encode_upper(check.to_bytes());
        self.line(1, format!("{place} {bits} BLOCK 0x{pad}"));
        Ok(())
    }

    fn argument(&mut self, slot: &Slot, room: usize) {
        let name = self.items.take(&slot.name).to_uppercase();
        let (bytes, epoch) = (slot.bits / 8, layout::epoch(self.dictionary));
        let length = |test: String| {
            let complaint = format!("{name} must have {test} bytes");
            vec![
                "value = value.encode() if isinstance(value, str) else bytes(value)".into(),
                format!("if not len(value) {test}: raise ValueError({complaint:?})"),
            ]
        };
        let (range, code) = match slot.form {
            Form::Spare => {
                return self.line(
                    1,
                    format!("APPEND_PARAMETER {name} {} UINT 0 0 0", slot.bits),
                );
            }
            Form::Text => ("\"\"".into(), length(format!("<= {bytes}"))),
            Form::Block => (
                format!("0x{}", "00".repeat(bytes)),
                length(format!("== {bytes}")),
            ),
            Form::Rest => ("\"\"".into(), length(format!("<= {room}"))),
            Form::Counted => {
                let mut code = length(format!("<= {}", bytes - 1));
                code.push("value = bytes([len(value)]) + value".into());
                ("\"\"".into(), code)
            }
            Form::Time => (
                format!("{epoch} {} {epoch}", epoch + u64::from(u32::MAX)),
                vec![format!("value = round((value - {epoch}) * 2**32)")],
            ),
            _ => {
                let [min, max] = slot.range.each_ref().map(Option::as_deref);
                let (min, max) = (min.unwrap_or("MIN"), max.unwrap_or("MAX"));
                // Each argument is required, so its default is only what a form shows at first.
                let ends = [min, max].map(|end| end.parse::<f64>().ok());
                let default = match (&slot.form, ends) {
                    (Form::Enum(values) | Form::Id(values), _) => {
                        values.first().map_or(0, |(_, value)| *value).to_string()
                    }
                    (_, [Some(least), _]) if least > 0.0 => min.into(),
                    (_, [_, Some(most)]) if most < 0.0 => max.into(),
                    _ => "0".into(),
                };
                (format!("{min} {max} {default}"), Vec::new())
            }
        };
        let (ty, about) = (data_type(&slot.form), quoted(&slot.description));
        let bits = match slot.form {
            Form::Rest => -8 * Check::LEN as isize,
            _ => slot.bits as isize,
        };
        self.line(
            1,
            format!("APPEND_PARAMETER {name} {bits} {ty} {range} {about}"),
        );
        self.line(2, "REQUIRED");
        self.meaning(slot);
        self.seal(&name, code);
    }

    /// COSMOS writes the given values last and in any order, so each one's conversion updates the
    /// length and checksum.
    fn seal(&mut self, name: &str, mut code: Vec<String>) {
        code.extend([
            "from functools import reduce".into(),
            format!("packet.write({name:?}, value, \"RAW\", buffer)"),
            "buffer[4:6] = (len(buffer) - 7).to_bytes(2, \"big\")".into(),
            "buffer[7] ^= reduce(int.__xor__, buffer, 0xFF)".into(),
            "value".into(),
        ]);
        self.conversion("WRITE", "", &code);
    }

    /// A telemetry packet. COSMOS identifies it by the items and values in `ids`. A slot that can be
    /// missing comes with the number of its validity bit in the packet's data.
    fn telemetry(
        &mut self,
        name: &str,
        item: &Item,
        ids: &[(&str, u16)],
        slots: Vec<(Slot, Option<usize>)>,
    ) {
        self.open("TELEMETRY", name, item);
        if let Some(severity) = item.severity {
            self.line(1, format!("META SEVERITY {severity:?}").to_uppercase());
        }
        let (crc, epoch) = (layout::crc(), layout::epoch(self.dictionary));
        let crc_name = self.items.take(&crc.name);
        let open_ended = slots.last().is_some_and(|it| it.0.form == Form::Rest);
        let header = layout::packet_header();
        let before_data: usize = header.iter().map(|slot| slot.bits).sum();
        for (slot, valid_bit) in header.into_iter().map(|it| (it, None)).chain(slots) {
            let name = self.items.take(&slot.name).to_uppercase();
            let (ty, about) = (data_type(&slot.form), quoted(&slot.description));
            let bits = match slot.form {
                Form::Rest => -(crc.bits as isize),
                _ => slot.bits as isize,
            };
            match ids.iter().find(|(key, _)| *key == name) {
                Some((_, id)) => {
                    self.line(1, format!("APPEND_ID_ITEM {name} {bits} {ty} {id} {about}"))
                }
                None => self.line(1, format!("APPEND_ITEM {name} {bits} {ty} {about}")),
            }
            self.meaning(&slot);
            if let Some(value) = slot.expected.map(f64::from) {
                let ends = [-2.0, -0.5, 0.5, 2.0].map(|it| (value + it).to_string());
                self.line(2, format!("LIMITS DEFAULT 1 ENABLED {}", ends.join(" ")));
            }
            let (result, mut code) = match slot.form {
                Form::Time => ("FLOAT 64".into(), format!("value / 2**32 + {epoch}")),
                Form::Counted => ("BLOCK 0".into(), "value[1:1 + value[0]]".into()),
                _ if valid_bit.is_some() => (format!("{ty} {bits}"), "value".into()),
                _ => continue,
            };
            if let Some(bit) = valid_bit.map(|bit| before_data + bit) {
                code += &format!(" if buffer[{}] & {} else None", bit / 8, 0x80 >> (bit % 8));
            }
            self.conversion("READ", &result, &[code]);
        }
        let (bits, about) = (crc.bits, quoted(&crc.description));
        match open_ended {
            true => self.line(1, format!("ITEM {crc_name} -{bits} {bits} UINT {about}")),
            false => self.line(1, format!("APPEND_ITEM {crc_name} {bits} UINT {about}")),
        }
        self.line(
            1,
            "ITEM PACKET_TIME 0 0 DERIVED \"When the packet was made.\"",
        );
        let code = [
            "from datetime import datetime, timezone".into(),
            "datetime.fromtimestamp(packet.read(\"PKT_TIME\", \"CONVERTED\", buffer), timezone.utc)".into(),
        ];
        self.conversion("READ", "", &code);
    }
}
