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

/// Runs of bars without a gap between them. A sample is a time and a value, which is NaN if it is
/// missing. `x` gives the position of a time in pixels.
pub fn outline(samples: &[(f64, f64)], x: impl Fn(f64) -> f64) -> Vec<Vec<Bar>> {
    let (mut runs, mut is_broken) = (Vec::<Vec<Bar>>::new(), true);
    for (index, &(time, value)) in samples.iter().enumerate() {
        if value.is_nan() {
            is_broken = true;
            continue;
        }
        let (x, was_broken) = (x(time), std::mem::take(&mut is_broken));
        let bar = Bar {
            x,
            values: [value; 4],
        };
        match runs.last_mut() {
            Some(run) => match run.last_mut() {
                // A gap within one pixel cannot be seen.
                Some(Bar {
                    x: start,
                    values: [_, least, greatest, last],
                }) if start.floor() == x.floor() => {
                    (*least, *greatest, *last) = (least.min(value), greatest.max(value), value);
                }
                _ if was_broken || follows_gap(samples, index, |it| it.0) => runs.push(vec![bar]),
                _ => run.push(bar),
            },
            None => runs.push(vec![bar]),
        }
    }
    runs
}

#[cfg(test)]
mod tests {
    use super::*;

    fn gaps(times: &[f64]) -> Vec<f64> {
        let indices = (0..times.len()).filter(|index| follows_gap(times, *index, |it| *it));
        indices.map(|index| times[index]).collect()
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
        let samples: Vec<_> = (0..10_000).map(|it| (f64::from(it), value(it))).collect();
        let runs = outline(&samples, |time| time / 1000.0);
        assert_eq!(runs.iter().map(Vec::len).collect::<Vec<_>>(), [5, 3]);
        assert_eq!(runs[0][1].values, [1.0, 1.0, 9.0, 1.0]);
    }
}
