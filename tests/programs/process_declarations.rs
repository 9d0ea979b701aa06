//! `[[process]]` in the configuration: what it gives, and what is refused.

use std::process::Command;

use flightd_tests::{Folder, program};
use serde_json::{Value, json};

/// The lines of `keys` count from 5.
fn declare(keys: &str) -> Folder {
    Folder::new(&format!(
        "[[process]]\nname = \"probe\"\ninstance = 64\n{keys}"
    ))
}

#[test]
fn every_type_is_exported_with_its_range_unit_and_description() {
    let folder = declare(
        r#"commands = [{ name = "Mix", description = "Takes all.", protected = true, args = [
  { name = "offset", type = "i16", min = -5, max = 5, unit = "mm", description = "From the middle." },
  { name = "gain", type = "f64", max = 0.5 },
  { name = "on", type = "bool" },
  { name = "mode", type = "enum", values = { slow = 1, fast = 3 } },
  { name = "label", type = "string", max_length = 8 },
  { name = "key", type = "bytes", max_length = 4 },
] }]"#,
    );
    let mut flightctl = Command::new(program("flightctl"));
    flightctl.env("FLIGHTD_SOCKET", folder.path("flightd.sock"));
    flightctl.arg("--config").arg(folder.path("flightd.toml"));
    let output = flightctl.arg("dictionary").output().unwrap();
    let dictionary: Value = serde_json::from_slice(&output.stdout).unwrap();
    let mut mix = dictionary["commands"]
        .as_array()
        .unwrap()
        .last()
        .unwrap()
        .clone();
    let values = mix["fields"][3]["values"].as_array_mut().unwrap();
    values.sort_by_key(|variant| variant["value"].as_u64());
    let expected = json!({
        "name": "probe.mix", "id": 0x4000, "description": "Takes all.", "protected": true,
        "fields": [
            { "name": "offset", "type": "i16", "min": -5, "max": 5, "unit": "mm", "description": "From the middle." },
            { "name": "gain", "type": "f64", "max": 0.5 },
            { "name": "on", "type": "bool" },
            { "name": "mode", "type": "enum", "values": [{ "name": "slow", "value": 1 }, { "name": "fast", "value": 3 }] },
            { "name": "label", "type": "string", "max_length": 8 },
            { "name": "key", "type": "bytes", "max_length": 4 },
        ],
    });
    assert_eq!(mix, expected);
}

#[test]
fn a_wrong_declaration_is_refused_at_its_line_with_its_cause() {
    let product = |keys: &str| format!("products = [{{ name = 'a', {keys} }}]");
    let named = |list: &str, name: &str| format!("{list} = [{{ name = '{name}' }}]");
    let many = |list: &str, count: usize| {
        let items = (0..count).map(|number| format!("{{ name = 'a{number}' }},"));
        format!("{list} = [{}]", items.collect::<String>())
    };
    let another =
        |name: &str, instance: u8| format!("[[process]]\nname = '{name}'\ninstance = {instance}");
    for (keys, line, cause) in [
        (product("type = 'float'"), 5, "f32, f64"),
        (product("type = 'u8', max = 256"), 5, "from 0 to 255"),
        (product("type = 'f32', min = nan"), 5, "expected a number"),
        (
            product("type = 'f32', min = 1e39"),
            5,
            "too large for an f32",
        ),
        (product("type = 'f64', min = 2, max = 1.5"), 5, "below min"),
        (
            product("type = 'i64', min = 9007199254740993, max = 9007199254740992"),
            5,
            "below min",
        ),
        (
            product("type = 'bool', min = 0"),
            5,
            "min and max apply only to",
        ),
        (product("type = 'string'"), 5, "max_length is missing"),
        (
            product("type = 'bytes', max_length = 255"),
            5,
            "the limit for this product is 255",
        ),
        (
            product("type = 'u8', values = ['on']"),
            5,
            "u8 has no such key",
        ),
        (
            product("type = 'enum', values = []"),
            5,
            "needs at least one value",
        ),
        (
            product("type = 'enum', values = ['on', 'ON']"),
            5,
            "given twice",
        ),
        (named("commands", "a.b"), 5, "is not a valid name"),
        (named("events", "process_attached"), 5, "the daemon adds"),
        (named("faults", "silent"), 5, "the daemon adds"),
        (named("packets", "housekeeping"), 5, "the daemon adds"),
        (
            "events = [{ name = 'a' },\n{ name = 'A' }]".into(),
            6,
            "declared twice",
        ),
        (many("events", 251), 5, "250 at most"),
        (many("packets", 16), 5, "15 at most"),
        ("heartbeat_s = 0".into(), 5, "from 0.1 to 86400"),
        (
            "user = 'no such user'".into(),
            5,
            "this machine has no user",
        ),
        (another("router", 65), 6, "already is a component router"),
        (another("gps", 64), 7, "already is a component probe"),
        (another("gps", 63), 7, "from 64 to 126"),
        ("[[process]]\nfile = 'absent.toml'".into(), 6, "absent.toml"),
    ] {
        let folder = declare(&keys);
        let status = folder.command().arg("--check").status().unwrap();
        let said = std::fs::read_to_string(folder.path("log")).unwrap();
        assert!(
            status.code() == Some(2)
                && said.contains(&format!("flightd.toml:{line}:"))
                && said.contains(cause),
            "{keys}\n{said}"
        );
    }
}
