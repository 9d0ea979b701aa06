//! The hidden file into which an upload is written, and the limits to its room.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

use flightd_drivers::folder::{open_file, open_parent};
use nix::errno::Errno;
use nix::fcntl::{FallocateFlags, OFlag, fallocate, renameat};
use nix::sys::statvfs::fstatvfs;

use super::entries::walk;
use super::{Place, make_root};

const PREFIX: &str = ".flightd-part-";
/// Each file and folder counts as whole blocks of this size, and as at least one.
const BLOCK: u64 = 4096;
/// No upload leaves fewer inodes free, where the file system counts them.
const KEEP_INODES: u64 = 64;

fn name(key: u32) -> String {
    format!("{PREFIX}{key}")
}

fn blocks(size: u64) -> u64 {
    size.div_ceil(BLOCK).max(1)
}

/// Checks that a file of `size` at `place` keeps its folder within `limit`. The file that it replaces
/// does not count, and the parts of other uploads do.
pub(super) fn admit(place: &Place, size: u64, limit: u64) -> io::Result<()> {
    make_root(&place.root)?;
    let (mut used, mut new_folders) = (blocks(size), place.below.matches('/').count() as u64);
    let mut result = Ok(());
    walk(&place.root, &mut |below, metadata| {
        match place.below.strip_prefix(below) {
            Some("") if metadata.is_dir() => result = Err(Errno::EISDIR),
            Some("") => return false,
            Some(rest) if rest.starts_with('/') && !metadata.is_dir() => {
                result = Err(Errno::ENOTDIR)
            }
            Some(rest) if rest.starts_with('/') => new_folders = new_folders.saturating_sub(1),
            _ => {}
        }
        used = used.saturating_add(blocks(metadata.len()));
        true
    })?;
    let fits = used.saturating_add(new_folders) <= limit / BLOCK;
    Ok(result.and(fits.then_some(()).ok_or(Errno::EDQUOT))?)
}

#[allow(clippy::useless_conversion, reason = "these have 32 bits on armhf")]
fn check_free(on: &File, size: u64, keep_free: u64) -> io::Result<()> {
    let disk = fstatvfs(on)?;
    let free = u64::from(disk.blocks_available()).saturating_mul(disk.fragment_size().into());
    let has_inodes = disk.files() == 0 || u64::from(disk.files_available()) > KEEP_INODES;
    match has_inodes && free >= size.saturating_add(keep_free) {
        true => Ok(()),
        false => Err(Errno::ENOSPC.into()),
    }
}

/// Takes all the room at once, so that the pass is not spent on a file that will not fit.
pub(super) fn create(
    place: &Place,
    key: u32,
    size: u64,
    (limit, keep_free): (u64, u64),
) -> io::Result<()> {
    discard(place, key)?;
    admit(place, size, limit)?;
    let root = File::open(&place.root)?;
    check_free(&root, size, keep_free)?;
    let flags = OFlag::O_WRONLY | OFlag::O_CREAT | OFlag::O_EXCL;
    let part = open_file(&root, &name(key), flags)?;
    let length = size.try_into().map_err(|_| Errno::EINVAL);
    match length.and_then(|length| fallocate(&part, FallocateFlags::empty(), 0, length)) {
        Err(Errno::EOPNOTSUPP | Errno::EINVAL) => part.set_len(size)?,
        result => result?,
    }
    part.sync_all()?;
    root.sync_all()
}

pub(super) fn open(place: &Place, key: u32) -> io::Result<File> {
    open_file(&File::open(&place.root)?, &name(key), OFlag::O_RDWR)
}

pub(super) fn write(
    place: &Place,
    key: u32,
    (offset, data): (u64, &[u8]),
    keep_free: u64,
) -> io::Result<()> {
    let (part, length) = (open(place, key)?, data.len() as u64);
    let metadata = part.metadata()?;
    if offset.saturating_add(length) > metadata.len() {
        return Err(Errno::EFBIG.into());
    }
    // The file system could not set the room aside.
    if metadata.blocks() * 512 < metadata.len() {
        check_free(&part, length, keep_free)?;
    }
    part.write_all_at(data, offset)
}

/// A restart may repeat this, so it is no error if the part has its name already.
pub(super) fn commit(place: &Place, key: u32) -> io::Result<()> {
    let root = File::open(&place.root)?;
    let (folder, last) = open_parent(&place.root, place.below, true)?;
    match renameat(&root, name(key).as_str(), &folder, last) {
        Err(Errno::ENOENT) => drop(open_file(&folder, last, OFlag::O_RDONLY)?),
        result => result?,
    }
    folder.sync_all()?;
    root.sync_all()
}

pub(super) fn discard(place: &Place, key: u32) -> io::Result<()> {
    match fs::remove_file(place.root.join(name(key))) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        result => result,
    }
}

/// Removes the parts that a crash or a lost journal has left. `keys` are those still in use.
pub(super) fn sweep(root: &Path, keys: &[u8]) {
    let _ = walk(root, &mut |below, _| {
        let key = below
            .strip_prefix(PREFIX)
            .and_then(|it| it.parse::<u32>().ok());
        if key.is_some_and(|key| !keys.chunks(4).any(|it| it == key.to_be_bytes())) {
            let _ = fs::remove_file(root.join(below));
        }
        false
    });
}
