//! The CFDP engine: two of them on a simulated link, and one against scripted PDUs.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, clippy::panic)]

mod entity;
mod pair;
mod peers;

use flightd_components::cfdp::{
    ChecksumType, Class, Condition, Event, Kind, Op, Path, Phase, Put, Refusal,
};
use flightd_components::io::Errno;
use flightd_components::link::{self, Medium};
use flightd_wire::framing::Framing;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use entity::{FULL, NOT_FOUND};
use pair::{CRAFT, GROUND, Pair, guarded, noise, seconds};

const DELIVERED: [Option<Condition>; 2] = [Some(Condition::NoError); 2];
const DAY: u64 = 86_400;

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(727),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn files_cross_both_ways_at_once_at_any_rate_and_loss(
        rate in prop::sample::select(&[300, 1200, 9600, 115_200, 10_000_000][..]),
        loss in 0..45_u8,
        seed: u64,
        files in prop::collection::vec((0..2_usize, prop_oneof![0..3_usize, 0..20_000_usize], 0..16_u8, any::<bool>()), 1..5),
    ) {
        let mut pair = Pair::new(rate, loss, seed);
        for (number, &(end, size, checksum, pdu_crc)) in files.iter().enumerate() {
            let name = number.to_string();
            let checksum = ChecksumType::from_code(checksum).unwrap_or(ChecksumType::Crc32);
            pair.put(end, Put { checksum, pdu_crc, ..Put::new(0, &name, &name) }, &noise(seed, size));
        }
        pair.finish();
        for (number, &(end, size, ..)) in files.iter().enumerate() {
            let name = number.to_string();
            prop_assert_eq!(pair.outcomes(&name), DELIVERED);
            prop_assert!(pair.file(1 - end, &name) == Some(&noise(seed, size)));
        }
    }

    #[test]
    fn a_power_cut_after_any_job_leaves_no_wrong_file_and_no_early_success(
        sender in 0..2_usize,
        loss in 0..20_u8,
        seed: u64,
        size in prop_oneof![Just(0), 0..12_000_usize],
        cuts in prop::collection::vec((0..2_usize, 0..14_u32), 1..12),
    ) {
        let (mut pair, bytes) = (Pair::new(9600, loss, seed), noise(seed, size));
        // The null checksum leaves all of the work to the order of the jobs.
        pair.put(sender, Put { checksum: ChecksumType::Null, ..Put::new(0, "a", "a") }, &bytes);
        for (end, jobs) in cuts {
            pair.ends[end].jobs_to_cut = Some(jobs);
            pair.run(seconds(20), |pair| {
                let file = pair.file(1 - sender, "a");
                assert!(file.is_none_or(|it| it == bytes));
                assert!(file.is_some() || pair.outcomes("a") == [None; 2]);
                pair.ends[end].jobs_to_cut.is_none()
            });
        }
        pair.finish();
        prop_assert_eq!(pair.outcomes("a")[sender], Some(Condition::NoError));
        prop_assert!(pair.file(1 - sender, "a") == Some(&bytes));
    }

    #[test]
    fn a_damaged_record_is_reported_and_stops_no_new_transfer(at: prop::sample::Index, mask in 1..=255_u8) {
        let mut pair = Pair::new(9600, 0, 1);
        pair.put(CRAFT, Put::new(0, "a", "a"), &[1; 10]);
        let record = &mut pair.ends[CRAFT].disk.record;
        let at = at.index(record.len());
        record[at] ^= mask;
        pair.ends[CRAFT].cut_power(pair.now);
        prop_assert_eq!(pair.ends[CRAFT].events.last(), Some(&Event::RecordLost));
        pair.put(CRAFT, Put::new(0, "b", "b"), &[2; 10]);
        pair.finish();
        prop_assert_eq!(pair.outcomes("b"), DELIVERED);
    }
}

#[test]
fn without_losses_each_byte_is_sent_once_at_every_rate() {
    for rate in [300, 1200, 9600, 115_200, 10_000_000] {
        for end in [CRAFT, GROUND] {
            let mut pair = Pair::new(rate, 0, 1);
            pair.put(end, guarded("a", "a"), &noise(1, 100_000));
            pair.finish();
            assert_eq!(
                (pair.outcomes("a"), pair.file_bytes[end]),
                (DELIVERED, 100_000),
                "{rate}"
            );
        }
    }
}

