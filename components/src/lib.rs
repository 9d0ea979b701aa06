//! The flight logic of flightd: a module for each component, and what they share.
//!
//! A component is a plain struct that implements [`Component`]. It takes an input and emits
//! outputs through an [`Out`]; it opens nothing and reads no clock. What it offers is written once,
//! with [`declare!`]. Decoding, the checks of length and range, the response and the
//! [`dictionary`] all follow from that. [`forwarder`] is the shortest example.

#![cfg_attr(not(test), no_std)]

extern crate alloc;

pub mod depacketizer;
pub mod dictionary;
pub mod fault_correction;
pub mod forwarder;
pub mod link;
mod model;
pub mod monitor;
pub mod process;
pub mod protector;
pub mod recorder;
pub mod router;
pub mod schedule;
pub mod storage;
pub mod system;
pub mod telemetry;

pub use flightd_wire::{Apid, Timestamp};
pub use model::bench::Bench;
pub use model::component::{Component, Outcome};
pub use model::data::{Bytes, Data, Payload, Raw, Text};
pub use model::declare::{Items, Nothing};
pub use model::instance::{AnyInstance, Bases, Instance};
pub use model::message::{
    Command, CommandHeader, CommandId, EventId, Fault, FaultHeader, FaultId, InvalidCommand,
    Response, Status,
};
pub use model::out::{Action, Bus, Context, Now, Out, Output, Refused, Ticket};
pub use model::state::{Durability, MAX_STATE, Progress, Record, Revision, Saver};

/// What the macros expand to. Not for use by hand.
#[doc(hidden)]
pub use model::declare::expansion;
