//! The ground pass in `tests/data/uplink`, over each kind of link.

use flightd_components::Status::{self, *};
use flightd_components::dictionary::Kind;
use flightd_tests::{Daemon, Ground, Pty, Received, Socket, free_address, recording};
use flightd_wire::framing::Framing;

const OUTCOMES: [Status; 16] = [
    Success,
    Success,
    Failure,
    ValidationError,
    Success,
    Rejected,
    Success,
    Success,
    Rejected,
    Success,
    Success,
    Success,
    IdError,
    Failure,
    Success,
    LengthError,
];
/// The command that switches the transmitter off.
const MUTED: u16 = 11;
const COUNTS: [(&str, u16); 6] = [
    ("depacketizer.accepted_packet_count", 16),
    ("protector.protected_command_reject_count", 2),
    ("protector.protected_command_forward_count", 1),
    ("router.command_receive_count", 15),
    ("router.command_success_count", 10),
    ("router.command_failure_count", 5),
];

/// The sequence count, id and status of each command.
fn expected() -> Vec<(u16, u16, u8)> {
    let ids = recording("packets.hex")
        .into_iter()
        .map(|packet| u16::from_be_bytes([packet[8], packet[9]]));
    (1..)
        .zip(ids)
        .zip(OUTCOMES)
        .map(|((sequence, id), status)| (sequence, id, status as u8))
        .collect()
}

/// A subscriber to start before the pass.
pub fn subscriber(daemon: &Daemon) -> Socket {
    let mut socket = daemon.connect();
    socket.subscribe("system.command_outcome");
    socket
}

/// Checks that the subscriber saw the outcomes of the whole pass, and that the counts are right.
pub fn check_on_board(subscriber: &mut Socket) {
    let number = |bytes: &[u8]| u16::from_be_bytes([bytes[0], bytes[1]]);
    let mut seen: Vec<_> = (0..16)
        .map(|_| subscriber.item().bytes)
        .map(|b| (number(&b), number(&b[2..]), b[4]))
        .collect();
    seen.sort();
    assert_eq!(seen, expected());
    for (name, count) in COUNTS {
        assert_eq!(subscriber.count(name), u64::from(count), "{name}");
    }
}

/// Whether the last housekeeping packet has the counts of the whole pass, and every outcome is there.
pub fn is_complete(received: &Received, subscriber: &Socket) -> bool {
    let dictionary = &subscriber.dictionary;
    let housekeeping = dictionary.item(Kind::Packet, 129).unwrap();
    let has = |data, (name, count): (&str, u16)| {
        dictionary
            .split(housekeeping, data)
            .any(|(product, value)| product.name == name && value == count.to_be_bytes())
    };
    received.outcomes.len() >= 15
        && received
            .data_of(129)
            .last()
            .is_some_and(|data| COUNTS.iter().all(|count| has(data, *count)))
}

/// Checks what came down the line.
pub fn check_on_the_line(received: &Received) {
    let mut outcomes = received.outcomes.clone();
    outcomes.sort();
    assert_eq!(
        outcomes,
        expected()
            .into_iter()
            .filter(|outcome| outcome.0 != MUTED)
            .collect::<Vec<_>>()
    );
    assert_eq!(
        received.data_of(32),
        [[0, 0, 5, 1, 0]; 2],
        "the protector's error packets"
    );
    assert_eq!(
        received.count(0x030D),
        1,
        "router.noop_response_forwarding_success"
    );
}

fn fly(daemon: &Daemon, ground: &mut Ground, chunk: usize) {
    let mut subscriber = subscriber(daemon);
    ground
        .framed(&recording("packets.hex"))
        .chunks(chunk)
        .for_each(|bytes| ground.write(bytes));
    check_on_board(&mut subscriber);
    check_on_the_line(ground.wait_for("the counts of the pass", |received| {
        is_complete(received, &subscriber)
    }));
}

#[test]
fn the_pass_runs_over_a_uart_in_one_write_and_byte_by_byte() {
    for chunk in [usize::MAX, 1] {
        let pty = Pty::new();
        fly(
            &Daemon::start(&pty.link()),
            &mut Ground::serial(&pty),
            chunk,
        );
    }
}

#[test]
fn the_pass_runs_over_kiss_in_one_write_and_byte_by_byte() {
    for chunk in [usize::MAX, 1] {
        let pty = Pty::new();
        let daemon = Daemon::start(&(pty.link() + "framing = \"kiss\""));
        fly(&daemon, &mut Ground::new(pty.master, Framing::Kiss), chunk);
    }
}

#[test]
fn the_pass_runs_over_tcp_in_one_write_and_byte_by_byte() {
    for chunk in [usize::MAX, 1] {
        let address = free_address();
        let daemon = Daemon::start(&format!(
            "[[link]]\nname = \"umbilical\"\ntype = \"tcp\"\nlisten = \"{address}\""
        ));
        fly(&daemon, &mut Ground::tcp(address), chunk);
    }
}

#[test]
fn the_pass_runs_over_udp_in_one_datagram() {
    let (mut ground, link) = Ground::udp();
    fly(&Daemon::start(&link), &mut ground, usize::MAX);
}

#[test]
fn the_pass_runs_over_udp_with_a_datagram_for_each_packet() {
    let (mut ground, link) = Ground::udp();
    let daemon = Daemon::start(&link);
    let mut subscriber = subscriber(&daemon);
    recording("packets.hex")
        .iter()
        .for_each(|packet| ground.write(packet));
    check_on_board(&mut subscriber);
    check_on_the_line(ground.wait_for("the counts of the pass", |received| {
        is_complete(received, &subscriber)
    }));
}
