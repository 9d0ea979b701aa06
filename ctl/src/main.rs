//! The operator's tool for flightd.
//!
//! A verb is a module of [`verbs`]. It reaches the daemon through a [`contact::Contact`], which is
//! the socket or a link, and prints through [`output`].

mod age;
mod archive;
mod capture;
mod contact;
mod date;
mod digest;
mod export;
mod failure;
mod flight;
mod losses;
mod options;
mod output;
mod playback;
mod random;
mod release;
mod selection;
mod series;
mod station;
mod telemetry;
mod transfer;
mod value;
mod verbs;

use std::process::ExitCode;

use clap::Parser;

/// Commands flightd and reads its telemetry, on board or from the ground.
#[derive(Parser)]
#[command(version, disable_help_subcommand = true, after_help = AFTER_HELP)]
struct Cli {
    #[command(flatten)]
    options: options::Options,
    #[command(subcommand)]
    verb: verbs::Verb,
}

const AFTER_HELP: &str = "\
Try:
  flightctl status
  flightctl send router.noop_arg 42
  flightctl help commands

Exit status: 0 success; 1 the command did not succeed; 2 wrong usage; 3 no daemon, or no answer (a command may still have run).";

fn main() -> ExitCode {
    let Cli { options, verb } = Cli::parse_from(verbs::shield_numbers(std::env::args_os()));
    let links = verb.takes_links();
    let ended = options.check(links).and_then(|()| verb.run(&options));
    let Err(failure) = ended else {
        return ExitCode::SUCCESS;
    };
    let cause = failure.to_string();
    if !cause.is_empty() {
        output::note(cause);
    }
    failure.exit_code()
}

/// Property tests that run the same cases each time.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}
