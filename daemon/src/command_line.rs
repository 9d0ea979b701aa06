//! The daemon's command line, and its exit statuses.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Write};
use std::num::NonZeroU32;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use lexopt::prelude::*;

use crate::assembly::Assembly;
use crate::config::{self, Config};
use crate::event_loop::{EventLoop, Standing};
use crate::recording::{self, Flaw};
use crate::{Mission, bench, logging};

const HELP: &str = "\
The command and data handling daemon of a Linux flight computer.

Usage: flightd [--config FILE] [--fallback FILE] [--record FILE]
       flightd [--config FILE] --check | --dictionary | --replay FILE

  --config FILE    run with this configuration; without it, run the bench set-up
  --fallback FILE  if the configuration is wrong, run with this one and raise a fault
  --record FILE    also write every input to FILE
  --record-limit N end that recording at N MiB [default: 256]
  --replay FILE    run its inputs again, and write the telemetry to standard output
  --check          check the configuration, and exit
  --dictionary     print the dictionary as JSON, and exit
  -h, --help       print this
  -V, --version    print the version

RUST_LOG=warn quiets the log. Exit status: 0 stopped or restarting, 1 cannot run,
2 wrong usage or configuration.";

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

pub(crate) fn run(mission: Mission) -> ExitCode {
    let Err(failure) = parse()
        .map_err(Failure::from)
        .and_then(|options| carry_out(options, mission))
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
        return Err("--record is for a daemon that runs".into());
    }
    if options.record_limit_mib.is_some() && options.record.is_none() {
        return Err("--record-limit needs --record".into());
    }
    Ok(options)
}

fn carry_out(options: Options, mission: Mission) -> Result<(), Failure> {
    let read = |path: Option<&PathBuf>| {
        path.map_or_else(
            || Config::bench(&mission),
            |path| Config::load(path, &mission),
        )
    };
    let load = |path: Option<&PathBuf>| read(path)?.with_keys();
    match options.job {
        Job::Print(text) => writeln!(io::stdout(), "{text}")?,
        Job::Dictionary => {
            let json = serde_json::to_string(&read(options.config.as_ref())?.dictionary)
                .map_err(io::Error::from)?;
            writeln!(io::stdout(), "{json}")?;
        }
        Job::Replay(path) => {
            let config = load(options.config.as_ref())?;
            replay(
                &path,
                Assembly::new(config, mission).map_err(io::Error::other)?,
            )?;
        }
        Job::Check => {
            let mut any_secured = false;
            for path in [options.config.as_ref()]
                .into_iter()
                .chain(options.fallback.as_ref().map(Some))
            {
                let mut config = read(path)?.check_keys()?;
                let secured = config.links.iter().any(|link| link.settings.is_secured());
                if std::mem::replace(&mut any_secured, secured) && !secured {
                    let warning =
                        "the fallback takes commands in clear, and a lost key leads to it";
                    config.warnings.push(warning.into());
                }
                config.warnings.iter().try_for_each(|warning| {
                    writeln!(io::stderr(), "flightd: warning: {warning}")
                })?;
                writeln!(
                    io::stdout(),
                    "{}: ok",
                    path.map_or("the bench set-up".into(), |path| path.to_string_lossy())
                )?;
            }
        }
        Job::Fly => {
            logging::start()?;
            let (mut config, standing) = match (load(options.config.as_ref()), &options.fallback) {
                (config, None) => (config?, Standing::Attended),
                (config, fallback) => choose(config, || load(fallback.as_ref()))?,
            };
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
            let event_loop = EventLoop::start_recording(config, mission, standing, record)?;
            event_loop.save_records_on_panic();
            if let Some(greeting) = greeting {
                let _ = writeln!(io::stdout(), "{greeting}");
            }
            event_loop.run()?;
        }
    }
    Ok(())
}

fn replay(path: &Path, mut assembly: Assembly) -> io::Result<()> {
    let mut telemetry = BufWriter::new(io::stdout().lock());
    let result = File::open(path).map_err(Flaw::from).and_then(|file| {
        recording::replay(&mut BufReader::new(file), &mut assembly, &mut telemetry)
    });
    match result.and_then(|()| Ok(telemetry.flush()?)) {
        Err(Flaw::Io(error)) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        result => result.map_err(|flaw| io::Error::other(format!("{path:?}: {flaw}"))),
    }
}

/// The configuration, or else its fallback. A file that was emptied or cut short can be legal and
/// still have lost the radio, so one without a link gives way too.
fn choose(
    config: Result<Config, config::Error>,
    fallback: impl Fn() -> Result<Config, config::Error>,
) -> Result<(Config, Standing), config::Error> {
    let (cause, fallback) = match config {
        Ok(config) => match config.links.is_empty().then(fallback) {
            Some(Ok(fallback)) if !fallback.links.is_empty() => {
                ("the configuration has no link".into(), Ok(fallback))
            }
            _ => return Ok((config, Standing::Unattended)),
        },
        Err(error) => (error.to_string(), fallback()),
    };
    log::error!("{cause}; turning to the fallback");
    Ok((fallback?, Standing::OnFallback))
}
