//! The difference between two archives.
//!
//! A patch is an LZMA2 stream with a dictionary of 4 MiB. Without a base it holds the archive. With
//! one it holds how many bytes the two share at their start and at their end (`u32` each,
//! big-endian), and then the `bsdiff` crate's patch for the rest. So files that did not change cost
//! nothing, however large they are.

use std::io::{self, Read, Write};

use flightd_components::update::Refusal;
use lzma_rust2::{Lzma2Options, Lzma2Reader, Lzma2Writer};

use crate::error::{Error, Result, require};
use crate::manifest::{Manifest, Summary};

const DICTIONARY: u32 = 4 << 20;

/// Compresses the contents of a patch.
pub fn compress(bytes: &[u8]) -> io::Result<Vec<u8>> {
    let mut options = Lzma2Options::with_preset(9);
    let lzma = &mut options.lzma_options;
    // Nothing in a patch is aligned, and its long runs of zeros want the longest matches.
    (lzma.dict_size, lzma.nice_len, lzma.lc, lzma.pb) = (DICTIONARY, 273, 1, 0);
    let mut writer = Lzma2Writer::new(Vec::new(), options);
    writer.write_all(bytes)?;
    writer.finish()
}

fn shared<'a>(one: impl Iterator<Item = &'a u8>, other: impl Iterator<Item = &'a u8>) -> usize {
    one.zip(other)
        .take_while(|(one, other)| one == other)
        .count()
}

/// The start, the middle and the end of `bytes`.
fn split(bytes: &[u8], start: usize, end: usize) -> io::Result<[&[u8]; 3]> {
    let parts = bytes.split_at_checked(start).and_then(|(start, rest)| {
        let (middle, end) = rest.split_at_checked(rest.len().checked_sub(end)?)?;
        Some([start, middle, end])
    });
    parts.ok_or_else(|| io::ErrorKind::InvalidData.into())
}

/// The patch that makes `new`.
pub fn make(base: Option<&[u8]>, new: &[u8]) -> io::Result<Vec<u8>> {
    let Some(base) = base else {
        return compress(new);
    };
    let start = shared(base.iter(), new.iter());
    let end = shared(base.iter().skip(start).rev(), new.iter().skip(start).rev());
    let mut patch = [start as u32, end as u32].map(u32::to_be_bytes).concat();
    let ([_, old, _], [_, new, _]) = (split(base, start, end)?, split(new, start, end)?);
    bsdiff::diff(old, new, &mut patch)?;
    compress(&patch)
}

/// It reads a bounded number of bytes from the stream, so the result may be cut short.
fn expand(base: Option<&[u8]>, patch: &[u8], size: usize) -> io::Result<Vec<u8>> {
    // Each block of bsdiff has 24 bytes before it, and stands for a match of more than 8.
    let limit = if base.is_some() {
        4 * size + 1024
    } else {
        size + 1
    };
    let mut stream = Lzma2Reader::new(patch, DICTIONARY, None).take(limit as u64);
    let mut new = Vec::with_capacity(size);
    let Some(base) = base else {
        return stream.read_to_end(&mut new).map(|_| new);
    };
    let mut length = || {
        let mut bytes = [0; 4];
        stream
            .read_exact(&mut bytes)
            .map(|()| u32::from_be_bytes(bytes) as usize)
    };
    let [start, old, end] = split(base, length()?, length()?)?;
    new.extend(start);
    bsdiff::patch(old, &mut stream, &mut new)?;
    new.extend(end);
    Ok(new)
}

/// Refuses a patch that is not the one of `manifest`.
pub fn check(manifest: &Manifest, patch: &[u8]) -> Result {
    let is_intact = Summary::of(patch) == manifest.patch;
    require(
        is_intact,
        Refusal::Altered,
        "its patch is truncated, or is not the one that was signed",
    )
}

/// The archive that `manifest` describes, from a patch that has passed [`check`].
pub fn apply(manifest: &Manifest, base: Option<&[u8]>, patch: &[u8]) -> Result<Vec<u8>> {
    let new = expand(base, patch, manifest.files.0);
    let new = new.map_err(|error| {
        Error::new(
            Refusal::Altered,
            format_args!("its patch is malformed: {error}"),
        )
    })?;
    let is_right = Summary::of(&new) == manifest.files;
    require(
        is_right,
        Refusal::Altered,
        "its patch does not give the files that were signed",
    )?;
    Ok(new)
}
