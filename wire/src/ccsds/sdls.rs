//! SDLS (355.0) with AES-256-GCM. A secured data field is `SPI 2 | IV 12 | ciphertext | tag 16`.

use alloc::{boxed::Box, vec::Vec};
use core::{fmt, ops::Range};

use aes_gcm::aes::{Aes256, cipher::BlockCipherEncrypt};
use aes_gcm::{AeadInOut, Aes256Gcm, KeyInit};

use super::{ConfigError, Refusal};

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

/// An AES-256 key with its security parameter index. It prints only the index, and is wiped on drop.
#[derive(Clone)]
pub struct Key {
    spi: u16,
    fingerprint: [u8; 8],
    // Boxed, so that moving a key leaves no copy behind.
    cipher: Box<Aes256Gcm>,
}

impl Key {
    /// Makes a key. Wiping `secret` is left to the caller.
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
            cipher: Box::new(Aes256Gcm::new(secret.into())),
        })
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

    /// The additional authenticated data: the masked frame header, the SPI, and zeros for the IV.
    fn aad<'a>(&self, masked: &[u8], buffer: &'a mut [u8; 6 + HEADER]) -> &'a [u8] {
        for (to, from) in buffer
            .iter_mut()
            .zip(masked.iter().chain(&self.spi.to_be_bytes()))
        {
            *to = *from;
        }
        buffer.get(..masked.len() + HEADER).unwrap_or_default()
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Key")
            .field("spi", &self.spi)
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
        let text = frame.get_mut(start..).unwrap_or_default();
        let mut aad = Default::default();
        let aad = self.key.aad(masked, &mut aad);
        match self
            .key
            .cipher
            .encrypt_inout_detached(&iv.into(), aad, text.into())
        {
            Ok(tag) => frame.extend(tag),
            // GCM fails only beyond 64 GiB. Truncate, so that plaintext is never sent.
            Err(_) => frame.truncate(start),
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
    let (text, &mut tag) = bytes
        .split_last_chunk_mut::<TAG>()
        .ok_or(Refusal::NotSecured)?;
    key.cipher
        .decrypt_inout_detached(
            &iv.into(),
            key.aad(masked, &mut Default::default()),
            text.into(),
            &tag.into(),
        )
        .map_err(|_| Refusal::NotAuthentic)?;
    Ok((Counter { spi, iv }, field.start + HEADER..field.end - TAG))
}
