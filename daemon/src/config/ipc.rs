//! `[ipc]`: the socket, and who may command through it.

use std::path::PathBuf;

use flightd_drivers::Credentials;
use flightd_ipc::server::Limits;
use nix::unistd::{Group, User, geteuid};

use flightd_components::settings::{Result, Salvage, Table, Value};

/// What `sun_path` holds, less its zero and the mark of a socket that is not announced yet.
const MAX_PATH: usize = 106;
const MAX_NAMES: usize = 64;

/// The daemon's socket.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[allow(missing_docs)]
pub struct Ipc {
    pub socket: PathBuf,
    pub limits: Limits,
    users: Vec<u32>,
    groups: Vec<u32>,
}

impl Ipc {
    pub(super) fn read(top: &Table, salvage: &mut Salvage) -> Result<Self> {
        let ipc = top.section(
            "ipc",
            &[
                "socket",
                "command_users",
                "command_groups",
                "max_clients",
                "queue_bytes",
            ],
        )?;
        let socket = ipc
            .optional("socket", super::file::path)?
            .unwrap_or(flightd_ipc::SYSTEM_SOCKET.into());
        if socket.as_os_str().len() > MAX_PATH {
            return Err(ipc.error_at(
                "socket",
                format!("the path of a socket may have {MAX_PATH} bytes at most"),
            ));
        }
        let mut accounts = |key, look_up: fn(&Value) -> Result<u32>| -> Result<Vec<u32>> {
            let names = ipc.list(key, MAX_NAMES)?;
            names
                .iter()
                .filter_map(|it| salvage.account(look_up(it)).transpose())
                .collect()
        };
        Ok(Self {
            socket,
            limits: Limits {
                clients: ipc.integer("max_clients", 1..=1024, 128)?,
                queue_bytes: ipc.integer("queue_bytes", 4096..=64 << 20, 512 << 10)?,
            },
            users: accounts("command_users", user)?,
            groups: accounts("command_groups", group)?,
        })
    }

    pub(crate) fn may_command(&self, peer: &Credentials) -> bool {
        [0, geteuid().as_raw()]
            .iter()
            .chain(&self.users)
            .any(|uid| *uid == peer.uid)
            || peer.groups.iter().any(|gid| self.groups.contains(gid))
    }
}

pub(super) fn user(value: &Value) -> Result<u32> {
    account(value, "user", |name| {
        Some(User::from_name(name).ok()??.uid.as_raw())
    })
}

fn group(value: &Value) -> Result<u32> {
    account(value, "group", |name| {
        Some(Group::from_name(name).ok()??.gid.as_raw())
    })
}

fn account(value: &Value, what: &str, look_up: fn(&str) -> Option<u32>) -> Result<u32> {
    let Ok(name) = value.text() else {
        return value.integer(0..=u32::MAX.into());
    };
    (name.parse().ok().or_else(|| look_up(name))).ok_or_else(|| {
        value.error(format!(
            "this machine has no {what} {name:?} (make it, or give its number)"
        ))
    })
}
