//! The daemon accepts every configuration that a page shows.

use std::os::unix::fs::PermissionsExt;

use super::*;

const FRAMED_LINK: &str = "[[link]]\nname = 'a'\ntype = 'uart'\ndevice = '/a'\nframing = 'ccsds'\n";

/// The example as a whole file, with its key files beside it.
fn configuration(example: &str) -> Option<String> {
    let example = example.replace("/etc/flightd/", "");
    match example.lines().next().unwrap() {
        // A Cargo.toml, and a mission's own table, which `tests/configured-thermostat` runs.
        "[dependencies]" | "[thermostat]" => None,
        line if line.starts_with("sdls") => Some(format!("{FRAMED_LINK}{example}")),
        _ => Some(example),
    }
}

#[test]
fn every_configuration_on_every_page_is_accepted() {
    let folder = tempfile::tempdir().unwrap();
    for (digit, name) in ["uplink", "downlink", "old", "new"].iter().enumerate() {
        let key = folder.path().join(format!("{name}.key"));
        fs::write(&key, format!("{digit}f").repeat(32)).unwrap();
        fs::set_permissions(&key, fs::Permissions::from_mode(0o600)).unwrap();
    }
    let file = folder.path().join("flightd.toml");
    let (mut count, mut refused) = (0, Vec::new());
    for page in markdown_files(&in_checkout("")) {
        let text = fs::read_to_string(&page).unwrap();
        let blocks = text.split("```toml\n").skip(1);
        for example in blocks.filter_map(|it| configuration(it.split("```").next().unwrap())) {
            fs::write(&file, example).unwrap();
            count += 1;
            if let Err(error) = Config::load_for_another_computer(&file, &Mission::new()) {
                refused.push(format!("{}: {error}", page.display()));
            }
        }
    }
    assert!(count > 20);
    assert!(refused.is_empty(), "{refused:#?}");
}
