//! How late telemetry arrives, as behind a modem that takes more than it can send.
//!
//! The craft's date may be wrong or be set, so this goes by its uptime. It measures how much later
//! packets come than the earliest one did, and so misses a delay that was there from the start.

use std::time::Duration;

/// Less may come from the uptime's whole seconds, or from one long packet.
const NOTABLE: Duration = Duration::from_secs(10);
/// After such a silence the craft may have restarted unseen.
const SILENCE: Duration = Duration::from_secs(120);
/// The two clocks may drift apart by one part in so many.
const DRIFT: u32 = 1000;

#[derive(Default)]
pub struct Lag {
    /// When the last uptime arrived, and that uptime.
    last: Option<(Duration, Duration)>,
    boot_count: Option<u32>,
    behind: Duration,
    /// What the operator was last told.
    told: Duration,
}

impl Lag {
    /// Takes a live packet's uptime and boot count, and gives a warning whenever the lag has doubled.
    pub fn hear(
        &mut self,
        uptime: Duration,
        boot_count: Option<u32>,
        now: Duration,
    ) -> Option<String> {
        let has_restarted = boot_count.is_some_and(|it| self.boot_count.replace(it) != Some(it));
        self.behind = match self.last.replace((now, uptime)) {
            Some((then, before)) if !has_restarted && uptime >= before && now - then < SILENCE => {
                let passed = now - then;
                (self.behind + passed).saturating_sub(uptime - before + passed / DRIFT)
            }
            _ => Duration::ZERO,
        };
        if self.behind < NOTABLE / 2 {
            self.told = Duration::ZERO;
        }
        (self.present() > 2 * self.told).then(|| {
            self.told = self.behind;
            format!(
                "telemetry arrives {} s late: it waits in a modem or in the link's queue (see downlink_bps and periodic_percent)",
                self.behind.as_secs()
            )
        })
    }

    /// How old a value is when it arrives.
    pub fn present(&self) -> Duration {
        if self.behind < NOTABLE {
            Duration::ZERO
        } else {
            self.behind
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hear(lag: &mut Lag, uptime: u64, boot_count: u32, now: u64) -> bool {
        let (uptime, now) = (Duration::from_secs(uptime), Duration::from_secs(now));
        lag.hear(uptime, Some(boot_count), now).is_some()
    }

    #[test]
    fn a_growing_backlog_is_measured_and_ends_when_it_has_drained() {
        let mut lag = Lag::default();
        let warnings = (0..=50).filter(|it| hear(&mut lag, *it, 1, 3 * it));
        assert_eq!((warnings.count(), lag.present().as_secs()), (3, 99));
        assert!(!hear(&mut lag, 151, 1, 151) && lag.present().is_zero());
    }

    #[test]
    fn a_restart_a_silence_and_a_slow_clock_are_no_lag() {
        let mut lag = Lag::default();
        for (uptime, boot_count, now) in [(5, 1, 0), (9, 2, 60), (1, 2, 90), (99, 2, 900)] {
            assert!(!hear(&mut lag, uptime, boot_count, now));
        }
        assert!((1000..1_000_000).all(|now| !hear(&mut lag, now - now / 5000, 2, now)));
    }
}
