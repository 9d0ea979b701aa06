//! PDUs of any content for the craft's CFDP engine, among commands, failures of the disk and power cuts.

#![no_main]

#[allow(dead_code)]
#[path = "../../../components/tests/cfdp/entity.rs"]
mod entity;

use std::time::Duration;

use entity::Entity;
use flightd_components::cfdp::{Condition, Kind, Op, Path, Put, Role, Settings};
use flightd_components::link::{self, Medium};
use flightd_fuzz::{bit, join, sow, steps};
use flightd_wire::cfdp::{Body, Pdu};
use flightd_wire::crc16;
use flightd_wire::framing::{Framing, SYNC_WORD};

const DAY: Duration = Duration::from_secs(86_400);

fn entity(local: u64, remote: u64) -> Entity {
    let link = link::Settings::new(Medium::Radio { frame_bytes: 255 }, Framing::Sync);
    let mut entity = Entity::new(Settings {
        paths: vec![Path::downlink(&link)],
        max_transfers: 2,
        ..Settings::new(local, remote)
    });
    let file = [&[1; 300][..], &SYNC_WORD, &[2; 300]].concat();
    entity.disk.files.insert("a".into(), file);
    entity
}

/// Takes all that the entity has to send, and checks it.
fn drain(entity: &mut Entity, now: Duration) -> Vec<Vec<u8>> {
    let mut pdus = Vec::new();
    loop {
        let mut pdu = Vec::new();
        entity.work(now);
        if !entity.engine.next_pdu(0, now, &mut pdu) {
            return pdus;
        }
        assert!(pdu.len() <= entity.settings.paths[0].max_pdu);
        if let Body::Data { bytes, .. } = Pdu::parse(&pdu).unwrap().body {
            assert!(!bytes.windows(4).any(|it| it == SYNC_WORD));
        }
        pdus.push(pdu);
    }
}

/// Gives a PDU the length that it has, and a right CRC if it claims one.
fn mend(bytes: &[u8]) -> Vec<u8> {
    let mut pdu = bytes.to_vec();
    if let [flags, _, _, widths, ..] = *bytes {
        let header = 7 + 2 * usize::from(widths >> 4 & 7) + usize::from(widths & 7);
        pdu[1..3].copy_from_slice(&(bytes.len().saturating_sub(header) as u16).to_be_bytes());
        if bit(flags, 1) {
            let (checked, crc) = pdu.split_last_chunk_mut().unwrap();
            *crc = crc16(checked).to_be_bytes();
        }
    }
    pdu
}

libfuzzer_sys::fuzz_target!(init: sow(seeds), |input: &[u8]| {
    let (mut craft, mut now) = (entity(2, 1), Duration::ZERO);
    for (action, bytes) in steps(input) {
        let (number, engine) = (bytes.first().copied().unwrap_or(0), &mut craft.engine);
        match action % 16 {
            0 => _ = engine.put(Put::new(0, "a", "a"), now),
            1 => _ = engine.cancel(number.into(), now),
            2 => _ = engine.suspend(number.into(), now),
            3 => _ = engine.resume(number.into(), now),
            4 => now += Duration::from_secs(u64::from(number).pow(2)),
            5 => craft.jobs_to_cut = Some((number % 8).into()),
            6 if bit(number, 0) => craft.disk.fails = Some(|op| matches!(op, Op::Write { .. } | Op::Commit | Op::Read { .. })),
            6 => craft.disk.fails = None,
            7 => _ = engine.receive(0, bytes, now),
            _ => _ = engine.receive(0, &mend(bytes), now),
        }
        // After a power cut the restored timers are due at once, which takes another turn.
        let comes_to_rest = (0..3).any(|_| {
            drain(&mut craft, now);
            craft.engine.deadline().is_none_or(|at| at > now)
        });
        assert!(comes_to_rest);
    }
    for transfer in craft.ended().filter(|it| (it.role, it.condition) == (Role::Receiving, Condition::NoError)) {
        assert!(transfer.kind == Kind::Message || craft.disk.files.contains_key(&transfer.destination));
    }

    // Whatever has happened, all expires and leaves nothing behind.
    craft.jobs_to_cut = None;
    for key in craft.engine.transfers().map(|it| it.key).collect::<Vec<_>>() {
        craft.engine.resume(key, now);
    }
    for _ in 0..4 {
        now += 8 * DAY;
        drain(&mut craft, now);
    }
    assert_eq!((craft.engine.transfers().count(), craft.disk.parts.len()), (0, 0));
});

/// What a ground sends for an upload, a download and a listing.
fn seeds() -> Vec<Vec<u8>> {
    let seed = |number| {
        let (mut craft, mut ground, now) = (entity(2, 1), entity(1, 2), Duration::ZERO);
        let put = |source| Put {
            pdu_crc: number > 2,
            ..Put::new(0, source, "b")
        };
        match number % 3 {
            0 => ground.engine.put(put("a"), now),
            1 => ground.engine.get(put("a"), now),
            _ => ground.engine.list(put("/"), now),
        }
        .unwrap();
        let mut sent = Vec::new();
        for _ in 0..6 {
            for pdu in drain(&mut ground, now) {
                craft.engine.receive(0, &pdu, now);
                sent.push((8, pdu));
            }
            for pdu in drain(&mut craft, now) {
                ground.engine.receive(0, &pdu, now);
            }
        }
        join(sent)
    };
    (0..6).map(seed).collect()
}
