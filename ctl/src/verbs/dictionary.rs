//! `flightctl dictionary`

use crate::export::Format;
use crate::failure::{Failure, Result};
use crate::options::Options;
use crate::output;

#[derive(clap::Args)]
pub struct Export {
    /// Whose format
    #[arg(long, value_enum, default_value = "json", ignore_case = true)]
    format: Format,
}

impl Export {
    pub fn run(self, options: &Options) -> Result {
        let text = self.format.render(&*options.nearest_dictionary()?);
        output::write(text.map_err(Failure::Unsuccessful)?.as_bytes())
    }
}
