//! Recordings of inputs, replayed into the real assembly. So this also gives it any inputs in any order.

#![no_main]

use std::time::Duration;

use flightd::Mission;
use flightd::assembly::{Assembly, Input};
use flightd::recording::{ReplayError, Writer, replay};
use flightd_components::dictionary::Kind;
use flightd_components::io::{Caller, Tag};
use flightd_components::link::Input as Device;
use flightd_components::{Drops, Found, ids};
use flightd_components::{Now, Timestamp};
use flightd_fuzz::{FULL, file, join, sow, steps, uplink};
use flightd_ipc::protocol::Request;
use flightd_rig::{LAUNCH, OPERATOR, Sequences};
use flightd_wire::PrimaryHeader;
use flightd_wire::framing::SYNC_WORD;

const HEADER: &[u8] = b"FLTDTAPE\0\x02";

libfuzzer_sys::fuzz_target!(init: sow(seeds), |input: &[u8]| {
    let Some((&cut, input)) = input.split_first() else { return };
    let recording = if cut == 0 { input.into() } else { mend(input) };

    let (telemetry, result) = run(&recording);
    if let Err(ReplayError::Damaged(offset)) = result {
        assert!(offset < recording.len() as u64);
    }
    let (mut rest, mut sequences) = (&telemetry[..], Sequences::default());
    while !rest.is_empty() {
        let packet;
        (packet, rest) = rest.split_at(PrimaryHeader::peek(rest).unwrap().packet_len());
        sequences.check(packet);
    }

    let shorter = &recording[..recording.len() * usize::from(cut) / 255];
    let (beginning, other) = run(shorter);
    assert!(telemetry.starts_with(&beginning), "the same inputs give the same telemetry");
    assert!(other.is_ok() || result.is_err() || shorter.len() < HEADER.len(), "a recording may end anywhere");
});

fn run(mut recording: &[u8]) -> (Vec<u8>, Result<(), ReplayError>) {
    let mut assembly = Assembly::new(FULL.clone(), Mission::new()).unwrap();
    let mut telemetry = Vec::new();
    let result = replay(&mut recording, &mut assembly, &mut telemetry);
    (telemetry, result)
}

/// A step is an entry without the length of its tail. The uptime is kept from going back.
fn mend(input: &[u8]) -> Vec<u8> {
    let (mut recording, mut uptime) = (HEADER.to_vec(), [0; 8]);
    for (kind, bytes) in steps(input) {
        let Some((&head, bytes)) = bytes.split_first() else {
            continue;
        };
        let mut bytes = bytes.to_vec();
        bytes.resize(bytes.len().max(head.into()), 0);
        if let (0, Some(next)) = (kind, bytes.first_chunk_mut()) {
            uptime = uptime.max(*next);
            *next = uptime;
        }
        recording.extend([kind, head]);
        recording.extend((bytes.len() as u32 - u32::from(head)).to_be_bytes());
        recording.extend(bytes);
    }
    recording
}

/// The steps of a recording of a start, `inputs` and a tick.
fn record(state: &[u8], inputs: &[Input]) -> Vec<u8> {
    let start = Input::Start {
        mode: Default::default(),
        boot: 1,
        state,
        found: Found::Intact,
    };
    let tick = Input::Tick {
        missed: 0,
        drops: Drops::default(),
    };
    let (mut writer, mut recording) = (Writer::default(), Vec::new());
    let parts = [
        &[start, Input::Stored(Ok(()))],
        inputs,
        &[Input::Stored(Ok(())), tick],
    ];
    for (seconds, inputs) in (0..).zip(parts) {
        let uptime = Duration::from_secs(seconds);
        let now = Now {
            uptime,
            time: Timestamp::from_unix(LAUNCH + uptime, 18),
        };
        inputs
            .iter()
            .for_each(|input| recording.extend_from_slice(writer.input(now, *input)));
    }
    let mut rest = &recording[HEADER.len()..];
    let entries = std::iter::from_fn(|| {
        let (&[kind, head, tail @ ..], bytes) = rest.split_first_chunk::<6>()?;
        let entry;
        (entry, rest) = bytes.split_at(usize::from(head) + u32::from_be_bytes(tail) as usize);
        Some((kind, [&[head], entry].concat()))
    });
    [vec![200], join(entries)].concat()
}

fn seeds() -> Vec<Vec<u8>> {
    let (state, recorded) = (
        file("tests/data/formats/state-1"),
        file("tests/data/formats/recorder-1.tlm"),
    );
    let chunk = [&[0], &recorded[10..60]].concat();
    let mut seeds = vec![
        [&[0], HEADER].concat(),
        record(&state[18..state.len() - 4], &[Input::Stop]),
    ];
    let synced = uplink("packets")
        .into_iter()
        .map(|packet| [&SYNC_WORD, &packet[..]].concat());
    for (link, lines) in [synced.collect(), uplink("packets"), uplink("sdls-frames")]
        .iter()
        .enumerate()
    {
        for line in lines {
            let inputs = [
                Device::Up,
                Device::Received(line),
                Device::ClearToSend,
                Device::Sent(9),
                Device::Quiet,
            ];
            seeds.push(record(&[], &inputs.map(|input| Input::Link(link, input))));
        }
    }
    let rare = [
        Device::Listening,
        Device::Down(5),
        Device::Missed(1),
        Device::Corrupt,
        Device::Signal(-90.0, 7.0),
        Device::SendFailed,
        Device::Entropy([1; 12]),
    ];
    seeds.push(record(&[], &rare.map(|input| Input::Link(0, input))));
    for item in FULL.dictionary.items(Kind::Command) {
        let arguments = &vec![1; item.size().min(16)];
        let inputs = [
            Input::Request(OPERATOR, 1, Request::Attach { name: "camera" }),
            Input::Request(
                OPERATOR,
                1,
                Request::Command {
                    arm: true,
                    id: item.id,
                    arguments,
                },
            ),
            Input::Done(Caller(ids::RECORDER, Tag(1)), Ok(&chunk)),
        ];
        seeds.push(record(&[], &inputs));
    }
    // Of every other kind, an entry of zeros.
    for (kind, head) in [
        (1, 4),
        (5, 2),
        (6, 0),
        (8, 26),
        (9, 6),
        (10, 7),
        (11, 5),
        (29, 11),
        (13, 8),
        (14, 1),
    ] {
        seeds.push(join([
            (200, record(&[], &[]).split_off(1)),
            (kind, vec![head]),
        ]));
    }
    seeds
}
