//! The folders that the ground can reach, and the names of the files in them.

use alloc::string::String;

use super::io::FilePath;

/// The most bytes in a file's name, with the name of its folder.
pub const MAX_NAME: usize = 128;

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
