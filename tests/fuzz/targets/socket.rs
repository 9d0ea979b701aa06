//! Bytes of three clients, through the real server into the real assembly.

#![no_main]

use std::io::{Read, Write};
use std::time::Duration;

use flightd::assembly::Input;
use flightd_components::Status;
use flightd_components::dictionary::Kind;
use flightd_fuzz::{FULL, bit, file, join, pass, sow, steps};
use flightd_ipc::protocol::{Byte, LENGTH, MAX_REPLY, Reply, Request, VERSION, peek_frame};
use flightd_ipc::server::{Limits, Server, Turn};
use flightd_rig::{Craft, LAUNCH, Seen};
use mio::net::UnixStream;
use mio::{Events, Poll, Token};

/// The client that may only listen.
const GUEST: usize = 2;
const ARM: u16 = 0x0600;

libfuzzer_sys::fuzz_target!(init: sow(seeds), |input: &[u8]| run(input));

fn run(input: &[u8]) {
    let mut craft = flightd_fuzz::start(&FULL, &[], LAUNCH);
    craft.world.server = Some(Server::new(
        Limits {
            clients: 8,
            queue_bytes: 4096,
        },
        Token(0),
    ));
    let mut rig = Rig {
        craft,
        poll: Poll::new().unwrap(),
        clients: Default::default(),
        commands: Vec::new(),
    };
    for (action, bytes) in steps(input) {
        let who = usize::from(action & 3) % 3;
        rig.send(who, &message(action >> 2 & 3, bytes));
        if bit(action, 4) {
            rig.clients[who] = None;
        }
        rig.serve();
        if bit(action, 5) {
            pass(
                &mut rig.craft,
                Duration::from_millis(700) * u32::from(action >> 6),
            );
        }
    }

    let Rig {
        mut craft,
        mut commands,
        ..
    } = rig;
    pass(&mut craft, Duration::from_secs(3600));
    for (_, seen) in std::mem::take(&mut craft.world.seen) {
        let Seen::Answer(connection, tag, status) = seen else {
            continue;
        };
        let place = commands
            .iter()
            .position(|it| (it.connection, it.tag) == (connection, tag));
        let command = commands.remove(place.expect("no command is answered twice"));
        assert_eq!(status == Status::Denied, !command.is_allowed, "{command:?}");
        assert!(
            !command.lacks_arm || status != Status::Success,
            "{command:?}"
        );
    }
    assert!(commands.is_empty(), "never answered: {commands:?}");
    craft.ok("!router.noop");
}

/// The bytes as they are, behind their length, as a command, or as an item to publish.
fn message(shape: u8, bytes: &[u8]) -> Vec<u8> {
    match (shape, bytes) {
        (1, _) => [&(bytes.len() as u32).to_be_bytes(), bytes].concat(),
        (2, [arm, high, low, arguments @ ..]) => frame(Request::Command {
            arm: bit(*arm, 0),
            id: u16::from_be_bytes([*high, *low]),
            arguments,
        }),
        (3, [kind, high, low, bytes @ ..]) => frame(Request::Publish {
            kind: Byte(Kind::ALL[usize::from(*kind) % Kind::ALL.len()]),
            id: u16::from_be_bytes([*high, *low]),
            bytes,
        }),
        _ => bytes.into(),
    }
}

fn frame(request: Request) -> Vec<u8> {
    let mut frame = Vec::new();
    request.write(1, &mut frame);
    frame
}

#[derive(Debug)]
struct Command {
    connection: u64,
    /// Its own, whatever the client chose.
    tag: u32,
    is_allowed: bool,
    is_arm: bool,
    lacks_arm: bool,
}

struct Rig {
    craft: Craft,
    poll: Poll,
    /// Each with what it has read of a reply that is not whole yet.
    clients: [Option<(UnixStream, Vec<u8>)>; 3],
    commands: Vec<Command>,
}

