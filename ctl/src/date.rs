//! Dates and durations as people write them. Every option and argument of flightctl is read here.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use flightd_components::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

/// The longest delay that the schedule takes: about 31 years.
const MAX_DELAY: Duration = Duration::from_secs(1_000_000_000);
const MAX_TIMEOUT: Duration = Duration::from_secs(366 * 24 * 3600);

/// `90s`, `1h 30m`, `500ms`, or a number of seconds.
fn duration(text: &str) -> Option<Duration> {
    match text.trim().parse() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        // Lower-case the text: humantime reads `M` as a month, but a user means minutes.
        Err(_) => humantime::parse_duration(&text.to_ascii_lowercase()).ok(),
    }
}

/// A duration that the schedule can store.
pub fn delay(text: &str) -> Result<Duration, String> {
    duration(text)
        .filter(|delay| *delay <= MAX_DELAY)
        .ok_or_else(|| {
            format!("{text:?} is not a delay: write 90s, 500ms or 2h30m, up to 31 years")
        })
}

/// A duration to wait for.
pub fn timeout(text: &str) -> Result<Duration, String> {
    duration(text)
        .filter(|timeout| !timeout.is_zero() && *timeout <= MAX_TIMEOUT)
        .ok_or_else(|| "give a time above 0 and up to a year, such as 2.5, 500ms or 3min".into())
}

/// ISO 8601, in UTC unless it has an offset; or `now`, `now-10m` or `now+1h` by this computer's clock.
pub fn time(text: &str, leap_seconds: u8) -> Result<Timestamp, String> {
    let time = since_1970(text).map(|unix| Timestamp::from_unix(unix, leap_seconds));
    time.filter(|time| (1..u32::MAX).contains(&time.seconds))
        .ok_or_else(|| {
            format!(
                "{text:?} is not a time from 1980 to 2116: write 2031-03-01T12:00:00Z, or now-10m"
            )
        })
}

/// As [`time`], for an end of a range of records. A clock before 1980 stamps all packets with 0.
pub fn time_of_records(text: &str, leap_seconds: u8) -> Result<Timestamp, String> {
    match since_1970(text).map(|unix| Timestamp::from_unix(unix, leap_seconds)) {
        Some(time) if time == Timestamp::default() => Ok(time),
        _ => time(text, leap_seconds),
    }
}

fn since_1970(text: &str) -> Option<Duration> {
    let text = text.trim().to_ascii_uppercase();
    if let Some(rest) = text.strip_prefix("NOW") {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).ok()?;
        return match rest.trim_start().split_at_checked(1) {
            Some(("+", by)) => now.checked_add(duration(by)?),
            Some(("-", by)) => now.checked_sub(duration(by)?),
            _ => rest.is_empty().then_some(now),
        };
    }
    let instant = text.parse::<jiff::Timestamp>().ok().or_else(|| {
        let utc = text.trim_end_matches("UTC").trim_end_matches(['Z', ' ']);
        // jiff would ignore the name of a zone, as in `12:00[Europe/Berlin]`.
        let civil: DateTime = utc.parse().ok().filter(|_| !utc.contains('['))?;
        Offset::UTC.to_timestamp(civil).ok()
    });
    instant?.as_duration().try_into().ok()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn one_instant_has_many_spellings() {
        for text in [
            "2017-01-01T00:00:00Z",
            "2017-01-01 00:00",
            "2017-01-01t00:00z",
            "2017-01-01",
            "2017-01-01Z",
            "2017-01-01 00:00:00 UTC",
            "20170101T000000Z",
            "2017-01-01T01:00+0100",
            "2017-01-01T05:30:00+05:30",
            "2016-12-31T16:00:00.000-08:00",
        ] {
            assert_eq!(
                time(text, 18).map(|it| it.seconds),
                Ok(1_167_264_018),
                "{text}"
            );
        }
        for text in [
            "1979-01-01",
            "2200-01-01",
            "2017-02-30",
            "12:00",
            "now*2s",
            "01/02/2017",
            "2017-01-01T00:00[Europe/Berlin]",
            "",
        ] {
            assert!(time(text, 18).is_err(), "{text}");
        }
    }

    #[test]
    fn delays_have_units_in_any_case() {
        for text in [
            "90s", "90", "1m30s", "1M 30S", "30s 1m", "1.5min", "90000ms",
        ] {
            assert_eq!(timeout(text), delay(text));
            assert_eq!(delay(text), Ok(Duration::from_secs(90)), "{text}");
        }
        assert!(delay("-1").is_err() && delay("40y").is_err());
    }

    #[test]
    fn a_date_keeps_its_fraction() {
        let time = time("2017-01-01T00:00:00.25Z", 18).unwrap();
        assert_eq!((time.seconds, time.subseconds), (1_167_264_018, 1 << 30));
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_timeout_means_the_same_with_and_without_a_unit(seconds in 1..1_000_000_u64) {
            prop_assert_eq!(timeout(&seconds.to_string()), Ok(Duration::from_secs(seconds)));
            prop_assert_eq!(timeout(&format!("{seconds}s")), Ok(Duration::from_secs(seconds)));
        }

        #[test]
        fn any_text_is_a_timeout_within_the_limits_or_an_error(text in "[-0-9.e]{0,22}[a-z ]{0,5}") {
            prop_assert!(timeout(&text).ok().is_none_or(|time| !time.is_zero() && time <= MAX_TIMEOUT));
        }

        #[test]
        fn an_offset_moves_the_instant_the_other_way(seconds in 400_000_000_u64..4_000_000_000, hours in 0_u32..24) {
            let utc = humantime::format_rfc3339(UNIX_EPOCH + Duration::from_secs(seconds)).to_string();
            let east = utc.replace('Z', &format!("+{hours:02}:00"));
            prop_assert_eq!(time(&utc, 18).unwrap().seconds - time(&east, 18).unwrap().seconds, 3600 * hours);
        }

        #[test]
        fn other_text_is_refused(text in "(now|2031-03-01)?[-+:TZé0-9 ]{0,12}x") {
            prop_assert!(time(&text, 18).is_err());
        }
    }
}
