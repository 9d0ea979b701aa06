//! An output under random commands, restarts and failures of its guard.

use std::time::Duration;

use fastrand::Rng;
use flightd::components::Status;
use flightd::components::io::Errno;
use flightd_rig::{Craft, MS, S};

use crate::sweep::Tally;

const TICK: Duration = Duration::from_millis(100);
const MAX_ON: Duration = Duration::from_secs(3);
const MIN_OFF: Duration = Duration::from_secs(2);
const OUTPUT: &str = "[[output]]\nname = 'wire'\nline = 17\nmax_on_s = 3\nmin_off_s = 2";

pub fn fly(seed: u64, tally: &mut Tally) -> Duration {
    let (mut random, mut craft) = (Rng::with_seed(seed), Craft::new(OUTPUT));
    craft.checks_replay = true;
    // The start and the end of the last burn, as the commands that have succeeded ask for it.
    let mut burn: Option<(Duration, Duration)> = None;
    for _ in 0..500 {
        let now = craft.time;
        let running = burn.filter(|(_, end)| now < *end);
        let may_start = running.is_some() || burn.is_none_or(|(_, end)| now >= end + MIN_OFF);
        let length = random.u32(1..=3000);
        match random.u8(..20) {
            0 => {
                craft.cut_power(S, random.bool());
                burn = None;
            }
            1 if may_start && running.is_none() => {
                craft.outputs.failure = Some(Errno::IO);
                assert_ne!(craft.send("!outputs.set_wire on"), Status::Success);
                assert_eq!(craft.get("outputs.wire"), "missing");
                craft.outputs.failure = None;
                craft.run(S + 2 * TICK);
            }
            2 => assert_eq!(craft.send("outputs.set_wire on"), Status::Rejected),
            3 => {
                craft.ok("!outputs.set_wire off");
                burn = running.map(|(start, _)| (start, now)).or(burn);
            }
            _ => {
                let status = craft.send(&format!("!outputs.pulse_wire {length}"));
                assert_eq!(status == Status::Success, may_start);
                if may_start {
                    let start = running.map_or(now, |(start, _)| start);
                    tally.add(
                        "burns to the limit",
                        (now + length * MS > start + MAX_ON).into(),
                    );
                    burn = Some((start, (now + length * MS).min(start + MAX_ON)));
                }
            }
        }
        craft.run(random.u32(..1500) * MS);
        let is_on_at = |time| burn.is_some_and(|(_, end)| time < end);
        let is_on = is_on_at(craft.time);
        assert_eq!(craft.outputs.is_on(0, craft.uptime()), is_on);
        // Telemetry may lag by a tick.
        if is_on == is_on_at(craft.time.saturating_sub(TICK)) {
            assert_eq!(craft.get("outputs.wire") == "on", is_on);
        }
    }
    craft.flown
}
