//! How late ticks are under a flood.

use std::ops::Range;
use std::time::{Duration, Instant, UNIX_EPOCH};

use flightd_ipc::protocol::Reply;
use flightd_wire::Timestamp;

use super::{Effort, Samples, Side};
use crate::Result;
use crate::client::{BATCH, Client, Dialect, Way};
use crate::control::Control;
use crate::program::Program;
use crate::table::{Line, Target, Unit};

const TICK_HZ: u32 = 100;
const PERIOD: Duration = Duration::from_nanos(1_000_000_000 / TICK_HZ as u64);
const BLOCK: Duration = Duration::from_millis(250);
/// So many batches are under way, so that the daemon never runs out of commands.
const BATCHES_AHEAD: usize = 8;

/// A fault that its own response raises again comes back once in each tick, with the tick's time.
const ECHO: &str = "leap_seconds = 0\n\
    fault_response = [{ fault = 'system.test', command = 'system.raise_fault', args = ['system.test'] }]";
const RAISE_FAULT: u16 = 0x0700;
const TEST_FAULT: u16 = 0x0700;

pub fn lateness(effort: Effort) -> Result<Vec<Line>> {
    let daemon = Program::daemon(&format!("tick_hz = {TICK_HZ}\n{ECHO}"))?;
    let mut daemon = Side::new(daemon, &Dialect::learn(Way::Tcp)?)?;
    Control::connect(&daemon.server)?.command(1, true, RAISE_FAULT, &TEST_FAULT.to_be_bytes())?;
    let mut echoes = Control::subscribe(&daemon.server, "fault_correction.fault_received")?;
    let bare = Program::bare_ticker(TICK_HZ)?;
    let phases = [daemon.server.timer_phase()?, bare.timer_phase()?];

    let (mut floods, mut calms, mut stamps) = (Vec::new(), Vec::new(), Vec::new());
    let start = Instant::now();
    while start.elapsed() < effort.time(40) {
        floods.push(span(|| flood(&mut daemon.client))?);
        calms.push(span(|| {
            std::thread::sleep(BLOCK);
            Ok(())
        })?);
        let now = UNIX_EPOCH.elapsed()?;
        while stamps.last().is_none_or(|last| *last < now) {
            match echoes.reply()? {
                Reply::Item { time, .. } => stamps.push(Timestamp::from_bytes(time).to_unix(0)),
                reply => return Err(format!("the daemon sent {reply:?}").into()),
            }
        }
    }
    let output = bare.output()?;
    let bare_stamps: Vec<_> = (output.chunks(8))
        .filter_map(|stamp| {
            Some(Duration::from_nanos(u64::from_be_bytes(
                stamp.try_into().ok()?,
            )))
        })
        .collect();

    let figures = [
        p99(&stamps, phases[0], &floods)?,
        p99(&bare_stamps, phases[1], &calms)?,
    ];
    Ok(vec![Line::new(
        "lateness of ticks under a flood, p99",
        Unit::Micros,
        figures,
        Target::ExcessAtMost(1e-3),
    )])
}

fn span(work: impl FnOnce() -> Result<()>) -> Result<Range<Duration>> {
    let start = UNIX_EPOCH.elapsed()?;
    work()?;
    Ok(start..UNIX_EPOCH.elapsed()?)
}

fn flood(client: &mut Client) -> Result<()> {
    let start = Instant::now();
    (0..BATCHES_AHEAD).try_for_each(|_| client.send(BATCH))?;
    while start.elapsed() < BLOCK {
        client.receive(BATCH)?;
        client.send(BATCH)?;
    }
    (0..BATCHES_AHEAD).try_for_each(|_| client.receive(BATCH).map(drop))
}

/// Over every tick that was due in one of `blocks`, the time until the next stamp. So a tick that
/// was missed counts too, as later than a period.
fn p99(stamps: &[Duration], phase: Duration, blocks: &[Range<Duration>]) -> Result<f64> {
    // A prompt tick must not look early, and so missed, for a small error in the phase.
    const DOUBT: Duration = Duration::from_micros(100);
    let late = (0..)
        .map(|count| phase + PERIOD * count)
        .map_while(|due| {
            Some((
                due,
                stamps.get(stamps.partition_point(|stamp| *stamp + DOUBT < due))?,
            ))
        })
        .filter(|(due, _)| blocks.iter().any(|block| block.contains(due)))
        .map(|(due, stamp)| stamp.saturating_sub(due).as_secs_f64());
    let mut samples = Samples(late.collect());
    if samples.0.is_empty() {
        return Err("no tick was seen".into());
    }
    Ok(samples.quantile(0.99))
}

#[test]
fn a_missed_tick_counts_as_late_and_one_outside_the_blocks_not_at_all() {
    let at = Duration::from_millis;
    let stamps = [1001, 1011, 1033, 1041, 1090].map(at);
    let p99 = |block| p99(&stamps, at(1000), &[block]).unwrap();
    assert_eq!(p99(at(1000)..at(1015)), 0.001);
    assert_eq!(p99(at(1000)..at(1045)), 0.013);
}
