//! The folders of file transfers. One thread does all the work on them, so that a slow or full disk
//! delays nothing else.

mod entries;
mod outbox;
mod parts;
mod worker;

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use flightd_components::io::{self as model, Folder, FolderOp, MAX_FOLDER_DATA, Resources};
use flightd_drivers::StateFiles;
use flightd_drivers::folder::{open_below, open_file, open_parent};
use nix::errno::Errno;
use nix::fcntl::{OFlag, renameat};
use nix::unistd::{UnlinkatFlags, unlinkat};
use sha2::{Digest, Sha256};

use super::answers::errno;
use crate::config::file::path_buf;
use entries::stamp;
use outbox::Outbox;
pub(super) use worker::FolderThread;

/// A file is read in pieces of this size.
const PIECE: usize = 64 << 10;

/// Carries out [`FolderOp`]s. Its calls block.
pub struct Folders {
    folders: Vec<Folder>,
    /// For each folder, once it is needed.
    outboxes: Vec<Option<Outbox>>,
    journal_path: PathBuf,
    /// `None` while another daemon has it.
    journal: Option<StateFiles>,
    keep_free: u64,
}

/// Where a name leads.
struct Place<'a> {
    index: usize,
    root: PathBuf,
    below: &'a str,
}

impl Folders {
    /// For the folders of `resources`, if a component has asked for any work on them.
    pub fn new(resources: &Resources) -> Option<Self> {
        let journal = resources.journal.as_ref()?;
        Some(Self {
            folders: resources.folders.clone(),
            outboxes: resources.folders.iter().map(|_| None).collect(),
            journal_path: path_buf(&journal.path),
            journal: None,
            keep_free: journal.keep_free,
        })
    }

    /// Leaves the result in `answer`.
    pub fn carry_out(
        &mut self,
        op: FolderOp,
        data: &[u8],
        answer: &mut Vec<u8>,
    ) -> Result<(), model::Errno> {
        answer.clear();
        let parts = data.split_first();
        let (name, data) = parts
            .and_then(|(length, rest)| rest.split_at_checked((*length).into()))
            .unwrap_or_default();
        let result = text(name).and_then(|name| self.run(op, name, data, answer));
        result.map_err(|error| errno(&error))
    }

    fn run(
        &mut self,
        op: FolderOp,
        name: &str,
        data: &[u8],
        answer: &mut Vec<u8>,
    ) -> io::Result<()> {
        match op {
            FolderOp::Load => {
                let mut journal = StateFiles::new(&self.journal_path, MAX_FOLDER_DATA);
                let loaded = journal.load()?;
                self.journal = Some(journal);
                let is_lost = loaded.damaged && loaded.state.is_none();
                answer.extend(loaded.state.unwrap_or_default());
                if is_lost {
                    return Err(Errno::EBADMSG.into());
                }
            }
            FolderOp::Save => self.journal.as_mut().ok_or(Errno::EBUSY)?.write(data)?,
            FolderOp::Sweep => {
                for folder in self.folders.iter().filter(|it| it.writable) {
                    parts::sweep(&path_buf(&folder.path), data);
                }
            }
            FolderOp::Open => {
                let Place { root, below, .. } = self.find(name)?;
                let metadata = open_below(&root, below)?.metadata()?;
                answer.extend(metadata.len().to_be_bytes());
                answer.extend(stamp(below, &metadata).to_be_bytes());
            }
            FolderOp::Read {
                offset,
                length,
                stamp: wanted,
            } => {
                let Place { root, below, .. } = self.find(name)?;
                let file = open_below(&root, below)?;
                answer.resize(MAX_FOLDER_DATA.min(length as usize), 0);
                let read = file.read_exact_at(answer, offset);
                // Afterwards, since a write changes the time before it changes the bytes.
                unchanged(&file, below, wanted).and(read)?;
            }
            FolderOp::List { .. } if name.trim_matches('/').is_empty() => {
                entries::list_folders(&self.folders, answer);
            }
            FolderOp::List { limit } => {
                let Place { index, root, below } = self.find(name)?;
                if root.exists() || !below.is_empty() || !self.is_own(index) {
                    entries::list(&root, below, limit as usize, answer)?;
                }
            }
            FolderOp::Create { key, size } => {
                let (place, limit) = self.find_writable(name)?;
                parts::create(&place, key, size, (limit, self.keep_free))?;
            }
            FolderOp::Write { key, offset } => {
                let (place, _) = self.find_writable(name)?;
                parts::write(&place, key, (offset, data), self.keep_free)?;
            }
            FolderOp::Sync { key } => {
                parts::open(&self.find_writable(name)?.0, key)?.sync_data()?
            }
            FolderOp::Verify {
                key,
                size,
                checksum,
            } => {
                let part = parts::open(&self.find_writable(name)?.0, key)?;
                let mut checksum = flightd_wire::cfdp::Checksum::new(checksum);
                if size < part.metadata()?.len() {
                    part.set_len(size)?;
                }
                part.sync_all()?;
                read_all(&part, size, answer, &mut |piece| checksum.update(piece))?;
                answer.extend(checksum.value().to_be_bytes());
            }
            FolderOp::Commit { key } => parts::commit(&self.find_writable(name)?.0, key)?,
            FolderOp::Discard { key } => {
                if let Ok((place, _)) = self.find_writable(name) {
                    parts::discard(&place, key)?;
                }
            }
            FolderOp::Scan {
                newest_first,
                settles,
            } => {
                let Place { index, root, .. } = self.find(name)?;
                let room = model::MAX_NAME.saturating_sub(name.len() + 1);
                let order = (newest_first, settles);
                match self.outbox(index)?.scan(&root, room, order, data, answer) {
                    Err(_) if !root.exists() && self.is_own(index) => {}
                    result => result?,
                }
            }
            FolderOp::Retire { stamp, deletes } => {
                let place = self.find(name)?;
                let removed = deletes.then(|| remove(&place, Some(stamp)));
                if !matches!(removed, Some(Ok(()))) {
                    self.outbox(place.index)?.retire(stamp)?;
                }
                removed.transpose()?;
            }
            FolderOp::Remove => remove(&self.find(name)?, None)?,
            FolderOp::Rename => self.rename(name, text(data)?)?,
            FolderOp::Digest => {
                let Place { root, below, .. } = self.find(name)?;
                let (file, mut hash) = (open_below(&root, below)?, Sha256::new());
                let before = file.metadata()?;
                let read = read_all(&file, before.len(), answer, &mut |piece| hash.update(piece));
                unchanged(&file, below, stamp(below, &before)).and(read)?;
                answer.extend(before.len().to_be_bytes());
                answer.extend_from_slice(&hash.finalize());
            }
        }
        Ok(())
    }

