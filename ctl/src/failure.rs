//! The ways in which a verb ends early, and their exit statuses.

use std::path::Path;
use std::process::ExitCode;
use std::{fmt, io};

use flightd_ipc::Error;

pub type Result<T = (), E = Failure> = std::result::Result<T, E>;

#[derive(Debug)]
pub enum Failure {
    /// The reader of standard output has closed the pipe, as `head` does.
    PipeClosed,
    /// The verb did not succeed. The text is empty if the output already gives the cause.
    Unsuccessful(String),
    Usage(String),
    /// No daemon, or no answer.
    NoAnswer(String),
}

impl Failure {
    /// Wrong usage, because of the file or folder at `path`.
    pub fn at(path: &Path, cause: impl fmt::Display) -> Self {
        Self::Usage(format!("{}: {cause}", path.display()))
    }

    pub fn exit_code(&self) -> ExitCode {
        ExitCode::from(match self {
            Self::PipeClosed => 0,
            Self::Unsuccessful(_) => 1,
            Self::Usage(_) => 2,
            Self::NoAnswer(_) => 3,
        })
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::PipeClosed => Ok(()),
            Self::Unsuccessful(cause) | Self::Usage(cause) | Self::NoAnswer(cause) => {
                f.pad(&flightd::config::hide_keys(cause))
            }
        }
    }
}

impl From<flightd::config::Error> for Failure {
    fn from(error: flightd::config::Error) -> Self {
        Self::Usage(error.to_string())
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let way_out = match &error {
            Error::Invalid(cause) => return Self::Usage(cause.clone()),
            Error::Refused { .. } => return Self::Unsuccessful(error.to_string()),
            Error::Unreachable { cause, .. } => match cause.kind() {
                io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused => {
                    " (start flightd, or name its socket with --socket)"
                }
                io::ErrorKind::PermissionDenied => " (use sudo, or join the socket's group)",
                _ => "",
            },
            _ => "",
        };
        Self::NoAnswer(format!("{error}{way_out}"))
    }
}