#[test]
fn the_file_has_most_of_the_simulated_air_time() {
    for (loss, least) in [(0, 0.93), (10, 0.78)] {
        for end in [CRAFT, GROUND] {
            let times = (0..20).map(|seed| {
                let mut pair = Pair::new(9600, loss, seed);
                pair.put(end, guarded("a", "a"), &noise(seed, 100_000));
                assert!(pair.run(seconds(600), |it| it.outcomes("a") == DELIVERED));
                pair.now.as_secs_f64()
            });
            let share = 20.0 * 800_000.0 / 9600.0 / times.sum::<f64>();
            assert!(share >= least, "{share} at {loss} % loss from end {end}");
        }
    }
}

#[test]
fn a_transfer_falls_silent_between_passes_and_goes_on_after_restarts_of_both_ends() {
    for end in [CRAFT, GROUND] {
        let mut pair = Pair::new(9600, 0, 1);
        pair.put(end, guarded("a", "a"), &noise(1, 300_000));
        pair.pass(seconds(100));
        let arrived = pair.ends[1 - end].engine.transfers().next().unwrap().done as usize;
        pair.loss = 100;
        pair.pass(seconds(3600));
        let before = pair.pdus;
        pair.pass(seconds(DAY));
        assert_eq!(pair.pdus, before);
        for entity in &mut pair.ends {
            assert_eq!(
                entity.engine.transfers().next().unwrap().phase,
                Phase::Silent
            );
            entity.cut_power(pair.now);
        }
        pair.pass(seconds(DAY));
        // The craft has sent its whole first round, and the ground only its window.
        assert_eq!(pair.file_bytes[end] == 300_000, end == CRAFT);
        (pair.loss, pair.file_bytes) = (0, [0; 2]);
        pair.finish();
        assert_eq!(
            (pair.outcomes("a"), pair.file_bytes[end]),
            (DELIVERED, 300_000 - arrived)
        );
    }
}

#[test]
fn an_abandoned_transfer_expires_even_if_the_craft_restarts_every_day() {
    let mut pair = Pair::new(9600, 0, 1);
    pair.put(GROUND, guarded("a", "a"), &noise(1, 100_000));
    pair.pass(seconds(20));
    pair.loss = 100;
    for day in 0..8 {
        assert_eq!(pair.ends[CRAFT].disk.parts.len(), 1, "day {day}");
        pair.pass(seconds(DAY - 1000));
        pair.ends[CRAFT].cut_power(pair.now);
    }
    assert_eq!(pair.outcomes("a"), [Some(Condition::InactivityDetected); 2]);
    pair.finish();
}

#[test]
fn class_1_needs_no_answer_and_delivers_only_a_whole_file() {
    let one = |closure| Put {
        class: Class::One,
        closure,
        ..Put::new(0, "a", "a")
    };
    for (closure, size) in [(false, 5000), (true, 5000), (false, 0)] {
        let mut pair = Pair::new(9600, 0, 1);
        pair.put(CRAFT, one(closure), &noise(1, size));
        pair.finish();
        assert_eq!(
            (pair.outcomes("a"), pair.pdus[GROUND]),
            (DELIVERED, closure.into())
        );
    }
    let mut pair = Pair::new(9600, 0, 1);
    pair.put(CRAFT, one(true), &noise(1, 50_000));
    for loss in [0, 100, 0] {
        pair.loss = loss;
        pair.pass(seconds(3));
    }
    pair.finish();
    assert_eq!(pair.outcomes("a"), [Some(Condition::CheckLimitReached); 2]);
    assert_eq!(pair.file(GROUND, "a"), None);
}

#[test]
fn either_end_cancels_and_no_part_is_left() {
    for (end, seed) in [(CRAFT, 1), (GROUND, 2), (CRAFT, 3), (GROUND, 4)] {
        let mut pair = Pair::new(9600, 30, seed);
        pair.put(CRAFT, guarded("a", "a"), &noise(1, 100_000));
        pair.pass(seconds(30));
        assert!(pair.ends[end].engine.cancel(1, pair.now));
        assert!(!pair.ends[end].engine.cancel(1, pair.now));
        pair.finish();
        assert_eq!(pair.outcomes("a"), [Some(Condition::Canceled); 2]);
        assert_eq!(pair.file(GROUND, "a"), None);
    }
}