    fn find<'a>(&self, name: &'a str) -> io::Result<Place<'a>> {
        let (index, below) = model::resolve(&self.folders, name).ok_or(Errno::EINVAL)?;
        let root = path_buf(&self.folders.get(index).ok_or(Errno::EINVAL)?.path);
        Ok(Place { index, root, below })
    }

    /// With the limit of its folder.
    fn find_writable<'a>(&self, name: &'a str) -> io::Result<(Place<'a>, u64)> {
        let place = self.find(name)?;
        match self.folders.get(place.index).filter(|it| it.writable) {
            Some(_) if place.below.is_empty() => Err(Errno::EISDIR.into()),
            Some(folder) => Ok((place, folder.bytes)),
            None => Err(Errno::EROFS.into()),
        }
    }

    /// Whether the daemon makes the folder with its first file, so that it counts as empty until then.
    fn is_own(&self, index: usize) -> bool {
        let state_dir = self.journal_path.parent();
        (self.folders.get(index))
            .is_some_and(|it| it.writable || path_buf(&it.path).parent() == state_dir)
    }

    fn outbox(&mut self, index: usize) -> io::Result<&mut Outbox> {
        let both = self.folders.get(index).zip(self.outboxes.get_mut(index));
        let (folder, slot) = both.ok_or(Errno::EINVAL)?;
        let outbox = match slot.take() {
            Some(outbox) => outbox,
            None => Outbox::load(&self.journal_path.join(format!("sent.{}", folder.name)))?,
        };
        Ok(slot.insert(outbox))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let ((from, _), (to, limit)) = (self.find_writable(from)?, self.find_writable(to)?);
        let (old_folder, old) = open_parent(&from.root, from.below, false)?;
        let size = open_file(&old_folder, old, OFlag::O_RDONLY)?
            .metadata()?
            .len();
        if from.index != to.index {
            parts::admit(&to, size, limit)?;
        }
        let (new_folder, new) = open_parent(&to.root, to.below, true)?;
        renameat(&old_folder, old, &new_folder, new)?;
        new_folder.sync_all()?;
        old_folder.sync_all()
    }
}

fn text(name: &[u8]) -> io::Result<&str> {
    std::str::from_utf8(name).map_err(|_| Errno::EINVAL.into())
}

fn unchanged(file: &File, below: &str, wanted: u64) -> io::Result<()> {
    match stamp(below, &file.metadata()?) == wanted {
        true => Ok(()),
        false => Err(Errno::ESTALE.into()),
    }
}

/// Hands `take` the first `size` bytes of `file`, and leaves `buffer` empty.
fn read_all(
    file: &File,
    size: u64,
    buffer: &mut Vec<u8>,
    take: &mut dyn FnMut(&[u8]),
) -> io::Result<()> {
    for offset in (0..size).step_by(PIECE) {
        buffer.resize((size - offset).min(PIECE as u64) as usize, 0);
        file.read_exact_at(buffer, offset)?;
        take(buffer);
    }
    buffer.clear();
    Ok(())
}

/// Removes an entry, or with a stamp only that version of a file.
fn remove(place: &Place, version: Option<u64>) -> io::Result<()> {
    let (folder, name) = open_parent(&place.root, place.below, false)?;
    if let Some(stamp) = version {
        unchanged(
            &open_file(&folder, name, OFlag::O_RDONLY)?,
            place.below,
            stamp,
        )?;
    }
    match unlinkat(&folder, name, UnlinkatFlags::NoRemoveDir) {
        Err(Errno::EISDIR) => unlinkat(&folder, name, UnlinkatFlags::RemoveDir)?,
        result => result?,
    }
    folder.sync_all()
}

/// Makes `root` if it is missing, so that a power cut cannot lose it.
fn make_root(root: &Path) -> io::Result<()> {
    if !root.is_dir() {
        std::fs::create_dir_all(root)?;
        File::open(root.join(".."))?.sync_all()?;
    }
    Ok(())
}
