//! The table `aprs` of a `[[link]]`.

use flightd_components::dictionary::Dictionary;
use flightd_components::ids::GPS;
use flightd_components::link::{Aprs, Settings};
use flightd_components::settings::{Result, Table, Value};
use flightd_wire::ax25::aprs::{MAX_COMMENT, MAX_PATH, Station, is_comment};

use super::ax25::address;

pub(super) fn read(link: &Table, settings: &mut Settings) -> Result<()> {
    let Some(value) = link.get("aprs") else {
        return Ok(());
    };
    let table = value.table(&["period_s", "only", "path", "comment"])?;
    if settings.ax25.is_none() {
        return Err(value.error("APRS needs a TNC and a call sign (add the key ax25 to the link)"));
    }
    let comment = table.optional("comment", Value::text)?.unwrap_or_default();
    if !is_comment(comment) {
        let cause =
            format!("expected up to {MAX_COMMENT} characters of ASCII, without !, |, ~ or /A=");
        return Err(table.error_at("comment", cause));
    }
    let path = table.list("path", MAX_PATH)?;
    settings.transmits &= !table.boolean("only", false)?;
    settings.aprs = Some(Aprs {
        period: table.seconds("period_s", 1.0..=3600.0, 60)?,
        station: Station {
            path: path.iter().map(address).collect::<Result<_>>()?,
            comment: comment.into(),
        },
    });
    Ok(())
}

/// Call it once the dictionary is whole.
pub(super) fn check(link: &Table, dictionary: &Dictionary) -> Result<()> {
    let has_gps = dictionary.components().iter().any(|it| it.instance == GPS);
    match link.get("aprs").filter(|_| !has_gps) {
        Some(aprs) => Err(aprs.error("APRS needs a position (add the table [gps])")),
        None => Ok(()),
    }
}
