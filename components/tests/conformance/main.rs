//! Replays traces of Adamant's components on ours. `../traces/README.md` has the format.

#![cfg(test)]

mod departures;
mod replay;
mod subjects;

use std::path::{Path, PathBuf};

fn traces_in(folder: &Path) -> Vec<PathBuf> {
    let entries =
        std::fs::read_dir(folder).unwrap_or_else(|error| panic!("{}: {error}", folder.display()));
    let mut traces = Vec::new();
    for path in entries.map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            traces.extend(traces_in(&path));
        } else if path
            .extension()
            .is_some_and(|extension| extension == "trace")
        {
            traces.push(path);
        }
    }
    traces.sort();
    traces
}

#[test]
fn every_trace_replays_exactly() {
    let package = Path::new(env!("CARGO_MANIFEST_DIR"));
    // Cargo runs tests in the package's folder, but people type paths from the top of the checkout.
    let folder = match std::env::var_os("FLIGHTD_TRACES") {
        Some(folder) => package.join("..").join(folder),
        None => package.join("tests/traces"),
    };
    let traces = traces_in(&folder);
    assert!(!traces.is_empty(), "no trace in {}", folder.display());

    let failures: Vec<String> = traces
        .iter()
        .filter_map(|path| {
            let difference = replay::replay(&std::fs::read_to_string(path).unwrap()).err()?;
            Some(format!("{}:{difference}", path.display()))
        })
        .collect();
    assert!(
        failures.is_empty(),
        "{} of {} traces differ:\n{}",
        failures.len(),
        traces.len(),
        failures.join("\n")
    );
    println!("{} traces replayed", traces.len());
}

#[test]
fn a_wrong_missing_or_extra_output_is_named_by_its_line() {
    let init = "init component=forwarder command_base=1280 event_base=1280 product_base=1280 start=enabled";
    let line_of = |rest: &str| {
        replay::replay(&format!("{init}\n> set_up\n{rest}")).map_err(|difference| difference.line)
    };
    assert_eq!(line_of("< product forwarding_state 01"), Ok(()));
    assert_eq!(line_of("< product forwarding_state 00"), Err(3));
    assert_eq!(
        line_of("< product forwarding_state 01\n< event forwarding_enabled -"),
        Err(4)
    );
    assert_eq!(line_of("> data 00000000\n< data 00000000"), Err(3));
    assert_eq!(line_of(""), Err(3));
    assert!(replay::replay("# nothing").is_err());
}
