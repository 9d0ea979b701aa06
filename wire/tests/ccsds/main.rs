//! Both ends of a link with transfer frames, through the public API.

#![cfg(test)]

mod cltu;
mod downlink;
mod farm;
mod gmac;
mod randomizer;
mod sdls;
mod uplink;

use std::time::Duration;

use flightd_wire::ccsds::*;
use flightd_wire::crc16;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const PACKETS: &str = include_str!("../../../tests/data/uplink/packets.hex");
const FRAMES: &str = include_str!("../../../tests/data/uplink/tc-frames.hex");
const CLTUS: &str = include_str!("../../../tests/data/uplink/cltus.hex");
const SECURED: &str = include_str!("../../../tests/data/uplink/sdls-frames.hex");

const SLACK: Duration = Duration::from_millis(500);
/// 115200 baud.
const STREAM: Transport = Transport::Stream {
    byte_time: Duration::from_micros(87),
    slack: SLACK,
};
const TRANSPORTS: [Transport; 2] = [Transport::Datagrams, STREAM];

fn seeded() -> ProptestConfig {
    ProptestConfig {
        cases: 128,
        rng_seed: RngSeed::Fixed(232),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

fn hex(text: &str) -> Vec<u8> {
    let text = text.replace(' ', "");
    (0..text.len())
        .step_by(2)
        .map(|i| u8::from_str_radix(&text[i..i + 2], 16).unwrap())
        .collect()
}

fn lines(text: &str) -> Vec<Vec<u8>> {
    text.lines().map(hex).collect()
}

fn noop() -> Vec<u8> {
    lines(PACKETS).remove(0)
}

fn packet(len: usize, seed: u8) -> Vec<u8> {
    let mut bytes = vec![0x08, seed, 0xC0, 0];
    bytes.extend((len as u16 - 7).to_be_bytes());
    bytes.extend((6..len).map(|i| (i as u8).wrapping_mul(seed)));
    bytes
}

fn with_crc(bytes: &[u8]) -> Vec<u8> {
    [bytes, &crc16(bytes).to_be_bytes()].concat()
}

/// A changed frame with a good CRC.
fn edited(frame: &[u8], edit: impl FnOnce(&mut [u8])) -> Vec<u8> {
    let mut bytes = frame[..frame.len() - 2].to_vec();
    edit(&mut bytes);
    with_crc(&bytes)
}

/// A type-BD frame for spacecraft 171, made without the code under test.
fn bd_frame(field: &[u8]) -> Vec<u8> {
    with_crc(
        &[
            &[0x20, 171],
            &(field.len() as u16 + 6).to_be_bytes(),
            &[0][..],
            field,
        ]
        .concat(),
    )
}

fn secret(first: u8) -> [u8; 32] {
    std::array::from_fn(|i| first + i as u8)
}

/// The key of the recording has the SPI 1.
fn key(spi: u16) -> Key {
    Key::new(spi, &secret(spi as u8 - 1)).unwrap()
}

fn iv(count: u128) -> Iv {
    count.to_be_bytes()[4..].try_into().unwrap()
}

fn config(transport: Transport, cltu: bool) -> Config {
    let mut config = Config::new(171, transport);
    config.cltu = cltu;
    config
}

fn clear(transport: Transport, cltu: bool) -> (Ground, Craft) {
    let config = config(transport, cltu);
    (
        Ground::new(&config, None, &[]).unwrap(),
        Craft::new(&config, &[], None).unwrap(),
    )
}

#[derive(Debug, Default, PartialEq)]
struct Received {
    packets: Vec<Vec<u8>>,
    refused: Vec<Refusal>,
    corrected_bits: u16,
}

fn ran(packets: &[Vec<u8>]) -> Received {
    Received {
        packets: packets.to_vec(),
        ..Received::default()
    }
}

fn refused(why: Refusal) -> Received {
    Received {
        refused: vec![why],
        ..Received::default()
    }
}

impl Received {
    fn listen(&mut self, craft: &mut Craft, mut bytes: &[u8], now: Duration) {
        loop {
            bytes = &bytes[craft.receive(bytes)..];
            while let Some(event) = craft.poll(now) {
                match event {
                    Uplinked::Packet(packet) => self.packets.push(packet.to_vec()),
                    Uplinked::Refused(why) => self.refused.push(why),
                    Uplinked::Frame { corrected_bits, .. } => self.corrected_bits += corrected_bits,
                    _ => {}
                }
            }
            if bytes.is_empty() {
                return;
            }
        }
    }

    /// Advances the time until no frame is unfinished, and returns that time.
    fn wait(&mut self, craft: &mut Craft) -> Duration {
        let mut now = Duration::ZERO;
        while let Some(deadline) = craft.deadline() {
            assert!(deadline > now);
            now = deadline;
            self.listen(craft, &[], now);
        }
        now
    }
}

/// What the craft receives from `pieces` while the clock stands still.
fn receive_all(craft: &mut Craft, pieces: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Received {
    let mut heard = Received::default();
    for piece in pieces {
        heard.listen(craft, piece.as_ref(), Duration::ZERO);
    }
    heard
}

#[test]
fn each_recording_gives_the_recorded_packets_however_it_is_cut() {
    for (recording, cltu, keys) in [
        (FRAMES, false, vec![]),
        (CLTUS, true, vec![]),
        (SECURED, false, vec![key(1)]),
    ] {
        let craft = |transport| Craft::new(&config(transport, cltu), &keys, None).unwrap();
        let (all, want) = (lines(recording).concat(), ran(&lines(PACKETS)));
        assert_eq!(want.packets.len(), 16);
        assert_eq!(
            receive_all(&mut craft(Transport::Datagrams), lines(recording)),
            want
        );
        assert_eq!(receive_all(&mut craft(Transport::Datagrams), [&all]), want);
        for size in (1..60).chain([all.len()]) {
            assert_eq!(
                receive_all(&mut craft(STREAM), all.chunks(size)),
                want,
                "pieces of {size}"
            );
        }
    }
}

#[test]
fn the_ground_makes_the_bytes_that_yamcs_made() {
    let key = key(1);
    for (recording, cltu, key) in [
        (FRAMES, false, None),
        (CLTUS, true, None),
        (SECURED, false, Some((&key, iv(0)))),
    ] {
        let mut ground = Ground::new(&config(STREAM, cltu), key, &[]).unwrap();
        let made: Vec<_> = lines(PACKETS)
            .iter()
            .map(|packet| ground.frame(packet, Service::Expedited).unwrap().to_vec())
            .collect();
        assert_eq!(made, lines(recording));
    }
}

#[test]
fn a_setting_out_of_range_is_named() {
    let error = |edit: fn(&mut Config)| {
        let mut config = config(STREAM, false);
        edit(&mut config);
        let error = Craft::new(&config, &[], None).err();
        assert_eq!(Ground::new(&config, None, &[]).err(), error);
        error
    };
    assert_eq!(error(|c| c.spacecraft_id = 1023), None);
    assert_eq!(
        error(|c| c.spacecraft_id = 1024),
        Some(ConfigError::SpacecraftId(1024))
    );
    assert_eq!(
        error(|c| c.virtual_channel = 8),
        Some(ConfigError::VirtualChannel(8))
    );
    assert_eq!(
        error(|c| c.tm_frame_len = 63),
        Some(ConfigError::TmFrameLen(63))
    );
    assert_eq!(
        error(|c| c.tm_frame_len = 2049),
        Some(ConfigError::TmFrameLen(2049))
    );
}

#[test]
fn neither_end_allocates_once_it_is_made() {
    let (command, telemetry) = (packet(987, 1), packet(1280, 2));
    for (transport, cltu, frame_len, encrypts) in [
        (STREAM, true, 64, true),
        (STREAM, false, 2048, true),
        (Transport::Datagrams, true, 2048, true),
        (STREAM, true, 2048, false),
    ] {
        let [up, down] = [1, 2].map(|spi| [key(spi).with_encryption(encrypts)]);
        let mut config = config(transport, cltu);
        (config.tm_frame_len, config.randomize) = (frame_len, !encrypts);
        let mut ground = Ground::new(&config, Some((&up[0], iv(0))), &down).unwrap();
        let mut craft = Craft::new(&config, &up, Some((&down[0], iv(0)))).unwrap();
        let (mut commands, mut packets) = (0, 0);
        let allocations = allocation_counter::measure(|| {
            for _ in 0..40 {
                assert!(craft.receive(ground.frame(&command, Service::Expedited).unwrap()) > 0);
                while let Some(event) = craft.poll(Duration::ZERO) {
                    commands += u32::from(event == Uplinked::Packet(&command));
                }
                while craft.send(&telemetry).is_ok() {}
                assert!(ground.receive(craft.frame()) > 0);
                while let Some(event) = ground.poll(Duration::ZERO) {
                    packets += u32::from(event == Downlinked::Packet(&telemetry));
                }
            }
        });
        assert_eq!((allocations.count_total, commands), (0, 40));
        assert_eq!(packets as usize, 40 * (frame_len - 42) / 1280);
    }
}
