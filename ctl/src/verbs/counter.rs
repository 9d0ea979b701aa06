//! `flightctl counter`

use std::time::Duration;

use clap::value_parser;
use flightd::config::Link;

use crate::contact::counter::{self, MAX_SECONDS};
use crate::failure::{Failure, Result};
use crate::options::Options;
use crate::output;

#[derive(clap::Args)]
pub struct Counter {
    /// The new counter, in seconds since 1970. flightctl prints it when the craft refuses frames as replays
    #[arg(value_parser = value_parser!(u64).range(..=MAX_SECONDS))]
    seconds: u64,
}

impl Counter {
    pub fn run(self, options: &Options) -> Result {
        let mut links = match options.ground_link()? {
            Some((_, link)) => vec![link],
            None => options.configured_links()?,
        };
        links.retain(|it| !it.uplink_keys.is_empty());
        let key = match links.as_slice() {
            [Link { uplink_keys, .. }] => uplink_keys.first(),
            _ => None,
        };
        let key = key.ok_or_else(|| {
            Failure::Usage(
                "name one secured link, with the --config and --link that send uses".into(),
            )
        })?;
        let key = key
            .load()
            .map_err(|cause| Failure::Usage(format!("sdls: {cause}")))?;
        let mut counter = counter::Counter::of(&key);
        let file = counter.raise(Duration::from_secs(self.seconds));
        let file = file.map_err(Failure::Unsuccessful)?.display().to_string();
        if options.json {
            return output::json(&serde_json::json!({"file": file}));
        }
        output::line(format_args!(
            "The counter is now at least this high. It is stored in {file}"
        ))
    }
}
