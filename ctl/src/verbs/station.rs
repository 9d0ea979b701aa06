//! `flightctl station`

use std::io::ErrorKind;
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;

use clap::ValueHint;

use crate::failure::{Failure, Result};
use crate::options::Options;
use crate::output::{self, note};
use crate::station::{self, ADDRESS, SOCKET};

#[derive(clap::Args)]
pub struct Station {
    /// The folder for the archive and the socket. It is created if it is missing
    #[arg(value_name = "DIR", value_hint = ValueHint::DirPath)]
    folder: PathBuf,
    /// Where to serve plain packets on TCP: HOST:PORT, a port on loopback, or off [default: 127.0.0.1:2010]
    #[arg(long, value_name = "ADDRESS", value_parser = listen)]
    listen: Option<Listen>,
}

#[derive(Clone, Copy)]
enum Listen {
    Off,
    At(SocketAddr),
}

fn listen(text: &str) -> Result<Listen, &'static str> {
    if text.eq_ignore_ascii_case("off") {
        return Ok(Listen::Off);
    }
    let address = match text.trim_start_matches(':').parse() {
        Ok(port) => Some(SocketAddr::new(ADDRESS.ip(), port)),
        Err(_) => (text.to_socket_addrs().into_iter().flatten()).min_by_key(SocketAddr::is_ipv6),
    };
    address
        .map(Listen::At)
        .ok_or("write HOST:PORT, a port, or off")
}

impl Station {
    pub fn run(self, options: &Options) -> Result {
        let (url, link) = options.ground_link()?.ok_or_else(|| {
            Failure::Usage(
                "a station needs --link URL, such as serial:///dev/ttyUSB0?baud=9600".into(),
            )
        })?;
        let dictionary = options.offline_dictionary()?;
        let mut station =
            station::Station::open(&self.folder, url, link, dictionary, options.timeout)?;
        let address = match self.listen.unwrap_or(Listen::At(ADDRESS)) {
            Listen::Off => None,
            Listen::At(address) => match station.listen(address) {
                Ok(address) => Some(address),
                Err(error) if error.kind() == ErrorKind::AddrInUse && self.listen.is_none() => {
                    note(format_args!(
                        "warning: another program has {address}, so this station serves no packets on TCP (give --listen)"
                    ));
                    None
                }
                Err(error) => {
                    return Err(Failure::Usage(format!(
                        "cannot listen on {address}: {error} (give another --listen)"
                    )));
                }
            },
        };
        if let Some(open) = address.filter(|it| !it.ip().is_loopback()) {
            note(format_args!(
                "warning: anybody who can connect to {open} can command the craft, without a key"
            ));
        }
        if options.is_guessing() {
            note("clients get the dictionary of the bench (give --config)");
        }
        station.transfer_files(&self.folder, options)?;
        station.announce()?;
        let socket = self.folder.join(SOCKET).display().to_string();
        let address = address.map(|it| it.to_string());
        // The station goes on whether or not anybody reads this.
        let _ = match (options.json, &address) {
            (true, _) => output::json(&serde_json::json!({"socket": socket, "listen": address})),
            (_, None) => output::line(format_args!("The station serves --socket {socket}")),
            (_, Some(address)) => output::line(format_args!(
                "The station serves --socket {socket}, and plain packets on {address}"
            )),
        };
        station.run()
    }
}
