//! Chips that fail.

use sx127x_sim::{Fault, ResetPin};

use crate::bench::*;

#[test]
fn when_tx_done_never_comes_the_chip_is_reset_and_receives_again() {
    let mut bench = Bench::new(&settings());
    bench.craft.chip.inject(Fault::NoTxDone);
    bench.craft.queue.push_back(vec![1; 255]);
    assert!(bench.run_until(SECOND, |bench| bench.craft.ups == 2));
    assert_eq!(
        bench.craft.downs,
        ["the radio hangs: a transmission timed out"]
    );
    assert_eq!(bench.craft.chip.resets(), 2);
    bench.assert_frames_cross(2 * SECOND);
}

#[test]
fn each_fault_of_a_listening_chip_is_reported_once_and_recovered_from() {
    for (fault, reason) in [
        (Fault::Absent(0x00), "version reads 0x00"),
        (Fault::Absent(0xFF), "version reads 0xff"),
        (Fault::BusError, "SPI transfer failed"),
        (Fault::Brownout, "lost its settings"),
        (Fault::StuckReceiving, "a reception timed out"),
    ] {
        let mut bench = Bench::new(&settings());
        bench.craft.chip.inject(fault);
        assert!(
            bench.run_until(2 * SECOND, |bench| !bench.craft.downs.is_empty()),
            "{fault:?}"
        );
        bench.run(5 * SECOND);
        if matches!(fault, Fault::Absent(_) | Fault::BusError) {
            assert_eq!(bench.craft.ups, 1);
            bench.craft.chip.repair();
            bench.run(11 * SECOND);
        }
        let [down] = &bench.craft.downs[..] else {
            panic!("{:?}", bench.craft.downs)
        };
        assert!(down.contains(reason), "{down}");
        assert_eq!(
            (
                bench.craft.ups,
                bench.craft.corrupt,
                bench.craft.frames.len()
            ),
            (2, 0, 0)
        );
        bench.assert_frames_cross(2 * SECOND);
    }
}

#[test]
fn a_chip_that_ignores_writes_is_detected_at_the_next_transmission() {
    let mut bench = Bench::new(&settings());
    bench.craft.chip.inject(Fault::Hung);
    bench.craft.queue.push_back(vec![1]);
    assert!(bench.run_until(SECOND, |bench| bench.craft.ups == 2));
    bench.assert_frames_cross(2 * SECOND);
}

#[test]
fn a_deaf_chip_is_reset_after_ten_minutes_without_a_report() {
    let mut bench = Bench::new(&settings());
    bench.craft.chip.inject(Fault::Deaf);
    bench.ground.queue.push_back(vec![1]);
    bench.run(590 * SECOND);
    assert_eq!(
        (bench.craft.frames.len(), bench.craft.chip.resets()),
        (0, 1)
    );
    bench.run(15 * SECOND);
    bench.assert_frames_cross(2 * SECOND);
    assert_eq!((bench.craft.ups, bench.craft.downs.len()), (1, 0));
}

#[test]
fn a_chip_that_is_missing_at_the_start_is_retried_with_back_off_until_it_appears() {
    let mut bench = Bench::cold(&settings(), &settings());
    bench.craft.chip.inject(Fault::Absent(0));
    bench.run(100 * SECOND);
    assert_eq!((bench.craft.ups, bench.craft.downs.len()), (0, 1));
    assert!((14..=20).contains(&bench.craft.chip.transfers()));
    bench.craft.chip.repair();
    assert!(bench.run_until(11 * SECOND, |bench| bench.craft.ups == 1));
    bench.assert_frames_cross(2 * SECOND);
}

#[test]
fn a_changed_frequency_is_corrected_before_anything_is_sent() {
    let mut bench = Bench::new(&settings());
    bench.craft.chip.transfer(&mut [0x86, 0xE4]);
    bench.craft.queue.push_back(vec![1]);
    assert!(bench.run_until(2 * SECOND, |bench| bench.ground.frames == [[1]]));
    assert!(bench.craft.downs[0].contains("register 0x06 reads 0xe4, not 0xd9"));
}

#[test]
fn without_a_reset_line_lost_settings_are_written_again() {
    let mut bench = Bench::cold(&settings(), &settings());
    bench.craft.port = settings()
        .attach(bench.craft.chip.spi(), None::<ResetPin>)
        .unwrap();
    bench.assert_frames_cross(2 * SECOND);
    bench.craft.chip.inject(Fault::Brownout);
    assert!(bench.run_until(2 * SECOND, |bench| bench.craft.ups == 2));
    bench.assert_frames_cross(2 * SECOND);
    assert_eq!(bench.craft.chip.resets(), 0);
}

#[test]
fn the_duty_cycle_persists_across_a_reset_and_counts_a_stuck_transmitter() {
    let mut bench = Bench::new(&with(|s| s.duty_cycle_percent = 1.0));
    bench.craft.chip.inject(Fault::NoTxDone);
    bench.craft.filler = Some(vec![0; 255]);
    assert!(bench.run_until(SECOND, |bench| !bench.craft.downs.is_empty()));
    let stopped = bench.clock.now();
    bench.run(70 * SECOND);
    let [first, second] = &bench.sent_by(&bench.craft)[..] else {
        panic!()
    };
    assert!(second.start - first.start + MILLISECOND >= (stopped - first.start) * 100);
}

#[test]
fn a_closed_port_leaves_the_chip_asleep() {
    let bench = Bench::new(&settings());
    let chip = bench.craft.chip.clone();
    assert_eq!(chip.register(0x01), 0x85);
    drop(bench);
    assert_eq!(chip.register(0x01), 0x80);
}