impl Rig {
    fn send(&mut self, who: usize, bytes: &[u8]) {
        let (stream, _) = self.clients[who].get_or_insert_with(|| {
            let (mut own, other) = UnixStream::pair().unwrap();
            let server = self.craft.world.server.as_mut().unwrap();
            server.admit(
                other,
                who as u32,
                who != GUEST,
                who != GUEST,
                self.poll.registry(),
            );
            own.write_all(&frame(Request::Hello { version: VERSION }))
                .unwrap();
            (own, Vec::new())
        });
        if stream.write_all(bytes).is_err() {
            self.clients[who] = None;
        }
    }

    fn server(&mut self) -> &mut Server {
        self.craft.world.server.as_mut().unwrap()
    }

    fn serve(&mut self) {
        let mut events = Events::with_capacity(8);
        self.poll.poll(&mut events, Some(Duration::ZERO)).unwrap();
        events.iter().for_each(|event| self.server().wake(event));
        while self.server().has_work() {
            let mut from = 0;
            while let Some(place) = self.server().next_place(from) {
                self.turn(place);
                let server = self.craft.world.server.as_mut().unwrap();
                if let Some(peer) = server.end_turn(place, self.poll.registry()) {
                    self.craft.handle(Input::Disconnected(peer.connection));
                }
                from = place + 1;
            }
            self.server().flush();
        }

        for (stream, bytes) in self.clients.iter_mut().flatten() {
            let _ = stream.read_to_end(bytes);
            while let Some(body) = peek_frame(bytes, MAX_REPLY).unwrap() {
                Reply::read(body).expect("all that the daemon sends is a reply");
                bytes.drain(..LENGTH + body.len());
            }
        }
    }

    fn turn(&mut self, place: usize) {
        let (
            Craft {
                assembly, world, ..
            },
            mut body,
        ) = (&mut self.craft, Vec::new());
        let server = world.server.as_mut().unwrap();
        let Turn::Request(peer, given, request) =
            server.turn(place, &mut body, assembly.dictionary(), assembly.products())
        else {
            return;
        };
        let tag = self.commands.len() as u32 + 1;
        if let Request::Command { arm, id, .. } = request {
            let protected = FULL
                .dictionary
                .item(Kind::Command, id)
                .is_some_and(|it| it.is_protected());
            let has_armed = self
                .commands
                .iter()
                .any(|it| it.connection == peer.connection && it.is_arm);
            self.commands.push(Command {
                connection: peer.connection,
                tag,
                is_allowed: peer.may_command,
                is_arm: id == ARM,
                lacks_arm: protected && !arm && !has_armed,
            });
        }
        self.craft.handle(Input::Request(peer, tag, request));

        let mut again = Vec::new();
        request.write(given, &mut again);
        assert_eq!(again[LENGTH..], body, "a request has one spelling");
    }
}

fn seeds() -> Vec<Vec<u8>> {
    let golden: serde_json::Value = serde_json::from_slice(&file("ipc/tests/golden.json")).unwrap();
    let request = |name: &str| {
        (
            0,
            hex::decode(golden["requests"][name].as_str().unwrap().replace(' ', "")).unwrap(),
        )
    };
    let names = golden["requests"].as_object().unwrap().keys();
    let mut seeds: Vec<_> = names
        .map(|name| join([request("attach"), request(name)]))
        .collect();
    for (kind, shape) in [
        (Kind::Command, 2),
        (Kind::Event, 3),
        (Kind::Product, 3),
        (Kind::Fault, 3),
    ] {
        let items = FULL.dictionary.items(kind).iter();
        for item in items.filter(|item| kind == Kind::Command || item.name.starts_with("camera.")) {
            let first = if kind == Kind::Command { 1 } else { kind as u8 };
            let bytes = [
                &[first],
                &item.id.to_be_bytes()[..],
                &vec![1; item.size().min(16)],
            ]
            .concat();
            seeds.push(join([
                request("attach"),
                (shape << 2, bytes),
                request("outcome"),
            ]));
        }
    }
    seeds
}
