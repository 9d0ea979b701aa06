//! The processor time that rules and sensors add to a daemon at rest.

use std::time::Instant;

use flightd_ipc::Client;

use super::{Effort, Side};
use crate::client::{Dialect, Way};
use crate::program::Program;
use crate::table::{Line, Target, Unit};
use crate::{PATIENCE, Result};

/// Rules and sensors: the load, a tenth of it, and none.
const LOADS: [(usize, usize); 3] = [(100, 32), (10, 3), (0, 0)];

/// Each rule has every kind of operator and a response. With `age`, each is evaluated in every tick.
fn configuration(rules: usize, sensors: usize) -> String {
    let mut text = String::new();
    for number in 0..sensors {
        // A file of the kernel's that any Linux has, and that holds one number.
        text += &format!(
            "[[sensor]]\nname = 's{number}'\nfile = '/proc/sys/kernel/pid_max'\nperiod_s = 1\n"
        );
    }
    for number in 0..rules {
        let [one, other] = [number, number + 1].map(|it| format!("sensors.s{}", it % sensors));
        text += &format!(
            "[[rule]]\nname = 'r{number}'\nfor_s = 10\ncommand = 'router.noop'\n\
             when = 'abs({one} - {other}) > parameters.most or age({one}) > 600 \
             or not inside(range, {one} * 0, 1)'\n"
        );
    }
    if rules > 0 {
        text += "[[parameter]]\nname = 'most'\ntype = 'f32'\ndefault = 5\n\
                 [[area]]\nname = 'range'\npoints = [[-9, -9], [-9, 9], [9, 9], [9, -9]]\n";
    }
    text
}

/// A rule is false only once its sensors have been read.
fn wait_until_evaluated(daemon: &Program, rules: usize) -> Result<()> {
    let mut client = Client::connect(daemon.socket(), PATIENCE)?;
    daemon.wait_for("the rules", || {
        let samples = client.get().ok()?;
        let evaluated =
            (samples.iter()).filter(|it| it.name().starts_with("rules.") && it.bytes == [0]);
        (evaluated.count() == rules).then_some(())
    })
}

pub fn processor_time(effort: Effort) -> Result<Vec<Line>> {
    let (dialect, mut sides) = (Dialect::learn(Way::Tcp)?, Vec::new());
    for (rules, sensors) in LOADS {
        let side = Side::new(Program::daemon(&configuration(rules, sensors))?, &dialect)?;
        wait_until_evaluated(&side.server, rules)?;
        sides.push(side);
    }
    std::thread::sleep(effort.time(2));
    let used = || -> Result<Vec<_>> { sides.iter().map(|it| it.server.processor_time()).collect() };
    let (before, start) = (used()?, Instant::now());
    std::thread::sleep(effort.time(30));
    let (after, seconds) = (used()?, start.elapsed().as_secs_f64());
    for (side, (rules, _)) in sides.iter().zip(LOADS) {
        wait_until_evaluated(&side.server, rules)?;
    }
    let [all, tenth, none] = [0, 1, 2].map(|side| (after[side] - before[side]) / seconds);
    Ok(vec![
        Line::new(
            "100 rules and 32 sensors at 1 Hz against none: share of a core",
            Unit::Percent,
            [all, none],
            Target::ExcessAtMost(0.01),
        ),
        Line::new(
            "the same against 10 rules and 3 sensors: share added",
            Unit::Percent,
            [all - none, tenth - none],
            super::growth::LINEAR,
        ),
    ])
}
