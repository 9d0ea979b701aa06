//! The craft against scripted PDUs: the public bugs of other implementations, and their habits.

use std::ops::Range;
use std::time::Duration;

use flightd_components::cfdp::{ChecksumType, Class, Condition, Path, Put, TransactionId};
use flightd_components::link::{self, Medium};
use flightd_wire::CommandPacket;
use flightd_wire::cfdp::{Acknowledged, Body, Checksum, Header, Message, Metadata, Pdu};
use flightd_wire::framing::{Framing, SYNC_WORD};
use proptest::prelude::*;

use crate::entity::Entity;
use crate::pair::{craft_settings, link, noise, seconds};

const UP: Header = Header {
    id: TransactionId {
        source: 1,
        sequence: 7,
    },
    destination: 2,
    class: Class::Two,
    crc: false,
    large: false,
    entity_bytes: 1,
    sequence_bytes: 1,
};
const DOWN: Header = Header {
    id: TransactionId {
        source: 2,
        sequence: 1,
    },
    destination: 1,
    ..UP
};
const ACK_EOF: Body = Body::Ack {
    of: Acknowledged::Eof,
    condition: Condition::NoError,
    active: true,
};
const ACK_FINISHED: Body = Body::Ack {
    of: Acknowledged::Finished,
    condition: Condition::NoError,
    active: false,
};

fn metadata<'a>(name: &'a str, size: u64, options: &'a [u8]) -> Body<'a> {
    let name = name.as_bytes();
    Body::Metadata(Metadata {
        closure: false,
        checksum: 0,
        size,
        source: name,
        destination: name,
        options,
    })
}

fn data(offset: u64, bytes: &[u8]) -> Body<'_> {
    Body::Data { offset, bytes }
}

fn eof(file: &[u8]) -> Body<'static> {
    let mut sum = Checksum::new(ChecksumType::Modular);
    sum.update(file);
    Body::Eof {
        condition: Condition::NoError,
        checksum: sum.value(),
        size: file.len() as u64,
    }
}

struct Craft {
    entity: Entity,
    now: Duration,
    header: Header,
}

/// The PDUs that the craft has sent.
struct Answers(Vec<Vec<u8>>);

impl Answers {
    fn bodies(&self) -> impl Iterator<Item = Body<'_>> {
        self.0.iter().map(|it| Pdu::parse(it).unwrap().body)
    }

    fn finished(&self) -> Option<Condition> {
        self.bodies().find_map(|it| match it {
            Body::Finished { condition, .. } => Some(condition),
            _ => None,
        })
    }

    fn requests(&self) -> Vec<Range<u64>> {
        let requests = self.bodies().filter_map(|it| match it {
            Body::Nak { requests, .. } => Some(UP.requests(requests)),
            _ => None,
        });
        requests.flatten().collect()
    }
}

impl Craft {
    fn on(link: &link::Settings) -> Self {
        Self {
            entity: Entity::new(craft_settings(link)),
            now: Duration::ZERO,
            header: UP,
        }
    }

    fn new() -> Self {
        Self::on(&link(9600))
    }

    fn sending(mut self, file: &[u8]) -> Self {
        self.entity.disk.files.insert("a".into(), file.into());
        self.entity
            .engine
            .put(Put::new(0, "a", "a"), self.now)
            .unwrap();
        Self {
            header: DOWN,
            ..self
        }
    }

    fn bytes(&self, body: Body) -> Vec<u8> {
        let mut bytes = Vec::new();
        Pdu {
            header: self.header,
            body,
        }
        .write(&mut bytes);
        bytes
    }

    fn hear(&mut self, bodies: &[Body]) -> Answers {
        for body in bodies {
            assert!(self.entity.engine.receive(0, &self.bytes(*body), self.now));
            self.entity.work(self.now);
        }
        self.wait(0)
    }

    fn wait(&mut self, time: u64) -> Answers {
        self.now += seconds(time);
        let next = || {
            let mut pdu = Vec::new();
            self.entity.work(self.now);
            self.entity
                .engine
                .next_pdu(0, self.now, &mut pdu)
                .then_some(pdu)
        };
        Answers(std::iter::from_fn(next).collect())
    }

    fn file(&self, name: &str) -> Option<&[u8]> {
        self.entity.disk.files.get(name).map(Vec::as_slice)
    }
}

