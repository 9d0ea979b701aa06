//! Parameters, and a container for each packet and event.

use std::collections::HashMap;

use flightd_components::dictionary::{Dictionary, Item, Kind, Position};
use flightd_wire::EventRecord;

use super::event_log::{self, EventLog};
use super::types::{self, Role, Types};
use super::{Reader, ancillary, located_at, missing};
use crate::export::layout::{self, Form, Names, OUTCOME, Slot};
use crate::export::xml::{Element, tag};

const ROOT: &str = "CCSDSPacket";

/// The parameters by which a command is verified.
pub struct Outcome {
    pub sequence_count: String,
    pub id: String,
    pub status: String,
}

/// The parameters that were declared for one slot.
#[derive(Clone)]
struct Declared {
    /// The parameter that holds the slot's value.
    name: String,
    /// All parameters that a container lists for the slot.
    entries: Vec<String>,
}

/// The parameters of a data product.
struct Product {
    values: Vec<Declared>,
    /// Its validity bit, if it is optional.
    valid: Option<String>,
}

struct Parameters {
    reader: Reader,
    names: Names,
    types: Types,
    set: Vec<Element>,
}

pub fn describe(dictionary: &Dictionary, reader: Reader) -> Result<(Element, Outcome), String> {
    let mut parameters = Parameters {
        reader,
        names: Names::default(),
        types: Types::default(),
        set: Vec::new(),
    };
    let (packet_header, event_header) = (layout::packet_header(), layout::event_header());
    let before_data = bytes_of(&packet_header);
    let before_fields = before_data + bytes_of(&event_header);
    let packet_header = parameters.declare("", &packet_header, 0);
    let event_header = parameters.declare("", &event_header, 0);
    let crc = parameters.declare("", &[layout::crc()], 0);

    let (mut products, mut algorithms) = (HashMap::new(), Vec::new());
    for product in dictionary.items(Kind::Product) {
        let slots = layout::product_slots(dictionary, product)?;
        let values = parameters.declare("", &slots, 0);
        if let (
            [
                Slot {
                    expected: Some(digest),
                    ..
                },
            ],
            [value],
        ) = (&*slots, &*values)
        {
            algorithms.push(event_log::digest_warning(&value.name, *digest));
        }
        products.insert(
            &product.name,
            Product {
                values,
                valid: None,
            },
        );
    }
    // These are named last, so that they take no data product's name.
    for item in dictionary.items(Kind::Product) {
        if let Some(product) = products.get_mut(&item.name).filter(|_| item.optional) {
            let valid = parameters.declare_slot("", &layout::validity(item), 0).name;
            let slots = layout::product_slots(dictionary, item)?;
            let names = product.values.iter().map(|it| it.name.as_str());
            algorithms.push(missing::invalidation(&valid, &slots, names));
            product.valid = Some(valid);
        }
    }

    let mut names = Names::default();
    let root = tag("SequenceContainer")
        .set("name", names.take(ROOT))
        .set("abstract", true)
        .child(tag("EntryList").children(entries(&packet_header)));
    let (mut containers, mut event_packet) = (vec![root], None);
    for packet in dictionary.items(Kind::Packet) {
        let name = names.take(&packet.name);
        let list = if packet.id == EventRecord::APID.0 {
            event_packet = Some(name.clone());
            entries(&event_header)
        } else {
            let slots = layout::slots(dictionary, packet)?;
            let mut list = entries(&parameters.declare(&packet.name, &slots, before_data));
            let held = dictionary.layout(packet).into_iter();
            let held = held.filter_map(|(it, place)| Some((products.get(&it.name)?, place)));
            let held: Vec<_> = held.collect();
            list.extend(parameters.periodic(&packet.name, &held, 8 * before_data, &crc));
            list
        };
        containers.push(container(&name, packet, list, ROOT, "PKT_APID"));
    }

    let event_packet = event_packet.ok_or("the dictionary lacks the packet of events")?;
    let (mut log, mut outcome) = (EventLog::default(), None);
    for event in dictionary.items(Kind::Event) {
        let slots = layout::slots(dictionary, event)?;
        let mut declared = parameters.declare(&event.name, &slots, before_fields);
        let values: Vec<_> = declared.iter().map(|it| it.name.clone()).collect();
        log.add(event, &slots, &values);
        let three = <[String; 3]>::try_from(values);
        if let (OUTCOME, Ok([sequence_count, id, status])) = (&*event.name, three) {
            outcome = Some(Outcome {
                sequence_count,
                id,
                status,
            });
        }
        declared.extend(crc.clone());
        let name = names.take(&event.name);
        containers.push(container(
            &name,
            event,
            entries(&declared),
            &event_packet,
            "EVENT_ID",
        ));
    }

    let algorithms = tag("AlgorithmSet")
        .child(log.algorithm())
        .children(algorithms);
    let telemetry = tag("TelemetryMetaData")
        .children(parameters.types.into_set("ParameterTypeSet"))
        .child(tag("ParameterSet").children(parameters.set))
        .child(tag("ContainerSet").children(containers))
        .children((reader == Reader::Yamcs).then_some(algorithms));
    let outcome = outcome.ok_or_else(|| format!("the dictionary lacks the event {OUTCOME}"))?;
    Ok((telemetry, outcome))
}

