//! Bad packets, damaged framing, bursts and floods on the uplink.

use std::io::Write;
use std::net::{SocketAddr, TcpStream};

use flightd_components::Status::{LengthError, Success};
use flightd_tests::{Daemon, Ground, NOOP, Pty, command, free_address, wait_for};
use flightd_wire::framing::Framing;
use nix::sys::signal::Signal;

const ERROR_PACKETS: u16 = 16;
const NOOP_RECEIVED: u16 = 0x030A;

pub fn noop(sequence: u16) -> Vec<u8> {
    command(sequence, 0x0300, &[])
}

pub fn noops(count: u16) -> Vec<Vec<u8>> {
    (0..count).map(noop).collect()
}

/// `router.noop` in `length` bytes with a right checksum, after `change` has had its way.
pub fn packet(length: usize, change: impl Fn(&mut [u8])) -> Vec<u8> {
    let mut packet = NOOP.to_vec();
    packet.resize(length, 0x55);
    packet[4..6].copy_from_slice(&(length as u16 - 7).to_be_bytes());
    change(&mut packet);
    packet[7] ^= packet.iter().fold(0xFF, |sum, byte| sum ^ byte);
    packet
}

/// A TCP link named `umbilical`. More keys may follow.
pub fn tcp_link() -> (SocketAddr, String) {
    let address = free_address();
    let link = format!("[[link]]\nname = 'umbilical'\ntype = 'tcp'\nlisten = '{address}'\n");
    (address, link)
}

pub fn on_a_uart(keys: &str) -> (Daemon, Ground) {
    let pty = Pty::new();
    (Daemon::start(&(pty.link() + keys)), Ground::serial(&pty))
}

fn bytes(text: &str) -> Vec<u8> {
    hex::decode(text.replace(' ', "")).unwrap()
}

#[test]
fn each_bad_packet_gives_its_event_and_its_error_packet_and_the_next_command_runs() {
    let cases = [
        (bytes("1808c0010003002f0300"), 0, "1808c0010003002f 01 2f"),
        (packet(10, |it| it[0] = 0x08), 1, "0808c0010003"),
        (packet(9, |_| ()), 2, "1808c0010002 00000003 00000004"),
        (
            packet(10, |it| it[6] = 5),
            2,
            "1808c0010003 ffffffff 00000004",
        ),
        (packet(266, |_| ()), 3, "1808c0010103 00000100 000000ff"),
        (packet(10, |it| it[0] = 0x10), 4, "1008c0010003"),
    ];
    let (address, link) = tcp_link();
    let over_tcp = (Daemon::start(&link), Ground::tcp(address));
    for (daemon, mut ground) in [on_a_uart(""), over_tcp] {
        for (number, (bad, event, fields)) in cases.iter().enumerate() {
            ground.send(&[bad, &noop(number as u16)]);
            assert_eq!(ground.outcome(number as u16), Success as u8);
            let received = ground.wait_for("the error packet", |received| {
                received.data_of(ERROR_PACKETS).len() > number
            });
            assert_eq!(received.data_of(ERROR_PACKETS)[number..], [bad]);
            let reports = received.events.iter().filter(|it| it.id >> 8 == 1);
            let reports: Vec<_> = reports.map(|it| (it.id, it.fields.clone())).collect();
            assert_eq!(reports[number..], [(0x0100 + event, bytes(fields))]);
        }
        let mut socket = daemon.connect();
        assert_eq!(socket.count("depacketizer.rejected_packet_count"), 6);
        assert_eq!(socket.count("router.command_receive_count"), 6);
    }
}

#[test]
fn pad_bytes_are_no_arguments_and_the_largest_command_reaches_its_component() {
    let (_daemon, mut ground) = on_a_uart("");
    ground.send(&[
        packet(10 + 127, |it| it[6] = 127),
        packet(10 + 255 + 127, |it| (it[3], it[6]) = (2, 127)),
    ]);
    assert_eq!(ground.outcome(1), Success as u8);
    assert_eq!(ground.outcome(2), LengthError as u8);
}

