//! Recordings that are old, cut or damaged.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use flightd::Mission;
use flightd::assembly::Assembly;
use flightd::config::Config;
use flightd::recording::{ReplayError, replay};
use flightd_rig::parse;
use flightd_wire::EventRecord;
use flightd_wire::archive::Start;
use proptest::prelude::*;
use proptest::sample::Index;

use crate::seeded;

/// A run in which a link on TCP and a client each sent `router.noop_arg`, with 1 and 2.
const FORMAT_1: &[u8] = include_bytes!("../../../tests/data/formats/recording-1.tape");

fn run(mut recording: &[u8]) -> (Result<(), ReplayError>, Vec<u8>) {
    let config = parse("[[link]]\nname = 'a'\ntype = 'tcp'\nlisten = '127.0.0.1:1'").unwrap();
    let (mut assembly, mut telemetry) =
        (Assembly::new(config, Mission::new()).unwrap(), Vec::new());
    (
        replay(&mut recording, &mut assembly, &mut telemetry),
        telemetry,
    )
}

/// A later release may make other telemetry of the same inputs, and then says so.
#[test]
fn a_recording_of_format_1_opens_whole() {
    let (result, telemetry) = run(FORMAT_1);
    assert!(
        matches!(result, Ok(()) | Err(ReplayError::EarlierRelease(_))),
        "{result:?}"
    );
    let dictionary = parse("").unwrap().dictionary;
    let id = dictionary.id_of(
        flightd_components::dictionary::Kind::Event,
        "router.noop_arg_received",
    );
    let (mut rest, mut values) = (telemetry.as_slice(), Vec::new());
    while let Start::Packet(packet, length) = Start::of(rest) {
        let event = EventRecord::parse(packet.data).filter(|it| Ok(it.id) == id);
        values.extend(event.map(|it| it.parameters));
        rest = &rest[length..];
    }
    assert_eq!(values, [[0, 0, 0, 1], [0, 0, 0, 2]]);
}

/// The events of `telemetry`, each as its id and its fields.
fn events(mut telemetry: &[u8]) -> Vec<(u16, Vec<u8>)> {
    let mut events = Vec::new();
    while let Start::Packet(packet, length) = Start::of(telemetry) {
        let event = EventRecord::parse(packet.data).filter(|_| packet.apid.0 == 128);
        events.extend(event.map(|it| (it.id, it.parameters.to_vec())));
        telemetry = &telemetry[length..];
    }
    events
}

#[test]
fn a_recording_of_format_1_with_all_27_kinds_of_entry_gives_the_events_that_it_gave_then() {
    let fixture = |ending| {
        let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/data/formats");
        fs::read(format!("{folder}/recording-1-all.{ending}")).unwrap()
    };
    let folder = tempfile::tempdir().unwrap();
    let keys = [
        ("key", (0..32).collect()),
        ("downlink.key", (32..64).collect()),
    ];
    for (name, bytes) in keys.into_iter().chain([("flightd.toml", fixture("toml"))]) {
        let path = folder.path().join(name);
        fs::write(&path, bytes).unwrap();
        fs::set_permissions(path, fs::Permissions::from_mode(0o600)).unwrap();
    }
    let config = Config::load(&folder.path().join("flightd.toml"), &Mission::new());
    let config = config.and_then(Config::with_keys).unwrap();
    let (mut assembly, mut telemetry) =
        (Assembly::new(config, Mission::new()).unwrap(), Vec::new());
    let result = replay(
        &mut fixture("tape").as_slice(),
        &mut assembly,
        &mut telemetry,
    );
    // Housekeeping has grown at its end since.
    assert!(
        matches!(result, Err(ReplayError::EarlierRelease(_))),
        "{result:?}"
    );
    let expected = events(&fixture("tlm"));
    assert!(expected.len() > 20);
    assert_eq!(events(&telemetry), expected);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn what_comes_before_a_cut_or_damage_is_replayed_as_it_was(place: Index, change in 1..=255_u8) {
        let mut damaged = FORMAT_1.to_vec();
        *place.get_mut(&mut damaged) ^= change;
        let before = run(&FORMAT_1[..place.index(FORMAT_1.len())]).1;
        prop_assert!(run(FORMAT_1).1.starts_with(&before) && run(&damaged).1.starts_with(&before));
    }
}
