//! The command and data handling daemon of a Linux flight computer.
//!
//! A mission with components of its own depends on this crate and has a `main` like this:
//!
//! ```no_run
//! # use flightd::components::forwarder::{Forwarder, State};
//! # let my_component = Forwarder::new(State::Enabled);
//! flightd::Mission::new().with("valve", 64, my_component).run();
//! ```

#[doc(hidden)]
pub mod assembly;
mod bench;
mod command_line;
#[doc(hidden)]
pub mod config;
#[doc(hidden)]
pub mod event_loop;
#[doc(hidden)]
pub mod helper;
mod io;
#[doc(hidden)]
pub mod logging;
mod mission;
mod output_guard;
#[doc(hidden)]
pub mod recording;

pub use flightd_components as components;
#[doc(hidden)]
pub use io::folders::Folders;
pub use mission::Mission;
