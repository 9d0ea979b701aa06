//! A text file as people save it, and errors that point into it.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

/// The most bytes in a file of configuration.
const MAX_BYTES: u64 = 4 << 20;

/// The most characters in an error, which may quote a text of any length.
const MAX_MESSAGE: usize = 4096;

/// What is wrong with a configuration: the file, the line, the key, and what would be right.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl Error {
    pub(super) fn new(message: &str) -> Self {
        // The message quotes the user's text, which must not reach a terminal as commands. What
        // cannot be seen, such as a no-break space, may be the very mistake.
        Self(
            hide_keys(message)
                .chars()
                .take(MAX_MESSAGE)
                .map(|c| {
                    if c.is_control() || c.escape_debug().len() > 2 {
                        c.escape_debug().to_string()
                    } else {
                        c.into()
                    }
                })
                .collect(),
        )
    }
}

/// `text` without its long runs of hex digits, which could be a key in the wrong place.
pub fn hide_keys(text: &str) -> String {
    let hide = |part: &str| match part.trim_start_matches(|c: char| c.is_ascii_hexdigit()) {
        rest if part.len() - rest.len() >= 32 => format!("<hex digits>{rest}"),
        _ => part.into(),
    };
    text.split_inclusive(|c: char| !c.is_ascii_hexdigit())
        .map(hide)
        .collect()
}

pub(super) struct Source {
    pub(super) path: PathBuf,
    pub(super) text: String,
}

impl Source {
    pub(super) fn read(path: &Path) -> Result<Self, Error> {
        let failed =
            |cause: &dyn std::fmt::Display| Error::new(&format!("{}: {cause}", path.display()));
        let mut bytes = Vec::new();
        let read =
            File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes));
        if read.map_err(|error| failed(&format_args!("cannot read it: {error}")))? as u64
            > MAX_BYTES
        {
            return Err(failed(&"it is above the limit of 4 MiB"));
        }
        let text = decode(&bytes).map_err(|line| {
            Error::new(&format!(
                "{}:{line}: this is neither UTF-8 nor UTF-16 (save the file as UTF-8)",
                path.display()
            ))
        })?;
        Ok(Self {
            path: path.into(),
            text: text
                .trim_start_matches('\u{feff}')
                .replace("\r\n", "\n")
                .replace('\r', "\n"),
        })
    }

    /// An error at this byte of the text.
    pub(super) fn error(&self, offset: usize, message: &str) -> Error {
        Error::new(&format!(
            "{}:{}: {message}",
            self.path.display(),
            line_of(self.text.as_bytes(), offset)
        ))
    }

    /// The line that holds this byte, cut short.
    pub(super) fn line_at(&self, offset: usize) -> String {
        let line = self
            .text
            .split('\n')
            .nth(line_of(self.text.as_bytes(), offset) - 1);
        line.unwrap_or_default().trim().chars().take(60).collect()
    }
}

fn line_of(bytes: &[u8], offset: usize) -> usize {
    1 + bytes
        .iter()
        .take(offset)
        .filter(|byte| **byte == b'\n')
        .count()
}

/// The text, or the line at which it is none. A configuration opens with ASCII, so the place of its
/// zero byte tells UTF-16 without a mark.
fn decode(bytes: &[u8]) -> Result<String, usize> {
    let unit: fn([u8; 2]) -> u16 = match bytes {
        [0xFF, 0xFE, ..] | [1..=255, 0, ..] => u16::from_le_bytes,
        [0xFE, 0xFF, ..] | [0, 1..=255, ..] => u16::from_be_bytes,
        _ => {
            return std::str::from_utf8(bytes)
                .map(String::from)
                .map_err(|error| line_of(bytes, error.valid_up_to()));
        }
    };
    let units = bytes
        .chunks(2)
        .map(|pair| pair.try_into().map_or(0xDC00, unit));
    let mut text = String::new();
    for decoded in char::decode_utf16(units) {
        let Ok(next) = decoded else {
            return Err(line_of(text.as_bytes(), text.len()));
        };
        text.push(next);
    }
    Ok(text)
}
