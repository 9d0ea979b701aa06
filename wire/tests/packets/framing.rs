use flightd_wire::framing::*;

use super::*;

const FRAMINGS: [Framing; 3] = [Framing::Sync, Framing::Raw, Framing::Kiss];

/// Random bytes with many sync words and other bytes that are special to a framing.
fn special_bytes(most: usize) -> impl Strategy<Value = Vec<u8>> {
    let piece = prop_oneof![
        4 => any::<u8>().prop_map(|byte| vec![byte]),
        2 => prop::sample::select(&[0, 1, 0xC0, 0xDB, 0xDC, 0xDD, 0xFE][..]).prop_map(|byte| vec![byte]),
        1 => (1..=4_usize).prop_map(|length| SYNC_WORD[..length].to_vec()),
    ];
    vec(piece, 0..most).prop_map(move |pieces| pieces.concat().into_iter().take(most).collect())
}

fn commands(arguments: impl Strategy<Value = Vec<u8>>) -> impl Strategy<Value = Vec<Vec<u8>>> {
    vec(arguments, 1..8).prop_map(|all| {
        let numbered = (0..).zip(all);
        numbered
            .map(|(number, arguments)| command(number, 0x0301, &arguments))
            .collect()
    })
}

fn framed(framing: Framing, packets: &[Vec<u8>]) -> Vec<u8> {
    let mut line = Vec::new();
    packets
        .iter()
        .for_each(|packet| framing.frame(packet, &mut line));
    line
}

fn deframer(framing: Framing, delivery: Delivery) -> Deframer {
    let rx_timeout = RxTimeout::for_rate(Some(115_200));
    Deframer::new(framing, delivery, Direction::Uplink, Some(rx_timeout))
}

#[derive(Default)]
struct Found {
    packets: Vec<Vec<u8>>,
    damage: usize,
    discarded: usize,
}

impl Found {
    fn take(&mut self, deframer: &mut Deframer) {
        while let Some(next) = deframer.next_packet() {
            match next {
                Ok(packet) => self.packets.push(packet.into()),
                Err(_) => self.damage += 1,
            }
        }
        self.discarded += deframer.take_discarded();
    }

