//! How soon, and how many.

use super::{Effort, Samples, Side};
use crate::Result;
use crate::client::{BATCH, Client, Dialect, Way};
use crate::program::Program;
use crate::table::{Line, Target, Unit};

pub fn round_trip(way: Way, effort: Effort) -> Result<Vec<Line>> {
    let mut sides = Side::pair(&Dialect::learn(way)?)?;
    let mut samples = effort.alternate(15, &mut sides, Side::round_trip)?;
    let way = match way {
        Way::Tcp => "TCP",
        Way::Socket => "the socket",
    };
    let lines = [("median", 0.5, 1.2), ("p99", 0.99, 1.5)].map(|(name, fraction, most)| {
        let figures = samples.each_mut().map(|samples| samples.quantile(fraction));
        Line::new(
            &format!("round trip over {way}, {name}"),
            Unit::Micros,
            figures,
            Target::RatioAtMost(most),
        )
    });
    Ok(lines.into())
}

pub fn throughput(effort: Effort) -> Result<Vec<Line>> {
    let mut sides = Side::pair(&Dialect::learn(Way::Tcp)?)?;
    let samples = effort.alternate(15, &mut sides, |side| side.client.exchange(BATCH))?;
    let rates = samples.map(|samples| BATCH as f64 / samples.mean());
    let figure = format!("commands over TCP, {BATCH} at a time, no event lost");
    Ok(vec![Line::new(
        &figure,
        Unit::PerSecond,
        rates,
        Target::RatioAtLeast(0.12),
    )])
}

/// The difference of two runs leaves the start and the end out.
pub fn instructions(effort: Effort) -> Result<Vec<Line>> {
    let (dialect, batches) = (Dialect::learn(Way::Tcp)?, if effort.quick { 1 } else { 40 });
    let count = |mut server: Program| -> Result<f64> {
        let mut totals = [0.0; 2];
        server.use_callgrind()?;
        for (total, batches) in totals.iter_mut().zip([batches, 2 * batches]) {
            server.start()?;
            let mut client = Client::connect(&server, &dialect)?;
            (0..batches).try_for_each(|_| client.exchange(BATCH).map(drop))?;
            *total = server.stop_and_count()?;
        }
        Ok((totals[1] - totals[0]) / (batches * BATCH) as f64)
    };
    let counts = [
        count(Program::daemon("")?)?,
        count(Program::bare(&dialect)?)?,
    ];
    let figure = "instructions for a no-op over TCP";
    Ok(vec![Line::new(
        figure,
        Unit::Count,
        counts,
        Target::AtMost(5500.0),
    )])
}

pub fn start(effort: Effort) -> Result<Vec<Line>> {
    let dialect = Dialect::learn(Way::Tcp)?;
    let samples = effort.alternate(8, &mut Side::pair(&dialect)?, |side| side.restart(&dialect))?;
    let medians = samples.map(Samples::median);
    Ok(vec![Line::new(
        "start to first answer, median",
        Unit::Micros,
        medians,
        Target::RatioAtMost(4.0),
    )])
}
