//! Packets, time stamps and the `sync`, `raw` and `kiss` framings, through the public API.

#![cfg(test)]

mod aprs;
mod ax25;
mod cfdp;
mod framing;

use std::time::Duration;

use flightd_wire::*;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use spacepackets::crc::CRC_CCITT_FALSE;
use spacepackets::{CcsdsPacket, PacketType, SequenceFlags, SpHeader};

fn seeded() -> ProptestConfig {
    ProptestConfig {
        cases: 256,
        rng_seed: RngSeed::Fixed(133),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

fn command(sequence: u16, id: u16, arguments: &[u8]) -> Vec<u8> {
    let sequence = SequenceCount::new(sequence);
    CommandPacket {
        sequence,
        id,
        arguments,
    }
    .to_bytes()
}

/// The type, APID and sequence count that spacepackets reads in a whole, unsegmented packet.
fn parse_with_spacepackets(packet: &[u8]) -> (PacketType, u16, u16) {
    let (header, _) = SpHeader::from_be_bytes(packet).unwrap();
    assert_eq!(header.ccsds_version().value(), 0);
    assert_eq!(header.packet_len(), packet.len());
    assert_eq!(header.sequence_flags(), SequenceFlags::Unsegmented);
    assert!(header.sec_header_flag());
    (
        header.packet_type(),
        header.apid().value(),
        header.seq_count().value(),
    )
}

#[test]
fn gps_time_is_ahead_of_utc_by_the_leap_seconds_and_0_before_1980() {
    // 2017-01-01T00:00:00.5Z, the first day of GPS week 1930.
    let time = Timestamp::from_unix(Duration::from_millis(1_483_228_800_500), 18);
    assert_eq!(
        (time.seconds, time.subseconds),
        (1930 * 604_800 + 18, 1 << 31)
    );
    assert_eq!(
        Timestamp::from_unix(Duration::from_secs(315_964_799), 18).to_bytes(),
        [0; 8]
    );
}

#[test]
fn the_checksum_lets_one_in_256_random_changes_through() {
    let mut packet = command(1, 0x0301, &[0; 4]);
    let passed = (0..=u16::MAX).filter(|noise| {
        packet[10..12].copy_from_slice(&noise.to_be_bytes());
        CommandPacket::parse(&packet).is_ok()
    });
    assert_eq!(passed.count(), 65_536 / 256);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_header_reads_as_in_spacepackets(bytes: [u8; 6]) {
        let (ours, theirs) = (PrimaryHeader(bytes), SpHeader::from_be_bytes(&bytes).unwrap().0);
        prop_assert_eq!(ours.is_telecommand(), theirs.is_tc());
        prop_assert_eq!(ours.has_secondary_header(), theirs.sec_header_flag());
        prop_assert_eq!(ours.apid().0, theirs.apid().value());
        prop_assert_eq!(ours.sequence().get(), theirs.seq_count().value());
        prop_assert_eq!(ours.packet_len(), theirs.packet_len());
    }

    #[test]
    fn a_command_comes_back_whole_and_not_with_a_wrong_byte_or_cut_short(
        sequence in 0..16_384_u16, id: u16, arguments in vec(any::<u8>(), 0..=255), at: prop::sample::Index, noise in 1..=255_u8,
    ) {
        let mut bytes = command(sequence, id, &arguments);
        prop_assert_eq!(parse_with_spacepackets(&bytes), (PacketType::Tc, 8, sequence));
        let read = CommandPacket::parse(&bytes).unwrap();
        prop_assert_eq!((read.sequence.get(), read.id, read.arguments), (sequence, id, &arguments[..]));

        let at = at.index(bytes.len());
        prop_assert!(CommandPacket::parse(&bytes[..at]).is_err());
        // A shorter length field moves the end of what is summed.
        prop_assume!(at != 4 && at != 5);
        bytes[at] ^= noise;
        prop_assert_eq!(CommandPacket::parse(&bytes), Err(Defect::Checksum { computed: noise }));
    }

    #[test]
    fn any_bytes_with_a_right_checksum_are_a_command_exactly_if_flags_and_lengths_allow(mut bytes in vec(any::<u8>(), 8..420)) {
        let length = bytes.len();
        bytes[4..6].copy_from_slice(&(length as u16 - 7).to_be_bytes());
        bytes[7] ^= xor8(&bytes);
        let end = length.saturating_sub(usize::from(bytes[6] & 0x7F));
        let expected = bytes.get(10..end).filter(|arguments| bytes[0] & 0x18 == 0x18 && arguments.len() <= 255);
        prop_assert_eq!(CommandPacket::parse(&bytes).ok().map(|command| command.arguments), expected);
    }

    #[test]
    fn telemetry_comes_back_whole_and_not_with_a_wrong_byte_or_cut_short(
        apid in 0..2048_u16, sequence in 0..16_384_u16, time: [u8; 8], data in vec(any::<u8>(), 0..1300), at: prop::sample::Index, noise in 1..=255_u8,
    ) {
        let sent = TelemetryPacket { apid: Apid(apid), sequence: SequenceCount::new(sequence), time: Timestamp::from_bytes(time), data: &data };
        let mut bytes = Vec::new();
        sent.write(&mut bytes);
        prop_assert_eq!(parse_with_spacepackets(&bytes), (PacketType::Tm, apid, sequence));
        prop_assert_eq!(CRC_CCITT_FALSE.checksum(&bytes), 0);
        prop_assert_eq!(&bytes[6..14], time);
        let data = &data[..data.len().min(1246)];
        prop_assert_eq!(TelemetryPacket::parse(&bytes), Some(TelemetryPacket { data, ..sent }));

        let at = at.index(bytes.len());
        prop_assert_eq!(TelemetryPacket::parse(&bytes[..at]), None);
        bytes[at] ^= noise;
        prop_assert_eq!(TelemetryPacket::parse(&bytes), None);
    }

    #[test]
    fn an_event_comes_back_whole_and_at_no_other_length(time: [u8; 8], id: u16, parameters in vec(any::<u8>(), 0..=255), length in 0..300_usize) {
        let sent = EventRecord { time: Timestamp::from_bytes(time), id, parameters: &parameters };
        let mut packet = Vec::new();
        sent.write_packet(SequenceCount::default(), &mut packet);
        let mut bytes = TelemetryPacket::parse(&packet).unwrap().data.to_vec();
        prop_assert_eq!(EventRecord::parse(&bytes), Some(sent));
        bytes.resize(length, 0);
        prop_assert_eq!(EventRecord::parse(&bytes).is_some(), length == 11 + parameters.len());
    }

    #[test]
    fn a_time_keeps_its_nanoseconds(seconds in 315_964_800..4_600_000_000_u64, nanoseconds in 0..1_000_000_000_u32, leap_seconds: u8) {
        let unix = Duration::new(seconds, nanoseconds);
        prop_assert_eq!(Timestamp::from_unix(unix, leap_seconds).to_unix(leap_seconds), unix);
    }
}

#[test]
fn a_short_command_is_padded_for_a_tnc() {
    let (sequence, arguments) = (SequenceCount::new(7), &[]);
    let noop = CommandPacket {
        sequence,
        id: 0x0300,
        arguments,
    };
    let padded = noop.to_bytes_with(None, flightd_wire::framing::MIN_KISS_FRAME);
    assert_eq!(
        padded,
        [0x18, 8, 0xC0, 7, 0, 8, 5, 0x26, 3, 0, 0, 0, 0, 0, 0]
    );
    assert_eq!(CommandPacket::parse(&padded), Ok(noop));
}

/// Two wrong bits at the same place of two bytes cancel out. `docs/wire.md` gives this figure.
#[test]
fn with_one_wrong_bit_in_100_about_one_damaged_command_in_40_passes_the_checksum() {
    let (packet, mut random) = (command(1, 0x0301, &[0, 0, 0, 7]), 1_u64);
    let mut is_wrong = || {
        random = random
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1);
        (random >> 33) % 100 == 0
    };
    let (mut damaged, mut passed) = (0, 0);
    for _ in 0..30_000 {
        let errors = |byte: &u8| (0..8).fold(*byte, |byte, bit| byte ^ u8::from(is_wrong()) << bit);
        let received = Vec::from_iter(packet.iter().map(errors));
        if received != packet {
            damaged += 1;
            passed += u32::from(CommandPacket::parse(&received).is_ok());
        }
    }
    assert!(
        (30..55).contains(&(damaged / passed)),
        "{passed} of {damaged}"
    );
}
