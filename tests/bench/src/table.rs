//! The table that is printed.

use std::fmt;

#[derive(Clone, Copy)]
pub enum Unit {
    /// Of figures in seconds.
    Micros,
    Seconds,
    Bytes,
    Kib,
    PerSecond,
    Count,
    /// Of fractions.
    Percent,
}

impl Unit {
    fn show(self, value: f64) -> String {
        match self {
            Self::Micros if value < 1e-5 => format!("{:.2} µs", value * 1e6),
            Self::Micros if value < 1e-3 => format!("{:.1} µs", value * 1e6),
            Self::Micros => format!("{:.0} µs", value * 1e6),
            Self::Percent => format!("{:.3} %", value * 100.0),
            Self::Seconds => format!("{value:.2} s"),
            Self::Bytes => format!("{value:.0} bytes"),
            Self::Count => format!("{value:.1}"),
            Self::Kib if value < 10.0 => format!("{value:.2} KiB"),
            Self::Kib => format!("{value:.0} KiB"),
            Self::PerSecond if value < 100.0 => format!("{value:.1}/s"),
            Self::PerSecond => format!("{value:.0}/s"),
        }
    }
}

#[derive(Clone, Copy)]
pub enum Target {
    AtMost(f64),
    RatioAtMost(f64),
    RatioAtLeast(f64),
    ExcessAtMost(f64),
}

pub struct Line {
    figure: String,
    unit: Unit,
    daemon: f64,
    baseline: f64,
    target: Target,
}

impl Line {
    /// For each of `count` things, and of a tenth as many in the baseline.
    pub fn each(&self, figure: &str, count: usize, target: Target) -> Self {
        let figures = [self.daemon, 10.0 * self.baseline].map(|it| it / count as f64);
        Self::new(figure, self.unit, figures, target)
    }

    pub fn new(figure: &str, unit: Unit, [daemon, baseline]: [f64; 2], target: Target) -> Self {
        Self {
            figure: figure.into(),
            unit,
            daemon,
            baseline,
            target,
        }
    }
}

pub fn print_head() {
    println!("| figure | daemon | baseline | ratio | target | |\n|---|--:|--:|--:|---|---|");
}

impl fmt::Display for Line {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self {
            figure,
            unit,
            daemon,
            baseline,
            target,
        } = self;
        let ratio = daemon / baseline;
        let (target, met) = match *target {
            Target::AtMost(most) => (format!("≤ {}", unit.show(most)), *daemon <= most),
            Target::RatioAtMost(most) => (format!("ratio ≤ {most}"), ratio <= most),
            Target::RatioAtLeast(least) => (format!("ratio ≥ {least}"), ratio >= least),
            Target::ExcessAtMost(most) => (
                format!("≤ baseline + {}", unit.show(most)),
                daemon - baseline <= most,
            ),
        };
        let (daemon, baseline) = (unit.show(*daemon), unit.show(*baseline));
        let verdict = if met { "met" } else { "**missed**" };
        write!(
            f,
            "| {figure} | {daemon} | {baseline} | {ratio:.3} | {target} | {verdict} |"
        )
    }
}
