//! The folders that the ground can reach, and the names of the files in them.

use alloc::string::String;

use flightd_wire::cfdp::ChecksumType;

use super::io::FilePath;
use crate::{Text, record};

/// The most bytes in a file's name, with the name of its folder.
pub const MAX_NAME: usize = 120;
/// The most bytes of data in a [`FolderOp`].
pub const MAX_FOLDER_DATA: usize = 513 << 10;
/// Where the state is, unless the configuration has `state_dir`.
pub const STATE_DIR: &str = "/var/lib/flightd";

/// A folder that the ground can reach.
#[derive(Clone, Debug)]
pub struct Folder {
    /// What stands before the first slash in the names of its files.
    pub name: String,
    /// Where it is.
    pub path: FilePath,
    /// Whether it takes uploads.
    pub writable: bool,
    /// The most that uploads may fill it to.
    pub bytes: u64,
    /// The file, line and key of the configuration, as an error opens with them.
    pub origin: String,
}

/// What the work on the folders needs besides them.
#[derive(Clone, Debug)]
pub struct Journal {
    /// The folder that holds the progress of transfers, and what has been sent.
    pub path: FilePath,
    /// No upload leaves fewer bytes free on its file system.
    pub keep_free: u64,
}

/// Work on the folders. The request's data is a name behind its length byte, and then what is said here.
///
/// A *stamp* stands for one version of a file. A *part* is the hidden file into which the upload
/// with the number `key` is written.
#[derive(Clone, Copy, Debug, PartialEq)]
#[allow(missing_docs)]
pub enum FolderOp {
    /// Give what was last saved.
    Load,
    /// Replace that with the data, atomically and durably.
    Save,
    /// Remove all parts, except those whose keys are the data.
    Sweep,
    /// Give the size and the stamp.
    Open,
    /// Give these bytes, or `ESTALE` if the file has another stamp.
    Read {
        offset: u64,
        length: u32,
        stamp: u64,
    },
    /// Give at most so many bytes of lines like `a.bin,false,1234,1790000000`.
    List { limit: u32 },
    /// Make the part, if the folder's limits allow it.
    Create { key: u32, size: u64 },
    /// Write the data to the part.
    Write { key: u32, offset: u64 },
    /// Make what was written durable.
    Sync { key: u32 },
    /// The same, and give the part's checksum.
    Verify {
        key: u32,
        size: u64,
        checksum: ChecksumType,
    },
    /// Give the part its name, durably.
    Commit { key: u32 },
    /// Remove the part.
    Discard { key: u32 },
    /// Give the [`Backlog`], without the files whose stamps are the data. If `settles`, the files that
    /// are as they were at the last such scan count as finished.
    Scan { newest_first: bool, settles: bool },
    /// Leave this version out of all later scans, and delete it if so asked.
    Retire { stamp: u64, deletes: bool },
    /// Remove a file or an empty folder.
    Remove,
    /// Give a file the name that is the data.
    Rename,
    /// Give the size and the SHA-256.
    Digest,
}

record! {
    /// What a folder has still to send.
    pub struct Backlog {
        /// How many files.
        pub unsent: u32,
        /// How many more are left out for their names.
        pub unreachable: u32,
        /// The next finished one as a path below the folder, or nothing.
        pub next: Text<MAX_NAME>,
        /// Its stamp.
        pub stamp: u64,
    }
}

/// Whether `part` may stand between the slashes of a name. A leading dot marks a file that is
/// still being written, and also rules out `..`.
pub fn is_name_part(part: &str) -> bool {
    !part.is_empty() && !part.starts_with('.') && !part.contains(char::is_control)
}

/// The index of the folder that `name` begins with, and the path below it, which may be empty.
/// One slash may stand at either end.
pub fn resolve<'a>(folders: &[Folder], name: &'a str) -> Option<(usize, &'a str)> {
    let name = name.strip_prefix('/').unwrap_or(name);
    let name = name.strip_suffix('/').unwrap_or(name);
    let (folder, below) = name.split_once('/').unwrap_or((name, ""));
    let is_it = |it: &Folder| it.name.eq_ignore_ascii_case(folder);
    let is_valid = name.len() <= MAX_NAME && name.split('/').all(is_name_part);
    Some((folders.iter().position(is_it)?, below)).filter(|_| is_valid)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_reaches_only_what_is_below_a_folder_and_not_hidden() {
        let folders = [Folder {
            name: "inbox".into(),
            path: "/x".into(),
            writable: true,
            bytes: 0,
            origin: String::new(),
        }];
        for name in ["inbox/a/b c", "/inbox/a/b c", "INBOX/a/b c/"] {
            assert_eq!(resolve(&folders, name), Some((0, "a/b c")));
        }
        assert_eq!(resolve(&folders, "/inbox/"), Some((0, "")));
        let long = format!("inbox/{}", "x".repeat(MAX_NAME - 5));
        let refused = "|/|../x|/etc/passwd|inbox/..|inbox/../x|inbox/a/../../x|inbox//x|//inbox/x|inbox/.x|inbox/./x|inbox/a\0|inbox/a\n|inboxes/x";
        for name in refused.split('|').chain([&*long]) {
            assert_eq!(resolve(&folders, name), None, "{name:?}");
        }
    }
}
