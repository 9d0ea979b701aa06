//! Call signs.

use core::fmt::{self, Write};
use core::str::FromStr;

/// A call sign with its SSID.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Address {
    /// Filled up with spaces.
    letters: [u8; 6],
    ssid: u8,
}

/// A text is no call sign.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "expected a call sign of 1 to 6 letters and digits, and perhaps an SSID from -0 to -15, such as \"N0CALL-11\""
)]
pub struct BadAddress;

impl Address {
    /// Whoever listens.
    pub const CQ: Self = Self {
        letters: *b"CQ    ",
        ssid: 0,
    };
    /// The destination of APRS reports names their software. APZ is for software without a registered name.
    pub(super) const APRS: Self = Self {
        letters: *b"APZFLT",
        ssid: 0,
    };
    pub(super) const LEN: usize = 7;

    /// Section 3.12. The last byte also has the command bit and the mark of the last address.
    pub(super) fn to_bytes(self, flags: u8) -> [u8; Self::LEN] {
        let [a, b, c, d, e, f] = self.letters.map(|letter| letter << 1);
        [a, b, c, d, e, f, 0x60 | self.ssid << 1 | flags]
    }

    pub(super) fn from_bytes([letters @ .., last]: [u8; Self::LEN]) -> Self {
        Self {
            letters: letters.map(|byte| byte >> 1),
            ssid: last >> 1 & 0x0F,
        }
    }
}

impl FromStr for Address {
    type Err = BadAddress;

    fn from_str(text: &str) -> Result<Self, BadAddress> {
        let (name, ssid) = text.split_once('-').unwrap_or((text, "0"));
        let is_legal = |text: &str, legal: fn(&u8) -> bool| {
            !text.is_empty() && text.as_bytes().iter().all(legal)
        };
        if !is_legal(name, u8::is_ascii_alphanumeric) || !is_legal(ssid, u8::is_ascii_digit) {
            return Err(BadAddress);
        }
        let mut letters = [b' '; 6];
        letters
            .get_mut(..name.len())
            .ok_or(BadAddress)?
            .copy_from_slice(name.as_bytes());
        letters.make_ascii_uppercase();
        let ssid = ssid.parse().ok().filter(|it| *it < 16).ok_or(BadAddress)?;
        Ok(Self { letters, ssid })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut letters = self.letters.iter().filter(|it| it.is_ascii_graphic());
        letters.try_for_each(|letter| f.write_char(char::from(*letter)))?;
        match self.ssid {
            0 => Ok(()),
            ssid => write!(f, "-{ssid}"),
        }
    }
}
