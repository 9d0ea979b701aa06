//! The dictionary in the formats of ground systems. A format is a variant and an arm here.

use flightd_components::dictionary::Dictionary;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    /// flightd's own, which --dictionary reads
    Json,
}

impl Format {
    /// The whole text, with its last line end.
    pub fn render(self, dictionary: &Dictionary) -> Result<String, String> {
        match self {
            Self::Json => serde_json::to_string_pretty(dictionary)
                .map(|json| json + "\n")
                .map_err(|error| error.to_string()),
        }
    }
}
