//! A Kaitai Struct decoder in the conventions of SatNOGS. Its fixed part is `kaitai.ksy`.
//!
//! Types and enums are named by number, and no expression holds a user's name. So only the ids of
//! attributes and the labels of enums have to avoid reserved words.

use flightd::config::Link;
use flightd_components::dictionary::{Dictionary, Item, Kind};
use flightd_wire::EventRecord;

use super::layout::{self, Form, Names, Slot, one_line};

/// A packet's key is its APID. An event's is this plus its id.
const EVENT_KEYS: u32 = 0x10000;
/// The `:field` lines of the fixed part.
const FRAME_FIELDS: &str = "dest_callsign dest_ssid src_callsign src_ssid ctl pid";
/// Python's keywords, and `mro`, which its enums refuse.
const RESERVED: &str = "and as assert async await break class continue def del elif else except \
    finally for from global if import in is lambda mro nonlocal not or pass raise return try \
    while with yield";

/// A slot, with the condition under which a packet holds it.
type Attribute = (Slot, String);

#[derive(Default)]
struct Decoder {
    names: Names,
    enums: Vec<Vec<(String, u16)>>,
    fields: Vec<String>,
    cases: Vec<String>,
    searches: Vec<String>,
    types: Vec<String>,
}

pub fn render(dictionary: &Dictionary, links: &[&Link]) -> Result<String, String> {
    let mut out = Decoder::default();
    for name in FRAME_FIELDS.split(' ') {
        out.names.take(name);
    }
    // Products are named first, and once: several packets may hold the same one.
    let mut products = Vec::new();
    for product in dictionary.items(Kind::Product) {
        let slots = layout::product_slots(dictionary, product)?;
        products.push((product, out.named("", slots)));
    }
    let packets = dictionary.items(Kind::Packet).iter();
    for packet in packets.filter(|it| it.id != EventRecord::APID.0) {
        let (mut attributes, mut flags) = (out.own_attributes(dictionary, packet)?, Vec::new());
        for (item, place) in dictionary.layout(packet) {
            let found = products.iter().find(|(it, _)| it.id == item.id);
            let (_, slots) = found.ok_or(format!("{}: no product {}", packet.name, item.name))?;
            // Another release's packet may be longer or shorter at its end.
            let mut condition = format!("_io.size >= {}", place.bytes.end);
            if let Some(bit) = place.valid_bit {
                let (byte, mask) = (bit / 8, 0x80 >> (bit % 8));
                let valid = format!("_io.size > {byte} and (validity_{byte}_ & {mask}) != 0");
                let (name, bits) = (format!("missing_{bit}_"), 8 * item.size());
                let filler = Slot::new(&name, Form::Spare, bits, "The room of a missing value.");
                attributes.push((filler, format!("{condition} and not ({valid})")));
                flags.extend((bit % 8 == 0).then_some(byte));
                condition = valid;
            }
            attributes.extend(slots.iter().map(|slot| (slot.clone(), condition.clone())));
        }
        out.item(Kind::Packet, packet, &attributes);
        out.types
            .extend((!flags.is_empty()).then(|| "    instances:".into()));
        let instance = |byte| format!("      validity_{byte}_: {{pos: {byte}, type: u1}}");
        out.types.extend(flags.into_iter().map(instance));
    }
    for event in dictionary.items(Kind::Event) {
        let attributes = out.own_attributes(dictionary, event)?;
        out.item(Kind::Event, event, &attributes);
    }

    let (is_ours, has_sdls) = sources(links)?;
    let mut text = include_str!("kaitai.ksy")
        .replace("$IS_OURS", &is_ours)
        .replace("$HAS_SDLS", &has_sdls)
        .replace("$EPOCH", &layout::epoch(dictionary).to_string())
        .replace("$EVENT_APID", &EventRecord::APID.0.to_string())
        .replace("$EVENT_KEYS", &EVENT_KEYS.to_string())
        .replace("$FIELDS", &out.fields.join("\n"))
        .replace("$CASES", &out.cases.join("\n"))
        .replace("$SEARCHES", &out.searches.join("\n"));
    text += &out.types.join("\n");
    text += "\nenums:\n";
    for (number, values) in out.enums.iter().enumerate() {
        let mut labels = Names::default();
        text += &format!("  values_{number}:\n");
        for (label, value) in values {
            text += &format!("    {value}: \"{}\"\n", identifier(&mut labels, label));
        }
    }
    Ok(text)
}

/// The conditions on a frame's source: that it is one of `links`, since another craft has another
/// dictionary, and that its TM frames have the header and tag of SDLS.
fn sources(links: &[&Link]) -> Result<(String, String), String> {
    let (mut ours, mut with_sdls) = (Vec::new(), Vec::new());
    for link in links {
        let Some(ax25) = link.settings.ax25 else {
            continue;
        };
        let frames = link
            .settings
            .frames
            .as_ref()
            .filter(|_| link.settings.tm_frames);
        let key = frames.and(link.downlink_key.as_ref());
        if key.is_some_and(|it| it.encrypt) || frames.is_some_and(|it| it.config.randomize) {
            return Err(format!(
                "the decoder cannot read the link {}, whose TM frames are encrypted or randomised \
                 (change that, or name another link with --via)",
                link.name
            ));
        }
        let address = ax25.config.callsign.to_string();
        let (callsign, ssid) = address.split_once('-').unwrap_or((&address, "0"));
        let source =
            format!("(source.shifted.callsign == \"{callsign:6}\" and source.ssid == {ssid})");
        with_sdls.extend(key.map(|_| source.clone()));
        ours.push(source);
    }
    let any = |sources: Vec<String>, otherwise: bool| match sources.is_empty() {
        true => otherwise.to_string(),
        false => sources.join(" or "),
    };
    Ok((any(ours, true), any(with_sdls, false)))
}