#[test]
fn a_suspended_transfer_sends_nothing_until_it_is_resumed_after_a_restart() {
    for sender in [CRAFT, GROUND] {
        let mut pair = Pair::new(9600, 0, 1);
        pair.put(sender, guarded("a", "a"), &noise(1, 200_000));
        pair.pass(seconds(10));
        assert!(pair.ends[CRAFT].engine.suspend(1, pair.now));
        let before = pair.pdus[CRAFT];
        pair.pass(seconds(1));
        pair.ends[CRAFT].cut_power(pair.now);
        pair.pass(seconds(DAY));
        assert_eq!((pair.pdus[CRAFT], pair.outcomes("a")), (before, [None; 2]));
        assert!(pair.ends[CRAFT].engine.resume(1, pair.now));
        pair.finish();
        assert_eq!(pair.outcomes("a"), DELIVERED);
    }
}

#[test]
fn a_file_that_changes_or_vanishes_fails_even_if_all_of_it_was_read_before() {
    for (size, vanishes) in [(200_000, false), (20_000, false), (20_000, true)] {
        let mut pair = Pair::new(9600, 0, 1);
        pair.put(CRAFT, Put::new(0, "a", "a"), &noise(1, size));
        pair.pass(seconds(5));
        let disk = &mut pair.ends[CRAFT].disk;
        if vanishes {
            disk.files.clear();
        } else {
            disk.stamps.insert("a".into(), 1);
        }
        pair.finish();
        assert_eq!(pair.outcomes("a"), [Some(Condition::FilestoreRejection); 2]);
        assert_eq!(pair.file(GROUND, "a"), None);
    }
}

#[test]
fn a_failure_of_any_job_fails_the_upload_with_its_cause() {
    let failures: [fn(&Op) -> bool; 5] = [
        |op| matches!(op, Op::Create { .. }),
        |op| matches!(op, Op::Write { .. }),
        |op| matches!(op, Op::Sync),
        |op| matches!(op, Op::Verify { .. }),
        |op| matches!(op, Op::Commit),
    ];
    for fails in failures {
        let mut pair = Pair::new(9600, 0, 1);
        pair.ends[CRAFT].disk.fails = Some(fails);
        pair.put(GROUND, guarded("a", "a"), &noise(1, 10_000));
        pair.finish();
        assert_eq!(pair.outcomes("a"), [Some(Condition::FilestoreRejection); 2]);
        assert_eq!(pair.ends[GROUND].ended().next().unwrap().errno, Some(FULL));
    }
}

#[test]
fn a_full_disk_stops_no_download_and_no_listing() {
    let mut pair = Pair::new(9600, 0, 1);
    pair.ends[CRAFT].disk.fails = Some(|op| matches!(op, Op::Save(_)));
    pair.ends[CRAFT]
        .disk
        .files
        .insert("a".into(), noise(1, 5000));
    pair.ends[GROUND]
        .engine
        .get(guarded("a", "b"), pair.now)
        .unwrap();
    pair.ends[GROUND]
        .engine
        .list(guarded("/", "list"), pair.now)
        .unwrap();
    pair.finish();
    assert_eq!(pair.file(GROUND, "b"), Some(&noise(1, 5000)[..]));
    assert_eq!(pair.file(GROUND, "list"), Some(&b"a\n"[..]));
}

#[test]
fn a_request_is_answered_with_its_file_or_with_the_cause_of_the_failure() {
    let rejected = (Condition::FilestoreRejection, Some(NOT_FOUND));
    for (name, lists, answer) in [
        ("a", false, (Condition::NoError, None)),
        ("x", false, rejected),
        ("x", true, rejected),
    ] {
        let mut pair = Pair::new(9600, 20, 5);
        pair.ends[CRAFT]
            .disk
            .files
            .insert("a".into(), noise(1, 5000));
        let engine = &mut pair.ends[GROUND].engine;
        let put = guarded(name, "b");
        if lists {
            engine.list(put, pair.now)
        } else {
            engine.get(put, pair.now)
        }
        .unwrap();
        let request = engine.transfers().next().unwrap().id;
        pair.finish();
        let (condition, errno) = answer;
        assert!(pair.ends[GROUND].events.contains(&Event::Response {
            request,
            condition,
            errno
        }));
        let mut files = pair.ends[GROUND].ended().filter(|it| it.kind == Kind::File);
        assert_eq!(
            files.next().map(|it| it.origin),
            errno.is_none().then_some(Some(request))
        );
    }
}

