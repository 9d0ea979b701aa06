//! The number in a sensor's file.

/// `w1_slave` of a 1-Wire thermometer has two lines: its bytes with `crc=5d YES`, and again with `t=23125`.
fn one_wire<'a>(checked: &str, second: &'a str) -> Option<&'a str> {
    // A data line that is stuck low reads as zeros, whose CRC is right.
    let is_stuck = checked.starts_with("00 00 00 00 00 00 00 00");
    let is_good = checked.trim_end().ends_with(" YES") && !is_stuck;
    Some(second.split_once(" t=").filter(|_| is_good)?.1)
}

/// The one finite number that `bytes` hold.
pub fn number(bytes: &[u8]) -> Option<f64> {
    let is_padding = |it: char| it.is_ascii_whitespace() || it == '\0' || it == '\u{FEFF}';
    let text = core::str::from_utf8(bytes).ok()?.trim_matches(is_padding);
    let text = match text.split_once('\n') {
        Some((first, second)) => one_wire(first, second)?,
        None => text,
    };
    text.parse().ok().filter(|it: &f64| it.is_finite())
}
