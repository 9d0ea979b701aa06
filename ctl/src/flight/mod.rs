//! What is left of a flight: a capture, the station's archive, or the recorder's files and exports.

mod export;

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use clap::ValueHint;
use flightd::config::KeySource;
use flightd_components::Timestamp;
use flightd_components::dictionary::Dictionary;
use flightd_components::io::EXPORTS;
use flightd_wire::archive::RECORDER_HEADER;
use flightd_wire::{PrimaryHeader, TelemetryPacket};

use crate::archive::{self, Direction};
use crate::capture::{self, Found, FrameFormat, Framing};
use crate::failure::{Failure, Result};
use crate::options::Options;
use crate::{date, output};

/// The arguments of the verbs that read a flight.
#[derive(clap::Args)]
pub struct Flight {
    /// A capture in binary or hex, a station's folder, the recorder's folder, one of its files, an
    /// export, or - for standard input
    #[arg(value_hint = ValueHint::AnyPath)]
    pub file: PathBuf,
    /// The framing of the link that was captured [default: detected]
    #[arg(long, value_enum)]
    framing: Option<Framing>,
    /// Leave out telemetry before this time, such as 2031-03-01T12:00:00Z or now-1h
    #[arg(long, value_name = "TIME")]
    from: Option<String>,
    /// Leave out telemetry after this time
    #[arg(long, value_name = "TIME")]
    to: Option<String>,
}

#[derive(Clone, Copy)]
pub enum Origin {
    /// A downlink, which may hold a playback. The station's archive has the time of reception.
    Link(Option<SystemTime>),
    /// The recorder. An export may leave packets out on purpose.
    Recorder { is_thinned: bool },
}

pub enum Record<'a> {
    Telemetry(TelemetryPacket<'a>, Origin),
    /// A packet that the station sent, and when.
    Uplink(&'a [u8], SystemTime),
}

impl Flight {
    /// The times from `--from` to `--to`.
    pub fn range(&self, dictionary: &Dictionary) -> Result<RangeInclusive<Timestamp>> {
        let end = |text: &Option<String>, default| match text {
            Some(text) => date::time_of_records(text, dictionary.leap_seconds()),
            None => Ok(Timestamp::from_bytes([default; 8])),
        };
        match (end(&self.from, 0), end(&self.to, 0xFF)) {
            (Ok(from), Ok(to)) if from <= to => Ok(from..=to),
            (Ok(_), Ok(_)) => Err(Failure::Usage("--to is before --from".into())),
            (Err(cause), _) | (_, Err(cause)) => Err(Failure::Usage(cause)),
        }
    }

    /// Hands each record to `take`, and reports damage on standard error.
    pub fn read(&self, options: &Options, take: &mut dyn FnMut(Record) -> Result) -> Result {
        self.read_path(&self.file, options, take)
    }

    /// The same, and then the exports that a station has received, if it is a station's folder.
    pub fn read_with_exports(
        &self,
        options: &Options,
        take: &mut dyn FnMut(Record) -> Result,
    ) -> Result {
        self.read(options, take)?;
        let exports = self.file.join("files").join(EXPORTS);
        match recorded_files(&exports) {
            Ok(_) => self.read_path(&exports, options, take),
            Err(_) => Ok(()),
        }
    }

    fn read_path(
        &self,
        path: &Path,
        options: &Options,
        take: &mut dyn FnMut(Record) -> Result,
    ) -> Result {
        let mut reading = Reading {
            path: path.into(),
            framing: self.framing,
            formats: frame_formats(options)?,
            take,
            is_intact: false,
            is_damaged: false,
        };
        reading.all()?;
        if reading.is_damaged && !reading.is_intact {
            let name = path.display();
            let cause = format!("{name}: there is no telemetry packet in it");
            return Err(Failure::Unsuccessful(cause));
        }
        Ok(())
    }
}

fn frame_formats(options: &Options) -> Result<Vec<FrameFormat>> {
    let links = options.configured_links()?;
    let framed = links.iter().filter(|link| link.settings.tm_frames);
    let formats = framed.filter_map(|link| {
        Some(FrameFormat {
            config: link.settings.frames.as_ref()?.config,
            key: link.downlink_key.as_ref().map(KeySource::load).transpose(),
        })
    });
    Ok(formats.collect())
}

struct Reading<'a> {
    /// The file or folder in hand.
    path: PathBuf,
    framing: Option<Framing>,
    formats: Vec<FrameFormat>,
    take: &'a mut dyn FnMut(Record) -> Result,
    is_intact: bool,
    is_damaged: bool,
}

