use flightd_wire::{Apid, SequenceCount, Timestamp};
use proptest::collection::vec;
use proptest::prelude::*;

use flightd_wire::MAX_PACKET;

use super::*;

/// A reader that returns at most the given number of bytes per read.
struct Trickle<'a>(&'a [u8], usize);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        Read::take(&mut self.0, self.1 as u64).read(buffer)
    }
}

fn packet(data: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    let packet = TelemetryPacket {
        apid: Apid(130),
        sequence: SequenceCount::default(),
        time: Timestamp::default(),
        data,
    };
    packet.write(&mut bytes);
    bytes
}

/// The data of each packet, and the damage.
fn read(capture: &[u8], at_a_time: usize, framing: Framing) -> (Vec<Vec<u8>>, Vec<String>) {
    let mut reader = Reader::new(Trickle(capture, at_a_time), framing).unwrap();
    let (mut packets, mut damage) = (Vec::new(), Vec::new());
    while let Some(found) = reader.next().unwrap() {
        match found {
            Found::Packet(packet) => packets.push(packet.data.to_vec()),
            Found::Damage(text) => damage.push(text),
        }
        assert!(reader.bytes.len() <= CHUNK + 2 * MAX_PACKET);
    }
    (packets, damage)
}

fn contents() -> impl Strategy<Value = Vec<Vec<u8>>> {
    vec(vec(any::<u8>(), 0..60), 1..8)
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn every_form_of_a_capture_gives_its_packets(
        contents in contents(),
        framing in prop::sample::select(&[framing::Framing::Sync, framing::Framing::Raw, framing::Framing::Kiss][..]),
        form in 0..8,
        at_a_time in 1..300_usize,
    ) {
        let lines = contents.iter().map(|data| {
            let mut line = Vec::new();
            framing.frame(&packet(data), &mut line);
            line
        });
        let text: String = lines.clone().map(|line| hex::encode(line) + "\r\n").collect();
        let marked = format!("\u{feff}# a comment\n{}", text.to_uppercase());
        let capture: Vec<u8> = match form {
            0 => lines.flatten().collect(),
            1 => lines.flatten().flat_map(|byte| format!("{byte:#04x}, ").into_bytes()).collect(),
            2 => text.trim_end().into(),
            3 => marked.into(),
            4 => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            5 => marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            6 => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            _ => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        };
        let framing = if framing == framing::Framing::Kiss { Framing::Kiss } else { Framing::Sync };
        prop_assert_eq!(read(&capture, at_a_time, framing), (contents, Vec::new()));
    }

    #[test]
    fn a_capture_from_a_tnc_gives_its_packets(contents in contents(), at_a_time in 1..300_usize) {
        let mut config = Config::new("N0CALL-11".parse().unwrap(), 1200);
        config.info_bytes = 32;
        let (mut sender, mut capture) = (flightd_wire::ax25::Sender::new(config), Vec::new());
        for data in &contents {
            sender.unit.extend(packet(data));
            while !sender.unit.is_empty() {
                sender.next_frame(&mut capture);
            }
        }
        prop_assert_eq!(read(&capture, at_a_time, Framing::Ax25), (contents, Vec::new()));
    }

    #[test]
    fn noise_and_a_cut_packet_are_reported_and_cost_no_other_packet(
        contents in contents(),
        noise in vec(any::<u8>(), 0..40),
        cut in 1..100_usize,
    ) {
        let damage = [&noise, &packet(&[7; 100])[..cut]].concat();
        let capture: Vec<_> = contents.iter().flat_map(|data| [damage.clone(), packet(data)].concat()).collect();
        let (packets, reports) = read(&capture, CHUNK, Framing::Sync);
        prop_assert_eq!(reports.len(), contents.len());
        prop_assert_eq!(packets, contents);
    }

    #[test]
    fn a_wrong_character_in_hex_costs_one_packet(contents in contents(), at in 0..32_usize) {
        let mut text: String = contents.iter().map(|data| hex::encode(packet(data))).collect();
        text.insert_str(0, &hex::encode(packet(&[])));
        text.replace_range(at..=at, "?");
        let (packets, reports) = read(text.as_bytes(), CHUNK, Framing::Sync);
        prop_assert!(packets.ends_with(&contents));
        prop_assert_eq!(&reports[0], "line 1 is not pairs of hex digits");
    }

    #[test]
    fn random_bytes_are_damage_and_no_packet(bytes in vec(any::<u8>(), 20..3000), kiss: bool) {
        let (packets, reports) = read(&bytes, 500, if kiss { Framing::Kiss } else { Framing::Sync });
        prop_assert!(packets.is_empty() && !reports.is_empty());
    }
}

#[test]
fn a_long_capture_is_not_kept_in_memory() {
    let capture = [vec![0xFF; 10 * CHUNK], packet(&[0; 1000]).repeat(500)].concat();
    let (packets, damage) = read(&[&packet(&[]), &capture[..]].concat(), CHUNK, Framing::Sync);
    assert_eq!((packets.len(), damage.len()), (501, 1));
}
