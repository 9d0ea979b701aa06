//! The dictionary in the formats of ground systems. To add one, extend [`Format`] and its `render`.

mod cosmos;
mod kaitai;
mod layout;
mod uplink;
pub mod xml;
mod xtce;
pub mod yamcs;

use flightd::config::Link;
use flightd_components::dictionary::Dictionary;

pub use layout::one_line;
use uplink::Uplink;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    /// flightd's own, which --dictionary reads
    Json,
    /// XTCE 1.2
    Xtce,
    /// OpenC3 COSMOS, for a target FLIGHTD in Python
    Cosmos,
    /// Kaitai Struct, a decoder of AX.25 frames for SatNOGS
    Kaitai,
}

impl Format {
    /// The whole text, with its last line end, for a ground system at the far end of `links`.
    pub fn render(self, dictionary: &Dictionary, links: &[&Link]) -> Result<String, String> {
        match self {
            Self::Json => serde_json::to_string_pretty(dictionary)
                .map(|json| json + "\n")
                .map_err(|error| error.to_string()),
            Self::Xtce => xtce::render(dictionary, xtce::Reader::Any, Uplink::of(links)?),
            Self::Cosmos => cosmos::render(dictionary, Uplink::of(links)?),
            Self::Kaitai => kaitai::render(dictionary, links),
        }
    }
}
