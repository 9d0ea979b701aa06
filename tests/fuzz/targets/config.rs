//! The configuration. One that is accepted is flown, without its devices.

#![no_main]

use std::path::PathBuf;
use std::sync::LazyLock;
use std::time::Duration;

use flightd::Mission;
use flightd::config::Config;
use flightd_components::dictionary::Kind;
use flightd_fuzz::{file, pass, scratch, sow};
use flightd_rig::LAUNCH;

static PATH: LazyLock<PathBuf> = LazyLock::new(|| scratch("config").join("flightd.toml"));

libfuzzer_sys::fuzz_target!(init: sow(seeds), |input: &[u8]| {
    if may_name_a_file(input) {
        return;
    }
    std::fs::write(&*PATH, input).unwrap();
    match Config::load(&PATH, &Mission::new()) {
        Ok(config) => fly(config),
        Err(error) => {
            let message = error.to_string();
            assert!(!message.contains(char::is_control), "text stays text: {message:?}");
            let place = message.strip_prefix(PATH.to_str().unwrap()).and_then(|it| it.split(':').nth(1));
            let line: usize = place.and_then(|it| it.parse().ok()).expect(&message);
            let ends = input.iter().filter(|byte| b"\r\n".contains(byte)).count();
            assert!((1..=ends + 1).contains(&line), "{message}");
        }
    }
});

/// The key `file` of a process has any file of this machine read, however the key is spelled.
fn may_name_a_file(input: &[u8]) -> bool {
    let text = String::from_utf8_lossy(input)
        .to_lowercase()
        .replace(['\0', '0'], "")
        .replace("_file", "")
        .replace("files", "");
    ["file", r"\u4", r"\u6", r"\x4", r"\x6"]
        .iter()
        .any(|word| text.contains(word))
}

fn fly(config: Config) {
    let dictionary = &config.dictionary;
    serde_json::to_string(dictionary).unwrap();
    for kind in Kind::ALL {
        let items = dictionary.items(kind);
        assert!(
            items.is_sorted_by(|a, b| a.id < b.id),
            "no two items share an id"
        );
        // The last are the configuration's own.
        for item in items.iter().rev().take(16) {
            assert_eq!(
                dictionary.find(kind, &item.name).unwrap().id,
                item.id,
                "nor a name"
            );
        }
    }
    // Their keys would be read from anywhere.
    if config.links.iter().any(|link| link.settings.is_secured()) {
        return;
    }
    let mut craft = flightd_fuzz::start(&config, &[], LAUNCH);
    for seconds in [1, 100, 1_000_000] {
        pass(&mut craft, Duration::from_secs(seconds));
    }
    craft.ok("!router.noop");
}

/// Mostly the examples of the manual.
fn seeds() -> Vec<Vec<u8>> {
    let text = |path: &str| String::from_utf8(file(path)).unwrap();
    let full =
        include_str!("../src/full.toml").replace(r#", sdls = { spi = 1, key_file = "key" }"#, "");
    let utf16 = "\u{feff}tick_hz = 5\r\n"
        .encode_utf16()
        .flat_map(u16::to_le_bytes);
    let mut seeds = vec![
        full.into(),
        utf16.collect(),
        file("tests/data/formats/state-1.toml"),
    ];
    for page in [
        "configuration",
        "fault-protection",
        "files",
        "frames",
        "gps",
        "outputs",
        "parameters",
        "processes",
        "radios",
        "rules",
        "schedule",
        "slow-link",
        "socket",
        "updates",
    ] {
        for example in text(&format!("docs/{page}.md")).split("```toml\n").skip(1) {
            seeds.push(example.split("```").next().unwrap().into());
        }
    }
    seeds
}
