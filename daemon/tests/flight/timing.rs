//! What the daemon promises about time, shown on its assembly under a simulated clock.

use std::time::Duration;

use flightd::assembly::Input;
use flightd_components::Status::{Rejected, Success};
use flightd_components::link;
use flightd_rig::{Craft, MS, S, Seen};
use flightd_wire::framing::SYNC_WORD;
use flightd_wire::{CommandPacket, SequenceCount};

const COMMAND_OUTCOME: u16 = 0x0701;

/// A craft with one UART, which also has these `keys`.
pub fn with_radio(tick_hz: u32, keys: &str) -> Craft {
    let radio = "[[link]]\nname = 'radio'\ntype = 'uart'\ndevice = 'none'";
    Craft::new(&format!("tick_hz = {tick_hz}\n{radio}\n{keys}"))
}

/// A command behind its sync word.
pub fn command(sequence: u16, id: u16, arguments: &[u8]) -> Vec<u8> {
    let sequence = SequenceCount::new(sequence);
    let packet = CommandPacket {
        sequence,
        id,
        arguments,
    };
    [&SYNC_WORD, &packet.to_bytes()[..]].concat()
}

/// A packet behind its sync word, and when the device got it.
pub struct Sent {
    at: Duration,
    pub line: Vec<u8>,
}

impl Sent {
    fn number(&self, at: usize) -> u16 {
        u16::from_be_bytes([self.line[4 + at], self.line[5 + at]])
    }

    pub fn apid(&self) -> u16 {
        self.number(0) & 0x7FF
    }

    pub fn event_id(&self) -> Option<u16> {
        (self.apid() == 128).then(|| self.number(22))
    }

    pub fn is_outcome_of(&self, sequence: u16) -> bool {
        self.event_id() == Some(COMMAND_OUTCOME) && self.number(25) == sequence
    }

    fn time_at(&self, bits_per_second: u32) -> Duration {
        Duration::from_secs(8 * self.line.len() as u64) / bits_per_second
    }
}

/// Takes what the radio has transmitted so far.
pub fn downlink(craft: &mut Craft) -> Vec<Sent> {
    let lines = craft.take(|seen| match seen {
        Seen::Sent(0, line) => Some(line.clone()),
        _ => None,
    });
    lines
        .into_iter()
        .map(|(at, line)| Sent { at, line })
        .collect()
}

