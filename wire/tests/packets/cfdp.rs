//! CFDP's PDUs, against the crate spacepackets and the standard's examples.

use flightd_wire::cfdp::{
    APID, Acknowledged, Body, Checksum, ChecksumType, Class, Condition, Header, Message, Metadata,
    Pdu, TransactionId, cut_at_sync_word, messages, uplink_packet, uplink_pdu,
};
use flightd_wire::{SequenceCount, xor8};
use proptest::prelude::*;
use spacepackets::cfdp::pdu::ack::AckPdu;
use spacepackets::cfdp::pdu::eof::EofPdu;
use spacepackets::cfdp::pdu::file_data::FileDataPdu;
use spacepackets::cfdp::pdu::finished::FinishedPduReader;
use spacepackets::cfdp::pdu::metadata::MetadataPduReader;
use spacepackets::cfdp::pdu::nak::NakPduReader;

fn headers() -> impl Strategy<Value = Header> {
    (any::<[u8; 3]>(), any::<[bool; 3]>(), 1..=8_u8, 1..=8_u8).prop_map(
        |([source, sequence, destination], [one, crc, large], entity_bytes, sequence_bytes)| {
            Header {
                id: TransactionId {
                    source: source.into(),
                    sequence: sequence.into(),
                },
                destination: destination.into(),
                class: if one { Class::One } else { Class::Two },
                crc,
                large,
                entity_bytes,
                sequence_bytes,
            }
        },
    )
}

fn bodies(number: u32, bytes: &[u8]) -> [Body<'_>; 8] {
    let (size, condition) = (number.into(), Condition::ChecksumFailure);
    [
        Body::Metadata(Metadata {
            closure: true,
            checksum: 3,
            size,
            source: b"from",
            destination: bytes,
            options: &[2, 1, 9],
        }),
        Body::Data {
            offset: size,
            bytes,
        },
        Body::Eof {
            condition,
            checksum: !number,
            size,
        },
        Body::Finished {
            condition,
            complete: false,
            file_status: 1,
            options: &[],
        },
        Body::Ack {
            of: Acknowledged::Finished,
            condition,
            active: false,
        },
        Body::Nak {
            scope: (0, size),
            requests: &[0, 0, 0, 1, 0, 0, 0, 2, 0, 0, 0, 3, 0, 0, 0, 4],
        },
        Body::Prompt { keep_alive: true },
        Body::KeepAlive { progress: size },
    ]
}

