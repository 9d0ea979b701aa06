//! TM frames, in clear and secured.

use proptest::collection::vec;
use spacepackets::SpHeader;

use super::*;

fn ends(transport: Transport, frame_len: usize, secured: bool) -> (Ground, Craft) {
    let mut config = config(transport, false);
    config.tm_frame_len = frame_len;
    let keys = &[key(2)][..secured.into()];
    let craft = Craft::new(&config, &[], keys.first().map(|key| (key, iv(0xFFFE)))).unwrap();
    (Ground::new(&config, None, keys).unwrap(), craft)
}

fn frames(craft: &mut Craft, packets: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let mut frames = vec![];
    for packet in packets {
        while !craft.has_room() {
            frames.push(craft.frame().to_vec());
        }
        craft.send(packet).unwrap();
    }
    while craft.frame_due() {
        frames.push(craft.frame().to_vec());
    }
    frames
}

/// What the ground receives, and how many frames it reports as lost.
fn watch(
    ground: &mut Ground,
    pieces: impl IntoIterator<Item = impl AsRef<[u8]>>,
) -> (Received, u8) {
    let (mut heard, mut missed) = (Received::default(), 0_u8);
    for piece in pieces {
        assert_eq!(ground.receive(piece.as_ref()), piece.as_ref().len());
        while let Some(event) = ground.poll(Duration::ZERO) {
            match event {
                Downlinked::Packet(packet) => heard.packets.push(packet.to_vec()),
                Downlinked::Refused(why) => heard.refused.push(why),
                Downlinked::Frame { lost, .. } => missed = missed.wrapping_add(lost),
                _ => {}
            }
        }
    }
    (heard, missed)
}

#[test]
fn a_frame_has_the_standard_s_layout_and_a_marker_only_on_streams() {
    let want = with_crc(
        &[
            hex("0ab1 00 00 1800"),
            noop(),
            hex("07ff c000 0023"),
            vec![0x55; 36],
            hex("01000000"),
        ]
        .concat(),
    );
    for (transport, marker) in [(Transport::Datagrams, ""), (STREAM, "1acffc1d")] {
        assert_eq!(
            frames(&mut ends(transport, 64, false).1, &[noop()]),
            [[hex(marker), want.clone()].concat()]
        );
    }
}

#[test]
fn fill_that_runs_into_the_next_frame_does_not_make_one_due() {
    for left in 0..8 {
        let (mut ground, mut craft) = ends(Transport::Datagrams, 64, false);
        let packets = [packet(52 - left, 1)];
        for _ in 0..3 {
            let frames = frames(&mut craft, &packets);
            assert_eq!(watch(&mut ground, &frames), (ran(&packets), 0));
            assert_eq!(watch(&mut ground, [craft.frame()]), (ran(&[]), 0));
            assert_eq!(frames.len(), 1);
        }
    }
}

#[test]
fn a_lost_frame_costs_only_the_packets_with_a_part_in_it() {
    let packets: Vec<_> = (0..6).map(|seed| packet(39, seed)).collect();
    let (mut ground, mut craft) = ends(Transport::Datagrams, 64, false);
    let mut frames = frames(&mut craft, &packets);
    frames.remove(1);
    assert_eq!(
        watch(&mut ground, frames),
        (ran(&[&packets[..1], &packets[3..]].concat()), 1)
    );
}

#[test]
fn a_packet_that_cannot_be_sent_is_refused_and_changes_nothing() {
    let (mut ground, mut craft) = ends(STREAM, 256, false);
    assert_eq!(
        craft.send(&packet(1281, 1)),
        Err(SendError::TooLong {
            len: 1281,
            max: 1280
        })
    );
    assert_eq!(craft.send(&noop()[..9]), Err(SendError::BadPackets));
    assert_eq!(craft.send(&packet(1280, 1)), Ok(()));
    assert_eq!(craft.send(&noop()), Err(SendError::Full));
    assert_eq!(
        watch(&mut ground, frames(&mut craft, &[])),
        (ran(&[packet(1280, 1)]), 0)
    );
}

#[test]
fn the_ground_names_what_is_wrong_with_a_frame() {
    let (mut ground, mut craft) = ends(Transport::Datagrams, 64, false);
    let good = frames(&mut craft, &[noop()]).remove(0);
    for (frame, why) in [
        (good[1..].to_vec(), Refusal::BadCrc),
        (
            edited(&good, |f| f[1] = 0xC1),
            Refusal::WrongSpacecraft(172),
        ),
        (edited(&good, |f| f[1] |= 6), Refusal::WrongChannel(3)),
        (edited(&good, |f| f[4] |= 0x80), Refusal::Unsupported),
        (edited(&good, |f| f[5] = 53), Refusal::BadPackets),
        (edited(&good, |f| f[10] = 0xFF), Refusal::BadPackets),
    ] {
        assert_eq!(watch(&mut ground, [frame]).0, refused(why));
    }
}

