//! Transfer frames, CLTUs and SDLS. Frames are mended, sealed and coded here, and not by the code under test.

use std::sync::LazyLock;
use std::time::Duration;

use aes_gcm::{AeadInOut, Aes256Gcm, KeyInit};
use flightd_fuzz::{bit, steps, uplink};
use flightd_wire::ccsds::{
    Config, Counter, Craft, Downlinked, Ground, Key, STREAM_ROOM, Service, Transport, Uplinked,
};
use flightd_wire::framing::Direction;
use flightd_wire::{MAX_PACKET, PrimaryHeader, crc16};

use crate::packets::mend;

const SPACECRAFT: u16 = 171;
const TM_LEN: usize = 96;
const MARKER: [u8; 4] = [0x1A, 0xCF, 0xFC, 0x1D];
/// The terms below x^8 of the randomisers' polynomials.
const TC_TERMS: u8 = 0x5F;
const TM_TERMS: u8 = 0xA9;
const HOUR: Duration = Duration::from_secs(3600);

/// That of the recorded uplink.
static SECRET: LazyLock<[u8; 32]> = LazyLock::new(|| std::array::from_fn(|index| index as u8));
static KEYS: LazyLock<[Key; 2]> =
    LazyLock::new(|| [false, true].map(|it| Key::new(1, &SECRET).unwrap().with_encryption(it)));
static CIPHER: LazyLock<Aes256Gcm> = LazyLock::new(|| Aes256Gcm::new((&*SECRET).into()));
static RECORDED: LazyLock<Vec<u8>> = LazyLock::new(|| uplink("packets").concat());

fn configure(settings: u8) -> (Config, Option<&'static Key>) {
    let stream = Transport::Stream {
        byte_time: Duration::from_millis(1),
        slack: Duration::from_millis(500),
    };
    let mut config = Config::new(
        SPACECRAFT,
        if bit(settings, 0) {
            stream
        } else {
            Transport::Datagrams
        },
    );
    (config.cltu, config.tm_frame_len) = (bit(settings, 1), TM_LEN);
    config.randomize = bit(settings, 3);
    (
        config,
        bit(settings, 2).then_some(&KEYS[usize::from(encrypts(settings))]),
    )
}

fn encrypts(settings: u8) -> bool {
    !bit(settings, 4)
}

fn randomize(terms: u8, bytes: &mut [u8]) {
    let mut register = 0xFF_u8;
    for n in 0..8 * bytes.len() {
        bytes[n / 8] ^= (register & 1) << (7 - n % 8);
        register = register >> 1 | ((register & terms).count_ones() as u8) << 7;
    }
}

fn keys(key: Option<&Key>) -> &[Key] {
    key.map(std::slice::from_ref).unwrap_or_default()
}

/// Secures `frame` from `start` on. `masked` is what SDLS authenticates of the bytes before.
fn seal(frame: &mut Vec<u8>, start: usize, masked: &[u8], count: u8, encrypts: bool) {
    let mut iv = [0; 12];
    iv[11] = count;
    iv[..2].copy_from_slice(if bit(count, 7) {
        &[0xFC, 0x71]
    } else {
        &[0, 0]
    });
    let mut text = frame.split_off(start);
    let clear_len = if encrypts { 0 } else { text.len() };
    let (clear, secret) = text.split_at_mut(clear_len);
    let aad = [masked, &[0, 1], &[0; 12], clear].concat();
    let tag = CIPHER.encrypt_inout_detached(&iv.into(), &aad, secret.into());
    frame.extend([&[0, 1][..], &iv, &text, &tag.unwrap()].concat());
}

fn cltu(frames: &[u8]) -> Vec<u8> {
    let mut cltu = vec![0xEB, 0x90];
    for data in frames.chunks(7) {
        let mut block = [0x55; 7];
        block[..data.len()].copy_from_slice(data);
        let shift = |sum: u8, _| sum << 1 ^ if bit(sum, 7) { 0x8A } else { 0 };
        let parity = block
            .iter()
            .fold(0, |sum, byte| (0..8).fold(sum ^ byte, shift));
        cltu.extend(block.into_iter().chain([!parity & 0xFE]));
    }
    cltu.extend([0xC5, 0xC5, 0xC5, 0xC5, 0xC5, 0xC5, 0xC5, 0x79]);
    cltu
}

