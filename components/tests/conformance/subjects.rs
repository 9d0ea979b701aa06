//! Builds the five components from a trace's `init` line, and gives them its inputs.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::str::FromStr;

use flightd_components::depacketizer::Depacketizer;
use flightd_components::dictionary::Interface;
use flightd_components::fault_correction::{FaultCorrection, FaultResponse};
use flightd_components::forwarder::{Forwarder, State};
use flightd_components::protector::Protector;
use flightd_components::router::{Router, Sizes};
use flightd_components::{
    AnyInstance, Bases, Bytes, Command, CommandId, Component, Data, Fault, FaultId, Instance,
    Response, Status, Timestamp,
};

use crate::replay::Transcript;

pub enum Subject {
    Depacketizer(Instance<Depacketizer>),
    Protector(Instance<Protector>),
    Router(Instance<Router>),
    FaultCorrection(Instance<FaultCorrection>),
    Forwarder(Instance<Forwarder>),
}

fn number<T: FromStr<Err: Debug>>(text: &str) -> T {
    text.parse().unwrap()
}

fn bytes(text: &str) -> Vec<u8> {
    hex::decode(text.trim_matches('-')).unwrap()
}

fn list(text: &str) -> impl Iterator<Item = &str> {
    text.split(',').filter(|item| *item != "-")
}

fn command(words: &[&str]) -> Command {
    let arguments = Bytes::new(&bytes(words[2])).unwrap();
    Command {
        source_id: number(words[0]),
        id: CommandId(number(words[1])),
        arguments,
    }
}

fn response(words: &[&str]) -> Response {
    let mut statuses = (0..).map_while(|value| Status::take(&mut &[value][..]));
    Response {
        source_id: number(words[0]),
        registration_id: number(words[1]),
        command_id: CommandId(number(words[2])),
        status: statuses
            .find(|status| status.to_string() == words[3])
            .unwrap(),
    }
}

fn row(text: &str) -> FaultResponse {
    let words: Vec<_> = text.split(':').collect();
    FaultResponse {
        fault: FaultId(number(words[0])),
        latching: words[1] == "latching",
        enabled: words[2] == "enabled",
        command: command(&words[3..]),
    }
}

fn mount<C: Component>(
    component: Option<C>,
    bases: Bases,
    kind: fn(Instance<C>) -> Subject,
) -> (Option<Subject>, Transcript) {
    let subject = component.map(|component| kind(Instance::new(component, bases)));
    let lines = subject
        .is_none()
        .then(|| "init_refused".into())
        .into_iter()
        .collect();
    (
        subject,
        Transcript {
            interface: Interface::of::<C>(),
            bases,
            lines,
            full: Default::default(),
        },
    )
}

impl Subject {
    /// The component, unless it refuses these keys.
    pub fn new(keys: &BTreeMap<&str, &str>) -> (Option<Self>, Transcript) {
        let bases = Bases {
            command: number(keys["command_base"]),
            event: number(keys["event_base"]),
            product: number(keys["product_base"]),
            fault: 0,
            packet: keys.get("packet_base").map_or(0, |base| number(base)),
        };
        match keys["component"] {
            "ccsds_command_depacketizer" => {
                mount(Some(Depacketizer::default()), bases, Self::Depacketizer)
            }
            "command_protector" => {
                let protected: Vec<_> = list(keys["protected"])
                    .map(|id| CommandId(number(id)))
                    .collect();
                mount(Protector::new(&protected).ok(), bases, Self::Protector)
            }
            "command_router" => {
                let sizes = Sizes {
                    queue_bytes: number(keys["queue_bytes"]),
                    max_commands: number(keys["max_commands"]),
                    command_outputs: number(keys["command_outputs"]),
                    response_outputs: number(keys["response_outputs"]),
                };
                mount(Router::new(sizes).ok(), bases, Self::Router)
            }
            "fault_correction" => {
                let table: Vec<_> = list(keys["table"]).map(row).collect();
                mount(
                    FaultCorrection::new(&table, number(keys["queue_bytes"])).ok(),
                    bases,
                    Self::FaultCorrection,
                )
            }
            "forwarder" => {
                let start = if keys["start"] == "enabled" {
                    State::Enabled
                } else {
                    State::Disabled
                };
                mount(Some(Forwarder::new(start)), bases, Self::Forwarder)
            }
            other => panic!("unknown component {other}"),
        }
    }

    fn instance(&mut self) -> &mut dyn AnyInstance {
        match self {
            Self::Depacketizer(instance) => instance,
            Self::Protector(instance) => instance,
            Self::Router(instance) => instance,
            Self::FaultCorrection(instance) => instance,
            Self::Forwarder(instance) => instance,
        }
    }

    /// Carries out one input line.
    pub fn take(&mut self, words: &[&str], bus: &mut Transcript) {
        let mut queued = Ok(());
        match (words, self) {
            (["set_up"], any) => any.instance().set_up(bus),
            (["tick"], any) => any.instance().tick(bus),
            (["dispatch"], any) => any.instance().dispatch(bus),
            (["dispatch_one"], any) => drop(any.instance().dispatch_one(bus)),
            (["command", rest @ ..], any) => queued = any.instance().receive(&command(rest), bus),
            (["repeat", count, input @ ..], any) => {
                for _ in 0..number::<u32>(count) {
                    any.take(input, bus);
                    any.instance().dispatch(bus);
                    bus.lines.clear();
                }
            }
            (["peer", port @ .., "full"], _) => drop(bus.full.insert(port.join(" "))),
            (["peer", port @ .., "ready"], _) => drop(bus.full.remove(&port.join(" "))),
            (["ccsds", packet], Self::Depacketizer(it)) => {
                it.with(bus, |it, out| {
                    it.depacketize(&bytes(packet), &mut Command::missing(0), out)
                });
            }
            (["forward", rest @ ..], Self::Protector(it)) => {
                it.with(bus, |it, out| it.forward(&command(rest), out))
            }
            (["route", rest @ ..], Self::Router(it)) => {
                queued = it.with(bus, |it, out| it.route(&command(rest), out))
            }
            (["route_sync", rest @ ..], Self::Router(it)) => {
                it.with(bus, |it, out| it.route_now(&command(rest), out))
            }
            (["response", rest @ ..], Self::Router(it)) => {
                queued = it.with(bus, |it, out| it.respond(response(rest), out))
            }
            (["loop_back", rest @ ..], Self::Router(it)) => {
                it.with(bus, |it, out| it.loop_back(response(rest), out))
            }
            (["fault", seconds, subseconds, id, parameters], Self::FaultCorrection(it)) => {
                let fault = Fault {
                    time: Timestamp {
                        seconds: number(seconds),
                        subseconds: number(subseconds),
                    },
                    id: FaultId(number(id)),
                    parameters: Bytes::new(&bytes(parameters)).unwrap(),
                };
                queued = it.with(bus, |it, out| it.fault(&fault, out));
            }
            (["data", item], Self::Forwarder(it)) => bus
                .lines
                .extend(it.forward(item).map(|item| format!("data {item}"))),
            _ => panic!("unknown input {words:?}"),
        }
        if queued.is_err() {
            bus.lines.push_back("queue_full".into());
        }
    }
}
