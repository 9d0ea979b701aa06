//! The connection to the daemon: its socket on board, or a link from the ground.

mod air;
pub mod claim;
pub mod commander;
pub mod counter;
mod event;
mod frames;
mod ground;
mod inherit;
pub mod line;
pub mod notice;
pub mod periods;
mod socket;
mod tcp;
pub mod terminal;
pub mod timing;
pub mod url;

use std::sync::Arc;
use std::time::Duration;

use flightd_components::Status;
use flightd_components::dictionary::Dictionary;
use flightd_ipc::Sample;

use crate::failure::Result;
use crate::options::Options;
use crate::selection::Selection;
use crate::telemetry::News;
use crate::transfer::channel::Channel;
pub use ground::Ground;
pub use socket::Socket;

/// A command whose change the disk has not taken still succeeds, since the change is in effect.
pub const NOT_STORED: &str = "the craft cannot write its state to the disk: changes are in effect, but a restart undoes them (see storage.health)";

pub trait Contact {
    fn dictionary(&self) -> Arc<Dictionary>;

    /// Sends a command once, armed if `arm`, and waits for its outcome.
    fn send(&mut self, id: u16, arguments: &[u8], arm: bool) -> Result<Status>;

    /// Arms the link for this contact's next command, even if no outcome comes.
    fn arm_link(&mut self, seconds: u8) -> Result<Status> {
        self.send(commander::ARM, &[seconds], false)
    }

    /// Whether commands reach the daemon without a link.
    fn is_on_board(&self) -> bool {
        false
    }

    /// Whether a station stands between this contact and the link.
    fn is_station(&self) -> bool {
        false
    }

    /// The latest values of the selected data products, in the order of their ids.
    fn latest(&mut self, selection: &Selection) -> Result<Vec<Sample>>;

    /// The age of a data product that [`latest`](Self::latest) or [`next`](Self::next) has just
    /// given, or `None` if it holds until the next comes. What a link gives has just arrived.
    fn age(&self, _: &Sample) -> Option<Duration> {
        Some(Duration::ZERO)
    }

    /// Whether a station heard this value of [`latest`](Self::latest) before its last command.
    fn is_before_command(&self, _: &Sample) -> bool {
        false
    }

    /// Each setting in which the stored state overrides the configuration. A link reports only
    /// their count.
    fn overrides(&mut self) -> Result<Vec<String>> {
        Ok(Vec::new())
    }

    /// The way for the PDUs of a file transfer. The contact takes commands again once that is dropped.
    fn files(&mut self, options: &Options) -> Result<Box<dyn Channel + '_>>;

    /// Subscribes: [`next`](Self::next) then returns the selected telemetry, across reconnections.
    /// With `latest`, the current values of the data products come first, if they are available.
    fn follow(&mut self, selection: &Selection, latest: bool) -> Result;

    /// The next news, or `None` if there is none within `timeout`.
    fn next(&mut self, timeout: Duration) -> Result<Option<News>>;
}

#[cfg(test)]
mod tests;
