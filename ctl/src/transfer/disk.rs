//! The engine's jobs on the ground's files.

use std::fs::{self, File, Metadata};
use std::io::{self, Read, Write};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::Path;

use flightd_components::cfdp::{ChecksumType, MAX_READ, Op};
use flightd_wire::Fingerprint;
use flightd_wire::cfdp::Checksum;
use nix::errno::Errno;
use nix::libc::{O_NOFOLLOW, O_NONBLOCK};
use nix::sys::statvfs::fstatvfs;

/// The folder that `path` is in.
pub fn folder_of(path: &Path) -> &Path {
    let folder = path.parent().filter(|it| !it.as_os_str().is_empty());
    folder.unwrap_or(Path::new("."))
}

fn rename(from: &Path, to: &Path) -> io::Result<()> {
    fs::rename(from, to)?;
    File::open(folder_of(to))?.sync_all()
}

/// Replaces the file at `path`, atomically and durably.
pub fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let new = path.with_extension("new");
    let mut file = File::create(&new)?;
    file.write_all(bytes)?;
    file.sync_all()?;
    rename(&new, path)
}

/// Opens a regular file. It never waits for the other end of a FIFO.
pub fn open_source(path: &Path) -> io::Result<File> {
    let file = File::options()
        .read(true)
        .custom_flags(O_NONBLOCK)
        .open(path)?;
    match file.metadata()?.is_file() {
        true => Ok(file),
        false => Err(io::Error::other("it is not a regular file")),
    }
}

fn stamp_of(metadata: &Metadata) -> u64 {
    let mut print = Fingerprint::default();
    for number in [
        metadata.ino(),
        metadata.len(),
        metadata.mtime() as u64,
        metadata.mtime_nsec() as u64,
        // `cp -p` can give other bytes the same inode, size and time.
        metadata.ctime() as u64,
        metadata.ctime_nsec() as u64,
    ] {
        print.add(&number.to_be_bytes());
    }
    print.0
}

/// Does a sender's job.
pub fn read_source(path: &Path, op: Op) -> io::Result<Vec<u8>> {
    let file = open_source(path)?;
    let Op::Read {
        offset,
        length,
        stamp,
    } = op
    else {
        let metadata = file.metadata()?;
        return Ok([metadata.len(), stamp_of(&metadata)]
            .map(u64::to_be_bytes)
            .concat());
    };
    let mut bytes = vec![0; length as usize];
    let read = file.read_exact_at(&mut bytes, offset);
    match stamp_of(&file.metadata()?) == stamp {
        true => read.map(|()| bytes),
        false => Err(io::Error::other("it has changed since the transfer began")),
    }
}

pub fn checksum_of(mut file: &File, algorithm: ChecksumType) -> io::Result<u32> {
    let (mut checksum, mut block) = (Checksum::new(algorithm), vec![0; MAX_READ]);
    loop {
        match file.read(&mut block)? {
            0 => return Ok(checksum.value()),
            count => checksum.update(block.get(..count).unwrap_or_default()),
        }
    }
}

/// Does a receiver's job on `part`, which becomes the file at `path`.
pub fn write_part(part: &Path, path: &Path, op: Op) -> io::Result<Vec<u8>> {
    let mut options = File::options();
    options.read(true).write(true).custom_flags(O_NOFOLLOW);
    match op {
        Op::Create { size } => {
            let disk = fstatvfs(options.create(true).truncate(true).open(part)?)?;
            if u128::from(disk.blocks_available()) * u128::from(disk.fragment_size()) < size.into()
            {
                return Err(Errno::ENOSPC.into());
            }
        }
        Op::Write { offset, data } => options.open(part)?.write_all_at(&data, offset)?,
        Op::Sync => options.open(part)?.sync_data()?,
        Op::Verify { checksum, .. } => {
            let file = options.open(part)?;
            file.sync_all()?;
            return Ok(checksum_of(&file, checksum)?.to_be_bytes().into());
        }
        Op::Commit if !part.exists() && path.is_file() => {}
        Op::Commit => rename(part, path)?,
        Op::Discard => fs::remove_file(part)?,
        _ => return Err(Errno::EINVAL.into()),
    }
    Ok(Vec::new())
}