/// nasa/CF#520
#[test]
fn data_beyond_the_declared_size_is_a_file_size_error_in_any_order() {
    let (start, far, end) = (
        metadata("a", 4, &[]),
        data(0xFFFF_FF00, b"abcd"),
        eof(b"abcd"),
    );
    for script in [
        [start, far, end],
        [far, start, end],
        [end, far, start],
        [start, data(0, b"abcd"), eof(b"abc")],
    ] {
        let mut craft = Craft::new();
        assert_eq!(
            craft.hear(&script).finished(),
            Some(Condition::FileSizeError)
        );
        assert!(craft.file("a").is_none() && craft.entity.disk.parts.is_empty());
    }
}

/// nasa/CF#517, nasa/fprime#5690
#[test]
fn file_data_without_bytes_does_no_harm() {
    let script = [
        metadata("a", 2, &[]),
        data(1, b""),
        data(999, b""),
        data(0, b"ab"),
        eof(b"ab"),
    ];
    assert_eq!(
        Craft::new().hear(&script).finished(),
        Some(Condition::NoError)
    );
}

/// nasa/fprime#5583
#[test]
fn a_name_that_the_host_refuses_is_a_filestore_rejection_and_an_empty_file_a_success() {
    let mut craft = Craft::new();
    let answers = craft.hear(&[metadata("../../x", 0, &[]), eof(b"")]);
    assert_eq!(answers.finished(), Some(Condition::FilestoreRejection));
    craft.header.id.sequence += 1;
    assert_eq!(
        craft.hear(&[metadata("a", 0, &[]), eof(b"")]).finished(),
        Some(Condition::NoError)
    );
    assert_eq!(craft.entity.disk.files, [("a".into(), Vec::new())].into());
}

/// nasa/CF#343
#[test]
fn the_pdu_crc_is_checked_and_stripped_and_cannot_be_switched_off_by_damage() {
    let mut craft = Craft::new();
    craft.header.crc = true;
    craft.hear(&[metadata("a", 6, &[])]);
    let good = craft.bytes(data(0, b"abcd"));
    for bit in 0..8 * good.len() {
        let mut bad = good.clone();
        bad[bit / 8] ^= 1 << (bit % 8);
        assert!(
            !craft.entity.engine.receive(0, &bad, craft.now),
            "bit {bit}"
        );
    }
    assert_eq!(
        craft.hear(&[data(0, b"abcdef"), eof(b"abcdef")]).finished(),
        Some(Condition::NoError)
    );
}

/// nasa/CF#129
#[test]
fn segment_metadata_is_not_read_as_the_offset() {
    let mut craft = Craft::new();
    craft.hear(&[metadata("a", 2, &[])]);
    let segment = [
        0x30, 0, 9, 0x08, 1, 7, 2, 0xC2, 0xAA, 0xBB, 0, 0, 0, 0, b'o', b'k',
    ];
    assert!(craft.entity.engine.receive(0, &segment, craft.now));
    craft.hear(&[eof(b"ok")]);
    assert_eq!(craft.file("a"), Some(&b"ok"[..]));
}

/// nasa/CF#441. A host deletes a source only after a success.
#[test]
fn a_send_that_is_never_finished_does_not_end_as_a_success() {
    let mut craft = Craft::new().sending(b"abc");
    craft.wait(0);
    craft.hear(&[ACK_EOF]);
    for _ in 0..200 {
        craft.wait(3600);
    }
    let conditions: Vec<_> = craft.entity.ended().map(|it| it.condition).collect();
    assert_eq!(conditions, [Condition::InactivityDetected]);
}

/// nasa/CF#11. The host's queue tries again what [`Refusal::Full`] turns away.
#[test]
fn ten_files_at_once_all_get_their_turn() {
    let mut craft = (0..10).fold(Craft::new(), |craft, _| craft.sending(&[1; 5000]));
    assert_eq!(
        craft
            .wait(0)
            .bodies()
            .filter(|it| *it == eof(&[1; 5000]))
            .count(),
        10
    );
}

/// yamcs/yamcs#830
#[test]
fn more_gaps_than_a_nak_holds_or_the_engine_remembers_are_all_filled() {
    let (mut craft, file) = (Craft::new(), noise(1, 5000));
    let mut script = vec![metadata("a", 5000, &[])];
    script.extend(
        (1..5000)
            .step_by(2)
            .map(|at| data(at as u64, &file[at..=at])),
    );
    script.push(eof(&file));
    let mut answers = craft.hear(&script);
    while answers.finished().is_none() {
        assert!(
            answers
                .0
                .iter()
                .all(|it| it.len() <= craft.entity.settings.paths[0].segment)
        );
        let requests = answers.requests();
        assert!(!requests.is_empty());
        let segment = |it: Range<u64>| data(it.start, &file[it.start as usize..it.end as usize]);
        answers = craft.hear(&requests.into_iter().map(segment).collect::<Vec<_>>());
    }
    assert_eq!(craft.file("a"), Some(&file[..]));
}

