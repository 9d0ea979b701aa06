//! The text of a configuration, and errors that point into it.

use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::fmt::Display;

/// The most characters in an error, which may quote a text of any length.
const MAX_MESSAGE: usize = 4096;

/// What is wrong with a configuration: the file, the line, the key, and what would be right.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl Error {
    /// An error with this message.
    pub fn new(message: impl Display) -> Self {
        // The message quotes the user's text, which must not reach a terminal as commands. What
        // cannot be seen, such as a no-break space, may be the very mistake.
        Self(
            hide_keys(&message.to_string())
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

/// What comes of reading a configuration.
pub type Result<T> = core::result::Result<T, Error>;

/// A file of configuration. Without a name, its values did not come from a file and are all text.
#[derive(Default)]
pub struct Source {
    /// The name that errors open with.
    pub name: Option<String>,
    /// The folder at which relative paths start.
    pub folder: Vec<u8>,
    /// With line feeds alone.
    pub text: String,
}

impl Source {
    /// An error at this byte of the text.
    pub fn error(&self, offset: usize, message: &str) -> Error {
        match &self.name {
            Some(name) => Error::new(format_args!("{name}:{}: {message}", self.line_of(offset))),
            None => Error::new(message),
        }
    }

    /// The line that holds this byte, cut short.
    pub(super) fn line_at(&self, offset: usize) -> String {
        let line = self.text.split('\n').nth(self.line_of(offset) - 1);
        line.unwrap_or_default().trim().chars().take(60).collect()
    }

    fn line_of(&self, offset: usize) -> usize {
        1 + self
            .text
            .bytes()
            .take(offset)
            .filter(|byte| *byte == b'\n')
            .count()
    }
}