    /// What the deframer finds in `pieces`, and in the timeouts after them.
    fn of<'a>(
        framing: Framing,
        delivery: Delivery,
        pieces: impl IntoIterator<Item = &'a [u8]>,
    ) -> Self {
        let (mut deframer, mut found) = (deframer(framing, delivery), Self::default());
        for piece in pieces {
            deframer.push(piece, Duration::ZERO);
            found.take(&mut deframer);
        }
        while let Some(deadline) = deframer.deadline() {
            assert!(deadline < Duration::from_secs(10));
            deframer.expire(deadline);
            found.take(&mut deframer);
        }
        found
    }

    fn commands(&self) -> Vec<Vec<u8>> {
        let intact = self
            .packets
            .iter()
            .filter(|it| CommandPacket::parse(it).is_ok());
        intact.cloned().collect()
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 128, ..seeded() })]

    #[test]
    fn packets_come_out_as_they_went_in_however_the_stream_is_cut(packets in commands(special_bytes(255)), cut in 1..300_usize) {
        for framing in FRAMINGS {
            let found = Found::of(framing, Delivery::Stream, framed(framing, &packets).chunks(cut));
            prop_assert_eq!(&found.packets, &packets);
            prop_assert_eq!((found.damage, found.discarded), (0, 0));
        }
    }

    #[test]
    fn noise_and_cut_packets_cost_no_other_packet_and_every_byte_is_accounted_for(
        packets in commands(vec(any::<u8>(), 0..40)), noise in vec((special_bytes(30), 0..14_usize), 8), cut in 1..100_usize,
    ) {
        let mut line = Vec::new();
        let false_start = framed(Framing::Sync, &[command(99, 0x0300, &[0; 20])]);
        for (packet, (noise, begun)) in packets.iter().zip(&noise) {
            line.extend(noise.iter().chain(&false_start[..*begun]));
            Framing::Sync.frame(packet, &mut line);
        }
        let found = Found::of(Framing::Sync, Delivery::Stream, line.chunks(cut));
        // One false start in 256 has a right checksum.
        prop_assume!(found.commands().iter().all(|it| packets.contains(it)));
        prop_assert_eq!(&found.commands(), &packets);
        prop_assert_eq!(found.discarded, line.len() - framed(Framing::Sync, &packets).len());
    }

    #[test]
    fn noise_between_kiss_frames_costs_no_packet(packets in commands(special_bytes(40)), noise in special_bytes(3000), cut in 1..300_usize) {
        let frames: Vec<_> = packets.chunks(1).map(|packet| framed(Framing::Kiss, packet)).collect();
        let line = [noise.clone(), frames.join(&noise[..noise.len().min(50)])].concat();
        prop_assert_eq!(Found::of(Framing::Kiss, Delivery::Stream, line.chunks(cut)).commands(), packets);
    }

    #[test]
    fn a_lost_radio_frame_costs_only_the_packets_in_it(packets in commands(vec(any::<u8>(), 0..=255)), limit in 20..=255_usize, lost: prop::sample::Index) {
        let lines: Vec<_> = packets.chunks(1).map(|packet| framed(Framing::Sync, packet)).collect();
        let mut frames = Vec::new();
        for (number, line) in lines.iter().enumerate() {
            let mut rest = &line[..];
            while !rest.is_empty() {
                let piece = first_piece(rest, limit);
                frames.push((number, piece));
                rest = &rest[piece.len()..];
            }
        }
        let mut expected = packets.clone();
        expected.remove(frames.remove(lost.index(frames.len())).0);
        let found = Found::of(Framing::Sync, Delivery::Datagrams, frames.iter().map(|frame| frame.1));
        prop_assert_eq!(found.packets, expected);
    }

    #[test]
    fn a_sync_word_inside_a_packet_does_not_end_it_at_a_radio_frame(arguments in special_bytes(255), limit in 5..60_usize) {
        let packet = [command(0, 0x0301, &arguments)];
        let line = framed(Framing::Sync, &packet);
        let mut rest = &line[..];
        let frames = std::iter::from_fn(|| {
            let piece = first_piece(rest, limit);
            rest = &rest[piece.len()..];
            Some(piece).filter(|piece| !piece.is_empty())
        });
        prop_assert_eq!(Found::of(Framing::Sync, Delivery::Datagrams, frames).packets, packet);
    }

    #[test]
    fn a_raw_datagram_counts_whole_or_not_at_all(packets in commands(special_bytes(40)), missing in 1..10_usize) {
        let whole = packets.concat();
        let found = Found::of(Framing::Raw, Delivery::Datagrams, [&whole[..whole.len() - missing], &whole]);
        prop_assert_eq!((found.packets, found.damage, found.discarded), (packets, 1, whole.len() - missing));
    }

    #[test]
    fn any_bytes_give_only_packets_of_their_own_length_and_allocate_nothing(line in special_bytes(2000), cut in 1..700_usize) {
        for framing in FRAMINGS {
            for delivery in [Delivery::Stream, Delivery::Datagrams] {
                let mut deframer = deframer(framing, delivery);
                let allocations = allocation_counter::measure(|| {
                    for (number, piece) in (0..).zip(line.chunks(cut)) {
                        let now = Duration::from_millis(100) * number;
                        deframer.push(piece, now);
                        deframer.expire(now);
                        while let Some(next) = deframer.next_packet() {
                            let Ok(packet) = next else { continue };
                            assert!(packet.len() <= MAX_PACKET);
                            assert_eq!(PrimaryHeader::peek(packet).unwrap().packet_len(), packet.len());
                        }
                    }
                });
                prop_assert_eq!(allocations.count_total, 0);
            }
        }
    }
}