fn holds(bytes: &[u8], packet: &[u8]) -> bool {
    bytes.windows(packet.len()).any(|it| it == packet)
}

fn assert_whole(packet: &[u8]) {
    assert_eq!(
        PrimaryHeader::peek(packet).unwrap().packet_len(),
        packet.len()
    );
}

pub fn up(settings: u8, input: &[u8]) {
    let (config, key) = configure(settings);
    let mut craft = Craft::new(&config, keys(key), None).unwrap();
    let (mut now, mut held, mut sealed) = (Duration::ZERO, Vec::new(), RECORDED.clone());
    let mut last = [None::<Counter>; 2];
    let mut deliver = |craft: &mut Craft, bytes: &[u8], now| {
        let mut packets = Vec::new();
        for piece in bytes.chunks(STREAM_ROOM).chain([&[][..]]) {
            assert_eq!(
                craft.receive(piece),
                piece.len(),
                "there is room after a poll"
            );
            while let Some(found) = craft.poll(now) {
                match found {
                    Uplinked::Packet(packet) => packets.push(packet.to_vec()),
                    Uplinked::Frame {
                        counter: Some(new), ..
                    } => {
                        let before = last[usize::from(new.is_clocked())].replace(new);
                        assert!(
                            before.is_none_or(|it| it.iv < new.iv),
                            "no secured frame is taken twice"
                        );
                    }
                    Uplinked::Frame { .. } => assert!(key.is_none(), "no frame is taken in clear"),
                    _ => {}
                }
            }
        }
        assert!(craft.deadline().is_none_or(|at| at > now), "nothing spins");
        packets
    };

    for (action, bytes) in steps(input) {
        let mut frame = bytes.to_vec();
        if bit(action, 0) && frame.len() >= 8 {
            // The last two bytes give way to the CRC, and first choose the IV and a segment header.
            let (count, segmented) = (frame.pop().unwrap(), frame.pop().unwrap() > 0xF0);
            if bit(action, 1) && key.is_some() {
                let start = 5 + usize::from(segmented);
                let masked = [0, 0, frame[2] & 0xFC, 0, 0, frame[5]];
                sealed.extend(&frame[start..]);
                seal(
                    &mut frame,
                    start,
                    &masked[..start],
                    count,
                    encrypts(settings),
                );
            }
            let [high, low] = (frame.len() as u16 + 1).to_be_bytes();
            (frame[2], frame[3]) = (frame[2] & 0xFC | high & 3, low);
            frame.extend(crc16(&frame).to_be_bytes());
        }
        held.extend(frame);
        if bit(action, 3) {
            continue;
        }
        let mut bytes = std::mem::take(&mut held);
        if config.randomize {
            randomize(TC_TERMS, &mut bytes);
        }
        if bit(action, 2) && config.cltu {
            bytes = cltu(&bytes);
            // As a bit error on the way.
            let middle = bytes.len() / 2;
            bytes[middle] ^= action & 0x10;
        }
        craft.set_busy(bit(action, 5));
        now += Duration::from_millis(300) * u32::from(action >> 6);
        for packet in deliver(&mut craft, &bytes, now) {
            assert_whole(&packet);
            assert!(
                key.is_none() || holds(&sealed, &packet),
                "only what was sealed comes out"
            );
        }
    }

    let mut ground = Ground::new(&config, key.map(|key| (key, [1; 12])), &[]).unwrap();
    let good = mend(vec![7; 20], Direction::Uplink);
    let frame = ground.frame(&good, Service::Expedited).unwrap();
    // No byte waits for longer than two timeouts.
    for (hours, bytes) in [(1, &[][..]), (2, &[])] {
        deliver(&mut craft, bytes, now + hours * HOUR);
    }
    let mut packets = deliver(&mut craft, frame, now + 3 * HOUR);
    packets.extend(deliver(&mut craft, &[], now + 4 * HOUR));
    assert_eq!(packets, [good], "a frame after a pause is taken");
}

