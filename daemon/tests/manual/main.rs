//! The pages under `docs/` agree with the code.

#![cfg(test)]

mod examples;
mod keys;
mod layers;
mod links;
mod reference;

use std::fs;
use std::path::{Path, PathBuf};

use flightd::Mission;
use flightd::components::dictionary::Kind;
use flightd::config::Config;

fn in_checkout(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

fn page(name: &str) -> String {
    fs::read_to_string(in_checkout("docs").join(name)).unwrap()
}

fn parse(text: &str) -> Result<Config, flightd::config::Error> {
    Config::parse(text, Path::new("flightd.toml"), &Mission::new())
}

/// All the Rust and Python source under `folder`.
fn source(folder: &Path) -> String {
    let paths = fs::read_dir(folder).unwrap().map(|it| it.unwrap().path());
    let text = |path: PathBuf| match path.extension() {
        Some(extension) if extension == "rs" || extension == "py" => {
            fs::read_to_string(path).unwrap()
        }
        _ if path.is_dir() => source(&path),
        _ => String::new(),
    };
    paths.map(text).collect()
}

fn markdown_files(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|it| it.unwrap().path());
    let within = |path: PathBuf| match path.file_name().unwrap().to_str().unwrap() {
        name if name.starts_with('.') || name == "target" => Vec::new(),
        name if name.ends_with(".md") => vec![path],
        _ if path.is_dir() => markdown_files(&path),
        _ => Vec::new(),
    };
    paths.flat_map(within).collect()
}

fn quoted(text: &str) -> impl Iterator<Item = &str> {
    text.split('`').skip(1).step_by(2)
}

#[test]
fn each_requirement_names_tests_and_traces_that_exist() {
    let folders = [
        "tests/programs",
        "daemon/tests",
        "components/tests",
        "wire/tests",
    ];
    let tests = folders.map(|folder| source(&in_checkout(folder))).concat();
    let mut counts = Vec::new();
    for section in page("requirements.md").split("\n## ").skip(1) {
        let traces = in_checkout("components/tests/traces").join(quoted(section).next().unwrap());
        let rows: Vec<_> = section
            .lines()
            .filter(|line| line.starts_with("| "))
            .skip(1)
            .collect();
        for row in &rows {
            assert!(quoted(row).count() > 0, "no test shows {row}");
            for name in quoted(row) {
                let exists = traces.join(name).is_file() || tests.contains(&format!("fn {name}("));
                assert!(
                    exists,
                    "docs/requirements.md names {name}, which does not exist"
                );
            }
        }
        counts.push(rows.len());
    }
    assert_eq!(counts, [6, 8, 7, 4, 2]);
}

#[test]
fn each_guarantee_names_tests_that_exist() {
    let folders = [
        "tests/programs",
        "tests/ground",
        "ctl/src",
        "tests/qemu",
        "tests/release",
        "tests/python",
        "daemon/tests",
        "components/tests",
    ];
    let tests = folders.map(|folder| source(&in_checkout(folder))).concat();
    let is_test = |name: &&str| name.matches('_').count() > 2 && !name.contains('.');
    for file in ["guarantees.md", "failures.md"] {
        let page = page(file);
        let missing: Vec<_> = quoted(&page)
            .filter(is_test)
            .filter(|name| !tests.contains(&format!(" {name}(")))
            .collect();
        assert!(missing.is_empty(), "docs/{file} names {missing:?}");
        let mut rows = page.lines().filter(|line| line.starts_with("| **"));
        let untested = rows.find(|row| !quoted(row).any(|name| is_test(&name)));
        assert_eq!(untested, None, "a row of docs/{file} names no test");
    }
}

/// A new built-in data product goes at the end of the packet, and of this file.
#[test]
fn housekeeping_keeps_its_layout() {
    let dictionary = parse("").unwrap().dictionary;
    let packet = dictionary
        .find(Kind::Packet, "telemetry.housekeeping")
        .unwrap();
    let size = |name| dictionary.find(Kind::Product, name).unwrap().size();
    let layout = packet
        .products
        .iter()
        .map(|name| format!("{name} {}\n", size(name)));
    assert_eq!(layout.collect::<String>(), include_str!("housekeeping.txt"));
}
