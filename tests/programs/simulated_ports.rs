//! The daemon's own loop on simulated devices, for which it has to run in this process.

use std::collections::VecDeque;
use std::fs;
use std::io::{self, Read, Write};
use std::net::TcpListener;
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use flightd::Mission;
use flightd::config::Config;
use flightd::event_loop::EventLoop;
use flightd_components::Status::{LengthError, Success};
use flightd_drivers::{Device, Port, Report};
use flightd_tests::{Folder, Ground, Socket, recording, wait_for};
use flightd_wire::framing::Framing;
use sx127x_sim::{Air, Chip, Fate, Fault, ManualClock};

use crate::flightctl::succeeds;
use crate::pass;
use crate::uplink::{noop, packet};

struct Flight {
    folder: Folder,
    thread: JoinHandle<()>,
}

impl Flight {
    /// With the port that `open` makes of the first link's device.
    fn start(link: &str, open: impl Fn(&Device) -> Box<dyn Port> + Send + Sync + 'static) -> Self {
        let folder = Folder::new(link);
        let mut config = Config::load(&folder.path("flightd.toml"), &Mission::new()).unwrap();
        let device = config.links[0].device.clone();
        config.links[0].device = Device::Other(Arc::new(move |_, _| Ok(open(&device))));
        let thread = thread::spawn(|| {
            let event_loop = EventLoop::start(config, Mission::new());
            event_loop.unwrap().run().unwrap();
        });
        wait_for("the socket", || {
            UnixStream::connect(folder.path("flightd.sock")).ok()
        });
        Self { folder, thread }
    }

    fn connect(&self) -> Socket {
        Socket::connect(&self.folder.path("flightd.sock"))
    }

    fn end(self) {
        assert_eq!(self.connect().send_armed("system.restart"), Success);
        self.thread.join().unwrap();
    }
}

/// The craft's radio, and the ground's behind a socket. The air's clock moves with the daemon's
/// passes, so that a loaded machine misses no turn on the air.
struct Radios {
    clock: ManualClock,
    craft: Box<dyn Port>,
    ground: Box<dyn Port>,
    operator: UnixStream,
    uplink: VecDeque<Vec<u8>>,
    next_pass: Duration,
}

impl Radios {
    fn serve_the_ground(&mut self) {
        let (now, mut frame) = (self.clock.now(), [0; 255]);
        while let Some(report) = self.ground.receive(&mut frame, now).unwrap() {
            let Report::Bytes(length) = report else {
                continue;
            };
            self.operator.write_all(&frame[..length]).unwrap();
            // Starting in the reply slot, the ground collides with nothing.
            while let Ok(length @ 1..) = self.operator.read(&mut frame) {
                self.uplink.push_back(frame[..length].into());
            }
        }
        if !self.uplink.is_empty() && self.ground.clear_to_send(now) {
            let frame = self.uplink.pop_front().unwrap();
            self.ground.transmit(&frame, now).unwrap();
        }
    }
}

impl Port for Radios {
    fn wake(&mut self, _: &mio::event::Event) {}

    fn receive(&mut self, buffer: &mut [u8], now: Duration) -> io::Result<Option<Report>> {
        if self.next_pass <= now {
            self.next_pass = now + Duration::from_micros(500);
            self.clock.advance(Duration::from_millis(4));
            self.serve_the_ground();
        }
        self.craft.receive(buffer, self.clock.now())
    }

    fn clear_to_send(&mut self, _: Duration) -> bool {
        self.craft.clear_to_send(self.clock.now())
    }

    fn transmit(&mut self, bytes: &[u8], _: Duration) -> io::Result<usize> {
        self.craft.transmit(bytes, self.clock.now())
    }

    fn deadline(&self) -> Option<Duration> {
        Some(self.next_pass)
    }
}

/// A daemon, the ground, the air between them, and the craft's chip.
fn over_lora() -> (Flight, Ground, Air, Chip) {
    let (flight, radio, air, chip) = lora_with("");
    (flight, Ground::new(radio, Framing::Sync), air, chip)
}

/// The same with more `tables`, and the bare socket of the ground's radio.
fn lora_with(tables: &str) -> (Flight, UnixStream, Air, Chip) {
    let clock = ManualClock::default();
    let air = Air::new(clock.reader());
    let chips = [air.chip(), air.chip()];
    let chip = chips[0].clone();
    let (near, far) = UnixStream::pair().unwrap();
    far.set_nonblocking(true).unwrap();
    let far = Mutex::new(Some(far));
    // `uplink_bps` makes the link wait for the rest of a packet, however slowly the air's clock moves.
    let link = "[[link]]\nname = 'radio'\ntype = 'spi'\nradio = 'sx127x'\ndevice = 'none'\n\
        frequency_hz = 868e6\nbandwidth_hz = 500e3\nuplink_bps = 10";
    let flight = Flight::start(&format!("{link}\n{tables}"), move |device| {
        let Device::Sx127x(settings) = device else {
            panic!("{device} is no radio");
        };
        let attach = |chip: &Chip| settings.attach(chip.spi(), Some(chip.reset_pin())).unwrap();
        Box::new(Radios {
            clock: clock.clone(),
            craft: attach(&chips[0]),
            ground: attach(&chips[1]),
            operator: far.lock().unwrap().take().unwrap(),
            uplink: VecDeque::new(),
            next_pass: Duration::ZERO,
        })
    });
    (flight, near, air, chip)
}

