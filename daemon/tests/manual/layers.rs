//! The layers of `docs/architecture.md` hold.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use crate::{in_checkout, source};

/// The modules of `components` that are no components.
const SHARED: [&str; 3] = ["dictionary", "ids", "model"];

/// The code of the file or folder `path`, without its comments.
fn code(path: &str) -> String {
    let text = fs::read_to_string(in_checkout(&format!("{path}.rs")));
    let text = text.unwrap_or_else(|_| source(&in_checkout(path)));
    text.lines()
        .filter_map(|line| line.split("//").next())
        .collect()
}

/// The first word of each path that follows `root::`, also within braces.
fn named_below(root: &str, code: &str) -> BTreeSet<String> {
    let mut names = BTreeSet::new();
    for rest in code.split(&format!("{root}::")).skip(1) {
        let list = rest.strip_prefix('{').and_then(|it| it.split(';').next());
        for path in list.map_or(vec![rest], |it| it.split(',').collect()) {
            let mut words = path
                .trim()
                .split(|it: char| !it.is_alphanumeric() && it != '_');
            names.extend(words.next().map(String::from));
        }
    }
    names
}

/// The modules that `lib.rs` declares in `folder`.
fn modules(folder: &str) -> Vec<String> {
    let lib = fs::read_to_string(in_checkout(folder).join("lib.rs")).unwrap();
    let name = |line: &str| Some(line.split_once("mod ")?.1.strip_suffix(';')?.to_owned());
    lib.lines().filter_map(name).collect()
}

#[test]
fn the_model_names_no_component_and_the_event_loop_and_its_io_only_the_link() {
    let mut components = modules("components/src");
    components.retain(|it| !SHARED.contains(&it.as_str()));
    assert!(components.contains(&"monitor".into()));
    for (path, root, allowed) in [
        ("components/src/model", "crate", &[][..]),
        ("daemon/src/event_loop", "flightd_components", &["link"]),
        ("daemon/src/io", "flightd_components", &[]),
    ] {
        let named = named_below(root, &code(path));
        assert_eq!(
            Vec::from_iter(named.iter().filter(|it| components.contains(it))),
            allowed,
            "{path}"
        );
    }
}

/// Each module of the crate in `folder`, with the others that it names.
fn imports(folder: &str) -> BTreeMap<String, BTreeSet<String>> {
    let named_by = |module: String| {
        let mut named = named_below("crate", &code(&format!("{folder}/{module}")));
        named.remove(&module);
        (module, named)
    };
    modules(folder).into_iter().map(named_by).collect()
}

#[track_caller]
fn assert_no_cycle(mut left: BTreeMap<String, BTreeSet<String>>) {
    while let Some((lowest, _)) = left
        .iter()
        .find(|(_, named)| named.iter().all(|it| !left.contains_key(it)))
    {
        left.remove(&lowest.clone());
    }
    assert!(left.is_empty(), "a cycle among {left:?}");
}

#[test]
fn the_daemons_modules_form_no_cycle_and_config_knows_no_assembly() {
    let all = imports("daemon/src");
    assert!(all["assembly"].contains("config") && !all["config"].contains("assembly"));
    assert_no_cycle(all);
}

#[test]
fn the_components_form_no_cycle() {
    let mut all = imports("components/src");
    all.retain(|it, _| !SHARED.contains(&it.as_str()));
    assert!(all["files"].contains("cfdp"));
    assert_no_cycle(all);
}
