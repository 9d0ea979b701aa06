//! How time and memory grow with ten times as much. The baseline is the daemon with a tenth.

use std::time::Instant;

use super::{Effort, Samples, Side};
use crate::Result;
use crate::client::{BATCH, Client, Dialect, Way};
use crate::control::Control;
use crate::program::Program;
use crate::table::{Line, Target, Unit};

/// For work that need not grow, and for work that must. Both leave a fifth for noise.
const FLAT: Target = Target::RatioAtMost(1.2);
pub(super) const LINEAR: Target = Target::RatioAtMost(12.0);

const STORE_IN: u16 = 0x0A01;
const CANCEL: u16 = 0x0A03;

/// A daemon with some load, and whatever keeps that up.
struct Loaded<T> {
    side: Side,
    load: T,
}

/// Two daemons with `count` and a tenth of it, and the line for the memory that this adds.
fn load<T>(
    what: &str,
    count: usize,
    make: impl Fn(usize) -> Result<Loaded<T>>,
) -> Result<([Loaded<T>; 2], Line)> {
    let pair = [make(count)?, make(count / 10)?];
    let memory = |loaded: &Loaded<T>| loaded.side.server.memory("Anonymous");
    let none = memory(&make(0)?)?;
    // Less than a page cannot be told.
    let added = [memory(&pair[0])?, memory(&pair[1])?].map(|kib| (kib - none).max(4.0));
    let figure = format!("{count} {what} against {}: memory added", count / 10);
    Ok((pair, Line::new(&figure, Unit::Kib, added, LINEAR)))
}

fn time<S>(
    figure: &str,
    target: Target,
    effort: Effort,
    pair: &mut [S; 2],
    sample: impl FnMut(&mut S) -> Result<f64>,
) -> Result<Line> {
    let medians = effort.alternate(5, pair, sample)?.map(Samples::median);
    Ok(Line::new(
        &format!("the same: {figure}"),
        Unit::Micros,
        medians,
        target,
    ))
}

pub fn subscribers(effort: Effort) -> Result<Vec<Line>> {
    let (tcp, socket) = (Dialect::learn(Way::Tcp)?, Dialect::learn(Way::Socket)?);
    let (mut busy, memory) = load("subscribers of every event", 100, |count| {
        let mut side = Side::new(Program::daemon("")?, &tcp)?;
        let clients = (0..count).map(|_| Client::connect(&side.server, &socket));
        let mut load = clients.collect::<Result<Vec<_>>>()?;
        side.round_trip()?;
        for subscriber in &mut load {
            subscriber.copy_answer()?;
        }
        let mut loaded = Loaded { side, load };
        broadcast(&mut loaded)?;
        Ok(loaded)
    })?;
    let each = time(
        "time of a command, until all have its events",
        LINEAR,
        effort,
        &mut busy,
        broadcast,
    )?;
    drop(busy);

    let (mut idle, idle_memory) = load("subscribers of other events", 100, |count| {
        let side = Side::new(Program::daemon("")?, &tcp)?;
        let load = (0..count)
            .map(|_| Control::subscribe(&side.server, "schedule.*"))
            .collect::<Result<Vec<_>>>()?;
        Ok(Loaded { side, load })
    })?;
    let trip = time("round trip", FLAT, effort, &mut idle, |it| {
        it.side.round_trip()
    })?;
    Ok(vec![memory, each, idle_memory, trip])
}

fn broadcast(Loaded { side, load }: &mut Loaded<Vec<Client>>) -> Result<f64> {
    let start = Instant::now();
    side.client.exchange(BATCH)?;
    for subscriber in load {
        subscriber.receive(BATCH)?;
    }
    Ok(start.elapsed().as_secs_f64() / BATCH as f64)
}

pub fn declared(effort: Effort) -> Result<Vec<Line>> {
    const EACH: usize = 250;
    let dialect = Dialect::learn(Way::Tcp)?;
    let command = |number| {
        format!("{{ name = 'c{number}', args = [{{ name = 'value', type = 'u16' }}] }},\n")
    };
    let commands: String = (0..EACH).map(command).collect();
    let process = |number| {
        format!(
            "[[process]]\nname = 'p{number}'\ninstance = {}\ncommands = [{commands}]\n",
            64 + number
        )
    };
    let count = if effort.quick { 2500 } else { 10_000 };
    let (mut pair, memory) = load("declared commands", count, |count| {
        let processes: String = (0..count / EACH).map(process).collect();
        let side = Side::new(Program::daemon(&processes)?, &dialect)?;
        Ok(Loaded { side, load: () })
    })?;
    let each = memory.each("the same: for each command", count, Target::AtMost(1.5));
    Ok(vec![
        memory,
        each,
        time("round trip", FLAT, effort, &mut pair, |it| {
            it.side.round_trip()
        })?,
        time("start to first answer", LINEAR, effort, &mut pair, |it| {
            it.side.restart(&dialect)
        })?,
    ])
}

pub fn stored(effort: Effort) -> Result<Vec<Line>> {
    let dialect = Dialect::learn(Way::Tcp)?;
    // `router.noop_arg 7`, in a day.
    let later = [&86_400_000_u64.to_be_bytes()[..], &[3, 1, 0, 0, 0, 7]].concat();
    let (mut pair, memory) = load("stored commands", 1000, |count| {
        let mut side = Side::new(Program::daemon("")?, &dialect)?;
        let mut control = Control::connect(&side.server)?;
        for _ in 0..count / 100 {
            control.command(100, false, STORE_IN, &later)?;
            // The ground must keep reading.
            side.round_trip()?;
        }
        Ok(Loaded {
            side,
            load: (control, 0_u32),
        })
    })?;
    let trip = time("round trip", FLAT, effort, &mut pair, |it| {
        it.side.round_trip()
    })?;
    let store = time(
        "storing one more, until it is on the disk",
        LINEAR,
        effort,
        &mut pair,
        |it| {
            let (control, oldest) = &mut it.load;
            let start = Instant::now();
            control.command(1, false, STORE_IN, &later)?;
            let seconds = start.elapsed().as_secs_f64();
            *oldest += 1;
            control.command(1, false, CANCEL, &oldest.to_be_bytes())?;
            it.side.round_trip()?;
            Ok(seconds)
        },
    )?;
    Ok(vec![memory, trip, store])
}
