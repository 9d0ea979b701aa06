//! Files on the disk: the state, restored into the real assembly, and the recorder's, played back.

#![no_main]

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{LazyLock, Mutex};
use std::time::Duration;

use crc::{CRC_32_ISO_HDLC, Crc};
use flightd::assembly::Input;
use flightd_components::{MAX_STATE, Now, Record};
use flightd_drivers::{Play, Ring, StateFiles, StorageThread};
use flightd_fuzz::{FULL, bit, file, join, pass, scratch, sow, steps};
use flightd_rig::LAUNCH;
use flightd_wire::{MAX_PACKET, Timestamp, crc16};
use mio::{Events, Poll, Token};

const PATIENCE: Duration = Duration::from_secs(60);

libfuzzer_sys::fuzz_target!(init: sow(seeds), |input: &[u8]| {
    match input {
        [0..0xC0, clock, rest @ ..] => restore(*clock, &records(rest)),
        [0xC0..0xE0, rest @ ..] => load(rest),
        [0xE0..=0xFF, shift, rest @ ..] => play(*shift, rest),
        _ => {}
    }
});

/// A step is a record as it is, or its component, key and value with a zero between them.
fn records(input: &[u8]) -> Vec<u8> {
    let record = |(action, bytes): (u8, &[u8])| match bytes
        .splitn(3, |byte| *byte == 0)
        .collect::<Vec<_>>()[..]
    {
        [name, key, value] if bit(action, 0) => [
            &[name.len() as u8],
            name,
            &[key.len() as u8],
            key,
            &(value.len() as u16).to_be_bytes(),
            value,
        ]
        .concat(),
        _ => bytes.into(),
    };
    steps(input).flat_map(record).collect()
}

fn restore(clock: u8, state: &[u8]) {
    // From 1970 to beyond the last GPS second.
    let clock = Duration::from_secs(20_000_000) * clock.into();
    let mut craft = flightd_fuzz::start(&FULL, state, clock);
    craft.ok("!router.noop");
    for seconds in [0, 1, 30, 600, 86_400] {
        pass(&mut craft, Duration::from_secs(seconds));
    }
    craft.ok("!router.noop");

    let mut keys = Vec::new();
    for _ in 0..2 {
        craft = flightd_fuzz::start(&FULL, &craft.stored, craft.clock);
        craft.stop();
        let records = Record::all(&craft.stored, &FULL.dictionary, Now::default());
        let mut kept: Vec<_> = records
            .map(|it| format!("{} {}", it.component, it.key))
            .collect();
        kept.sort();
        keys.push(kept);
    }
    assert_eq!(
        keys[0], keys[1],
        "a restart neither loses a record nor adds one"
    );
}

fn start(folder: &Path, ring: Option<Ring>, poll: &Poll) -> StorageThread {
    let files = StateFiles::new(folder, MAX_STATE);
    let waker = mio::Waker::new(poll.registry(), Token(0)).unwrap();
    StorageThread::start(files, ring, None, waker.into()).unwrap()
}

/// One copy is the input, and the other the input with its checksum put right.
fn load(copy: &[u8]) {
    let checked = &copy[..copy.len().saturating_sub(4)];
    let mended = [
        checked,
        &Crc::<u32>::new(&CRC_32_ISO_HDLC)
            .checksum(checked)
            .to_be_bytes(),
    ]
    .concat();
    // A new folder, since the thread of the last input may still hold its lock.
    let (folder, poll) = (scratch("state"), Poll::new().unwrap());
    fs::write(folder.join("state.1"), copy).unwrap();
    fs::write(folder.join("state.2"), &mended).unwrap();
    let thread = start(&folder, None, &poll);
    let loaded = thread.load(PATIENCE).unwrap();
    thread.finish(PATIENCE);
    let state = checked
        .strip_prefix(b"FLTDSTAT\0\x01")
        .and_then(|rest| rest.get(8..));
    assert_eq!(loaded.state.as_deref(), state);
    assert_eq!(loaded.damaged, state.is_none() || copy != mended);
}

/// The ring reads 16 KiB at a time, and the input lies across that edge.
const EDGE: usize = 16 << 10;
const FILE_BYTES: usize = EDGE + 4096;

