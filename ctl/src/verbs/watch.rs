//! `flightctl watch`

use std::io;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use crate::failure::{Failure, Result};
use crate::options::Options;
use crate::selection::{Selection, TELEMETRY};
use crate::series::{Columns, csv};

/// How soon a closed pipe is noticed while nothing is written to it.
const PIPE_POLL: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
pub struct Watch {
    /// Names of events, data products and packets, with * for any text [default: all]
    #[arg(value_name = "PATTERN")]
    patterns: Vec<String>,
    /// Exit after N lines
    #[arg(long, short = 'n', value_name = "N")]
    count: Option<u64>,
    /// Begin with the present values of the data products
    #[arg(long)]
    latest: bool,
    /// Print a table, with a row for each time and a column for each data product or field
    #[arg(long)]
    csv: bool,
}

impl Watch {
    pub fn run(self, options: &Options) -> Result {
        let mut contact = options.contact()?;
        let (dictionary, mut patterns) = (contact.dictionary(), self.patterns);
        if self.csv {
            csv::check(options)?;
            // Over a link, only a pattern takes data products out of their packets.
            patterns.extend(patterns.is_empty().then(|| "*".into()));
        }
        let selection = Selection::new(&patterns, &dictionary, &TELEMETRY)?;
        contact.follow(&selection, self.latest)?;
        let table = || csv::Live::new(Columns::choose(&dictionary, &patterns, false)?);
        let mut table = self.csv.then(table).transpose()?;

        let timeout = options.timeout.unwrap_or(Duration::MAX);
        let (mut printed, mut heard) = (0, Instant::now());
        while self.count != Some(printed) {
            let left = timeout.saturating_sub(heard.elapsed());
            let news = contact.next(left.min(PIPE_POLL))?;
            let room = self.count.map_or(u64::MAX, |count| count - printed);
            let lines = match (&mut table, &news) {
                (Some(table), news) => table.take(news.as_ref(), room)?,
                (_, Some(news)) => news.print(options.json)?.into(),
                (_, None) => 0,
            };
            printed += lines;
            if lines > 0 || news.is_some_and(|it| it.sample().is_some()) {
                heard = Instant::now();
            } else if pipe_is_closed() {
                return Err(Failure::PipeClosed);
            } else if left.is_zero() {
                return Err(Failure::NoAnswer(format!(
                    "no telemetry came for {timeout:?}"
                )));
            }
        }
        Ok(())
    }
}

fn pipe_is_closed() -> bool {
    let out = io::stdout();
    // Errors and hang-ups are reported without being asked for.
    let mut out = [PollFd::new(out.as_fd(), PollFlags::empty())];
    poll(&mut out, PollTimeout::ZERO) == Ok(1)
}
