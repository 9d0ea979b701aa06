//! A release's folder as one string of bytes, which is what is hashed and patched.
//!
//! The files follow one another in the order of their names. Each is the length of its name (`u8`),
//! the name, whether it is executable (`u8`), its size (`u32`, big-endian) and its contents.

use std::fs::{self, File, Permissions};
use std::io::{self, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use flightd_components::update::Refusal;
use sha2::{Digest as _, Sha256};

use crate::error::{Error, Result, require};
use crate::manifest::Digest;

/// The most bytes in an archive.
pub const MAX_BYTES: usize = 64 << 20;
/// The most files in it.
pub const MAX_FILES: usize = 1024;
/// The name of the daemon.
pub const DAEMON: &str = "flightd";
/// The name of its configuration.
pub const CONFIGURATION: &str = "flightd.toml";
/// The name of its fallback, which a release need not have.
pub const FALLBACK: &str = "fallback.toml";

/// One file of an archive.
#[derive(Debug, PartialEq)]
pub struct Entry<'a> {
    /// Its path below the folder.
    pub name: &'a str,
    /// Whether it may be run.
    pub executable: bool,
    /// Its contents.
    pub bytes: &'a [u8],
}

/// The files of a folder.
#[derive(Debug)]
pub struct Listing {
    root: PathBuf,
    /// Their paths below it, in order.
    pub names: Vec<String>,
    /// What is no part of a release.
    pub left_out: Vec<String>,
}

/// Hidden files, and the caches that Python leaves beside a script, are no part of a release.
fn is_left_out(part: &str) -> bool {
    part.starts_with('.') || part == "__pycache__"
}

fn is_name(name: &str) -> bool {
    let is_part = |part: &str| !part.is_empty() && !is_left_out(part);
    name.len() <= 255 && name.split('/').all(is_part) && !name.contains(char::is_control)
}

fn unreadable(path: &Path) -> impl Fn(io::Error) -> Error {
    move |error| {
        Error::new(
            Refusal::Storage,
            format_args!("cannot read {path:?}: {error}"),
        )
    }
}

impl Listing {
    /// Of the folder `root`. A symbolic link stands for the file that it leads to.
    pub fn of(root: &Path) -> Result<Self> {
        let (mut names, mut left_out) = (Vec::new(), Vec::new());
        let mut folders = vec![String::new()];
        while let Some(prefix) = folders.pop() {
            let folder = root.join(&prefix);
            for entry in fs::read_dir(&folder).map_err(unreadable(&folder))? {
                let entry = entry.map_err(unreadable(&folder))?;
                let (part, path) = (entry.file_name(), entry.path());
                let name = format!("{prefix}{}", part.to_string_lossy());
                if is_left_out(&part.to_string_lossy()) {
                    left_out.push(name);
                    continue;
                }
                let cause = format_args!(
                    "{path:?}: a name must be UTF-8 of up to 255 bytes, without control characters"
                )
                .to_string();
                require(
                    part.to_str().is_some() && is_name(&name),
                    Refusal::NotARelease,
                    cause,
                )?;
                if entry.file_type().map_err(unreadable(&path))?.is_dir() {
                    folders.push(name + "/");
                    continue;
                }
                let is_file = fs::metadata(&path).map_err(unreadable(&path))?.is_file();
                require(
                    is_file,
                    Refusal::NotARelease,
                    format_args!("{path:?} is not a regular file"),
                )?;
                names.push(name);
                let has_room = names.len() <= MAX_FILES;
                require(
                    has_room,
                    Refusal::TooLarge,
                    format_args!("{root:?} has more than {MAX_FILES} files"),
                )?;
            }
        }
        names.sort();
        left_out.sort();
        Ok(Self {
            root: root.into(),
            names,
            left_out,
        })
    }

