//! A process waits for room on the downlink, and learns what was dropped.

use std::io::Read;
use std::time::Duration;

use flightd::assembly::{Input, World};
use flightd_components::dictionary::Kind;
use flightd_components::{Action, Timestamp, io, link};
use flightd_ipc::protocol::{Byte, LENGTH, MAX_REPLY, Reply, Request, peek_frame};
use flightd_ipc::server::{Limits, Server};
use flightd_rig::{Craft, S, Seen, peer};
use mio::net::UnixStream;
use mio::{Poll, Token};

const RADIO: &str = "[[link]]\nname = 'radio'\ntype = 'uart'\ndevice = 'a'\ndownlink_bps = 1200\n";
const FAST: &str = "[[link]]\nname = 'fast'\ntype = 'uart'\ndevice = 'b'\n";
const TCP: &str =
    "[[link]]\nname = 'radio'\ntype = 'tcp'\nlisten = '127.0.0.1:1'\ndownlink_bps = 1200\n";
const PROCESSES: &str = "[recorder]\n\
    [[process]]\nname = 'camera'\ninstance = 64\npackets = [{ name = 'image' }]\nevents = [{ name = 'shot' }]\n\
    [[process]]\nname = 'radar'\ninstance = 65\npackets = [{ name = 'image' }]\n";
const CAMERA: usize = 0;
const RADAR: usize = 1;
const HOUR: Duration = Duration::from_secs(3600);

/// A craft whose two processes are attached, and get their replies through a real server.
struct Bench {
    craft: Craft,
    sockets: [UnixStream; 2],
}

fn apid(process: usize) -> u16 {
    (64 + process as u16) * 16
}

impl Bench {
    fn new(links: &str) -> Self {
        let mut craft = Craft::new(&format!("tick_hz = 1\n{links}{PROCESSES}"));
        craft.checks_replay = true;
        craft.crash();
        let limits = Limits {
            clients: 2,
            queue_bytes: 4096,
        };
        let (mut server, poll) = (Server::new(limits, Token(0)), Poll::new().unwrap());
        let sockets = [(1, "camera"), (2, "radar")].map(|(connection, name)| {
            craft.handle(Input::Request(
                peer(connection),
                1,
                Request::Attach { name },
            ));
            let (ours, theirs) = UnixStream::pair().unwrap();
            server.admit(theirs, 0, true, true, poll.registry());
            ours
        });
        craft.world.server = Some(server);
        Self { craft, sockets }
    }

    fn request(&mut self, process: usize, request: Request) {
        let peer = peer(1 + process as u64);
        self.craft.handle(Input::Request(peer, 7, request));
    }

    fn offer(&mut self, process: usize, number: u8, timeout: Duration) {
        let (id, timeout_ms) = (apid(process), timeout.as_millis() as u32);
        let bytes = &[number; 1000];
        self.request(
            process,
            Request::Offer {
                id,
                timeout_ms,
                bytes,
            },
        );
    }

    /// The replies since the last call, in words.
    fn replies(&mut self, process: usize) -> Vec<String> {
        self.craft.world.server.as_mut().unwrap().flush();
        let (mut bytes, mut replies) = (Vec::new(), Vec::new());
        let _ = self.sockets[process].read_to_end(&mut bytes);
        while let Some(body) = peek_frame(&bytes, MAX_REPLY).unwrap() {
            replies.push(match Reply::read(body).unwrap() {
                (7, Reply::Refused { refusal, cause }) => format!("{refusal:?}: {cause}"),
                (7, Reply::Dropped { packets, events }) => format!("{packets} and {events}"),
                (_, reply) => format!("{reply:?}"),
            });
            bytes.drain(..LENGTH + body.len());
        }
        replies
    }

    /// Each of `processes` offers the numbers up to `count`, one after the other.
    fn transfer(&mut self, processes: &[usize], count: u8) {
        let (mut done, end) = ([0; 2], self.craft.time + HOUR);
        processes.iter().for_each(|it| self.offer(*it, 0, HOUR));
        while processes.iter().any(|it| done[*it] < count) {
            assert!(self.craft.step(end), "only {done:?} found room");
            for &process in processes {
                while let Some(reply) = self.replies(process).pop() {
                    assert_eq!(reply, "Done");
                    done[process] += 1;
                    if done[process] < count {
                        self.offer(process, done[process], HOUR);
                    }
                }
            }
        }
        self.craft.run(60 * S);
    }

    fn dropped(&mut self, process: usize) -> String {
        self.request(process, Request::Dropped);
        self.replies(process).concat()
    }

    fn flood(&mut self, count: u8) {
        (0..count).for_each(|it| {
            self.craft
                .publish(Kind::Packet, "camera.image", &[it; 1000])
        });
    }

