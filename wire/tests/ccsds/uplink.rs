//! TC frames, and finding them.

use proptest::collection::vec;

use super::*;

#[test]
fn packets_share_a_frame_with_or_without_a_segment_header() {
    let packets = lines(PACKETS);
    for segment_header in [&[][..], &[0xC0], &[0xFF]] {
        let frame = bd_frame(&[segment_header, &packets.concat()].concat());
        assert_eq!(
            receive_all(&mut clear(STREAM, false).1, [frame]),
            ran(&packets)
        );
    }
}

#[test]
fn each_kind_of_wrong_frame_is_refused_once_with_its_own_reason() {
    let good = bd_frame(&noop());
    let mut damaged = good.clone();
    damaged[9] ^= 1;
    let cases = [
        (damaged, Refusal::BadCrc),
        (edited(&good, |f| f[1] = 172), Refusal::WrongSpacecraft(172)),
        (edited(&good, |f| f[2] = 9 << 2), Refusal::WrongChannel(9)),
        (edited(&good, |f| f[0] = 0x30), Refusal::Unsupported),
        (
            edited(&bd_frame(&[0]), |f| f[0] = 0x10),
            Refusal::Unsupported,
        ),
        (edited(&good, |f| f[10] = 2), Refusal::BadPackets),
        (edited(&good, |f| f[10] = 4), Refusal::BadPackets),
        (bd_frame(&[0xC0]), Refusal::BadPackets),
        (bd_frame(&[vec![0x40], noop()].concat()), Refusal::Segmented),
        (bd_frame(&[vec![0x80], noop()].concat()), Refusal::Segmented),
        (b"hello".to_vec(), Refusal::Noise),
    ];
    for transport in TRANSPORTS {
        for (frame, why) in &cases {
            let mut craft = clear(transport, false).1;
            let mut heard = receive_all(&mut craft, [frame, &good]);
            heard.wait(&mut craft);
            assert_eq!((heard.packets, heard.refused), (vec![noop()], vec![*why]));
            assert_eq!(craft.clcw().farm_b, 1);
        }
    }
}

#[test]
fn a_datagram_with_a_wrong_length_runs_nothing() {
    let mut craft = clear(Transport::Datagrams, false).1;
    for (len, why) in [
        (15, Refusal::BadCrc),
        (17, Refusal::Truncated),
        (0, Refusal::Noise),
    ] {
        assert_eq!(
            receive_all(&mut craft, [edited(&bd_frame(&noop()), |f| f[3] = len)]),
            refused(why)
        );
    }
    assert_eq!(
        receive_all(&mut craft, [[0x55; 4097]]),
        refused(Refusal::Oversized)
    );
    assert_eq!(receive_all(&mut craft, [bd_frame(&noop())]), ran(&[noop()]));
}

#[test]
fn an_unread_datagram_is_not_overwritten() {
    let (mut craft, frames) = (clear(Transport::Datagrams, false).1, lines(FRAMES));
    assert_eq!(craft.receive(&frames[0]), frames[0].len());
    assert_eq!(craft.receive(&frames[1]), 0);
    assert_eq!(
        receive_all(&mut craft, [&frames[1]]),
        ran(&lines(PACKETS)[..2])
    );
}

#[test]
fn a_frame_truncated_anywhere_loses_no_other_frame() {
    for cltu in [false, true] {
        let mut ground = clear(STREAM, cltu).0;
        let long = ground
            .frame(&packet(100, 3), Service::Expedited)
            .unwrap()
            .to_vec();
        let good = ground.frame(&noop(), Service::Expedited).unwrap();
        for cut in 1..long.len() - if cltu { 16 } else { 1 } {
            let mut craft = clear(STREAM, cltu).1;
            let mut heard = receive_all(&mut craft, [&long[..cut], good, good]);
            assert!(heard.wait(&mut craft) < 2 * SLACK);
            assert_eq!(heard.packets, [noop(), noop()], "cut at {cut}");
            assert!(!heard.refused.is_empty(), "cut at {cut}");
        }
    }
}

#[test]
fn frames_that_trickle_in_behind_a_false_length_run_within_a_second() {
    let mut craft = clear(STREAM, false).1;
    let mut heard = receive_all(&mut craft, [hex("20ab03ff00")]);
    for sent in 0..10_u32 {
        heard.listen(
            &mut craft,
            &bd_frame(&noop()),
            sent * Duration::from_millis(300),
        );
        assert!(heard.packets.len() + 2 > sent as usize);
    }
    assert_eq!(
        (heard.packets.len(), heard.refused),
        (10, vec![Refusal::Truncated])
    );
}

