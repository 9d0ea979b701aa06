//! `flightctl status`

use std::cmp::Reverse;
use std::time::Duration;

use flightd_components::dictionary::{Dictionary, Kind, Value};
use flightd_ipc::Sample;

use super::get::print_json;
use crate::age;
use crate::contact::Contact;
use crate::failure::Result;
use crate::options::Options;
use crate::output::{self, table};
use crate::release;
use crate::selection::Selection;
use crate::value::Decoded;

const COLUMNS: usize = 80;
/// One less than a terminal's 24 lines, to leave room for the shell's prompt.
const LINES: usize = 23;
const LABEL: usize = 11;
const CORE: [&str; 9] = [
    "system",
    "storage",
    "schedule",
    "depacketizer",
    "protector",
    "onboard_protector",
    "router",
    "fault_correction",
    "downlink",
];

#[derive(clap::Args)]
pub struct Status {}

impl Status {
    pub fn run(self, options: &Options) -> Result {
        let mut contact = options.contact()?;
        let dictionary = contact.dictionary();
        let links = components_with(&dictionary, "rx_discarded_byte_count");
        let processes = components_with(&dictionary, "process_state");
        let update = components_with(&dictionary, "staged_digest");
        let whole = CORE
            .iter()
            .chain(&links)
            .chain(&update)
            .map(|name| format!("{name}.*"));
        let states = processes.iter().map(|name| format!("{name}.process_state"));
        let patterns: Vec<_> = whole.chain(states).collect();
        let samples = contact.latest(&Selection::new(&patterns, &dictionary, &[Kind::Product])?)?;
        if options.json {
            return print_json(&*contact, &samples);
        }
        let products = Products(&samples);
        let overrides = match products.number("storage.override_count") {
            Some(count @ 1.0..) => {
                let settings = if count > 1.0 { "settings" } else { "setting" };
                let heading =
                    format!("the stored state overrides {count} {settings} of the configuration");
                [vec![heading], contact.overrides()?].concat()
            }
            _ => Vec::new(),
        };
        let screen = products.screen(old(&*contact, &samples), &links, &processes, overrides);
        output::line(screen.join("\n"))
    }
}

/// The row that says which values are old, if any are.
fn old(contact: &dyn Contact, samples: &[Sample]) -> Option<String> {
    let is_old = |it: &&Sample| contact.age(it) >= Some(age::OLD);
    let mut old: Vec<_> = samples.iter().filter(is_old).collect();
    old.sort_by_key(|it| Reverse(contact.age(it)));
    let age = age::words(contact.age(old.first()?))?;
    let mut owners: Vec<_> = old
        .iter()
        .filter_map(|it| it.name().split('.').next())
        .collect();
    owners.dedup();
    let text = match old.len() == samples.len() {
        true => format!("all values are up to {age}"),
        _ if owners.len() > 2 => format!("values are up to {age} (`flightctl get` shows each age)"),
        false => format!("values are up to {age} for {}", owners.join(", ")),
    };
    Some(labelled("age", &text))
}

pub(super) fn components_with<'a>(dictionary: &'a Dictionary, product: &str) -> Vec<&'a str> {
    let products = dictionary.items(Kind::Product).iter();
    products
        .filter_map(|item| item.name.strip_suffix(product)?.strip_suffix('.'))
        .collect()
}

struct Products<'a>(&'a [Sample]);

