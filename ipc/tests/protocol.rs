//! The protocol against `golden.json`, which the Python tests check too, and against any bytes.
#![cfg(test)]

use flightd_components::dictionary::{Argument, Dictionary, Field, Item, Kind, Type};
use flightd_components::{Data, Status};
use flightd_ipc::protocol::{
    Byte, FrameError, Kinds, LENGTH, MAX_REQUEST, Refusal, Reply, Request, UNASKED, peek_frame,
};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::Value;

const TAG: u32 = 7;

fn golden(part: &str) -> Value {
    serde_json::from_str::<Value>(include_str!("golden.json")).unwrap()[part].take()
}

fn bytes(digits: &Value) -> Vec<u8> {
    hex::decode(digits.as_str().unwrap().replace(' ', "")).unwrap()
}

fn frames(part: &str) -> Vec<Vec<u8>> {
    golden(part)
        .as_object()
        .unwrap()
        .values()
        .map(bytes)
        .collect()
}

#[test]
fn each_request_has_its_golden_bytes() {
    let kinds = Kinds {
        packets: false,
        ..Kinds::ALL
    };
    let requests = [
        ("hello", Request::Hello { version: 1 }),
        ("dictionary", Request::Dictionary),
        ("get", Request::Get),
        (
            "subscribe",
            Request::Subscribe {
                kinds,
                latest: true,
                pattern: "router.*",
            },
        ),
        (
            "command",
            Request::Command {
                arm: true,
                id: 0x0301,
                arguments: &[0, 0, 0, 42],
            },
        ),
        ("attach", Request::Attach { name: "camera" }),
        (
            "publish",
            Request::Publish {
                kind: Byte(Kind::Product),
                id: 0x4000,
                bytes: &21.5_f32.to_be_bytes(),
            },
        ),
        (
            "outcome",
            Request::Outcome {
                ticket: 9,
                success: true,
            },
        ),
        ("heartbeat", Request::Heartbeat),
    ];
    assert_eq!(requests.len(), frames("requests").len());
    for (name, request) in requests {
        let (expected, mut frame) = (bytes(&golden("requests")[name]), Vec::new());
        request.write(TAG, &mut frame);
        assert_eq!(frame, expected, "{name}");
        assert_eq!(Request::read(&expected[LENGTH..]), Ok((TAG, request)));
    }
}

#[test]
fn each_reply_has_its_golden_bytes() {
    let time = (1_400_000_000_u64 << 32 | 1 << 31).to_be_bytes();
    let replies = [
        ("hello", TAG, Reply::Hello { version: 1 }),
        (
            "closed",
            UNASKED,
            Reply::Closed {
                refusal: Refusal::Busy,
                cause: "full",
            },
        ),
        ("done", TAG, Reply::Done),
        (
            "refused",
            TAG,
            Reply::Refused {
                refusal: Refusal::Denied,
                cause: "no",
            },
        ),
        ("dictionary", TAG, Reply::Dictionary { json: "{}" }),
        (
            "answer",
            TAG,
            Reply::Answer {
                status: Byte(Status::Rejected),
            },
        ),
        (
            "item",
            UNASKED,
            Reply::Item {
                kind: Byte(Kind::Event),
                id: 0x4000,
                time,
                bytes: &[0, 0, 0, 1],
            },
        ),
        ("lost", UNASKED, Reply::Lost { count: 258 }),
        (
            "execute",
            UNASKED,
            Reply::Execute {
                ticket: 9,
                id: 0x4000,
                arguments: &[0, 10],
            },
        ),
    ];
    assert_eq!(replies.len(), frames("replies").len());
    for (name, tag, reply) in replies {
        let (expected, mut frame) = (bytes(&golden("replies")[name]), Vec::new());
        reply.write(tag, &mut frame);
        assert_eq!(frame, expected, "{name}");
        assert_eq!(Reply::read(&expected[LENGTH..]), Ok((tag, reply)));
    }
}

#[test]
fn the_messages_about_the_downlink_have_their_golden_bytes() {
    let mut written = Vec::new();
    let offer = Request::Offer {
        id: 0x0400,
        timeout_ms: 60_000,
        bytes: &[0xAB, 0xCD],
    };
    offer.write(TAG, &mut written);
    Request::Dropped.write(TAG, &mut written);
    let (packets, events) = (92, 3);
    Reply::Dropped { packets, events }.write(TAG, &mut written);
    let expected = ["offer", "dropped", "counts"].map(|name| bytes(&golden("downlink")[name]));
    assert_eq!(written, expected.concat());
}

