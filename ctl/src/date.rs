//! Times and delays as people write them.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use flightd_components::Timestamp;

/// The longest delay that the schedule takes: about 31 years.
const MAX_DELAY: Duration = Duration::from_secs(1_000_000_000);

/// `90s`, `1h 30m`, `500ms`, or a number of seconds.
pub fn delay(text: &str) -> Result<Duration, String> {
    let seconds = text
        .parse()
        .ok()
        .and_then(|it| Duration::try_from_secs_f64(it).ok());
    // Lower-case the text: humantime reads `M` as a month, but a user means minutes.
    let delay = seconds.or_else(|| humantime::parse_duration(&text.to_ascii_lowercase()).ok());
    delay
        .filter(|delay| *delay <= MAX_DELAY)
        .ok_or_else(|| format!("{text:?} is no delay: write 90s, 500ms or 2h30m, up to 31 years"))
}

/// RFC 3339, in UTC unless it has an offset; or `now`, `now-10m` or `now+1h` by this computer's clock.
pub fn time(text: &str, leap_seconds: u8) -> Result<Timestamp, String> {
    let unix = since_1970(&text.trim().to_ascii_uppercase());
    let time = unix.map(|unix| Timestamp::from_unix(unix, leap_seconds));
    time.filter(|time| (1..u32::MAX).contains(&time.seconds))
        .ok_or_else(|| {
            format!("{text:?} is no time from 1980 to 2116: write 2031-03-01T12:00:00Z, or now-10m")
        })
}

/// As [`time`], for an end of a range of records. A clock before 1980 stamps all packets with 0.
pub fn time_of_records(text: &str, leap_seconds: u8) -> Result<Timestamp, String> {
    let unix = since_1970(&text.trim().to_ascii_uppercase());
    match unix.map(|unix| Timestamp::from_unix(unix, leap_seconds)) {
        Some(time) if time == Timestamp::default() => Ok(time),
        _ => time(text, leap_seconds),
    }
}

fn since_1970(text: &str) -> Option<Duration> {
    let shifted = |time: SystemTime, later: bool, by| {
        let time = if later {
            time.checked_add(by)
        } else {
            time.checked_sub(by)
        };
        time?.duration_since(UNIX_EPOCH).ok()
    };
    if let Some(rest) = text.strip_prefix("NOW") {
        let (sign, by) = if rest.is_empty() {
            ("+", "0")
        } else {
            rest.split_at_checked(1)?
        };
        let by = delay(by).ok().filter(|_| matches!(sign, "+" | "-"))?;
        return shifted(SystemTime::now(), sign == "+", by);
    }
    // After the date, a `+` or `-` can only start the UTC offset.
    let sign = text.rfind(['+', '-']).filter(|at| *at > "2031-03-01".len());
    let (local, zone) = sign.map_or((text.trim_end_matches('Z'), "+00:00"), |at| {
        text.split_at(at)
    });
    let (hours, minutes) = zone.get(1..)?.split_once(':')?;
    let part = |text: &str, end| text.parse::<u64>().ok().filter(|it| *it < end);
    let offset = Duration::from_secs(3600 * part(hours, 24)? + 60 * part(minutes, 60)?);
    let rest = " 00:00:00"
        .get(local.len().checked_sub(10)?..)
        .unwrap_or("");
    let local = humantime::parse_rfc3339_weak(&format!("{local}{rest}")).ok()?;
    shifted(local, zone.starts_with('-'), offset)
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
            "",
        ] {
            assert!(time(text, 18).is_err(), "{text}");
        }
    }

    #[test]
    fn delays_have_units_in_any_case() {
        for text in ["90s", "90", "1m30s", "1M 30S", "90000ms"] {
            assert_eq!(delay(text), Ok(Duration::from_secs(90)), "{text}");
        }
        assert!(delay("-1").is_err() && delay("40y").is_err());
    }

    proptest! {
        #![proptest_config(crate::seeded())]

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
