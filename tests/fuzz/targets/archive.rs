//! A file of the station's archive: whole records, with any bytes between them.

#![no_main]

#[allow(dead_code, unused_imports, clippy::collapsible_if)]
#[path = "../../../ctl/src/archive/mod.rs"]
mod archive;

/// What the archive's writer needs of flightctl.
mod output {
    pub fn note(_: impl std::fmt::Display) {}
}

use std::io::Cursor;

use archive::{Found, MAGIC, Reader};
use flightd_wire::crc16;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (mut file, mut written) = ([&MAGIC[..], &[0, 1]].concat(), 0);
    for (index, part) in input.split(|byte| *byte == 0xEE).enumerate() {
        if index % 2 == 0 {
            file.extend(part);
        } else {
            let length = (part.len() as u16).to_be_bytes();
            let record = [&[0xD7, 0x3A, 0][..], &length, &[0; 8], part].concat();
            file.extend(record.iter().chain(&crc16(&record).to_be_bytes()));
            written += 1;
        }
    }
    let is_clean = !input
        .split(|byte| *byte == 0xEE)
        .step_by(2)
        .any(|noise| !noise.is_empty());
    let (mut reader, mut read) = (Reader::new(Box::new(Cursor::new(file.clone()))), 0);
    for _ in 0..=file.len() {
        match reader.next() {
            Ok(Some(Found::Record(it))) => {
                assert!(
                    it.packet.is_empty()
                        || file.windows(it.packet.len()).any(|part| part == it.packet)
                );
                read += 1;
            }
            Ok(Some(Found::Damage(_))) => assert!(!is_clean),
            Ok(None) | Err(_) => return assert!(!is_clean || read == written),
        }
    }
    panic!("the reader does not end");
});
