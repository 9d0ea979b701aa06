//! `flightctl ground`

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use clap::{ValueHint, value_parser};
use flightd::config::Link;

use crate::export::yamcs::{self, Route};
use crate::failure::{Failure, Result};
use crate::options::Options;
use crate::{output, station};

#[derive(clap::Subcommand)]
pub enum Ground {
    /// Write a folder from which Yamcs runs, for the daemon of --config or the bench
    Yamcs(Yamcs),
}

#[derive(clap::Args)]
pub struct Yamcs {
    /// A new or empty folder, or one that this verb has written before
    #[arg(value_name = "DIR", value_hint = ValueHint::DirPath)]
    folder: PathBuf,
    /// The daemon's link to use [default: the first that Yamcs can reach]
    #[arg(long, value_name = "LINK")]
    via: Option<String>,
    /// Where Yamcs connects or sends to, such as a modem [default: the link's listen]
    #[arg(long, value_name = "HOST:PORT", value_parser = address)]
    address: Option<(String, u16)>,
    /// The UDP port on which Yamcs receives [default: that of the link's send_to]
    #[arg(long, value_name = "PORT", value_parser = value_parser!(u16).range(1..))]
    listen: Option<u16>,
    /// Go through `flightctl station`, at its --listen [default: only if Yamcs does not support the link]
    #[arg(long, value_name = "HOST:PORT", value_parser = address, num_args = 0..=1, conflicts_with_all = ["address", "listen"])]
    station: Option<Option<(String, u16)>>,
    /// The port of Yamcs's web page
    #[arg(long, value_name = "PORT", default_value_t = 8090, value_parser = value_parser!(u16).range(1..))]
    http_port: u16,
}

impl Ground {
    pub fn run(self, options: &Options) -> Result {
        let Self::Yamcs(yamcs) = self;
        let config = options.configuration()?;
        let route = yamcs.route(&config.links).map_err(Failure::Usage)?;
        let (dictionary, entities) = (options.offline_dictionary()?, options.entities()?);
        let files = yamcs::files(&dictionary, &route, yamcs.http_port, entities);
        let (files, folder) = (files.map_err(Failure::Usage)?, &yamcs.folder);
        let is_empty = fs::read_dir(folder).map_or(true, |mut entries| entries.next().is_none());
        let main = fs::read_to_string(folder.join(yamcs::MAIN_FILE));
        if !is_empty && !main.is_ok_and(|text| text.starts_with(yamcs::MARK)) {
            return Err(Failure::Usage(format!(
                "{} holds files that flightctl did not write (name a new folder)",
                folder.display()
            )));
        }
        for file in files {
            let path = folder.join(&file.path);
            write(&path, &file).map_err(|error| {
                Failure::Unsuccessful(format!("cannot write {}: {error}", path.display()))
            })?;
        }
        let (link, start) = (&route.link.name, folder.join("start"));
        let page = format!("http://127.0.0.1:{}", yamcs.http_port);
        let start = start.display().to_string();
        let station = route.is_station.then(|| yamcs.station());
        let station = station.map(|(host, port)| match host.contains(':') {
            true => format!("[{host}]:{port}"),
            false => format!("{host}:{port}"),
        });
        if options.json {
            let mut json = serde_json::json!({"link": link, "start": start, "page": page});
            if let Some((json, station)) = json.as_object_mut().zip(station) {
                json.insert("station".into(), station.into());
            }
            return output::json(&json);
        }
        let through = station.map_or(String::new(), |it| {
            format!(", through `flightctl --config FILE --link URL station DIR --listen {it}`")
        });
        output::line(format_args!(
            "Yamcs is set up for the link {link}{through}. Run {start}, and open {page}"
        ))
    }
}

impl Yamcs {
    fn station(&self) -> (String, u16) {
        let usual = (station::ADDRESS.ip().to_string(), station::ADDRESS.port());
        self.station.clone().flatten().unwrap_or(usual)
    }

    /// The first link that Yamcs speaks itself, or else the first through a station.
    fn route<'a>(&self, links: &'a [Link]) -> Result<Route<'a>, String> {
        let is_named = |link: &&Link| {
            self.via
                .iter()
                .all(|it| it.eq_ignore_ascii_case(&link.name))
        };
        let Some(first) = links.iter().find(is_named) else {
            let names: Vec<_> = links.iter().map(|link| link.name.as_str()).collect();
            return Err(match &self.via {
                Some(via) if !names.is_empty() => {
                    format!("there is no link {via:?} (there are {})", names.join(", "))
                }
                _ => "the configuration has no [[link]]".into(),
            });
        };
        let mut causes = Vec::new();
        for link in links
            .iter()
            .filter(is_named)
            .filter(|_| self.station.is_none())
        {
            match Route::new(link, self.address.clone(), self.listen) {
                Ok(route) => return Ok(route),
                Err(cause) => causes.push(format!("link {}: {cause}", link.name)),
            }
        }
        if self.address.is_some() || self.listen.is_some() {
            return Err(causes.join("\n"));
        }
        let first = links
            .iter()
            .filter(is_named)
            .find(|it| it.settings.transmits)
            .unwrap_or(first);
        if !first.settings.transmits {
            return Err(format!(
                "link {}: it has no send_to, so Yamcs would get no telemetry",
                first.name
            ));
        }
        Ok(Route::to_station(first, self.station()))
    }
}

/// Removes an existing file first, because overwriting would keep its old mode.
fn write(path: &Path, file: &yamcs::File) -> io::Result<()> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    let _ = fs::remove_file(path);
    let mut options = File::options();
    let options = options.write(true).create_new(true).mode(file.mode);
    options.open(path)?.write_all(&file.bytes)
}

fn address(text: &str) -> Result<(String, u16), &'static str> {
    let parts = text.rsplit_once(':').and_then(|(host, port)| {
        let host = host.trim_start_matches('[').trim_end_matches(']');
        let legal = |c: char| c.is_ascii_alphanumeric() || ".-_:%".contains(c);
        let port = port.parse().ok().filter(|port| *port != 0)?;
        (!host.is_empty() && host.chars().all(legal)).then(|| (host.into(), port))
    });
    parts.ok_or("write HOST:PORT, such as modem.local:2004")
}
