//! Sending and receiving frames, and the reports about them.

use std::io::ErrorKind;

use embedded_hal::spi::{ErrorType, Operation, SpiDevice};
use flightd_drivers::Report;
use flightd_drivers::sx127x::Settings;
use sx127x_sim::Fate;

use crate::bench::*;

#[test]
fn frames_of_every_length_cross_in_both_directions_at_once() {
    let mut bench = Bench::new(&settings());
    let up: Vec<Vec<u8>> = (1..=255).map(|length| (0..length).collect()).collect();
    let down: Vec<Vec<u8>> = up.iter().rev().cloned().collect();
    bench.ground.queue.extend(up.clone());
    bench.run(50 * MILLISECOND);
    bench.craft.queue.extend(down.clone());
    bench.run(150 * SECOND);
    assert_eq!(bench.craft.frames, up);
    assert_eq!(bench.ground.frames, down);
}

#[test]
fn every_bandwidth_and_spreading_factor_works_and_transmits_on_the_set_frequency() {
    for bandwidth_hz in [
        7800, 10400, 15600, 20800, 31250, 41700, 62500, 125000, 250000, 500000,
    ] {
        for spreading_factor in 7..=12 {
            let settings = with(|s| {
                (s.frequency_hz, s.coding_rate) = (433_500_000, 5 + spreading_factor % 4);
                (s.bandwidth_hz, s.spreading_factor) = (bandwidth_hz, spreading_factor);
            });
            let mut bench = Bench::new(&settings);
            bench.assert_frames_cross(settings.frame_gap());
            for frame in bench.air.transmissions() {
                assert!(frame.frequency_hz.abs_diff(433_500_000) <= 31);
                let computed = settings.time_on_air(frame.bytes.len() as u8);
                assert!(computed.abs_diff(frame.end - frame.start) < MILLISECOND / 1000);
            }
        }
    }
}

#[test]
fn a_station_with_other_settings_is_not_heard() {
    let changes: [fn(&mut Settings); 4] = [
        |s| s.frequency_hz += 200_000,
        |s| s.spreading_factor = 8,
        |s| s.bandwidth_hz = 250_000,
        |s| s.sync_word = 0x34,
    ];
    for change in changes {
        let mut bench = Bench::cold(&settings(), &with(change));
        bench.ground.queue.push_back(vec![1]);
        bench.run(5 * SECOND);
        assert_eq!(bench.air.transmissions().len(), 1);
        assert_eq!((bench.craft.frames.len(), bench.craft.corrupt), (0, 0));
    }
}

#[test]
fn the_signal_is_reported_in_both_bands_above_and_below_the_noise() {
    for frequency_hz in [433_500_000, 915_000_000] {
        for (rssi, snr) in [(-60.0, 9.25), (-121.0, -6.5)] {
            let mut bench = Bench::new(&with(|s| s.frequency_hz = frequency_hz));
            bench.air.set_signal(rssi, snr);
            bench.assert_frames_cross(SECOND);
            let [(found_rssi, found_snr)] = bench.craft.signals[..] else {
                panic!()
            };
            assert!((found_rssi - rssi).abs() < 0.6, "{found_rssi} for {rssi}");
            assert_eq!(found_snr, snr);
        }
    }
}

#[test]
fn a_damaged_frame_is_counted_and_the_next_one_arrives() {
    let mut bench = Bench::new(&settings());
    bench.air.set_fate(|frame| {
        if frame.bytes == [2] {
            Fate::Damaged
        } else {
            Fate::Clear
        }
    });
    bench.ground.queue.extend([vec![1], vec![2], vec![3]]);
    bench.run(SECOND);
    assert_eq!(bench.craft.frames, [[1], [3]]);
    assert_eq!(bench.craft.corrupt, 1);
}

#[test]
fn a_frame_that_the_next_has_written_over_is_missed_and_not_delivered() {
    let mut bench = Bench::new(&settings());
    bench.craft.stalled_until = bench.clock.now() + 600 * MILLISECOND;
    bench.ground.queue.extend([vec![1; 255], vec![2; 255]]);
    bench.run(2 * SECOND);
    assert_eq!(bench.craft.frames, [[2; 255]]);
    assert_eq!(bench.craft.missed, 1);
}

#[test]
fn a_frame_that_is_read_while_the_next_comes_in_is_delivered_unless_a_byte_is_overwritten() {
    for (next_length, missed) in [(156, 0), (157, 1)] {
        let mut bench = Bench::new(&settings());
        let frames = [vec![1; 100], vec![2; next_length]];
        bench.craft.stalled_until = bench.clock.now() + 10 * SECOND;
        bench.ground.queue.extend(frames.clone());
        assert!(bench.run_until(SECOND, |it| it.air.transmissions().len() == 2));
        bench.craft.stalled_until = bench.air.transmissions()[1].end - 10 * MILLISECOND;
        bench.run(SECOND);
        assert_eq!(bench.craft.frames, frames[missed..]);
        assert_eq!(bench.craft.missed as usize, missed);
    }
}

#[test]
fn frames_that_do_not_fit_are_refused_and_a_busy_radio_asks_to_try_again() {
    let mut bench = Bench::new(&settings());
    let now = bench.clock.now();
    let mut refusal = |bytes: &[u8]| {
        bench
            .craft
            .port
            .transmit(bytes, now)
            .err()
            .map(|e| e.kind())
    };
    assert_eq!(refusal(&[]), Some(ErrorKind::InvalidInput));
    assert_eq!(refusal(&[0; 256]), Some(ErrorKind::InvalidInput));
    assert_eq!(refusal(&[0; 255]), None);
    assert_eq!(refusal(&[0]), Some(ErrorKind::WouldBlock));

    bench.clock.advance(SECOND);
    let mut next = || {
        bench
            .ground
            .port
            .receive(&mut [0; 254], now + SECOND)
            .unwrap()
    };
    assert!(matches!(next(), Some(Report::Signal { .. })));
    assert!(matches!(next(), Some(Report::Missed(1))));
}

/// Keeps the simulation's own allocations out of the count.
struct Uncounted(sx127x_sim::Spi);

impl ErrorType for Uncounted {
    type Error = <sx127x_sim::Spi as ErrorType>::Error;
}

impl SpiDevice for Uncounted {
    fn transaction(&mut self, operations: &mut [Operation<'_, u8>]) -> Result<(), Self::Error> {
        let mut result = Ok(());
        allocation_counter::opt_out(|| result = self.0.transaction(operations));
        result
    }
}

#[test]
fn the_driver_sets_up_sends_and_receives_without_allocating() {
    let clock = sx127x_sim::ManualClock::default();
    let air = sx127x_sim::Air::new(clock.reader());
    let mut ports = [air.chip(), air.chip()].map(|chip| {
        settings()
            .attach(Uncounted(chip.spi()), None::<sx127x_sim::ResetPin>)
            .unwrap()
    });
    let mut received = 0;
    let counted = allocation_counter::measure(|| {
        for _ in 0..5000 {
            clock.advance(MILLISECOND);
            for port in &mut ports {
                let report = port.receive(&mut [0; 255], clock.now()).unwrap();
                received += u32::from(matches!(report, Some(Report::Bytes(255))));
            }
            let _ = ports[0].transmit(&[7; 255], clock.now());
        }
    });
    assert!(received >= 5);
    assert_eq!(counted.count_total, 0);
}
