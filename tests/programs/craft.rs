//! A daemon behind a radio or on TCP, and a station for it.

use std::net::SocketAddr;

use flightd_tests::{Daemon, Folder, Radios, Socket, free_address};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

use crate::flightctl::Running;
use crate::frames::CCSDS;
use crate::sdls::with_keys;

/// The option that reaches the craft through the station.
pub const VIA: &str = "--socket pass/flightd.sock";

/// The keys of each kind of serial link.
pub fn serial_links() -> [String; 5] {
    let ax25 =
        "ax25 = { callsign = 'N0CALL-11', air_bps = 200000, txdelay_ms = 10, listen_ms = 10 }\n";
    let secured = format!(
        "{CCSDS}sdls.key_file = 'a.key'\nsdls_downlink = {{ spi = 2, key_file = 'b.key' }}"
    );
    let amateur =
        format!("{ax25}{CCSDS}tm_frames = false\nsdls = {{ key_file = 'a.key', encrypt = false }}");
    [
        String::new(),
        "framing = 'kiss'".into(),
        ax25.into(),
        secured,
        amateur,
    ]
}

/// A daemon with a TCP link that has these keys, and the options that reach it.
pub fn on_tcp(keys: &str) -> (Daemon, String) {
    let address = free_address();
    let link = format!("[[link]]\nname = 'radio'\ntype = 'tcp'\nlisten = '{address}'\n{keys}");
    (
        Daemon::start(&link),
        format!("--config flightd.toml --link tcp://{address}"),
    )
}

/// A daemon on a serial radio.
pub struct Craft {
    pub daemon: Daemon,
    pub radios: Radios,
    /// The options that reach it from the ground.
    pub link: String,
}

impl Craft {
    /// `keys` go into its link, and tables may follow them.
    pub fn new(bits_per_second: u32, keys: &str) -> Self {
        let folder = with_keys();
        let radios = Radios::new(folder.path("ttyUSB0"), bits_per_second);
        folder.configure(&format!("{}{keys}", radios.link()));
        let query = if keys.contains("ax25") {
            "?ax25.callsign=K1A"
        } else {
            ""
        };
        let link = format!(
            "--config flightd.toml --link serial://{}{query}",
            radios.device.display()
        );
        let daemon = Daemon::spawn(&mut folder.command(), folder);
        Self {
            daemon,
            radios,
            link,
        }
    }

    pub fn fast(keys: &str) -> Self {
        Self::new(1_000_000, keys)
    }

    pub fn folder(&self) -> &Folder {
        &self.daemon.folder
    }

    pub fn station(&self) -> Station {
        Station::start(self.folder(), &self.link)
    }

    /// A client of the station's socket.
    pub fn client(&self) -> Socket {
        Socket::connect(&self.folder().path("pass/flightd.sock"))
    }

    /// A count as it is on board.
    pub fn count(&self, product: &str) -> u64 {
        self.daemon.connect().count(product)
    }
}

pub struct Station {
    pub running: Running,
    pub address: SocketAddr,
}

impl Station {
    pub fn start(folder: &Folder, options: &str) -> Self {
        let running = Running::start(folder, &format!("{options} --json station pass --listen 0"));
        let ready: Value = serde_json::from_str(&running.line()).unwrap();
        let address: SocketAddr = ready["listen"].as_str().unwrap().parse().unwrap();
        assert!(address.ip().is_loopback() && ready["socket"] == "pass/flightd.sock");
        Self { running, address }
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.running.child.id() as i32), signal).unwrap();
    }
}