fn written(header: Header, body: Body) -> Vec<u8> {
    let mut bytes = Vec::new();
    Pdu { header, body }.write(&mut bytes);
    bytes
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn a_pdu_reads_back_and_no_start_of_it_is_a_pdu(header in headers(), number: u32, bytes: Vec<u8>) {
        for body in bodies(number, &bytes) {
            let pdu = written(header, body);
            prop_assert_eq!(Pdu::parse(&pdu), Ok(Pdu { header, body }));
            prop_assert!((0..pdu.len()).all(|length| Pdu::parse(&pdu[..length]).is_err()));
        }
    }

    #[test]
    fn another_implementation_reads_the_same_fields(header in headers(), number: u32, bytes: Vec<u8>) {
        let header = Header { entity_bytes: 2, sequence_bytes: 4, large: false, ..header };
        let [metadata, data, eof, finished, ack, nak, ..] = bodies(number, &bytes).map(|it| written(header, it));
        let metadata = MetadataPduReader::from_bytes(&metadata).unwrap();
        let (parameters, name) = (metadata.metadata_params(), metadata.dest_file_name());
        prop_assert_eq!((parameters.closure_requested, parameters.checksum_type as u8), (true, 3));
        prop_assert_eq!((parameters.file_size, name.value()), (number.into(), &bytes[..]));
        let data = FileDataPdu::from_bytes(&data).unwrap();
        prop_assert_eq!((data.offset(), data.file_data()), (number.into(), &bytes[..]));
        let eof = EofPdu::from_bytes(&eof).unwrap();
        prop_assert_eq!((eof.condition_code() as u8, eof.file_checksum(), eof.file_size()), (5, !number, number.into()));
        let finished = FinishedPduReader::from_bytes(&finished).unwrap();
        prop_assert_eq!([finished.condition_code() as u8, finished.delivery_code() as u8, finished.file_status() as u8], [5, 1, 1]);
        let ack = AckPdu::from_bytes(&ack).unwrap();
        prop_assert_eq!([ack.directive_code_of_acked_pdu() as u8, ack.transaction_status() as u8], [5, 2]);
        let nak = NakPduReader::from_bytes(&nak).unwrap();
        let requests: Vec<_> = nak.get_segment_requests_iterator().unwrap().collect();
        prop_assert_eq!((nak.end_of_scope(), requests), (number.into(), vec![(1, 2), (3, 4)]));
    }

    #[test]
    fn a_changed_pdu_is_refused_or_can_be_written_again(header in headers(), at: prop::sample::Index, byte: u8) {
        for mut bytes in bodies(5, b"name").map(|it| written(header, it)) {
            let at = at.index(bytes.len());
            bytes[at] = byte;
            messages(&bytes[at..]).for_each(drop);
            if let Ok(pdu) = Pdu::parse(&bytes) {
                let again = written(pdu.header, pdu.body);
                prop_assert_eq!(Pdu::parse(&again), Ok(pdu));
            }
        }
    }

    #[test]
    fn a_message_reads_back_unless_it_is_too_long(name in prop::collection::vec(any::<u8>(), 0..140), source: u64, sequence: u64) {
        for message in [
            Message::ProxyPut { entity: source, source: &name, destination: &name },
            Message::ProxyMode(Class::One),
            Message::ProxyClosure(true),
            Message::ProxyCancel,
            Message::ProxyResponse(Condition::Canceled),
            Message::Origin(TransactionId { source, sequence }),
            Message::List { directory: &name, file: b"f" },
            Message::Listing { succeeded: false, directory: &name, file: &name },
            Message::Cause(28),
        ] {
            let mut bytes = Vec::new();
            let fits = message.write(&mut bytes);
            prop_assert!(fits || name.len() > 119);
            prop_assert_eq!(messages(&bytes).collect::<Vec<_>>(), Vec::from_iter(fits.then_some(message)));
        }
    }

    #[test]
    fn a_checksum_can_be_resumed_at_any_byte(bytes: Vec<u8>, at: prop::sample::Index) {
        let (front, back) = bytes.split_at(at.index(bytes.len() + 1));
        for algorithm in (0..16).filter_map(ChecksumType::from_code) {
            let mut sum = Checksum::resume(algorithm, checksum(algorithm, front), front.len() as u32);
            sum.update(back);
            prop_assert_eq!(sum.value(), checksum(algorithm, &bytes));
        }
    }

    #[test]
    fn an_uplink_packet_gives_its_pdu_unless_a_bit_is_wrong(pdu: Vec<u8>, bit: prop::sample::Index) {
        let mut packet = uplink_packet(APID, SequenceCount::new(1), &pdu);
        prop_assert_eq!((&packet[..4], xor8(&packet)), (&[0x18, 0xD0, 0xC0, 1][..], 0));
        prop_assert_eq!(uplink_pdu(&packet), Some(&pdu[..]));
        let bit = bit.index(8 * packet.len());
        packet[bit / 8] ^= 1 << (bit % 8);
        prop_assert_eq!(uplink_pdu(&packet), None);
    }
}

fn checksum(algorithm: ChecksumType, bytes: &[u8]) -> u32 {
    let mut sum = Checksum::new(algorithm);
    sum.update(bytes);
    sum.value()
}

#[test]
fn the_checksums_have_their_known_values() {
    assert_eq!(checksum(ChecksumType::Crc32, b"123456789"), 0xCBF4_3926);
    assert_eq!(checksum(ChecksumType::Crc32c, b"123456789"), 0xE306_9283);
    assert_eq!(
        checksum(ChecksumType::Modular, b"123456789"),
        0x3132_3334 + 0x3536_3738 + 0x3900_0000
    );
}

#[test]
fn a_sync_word_that_begins_in_the_offset_has_no_byte_of_the_file_after_it() {
    assert_eq!(cut_at_sync_word(0xFE, b"\xD4\xAF\xEEcommand"), b"\xD4\xAF");
    assert_eq!(cut_at_sync_word(0xFE_D4AF, b"\xEEcommand"), b"\xEE");
    assert_eq!(cut_at_sync_word(0, b"\xD4\xAF\xEEcommand").len(), 10);
}
