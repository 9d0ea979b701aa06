//! Names: their rules, patterns, and the nearest right one.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

pub(crate) const MAX_NAME: usize = 48;

/// `NoopArg` as `noop_arg`, and `ResetGPSClock` as `reset_gps_clock`. A crate for this would bring
/// Unicode's tables into the flight binary, and names are ASCII.
pub(crate) fn snake_case(name: &str) -> impl Iterator<Item = char> {
    let small = |at: usize| {
        name.as_bytes()
            .get(at)
            .is_some_and(|it| !it.is_ascii_uppercase() && *it != b'_')
    };
    name.char_indices().flat_map(move |(at, letter)| {
        let inside = at > 0 && letter.is_ascii_uppercase();
        let lower_follows = name
            .as_bytes()
            .get(at + 1)
            .is_some_and(u8::is_ascii_lowercase);
        let gap = (inside && (small(at - 1) || lower_follows)).then_some('_');
        gap.into_iter().chain([letter.to_ascii_lowercase()])
    })
}

/// Checks the name of a component, an item or a field.
pub fn check_name(name: &str) -> Result<(), String> {
    let legal = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_';
    if name.starts_with(|c: char| c.is_ascii_lowercase())
        && name.chars().all(legal)
        && name.len() <= MAX_NAME
    {
        return Ok(());
    }
    Err(format!(
        "{name:?} is not a valid name: use a letter, then letters, digits and _, {MAX_NAME} characters at most"
    ))
}

/// Whether `name` fits `pattern`, in which `*` stands for any text. Letter case does not matter.
pub fn matches(pattern: &str, name: &str) -> bool {
    let mut parts = pattern.as_bytes().split(|byte| *byte == b'*');
    let first = parts.next().unwrap_or_default();
    let Some((head, mut rest)) = name.as_bytes().split_at_checked(first.len()) else {
        return false;
    };
    if !head.eq_ignore_ascii_case(first) {
        return false;
    }
    let Some(last) = parts.next_back() else {
        return rest.is_empty();
    };
    for part in parts.filter(|part| !part.is_empty()) {
        let Some(at) = rest
            .windows(part.len())
            .position(|window| window.eq_ignore_ascii_case(part))
        else {
            return false;
        };
        rest = rest.get(at + part.len()..).unwrap_or_default();
    }
    rest.len()
        .checked_sub(last.len())
        .and_then(|at| rest.get(at..))
        .is_some_and(|end| end.eq_ignore_ascii_case(last))
}

/// The one of `names` that `wrong` most likely stands for.
pub fn nearest<'a>(wrong: &str, names: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let wrong = wrong.as_bytes();
    let wrong = wrong.get(..2 * MAX_NAME).unwrap_or(wrong);
    // `noop` is near to `router.noop`.
    let cost = |name: &&str| {
        let local = name.rsplit('.').next().unwrap_or(name);
        distance(wrong, name.as_bytes()).min(distance(wrong, local.as_bytes()) + 1)
    };
    names.into_iter().min_by_key(cost)
}

/// ` (did you mean NAME?)` if `wrong` looks like a slip for one of `names`, for a message that lists them all.
pub fn slip(wrong: &str, names: &[&str]) -> String {
    let near = |name: &&str| {
        2 * distance(name.as_bytes(), wrong.as_bytes()) <= name.len().max(wrong.len())
    };
    let name = nearest(wrong, names.iter().copied())
        .filter(|_| wrong.len() <= 2 * MAX_NAME)
        .filter(near);
    name.map_or(String::new(), |name| format!(" (did you mean {name}?)"))
}

/// The Levenshtein distance, whatever the letter case.
fn distance(a: &[u8], b: &[u8]) -> usize {
    let mut row: Vec<usize> = (1..=b.len()).collect();
    let mut last = b.len();
    for (i, x) in a.iter().enumerate() {
        let mut diagonal = i;
        last = i + 1;
        for (cell, y) in row.iter_mut().zip(b) {
            last = (diagonal + usize::from(!x.eq_ignore_ascii_case(y)))
                .min(last + 1)
                .min(*cell + 1);
            diagonal = core::mem::replace(cell, last);
        }
    }
    last
}
