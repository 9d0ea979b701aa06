//! Hex text, line by line: plain digits, the dumps of `xxd`, `hexdump` and `od`, and hex among a
//! console's words.

use flightd_wire::framing::Framing;

use super::{Encoding, Found, Stage};

/// A longer line is read in pieces. It holds the longest transfer frame, written as `0x00, `.
const MAX_LINE: usize = 16 << 10;
/// The most bytes for which a dump's `*` stands here. No packet or frame has more equal ones.
const MAX_REPEAT: usize = 4096;
/// Among other words, fewer bytes than this are taken for a number or a word, such as `10` or `added`.
const MIN_RUN: usize = 4;

/// What the bytes of a line are.
#[derive(Clone, Copy, PartialEq)]
pub enum Layout {
    Bytes,
    /// A dump's groups are little-endian words, as `hexdump` prints them without options.
    LittleEndian,
    /// Each line is an AX.25 frame, as SatNOGS exports them. It is passed on in a KISS frame.
    FramePerLine,
}

pub struct Hex {
    layout: Layout,
    encoding: Option<Encoding>,
    /// Too few bytes to tell the encoding, or half a code unit.
    waiting: Vec<u8>,
    /// In ASCII, with `?` for any other character.
    line: String,
    line_number: u64,
    /// Whether `line` is the rest of a line that was too long.
    is_continued: bool,
    last: Last,
}

/// What the last line with bytes was.
enum Last {
    Nothing,
    /// Its bytes stood behind so many words, of which the first had this length.
    Console(usize, usize),
    Dump {
        offset: String,
        bytes: Vec<u8>,
        radix: u32,
        /// Whether a `*` has followed.
        repeats: bool,
    },
}

impl Hex {
    pub fn new(layout: Layout) -> Self {
        Self {
            layout,
            encoding: None,
            waiting: Vec::new(),
            line: String::new(),
            line_number: 1,
            is_continued: false,
            last: Last::Nothing,
        }
    }

    fn take_line(&mut self, line: &str, output: &mut Vec<u8>, found: &mut Vec<Found>) {
        let line = without_colours(line);
        let dumped = (!self.is_continued).then(|| self.dump_line(&line));
        let bytes = dumped.flatten().unwrap_or_else(|| {
            let (bytes, is_damaged) = self.console_line(&line);
            let damage = || format!("line {} is not pairs of hex digits", self.line_number);
            found.extend(is_damaged.then(damage).map(Found::Damage));
            bytes
        });
        match self.layout {
            Layout::FramePerLine if !bytes.is_empty() => Framing::Kiss.frame(&bytes, output),
            _ => output.extend(bytes),
        }
    }

    /// The bytes of a line that has an offset, groups of digits, and perhaps the same as characters.
    fn dump_line(&mut self, line: &str) -> Option<Vec<u8>> {
        let line = line.trim();
        let (label, rest) = line.split_at(line.find(' ').unwrap_or(line.len()));
        let offset = label.trim_start_matches("0x").trim_end_matches(':');
        if let (Last::Dump { repeats, .. }, "*") = (&mut self.last, line) {
            *repeats = true;
            return Some(Vec::new());
        }
        let value = u64::from_str_radix(offset, 16).ok();
        let value = value.filter(|_| (3..=16).contains(&offset.len()))?;
        let groups = groups(rest);
        let is_dump = match (groups.first(), &self.last) {
            (Some(group), _) => {
                label.ends_with(':') || value % 8 == 0 && group.len() < offset.len().min(5)
            }
            // The last line of a dump has only the length.
            (None, Last::Dump { offset: last, .. }) => {
                rest.is_empty() && last.len() == offset.len()
            }
            (None, _) => false,
        };
        if !is_dump {
            return None;
        }

        let (mut output, mut new_radix) = (Vec::new(), 16);
        if let Last::Dump {
            offset: last,
            bytes,
            radix,
            repeats,
        } = &self.last
        {
            let distance = |radix| {
                let number = |text| usize::from_str_radix(text, radix).ok();
                number(offset)?.checked_sub(number(last)?)
            };
            let length = distance(*radix).filter(|_| *repeats).unwrap_or(0);
            let length = length.saturating_sub(bytes.len()).min(MAX_REPEAT);
            output.extend(bytes.iter().cycle().take(length));
            // `od` counts in octal.
            let fitting = [16, 8]
                .into_iter()
                .find(|it| distance(*it) == Some(bytes.len()));
            new_radix = fitting.filter(|_| !repeats).unwrap_or(*radix);
        }
        let mut bytes = Vec::new();
        for mut group in groups.into_iter().flat_map(hex::decode) {
            if self.layout == Layout::LittleEndian {
                group.reverse();
            }
            bytes.extend(group);
        }
        output.extend(&bytes);
        self.last = Last::Dump {
            offset: offset.into(),
            bytes,
            radix: new_radix,
            repeats: false,
        };
        Some(output)
    }

    /// The runs of hex in any other line, and whether one has a wrong character.
    fn console_line(&mut self, line: &str) -> (Vec<u8>, bool) {
        // Behind plain hex, `#` starts a comment. In `RX #12: 08 81` it does not.
        let is_plain = |text: &&str| {
            text.chars()
                .all(|c| c.is_ascii_hexdigit() || " ,:xX".contains(c))
        };
        let line = line.split('#').next().filter(is_plain).unwrap_or(line);
        let words = line.split(|c: char| c.is_whitespace() || ",;|=\"'<>[](){}".contains(c));
        let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
        let read = words.iter().map(|word| word_bytes(word, words.len() == 1));
        let read: Vec<_> = read.collect();

        let first = words.first().map_or(0, |word| word.len());
        let (mut bytes, mut is_damaged, mut before) = (Vec::new(), false, 0);
        for run in read.split(Option::is_none) {
            let length: usize = run.iter().flatten().map(|(bytes, _)| bytes.len()).sum();
            let goes_on = matches!(self.last, Last::Console(a, b) if (a, b) == (before, first))
                && before + run.len() == read.len();
            if length >= MIN_RUN || length > 0 && (goes_on || run.len() == read.len()) {
                for (word, damaged) in run.iter().flatten() {
                    bytes.extend(word);
                    is_damaged |= damaged;
                }
                self.last = Last::Console(before, first);
            }
            before += run.len() + 1;
        }
        (bytes, is_damaged)
    }
}

