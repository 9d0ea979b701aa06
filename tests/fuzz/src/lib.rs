//! What the fuzz targets share.

mod craft;

use std::path::{Path, PathBuf};

pub use craft::{FULL, pass, start};

/// Divides an input into steps. Unlike a length, it survives insertions and deletions.
const SEPARATOR: &[u8] = b"\xA5\x5A";

/// The steps of an input: the first byte of each says what to do with the others.
pub fn steps(input: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    let mut rest = Some(input);
    let parts = std::iter::from_fn(move || {
        let all = rest?;
        let end = all.windows(SEPARATOR.len()).position(|it| it == SEPARATOR);
        rest = end.map(|end| &all[end + SEPARATOR.len()..]);
        Some(&all[..end.unwrap_or(all.len())])
    });
    parts.filter_map(|part| part.split_first().map(|(first, rest)| (*first, rest)))
}

/// An input of these steps.
pub fn join(steps: impl IntoIterator<Item = (u8, Vec<u8>)>) -> Vec<u8> {
    let parts: Vec<_> = steps
        .into_iter()
        .map(|(first, rest)| [vec![first], rest].concat())
        .collect();
    parts.join(SEPARATOR)
}

/// Whether this bit of a byte of choices is set.
pub fn bit(byte: u8, place: u8) -> bool {
    byte >> place & 1 == 1
}

/// A file of the repository.
pub fn file(path: &str) -> Vec<u8> {
    std::fs::read(
        Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("../..")
            .join(path),
    )
    .expect(path)
}

/// The lines of a recording in `tests/data/uplink`.
pub fn uplink(name: &str) -> Vec<Vec<u8>> {
    let text = String::from_utf8(file(&format!("tests/data/uplink/{name}.hex"))).unwrap();
    text.lines()
        .map(|line| hex::decode(line).unwrap())
        .collect()
}

/// Writes a target's first inputs to the folder `FLIGHTD_CORPUS`, before the fuzzer reads it.
pub fn sow(seeds: fn() -> Vec<Vec<u8>>) {
    if let Some(folder) = std::env::var_os("FLIGHTD_CORPUS") {
        for (number, seed) in seeds().iter().enumerate() {
            std::fs::write(Path::new(&folder).join(format!("seed-{number}")), seed).unwrap();
        }
    }
}

/// An empty folder of this process's own.
pub fn scratch(name: &str) -> PathBuf {
    let folder = std::env::temp_dir().join(format!("flightd-fuzz-{}-{name}", std::process::id()));
    let _ = std::fs::remove_dir_all(&folder);
    std::fs::create_dir(&folder).unwrap();
    folder
}
