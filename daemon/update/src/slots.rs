//! The releases on the disk: a folder for each, named by its serial number.
//!
//! A folder gets that name only once it is whole and synced. Beside the release's files it holds
//! `.manifest` and `.manifest.minisig`.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

use flightd_components::update::Refusal;
use flightd_drivers::folder::open_below;
use minisign_verify::PublicKey;
use nix::sys::statvfs::statvfs;

use crate::archive::{self, CONFIGURATION, DAEMON, Entry, Listing};
use crate::error::{Error, Result, require};
use crate::manifest::{ANY_ARCHITECTURE, Digest, Head, MAX_HEAD, Manifest, architecture};
use crate::policy::Policy;
use crate::{Paths, keys, patch, state_dir};

const MANIFEST: &str = ".manifest";
const SIGNATURE: &str = ".manifest.minisig";
/// A folder that is being unpacked or deleted.
const PARTIAL: &str = "partial";
/// An installation leaves this much of the disk to the daemon's state.
const RESERVE: u64 = 4 << 20;

pub(crate) struct Slots<'a> {
    paths: &'a Paths,
    keys: Vec<PublicKey>,
}

fn read_up_to(file: &mut File, limit: usize, bytes: &mut Vec<u8>) -> io::Result<()> {
    file.take(limit.saturating_sub(bytes.len()) as u64)
        .read_to_end(bytes)
        .map(drop)
}

fn start_of(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    read_up_to(&mut File::open(path)?, MAX_HEAD, &mut bytes).map(|()| bytes)
}

impl<'a> Slots<'a> {
    pub(crate) fn new(paths: &'a Paths) -> Self {
        Self {
            paths,
            keys: keys::load(&paths.keys),
        }
    }

    fn manifest(&self, serial: u32) -> Result<Manifest> {
        let read = |name| start_of(&self.paths.folder(serial).join(name));
        let manifest =
            Head::parse(&[read(MANIFEST)?, read(SIGNATURE)?].concat())?.verify(&self.keys)?;
        require(
            manifest.serial == serial,
            Refusal::Altered,
            "it is another release",
        )?;
        Ok(manifest)
    }

    /// The digest of a release whose signature and files are intact. The factory copy has no signature.
    pub(crate) fn verify(&self, serial: u32) -> Result<Digest> {
        let manifest = (serial != 0).then(|| self.manifest(serial)).transpose()?;
        let digest = Listing::of(&self.paths.folder(serial))?.digest()?;
        let is_intact = manifest.is_none_or(|it| it.files.1 == digest);
        require(
            is_intact,
            Refusal::Altered,
            "its files are not those that were signed",
        )?;
        Ok(digest)
    }

    fn serials(&self) -> Vec<u32> {
        let entries = fs::read_dir(&self.paths.releases)
            .into_iter()
            .flatten()
            .flatten();
        entries
            .filter_map(|it| it.file_name().to_str()?.parse().ok().filter(|it| *it != 0))
            .collect()
    }

    /// The archive with this digest: of a release, of the factory copy, or of its daemon and configuration alone.
    fn base(&self, wanted: Digest) -> Result<Vec<u8>> {
        let list = |serial| Listing::of(&self.paths.folder(serial)).ok();
        let bare = list(0).map(|mut it| {
            it.names
                .retain(|name| name == DAEMON || name == CONFIGURATION);
            it
        });
        let mut listings = self
            .serials()
            .into_iter()
            .chain([0])
            .filter_map(list)
            .chain(bare);
        let base = listings.find_map(|it| it.archive().ok().filter(|it| Digest::of(it) == wanted));
        base.ok_or_else(|| {
            let mut error = Error::new(
                Refusal::WrongBase,
                format_args!("no release on board has the digest {wanted}"),
            );
            error.wanted = wanted.short();
            error
        })
    }

