//! Where a series has gaps, and its outline at the width of a picture.

/// An interval is compared with so many before it and after it.
const NEIGHBOURS: usize = 4;
/// One lost packet doubles an interval, and a late one stretches it by less than this.
const GAP_FACTOR: f64 = 1.8;

/// Whether samples are lacking before the one at `index`. The usual interval is taken from the
/// neighbourhood, because a packet's period can change in flight.
pub fn follows_gap<T>(samples: &[T], index: usize, time: impl Fn(&T) -> f64) -> bool {
    let interval =
        |end: usize| Some(time(samples.get(end)?) - time(samples.get(end.checked_sub(1)?)?));
    let Some(own) = interval(index) else {
        return false;
    };
    let around = (index.saturating_sub(NEIGHBOURS)..=index + NEIGHBOURS).filter_map(interval);
    let (count, similar) = around.fold((0, 0), |(count, similar), other| {
        (count + 1, similar + usize::from(own <= GAP_FACTOR * other))
    });
    // A value in two packets comes at short and long intervals in turn. So a gap is an interval
    // that is like no more than a third of those around it, itself included.
    3 * similar <= count
}

/// The samples that fall into one column of pixels.
#[derive(Debug, PartialEq)]
pub struct Bar {
    pub x: f64,
    /// The first, least, greatest and last value.
    pub values: [f64; 4],
}

/// Gathers samples into bars, in constant memory.
#[derive(Default)]
pub struct Outline {
    /// Runs of bars without a gap between them.
    runs: Vec<Vec<Bar>>,
    /// The last samples. Each waits there for the neighbours that tell whether it follows a gap.
    window: Vec<(f64, f64)>,
    /// How many samples of `window` are in `runs`.
    placed: usize,
    follows_missing: bool,
}

impl Outline {
    /// Takes the next sample: its position in pixels, and its value, which is NaN if it is missing.
    pub fn add(&mut self, x: f64, value: f64) {
        self.window.push((x, value));
        if self.window.len() > self.placed + NEIGHBOURS {
            self.place();
        }
        if self.placed > NEIGHBOURS + 1 {
            self.window.remove(0);
            self.placed -= 1;
        }
    }

    pub fn finish(mut self) -> Vec<Vec<Bar>> {
        while self.placed < self.window.len() {
            self.place();
        }
        self.runs
    }

    fn place(&mut self) {
        let index = self.placed;
        self.placed += 1;
        let sample = self.window.get(index).filter(|it| !it.1.is_nan());
        let was_missing = std::mem::replace(&mut self.follows_missing, sample.is_none());
        let Some(&(x, value)) = sample else {
            return;
        };
        let bar = Bar {
            x,
            values: [value; 4],
        };
        let Some(run) = self.runs.last_mut() else {
            return self.runs.push(vec![bar]);
        };
        match run.last_mut() {
            // A gap within one pixel cannot be seen.
            Some(Bar {
                x: start,
                values: [_, least, greatest, last],
            }) if start.floor() == x.floor() => {
                (*least, *greatest, *last) = (least.min(value), greatest.max(value), value);
            }
            _ if was_missing || follows_gap(&self.window, index, |it| it.0) => {
                self.runs.push(vec![bar])
            }
            _ => run.push(bar),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn gaps(times: &[f64]) -> Vec<f64> {
        let mut outline = Outline::default();
        times.iter().for_each(|time| outline.add(16.0 * time, 1.0));
        outline
            .finish()
            .iter()
            .skip(1)
            .map(|run| run[0].x / 16.0)
            .collect()
    }

    #[test]
    fn a_lost_packet_is_a_gap_and_another_period_is_none() {
        assert_eq!(
            gaps(&[0.0, 1.0, 2.1, 3.0, 5.0, 6.0, 7.0, 90.0, 91.0]),
            [5.0, 90.0]
        );
        assert_eq!(
            gaps(&[0.0, 1.0, 2.0, 3.0, 13.0, 23.0, 33.0, 43.0, 53.0, 54.0, 55.0]),
            [0.0; 0]
        );
        assert_eq!(
            gaps(&[0.0, 0.1, 1.0, 1.1, 2.0, 2.1, 3.0, 3.1, 4.0, 4.1]),
            [0.0; 0]
        );
    }

    #[test]
    fn an_outline_keeps_a_single_spike_and_breaks_where_values_are_missing() {
        let value = |index| match index {
            1234 => 9.0,
            5000..7000 => f64::NAN,
            _ => 1.0,
        };
        let mut outline = Outline::default();
        (0..10_000).for_each(|it| outline.add(f64::from(it) / 1000.0, value(it)));
        let runs = outline.finish();
        assert_eq!(runs.iter().map(Vec::len).collect::<Vec<_>>(), [5, 3]);
        assert_eq!(runs[0][1].values, [1.0, 1.0, 9.0, 1.0]);
    }
}