impl Stage for Hex {
    fn push(&mut self, bytes: &[u8], is_end: bool, found: &mut Vec<Found>) -> Vec<u8> {
        let (waiting, mut output) = ([&self.waiting, bytes].concat(), Vec::new());
        let (encoding, text) = match self.encoding {
            Some(encoding) => (encoding, waiting.as_slice()),
            None if waiting.len() >= 4 || is_end => Encoding::detect(&waiting),
            None => {
                self.waiting = waiting;
                return output;
            }
        };
        self.encoding = Some(encoding);
        self.waiting = text.chunks_exact(encoding.unit_bytes()).remainder().into();
        for unit in encoding.units(text).chain(is_end.then_some(b'\n'.into())) {
            let c = match unit {
                // Text from a web page has no-break spaces. UTF-8 puts 0xC2 before them.
                0xC2 => continue,
                0x09 | 0xA0 => ' ',
                ..0x80 => char::from(unit as u8),
                _ => '?',
            };
            if matches!(c, '\n' | '\r') {
                let line = std::mem::take(&mut self.line);
                self.take_line(&line, &mut output, found);
                self.line_number += u64::from(c == '\n');
                self.is_continued = false;
                continue;
            }
            self.line.push(c);
            if self.line.len() == MAX_LINE {
                // Cut between two words, or else between two bytes.
                let gap = self.line.rfind([' ', ',', ':']);
                let rest = self.line.split_off(gap.map_or(MAX_LINE, |at| at + 1));
                let piece = std::mem::replace(&mut self.line, rest);
                self.take_line(&piece, &mut output, found);
                self.is_continued = true;
            }
        }
        output
    }
}

/// The groups of digits behind a dump's offset, up to the wider gap before its characters.
fn groups(text: &str) -> Vec<&str> {
    let (mut groups, mut digits, mut usual_gap) = (Vec::<&str>::new(), 0, None);
    let mut rest = text;
    while let Some(word) = rest.split(' ').find(|word| !word.is_empty()) {
        let gap = rest.len() - rest.trim_start_matches(' ').len();
        let follows = match (groups.first(), groups.last()) {
            (Some(first), Some(last)) => {
                // `hexdump -C` parts the line in halves. `xxd -c 8` has only its characters there.
                let is_half = (gap, digits) == (2, 16) && rest.len() > gap + 8;
                // `xxd -e` aligns a short last group to the right.
                let missing = first.len().saturating_sub(word.len());
                let usual = *usual_gap.get_or_insert(gap.min(4));
                let is_near = gap <= usual || gap == usual + missing || is_half;
                is_near && last.len() == first.len() && word.len() <= first.len()
            }
            _ => true,
        };
        if !follows || word.len() % 2 == 1 || !is_hex(word) {
            break;
        }
        groups.push(word);
        digits += word.len();
        rest = rest.get(gap + word.len()..).unwrap_or_default();
    }
    groups
}

fn is_hex(text: &str) -> bool {
    text.bytes().all(|it| it.is_ascii_hexdigit())
}

/// The bytes of a word such as `0881c0`, `0x08`, `8`, `08:81:c0:00` or `RX:0881c0`, and whether it
/// has a wrong character.
fn word_bytes(word: &str, is_alone: bool) -> Option<(Vec<u8>, bool)> {
    let word = word.replace("0x", "").replace("0X", "");
    let mut parts: Vec<_> = word.split([':', '-']).collect();
    if parts.len() > 2 && parts.last() == Some(&"") {
        parts.pop();
    }
    let are_pairs = parts.iter().all(|part| part.len() == 2 && is_hex(part));
    let digits = match parts.as_slice() {
        [digit] if digit.len() == 1 => format!("0{digit}"),
        [digits] => (*digits).into(),
        // Three pairs are a time of day.
        _ if are_pairs && (is_alone || parts.len() >= MIN_RUN) => parts.concat(),
        [.., digits] if digits.len() >= 2 * MIN_RUN => (*digits).into(),
        _ => return None,
    };
    if let Ok(bytes) = hex::decode(&digits) {
        return (!bytes.is_empty()).then_some((bytes, false));
    }
    // A wrong character loses only its own byte, and the digits after it stay aligned.
    let wrong = digits.bytes().filter(|it| !it.is_ascii_hexdigit()).count();
    let pair = |pair: &[u8]| hex::decode(pair).unwrap_or_else(|_| vec![0xFF]);
    let bytes = || digits.as_bytes().chunks(2).flat_map(pair).collect();
    (digits.len() >= 32 && 10 * wrong < digits.len()).then(|| (bytes(), true))
}

/// `line` without a terminal's control sequences, such as `ESC [ 1 ; 32 m`.
fn without_colours(line: &str) -> String {
    let mut parts = line.split("\x1b[");
    let first = parts.next().unwrap_or_default();
    let after = |part| str::split_once(part, |c: char| c.is_ascii_alphabetic()).map(|it| it.1);
    [first].into_iter().chain(parts.filter_map(after)).collect()
}
