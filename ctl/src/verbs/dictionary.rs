//! `flightctl dictionary`

use std::path::PathBuf;
use std::sync::Arc;

use crate::export::Format;
use crate::failure::{Failure, Result};
use crate::options::Options;
use crate::output;

#[derive(clap::Args)]
pub struct Export {
    /// The format of the definitions
    #[arg(long, value_enum, default_value = "json", ignore_case = true)]
    format: Format,
    /// The link of --config that the ground system uses [default: all]
    #[arg(long, value_name = "LINK")]
    via: Option<String>,
    #[arg(from_global)]
    config: Option<PathBuf>,
}

impl Export {
    pub fn run(self, options: &Options) -> Result {
        // The configuration may be a pipe, so it is read only once.
        let (dictionary, all) = if self.config.is_some() {
            let config = options.configuration()?;
            (Arc::new(config.dictionary), config.links)
        } else {
            (options.nearest_dictionary()?, Vec::new())
        };
        let mut links: Vec<_> = all.iter().collect();
        if let Some(via) = &self.via {
            links.retain(|link| link.name.eq_ignore_ascii_case(via));
            if links.is_empty() {
                let names: Vec<_> = all.iter().map(|link| link.name.as_str()).collect();
                return Err(Failure::Usage(match names.is_empty() {
                    true => "--via needs --config, with that link in it".into(),
                    false => format!("there is no link {via:?} (there are {})", names.join(", ")),
                }));
            }
        }
        let text = self.format.render(&dictionary, &links);
        output::write(text.map_err(Failure::Unsuccessful)?.as_bytes())
    }
}
