//! What `flightctl decode` reads: captures in any form, and the blocks of an export.

#![no_main]

#[allow(dead_code, unused_imports)]
#[path = "../../../ctl/src/capture/mod.rs"]
mod capture;

use capture::{Found, Reader};
use flightd_fuzz::{file, sow};
use flightd_wire::export::{Block, Packer};
use flightd_wire::framing::Framing;
use flightd_wire::{TelemetryPacket, crc16};

libfuzzer_sys::fuzz_target!(init: sow(seeds), |input: &[u8]| {
    let packets = packets_in(input);
    assert!(packets.iter().all(|it| TelemetryPacket::parse(it).is_some()));

    let (mut packer, mut export) = (Packer::default(), Vec::new());
    packets.iter().take(40).for_each(|it| packer.add(it, &mut export));
    packer.flush(&mut export);
    match Block::at(&export) {
        Block::Packets(unpacked, _) => assert!(packets.starts_with(&unpacked)),
        _ => assert!(packets.is_empty()),
    }

    // The input as the records of a block, behind a right checksum.
    let stream = miniz_oxide::deflate::compress_to_vec_zlib(input, 0);
    let block = [&b"PKTS"[..], &(stream.len() as u32).to_be_bytes(), &stream].concat();
    for block in [&block, input] {
        if let Block::Packets(packets, length) = Block::at(block) {
            assert!(length <= block.len() && packets.iter().all(|it| crc16(it) == 0));
        }
    }
});

fn packets_in(capture: &[u8]) -> Vec<Vec<u8>> {
    let mut reader = Reader::new(capture, None, &[]);
    let found = std::iter::from_fn(|| reader.next().unwrap());
    let packets = found.filter_map(|found| match found {
        Found::Packet(packet) => Some(packet),
        Found::Damage(_) => None,
    });
    packets.collect()
}

fn seeds() -> Vec<Vec<u8>> {
    let names = [
        "capture.bin",
        "xxd.txt",
        "xxd-e.txt",
        "xxd-i.txt",
        "hexdump-C.txt",
        "od-tx1.txt",
    ];
    let mut seeds = names
        .map(|name| file(&format!("tests/data/dumps/{name}")))
        .to_vec();
    let (mut kiss, mut frames) = (Vec::new(), Vec::new());
    for (count, packet) in (0..).zip(packets_in(&seeds[0])) {
        Framing::Kiss.frame(&packet, &mut kiss);
        let mut frame = [&[0x0A, 0xB0, count, count, 0x18, 0][..], &packet].concat();
        frame.resize(126, 0);
        let crc = crc16(&frame).to_be_bytes();
        frames.extend([&[0x1A, 0xCF, 0xFC, 0x1D], &frame[..], &crc].concat());
    }
    seeds.extend([kiss, frames]);
    seeds
}
