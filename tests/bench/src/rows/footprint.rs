//! What the daemon takes of the computer.

use std::time::Instant;

use super::{Effort, Side};
use crate::Result;
use crate::client::{BATCH, Dialect, Way};
use crate::program::{Program, bare_path, daemon_path};
use crate::table::{Line, Target, Unit};

/// The daemon's default.
const TICK_HZ: u32 = 10;

pub fn memory(effort: Effort) -> Result<Vec<Line>> {
    let tenth: usize = if effort.quick { 1000 } else { 1_000_000 };
    let mut sides = Side::pair(&Dialect::learn(Way::Tcp)?)?;
    let mut readings = [Vec::new(), Vec::new()];
    for _ in 0..10 {
        for (side, readings) in sides.iter_mut().zip(&mut readings) {
            for _ in 0..tenth.div_ceil(BATCH) {
                side.client.exchange(BATCH)?;
            }
            readings.push(side.server.memory("Rss")?);
        }
    }
    let early = readings[0][0];
    let most = readings.map(|readings| readings.into_iter().fold(0.0, f64::max));
    let flat = format!(
        "the same over {} commands, against the first {tenth}",
        10 * tenth
    );
    Ok(vec![
        Line::new(
            "resident memory with one link",
            Unit::Kib,
            most,
            Target::AtMost(3.75 * 1024.0),
        ),
        Line::new(
            &flat,
            Unit::Kib,
            [most[0], early],
            Target::ExcessAtMost(64.0),
        ),
    ])
}

pub fn size(_: Effort) -> Result<Vec<Line>> {
    let files = [daemon_path()?.metadata()?, bare_path()?.metadata()?];
    let sizes = files.map(|file| file.len() as f64 / 1024.0);
    Ok(vec![Line::new(
        "size of the program",
        Unit::Kib,
        sizes,
        Target::AtMost(1600.0),
    )])
}

pub fn wake_ups(effort: Effort) -> Result<Vec<Line>> {
    // The ground is connected, so housekeeping is downlinked.
    let daemon = Side::new(Program::daemon("")?, &Dialect::learn(Way::Tcp)?)?;
    let bare = Program::bare_ticker(TICK_HZ)?;
    std::thread::sleep(effort.time(2));
    let count = || -> Result<_> { Ok([daemon.server.wake_ups()?, bare.wake_ups()?]) };
    let (before, start) = (count()?, Instant::now());
    std::thread::sleep(effort.time(20));
    let (after, seconds) = (count()?, start.elapsed().as_secs_f64());
    let rates = [0, 1].map(|side| (after[side] - before[side]) / seconds);
    let figure = format!("wake-ups at rest, with {TICK_HZ} ticks a second");
    Ok(vec![Line::new(
        &figure,
        Unit::PerSecond,
        rates,
        Target::ExcessAtMost(2.0),
    )])
}