    /// Whether it is for this craft, and newer than all that were installed. The last of those may come again.
    fn admit(&self, manifest: &Manifest, craft: &str, policy: &Policy) -> Result {
        let Manifest {
            serial,
            craft: signed_for,
            architecture: built_for,
            ..
        } = manifest;
        require(
            signed_for == craft,
            Refusal::OtherCraft,
            format_args!("it is for {signed_for}, and this is {craft}"),
        )?;
        let own = architecture(&start_of(Path::new("/proc/self/exe"))?).unwrap_or_default();
        let runs_here = [&*own, ANY_ARCHITECTURE].contains(&&**built_for);
        require(
            runs_here,
            Refusal::OtherArchitecture,
            format_args!("it is for {built_for}, and this is {own}"),
        )?;
        // The folders count too, in case the ledger is lost.
        let highest = self
            .serials()
            .into_iter()
            .fold(policy.ledger.highest, u32::max);
        let is_again = *serial == highest
            && *serial != policy.run.release
            && self
                .manifest(highest)
                .is_ok_and(|it| it.files == manifest.files);
        require(
            *serial > highest || is_again,
            Refusal::NotNewer,
            format_args!("it is release {serial}, and release {highest} was installed"),
        )
    }

    /// Verifies the upload at the path `below` of `folder`, and unpacks it. The file is read once, into
    /// memory, so its owner cannot change it between the check and the use.
    pub(crate) fn install(
        &self,
        craft: &str,
        (folder, below): (&str, &str),
        policy: &Policy,
    ) -> Result<Manifest> {
        let unreadable = |error| {
            Error::new(
                Refusal::NoFile,
                format_args!("cannot read {below} in {folder}: {error}"),
            )
        };
        let mut file = open_below(Path::new(folder), below).map_err(unreadable)?;
        let mut start = Vec::new();
        read_up_to(&mut file, MAX_HEAD, &mut start).map_err(unreadable)?;
        let head = Head::parse(&start)?;
        let manifest = head.verify(&self.keys)?;
        self.admit(&manifest, craft, policy)?;
        let mut patch = start.get(head.size()..).unwrap_or_default().to_vec();
        read_up_to(&mut file, manifest.patch.0 + 1, &mut patch).map_err(unreadable)?;
        patch::check(&manifest, &patch)?;
        if self.verify(manifest.serial).is_ok() {
            // A power cut may have come between the rename and its sync.
            File::open(&self.paths.releases)?.sync_all()?;
            return Ok(manifest);
        }

        let base = manifest.base.map(|it| self.base(it)).transpose()?;
        let archive = patch::apply(&manifest, base.as_deref(), &patch)?;
        drop((base, patch));
        let mut entries = archive::entries(&archive)?;
        state_dir::check(&entries, &self.paths.folder(policy.run.release))?;
        let signed = [(MANIFEST, head.text), (SIGNATURE, head.signature)];
        entries.extend(signed.map(|(name, text)| Entry {
            name,
            executable: false,
            bytes: text.as_bytes(),
        }));
        let unpacked = self.unpack(manifest.serial, &entries);
        let _ = self.remove_partial();
        unpacked.map(|()| manifest)
    }

    fn unpack(&self, serial: u32, entries: &[Entry]) -> Result {
        let (releases, folder) = (&self.paths.releases, self.paths.folder(serial));
        self.remove_partial()?;
        let disk = statvfs(releases).map_err(io::Error::from)?;
        // The types of these fields differ between processors.
        #[allow(clippy::useless_conversion)]
        let [blocks, block] = [
            u64::from(disk.blocks_available()),
            u64::from(disk.fragment_size()),
        ];
        let needed = entries
            .iter()
            .map(|it| it.bytes.len() as u64 + block)
            .sum::<u64>()
            + RESERVE;
        require(
            needed <= blocks * block,
            Refusal::NoRoom,
            format_args!("it needs {} KiB free", needed >> 10),
        )?;
        if folder.exists() {
            self.remove(serial)?;
        }
        archive::unpack(entries.iter(), &releases.join(PARTIAL))?;
        fs::rename(releases.join(PARTIAL), folder)?;
        Ok(File::open(releases)?.sync_all()?)
    }

    fn remove_partial(&self) -> io::Result<()> {
        match fs::remove_dir_all(self.paths.releases.join(PARTIAL)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            result => result,
        }
    }

    fn remove(&self, serial: u32) -> io::Result<()> {
        self.remove_partial()?;
        fs::rename(self.paths.folder(serial), self.paths.releases.join(PARTIAL))?;
        self.remove_partial()
    }

    /// Deletes the releases that nothing can return to.
    pub(crate) fn tidy(&self, policy: &Policy) -> io::Result<()> {
        let mut unused = self.serials().into_iter().filter(|it| !policy.keeps(*it));
        unused.try_for_each(|serial| self.remove(serial))
    }
}