#[test]
fn the_request_for_a_station_has_its_golden_bytes() {
    let (products, mut written) = (&[0x07, 0x00, 0x11, 0x02], Vec::new());
    Request::Await { products }.write(TAG, &mut written);
    assert_eq!(written, bytes(&golden("station")["await"]));
}

#[test]
fn statuses_and_kinds_have_their_golden_numbers() {
    let statuses = (0..=255).map_while(|byte| Status::take(&mut &[byte][..]));
    let names: Value = statuses.map(|status| status.to_string()).collect();
    assert_eq!(names, golden("statuses"));
    assert_eq!(serde_json::to_value(Kind::ALL).unwrap(), golden("kinds"));
}

#[test]
fn each_type_of_field_has_its_golden_bytes() {
    for mut case in golden("fields").as_array().unwrap().clone() {
        case["name"] = "first".into();
        let field: Field = serde_json::from_value(case.clone()).unwrap();
        // A second field keeps the zeros that fill the first one up.
        let item = Item::new("item", 0, "", vec![field, Field::new("last", Type::Raw)]);
        let text = case["value"]
            .as_str()
            .map_or(case["value"].to_string(), String::from);
        let arguments = [&*text, ""].map(|value| Argument { name: None, value });
        let encoded = Dictionary::new(18).encode(&item, &arguments).unwrap();
        assert_eq!(*encoded, bytes(&case["bytes"]), "{case}");
    }
}

#[test]
fn a_length_inside_a_message_cannot_reach_beyond_its_frame() {
    for length in [7, 1 << 20, 1 << 32, u64::MAX] {
        let body = [
            &[0, 0, 0, 7, 0, 0, 0, 5][..],
            &length.to_be_bytes(),
            b"camera",
        ]
        .concat();
        assert_eq!(Request::read(&body), Err(FrameError::Nonsense));
    }
}

/// A golden body with some bytes changed, and its end cut or lengthened.
fn damaged(part: &str) -> impl Strategy<Value = Vec<u8>> + use<> {
    let changes = vec(
        (
            any::<prop::sample::Index>(),
            prop_oneof![0..10_u8, any::<u8>()],
        ),
        0..3,
    );
    let growth = prop_oneof![4 => Just(0), 1 => -4..4_isize];
    (prop::sample::select(frames(part)), changes, growth).prop_map(|(frame, changes, growth)| {
        let mut body = frame[LENGTH..].to_vec();
        for (index, byte) in changes {
            *index.get_mut(&mut body) = byte;
        }
        body.resize(body.len().saturating_add_signed(growth), 0);
        body
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_request_is_refused_or_encodes_to_the_same_bytes(body in damaged("requests")) {
        if let Ok((tag, request)) = Request::read(&body) {
            let mut frame = Vec::new();
            request.write(tag, &mut frame);
            prop_assert_eq!(peek_frame(&frame, MAX_REQUEST), Ok(Some(&body[..])));
        }
    }

    #[test]
    fn a_reply_is_refused_or_encodes_to_the_same_bytes(body in damaged("replies")) {
        if let Ok((tag, reply)) = Reply::read(&body) {
            let mut frame = Vec::new();
            reply.write(tag, &mut frame);
            prop_assert_eq!(&frame[LENGTH..], &body);
        }
    }

    #[test]
    fn frames_come_out_whole_however_the_stream_is_cut(
        sent in vec(prop::sample::select(frames("requests")), 0..8),
        step in 1..40_usize,
    ) {
        let (mut buffer, mut received) = (Vec::new(), Vec::new());
        for piece in sent.concat().chunks(step) {
            buffer.extend(piece);
            while let Some(length) = peek_frame(&buffer, MAX_REQUEST).unwrap().map(<[u8]>::len) {
                received.push(buffer.drain(..LENGTH + length).collect::<Vec<_>>());
            }
        }
        prop_assert_eq!(received, sent);
    }

    #[test]
    fn a_length_is_checked_before_its_body_arrives(length in prop_oneof![4090..4100_u32, 1_u32..]) {
        let (length, limit, start) = (length as usize, MAX_REQUEST, length.to_be_bytes());
        let expected = if length > limit { Err(FrameError::TooLong { length, limit }) } else { Ok(None) };
        prop_assert_eq!(peek_frame(&start, limit), expected);
    }
}
