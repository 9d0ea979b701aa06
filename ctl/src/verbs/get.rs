//! `flightctl get`

use flightd_components::dictionary::Kind;
use flightd_ipc::Sample;
use serde::{Serialize, Serializer};

use crate::age;
use crate::contact::Contact;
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
struct Values<'a>(&'a [Sample]);

impl Serialize for Values<'_> {
    fn serialize<S: Serializer>(&self, json: S) -> Result<S::Ok, S::Error> {
        json.collect_map(self.0.iter().map(|it| (it.name(), Decoded::of(it))))
    }
}

/// Prints values for a script. Its JSON has no room for ages, so a note names the oldest.
pub fn print_json(contact: &dyn Contact, samples: &[Sample]) -> Result {
    let present = samples.iter().filter(|it| !it.is_missing());
    let oldest = present.max_by_key(|it| contact.age(it));
    if let Some((sample, old)) = oldest.and_then(|it| Some((it, age::words(contact.age(it))?))) {
        output::note(format_args!(
            "{} is {old}, and no value is older",
            sample.name()
        ));
    }
    output::json(&Values(samples))
}

/// An operator who checks a command must not take an older value for its effect.
fn warn_of_values_before_command(contact: &dyn Contact, samples: &[Sample]) {
    let mut older = samples.iter().filter(|it| contact.is_before_command(it));
    let Some(first) = older.next() else { return };
    let which = match older.count() {
        0 => format!("{} is", first.name()),
        more => format!("{} and {more} more are", first.name()),
    };
    output::note(format_args!(
        "{which} from before the last command, and may not show its effect yet"
    ));
}

impl Get {
    pub fn run(self, options: &Options) -> Result {
        let mut contact = options.contact()?;
        let selection = Selection::new(&self.patterns, &contact.dictionary(), &[Kind::Product])?;
        let samples = contact.latest(&selection)?;
        warn_of_values_before_command(&*contact, &samples);
        if options.json {
            return print_json(&*contact, &samples);
        }
        if samples.is_empty() {
            output::note("none of these data products has a value yet");
        }
        let row = |sample: &Sample| {
            let old = age::words(contact.age(sample)).filter(|_| !sample.is_missing());
            let old = old.map_or(String::new(), |it| format!(" ({it})"));
            [sample.name().into(), Decoded::of(sample).words() + &old]
        };
        let rows: Vec<_> = samples.iter().map(row).collect();
        output::table("", &rows).iter().try_for_each(output::line)
    }
}
