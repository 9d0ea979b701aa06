//! `flightctl watch`

use std::io;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use crate::failure::{Failure, Result};
use crate::options::Options;
use crate::selection::{Selection, TELEMETRY};

/// How soon a closed pipe is noticed while nothing is written to it.
const PIPE_POLL: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
pub struct Watch {
    /// Names of events, data products and packets, with * for any text [default: all]
    #[arg(value_name = "PATTERN")]
    patterns: Vec<String>,
    /// End after so many lines
    #[arg(long, short = 'n', value_name = "N")]
    count: Option<u64>,
    /// Begin with the present values of the data products
    #[arg(long)]
    latest: bool,
}

impl Watch {
    pub fn run(self, options: &Options) -> Result {
        let mut contact = options.contact()?;
        let selection = Selection::new(&self.patterns, &contact.dictionary(), &TELEMETRY)?;
        contact.follow(&selection, self.latest)?;

        let patience = options.timeout.unwrap_or(Duration::MAX);
        let (mut printed, mut heard) = (0, Instant::now());
        while self.count != Some(printed) {
            let left = patience.saturating_sub(heard.elapsed());
            match contact.next(left.min(PIPE_POLL))? {
                Some(news) if news.print(options.json)? => {
                    (printed, heard) = (printed + 1, Instant::now());
                }
                _ if pipe_is_closed() => return Err(Failure::PipeClosed),
                _ if left.is_zero() => {
                    return Err(Failure::NoAnswer(format!("nothing came for {patience:?}")));
                }
                _ => {}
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
