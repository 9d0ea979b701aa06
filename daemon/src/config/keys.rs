//! SDLS keys. A configuration says only where they are, and they are read by whoever needs them.
//!
//! No error here quotes a key file, or a value that could be a key.

use std::fs::File;
use std::io::Read;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use flightd_components::link::Keys;
use flightd_wire::Fingerprint;
use flightd_wire::ccsds::Key;
use zeroize::Zeroizing;

use super::{Config, Error};
use flightd_components::settings::{Result, Value};

/// The most bytes in a key file.
const MAX_BYTES: usize = 1024;

/// Where a key is kept.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum KeyPlace {
    /// In this file.
    File(PathBuf),
    /// In the service's systemd credential of this name.
    Credential(String),
}

/// One key of a link, not yet read.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct KeySource {
    /// Its security parameter index.
    pub spi: u16,
    /// Where it is.
    pub place: KeyPlace,
    /// Whether it encrypts, or only authenticates.
    pub encrypt: bool,
    /// The file, line and key of the configuration, as an error opens with them.
    origin: String,
}

impl KeySource {
    pub(super) fn read(value: &Value) -> Result<Self> {
        if !value.is_table() {
            return Err(value.error("expected { spi = 1, key_file = \"FILE\" }"));
        }
        let table = value.table(&["spi", "key_file", "credential", "encrypt"])?;
        let (file, credential) = (table.get("key_file"), table.get("credential"));
        let given = file.xor(credential);
        let given = given.ok_or_else(|| table.error("give either key_file or credential"))?;
        let text = given.text().ok();
        let text =
            text.filter(|text| parse_hex(text.trim_start_matches("0x").as_bytes()).is_none());
        let text = text.ok_or_else(|| given.error("expected a name in quotes, not the key"))?;
        let place = match file {
            Some(file) => KeyPlace::File(super::file::path(file)?),
            None if matches!(text, "" | "." | "..") || text.contains(['/', '\0']) => {
                return Err(given.error("expected the name that LoadCredential= gives it"));
            }
            None => KeyPlace::Credential(text.into()),
        };
        Ok(Self {
            spi: table.integer("spi", 1..=65534, 1)?,
            place,
            encrypt: table.boolean("encrypt", true)?,
            origin: given.error("").to_string(),
        })
    }

    /// Reads the key.
    ///
    /// # Errors
    /// The cause and the way out, without the place in the configuration.
    pub fn load(&self) -> std::result::Result<Key, String> {
        self.key(&*self.secret()?)
    }

    fn key(&self, secret: &[u8; 32]) -> std::result::Result<Key, String> {
        let key = Key::new(self.spi, secret).map_err(|error| error.to_string())?;
        Ok(key.with_encryption(self.encrypt))
    }

    /// Reads the bytes of the key, for a ground system that wants them in a file of its own.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn secret(&self) -> std::result::Result<Zeroizing<[u8; 32]>, String> {
        let path = match (&self.place, credentials()) {
            (KeyPlace::File(path), _) => path.clone(),
            (KeyPlace::Credential(name), Some(folder)) => folder.join(name),
            (KeyPlace::Credential(name), None) => {
                return Err(format!(
                    "there is no credential {name} (run as a service with LoadCredential={name}:FILE, \
                     or give key_file)"
                ));
            }
        };
        read_secret(&path).map_err(|cause| format!("{}: {cause}", path.display()))
    }

    fn error(&self, cause: &str) -> Error {
        Error::new(format_args!("{}{cause}", self.origin))
    }
}

impl Config {
    /// Reads the keys of its links. A daemon does not start on a secured link without this.
    pub fn with_keys(mut self) -> Result<Self> {
        let first_error = self.load_keys().into_iter().next();
        first_error.map_or(Ok(self), Err)
    }

    /// The same in flight, where a damaged key costs only its own use.
    pub(super) fn with_intact_keys(mut self) -> Self {
        for error in self.load_keys() {
            self.damage
                .push(format!("{error}; continuing without this key"));
            self.mode.partial = true;
        }
        self
    }

    /// A link that is left without a key for one direction carries nothing in that direction.
    fn load_keys(&mut self) -> Vec<Error> {
        let (mut seen, mut errors) = (Vec::new(), Vec::new());
        for link in &mut self.links {
            let mut load = |source| {
                let loaded = load_distinct(source, &link.name, &mut seen, &mut self.warnings);
                loaded.map_err(|error| errors.push(error)).ok()
            };
            let keys = Keys {
                uplink: link.uplink_keys.iter().filter_map(&mut load).collect(),
                downlink: link.downlink_key.as_ref().and_then(load),
            };
            link.settings.receives = keys.uplink.is_empty() == link.uplink_keys.is_empty();
            link.settings.transmits &= keys.downlink.is_some() == link.downlink_key.is_some();
            if let Some(frames) = &mut link.settings.frames {
                frames.keys = Some(keys);
            }
        }
        // A key with one wrong bit is still a key, and makes the links as deaf as a wrong device does.
        if let Some(links) = &mut self.links_fingerprint {
            let mut fingerprint = Fingerprint(*links);
            seen.iter().for_each(|(key, _)| fingerprint.add(key));
            *links = fingerprint.0;
        }
        errors
    }

