//! A secured link by itself, where the test decides when the disk answers.

#![allow(clippy::unwrap_used)]

use std::time::Duration;

use flightd_components::link::{BadFrames, Frames, Input, Keys, Link, Medium, Settings};
use flightd_components::storage::Storage;
use flightd_components::{AnyInstance, Bases, Bus, Context, Instance, Output, Refused};
use flightd_wire::ccsds::{Config, Ground, Key, Service, Transport};
use flightd_wire::framing::Framing;

const NOOP: [u8; 10] = [0x18, 0x08, 0xC0, 0x01, 0x00, 0x03, 0x00, 0x2E, 0x03, 0x00];

struct Quiet(Context);

impl Bus for Quiet {
    fn context(&self) -> Context {
        self.0
    }

    fn emit(&mut self, _: Output) -> Result<(), Refused> {
        Ok(())
    }
}

struct Bench {
    link: Instance<Link>,
    storage: Instance<Storage>,
    bus: Quiet,
    ground: Ground,
}

fn settings(keys: Option<Keys>) -> Settings {
    let mut frames = Frames::new(Config::new(171, Transport::Datagrams));
    (frames.secured, frames.keys) = (true, keys);
    let mut settings = Settings::new(Medium::Udp, Framing::Raw);
    settings.frames = Some(frames);
    settings
}

impl Bench {
    fn new() -> Self {
        let [up, down] = [201, 202].map(|byte| Key::new(1, &[byte; 32]).unwrap());
        let config = Config::new(171, Transport::Datagrams);
        let ground = Ground::new(&config, Some((&up, [0; 12])), &[]).unwrap();
        let keys = Keys {
            uplink: vec![up],
            downlink: Some(down),
        };
        let link = Link::new(0, settings(Some(keys)), Default::default()).unwrap();
        let mut bench = Self {
            link: Instance::new(link, Bases::of(48)),
            storage: Instance::new(Storage::new(Duration::from_secs(2)), Bases::of(12)),
            bus: Quiet(Context::default()),
            ground,
        };
        bench.tell(Input::Up);
        bench
    }

    fn tell(&mut self, input: Input) {
        (self.link).with(&mut self.bus, |link, out| link.handle(input, out));
    }

    /// Tells how many packets the link gives.
    fn take(&mut self) -> usize {
        let mut packets = 0;
        while self.link.has_unread() && !self.link.holds_uplink(Duration::ZERO) {
            packets += usize::from(self.link.with(&mut self.bus, Link::next_packet).is_some());
        }
        self.link.with(&mut self.bus, Link::publish);
        packets
    }

    fn uplink(&mut self) -> usize {
        let frame = self.ground.frame(&NOOP, Service::Expedited).unwrap();
        (self.link).with(&mut self.bus, |it, out| {
            it.handle(Input::Received(frame), out)
        });
        self.take()
    }

    fn begin_write(&mut self) {
        self.storage.changed(Duration::ZERO);
        assert!(self.storage.begin(Duration::ZERO));
        self.bus.0.progress = self.storage.progress();
    }

    fn end_write(&mut self, result: Result<(), u16>) -> usize {
        (self.storage).with(&mut self.bus, |storage, out| storage.written(result, out));
        self.bus.0.progress = self.storage.progress();
        self.link.state_settled(&mut self.bus);
        self.take()
    }
}

#[test]
fn a_packet_waits_for_the_write_that_holds_its_own_counter() {
    let mut bench = Bench::new();
    assert_eq!(bench.uplink(), 0);
    bench.begin_write();
    assert_eq!(bench.uplink() + bench.uplink(), 0);
    assert_eq!(bench.end_write(Ok(())), 1);
    bench.begin_write();
    assert_eq!(bench.end_write(Err(5)), 2);
}

#[test]
fn a_link_that_is_full_of_waiting_packets_rests_until_the_disk_answers() {
    let mut bench = Bench::new();
    for _ in 0..4096 {
        assert!(!bench.link.has_unread());
        bench.uplink();
    }
    assert!(bench.link.holds_uplink(Duration::ZERO));
    assert_eq!(bench.link.next_work(Duration::ZERO), None);
    bench.begin_write();
    assert_eq!(bench.end_write(Ok(())), 4096);
}

#[test]
fn a_secured_downlink_sends_nothing_until_it_has_a_random_iv() {
    let mut bench = Bench::new();
    bench.link.enqueue(
        &NOOP,
        flightd_components::link::Cause::Other,
        Duration::ZERO,
    );
    bench.tell(Input::ClearToSend);
    assert!(bench.link.line().is_empty());
    bench.tell(Input::Entropy([7; 12]));
    bench.tell(Input::ClearToSend);
    assert_eq!(bench.link.line()[8..20], [7; 12]);
}

#[test]
fn nothing_allocates_from_secured_frames_to_secured_frames() {
    let mut bench = Bench::new();
    bench.tell(Input::Entropy([7; 12]));
    let allocations = allocation_counter::measure(|| {
        for _ in 0..3 {
            for _ in 0..2000 {
                bench.uplink();
            }
            bench.tell(Input::Received(&NOOP));
            bench.take();
            bench.begin_write();
            assert_eq!(bench.end_write(Ok(())), 2000);
            (0..100).for_each(|_| {
                bench.link.enqueue(
                    &NOOP,
                    flightd_components::link::Cause::Other,
                    Duration::ZERO,
                )
            });
            assert!(bench.link.has_backlog());
            while bench.link.has_backlog() {
                bench.tell(Input::ClearToSend);
                bench.tell(Input::Sent(256));
            }
        }
    });
    assert_eq!(allocations.count_total, 0);
}

#[test]
fn a_secured_link_is_not_made_without_its_keys_and_never_prints_them() {
    for keys in [None, Some(Keys::default())] {
        let link = Link::new(0, settings(keys), Default::default());
        assert!(matches!(link, Err(BadFrames::NoKeys)));
    }
    let printed = format!("{:?}", *Bench::new().link);
    assert!(printed.contains("spi: 1") && !printed.contains("201, 201"));
}