struct Player {
    file: PathBuf,
    thread: StorageThread,
    poll: Poll,
    number: u32,
}

static PLAYER: LazyLock<Mutex<Player>> = LazyLock::new(|| {
    let (folder, poll) = (scratch("ring"), Poll::new().unwrap());
    let file = folder.join("0000000001.tlm");
    fs::write(&file, [0; FILE_BYTES]).unwrap();
    let ring = Ring::new(&folder, 1 << 20, Duration::ZERO, false);
    let mut thread = start(&folder, Some(ring), &poll);
    // The ring looks for its files when it first writes.
    thread.record(&[0]);
    thread.flush();
    Mutex::new(Player {
        file,
        thread,
        poll,
        number: 0,
    })
});

fn play(shift: u8, input: &[u8]) {
    let mut bytes = vec![0; EDGE - 8 * usize::from(shift)];
    for (action, part) in steps(input) {
        let start = bytes.len();
        bytes.extend(part);
        if bit(action, 0) && part.len() >= 6 {
            bytes[start + 4..start + 6].copy_from_slice(&(part.len() as u16 - 5).to_be_bytes());
            bytes.extend(crc16(&bytes[start..]).to_be_bytes());
        }
    }
    bytes.resize(FILE_BYTES, 0);

    let (mut expected, mut rest) = (Vec::new(), &bytes[..]);
    while let &[first, _, third, _, high, low, ..] = rest {
        let length = 7 + usize::from(u16::from_be_bytes([high, low]));
        let is_header = first >> 3 == 1 && third >> 6 == 3 && (16..=MAX_PACKET).contains(&length);
        let packet = rest.get(..length).filter(|it| is_header && crc16(it) == 0);
        expected.extend_from_slice(packet.unwrap_or_default());
        rest = &rest[packet.map_or(1, <[u8]>::len)..];
    }

    let Player {
        file,
        thread,
        poll,
        number,
    } = &mut *PLAYER.lock().unwrap();
    fs::write(file, &bytes).unwrap();
    *number += 1;
    let (mut played, mut chunk, mut is_last) = (Vec::new(), [0; EDGE], false);
    while !is_last {
        thread.play(Play {
            number: *number,
            time: Timestamp::default()..=Timestamp::from_bytes([0xFF; 8]),
        });
        let length;
        (_, length, is_last) = loop {
            let _ = poll.poll(&mut Events::with_capacity(1), None);
            if let Some(found) = thread.take_played(&mut chunk) {
                break found;
            }
        };
        played.extend_from_slice(&chunk[..length]);
    }
    assert_eq!(played, expected, "every intact packet is played, once");
}

fn seeds() -> Vec<Vec<u8>> {
    let (state, recorded) = (
        file("tests/data/formats/state-1"),
        file("tests/data/formats/recorder-1.tlm"),
    );
    let records = Record::all(
        &state[18..state.len() - 4],
        &FULL.dictionary,
        Now::default(),
    );
    let steps: Vec<_> = records
        .map(|it| {
            (
                1,
                [it.component.as_bytes(), it.key.as_bytes(), it.value].join(&0),
            )
        })
        .collect();
    let mut seeds = vec![
        [&[0xC0], &state[..]].concat(),
        [&[0xE0, 20, 0], &recorded[..400]].concat(),
        [&[0xE0, 1, 1], &recorded[10..60]].concat(),
    ];
    for clock in [0, 89, 95, 255] {
        seeds.push([&[0, clock][..], &join(steps.clone())].concat());
    }
    seeds.push([&[0, 95, 0][..], &secured_state()].concat());
    seeds
}

/// The state after a secured frame, which holds its counter.
fn secured_state() -> Vec<u8> {
    use flightd_components::link::Input::{Received, Up};

    let mut craft = flightd_fuzz::start(&FULL, &[], LAUNCH);
    craft.handle(Input::Link(2, Up));
    craft.handle(Input::Link(
        2,
        Received(&flightd_fuzz::uplink("sdls-frames")[0]),
    ));
    pass(&mut craft, Duration::ZERO);
    craft.stored
}
