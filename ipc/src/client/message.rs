//! What a client hands to its caller.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use flightd_components::dictionary::{Dictionary, Field, Item, Kind, Value};
use flightd_components::{Status, Timestamp};

use crate::protocol::Refusal;

/// A result of [`Client::receive`](super::Client::receive).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Message {
    /// Telemetry that the client has subscribed to.
    Sample(Sample),
    /// This many items were dropped at this point in the stream, because the client fell behind.
    Lost(u64),
    /// A command for the attached process, to be [answered](super::Client::answer).
    Call(Call),
    /// How a [submitted](super::Client::submit) command ended. Without a status the connection
    /// ended first, and the command may or may not have run.
    Answer(Receipt, Option<Status>),
    /// The daemon refused something that the process published, for this cause.
    Refused(String),
    /// The client is disconnected, for this cause. It keeps trying to reconnect.
    Disconnected(String),
    /// The daemon is back, and the client is subscribed and attached as before.
    Reconnected,
}

/// Tells the commands of one client apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Receipt(pub(super) u32);

/// A result of [`Client::dropped`](super::Client::dropped).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Dropped {
    /// How many of the process's packets were dropped.
    pub packets: u64,
    /// How many of its events were dropped.
    pub events: u64,
}

/// One event, value of a data product, or packet.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Sample {
    /// The dictionary of the daemon that made it.
    pub dictionary: Arc<Dictionary>,
    /// Whether it is an event, a data product or a packet.
    pub kind: Kind,
    /// Its id, or a packet's APID.
    pub id: u16,
    /// When it was made.
    pub time: Timestamp,
    /// Its fields, or a packet's data.
    pub bytes: Vec<u8>,
}

impl Sample {
    /// A sample from elsewhere than the socket, such as a capture.
    pub fn new(
        dictionary: &Arc<Dictionary>,
        kind: Kind,
        id: u16,
        time: Timestamp,
        bytes: &[u8],
    ) -> Self {
        Self {
            dictionary: Arc::clone(dictionary),
            kind,
            id,
            time,
            bytes: bytes.into(),
        }
    }

    /// Its entry in the dictionary.
    pub fn item(&self) -> Option<&Item> {
        self.dictionary.item(self.kind, self.id)
    }

    /// `instance.item`, or nothing if the dictionary lacks it.
    pub fn name(&self) -> &str {
        self.item().map_or("", |item| &item.name)
    }

    /// Whether it says that a data product has no value at present.
    #[doc(hidden)]
    pub fn is_missing(&self) -> bool {
        self.kind == Kind::Product && self.item().is_some_and(|it| it.is_missing(&self.bytes))
    }

    /// Each field with its value.
    pub fn values(&self) -> impl Iterator<Item = (&Field, Value<'_>)> {
        let item = self.item().into_iter();
        item.flat_map(|item| item.values(&self.bytes))
    }

    /// The value of its first field.
    pub fn value(&self) -> Option<Value<'_>> {
        self.values().next().map(|(_, value)| value)
    }
}

/// A command for the attached process. The daemon has checked its arguments.
#[derive(Clone, Debug)]
pub struct Call {
    pub(super) command: Item,
    pub(super) arguments: Vec<u8>,
    pub(super) ticket: u32,
    /// The number of the connection that delivered it. A restarted daemon reuses ticket numbers.
    pub(super) connection: u64,
}

impl Call {
    /// The command's name without that of the process, such as `capture`.
    pub fn name(&self) -> &str {
        let name = &self.command.name;
        name.split_once('.').map_or(name, |(_, local)| local)
    }

    /// The value of the argument `name`.
    pub fn argument(&self, name: &str) -> Option<Value<'_>> {
        let mut values = self.command.values(&self.arguments);
        values.find_map(|(field, value)| (field.name == name).then_some(value))
    }

    /// The bytes of all the arguments.
    pub fn bytes(&self) -> &[u8] {
        &self.arguments
    }
}

/// Why a call of a [`Client`](super::Client) failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// There is no connection, so nothing was sent.
    #[error("cannot reach the daemon at {}: {cause}", path.display())]
    Unreachable {
        /// The socket.
        path: PathBuf,
        /// Why the connection failed.
        cause: io::Error,
    },
    /// The connection ended before the answer. A command may or may not have run.
    #[error("the connection to the daemon ended before its answer")]
    Interrupted,
    /// The answer did not come in time. A command may still run.
    #[error("the daemon did not answer within {0:?}")]
    Timeout(Duration),
    /// The daemon refused the request.
    #[error("the daemon refused: {cause}")]
    Refused {
        /// The kind of cause.
        refusal: Refusal,
        /// The cause in words.
        cause: String,
    },
    /// A name or a value does not fit the dictionary, or a limit is reached. Nothing was sent.
    #[error("{0}")]
    Invalid(String),
    /// A system call on the client's own descriptor failed.
    #[error("cannot wait for the daemon: {0}")]
    System(#[from] io::Error),
}
