//! The configuration's reader, on files as people save them and on any others.

#![cfg(test)]

use std::path::Path;

use flightd::Mission;
use flightd::assembly::Assembly;
use flightd::config::Config;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

const SAMPLE: &str = r#"tick_hz = 20
leap_seconds = 19
state_dir = "/var/lib/flightd"
[[link]]
name = "radio"
type = "uart"
device = "/dev/ttyAMA0"
baud = 9600
parity = "even"
downlink_bps = 1200
queue_bytes = 8192
down_fault_s = 2.5
[[link]]
name = "lora"
type = "spi"
device = "/dev/spidev0.1"
frequency_hz = 869.525e6
spreading_factor = 9
bandwidth_hz = 125000
preamble = 8
duty_cycle_percent = 10
[[link]]
name = "modem"
type = "udp"
listen = "127.0.0.1:2004"
send_to = "127.0.0.1:2005"
framing = "kiss"
[protector]
commands = ["router.reset_data_products"]
unprotect = ["system.restart"]
[[fault_response]]
fault = "radio.down"
command = "router.noop_arg"
args = [7]
latching = true
[[packet]]
name = "beacon"
apid = 130
period_s = 10
products = ["system.uptime", "radio.state"]
"#;

const VALUES: &[&str] = &[
    "0",
    "1",
    "-1",
    "12",
    "255",
    "256",
    "65535",
    "65536",
    "4294967296",
    "9223372036854775807",
    "0x7f",
    "99999999999999999999",
    "0.1",
    "-0.0",
    "1e-300",
    "1e300",
    "nan",
    "inf",
    "true",
    "''",
    "'radio'",
    "'raw'",
    "'tcp'",
    "'router.noop'",
    "'system.test'",
    "'[::1]:0'",
    "'grüße'",
    r#""\u001b[2J\n""#,
    "[]",
    "[[]]",
    "[1, 'a']",
    "['radio.state', 'radio.state']",
    "{}",
    "{ value = 1 }",
    "1979-05-27",
];

/// Reads `bytes` as a file. A configuration that is taken must also make a daemon.
fn load(bytes: &[u8]) -> Result<String, String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("flightd.toml");
    std::fs::write(&path, bytes).unwrap();
    let config = Config::load(&path, &Mission::new()).map_err(|error| {
        let error = error.to_string();
        let place = error.strip_prefix(&format!("{}:", path.display())).unwrap();
        assert!(!error.contains(char::is_control), "{error:?}");
        let line: usize = place.split(':').next().unwrap().parse().unwrap();
        assert!(line >= 1 && line <= bytes.split(|byte| b"\r\n".contains(byte)).count());
        place.to_owned()
    })?;
    let summary = format!("{config:?}").replace(folder.path().to_str().unwrap(), "");
    Assembly::new(config, Mission::new()).unwrap();
    Ok(summary)
}

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

fn as_people_save_it(text: &str) -> Vec<Vec<u8>> {
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    vec![
        text.replace('\n', "\r").into(),
        marked.clone().into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        utf16(text, u16::to_be_bytes),
    ]
}

#[test]
fn encoding_and_line_ends_change_neither_the_meaning_nor_the_line_of_an_error() {
    let wrong = SAMPLE.replace("baud", "bauds");
    assert!(load(SAMPLE.as_bytes()).is_ok());
    assert!(
        load(wrong.as_bytes())
            .unwrap_err()
            .starts_with("8: link.bauds")
    );
    for text in [SAMPLE, &wrong] {
        let clean = load(text.as_bytes());
        as_people_save_it(text)
            .iter()
            .for_each(|bytes| assert_eq!(load(bytes), clean));
    }
}

#[test]
fn letter_case_matters_only_in_paths() {
    let shout = |line: &str| match line.contains('/') || line.contains("true") {
        true => format!("{line}\n"),
        false => format!("{}\n", line.to_uppercase()),
    };
    let shouted: String = SAMPLE.lines().map(shout).collect();
    assert_eq!(load(shouted.as_bytes()), load(SAMPLE.as_bytes()));
}

#[test]
fn a_legacy_code_page_and_a_file_without_end_are_refused_with_the_cause() {
    let error = load(b"tick_hz = 1\n# 20 \xB0C").unwrap_err();
    assert!(error.starts_with("2: ") && error.contains("save the file as UTF-8"));
    let endless = Config::load(Path::new("/dev/zero"), &Mission::new());
    assert!(endless.unwrap_err().to_string().contains("limit of 4 MiB"));
}

#[test]
fn an_error_spells_out_a_character_that_cannot_be_seen() {
    for unseen in ['\u{a0}', '\u{200b}', '\u{202e}'] {
        let error = load(format!("tick_hz ={unseen}10").as_bytes()).unwrap_err();
        assert!(
            error.contains(&unseen.escape_unicode().to_string()),
            "{error}"
        );
    }
}

#[test]
fn deep_nesting_is_an_error_and_no_crash() {
    for text in [
        format!("tick_hz = {}", "[".repeat(100_000)),
        format!("tick_hz = {}", "{a=".repeat(100_000)),
        format!("{}b = 1", "a.".repeat(100_000)),
    ] {
        assert!(load(text.as_bytes()).is_err());
    }
}

#[test]
fn every_command_can_be_unprotected() {
    let dictionary = Config::bench(&Mission::new()).unwrap().dictionary;
    let commands = dictionary.items(flightd::components::dictionary::Kind::Command);
    let protected = commands.iter().filter(|item| item.is_protected());
    let names: Vec<_> = protected.map(|item| &item.name).collect();
    assert!(load(format!("protector.unprotect = {names:?}").as_bytes()).is_ok());
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 300,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_value_for_a_key_makes_a_daemon_or_an_error_with_its_line(line: Index, value in select(VALUES)) {
        let mut lines: Vec<_> = SAMPLE.lines().map(String::from).collect();
        let line = line.get_mut(&mut lines);
        *line = line.split_once('=').map_or(String::new(), |(key, _)| format!("{key}= {value}"));
        let _ = load(lines.join("\n").as_bytes());
    }

    #[test]
    fn a_damaged_or_cut_file_makes_a_daemon_or_an_error_with_its_line(form: Index, damage in prop::collection::vec(any::<(Index, u8)>(), 0..3), end: Option<Index>) {
        let mut bytes = form.get(&as_people_save_it(SAMPLE)).clone();
        damage.iter().for_each(|(at, byte)| *at.get_mut(&mut bytes) = *byte);
        bytes.truncate(end.map_or(usize::MAX, |end| end.index(bytes.len())));
        let _ = load(&bytes);
    }
}
