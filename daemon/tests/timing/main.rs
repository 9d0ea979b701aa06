//! What the daemon promises about time, shown on its assembly under a simulated clock.

#![cfg(test)]

mod craft;

use std::time::Duration;

use craft::{Craft, command};
use flightd::components::Status::{Rejected, Success};
use flightd::components::link::Input;
use flightd_wire::framing::SYNC_WORD;

const SECOND: Duration = Duration::from_secs(1);
const MILLISECOND: Duration = Duration::from_millis(1);

fn noop(sequence: u16) -> Vec<u8> {
    command(sequence, 0x0300, &[])
}

/// A noop with this byte changed. The checksum is made right again, unless it is that byte.
fn spoiled(at: usize, noise: u8) -> Vec<u8> {
    let mut line = noop(0);
    line[4 + 7] ^= if at == 7 { 0 } else { noise };
    line[4 + at] ^= noise;
    line
}

#[test]
fn an_arm_lasts_its_seconds_at_any_tick_rate_and_from_any_moment() {
    for (tick_hz, seconds) in [(1, 1), (1, 255), (3, 2), (7, 10), (10, 1), (1000, 2)] {
        for start in [0, 370, 999] {
            for (late, status) in [(false, Success), (true, Rejected)] {
                let mut craft = Craft::new(tick_hz, "");
                craft.run(MILLISECOND * start);
                craft.uplink(&command(1, 0x0200, &[seconds]));
                craft.run(SECOND * seconds.into() - MILLISECOND * u32::from(!late));
                craft.uplink(&command(2, 0x0700, &[7, 0]));
                assert_eq!(
                    craft.outcomes(2)[0].1,
                    status as u8,
                    "{seconds} s at {tick_hz} Hz"
                );
            }
        }
    }
}

#[test]
fn the_end_of_an_arm_is_reported_within_a_tick_and_an_arm_of_0_has_none() {
    for tick_hz in [1, 7, 100] {
        let mut craft = Craft::new(tick_hz, "");
        craft.run(MILLISECOND * 370);
        let end = craft.now + 3 * SECOND;
        craft.uplink(&command(1, 0x0200, &[3]));
        craft.run(5 * SECOND);
        let reported = craft.events(0x0204)[0].0;
        assert!(
            (end..=end + SECOND / tick_hz).contains(&reported),
            "{reported:?}"
        );
    }
    let mut craft = Craft::new(1, "");
    craft.uplink(&command(1, 0x0200, &[0]));
    craft.run(1000 * SECOND);
    craft.uplink(&command(2, 0x0700, &[7, 0]));
    assert_eq!(craft.outcomes(2)[0].1, Success as u8);
}

#[test]
fn behind_a_false_length_each_command_runs_once_within_a_second_at_115200_baud() {
    let false_start = [&SYNC_WORD[..], &[0x18, 0x08, 0xC0, 0x01, 0x04, 0xB0]].concat();
    for false_starts in [1, 10] {
        let mut craft = Craft::new(1, "");
        for sequence in 0..10 {
            if sequence < false_starts {
                craft.uplink(&false_start);
            }
            craft.uplink(&noop(sequence));
            craft.run(300 * MILLISECOND);
        }
        craft.run(SECOND);
        for sequence in 0..10 {
            let [(ran, _)] = craft.outcomes(sequence)[..] else {
                panic!("command {sequence} did not run once");
            };
            assert!(ran < 300 * MILLISECOND * sequence.into() + SECOND);
        }
    }
}

#[test]
fn on_a_slow_link_the_largest_command_arrives_whole() {
    for (keys, bits_a_byte, rate) in [
        ("baud = 1200", 10, 1200),
        ("baud = 50\nparity = 'even'\nstop_bits = 2", 12, 50),
        ("uplink_bps = 300", 10, 300),
        ("downlink_bps = 1200", 10, 1200),
    ] {
        let mut craft = Craft::new(1, keys);
        for byte in command(1, 0x0301, &[0x55; 255]) {
            craft.uplink(&[byte]);
            craft.run(SECOND * bits_a_byte / rate);
        }
        assert_eq!(craft.outcomes(1).len(), 1, "{keys}");
    }
}

