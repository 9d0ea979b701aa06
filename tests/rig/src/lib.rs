//! The real assembly on a simulated computer. The rig stands for the event loop and the drivers:
//! it jumps from one deadline to the next, and carries out every action that the assembly asks for.

mod craft;
mod devices;
mod disk;
mod file_ground;
mod folders;
mod helper;
mod installer;
pub mod nmea;
mod operator;
mod outputs;
mod radio;
mod recorder;
mod world;

use std::path::Path;
use std::time::Duration;

pub use craft::Craft;
pub use devices::Sensor;
pub use disk::Disk;
pub use file_ground::FileGround;
use flightd::Mission;
use flightd::config::Config;
use flightd_ipc::server::Peer;
pub use helper::Helper;
pub use world::{Seen, Sequences};

pub const MS: Duration = Duration::from_millis(1);
pub const S: Duration = Duration::from_secs(1);
pub const DAY: Duration = Duration::from_secs(86_400);
pub const WEEK: Duration = Duration::from_secs(7 * 86_400);
/// The wall clock at the first start, since 1970.
pub const LAUNCH: Duration = Duration::from_secs(1_900_000_000);
pub const HEALTHY: Disk = Disk::Takes(Duration::from_millis(5));

/// The client that [`Craft::send`] uses. No server gives out its connection number.
pub const OPERATOR: Peer = peer(u64::MAX);

/// A client that may command.
pub const fn peer(connection: u64) -> Peer {
    Peer {
        connection,
        uid: 0,
        may_command: true,
    }
}

/// The configuration `text`, with a UART named `radio` as its last link unless it has that link.
pub fn parse(text: &str) -> Result<Config, String> {
    let radio = match text.contains("name = 'radio'") {
        true => "",
        false => "[[link]]\nname = 'radio'\ntype = 'uart'\ndevice = '/dev/null'\n",
    };
    let text = format!("{text}\n{radio}");
    Config::parse(&text, Path::new("test.toml"), &Mission::new()).map_err(|it| it.to_string())
}
