//! A configuration file as people save it.

use std::ffi::OsString;
use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use flightd_components::settings::{Error, FilePath, Result, Source, Value};

/// The most bytes in a file of configuration.
const MAX_BYTES: u64 = 4 << 20;

/// The text of the file at `path`.
pub(crate) fn read(path: &Path) -> Result<Source> {
    let failed = |cause: &str| Error::new(format_args!("{}: {cause}", path.display()));
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes));
    if read.map_err(|error| failed(&format!("cannot read the file: {error}")))? as u64 > MAX_BYTES {
        return Err(failed("the file is larger than the limit of 4 MiB"));
    }
    let text = decode(&bytes).map_err(|line| {
        Error::new(format_args!(
            "{}:{line}: this is neither UTF-8 nor UTF-16 (save the file as UTF-8)",
            path.display()
        ))
    })?;
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n");
    Ok(source(path, text.replace('\r', "\n")))
}

/// `text`, as if it were the file at `path`.
pub(super) fn source(path: &Path, text: String) -> Source {
    let folder = path.parent().unwrap_or(Path::new(""));
    Source {
        name: Some(path.display().to_string()),
        folder: folder.as_os_str().as_bytes().into(),
        text,
    }
}

/// The path that `value` gives.
pub(super) fn path(value: &Value) -> Result<PathBuf> {
    value.path().map(|it| path_buf(&it))
}

pub(crate) fn path_buf(path: &FilePath) -> PathBuf {
    OsString::from_vec(path.0.clone()).into()
}

fn next_line(bytes: &[u8]) -> usize {
    1 + bytes.iter().filter(|byte| **byte == b'\n').count()
}

/// The text, or the line at which it is none. A configuration opens with ASCII, so the place of its
/// zero byte tells UTF-16 without a mark.
fn decode(bytes: &[u8]) -> std::result::Result<String, usize> {
    let unit: fn([u8; 2]) -> u16 = match bytes {
        [0xFF, 0xFE, ..] | [1..=255, 0, ..] => u16::from_le_bytes,
        [0xFE, 0xFF, ..] | [0, 1..=255, ..] => u16::from_be_bytes,
        _ => {
            return std::str::from_utf8(bytes)
                .map(String::from)
                .map_err(|error| next_line(bytes.get(..error.valid_up_to()).unwrap_or_default()));
        }
    };
    let units = bytes
        .chunks(2)
        .map(|pair| pair.try_into().map_or(0xDC00, unit));
    let mut text = String::new();
    for decoded in char::decode_utf16(units) {
        let Ok(next) = decoded else {
            return Err(next_line(text.as_bytes()));
        };
        text.push(next);
    }
    Ok(text)
}
