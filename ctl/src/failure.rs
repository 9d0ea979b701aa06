//! The ways in which a verb ends early, and their exit statuses.

use std::io;
use std::process::ExitCode;

use flightd_ipc::Error;

use crate::output::note;

pub type Result<T = (), E = Failure> = std::result::Result<T, E>;

#[derive(Debug)]
pub enum Failure {
    /// Whoever read the output has seen enough.
    PipeClosed,
    /// It did not succeed. The text is empty if the output says it all.
    Unsuccessful(String),
    Usage(String),
    /// No daemon, or no answer.
    Silence(String),
}

impl Failure {
    pub fn report(self) -> ExitCode {
        let (status, cause) = match self {
            Self::PipeClosed => (0, String::new()),
            Self::Unsuccessful(cause) => (1, cause),
            Self::Usage(cause) => (2, cause),
            Self::Silence(cause) => (3, cause),
        };
        if !cause.is_empty() {
            note(cause);
        }
        ExitCode::from(status)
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
        Self::Silence(format!("{error}{way_out}"))
    }
}
