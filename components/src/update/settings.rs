//! `[update]`.

use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use super::Update;
use crate::dictionary::{Dictionary, Kind};
use crate::io::Folder;
use crate::monitor::Monitor;
use crate::settings::{Configure, Result, Setup, Table, Watch};

/// What an update needs of the configuration.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The name that a release must be signed for.
    pub craft: String,
    /// The length of the command-loss timer.
    pub no_uplink: Option<Duration>,
    /// Where uploads can be.
    pub folders: Vec<Folder>,
    pub(super) silence: Watch,
}

/// The name of the craft in the table `[update]`.
pub fn craft(table: &Table) -> Result<String> {
    let Some(value) = table.get("craft") else {
        return Ok("flightd".into());
    };
    let is_plain = |it: u8| it.is_ascii_alphanumeric() || b"-_.".contains(&it);
    match value.text()? {
        name if (1..=64).contains(&name.len()) && name.bytes().all(is_plain) => Ok(name.into()),
        _ => Err(value.error("expected up to 64 letters, digits, dots, hyphens and underscores")),
    }
}

impl Configure for Update {
    type Settings = Settings;

    fn configure(setup: &mut Setup) -> Result<Settings> {
        let silence = setup.built_in(Kind::Product, "monitor.uplink_silence")?;
        Ok(Settings {
            silence: setup.watch_item(silence.clone()),
            craft: craft(&setup.table(&["craft"])?)?,
            no_uplink: setup.needs.settings::<Monitor>()?.no_uplink,
            folders: setup.needs.resources.folders.clone(),
        })
    }

    fn build(settings: &Settings, _: &Dictionary) -> Result<Self> {
        Ok(Self::new(settings.clone()))
    }
}
