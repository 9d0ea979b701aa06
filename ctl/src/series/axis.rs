//! The ranges of a plot's axes, and their ticks at round values.

use std::time::{Duration, UNIX_EPOCH};

/// The steps of a time axis from a second to a week, in seconds.
const TIME_STEPS: [u32; 21] = [
    1,
    2,
    5,
    10,
    15,
    30,
    60,
    120,
    300,
    600,
    900,
    1800,
    3600,
    7200,
    10_800,
    21_600,
    43_200,
    DAY,
    2 * DAY,
    4 * DAY,
    7 * DAY,
];
const DAY: u32 = 86_400;
const TIME_TICKS: f64 = 9.0;
const VALUE_TICKS: f64 = 5.0;

pub struct Axis {
    low: f64,
    high: f64,
    /// Each with its label. A time's has the date in a second line where that changes.
    pub ticks: Vec<(f64, String)>,
}

impl Axis {
    /// From 0 at its low end to 1 at its high end.
    pub fn share(&self, value: f64) -> f64 {
        // Halves, because the difference of two finite numbers can overflow.
        (value / 2.0 - self.low / 2.0) / (self.high / 2.0 - self.low / 2.0)
    }

    /// For numbers from `least` to `greatest`. With `are_whole`, no tick has a fraction.
    pub fn of_numbers(least: f64, greatest: f64, are_whole: bool) -> Self {
        let size = least.abs().max(greatest.abs());
        let margin = match greatest / 2.0 - least / 2.0 {
            half if half > 1e-12 * size && half > 1e-290 => half / 10.0,
            _ if size > 1e-280 && !(are_whole && size < 100.0) => size / 100.0,
            _ => 1.0,
        };
        let (low, high) = (
            (least - margin).max(f64::MIN),
            (greatest + margin).min(f64::MAX),
        );
        let step = round_step(high / VALUE_TICKS - low / VALUE_TICKS);
        let step = if are_whole { step.max(1.0) } else { step };
        let (size, place) = (size.max(step), step.log10().floor());
        let label = |value: f64| match size {
            _ if value == 0.0 => "0".into(),
            1e-4..1e10 => format!("{value:.*}", (-place).max(0.0) as usize),
            _ => format!("{value:.*e}", (size.log10().floor() - place) as usize),
        };
        let ticks = multiples(low, high, step).map(|it| (it, label(it)));
        let ticks = ticks.collect();
        Self { low, high, ticks }
    }

    /// For states, which stand at 0, 1 and so on.
    pub fn of_states(names: &[String]) -> Self {
        Self {
            low: -0.5,
            high: names.len() as f64 - 0.5,
            ticks: (0..).map(f64::from).zip(names.iter().cloned()).collect(),
        }
    }

    /// For seconds since 1970.
    pub fn of_times(first: f64, last: f64) -> Self {
        let margin = if last - first < 0.01 {
            0.5
        } else {
            (last - first) / 200.0
        };
        let (low, high) = (first - margin, last + margin);
        let (least, day) = ((high - low) / TIME_TICKS, f64::from(DAY));
        let step = match TIME_STEPS
            .map(f64::from)
            .into_iter()
            .find(|it| *it >= least)
        {
            _ if least <= 0.5 => round_step(least),
            Some(step) => step,
            None => round_step(least / day) * day,
        };
        let mut last_date = String::new();
        let label = |time: f64| {
            let time = UNIX_EPOCH + Duration::from_millis((time * 1000.0).round() as u64);
            let text = humantime::format_rfc3339_millis(time).to_string();
            let (date, clock) = text.split_once('T').unwrap_or_default();
            let clock = clock.get(
                ..match step {
                    ..1.0 => "12:00:00.000".len(),
                    ..60.0 => "12:00:00".len(),
                    _ => "12:00".len(),
                },
            );
            let is_new = std::mem::replace(&mut last_date, date.into()) != date;
            match clock.filter(|_| step < day) {
                Some(clock) if is_new => format!("{clock}\n{date}"),
                Some(clock) => clock.into(),
                None => date.into(),
            }
        };
        let times = multiples(low, high, step);
        let ticks = times.clone().zip(times.map(label)).collect();
        Self { low, high, ticks }
    }
}

/// The next of 1, 2, 5, 10, 20 and so on, at any scale.
fn round_step(least: f64) -> f64 {
    let decade = 10_f64.powf(least.log10().floor());
    let mut steps = [1.0, 2.0, 5.0].into_iter().map(|it| it * decade);
    steps.find(|it| *it >= least).unwrap_or(10.0 * decade)
}

fn multiples(low: f64, high: f64, step: f64) -> impl Iterator<Item = f64> + Clone {
    ((low / step).ceil() as i64..=(high / step).floor() as i64).map(move |it| it as f64 * step)
}

#[cfg(test)]
mod tests {
    use proptest::num::f64::{NEGATIVE, NORMAL, POSITIVE, SUBNORMAL, ZERO};
    use proptest::prelude::*;

    use super::*;

    fn labels(axis: &Axis) -> Vec<&str> {
        axis.ticks.iter().map(|it| it.1.as_str()).collect()
    }

    #[test]
    fn ticks_are_round_and_a_time_axis_names_each_day() {
        assert_eq!(
            labels(&Axis::of_numbers(3.61, 4.2, false)),
            ["3.6", "3.8", "4.0", "4.2"]
        );
        assert_eq!(labels(&Axis::of_numbers(7.0, 7.0, true)), ["6", "7", "8"]);
        let midnight = 1_483_228_800.0;
        assert_eq!(
            labels(&Axis::of_times(midnight - 4000.0, midnight + 5000.0)),
            [
                "23:00\n2016-12-31",
                "23:30",
                "00:00\n2017-01-01",
                "00:30",
                "01:00"
            ]
        );
    }

    fn is_readable(axis: &Axis, ends: [f64; 2]) -> bool {
        let inside = ends.iter().all(|it| (0.0..=1.0).contains(&axis.share(*it)));
        let labels = labels(axis);
        inside && (1..=10).contains(&labels.len()) && labels.windows(2).all(|it| it[0] != it[1])
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_numbers_get_a_readable_axis(
            a in POSITIVE | NEGATIVE | NORMAL | SUBNORMAL | ZERO,
            factor in prop_oneof![Just(1.0), Just(1.0 - 1e-15), Just(1.0 - 1e-9), -1.0..1.0],
        ) {
            let (least, greatest) = (a.min(a * factor), a.max(a * factor));
            prop_assert!(is_readable(&Axis::of_numbers(least, greatest, false), [least, greatest]));
        }

        #[test]
        fn any_times_get_a_readable_axis(first in 4e8..2e9, power in -6.0..9.3) {
            let last = first + 10_f64.powf(power);
            prop_assert!(is_readable(&Axis::of_times(first, last), [first, last]));
        }
    }
}
