//! Decodes text in the encodings that editors and shells save.

/// How characters are stored.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Encoding {
    Utf8,
    Utf16Le,
    Utf16Be,
}

impl Encoding {
    /// The encoding of a text that opens with ASCII, and the text without its byte-order mark.
    pub fn detect(bytes: &[u8]) -> (Self, &[u8]) {
        match bytes {
            [0xEF, 0xBB, 0xBF, rest @ ..] => (Self::Utf8, rest),
            [0xFF, 0xFE, rest @ ..] => (Self::Utf16Le, rest),
            [0xFE, 0xFF, rest @ ..] => (Self::Utf16Be, rest),
            [9..=126, 0, 9..=126, 0, ..] => (Self::Utf16Le, bytes),
            [0, 9..=126, 0, 9..=126, ..] => (Self::Utf16Be, bytes),
            _ => (Self::Utf8, bytes),
        }
    }

    pub fn text_of(bytes: &[u8]) -> String {
        match Self::detect(bytes) {
            (Self::Utf8, bytes) => String::from_utf8_lossy(bytes).into(),
            (utf16, bytes) => String::from_utf16_lossy(&utf16.units(bytes).collect::<Vec<_>>()),
        }
    }

    pub fn unit_bytes(self) -> usize {
        if self == Self::Utf8 { 1 } else { 2 }
    }

    /// The code units in `bytes`, as far as they are whole.
    pub fn units(self, bytes: &[u8]) -> impl Iterator<Item = u16> {
        bytes.chunks_exact(self.unit_bytes()).map(move |unit| {
            let number = unit.iter().fold(0, |sum, it| sum << 8 | u16::from(*it));
            match self {
                Self::Utf16Le => number.swap_bytes(),
                _ => number,
            }
        })
    }
}