#[test]
fn at_9600_bps_a_command_behind_2000_bad_packets_is_answered_within_3_s() {
    let one_kind = [spoiled(7, 1)];
    let four_kinds = [
        spoiled(7, 1),
        spoiled(0, 0x10),
        spoiled(0, 0x08),
        spoiled(6, 5),
    ];
    let mut long = command(0, 0x0300, &[0; 255]);
    long[20] = 1;
    for (tick_hz, bad) in [
        (10, &one_kind[..]),
        (1, &one_kind),
        (10, &four_kinds),
        (10, &[long]),
    ] {
        // All at once, and as a line of 115200 and of 9600 baud brings them.
        for byte_time in [0, 87, 1042].map(Duration::from_micros) {
            // The number of packets decides how full the queue is when the command comes.
            for count in [2000, 2075, 2150] {
                let mut craft = Craft::new(tick_hz, "downlink_bps = 9600");
                for packet in bad.iter().cycle().take(count) {
                    craft.uplink(packet);
                    craft.run(byte_time * packet.len().min(14) as u32);
                }
                let sent = craft.now;
                craft.uplink(&noop(77));
                craft.run(3 * SECOND);
                let answer = craft.downlink.iter().find(|it| it.is_outcome_of(77));
                assert!(
                    answer.is_some_and(|it| it.at + it.time_at(9600) <= sent + 3 * SECOND),
                    "{count} packets of {} kinds, {byte_time:?} a byte, {tick_hz} Hz",
                    bad.len()
                );
            }
        }
    }
}

#[test]
fn a_full_downlink_keeps_to_its_rate_and_housekeeping_still_gets_through() {
    let mut craft = Craft::new(10, "downlink_bps = 9600");
    for sequence in 0..1500 {
        craft.uplink(&noop(sequence));
        craft.run(20 * MILLISECOND);
    }
    let mut on_air = Duration::ZERO;
    for packet in &craft.downlink {
        assert!(on_air <= packet.at + 10 * MILLISECOND);
        on_air = on_air.max(packet.at) + packet.time_at(9600);
    }
    let used: Duration = craft.downlink.iter().map(|it| it.time_at(9600)).sum();
    assert!(used > craft.now * 95 / 100, "{used:?} of {:?}", craft.now);
    let housekeeping = craft.downlink.iter().filter(|it| it.apid() == 129);
    assert!(housekeeping.count() >= 5);
}

#[test]
fn what_is_queued_waits_while_the_transmitter_is_off() {
    let mut craft = Craft::new(10, "downlink_bps = 1200");
    craft.uplink(&[noop(1), command(2, 0x0200, &[0]), command(3, 0x0501, &[])].concat());
    let before = craft.downlink.len();
    craft.run(60 * SECOND);
    assert_eq!(craft.downlink.len(), before);
    assert!(!craft.downlink.iter().any(|it| it.is_outcome_of(1)));

    craft.uplink(&command(4, 0x0500, &[]));
    craft.run(30 * SECOND);
    let answered =
        [1, 2, 3, 4].map(|sequence| craft.downlink.iter().any(|it| it.is_outcome_of(sequence)));
    assert_eq!(answered, [true, true, false, true]);
}

#[test]
fn a_link_raises_its_fault_once_it_has_stayed_down_for_30_s() {
    let mut craft = Craft::new(
        1,
        "[[fault_response]]\nfault = 'radio.down'\ncommand = 'router.noop'",
    );
    for (seconds, faults) in [(29, 0), (29, 0), (30, 1), (1000, 2)] {
        craft.tell(Input::Down(5));
        craft.run(seconds * SECOND);
        craft.tell(Input::Up);
        assert_eq!(craft.events(0x0400).len(), faults);
    }
}
