//! `flightctl decode`

use std::fs::File;
use std::io::{self, Read};
use std::path::PathBuf;

use clap::ValueHint;

use crate::capture::{self, Found, Framing};
use crate::failure::{Failure, Result};
use crate::options::Options;
use crate::output;
use crate::selection::{Selection, TELEMETRY};
use crate::telemetry::Unpacker;

#[derive(clap::Args)]
pub struct Decode {
    /// Telemetry packets, binary or in hex; - for standard input
    #[arg(value_hint = ValueHint::FilePath)]
    file: PathBuf,
    /// Names of events, data products and packets, with * for any text [default: all]
    #[arg(value_name = "PATTERN")]
    patterns: Vec<String>,
    /// The framing of the link that was captured
    #[arg(long, value_enum, default_value = "sync")]
    framing: Framing,
}

impl Decode {
    pub fn run(self, options: &Options) -> Result {
        let dictionary = options.offline_dictionary()?;
        let selection = Selection::new(&self.patterns, &dictionary, &TELEMETRY)?;
        let mut unpacker = Unpacker::new(dictionary, selection);

        let name = self.file.display();
        let unreadable = |error| Failure::Usage(format!("{name}: cannot read it: {error}"));
        let input: Box<dyn Read> = match self.file.to_str() {
            Some("-") => Box::new(io::stdin().lock()),
            _ => Box::new(File::open(&self.file).map_err(unreadable)?),
        };
        let mut capture = capture::Reader::new(input, self.framing).map_err(unreadable)?;
        let (mut intact, mut damaged) = (false, false);
        while let Some(found) = capture.next().map_err(unreadable)? {
            match found {
                Found::Packet(packet) => {
                    intact = true;
                    for news in unpacker.unpack(&packet) {
                        news.print(options.json)?;
                    }
                }
                Found::Damage(damage) => {
                    damaged = true;
                    output::note(format_args!("{name}: {damage}"));
                }
            }
        }
        if damaged && !intact {
            let cause = format!("{name}: there is no telemetry packet in it");
            return Err(Failure::Unsuccessful(cause));
        }
        Ok(())
    }
}