fn listen(ground: &mut Ground, bytes: &[u8], now: Duration) -> Vec<Vec<u8>> {
    let mut packets = Vec::new();
    for piece in bytes.chunks(STREAM_ROOM) {
        assert_eq!(
            ground.receive(piece),
            piece.len(),
            "there is room after a poll"
        );
        while let Some(found) = ground.poll(now) {
            if let Downlinked::Packet(packet) = found {
                assert_whole(packet);
                packets.push(packet.to_vec());
            }
        }
    }
    assert!(
        bytes.is_empty() || ground.deadline().is_none_or(|at| at > now),
        "nothing spins"
    );
    packets
}

pub fn down(settings: u8, input: &[u8]) {
    let (config, key) = configure(settings);
    let mut ground = Ground::new(&config, None, keys(key)).unwrap();
    let (mut now, mut any_sealed) = (Duration::ZERO, false);
    let stream = config.transport != Transport::Datagrams;
    for (action, bytes) in steps(input) {
        let mut frame = bytes.to_vec();
        if bit(action, 0) && frame.len() >= 6 {
            let seals = bit(action, 1) && key.is_some();
            if stream {
                frame.resize(TM_LEN - 6 - if seals { 30 } else { 0 }, 0);
            }
            if seals {
                let masked = [0, frame[1] & 0x0E, 0, 0, 0, 0];
                seal(&mut frame, 6, &masked, action, encrypts(settings));
                any_sealed = true;
            }
            frame.extend([action >> 2 & 1, 0, action, action]);
            frame.extend(crc16(&frame).to_be_bytes());
            if config.randomize {
                randomize(TM_TERMS, &mut frame);
            }
            frame.splice(..0, MARKER.into_iter().filter(|_| stream));
        }
        now += Duration::from_millis(300) * u32::from(action >> 6);
        let packets = listen(&mut ground, &frame, now);
        assert!(
            key.is_none() || any_sealed || packets.is_empty(),
            "nothing is taken in clear"
        );
    }

    ground.restart();
    let mut craft = Craft::new(&config, &[], key.map(|key| (key, [1; 12]))).unwrap();
    let good = mend(vec![0; 20], Direction::Downlink);
    craft.send(&good).unwrap();
    let packets = listen(&mut ground, craft.frame(), now);
    assert_eq!(
        packets.last(),
        Some(&good),
        "a line that starts afresh works"
    );
}

/// Packets of any lengths go down, and some of their frames are lost.
pub fn round_trip(settings: u8, input: &[u8]) {
    let (mut config, key) = configure(settings);
    config.tm_frame_len = 64 + usize::from(settings >> 3).pow(2) * 2;
    let mut craft = Craft::new(&config, &[], key.map(|key| (key, [0xFF; 12]))).unwrap();
    let mut ground = Ground::new(&config, None, keys(key)).unwrap();
    let (mut sent, mut received, mut lost) = (Vec::new(), Vec::new(), 0);
    let mut transmit = |craft: &mut Craft, loses: bool| {
        let frame = craft.frame();
        // A gap of 256 frames cannot be seen.
        if loses && lost < 255 {
            lost += 1;
        } else {
            received.extend(listen(&mut ground, frame, Duration::ZERO));
        }
    };
    for (action, bytes) in steps(input) {
        let mut packet = bytes.to_vec();
        packet.resize(
            MAX_PACKET.min(bytes.len() + usize::from(action >> 4).pow(3)),
            0,
        );
        let mut packet = mend(packet, Direction::Downlink);
        // Not the APID of idle packets.
        packet[1] &= 0xFE;
        while !craft.has_room() {
            transmit(&mut craft, bit(action, 0));
        }
        craft.send(&packet).unwrap();
        sent.push(packet);
        if bit(action, 1) {
            transmit(&mut craft, bit(action, 2));
        }
    }
    while craft.has_packets() {
        transmit(&mut craft, false);
    }
    assert!(lost > 0 || received == sent, "all arrives");
    let mut sent = sent.iter();
    assert!(
        received.iter().all(|packet| sent.any(|it| it == packet)),
        "a loss makes up no packet"
    );
}
