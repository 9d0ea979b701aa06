//! `[files]` and its folders.

use alloc::format;
use alloc::string::ToString;
use alloc::vec::Vec;
use core::time::Duration;

use super::Files;
use crate::dictionary::{Dictionary, Interface};
use crate::ids::LINKS;
use crate::io::{EXPORTS, FilePath, Folder, Journal, STATE_DIR};
use crate::settings::{Configure, Result, Setup, Table, Value};
use crate::{Apid, cfdp};

const KEYS: &[&str] = &[
    "link",
    "apid",
    "craft_entity",
    "ground_entity",
    "expiry_s",
    "keep_free_mib",
    "empty_segment",
    "folder",
];
const FOLDER_KEYS: &[&str] = &[
    "name", "path", "writable", "size_mib", "send", "class", "delete", "settle_s",
];
const MAX_FOLDERS: usize = 16;
const HOUSEKEEPING_S: u16 = 10;
const SETTLE_S: u64 = 5;

/// How a folder sends its files by itself.
#[derive(Clone, Copy, Debug)]
pub(super) struct Policy {
    /// The index of the folder.
    pub(super) folder: usize,
    pub(super) newest_first: bool,
    pub(super) is_acknowledged: bool,
    pub(super) deletes: bool,
    /// A file counts as finished once it has not changed for so long.
    pub(super) settle: Duration,
}

/// `[files]`.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The APID of PDUs, in both directions.
    pub apid: Apid,
    /// The craft's CFDP entity id.
    pub craft_entity: u16,
    /// The ground's.
    pub ground_entity: u16,
    /// The index of the link for a transfer that no link asked for.
    pub(super) link: Option<usize>,
    pub(super) expiry: Duration,
    pub(super) empty_segment: bool,
    pub(super) folders: Vec<Folder>,
    pub(super) policies: Vec<Policy>,
}

impl Settings {
    pub(super) fn for_engine(&self) -> cfdp::Settings {
        cfdp::Settings {
            expiry: self.expiry,
            empty_segment: self.empty_segment,
            ..cfdp::Settings::new(self.craft_entity.into(), self.ground_entity.into())
        }
    }
}

/// One of the component's own, so that it is no other packet's.
fn apid(top: &Table) -> Result<u16> {
    top.section("files", KEYS)?.integer("apid", 208..=222, 208)
}

fn policy(table: &Table, folder: usize) -> Result<Option<Policy>> {
    let Some(send) = table.get("send") else {
        let mut keys = ["class", "delete", "settle_s"].into_iter();
        return match keys.find(|key| table.get(key).is_some()) {
            Some(key) => Err(table.error_at(
                key,
                "this key applies only to a folder that has the key send",
            )),
            None => Ok(None),
        };
    };
    let policy = Policy {
        folder,
        newest_first: send.choice(&[("newest_first", true), ("oldest_first", false)])?,
        is_acknowledged: table.integer::<u8>("class", 1..=2, 2)? == 2,
        deletes: table.boolean("delete", false)?,
        settle: table.seconds("settle_s", 0.1..=3600.0, SETTLE_S)?,
    };
    if policy.deletes && !policy.is_acknowledged {
        let cause = "only an acknowledged file is deleted (remove class = 1, or this key)";
        return Err(table.error_at("delete", cause));
    }
    Ok(Some(policy))
}

fn link(name: &Value, dictionary: &Dictionary) -> Result<usize> {
    let (text, components) = (name.text()?, dictionary.components().iter());
    let mut links = components.filter(|it| LINKS.contains(&it.instance));
    (links.position(|it| it.name.eq_ignore_ascii_case(text)))
        .ok_or_else(|| name.error("no [[link]] has this name"))
}

impl Configure for Files {
    type Settings = Settings;

    fn interface(top: &Table) -> Result<Interface> {
        let mut interface = Interface::of::<Self>();
        for packet in &mut interface.packets {
            packet.id = apid(top)? % 16;
        }
        Ok(interface.with_housekeeping(HOUSEKEEPING_S))
    }

    fn configure(setup: &mut Setup) -> Result<Settings> {
        let table = setup.table(KEYS)?;
        let state_dir = setup.top.optional("state_dir", Value::path)?;
        let state_dir = state_dir.unwrap_or(STATE_DIR.into());
        let in_state = |name: &str| FilePath([&state_dir.0[..], b"/", name.as_bytes()].concat());
        let (mut folders, mut policies) = (Vec::<Folder>::new(), Vec::new());
        for table in table.tables("folder", MAX_FOLDERS, FOLDER_KEYS)? {
            let name = table.require("name")?.name()?;
            if name == EXPORTS {
                return Err(table.error_at(
                    "name",
                    "this name is reserved for the files of recorder.export (choose another name)",
                ));
            }
            if folders.iter().any(|it| it.name == name) {
                return Err(table.error_at(
                    "name",
                    format!("there already is a folder {name} (choose another name)"),
                ));
            }
            let writable = table.boolean("writable", false)?;
            if !writable && table.get("size_mib").is_some() {
                let cause = "this limits uploads, so it needs writable = true";
                return Err(table.error_at("size_mib", cause));
            }
            policies.extend(policy(&table, folders.len())?);
            folders.push(Folder {
                name,
                path: table.require("path")?.path()?,
                writable,
                origin: table.error_at("path", "").to_string(),
                bytes: table.integer::<u64>("size_mib", 1..=1 << 20, 64)? << 20,
            });
        }
        if setup.top.get("recorder").is_some() {
            policies.push(Policy {
                folder: folders.len(),
                newest_first: false,
                is_acknowledged: true,
                deletes: true,
                settle: Duration::from_secs(SETTLE_S),
            });
            folders.push(Folder {
                name: EXPORTS.into(),
                path: in_state(EXPORTS),
                writable: false,
                bytes: 0,
                origin: setup.top.error_at("recorder", "").to_string(),
            });
        }
        setup.needs.resources.folders.clone_from(&folders);
        setup.needs.resources.journal = Some(Journal {
            path: in_state("files"),
            keep_free: table.integer::<u64>("keep_free_mib", 8..=1 << 30, 16)? << 20,
        });
        let settings = Settings {
            apid: Apid(apid(setup.top)?),
            craft_entity: table.integer("craft_entity", 0..=65535, 2)?,
            ground_entity: table.integer("ground_entity", 0..=65535, 1)?,
            link: table.optional("link", |name| link(name, setup.dictionary))?,
            expiry: table.seconds("expiry_s", 1.0..=31_536_000.0, 7 * 86_400)?,
            empty_segment: table.boolean("empty_segment", true)?,
            folders,
            policies,
        };
        if settings.craft_entity == settings.ground_entity {
            return Err(table.error("craft_entity and ground_entity must differ"));
        }
        Ok(settings)
    }

    fn build(settings: &Settings, _: &Dictionary) -> Result<Self> {
        Ok(Self::new(settings.clone()))
    }
}
