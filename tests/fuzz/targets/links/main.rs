//! What a link delivers, in both directions. The first byte chooses the parser, and the second its settings.

#![no_main]

mod ax25;
mod frames;
mod packets;

use flightd_fuzz::{file, join, sow, uplink};

libfuzzer_sys::fuzz_target!(init: sow(seeds), |input: &[u8]| {
    if let [parser, settings, steps @ ..] = input {
        let parsers = [packets::run, frames::up, frames::down, frames::round_trip, ax25::run];
        parsers[usize::from(*parser) % parsers.len()](*settings, steps);
    }
});

fn seeds() -> Vec<Vec<u8>> {
    let telemetry = vec![file("tests/data/formats/recorder-1.tlm")[10..400].to_vec()];
    let tm_frame = [&[0x0A, 0xB1, 0, 0, 0x18, 0][..], &telemetry[0][..100]].concat();
    let sources = [
        (0, 0..16, 1, uplink("packets")),
        (0, 16..32, 0, telemetry),
        (1, 0..2, 0, uplink("tc-frames")),
        (1, 2..4, 0, uplink("cltus")),
        (1, 4..6, 0, uplink("sdls-frames")),
        (1, 0..8, 7, uplink("tc-frames")),
        (2, 0..8, 7, vec![tm_frame; 2]),
        (3, 0..8, 0, uplink("packets")),
        (4, 0..2, 2, uplink("cltus")),
        (
            4,
            0..2,
            1,
            vec![b"\x03\x08\x81\xf0a".into(), b"\x03\x08\0b".into()],
        ),
    ];
    let mut seeds = Vec::new();
    for (parser, settings, action, lines) in sources {
        let steps = join(lines.into_iter().take(6).map(|line| (action, line)));
        seeds.extend(settings.map(|settings| [&[parser, settings], &steps[..]].concat()));
    }
    seeds
}
