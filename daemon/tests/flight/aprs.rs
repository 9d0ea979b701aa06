//! APRS reports on a link with AX.25.

use std::time::Duration;

use flightd_rig::{Craft, S, Seen, parse};
use flightd_wire::ax25::{Config, Received, Receiver};
use flightd_wire::framing::Direction;

use crate::air_time::radio;
use crate::gps::{HIGH, receive};

const AX25: &str = "ax25 = { callsign = 'N0CALL-11', info_bytes = 40 }";
const REPORT: &str = "!3330.00S/15115.00EO090/010/A=065617";
/// APZFLT, as an address.
const DESTINATION: &[u8] = b"\x82\xa0\xb4\x8c\x98\xa8\xe0";

fn fly(keys: &str) -> Craft {
    let link = radio(&format!("{AX25}\naprs = {{ {keys} }}"));
    Craft::new(&format!("gps.device = '/dev/gps'\n{link}"))
}

/// The reports since the last call, and how many units of telemetry a ground has taken.
fn heard(craft: &mut Craft) -> (Vec<(Duration, String)>, usize) {
    let ground = Config::new("K1A".parse().unwrap(), 1200);
    let (mut ground, mut reports, mut units) =
        (Receiver::new(ground, Direction::Downlink), Vec::new(), 0);
    for (at, line) in craft.take(|seen| match seen {
        Seen::Sent(_, line) => Some(line.clone()),
        _ => None,
    }) {
        ground.push(&line);
        let received = ground.poll(at);
        units += usize::from(matches!(received, Some(Received::Unit(_))));
        if let Some(start) = line.windows(7).position(|it| it == DESTINATION) {
            assert_eq!(received, Some(Received::Foreign), "it is no telemetry");
            let text = String::from_utf8_lossy(&line[start + 16..line.len() - 1]);
            reports.push((at, text.into()));
        }
    }
    (reports, units)
}

fn texts(craft: &mut Craft) -> Vec<String> {
    heard(craft).0.into_iter().map(|it| it.1).collect()
}

#[test]
fn a_position_goes_out_in_each_period_among_the_telemetry_and_never_an_old_one() {
    let mut craft = fly("period_s = 30");
    receive(&mut craft, 115, HIGH);
    let (reports, units) = heard(&mut craft);
    assert_eq!(Vec::from_iter(reports.iter().map(|it| &it.1)), [REPORT; 4]);
    assert!(
        reports
            .windows(2)
            .all(|it| (30 * S..36 * S).contains(&(it[1].0 - it[0].0)))
    );
    assert!(units > 5);
    receive(&mut craft, 60, None);
    assert_eq!(texts(&mut craft), [">No GPS fix"; 2]);
    receive(&mut craft, 6, HIGH);
    assert_eq!(texts(&mut craft), [REPORT]);
}

#[test]
fn nothing_goes_out_while_the_transmitter_is_off_also_after_a_restart() {
    let mut craft = fly("period_s = 10");
    craft.ok("!downlink.disable_forwarding");
    heard(&mut craft);
    receive(&mut craft, 30, HIGH);
    craft.crash();
    receive(&mut craft, 30, Some((1.0, 2.0, 3.0)));
    receive(&mut craft, 2, HIGH);
    assert_eq!(heard(&mut craft), (vec![], 0));
    craft.ok("downlink.enable_forwarding");
    receive(&mut craft, 5, HIGH);
    assert_eq!(texts(&mut craft), [REPORT]);
}

#[test]
fn only_keeps_all_else_off_the_channel() {
    let mut craft = fly("only = true, comment = 'Flight 7'");
    receive(&mut craft, 100, HIGH);
    craft.ok("router.noop");
    let frames = craft
        .world
        .seen
        .iter()
        .filter(|it| matches!(it.1, Seen::Sent(..)));
    assert_eq!(frames.count(), 2);
    assert_eq!(texts(&mut craft), vec![format!("{REPORT} Flight 7"); 2]);
}

#[test]
fn a_wrong_table_is_refused_with_its_cause() {
    for (keys, cause) in [
        ("aprs = {}".into(), "add the key ax25"),
        (format!("{AX25}\naprs = {{}}"), "add the table [gps]"),
        (format!("{AX25}\naprs.comment = '/A=000001'"), "without !"),
        (
            format!("{AX25}\naprs.path = ['WIDE2-1,X']"),
            "expected a call sign",
        ),
    ] {
        let error = parse(&radio(&keys)).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}
