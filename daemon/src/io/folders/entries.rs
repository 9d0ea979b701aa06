//! What is in a folder.

use std::fs::{self, Metadata};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use flightd_components::io::{Folder, is_name_part};
use flightd_drivers::folder::{open_in, open_parent};
use flightd_wire::Fingerprint;
use nix::errno::Errno;
use nix::fcntl::OFlag;

use crate::config::file::path_buf;

/// The most files and folders below a folder that is listed or sends.
pub(super) const MAX_ENTRIES: usize = 100_000;
/// The low bits of a stamp stand for the time of the last change to the file's inode.
const CHANGE_BITS: u32 = 16;

/// Tells one version of the file at `below` from others. It has no inode number, which on FAT changes
/// with each mount.
pub(super) fn stamp(below: &str, metadata: &Metadata) -> u64 {
    let hash = |numbers: [i64; 3]| {
        let mut hash = Fingerprint::default();
        numbers.iter().for_each(|it| hash.add(&it.to_be_bytes()));
        hash.add(below.as_bytes());
        hash.0 ^ hash.0 >> 32
    };
    let contents = hash([
        metadata.len() as i64,
        metadata.mtime(),
        metadata.mtime_nsec(),
    ]);
    let inode = hash([0, metadata.ctime(), metadata.ctime_nsec()]);
    contents << CHANGE_BITS | inode >> (64 - CHANGE_BITS)
}

/// The part of a stamp that `chmod` and `chown` leave alone.
pub(super) fn contents(stamp: u64) -> u64 {
    stamp >> CHANGE_BITS
}

/// Calls `visit` with the path of each entry below `root`, and goes into a folder if that says so.
/// It follows no symbolic link. A name that is not UTF-8 comes with U+FFFD.
pub(super) fn walk(root: &Path, visit: &mut dyn FnMut(&str, &Metadata) -> bool) -> io::Result<()> {
    let (mut folders, mut count) = (vec![String::new()], 0);
    while let Some(folder) = folders.pop() {
        let entries = match fs::read_dir(root.join(&folder)) {
            // Such as `lost+found`, or one that was removed a moment ago.
            Err(_) if !folder.is_empty() => continue,
            entries => entries?,
        };
        for entry in entries {
            let entry = entry?;
            count += 1;
            if count > MAX_ENTRIES {
                return Err(Errno::EMLINK.into());
            }
            let below = format!("{folder}{}", entry.file_name().to_string_lossy());
            if entry
                .metadata()
                .is_ok_and(|it| visit(&below, &it) && it.is_dir())
            {
                folders.push(below + "/");
            }
        }
    }
    Ok(())
}

/// Whether the ground can ask for this path below a folder, if it is short enough.
pub(super) fn is_reachable(below: &str) -> bool {
    below.split('/').all(is_name_part) && !below.contains(char::REPLACEMENT_CHARACTER)
}

/// One line of a listing, as Yamcs's `CsvListingParser` reads it.
fn line(name: &str, is_folder: bool, size: u64, time: i64, to: &mut Vec<u8>) {
    let _ = match name.contains([',', '"']) || name.trim() != name || name.starts_with('#') {
        true => write!(to, "\"{}\"", name.replace('"', "\"\"")),
        false => write!(to, "{name}"),
    };
    let _ = writeln!(to, ",{is_folder},{size},{time}");
}

pub(super) fn list_folders(folders: &[Folder], to: &mut Vec<u8>) {
    for folder in folders {
        let time = path_buf(&folder.path).metadata().map_or(0, |it| it.mtime());
        line(&folder.name, true, 0, time, to);
    }
}

/// Lists the files and folders in `below`. What exceeds `limit` bytes is counted in a last line.
pub(super) fn list(root: &Path, below: &str, limit: usize, to: &mut Vec<u8>) -> io::Result<()> {
    if !below.is_empty() {
        let (parent, name) = open_parent(root, below, false)?;
        open_in(&parent, name, OFlag::O_DIRECTORY)?;
    }
    let (mut left_out, room) = (0, limit.saturating_sub(64));
    walk(&root.join(below), &mut |name, metadata| {
        if is_reachable(name) && (metadata.is_file() || metadata.is_dir()) {
            let (before, is_folder) = (to.len(), metadata.is_dir());
            let size = if is_folder { 0 } else { metadata.len() };
            line(name, is_folder, size, metadata.mtime(), to);
            if to.len() > room {
                to.truncate(before);
                left_out += 1;
            }
        }
        false
    })?;
    if left_out > 0 {
        line(&format!("({left_out} more)"), false, 0, 0, to);
    }
    Ok(())
}