    /// Takes the process and the number of each image that a link has sent.
    fn images(&mut self, link: usize) -> Vec<(usize, u8)> {
        let images = self.craft.take(|seen| match seen {
            Seen::Sent(index, line) if *index == link && line.len() > 1000 => {
                let packet = &line[line.len() - 1016..];
                Some((usize::from(packet[1] / 16), packet[500]))
            }
            _ => None,
        });
        images.into_iter().map(|it| it.1).collect()
    }
}

fn numbered(process: usize, count: u8) -> Vec<(usize, u8)> {
    (0..count).map(|number| (process, number)).collect()
}

#[test]
fn a_hundred_offers_cross_a_slow_and_a_fast_link_and_replay() {
    let mut bench = Bench::new(&format!("{FAST}{RADIO}"));
    bench.transfer(&[CAMERA], 100);
    assert_eq!(bench.images(0), numbered(CAMERA, 100));
    assert_eq!(bench.images(1), numbered(CAMERA, 100));
    assert_eq!(bench.dropped(CAMERA), "0 and 0");
    bench.craft.crash();
}

#[test]
fn a_process_that_does_not_wait_learns_its_own_drops() {
    let mut bench = Bench::new(&format!("{RADIO}{FAST}"));
    bench.flood(100);
    (0..1000).for_each(|_| bench.craft.publish(Kind::Event, "camera.shot", &[]));
    bench.craft.run(600 * S);
    let packets = 100 - bench.images(0).len();
    let sent = crate::timing::downlink(&mut bench.craft);
    let events = 1000
        - sent
            .iter()
            .filter(|it| it.event_id() == Some(0x4000))
            .count();
    assert!(packets > 90 && events > 500);
    assert_eq!(bench.dropped(CAMERA), format!("{packets} and {events}"));
    assert_eq!(bench.dropped(RADAR), "0 and 0");
}

#[test]
fn two_processes_take_turns_in_the_smallest_queue() {
    let mut bench = Bench::new(&format!("{RADIO}queue_bytes = 4096\n"));
    bench.transfer(&[CAMERA, RADAR], 10);
    let in_turn: Vec<_> = (0..10).flat_map(|it| [(CAMERA, it), (RADAR, it)]).collect();
    assert_eq!(bench.images(0), in_turn);
}

#[test]
fn a_process_and_a_playback_take_turns() {
    let mut bench = Bench::new(&format!("{RADIO}queue_bytes = 4096\n"));
    bench.craft.ok("!downlink.disable_forwarding");
    bench.flood(20);
    bench.craft.ok("downlink.enable_forwarding");
    bench.craft.ok("recorder.play 0 4000000000");
    bench.transfer(&[RADAR], 20);
    let mut images = bench.images(0);
    let first = |process| images.iter().position(|it| it.0 == process).unwrap();
    let last = |process| images.iter().rposition(|it| it.0 == process).unwrap();
    assert!(
        first(CAMERA) < last(RADAR) && first(RADAR) < last(CAMERA),
        "{images:?}"
    );
    images.retain(|it| it.0 == RADAR);
    assert_eq!(images, numbered(RADAR, 20));
}

#[test]
fn a_link_that_is_down_is_waited_for_only_if_no_other_is_up() {
    let mut bench = Bench::new(&format!("{RADIO}{FAST}"));
    bench.craft.handle(Input::Link(0, link::Input::Down(0)));
    bench.transfer(&[CAMERA], 20);
    assert_eq!(bench.images(1), numbered(CAMERA, 20));
    assert_eq!(bench.dropped(CAMERA), "12 and 0");

    bench.craft.handle(Input::Link(1, link::Input::Down(0)));
    bench.offer(CAMERA, 0, HOUR);
    bench.craft.run(60 * S);
    assert!(bench.replies(CAMERA).is_empty());
    bench.craft.handle(Input::Link(1, link::Input::Up));
    assert_eq!(bench.replies(CAMERA), ["Done"]);
}

#[test]
fn a_tcp_link_without_a_client_drops_unless_another_link_takes_the_packet() {
    for (other, dropped, reply) in [
        ("", "7 and 0", "Busy: no link that carries the packet is up"),
        (FAST, "3 and 0", "Done"),
    ] {
        let mut bench = Bench::new(&format!("{TCP}{other}"));
        // The link is busy with the events of the start, so these are still queued.
        bench.flood(3);
        bench.craft.handle(Input::Link(0, link::Input::Listening));
        bench.flood(4);
        assert_eq!(bench.dropped(CAMERA), dropped);
        bench.offer(CAMERA, 0, Duration::ZERO);
        assert_eq!(bench.replies(CAMERA), [reply]);
    }
}

