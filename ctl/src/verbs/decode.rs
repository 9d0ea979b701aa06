//! `flightctl decode`

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use clap::ValueHint;

use crate::capture::{self, Found, Framing};
use crate::failure::{Failure, Result};
use crate::options::Options;
use crate::output;
use crate::selection::{Selection, TELEMETRY};
use crate::telemetry::Unpacker;

#[derive(clap::Args)]
pub struct Decode {
    /// Telemetry packets, binary or in hex; the recorder's folder; - for standard input
    #[arg(value_hint = ValueHint::AnyPath)]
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
            _ if self.file.is_dir() => {
                Box::new(Recorded::in_folder(&self.file).map_err(unreadable)?)
            }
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

/// Reads the recorder's files as one stream.
struct Recorded {
    /// The newest first.
    waiting: Vec<PathBuf>,
    open: Option<File>,
}

impl Recorded {
    fn in_folder(folder: &Path) -> io::Result<Self> {
        let paths = folder.read_dir()?.map(|entry| Ok(entry?.path()));
        let mut waiting = paths.collect::<io::Result<Vec<_>>>()?;
        waiting.retain(|path| {
            path.extension()
                .is_some_and(|it| it.eq_ignore_ascii_case("tlm"))
        });
        waiting.sort_by(|a, b| b.cmp(a));
        if waiting.is_empty() {
            return Err(io::Error::other(
                "it is a folder without .tlm files of the recorder",
            ));
        }
        Ok(Self {
            waiting,
            open: None,
        })
    }
}

impl Read for Recorded {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            if let count @ 1.. = self.open.as_mut().map_or(Ok(0), |it| it.read(buffer))? {
                return Ok(count);
            }
            self.open = match self.waiting.pop().map(File::open) {
                None => return Ok(0),
                // The recorder has deleted this file since the folder was listed.
                Some(Err(error)) if error.kind() == io::ErrorKind::NotFound => None,
                Some(file) => Some(file?),
            };
        }
    }
}