/// A unique name that Kaitai and Python accept. [`Names`] gives none that ends in `_`.
fn identifier(names: &mut Names, wanted: &str) -> String {
    let first = wanted.chars().find(char::is_ascii_alphanumeric);
    let prefix = if first.is_some_and(|it| it.is_ascii_digit()) {
        "n"
    } else {
        ""
    };
    let name = names.take(&format!("{prefix}{wanted}")).to_lowercase();
    match RESERVED.split(' ').any(|word| word == name) {
        true => name + "_",
        false => name,
    }
}

/// The compiler copies a `doc` into docstrings and comments without escapes.
fn quoted(text: &str) -> String {
    let text = one_line(text).replace('"', "'").replace('\\', "/");
    format!("\"{}\"", text.replace("*/", "* /"))
}

impl Decoder {
    fn named(&mut self, owner: &str, mut slots: Vec<Slot>) -> Vec<Slot> {
        for slot in &mut slots {
            slot.name = identifier(&mut self.names, &format!("{owner}.{}", slot.name));
        }
        slots
    }

    /// An item's fields. If it has another length than the dictionary says, it has none of them.
    fn own_attributes(
        &mut self,
        dictionary: &Dictionary,
        item: &Item,
    ) -> Result<Vec<Attribute>, String> {
        let slots = self.named(&item.name, layout::slots(dictionary, item)?);
        let open_ended = slots.last().is_some_and(|slot| slot.form == Form::Rest);
        let test = if open_ended { ">=" } else { "==" };
        let attribute = |slot| (slot, format!("_io.size {test} {}", item.size()));
        Ok(slots.into_iter().map(attribute).collect())
    }

    fn item(&mut self, kind: Kind, item: &Item, attributes: &[Attribute]) {
        let (key, time) = match kind {
            Kind::Event => (EVENT_KEYS + u32::from(item.id), "event_time"),
            _ => (item.id.into(), "time"),
        };
        let ty = format!("{kind}_{}", item.id);
        let path = format!("info.latest.{ty}.packet");
        let name = identifier(&mut self.names, &item.name);
        self.fields
            .push(format!("  :field {name}: {path}.{time}.value"));
        self.searches
            .push(format!("      - {{id: {ty}, type: search({key})}}"));
        if attributes.is_empty() {
            return;
        }
        self.cases.push(format!("            {key}: {ty}"));
        let about = quoted(&format!("{}: {}", item.name, item.description));
        self.types
            .push(format!("  {ty}:\n    doc: {about}\n    seq:"));
        for (slot, condition) in attributes {
            let (name, (keys, value)) = (&slot.name, self.reading(slot));
            let about = match slot.unit.is_empty() {
                true => quoted(&slot.description),
                false => quoted(&format!("{} [{}]", slot.description, slot.unit)),
            };
            self.types.push(format!(
                "      - {{id: \"{name}\", {keys}, if: {condition}, doc: {about}}}"
            ));
            if slot.form != Form::Spare {
                self.fields
                    .push(format!("  :field {name}: {path}.body.{name}{value}"));
            }
        }
    }

    /// The keys that read a slot, and the path from there to its value.
    fn reading(&mut self, slot: &Slot) -> (String, &'static str) {
        let (bits, bytes) = (slot.bits, slot.bits / 8);
        match &slot.form {
            Form::Unsigned | Form::Id(_) => (format!("type: u{bytes}"), ""),
            Form::Signed => (format!("type: s{bytes}"), ""),
            Form::Float => (format!("type: real, size: {bytes}"), ".value"),
            Form::Spare if bits % 8 == 0 => (format!("size: {bytes}"), ""),
            Form::Spare => (format!("type: b{bits}"), ""),
            Form::Enum(values) => {
                let known = self.enums.iter().position(|it| it == values);
                let number = known.unwrap_or_else(|| {
                    self.enums.push(values.clone());
                    self.enums.len() - 1
                });
                (format!("type: b{bits}, enum: values_{number}"), "")
            }
            Form::Text => (format!("type: strz, size: {bytes}, encoding: UTF-8"), ""),
            Form::Bool => ("type: flag".into(), ".value"),
            Form::Time => ("type: time".into(), ".value"),
            Form::Counted => (format!("type: counted, size: {bytes}"), ".used.value"),
            Form::Block => (format!("type: hex, size: {bytes}"), ".value"),
            Form::Rest => ("type: hex, size-eos: true".into(), ".value"),
        }
    }
}