impl Reading<'_> {
    fn all(&mut self) -> Result {
        if self.path == Path::new("-") {
            return self.stream(Box::new(io::stdin().lock()));
        }
        if let Some(reader) = self.check(archive::Reader::open(&self.path))? {
            return self.archive(reader);
        }
        if !self.path.is_dir() {
            return self.stream(Box::new(self.check(File::open(&self.path))?));
        }
        for path in self.check(recorded_files(&self.path))? {
            self.path = path;
            match File::open(&self.path) {
                // The recorder has deleted this file since the folder was listed.
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                file => self.stream(Box::new(self.check(file)?))?,
            }
        }
        Ok(())
    }

    fn stream(&mut self, mut input: Box<dyn Read>) -> Result {
        let mut magic = Vec::new();
        let mut start = input.by_ref().take(archive::MAGIC.len() as u64);
        self.check(start.read_to_end(&mut magic))?;
        let input = Box::new(Cursor::new(magic.clone()).chain(input));
        if magic == archive::MAGIC {
            return self.archive(archive::Reader::new(input));
        }
        if magic == flightd_wire::export::MAGIC {
            let mut reader = self.check(export::Reader::new(input))?;
            while let Some(found) = self.check(reader.next())? {
                let is_thinned = reader.every > 1;
                self.found(found, Origin::Recorder { is_thinned })?;
            }
            return Ok(());
        }
        let (framing, origin) = match RECORDER_HEADER.starts_with(&magic) {
            true => (Some(Framing::Sync), Origin::Recorder { is_thinned: false }),
            false => (self.framing, Origin::Link(None)),
        };
        let mut reader = capture::Reader::new(input, framing, &self.formats);
        while let Some(found) = self.check(reader.next())? {
            self.found(found, origin)?;
        }
        Ok(())
    }

    fn archive(&mut self, mut reader: archive::Reader) -> Result {
        while let Some(found) = self.check(reader.next())? {
            match found {
                archive::Found::Damage(damage) => self.damage(&damage),
                archive::Found::Record(it) if it.direction == Direction::Uplink => {
                    self.is_intact = true;
                    (self.take)(Record::Uplink(it.packet, it.time))?;
                }
                // An echo of the uplink is no damage.
                archive::Found::Record(it)
                    if PrimaryHeader::peek(it.packet).is_some_and(|it| it.is_telecommand()) => {}
                archive::Found::Record(it) => {
                    self.telemetry(it.packet, Origin::Link(Some(it.time)))?
                }
            }
        }
        Ok(())
    }

    fn found(&mut self, found: Found, origin: Origin) -> Result {
        match found {
            Found::Packet(packet) => return self.telemetry(&packet, origin),
            Found::Damage(damage) => self.damage(&damage),
        }
        Ok(())
    }

    fn telemetry(&mut self, bytes: &[u8], origin: Origin) -> Result {
        let Some(packet) = TelemetryPacket::parse(bytes) else {
            self.damage(&format!(
                "skipped a damaged packet of {} bytes",
                bytes.len()
            ));
            return Ok(());
        };
        self.is_intact = true;
        (self.take)(Record::Telemetry(packet, origin))
    }

    fn damage(&mut self, damage: &str) {
        self.is_damaged = true;
        output::note(format_args!("{}: {damage}", self.path.display()));
    }

    fn check<T>(&self, result: io::Result<T>) -> Result<T> {
        let name = self.path.display();
        result.map_err(|error| Failure::Usage(format!("{name}: cannot read it: {error}")))
    }
}

/// The recorder's files or exports in `folder`, the oldest first.
fn recorded_files(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let paths = folder.read_dir()?.map(|entry| Ok(entry?.path()));
    let mut paths = paths.collect::<io::Result<Vec<_>>>()?;
    paths.retain(|path| {
        let name = path.file_name().unwrap_or_default();
        let name = name.to_string_lossy().to_ascii_lowercase();
        !name.starts_with('.') && (name.ends_with(".tlm") || name.ends_with(".tlz"))
    });
    paths.sort();
    match paths.is_empty() {
        true => Err(io::Error::other(
            "it is a folder without a station's archive, and without .tlm or .tlz files of the recorder",
        )),
        false => Ok(paths),
    }
}
