//! Signs with a secret key of minisign.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::Path;

use ct_codecs::{Base64, Decoder};
use minisign::{PublicKey, SecretKey};

use crate::failure::{Failure, Result};

/// The most bytes that are read of a key's file.
const MAX_BYTES: u64 = 4096;

/// The key in a file, and its line.
///
/// Not `SecretKey::from_unencrypted_box`: it wants a checksum, which `minisign -G -W` leaves at zero.
fn parse(bytes: &[u8]) -> Option<(SecretKey, String)> {
    flightd_update::keys::lines(bytes)
        .into_iter()
        .find_map(|line| {
            let bytes = Base64::decode_to_vec(&line, None)
                .ok()
                .filter(|it| it.starts_with(b"Ed"))?;
            Some((SecretKey::from_bytes(&bytes).ok()?, line))
        })
}

/// Whether these are the contents of a secret key's file.
pub fn is_secret_key(bytes: &[u8]) -> bool {
    bytes.len() as u64 <= MAX_BYTES && parse(bytes).is_some()
}

/// A key that is ready to sign.
pub struct Signer(SecretKey);

impl Signer {
    /// If the key has a password, that is asked for on the terminal, or else read from standard input.
    pub fn open(path: &Path) -> Result<Self> {
        let wrong = |cause: &str| Failure::at(path, cause);
        let mut bytes = Vec::new();
        let read = File::open(path).and_then(|it| it.take(MAX_BYTES).read_to_end(&mut bytes));
        read.map_err(|error| {
            wrong(&format!(
                "cannot read the key: {error} (minisign -G makes one)"
            ))
        })?;
        let (key, line) = parse(&bytes)
            .ok_or_else(|| wrong("this is not a secret key of minisign (is it the public one?)"))?;
        if !key.is_encrypted() {
            return Ok(Self(key));
        }
        let piped = (!io::stdin().is_terminal()).then(|| io::stdin().lines().next());
        let password = piped.map(|line| line.and_then(io::Result::ok).unwrap_or_default());
        let key = SecretKey::from_box(format!("\n{line}").into(), password);
        key.map(Self)
            .map_err(|error| wrong(&format!("cannot unlock the key: {error}")))
    }

    /// The four lines of the signature of `text`. It is checked, so a damaged key shows on the ground.
    pub fn sign(&self, text: &str) -> Result<String> {
        let signature = PublicKey::from_secret_key(&self.0).and_then(|public| {
            minisign::sign(
                Some(&public),
                &self.0,
                text.as_bytes(),
                Some("flightd"),
                Some("flightd"),
            )
        });
        let signature = signature
            .map_err(|error| Failure::Usage(format!("cannot sign with this key: {error}")))?;
        Ok(signature.into_string())
    }
}
