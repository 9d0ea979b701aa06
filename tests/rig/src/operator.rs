//! What a test does to a craft by name: commands, the work of a process, and a look at telemetry.

use std::time::Duration;

use flightd::assembly::Input;
use flightd_components::Status;
use flightd_components::dictionary::{Argument, Kind};
use flightd_components::io::HostRequest;
use flightd_ipc::protocol::{Byte, Request};
use flightd_wire::framing::SYNC_WORD;
use flightd_wire::{CommandPacket, SequenceCount};

use crate::{Craft, OPERATOR, S, Seen, peer};

impl Craft {
    pub fn id(&self, kind: Kind, name: &str) -> u16 {
        self.assembly.dictionary().find(kind, name).unwrap().id
    }

    /// The id and the arguments of `name argument...`. Behind a `>` stands a command to be stored.
    pub fn encode(&self, line: &str) -> (u16, Vec<u8>) {
        let inner = line.split_once(" > ").map(|(outer, inner)| {
            let (id, arguments) = self.encode(inner);
            format!("{outer} {id} 0x{}", hex::encode(arguments))
        });
        let mut words = inner.as_deref().unwrap_or(line).split(' ');
        let dictionary = self.assembly.dictionary();
        let item = dictionary.find(Kind::Command, words.next().unwrap());
        let item = item.unwrap();
        let arguments: Vec<_> = words.map(|value| Argument { name: None, value }).collect();
        let arguments = dictionary.encode(item, &arguments).unwrap();
        (item.id, arguments.to_vec())
    }

    /// Sends a command over the socket, armed if the line opens with `!`, and gives its tag.
    pub fn post(&mut self, line: &str) -> u32 {
        let (id, arguments) = self.encode(line.trim_start_matches('!'));
        self.tag += 1;
        let request = Request::Command {
            arm: line.starts_with('!'),
            id,
            arguments: &arguments,
        };
        self.handle(Input::Request(OPERATOR, self.tag, request));
        self.tag
    }

    /// Takes the answer to a [`post`](Self::post), if it has come.
    pub fn answer(&mut self, tag: u32) -> Option<Status> {
        let answers = self.take(|seen| match *seen {
            Seen::Answer(u64::MAX, other, status) if other == tag => Some(status),
            _ => None,
        });
        answers.first().map(|(_, status)| *status)
    }

    /// Goes on just until the command is answered.
    pub fn send(&mut self, line: &str) -> Status {
        let (tag, end) = (self.post(line), self.time + 600 * S);
        loop {
            match self.answer(tag) {
                Some(status) => return status,
                None => assert!(self.step(end), "{line} has no answer"),
            }
        }
    }

    #[track_caller]
    pub fn ok(&mut self, line: &str) {
        assert_eq!(self.send(line), Status::Success, "{line}");
    }

    /// A command with this sequence count, behind its sync word.
    pub fn framed(&self, sequence: u16, line: &str) -> Vec<u8> {
        let (id, arguments) = self.encode(line);
        let packet = CommandPacket {
            sequence: SequenceCount::new(sequence),
            id,
            arguments: &arguments,
        };
        [&SYNC_WORD, &packet.to_bytes()[..]].concat()
    }

    /// Sends a command over the first link.
    pub fn uplink(&mut self, line: &str) {
        self.receive(0, &self.framed(1, line));
    }

    /// The connection 1 attaches as the process `name`.
    pub fn attach(&mut self, name: &str) {
        self.handle(Input::Request(peer(1), 1, Request::Attach { name }));
    }

    /// That process publishes an item.
    pub fn publish(&mut self, kind: Kind, name: &str, bytes: &[u8]) {
        let (id, kind) = (self.id(kind, name), Byte(kind));
        let request = Request::Publish { kind, id, bytes };
        self.handle(Input::Request(peer(1), 0, request));
    }

    /// That process answers the commands that it has been given. Tells how many they were.
    pub fn execute(&mut self, success: bool) -> usize {
        let tickets = self.take(|seen| match *seen {
            Seen::Execute(ticket, _) => Some(ticket),
            _ => None,
        });
        for &(_, ticket) in &tickets {
            let outcome = Request::Outcome { ticket, success };
            self.handle(Input::Request(peer(1), 0, outcome));
        }
        tickets.len()
    }

    /// Takes what `wanted` picks of all that has been seen, each with its uptime.
    pub fn take<T>(&mut self, wanted: impl Fn(&Seen) -> Option<T>) -> Vec<(Duration, T)> {
        let mut taken = Vec::new();
        self.world.seen.retain(|(at, seen)| {
            let picked = wanted(seen).map(|it| taken.push((*at, it)));
            picked.is_none()
        });
        taken
    }

    /// Takes the events of this name that have come so far: their uptimes, and their fields in words.
    pub fn timed(&mut self, name: &str) -> Vec<(Duration, String)> {
        let wanted = self.id(Kind::Event, name);
        let events = self.take(|seen| match seen {
            Seen::Event(id, fields) if *id == wanted => Some(fields.clone()),
            _ => None,
        });
        let dictionary = self.assembly.dictionary();
        let item = dictionary.item(Kind::Event, wanted).unwrap();
        let words = |(at, fields): (_, Vec<u8>)| (at, dictionary.words(item, &fields).to_string());
        events.into_iter().map(words).collect()
    }

    pub fn events(&mut self, name: &str) -> Vec<String> {
        self.timed(name).into_iter().map(|it| it.1).collect()
    }

    /// The values of `router.noop_arg` that have run since the last call.
    pub fn noops(&mut self) -> Vec<u16> {
        let events = self.events("router.noop_arg_received");
        events.iter().map(|it| it.parse().unwrap()).collect()
    }

    /// What the root helper was asked for since the last call.
    pub fn asked(&mut self) -> Vec<HostRequest> {
        let asked = self.take(|seen| match *seen {
            Seen::Asked(request) => Some(request),
            _ => None,
        });
        asked.into_iter().map(|it| it.1).collect()
    }

    /// The latest value of a data product, in words.
    pub fn get(&self, name: &str) -> String {
        let dictionary = self.assembly.dictionary();
        let item = dictionary.find(Kind::Product, name).unwrap();
        let mut latest = self.assembly.products().latest();
        match latest.find(|it| it.0 == item.id) {
            Some((.., bytes)) if !item.is_missing(bytes) => {
                dictionary.words(item, bytes).to_string()
            }
            _ if item.optional => "missing".into(),
            _ => panic!("{name} has no value"),
        }
    }

    /// The same without its unit, if it is a whole number.
    pub fn number(&self, name: &str) -> Option<u32> {
        self.get(name).split(' ').next()?.parse().ok()
    }

    pub fn is_transmitting(&self) -> bool {
        self.get("downlink.forwarding_state") == "enabled"
    }
}
