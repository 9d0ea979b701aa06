//! Receives the files that the craft sends by itself, or on `files.send`, into a station's folder.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use flightd_components::cfdp::{ChecksumType, Condition, Event, Kind, Op, Transfer};
use flightd_drivers::folder::open_parent;
use nix::errno::Errno;

use super::channel::Channel;
use super::disk;
use super::progress::cause;
use super::session::{Session, not_ours};
use crate::failure::{Failure, Result};
use crate::output::note;

/// The folder's name in the station's.
pub const FOLDER: &str = "files";
/// No name from the craft reaches a hidden file.
const RECORD: &str = ".transfers";

/// The path below the folder for a name from the craft, if it stays there and is not hidden.
fn below(name: &str) -> Option<&str> {
    let name = name.strip_prefix('/').unwrap_or(name);
    let is_plain =
        |part: &str| !part.is_empty() && !part.starts_with('.') && !part.contains(char::is_control);
    Some(name).filter(|it| it.split('/').all(is_plain))
}

/// Gives the file at `path` a second name, `NAME.~N~`, unless `part` has the same content. The craft
/// may have deleted its own copy, so this one may be the last.
fn keep_older(part: &Path, path: &Path) -> io::Result<()> {
    let identity = |path| {
        let file = disk::open_source(path)?;
        io::Result::Ok((
            file.metadata()?.len(),
            disk::checksum_of(&file, ChecksumType::Crc32)?,
        ))
    };
    if !part.exists() || !path.is_file() || identity(part)? == identity(path)? {
        return Ok(());
    }
    let names = (1_u64..).map(|number| {
        let mut name = path.as_os_str().to_owned();
        name.push(format!(".~{number}~"));
        PathBuf::from(name)
    });
    let mut free = names.filter(|it| it.symlink_metadata().is_err());
    let older = free.next().ok_or(ErrorKind::AlreadyExists)?;
    // FAT has no links.
    fs::hard_link(path, &older).or_else(|_| fs::rename(path, &older))
}

fn run(folder: &Path, transfer: &Transfer, op: Op) -> io::Result<Vec<u8>> {
    // Whoever asked for a file also receives it.
    if transfer.origin.is_some() {
        return Err(not_ours());
    }
    let below = below(&transfer.destination).ok_or(Errno::EINVAL)?;
    let (part, path) = (
        folder.join(format!(".{}.part", transfer.key)),
        folder.join(below),
    );
    if matches!(op, Op::Create { .. } | Op::Commit) {
        fs::create_dir_all(folder)?;
        // It makes the folders on the way, and refuses a symbolic link among them.
        open_parent(folder, below, true)?;
    }
    if op == Op::Commit {
        keep_older(&part, &path)?;
    }
    disk::write_part(&part, &path, op)
}

/// Runs until the channel fails.
pub fn receive(channel: &mut dyn Channel, folder: &Path) -> Result {
    let mut session = Session::open(channel, Some(folder.join(RECORD)));
    let mut error = None;
    loop {
        let stepped = session.step(Duration::from_secs(3600), |transfer, op| {
            let is_discard = op == Op::Discard;
            run(folder, transfer, op).inspect_err(|it| {
                if !is_discard {
                    error = Some((transfer.key, it.to_string()));
                }
            })
        });
        // That answers the PDU of a client, which tells its user.
        if !matches!(stepped, Err(Failure::Unsuccessful(_))) {
            stepped?;
        }
        while let Some(event) = session.engine.next_event() {
            match event {
                Event::Started(it) => note(format_args!(
                    "receiving {}, {} bytes",
                    it.destination, it.size
                )),
                Event::Ended(it)
                    if it.kind != Kind::File
                        || it.origin.is_some()
                        || it.destination.is_empty() => {}
                Event::Ended(it) if it.condition == Condition::NoError => {
                    note(format_args!("received {}", it.destination))
                }
                Event::Ended(it) => {
                    let own = error.take_if(|(key, _)| *key == it.key);
                    let cause = own.map_or_else(
                        || cause(it.condition, None),
                        |(_, error)| format!("cannot store it: {error}"),
                    );
                    note(format_args!("{} was not received: {cause}", it.destination));
                }
                Event::RecordLost => note(format_args!(
                    "{} is damaged, so unfinished files start from the beginning",
                    folder.join(RECORD).display()
                )),
                Event::Response { .. } | Event::Released(_) => {}
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::path::Component;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_name_that_is_taken_leads_down_and_to_nothing_hidden(name in "(/|\\.|\\.\\./|a|\\n|\\x00){0,8}") {
            if let Some(below) = below(&name) {
                let is_plain = |it| matches!(it, Component::Normal(part) if !part.as_encoded_bytes().starts_with(b"."));
                prop_assert!(!below.is_empty() && Path::new(below).components().all(is_plain));
            }
        }
    }
}
