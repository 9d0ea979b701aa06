//! The checksum of a file (4.2).

use crc::{CRC_32_ISCSI, CRC_32_ISO_HDLC, Crc};

static CRC_32: Crc<u32> = Crc::<u32>::new(&CRC_32_ISO_HDLC);
static CRC_32C: Crc<u32> = Crc::<u32>::new(&CRC_32_ISCSI);

/// The algorithms, with their numbers in the SANA registry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChecksumType {
    /// The sum of the file's 32-bit words. Every implementation has it.
    Modular = 0,
    /// Castagnoli's CRC.
    Crc32c = 2,
    /// The CRC of IEEE 802.3 and zlib.
    Crc32 = 3,
    /// Always 0.
    Null = 15,
}

impl ChecksumType {
    /// The algorithm with this number, if it is supported.
    pub fn from_code(code: u8) -> Option<Self> {
        [Self::Modular, Self::Crc32c, Self::Crc32, Self::Null]
            .into_iter()
            .find(|it| *it as u8 == code)
    }
}

/// Computes a checksum over a file's bytes, in their order and in any pieces.
#[derive(Clone, Copy, Debug)]
pub struct Checksum {
    algorithm: ChecksumType,
    value: u32,
    length: u32,
}

impl Checksum {
    /// The checksum of no bytes.
    pub fn new(algorithm: ChecksumType) -> Self {
        Self::resume(algorithm, 0, 0)
    }

    /// Continues a checksum that had this `value` after `length` bytes.
    pub fn resume(algorithm: ChecksumType, value: u32, length: u32) -> Self {
        Self {
            algorithm,
            value,
            length,
        }
    }

    /// Adds the next bytes.
    pub fn update(&mut self, bytes: &[u8]) {
        let crc = |crc: &Crc<u32>| {
            // Both CRCs are reflected and inverted at the end, which this undoes.
            let mut digest = crc.digest_with_initial((!self.value).reverse_bits());
            digest.update(bytes);
            digest.finalize()
        };
        self.value = match self.algorithm {
            ChecksumType::Modular => {
                let (mut sum, mut shift) = (self.value, self.length.wrapping_mul(8));
                for byte in bytes {
                    sum = sum.wrapping_add(u32::from(*byte) << 24 >> (shift % 32));
                    shift = shift.wrapping_add(8);
                }
                sum
            }
            ChecksumType::Crc32c => crc(&CRC_32C),
            ChecksumType::Crc32 => crc(&CRC_32),
            ChecksumType::Null => 0,
        };
        self.length = self.length.wrapping_add(bytes.len() as u32);
    }

    /// The checksum of the bytes so far.
    pub fn value(&self) -> u32 {
        self.value
    }
}
