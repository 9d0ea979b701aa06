//! The real event loop under a counting allocator, over real sockets and with its log on.

#![allow(clippy::unwrap_used, clippy::indexing_slicing)]

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use flightd::Mission;
use flightd::components::dictionary::{Argument, Kind};
use flightd::config::Config;
use flightd::event_loop::EventLoop;
use flightd_ipc::protocol::{Kinds, Request, VERSION};
use flightd_wire::ccsds::{Downlinked, Ground, Iv, Service};
use flightd_wire::{CommandPacket, SequenceCount};
use tempfile::NamedTempFile;

const CONFIGURATION: &str = r#"
tick_hz = 100
state_dir = "state"
recorder = {}
ipc = { socket = "socket" }
monitor = { no_uplink_s = 1000 }
limit = [{ product = "router.command_receive_count", above = 150, fault = "monitor.too_hot" }]
parameter = [{ name = "gain", type = "f64", default = 1 }]
area = [{ name = "sea", points = [[0, 0], [0, 9], [9, 0]] }]
rule = [{ name = "wet", when = "inside(sea, parameters.gain, 1)", command = "router.noop" }]
sequence = [{ name = "recover", steps = [{ command = "router.noop" }] }]
fault_response = [{ fault = "system.test", command = "schedule.run_sequence", args = ["recover"] }]
"#;

const COMMANDS: [&str; 15] = [
    "parameters.trial 5",
    "parameters.set_gain 20.5",
    "parameters.commit",
    "parameters.stage_gain 2",
    "parameters.apply 1",
    "router.noop",
    "router.noop_arg 868",
    "system.restart",
    "protector.arm 5",
    "system.raise_fault system.test",
    "fault_correction.clear_all_fault_responses",
    "schedule.store_in 1 router.noop 0x",
    "schedule.list",
    "recorder.play 0 1",
    "telemetry.send_packet telemetry.housekeeping",
];

fn encode(config: &Config, line: &str) -> (u16, Vec<u8>) {
    let mut words = line.split(' ');
    let item = config
        .dictionary
        .find(Kind::Command, words.next().unwrap())
        .unwrap();
    let arguments: Vec<_> = words.map(|value| Argument { name: None, value }).collect();
    (
        item.id,
        config.dictionary.encode(item, &arguments).unwrap().to_vec(),
    )
}

fn count(bytes: &[u8], part: &[u8]) -> usize {
    bytes
        .windows(part.len())
        .filter(|window| *window == part)
        .count()
}

