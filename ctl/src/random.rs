//! Secrets from the kernel's randomness.

use std::fs::File;
use std::io::Read;

/// Unlike /dev/urandom, it waits until the kernel's generator is seeded.
const SOURCE: &str = "/dev/random";

pub fn key() -> Result<[u8; 32], String> {
    let mut key = [0; 32];
    let read = File::open(SOURCE).and_then(|mut source| source.read_exact(&mut key));
    read.map_err(|error| format!("cannot read {SOURCE}: {error}"))?;
    Ok(key)
}
