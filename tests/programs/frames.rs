//! Links with `framing = "ccsds"`, in clear.

use std::fs::File;
use std::io::{Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::time::{Duration, Instant};

use flightd_components::Status;
use flightd_tests::{Daemon, Folder, Pty, Received, command, free_address, recording, wait_for};
use flightd_wire::ccsds::{self, Clcw, Config, Control, Downlinked, Key, Service, Transport};
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::socket::{Shutdown, shutdown};

use crate::pass;

pub const CCSDS: &str = "framing = 'ccsds'\nspacecraft_id = 171\n";
const STREAM: Transport = Transport::Stream {
    byte_time: Duration::ZERO,
    slack: Duration::MAX,
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Over {
    Udp,
    Tcp,
    Uart,
}

/// The ground's end of a link named `radio`.
pub struct Station {
    line: File,
    transport: Transport,
    frames: ccsds::Ground,
    /// Each datagram, or each read of a stream.
    pub raw: Vec<Vec<u8>>,
    pub clcws: Vec<Clcw>,
    pub received: Received,
}

impl Station {
    /// Starts a daemon in `folder`, with more `keys` behind those of its link.
    pub fn start(over: Over, folder: Folder, keys: &str) -> (Daemon, Self) {
        let (address, pty) = (free_address(), Pty::new());
        let socket = UdpSocket::bind((address.ip(), 0)).unwrap();
        let listening = format!("[[link]]\nname = 'radio'\nlisten = '{address}'\n");
        let send_to = socket.local_addr().unwrap();
        let link = match over {
            Over::Udp => format!("{listening}type = 'udp'\nsend_to = '{send_to}'\n"),
            Over::Tcp => format!("{listening}type = 'tcp'\n"),
            Over::Uart => pty.link(),
        };
        folder.configure(&format!("{link}{CCSDS}{keys}"));
        socket.connect(address).unwrap();
        let daemon = Daemon::spawn(&mut folder.command(), folder);
        let (line, transport): (OwnedFd, _) = match over {
            Over::Udp => (socket.into(), Transport::Datagrams),
            Over::Tcp => (TcpStream::connect(address).unwrap().into(), STREAM),
            Over::Uart => (pty.master.into(), STREAM),
        };
        let station = Self {
            line: line.into(),
            transport,
            frames: ccsds::Ground::new(&Config::new(171, transport), None, &[]).unwrap(),
            raw: Vec::new(),
            clcws: Vec::new(),
            received: Received::default(),
        };
        (daemon, station)
    }

    /// For another downlink than the default.
    pub fn expect(&mut self, frame_bytes: usize, channel: u8, keys: &[Key]) {
        let mut config = Config::new(171, self.transport);
        (config.tm_frame_len, config.virtual_channel) = (frame_bytes, channel);
        self.frames = ccsds::Ground::new(&config, None, keys).unwrap();
    }

    /// For a link with `randomize = true`. Gives the encoder for its uplink.
    fn randomize(&mut self, cltu: bool) -> ccsds::Ground {
        let mut config = Config::new(171, self.transport);
        (config.randomize, config.cltu) = (true, cltu);
        self.frames = ccsds::Ground::new(&config, None, &[]).unwrap();
        ccsds::Ground::new(&config, None, &[]).unwrap()
    }

    /// One write or datagram.
    pub fn write(&mut self, bytes: &[u8]) {
        self.line.write_all(bytes).unwrap();
    }

    /// Ends the uplink of a TCP connection.
    pub fn hang_up(&self) {
        shutdown(self.line.as_raw_fd(), Shutdown::Write).unwrap();
    }

    /// Takes in what has come down so far, all of which must be intact.
    pub fn listen(&mut self) {
        let mut buffer = [0; 2048];
        while poll(
            &mut [PollFd::new(self.line.as_fd(), PollFlags::POLLIN)],
            0_u8,
        ) == Ok(1)
        {
            let Ok(count @ 1..) = self.line.read(&mut buffer) else {
                return;
            };
            self.raw.push(buffer[..count].into());
            assert_eq!(self.frames.receive(&buffer[..count]), count);
            while let Some(downlinked) = self.frames.poll(Duration::ZERO) {
                match downlinked {
                    Downlinked::Frame { clcw, .. } => self.clcws.push(clcw.unwrap()),
                    Downlinked::Packet(packet) => self.received.push(packet.into()),
                    other => panic!("{other:?}"),
                }
            }
        }
    }

    #[track_caller]
    pub fn wait_for(&mut self, what: &str, condition: impl Fn(&Self) -> bool) {
        wait_for(what, || {
            self.listen();
            condition(self).then_some(())
        });
    }

    #[track_caller]
    pub fn wait_for_clcw(&mut self, what: &str, condition: impl Fn(&Clcw) -> bool) {
        self.wait_for(what, |it| it.clcws.last().is_some_and(&condition));
    }

    /// Waits until the command with this sequence count has run, and gives the counts of all that have.
    #[track_caller]
    pub fn ran(&mut self, sequence: u16) -> Vec<u16> {
        let counts = |it: &Self| Vec::from_iter(it.received.outcomes.iter().map(|it| it.0));
        self.wait_for("an outcome", |it| counts(it).contains(&sequence));
        counts(self)
    }
}

pub fn noop(sequence: u16) -> Vec<u8> {
    command(sequence, 0x0300, &[])
}

fn encoder(change: impl FnOnce(&mut Config)) -> ccsds::Ground {
    let mut config = Config::new(171, Transport::Datagrams);
    change(&mut config);
    ccsds::Ground::new(&config, None, &[]).unwrap()
}

pub fn frame(packets: &[u8], service: Service) -> Vec<u8> {
    encoder(|_| {}).frame(packets, service).unwrap().into()
}

pub fn control(control: Control) -> Vec<u8> {
    encoder(|_| {}).control(control).into()
}

/// Sends a recording over each kind of link, and checks the counts of its pass.
pub fn fly(name: &str, keys: &str, folder: impl Fn() -> Folder) {
    let frames = recording(name);
    let bytes = frames.concat();
    for (over, writes) in [
        (Over::Udp, frames),
        (Over::Tcp, vec![bytes.clone()]),
        (Over::Uart, vec![bytes.clone()]),
        (Over::Uart, bytes.chunks(7).map(Vec::from).collect()),
    ] {
        let (daemon, mut station) = Station::start(over, folder(), keys);
        let mut subscriber = pass::subscriber(&daemon);
        writes.iter().for_each(|bytes| station.write(bytes));
        pass::check_on_board(&mut subscriber);
        station.wait_for("the counts of the pass", |it| {
            pass::is_complete(&it.received, &subscriber)
        });
        pass::check_on_the_line(&station.received);
        assert_eq!(subscriber.count("radio.rx_packet_count"), 16);
        assert_eq!(subscriber.count("radio.rx_error_count"), 0, "{over:?}");
    }
}

/// What `flightd --check` says, with this exit status.
#[track_caller]
pub fn check(folder: &Folder, status: i32) -> String {
    let mut command = folder.command();
    let command = command.arg("--check").env_remove("CREDENTIALS_DIRECTORY");
    let output = command.stderr(std::process::Stdio::piped()).output();
    let output = output.unwrap();
    let said = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(status), "{said}");
    said
}

#[test]
fn the_recorded_frames_give_the_counts_of_the_pass() {
    fly("tc-frames.hex", "", || Folder::new(""));
}

#[test]
fn the_recorded_cltus_give_the_counts_of_the_pass() {
    fly("cltus.hex", "cltu = true", || Folder::new(""));
}

#[test]
fn damaged_and_foreign_frames_are_counted_and_the_next_one_runs() {
    for over in [Over::Udp, Over::Tcp, Over::Uart] {
        let (daemon, mut station) = Station::start(over, Folder::new(""), "");
        let mut spacecraft = encoder(|config| config.spacecraft_id = 172);
        let mut channel = encoder(|config| config.virtual_channel = 1);
        let mut damaged = frame(&noop(3), Service::Expedited);
        *damaged.last_mut().unwrap() ^= 0x80;
        station.write(spacecraft.frame(&noop(1), Service::Expedited).unwrap());
        station.write(channel.frame(&noop(2), Service::Expedited).unwrap());
        station.write(&damaged);
        station.write(&frame(&[noop(4), noop(5)].concat(), Service::Expedited));
        assert_eq!(station.ran(5), [4, 5]);

        let mut socket = daemon.connect();
        assert_eq!(socket.count("radio.rx_foreign_frame_count"), 2);
        assert_eq!(socket.count("radio.rx_error_count"), 1);
        assert_eq!(socket.count("radio.rx_frame_count"), 1);
        wait_for("the log", || daemon.log().find("bad_crc"));
    }
}

#[test]
fn a_cut_frame_on_a_stream_is_given_up_without_more_bytes() {
    let (daemon, mut station) = Station::start(Over::Uart, Folder::new(""), "");
    let long = frame(&command(1, 0x0300, &[0xFF; 200]), Service::Expedited);
    station.write(&[&long[..5], &frame(&noop(2), Service::Expedited)].concat());
    assert_eq!(station.ran(2), [2]);
    assert_eq!(daemon.connect().count("radio.rx_error_count"), 1);
}

#[test]
fn a_wrong_bit_in_a_cltu_is_corrected_and_counted() {
    let (daemon, mut station) = Station::start(Over::Udp, Folder::new(""), "cltu = true");
    let mut cltu = recording("cltus.hex").remove(0);
    cltu[4] ^= 0x10;
    station.write(&cltu);
    assert_eq!(station.ran(1), [1]);
    assert_eq!(daemon.connect().count("radio.rx_corrected_bit_count"), 1);
}

#[test]
fn a_randomised_link_takes_only_randomised_frames_and_skips_its_echoes() {
    for (over, cltu) in [(Over::Udp, false), (Over::Tcp, true), (Over::Uart, false)] {
        let keys = format!("randomize = true\ncltu = {cltu}");
        let (daemon, mut station) = Station::start(over, Folder::new(""), &keys);
        let mut randomised = station.randomize(cltu);
        station.write(randomised.frame(&noop(1), Service::Expedited).unwrap());
        station.ran(1);
        let len = if over == Over::Udp { 256 } else { 260 };
        let echo = station.raw.concat()[..len].to_vec();
        station.write(&echo);
        let mut socket = daemon.connect();
        socket.wait_for("system.echo_count", "1");
        assert_eq!(socket.count("radio.rx_error_count"), 0);

        let mut plain = encoder(|config| config.cltu = cltu);
        station.write(plain.frame(&noop(2), Service::Expedited).unwrap());
        station.write(randomised.frame(&noop(3), Service::Expedited).unwrap());
        assert_eq!(station.ran(3), [1, 3]);
    }
}

#[test]
fn packets_span_short_frames_on_the_configured_channel() {
    let keys = "tm_frame_bytes = 64\nvirtual_channel = 5";
    let (_daemon, mut station) = Station::start(Over::Udp, Folder::new(""), keys);
    station.expect(64, 5, &[]);
    station.wait_for("housekeeping", |it| it.received.data_of(129).len() > 1);
    assert!(station.received.data_of(129)[0].len() > 64);
    for (count, frame) in (0..).zip(&station.raw) {
        assert_eq!(frame.len(), 64);
        assert_eq!(frame[..4], [0x0A, 0xBB, count, count]);
    }
}

#[test]
fn sequenced_frames_run_once_and_in_order() {
    let (daemon, mut station) = Station::start(Over::Udp, Folder::new(""), "");
    let numbered = |number: u8| frame(&noop(number.into()), Service::Sequenced(number));
    station.write(&numbered(0));
    station.write(&numbered(2));
    station.wait_for_clcw("a gap", |it| it.retransmit && it.next_frame == 1);
    for number in [0, 1, 2] {
        station.write(&numbered(number));
    }
    assert_eq!(station.ran(2), [0, 1, 2]);
    station.wait_for_clcw("no gap", |it| !it.retransmit && it.next_frame == 3);
    assert_eq!(daemon.connect().count("radio.rx_out_of_turn_count"), 2);
}

#[test]
fn a_clcw_comes_down_without_telemetry_and_a_flood_gets_few() {
    let (daemon, mut station) = Station::start(Over::Udp, Folder::new(""), "");
    let start = Instant::now();
    let idle = |it: &Station| {
        let frames = it.raw.iter();
        frames
            .filter(|it| it[4..8] == [0x18, 0, 0x07, 0xFF])
            .count()
    };
    // Now and then housekeeping comes first, and carries the CLCW.
    wait_for("a frame without a packet", || {
        station.write(&control(Control::Unlock));
        station.listen();
        (idle(&station) > 0).then_some(())
    });
    let mut socket = daemon.connect();
    for number in 1..=100 {
        station.write(&control(Control::SetVr(number)));
        // So that each has a pass of the loop to itself.
        socket.get("radio.state");
    }
    station.wait_for_clcw("the last V(R)", |it| it.next_frame == 100);
    assert!(idle(&station) as u128 <= 1 + start.elapsed().as_millis() / 100);
}

#[test]
fn no_clcw_comes_down_while_the_transmitter_is_off() {
    let (daemon, mut station) = Station::start(Over::Udp, Folder::new(""), "");
    let mut socket = daemon.connect();
    let off = socket.send_armed("downlink.disable_forwarding");
    assert_eq!(off, Status::Success);
    station.listen();
    let before = station.raw.len();
    station.write(&control(Control::SetVr(9)));
    station.write(&frame(&noop(1), Service::Sequenced(9)));
    socket.wait_for("radio.rx_packet_count", "1");
    let later = socket.count("system.uptime") + 2;
    wait_for("a second", || {
        (socket.count("system.uptime") >= later).then_some(())
    });
    station.listen();
    assert_eq!(station.raw.len(), before);

    assert_eq!(socket.send("downlink.enable_forwarding"), Status::Success);
    station.wait_for_clcw("the acknowledgement", |it| it.next_frame == 10);
}

#[test]
fn a_wrong_key_of_a_link_with_frames_is_named_with_its_line() {
    let link = "[[link]]\nname = 'radio'\ntype = 'udp'\nlisten = '127.0.0.1:0'\n";
    for (keys, cause) in [
        ("cltu = true", ":6: link.cltu: this key needs framing"),
        ("randomize = true", "link.randomize: this key needs framing"),
        ("sdls.key_file = 'k'", "link.sdls: this key needs framing"),
        ("framing = 'ccsds'\nspacecraft_id = 1024", "from 0 to 1023"),
        ("framing = 'CCSDS'\nvirtual_channel = 8", "from 0 to 7"),
        ("framing = 'ccsds'\ntm_frame_bytes = 63", "from 64 to 2048"),
    ] {
        let said = check(&Folder::new(&format!("{link}{keys}")), 2);
        assert!(said.contains(cause), "{said}");
    }
}