#[test]
fn the_way_from_link_bytes_to_telemetry_bytes_allocates_nothing() {
    let (folder, log) = (tempfile::tempdir().unwrap(), NamedTempFile::new().unwrap());
    let stderr = nix::unistd::dup(std::io::stderr()).unwrap();
    nix::unistd::dup2_stderr(&log).unwrap();
    flightd::logging::start().unwrap();
    nix::unistd::dup2_stderr(stderr).unwrap();

    let keys = [1, 2].map(|byte| {
        NamedTempFile::new()
            .map(|mut it| it.write_all(&[byte; 32]).map(|()| it))
            .unwrap()
            .unwrap()
    });
    let modem = UdpSocket::bind("127.0.0.1:0").unwrap();
    // No other test has this address.
    let address = TcpListener::bind("127.255.0.8:0")
        .unwrap()
        .local_addr()
        .unwrap();
    let text = format!(
        "{CONFIGURATION}\n[[link]]\nname = 'a'\ntype = 'tcp'\nlisten = '{address}'\n\
         [[link]]\nname = 'b'\ntype = 'udp'\nlisten = '{address}'\nsend_to = '{}'\nframing = 'ccsds'\n\
         sdls = {{ key_file = {:?} }}\nsdls_downlink = {{ spi = 2, key_file = {:?} }}",
        modem.local_addr().unwrap(),
        keys[0].path(),
        keys[1].path(),
    );
    let config = Config::parse(&text, &folder.path().join("flightd.toml"), &Mission::new());
    let config = config.and_then(Config::with_keys).unwrap();
    let frames = config.links[1].settings.frames.clone().unwrap();
    let keys = frames.keys.unwrap();
    let uplink = Some((&keys.uplink[0], Iv::default()));
    let mut ground = Ground::new(&frames.config, uplink, keys.downlink.as_slice()).unwrap();
    let mut daemon = EventLoop::start(config.clone(), Mission::new()).unwrap();

    // One subscriber reads, and the other is frozen.
    let [mut live, _frozen] = [(); 2].map(|()| {
        let (mut client, mut frames) =
            (UnixStream::connect(&config.ipc.socket).unwrap(), Vec::new());
        Request::Hello { version: VERSION }.write(1, &mut frames);
        Request::Subscribe {
            kinds: Kinds::ALL,
            latest: true,
            pattern: "*",
        }
        .write(2, &mut frames);
        client
            .write_all(&frames)
            .and(client.set_nonblocking(true))
            .unwrap();
        client
    });
    let mut tcp = TcpStream::connect(address).unwrap();
    tcp.set_nonblocking(true)
        .and(modem.set_nonblocking(true))
        .unwrap();

    let connecting =
        allocation_counter::measure(|| (0..5).for_each(|_| assert!(daemon.turn().unwrap())));
    assert!(
        connecting.count_total > 0,
        "a new client allocates, and the counter must see that"
    );

    let mut round = |number: u16| {
        let packet = |(id, arguments): (u16, Vec<u8>)| {
            CommandPacket {
                sequence: SequenceCount::new(number),
                id,
                arguments: &arguments,
            }
            .to_bytes()
        };
        let mut packets = COMMANDS.map(|line| packet(encode(&config, line))).to_vec();
        packets.extend([
            packet((0x7F00, vec![])),
            packet((0x0300, vec![1])),
            packet((0x0300, vec![])),
        ]);
        packets[COMMANDS.len() + 2][7] ^= 1;
        tcp.write_all(&packets.concat()).unwrap();
        let frame = ground
            .frame(&packets.concat(), Service::Expedited)
            .unwrap()
            .to_vec();
        for datagram in [&frame, &frame, &frame[1..].to_vec()] {
            modem.send_to(datagram, address).unwrap();
        }
        let mut request = Vec::new();
        Request::Command {
            arm: true,
            id: 0x0300,
            arguments: &[],
        }
        .write(3, &mut request);
        live.write_all(&request).unwrap();

        // Each of the three ways out has every outcome of both links.
        let outcome = [&[5], &number.to_be_bytes()[..]].concat();
        let (mut heard, mut allocations, start) = ([const { Vec::new() }; 3], 0, Instant::now());
        while heard
            .iter()
            .any(|it| count(it, &outcome) < 2 * (packets.len() - 1))
        {
            assert!(
                start.elapsed() < Duration::from_secs(30),
                "round {number} does not end"
            );
            allocations +=
                allocation_counter::measure(|| assert!(daemon.turn().unwrap())).count_total;
            let _ = (
                tcp.read_to_end(&mut heard[0]),
                live.read_to_end(&mut heard[1]),
            );
            let mut datagram = [0; 2048];
            while let Ok(length) = modem.recv(&mut datagram) {
                assert_eq!(ground.receive(&datagram[..length]), length);
                while let Some(found) = ground.poll(Duration::ZERO) {
                    if let Downlinked::Packet(packet) = found {
                        heard[2].extend(packet);
                    }
                }
            }
        }
        allocations
    };
    let allocations: Vec<_> = (1001..1200).map(&mut round).collect();
    assert!(allocations.iter().all(|it| *it == 0), "{allocations:?}");

    let log = std::fs::read_to_string(log.path()).unwrap();
    for event in [
        "fault_response_sent",
        "invalid_packet_checksum",
        "frames_refused",
        "limit_crossed",
        "gain_changed",
        "rules.triggered",
    ] {
        assert!(log.contains(event), "{event} is not in the log");
    }
}
