use flightd_wire::ax25::{Config, Sender};
use flightd_wire::{Apid, SequenceCount, TelemetryPacket, Timestamp, framing};
use proptest::collection::vec;
use proptest::prelude::*;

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
fn read(
    capture: &[u8],
    at_a_time: usize,
    framing: impl Into<Option<Framing>>,
) -> (Vec<Vec<u8>>, Vec<String>) {
    let mut reader = Reader::new(Trickle(capture, at_a_time), framing.into(), &[]);
    let (mut packets, mut damage) = (Vec::new(), Vec::new());
    while let Some(found) = reader.next().unwrap() {
        match found {
            Found::Packet(it) => packets.push(TelemetryPacket::parse(&it).unwrap().data.to_vec()),
            Found::Damage(text) => damage.push(text),
        }
        assert!(reader.ready.len() <= CHUNK / TelemetryPacket::OVERHEAD);
    }
    (packets, damage)
}

/// The KISS frames of a TNC, in which longer packets are segmented.
fn ax25_frames(contents: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let mut config = Config::new("N0CALL-11".parse().unwrap(), 1200);
    config.info_bytes = 32;
    let (mut sender, mut frames) = (Sender::new(config), Vec::new());
    for data in contents {
        sender.unit.extend(packet(data));
        while !sender.unit.is_empty() {
            frames.push(Vec::new());
            sender.next_frame(frames.last_mut().unwrap());
        }
    }
    frames
}

/// Contents of which no two are equal.
fn numbered() -> impl Strategy<Value = Vec<Vec<u8>>> {
    let number = |(index, data): (usize, Vec<u8>)| [data, vec![index as u8]].concat();
    contents().prop_map(move |all| all.into_iter().enumerate().map(number).collect())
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
        prop_assert_eq!(read(&capture, CHUNK, None), (contents.clone(), Vec::new()));
        let framing = if framing == framing::Framing::Kiss { Framing::Kiss } else { Framing::Sync };
        prop_assert_eq!(read(&capture, at_a_time, framing), (contents, Vec::new()));
    }

    #[test]
    fn a_capture_from_a_tnc_gives_its_packets(contents in numbered(), at_a_time in 1..300_usize) {
        let capture = ax25_frames(&contents).concat();
        prop_assert_eq!(read(&capture, at_a_time, Framing::Ax25), (contents.clone(), Vec::new()));
        prop_assert_eq!(read(&capture, CHUNK, None), (contents.clone(), Vec::new()));
        // In a slow pipe a packet can be found before its frame ends. It must not come twice.
        prop_assert_eq!(read(&capture, at_a_time, None).0, contents);
    }

    #[test]
    fn an_export_of_satnogs_gives_its_packets(contents in numbered()) {
        let line = |frame: &Vec<u8>| {
            let bytes = frame[2..frame.len() - 1].iter().map(|it| format!("{it:02X} ")).collect::<String>();
            let digits = bytes.replace("DB DC", "C0").replace("DB DD", "DB").replace(' ', "");
            format!("2031-03-01 12:00:00|{digits}\n")
        };
        let text: String = ax25_frames(&contents).iter().map(line).collect();
        prop_assert_eq!(read(text.as_bytes(), CHUNK, None), (contents, Vec::new()));
    }

    #[test]
    fn a_consoles_text_costs_no_packet_and_is_no_damage(contents in contents(), form in 0..9, at_a_time in 1..300_usize) {
        let mut capture = "U-Boot 2031.01 (Mar 01 2031 - 12:00:00)\r\nDRAM: 64 MiB, 20 \u{b0}C\r\n".repeat(20).into_bytes();
        for bytes in contents.iter().map(|data| packet(data)) {
            let spaced = |bytes: &[u8], gap| bytes.iter().map(|it| format!("{it:02X}")).collect::<Vec<_>>().join(gap);
            capture.extend(match form {
                0 => bytes,
                1 => format!("\x1b[1;32m[ 12.500] RX #12:\x1b[0m{} rssi=-80", hex::encode(bytes)).into(),
                2 => bytes.chunks(16).flat_map(|it| format!("12:00:01.250 -> {}\n", spaced(it, " ")).into_bytes()).collect(),
                3 => format!("12:00:01 {}", spaced(&bytes, ":")).into(),
                4 => bytes.iter().flat_map(|it| format!("{it:X} ").into_bytes()).collect(),
                5 => format!("+RCV=1,{},{},-99,40", "len", hex::encode(bytes)).into(),
                6 => spaced(&bytes, "\u{a0}").into(),
                7 => format!("2031-03-01,#N/A,{}", hex::encode(bytes)).into(),
                _ => format!("{{\"rssi\": -80, \"data\": \"{}\"}}", hex::encode(bytes)).into(),
            });
            capture.extend(b"\r\nadded 10 dead links to a face\r\n");
        }
        prop_assert_eq!(read(&capture, at_a_time, None), (contents, Vec::new()));
    }

    #[test]
    fn any_text_is_read_without_a_panic(text in "([0-9a-f]{1,9}|0x|[ :*#|\n-]|  |\x1b\\[|\u{b0}){0,80}") {
        prop_assert!(read(text.as_bytes(), 7, None).0.is_empty());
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
        let (packets, reports) = read(text.as_bytes(), CHUNK, None);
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

#[test]
fn a_line_of_any_length_is_read() {
    let (bytes, contents) = (packet(&[7; 999]).repeat(30), vec![vec![7; 999]; 30]);
    for gap in ["", " ", ":", ", 0x"] {
        let pairs: Vec<_> = bytes.iter().map(|it| format!("{it:02x}")).collect();
        let read = read(pairs.join(gap).as_bytes(), CHUNK, None);
        assert!(read == (contents.clone(), Vec::new()), "{gap:?}");
    }
}
