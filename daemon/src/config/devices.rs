//! Keeps two users off one device. Two readers of a serial port would each get a part of its
//! bytes, and of two outputs on one line each would undo the other's time limit.

use std::path::{Path, PathBuf};

use flightd_components::io::Stream;
use flightd_components::settings::{Error, Result};
use flightd_drivers::Device;

use super::Config;
use super::file::path_buf;

/// Who has a file, or with a number a line of the GPIO chip there.
struct Claim {
    owner: String,
    path: PathBuf,
    line: Option<u32>,
}

impl std::fmt::Display for Claim {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{} uses ", self.owner)?;
        if let Some(line) = self.line {
            write!(f, "line {line} of ")?;
        }
        write!(f, "{:?}", self.path)
    }
}

impl Config {
    /// Refuses a component's device that, by `resolve`, is also a link's or another component's.
    pub(super) fn check_devices(&self, resolve: fn(&Path) -> PathBuf) -> Result<()> {
        let mut claims = Vec::new();
        for link in &self.links {
            let mut claim = |path: &PathBuf, line| {
                let (owner, path) = (format!("the link {}", link.name), path.clone());
                claims.push(Claim { owner, path, line });
            };
            match &link.device {
                Device::Uart(uart) => claim(&uart.device, None),
                Device::Sx127x(radio) => {
                    for line in [radio.reset_line, radio.interrupt_line] {
                        if line.is_some() {
                            claim(&radio.gpio_chip, line);
                        }
                    }
                }
                _ => {}
            }
        }
        let streams = self.needs.resources.streams.iter();
        for (stream, origin) in streams.zip(&self.needs.stream_origins) {
            let (owner, path, line) = match stream {
                Stream::Serial(path, _) => ("a component", path, None),
                Stream::Output(path, output) => ("an output", path, output.line),
                Stream::File(_) | Stream::Tcp(_) => continue,
            };
            let (owner, path) = (owner.into(), path_buf(path));
            let (place, claim) = (resolve(&path), Claim { owner, path, line });
            let is_same =
                |it: &&Claim| it.line == line && resolve(&it.path).as_os_str() == place.as_os_str();
            if let Some(other) = claims.iter().find(is_same) {
                return Err(Error::new(format_args!(
                    "{origin}{claim}, and {other}, which is the same (give each its own)"
                )));
            }
            claims.push(claim);
        }
        Ok(())
    }
}