    /// Checks the keys. Outside the service, where its credentials cannot be had, those give a warning.
    pub fn check_keys(mut self) -> Result<Self> {
        let mut seen = Vec::new();
        for link in &self.links {
            for source in link.uplink_keys.iter().chain(&link.downlink_key) {
                match &source.place {
                    KeyPlace::Credential(_) if credentials().is_none() => {
                        let cause = "not checked, since only the service gets its credentials";
                        self.warnings.push(source.error(cause).to_string());
                    }
                    _ => drop(load_distinct(
                        source,
                        &link.name,
                        &mut seen,
                        &mut self.warnings,
                    )?),
                }
            }
        }
        Ok(self)
    }
}

/// Each use of a key has a counter of its own. So with two uses IVs would repeat, and a frame that
/// was heard on one link could be replayed on the other.
fn load_distinct(
    source: &KeySource,
    link: &str,
    seen: &mut Vec<([u8; 8], String)>,
    warnings: &mut Vec<String>,
) -> Result<Key> {
    let secret = source.secret().map_err(|cause| source.error(&cause))?;
    let key = source.key(&secret).map_err(|cause| source.error(&cause))?;
    let weakness = if secret.iter().all(|byte| *byte == 0) {
        Some("this key is all zeros, which anybody can guess")
    } else {
        let is_text = secret
            .iter()
            .all(|it| it.is_ascii_graphic() || it.is_ascii_whitespace());
        is_text.then_some("this file has 32 characters, which are taken as the key's bytes; a key in hex has 64 digits")
    };
    warnings.extend(weakness.map(|it| {
        source
            .error(&format!("{it} (flightctl keygen makes a key)"))
            .to_string()
    }));
    if let Some((_, other)) = seen.iter().find(|(it, _)| *it == key.fingerprint()) {
        return Err(source.error(&format!(
            "the link {other} already uses this key; each link, direction and SPI needs its own \
             (flightctl keygen makes one)"
        )));
    }
    seen.push((key.fingerprint(), link.into()));
    Ok(key)
}

fn credentials() -> Option<PathBuf> {
    let folder = std::env::var_os("CREDENTIALS_DIRECTORY");
    folder.filter(|it| !it.is_empty()).map(PathBuf::from)
}

fn read_secret(path: &Path) -> std::result::Result<Zeroizing<[u8; 32]>, String> {
    let unreadable = |error: std::io::Error| {
        let way_out = match error.kind() {
            std::io::ErrorKind::NotFound => " (flightctl keygen makes a key)",
            std::io::ErrorKind::PermissionDenied => {
                " (the daemon's user must own it; for --check use sudo)"
            }
            _ => "",
        };
        format!("cannot read the key: {error}{way_out}")
    };
    let file = File::options()
        .read(true)
        .custom_flags(nix::libc::O_NONBLOCK | nix::libc::O_NOCTTY)
        .open(path)
        .map_err(unreadable)?;
    let metadata = file.metadata().map_err(unreadable)?;
    if !metadata.is_file() {
        return Err("a key must be in a regular file".into());
    }
    // systemd grants a credential by an ACL, whose mask shows as the group's right to read.
    let is_credential = credentials().is_some_and(|folder| path.parent() == Some(&folder));
    let mode = metadata.mode() & 0o777;
    if mode & if is_credential { 0o026 } else { 0o066 } != 0 {
        return Err(format!(
            "others can read or change this key: its mode is {mode:04o} (chmod 600 it)"
        ));
    }
    // With room for all, so that no copy is left behind by growing.
    let mut bytes = Zeroizing::new(Vec::with_capacity(2 * MAX_BYTES));
    let mut file = file.take(MAX_BYTES as u64 + 1);
    file.read_to_end(&mut bytes).map_err(unreadable)?;
    let raw = <[u8; 32]>::try_from(bytes.as_slice()).ok();
    raw.map(Zeroizing::new)
        .or_else(|| parse_hex(&bytes).filter(|_| bytes.len() <= MAX_BYTES))
        .ok_or_else(|| "expected 32 bytes or 64 hex digits (flightctl keygen makes a key)".into())
}

/// 64 hex digits among blanks, in UTF-8 or UTF-16. The zeros that UTF-16 adds count as blanks.
fn parse_hex(text: &[u8]) -> Option<Zeroizing<[u8; 32]>> {
    let ([0xEF, 0xBB, 0xBF, text @ ..] | [0xFF, 0xFE, text @ ..] | [0xFE, 0xFF, text @ ..] | text) =
        text;
    let mut digits = text
        .iter()
        .filter(|byte| **byte != 0 && !byte.is_ascii_whitespace())
        .map(|byte| char::from(*byte).to_digit(16));
    let mut secret = Zeroizing::new([0; 32]);
    for byte in secret.iter_mut() {
        *byte = (digits.next()?? << 4 | digits.next()??) as u8;
    }
    digits.next().is_none().then_some(secret)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::parse_hex;

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() })]

        #[test]
        fn a_key_is_the_same_however_an_editor_saves_it(
            key: [u8; 32], upper: bool, mark in "\u{feff}?", end in "(\r?\n)?", encoding in 0..3,
        ) {
            let digits: String = key.iter().map(|byte| format!("{byte:02x}")).collect();
            let text = mark + &if upper { digits.to_uppercase() } else { digits } + &end;
            let bytes: Vec<u8> = match encoding {
                0 => text.into(),
                1 => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                _ => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            };
            prop_assert_eq!(parse_hex(&bytes).map(|it| *it), Some(key));
        }

        #[test]
        fn only_64_hex_digits_are_a_key(text in "[0-9a-f]{31,33}[g-z]?[0-9a-f]{31,33}") {
            let is_key = text.len() == 64 && text.chars().all(|c| c.is_ascii_hexdigit());
            prop_assert_eq!(parse_hex(text.as_bytes()).is_some(), is_key);
        }
    }
}