#[test]
fn many_false_starts_share_one_timeout() {
    let mut craft = clear(STREAM, false).1;
    let mut heard = receive_all(
        &mut craft,
        [hex("20ab03ff00").repeat(150), bd_frame(&noop())],
    );
    assert!(heard.wait(&mut craft) < 2 * SLACK);
    assert_eq!(heard.packets, [noop()]);
}

#[test]
fn good_frames_between_false_starts_do_not_restart_the_timeout() {
    let mut craft = clear(STREAM, false).1;
    let pair = [hex("20ab03ff00"), bd_frame(&noop())].concat();
    let mut heard = receive_all(&mut craft, [pair.repeat(20)]);
    assert!(heard.wait(&mut craft) < 2 * SLACK);
    assert_eq!(heard.packets, vec![noop(); 20]);
}

#[test]
fn the_largest_frame_arrives_whole_at_1200_baud() {
    let byte_time = Duration::from_secs(1) / 120;
    for cltu in [false, true] {
        let (mut ground, mut craft) = clear(
            Transport::Stream {
                byte_time,
                slack: SLACK,
            },
            cltu,
        );
        let mut heard = Received::default();
        for (i, byte) in (0..).zip(ground.frame(&packet(1017, 5), Service::Expedited).unwrap()) {
            heard.listen(&mut craft, &[*byte], byte_time * i);
        }
        assert_eq!(heard, ran(&[packet(1017, 5)]));
    }
}

#[test]
fn a_new_connection_does_not_wait_behind_the_cut_frame_of_the_last() {
    let mut craft = clear(STREAM, false).1;
    assert_eq!(
        receive_all(&mut craft, [hex("20ab03ff00")]),
        Received::default()
    );
    craft.end_input();
    let heard = receive_all(&mut craft, [bd_frame(&noop())]);
    assert_eq!(
        (heard.packets, heard.refused),
        (vec![noop()], vec![Refusal::Truncated])
    );
}

#[test]
fn the_ground_refuses_what_no_frame_can_hold() {
    let mut ground = clear(STREAM, false).0;
    let mut error = |bytes: &[u8]| ground.frame(bytes, Service::Expedited).unwrap_err();
    assert_eq!(
        error(&packet(1018, 1)),
        SendError::TooLong {
            len: 1018,
            max: 1017
        }
    );
    assert_eq!(error(&[]), SendError::BadPackets);
    assert_eq!(error(&noop()[..9]), SendError::BadPackets);
}

/// Random bytes, rich in the starts of frames and CLTUs.
fn noise() -> impl Strategy<Value = Vec<u8>> {
    let starts = prop::sample::select(
        [
            "20ab03",
            "20ab00",
            "eb90",
            "eb9020ab0010001808e0",
            "55",
            "00",
        ]
        .map(hex)
        .to_vec(),
    );
    vec(prop_oneof![vec(any::<u8>(), 1..40), starts], 0..12).prop_map(|parts| parts.concat())
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn every_frame_is_found_between_runs_of_noise(parts in vec((noise(), 7..1018_usize, any::<u8>()), 1..8), cltu: bool, size in 1..5000_usize) {
        let (mut ground, mut craft) = clear(STREAM, cltu);
        let (mut line, mut sent) = (vec![], vec![]);
        for (noise, len, seed) in parts {
            line.extend(noise);
            line.extend(ground.frame(&packet(len, seed), Service::Expedited).unwrap());
            sent.push(packet(len, seed));
        }
        let mut heard = receive_all(&mut craft, line.chunks(size));
        heard.wait(&mut craft);
        prop_assert_eq!(heard.packets, sent);
    }

    #[test]
    fn no_datagram_harms_the_next(noise in noise(), cltu: bool) {
        let (mut ground, mut craft) = clear(Transport::Datagrams, cltu);
        prop_assert!(receive_all(&mut craft, [noise]).packets.is_empty());
        prop_assert_eq!(receive_all(&mut craft, [ground.frame(&noop(), Service::Expedited).unwrap()]), ran(&[noop()]));
    }

    #[test]
    fn a_frame_with_a_good_crc_and_any_content_gets_one_verdict(kind in 0..4_u8, field in vec(prop_oneof![0..2_u8, any::<u8>()], 1..60), secured: bool) {
        let keys = [key(1)];
        let mut craft = Craft::new(&config(STREAM, false), &keys[..secured.into()], None).unwrap();
        let frame = edited(&bd_frame(&field), |f| f[0] = kind << 4);
        prop_assert_eq!(craft.receive(&frame), frame.len());
        match craft.poll(Duration::ZERO).unwrap() {
            Uplinked::Frame { .. } => prop_assert!(!secured && field.ends_with(&receive_all(&mut craft, [[]]).packets.concat())),
            _ => prop_assert_eq!(craft.poll(Duration::ZERO), None),
        }
    }
}
