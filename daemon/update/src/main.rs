//! The command line of `flightd-update`.

use std::io::{self, Write};
use std::process::ExitCode;

use flightd_update::{Paths, installer, keys, launcher, log};
use lexopt::prelude::*;

const HELP: &str = "\
Installs and starts the releases of flightd. systemd runs it. To update a craft, use flightctl update.

Usage: flightd-update [--root DIR] VERB

  keys    list the public keys, and exit with 1 if there is none or one is damaged
  launch  run the daemon of the chosen release, or else the command line that follows
  ended   tell the installer how the daemon has ended, as $SERVICE_RESULT says
  serve   run the installer for one request on standard input

  --root DIR  find all files below DIR, for a test on the bench [default: /]";

fn list_keys(paths: &Paths) -> io::Result<()> {
    let files = keys::files(&paths.keys);
    for (path, key) in &files {
        let verdict = if key.is_some() {
            "ok"
        } else {
            "this is not a public key of minisign"
        };
        writeln!(io::stdout(), "{}: {verdict}", path.display())?;
    }
    match files.as_slice() {
        [] => Err(io::Error::other(format!(
            "updates are off: there is no *.pub in {:?}",
            paths.keys
        ))),
        _ if files.iter().any(|it| it.1.is_none()) => Err(io::Error::other(
            "a key cannot be used (install the .pub file of minisign -G again)",
        )),
        _ => Ok(()),
    }
}

fn run() -> Result<io::Result<()>, lexopt::Error> {
    let (mut parser, mut paths) = (lexopt::Parser::from_env(), Paths::below("/".as_ref()));
    let verb = loop {
        match parser.next()?.ok_or("a verb is missing")? {
            Long("root") => paths = Paths::below(parser.value()?.as_ref()),
            Short('h') | Long("help") => return Ok(writeln!(io::stdout(), "{HELP}")),
            Value(verb) => break verb.string()?,
            other => return Err(other.unexpected()),
        }
    };
    let rest: Vec<_> = parser.raw_args()?.collect();
    Ok(match (verb.as_str(), rest.as_slice()) {
        ("keys", []) => list_keys(&paths),
        ("launch", [program, arguments @ ..]) => Err(launcher::launch(&paths, program, arguments)),
        // The launcher starts this one.
        ("timer", [daemon, seconds]) => {
            launcher::keep_deadline(&paths, daemon.parse()?, seconds.parse()?)
        }
        ("ended", []) => launcher::ended(&paths),
        ("serve", []) => installer::serve(&paths),
        _ => return Err(format!("{verb:?} is not a verb, or has the wrong arguments").into()),
    })
}

fn main() -> ExitCode {
    let (cause, status) = match run() {
        Ok(Ok(())) => return ExitCode::SUCCESS,
        Ok(Err(error)) => (error.to_string(), 1),
        Err(usage) => (format!("{usage} (see flightd-update --help)"), 2),
    };
    log(cause);
    ExitCode::from(status)
}