/// yamcs/yamcs#956
#[test]
fn an_eof_that_came_during_a_suspension_brings_a_nak_on_resumption() {
    let mut craft = Craft::new();
    craft.hear(&[metadata("a", 4, &[]), data(0, b"ab")]);
    craft.entity.engine.suspend(1, craft.now);
    assert_eq!(
        craft.hear(&[eof(b"abcd")]).bodies().collect::<Vec<_>>(),
        [ACK_EOF]
    );
    craft.entity.engine.resume(1, craft.now);
    assert_eq!(craft.wait(0).requests(), [Range { start: 2, end: 4 }]);
}

/// us-irs/cfdp-py#54
#[test]
fn every_eof_is_acknowledged_even_after_the_end_and_a_restart() {
    let mut craft = Craft::new();
    let steps = [
        metadata("a", 2, &[]),
        data(0, b"a"),
        data(1, b"b"),
        ACK_FINISHED,
    ];
    for (step, body) in steps.into_iter().enumerate() {
        craft.hear(&[body]);
        craft.wait(3);
        craft.entity.cut_power(craft.now);
        let answers = craft.hear(&[eof(b"ab")]);
        assert!(
            answers.bodies().any(|it| matches!(it, Body::Ack { .. })),
            "{step}"
        );
        assert_eq!(
            answers.finished(),
            (step >= 2).then_some(Condition::NoError)
        );
    }
}

#[test]
fn a_wrong_checksum_missing_metadata_or_another_transaction_s_data_is_no_success() {
    let wrong = Craft::new().hear(&[metadata("a", 2, &[]), data(0, b"ab"), eof(b"ba")]);
    assert_eq!(wrong.finished(), Some(Condition::ChecksumFailure));

    let mut craft = Craft::new();
    let nameless = craft.hear(&[data(0, b"a"), eof(b"ab")]);
    assert_eq!(
        (nameless.finished(), nameless.requests()),
        (None, vec![Range { start: 0, end: 0 }])
    );
    craft.header.id.sequence += 1;
    craft.hear(&[data(1, b"b")]);
    craft.header = UP;
    // The byte that came before the Metadata is not asked for again.
    assert!(
        craft
            .hear(&[metadata("a", 2, &[])])
            .requests()
            .contains(&(1..2))
    );
    assert_eq!(craft.file("a"), None);
}

#[test]
fn a_peer_that_uses_a_number_again_loses_no_file() {
    let mut craft = Craft::new();
    for (name, file) in [("a", b"1"), ("b", b"1"), ("b", b"2")] {
        let script = [metadata(name, 1, &[]), data(0, file), eof(file)];
        let first = craft.hear(&script);
        if !first.requests().is_empty() {
            craft.hear(&script);
        }
        assert_eq!(craft.file(name), Some(&file[..]));
        craft.hear(&[ACK_FINISHED]);
    }
}

#[test]
fn what_flightd_cannot_do_is_refused() {
    let delete_file = [0, 3, 0x10, 1, b'a'];
    let mut to_a_third = Vec::new();
    Message::ProxyPut {
        entity: 9,
        source: b"a",
        destination: b"a",
    }
    .write(&mut to_a_third);
    for options in [&delete_file[..], &to_a_third] {
        let answers = Craft::new().hear(&[metadata("", 0, options), eof(b"")]);
        assert_eq!(answers.finished(), Some(Condition::FilestoreRejection));
    }
    let Body::Metadata(plain) = metadata("a", 1, &[]) else {
        panic!()
    };
    let answers = Craft::new().hear(&[Body::Metadata(Metadata {
        checksum: 1,
        ..plain
    })]);
    assert_eq!(answers.finished(), Some(Condition::UnsupportedChecksumType));
    let mut craft = Craft::new();
    craft.header.large = true;
    assert_eq!(
        craft.hear(&[metadata("a", 1 << 32, &[])]).finished(),
        Some(Condition::FilestoreRejection)
    );
}

