//! Measures the built daemon from outside, beside a bare server. `docs/performance.md` has the method.

mod air;
mod client;
mod control;
mod program;
mod rows;
mod table;

use std::process::ExitCode;
use std::time::Duration;

use rows::ROWS;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// How long to wait for what should come at once, on a machine that may be busy.
const PATIENCE: Duration = Duration::from_secs(20);

fn main() -> ExitCode {
    let mut chosen: Vec<_> = std::env::args().skip(1).collect();
    let quick = chosen.iter().any(|word| word == "--quick");
    chosen.retain(|word| word != "--quick");
    let names = ROWS.map(|(name, _)| name);
    if let Some(word) = chosen.iter().find(|word| !names.contains(&word.as_str())) {
        eprintln!("usage: tests/bench/run [--quick] [ROW...]");
        if word != "--help" {
            eprintln!("There is no row {word:?}.");
        }
        eprintln!("The rows are {}.", names.join(", "));
        return ExitCode::from(2);
    }

    table::print_head();
    for (name, measure) in ROWS {
        if chosen.is_empty() || chosen.iter().any(|word| word == name) {
            match measure(rows::Effort { quick }) {
                Ok(lines) => lines.iter().for_each(|line| println!("{line}")),
                Err(error) => {
                    eprintln!("flightd-bench: {name}: {error}");
                    return ExitCode::FAILURE;
                }
            }
        }
    }
    if quick {
        println!("\nNo event was lost. The figures of a quick run mean nothing.");
    }
    ExitCode::SUCCESS
}
