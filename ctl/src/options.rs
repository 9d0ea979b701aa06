//! The options of every verb: where the daemon is, and where the dictionary comes from.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use clap::ValueHint;
use flightd::Mission;
use flightd::config::{Config, Link, entities_of, links_of};
use flightd_components::dictionary::{Dictionary, Kind};
use flightd_ipc::protocol::MAX_REPLY;
use flightd_ipc::{Client, find_socket};

use crate::capture::Encoding;
use crate::contact::{Contact, Ground, Socket, url};
use crate::failure::{Failure, Result};

/// How long a daemon that nobody asked for may take to offer its dictionary.
const GLANCE: Duration = Duration::from_secs(1);

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Global options")]
pub struct Options {
    /// The socket of the daemon or of a station [default: $FLIGHTD_SOCKET, else the service's, else the bench's]
    #[arg(long, global = true, value_name = "PATH", value_hint = ValueHint::FilePath)]
    socket: Option<PathBuf>,
    /// Reach the craft over this link: tcp://HOST:PORT, udp://HOST:PORT?listen=ADDRESS,
    /// serial:///dev/ttyUSB0?baud=115200 or spi:///dev/spidev0.0?frequency_hz=HZ
    #[arg(long, global = true, value_name = "URL")]
    link: Option<String>,
    /// The daemon's configuration, which gives the dictionary and the links' settings
    #[arg(long, global = true, value_name = "FILE", value_hint = ValueHint::FilePath)]
    config: Option<PathBuf>,
    /// A dictionary that `flightd --dictionary` has printed. It replaces the dictionary of --config
    #[arg(long, global = true, value_name = "FILE", value_hint = ValueHint::FilePath)]
    dictionary: Option<PathBuf>,
    /// Print JSON
    #[arg(long, global = true)]
    pub json: bool,
    /// How long to wait for an answer, such as 2.5 (seconds) or 3min
    #[arg(long, global = true, value_name = "TIME", value_parser = crate::date::timeout)]
    pub timeout: Option<Duration>,
}

impl Options {
    /// clap misses a conflict between an option before the verb and one after it.
    ///
    /// A verb that takes `links` from --config can have the dictionary from elsewhere.
    pub fn check(&self, links: bool) -> Result {
        let both = |options| Err(Failure::Usage(format!("give {options}, not both")));
        if self.socket.is_some() && self.link.is_some() {
            both("--socket or --link")
        } else if self.config.is_some()
            && self.dictionary.is_some()
            && self.link.is_none()
            && !links
        {
            both("--config or --dictionary")
        } else {
            Ok(())
        }
    }

    /// Reaches the daemon.
    pub fn contact(&self) -> Result<Box<dyn Contact>> {
        let Some((url, link)) = self.ground_link()? else {
            let path = self.socket.clone().unwrap_or_else(find_socket);
            return Ok(Box::new(Socket::open(path, self.timeout)?));
        };
        let mut ground = Ground::open(url, link, self.offline_dictionary()?, self.timeout)?;
        ground.guessing = self.is_guessing();
        Ok(Box::new(ground))
    }

    /// Whether the ground's dictionary is only the bench's.
    pub fn is_guessing(&self) -> bool {
        self.config.is_none() && self.dictionary.is_none()
    }

    /// The CFDP entity ids of the craft and the ground.
    pub fn entities(&self) -> Result<[u16; 2]> {
        Ok(entities_of(self.config.as_deref())?)
    }

    /// The URL of --link, and the ground's end of that link.
    pub fn ground_link(&self) -> Result<Option<(&str, Link)>> {
        let Some(url) = &self.link else {
            return Ok(None);
        };
        let link = url::parse(url, &self.configured_links()?, self.timeout);
        let link = link.map_err(|cause| Failure::Usage(format!("--link {url}: {cause}")))?;
        Ok(Some((url, link)))
    }