#[test]
fn a_proxy_put_cancel_stops_the_file_that_was_asked_for() {
    let (mut craft, mut put, mut cancel) = (Craft::new(), Vec::new(), Vec::new());
    craft.entity.disk.files.insert("a".into(), vec![1; 10]);
    Message::ProxyPut {
        entity: 1,
        source: b"a",
        destination: b"",
    }
    .write(&mut put);
    Message::ProxyCancel.write(&mut cancel);
    Message::Origin(UP.id).write(&mut cancel);
    assert!(
        craft
            .hear(&[metadata("", 0, &put), eof(b"")])
            .bodies()
            .any(|it| it == eof(&[1; 10]))
    );
    craft.header.id.sequence += 1;
    let answers = craft.hear(&[metadata("", 0, &cancel), eof(b"")]);
    assert!(answers.bodies().any(|it| matches!(
        it,
        Body::Eof {
            condition: Condition::Canceled,
            ..
        }
    )));
}

#[test]
fn only_a_peer_that_does_not_finish_an_empty_file_gets_an_empty_segment() {
    let mut craft = Craft::new().sending(b"");
    let has_segment = |it: Answers| it.bodies().any(|it| it == data(0, b""));
    assert!(!has_segment(craft.wait(0)) && !has_segment(craft.wait(10)));
    assert!(!has_segment(craft.hear(&[ACK_EOF])) && has_segment(craft.wait(10)));
}

#[test]
fn a_link_in_clear_cannot_add_to_a_secured_upload() {
    let mut craft = Craft::new();
    let clear = craft.entity.settings.paths[0];
    craft.entity.settings.paths = vec![
        Path {
            secured: true,
            ..clear
        },
        clear,
    ];
    craft.entity.cut_power(craft.now);
    craft.hear(&[metadata("a", 1, &[])]);
    for body in [data(0, b"x"), metadata("b", 1, &[]), eof(b"x")] {
        assert!(
            !craft
                .entity
                .engine
                .receive(1, &craft.bytes(body), craft.now)
        );
    }
    assert_eq!(
        craft.hear(&[data(0, b"y"), eof(b"y")]).finished(),
        Some(Condition::NoError)
    );
}

proptest! {
    #![proptest_config(crate::seeded(200))]

    #[test]
    fn no_segment_holds_a_sync_word_or_on_a_raw_line_a_command(
        pieces in prop::collection::vec((0..3_usize, 0..1300_usize), 1..12),
        is_raw: bool,
    ) {
        let command = CommandPacket { sequence: Default::default(), id: 0x0300, arguments: &[] }.to_bytes();
        let kinds = [SYNC_WORD.to_vec(), [&SYNC_WORD[..], &command].concat(), command.clone()];
        let file: Vec<_> = pieces.iter().flat_map(|&(kind, gap)| [kinds[kind].clone(), vec![7; gap / 2 * (gap % 2)]]).flatten().collect();
        let link = link::Settings::new(Medium::Serial, if is_raw { Framing::Raw } else { Framing::Sync });
        let (answers, mut sent) = (Craft::on(&link).sending(&file).wait(0), Vec::new());
        for pdu in &answers.0 {
            if let Body::Data { bytes, .. } = Pdu::parse(pdu).unwrap().body {
                prop_assert!(!pdu.windows(4).any(|it| it == SYNC_WORD));
                prop_assert!(!is_raw || !pdu.windows(command.len()).any(|it| it == command));
                sent.extend_from_slice(bytes);
            }
        }
        prop_assert_eq!(sent, file);
    }

    #[test]
    fn damaged_pdus_in_any_order_leave_nothing_behind_in_the_end(
        steps in prop::collection::vec((0..9_usize, any::<prop::sample::Index>(), prop_oneof![Just(0), any::<u8>()], 0..5_u64), 0..60),
    ) {
        let mut craft = Craft::new().sending(&[3; 3000]);
        let mut get = Vec::new();
        Message::ProxyPut { entity: 1, source: b"a", destination: b"a" }.write(&mut get);
        let nak = Body::Nak { scope: (0, 9), requests: &[0, 0, 0, 1, 0, 0, 0, 9] };
        let bodies = [metadata("b", 4, &[]), metadata("", 0, &get), data(0, b"ab"), data(2, b"cd"), eof(b"abcd"), eof(b""), ACK_FINISHED, ACK_EOF, nak];
        for (body, at, mask, time) in steps {
            craft.header = if bodies[body].is_toward_sender() { DOWN } else { UP };
            let mut pdu = craft.bytes(bodies[body]);
            let at = at.index(pdu.len());
            pdu[at] ^= mask;
            craft.entity.engine.receive(0, &pdu, craft.now);
            craft.wait(time);
        }
        for _ in 0..30 {
            craft.wait(86_400);
        }
        prop_assert_eq!((craft.entity.engine.transfers().count(), craft.entity.disk.parts.len()), (0, 0));
    }
}
