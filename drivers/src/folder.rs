//! Files below a folder, reached without following a symbolic link. These calls block, so they
//! belong on a worker thread.

use std::fs::File;
use std::io;
use std::path::Path;

use nix::errno::Errno;
use nix::fcntl::{OFlag, openat};
use nix::sys::stat::{Mode, mkdirat};

/// Opens the entry `name` of `folder`, unless it is a symbolic link. It never waits for the other
/// end of a FIFO.
pub fn open_in(folder: &File, name: &str, flags: OFlag) -> io::Result<File> {
    if name == ".." || name.contains('/') {
        return Err(Errno::EINVAL.into());
    }
    let flags = flags | OFlag::O_NOFOLLOW | OFlag::O_NONBLOCK | OFlag::O_NOCTTY | OFlag::O_CLOEXEC;
    Ok(openat(folder, name, flags, Mode::from_bits_truncate(0o666))?.into())
}

/// The same for an entry that must be a regular file. Any other gives `EISDIR`.
pub fn open_file(folder: &File, name: &str, flags: OFlag) -> io::Result<File> {
    let file = open_in(folder, name, flags)?;
    match file.metadata()?.is_file() {
        true => Ok(file),
        false => Err(Errno::EISDIR.into()),
    }
}

/// Opens the folder that holds `below`, and gives the last part of that path too. If `creates`,
/// it makes the missing folders between `root` and there.
pub fn open_parent<'a>(root: &Path, below: &'a str, creates: bool) -> io::Result<(File, &'a str)> {
    let mut folder = File::open(root.join("."))?;
    let mut parts = below.split('/');
    let last = parts.next_back().unwrap_or_default();
    for part in parts {
        if creates && mkdirat(&folder, part, Mode::from_bits_truncate(0o777)).is_ok() {
            folder.sync_all()?;
        }
        folder = open_in(&folder, part, OFlag::O_DIRECTORY)?;
    }
    Ok((folder, last))
}

/// Opens the regular file at the path `below` of `root` for reading.
pub fn open_below(root: &Path, below: &str) -> io::Result<File> {
    let (folder, name) = open_parent(root, below, false)?;
    open_file(&folder, name, OFlag::O_RDONLY)
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn only_regular_files_below_the_root_are_opened() {
        let outside = tempfile::tempdir().unwrap();
        let root = outside.path().join("root");
        fs::create_dir_all(root.join("sub")).unwrap();
        fs::write(root.join("sub/file"), "in").unwrap();
        fs::write(outside.path().join("secret"), "out").unwrap();
        symlink(outside.path(), root.join("up")).unwrap();
        symlink("../secret", root.join("link")).unwrap();
        nix::unistd::mkfifo(&root.join("fifo"), Mode::S_IRWXU).unwrap();

        let file = open_below(&root, "sub/file").unwrap();
        assert_eq!(io::read_to_string(file).unwrap(), "in");
        for name in ["up/secret", "link", "../secret", "/sub/file", "sub", "fifo"] {
            assert!(open_below(&root, name).is_err(), "{name}");
        }
    }
}
