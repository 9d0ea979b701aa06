//! `flightctl plot`

use std::path::PathBuf;

use clap::ValueHint;

use crate::failure::{Failure, Result};
use crate::flight::Flight;
use crate::options::Options;
use crate::series::plot::{MAX_PANELS, can_show, draw};
use crate::series::{Columns, Table, format_of, write_file};

#[derive(clap::Args)]
pub struct Plot {
    #[command(flatten)]
    flight: Flight,
    /// Names of data products, events or packets, with * for any text
    #[arg(value_name = "PATTERN", required = true)]
    patterns: Vec<String>,
    /// The picture to write
    #[arg(long, short, value_name = "FILE.svg", value_hint = ValueHint::FilePath)]
    output: PathBuf,
}

impl Plot {
    pub fn run(self, options: &Options) -> Result {
        format_of(&self.output, &["svg"])?;
        let dictionary = options.offline_dictionary()?;
        let columns = Columns::choose(&dictionary, &self.patterns, true)?;
        let count = columns.list.iter().filter(|it| can_show(it)).count();
        if count > MAX_PANELS {
            return Err(Failure::Usage(format!(
                "the patterns match {count} values, and a plot shows {MAX_PANELS} at most (give narrower patterns)"
            )));
        }
        let picture = draw(Table::read(columns, &self.flight, options)?)?;
        write_file(&self.output, |file| file.write_all(picture.as_bytes()))
    }
}
