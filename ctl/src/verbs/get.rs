//! `flightctl get`

use flightd_components::dictionary::Kind;
use flightd_ipc::Sample;
use serde::{Serialize, Serializer};

use crate::failure::Result;
use crate::options::Options;
use crate::output;
use crate::selection::Selection;
use crate::value::Decoded;

#[derive(clap::Args)]
pub struct Get {
    /// Names of data products, with * for any text [default: all]
    #[arg(value_name = "PATTERN")]
    patterns: Vec<String>,
}

/// An object of name to value.
pub struct Values<'a>(pub &'a [Sample]);

impl Serialize for Values<'_> {
    fn serialize<S: Serializer>(&self, json: S) -> Result<S::Ok, S::Error> {
        json.collect_map(self.0.iter().map(|it| (it.name(), Decoded::of(it))))
    }
}

impl Get {
    pub fn run(self, options: &Options) -> Result {
        let mut contact = options.contact()?;
        let selection = Selection::new(&self.patterns, &contact.dictionary(), &[Kind::Product])?;
        let samples = contact.latest(&selection)?;
        if options.json {
            return output::json(&Values(&samples));
        }
        if samples.is_empty() {
            output::note("none of these data products has a value yet");
        }
        let row = |sample: &Sample| [sample.name().into(), Decoded::of(sample).words()];
        let rows: Vec<_> = samples.iter().map(row).collect();
        output::table("", &rows).iter().try_for_each(output::line)
    }
}
