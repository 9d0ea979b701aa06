//! Randomised links.

use proptest::collection::vec;

use super::*;

/// The powers of x below the eighth in each generator polynomial.
const TC: &[usize] = &[0, 1, 2, 3, 4, 6];
const TM: &[usize] = &[0, 3, 5, 7];

/// Randomises bit by bit, without the code under test.
fn randomized(powers: &[usize], bytes: &[u8]) -> Vec<u8> {
    let (mut bits, mut bytes) = (vec![1_u8; 8], bytes.to_vec());
    for n in 0..8 * bytes.len() {
        bits.push(powers.iter().fold(0, |sum, power| sum ^ bits[n + power]));
        bytes[n / 8] ^= bits[n] << (7 - n % 8);
    }
    bytes
}

/// A CLTU of any data, with fill that is not randomised.
fn cltu_of(data: &[u8]) -> Vec<u8> {
    let mut cltu = hex("eb90");
    for chunk in data.chunks(7) {
        let block = &[chunk, &[0x55; 6]].concat()[..7];
        let shift = |sum: u8, _| (sum << 1) ^ ((sum >> 7) * 0x8A);
        let parity = block
            .iter()
            .fold(0, |sum, byte| (0..8).fold(sum ^ byte, shift));
        cltu.extend(block.iter().chain(&[!parity & 0xFE]));
    }
    [cltu, hex("c5c5c5c5c5c5c579")].concat()
}

fn ends(transport: Transport, cltu: bool, frame_len: usize) -> (Ground, Craft) {
    let mut config = config(transport, cltu);
    (config.randomize, config.tm_frame_len) = (true, frame_len);
    (
        Ground::new(&config, None, &[]).unwrap(),
        Craft::new(&config, &[], None).unwrap(),
    )
}

#[test]
fn each_direction_has_the_sequence_of_its_standard_and_the_marker_stays() {
    assert_eq!(randomized(TC, &[0; 5]), hex("ff399e5a68"));
    assert_eq!(randomized(TM, &[0; 5]), hex("ff480ec09a"));
    let command = packet(1017, 3);
    let frame = randomized(TC, &bd_frame(&command));
    for (cltu, want) in [(true, cltu_of(&frame)), (false, frame)] {
        let mut ground = ends(STREAM, cltu, 256).0;
        assert_eq!(ground.frame(&command, Service::Expedited).unwrap(), want);
    }
    let plain = clear(STREAM, false).1.frame().to_vec();
    assert_eq!(
        ends(STREAM, false, 256).1.frame(),
        [&plain[..4], &randomized(TM, &plain[4..])].concat()
    );
}

#[test]
fn the_fill_of_a_cltu_is_no_frame_at_any_place_in_the_sequence() {
    let (mut ground, mut craft) = ends(STREAM, true, 256);
    for len in 7..7 + 2 * 255 {
        let command = packet(len, 1);
        let cltu = ground.frame(&command, Service::Expedited).unwrap();
        assert_eq!(receive_all(&mut craft, cltu.chunks(8)), ran(&[command]));
        assert_eq!(craft.deadline(), None);
    }
}

#[test]
fn a_second_frame_of_a_cltu_runs_at_any_place_in_the_sequence() {
    let mut craft = ends(STREAM, true, 256).1;
    // At some places its first byte is randomised into the value of fill.
    for len in 7..7 + 255 {
        let packets = [packet(len, 1), noop()];
        let frames = packets.each_ref().map(|it| bd_frame(it)).concat();
        let cltu = cltu_of(&randomized(TC, &frames));
        assert_eq!(receive_all(&mut craft, cltu.chunks(8)), ran(&packets));
    }
}

#[test]
fn a_cltu_without_its_tail_does_not_cost_the_next() {
    for len in 7..=1017 {
        let (mut ground, mut craft) = ends(STREAM, true, 256);
        let packets = [packet(len, 1), packet(7 + len % 50, 2)];
        let mut line = ground
            .frame(&packets[0], Service::Expedited)
            .unwrap()
            .to_vec();
        line.truncate(line.len() - 8);
        line.extend(ground.frame(&packets[1], Service::Expedited).unwrap());
        let mut heard = receive_all(&mut craft, [line]);
        heard.wait(&mut craft);
        assert_eq!(heard.packets, packets);
    }
}

#[test]
fn the_craft_skips_each_of_its_own_frames_and_takes_a_command_of_their_length() {
    for (transport, cltu) in TRANSPORTS
        .into_iter()
        .flat_map(|it| [(it, false), (it, true)])
    {
        let (mut ground, mut craft) = ends(transport, cltu, 251);
        for _ in 0..256 {
            craft.send(&noop()).unwrap();
            let frame = craft.frame().to_vec();
            assert_eq!(receive_all(&mut craft, [frame]), Received::default());
        }
        let command = packet(251 - 7, 1);
        let frame = ground.frame(&command, Service::Expedited).unwrap();
        assert_eq!(receive_all(&mut craft, [frame]), ran(&[command]));
        assert_eq!(craft.take_echoes(), 256);
    }
}

#[test]
fn no_tc_frame_of_any_length_has_the_crc_of_an_echo() {
    // The CRC is affine, so one frame of each length stands for all.
    let difference = randomized(TM, &randomized(TC, &[0; 1024]));
    for len in 64..=1024 {
        let frame = with_crc(&vec![0; len - 2]);
        let misread = Vec::from_iter(frame.iter().zip(&difference).map(|(a, b)| a ^ b));
        assert_ne!(crc16(&misread), 0, "{len}");
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn frames_go_up_in_any_pieces_and_any_number_to_a_cltu(lens in vec(7..1017_usize, 1..5), cltu: bool, random_fill: bool, size in 1..300_usize) {
        let packets = Vec::from_iter(lens.iter().map(|&len| packet(len, 9)));
        let frames = packets.iter().map(|it| bd_frame(it));
        let line = if cltu {
            let mut data = Vec::from_iter(frames.flatten());
            if random_fill {
                data.resize(data.len().next_multiple_of(7), 0x55);
            }
            cltu_of(&randomized(TC, &data))
        } else {
            frames.flat_map(|it| [randomized(TC, &it), vec![0x55]].concat()).collect()
        };
        prop_assert_eq!(receive_all(&mut ends(STREAM, cltu, 256).1, line.chunks(size)), ran(&packets));
    }

    #[test]
    fn a_packet_comes_down_in_frames_of_any_length(len in 64..=2048_usize, stream: bool) {
        let (mut ground, mut craft) = ends(TRANSPORTS[usize::from(stream)], false, len);
        craft.send(&noop()).unwrap();
        prop_assert!(ground.receive(craft.frame()) >= len);
        ground.poll(Duration::ZERO);
        let noop = noop();
        prop_assert_eq!(ground.poll(Duration::ZERO), Some(Downlinked::Packet(&noop)));
    }
}
