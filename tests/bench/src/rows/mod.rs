//! The measurements.

mod after_flight;
mod everything;
mod footprint;
mod growth;
mod rules;
mod speed;
mod ticks;
mod transfers;
mod update;

use std::time::{Duration, Instant};

use crate::Result;
use crate::client::{Client, Dialect, Way};
use crate::program::Program;
use crate::table::Line;

type Row = fn(Effort) -> Result<Vec<Line>>;

pub const ROWS: [(&str, Row); 19] = [
    ("tcp", |effort| speed::round_trip(Way::Tcp, effort)),
    ("socket", |effort| speed::round_trip(Way::Socket, effort)),
    ("throughput", speed::throughput),
    ("instructions", speed::instructions),
    ("memory", footprint::memory),
    ("everything", everything::memory),
    ("size", footprint::size),
    ("wake-ups", footprint::wake_ups),
    ("start", speed::start),
    ("ticks", ticks::lateness),
    ("subscribers", growth::subscribers),
    ("declared", growth::declared),
    ("stored", growth::stored),
    ("rules", rules::processor_time),
    ("samples", after_flight::samples),
    ("export", after_flight::export),
    ("update", update::uploads),
    ("radio-files", transfers::radio),
    ("tcp-files", transfers::tcp),
];

/// How long one side is measured before the other has its turn.
const BLOCK: Duration = Duration::from_millis(20);

#[derive(Clone, Copy)]
pub struct Effort {
    pub quick: bool,
}

impl Effort {
    fn time(self, seconds: u64) -> Duration {
        Duration::from_secs(seconds) / if self.quick { 100 } else { 1 }
    }

    /// Takes samples of two sides in alternating blocks. The first tenth of the time warms them up.
    fn alternate<S>(
        self,
        seconds: u64,
        sides: &mut [S; 2],
        mut sample: impl FnMut(&mut S) -> Result<f64>,
    ) -> Result<[Samples; 2]> {
        let mut take = |time| -> Result<_> {
            let (start, mut samples) = (Instant::now(), [Samples::default(), Samples::default()]);
            loop {
                for (side, samples) in sides.iter_mut().zip(&mut samples) {
                    let block = Instant::now();
                    samples.0.push(sample(side)?);
                    while block.elapsed() < BLOCK {
                        samples.0.push(sample(side)?);
                    }
                }
                if start.elapsed() >= time {
                    return Ok(samples);
                }
            }
        };
        take(self.time(seconds) / 10)?;
        take(self.time(seconds) * 9 / 10)
    }
}

/// At least one.
#[derive(Default)]
struct Samples(Vec<f64>);

impl Samples {
    /// The least sample that this fraction of them does not exceed.
    fn quantile(&mut self, fraction: f64) -> f64 {
        let rank = (self.0.len() as f64 * fraction).ceil() as usize;
        *self.0.select_nth_unstable_by(rank - 1, f64::total_cmp).1
    }

    fn median(mut self) -> f64 {
        self.quantile(0.5)
    }

    fn mean(self) -> f64 {
        self.0.iter().sum::<f64>() / self.0.len() as f64
    }
}

/// A server with its client.
struct Side {
    client: Client,
    server: Program,
}

impl Side {
    /// Returns once the server has answered.
    fn new(server: Program, dialect: &Dialect) -> Result<Self> {
        let mut client = Client::connect(&server, dialect)?;
        client.exchange(1)?;
        Ok(Self { client, server })
    }

    /// The daemon and the bare server.
    fn pair(dialect: &Dialect) -> Result<[Self; 2]> {
        Ok([
            Self::new(Program::daemon("")?, dialect)?,
            Self::new(Program::bare(dialect)?, dialect)?,
        ])
    }

    fn round_trip(&mut self) -> Result<f64> {
        self.client.exchange(1)
    }

    /// The seconds from starting the program again to its first answer.
    fn restart(&mut self, dialect: &Dialect) -> Result<f64> {
        self.server.stop()?;
        let start = Instant::now();
        self.server.start()?;
        let mut client = Client::connect(&self.server, dialect)?;
        client.send(1)?;
        let answered = client.receive(1)?;
        self.client = client;
        Ok((answered - start).as_secs_f64())
    }
}
