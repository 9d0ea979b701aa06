//! Half duplex and the duty cycle.

use std::time::Duration;

use sx127x_sim::Fate;

use crate::bench::*;

/// The largest packet takes six frames.
fn packet() -> Vec<Vec<u8>> {
    (1..=6)
        .map(|number| vec![number; if number < 6 { 255 } else { 9 }])
        .collect()
}

#[test]
fn nothing_is_sent_while_a_frame_comes_in() {
    let mut bench = Bench::new(&settings());
    bench.ground.queue.push_back(vec![1; 255]);
    bench.run(10 * MILLISECOND);
    bench.craft.queue.push_back(vec![2]);
    bench.run(SECOND);
    let [up, down] = &bench.air.transmissions()[..] else {
        panic!()
    };
    assert!(down.start > up.end);
    assert_eq!(
        (bench.craft.frames.len(), bench.ground.frames.len()),
        (1, 1)
    );
}

#[test]
fn a_long_packet_is_uplinked_during_a_full_downlink_whenever_it_starts() {
    for (spreading_factor, bandwidth_hz) in [(7, 500_000), (7, 125_000), (10, 125_000)] {
        let settings =
            with(|s| (s.spreading_factor, s.bandwidth_hz) = (spreading_factor, bandwidth_hz));
        for (phase, filler) in (0..39).zip([255, 20, 130].into_iter().cycle()) {
            let mut bench = Bench::new(&settings);
            (bench.craft.lateness, bench.ground.lateness) = (8 * MILLISECOND, 8 * MILLISECOND);
            bench.craft.filler = Some(vec![0; filler]);
            bench.run(settings.time_on_air(255) * (phase + 1) * 23 / 97);
            bench.ground.queue.extend(packet());
            bench.run_until(settings.frame_gap() * 6, |bench| {
                bench.craft.frames.len() == 6
            });
            assert_eq!(
                bench.craft.frames,
                packet(),
                "phase {phase} of {settings:?}"
            );
            assert!(
                bench
                    .air
                    .transmissions()
                    .iter()
                    .all(|frame| !frame.collided)
            );
        }
    }
}

#[test]
fn a_ground_station_that_starts_in_the_middle_of_the_downlink_loses_nothing() {
    for phase in 0..100 {
        let mut bench = Bench::cold(&settings(), &settings());
        bench.craft.filler = Some(vec![0; 255]);
        bench.ground.stalled_until = SECOND + 47 * MILLISECOND * phase;
        bench.ground.queue.push_back(vec![1]);
        assert!(
            bench.run_until(8 * SECOND, |bench| bench.craft.frames == [[1]]),
            "phase {phase}"
        );
    }
}

#[test]
fn stations_that_start_in_the_same_instant_find_their_turns() {
    for length in [1, 100, 255] {
        let mut bench = Bench::new(&settings());
        bench.craft.filler = Some(vec![0; 255]);
        bench.ground.filler = Some(vec![1; length]);
        bench.run(30 * SECOND);
        let settled = bench.air.transmissions().len();
        bench.run(10 * SECOND);
        let frames = bench.air.transmissions();
        assert!(frames[0].collided);
        assert!(frames[settled..].iter().all(|frame| !frame.collided));
        assert!(
            frames[settled..]
                .windows(2)
                .all(|pair| pair[0].sender != pair[1].sender)
        );
    }
}

#[test]
fn a_lost_uplink_frame_loses_no_other_frame() {
    for lost in 1..=6 {
        let mut bench = Bench::new(&settings());
        bench.air.set_fate(move |frame| {
            if frame.bytes[0] == lost {
                Fate::Lost
            } else {
                Fate::Clear
            }
        });
        bench.craft.filler = Some(vec![0; 255]);
        bench.run(SECOND);
        bench.ground.queue.extend(packet());
        bench.run(15 * SECOND);
        let mut rest = packet();
        rest.retain(|frame| frame[0] != lost);
        assert_eq!(bench.craft.frames, rest, "with frame {lost} lost");
    }
}

#[test]
fn a_lost_downlink_frame_costs_the_uplink_nothing() {
    for lost in 1..=6 {
        let mut bench = Bench::new(&settings());
        bench.air.set_fate(move |frame| {
            if frame.bytes[0] == 100 + lost {
                Fate::Lost
            } else {
                Fate::Clear
            }
        });
        bench
            .craft
            .queue
            .extend((100..120).map(|number| vec![number; 255]));
        bench.run(100 * MILLISECOND);
        bench.ground.queue.extend(packet());
        bench.run(20 * SECOND);
        assert_eq!(bench.craft.frames, packet(), "with frame {lost} lost");
        assert_eq!(bench.ground.frames.len(), 19);
    }
}

#[test]
fn the_stated_rate_is_sustained_and_the_duty_cycle_kept() {
    for percent in [100.0, 60.0, 10.0, 1.0] {
        let settings = with(|s| s.duty_cycle_percent = percent);
        let mut bench = Bench::new(&settings);
        bench.craft.filler = Some(vec![0; 255]);
        assert!(bench.run_until(1000 * SECOND, |bench| bench.ground.frames.len() == 17));
        let frames = bench.air.transmissions();
        let span = (frames[16].start - frames[0].start).as_secs_f32();
        let on_air: Duration = frames[..16]
            .iter()
            .map(|frame| frame.end - frame.start)
            .sum();
        assert!(on_air.as_secs_f32() / span <= percent / 100.0 * 1.0001);
        let ratio = 16.0 * 255.0 * 8.0 / span / settings.bits_per_second() as f32;
        assert!(
            (0.999..1.05).contains(&ratio),
            "{ratio} of the stated rate at {percent} %"
        );
    }
}

#[test]
fn the_frames_of_a_packet_are_no_further_apart_than_the_stated_gap() {
    for (percent, filler) in [
        (100.0, 255),
        (100.0, 5),
        (30.0, 255),
        (10.0, 90),
        (2.0, 255),
    ] {
        let settings = with(|s| s.duty_cycle_percent = percent);
        let mut bench = Bench::new(&settings);
        bench.craft.filler = Some(vec![0; filler]);
        bench.run(1100 * MILLISECOND);
        bench.ground.queue.extend(packet());
        let whole = bench.run_until(settings.frame_gap() * 6, |b| b.craft.frames == packet());
        assert!(whole, "at {percent} %");
        assert!(
            bench
                .craft
                .arrivals
                .windows(2)
                .all(|at| at[1] - at[0] <= settings.frame_gap())
        );
    }
}
