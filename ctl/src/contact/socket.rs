//! The daemon's socket as a [`Contact`].

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use flightd_components::Status;
use flightd_components::dictionary::{Dictionary, Kind};
use flightd_ipc::protocol::Request;
use flightd_ipc::{Client, Error, Kinds, Message, Sample};

use super::Contact;
use crate::failure::{Failure, Result};
use crate::selection::Selection;
use crate::telemetry::News;

/// The timeout for requests other than commands.
const REPLY: Duration = Duration::from_secs(5);
/// The timeout for a command, which may be slow. The daemon itself answers `timeout` for one that
/// hangs.
const OUTCOME: Duration = Duration::from_secs(60);

pub struct Socket {
    client: Client,
    timeout: Option<Duration>,
}

impl Socket {
    pub fn open(path: PathBuf, timeout: Option<Duration>) -> Result<Self> {
        let client = Client::connect(path, timeout.unwrap_or(REPLY))?;
        Ok(Self { client, timeout })
    }

    /// The daemon's preflight findings: what is not ready for launch.
    pub fn preflight(&mut self) -> Result<Vec<String>> {
        // An older daemon would close the connection.
        if self
            .dictionary()
            .find(Kind::Command, "storage.reset")
            .is_err()
        {
            return Err(Failure::Usage(
                "this daemon is older than preflight (update it)".into(),
            ));
        }
        self.client.set_timeout(self.timeout.unwrap_or(OUTCOME));
        Ok(self.client.lines(&Request::Preflight)?)
    }
}

impl Contact for Socket {
    fn dictionary(&self) -> Arc<Dictionary> {
        Arc::clone(self.client.dictionary())
    }

    fn send(&mut self, id: u16, arguments: &[u8], arm: bool) -> Result<Status> {
        self.client.set_timeout(self.timeout.unwrap_or(OUTCOME));
        let sent = self.client.send_bytes(id, arguments, arm);
        self.client.set_timeout(self.timeout.unwrap_or(REPLY));
        sent.map_err(|error| match error {
            Error::Timeout(_) | Error::Interrupted => {
                Failure::NoAnswer(format!("{error}; the command may or may not have run"))
            }
            error => error.into(),
        })
    }

    fn latest(&mut self, selection: &Selection) -> Result<Vec<Sample>> {
        let mut samples = self.client.get()?;
        samples.retain(|sample| selection.includes(sample.name()));
        Ok(samples)
    }

    fn overrides(&mut self) -> Result<Vec<String>> {
        Ok(self.client.lines(&Request::Overrides)?)
    }

    fn follow(&mut self, selection: &Selection, latest: bool) -> Result {
        let all = ["*".to_owned()];
        let patterns = Some(selection.patterns()).filter(|patterns| !patterns.is_empty());
        for pattern in patterns.unwrap_or(&all) {
            match self.client.subscribe(pattern, Kinds::ALL, latest) {
                Err(Error::Refused { cause, .. }) => return Err(Failure::Usage(cause)),
                subscribed => subscribed?,
            }
        }
        Ok(())
    }

    fn next(&mut self, timeout: Duration) -> Result<Option<News>> {
        let note = match self.client.receive(Some(timeout))? {
            Some(Message::Sample(sample)) => return Ok(Some(News::Sample(sample))),
            Some(Message::Lost(count)) => format!("lost {count} items by falling behind"),
            Some(Message::Disconnected(cause)) => format!("waiting for the daemon: {cause}"),
            Some(Message::Reconnected) => "the daemon is back".into(),
            _ => return Ok(None),
        };
        Ok(Some(News::Note(note)))
    }
}
