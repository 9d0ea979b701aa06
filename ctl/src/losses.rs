//! Which gaps in one periodic packet's sequence counts are worth a note.
//!
//! A link that is too slow drops some between any two that it sends. A note for each would bury the rest.

/// A run of gaps ends after so many packets without one.
const CLEAN: u8 = 10;

/// The present run of gaps.
#[derive(Default)]
pub struct Losses {
    longest: u16,
    /// The packets since the last gap.
    clean: u8,
    /// The lost packets that no note has had yet.
    untold: u64,
}

impl Losses {
    /// Takes the gap before each packet, also one of 0.
    pub fn note(&mut self, gap: u16, name: impl Fn() -> String) -> Option<String> {
        if gap == 0 {
            self.clean = self.clean.saturating_add(1);
            return (self.clean == CLEAN).then(|| self.end(name))?;
        }
        let stands_out = gap > self.longest.saturating_mul(2);
        (self.longest, self.clean) = (self.longest.max(gap), 0);
        if stands_out {
            return Some(lost(gap, &name()));
        }
        let is_first = self.untold == 0;
        self.untold += u64::from(gap);
        is_first.then(|| {
            format!(
                "{} keeps losing packets, as on a link that is too slow for it (see periodic_percent); further losses are reported as one sum",
                name()
            )
        })
    }

    /// Ends the run, with its sum.
    pub fn end(&mut self, name: impl Fn() -> String) -> Option<String> {
        let untold = std::mem::take(self).untold;
        (untold > 0).then(|| format!("lost {untold} more of {}, by its sequence count", name()))
    }
}

pub fn lost(gap: u16, name: &str) -> String {
    format!("lost {gap} of {name}, by its sequence count")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_of_gaps_is_added_up_and_an_outage_or_a_lone_gap_is_told_at_once() {
        let mut losses = Losses::default();
        let gaps = [&[1, 2].repeat(50)[..], &[40, 1], &[0; 300], &[1]].concat();
        let notes = gaps.iter().filter_map(|it| losses.note(*it, || "a".into()));
        let notes: Vec<_> = notes.collect();
        let openings: Vec<_> = notes.iter().flat_map(|it| it.split(',').next()).collect();
        let expected = [
            "lost 1 of a",
            "a keeps losing packets",
            "lost 40 of a",
            "lost 150 more of a",
            "lost 1 of a",
        ];
        assert_eq!(openings, expected);
        assert_eq!(losses.end(|| "a".into()), None);
    }
}