impl Products<'_> {
    fn find(&self, name: &str) -> Option<&Sample> {
        self.0.iter().find(|sample| sample.name() == name)
    }

    fn words(&self, name: &str) -> String {
        self.find(name)
            .map_or("?".into(), |sample| Decoded::of(sample).words())
    }

    fn number(&self, name: &str) -> Option<f64> {
        self.find(name)?.value()?.to_f64()
    }

    /// `template` with each `{name}` replaced by that product's value.
    fn fill(&self, template: &str) -> String {
        let parts = template.split('{').map(|part| match part.split_once('}') {
            Some((name, rest)) => self.words(name) + rest,
            None => part.into(),
        });
        parts.collect()
    }

    fn screen(
        &self,
        old: Option<String>,
        links: &[&str],
        processes: &[&str],
        overrides: Vec<String>,
    ) -> Vec<String> {
        let mut screen = Vec::from_iter(old);
        screen.extend(self.summary());
        let statuses = self.find("fault_correction.fault_response_statuses");
        let faults = statuses.and_then(Sample::value).into_iter();
        let faults = faults
            .flat_map(Value::rows)
            .map(|(it, state)| (it, state.into()));
        let faults = flow(faults.collect(), "nominal");
        let states = processes.iter();
        let states = states.map(|it| (*it, self.words(&format!("{it}.process_state"))));
        let processes = flow(states.collect(), "attached");
        let links = self.links(links);

        // Shorten the longest list until all lists fit.
        let mut lists = [
            ("overrides", overrides.len(), overrides),
            ("links", links.len(), links),
            ("responses", faults.len(), faults),
            ("processes", processes.len(), processes),
        ];
        let room = LINES - screen.len() - lists.iter().filter(|list| list.1 > 0).count();
        while lists.iter().map(|list| list.1).sum::<usize>() > room {
            if let Some(longest) = lists.iter_mut().max_by_key(|list| list.1) {
                longest.1 -= 1;
            }
        }
        for (label, shown, mut lines) in lists.into_iter().filter(|list| list.1 > 0) {
            if shown < lines.len() {
                lines.truncate(shown - 1);
                let verb = if label == "overrides" {
                    "preflight"
                } else {
                    "get"
                };
                lines.push(format!("... (`flightctl {verb}` has the rest)"));
            }
            screen.push(String::new());
            let labels = std::iter::once(label).chain(std::iter::repeat(""));
            screen.extend(
                labels
                    .zip(lines)
                    .map(|(label, line)| labelled(label, &line)),
            );
        }
        screen
    }

    fn summary(&self) -> Vec<String> {
        let uptime = self.number("system.uptime").map_or("?".into(), |seconds| {
            humantime::format_duration(Duration::from_secs(seconds as u64)).to_string()
        });
        let arm = |protector: &str| {
            let left = self.number(&format!("{protector}.armed_state_timeout"));
            let left = left.filter(|left| *left > 0.0);
            self.words(&format!("{protector}.armed_state"))
                + &left.map_or(String::new(), |left| format!(" for {left} s"))
        };
        let (links, socket) = (arm("protector"), arm("onboard_protector"));
        let happened = |count| self.number(count).is_some_and(|count| count > 0.0);

        let clock = match &*self.words("system.clock_set") {
            "false" => ", clock not set since the boot",
            _ => "",
        };

        let mut rows = Vec::new();
        let mut row = |label, template: &str| rows.push(labelled(label, &self.fill(template)));
        row(
            "daemon",
            &format!("up {uptime}, {{system.missed_tick_count}} ticks missed{clock}"),
        );
        if !matches!(&*self.words("system.configuration"), "main" | "?") {
            row(
                "",
                "not on the whole main configuration: {system.configuration}",
            );
        }
        let release = release::products::report(self.0).map(|it| release::products::lines(&it));
        for (label, line) in ["release", ""].into_iter().zip(release.unwrap_or_default()) {
            row(label, &line);
        }
        row(
            "state",
            "storage {storage.health}, stored commands: {schedule.stored_count}, running sequences: {schedule.running_count}",
        );
        row("downlink", "transmitter {downlink.forwarding_state}");
        row(
            "uplink",
            "{depacketizer.accepted_packet_count} packets accepted, \
             {depacketizer.rejected_packet_count} rejected",
        );
        row(
            "commands",
            "{router.command_receive_count} received, {router.command_success_count} succeeded, \
             {router.command_failure_count} failed",
        );
        if happened("router.command_failure_count") {
            row("", "last failed: {router.last_failed_command}");
        }
        let arms = format!(
            "links {links}, {{protector.protected_command_reject_count}} rejected; \
             socket {socket}, {{onboard_protector.protected_command_reject_count}} rejected"
        );
        row("arm", &arms);
        row(
            "dropped",
            "{system.subscriber_drop_count} for subscribers, {system.log_drop_count} in the log, \
             {system.overflow_drop_count} by overflow",
        );
        let mut faults = String::from("{fault_correction.fault_counter} raised");
        if happened("fault_correction.fault_counter") {
            faults += ", last {fault_correction.last_fault_id_received} \
                       at {fault_correction.time_of_last_fault_received}";
        }
        row("faults", &faults);
        rows
    }

    fn links(&self, links: &[&str]) -> Vec<String> {
        let row = |link: &&str| {
            let fill = |template: &str| self.fill(&template.replace('{', &format!("{{{link}.")));
            let signal = self.number(&format!("{link}.rssi"));
            let signal = signal.zip(self.number(&format!("{link}.snr")));
            // Before its first frame a radio has no RSSI or SNR, and a packet then holds 0.
            let signal = signal.filter(|(rssi, _)| *rssi != 0.0);
            let refused =
                ["refusal", "replay"].map(|it| self.number(&format!("{link}.sdls_{it}_count")));
            let refused = refused
                .into_iter()
                .sum::<Option<f64>>()
                .map(|it| format!("{it} refused "));
            [
                link.to_string(),
                fill("{state}"),
                fill("{rx_packet_count}/{rx_error_count}/{rx_drop_count}"),
                fill("{tx_packet_count}/{tx_error_count}/{tx_drop_count}"),
                refused.unwrap_or_default()
                    + &signal.map_or(String::new(), |(rssi, snr)| {
                        format!("{rssi:.0}dBm {snr:.0}dB")
                    }),
            ]
        };
        let heard = |link: &&&str| self.find(&format!("{link}.state")).is_some();
        let mut rows: Vec<_> = links.iter().filter(heard).map(row).collect();
        if rows.is_empty() {
            return Vec::new();
        }
        rows.sort_by_key(|[_, state, ..]| state != "down");
        let heading = ["", "", "rx ok/err/drop", "tx ok/err/drop", ""];
        rows.insert(0, heading.map(String::from));
        table("", &rows)
    }
}

fn labelled(label: &str, text: &str) -> String {
    let line = format!("{label:LABEL$}{text}");
    let line = line.trim_end();
    match line.chars().count() {
        ..=COLUMNS => line.into(),
        _ => line.chars().take(COLUMNS - 3).collect::<String>() + "...",
    }
}

/// Names with their states, several on a line. Those that are not `well` come first.
fn flow(mut states: Vec<(&str, String)>, well: &str) -> Vec<String> {
    states.sort_by_key(|(_, state)| state == well);
    let mut lines: Vec<String> = Vec::new();
    for (name, state) in states {
        let cell = format!("{name} {state}");
        match lines.last_mut() {
            Some(line) if LABEL + line.len() + 2 + cell.len() <= COLUMNS => {
                *line = format!("{line}, {cell}");
            }
            _ => lines.push(cell),
        }
    }
    lines
}