#[test]
fn a_false_length_or_a_cut_packet_is_counted_and_the_commands_behind_it_run_once() {
    for (damage, link_errors, rejected) in [
        ("fed4afee 1808c001ffff", 1, 0),
        ("fed4afee 1808c00104b0", 1, 0),
        ("fed4afee 1808c0020007000203", 0, 1),
        ("fed4afee", 1, 0),
        ("00 fe fed4 fed4af", 0, 0),
    ] {
        let (daemon, mut ground) = on_a_uart("");
        ground.write(&[bytes(damage), ground.framed(&noops(2))].concat());
        ground.outcome(1);
        ground.send(&[noop(2)]);
        ground.outcome(2);
        let outcomes = [0, 1, 2].map(|sequence| (sequence, 0x0300, Success as u8));
        assert_eq!(ground.received().outcomes, outcomes, "{damage}");

        let mut socket = daemon.connect();
        let counts = [
            "radio.rx_error_count",
            "depacketizer.rejected_packet_count",
            "radio.rx_discarded_byte_count",
        ];
        assert_eq!(
            counts.map(|name| socket.count(name)),
            [link_errors, rejected, bytes(damage).len() as u64],
            "{damage}"
        );
    }
}

#[test]
fn a_datagram_with_a_wrong_length_field_runs_nothing_and_is_counted() {
    let (mut ground, link) = Ground::udp();
    let daemon = Daemon::start(&link);
    for length in [2, 4, 0] {
        ground.write(&packet(10, |it| it[5] = length));
    }
    ground.send(&[noop(7)]);
    ground.outcome(7);
    assert_eq!(ground.received().count(NOOP_RECEIVED), 1);
    let mut socket = daemon.connect();
    assert_eq!(socket.count("modem.rx_error_count"), 3);
    assert_eq!(socket.count("modem.rx_packet_count"), 1);
}

#[test]
fn packets_of_up_to_1280_bytes_reach_the_depacketizer_and_a_longer_one_is_counted_by_the_link() {
    let (udp, link) = Ground::udp();
    let pty = Pty::new();
    let kiss = Daemon::start(&(pty.link() + "framing = 'kiss'"));
    for (name, (daemon, mut ground)) in [
        ("radio", on_a_uart("")),
        ("radio", (kiss, Ground::new(pty.master, Framing::Kiss))),
        ("modem", (Daemon::start(&link), udp)),
    ] {
        let large = [1279, 1280, 1281].map(|length| packet(length, |_| ()));
        large.iter().for_each(|packet| ground.send(&[packet]));
        ground.send(&[noop(9)]);
        assert_eq!(ground.outcome(9), Success as u8);
        let received = ground.wait_for("error packets", |it| it.data_of(ERROR_PACKETS).len() > 1);
        assert_eq!(
            received.data_of(ERROR_PACKETS),
            [&large[0][..1246], &large[1][..1246]]
        );
        let mut socket = daemon.connect();
        assert_eq!(socket.count("depacketizer.rejected_packet_count"), 2);
        assert_eq!(socket.count(&format!("{name}.rx_error_count")), 1);
    }
}

#[test]
fn an_impossible_length_ends_a_tcp_connection_and_the_next_one_works() {
    let (address, link) = tcp_link();
    let daemon = Daemon::start(&link);
    let mut ground = Ground::tcp(address);
    ground.send(&[packet(1280, |_| ()), noop(1)]);
    ground.outcome(1);
    ground.send(&[packet(1281, |_| ()), noop(2)]);
    ground.wait_for("the end of the connection", |received| received.closed);

    let mut ground = Ground::tcp(address);
    ground.send(&[noop(3)]);
    assert_eq!(ground.outcome(3), Success as u8);
    let mut socket = daemon.connect();
    assert_eq!(socket.count("umbilical.rx_error_count"), 1);
    assert_eq!(socket.count("router.command_receive_count"), 2);
}