#[test]
fn a_request_that_was_acknowledged_is_served_after_a_power_cut_at_any_job() {
    for jobs in 0..12 {
        let mut pair = Pair::new(9600, 0, 1);
        pair.ends[CRAFT]
            .disk
            .files
            .insert("a".into(), noise(1, 3000));
        pair.ends[CRAFT].jobs_to_cut = Some(jobs);
        pair.ends[GROUND]
            .engine
            .get(guarded("a", "b"), pair.now)
            .unwrap();
        pair.finish();
        let files = pair.ends[GROUND].ended().filter(|it| it.kind == Kind::File);
        assert_eq!(
            files.map(|it| it.condition).collect::<Vec<_>>(),
            [Condition::NoError],
            "{jobs}"
        );
    }
}

#[test]
fn the_ground_serves_no_request_of_the_craft() {
    let mut pair = Pair::new(9600, 0, 1);
    pair.ends[GROUND]
        .disk
        .files
        .insert("key".into(), vec![1; 32]);
    pair.ends[CRAFT]
        .engine
        .get(Put::new(0, "key", "key"), pair.now)
        .unwrap();
    pair.ends[CRAFT]
        .engine
        .list(Put::new(0, "/", "list"), pair.now)
        .unwrap();
    pair.finish();
    assert_eq!(
        (pair.file_bytes[GROUND], pair.ends[CRAFT].disk.files.len()),
        (0, 0)
    );
}

#[test]
fn a_new_upload_to_a_name_takes_the_place_of_an_unfinished_one() {
    let mut pair = Pair::new(9600, 0, 1);
    pair.put(GROUND, guarded("old", "a"), &noise(1, 100_000));
    pair.pass(seconds(5));
    pair.put(GROUND, guarded("new", "a"), &noise(2, 1000));
    pair.finish();
    assert_eq!(pair.file(CRAFT, "a"), Some(&noise(2, 1000)[..]));
}

#[test]
fn a_sequence_number_is_not_used_again_after_a_restart() {
    let mut pair = Pair::new(9600, 0, 1);
    for name in ["a", "b"] {
        pair.put(CRAFT, Put::new(0, name, name), b"x");
        pair.finish();
        pair.ends[CRAFT].cut_power(pair.now);
    }
    let mut numbers: Vec<_> = pair.ends[GROUND].ended().map(|it| it.id.sequence).collect();
    numbers.dedup();
    assert_eq!(numbers, [1, 2]);
}

#[test]
fn transfers_beyond_the_limit_are_refused_in_both_directions() {
    let mut pair = Pair::new(9600, 0, 1);
    pair.ends[CRAFT].settings.max_transfers = 2;
    pair.ends[CRAFT].cut_power(pair.now);
    for name in ["a", "b", "c"] {
        pair.put(GROUND, guarded(name, name), &noise(1, 10_000));
    }
    pair.finish();
    assert_eq!([pair.outcomes("a"), pair.outcomes("b")], [DELIVERED; 2]);
    assert_eq!(
        pair.ends[GROUND].ended().next().unwrap().errno,
        Some(Errno(16))
    );
    let engine = &mut pair.ends[CRAFT].engine;
    let mut put = |name: &str| engine.put(Put::new(0, name, name), seconds(999)).err();
    let refusals = [put(&"n".repeat(256)), put("a"), put("b"), put("a")];
    assert_eq!(
        refusals,
        [Some(Refusal::NameTooLong), None, None, Some(Refusal::Full)]
    );
}

#[test]
fn a_segment_fills_one_radio_frame_and_fits_a_secured_transfer_frame() {
    let radio = |framing| link::Settings::new(Medium::Radio { frame_bytes: 255 }, framing);
    assert_eq!(Path::downlink(&radio(Framing::Sync)).segment, 255 - 4 - 16);
    assert_eq!(Path::uplink(&radio(Framing::Raw)).max_pdu, 255 - 8);
    let mut framed = link::Settings::new(Medium::Udp, Framing::Raw);
    let transport = flightd_wire::ccsds::Transport::Datagrams;
    let mut frames = link::Frames::new(flightd_wire::ccsds::Config::new(1, transport));
    for (secured, most) in [(false, 1009), (true, 979)] {
        frames.secured = secured;
        framed.frames = Some(frames.clone());
        assert_eq!(
            (
                Path::uplink(&framed).segment,
                Path::downlink(&framed).segment
            ),
            (most, 1246)
        );
    }
}