fn bytes_of(slots: &[Slot]) -> usize {
    slots.iter().map(|slot| slot.bits).sum::<usize>() / 8
}

fn entry(parameter: &String) -> Element {
    tag("ParameterRefEntry").set("parameterRef", parameter)
}

fn entries(declared: &[Declared]) -> Vec<Element> {
    declared
        .iter()
        .flat_map(|it| &it.entries)
        .map(entry)
        .collect()
}

/// A container that extends `base` when the parameter `key` equals the item's id.
fn container(name: &str, item: &Item, entries: Vec<Element>, base: &str, key: &str) -> Element {
    let condition = tag("Comparison")
        .set("parameterRef", key)
        .set("value", item.id);
    let base = tag("BaseContainer")
        .set("containerRef", base)
        .child(condition.inside("RestrictionCriteria"));
    let severity = item.severity.map(|it| format!("{it:?}").to_lowercase());
    tag("SequenceContainer")
        .set("name", name)
        .set("shortDescription", &item.description)
        .children(severity.and_then(|it| ancillary(&[("severity", &it)])))
        .child(tag("EntryList").children(entries))
        .child(base)
}

impl Parameters {
    /// The entries for the data products of `packet`, which begin at the bit `start`, and for its CRC.
    fn periodic(
        &mut self,
        packet: &str,
        held: &[(&Product, Position)],
        start: usize,
        crc: &[Declared],
    ) -> Vec<Element> {
        let flags = held.iter().filter_map(|(it, _)| it.valid.as_ref());
        let mut tail: Vec<_> = flags.map(entry).collect();
        let has_optional = !tail.is_empty();
        let spare = Vec::from_iter(layout::after_validity(tail.len()));
        tail.extend(entries(&self.declare(packet, &spare, 0)));
        tail.extend(entries(crc));
        // Other readers take entries only in the order of their bytes, and without conditions.
        if self.reader == Reader::Any || !has_optional {
            let values = held.iter().flat_map(|(it, _)| entries(&it.values));
            return values.chain(tail).collect();
        }
        let from = |byte: usize, list: Vec<Element>| {
            let mut place = Some(located_at(start + 8 * byte));
            list.into_iter().map(move |it| it.children(place.take()))
        };
        let values = held.iter().flat_map(|(product, place)| {
            let list = from(place.bytes.start, entries(&product.values));
            list.map(|it| it.children(product.valid.as_deref().map(missing::only_if)))
        });
        let end = held.last().map_or(0, |(_, place)| place.bytes.end);
        from(end, tail).chain(values).collect()
    }

    /// Declares `slots`, which start `offset` bytes into their packet.
    fn declare(&mut self, owner: &str, slots: &[Slot], offset: usize) -> Vec<Declared> {
        let fixed = offset + bytes_of(slots) + layout::crc().bits / 8;
        let declare = |slot| self.declare_slot(owner, slot, fixed as isize);
        slots.iter().map(declare).collect()
    }

    fn declare_slot(&mut self, owner: &str, slot: &Slot, fixed_bytes: isize) -> Declared {
        let name = self.names.take(&format!("{owner}.{}", slot.name));
        let mut entries = vec![name.clone()];
        let plain = |slot: &Slot, reader| types::of(slot, Role::Parameter, reader == Reader::Yamcs);
        let ty = match slot.form {
            Form::Rest => types::sized_by(slot, "PKT_LEN", 1, 7 - fixed_bytes),
            Form::Counted => {
                let [length, fill] =
                    ["length", "fill"].map(|part| self.names.take(&format!("{name}.{part}")));
                let count = Slot::new(&length, Form::Unsigned, 8, "");
                self.add(&length, plain(&count, self.reader), "The bytes in use.");
                let zeros = types::sized_by(&count, &length, -1, slot.bits as isize / 8 - 1);
                self.add(&fill, zeros, "Unused.");
                let ty = types::sized_by(slot, &length, 1, 0);
                entries = vec![length, name.clone(), fill];
                ty
            }
            Form::Id(_) if self.reader == Reader::Any => {
                plain(&Slot::new("", Form::Unsigned, slot.bits, ""), self.reader)
            }
            _ => plain(slot, self.reader),
        };
        self.add(&name, ty, &slot.description);
        Declared { name, entries }
    }

    fn add(&mut self, name: &str, ty: Element, description: &str) {
        let parameter = tag("Parameter")
            .set("name", name)
            .set("parameterTypeRef", self.types.name(ty, name))
            .set("shortDescription", description);
        self.set.push(parameter);
    }
}
