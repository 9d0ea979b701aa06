//! What the assembly knows of a command besides its specified bytes.

use flightd_components::FaultId;
use flightd_components::ids::{ONBOARD_PROTECTOR, PROTECTOR};
use flightd_components::io::Caller;
use flightd_components::schedule::Sender;

/// Where a command came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Origin {
    Link(usize),
    Client(u64),
    /// The response to this fault.
    Response(FaultId),
    Schedule(Sender),
    /// A component in a slot, with its tag for the command.
    Component(Caller),
    /// The router's self-test.
    Router,
}

impl Origin {
    /// The protector that stands in this origin's way.
    pub(super) fn protector(self) -> Option<u8> {
        match self {
            Self::Link(_) => Some(PROTECTOR),
            Self::Client(_) => Some(ONBOARD_PROTECTOR),
            _ => None,
        }
    }
}

/// Travels with a command until its sender has the answer.
#[derive(Clone, Copy, Debug)]
pub(super) struct Envelope {
    pub(super) origin: Origin,
    /// By this its sender knows the answer: a packet's sequence count, or a request's tag.
    pub(super) tag: Option<u32>,
    pub(super) armed: bool,
    /// See `Context::keeps_off`.
    pub(super) keeps_off: bool,
}

impl Envelope {
    pub(super) fn new(origin: Origin, tag: Option<u32>) -> Self {
        Self {
            origin,
            tag,
            armed: false,
            keeps_off: false,
        }
    }

    /// The index of the link that it came from.
    pub(super) fn link(self) -> Option<usize> {
        match self.origin {
            Origin::Link(index) => Some(index),
            _ => None,
        }
    }

    /// For a command that the daemon sends itself.
    pub(super) fn onboard(origin: Origin, armed: bool) -> Self {
        Self {
            armed,
            ..Self::new(origin, None)
        }
    }
}