#[test]
fn the_pass_runs_over_lora_with_small_packets_sharing_frames() {
    let (flight, mut ground, air, _) = over_lora();
    let mut subscriber = flight.connect();
    subscriber.subscribe("system.command_outcome");
    ground.send(&recording("packets.hex"));
    pass::check_on_board(&mut subscriber);
    let received = ground.wait_for("the counts of the pass", |received| {
        pass::is_complete(received, &subscriber) && received.data_of(32).len() > 1
    });
    pass::check_on_the_line(received);
    assert!(2 * air.transmissions().len() < received.packets.len());
    flight.end();
}

#[test]
fn the_largest_packets_cross_lora_in_both_directions() {
    let (flight, mut ground, air, _) = over_lora();
    air.set_signal(-90.0, 7.5);
    let largest = packet(1280, |it| {
        (10..1280).for_each(|at| it[at] = (at % 251) as u8)
    });
    ground.send(&[&largest, &packet(10 + 255 + 127, |it| it[6] = 127)]);
    assert_eq!(ground.outcome(1), LengthError as u8);
    let received = ground.wait_for("the error packet", |it| !it.data_of(16).is_empty());
    assert_eq!(received.data_of(16), [&largest[..1246]]);

    let mut socket = flight.connect();
    let mut number = |name| socket.get(name).unwrap().parse::<f32>().unwrap();
    assert!((number("radio.rssi") + 90.0).abs() < 1.0);
    assert_eq!(number("radio.snr"), 7.5);
    flight.end();
}

#[test]
fn a_damaged_lora_frame_costs_only_its_packet_and_a_chip_that_fails_comes_back() {
    let (flight, mut ground, air, chip) = over_lora();
    let (mut socket, craft, mut uplink_frames) = (flight.connect(), chip.id(), 0);
    air.set_fate(move |frame| {
        uplink_frames += u32::from(frame.sender != craft);
        match frame.sender != craft && uplink_frames == 2 {
            true => Fate::Damaged,
            false => Fate::Clear,
        }
    });
    ground.send(&[packet(4 * 255 - 4, |_| ()), noop(2)]);
    assert_eq!(ground.outcome(2), Success as u8);
    assert_eq!(socket.count("radio.crc_error_count"), 1);
    assert_eq!(socket.count("radio.rx_error_count"), 1);

    chip.inject(Fault::Absent(0));
    socket.wait_for("radio.state", "down");
    chip.repair();
    socket.wait_for("radio.state", "up");
    ground.send(&[noop(3)]);
    socket.wait_for("router.command_success_count", "2");
    flight.end();
}

/// A port that is up, and fails every write.
struct Broken(Option<Report>);

impl Port for Broken {
    fn wake(&mut self, _: &mio::event::Event) {}

    fn receive(&mut self, _: &mut [u8], _: Duration) -> io::Result<Option<Report>> {
        Ok(self.0.take())
    }

    fn clear_to_send(&mut self, _: Duration) -> bool {
        true
    }

    fn transmit(&mut self, _: &[u8], _: Duration) -> io::Result<usize> {
        Err(nix::Error::EIO.into())
    }
}

#[test]
fn a_write_that_fails_is_counted_as_an_error_and_not_as_sent() {
    let link = "[[link]]\nname = 'radio'\ntype = 'uart'\ndevice = 'none'";
    let flight = Flight::start(link, |_| Box::new(Broken(Some(Report::Up))));
    let mut socket = flight.connect();
    assert_eq!(socket.send("router.noop"), Success);
    assert!(socket.count("radio.tx_error_count") > 0);
    assert_eq!(socket.count("radio.tx_packet_count"), 0);
    assert_eq!(socket.count("radio.tx_byte_count"), 0);
    flight.end();
}

#[test]
fn a_picture_crosses_lora_both_ways_with_a_tenth_of_the_frames_damaged() {
    let folder = "[[files.folder]]\nname = 'inbox'\npath = 'inbox'\nwritable = true";
    let (flight, radio, air, _) = lora_with(folder);
    let mut frames = 0;
    air.set_fate(move |_| {
        frames += 1;
        if frames % 10 == 0 {
            Fate::Damaged
        } else {
            Fate::Clear
        }
    });
    // flightctl reaches the ground's radio as it would a modem.
    let modem = TcpListener::bind("127.0.0.1:0").unwrap();
    let link = format!(
        "--timeout 60 --link tcp://{}?framing=sync&downlink_bps=2400&uplink_bps=2400",
        modem.local_addr().unwrap()
    );
    let picture: Vec<_> = (0..6000_u32).map(|it| (it.pow(2) >> 3) as u8).collect();
    fs::write(flight.folder.path("sent.jpg"), &picture).unwrap();
    for words in [
        "upload sent.jpg inbox/a.jpg",
        "download inbox/a.jpg back.jpg",
    ] {
        thread::scope(|threads| {
            let verb = threads.spawn(|| succeeds(&flight.folder, &format!("{link} {words}")));
            let (line, _) = modem.accept().unwrap();
            thread::scope(|relays| {
                relays.spawn(|| io::copy(&mut &line, &mut &radio));
                let _ = io::copy(&mut &radio, &mut &line);
            });
            verb.join().unwrap();
        });
    }
    for name in ["inbox/a.jpg", "back.jpg"] {
        assert!(fs::read(flight.folder.path(name)).unwrap() == picture);
    }
    assert!(flight.connect().count("radio.crc_error_count") > 0);
    flight.end();
}
