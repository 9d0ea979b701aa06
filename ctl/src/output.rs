//! Standard output and standard error. Control characters from a daemon or a file are escaped.

use std::cell::OnceCell;
use std::fmt::Display;
use std::io::{self, Write};

use serde::Serialize;

use crate::failure::{Failure, Result};

thread_local! {
    static NOTES: OnceCell<Box<dyn Fn(String)>> = const { OnceCell::new() };
}

/// `text` with its control characters spelled out.
pub fn escaped(text: &str) -> String {
    let mut escaped = String::new();
    for c in text.chars() {
        if c.is_control() {
            escaped.extend(c.escape_debug());
        } else {
            escaped.push(c);
        }
    }
    escaped
}

fn plain(text: impl Display) -> String {
    let text = text.to_string();
    text.split('\n').map(|line| escaped(line) + "\n").collect()
}

/// Writes `bytes` as they are, at once.
pub fn write(bytes: &[u8]) -> Result {
    let mut out = io::stdout().lock();
    let written = out.write_all(bytes).and_then(|()| out.flush());
    written.map_err(failure)
}

/// What a failed write to standard output means.
pub fn failure(error: io::Error) -> Failure {
    match error.kind() {
        io::ErrorKind::BrokenPipe => Failure::PipeClosed,
        _ => Failure::Unsuccessful(format!("cannot write the output: {error}")),
    }
}

/// Writes a line for people.
pub fn line(text: impl Display) -> Result {
    write(plain(text).as_bytes())
}

/// Writes a line for scripts.
pub fn json(value: &impl Serialize) -> Result {
    let line = serde_json::to_string(value);
    let line = line.map_err(|error| Failure::Unsuccessful(format!("cannot make JSON: {error}")))?;
    write((line + "\n").as_bytes())
}

/// Writes a remark to standard error, which scripts need not read.
pub fn note(text: impl Display) {
    NOTES.with(|notes| match notes.get() {
        Some(take) => take(text.to_string()),
        None => write_note(text),
    });
}

/// The same, even while notes are diverted.
pub fn write_note(text: impl Display) {
    let _ = io::stderr().write_all(plain(format_args!("flightctl: {text}")).as_bytes());
}

/// Hands this thread's notes to `take`, which filters them or shows them on a full screen.
pub fn divert_notes(take: impl Fn(String) + 'static) {
    let _ = NOTES.with(|notes| notes.set(Box::new(take)));
}

/// Rows with their columns lined up.
pub fn table<const N: usize>(indent: &str, rows: &[[String; N]]) -> Vec<String> {
    let mut widths = [0; N];
    for (column, cell) in rows.iter().flat_map(|row| row.iter().enumerate()) {
        if let Some(width) = widths.get_mut(column) {
            *width = cell.chars().count().max(*width);
        }
    }
    let line = |row: &[String; N]| {
        let cells = row.iter().zip(widths);
        let cells: Vec<_> = cells
            .map(|(cell, width)| format!("{cell:width$}"))
            .collect();
        format!("{indent}{}", cells.join("  ").trim_end())
    };
    rows.iter().map(line).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn control_characters_do_not_reach_the_terminal() {
        assert_eq!(
            super::plain("a\x1b[2J\u{9b}\rb"),
            "a\\u{1b}[2J\\u{9b}\\rb\n"
        );
    }
}