#[test]
fn nothing_behind_an_impossible_length_runs_and_the_client_that_waits_is_not_hung_up_on() {
    // With and without more commands before it than one turn of the loop takes.
    for before in [1, 300] {
        let (address, link) = tcp_link();
        let daemon = Daemon::start(&link);
        daemon.signal(Signal::SIGSTOP);
        let mut line = [noops(before).concat(), bytes("1808c001ffff")].concat();
        if before > 1 {
            // The second read starts with a packet.
            line.resize(4096, 0xFF);
            line.extend(NOOP);
        }
        TcpStream::connect(address)
            .unwrap()
            .write_all(&line)
            .unwrap();
        let mut ground = Ground::tcp(address);
        ground.send(&[noop(1000)]);
        daemon.signal(Signal::SIGCONT);
        ground.outcome(1000);
        ground.send(&[noop(1001)]);
        ground.outcome(1001);
        let count = daemon.connect().count("router.command_receive_count");
        assert_eq!(count, u64::from(before) + 2);
    }
}

#[test]
fn a_new_tcp_client_replaces_the_old_one_and_inherits_no_half_packet() {
    let (address, link) = tcp_link();
    let daemon = Daemon::start(&link);
    let mut old = Ground::tcp(address);
    old.write(&[&noop(1), &NOOP[..7]].concat());
    old.outcome(1);
    let mut new = Ground::tcp(address);
    new.send(&[noop(2)]);
    assert_eq!(new.outcome(2), Success as u8);
    old.wait_for("the end of the old connection", |received| received.closed);
    drop(new);
    daemon.connect().wait_for("umbilical.state", "listening");
}

#[test]
fn commands_run_though_their_tcp_client_has_left_already() {
    let (address, link) = tcp_link();
    let daemon = Daemon::start(&link);
    daemon.signal(Signal::SIGSTOP);
    for _ in 0..3 {
        let mut client = TcpStream::connect(address).unwrap();
        client.write_all(&noops(1000).concat()).unwrap();
    }
    daemon.signal(Signal::SIGCONT);
    daemon
        .connect()
        .wait_for("router.command_success_count", "3000");
}

#[test]
fn over_tcp_a_burst_of_20000_commands_loses_no_command_and_no_event() {
    let (address, link) = tcp_link();
    let _daemon = Daemon::start(&link);
    let mut ground = Ground::tcp(address);
    ground.send(&noops(20_000));
    let received = ground.wait_for("every outcome", |it| it.outcomes.len() >= 20_000);
    let expected = (0..20_000).map(|number| (number % 16_384, 0x0300, Success as u8));
    assert!(received.outcomes.iter().copied().eq(expected));
    assert_eq!(received.count(NOOP_RECEIVED), 20_000);

    let events = received.packets.iter().filter(|it| it[..2] == [0x08, 128]);
    let counts: Vec<_> = events
        .map(|it| u16::from_be_bytes([it[2], it[3]]))
        .collect();
    let mut steps = counts
        .windows(2)
        .map(|it| it[1].wrapping_sub(it[0]) % 16_384);
    assert!(steps.all(|step| step == 1), "the sequence count has a gap");
}

#[test]
fn over_a_slow_radio_a_burst_of_20000_commands_loses_no_command() {
    let (daemon, mut ground) = on_a_uart("downlink_bps = 9600");
    ground.send(&noops(20_000));
    let mut socket = daemon.connect();
    socket.wait_for("router.command_success_count", "20000");
    assert!(socket.count("radio.tx_drop_count") > 0);
}

#[test]
fn a_flood_of_datagrams_at_a_stopped_daemon_is_counted_and_the_next_command_runs() {
    // More than the 8 MiB that the kernel may keep for the link.
    const FLOOD: u64 = 7000;
    let (mut ground, link) = Ground::udp();
    let daemon = Daemon::start(&(link + "downlink_bps = 9600"));
    daemon.signal(Signal::SIGSTOP);
    let largest = packet(1280, |_| ());
    (0..FLOOD).for_each(|_| ground.write(&largest));
    daemon.signal(Signal::SIGCONT);

    // Until the daemon has made room, the kernel drops a command too.
    let (mut socket, mut sent) = (daemon.connect(), FLOOD);
    wait_for("a command to run", || {
        ground.write(&NOOP);
        sent += 1;
        (socket.count("router.command_success_count") > 0).then_some(())
    });
    wait_for("every datagram to be counted", || {
        let dropped = socket.count("modem.rx_drop_count");
        (dropped > 0 && dropped + socket.count("modem.rx_packet_count") == sent).then_some(())
    });
}
