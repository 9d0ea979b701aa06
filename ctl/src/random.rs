//! Secrets from the kernel's randomness.

/// 256 bits, in hex.
pub fn key() -> Result<String, String> {
    let mut key = [0; 32];
    getrandom::fill(&mut key).map_err(|error| format!("cannot get random bytes: {error}"))?;
    Ok(hex::encode(key))
}
