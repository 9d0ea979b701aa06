//! The real event loop under a counting allocator, over real sockets and with its log on.
//! Every component is configured and at work, but no file is transferred and no release installed.

#![allow(clippy::unwrap_used, clippy::indexing_slicing)]

use std::fs::{self, Permissions};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use flightd::Mission;
use flightd::components::dictionary::{Argument, Kind};
use flightd::config::Config;
use flightd::event_loop::EventLoop;
use flightd_ipc::protocol::{Kinds, Request, VERSION};
use flightd_rig::{LAUNCH, nmea};
use flightd_wire::ax25;
use flightd_wire::ccsds::{Downlinked, Ground, Iv, Service};
use flightd_wire::{CommandPacket, SequenceCount};
use nix::fcntl::OFlag;
use nix::pty::{PtyMaster, grantpt, posix_openpt, ptsname_r, unlockpt};
use tempfile::NamedTempFile;

const CONFIGURATION: &str = include_str!("../../tests/data/everything.toml");

const COMMANDS: [&str; 18] = [
    "protector.arm 5",
    "outputs.pulse_heater 20",
    "files.list_transfers",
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

/// A pseudo-terminal whose other end is at `path`.
fn terminal(path: PathBuf) -> PtyMaster {
    let flags = OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC | OFlag::O_NONBLOCK;
    let master = posix_openpt(flags).unwrap();
    grantpt(&master).and(unlockpt(&master)).unwrap();
    symlink(ptsname_r(&master).unwrap(), path).unwrap();
    master
}

/// The daemon starts its own program as the guard of an output, so this test has its own `main`.
fn main() -> ExitCode {
    const NAME: &str = "the_way_from_link_bytes_to_telemetry_bytes_allocates_nothing";
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let has = |flag| arguments.iter().any(|it| it == flag);
    let mut filters = arguments
        .iter()
        .filter(|it| !it.starts_with('-'))
        .peekable();
    if has("--output-guard") {
        return Mission::new().run();
    } else if has("--list") {
        println!("{NAME}: test");
    } else if !has("--ignored") && (filters.peek().is_none() || filters.any(|it| NAME.contains(it)))
    {
        the_way_from_link_bytes_to_telemetry_bytes_allocates_nothing();
        println!("test {NAME} ... ok");
    }
    ExitCode::SUCCESS
}

fn the_way_from_link_bytes_to_telemetry_bytes_allocates_nothing() {
    let (folder, log) = (tempfile::tempdir().unwrap(), NamedTempFile::new().unwrap());
    let stderr = nix::unistd::dup(std::io::stderr()).unwrap();
    nix::unistd::dup2_stderr(&log).unwrap();
    flightd::logging::start().unwrap();
    nix::unistd::dup2_stderr(stderr).unwrap();

    let path = |name: &str| folder.path().join(name);
    for (name, byte) in [("up.key", 1), ("down.key", 2)] {
        fs::write(path(name), [byte; 32]).unwrap();
        fs::set_permissions(path(name), Permissions::from_mode(0o600)).unwrap();
    }
    fs::write(path("battery"), "8000").unwrap();
    fs::create_dir(path("pictures")).unwrap();
    let [mut receiver, mut tnc] = ["gps", "tnc"].map(|it| terminal(path(it)));
    let modem = UdpSocket::bind("127.0.0.1:0").unwrap();
    // No other test has this address.
    let address = TcpListener::bind("127.255.0.8:0")
        .unwrap()
        .local_addr()
        .unwrap();
    let text = CONFIGURATION
        .replace("tick_hz = 20", "tick_hz = 100")
        .replace("/flight/", &path("").to_string_lossy())
        .replace("127.0.0.1:2003", &address.to_string())
        .replace("127.0.0.1:2004", &address.to_string())
        .replace("127.0.0.1:2005", &modem.local_addr().unwrap().to_string());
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

    let mut station = ax25::Config::new("K1A".parse().unwrap(), 9600);
    station.destination = "N0CALL-11".parse().unwrap();
    let (mut station, mut on_air, began) = (ax25::Sender::new(station), Vec::new(), Instant::now());
    let mut from_tnc = 0;
    let mut round = |number: u16| {
        let latitude = if number / 10 % 2 == 0 { 2.0 } else { 20.0 };
        let report = nmea::epoch(LAUNCH + began.elapsed(), Some((latitude, 2.0, 1000.0)));
        receiver.write_all(report.as_bytes()).unwrap();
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
        let mut frame = Vec::new();
        station.unit.extend(
            CommandPacket {
                sequence: SequenceCount::new(number - 1000),
                id: 0x0300,
                arguments: &[],
            }
            .to_bytes(),
        );
        station.next_frame(&mut frame);
        tnc.write_all(&frame).unwrap();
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
                tnc.read_to_end(&mut on_air),
                receiver.read_to_end(&mut Vec::new()),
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
        // The outcome of a `router.noop` with a sequence count below 256.
        from_tnc += heard[0]
            .windows(5)
            .filter(|it| matches!(it, [5, 0, _, 3, 0]))
            .count();
        (allocations, from_tnc.min(count(&on_air, b"/A=003281")))
    };
    // It goes on until the slowest feature has had its turn twice.
    let mut allocations = Vec::new();
    let has_reported = (1001..16_000).any(|number| {
        let (count, over_ax25) = round(number);
        allocations.push(count);
        number >= 1200 && over_ax25 >= 2
    });
    assert!(has_reported, "no APRS report, or no command from the TNC");
    assert!(allocations.iter().all(|it| *it == 0), "{allocations:?}");

    let log = fs::read_to_string(log.path()).unwrap();
    for event in [
        "fault_response_sent",
        "invalid_packet_checksum",
        "frames_refused",
        "limit_crossed",
        "gain_changed",
        "rules.triggered",
        "rules.cold",
        "outputs.switched_on",
        "gps.fix_acquired",
    ] {
        assert!(log.contains(event), "{event} is not in the log");
    }
}