#[test]
fn while_the_transmitter_is_off_offers_wait_and_all_else_that_is_not_muted_is_dropped() {
    let mut bench = Bench::new(RADIO);
    bench.craft.ok("!downlink.disable_forwarding");
    bench.flood(2);
    bench.craft.publish(Kind::Event, "camera.shot", &[]);
    bench.craft.ok("!telemetry.mute_event camera.shot");
    bench.craft.publish(Kind::Event, "camera.shot", &[]);
    bench.offer(CAMERA, 8, 10 * S);
    bench.offer(CAMERA, 9, HOUR);
    bench.craft.run(9 * S);
    assert!(bench.replies(CAMERA).is_empty());
    bench.craft.run(2 * S);
    assert_eq!(bench.replies(CAMERA), ["Busy: the transmitter is off"]);

    bench.craft.ok("downlink.enable_forwarding");
    bench.craft.run(60 * S);
    assert_eq!(bench.replies(CAMERA), ["Done"]);
    assert_eq!(bench.images(0), [(CAMERA, 9)]);
    assert_eq!(bench.dropped(CAMERA), "2 and 1");
}

#[test]
fn an_offer_is_discarded_with_its_connection_and_not_taken_by_a_daemon_that_is_ending() {
    let mut bench = Bench::new(RADIO);
    bench.craft.handle(Input::Link(0, link::Input::Down(0)));
    bench.offer(CAMERA, 0, HOUR);
    bench.offer(RADAR, 0, HOUR);
    bench.craft.handle(Input::Disconnected(1));
    bench.craft.handle(Input::Link(0, link::Input::Up));
    bench.craft.run(60 * S);
    assert_eq!(bench.images(0), [(RADAR, 0)]);
    assert_eq!(bench.replies(RADAR), ["Done"]);

    bench.craft.handle(Input::Link(0, link::Input::Down(0)));
    bench.offer(RADAR, 1, HOUR);
    bench.craft.stop();
    bench.craft.handle(Input::Link(0, link::Input::Up));
    assert!(bench.replies(RADAR).is_empty());
}

#[test]
fn an_offer_is_refused_at_once_if_it_is_undeclared_too_long_one_too_many_or_from_no_process() {
    let mut bench = Bench::new(RADIO);
    bench.craft.handle(Input::Link(0, link::Input::Down(0)));
    for (id, bytes) in [(apid(RADAR), &[][..]), (apid(CAMERA), &[0; 1247])] {
        let timeout_ms = u32::MAX;
        bench.request(
            CAMERA,
            Request::Offer {
                id,
                timeout_ms,
                bytes,
            },
        );
    }
    (0..9).for_each(|number| bench.offer(CAMERA, number, HOUR));
    bench.craft.handle(Input::Disconnected(1));
    bench.offer(CAMERA, 0, HOUR);
    bench.request(CAMERA, Request::Dropped);
    let expected = [
        "Invalid: the process declares no packet with the id 1040",
        "Invalid: image takes 1246 bytes",
        "Invalid: 8 packets of this process are already waiting",
        "Denied: only an attached process may do this",
        "Denied: only an attached process may do this",
    ];
    assert_eq!(bench.replies(CAMERA), expected);
}

#[test]
fn waiting_for_room_and_dropping_allocate_nothing() {
    let mut bench = Bench::new(RADIO);
    let (now, assembly) = (bench.craft.now(), &mut bench.craft.assembly);
    let (id, bytes) = (apid(CAMERA), &[0; 1000]);
    let offer = |timeout_ms| Request::Offer {
        id,
        timeout_ms,
        bytes,
    };
    let kind = Byte(Kind::Packet);
    let requests = [
        offer(0),
        offer(0),
        Request::Publish { kind, id, bytes },
        Request::Dropped,
    ];
    let counted = allocation_counter::measure(|| {
        for request in [requests; 20].as_flattened().iter().chain(&[offer(1000)]) {
            assembly.handle(now, Input::Request(peer(1), 7, *request), &mut Nowhere);
        }
    });
    assert_eq!(counted.count_total, 0);
    assert!(assembly.link(0).unwrap().dropped(64).packets > 0);
}

struct Nowhere;

impl World for Nowhere {
    fn item(&mut self, _: Kind, _: u16, _: Timestamp, _: &[u8]) {}
    fn packet(&mut self, _: &[u8], _: bool) {}
    fn reply(&mut self, _: u64, _: u32, _: &Reply) {}
    fn store(&mut self, _: &[u8]) {}
    fn submit(&mut self, _: io::Caller, _: io::Request, _: &[u8]) {}
    fn act(&mut self, _: Action) {}
}