    /// Reaches the daemon for a `verb` that works only on board.
    pub fn socket(&self, verb: &str) -> Result<Socket> {
        if self.link.is_some() {
            return Err(Failure::Usage(format!(
                "{verb} needs the daemon's socket: run it on board, without --link"
            )));
        }
        Socket::open(
            self.socket.clone().unwrap_or_else(find_socket),
            self.timeout,
        )
    }

    /// The dictionary for a link, and for a verb that needs no daemon.
    pub fn offline_dictionary(&self) -> Result<Arc<Dictionary>> {
        match (&self.dictionary, &self.config, &self.socket) {
            (Some(path), ..) => read_dictionary(path).map(Arc::new),
            (_, None, Some(path)) => Ok(Socket::open(path.clone(), self.timeout)?.dictionary()),
            _ => Ok(Arc::new(self.configuration()?.dictionary)),
        }
    }

    /// The links in --config, if it is given.
    pub fn configured_links(&self) -> Result<Vec<flightd::config::Link>> {
        let links = self.config.as_ref().map(|path| links_of(path)).transpose();
        Ok(links?.unwrap_or_default())
    }

    /// The daemon's configuration, or the bench's. With --dictionary, only its links and its dictionary are the daemon's.
    pub fn configuration(&self) -> Result<Config> {
        let bench = || Config::bench(&Mission::new());
        match (&self.config, &self.dictionary) {
            // The file may be a mission's, whose other tables only its own daemon can read.
            (Some(path), Some(dictionary)) => {
                let mut config = bench()?;
                (config.links, config.dictionary) = (links_of(path)?, read_dictionary(dictionary)?);
                Ok(config)
            }
            (Some(path), None) => Ok(Config::load_for_another_computer(path, &Mission::new())?),
            (None, _) => Ok(bench()?),
        }
    }

    /// As [`offline_dictionary`](Self::offline_dictionary), but a running daemon's comes before the built-in one.
    pub fn nearest_dictionary(&self) -> Result<Arc<Dictionary>> {
        let paths = [&self.socket, &self.config, &self.dictionary];
        let unsaid = self.link.is_none() && paths.iter().all(|path| path.is_none());
        match unsaid.then(|| Client::connect(find_socket(), self.timeout.unwrap_or(GLANCE))) {
            Some(Ok(client)) => Ok(Arc::clone(client.dictionary())),
            _ => self.offline_dictionary(),
        }
    }
}

fn read_dictionary(path: &Path) -> Result<Dictionary> {
    let wrong = |cause: String| Failure::at(path, cause);
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_REPLY as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| wrong(format!("cannot read it: {error}")))?;
    if bytes.len() > MAX_REPLY {
        let most = MAX_REPLY >> 20;
        return Err(wrong(format!(
            "it is larger than the limit of {most} MiB for a dictionary"
        )));
    }
    parse_dictionary(&Encoding::text_of(&bytes)).map_err(|cause| {
        wrong(format!(
            "it is not what `flightd --dictionary` prints: {cause}"
        ))
    })
}

fn parse_dictionary(text: &str) -> Result<Dictionary, String> {
    let json: serde_json::Value = serde_json::from_str(text).map_err(|e| e.to_string())?;
    if let Some(version) = json.get("version").filter(|version| **version != 1) {
        return Err(format!("its version is {version}, and flightctl reads 1"));
    }
    let dictionary: Dictionary = serde_json::from_str(text).map_err(|e| e.to_string())?;
    let disordered = |kind: &Kind| !dictionary.items(*kind).is_sorted_by(|a, b| a.id < b.id);
    match Kind::ALL.into_iter().find(disordered) {
        Some(kind) => Err(format!("its {kind}s are not in the order of their ids")),
        None => Ok(dictionary),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dictionary_of_another_version_is_refused() {
        let text = serde_json::to_string(&Dictionary::new(18)).unwrap();
        assert_eq!(parse_dictionary(&text), Ok(Dictionary::new(18)));
        let later = parse_dictionary(&text.replace("\"version\":1", "\"version\":2"));
        assert!(later.unwrap_err().contains("its version is 2"));
    }
}
