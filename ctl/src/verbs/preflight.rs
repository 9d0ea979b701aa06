//! `flightctl preflight`

use crate::failure::{Failure, Result};
use crate::options::Options;
use crate::output;

#[derive(clap::Args)]
pub struct Preflight {}

impl Preflight {
    pub fn run(self, options: &Options) -> Result {
        let lines = options.socket("preflight")?.preflight()?;
        let of_kind = |kind| Vec::from_iter(lines.iter().filter_map(|it| it.strip_prefix(kind)));
        let (problems, notes) = (of_kind("problem "), of_kind("note "));
        if options.json {
            let ready = problems.is_empty();
            output::json(
                &serde_json::json!({ "ready": ready, "problems": problems, "notes": notes }),
            )?;
        } else {
            let problems = problems.iter().map(|it| format!("not ready: {it}"));
            for line in problems.chain(notes.iter().map(|it| format!("note: {it}"))) {
                output::line(line)?;
            }
        }
        match problems.len() {
            0 if options.json => Ok(()),
            0 => output::line("ready for launch"),
            _ if problems.iter().any(|it| it.starts_with("stored state")) => Err(Failure::Unsuccessful(
                "not ready for launch (`flightctl send --arm storage.reset` clears the stored state)".into(),
            )),
            _ => Err(Failure::Unsuccessful("not ready for launch".into())),
        }
    }
}
