//! Decodes text in the encodings that editors and shells save, and hex digits into bytes.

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

/// Reads pairs of hex digits, with or without `0x`, between blanks, commas and colons. `#` starts a
/// comment. A wrong character loses only its own byte, and the digits after it stay aligned.
#[derive(Default)]
pub struct Hex {
    high: Option<u8>,
    in_comment: bool,
    lines: u64,
    /// The last line reported as damaged, so that each is reported once.
    last_damaged_line: Option<u64>,
}

impl Hex {
    /// Takes one code unit. Gives the number of its line if it is the first damage there.
    pub fn take(&mut self, unit: u16, bytes: &mut Vec<u8>) -> Option<u64> {
        let line = self.lines + 1;
        let c = char::from_u32(unit.into()).unwrap_or(char::REPLACEMENT_CHARACTER);
        self.lines += u64::from(c == '\n');
        self.in_comment = (self.in_comment || c == '#') && c != '\n';
        let separates = self.in_comment || c.is_ascii_whitespace() || matches!(c, ',' | ':');
        let digit = c.to_digit(16).map(|digit| digit as u8);
        let damaged = match self.high.take() {
            high if separates => high.is_some(),
            Some(0) if c == 'x' || c == 'X' => false,
            Some(high) => {
                bytes.push(high << 4 | digit.unwrap_or(0));
                digit.is_none()
            }
            None => {
                self.high = Some(digit.unwrap_or(0xF));
                digit.is_none()
            }
        };
        (damaged && self.last_damaged_line.replace(line) != Some(line)).then_some(line)
    }
}
