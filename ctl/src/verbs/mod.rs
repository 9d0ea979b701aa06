//! A module for each verb, with its arguments and its `run`.

mod completions;
mod counter;
mod decode;
mod dictionary;
mod files;
mod get;
mod ground;
mod help;
mod keygen;
mod plot;
mod preflight;
mod release;
mod send;
mod station;
mod status;
mod stored;
mod top;
mod track;
mod update;
mod watch;

use crate::failure::Result;
use crate::options::Options;
pub use send::shield_numbers;

#[derive(clap::Subcommand)]
pub enum Verb {
    /// Send a command and wait for its outcome
    Send(send::Send),
    /// Print the latest values of data products
    Get(get::Get),
    /// Print telemetry as it arrives
    Watch(watch::Watch),
    /// Show links, counts, the arm state, faults and processes on one screen
    Status(status::Status),
    /// On board, before launch: list what is not ready, and exit with 1 if anything is
    Preflight(preflight::Preflight),
    /// Show a live screen with plots, events and a command line
    Top(top::Top),
    /// Run a ground station: archive a link, and share it among flightctl, scripts and Yamcs
    Station(station::Station),
    /// Print the telemetry in a capture, an archive or the recorder's files, also as CSV
    Decode(decode::Decode),
    /// Plot the telemetry of a capture, an archive or the recorder, as an SVG picture
    Plot(plot::Plot),
    /// Write the flight path in a capture, an archive or the recorder, as GPX or KML
    Track(track::Track),
    /// Send a file to the craft. If it is interrupted, run it again to resume
    Upload(files::Upload),
    /// Fetch a file from the craft. If it is interrupted, run it again to resume
    Download(files::Download),
    /// List the craft's folders, or one of them
    Ls(files::Ls),
    /// Print the definitions for a ground system
    Dictionary(dictionary::Export),
    /// Set up a ground system
    #[command(subcommand)]
    Ground(ground::Ground),
    /// Make a signed release of the daemon, its configuration and other files
    #[command(subcommand)]
    Release(release::Release),
    /// Upload, install, try and confirm a release
    Update(update::Update),
    /// Make a key for a secured link
    Keygen(keygen::Keygen),
    /// Raise this computer's anti-replay counter for a secured link, after a clock was wrong
    Counter(counter::Counter),
    /// Print a tab completion script for a shell
    Completions(completions::Completions),
    /// Explain a verb, a command or any other item
    Help(help::Help),
}

impl Verb {
    /// Whether it reads the links in --config, also without --link.
    pub fn takes_links(&self) -> bool {
        matches!(
            self,
            Self::Ground(_)
                | Self::Dictionary(_)
                | Self::Decode(_)
                | Self::Plot(_)
                | Self::Track(_)
        )
    }

    pub fn run(self, options: &Options) -> Result {
        match self {
            Self::Send(verb) => verb.run(options),
            Self::Get(verb) => verb.run(options),
            Self::Watch(verb) => verb.run(options),
            Self::Status(verb) => verb.run(options),
            Self::Preflight(verb) => verb.run(options),
            Self::Top(verb) => verb.run(options),
            Self::Station(verb) => verb.run(options),
            Self::Counter(verb) => verb.run(options),
            Self::Decode(verb) => verb.run(options),
            Self::Plot(verb) => verb.run(options),
            Self::Track(verb) => verb.run(options),
            Self::Upload(verb) => verb.run(options),
            Self::Download(verb) => verb.run(options),
            Self::Ls(verb) => verb.run(options),
            Self::Dictionary(verb) => verb.run(options),
            Self::Ground(verb) => verb.run(options),
            Self::Release(verb) => verb.run(options),
            Self::Update(verb) => verb.run(options),
            Self::Keygen(verb) => verb.run(),
            Self::Completions(verb) => verb.run(options),
            Self::Help(verb) => verb.run(options),
        }
    }
}
