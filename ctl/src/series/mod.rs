//! Telemetry as a table, with a row for each time and a column for each field, and what is made of
//! that table: CSV, a plot and a track.

mod axis;
mod columns;
pub mod csv;
mod curve;
pub mod plot;
mod table;
pub mod track;

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

pub use columns::{Cell, Column, Columns};
pub use table::Table;

use crate::failure::{Failure, Result};

/// The index of the extension of `path` among `extensions`.
pub fn format_of(path: &Path, extensions: &[&str]) -> Result<usize> {
    let extension = path.extension().unwrap_or_default();
    let index = (extensions.iter()).position(|it| extension.eq_ignore_ascii_case(it));
    let (path, endings) = (path.display(), extensions.join(" or ."));
    index.ok_or_else(|| Failure::Usage(format!("--output {path}: the name must end in .{endings}")))
}

/// Creates or replaces the file at `path`.
pub fn write_file(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result {
    let written = File::create(path).and_then(|file| {
        let mut file = BufWriter::new(file);
        write(&mut file).and_then(|()| file.flush())
    });
    let path = path.display();
    written.map_err(|error| Failure::Unsuccessful(format!("{path}: cannot write it: {error}")))
}
