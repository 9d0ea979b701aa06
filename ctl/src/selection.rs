//! Which telemetry the patterns of the command line ask for.

use flightd_components::dictionary::{Dictionary, Kind, matches, nearest};

use crate::digest;
use crate::failure::{Failure, Result};

/// The kinds of item that are telemetry.
pub const TELEMETRY: [Kind; 3] = [Kind::Event, Kind::Product, Kind::Packet];

/// Without patterns it is everything.
#[derive(Clone, Default)]
pub struct Selection {
    patterns: Vec<String>,
}

impl Selection {
    /// Refuses a pattern that no item of these `kinds` fits, since that is a typing error.
    pub fn new(patterns: &[String], dictionary: &Dictionary, kinds: &[Kind]) -> Result<Self> {
        let items = kinds.iter().flat_map(|kind| dictionary.items(*kind));
        let names = items.map(|item| item.name.as_str());
        let fits_none = |pattern: &&String| !names.clone().any(|name| matches(pattern, name));
        let Some(wrong) = patterns.iter().find(fits_none) else {
            let patterns = patterns.into();
            return Ok(Self { patterns });
        };
        let components = dictionary.components().iter();
        let whole: Vec<_> = components
            .map(|entry| format!("{}.*", entry.name))
            .filter(|pattern| !fits_none(&pattern))
            .collect();
        let hint = nearest(wrong, names.chain(whole.iter().map(String::as_str)));
        let kinds = match kinds {
            [kind] => kind.to_string(),
            _ => "item".into(),
        };
        Err(Failure::Usage(format!(
            "no {kinds} matches {wrong:?}{}{}",
            hint.map_or(String::new(), |hint| format!(" (did you mean {hint}?)")),
            digest::advice(dictionary)
        )))
    }

    pub fn patterns(&self) -> &[String] {
        &self.patterns
    }

    /// Whether a pattern fits `name`.
    pub fn names(&self, name: &str) -> bool {
        self.patterns.iter().any(|pattern| matches(pattern, name))
    }

    pub fn includes(&self, name: &str) -> bool {
        self.patterns.is_empty() || self.names(name)
    }
}