#[test]
fn a_secured_downlink_counts_its_ivs_and_takes_nothing_altered_or_in_clear() {
    let (mut ground, mut craft) = ends(Transport::Datagrams, 128, true);
    for count in 0xFFFE..0x1_0002 {
        assert_eq!(craft.next_iv(), Some(iv(count)));
        let frame = frames(&mut craft, &[noop()]).remove(0);
        assert_eq!(frame[6..20], [&[0, 2], &iv(count)[..]].concat());
        assert!(!frame.windows(10).any(|bytes| bytes == noop()));
        assert_eq!(
            watch(&mut ground, [edited(&frame, |f| f[25] ^= 1)]).0,
            refused(Refusal::NotAuthentic)
        );
        assert_eq!(watch(&mut ground, [frame]), (ran(&[noop()]), 0));
    }
    let in_clear = frames(&mut ends(Transport::Datagrams, 128, false).1, &[noop()]);
    assert_eq!(watch(&mut ground, in_clear).0, refused(Refusal::NotSecured));
}

fn bursts() -> impl Strategy<Value = Vec<Vec<Vec<u8>>>> {
    let packet = (prop_oneof![7..70_usize, 7..=1280_usize], any::<u8>())
        .prop_map(|(len, seed)| packet(len, seed));
    vec(vec(packet, 0..5), 1..5)
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn packets_survive_any_frame_length_and_cut_frames_between(bursts in bursts(), len in prop_oneof![64..80_usize, 64..=2048_usize], secured: bool, size in 1..2000_usize, cut in 0..60_usize) {
        let (mut ground, mut craft) = ends(STREAM, len, secured);
        let mut line = vec![];
        for frame in bursts.iter().flat_map(|burst| frames(&mut craft, burst)) {
            prop_assert_eq!(frame.len(), len + 4);
            line.extend([&frame[..cut], &frame].concat());
        }
        let (heard, missed) = watch(&mut ground, line.chunks(size));
        prop_assert_eq!((heard.packets, missed), (bursts.concat(), 0));
    }

    #[test]
    fn spacepackets_finds_a_packet_at_each_pointer_and_nothing_else_but_fill(bursts in bursts(), len in 64..300_usize) {
        let mut craft = ends(Transport::Datagrams, len, false).1;
        let frames: Vec<_> = bursts.iter().flat_map(|burst| frames(&mut craft, burst)).collect();
        let data: Vec<_> = frames.iter().flat_map(|frame| frame[6..len - 6].to_vec()).collect();
        let (mut at, mut found, mut pointers) = (0, vec![], vec![0x7FF; frames.len()]);
        while at < data.len() {
            let pointer = &mut pointers[at / (len - 12)];
            *pointer = (at % (len - 12)).min(*pointer);
            let Ok((header, _)) = SpHeader::from_be_bytes(&data[at..]) else { break };
            if header.apid().value() != 0x7FF {
                found.push(data[at..at + header.packet_len()].to_vec());
            }
            at += header.packet_len();
        }
        prop_assert_eq!(found, bursts.concat());
        for (frame, pointer) in frames.iter().zip(pointers) {
            prop_assert_eq!(&frame[4..6], (0x1800 | pointer as u16).to_be_bytes());
            prop_assert_eq!(spacepackets::crc::CRC_CCITT_FALSE.checksum(frame), 0);
        }
    }

    #[test]
    fn no_run_of_frames_with_good_crcs_harms_the_next(junk in vec((any::<bool>(), prop_oneof![0..40_u16, 0x7FE..0x800_u16], vec(prop_oneof![0..2_u8, any::<u8>()], 0..80)), 0..20), secured: bool) {
        let (mut ground, mut craft) = ends(Transport::Datagrams, 64, secured);
        for (count, (clcw, pointer, data)) in (0..).zip(junk) {
            let frame = with_crc(&[&[0x0A, 0xB0 | u8::from(clcw), count, count][..], &pointer.to_be_bytes(), &data].concat());
            prop_assert!(watch(&mut ground, [frame]).0.packets.is_empty() || !secured);
        }
        prop_assert_eq!(watch(&mut ground, frames(&mut craft, &[noop()])).0, ran(&[noop()]));
    }
}
