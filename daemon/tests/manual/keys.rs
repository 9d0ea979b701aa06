//! `docs/keys.md` lists exactly the keys that the daemon accepts, each under its own table.

use std::collections::BTreeSet;

use super::*;

type Keys = BTreeSet<String>;

const LINK: &str = "[gps]\ndevice = '/gps'\n[[link]]\nname = 'a'\ntype = 'uart'\ndevice = '/a'";
const PROCESS: &str = "[[process]]\nname = 'a'\ninstance = 64";

/// The keys of the table in which `text` ends, from the error about an unknown one.
fn accepted(text: &str) -> Keys {
    let error = parse(&format!("{text}\nunknown = 1")).unwrap_err();
    let error = error.to_string();
    let (_, keys) = error.split_once("the keys are ").expect(&error);
    keys.split(", ").map(String::from).collect()
}

/// The keys that the section with this heading must list.
fn accepted_under(heading: &str) -> Keys {
    let fields = || {
        accepted(&format!(
            "{PROCESS}\n[[process.commands]]\nname = 'b'\n[[process.commands.args]]"
        ))
    };
    match heading {
        "The top level" => accepted(""),
        "[link.ax25]" => accepted(&format!("{LINK}\n{heading}")),
        "[link.aprs]" => accepted(&format!("{LINK}\nax25.callsign = 'N0CALL'\n{heading}")),
        "[link.sdls]" => accepted(&format!("{LINK}\nframing = 'ccsds'\n{heading}")),
        "[[sequence.steps]]" => accepted(&format!("[[sequence]]\nname = 'a'\n{heading}")),
        "Fields" => fields(),
        "Items of a process" => {
            let of = |list| accepted(&format!("{PROCESS}\n[[process.{list}]]"));
            let others = ["commands", "events", "faults", "packets"].map(of);
            let products = &of("products") - &fields();
            others.into_iter().flatten().chain(products).collect()
        }
        _ => accepted(heading),
    }
}

/// What the first column of the tables names.
fn listed(section: &str) -> Keys {
    let cells = section
        .lines()
        .filter_map(|line| line.strip_prefix("| ")?.split('|').next());
    cells.flat_map(quoted).map(String::from).collect()
}

#[test]
fn the_page_of_keys_lists_each_key_that_the_daemon_accepts_and_no_other() {
    let page = page("keys.md");
    let sections = page.split("\n## ").skip(1).map(|section| {
        let heading = section.lines().next().unwrap().trim_matches('`');
        (heading, listed(section))
    });
    let sections: Vec<_> = sections.collect();
    let tables = sections
        .iter()
        .filter(|(heading, _)| heading.starts_with('[') && !heading.contains('.'));
    let tables: Keys = tables
        .map(|(heading, _)| heading.trim_matches(['[', ']']).into())
        .collect();
    let mut wrong = Vec::new();
    for (heading, mut listed) in sections {
        if heading == "The top level" {
            listed.extend(tables.clone());
        }
        let accepted = accepted_under(heading);
        wrong.extend(
            accepted
                .difference(&listed)
                .map(|key| format!("{heading} lacks {key}")),
        );
        wrong.extend(
            listed
                .difference(&accepted)
                .map(|key| format!("{heading} has no {key}")),
        );
    }
    assert!(wrong.is_empty(), "docs/keys.md: {wrong:#?}");
    for inner in [
        "link.ax25",
        "link.aprs",
        "link.sdls",
        "sequence.steps",
        "files.folder",
    ] {
        assert!(
            page.contains(&format!("[{inner}]")),
            "docs/keys.md lacks {inner}"
        );
    }
}

#[test]
fn no_other_page_has_a_table_of_keys() {
    for page in markdown_files(&in_checkout("docs")) {
        let text = fs::read_to_string(&page).unwrap().to_lowercase();
        let is_of_keys = |row: &&str| {
            (row.starts_with("| key") || row.starts_with("| `[")) && row.contains("| default |")
        };
        let header = text.lines().find(is_of_keys);
        let is_the_reference = page.ends_with("keys.md");
        assert_eq!(header.is_some(), is_the_reference, "{}", page.display());
    }
}
