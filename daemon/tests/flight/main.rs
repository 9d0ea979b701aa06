//! The real assembly, flown on a simulated clock, disk and link.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, clippy::panic)]

mod craft;
mod cures;
mod monitor;
mod recording;
mod schedule;
mod sequences;
mod state;
