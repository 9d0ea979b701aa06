//! What a receiver's message says, in either protocol.

use core::ops::RangeInclusive;
use core::time::Duration;

use super::Fix;

pub(super) const ALTITUDE: RangeInclusive<f64> = -2e4..=1e8;
pub(super) const SPEED: RangeInclusive<f64> = 0.0..=1e5;
pub(super) const COURSE: RangeInclusive<f64> = 0.0..=360.0;
pub(super) const SATELLITES: RangeInclusive<f64> = 0.0..=255.0;
/// A position of exactly this is fields that were never filled, whatever fix the message claims.
pub(super) const ZEROS: Option<(f64, f64)> = Some((0.0, 0.0));
/// A fast receiver may give whole seconds, and gpsd reports one fix several times.
const FROZEN_AFTER: Duration = Duration::from_secs(2);

/// One message. It says nothing of the values that are `None`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[allow(missing_docs)]
pub struct Report {
    pub fix: Option<Fix>,
    /// Latitude and longitude, in degrees.
    pub position: Option<(f64, f64)>,
    pub altitude: Option<f64>,
    pub speed: Option<f64>,
    pub climb: Option<f64>,
    pub course: Option<f64>,
    pub satellites: Option<f64>,
    /// UTC since 1970. A receiver without a fix only guesses it, so it comes only with one.
    pub time: Option<Duration>,
}

/// A message has a wrong checksum or a wrong field, or its time stands still.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BadMessage;

/// Finds a receiver that has frozen, and repeats its last fix.
///
/// Only the very same time counts. One that steps back does not, since a receiver that learns the
/// leap seconds does that, and one false time in the future would hide all true ones.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct FreezeCheck {
    /// The time in the last message, and the uptime at which it first came.
    last: Option<(Duration, Duration)>,
}

impl FreezeCheck {
    /// Takes the time in a message with a fix, if it has one.
    pub(super) fn check(
        &mut self,
        time: Option<Duration>,
        now: Duration,
    ) -> Result<(), BadMessage> {
        let Some(time) = time else { return Ok(()) };
        self.last.take_if(|(last, _)| *last != time);
        let (_, since) = *self.last.get_or_insert((time, now));
        (now < since + FROZEN_AFTER).then_some(()).ok_or(BadMessage)
    }
}

impl Report {
    pub(super) fn no_fix() -> Self {
        Self {
            fix: Some(Fix::None),
            ..Self::default()
        }
    }
}

/// A decimal number within `range`, or `None` for an empty field.
pub(super) fn number(text: &str, range: RangeInclusive<f64>) -> Result<Option<f64>, BadMessage> {
    if text.is_empty() {
        return Ok(None);
    }
    // No exponent: a bit error can turn a digit into an `e`.
    let is_plain = text.bytes().all(|it| b"+-.0123456789".contains(&it));
    let number = text
        .parse()
        .ok()
        .filter(|it| is_plain && range.contains(it));
    number.map(Some).ok_or(BadMessage)
}

/// The number that the `count` digits from `start` spell.
pub(super) fn digits(text: &str, start: usize, count: usize) -> Option<u32> {
    let mut digits = text.get(start..start + count)?.chars();
    digits.try_fold(0, |sum, digit| Some(sum * 10 + digit.to_digit(10)?))
}

/// The time since midnight. It is `None` in a leap second too.
pub(super) fn time_of_day(hour: u32, minute: u32, seconds: &str) -> Option<Duration> {
    let seconds = number(seconds, 0.0..=59.999_999).ok()??;
    let millis = u64::from(hour * 60 + minute) * 60_000 + (seconds * 1000.0 + 0.5) as u64;
    (hour < 24 && minute < 60).then(|| Duration::from_millis(millis))
}

/// The time from 1970 to the start of a day, if there is such a day.
pub(super) fn midnight(year: u32, month: u32, day: u32) -> Option<Duration> {
    let leap_days = |year: u32| year / 4 - year / 100 + year / 400;
    let last_year = year.checked_sub(1970)? + 1969;
    let february = 28 + leap_days(year) - leap_days(last_year);
    let lengths = [31, february, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
    let (length, before) = lengths.get(..month as usize)?.split_last()?;
    let years = (year - 1970) * 365 + leap_days(last_year) - leap_days(1969);
    let days = years + before.iter().sum::<u32>() + day.checked_sub(1)?;
    (day <= *length).then(|| Duration::from_secs(u64::from(days) * 86_400))
}
