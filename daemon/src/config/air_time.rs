//! The keys by which a `[[link]]` saves air time, and what its periodic packets then take of it.

use std::time::Duration;

use flightd_components::Apid;
use flightd_components::dictionary::{Dictionary, Kind, matches};
use flightd_components::link::{Budget, Choice, Settings};
use flightd_components::settings::{Result, Salvage, Table, Value};

pub(super) const KEYS: &[&str] = &[
    "mute",
    "periods",
    "periodic_percent",
    "command_apid",
    "duplicate_window_s",
];
const MAX_PATTERNS: usize = 256;
/// `--check` prints the budget of a link that is no faster.
const SLOW_BPS: u32 = 19_200;
/// What a command that succeeds causes besides its outcome and its own events.
const ROUTINE_EVENTS: [&str; 4] = [
    "router.command_received",
    "router.command_execution_successful",
    "*protector.accepted_protected_command",
    "*protector.unarmed",
];

/// Each packet of `periods`. Without quotes, TOML makes a table of the part of its name before the dot.
fn periods<'a>(table: &Table<'a>) -> Result<Vec<(String, Value<'a>)>> {
    let mut periods = Vec::new();
    for (name, value) in table
        .optional("periods", Value::entries)?
        .unwrap_or_default()
    {
        match value.is_table() {
            true => periods.extend(
                value
                    .entries()?
                    .into_iter()
                    .map(|(inner, it)| (format!("{name}.{inner}"), it)),
            ),
            false => periods.push((name.into(), value)),
        }
    }
    match periods.get(MAX_PATTERNS) {
        Some((_, extra)) => Err(extra.error(format!(
            "the list is too long: there may be {MAX_PATTERNS} at most"
        ))),
        None => Ok(periods),
    }
}

pub(super) fn read(table: &Table, settings: &mut Settings) -> Result<()> {
    let has_ax25 = settings.ax25.is_some();
    let mute = match table.get("mute") {
        None if has_ax25 => ROUTINE_EVENTS.map(String::from).into(),
        _ => table
            .list("mute", MAX_PATTERNS)?
            .iter()
            .map(|it| it.text().map(String::from))
            .collect::<Result<_>>()?,
    };
    let periods = periods(table)?
        .into_iter()
        .map(|(name, it)| Ok((name, it.integer(0..=65535)?)));
    settings.choice = Choice {
        mute,
        periods: periods.collect::<Result<_>>()?,
        periodic_percent: table.integer(
            "periodic_percent",
            1..=100,
            if has_ax25 { 25 } else { 100 },
        )?,
    };
    if settings.choice.periodic_percent < 100 && settings.bits_per_second().is_none() {
        return Err(table.error_at(
            "periodic_percent",
            "this key needs the link's rate (give downlink_bps)",
        ));
    }
    settings.command_apid = table
        .optional("command_apid", |it| it.integer(0..=2046))?
        .map(Apid);
    settings.duplicate_window = table.seconds(
        "duplicate_window_s",
        0.0..=3600.0,
        if has_ax25 { 30 } else { 0 },
    )?;
    Ok(())
}

/// Refuses the names in a link's keys that the whole dictionary lacks.
pub(super) fn check_names(
    table: &Table,
    dictionary: &Dictionary,
    salvage: &mut Salvage,
) -> Result<()> {
    for value in table.list("mute", MAX_PATTERNS)? {
        let (pattern, mut items) = (
            value.text()?,
            [Kind::Event, Kind::Packet]
                .into_iter()
                .flat_map(|it| dictionary.items(it)),
        );
        if pattern.eq_ignore_ascii_case("system.command_outcome") {
            return Err(value.error(
                "this event cannot be muted, because it carries the outcome of each command",
            ));
        }
        if !items.any(|item| matches(pattern, &item.name)) {
            let unknown = match pattern.contains('*') {
                true => Err(value.error("this pattern matches no event and no packet")),
                false => value.item(Kind::Event, dictionary),
            };
            salvage.excuse(unknown, &value, dictionary)?;
        }
    }
    for (name, value) in periods(table)? {
        let periodic = match dictionary.find(Kind::Packet, &name) {
            Ok(packet) if packet.period_s.is_some() => Ok(()),
            Ok(_) => Err(value.error("this is not a periodic packet")),
            // It may be a process's, or a `[[packet]]` that was left out with that.
            Err(_) if !salvage.damage.is_empty() => Ok(()),
            Err(unknown) => Err(value.error(unknown.to_string())),
        };
        periodic?;
    }
    Ok(())
}

fn percent(share: f64) -> String {
    format!("{:.0} %", 100.0 * share)
}

pub(super) fn warnings(name: &str, settings: &Settings, dictionary: &Dictionary) -> Vec<String> {
    let taken = Budget::new(settings, dictionary).taken();
    let crowded = (taken > 0.5 && settings.transmits).then(|| {
        format!(
            "periodic packets need {} of the link {name}, which leaves little for events and files (set periodic_percent, periods or mute)",
            percent(taken)
        )
    });
    let too_often = settings.choice.periods.iter().filter_map(|(packet, period)| {
        let made = dictionary.find(Kind::Packet, packet).ok()?.period_s?;
        (*period > 0 && !(1..=*period).contains(&made)).then(|| {
            format!("the link {name} cannot send {packet} every {period} s, because the packet's own period_s is {made} (set that to {period} or less, and not 0)")
        })
    });
    crowded.into_iter().chain(too_often).collect()
}

/// The budget of a slow link in words, a line for the whole and one for each packet.
pub(super) fn budget(name: &str, settings: &Settings, dictionary: &Dictionary) -> Option<String> {
    let (rate, budget) = (
        settings.bits_per_second().filter(|_| settings.transmits)?,
        Budget::new(settings, dictionary),
    );
    let (wanted, taken) = (budget.wanted(), budget.taken());
    let mut words = format!(
        "link {name}: periodic packets need {:.0} of {rate} bit/s ({})",
        wanted * f64::from(rate),
        percent(wanted)
    );
    if taken < wanted {
        words += &format!(", and are stretched to {}", percent(taken));
    }
    for packet in &budget.packets {
        let name = &dictionary.item(Kind::Packet, packet.apid.0)?.name;
        let how_often = |interval: Duration| format!("every {:.1} s", interval.as_secs_f64());
        words += &format!(
            "\n  {name}: {}",
            packet.interval.map_or("never".into(), how_often)
        );
    }
    (rate <= SLOW_BPS || taken > 0.5).then_some(words)
}
