//! The hash by which packets, frames and settings are recognized again.

/// A hash that is the same in every release, and so can be stored: FNV-1a with 64 bits.
#[derive(Clone, Copy, Debug)]
pub struct Fingerprint(pub u64);

impl Default for Fingerprint {
    fn default() -> Self {
        Self(0xCBF2_9CE4_8422_2325)
    }
}

impl Fingerprint {
    /// Adds `bytes`, and a mark for their end.
    pub fn add(&mut self, bytes: &[u8]) {
        self.extend(bytes);
        self.extend(&[0xFF]);
    }

    /// Adds `bytes` as a part of something longer.
    pub fn extend(&mut self, bytes: &[u8]) {
        for byte in bytes {
            self.0 = (self.0 ^ u64::from(*byte)).wrapping_mul(0x0100_0000_01B3);
        }
    }
}
