//! SDLS (355.0) with AES-256-GCM. A secured data field is `SPI 2 | IV 12 | data | tag 16`.
//!
//! The authentication-only service is GMAC: the data joins the additional authenticated data, and
//! the plaintext is empty. The tag covers both lengths, so no frame passes as one of the other service.

use alloc::{boxed::Box, vec::Vec};
use core::{fmt, ops::Range};

use aes_gcm::aes::{Aes256, cipher::BlockCipherEncrypt};
use aes_gcm::{AeadInOut, Aes256Gcm, KeyInit};

use super::{ConfigError, Refusal, tm};

const HEADER: usize = 2 + 12;
const TAG: usize = 16;
/// The bytes that SDLS adds to a frame.
pub(super) const OVERHEAD: usize = HEADER + TAG;

/// An initialisation vector, which is also a big-endian count of frames.
pub type Iv = [u8; 12];

/// IVs with this prefix have their own anti-replay counter. So a ground system that derives its IVs
/// from a clock can share a key with one that counts from 0, without locking it out.
pub const CLOCK_IV_PREFIX: [u8; 2] = [0xFC, 0x71];

/// An anti-replay counter of a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Counter {
    /// The key's security parameter index.
    pub spi: u16,
    /// The IV of the last accepted frame. The next frame must have a greater one.
    pub iv: Iv,
}

impl Counter {
    /// Whether this is the key's counter for IVs that start with [`CLOCK_IV_PREFIX`].
    pub fn is_clocked(&self) -> bool {
        self.iv.starts_with(&CLOCK_IV_PREFIX)
    }
}

/// An AES-256 key with its security parameter index. It never prints the secret, and is wiped on drop.
#[derive(Clone)]
pub struct Key {
    spi: u16,
    fingerprint: [u8; 8],
    encrypts: bool,
    // Boxed, so that moving a key leaves no copy behind.
    cipher: Box<Aes256Gcm>,
}

impl Key {
    /// Makes a key that encrypts and authenticates. Wiping `secret` is left to the caller.
    ///
    /// # Errors
    /// The SPIs 0 and 65535 are reserved.
    pub fn new(spi: u16, secret: &[u8; 32]) -> Result<Self, ConfigError> {
        if spi == 0 || spi == u16::MAX {
            return Err(ConfigError::Spi(spi));
        }
        // GCM enciphers the zero block and blocks that end in a count from 1, never this one.
        let mut block = (*b"flightd key \0\0\0\0").into();
        Aes256::new(secret.into()).encrypt_block(&mut block);
        let fingerprint = (u128::from_be_bytes(block.into()) as u64).to_be_bytes();
        Ok(Self {
            spi,
            fingerprint,
            encrypts: true,
            cipher: Box::new(Aes256Gcm::new(secret.into())),
        })
    }

    /// With `false`, the key only authenticates, and anybody can read the data. The
    /// [`fingerprint`](Self::fingerprint) stays, so both services share the key's counters.
    #[must_use]
    pub fn with_encryption(self, encrypts: bool) -> Self {
        Self { encrypts, ..self }
    }

    /// The security parameter index.
    pub fn spi(&self) -> u16 {
        self.spi
    }

    /// Tells keys apart without revealing them, and is the same in every release. Stored with a
    /// [`Counter`], it keeps a new key from inheriting the counter of an old one with its SPI.
    pub fn fingerprint(&self) -> [u8; 8] {
        self.fingerprint
    }

    /// Divides a frame into GCM's additional authenticated data and its text. The former is the masked
    /// frame header, the SPI, zeros for the IV, and the `data` unless that is to be encrypted.
    fn divide<'a>(
        &self,
        masked: &[u8],
        data: &'a mut [u8],
        zeros: &'a mut [u8; tm::MAX_FRAME],
    ) -> Option<(&'a [u8], &'a mut [u8])> {
        let (clear, text) = data.split_at_mut(if self.encrypts { 0 } else { data.len() });
        let aad = zeros.get_mut(..masked.len() + HEADER + clear.len())?;
        let (headers, rest) = aad.split_at_mut(masked.len() + HEADER);
        for (to, from) in headers
            .iter_mut()
            .zip(masked.iter().chain(&self.spi.to_be_bytes()))
        {
            *to = *from;
        }
        rest.copy_from_slice(clear);
        Some((aad, text))
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Key")
            .field("spi", &self.spi)
            .field("encrypts", &self.encrypts)
            .finish_non_exhaustive()
    }
}

/// The sending side of a key.
pub(super) struct Sealer {
    key: Key,
    pub next_iv: Iv,
}

impl Sealer {
    pub fn new((key, next_iv): (&Key, Iv)) -> Self {
        Self {
            key: key.clone(),
            next_iv,
        }
    }

    /// Appends `data` to `frame` as a secured data field.
    pub fn seal(&mut self, masked: &[u8], data: &[u8], frame: &mut Vec<u8>) {
        let iv = self.next_iv;
        for byte in self.next_iv.iter_mut().rev() {
            *byte = byte.wrapping_add(1);
            if *byte != 0 {
                break;
            }
        }
        frame.extend(self.key.spi.to_be_bytes());
        frame.extend(iv);
        let start = frame.len();
        frame.extend(data);
        let data = frame.get_mut(start..).unwrap_or_default();
        let mut zeros = [0; tm::MAX_FRAME];
        let tag = self
            .key
            .divide(masked, data, &mut zeros)
            .and_then(|(aad, text)| {
                self.key
                    .cipher
                    .encrypt_inout_detached(&iv.into(), aad, text.into())
                    .ok()
            });
        match tag {
            Some(tag) => frame.extend(tag),
            // It fails only for more data than a frame holds. Truncate, so that plaintext is never sent.
            None => frame.truncate(start),
        }
    }
}

/// Checks and decrypts the secured data `field` of `frame`, and returns where the plaintext is.
/// A frame that fails is left as it was.
pub(super) fn open(
    keys: &[Key],
    masked: &[u8],
    frame: &mut [u8],
    field: Range<usize>,
) -> Result<(Counter, Range<usize>), Refusal> {
    let bytes = frame.get_mut(field.clone()).unwrap_or_default();
    let (spi, bytes) = bytes.split_first_chunk_mut().ok_or(Refusal::NotSecured)?;
    let spi = u16::from_be_bytes(*spi);
    let key = keys
        .iter()
        .find(|key| key.spi == spi)
        .ok_or(Refusal::NotSecured)?;
    let (&mut iv, bytes) = bytes
        .split_first_chunk_mut::<12>()
        .ok_or(Refusal::NotSecured)?;
    let (data, &mut tag) = bytes
        .split_last_chunk_mut::<TAG>()
        .ok_or(Refusal::NotSecured)?;
    let mut zeros = [0; tm::MAX_FRAME];
    let (aad, text) = key
        .divide(masked, data, &mut zeros)
        .ok_or(Refusal::NotAuthentic)?;
    key.cipher
        .decrypt_inout_detached(&iv.into(), aad, text.into(), &tag.into())
        .map_err(|_| Refusal::NotAuthentic)?;
    Ok((Counter { spi, iv }, field.start + HEADER..field.end - TAG))
}
