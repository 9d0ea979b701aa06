//! `flightctl release`

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use flightd::config::Link;
use flightd_update::archive::{self, DAEMON, Listing};
use flightd_update::manifest::{ANY_ARCHITECTURE, Digest, Manifest, Summary, architecture};
use flightd_update::patch;

use crate::failure::{Failure, Result};
use crate::options::Options;
use crate::output;
use crate::release::sign::{Signer, is_secret_key};
use crate::release::{check, short};

/// The bytes of a file in one packet of an upload, and the headers around them.
const SEGMENT: (usize, usize) = (200, 24);

#[derive(clap::Subcommand)]
pub enum Release {
    /// Check a folder and sign it, whole or as a delta
    Pack(Pack),
}

#[derive(clap::Args)]
pub struct Pack {
    /// The folder with flightd, flightd.toml and any other files
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// The secret key, as `minisign -G` makes it
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// The number of the release, higher than that of every earlier one
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    serial: u32,
    /// Pack only the differences from this folder: a release that is on board, or the factory copy
    #[arg(long, value_name = "DIR")]
    base: Option<PathBuf>,
    /// The file to write, for `flightctl update`
    #[arg(long, value_name = "FILE")]
    output: PathBuf,
    /// Check the configuration with your mission's own daemon, built for this computer
    #[arg(long, value_name = "PROGRAM")]
    check_with: Option<PathBuf>,
}

impl Release {
    pub fn run(self, options: &Options) -> Result {
        let Self::Pack(pack) = self;
        pack.run(options)
    }
}

fn resolved(path: &Path) -> Result<PathBuf> {
    fs::canonicalize(path).map_err(|error| Failure::at(path, error))
}

/// The time for `bytes` on each link that has a rate, and at two common rates, without losses.
fn upload_times(bytes: usize, links: &[Link]) -> Vec<(String, Duration)> {
    let (count, size) = (bytes.div_ceil(SEGMENT.0) as u32, SEGMENT.0 + SEGMENT.1);
    let on_link = |it: &Link| {
        (
            format!("on {}", it.name),
            it.settings.air_time(size, true) * count,
        )
    };
    let at_rate = |rate: u32| {
        (
            format!("at {rate} bit/s"),
            Duration::from_secs(8 * size as u64) * count / rate,
        )
    };
    let times = links.iter().map(on_link).filter(|it| !it.1.is_zero());
    times.chain([1200, 9600].map(at_rate)).collect()
}

impl Pack {
    /// The key must not be sent, and the output must not change a folder that a delta starts from.
    fn require_outside(&self, folder: &Path) -> Result {
        let place = self.output.parent().filter(|it| *it != Path::new(""));
        for (option, path) in [
            ("--key", &*self.key),
            ("--output", place.unwrap_or(".".as_ref())),
        ] {
            if resolved(path)?.starts_with(folder) {
                let cause = format!(
                    "{option} is inside {}, and would become part of that release (choose a path outside it)",
                    folder.display()
                );
                return Err(Failure::Usage(cause));
            }
        }
        Ok(())
    }

    /// A secret key that is lost cannot be replaced after launch.
    fn spare_keys(&self) -> Result {
        if self.output.is_file() && fs::read(&self.output).is_ok_and(|it| is_secret_key(&it)) {
            let cause = format!(
                "--output would overwrite the secret key {} (name another file)",
                self.output.display()
            );
            return Err(Failure::Usage(cause));
        }
        Ok(())
    }

    /// The archive of `--base`. A folder without a daemon and a configuration is no release on board.
    fn base_archive(&self, base: &Path) -> Result<Vec<u8>> {
        self.require_outside(&resolved(base)?)?;
        let files = Listing::of(base)?.archive()?;
        archive::entries(&files)
            .map_err(|error| Failure::Usage(format!("--base {}: {error}", base.display())))?;
        Ok(files)
    }

    fn run(self, options: &Options) -> Result {
        let folder = resolved(&self.folder)?;
        self.require_outside(&folder)?;
        self.spare_keys()?;
        let listing = Listing::of(&folder)?;
        let files = listing.archive()?;
        let entries = archive::entries(&files).map_err(|error| Failure::at(&self.folder, error))?;
        if let Some(key) = entries.iter().find(|it| is_secret_key(it.bytes)) {
            return Err(Failure::at(
                &self.folder,
                format_args!(
                    "{} is a secret key, which must stay on the ground (move it out of the folder)",
                    key.name
                ),
            ));
        }
        let daemon = entries.iter().find(|it| it.name == DAEMON);
        let architecture = daemon.and_then(|it| architecture(it.bytes));
        let architecture = architecture.ok_or_else(|| {
            Failure::at(
                &self.folder,
                "its flightd is neither a Linux program nor a script",
            )
        })?;
        let (craft, links) = check::configuration(
            &folder,
            &entries,
            self.base.as_deref(),
            self.check_with.as_deref(),
        )?;
        if !listing.left_out.is_empty() {
            output::note(format_args!("left out: {}", listing.left_out.join(", ")));
        }
        let base = self
            .base
            .as_ref()
            .map(|it| self.base_archive(it))
            .transpose()?;
        let signer = Signer::open(&self.key)?;

        let failed = |error| {
            Failure::Unsuccessful(format!("cannot make {}: {error}", self.output.display()))
        };
        let patch = patch::make(base.as_deref(), &files).map_err(failed)?;
        let manifest = Manifest {
            craft,
            architecture,
            serial: self.serial,
            files: Summary::of(&files),
            base: base.as_deref().map(Digest::of),
            patch: Summary::of(&patch),
        };
        // As the installer will, but before the upload has cost a pass.
        patch::apply(&manifest, base.as_deref(), &patch)?;
        let text = manifest.to_string();
        let upload = [text.as_bytes(), signer.sign(&text)?.as_bytes(), &patch].concat();
        fs::write(&self.output, &upload).map_err(failed)?;
        self.describe(&manifest, upload.len(), &links, options.json)
    }

    fn describe(&self, manifest: &Manifest, bytes: usize, links: &[Link], json: bool) -> Result {
        let Manifest {
            craft,
            architecture,
            serial,
            ..
        } = manifest;
        let (digest, base) = (short(manifest.files.1), manifest.base.map(short));
        let times = upload_times(bytes, links).into_iter();
        let times = times.map(|(place, time)| (place, time.as_secs_f64().ceil() as u64));
        if json {
            let seconds: serde_json::Map<_, _> = times.map(|it| (it.0, it.1.into())).collect();
            return output::json(&serde_json::json!({
                "serial": serial, "craft": craft, "architecture": architecture, "digest": digest,
                "base": base, "bytes": bytes, "upload_seconds": seconds,
            }));
        }
        let form = base.map_or("whole".into(), |base| {
            format!("a delta from the base {base}")
        });
        let processor = match architecture == ANY_ARCHITECTURE {
            true => String::new(),
            false => format!(" on {architecture}"),
        };
        let file = self.output.display();
        output::line(format_args!(
            "{file}: release {serial} ({digest}) for the craft {craft:?}{processor}, {form}, {bytes} bytes"
        ))?;
        let words = |(place, seconds)| {
            format!(
                "{} {place}",
                humantime::format_duration(Duration::from_secs(seconds))
            )
        };
        output::line(format_args!(
            "the upload takes about {}",
            Vec::from_iter(times.map(words)).join(", ")
        ))
    }
}