    fn write(&self, to: &mut dyn Write) -> Result {
        let mut total = 0;
        for name in &self.names {
            let path = self.root.join(name);
            let file = File::open(&path).map_err(unreadable(&path))?;
            let metadata = file.metadata().map_err(unreadable(&path))?;
            total += metadata.len() + name.len() as u64 + 6;
            let (root, most) = (&self.root, MAX_BYTES >> 20);
            require(
                total <= MAX_BYTES as u64,
                Refusal::TooLarge,
                format_args!("{root:?} holds more than {most} MiB"),
            )?;
            let executable = name == DAEMON || metadata.permissions().mode() & 0o100 != 0;
            to.write_all(&header(name, executable, metadata.len() as u32))?;
            let copied = io::copy(&mut file.take(metadata.len()), to).map_err(unreadable(&path))?;
            require(
                copied == metadata.len(),
                Refusal::Storage,
                format_args!("{path:?} has changed while it was read"),
            )?;
        }
        Ok(())
    }

    /// The archive of the files.
    pub fn archive(&self) -> Result<Vec<u8>> {
        let mut archive = Vec::new();
        self.write(&mut archive).map(|()| archive)
    }

    /// The digest of that archive, which is not held in memory for this.
    pub(crate) fn digest(&self) -> Result<Digest> {
        let mut hasher = Sha256::new();
        self.write(&mut hasher)
            .map(|()| Digest(hasher.finalize().into()))
    }
}

/// What stands before the contents of a file.
pub fn header(name: &str, executable: bool, size: u32) -> Vec<u8> {
    [
        &[name.len() as u8],
        name.as_bytes(),
        &[executable.into()],
        &size.to_be_bytes(),
    ]
    .concat()
}

fn take_entry<'a>(from: &mut &'a [u8]) -> Option<Entry<'a>> {
    let (length, rest) = from.split_first()?;
    let (name, rest) = rest.split_at_checked((*length).into())?;
    let (&[mode @ (0 | 1), a, b, c, d], rest) = rest.split_first_chunk()? else {
        return None;
    };
    let (bytes, rest) = rest.split_at_checked(u32::from_be_bytes([a, b, c, d]) as usize)?;
    *from = rest;
    let name = std::str::from_utf8(name).ok().filter(|it| is_name(it))?;
    Some(Entry {
        name,
        executable: mode == 1,
        bytes,
    })
}

/// The files of an archive. No name leads out of the folder, and none comes twice.
pub fn entries(mut archive: &[u8]) -> Result<Vec<Entry<'_>>> {
    let mut entries: Vec<Entry> = Vec::new();
    while !archive.is_empty() {
        require(
            entries.len() < MAX_FILES,
            Refusal::TooLarge,
            "it has too many files",
        )?;
        let entry = take_entry(&mut archive)
            .filter(|entry| entries.last().is_none_or(|last| last.name < entry.name));
        entries.push(
            entry.ok_or_else(|| {
                Error::new(Refusal::NotARelease, "its list of files is malformed")
            })?,
        );
    }
    for name in [DAEMON, CONFIGURATION] {
        let is_there = entries.iter().any(|it| it.name == name);
        require(
            is_there,
            Refusal::NotARelease,
            format_args!("it has no file {name}"),
        )?;
    }
    Ok(entries)
}

/// Makes the new folder `root` with these files, which everybody can read. All is on the disk when it returns.
pub(crate) fn unpack<'a>(
    entries: impl Iterator<Item = &'a Entry<'a>>,
    root: &Path,
) -> io::Result<()> {
    let mut folders = Vec::new();
    for entry in entries {
        let path = root.join(entry.name);
        let above: Vec<_> = path
            .ancestors()
            .skip(1)
            .take_while(|it| it.starts_with(root))
            .collect();
        for folder in above.into_iter().rev().filter(|it| !it.exists()) {
            fs::create_dir(folder)?;
            fs::set_permissions(folder, Permissions::from_mode(0o755))?;
            folders.push(folder.to_owned());
        }
        let mut file = File::create_new(path)?;
        file.write_all(entry.bytes)?;
        file.set_permissions(Permissions::from_mode(if entry.executable {
            0o755
        } else {
            0o644
        }))?;
        file.sync_all()?;
    }
    folders.iter().try_for_each(|it| File::open(it)?.sync_all())
}
