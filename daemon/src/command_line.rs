//! The daemon's command line, and its exit statuses.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Write};
use std::num::NonZeroU32;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use lexopt::prelude::*;

use crate::assembly::Assembly;
use crate::config::{self, Config, Files};
use crate::event_loop::EventLoop;
use crate::mission::Mission;
use crate::recording::{self, ReplayError};
use crate::{bench, logging, output_guard};

const HELP: &str = "\
The command and data handling daemon of a Linux flight computer.

Usage: flightd [--config FILE] [--fallback FILE] [--record FILE]
       flightd [--config FILE] --check | --dictionary | --replay FILE

  --config FILE    run with this configuration; without it, run a demo that needs no hardware
  --fallback FILE  if the configuration is damaged, run on its intact part or on this file
  --record FILE    also record every input in FILE, for --replay
  --record-limit N stop that recording at N MiB [default: 256]
  --replay FILE    replay the recording in FILE, and write the telemetry to standard output
  --check          check the configuration and the fallback, and exit
  --dictionary     print the dictionary as JSON, and exit
  --outputs-off    switch off the outputs after the service has stopped, and exit (systemd runs this)
  -h, --help       print this help
  -V, --version    print the version

RUST_LOG=warn logs only warnings and errors. The exit status is 0 after a stop or a restart,
1 if the daemon cannot run, and 2 for a wrong command line or configuration.";

#[derive(Default)]
struct Options {
    config: Option<PathBuf>,
    fallback: Option<PathBuf>,
    record: Option<PathBuf>,
    record_limit_mib: Option<NonZeroU32>,
    job: Job,
}

#[derive(Default)]
enum Job {
    #[default]
    Fly,
    Check,
    Dictionary,
    Replay(PathBuf),
    Print(&'static str),
    Guard(OsString),
    OutputsOff,
}

#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error("{0} (see flightd --help)")]
    Usage(#[from] lexopt::Error),
    #[error(transparent)]
    Config(#[from] config::Error),
    #[error(transparent)]
    Run(#[from] io::Error),
}

impl Mission {
    /// Reads the command line and does what it says. This is the whole of a daemon's `main`.
    pub fn run(self) -> ExitCode {
        let Err(failure) = parse()
            .map_err(Failure::from)
            .and_then(|options| carry_out(options, self))
        else {
            return ExitCode::SUCCESS;
        };
        let _ = writeln!(io::stderr(), "flightd: {failure}");
        ExitCode::from(if matches!(failure, Failure::Run(_)) {
            1
        } else {
            2
        })
    }
}

fn parse() -> Result<Options, lexopt::Error> {
    let (mut options, mut parser) = (Options::default(), lexopt::Parser::from_env());
    while let Some(argument) = parser.next()? {
        match argument {
            Long("config") => options.config = Some(parser.value()?.into()),
            Long("fallback") => options.fallback = Some(parser.value()?.into()),
            Long("record") => options.record = Some(parser.value()?.into()),
            Long("record-limit") => options.record_limit_mib = Some(parser.value()?.parse()?),
            Long("replay") => options.job = Job::Replay(parser.value()?.into()),
            Long("check") => options.job = Job::Check,
            Long("dictionary") => options.job = Job::Dictionary,
            Long("outputs-off") => options.job = Job::OutputsOff,
            Long(output_guard::FLAG) => options.job = Job::Guard(parser.value()?),
            Short('h') | Long("help") => options.job = Job::Print(HELP),
            Short('V') | Long("version") => {
                options.job = Job::Print(concat!("flightd ", env!("CARGO_PKG_VERSION")))
            }
            _ => return Err(argument.unexpected()),
        }
    }
    if options.fallback.is_some() && options.config.is_none() {
        return Err("--fallback needs --config".into());
    }
    if options.record.is_some() && !matches!(options.job, Job::Fly) {
        return Err("--record cannot be combined with --check, --dictionary or --replay".into());
    }
    if options.record_limit_mib.is_some() && options.record.is_none() {
        return Err("--record-limit needs --record".into());
    }
    Ok(options)
}

fn carry_out(options: Options, mission: Mission) -> Result<(), Failure> {
    let files = options.config.as_ref();
    let files = files.map(|path| Files::new(path, options.fallback.as_deref(), &mission));
    match options.job {
        Job::Print(text) => writeln!(io::stdout(), "{text}")?,
        Job::Guard(argument) => output_guard::run(&argument)?,
        Job::OutputsOff => output_guard::switch_all_off()?,
        Job::Dictionary => {
            let config = match &options.config {
                Some(path) => Config::load_for_another_computer(path, &mission)?,
                None => Config::bench(&mission)?,
            };
            print_warnings(&config)?;
            let json = serde_json::to_string(&config.dictionary).map_err(io::Error::from)?;
            writeln!(io::stdout(), "{json}")?;
        }
        Job::Replay(path) => {
            let mode = File::open(&path)
                .ok()
                .and_then(|it| recording::start_mode(&mut BufReader::new(it)));
            let config = match files {
                Some(files) => files.in_mode(mode.unwrap_or_default())?,
                None => Config::bench(&mission)?,
            };
            replay(
                &path,
                Assembly::new(config, mission).map_err(io::Error::other)?,
            )?;
        }
        Job::Check => {
            let bench = || vec![(Path::new("the bench set-up"), Config::bench(&mission))];
            for (path, config) in files.as_ref().map_or_else(bench, Files::check) {
                let config = config?;
                for budget in config
                    .links
                    .iter()
                    .filter_map(|it| it.budget(&config.dictionary))
                {
                    writeln!(io::stdout(), "{budget}")?;
                }
                print_warnings(&config)?;
                writeln!(io::stdout(), "{}: ok", path.display())?;
            }
        }
        Job::Fly => {
            logging::start()?;
            let mut config = files.map_or_else(|| Config::bench(&mission), |it| it.choose())?;
            config
                .damage
                .iter()
                .for_each(|damage| log::error!("{damage}"));
            config
                .warnings
                .iter()
                .for_each(|warning| log::warn!("{warning}"));
            let greeting = options
                .config
                .is_none()
                .then(|| bench::prepare(&mut config))
                .transpose()?;
            let limit = u64::from(options.record_limit_mib.map_or(256, NonZeroU32::get)) << 20;
            let record = options.record.as_deref().map(|path| (path, limit));
            let event_loop = EventLoop::start_recording(config, mission, record)?;
            event_loop.save_records_on_panic();
            if let Some(greeting) = greeting {
                let _ = writeln!(io::stdout(), "{greeting}");
            }
            event_loop.run()?;
        }
    }
    Ok(())
}

fn print_warnings(config: &Config) -> io::Result<()> {
    let mut warnings = config.warnings.iter();
    warnings.try_for_each(|warning| writeln!(io::stderr(), "flightd: warning: {warning}"))
}

fn replay(path: &Path, mut assembly: Assembly) -> io::Result<()> {
    let mut telemetry = BufWriter::new(io::stdout().lock());
    let result = File::open(path)
        .map_err(ReplayError::from)
        .and_then(|file| {
            recording::replay(&mut BufReader::new(file), &mut assembly, &mut telemetry)
        });
    match result.and_then(|()| Ok(telemetry.flush()?)) {
        Err(ReplayError::Io(error)) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        Err(note @ ReplayError::EarlierRelease(_)) => {
            writeln!(io::stderr(), "flightd: warning: {path:?}: {note}")?;
            telemetry.flush()
        }
        result => result.map_err(|error| io::Error::other(format!("{path:?}: {error}"))),
    }
}
