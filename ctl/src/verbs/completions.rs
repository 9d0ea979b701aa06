//! `flightctl completions`

use clap::CommandFactory;
use clap::builder::PossibleValuesParser;
use clap_complete::Shell;
use flightd_components::dictionary::{Kind, check_name};

use crate::Cli;
use crate::failure::Result;
use crate::options::Options;
use crate::output;
use crate::selection::TELEMETRY;

/// The verbs that take names: the verb, its argument, and the kinds of item.
const NAMES: [(&str, &str, &[Kind]); 5] = [
    ("send", "name", &[Kind::Command]),
    ("get", "patterns", &[Kind::Product]),
    ("top", "patterns", &[Kind::Product]),
    ("watch", "patterns", &TELEMETRY),
    ("help", "topic", &Kind::ALL),
];

#[derive(clap::Args)]
pub struct Completions {
    /// The shell. In bash, fish and zsh the names of items are completed too
    shell: Shell,
}

impl Completions {
    pub fn run(self, options: &Options) -> Result {
        let dictionary = options.nearest_dictionary()?;
        let (mut cli, mut for_fish) = (Cli::command(), String::new());
        for (verb, argument, kinds) in NAMES {
            let items = kinds.iter().flat_map(|kind| dictionary.items(*kind));
            // A shell runs this script, so only what is sure to be a plain word goes in.
            let mut names: Vec<_> = items
                .map(|item| item.name.clone())
                .filter(|name| name.split('.').all(|part| check_name(part).is_ok()))
                .collect();
            names.sort();
            names.dedup();
            for_fish += &format!(
                "complete -c flightctl -n '__fish_flightctl_using_subcommand {verb}' -f -a '{}'\n",
                names.join(" ")
            );
            // `mut_arg` would move the argument behind the other positional ones.
            cli = cli.mut_subcommand(verb, |verb| {
                verb.mut_args(|it| match it.get_id() == argument {
                    true => it.value_parser(PossibleValuesParser::new(names.clone())),
                    false => it,
                })
            });
        }
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut cli, "flightctl", &mut script);
        // clap_complete leaves positional arguments out for fish.
        if self.shell == Shell::Fish {
            script.extend(for_fish.bytes());
        }
        output::write(&script)
    }
}
