//! The file that is uploaded: a manifest of seven lines, minisign's signature of four, and the patch.

use std::fmt;

use flightd_components::update::Refusal;
use minisign_verify::{PublicKey, Signature};
use sha2::{Digest as _, Sha256};

use crate::archive::MAX_BYTES;
use crate::error::{Error, Result, require};

const MAGIC: &str = "flightd release ";
/// The most bytes of the manifest and its signature together.
pub const MAX_HEAD: usize = 4096;
/// The most bytes in a patch. What does not compress grows a little.
pub const MAX_PATCH: usize = MAX_BYTES + (1 << 20);
/// The architecture of a daemon that is a script.
pub const ANY_ARCHITECTURE: &str = "any";

/// A SHA-256.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Digest(pub [u8; 32]);

impl Digest {
    /// That of `bytes`.
    pub fn of(bytes: &[u8]) -> Self {
        Self(Sha256::digest(bytes).into())
    }

    /// The part of it that telemetry has.
    pub fn short(self) -> [u8; 4] {
        let [a, b, c, d, ..] = self.0;
        [a, b, c, d]
    }

    fn parse(text: &str) -> Option<Self> {
        hex::FromHex::from_hex(text).ok().map(Self)
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(&hex::encode(self.0))
    }
}

/// The size and the digest of some bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Summary(pub usize, pub Digest);

impl Summary {
    /// That of `bytes`.
    pub fn of(bytes: &[u8]) -> Self {
        Self(bytes.len(), Digest::of(bytes))
    }

    fn parse(text: &str) -> Option<Self> {
        let (size, digest) = text.split_once(' ')?;
        Some(Self(size.parse().ok()?, Digest::parse(digest)?))
    }
}

/// What is signed.
#[derive(Clone, Debug, PartialEq)]
pub struct Manifest {
    /// The name of the craft.
    pub craft: String,
    /// What [`architecture`] says of its daemon.
    pub architecture: String,
    /// It rises from one release to the next, from 1.
    pub serial: u32,
    /// The archive of the release.
    pub files: Summary,
    /// The archive that the patch applies to, unless the release is whole.
    pub base: Option<Digest>,
    /// The patch.
    pub patch: Summary,
}

impl fmt::Display for Manifest {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self {
            craft,
            architecture,
            serial,
            files,
            base,
            patch,
        } = self;
        writeln!(
            f,
            "{MAGIC}1\ncraft {craft}\narchitecture {architecture}\nserial {serial}"
        )?;
        writeln!(f, "files {} {}", files.0, files.1)?;
        writeln!(
            f,
            "base {}",
            base.map_or("none".into(), |it| it.to_string())
        )?;
        writeln!(f, "patch {} {}", patch.0, patch.1)
    }
}

impl Manifest {
    fn parse(text: &str) -> Option<Self> {
        let mut lines = text.lines().skip(1);
        let mut value = |key: &str| lines.next()?.strip_prefix(key)?.strip_prefix(' ');
        Some(Self {
            craft: value("craft")?.into(),
            architecture: value("architecture")?.into(),
            serial: value("serial")?.parse().ok().filter(|it| *it > 0)?,
            files: Summary::parse(value("files")?)?,
            base: match value("base")? {
                "none" => None,
                digest => Some(Digest::parse(digest)?),
            },
            patch: Summary::parse(value("patch")?)?,
        })
    }
}

/// The start of an uploaded file. Nothing in it is verified yet.
#[derive(Debug)]
pub struct Head<'a> {
    /// The manifest as it was signed.
    pub text: &'a str,
    /// Its signature.
    pub signature: &'a str,
}

fn take_lines<'a>(from: &mut &'a [u8], count: usize) -> Option<&'a str> {
    let lines = from.split_inclusive(|it| *it == b'\n').take(count);
    let (taken, rest) = from.split_at_checked(lines.map(<[u8]>::len).sum())?;
    *from = rest;
    std::str::from_utf8(taken)
        .ok()
        .filter(|it| it.matches('\n').count() == count)
}

impl<'a> Head<'a> {
    /// That of the file which begins with `bytes`.
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let mut rest = bytes.get(..MAX_HEAD).unwrap_or(bytes);
        let version = rest.strip_prefix(MAGIC.as_bytes());
        require(
            version.is_some(),
            Refusal::NotARelease,
            "it is not a release (flightctl release pack makes one)",
        )?;
        let is_known = version.is_some_and(|it| it.starts_with(b"1\n"));
        require(
            is_known,
            Refusal::NotARelease,
            "it has a later format, or was copied as text",
        )?;
        match (take_lines(&mut rest, 7), take_lines(&mut rest, 4)) {
            (Some(text), Some(signature)) => Ok(Self { text, signature }),
            _ => Err(Error::new(
                Refusal::NotARelease,
                "its manifest is truncated",
            )),
        }
    }

    /// Where the patch begins.
    pub fn size(&self) -> usize {
        self.text.len() + self.signature.len()
    }

    /// The manifest, for a ground that has no public key.
    pub fn unverified(&self) -> Result<Manifest> {
        let manifest = Manifest::parse(self.text);
        let manifest = manifest
            .ok_or_else(|| Error::new(Refusal::NotARelease, "its manifest is malformed"))?;
        let fits = manifest.files.0 <= MAX_BYTES && manifest.patch.0 <= MAX_PATCH;
        require(
            fits,
            Refusal::TooLarge,
            format_args!("it holds more than {} MiB", MAX_BYTES >> 20),
        )?;
        Ok(manifest)
    }

    /// The manifest, if one of `keys` has signed it.
    pub fn verify(&self, keys: &[PublicKey]) -> Result<Manifest> {
        let is_signed = Signature::decode(self.signature).is_ok_and(|signature| {
            keys.iter()
                .any(|key| key.verify(self.text.as_bytes(), &signature, false).is_ok())
        });
        require(
            is_signed,
            Refusal::Signature,
            "no key on board has signed this manifest",
        )?;
        self.unverified()
    }
}

/// The processor that a program which begins with `bytes` is for.
pub fn architecture(bytes: &[u8]) -> Option<String> {
    if bytes.starts_with(b"#!") {
        return Some(ANY_ARCHITECTURE.into());
    }
    // The class, the byte order and `e_machine` of an ELF header.
    let [0x7F, b'E', b'L', b'F', class, order, .., low, high] = *bytes.first_chunk::<20>()? else {
        return None;
    };
    Some(match (class, order, u16::from_le_bytes([low, high])) {
        (1, 1, 40) => "arm".into(),
        (2, 1, 62) => "x86_64".into(),
        (2, 1, 183) => "aarch64".into(),
        (.., machine) => format!("elf-{class}-{order}-{machine}"),
    })
}
