//! The table as CSV (RFC 4180), for a whole flight or row by row.

use std::io;

use flightd_components::Timestamp;
use flightd_components::dictionary::{Dictionary, Kind, Value};
use flightd_ipc::Sample;

use super::{Cell, Columns, Table};
use crate::failure::{Failure, Result};
use crate::options::Options;
use crate::output;
use crate::telemetry::News;
use crate::value::{name_of, utc};

type Writer = csv::Writer<io::Stdout>;

/// clap misses a conflict between an option before the verb and one after it.
pub fn check(options: &Options) -> Result {
    match options.json {
        true => Err(Failure::Usage("give --csv or --json, not both".into())),
        false => Ok(()),
    }
}

/// Prints the header and all rows.
pub fn print(mut table: Table) -> Result {
    let mut writer = header(&table.columns)?;
    if rows(&mut table, &mut writer, u64::MAX)? == 0 {
        output::note("no packet has a value for these columns");
    }
    Ok(())
}

fn header(columns: &Columns) -> Result<Writer> {
    let mut writer = Writer::from_writer(io::stdout());
    let names = columns.list.iter().map(|it| as_text(&it.name));
    let written = writer.write_record(["time".into()].into_iter().chain(names));
    written.map_err(failure)?;
    writer.flush().map_err(output::failure)?;
    Ok(writer)
}

/// Prints up to `limit` rows, and returns their number.
fn rows(table: &mut Table, writer: &mut Writer, limit: u64) -> Result<u64> {
    let (dictionary, mut count) = (table.columns.dictionary, 0);
    table.sort();
    let written = table.rows(|time, cells| {
        if count == limit {
            return Ok(());
        }
        count += 1;
        writer.write_field(utc(time, dictionary))?;
        writer.write_record(cells.iter().map(|cell| field(*cell, dictionary)))
    });
    written.map_err(failure)?;
    writer.flush().map_err(output::failure)?;
    Ok(count)
}

fn failure(error: csv::Error) -> Failure {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => output::failure(error),
        other => Failure::Unsuccessful(format!("cannot make CSV: {other:?}")),
    }
}

fn field(cell: Cell, dictionary: &Dictionary) -> String {
    match cell {
        Cell::Value(Value::Integer(number)) => number.to_string(),
        Cell::Value(Value::F32(number)) => number.to_string(),
        Cell::Value(Value::F64(number)) => number.to_string(),
        Cell::Value(Value::Bool(truth)) => truth.to_string(),
        Cell::Value(Value::Name(text) | Value::Text(text)) => as_text(text),
        // Without `0x`, a spreadsheet would read `0012` or `12e3` as a number.
        Cell::Value(Value::Bytes(bytes) | Value::Invalid(bytes)) => {
            format!("0x{}", hex::encode(bytes))
        }
        Cell::Value(Value::Time(time)) => utc(time, dictionary),
        Cell::Value(Value::Id(kind, id)) => as_text(&name_of(dictionary, kind, id)),
        _ => String::new(),
    }
}

/// A spreadsheet takes `=1+1` for a formula, `007` for a number and `1-2` for a date. An apostrophe
/// before anything but a letter prevents that. It also goes behind a semicolon before a formula,
/// because some locales split the line there.
fn as_text(text: &str) -> String {
    let mut text = output::escaped(text);
    for sign in ['=', '+', '-', '@', '"'] {
        text = text.replace(&format!(";{sign}"), &format!(";'{sign}"));
    }
    match text.starts_with(|c: char| !c.is_alphabetic()) {
        true => format!("'{text}"),
        false => text,
    }
}

/// Prints samples as they come. A row waits for the other samples of its time.
pub struct Live<'d> {
    table: Table<'d>,
    writer: Writer,
    time: Timestamp,
    /// The data products that have come with `time`, and their values.
    products: Vec<(u16, Vec<u8>)>,
    sequence: u16,
    has_left_out: bool,
}

impl<'d> Live<'d> {
    /// Prints the header.
    pub fn new(columns: Columns<'d>) -> Result<Self> {
        Ok(Self {
            writer: header(&columns)?,
            table: Table::new(columns),
            time: Timestamp::default(),
            products: Vec::new(),
            sequence: 0,
            has_left_out: false,
        })
    }

    /// Takes the next news, or `None` in a pause. Prints up to `limit` rows, and returns their number.
    pub fn take(&mut self, news: Option<&News>, limit: u64) -> Result<u64> {
        match news {
            None => return self.take_sample(None, limit),
            Some(News::Sample(sample)) => return self.take_sample(Some(sample), limit),
            Some(News::Note(note)) => output::note(note),
            // A row has no place for a mark, and the last row must be the present.
            Some(_) if !std::mem::replace(&mut self.has_left_out, true) => output::note(
                "the table leaves out played packets, and those that may be played (decode --csv includes them)",
            ),
            Some(_) => {}
        }
        Ok(0)
    }

    fn take_sample(&mut self, sample: Option<&Sample>, limit: u64) -> Result<u64> {
        let mut printed = 0;
        if sample.is_none_or(|it| it.time != self.time || it.time == Timestamp::default()) {
            printed = rows(&mut self.table, &mut self.writer, limit)?;
            self.table.clear();
        }
        let Some(sample) = sample else {
            return Ok(printed);
        };
        let columns = &self.table.columns;
        if sample.item() != columns.dictionary.item(sample.kind, sample.id) {
            let cause = "the daemon's dictionary has changed, so the columns are no longer valid (run this again)";
            return Err(Failure::Unsuccessful(cause.into()));
        }
        if std::mem::replace(&mut self.time, sample.time) != sample.time {
            self.products.clear();
        }
        let product = (sample.id, sample.bytes.clone());
        let is_repeated = match sample.kind {
            Kind::Product => self.products.contains(&product),
            // Its products come as samples of their own.
            Kind::Packet => {
                sample.item().is_some_and(|it| !it.products.is_empty())
                    && !columns.packets.contains(&sample.id)
            }
            _ => false,
        };
        if !is_repeated {
            // While the clock stands before 1980, all samples have the time 0.
            let is_dated = sample.time != Timestamp::default();
            self.products
                .extend((sample.kind == Kind::Product && is_dated).then_some(product));
            self.sequence = self.sequence.wrapping_add(1);
            let item = (sample.kind, sample.id);
            self.table
                .add(item, sample.time, self.sequence, &sample.bytes);
        }
        Ok(printed)
    }
}
