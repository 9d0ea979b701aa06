//! The public keys on the read-only root.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use minisign_verify::PublicKey;

/// The most bytes that are read of a key's file.
const MAX_BYTES: u64 = 4096;

/// Each `*.pub` in `folder`, with its key if it holds one.
pub fn files(folder: &Path) -> Vec<(PathBuf, Option<PublicKey>)> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let mut paths: Vec<_> = entries.map(|entry| entry.path()).collect();
    paths.retain(|path| {
        path.extension()
            .is_some_and(|it| it.eq_ignore_ascii_case("pub"))
    });
    paths.sort();
    let read = |path: PathBuf| {
        let mut bytes = Vec::new();
        let _ = File::open(&path).and_then(|it| it.take(MAX_BYTES).read_to_end(&mut bytes));
        (
            path,
            lines(&bytes)
                .iter()
                .find_map(|it| PublicKey::from_base64(it).ok()),
        )
    };
    paths.into_iter().map(read).collect()
}

/// The keys that are intact. Without one, updates are off.
pub(crate) fn load(folder: &Path) -> Vec<PublicKey> {
    files(folder).into_iter().filter_map(|it| it.1).collect()
}

/// The ASCII in each line of a text file, however an editor has saved it.
pub fn lines(bytes: &[u8]) -> Vec<String> {
    let ascii = bytes.iter().filter(|it| matches!(it, 1..128));
    let text: String = ascii.copied().map(char::from).collect();
    let lines = text.split(['\r', '\n']).map(str::trim);
    lines
        .filter(|it| !it.is_empty())
        .map(String::from)
        .collect()
}