/// Takes the time and the status of each outcome of the command with this sequence count.
fn outcomes(craft: &mut Craft, sequence: u16) -> Vec<(Duration, u8)> {
    craft.take(|seen| match seen {
        Seen::Event(COMMAND_OUTCOME, fields) if fields.starts_with(&sequence.to_be_bytes()) => {
            Some(fields[4])
        }
        _ => None,
    })
}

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
    for (tick_hz, seconds) in [(1, 1), (1, 255), (3, 2), (7, 10), (10, 1), (1000, 1)] {
        for start in [0, 370, 999] {
            for (late, status) in [(false, Success), (true, Rejected)] {
                let mut craft = with_radio(tick_hz, "");
                craft.run(MS * start);
                craft.receive(0, &command(1, 0x0200, &[seconds]));
                craft.run(S * seconds.into() - MS * u32::from(!late));
                craft.receive(0, &command(2, 0x0700, &[7, 0]));
                assert_eq!(
                    outcomes(&mut craft, 2)[0].1,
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
        let mut craft = with_radio(tick_hz, "");
        craft.run(MS * 370);
        let end = craft.uptime() + 3 * S;
        craft.receive(0, &command(1, 0x0200, &[3]));
        craft.run(5 * S);
        let reported = craft.timed("protector.unarmed_timeout")[0].0;
        assert!(
            (end..=end + S / tick_hz).contains(&reported),
            "{reported:?}"
        );
    }
    let mut craft = with_radio(1, "");
    craft.receive(0, &command(1, 0x0200, &[0]));
    craft.run(1000 * S);
    craft.receive(0, &command(2, 0x0700, &[7, 0]));
    assert_eq!(outcomes(&mut craft, 2)[0].1, Success as u8);
}

#[test]
fn behind_a_false_length_each_command_runs_once_within_a_second_at_115200_baud() {
    let false_start = [&SYNC_WORD[..], &[0x18, 0x08, 0xC0, 0x01, 0x04, 0xB0]].concat();
    for false_starts in [1, 10] {
        let mut craft = with_radio(1, "");
        for sequence in 0..10 {
            if sequence < false_starts {
                craft.receive(0, &false_start);
            }
            craft.receive(0, &noop(sequence));
            craft.run(300 * MS);
        }
        craft.run(S);
        for sequence in 0..10 {
            let [(ran, _)] = outcomes(&mut craft, sequence)[..] else {
                panic!("command {sequence} did not run once");
            };
            assert!(ran < 300 * MS * sequence.into() + S);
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
        let mut craft = with_radio(1, keys);
        for byte in command(1, 0x0301, &[0x55; 255]) {
            craft.receive(0, &[byte]);
            craft.run(S * bits_a_byte / rate);
        }
        assert_eq!(outcomes(&mut craft, 1).len(), 1, "{keys}");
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
                let mut craft = with_radio(tick_hz, "downlink_bps = 9600");
                for packet in bad.iter().cycle().take(count) {
                    craft.receive(0, packet);
                    craft.run(byte_time * packet.len().min(14) as u32);
                }
                let sent = craft.uptime();
                craft.receive(0, &noop(77));
                craft.run(3 * S);
                let answer = downlink(&mut craft)
                    .into_iter()
                    .find(|it| it.is_outcome_of(77));
                assert!(
                    answer.is_some_and(|it| it.at + it.time_at(9600) <= sent + 3 * S),
                    "{count} packets of {} kinds, {byte_time:?} a byte, {tick_hz} Hz",
                    bad.len()
                );
            }
        }
    }
}

#[test]
fn a_full_downlink_keeps_to_its_rate_and_housekeeping_still_gets_through() {
    let mut craft = with_radio(10, "downlink_bps = 9600");
    for sequence in 0..1500 {
        craft.receive(0, &noop(sequence));
        craft.run(20 * MS);
    }
    let sent = downlink(&mut craft);
    let mut on_air = Duration::ZERO;
    for packet in &sent {
        assert!(on_air <= packet.at + 10 * MS);
        on_air = on_air.max(packet.at) + packet.time_at(9600);
    }
    let used: Duration = sent.iter().map(|it| it.time_at(9600)).sum();
    assert!(
        used > craft.uptime() * 95 / 100,
        "{used:?} of {:?}",
        craft.uptime()
    );
    let housekeeping = sent.iter().filter(|it| it.apid() == 129);
    assert!(housekeeping.count() >= 5);
}

#[test]
fn what_is_queued_waits_while_the_transmitter_is_off() {
    let mut craft = with_radio(10, "downlink_bps = 1200");
    craft.receive(
        0,
        &[noop(1), command(2, 0x0200, &[0]), command(3, 0x0501, &[])].concat(),
    );
    let mut sent = downlink(&mut craft);
    craft.run(60 * S);
    assert!(downlink(&mut craft).is_empty());
    assert!(!sent.iter().any(|it| it.is_outcome_of(1)));

    craft.receive(0, &command(4, 0x0500, &[]));
    craft.run(30 * S);
    sent.extend(downlink(&mut craft));
    let answered = [1, 2, 3, 4].map(|sequence| sent.iter().any(|it| it.is_outcome_of(sequence)));
    assert_eq!(answered, [true, true, false, true]);
}

#[test]
fn a_link_raises_its_fault_once_it_has_stayed_down_for_30_s() {
    let mut craft = with_radio(
        1,
        "[[fault_response]]\nfault = 'radio.down'\ncommand = 'router.noop'",
    );
    for (seconds, faults) in [(29, 0), (29, 0), (30, 1), (1000, 1)] {
        craft.handle(Input::Link(0, link::Input::Down(5)));
        craft.run(seconds * S);
        craft.handle(Input::Link(0, link::Input::Up));
        assert_eq!(
            craft.events("fault_correction.fault_received").len(),
            faults
        );
    }
}
