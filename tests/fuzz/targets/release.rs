//! What the installer reads of an upload. The signature is left out, so that the parsers behind it are reached.

#![no_main]

use flightd_update::archive::{self, header};
use flightd_update::manifest::{Digest, Head, Manifest, Summary};
use flightd_update::patch;
use libfuzzer_sys::fuzz_target;

fn base() -> Vec<u8> {
    let files = [
        ("flightd", &b"#!/bin/sh\n"[..]),
        ("flightd.toml", include_bytes!("../src/full.toml")),
    ];
    let entry =
        |(name, bytes): (&str, &[u8])| [&header(name, true, bytes.len() as u32), bytes].concat();
    files.map(entry).concat()
}

fn manifest(files: &[u8], patch: &[u8]) -> Manifest {
    Manifest {
        craft: "flightd".into(),
        architecture: "any".into(),
        serial: 1,
        files: Summary::of(files),
        base: Some(Digest::of(&base())),
        patch: Summary::of(patch),
    }
}

fn seeds() -> Vec<Vec<u8>> {
    let (base, patch) = (base(), patch::make(Some(&base()), b"new").unwrap());
    let head = format!("{}\n\n\n\n", manifest(&base, &patch));
    let seeds = [head.into_bytes(), base, patch, vec![0; 32], b"new".into()];
    seeds
        .iter()
        .zip(0..)
        .map(|(it, kind)| [&[kind], &it[..]].concat())
        .collect()
}

fuzz_target!(init: flightd_fuzz::sow(seeds), |input: &[u8]| {
    let (base, Some((kind, bytes))) = (base(), input.split_first()) else {
        return;
    };
    match kind % 5 {
        0 => {
            if let Ok(manifest) = Head::parse(bytes).and_then(|it| it.unverified()) {
                assert!(manifest.files.0 <= archive::MAX_BYTES);
                let again = format!("{manifest}\n\n\n\n");
                let again = Head::parse(again.as_bytes()).and_then(|it| it.unverified());
                assert!(again.ok().is_none_or(|it| it.files == manifest.files && it.serial == manifest.serial));
            }
        }
        1 => {
            for entry in archive::entries(bytes).unwrap_or_default() {
                let mut parts = std::path::Path::new(entry.name).components();
                assert!(parts.all(|it| matches!(it, std::path::Component::Normal(_))));
            }
        }
        kind @ (2 | 3) => {
            let patch = if kind == 2 { bytes.into() } else { patch::compress(bytes).unwrap() };
            let files = patch::apply(&manifest(b"new", &patch), Some(&base), &patch);
            assert!(files.ok().is_none_or(|it| it == b"new"));
        }
        _ => {
            let patch = patch::make(Some(&base), bytes).unwrap();
            assert_eq!(patch::apply(&manifest(bytes, &patch), Some(&base), &patch).unwrap(), bytes);
        }
    }
});
