//! Cuts a condition into tokens.

/// The longer ones first.
const SYMBOLS: [&str; 15] = [
    "==", "!=", "<=", ">=", "&&", "||", "<", ">", "+", "-", "*", "/", "(", ")", ",",
];

/// The token at the start of `text`: a name, a number, a label with its quotes, a symbol, or any
/// other character. It is empty at the end.
pub(super) fn token(text: &str) -> &str {
    let is_word = |letter: char| letter.is_ascii_alphanumeric() || matches!(letter, '_' | '.');
    let word_end = |from: usize| {
        let rest = text.get(from..).unwrap_or_default();
        text.len() - rest.trim_start_matches(is_word).len()
    };
    let end = match text.chars().next() {
        None => 0,
        Some(quote @ ('\'' | '"')) => {
            let closing = text.match_indices(quote).nth(1);
            closing.map_or(1, |(at, _)| at + 1)
        }
        Some(first) if is_word(first) => {
            let end = word_end(0);
            let around = text.as_bytes().get(end - 1..=end);
            let is_hex = matches!(text.as_bytes(), [b'0', b'x' | b'X', ..]);
            match around {
                // The sign of an exponent.
                Some([b'e' | b'E', b'+' | b'-']) if is_number(text) && !is_hex => word_end(end + 1),
                _ => end,
            }
        }
        Some(first) => {
            let symbol = SYMBOLS.iter().find(|it| text.starts_with(**it));
            symbol.map_or(first.len_utf8(), |it| it.len())
        }
    };
    text.get(..end).unwrap_or_default()
}

/// Whether a token is meant as a number.
pub(super) fn is_number(token: &str) -> bool {
    token.starts_with(|it: char| it.is_ascii_digit() || it == '.')
}

/// The value of a number such as `2.5e3`, `30_000` or `0x1F`.
pub(super) fn number(token: &str) -> Option<f64> {
    let digits = token.replace('_', "").to_ascii_lowercase();
    match digits.strip_prefix("0x") {
        Some(hex) => u64::from_str_radix(hex, 16).ok().map(|it| it as f64),
        None => digits.parse().ok().filter(|it: &f64| it.is_finite()),
    }
}

/// The text between the quotes of a label.
pub(super) fn label(token: &str) -> Option<&str> {
    token.strip_prefix(['\'', '"'])?.strip_suffix(['\'', '"'])
}
