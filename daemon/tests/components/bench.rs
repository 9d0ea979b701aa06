//! `Bench` shows requests, pending commands, packets and deadlines.

use std::time::Duration;

use flightd::components::io::Input;
use flightd::components::{Status, Text};

use crate::probe::{Command, Event, Packet, Probe, mission};

#[test]
fn a_pending_command_ends_with_its_request() {
    let mut bench = mission()
        .bench::<Probe>("probe", "probe.files = ['a']")
        .unwrap();
    assert_eq!(bench.send(Command::Write(0, Text::cut("on"))), None);
    let [(tag, _, Some(data))] = &bench.transfers()[..] else {
        panic!("it has not asked for one write");
    };
    assert_eq!((&data[..], bench.completions()), (&b"on"[..], vec![]));
    bench.handle(Input::Done(*tag, Ok(b"done")));
    assert_eq!(bench.completions(), [Status::Success]);
    assert_eq!(bench.packets(), [(Packet::Contents, b"done".to_vec())]);
}

#[test]
fn the_seventeenth_open_request_is_refused_at_once() {
    let mut bench = mission()
        .bench::<Probe>("probe", "probe.files = ['a']")
        .unwrap();
    let statuses = Vec::from_iter((0..17).map(|_| bench.send(Command::Read(0))));
    assert_eq!(statuses.iter().position(Option::is_some), Some(16));
}

#[test]
fn a_deadline_that_stands_comes_once_before_each_tick() {
    let mut bench = mission().bench::<Probe>("probe", "[probe]").unwrap();
    bench.send(Command::Wake(1500, true));
    for expected in [0, 1, 1] {
        bench.tick_after(Duration::from_secs(1));
        assert_eq!(bench.events(), vec![Event::Woken; expected]);
    }
}

#[test]
fn a_missing_value_goes_in_and_comes_out() {
    let text = "probe.watches = 'gps.altitude'\ngps.device = 'a'";
    let mut bench = mission().bench::<Probe>("probe", text).unwrap();
    bench.publish("gps.altitude", &["0"]).unwrap();
    assert_eq!(
        (bench.events(), bench.missing()),
        (vec![Event::Seen(0)], vec![])
    );
    bench.publish_missing("gps.altitude").unwrap();
    assert_eq!((bench.events(), bench.missing()), (vec![], vec![1]));
}
